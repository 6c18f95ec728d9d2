"""Finds a time series among the rows: its header and its records, apart from titles, footers and other tables."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.filling import fill, filled_rows, has_number, is_filled, shown
from portfolio_app.data.files.tables.headings import ASSET, ASSETS, DATE, TOTALS, fold
from portfolio_app.data.files.tables.numbers import is_missing, looks_like_number
from portfolio_app.data.files.tables.table import UNCOMPUTED, Cell, Hints, Row, Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import Note, collecting, note, pass_on
from portfolio_app.support.text import counted

ONE_TABLE = f"it has one table, so {option('table')} does not apply to it."
_MOST_TABLES = 20
# A header stands at most this many rows below a title that passes for a record.
_MOST_ROWS_TO_HEADER = 5
_SAMPLE_ROWS = 120
_SAMPLE_COLUMNS = 8
# A table this short above a longer one is a summary.
_SUMMARY_ROWS = 2
_SUMMARIES = (*TOTALS, "mean", "average", "avg", "median", "std", "stdev", "min", "max", "count")


class _FoundTable(NamedTuple):
    """A table that is not filled yet, since another may be chosen. Its `notes` are passed on only if it is read."""

    table: Table
    header: list[Row]
    records: list[Row]
    is_last: bool
    notes: tuple[Note, ...]

    @property
    def is_summary(self) -> bool:
        return len(self.records) <= _SUMMARY_ROWS

    @property
    def is_dated(self) -> bool:
        return self.table.date_column is not None

    def read(self) -> Table:
        pass_on(self.notes)
        fill(self.table, self.header, self.records)
        return self.table


def choose_series(rows: list[Row], name: str, separator: str, hints: Hints) -> Table:
    """The table that the user asks for, or else the first that is no summary."""
    found: list[_FoundTable] = []
    for each in islice(_tables(rows, name, separator, hints, named=False), hints.table or _MOST_TABLES):
        found.append(each)
        if hints.table is None and not each.is_summary and (each.is_dated or each.is_last):
            break
    number = hints.table or _likeliest_number(found)
    if len(found) > 1 and number > len(found):
        raise InputError(
            f"{name} has {counted(len(found), 'table')}. Give a {option('table')} from 1 to {len(found)}."
        )
    chosen = found[min(number, len(found)) - 1]
    table = chosen.read()
    if len(found) > 1 or not chosen.is_last:
        line = chosen.records[0].line
        note("table-chosen", f"read table {number}, from line {line}; {option('table')} chooses another.")
    elif number > 1:
        note("setting-unused", ONE_TABLE)
    return table


def _likeliest_number(found: list[_FoundTable]) -> int:
    """Counted from 1: a dated table that is no summary, or else the first if it is no summary, or else the longest."""

    def merit(place: int) -> tuple[bool, bool, int]:
        each = found[place]
        is_long = not each.is_summary
        return is_long and each.is_dated, is_long and place == 0, len(each.records)

    return max(range(len(found)), key=merit) + 1


def find_square(rows: list[Row], name: str, separator: str, hints: Hints) -> Table:
    """The first table, whose rows have names and not dates."""
    return next(_tables(rows, name, separator, hints, named=True)).read()


def note_titles(titles: list[Row]) -> None:
    if titles:
        note(
            "skipped-lines",
            f"skipped {counted(len(titles), 'line')} above the table, from {shown(titles[0])}.",
        )


def refuse_uncomputed(rows: list[Row], name: str) -> None:
    """Such a formula may stand for a date, a name or a number. Only in a row of totals is it not needed."""
    for row in rows:
        if UNCOMPUTED in row.cells and not _is_summary_row(row):
            raise InputError(
                f"{name}, line {row.line}, column {row.cells.index(UNCOMPUTED) + 1}: this formula has no stored "
                "value. Open the workbook in a spreadsheet program, and save it."
            )


def _tables(rows: list[Row], name: str, separator: str, hints: Hints, named: bool) -> Iterator[_FoundTable]:
    """Each table in turn. `named` tells that rows begin with an asset's name, and not with a date."""
    rows = filled_rows(rows, name)
    if not rows:
        raise InputError(f"{name} is empty.")
    refuse_uncomputed(rows, name)
    is_first = True
    file_title = ""
    while rows:
        table = Table(name, [], [], [], hints, separator)
        if not named:
            table.date_column = find_date_column([row.cells for row in rows[:_SAMPLE_ROWS]], hints)
        is_record = _record_test(rows, table.date_column, hints, named)
        start = _start(rows, is_record, table.date_column is not None, named)
        if start == len(rows):
            if is_first:
                raise InputError(f"{name} has no rows of numbers. It begins {shown(rows[0])}.")
            return
        header = _header(rows[:start], rows[start])
        titles = [row for row in rows[:start] if row not in header]
        # What the file says at its top holds for its later tables too.
        table.title = " ".join([file_title, *(text_of(cell) for row in titles for cell in row.cells)])
        file_title = file_title or table.title
        with collecting() as notes:
            note_titles(titles)
            records, rows = _records(table, rows[start:], header, is_record)
        yield _FoundTable(table, header, records, is_last=not rows, notes=tuple(notes))
        is_first = False


