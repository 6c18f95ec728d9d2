"""From an Excel workbook, xlsx or xls, to rows of cells."""

import bisect
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

from portfolio_app.data.files.tables.delimited import MOST_CELLS, too_many_cells
from portfolio_app.data.files.tables.filling import padded
from portfolio_app.data.files.tables.headings import DATE, fold
from portfolio_app.data.files.tables.numbers import looks_like_number
from portfolio_app.data.files.tables.opening import damage_reported
from portfolio_app.data.files.tables.table import UNCOMPUTED, Cell, Percentage, Row, to_cell
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.text import listed, quoted, suggestion

# A row's line, and its values by their place, counted from 0. Empty cells may be left out.
_StoredRow: TypeAlias = tuple[int, dict[int, object]]

# The parts of a number format in which a % is only shown, and multiplies nothing.
_LITERAL_TEXT = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


class _Merge(NamedTuple):
    """The first column of a range of merged cells."""

    place: int
    first_line: int
    last_line: int


class _Worksheet(NamedTuple):
    """`read` gives the rows. It adds the merges to the list that it is passed, since a file has them after its rows."""

    title: str
    visible: bool
    read: Callable[[list[_Merge]], Iterable[_StoredRow]]


def workbook_sheets(
    content: bytes, name: str, sheet: str | None, every_sheet: bool
) -> list[tuple[str, list[Row]]]:
    """The name and rows of the named sheet; or else of every visible one, or of the first that holds a table."""
    is_xlsx = content.startswith(b"PK")
    with damage_reported(name, "xlsx workbook" if is_xlsx else "xls workbook, or has a password"):
        sheets = _xlsx_sheets(content) if is_xlsx else _xls_sheets(content)
        if not sheets:
            raise InputError(f"{name} has no sheet of cells. Save the table as CSV, xlsx or Parquet.")
        if every_sheet and len(sheets) == 1:
            sheet = None  # it is meant for another workbook
        candidates = _candidates(sheets, sheet, name)
        found = []
        room = MOST_CELLS
        for chosen in candidates:
            rows = _sheet_rows(chosen, name, room)
            room -= sum(len(row.cells) + 1 for row in rows)
            title = f"{name}, sheet {quoted(chosen.title)}" if len(candidates) > 1 else name
            found.append((title, rows))
            if not every_sheet and _holds_a_table(rows):
                break
        if every_sheet:
            return found
        if sheet is None and len(sheets) > 1:
            titles = listed(quoted(each.title) for each in sheets)
            note(
                "sheet-chosen",
                f"read the sheet {quoted(chosen.title)}; {option('sheet')} chooses among {titles}.",
            )
        return [(name, rows)]


def _candidates(sheets: list[_Worksheet], wanted: str | None, name: str) -> list[_Worksheet]:
    """The sheet with that title or number. If none is asked for, the visible ones."""
    if wanted is None:
        return [each for each in sheets if each.visible] or sheets
    titled = [each for each in sheets if each.title.casefold() == wanted.casefold()]
    if titled:
        return titled
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return [sheets[int(wanted) - 1]]
    titles = [each.title for each in sheets]
    raise InputError(f"{name} has no sheet {quoted(wanted)}. {suggestion(wanted, titles)}", setting="sheet")


def _holds_a_table(rows: list[Row]) -> bool:
    """Whether at least two rows have a digit. A cover sheet may have one, for its date."""
    with_digits = (row for row in rows if any(map(_may_have_digit, row.cells)))
    return len(list(itertools.islice(with_digits, 2))) == 2


def _may_have_digit(cell: Cell) -> bool:
    return cell == UNCOMPUTED or any(char.isdigit() for char in str(cell))


