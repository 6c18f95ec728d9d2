"""From text to rows of cells."""

import csv
import io
import re
from typing import NamedTuple

from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.numbers import looks_like_number
from portfolio_app.data.files.tables.table import Row
from portfolio_app.errors import InputError

MOST_CELLS = 30_000_000
_SEPARATORS = "\t;|,"
# How much of the text is looked at to find the separator. Lengths are in characters.
_SAMPLE_LENGTH = 2_000_000
_SAMPLE_LINES = 80
_SAMPLE_LINE_LENGTH = 2000
_SAMPLE_CELLS = 12


class _SeparatorScore(NamedTuple):
    """How well a separator splits the lines. Scores are compared field by field."""

    lines_with_data: int
    share_of_data_cells: float


def split(text: str, name: str) -> tuple[list[Row], str]:
    """The rows, and the separator."""
    declared = re.match(r'"?sep=([^\r\n])"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator(text)
    if text.count(separator) + max(text.count("\n"), text.count("\r")) > MOST_CELLS:
        raise too_many_cells(name)
    rows: list[Row] = []
    line = 1
    try:
        stream = io.StringIO(text, newline="")
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
        start = 0
        for cells in reader:
            end = stream.tell()
            spans_lines = reader.line_num > line
            if spans_lines and rows and _has_stray_quote(text[start:end], cells, separator):
                raise csv.Error("a quote is not closed")
            rows.append(Row(line, cells))
            line = reader.line_num + 1
            start = end
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name}, line {line}: {error}. Check the quotes on that line.") from error
    return rows, separator


def _has_stray_quote(typed: str, cells: list[str], separator: str) -> bool:
    """A cell may span lines, as an address does. One that began with a stray quote swallows whole rows."""
    if not re.search(rf"\n[^\n]*\d{re.escape(separator)}", " ".join(cells)):
        return False
    try:
        next(
            csv.reader(
                io.StringIO(typed, newline=""), delimiter=separator, skipinitialspace=True, strict=True
            )
        )
    except csv.Error:
        return True
    inner_lines = [line.split(separator) for cell in cells for line in cell.splitlines()[1:]]
    return any(len(parts) >= len(cells) and any(map(_is_data, parts)) for parts in inner_lines)


def rough_cells(content: bytes) -> int:
    """About how many cells there are in text that is not decoded yet."""
    separators = max(content.count(separator.encode()) for separator in _SEPARATORS)
    return separators + max(content.count(b"\n"), content.count(b"\r"))


def too_many_cells(name: str) -> InputError:
    return InputError(
        f"{name} has over {MOST_CELLS:,} cells, the limit for a table. Split it, or pass returns as a .npy file."
    )


def _separator(text: str) -> str:
    """The one that leaves the most lines with a date or a number in a cell of its own."""
    lines = [line[:_SAMPLE_LINE_LENGTH] for line in text[:_SAMPLE_LENGTH].splitlines() if line.strip()][
        :_SAMPLE_LINES
    ]
    scores = {separator: _score(lines, separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    if scores[best].lines_with_data:
        return best
    is_one_column = sum(map(_is_data, lines)) > len(lines) / 2
    if is_one_column:
        return ","
    if _score(lines, " ").lines_with_data > len(lines) / 2:
        return " "
    # A table of words alone has the separator that is on the most lines.
    counts = {separator: sum(separator in line for line in lines) for separator in _SEPARATORS}
    counts[","] = max(counts[","], 1)  # the default, if no line has any
    return max(counts, key=lambda separator: counts[separator])


def _score(lines: list[str], separator: str) -> _SeparatorScore:
    lines_with_data = 0
    are_data: list[bool] = []
    for line in lines:
        cells = next(csv.reader([line], delimiter=separator))[:_SAMPLE_CELLS]
        if len(cells) <= 1:
            continue
        in_line = [_is_data(cell) for cell in cells if cell.strip()]
        are_data += in_line
        # Splitting at a decimal comma also leaves numbers, but beside cells that hold the true separator.
        holds_separator = any(re.search(r"[\t;|]\s*[-+.\d]", cell) for cell in cells)
        if any(in_line) and not holds_separator:
            lines_with_data += 1
    return _SeparatorScore(lines_with_data, sum(are_data) / max(len(are_data), 1))


def _is_data(text: str) -> bool:
    return looks_like_number(text) or looks_like_date(text)
