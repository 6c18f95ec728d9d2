"""Turns each row of a table of positions into an `Entry`: by its own words, and then by the rows round it."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from portfolio_app.data.files.columns import Columns, by_heading, number_columns, sampled_places
from portfolio_app.data.files.names import Universe, is_cash_name, looks_like_symbol
from portfolio_app.data.files.statements import currencies, lots, summaries
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date, to_dates
from portfolio_app.data.files.tables.headings import ASSETS, PARTS, ROWS, contains, fold, is_currency
from portfolio_app.data.files.tables.numbers import (
    is_damaged,
    is_missing,
    looks_like_number,
    numbers_among,
    words_of,
)
from portfolio_app.data.files.tables.table import Cell, Table, text_of
from portfolio_app.support.text import quoted

ONLY_A_NAME = "it has a name, but no number"
_ROLES = "shares", "price", "value", "weight"
# The symbols of US money-market funds have five letters and end so.
_MONEY_FUND = re.compile(r"[A-Z]{3}XX")
TOTAL_WORD = re.compile(r"(?i)\b(sub-?)?totals?\b|\bsumme\b|\bgesamt|\btotaa?l[et]?\b|合計|合计")
_DERIVATIVE = re.compile(r"(?i)\bfutures?$|\bfut\b|\be-?mini\b")
# A unit of cash is worth 1, to within this.
_PAR_TOLERANCE = 0.005
# CASH is also a bank's ticker. A row of that name is the bank if a share is worth more than this.
_LEAST_SHARE_PRICE = 1.5
# A row with no word for it is a total if it is within this share of the sum of other rows.
_SUM_TOLERANCE = 2e-4
# A position that is dated this long before the latest belongs to an earlier snapshot.
_SAME_SNAPSHOT = pd.Timedelta(days=7)


def entries_of(
    table: Table, number: int, columns: Columns, universe: Universe, titled: str = ""
) -> list[Entry]:
    """One for each row, in order. `titled` is the asset that a title names, for a table that names none."""
    rows = _Rows(table, number, columns, universe, titled)
    entries = [rows.entry(row) for row in range(len(table.lines))]
    currencies.read(table, columns, entries)
    lots.read(table, columns, entries)
    _settle_total_cash(entries)
    _leave_earlier_snapshots(table, entries)
    lots.gather(table, entries)
    _find_unlabelled_totals(entries)
    return entries


class _Rows:
    """A table's cells, sorted by what they tell."""

    def __init__(self, table: Table, number: int, columns: Columns, universe: Universe, titled: str) -> None:
        self.table = table
        self.number = number
        self.columns = columns
        self.universe = universe
        self.titled = titled
        places = {role: getattr(columns, role) for role in _ROLES}
        self.amounts = {
            role: numbers_among(table, place).values for role, place in places.items() if place is not None
        }
        self.size_role = (
            "weight" if columns.lists_weights else "shares" if "shares" in self.amounts else "value"
        )
        numbers = number_columns(table, columns.asset)
        self.further = [each.values for place, each in numbers.items() if place not in places.values()]
        others = [place for place in sampled_places(table) if place not in (columns.asset, *places.values())]
        self.name_places = [
            place for place in others if headings.is_among(table.heading(place), headings.ASSET)
        ]
        self.class_places = [
            place for place in others if headings.is_among(table.heading(place), ASSETS["class"])
        ]
        self.account_place = by_heading(table, others, ASSETS["account"])
        self.short_places = [place for place in others if _marks_sides(table, place)]
        self.names = universe.names([_name_in(cell) for cell in table.columns[columns.asset]])
        named = [name for name in self.names if name]
        self.mostly_symbols = 2 * sum(map(self._is_asset, named)) >= len(named)
        counts = np.isfinite([values for role, values in self.amounts.items() if role != "weight"]).sum(
            axis=0
        )
        self.mostly_complete = self.size_role == "shares" and bool(np.mean(counts > 1) >= 0.5)

    def entry(self, row: int) -> Entry:
        cells = [column[row] for column in self.table.columns]
        amounts = {role: float(values[row]) for role, values in self.amounts.items()}
        entry = Entry(table=self.number, line=self.table.lines[row], label="", kind=Kind.POSITION, **amounts)  # type: ignore[arg-type]
        entry.further = tuple(float(values[row]) for values in self.further if np.isfinite(values[row]))
        self._name(entry, row)
        if self.account_place is not None:
            entry.account = text_of(cells[self.account_place])
        if any(fold(text_of(cells[place])) == "short" for place in self.short_places):
            entry.shares, entry.value, entry.weight = (
                -abs(entry.shares),
                -abs(entry.value),
                -abs(entry.weight),
            )
        words = [word for word in map(words_of, cells) if word]
        classes = [fold(text_of(cells[place])) for place in self.class_places]
        self._classify(entry, words, classes)
        if self._is_stray_sum(entry, cells):
            self._read_as_summary(entry, row, words)
        elif math.isnan(getattr(entry, self.size_role)) or entry.kind is not Kind.POSITION:
            self._settle_amount(entry, row, words)
        return entry

    def _name(self, entry: Entry, row: int) -> None:
        """Any of its names that the user maps, or that the assets have, wins over the column's own."""
        name = self.names[row]
        has_two_amounts = np.isfinite([entry.shares, entry.price, entry.value]).sum() > 1
        # A line at the foot need not keep to the columns, and may have a sum or a count where the names are.
        if looks_like_number(name) and self.mostly_complete and not has_two_amounts:
            name = self.universe.spelled(name) or ""
        if looks_like_date(name) and not looks_like_number(name):
            name = ""
        aliases = [_name_in(self.table.columns[place][row]) for place in self.name_places]
        entry.aliases = tuple(alias for alias in aliases if alias)
        own = _name_in(self.table.columns[self.columns.asset][row])
        mapped = [self.universe.mapped(each) for each in (*entry.aliases, own)]
        known = [self.universe.spelled(each) for each in (name, *entry.aliases)]
        has_shares = bool(np.nan_to_num(entry.shares))
        fallbacks = [*entry.aliases, self.titled] if has_shares and not self.columns.lists_weights else []
        entry.asset = next(filter(None, [*mapped, *known, name, *fallbacks]), "")
        entry.label = own if name else max(entry.aliases, key=len, default=entry.asset)

    def _is_stray_sum(self, entry: Entry, cells: list[Cell]) -> bool:
        """Whether the row is a label with a sum of money, which only happens to stand under the shares."""
        numbers = [cell for cell in cells if looks_like_number(cell)]
        if not entry.asset:  # then its name is a stray number too
            return looks_like_number(cells[self.columns.asset]) and math.isnan(entry.worth)
        if len(numbers) != 1 or math.isnan(entry.shares) or self._is_asset(entry.asset):
            return False
        is_money = bool(re.search(r"[$€£¥₹]", text_of(numbers[0])))
        is_labelled = headings.is_among(entry.label, (*ROWS["spendable"], *ROWS["stated_total"]))
        return self.size_role == "shares" and (is_money or is_labelled)

    def _is_asset(self, name: str) -> bool:
        return bool(self.universe.spelled(name)) or (looks_like_symbol(name) and not looks_like_number(name))

    def _classify(self, entry: Entry, words: list[str], classes: list[str]) -> None:
        """By the row's own words."""
        has_shares = bool(np.nan_to_num(entry.shares))
        is_bare_sum = not has_shares and (self.size_role == "shares" or not entry.asset)
        is_bank = fold(entry.asset) == "cash" and entry.unit_value > _LEAST_SHARE_PRICE
        entry.mark(Kind.POSITION)
        if (
            self.universe.spelled(entry.asset) or is_bank
        ):  # an asset is never cash or a total, whatever its name
            return
        # Beside a name, the other words only describe that asset. A currency's code tells what it is counted in.
        telling = [entry.asset] if entry.asset else [word for word in words if not is_currency(word)]
        if not entry.asset and not telling:
            telling = list(entry.aliases)
        entry.label = entry.label or " ".join(telling[:2])
        at_par = abs(entry.unit_value - 1) < _PAR_TOLERANCE
        in_cash_class = any(each in ROWS["cash_class"] for each in classes) or _MONEY_FUND.fullmatch(
            entry.asset
        )
        is_security = looks_like_symbol(entry.asset) or entry.price > 0
        # A word such as "cash" or "total" inside a longer name counts only if the row is not priced as a security.
        speaks_of_cash = any(contains(word, PARTS["cash"]) for word in (*telling, *entry.aliases))
        entry.may_be_cash = bool(
            any(map(is_cash_name, telling))
            or (in_cash_class and not is_security)
            or (speaks_of_cash and (at_par or is_bare_sum))
            or (in_cash_class and (at_par or math.isnan(entry.unit_value)))
        )
        says_total = any(fold(word) in (*headings.TOTALS, *ROWS["stated_total"]) for word in telling)
        if says_total or (is_bare_sum and any(map(TOTAL_WORD.search, telling))):
            entry.mark(Kind.TOTAL)
        elif entry.may_be_cash or (self.columns.lists_weights and self._is_cover(entry, classes)):
            entry.mark(Kind.CASH)

    def _is_cover(self, entry: Entry, classes: list[str]) -> bool:
        """A fund's futures, forwards and money-market funds only keep its cash at work."""
        if any(each in (*ROWS["cash_class"], *ROWS["derivative_class"]) for each in classes):
            return True
        return not self._is_asset(entry.asset) and bool(_DERIVATIVE.search(entry.label))

    def _settle_amount(self, entry: Entry, row: int, words: list[str]) -> None:
        """For a row that is no plain position: finds its amount, and says if a position lacks one."""
        size_places = [
            getattr(self.columns, role) for role in (self.size_role, "value") if role in self.amounts
        ]
        damaged = [cell for place in size_places if is_damaged(cell := self.table.columns[place][row])]
        is_asset = self._is_asset(entry.asset)
        cells = [column[row] for column in self.table.columns]
        numbers = [cell for cell in cells if looks_like_number(cell)]
        if damaged and entry.kind is Kind.POSITION and (is_asset or len(numbers) > 1):
            entry.doubt(f"{quoted(damaged[0])} is not a number", advice="a corrected file")
        elif self.columns.lists_weights and not (is_asset and math.isnan(entry.weight)):
            if math.isnan(entry.weight) and entry.kind is Kind.POSITION:
                entry.mark(Kind.LEFT_OUT, "no weight")
        elif entry.kind is Kind.POSITION and is_asset and not math.isnan(entry.value):
            return  # its shares can be worked out
        elif entry.kind is Kind.POSITION and is_asset:
            entry.doubt("it has no number of shares" if numbers else ONLY_A_NAME, advice="a corrected file")
            entry.in_totals = False
        elif entry.kind is Kind.POSITION and not math.isnan(entry.value):
            entry.doubt("it has a value, but no shares", "cash")
        elif entry.kind is Kind.POSITION or math.isnan(entry.worth):
            self._read_as_summary(entry, row, words)
        elif entry.kind is Kind.CASH:
            entry.value = entry.worth

    def _read_as_summary(self, entry: Entry, row: int, words: list[str]) -> None:
        """A line that does not keep to the columns is a label with an amount."""
        cells = [column[row] for column in self.table.columns]
        numbers = [cell for cell in cells if looks_like_number(cell)]
        damaged = [cell for cell in cells if is_damaged(cell)]
        if entry.kind is Kind.CASH and not math.isnan(entry.shares):
            entry.value = entry.shares
            return
        entry.value = summaries.amount_in(numbers[0], self.table) if len(numbers) == 1 else math.nan
        entry.shares = entry.price = math.nan
        # In the columns of a foot, a currency's code may stand where a name would.
        if words and (entry.kind is Kind.POSITION or is_currency(entry.label)):
            entry.label = words[0]
            entry.may_be_cash = is_cash_name(entry.label) and not is_currency(entry.label)
            entry.mark(Kind.CASH if entry.may_be_cash else Kind.LEFT_OUT, "no shares and no value")
        if entry.kind is Kind.CASH and math.isnan(entry.value):
            summaries.doubt_cash(entry, damaged, has_numbers=bool(numbers))
        elif entry.kind is not Kind.CASH and headings.is_among(entry.label, ROWS["stated_total"]):
            entry.mark(Kind.TOTAL)
        elif entry.kind is not Kind.CASH:
            entry.mark(Kind.LEFT_OUT, "no shares and no value")


