"""From cells to numbers, whatever their decimal mark, grouping, currency sign or percent sign."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from portfolio_app.data.files.tables.headings import CURRENCY_CODES
from portfolio_app.data.files.tables.table import Cell, Percentage, Table, text_of
from portfolio_app.messages import option
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import quoted

_MISSING = frozenset(
    {"", "-", "--", "---", ".", "..", "?", "\u2013", "\u2014", "\u2212", "\\n", "missing", "nil", "none"}
    | {"null", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "nd", "n/d", "n.d.", "k.a.", "n/v"}
    | {"(null)", "#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#value!", "#div/0!", "#ref!", "#num!", "#null!"}
    | {"#name?"}
)
_UNIT = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪円]|(?i:{CURRENCY_CODES}|kr\.?|zł|Kč|Fr\.))"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?) ?(?P<before>{_UNIT})? ?(?P<inner>[-+(]?)"
    r"(?P<digits>[.,]?[0-9][0-9.,' ]{0,60}?)(?P<power>[eE][-+]?[0-9]{1,3})?"
    rf" ?(?:(?P<after>%|{_UNIT})|[口株股])? ?(?P<close>\)|-)?(?P<late>%)?"
)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_DOLLAR_SUM = re.compile(r"-?\$(?:[0-9]{1,15}|[1-9][0-9]{0,2}(?:,[0-9]{3}){1,4})(?:\.[0-9]{1,15})?")
_PLAIN_SPELLING = str.maketrans("\u2212\u2013\u2019", "--'")
# Digits with `mark` as the decimal mark. Groups are of three, or of two in Indian style.
_WITH_MARK = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in ((".", ","), (",", "."))
}
_ABBREVIATED = re.compile(r"(.{0,40}\d) ?([kmbt])n?", re.IGNORECASE)
_POWERS_OF_TEN = {"k": 3, "m": 6, "b": 9, "t": 12}
_LARGEST_EXACT = 1e20
_MARKS = {"point": ".", "comma": ","}
# The cells, spread over a column, that show whether it holds numbers.
_SAMPLE_CELLS = 40
# The corner of a table in which its decimal mark is looked for.
_SAMPLE_COLUMNS = 50
_SAMPLE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Numbers:
    """`values` has NaN for gaps, and percentages as fractions. `units` holds "%" and any currency signs."""

    values: Vector
    units: frozenset[str] = field(default_factory=frozenset)
    # The first row with a number other than 0 that has no percent sign.
    bare_row: int | None = None


def is_missing(cell: Cell) -> bool:
    if isinstance(cell, str):
        return cell.strip().casefold() in _MISSING
    return math.isnan(cell)


def looks_like_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return not math.isnan(cell)
    if not cell or cell.isalpha():
        return False
    if _PLAIN_NUMBER.fullmatch(cell):
        return True
    match = _match(cell)
    return match is not None and bool(_possible_marks(match["digits"]))


def is_damaged(cell: Cell) -> bool:
    """Whether it was meant for a number: a spreadsheet's error, or mostly digits, as 5O,000 is."""
    if not isinstance(cell, str) or looks_like_number(cell):
        return False
    text = cell.strip()
    if re.fullmatch(r"#[A-Z/0]+[!?]?|#{3,}", text):
        return True
    is_date_or_time = re.search(r"\d[-/:]\w+[-/:]?\d|\d\.\d\d?\.\d", text)
    return not is_date_or_time and sum(map(str.isdigit, text)) >= max(sum(map(str.isalpha, text)), 1)


def words_of(cell: Cell) -> str:
    """Its text, or "" for a number or a gap."""
    return "" if looks_like_number(cell) or is_missing(cell) else text_of(cell)


def to_numbers(table: Table, column: int) -> Numbers:
    """A cell that a workbook shows as a percentage counts as having the sign."""
    numbers = numbers_as_written(table, column)
    if Percentage in map(type, table.columns[column]):
        return replace(numbers, units=numbers.units | {"%"})
    return numbers


def numbers_as_written(table: Table, column: int) -> Numbers:
    """As `to_numbers`, with only the units that the cells' text has."""
    cells = table.columns[column]
    numbers = _plain(cells)
    if numbers is None:
        numbers = _spelled(table, column)
    if np.isinf(numbers.values).any():
        row = int(np.argmax(np.isinf(numbers.values)))
        raise table.fault(
            row, column, f"{quoted(cells[row])} is not finite. Correct it, or leave the cell empty."
        )
    return numbers


def numbers_among(table: Table, column: int) -> Numbers:
    """As `to_numbers`, with NaN for any cell that is no number."""
    return to_numbers(with_cells(table, column, lambda cell: cell if looks_like_number(cell) else ""), column)


def exact_number(cell: Cell, mark: str) -> Decimal | None:
    """None if it is no number. `mark` is the decimal mark for a cell that does not show its own."""
    if not isinstance(cell, str):
        # A workbook's 0.1 + 0.2 is meant as 0.3.
        return Decimal(f"{cell:.15g}") if abs(cell) < _LARGEST_EXACT else None
    # The commonest spellings are read several times faster this way.
    if mark == "." and (_PLAIN_NUMBER.fullmatch(cell) or _DOLLAR_SUM.fullmatch(cell)):
        return Decimal(cell.replace("$", "").replace(",", ""))
    match = _match(cell)
    marks = _possible_marks(match["digits"]) if match else ""
    if match is None or not marks or "%" in (match["after"], match["late"]):
        return None
    own_mark = mark if mark in marks else marks
    digits = re.sub(rf"[^0-9{own_mark}]", "", match["digits"]).replace(",", ".")
    number = Decimal(digits + (match["power"] or ""))
    if number >= _LARGEST_EXACT or (number and number < 1 / _LARGEST_EXACT):
        return None
    return -number if "-" in (match["sign"], match["inner"]) or match["close"] else number


