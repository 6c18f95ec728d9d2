"""A table of text, which the terminal, notebooks and reports each draw in their own way."""

from collections.abc import Iterator, Sequence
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

    def widths(self, narrowest_names: int = _NARROWEST_NAMES) -> tuple[list[int], list[int]]:
        """For each column, the least that it can do with, and what it takes unwrapped."""
        least, natural = [], []
        for place, title in enumerate(self.header):
            cells = [row[place] for row in (*self.rows, *filter(None, [self.footer]))]
            whole = max(map(width_of, cells), default=0)
            words = title.split() + ([] if place else [word for cell in cells for word in cell.split()])
            least.append(max(whole if place else min(whole, narrowest_names), *map(width_of, words), 0))
            natural.append(max(whole, width_of(title)))
        return least, natural

    def parts(self, width: int, gap: int) -> list["Grid"]:
        """As few grids as fit that width, with `gap` between columns. Each repeats the first column."""
        least = self.widths()[0]

        def packed(room: int) -> list[list[int]]:
            groups, used = [[0]], least[0]
            for place in range(1, len(least)):
                if len(groups[-1]) > 1 and used + gap + least[place] > room:
                    groups, used = [*groups, [0]], least[0]
                groups[-1].append(place)
                used += gap + least[place]
            return groups

        # The least room that takes no more of them, so that the last is not left with one column.
        count = len(packed(width))
        even = next(groups for room in range(width + 1) if len(groups := packed(room)) == count)
        return [self._only(places) for places in even]

    def to_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(printable(cell))}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        footer = f"<tfoot>{row(self.footer, 'td')}</tfoot>" if self.footer else ""
        start = f'<table class="{NO_MATHEMATICS}">'
        return f"{start}<thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody>{footer}</table>"

    def _only(self, places: Sequence[int]) -> "Grid":
        header, footer, *rows = (
            row and [row[k] for k in places] for row in (self.header, self.footer, *self.rows)
        )
        return Grid(header or (), [row or () for row in rows], footer)


# What a command prints: lines and grids, in order.
Blocks: TypeAlias = Iterator[str | Grid]
