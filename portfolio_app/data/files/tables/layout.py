"""Finds the table among the rows: its header and its records, apart from titles, footers and later tables."""

from collections.abc import Callable, Collection, Sequence

from portfolio_app.data.files.tables.dates import DATE_HEADINGS, looks_like_date
from portfolio_app.data.files.tables.numbers import is_missing, looks_like_number
from portfolio_app.data.files.tables.table import MOST_COLUMNS, TOTALS, Cell, Hints, Row, Table, fold, text_of
from portfolio_app.errors import InputError
from portfolio_app.support.text import counted, quoted

_SAMPLE_ROWS = 120
_SAMPLE_COLUMNS = 8
_SUMMARIES = (*TOTALS, "mean", "average", "avg", "median", "std", "stdev", "min", "max", "count")


def find_table(rows: list[Row], name: str, separator: str, hints: Hints, headings: Collection[str]) -> Table:
    """With `headings`, the table is a list of named things under one of them. Otherwise it is a time series."""
    rows = [row for row in rows if any(cell == 0 or str(cell).strip() for cell in row.cells)]
    if not rows:
        raise InputError(f"{name} is empty.")
    if max(len(row.cells) for row in rows) > MOST_COLUMNS:
        raise InputError(
            f"{name} has over {MOST_COLUMNS:,} columns, the limit. Is the separator a usual one?"
        )
    table = Table(name, [], [], [], hints, separator)
    if not headings:
        table.date_column = find_date_column([row.cells for row in rows[:_SAMPLE_ROWS]], hints)
    is_record = _record_test(rows, table.date_column, hints, bool(headings))
    start = _start(rows, is_record, table.date_column is not None, headings)
    if start == len(rows):
        raise InputError(f"{name} has no rows of numbers. It begins {_shown(rows[0])}.")
    header = _header(rows[:start], rows[start])
    titles = rows[: start - len(header)]
    if titles:
        table.title = " ".join(text_of(cell) for row in titles for cell in row.cells)
        table.notes.append(
            f"skipped {counted(len(titles), 'line')} above the table, from {_shown(titles[0])}"
        )
    _fill(table, header, _records(table, rows[start:], header, is_record))
    return table


def find_date_column(rows: Sequence[Sequence[Cell]], hints: Hints) -> int | None:
    """The first column in which most of the rows that hold numbers have a date."""
    rows = [cells for cells in rows if any(map(looks_like_number, cells)) and _filled(cells) > 1]
    for column in range(_SAMPLE_COLUMNS):
        cells = [row[column] for row in rows if column < len(row)]
        # Past the first column, a number such as 200112 is likelier to be a price or a volume.
        dates = [
            c
            for c in cells
            if looks_like_date(c, hints.date_format) and not (column and looks_like_number(c))
        ]
        if dates and 2 * len(dates) >= len(rows):
            return column
    return None


def _record_test(rows: list[Row], column: int | None, hints: Hints, named: bool) -> Callable[[Row], bool]:
    if column is not None:
        return lambda row: column < len(row.cells) and looks_like_date(row.cells[column], hints.date_format)
    sample = rows[:_SAMPLE_ROWS]
    least = 2 if named or 2 * sum(_filled(row.cells) > 1 for row in sample) >= len(sample) else 1

    def is_record(row: Row) -> bool:
        if not named and fold(text_of(row.cells[0])) in _SUMMARIES:
            return False
        return (len(row.cells) >= least and _has_number(row)) or (
            not named and all(map(is_missing, row.cells))
        )

    return is_record


def _start(rows: list[Row], is_record: Callable[[Row], bool], dated: bool, headings: Collection[str]) -> int:
    """The place of the first record."""
    for place, row in enumerate(rows[:_SAMPLE_ROWS] if headings else ()):
        words = {fold(text_of(cell)) for cell in row.cells}
        if _filled(row.cells) > 1 and not words.isdisjoint(headings) and not _has_number(row):
            return place + 1
    start = next((place for place, row in enumerate(rows) if is_record(row)), len(rows))
    # A title can pass for a record, as "Account, 12345" does. Then the true header follows it closely.
    for place in range(start + 1, min(start + 6, len(rows) - 1)):
        wider = _filled(rows[place].cells) > max(_filled(row.cells) for row in rows[start:place])
        heads = _is_heading(rows[place]) and not is_record(rows[place]) and is_record(rows[place + 1])
        if heads and (place == 1 or wider):
            return place + 1
    if not dated and start + 1 < len(rows) and not _header(rows[:start], rows[start]):
        return start + _names_above(rows[start].cells, rows[start + 1].cells)
    return start


def _names_above(first: Sequence[Cell], second: Sequence[Cell]) -> bool:
    """Whether a first row that has numbers in it is a header all the same, as 0700 or 0, 1, 2 are."""
    texts = [text_of(cell) for cell in first]
    if any(
        looks_like_number(b) and not (looks_like_number(a) or is_missing(a))
        for a, b in zip(first, second, strict=False)
    ):
        return True
    codes = [text for text in texts if text]
    if not all(code.isdecimal() for code in codes) or len(set(codes)) < len(codes):
        return False
    counts = len(codes) > 1 and codes == [str(number) for number in range(len(codes))]
    return counts or not texts[0] or any(len(code) > 1 and code[0] == "0" for code in codes)