def _xlsx_sheets(content: bytes) -> list[_Worksheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [
        _Worksheet(each.title, each.sheet_state == "visible", partial(_xlsx_rows, each))
        for each in book.worksheets
    ]


def _xlsx_rows(sheet: Any, merges: list[_Merge]) -> Iterator[_StoredRow]:
    """Through openpyxl's own parser, since its public readers need three passes for values, formulas and merges."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

    @cache
    def is_percent_style(style: int) -> bool:
        try:
            return _shows_percent(ReadOnlyCell(sheet, 1, 1, None, style_id=style or 0).number_format)
        except IndexError:  # some programs name a style that they do not write
            return False

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> tuple[int, object]:
            cell = super().parse_cell(element)
            value = cell["value"]
            if value is None and element.find(FORMULA_TAG) is not None:
                gave_empty_text = element.get("t") == "str" and element.find(VALUE_TAG) is not None
                if not gave_empty_text:
                    value = UNCOMPUTED
            elif value is not None and cell["data_type"] == "n" and is_percent_style(cell["style_id"]):
                value = Percentage(value)
            return cell["column"] - 1, value

    book = sheet.parent
    with sheet._get_source() as source:
        parser = Parser(
            source, sheet._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats
        )
        for line, cells in parser.parse():
            yield line, dict(cells)
    if parser.merged_cells is not None:
        merges += [
            _Merge(each.min_col - 1, each.min_row, each.max_row) for each in parser.merged_cells.mergeCell
        ]


def _xls_sheets(content: bytes) -> list[_Worksheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    percent_formats = {key for key, each in book.format_map.items() if _shows_percent(each.format_str or "")}
    percent_styles = {style.xf_index for style in book.xf_list if style.format_key in percent_formats}

    def value(kind: int, stored: Any) -> object:
        if kind in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_TEXT):
            return stored
        if kind == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(stored, book.datemode)
            if stored < 1:
                return moment.time()
            return moment
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(stored, "#N/A")
        return None

    def rows(sheet: Any, merges: list[_Merge]) -> Iterator[_StoredRow]:
        merges += [_Merge(left, top + 1, bottom) for top, bottom, left, _ in sheet.merged_cells]
        for row in range(sheet.nrows):
            values = dict(enumerate(map(value, sheet.row_types(row), sheet.row_values(row))))
            for place, number in values.items():
                if isinstance(number, float) and sheet.cell_xf_index(row, place) in percent_styles:
                    values[place] = Percentage(number)
            yield row + 1, values

    return [_Worksheet(each.name, not each.visibility, partial(rows, each)) for each in book.sheets()]


def _shows_percent(number_format: str) -> bool:
    return "%" in _LITERAL_TEXT.sub("", number_format)


def _sheet_rows(sheet: _Worksheet, name: str, room: int) -> list[Row]:
    """`room` is how many more cells may be read."""
    merges: list[_Merge] = []
    cells_by_line = {}
    for line, values in sheet.read(merges):
        cells = _trimmed_cells(values)
        room -= len(cells) + 1
        if room < 0:
            raise too_many_cells(name)
        if cells:
            cells_by_line[line] = cells
    # Rows of one length, as a CSV file of the sheet would have, so that empty cells are seen as gaps.
    width = max(map(len, cells_by_line.values()), default=0)
    if width * len(cells_by_line) > 2 * MOST_CELLS:
        raise too_many_cells(name)
    for line, cells in cells_by_line.items():
        cells_by_line[line] = padded(cells, width)
    _repeat_merged_texts(cells_by_line, [merge for merge in merges if merge.place < width])
    return [Row(line, cells) for line, cells in cells_by_line.items()]


def _trimmed_cells(values: dict[int, object]) -> list[Cell]:
    """Without the empty cells that end the row. A format on the sheet's last column makes thousands of them."""
    filled = [place for place, value in values.items() if value is not None and value != ""]
    cells: list[Cell] = [""] * (max(filled, default=-1) + 1)
    for place in filled:
        cells[place] = to_cell(values[place])
    return cells


def _repeat_merged_texts(cells_by_line: dict[int, list[Cell]], merges: list[_Merge]) -> None:
    """Gives a text that is merged over several rows to each of them. A blank row stays blank."""
    lines = sorted(cells_by_line)
    for place, first_line, last_line in merges:
        if first_line not in cells_by_line:
            continue
        cell = cells_by_line[first_line][place]
        if not _holds_for_each_row(cell):
            continue
        for below in range(bisect.bisect(lines, first_line), bisect.bisect(lines, last_line)):
            cells = cells_by_line[lines[below]]
            if cells[place] != "":
                break
            cells[place] = cell


def _holds_for_each_row(cell: Cell) -> bool:
    """An amount does not, even as text, since it would be counted twice. A code such as 005930 is no amount."""
    if not isinstance(cell, str) or not cell:
        return False
    if looks_like_number(cell):
        return cell.isdecimal() and cell.startswith("0")
    # It is by an empty cell under the heading of the dates that a header of two rows is known.
    return fold(cell) not in DATE
