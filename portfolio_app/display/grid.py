"""A table of text, which the terminal, notebooks and reports each draw in their own way."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

from portfolio_app.support.text import printable, width_of

# These classes stop a notebook from reading $x$ as mathematics.
NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
# Names are wrapped to no less than this, to make room for figures.
_NARROWEST_NAMES = 22


@dataclass(frozen=True)
class Grid:
    """The first column is set left, and the others right. Only it and the header may wrap, and only between words."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: Sequence[str] | None = None

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[str]]) -> "Grid":
        """From each title to its cells. A column after the first that says nothing is left out."""
        first = next(iter(columns))
        columns = {title: cells for title, cells in columns.items() if title == first or any(cells)}
        return cls(list(columns), list(zip(*columns.values(), strict=True)))

    def widths(self, narrowest_names: int = _NARROWEST_NAMES) -> tuple[list[int], list[int]]:
        """For each column, the least that it can do with, and what it takes unwrapped."""
        body = [*self.rows, self.footer] if self.footer else self.rows
        least = []
        natural = []
        for place, title in enumerate(self.header):
            cells = [row[place] for row in body]
            unwrapped = _widest(cells)
            natural.append(max(unwrapped, width_of(title)))
            needed = unwrapped
            if place == 0:
                words = [word for cell in cells for word in cell.split()]
                needed = max(min(unwrapped, narrowest_names), _widest(words))
            least.append(max(needed, _widest(title.split())))
        return least, natural

    def parts(self, width: int, gap: int) -> list["Grid"]:
        """As few grids as fit that width, with `gap` between columns. Each repeats the first column."""
        least = self.widths()[0]
        count = len(_grouped(least, width, gap))
        # The least room that needs no more grids evens them out, so that the last is not left with one column.
        room = 0
        while len(_grouped(least, room, gap)) > count:
            room += 1
        return [self._only(places) for places in _grouped(least, room, gap)]

    def mapped(self, change: Callable[[Sequence[str]], Sequence[str]]) -> "Grid":
        """With each row changed, the header and any footer among them."""
        footer = None if self.footer is None else change(self.footer)
        return Grid(change(self.header), [change(row) for row in self.rows], footer)

    def to_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(printable(cell))}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        footer = f"<tfoot>{row(self.footer, 'td')}</tfoot>" if self.footer else ""
        start = f'<table class="{NO_MATHEMATICS}">'
        return f"{start}<thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody>{footer}</table>"

    def _only(self, places: Sequence[int]) -> "Grid":
        return self.mapped(lambda row: [row[place] for place in places])


def _widest(texts: Sequence[str]) -> int:
    return max(map(width_of, texts), default=0)


def _grouped(widths: Sequence[int], room: int, gap: int) -> list[list[int]]:
    """The places of the columns in each grid. One has the first column and another, even if they do not fit."""
    groups = [[0]]
    used = widths[0]
    for place in range(1, len(widths)):
        if len(groups[-1]) > 1 and used + gap + widths[place] > room:
            groups.append([0])
            used = widths[0]
        groups[-1].append(place)
        used += gap + widths[place]
    return groups


# What a command prints: lines and grids, in order.
Blocks: TypeAlias = Iterator[str | Grid]