def _header(above: list[Row], first: Row) -> list[Row]:
    """The rows that name the columns: the last above the records, or up to three as yfinance writes them."""
    width = _filled(first.cells)
    naming = [_filled(row.cells) > 1 or width <= 2 == len(row.cells) or width == 1 for row in above[-3:]]
    index_alone = len(above) >= 2 and naming[-2] and _filled(above[-1].cells) == 1
    if index_alone and fold(text_of(above[-1].cells[0])) in DATE_HEADINGS:
        return above[-3:] if len(above) >= 3 and naming[-3] else above[-2:]
    if not above or not naming[-1]:
        return []
    stacked = (
        len(above) >= 2 and _filled(above[-2].cells[1:]) > 1 and len(above[-2].cells) == len(above[-1].cells)
    )
    # Two rows belong together if one groups the columns, or if the upper is the one that names the dates.
    dated = [fold(text_of(row.cells[0])) in DATE_HEADINGS for row in above[-2:]]
    return (
        above[-2:] if stacked and (any(map(_repeats, above[-2:])) or dated == [True, False]) else above[-1:]
    )


def _records(table: Table, rows: list[Row], header: list[Row], is_record: Callable[[Row], bool]) -> list[Row]:
    flags = list(map(is_record, rows))
    last = max((place for place, flag in enumerate(flags) if flag), default=-1)
    records: list[Row] = []
    skipped: list[Row] = []
    key = table.date_column or 0
    for place, (row, flag) in enumerate(zip(rows, flags, strict=True)):
        repeated = (
            bool(header)
            and not flag
            and list(map(text_of, row.cells)) == list(map(text_of, header[-1].cells))
        )
        if flag or (not repeated and _is_incomplete_record(table, row, header, place < last)):
            records.append(row)
            continue
        if place < last and records and (repeated or _is_heading(row)):
            following = next(later for later, kept in zip(rows[place:], flags[place:], strict=True) if kept)
            again = table.date_column is not None and any(
                old.cells[key] == following.cells[key] for old in records
            )
            if not repeated or (again and not flags[place - 1]):
                table.notes.append(f"read the first table only; another starts at line {row.line}")
                skipped = [line for line in skipped if line.line < records[-1].line]
                break
        skipped.append(row)
    if skipped:
        what = f"{counted(len(skipped), 'line')} without data"
        table.notes.append(f"skipped {what}, from line {skipped[0].line}: {_shown(skipped[0])}")
    if not records:
        raise InputError(f"{table.name} has a header but no rows of numbers.")
    return records


def _is_incomplete_record(table: Table, row: Row, header: list[Row], inside: bool) -> bool:
    """A row that must not be skipped as text. It is kept, so that a later step names what is wrong with it."""
    if table.date_column is not None:
        return inside and _has_number(row) and _filled(row.cells) > 1
    # A sentence, or units under the headings.
    is_remark = _filled(row.cells) == 1 and len(text_of(row.cells[0]).split()) != 1
    fits = (
        bool(header)
        and len(row.cells) >= len(header[-1].cells)
        and fold(text_of(row.cells[0])) not in _SUMMARIES
    )
    return fits and not is_remark and not (inside and _is_heading(row) and len(row.cells) > 2)


def _fill(table: Table, header: list[Row], records: list[Row]) -> None:
    width = max(len(row.cells) for row in (*header, *records))
    padded = ([*row.cells, *[""] * (width - len(row.cells))] for row in records)
    columns = list(zip(*padded, strict=True))
    used = [any(cell == 0 or str(cell).strip() for cell in column) for column in columns]
    names = [list(map(text_of, row.cells)) for row in header]
    named_width = max(
        (max(k + 1 for k, name in enumerate(row) if name) for row in names if any(row)), default=width
    )
    if any(used[named_width:]):
        column = used.index(True, named_width)
        row = next(row for row in records if len(row.cells) > column and str(row.cells[column]).strip())
        decimals_split = table.separator == "," and not any("." in str(cell) for cell in row.cells[1:])
        # R leaves out the heading of its row labels.
        labelled = table.date_column == 0 or not looks_like_number(row.cells[0])
        if (
            labelled
            and not any(used[named_width + 1 :])
            and not decimals_split
            and all(map(looks_like_number, row.cells[1:]))
            and fold(names[-1][0]) not in ("", *DATE_HEADINGS)
        ):
            names = [["", *row] for row in names]
        else:
            cause = (
                "The comma seems to be both the separator and the decimal mark, so the numbers cannot be told "
                "apart. Export it again with semicolons, quotes or decimal points."
                if decimals_split
                else "Give every column a heading, and put quotes round any cell that holds the separator."
            )
            raise InputError(
                f"{table.name}, line {row.line}: {len(row.cells)} cells under {named_width} headings. {cause}"
            )
    headings = [tuple(row[k] if k < len(row) else "" for row in names) for k in range(width)]
    kept = [k for k in range(width) if used[k] or any(headings[k])]
    table.headings, table.columns = [headings[k] for k in kept], [columns[k] for k in kept]
    table.lines = [row.line for row in records]
    table.date_column = None if table.date_column is None else kept.index(table.date_column)


def _filled(cells: Sequence[Cell]) -> int:
    return sum(cell == 0 or bool(str(cell).strip()) for cell in cells)


def _has_number(row: Row) -> bool:
    return any(map(looks_like_number, row.cells))


def _is_heading(row: Row) -> bool:
    return sum(not is_missing(cell) for cell in row.cells) > 1 and not _has_number(row)


def _repeats(row: Row) -> bool:
    names = [text_of(cell) for cell in row.cells[1:] if text_of(cell)]
    return len(set(names)) < len(names)


def _shown(row: Row) -> str:
    return quoted(", ".join(filter(None, map(text_of, row.cells[:8]))))