def find_date_column(rows: Sequence[Sequence[Cell]], hints: Hints) -> int | None:
    """The first column in which most of the rows that hold numbers have a date."""
    rows = [cells for cells in rows if any(map(looks_like_number, cells)) and _filled(cells) > 1]
    for column in range(_SAMPLE_COLUMNS):
        dates = sum(_is_date_at(row, column, hints.date_format) for row in rows if column < len(row))
        if dates and 2 * dates >= len(rows):
            return column
    return None


def _is_date_at(cells: Sequence[Cell], column: int, date_format: str | None) -> bool:
    cell = cells[column]
    if column > 0 and looks_like_number(cell):
        # Here a number such as 200112 is likelier a price or a volume, unless it is a whole date after a name.
        is_whole_date = len(text_of(cell)) == len("20011231")
        if not is_whole_date or any(map(looks_like_number, cells[:column])):
            return False
    return looks_like_date(cell, date_format)


def _record_test(
    rows: list[Row], date_column: int | None, hints: Hints, named: bool
) -> Callable[[Row], bool]:
    """The function that tells this table's records from its other rows."""
    if date_column is not None:
        return lambda row: _is_dated_record(row, date_column, hints.date_format)
    sample = rows[:_SAMPLE_ROWS]
    mostly_wide = 2 * sum(_filled(row.cells) > 1 for row in sample) >= len(sample)
    fewest_cells = 2 if named or mostly_wide else 1

    def is_record(row: Row) -> bool:
        if not named and _is_summary_row(row):
            return False
        if len(row.cells) >= fewest_cells and has_number(row):
            return True
        return not named and all(map(is_missing, row.cells))

    return is_record


def _is_dated_record(row: Row, date_column: int, date_format: str | None) -> bool:
    cells = row.cells
    if date_column < len(cells) and looks_like_date(cells[date_column], date_format):
        return True
    # Where each asset has its own dates, the first one's may end before the others'.
    first_asset_ended = date_column == 0 and len(cells) > 3 and is_missing(cells[0]) and is_missing(cells[1])
    if not first_asset_ended:
        return False
    first_filled = next((cell for cell in cells if not is_missing(cell)), "")
    return looks_like_date(first_filled) and not looks_like_number(first_filled)


def _is_summary_row(row: Row) -> bool:
    return fold(text_of(row.cells[0])) in _SUMMARIES


