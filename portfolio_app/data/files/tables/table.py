"""What the steps of reading hand to each other."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from portfolio_app.data.files.tables.headings import TARGET, fold, is_among
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.text import from_csv_cell, listed, near_miss, quoted

# Text as it was typed, or a number that the file's format had typed already.
Cell: TypeAlias = str | float

# The cell of a formula whose value the workbook does not hold, as when a program wrote it.
UNCOMPUTED = "#FORMULA!"
MOST_COLUMNS = 100_000
COLUMN_HINTS = "asset_column", "shares_column", "value_column", "weight_column"
_LONGEST_TITLE = 60
_MOST_TITLES = 100
_MOST_DIGITS = 8


class Percentage(float):
    """A number that a workbook shows as a percentage. It is a fraction already: 0.5 is shown as 50%."""

    __slots__ = ()


class _FailedSearch(NamedTuple):
    file: str
    titles: list[str]


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user has settled. None means: work it out, and stop if the file is ambiguous.

    One command may read several files, and a named column need be in only one. So `searches` keeps, for each such
    hint, where it was last looked for in vain, or None once it has been found.
    """

    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    column: str | None = None
    table: int | None = None
    duplicates: str | None = None
    exclude: tuple[str, ...] = ()
    asset_column: str | None = None
    shares_column: str | None = None
    value_column: str | None = None
    weight_column: str | None = None
    # A name, as `name_key` spells it -> the ticker or the column that it stands for.
    symbols: Mapping[str, str] = field(default_factory=dict)
    # What the user says that rows of the holdings are.
    row: tuple[str, ...] = ()
    # A currency's code -> what one of it is worth in the currency of the result.
    exchange_rate: Mapping[str, float] = field(default_factory=dict)
    # What the user says that words of the transactions mean, and the accounts to keep.
    type: tuple[str, ...] = ()
    account: tuple[str, ...] = ()
    # The file holds factors, whose names (Value, Low, Vol) are also those of a price bar's fields.
    factors: bool = False
    searches: dict[str, _FailedSearch | None] = field(default_factory=dict, compare=False, repr=False)

    def ticker_for(self, name: str) -> str:
        return self.symbols.get(name_key(name), name)

    def check_found(self, names: Sequence[str] = COLUMN_HINTS) -> None:
        """Refuses a named column that was looked for, and that no file had."""
        for name in names:
            search = self.searches.get(name)
            if search is None:
                continue
            wanted = getattr(self, name)
            titles = list(dict.fromkeys(search.titles))
            raise InputError(
                f"{option(name)}: {search.file} has no column {quoted(wanted)}.{near_miss(wanted, titles)} Its "
                f"columns are {listed(map(quoted, titles), 20)}."
            )

    def record_found(self, name: str) -> None:
        self.searches[name] = None

    def record_missing(self, name: str, file: str, titles: list[str]) -> None:
        earlier = self.searches.get(name, _FailedSearch(file, []))
        if earlier is None:  # another table had it
            return
        if earlier.file == file:
            titles = [*earlier.titles, *titles]
        self.searches[name] = _FailedSearch(file, titles)


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]


@dataclass(eq=False)
class Table:
    """`headings` has a tuple for each column, with an entry for each header row; none if there is no header.

    A column is a sequence of cells, or an array of floats. `lines` gives each row's place in the file, and `numbers`
    each column's, from 1, where empty ones were left out. If it `is_transposed`, its rows are the file's columns.
    """

    name: str
    headings: list[tuple[str, ...]]
    columns: list[Any]
    lines: Sequence[int]
    hints: Hints
    separator: str = ""
    title: str = ""
    date_column: int | None = None
    numbers: list[int] = field(default_factory=list)
    is_transposed: bool = False

    def heading(self, column: int) -> str:
        parts = dict.fromkeys(self.headings[column])  # a cell merged over the header's rows is in each
        return " ".join(filter(None, parts))

    def title_of(self, column: int) -> str:
        """What an option can name it by: its heading, or its number if it has none of its own."""
        heading = self.heading(column)
        if 0 < len(heading) <= _LONGEST_TITLE and self.headings.index(self.headings[column]) == column:
            return heading
        return str(self.number_of(column))

    def number_of(self, column: int) -> int:
        if self.numbers:
            return self.numbers[column]
        return column + 1

    def titles(self) -> list[str]:
        return [self.title_of(column) for column in range(min(len(self.columns), _MOST_TITLES))]

    def find(self, names: Sequence[str]) -> int | None:
        """The column with the earliest of these folded names."""
        folded = [fold(self.heading(column)) for column in range(len(self.columns))]
        return next((folded.index(name) for name in names if name in folded), None)

    def named(self, wanted: str) -> int | None:
        """The column with that heading, or else with that number."""
        typed = [self.heading(column) for column in range(len(self.columns))]
        if wanted in typed:
            return typed.index(wanted)
        found = self.find([fold(wanted)]) if fold(wanted) else None
        if found is not None:
            return found
        numbers = self.numbers or range(1, len(typed) + 1)
        if wanted.isdecimal() and len(wanted) <= _MOST_DIGITS and int(wanted) in numbers:
            return numbers.index(int(wanted))
        return None

    def hinted(self, hint: str) -> int | None:
        """The column that one of `COLUMN_HINTS` names, if it is given and this table has it."""
        wanted = getattr(self.hints, hint)
        if wanted is None:
            return None
        place = self.named(wanted)
        if place is not None and hint == "asset_column" and is_among(self.heading(place), TARGET):
            place = None  # weights cannot name the assets, so the hint is meant for another file
        if place is None:
            self.hints.record_missing(hint, self.name, self.titles())
        else:
            self.hints.record_found(hint)
        return place

    def answers_hints(self) -> int:
        """How many of the columns that the user named by heading it has."""
        wanted = (getattr(self.hints, hint) for hint in COLUMN_HINTS)
        return sum(self.named(name) is not None for name in wanted if name and not name.isdecimal())

    def only(self, rows: Sequence[int]) -> "Table":
        columns = [
            cells[list(rows)] if isinstance(cells, np.ndarray) else [cells[row] for row in rows]
            for cells in self.columns
        ]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def fault(self, row: int, column: int, problem: str, setting: str | None = None) -> InputError:
        """The error for one cell, which says where it is."""
        heading = self.heading(column)
        place = f"line {self.lines[row]}, column {quoted(heading) if heading else self.title_of(column)}"
        if self.is_transposed:
            place = f"row {quoted(heading)}, column {self.lines[row]}"
        return InputError(f"{self.name}, {place}: {problem}", setting=setting)


def name_key(name: str) -> str:
    """Names that differ only in case or spacing are one."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        text = cell.strip(" \t\r\n\xa0\u200b\ufeff")
        # ="005930" is how exports stop a spreadsheet from dropping the zeros.
        text = text[2:-1] if re.fullmatch('=".*"', text) else from_csv_cell(text)
        return unicodedata.normalize("NFC", text)
    if math.isnan(cell):
        return ""
    if cell % 1 == 0:
        return f"{cell:.0f}"
    return repr(float(cell))


def to_cell(value: object) -> Cell:
    """From a value of a workbook or a Parquet file, whose cells have types of their own."""
    if isinstance(value, float):  # a Percentage stays one
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value)
    if value is None:
        return ""
    if isinstance(value, dt.date):
        return value.isoformat()
    return str(value)
