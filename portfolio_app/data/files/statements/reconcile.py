"""The second judge: the rows of all tables against each other, and against the totals that the file states."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from portfolio_app.data.files.names import is_isin
from portfolio_app.data.files.statements.currencies import BASE, MAY_BE_FOREIGN, in_base
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.statements.repeats import MAY_BE_A_SUM, MAY_REPEAT_CASH
from portfolio_app.data.files.statements.rows import ONLY_A_NAME, TOTAL_WORD
from portfolio_app.data.files.statements.summaries import CASH_LABELS, SUMMARY
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.headings import PARTS, ROWS
from portfolio_app.messages import option
from portfolio_app.support.arrays import Matrix, Vector

# Reasons that the user is warned of.
ONLY_IN_TOTAL = "in the total, but neither a position nor cash"
NOT_CHECKED = "not checked, for lack of a value or an exchange rate"
# How the reason ends for a table that is in doubt, and that a total can rule out.
MAY_HOLD_POSITIONS = "may hold further positions"
# A stated total may differ from the sum of the rows by this share, since prices move while a statement is drawn up.
_TOTAL_TOLERANCE = 2e-4
# How far rounding can move a row, to cents or to whole units.
_CENT = 0.01
_WHOLE_UNIT = 0.5
# A gap in a total is looked for among this many amounts, as the sum of up to this many of them.
_MOST_CANDIDATES = 30
_MOST_IN_GAP = 3
# Rows with one ticker are different securities if the values of a share differ by this factor.
_OTHER_SECURITY = 1.2


def stated_cash(entries: Sequence[Entry]) -> None:
    """Cash that a summary states is counted once, and only if no table of positions has it already."""
    summaries = [
        each for each in entries if each.reason == SUMMARY and each.may_be_cash and abs(each.value) > 0
    ]
    ranks = {
        entry: rank for entry in summaries if (rank := headings.rank(entry.label, CASH_LABELS)) is not None
    }
    surest = [entry for entry in ranks if ranks[entry] == min(ranks.values())]
    # A sum in the account's currency already has those in each currency in it.
    surest = [entry for entry in surest if entry.value_currency == BASE] or surest
    # Two accounts may happen to hold the same sum.
    has_several_tables = len({entry.table for entry in of_kind(entries, Kind.POSITION)}) > 1
    if not of_kind(entries, Kind.CASH):
        by_purse = defaultdict(list)
        for entry in surest:
            by_purse[entry.account, entry.value_currency].append(entry)
        for first, *others in by_purse.values():
            agree = all(abs(other.value - first.value) <= _CENT for other in others)
            if not others or (agree and not has_several_tables):
                first.mark(Kind.CASH)
    counted = [entry.value for entry in of_kind(entries, Kind.CASH)]
    unknown = [
        each
        for each in summaries
        if each not in ranks and not headings.is_among(each.label, ROWS["spendable"])
    ]
    for entry in of_kind([*surest, *unknown], Kind.LEFT_OUT):
        if any(abs(entry.value - amount) <= 2 * _CENT for amount in (sum(counted), *counted)):
            entry.mark(Kind.LEFT_OUT, "it repeats the cash")
        else:
            entry.doubt("it may be further cash" if counted else "it may be the cash", "cash")


class _Sums:
    """Running sums over all entries, so that any run of rows is one subtraction.

    There is a row of them for each way to count: in the account's currency or in one other, with cash or without, and
    with or without what the user left out or is unclear. The first row counts everything, in the account's currency.
    """

    def __init__(self, entries: Sequence[Entry], base: str, rates: Mapping[str, float]) -> None:
        in_totals = np.array([entry.in_totals for entry in entries])
        is_cash = np.array([entry.kind is Kind.CASH for entry in entries])
        is_position = np.array([entry.kind is Kind.POSITION for entry in entries])
        worths = np.array([entry.worth for entry in entries])
        converted = np.array([in_base(entry, base, rates) for entry in entries])
        codes = np.array([entry.value_currency for entry in entries])
        amounts = [converted, *(np.where(codes == code, worths, 0.0) for code in sorted(set(codes.tolist())))]
        counted = [in_totals, in_totals & ~is_cash, is_cash | is_position, is_position, is_cash]
        parts = np.nan_to_num([np.where(mask, each, 0.0) for mask in counted for each in amounts])
        tables = np.array([entry.table for entry in entries])

        self._running = np.pad(parts.cumsum(axis=1), ((0, 0), (1, 0)))
        self._table_starts = np.flatnonzero(np.diff(tables, prepend=-1, append=-1))
        self._totals = np.flatnonzero([entry.kind is Kind.TOTAL for entry in entries])
        self.are_complete = bool(np.isfinite(converted[in_totals]).all())
        self.rows = int(in_totals.sum())
        self.whole = float(self._running[0, -1])
        without_stated_cash = parts[:, np.isin(tables, tables[is_position])].sum(axis=1, keepdims=True)
        by_table = np.diff(self._running[:, self._table_starts])
        self._usual = np.hstack([self._running[:, -1:], without_stated_cash, by_table])
        self._entries = entries
        self._accounts, places = np.unique([entry.account for entry in entries], return_inverse=True)
        self._by_account = np.array([np.bincount(places, each) for each in parts])

    def plain_sums_at(self, place: int) -> Vector:
        """What a total most plainly stands for: all, or in a table of positions the rows since the last total."""
        first = self._table_starts[np.searchsorted(self._table_starts, place, side="right") - 1]
        start = max([first, *self._totals[self._totals < place]])
        run = self._running[0, place] - self._running[0, start]
        return np.array([self.whole, run] if run else [self.whole])

    def for_total_at(self, place: int) -> Matrix:
        """A column for all, for each table and account, and for each run of its table that ends or begins there."""
        table = np.searchsorted(self._table_starts, place, side="right")
        first, end = self._table_starts[table - 1 : table + 1]
        earlier = self._totals[(first <= self._totals) & (self._totals < place)]
        later = self._totals[(place < self._totals) & (self._totals < end)]
        here = self._running[:, [place]]
        above = here - self._running[:, [first, *earlier]]
        below = self._running[:, [min([*later, end])]] - here
        total = self._entries[place]
        # A summary may give each account's total without naming it as the rows do.
        among_positions = any(entry.kind is Kind.POSITION for entry in self._entries[first:end])
        is_wanted = (self._accounts != "") & ((self._accounts == total.account) | (not among_positions))
        return np.hstack([self._usual, above, below, self._by_account[:, is_wanted]])


def totals(
    entries: Sequence[Entry], base: str, rates: Mapping[str, float], cash: float, whole_file: bool
) -> None:
    """Each total must be the sum of a run of rows, of a table, of an account or of all. `cash` is the user's own.

    Unless the `whole_file` is read, the totals that its summaries state need not hold.
    """
    for entry in entries:
        labels = ROWS["stated_total"] if entry.table else (*ROWS["stated_total"], *headings.TOTALS)
        if whole_file and entry.reason == SUMMARY and headings.is_among(entry.label, labels):
            entry.mark(Kind.TOTAL)
    sums = _Sums(entries, base, rates)
    confirmed_tables = set()
    is_all_confirmed = False
    for place, total in enumerate(entries):
        if total.kind is not Kind.TOTAL or not math.isfinite(total.value):
            continue
        rounding = _WHOLE_UNIT if total.value % 1 == 0 else _CENT
        allowed = _TOTAL_TOLERANCE * abs(total.value) + rounding * sums.rows
        gaps = total.value - sums.for_total_at(place)
        is_all_confirmed |= abs(total.value - sums.whole) <= allowed
        # What is lacking is measured with everything counted, since cash must not be added a second time.
        lacking = total.value - sums.plain_sums_at(place)
        gap = float(min(lacking, key=abs))
        if np.abs(gaps).min() <= allowed or _fill_gap(entries, lacking, allowed, cash, base):
            confirmed_tables.add(total.table)
        elif sums.are_complete:
            advice = f"{option('cash', f'{gap:.2f}')} if the difference is {'cash' if gap > 0 else 'a debt'}"
            total.doubt(
                f"the rows come to {total.value - gap:,.2f}, a difference of {gap:,.2f}", advice=advice
            )
        else:
            total.mark(Kind.LEFT_OUT, NOT_CHECKED)
    if whole_file and sums.are_complete and not is_all_confirmed:
        _doubt_larger_totals(entries, sums.whole + cash)
    has_cash = bool(of_kind(entries, Kind.CASH))
    for entry in of_kind(entries, Kind.UNCLEAR):
        # A total of the positions alone says nothing about cash.
        is_further_cash = (
            entry.may_be_cash and not entry.in_totals and math.isfinite(entry.value) and has_cash
        )
        is_refuted = is_all_confirmed and (is_further_cash or entry.reason.endswith(MAY_HOLD_POSITIONS))
        if is_refuted or (entry.reason == ONLY_A_NAME and entry.table in confirmed_tables):
            entry.mark(Kind.LEFT_OUT, "the total has no room for it")
        elif entry.reason == MAY_BE_A_SUM and is_all_confirmed:
            entry.mark(Kind.POSITION)
        elif entry.reason in (MAY_REPEAT_CASH, MAY_BE_FOREIGN) and is_all_confirmed:
            entry.mark(Kind.CASH)


def _doubt_larger_totals(entries: Sequence[Entry], worth: float) -> None:
    """Under a label that is not known, a total may be that of any part. But no part is more than the whole."""
    costs = sum(entry.cost for entry in of_kind(entries, Kind.POSITION))
    for entry in entries:
        if math.isclose(entry.value, costs, rel_tol=_TOTAL_TOLERANCE):
            continue
        is_total = entry.reason == SUMMARY and TOTAL_WORD.search(entry.label)
        is_larger = entry.value > (1 + _TOTAL_TOLERANCE) * worth + 1
        if is_total and is_larger and not headings.contains(entry.label, PARTS["aside"]):
            entry.doubt(f"it is more than all that was read, which is {worth:,.2f}")


def _fill_gap(entries: Sequence[Entry], gaps: Vector, allowed: float, cash: float, base: str) -> bool:
    """Whether the user's cash, or a few amounts outside the positions, make up a gap. Those then count as such."""
    if cash and np.abs(gaps - cash).min() <= allowed:
        return True
    outside = [entry for entry in of_kind(entries, Kind.LEFT_OUT, Kind.UNCLEAR) if not entry.in_totals]
    # A gain or a cost could match by chance, so an amount needs a label that a total could include.
    candidates = [
        entry
        for entry in outside
        if abs(entry.value) > 0 and entry.value_currency == base and (entry.ruled or _may_be_owed(entry))
    ]
    for count in range(1, _MOST_IN_GAP + 1):
        for chosen in itertools.combinations(candidates[:_MOST_CANDIDATES], count):
            if np.abs(gaps - sum(entry.value for entry in chosen)).min() <= min(allowed, count + 1):
                for entry in chosen:
                    is_cash = entry.may_be_cash or headings.is_among(entry.label, ROWS["spendable"])
                    entry.mark(Kind.CASH if is_cash else Kind.LEFT_OUT, "" if is_cash else ONLY_IN_TOTAL)
                return True
    return False


def _may_be_owed(entry: Entry) -> bool:
    is_spendable = headings.is_among(entry.label, ROWS["spendable"])
    return entry.may_be_cash or is_spendable or headings.contains(entry.label, PARTS["owed"])


def twins(entries: Sequence[Entry]) -> None:
    """Rows are added up by their asset, so two securities must not share one ticker."""
    first_of: dict[str, Entry] = {}
    for entry in of_kind(entries, Kind.POSITION):
        first = first_of.setdefault(entry.asset, entry)
        isins = {name for each in (first, entry) for name in each.aliases if is_isin(name)}
        values = sorted(each.unit_value for each in (first, entry))
        differs = first.value_currency == entry.value_currency and values[1] > _OTHER_SECURITY * values[0] > 0
        if first is not entry and (len(isins) > 1 or differs):
            how = "another value for a share" if differs else "another ISIN"
            advice = (
                f"{option('symbol', 'NAME=TICKER')} for its ISIN or its description if it is another security"
            )
            entry.doubt(f"line {first.line} has the same asset, with {how}", "shares", advice=advice)
