"""Turns each row of a table of positions into an `Entry`, by the row's own words and numbers."""

import math
import re
from typing import NamedTuple

import numpy as np

from portfolio_app.data.files.columns import Columns, by_heading, number_columns, sampled_places
from portfolio_app.data.files.names import Universe, is_cash_name, is_money_fund, looks_like_symbol
from portfolio_app.data.files.statements import currencies, lots, repeats, summaries
from portfolio_app.data.files.statements.entry import Entry, Kind
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.headings import (
    ASSETS,
    PARTS,
    ROWS,
    contains,
    fold,
    is_among,
    is_currency,
)
from portfolio_app.data.files.tables.numbers import (
    is_damaged,
    is_missing,
    looks_like_number,
    numbers_among,
    words_of,
)
from portfolio_app.data.files.tables.table import Cell, Table, text_of
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import quoted

ONLY_A_NAME = "it has a name, but no number"
TOTAL_WORD = re.compile(r"(?i)\b(sub-?)?totals?\b|\bsumme\b|\bgesamt|\btotaa?l[et]?\b|合計|合计")
_DERIVATIVE = re.compile(r"(?i)\bfutures?$|\bfut\b|\be-?mini\b")
_MONEY_SIGN = re.compile("[$€£¥₹]")
# A unit of cash is worth 1, to within this.
_PAR_TOLERANCE = 0.005
# CASH is also a bank's ticker. A row of that name is the bank if a share is worth more than this.
_LEAST_SHARE_PRICE = 1.5
_OFF_THE_COLUMNS = "no shares and no value"


class _Row(NamedTuple):
    """One row's cells, sorted by what they tell."""

    cells: list[Cell]
    words: list[str]
    numbers: list[Cell]
    # Its folded words in the columns of asset classes.
    classes: list[str]
    # What stands where its size should, and is neither a number nor a gap.
    unreadable: list[Cell]
    # A line at the foot need not keep to the columns, and may have a sum or a count where the names are.
    has_stray_name: bool


def entries_of(
    table: Table, number: int, columns: Columns, universe: Universe, titled: str = ""
) -> list[Entry]:
    """One for each row, in order. `titled` is the asset that a title names, for a table that names none."""
    reader = _Reader(table, columns, universe, titled)
    entries = [reader.entry(number, row) for row in range(len(table.lines))]
    currencies.read(table, columns, entries)
    lots.read(table, columns, entries)
    currencies.in_pounds(entries)
    repeats.find(table, columns, entries)
    return entries