def _start(rows: list[Row], is_record: Callable[[Row], bool], dated: bool, named: bool) -> int:
    """The place of the first record."""
    if named:
        for place, row in enumerate(rows[:_SAMPLE_ROWS]):
            words = {fold(text_of(cell)) for cell in row.cells}
            if _filled(row.cells) > 1 and not words.isdisjoint(ASSET) and not has_number(row):
                return place + 1
    start = next((place for place, row in enumerate(rows) if is_record(row)), len(rows))
    # A title can pass for a record, as "Account, 12345" does. Then the true header follows it closely.
    for place in range(start + 1, min(start + 1 + _MOST_ROWS_TO_HEADER, len(rows) - 1)):
        is_wider = _filled(rows[place].cells) > max(_filled(row.cells) for row in rows[start:place])
        heads_records = _is_heading(rows[place]) and not is_record(rows[place]) and is_record(rows[place + 1])
        if heads_records and (place == 1 or is_wider):
            return place + 1
    may_be_header = not dated and start + 1 < len(rows) and not _header(rows[:start], rows[start])
    if may_be_header and _is_header_of_numbers(rows[start].cells, rows[start + 1].cells):
        return start + 1
    return start


def _is_header_of_numbers(first: Sequence[Cell], second: Sequence[Cell]) -> bool:
    """Whether a first row that has numbers in it is a header all the same, as 0700 or 0, 1, 2 are."""
    for above, below in zip(first, second, strict=False):
        is_word = not looks_like_number(above) and not is_missing(above)
        if is_word and looks_like_number(below):
            return True
    texts = [text_of(cell) for cell in first]
    codes = [text for text in texts if text]
    if not all(code.isdecimal() for code in codes) or len(set(codes)) < len(codes):
        return False
    counts_columns = len(codes) > 1 and codes == [str(number) for number in range(len(codes))]
    has_leading_zero = any(len(code) > 1 and code[0] == "0" for code in codes)
    return counts_columns or has_leading_zero or not texts[0]


def _header(above: list[Row], first_record: Row) -> list[Row]:
    """The rows that name the columns: the last above the records, or up to three as yfinance writes them."""
    if _ends_with_currencies(above, first_record):
        above = above[:-1]
    width = _filled(first_record.cells)
    could_name = [_could_name_columns(row, width) for row in above[-3:]]
    # yfinance puts the heading of the dates on a row of its own, under the others.
    if (
        len(above) >= 2
        and could_name[-2]
        and _filled(above[-1].cells) == 1
        and _starts_with_date_heading(above[-1])
    ):
        return above[-3:] if len(above) >= 3 and could_name[-3] else above[-2:]
    if not above or not could_name[-1]:
        return _header_over_group_titles(above, width)
    # A market-data terminal writes the assets, and under them one field's name and its code for each.
    if len(above) >= 3 and all(could_name) and all(map(_repeats_one_field, above[-2:])):
        return above[-3:]
    if len(above) >= 2 and _are_one_header(above[-2], above[-1]):
        return above[-2:]
    return above[-1:]


def _ends_with_currencies(above: list[Row], first_record: Row) -> bool:
    """Whether the last row gives the currency of each series that the row above it names."""
    if len(above) < 2 or _filled(above[-2].cells) != _filled(above[-1].cells):
        return False
    label = fold(text_of(above[-1].cells[0]))
    return label in ASSETS["currency"] and looks_like_date(first_record.cells[0])


def _header_over_group_titles(above: list[Row], record_width: int) -> list[Row]:
    """The title of the first group of records, such as a fund's house, may stand between them and the header."""
    wide = [row for row in above if _filled(row.cells) > 1]
    if not wide or _filled(wide[-1].cells) < record_width or not _is_heading(wide[-1]):
        return []
    texts = _texts(wide[-1])
    if any(fold(text) in DATE for text in texts) and not any(map(looks_like_date, texts)):
        return wide[-1:]
    return []


def _could_name_columns(row: Row, record_width: int) -> bool:
    """A row with one filled cell is a title, unless the table itself is that narrow."""
    if _filled(row.cells) > 1 or record_width == 1:
        return True
    return record_width <= 2 and len(row.cells) == 2


def _are_one_header(upper: Row, lower: Row) -> bool:
    lined_up = _filled(upper.cells[1:]) > 1 and len(upper.cells) == len(lower.cells)
    date_columns = _date_headings(lower)
    if date_columns > 1:  # a terminal writes each asset's name above its own column of dates
        return lined_up or _filled(upper.cells) == date_columns
    if not lined_up:
        return False
    one_groups_columns = _repeats_a_name(upper) or _repeats_a_name(lower)
    upper_names_dates = _starts_with_date_heading(upper) and not _starts_with_date_heading(lower)
    return one_groups_columns or upper_names_dates


