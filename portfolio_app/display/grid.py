"""A table of text, which the terminal, notebooks and reports each draw in their own way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

from portfolio_app.support.text import printable


@dataclass(frozen=True)
class Grid:
    """The first column is set left, and the others right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: Sequence[str] | None = None

    def to_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(printable(cell))}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        footer = f"<tfoot>{row(self.footer, 'td')}</tfoot>" if self.footer else ""
        # The classes stop a notebook from reading $x$ as mathematics.
        start = '<table class="tex2jax_ignore mathjax_ignore">'
        return f"{start}<thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody>{footer}</table>"


# What a command prints: lines and grids, in order.
Blocks: TypeAlias = Iterator[str | Grid]