class _Reader:
    """Knows what each column of one table holds."""

    def __init__(self, table: Table, columns: Columns, universe: Universe, titled: str) -> None:
        self.table = table
        self.columns = columns
        self.universe = universe
        self.titled = titled
        self.shares = self._numbers_at(columns.shares)
        self.prices = self._numbers_at(columns.price)
        self.values = self._numbers_at(columns.value)
        self.weights = self._numbers_at(columns.weight)
        taken = columns.asset, columns.shares, columns.price, columns.value, columns.weight
        numbers = number_columns(table, columns.asset)
        self.further = [numbers[place].values for place in numbers if place not in taken]

        others = {place: table.heading(place) for place in sampled_places(table) if place not in taken}
        self.name_places = [place for place in others if is_among(others[place], headings.ASSET)]
        self.class_places = [place for place in others if is_among(others[place], ASSETS["class"])]
        self.side_places = [place for place in others if is_among(others[place], ASSETS["side"])]
        self.unsure_sides = [place for place in others if _may_mark_sides(table, place)]
        self.account_place = by_heading(table, list(others), ASSETS["account"])
        self.size_places = [place for place in (columns.shares, columns.value) if place is not None]
        if columns.lists_weights and columns.weight is not None:
            self.size_places = [columns.weight]

        self.names = universe.names([_name_in(cell) for cell in table.columns[columns.asset]])
        self.is_complete = np.isfinite(self.shares) & (np.isfinite(self.prices) | np.isfinite(self.values))
        self.mostly_complete = 2 * self.is_complete.sum() >= len(self.names)

    def _numbers_at(self, place: int | None) -> Vector:
        if place is None:
            return np.full(len(self.table.lines), np.nan)
        return numbers_among(self.table, place).values

    def entry(self, number: int, place: int) -> Entry:
        cells = [column[place] for column in self.table.columns]
        row = self._sorted(cells, place)
        is_short = any(fold(text_of(cells[side])) in ("short", "s") for side in self.side_places)
        sizes = np.array([self.shares[place], self.values[place], self.weights[place]])
        shares, value, weight = (-np.abs(sizes) if is_short else sizes).tolist()
        entry = Entry(
            table=number,
            line=self.table.lines[place],
            label="",
            kind=Kind.POSITION,
            account="" if self.account_place is None else text_of(cells[self.account_place]),
            shares=shares,
            price=float(self.prices[place]),
            value=value,
            weight=weight,
            further=tuple(float(values[place]) for values in self.further if np.isfinite(values[place])),
        )
        self._name(entry, cells, "" if row.has_stray_name else self.names[place])
        entry.mark(self._kind(entry, row))
        if self._is_stray_sum(entry, row):
            self._read_as_summary(entry, row)
        elif entry.kind is Kind.POSITION:
            self._check_size(entry, row)
        elif not self.columns.lists_weights:
            self._read_amount(entry, row)
        if shares > 0 and any(fold(text_of(cells[side])) == "short" for side in self.unsure_sides):
            advice = "a file with its shares below 0 if it is sold short"
            entry.doubt("Short may be its side, or the term of its gain", "shares", advice=advice)
        return entry

    def _sorted(self, cells: list[Cell], place: int) -> _Row:
        name = self.names[place]
        is_stray = looks_like_number(name) and self.mostly_complete and not self.is_complete[place]
        sizes = [cells[size] for size in self.size_places]
        return _Row(
            cells=cells,
            words=[word for word in map(words_of, cells) if word],
            numbers=[cell for cell in cells if looks_like_number(cell)],
            classes=[fold(text_of(cells[each])) for each in self.class_places],
            unreadable=list(filter(_is_unreadable, sizes)),
            has_stray_name=is_stray and not self.universe.spelled(name),
        )

    def _name(self, entry: Entry, cells: list[Cell], name: str) -> None:
        """Any of its names that the user maps, or that the assets have, wins over that in the assets' own column."""
        if looks_like_date(name) and not looks_like_number(name):  # a lot's
            name = ""
        typed = _name_in(cells[self.columns.asset])
        entry.aliases = tuple(filter(None, (_name_in(cells[place]) for place in self.name_places)))
        choices = [self.universe.mapped(each) for each in (*entry.aliases, typed)]
        choices += [self.universe.spelled(each) for each in (name, *entry.aliases)]
        choices.append(name)
        if abs(entry.shares) > 0 and not self.columns.lists_weights:
            choices += [*entry.aliases, self.titled]
        entry.asset = next(filter(None, choices), "")
        entry.label = typed if name else max(entry.aliases, key=len, default=entry.asset)

    def _is_asset(self, name: str) -> bool:
        return bool(self.universe.spelled(name)) or (looks_like_symbol(name) and not looks_like_number(name))

    def _kind(self, entry: Entry, row: _Row) -> Kind:
        """An asset of the data is never cash or a total, whatever its name."""
        is_bank = fold(entry.asset) == "cash" and entry.unit_value > _LEAST_SHARE_PRICE
        if self.universe.spelled(entry.asset) or is_bank:
            return Kind.POSITION
        # Beside a name, the other words only describe that asset. A currency's code tells what it is counted in.
        telling = [entry.asset] if entry.asset else [word for word in row.words if not is_currency(word)]
        telling = telling or list(entry.aliases)
        entry.label = entry.label or next(filter(TOTAL_WORD.search, telling), " ".join(telling[:2]))
        # A word such as "cash" or "total" inside a longer name counts only if the row is not priced as a security.
        could_have_shares = self.columns.shares is not None and not self.columns.lists_weights
        is_bare_sum = not abs(entry.shares) > 0 and (could_have_shares or not entry.asset)
        entry.may_be_cash = _says_cash(entry, row, telling, is_bare_sum)
        if any(fold(word) in (*headings.TOTALS, *ROWS["stated_total"]) for word in telling):
            return Kind.TOTAL
        if (is_bare_sum or entry.may_be_cash) and any(map(TOTAL_WORD.search, telling)):
            return Kind.TOTAL
        if entry.may_be_cash or (self.columns.lists_weights and self._is_cover(entry, row)):
            return Kind.CASH
        return Kind.POSITION

    def _is_cover(self, entry: Entry, row: _Row) -> bool:
        """A fund's futures, forwards and money-market funds only keep its cash at work."""
        if any(each in (*ROWS["cash_class"], *ROWS["derivative_class"]) for each in row.classes):
            return True
        return not self._is_asset(entry.asset) and bool(_DERIVATIVE.search(entry.label))

    def _is_stray_sum(self, entry: Entry, row: _Row) -> bool:
        """Whether the row is a label with a sum of money, which only happens to stand under the shares."""
        if self.columns.lists_weights or not math.isnan(entry.worth) or self._is_asset(entry.asset):
            return False
        if row.has_stray_name:
            return True
        if len(row.numbers) != 1 or not entry.asset:
            return False
        is_money = bool(_MONEY_SIGN.search(text_of(row.numbers[0]))) and not math.isnan(entry.shares)
        return is_money or is_among(entry.label, (*ROWS["spendable"], *ROWS["stated_total"]))

    def _check_size(self, entry: Entry, row: _Row) -> None:
        """A position needs its shares, or else what the table gives in their place."""
        if self.columns.lists_weights:
            size = entry.weight
        elif self.columns.shares is None:
            size = entry.value
        else:
            size = entry.shares
        if not math.isnan(size):
            return
        is_security = self._is_asset(entry.asset) or (
            bool(entry.asset) and entry.price > 0 and len(row.numbers) > 1
        )
        has_value = not math.isnan(entry.value) and not self.columns.lists_weights
        if row.unreadable and (is_security or has_value or any(map(is_damaged, row.unreadable))):
            entry.doubt(f"{quoted(row.unreadable[0])} is not a number", advice="a corrected file")
        elif has_value and not is_security:
            entry.doubt("it has a value, but no shares", "cash")
        elif is_security and not has_value:
            entry.doubt(
                "it has no number of shares" if row.numbers else ONLY_A_NAME, advice="a corrected file"
            )
            entry.in_totals = False
        elif not has_value:
            self._read_as_summary(entry, row)

    def _read_amount(self, entry: Entry, row: _Row) -> None:
        """That of a row of cash or of totals."""
        if entry.kind is Kind.CASH and math.isnan(entry.value):
            entry.value = entry.shares if math.isnan(entry.price) else entry.worth
        if math.isnan(entry.value):
            self._read_as_summary(entry, row)

    def _read_as_summary(self, entry: Entry, row: _Row) -> None:
        """A line that does not keep to the columns is a label with an amount."""
        entry.shares = math.nan
        entry.price = math.nan
        entry.value = summaries.amount_in(row.numbers[0], self.table) if len(row.numbers) == 1 else math.nan
        is_cash = entry.kind is Kind.CASH
        # In the columns of a foot, a currency's code may stand where a name would.
        if row.words and (entry.kind is Kind.POSITION or is_currency(entry.label)):
            entry.label = row.words[0]
            is_cash = is_cash_name(entry.label)
        entry.may_be_cash = is_cash
        if is_cash and math.isnan(entry.value):
            unreadable = [cell for cell in row.unreadable if cell != entry.label]
            unreadable += filter(is_damaged, row.cells)
            summaries.doubt_cash(entry, unreadable, has_numbers=bool(row.numbers))
        elif is_cash:
            entry.mark(Kind.CASH)
        elif is_among(entry.label, ROWS["stated_total"]):
            entry.mark(Kind.TOTAL)
        else:
            entry.mark(Kind.LEFT_OUT, _OFF_THE_COLUMNS)


def _says_cash(entry: Entry, row: _Row, telling: list[str], is_bare_sum: bool) -> bool:
    if any(map(is_cash_name, telling)):
        return True
    at_par = abs(entry.unit_value - 1) < _PAR_TOLERANCE
    if (at_par or is_bare_sum) and any(contains(word, PARTS["cash"]) for word in (*telling, *entry.aliases)):
        return True
    is_cash_fund = any(each in ROWS["cash_class"] for each in row.classes) or is_money_fund(entry.asset)
    return bool(is_cash_fund) and (at_par or math.isnan(entry.unit_value))


def _is_unreadable(cell: Cell) -> bool:
    words = words_of(cell)
    return is_damaged(cell) or (bool(words) and not is_currency(words))


def _name_in(cell: Cell) -> str:
    text = text_of(cell)
    # NA and NAN are tickers too.
    return "" if is_missing(text) and not looks_like_symbol(text) else text


def _may_mark_sides(table: Table, place: int) -> bool:
    """Whether a column says Long and Short under an unknown heading. For tax, a gain is short or long too."""
    if contains(table.heading(place), ("term", "period", "tax", "holding", "gain")):
        return False
    return all(fold(words_of(cell)) in ("long", "short", "") for cell in table.columns[place])