def shows_decimal_mark(table: Table) -> bool:
    return any(len(_possible_marks(digits)) == 1 for digits in _other_digits(table))


def decimal_mark(table: Table) -> str:
    """That of most of the table's numbers that show theirs, or else the user's, or else as its separator suggests."""
    shown = Counter(marks for marks in map(_possible_marks, _other_digits(table)) if len(marks) == 1)
    if shown:
        return shown.most_common(1)[0][0]
    if table.hints.decimal:
        return _MARKS[table.hints.decimal]
    return "," if table.separator == ";" else "."


def with_cells(table: Table, column: int, change: Callable[[Cell], Cell]) -> Table:
    columns = list(table.columns)
    if not isinstance(columns[column], np.ndarray):
        columns[column] = list(map(change, columns[column]))
    return replace(table, columns=columns)


def with_exponent(cell: Cell) -> Cell:
    """A size such as 2.5T or $310 bn, with its letters as a power of ten."""
    match = _ABBREVIATED.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return f"{match[1]}e{_POWERS_OF_TEN[match[2].lower()]}" if match else cell


def is_numeric(table: Table, column: int) -> bool:
    """Whether a sample of the column has any number. An empty column counts as numeric."""
    step = len(table.lines) // _SAMPLE_CELLS + 1
    cells = [cell for cell in table.columns[column][::step] if not is_missing(cell)]
    return not cells or any(map(looks_like_number, cells))


def _plain(cells: Sequence[Cell]) -> Numbers | None:
    """The fast way, for a column that Python can read as it is."""
    if isinstance(cells, np.ndarray):
        return Numbers(cells)
    try:
        values = np.array(["nan" if cell == "" else cell for cell in cells], dtype=np.float64)
    except ValueError:
        return None
    return None if _points_may_group(cells) else Numbers(values)


def _points_may_group(cells: Sequence[Cell]) -> bool:
    """Whether there are points, and every one could group thousands, as in 1.250 for 1250."""
    has_point = False
    for cell in cells:
        if isinstance(cell, str) and "." in cell:
            if _possible_marks(cell.strip(" +-")) != ".,":
                return False
            has_point = True
    return has_point


def _spelled(table: Table, column: int) -> Numbers:
    """The slow way, for numbers with groups, units or a decimal comma."""
    cells = table.columns[column]
    values = np.full(len(cells), np.nan)
    matches: dict[int, re.Match[str]] = {}
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[row] = cell
        elif match := _match(cell):
            matches[row] = match
        elif not is_missing(cell):
            raise table.fault(
                row, column, f"{quoted(cell)} is not a number. Correct it, or leave the cell empty."
            )
    mark = _decimal_mark(table, column, matches)
    units = set()
    bare_row = None
    for row, match in matches.items():
        if not _WITH_MARK[mark].fullmatch(match["digits"]):
            name = "point" if mark == "." else "comma"
            problem = (
                f"{quoted(cells[row])} is not a number with a decimal {name}, as the others are. Correct it."
            )
            raise table.fault(row, column, problem, setting="decimal")
        unit = match["before"] or match["after"] or match["late"]
        digits = re.sub(rf"[^0-9{mark}]", "", match["digits"]).replace(",", ".")
        power = int(match["power"][1:]) if match["power"] else 0
        if unit == "%":
            power -= 2  # unlike dividing by 100, this keeps 7% equal to 0.07 to the last digit
        # Accounts write a negative number in brackets, or with its minus last.
        negative = "-" in (match["sign"], match["inner"]) or match["close"]
        values[row] = float(f"{'-' if negative else ''}{digits}e{power}")
        if unit:
            units.add(unit.upper())
        if unit != "%" and values[row] != 0 and bare_row is None:
            bare_row = row
    return Numbers(values, frozenset(units), bare_row)


def _match(cell: str) -> re.Match[str] | None:
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_PLAIN_SPELLING)
    match = _NUMBER.fullmatch(plain.strip().removeprefix("'"))
    if match is None:
        return None
    opens_bracket = bool(match["open"]) or match["inner"] == "("
    closes_bracket = match["close"] == ")"
    return match if opens_bracket == closes_bracket else None


def _possible_marks(digits: str) -> str:
    return "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(digits))


def _decimal_mark(table: Table, column: int, matches: dict[int, re.Match[str]]) -> str:
    """As this column shows, or else the others, or else the user.

    The user's word comes last, so that one command can read files of both kinds.
    """
    digits = {row: match["digits"] for row, match in matches.items()}
    marked_rows = [row for row, text in digits.items() if "." in text or "," in text]
    if not marked_rows:
        return "."
    for evidence in (digits.values(), _other_digits(table)):
        for text in evidence:
            marks = _possible_marks(text)
            if len(marks) == 1:
                return marks
    if table.hints.decimal:
        return _MARKS[table.hints.decimal]
    row = marked_rows[0]
    # Semicolons suggest decimal commas, where a point that only some numbers have would group thousands.
    point_may_group = table.separator == ";" and len(marked_rows) < len(digits)
    if "," not in digits[row] and not point_may_group:
        return "."
    raise table.fault(
        row,
        column,
        f"the mark in {quoted(table.columns[column][row])} may be decimal, or may group thousands. "
        f"Say which mark is decimal with {option('decimal', 'point')} or {option('decimal', 'comma')}.",
    )


def _other_digits(table: Table) -> Iterator[str]:
    for column, cells in enumerate(table.columns[:_SAMPLE_COLUMNS]):
        if column == table.date_column:
            continue
        for cell in cells[:_SAMPLE_ROWS]:
            if isinstance(cell, str) and (match := _match(cell)):
                yield match["digits"]
