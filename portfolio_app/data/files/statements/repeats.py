"""Finds the rows of a table that repeat others: earlier dates, lots under their position, and sums with no label."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from portfolio_app.data.files.columns import Columns, sampled_places
from portfolio_app.data.files.names import looks_like_symbol
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.tables.dates import looks_like_date, to_dates
from portfolio_app.data.files.tables.headings import PARTS, ROWS, contains, fold
from portfolio_app.data.files.tables.numbers import words_of
from portfolio_app.data.files.tables.table import Table

# The reasons of rows that are in doubt until a total shows that they count.
MAY_BE_A_SUM = "it equals the rows under it, and may be their sum"
MAY_REPEAT_CASH = "it may give other rows of cash again"
# A position that is dated this long before the latest belongs to an earlier snapshot.
_SAME_SNAPSHOT = pd.Timedelta(days=7)
# Shares are printed with a few decimals, so lots may miss their position by this much each.
_SHARE_ROUNDING = 1e-3
_CENT = 0.01
# A row with no word for it is a total if it is within this share of the sum of other rows.
_SUM_TOLERANCE = 2e-4
# A position is compared with the sums of up to this many rows under it.
_MOST_PARTS = 20


def find(table: Table, columns: Columns, entries: Sequence[Entry]) -> None:
    """Marks them among the `entries`, which are the table's rows."""
    if not of_kind(entries, Kind.CASH):  # "Total cash" is then the cash itself
        for entry in of_kind(entries, Kind.TOTAL):
            if entry.may_be_cash:
                entry.mark(Kind.CASH)
    _leave_earlier_snapshots(table, entries)
    _gather_lots(entries, _marked_as_lots(table))
    _find_unlabelled_totals(entries, has_shares=columns.shares is not None and not columns.lists_weights)
    if not columns.lists_weights:
        _doubt_sums(of_kind(entries, Kind.POSITION))
        _doubt_repeated_cash(of_kind(entries, Kind.CASH))
    for entry in of_kind(entries, Kind.POSITION):
        if not entry.asset and np.nan_to_num([entry.shares, entry.value, entry.weight]).any():
            entry.doubt("it has no name", "cash", advice="a corrected file")
        elif not entry.asset:
            entry.mark(Kind.LEFT_OUT, "no name and no amount")


def _leave_earlier_snapshots(table: Table, entries: Sequence[Entry]) -> None:
    place = table.find(ROWS["snapshot_date"])
    if place is None:
        return
    dated = [row for row, cell in enumerate(table.columns[place]) if looks_like_date(cell)]
    names = [f"{entries[row].account}\n{entries[row].label}" for row in dated]
    if len({table.columns[place][row] for row in dated}) < 2 or len(set(names)) == len(names):
        return
    dates = to_dates(table.only(dated), place)
    # Funds are priced a day or two late, so within a week only an asset's own later row replaces one.
    own_latest = pd.Series(dates).groupby(names).transform("max").to_numpy()
    is_earlier = (dates < own_latest) | (dates < dates.max() - _SAME_SNAPSHOT)
    for row in np.array(dated)[is_earlier].tolist():
        entries[row].mark(Kind.LEFT_OUT, "of an earlier date")
    for row in np.array(dated)[dates.isin(dates[is_earlier]) & ~is_earlier].tolist():
        entries[row].doubt("the latest date has no row for it, so it may have been sold", "shares")


def _marked_as_lots(table: Table) -> list[bool]:
    """By a column that also marks other rows as summaries."""
    for place in sampled_places(table):
        words = [fold(words_of(cell)) for cell in table.columns[place]]
        if any(word in ROWS["summary"] for word in words):
            return [word in ROWS["lot"] for word in words]
    return [False] * len(table.lines)


