"""Cuts a statement into its lists: each header with the rows under it. Titles, summaries and filters are normal."""

from dataclasses import dataclass, field

from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.filling import fill, filled_rows, has_number, shown
from portfolio_app.data.files.tables.layout import ONE_TABLE
from portfolio_app.data.files.tables.numbers import is_damaged, is_missing, looks_like_number
from portfolio_app.data.files.tables.table import Hints, Row, Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.text import counted, listed, quoted

_MOST_SECTIONS = 2000
_SAMPLE_COLUMNS = 200
# A row with this many known headings is surely a header.
_SURE_HEADINGS = 2


@dataclass(eq=False)
class ListSection:
    """One list of a file. `page` counts the sheets and files. `loose` are the rows round it that belong to no list.

    `fault` tells that its rows do not fit its header, and is raised only if this list is the one that is wanted.
    `number` is what the user can choose it by, or 0 if it has no records.
    """

    table: Table
    page: int
    loose: list[Row] = field(default_factory=list)
    fault: InputError | None = None
    number: int = 0
    # The rows that are longer than the header. The table has them cut short.
    overlong: list[Row] = field(default_factory=list)

    def __str__(self) -> str:
        table = self.table
        first_headings = map(table.heading, range(min(len(table.columns), 3)))
        words = ", ".join(filter(None, first_headings)) or text_of(table.columns[0][0])
        return f"{self.number} ({quoted(words)}, from line {table.lines[0]})"


@dataclass
class _RowGroup:
    """The rows of one section, as they are gathered."""

    header: Row | None = None
    records: list[Row] = field(default_factory=list)
    loose: list[Row] = field(default_factory=list)
    last_with_numbers: Row | None = None


def sections_of(rows: list[Row], name: str, separator: str, hints: Hints, page: int) -> list[ListSection]:
    """A header with no number under it makes a section with no lines, which only keeps its rows."""
    groups = [_RowGroup()]
    previous_line = 0
    for row in filled_rows(rows, name):
        group = groups[-1]
        texts = [text_of(cell) for cell in row.cells if not is_missing(cell)]
        is_sentence = len(texts) == 1 and " " in texts[0]
        if has_number(row) and len(row.cells) > 1:
            group.records.append(row)
            group.last_with_numbers = row
        elif len(texts) > 1 and _is_header(row, group, after_gap=row.line > previous_line + 1):
            groups.append(_RowGroup(row))
        elif group.header is not None and len(row.cells) > 1 and not is_sentence:
            group.records.append(row)  # its number is missing, which a later step names if it matters
        else:
            group.loose.append(row)
        previous_line = row.line
        if len(groups) > _MOST_SECTIONS:
            raise InputError(f"{name} has over {_MOST_SECTIONS:,} headers, the limit. Give one table.")
    return [
        _section(group, name, separator, hints, page)
        for group in groups
        if group.header or group.records or group.loose
    ]


def asked_for(tables: list[ListSection], hints: Hints) -> ListSection | None:
    """The table whose number the user gave. In a file with only one, that number is meant for another file."""
    if hints.table is None:
        return None
    name = tables[0].table.name
    if len(tables) == 1:
        if hints.table > 1:
            note("setting-unused", f"{name}: {ONE_TABLE}")
        return None
    if hints.table > len(tables):
        raise InputError(f"{name} has no {option('table', hints.table)}. It has {listed(tables, 12)}.")
    return tables[hints.table - 1]


def note_what_was_read(sections: list[ListSection], read: list[ListSection]) -> None:
    """Says which of several tables were read, or which lines round the only one were skipped."""
    name = read[0].table.name
    tables = [section for section in sections if section.number]
    if len(tables) > 1:
        if len(read) == 1:
            which = f"table {read[0]}"
        else:
            which = f"tables {listed(sorted(section.number for section in read), 12)}"
        note(
            "table-chosen",
            f"{name}: of its {len(tables)} tables, read {which}. {option('table')} chooses another.",
        )
        return
    loose = sorted((row for section in sections for row in section.loose), key=lambda row: row.line)
    if loose:
        lines = counted(len(loose), "line")
        note("skipped-lines", f"{name}: skipped {lines} outside the table, from {shown(loose[0])}.")


def _is_header(row: Row, group: _RowGroup, after_gap: bool) -> bool:
    """Whether a row of words begins a new list.

    A record that lacks its numbers must not pass for a header, or the rows above it would be lost.
    """
    known = _known_headings(row)
    filled = [cell for cell in row.cells if text_of(cell)]
    if len(filled) == 2 and is_damaged(filled[1]):  # a label, and an amount that is mistyped
        return False
    if any(looks_like_date(cell) for cell in row.cells) and not known:
        return False
    if group.last_with_numbers is None:
        return group.header is None or _replaces_header(row, known, group.header)
    record = group.last_with_numbers.cells
    words_under_numbers = sum(
        looks_like_number(above) and not is_missing(cell)
        for above, cell in zip(record, row.cells, strict=False)
    )
    if words_under_numbers > 1:
        return True
    used = [not is_missing(cell) for cell in row.cells]
    has_no_gaps = all(used[: sum(used)])
    fits_header = group.header is not None and len(row.cells) == len(group.header.cells)
    has_other_shape = len(row.cells) != len(record) and not fits_header
    if has_no_gaps and (after_gap or has_other_shape):
        return True
    # A sure header is given up on stronger evidence than a doubtful one is.
    if group.header is not None and _known_headings(group.header) >= _SURE_HEADINGS:
        return known >= _SURE_HEADINGS and (words_under_numbers > 0 or has_no_gaps)
    return known >= _SURE_HEADINGS or (has_no_gaps and sum(used) > len(record))


def _replaces_header(row: Row, known: int, header: Row) -> bool:
    """Of two rows of words, the second is the header, unless the first has more of a header's words."""
    if known >= _SURE_HEADINGS or _width(row) > _width(header) + 1:
        return True
    return known >= _known_headings(header)


def _width(row: Row) -> int:
    return max(place for place, cell in enumerate(row.cells, 1) if text_of(cell))


def _known_headings(row: Row) -> int:
    return sum(headings.is_among(text_of(cell), headings.OF_A_LIST) for cell in row.cells[:_SAMPLE_COLUMNS])


def _section(group: _RowGroup, name: str, separator: str, hints: Hints, page: int) -> ListSection:
    table = Table(name, [], [], [], hints, separator)
    header = [group.header] if group.header else []
    if group.last_with_numbers is None:
        return ListSection(table, page, [*header, *group.records, *group.loose])
    try:
        fill(table, header, group.records)
    except InputError as fault:
        assert group.header is not None
        width = _width(group.header)
        fill(table, header, [Row(row.line, row.cells[:width]) for row in group.records])
        overlong = [row for row in group.records if _width(row) > width]
        return ListSection(table, page, group.loose, fault, overlong=overlong)
    return ListSection(table, page, group.loose)
