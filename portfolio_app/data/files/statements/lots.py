"""What tax needs of each row: its cost and the day that it was acquired."""

import math
from collections.abc import Sequence

import numpy as np

from portfolio_app.data.files.columns import Columns, by_heading, sampled_places
from portfolio_app.data.files.statements.entry import Entry
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date, to_dates
from portfolio_app.data.files.tables.headings import LOTS, fold
from portfolio_app.data.files.tables.numbers import looks_like_number, numbers_among
from portfolio_app.data.files.tables.table import Table
from portfolio_app.errors import InputError
from portfolio_app.notes import note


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
            is_quoted_alike = named in ("", entry.currency)
            entry.cost = cost * entry.shares * (_unit_of_price(entry) if is_quoted_alike else 1.0)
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
