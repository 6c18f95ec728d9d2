"""What tax needs of each row: its cost and the day that it was acquired. Lots may stand under their position."""

import math
from collections.abc import Sequence

import numpy as np

from portfolio_app.data.files.columns import Columns, by_heading, sampled_places
from portfolio_app.data.files.statements.entry import Entry, Kind
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date, to_dates
from portfolio_app.data.files.tables.headings import LOTS, ROWS, fold
from portfolio_app.data.files.tables.numbers import looks_like_number, numbers_among, words_of
from portfolio_app.data.files.tables.table import Table
from portfolio_app.errors import InputError
from portfolio_app.notes import note

# Shares are printed with a few decimals, so lots may miss their position by this much each.
_SHARE_ROUNDING = 1e-3


def read(table: Table, columns: Columns, entries: Sequence[Entry]) -> None:
    """Sets the cost and the date of each of the `entries`, which are the table's rows."""
    places = [place for place in sampled_places(table) if place not in (columns.shares, columns.value)]
    try:
        _read_costs(table, places, entries)
        _read_dates(table, places, columns.asset, entries)
    except InputError as error:  # only tax needs them, and it asks for what it lacks
        note("lots-not-read", f"left some costs or dates unread. {error.message}")


def _read_costs(table: Table, places: list[int], entries: Sequence[Entry]) -> None:
    whole = by_heading(table, places, LOTS["cost"])
    each = by_heading(table, places, LOTS["unit_cost"])
    if whole is not None and each is None and _is_near_prices(table, whole, entries):
        whole, each = None, whole
    place = each if whole is None else whole
    if place is None:
        return
    named = headings.currency_in(table.heading(place))
    for entry, cost in zip(entries, numbers_among(table, place).values.tolist(), strict=True):
        if whole is None:
            entry.cost = cost * entry.shares * (1.0 if named else _unit_of_price(entry))
            entry.cost_currency = named or entry.currency
        else:
            entry.cost = cost
            entry.cost_currency = named


def _is_near_prices(table: Table, place: int, entries: Sequence[Entry]) -> bool:
    """Some brokers head the cost of one share "Cost". It is then nearer to the prices than to the values."""
    if fold(table.heading(place)) not in LOTS["either"]:
        return False
    costs = numbers_among(table, place).values
    with np.errstate(all="ignore"):
        from_prices = np.abs(np.log(costs / [entry.unit_value for entry in entries]))
        from_values = np.abs(np.log(costs / [entry.worth for entry in entries]))
    return bool((from_prices < from_values).sum() > (from_prices > from_values).sum())


def _unit_of_price(entry: Entry) -> float:
    """What a quoted price is multiplied by, as for pence, bonds and options. The price paid is quoted alike."""
    ratio = entry.unit_value / entry.price if entry.price else math.nan
    if not 0 < ratio < math.inf:
        return 1.0
    power = round(math.log(ratio, 100))
    return 100.0**power if math.isclose(ratio, 100.0**power, rel_tol=0.02) else 1.0


def _read_dates(table: Table, places: list[int], asset: int, entries: Sequence[Entry]) -> None:
    place = by_heading(table, places, (*LOTS["acquired"], fold("trade date")))
    if place is None:
        place = asset  # a lot may have its date where the name would be
    cells = table.columns[place]
    dated = [row for row, cell in enumerate(cells) if looks_like_date(cell)]
    if place == asset:
        dated = [row for row in dated if not looks_like_number(cells[row])]
    elif not dated:  # a workbook or an export may write them as numbers
        dated = [row for row, cell in enumerate(cells) if looks_like_number(cell)]
    if dated:
        for row, moment in zip(dated, to_dates(table.only(dated), place), strict=True):
            entries[row].acquired = moment.date()


def gather(table: Table, entries: Sequence[Entry]) -> None:
    """Rows that are marked as lots, or that have shares and no name, must add up to the position above them."""
    marked = _marked_as_lots(table)
    parent = None
    parts: dict[Entry, list[Entry]] = {}
    for row, entry in enumerate(entries):
        is_part = (
            entry.kind is Kind.POSITION and not math.isnan(entry.shares) and (marked[row] or not entry.asset)
        )
        if is_part and parent is not None:
            parts.setdefault(parent, []).append(entry)
        else:
            parent = entry if entry.kind is Kind.POSITION and entry.asset else None
    for position, lots in parts.items():
        shares = sum(lot.shares for lot in lots)
        adds_up = abs(shares - position.shares) <= _SHARE_ROUNDING * len(lots)
        # A last row with no name may be the table's total, which its value will show.
        if not adds_up and len(lots) == 1 and not lots[0].asset and lots[0].acquired is None:
            continue
        for lot in lots:
            lot.asset = position.asset
            lot.account = lot.account or position.account
            lot.mark(Kind.LOT)
        if not adds_up:
            position.doubt(
                f"it has {position.shares:,g} shares, but the lots under it have {shares:,g}", "shares"
            )


def _marked_as_lots(table: Table) -> list[bool]:
    """By a column that also marks other rows as summaries."""
    for place in sampled_places(table):
        words = [fold(words_of(cell)) for cell in table.columns[place]]
        if any(word in ROWS["summary"] for word in words):
            return [word in ROWS["lot"] for word in words]
    return [False] * len(table.lines)
