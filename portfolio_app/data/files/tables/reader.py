"""The chain of steps from a file to `Table`s. The kind of file is told from its bytes, not its name."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from portfolio_app.data.files.tables import archives, delimited, layout, opening
from portfolio_app.data.files.tables.decoding import decode
from portfolio_app.data.files.tables.filling import fill, filled_rows, has_number
from portfolio_app.data.files.tables.headings import AMOUNTS, is_among
from portfolio_app.data.files.tables.numbers import with_exponent
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.files.tables.parquet import parquet_table
from portfolio_app.data.files.tables.sections import ListSection, sections_of
from portfolio_app.data.files.tables.table import Hints, Row, Table, text_of
from portfolio_app.data.files.tables.workbooks import workbook_sheets
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import Note, collecting, pass_on, pass_on_about

# How files begin that are no table, and what to call them.
_FOREIGN = {
    b"%PDF": "a PDF",
    b"\x93NUMPY": f"a NumPy array, which only {option('returns')} takes, by a name ending in .npy",
    b"<!doctype": "a web page, perhaps from a failed download",
    b"<html": "a web page, perhaps from a failed download",
    b"<table": "a web page",
    b"<?xml": "XML",
}
# The bytes of byte order marks, of which an export may have several, and white space.
_MARKS_AND_SPACES = b"\xef\xbb\xbf\xff\xfe \t\r\n"
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_MOST_TITLE_ROWS = 50
_SAMPLE_COLUMNS = 50
_SAMPLE_ROWS = 100
# An asset's name is looked for in this many columns.
_NAME_COLUMNS = 20
_HEAD_BYTES = 100


class Sheet(NamedTuple):
    """Rows in which the tables are yet to be found."""

    name: str
    rows: list[Row]
    separator: str


def read_series(file: File, hints: Hints) -> Iterator[tuple[Table, tuple[Note, ...]]]:
    """The time series in the file, or in each file of a zip, with the notes on finding it.

    Those do not name the file, so that the caller can say once what holds for many files.
    """
    for sheet, on_opening in _sheets(file, hints, every_sheet=False):
        with collecting() as notes:
            pass_on(on_opening)
            table = _series_in(sheet, hints)
        yield table, tuple(notes)


def _series_in(sheet: Sheet | Table, hints: Hints) -> Table:
    if isinstance(sheet, Sheet):
        return layout.choose_series(sheet.rows, sheet.name, sheet.separator, hints)
    sample = list(zip(*(column[:_SAMPLE_ROWS] for column in sheet.columns[:_SAMPLE_COLUMNS]), strict=True))
    sheet.date_column = layout.find_date_column(sample, hints)
    return sheet


def read_square(file: File, hints: Hints) -> Table:
    """A table with names above it and beside it."""
    sheets = list(_sheets(file, hints, every_sheet=False))
    if len(sheets) > 1:
        raise InputError(f"{opening.name_of(file)} holds {len(sheets)} files. Unzip it, and name one.")
    sheet, on_opening = sheets[0]
    if isinstance(sheet, Table):
        return sheet
    with collecting() as notes:
        table = layout.find_square(sheet.rows, sheet.name, sheet.separator, hints)
    pass_on_about(f"{table.name}: ", [*on_opening, *notes])
    return table


def read_records(file: File, hints: Hints, is_known: Callable[[str], bool]) -> Table:
    """The first table with a header above names that are known. It need hold no number."""
    for sheet, on_opening in _sheets(file, hints, every_sheet=True):
        if isinstance(sheet, Table):
            return sheet
        rows = filled_rows(sheet.rows, sheet.name)
        top = _header_above_known_names(rows, sheet.name, is_known)
        if top is None:
            continue
        layout.refuse_uncomputed(rows[top:], sheet.name)
        table = Table(sheet.name, [], [], [], hints, sheet.separator)
        fill(table, [rows[top]], rows[top + 1 :])
        with collecting() as notes:
            layout.note_titles(rows[:top])
        pass_on_about(f"{table.name}: ", [*on_opening, *notes])
        return table
    raise InputError(
        f"No row of {opening.name_of(file)} has one of the assets with a value beside it. Give a column of their names."
    )


def _header_above_known_names(rows: list[Row], name: str, is_known: Callable[[str], bool]) -> int | None:
    """The place of the header. None if no row has a known name with something beside it."""
    widths = [sum(bool(text_of(cell)) for cell in row.cells) for row in rows]
    named = [
        place
        for place, row in enumerate(rows)
        if widths[place] > 1 and any(is_known(text_of(cell)) for cell in row.cells[:_NAME_COLUMNS])
    ]
    if not named:
        return None
    usual_width = sorted(widths[place] for place in named)[len(named) // 2]
    for place, row in enumerate(rows[: named[-1]]):
        width = widths[place]
        if not text_of(row.cells[0]):  # a header may lack the heading of the names
            width += 1
        if width < usual_width:  # a title
            continue
        is_record = place in named and has_number(row)
        if is_record:
            break
        return place
    raise InputError(f"{name} has no header. Add a first row that names the columns.")


def read_sections(file: File, hints: Hints) -> list[ListSection]:
    """Every list of named things in the file, numbered from 1. There is at least one."""
    found: list[ListSection] = []
    for page, (sheet, on_opening) in enumerate(_sheets(file, hints, every_sheet=True)):
        if isinstance(sheet, Table):
            found.append(ListSection(sheet, page))
        else:
            found += sections_of(_with_caps_in_full(sheet.rows), sheet.name, sheet.separator, hints, page)
            pass_on_about(f"{sheet.name}: ", on_opening)
    if not found:
        raise InputError(f"{opening.name_of(file)} is empty.")
    with_records = [section for section in found if section.table.lines]
    if not with_records:
        raise InputError(
            f"{opening.name_of(file)} has no rows of numbers. Give assets, each with its amount."
        )
    for number, section in enumerate(with_records, 1):
        section.number = number
    return found


def read_rows(content: bytes, name: str, hints: Hints) -> Iterator[Sheet]:
    """The rows of each sheet or file in it, for a reader that finds its own tables."""
    for sheet, on_opening in _sheets_in(content, name, hints, every_sheet=True):
        pass_on_about(f"{sheet.name}: ", on_opening)
        if isinstance(sheet, Sheet):
            yield sheet
            continue
        header = Row(0, [sheet.heading(place) for place in range(len(sheet.columns))])
        records = map(Row, sheet.lines, zip(*sheet.columns, strict=True))
        yield Sheet(sheet.name, [header, *records], "")


def _with_caps_in_full(rows: list[Row]) -> list[Row]:
    """Below a heading of market capitalisations, 2.5T is a number. Elsewhere such text may be a name, as 3M is."""
    for start, row in enumerate(rows[:_MOST_TITLE_ROWS], 1):
        for place, cell in enumerate(row.cells[:_SAMPLE_COLUMNS]):
            if isinstance(cell, str) and is_among(cell, AMOUNTS["market_cap"]):
                return rows[:start] + [_with_exponent_at(below, place) for below in rows[start:]]
    return rows


def _with_exponent_at(row: Row, place: int) -> Row:
    cells = list(row.cells)
    if place < len(cells):
        cells[place] = with_exponent(cells[place])
    return Row(row.line, cells)


def _sheets(file: File, hints: Hints, every_sheet: bool) -> Iterator[tuple[Sheet | Table, tuple[Note, ...]]]:
    """Each sheet, text or Parquet table in the file, with the notes on opening it, to pass on if it is used."""
    return _sheets_in(opening.read_bytes(file), opening.name_of(file), hints, every_sheet)


def _sheets_in(
    whole: bytes, file_name: str, hints: Hints, every_sheet: bool
) -> Iterator[tuple[Sheet | Table, tuple[Note, ...]]]:
    with collecting() as on_unpacking:
        members = archives.unpacked(whole, file_name)
    several = len(members) > 1
    if several and sum(delimited.rough_cells(content) for _, content in members) > delimited.MOST_CELLS:
        raise delimited.too_many_cells(file_name)
    cells = 0
    for number, (name, content) in enumerate(members):
        _refuse_foreign(content, name)
        if content.startswith(b"PAR1"):
            table = parquet_table(content, name, hints)
            if several:  # alone, a Parquet file has a higher limit of its own
                cells += len(table.lines) * len(table.columns)
            yield table, ()
        else:
            with collecting() as notes:
                if number == 0:
                    pass_on(on_unpacking)
                sheets = _sheets_of_member(content, name, hints, every_sheet)
            for sheet in sheets:
                if content.startswith(_WORKBOOKS):  # the cells of text were counted above
                    cells += sum(len(row.cells) for row in sheet.rows)
                yield sheet, tuple(notes)
        if cells > delimited.MOST_CELLS:
            raise delimited.too_many_cells(file_name)


def _sheets_of_member(content: bytes, name: str, hints: Hints, every_sheet: bool) -> list[Sheet]:
    if content.startswith(_WORKBOOKS):
        sheets = workbook_sheets(content, name, hints.sheet, every_sheet)
        return [Sheet(title, rows, separator="") for title, rows in sheets]
    rows, separator = delimited.split(decode(content, name, hints.encoding), name)
    return [Sheet(name, rows, separator)]


def _refuse_foreign(content: bytes, name: str) -> None:
    # Without its zero bytes, the start of UTF-16 text reads as that of UTF-8 does.
    head = content[:_HEAD_BYTES].replace(b"\0", b"").lstrip(_MARKS_AND_SPACES).lower()
    for start, kind in _FOREIGN.items():
        if head.startswith(start.lower()):
            raise InputError(f"{name} is {kind}. Save the table as CSV, xlsx or Parquet.")
