"""The second judge: the rows of all tables against each other, and against the totals that the file states."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from portfolio_app.data.files.names import is_isin
from portfolio_app.data.files.statements.currencies import BASE, in_base
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.statements.rows import ONLY_A_NAME, TOTAL_WORD
from portfolio_app.data.files.statements.summaries import CASH_LABELS, SUMMARY
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.headings import PARTS, ROWS
from portfolio_app.messages import option
from portfolio_app.support.arrays import Vector

# Reasons that the user is warned of.
ONLY_IN_TOTAL = "in the total, but neither a position nor cash"
NOT_CHECKED = "not checked, for lack of a value or an exchange rate"
# A stated total may differ from the sum of the rows by this share, since prices move while a statement is drawn up.
_TOTAL_TOLERANCE = 2e-4
_CENT = 0.01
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
    if not of_kind(entries, Kind.CASH):
        by_purse = defaultdict(list)
        for entry in surest:
            by_purse[entry.account, entry.value_currency].append(entry)
        for first, *others in by_purse.values():
            if all(abs(other.value - first.value) <= _CENT for other in others):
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
    with or without what the user left out or is unclear.
    """

    def __init__(self, entries: Sequence[Entry], base: str, rates: Mapping[str, float]) -> None:
        self.entries = entries
        in_totals = np.array([entry.in_totals for entry in entries])
        is_cash = np.array([entry.kind is Kind.CASH for entry in entries])
        is_position = np.array([entry.kind is Kind.POSITION for entry in entries])
        worths = np.array([entry.worth for entry in entries])
        converted = np.array([in_base(entry, base, rates) for entry in entries])
        self.are_complete = bool(np.isfinite(converted[in_totals]).all())
        codes = np.array([entry.value_currency for entry in entries])
        amounts = [
            converted,
            *(np.where(codes == code, worths, 0.0) for code in set(codes.tolist()) - {base}),
        ]
        counted = [in_totals, in_totals & ~is_cash, is_cash | is_position, is_position, is_cash]
        self.parts = np.nan_to_num([np.where(mask, each, 0.0) for mask in counted for each in amounts])
        self.running = np.pad(self.parts.cumsum(axis=1), ((0, 0), (1, 0)))
        self.rows = int(in_totals.sum())
        tables = np.array([entry.table for entry in entries])
        self.table_starts = np.flatnonzero(np.diff(tables, prepend=-1, append=-1))
        self.totals = np.flatnonzero([entry.kind is Kind.TOTAL for entry in entries])

    def whole(self) -> Vector:
        """All that is held, that without any cash, and that without the cash outside the tables of positions."""
        held_tables = [entry.table for entry in self.entries if entry.kind is Kind.POSITION]
        inside = np.isin([entry.table for entry in self.entries], held_tables)
        return np.concatenate([self.running[:, -1], self.parts[:, inside].sum(axis=1)])

    def of_tables_and_accounts(self) -> Vector:
        _, accounts = np.unique([entry.account for entry in self.entries], return_inverse=True)
        by_account = [np.bincount(accounts, each) for each in self.parts]
        return np.concatenate([np.diff(self.running[:, self.table_starts]).ravel(), *by_account])

    def round(self, place: int) -> Vector:
        """The runs of its table that end at a row of totals, and the run that begins there."""
        table = np.searchsorted(self.table_starts, place, side="right")
        first, end = self.table_starts[table - 1 : table + 1]
        earlier = self.totals[(first <= self.totals) & (self.totals < place)]
        later = self.totals[(place < self.totals) & (self.totals < end)]
        ends = [first, *earlier, min([*later, end])]
        return np.ravel(np.abs(self.running[:, ends] - self.running[:, [place]]))


def totals(
    entries: Sequence[Entry], base: str, rates: Mapping[str, float], cash: float, whole_file: bool
) -> None:
    """Each total must be the sum of a run of rows, of a table, of an account or of all. `cash` is the user's own.

    Unless the `whole_file` is read, the totals that its summaries state need not hold.
    """
    for entry in entries:
        if whole_file and entry.reason == SUMMARY and headings.is_among(entry.label, ROWS["stated_total"]):
            entry.mark(Kind.TOTAL)
    sums = _Sums(entries, base, rates)
    whole = sums.whole()
    usual = np.concatenate([whole, sums.of_tables_and_accounts()])
    cash_is_whole = False
    confirmed_tables = set()
    for place, total in enumerate(entries):
        if total.kind is not Kind.TOTAL or not math.isfinite(total.value):
            continue
        rounding = 0.5 if total.value % 1 == 0 else _CENT
        allowed = _TOTAL_TOLERANCE * abs(total.value) + rounding * sums.rows
        # Its own table's rows may be short positions, so their sum is taken by its size.
        gaps = np.concatenate([total.value - usual, abs(total.value) - sums.round(place)])
        gap = float(gaps[np.abs(gaps).argmin()])
        cash_is_whole |= abs(total.value - whole[0]) <= allowed
        if abs(gap) <= allowed or _fill_gap(
            entries, np.append(total.value - whole, gap), allowed, cash, base
        ):
            confirmed_tables.add(total.table)
            continue
        if sums.are_complete:
            advice = f"{option('cash', f'{gap:.2f}')} if the difference is cash"
            total.doubt(
                f"the rows come to {total.value - gap:,.2f}, a difference of {gap:,.2f}", advice=advice
            )
        else:
            total.mark(Kind.LEFT_OUT, NOT_CHECKED)
    if whole_file and sums.are_complete and not cash_is_whole:
        _doubt_larger_totals(entries, float(whole[0]) + cash)
    cash_is_whole &= bool(of_kind(entries, Kind.CASH))
    for entry in of_kind(entries, Kind.UNCLEAR):
        is_further_cash = entry.may_be_cash and not entry.in_totals and math.isfinite(entry.value)
        if (is_further_cash and cash_is_whole) or (
            entry.reason == ONLY_A_NAME and entry.table in confirmed_tables
        ):
            entry.mark(Kind.LEFT_OUT, "the total has no room for it")


def _doubt_larger_totals(entries: Sequence[Entry], worth: float) -> None:
    """Under a label that is not known, a total may be that of any part. But no part is more than the whole."""
    for entry in entries:
        is_total = entry.reason == SUMMARY and TOTAL_WORD.search(entry.label)
        if (
            is_total
            and entry.value > (1 + _TOTAL_TOLERANCE) * worth + 1
            and not headings.contains(entry.label, PARTS["aside"])
        ):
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
