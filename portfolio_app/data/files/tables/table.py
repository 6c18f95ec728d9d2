"""What the steps of reading hand to each other."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from portfolio_app.errors import InputError
from portfolio_app.support.text import from_csv_cell, quoted

# Text as it was typed, or a number that the file's format had typed already.
Cell: TypeAlias = str | float

MOST_COLUMNS = 100_000
TOTALS = ("total", "totals", "sum", "accounttotal", "grandtotal", "positionstotal", "summe", "gesamt")


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user has settled. None means: work it out, and stop if the file is ambiguous."""

    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    column: str | None = None


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]


@dataclass(eq=False)
class Table:
    """`headings` has a tuple for each column, with an entry for each header row; none if there is no header.

    A column is a sequence of cells, or an array of floats. `lines` gives each row's place in the file.
    """

    name: str
    headings: list[tuple[str, ...]]
    columns: list[Any]
    lines: Sequence[int]
    hints: Hints
    separator: str = ""
    title: str = ""
    date_column: int | None = None
    notes: list[str] = field(default_factory=list)

    def heading(self, column: int) -> str:
        return " ".join(filter(None, self.headings[column]))

    def find(self, names: Sequence[str]) -> int | None:
        """The column with the earliest of these folded names."""
        folded = [fold(self.heading(column)) for column in range(len(self.columns))]
        return next((folded.index(name) for name in names if name in folded), None)

    def fault(self, row: int, column: int, problem: str) -> InputError:
        heading = self.heading(column)
        place = f"line {self.lines[row]}, column {quoted(heading) if heading else column + 1}"
        return InputError(f"{self.name}, {place}: {problem}")


def fold(text: str) -> str:
    """Letters and digits alone, in lower case and without accents, for comparing words."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold().replace("ł", "l")))


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        name = cell.strip(" \t\r\n\xa0\u200b\ufeff")
        # ="005930" is how exports stop a spreadsheet from dropping the zeros.
        return unicodedata.normalize(
            "NFC", name[2:-1] if re.fullmatch('=".*"', name) else from_csv_cell(name)
        )
    return "" if cell != cell else f"{cell:.0f}" if cell % 1 == 0 else repr(float(cell))