def _starts_with_date_heading(row: Row) -> bool:
    return fold(text_of(row.cells[0])) in DATE


def _records(
    table: Table, rows: list[Row], header: list[Row], is_record: Callable[[Row], bool]
) -> tuple[list[Row], list[Row]]:
    """The records of this table, and the rows from which the next one is to be found."""
    are_records = list(map(is_record, rows))
    last_record = max((place for place, found in enumerate(are_records) if found), default=-1)
    records: list[Row] = []
    skipped: list[Row] = []
    rest: list[Row] = []
    for place, row in enumerate(rows):
        if are_records[place]:
            records.append(row)
            continue
        inside = place < last_record
        repeats_header = bool(header) and _texts(row) == _texts(header[-1])
        if not repeats_header and _is_incomplete_record(table, row, header, inside):
            records.append(row)
            continue
        if not inside or not records:
            starts_table = False
        elif repeats_header:
            after_title = not are_records[place - 1]
            following = rows[are_records.index(True, place)]
            starts_table = after_title and _starts_afresh(records, following, table.date_column or 0)
        else:
            starts_table = _is_heading(row)
        if starts_table:
            rest = [later for later in rows if later.line > records[-1].line]
            skipped = [earlier for earlier in skipped if earlier.line < records[-1].line]
            break
        skipped.append(row)
    if skipped:
        lines = counted(len(skipped), "line")
        note(
            "skipped-lines",
            f"skipped {lines} without data, from line {skipped[0].line}: {shown(skipped[0])}.",
        )
    if not records:
        raise InputError(f"{table.name} has a header but no rows of numbers.")
    # The rows under the last record may be a table of another form, as yearly rows under monthly ones are.
    below = [row for row in skipped if row.line > records[-1].line]
    if not rest and sum(map(has_number, below)) > _SUMMARY_ROWS and any(map(_is_heading, below)):
        rest = below
    return records, rest


def _starts_afresh(records: list[Row], following: Row, column: int) -> bool:
    """Whether the row under a repeated header begins a new table, and does not just follow a page break.

    A new table repeats a date, or has dates of another form.
    """

    def date_of(row: Row) -> str:
        return text_of(row.cells[column]) if column < len(row.cells) else ""

    above = list(map(date_of, records))
    date = date_of(following)
    return date in above or len(date) not in set(map(len, above))


def _is_incomplete_record(table: Table, row: Row, header: list[Row], inside: bool) -> bool:
    """A row that must not be skipped as text. It is kept, so that a later step names what is wrong with it."""
    if table.date_column is not None:
        return inside and has_number(row) and _filled(row.cells) > 1
    if not header or len(row.cells) < len(header[-1].cells) or _is_summary_row(row):
        return False
    is_sentence = _filled(row.cells) == 1 and len(text_of(row.cells[0]).split()) != 1
    is_new_header = inside and _is_heading(row) and len(row.cells) > 2
    texts = _texts(row)
    is_footnote = not inside and (not texts[0] or any(" " in text for text in texts))
    return not is_sentence and not is_new_header and not is_footnote


def _filled(cells: Sequence[Cell]) -> int:
    return sum(map(is_filled, cells))


def _texts(row: Row) -> list[str]:
    return list(map(text_of, row.cells))


def _is_heading(row: Row) -> bool:
    return sum(not is_missing(cell) for cell in row.cells) > 1 and not has_number(row)


def _date_headings(row: Row) -> int:
    return sum(fold(text_of(cell)) in ("date", "dates", "datum") for cell in row.cells)


def _repeats_one_field(row: Row) -> bool:
    folded = map(fold, _texts(row))
    names = [name for name in folded if name and name not in DATE]
    return len(names) > 1 and len(set(names)) == 1


def _repeats_a_name(row: Row) -> bool:
    names = [text_of(cell) for cell in row.cells[1:] if text_of(cell)]
    return len(set(names)) < len(names)
