"""Lines and grids as text that fits a terminal. No word or number is ever split."""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import TextIO

from portfolio_app.display.grid import Grid
from portfolio_app.support.text import printable, width_of, wrapped

_USUAL_WIDTH, _GAP = 80, 3
_BOLD, _PLAIN = "\x1b[1m", "\x1b[0m"


def width_for(stream: TextIO | None) -> int:
    """A terminal's own, or COLUMNS. A file or a pipe gets 80."""
    asked = (stream is not None and stream.isatty()) or "COLUMNS" in os.environ
    return max(shutil.get_terminal_size((_USUAL_WIDTH, 24)).columns, 20) if asked else _USUAL_WIDTH


def as_message(text: str) -> str:
    """For standard error. In a log, each stays on one line."""
    if not (sys.stderr.isatty() or "COLUMNS" in os.environ):
        return printable(text)
    return "\n".join(
        line for part in printable(text).split("\n") for line in wrapped(part, width_for(sys.stderr), "  ")
    )


def rendered(blocks: Iterable[str | Grid], width: int, styled: bool, rule: str) -> str:
    """`rule` is the character that tables are ruled with."""
    lines: list[str] = []
    for block in blocks:
        if isinstance(block, str):
            lines += wrapped(_one_line(block), width)
            continue
        header, footer, *rows = (
            None if row is None else [*map(_one_line, row)]
            for row in (block.header, block.footer, *block.rows)
        )
        grid = Grid(header or (), [row or () for row in rows], footer)
        for number, part in enumerate(grid.parts(width, _GAP)):
            lines += [""] * bool(number) + list(_table(part, width, styled, rule))
    return "".join(line.rstrip() + "\n" for line in lines)


def _one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def _table(grid: Grid, width: int, styled: bool, rule: str) -> Iterator[str]:
    widths, natural = grid.widths()
    room = width - sum(widths) - _GAP * (len(widths) - 1)
    # What is left goes to the names first, and then to the headings that it unwraps.
    for place in (0, *sorted(range(1, len(widths)), key=lambda k: natural[k] - widths[k])):
        gain = max(min(natural[place] - widths[place], room), 0)
        widths[place], room = widths[place] + gain, room - gain

    def lines(cells: Sequence[str], bold: bool = False, from_below: bool = False) -> Iterator[str]:
        columns = [wrapped(cell, size) for cell, size in zip(cells, widths, strict=True)]
        height = max(map(len, columns))
        columns = [[""] * (height - len(column)) * from_below + column for column in columns]
        for parts in zip_longest(*columns, fillvalue=""):
            spaces = [" " * (size - width_of(part)) for part, size in zip(parts, widths, strict=True)]
            line = (
                (" " * _GAP).join([parts[0] + spaces[0], *map(str.__add__, spaces[1:], parts[1:])]).rstrip()
            )
            yield f"{_BOLD}{line}{_PLAIN}" if bold and styled else line

    ruled = rule * min(sum(widths) + _GAP * (len(widths) - 1), width)
    yield from (*lines(grid.header, bold=True, from_below=True), ruled)
    for row in grid.rows:
        yield from lines(row)
    if grid.footer is not None:
        yield from (ruled, *lines(grid.footer, bold=True))