def _name_in(cell: Cell) -> str:
    text = text_of(cell)
    # NA and NAN are tickers too.
    return "" if is_missing(text) and not looks_like_symbol(text) else text


def _marks_sides(table: Table, place: int) -> bool:
    """Whether a column says which positions are short. For tax, a gain is short or long too."""
    is_tax_term = contains(table.heading(place), ("term", "period"))
    return not is_tax_term and all(
        fold(words_of(cell)) in ("long", "short", "") for cell in table.columns[place]
    )


def _settle_total_cash(entries: Sequence[Entry]) -> None:
    """A row such as "Total cash" is a total if other rows hold the cash, and otherwise it is the cash."""
    if not of_kind(entries, Kind.CASH):
        for entry in of_kind(entries, Kind.TOTAL):
            if entry.may_be_cash:
                entry.mark(Kind.CASH)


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


def _find_unlabelled_totals(entries: Sequence[Entry]) -> None:
    """A row that is no security, and equals the run of rows under it or over it, or all above it, is their total."""
    held = [entry for entry in entries if entry.in_totals and not math.isnan(_size(entry))]
    symbols = sum(looks_like_symbol(entry.asset) for entry in held)
    heads = [place for place, entry in enumerate(held) if _may_be_total(entry, 2 * symbols >= len(held))]
    ends = [-1, *heads, len(held)]
    for before, place, after in zip(ends, heads, ends[2:], strict=False):
        entry = held[place]
        runs = [held[before + 1 : place], held[place + 1 : after]]
        if not entry.asset:
            runs.append([each for each in held[:place] if each.in_totals])
        for run in runs:
            # Cash may happen to equal a position, so a total of cash must stand beside cash.
            is_alike = entry.kind is not Kind.CASH or all(each.kind is Kind.CASH for each in run)
            fewest = 1 if any(each.shares > 0 for each in run) and math.isnan(entry.shares) else 2
            total = sum(map(_size, run))
            if is_alike and len(run) >= fewest and math.isclose(total, _size(entry), rel_tol=_SUM_TOLERANCE):
                entry.mark(Kind.TOTAL)
    for entry in of_kind(entries, Kind.POSITION):
        if not entry.asset and np.nan_to_num([entry.shares, entry.value, entry.weight]).any():
            entry.doubt("it has no name", "cash", advice="a corrected file")
        elif not entry.asset:
            entry.mark(Kind.LEFT_OUT, "no name and no amount")


def _size(entry: Entry) -> float:
    return entry.weight if math.isnan(entry.worth) else entry.worth


def _may_be_total(entry: Entry, among_symbols: bool) -> bool:
    if not entry.asset:
        return True
    if entry.kind is Kind.POSITION:
        return math.isnan(entry.shares) and among_symbols and not looks_like_symbol(entry.asset)
    return math.isnan(entry.shares)
