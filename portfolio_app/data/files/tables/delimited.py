"""From text to rows of cells."""

import csv
import io
import re

from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.numbers import looks_like_number
from portfolio_app.data.files.tables.table import Row
from portfolio_app.errors import InputError

MOST_CELLS = 30_000_000
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 80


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
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
        for cells in reader:
            # A cell may span lines, but one that swallows whole rows began with a stray quote.
            if (
                reader.line_num > line
                and rows
                and re.search(rf"\n[^\n]*\d{re.escape(separator)}", " ".join(cells))
            ):
                raise csv.Error("a quote is not closed")
            rows.append(Row(line, cells))
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name}, line {line}: {error}. Check the quotes on that line.") from error
    return rows, separator


def rough_cells(content: bytes) -> int:
    """Of text that is not decoded yet."""
    separators = max(content.count(separator.encode()) for separator in _SEPARATORS)
    return separators + max(content.count(b"\n"), content.count(b"\r"))


def too_many_cells(name: str) -> InputError:
    return InputError(
        f"{name} has over {MOST_CELLS:,} cells, the limit for a table. Split it, or pass returns as a .npy file."
    )


def _separator(text: str) -> str:
    """The one that leaves the most lines with a date or a number in a cell of its own, and the least else."""
    lines = [line[:2000] for line in text[:2_000_000].splitlines() if line.strip()][:_SAMPLE_LINES]

    def score(separator: str) -> tuple[int, float]:
        rows = [row[:12] for line in lines if len(row := next(csv.reader([line], delimiter=separator))) > 1]
        known = [[looks_like_number(c) or looks_like_date(c) for c in row if c.strip()] for row in rows]
        # Splitting at a decimal comma also leaves numbers, but beside cells that hold the true separator.
        whole = [not any(re.search(r"[\t;|]\s*[-+.\d]", cell) for cell in row) for row in rows]
        useful = sum(any(flags) and clean for flags, clean in zip(known, whole, strict=True))
        return useful, sum(map(sum, known)) / (sum(map(len, known)) or 1)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    if scores[best][0] > 0:
        return best
    one_column = sum(looks_like_number(line) or looks_like_date(line) for line in lines) > len(lines) / 2
    if not one_column and score(" ")[0] > len(lines) / 2:
        return " "
    # A table of words alone has the separator that is on the most lines.
    return (
        ","
        if one_column
        else max(_SEPARATORS, key=lambda each: sum(each in line for line in lines) or each == ",")
    )