def _gather_lots(entries: Sequence[Entry], marked: Sequence[bool]) -> None:
    """A position's parts are marked as lots, or have no name, or have the account or the date that it lacks."""
    parent = None
    parts: dict[Entry, list[Entry]] = {}
    for entry, is_marked in zip(entries, marked, strict=True):
        if entry.kind is not Kind.POSITION or math.isnan(entry.shares):
            parent = None
        elif parent is not None and (is_marked or not entry.asset or _details(entry, parent)):
            parts.setdefault(parent, []).append(entry)
        else:
            parent = entry if entry.asset else None
    is_marked_as_lot = dict(zip(entries, marked, strict=True))
    for position, lots in parts.items():
        shares = sum(lot.shares for lot in lots)
        adds_up = abs(shares - position.shares) <= _SHARE_ROUNDING * len(lots)
        # A row with no name may also be a total, and one with a name a position of its own.
        are_surely_lots = is_marked_as_lot[lots[0]] or (not lots[0].asset and lots[0].acquired is not None)
        if not adds_up and not are_surely_lots:
            continue
        if (
            adds_up
            and len(lots) == 1
            and lots[0].asset
            and lots[0].account == position.account
            and not are_surely_lots
        ):
            position.doubt(MAY_BE_A_SUM, "shares")  # two purchases of one size are common
            continue
        for lot in lots:
            lot.asset = position.asset
            lot.account = lot.account or position.account
            lot.mark(Kind.LOT)
        if not adds_up:
            position.doubt(
                f"it has {position.shares:,g} shares, but the lots under it have {shares:,g}", "shares"
            )


def _details(entry: Entry, position: Entry) -> bool:
    has_account = bool(entry.account) and not position.account
    has_date = entry.acquired is not None and position.acquired is None
    return entry.asset == position.asset and (has_account or has_date)


def _find_unlabelled_totals(entries: Sequence[Entry], has_shares: bool) -> None:
    """A row with no name is a total if it equals all above it. One with no shares may equal a run over or under it."""
    held = [entry for entry in entries if entry.in_totals and not math.isnan(_size(entry))]
    sum_above = 0.0
    for place, entry in enumerate(held):
        if not entry.asset and place > 1 and math.isclose(sum_above, _size(entry), rel_tol=_SUM_TOLERANCE):
            entry.mark(Kind.TOTAL)
        else:
            sum_above += _size(entry)
    if not has_shares:
        return
    heads = [place for place, entry in enumerate(held) if _may_head_run(entry)]
    ends = [-1, *heads, len(held)]
    for before, place, after in zip(ends, heads, ends[2:], strict=False):
        entry = held[place]
        for run in (held[before + 1 : place], held[place + 1 : after]):
            # Cash may happen to equal a position, so a total must be of the same kind as its parts.
            is_alike = (
                all((each.kind is Kind.CASH) == (entry.kind is Kind.CASH) for each in run) or not entry.asset
            )
            if run and is_alike and abs(sum(map(_size, run)) - _size(entry)) <= _CENT * len(run):
                entry.mark(Kind.TOTAL)


def _may_head_run(entry: Entry) -> bool:
    if not entry.asset:
        return True
    return math.isnan(entry.shares) and (
        entry.kind is not Kind.POSITION or not looks_like_symbol(entry.asset)
    )


def _size(entry: Entry) -> float:
    return entry.weight if math.isnan(entry.worth) else entry.worth


def _doubt_sums(positions: Sequence[Entry]) -> None:
    """An option spread, a basket or a class may stand above its parts as if it were a position.

    Round sums match by chance, so it takes a value with cents, or a row that is unlike those under it.
    """
    for place, entry in enumerate(positions):
        parts = positions[place + 1 : place + 1 + _MOST_PARTS]
        sums = np.cumsum([part.worth for part in parts])
        is_heading = bool(parts) and not looks_like_symbol(entry.asset) and looks_like_symbol(parts[0].asset)
        is_telling = entry.value % 1 > 0 or (is_heading and math.isnan(entry.shares))
        # A single row under it that has its value is another lot.
        matches = np.flatnonzero(np.abs(sums - entry.value).round(2) <= _CENT)
        if is_telling and len(matches) and matches[0] > 0:
            entry.doubt(MAY_BE_A_SUM, "shares")


def _doubt_repeated_cash(rows: Sequence[Entry]) -> None:
    """Within one account, a row may be the sum of the other cash, or the part of it that can be spent."""
    by_account: dict[str, list[Entry]] = {}
    for entry in rows:
        by_account.setdefault(entry.account, []).append(entry)
    for cash in by_account.values():
        total = sum(entry.value for entry in cash)
        parts = [entry for entry in cash if contains(entry.label, PARTS["part_of_cash"]) and entry.value]
        for entry in cash:
            if (
                len(cash) > 2
                and entry.value
                and abs(total - 2 * entry.value) <= _CENT
                and all(each.value for each in cash)
            ):
                entry.doubt(MAY_REPEAT_CASH, "cash")
        for entry in parts if len(parts) < len(cash) else parts[1:]:
            entry.doubt(MAY_REPEAT_CASH, "cash")
