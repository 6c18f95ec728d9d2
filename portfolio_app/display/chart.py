"""The canvas that every figure is drawn on. It touches none of matplotlib's global state."""

import io
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from portfolio_app.errors import InputError
from portfolio_app.support.arguments import check_kind
from portfolio_app.support.choices import PICTURE_ENDINGS
from portfolio_app.support.storage import replacing
from portfolio_app.support.text import listed, printable

# Okabe and Ito's palette, which colour-blind readers can tell apart, and then lighter shades.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"),
    *("#6B4C9A", "#8C6D31", "#A6CE39", "#F4A6A0", "#1B3A57", "#F0E442"),
)
GREY = "#8A8F98"
# The widths of the parts of an entry in a legend.
_SWATCH_INCHES = 0.65
_LETTER_INCHES = 0.075


class Chart(Figure):
    """A matplotlib figure that shows itself in a notebook and saves atomically.

    Given a `host`, its first panel and its legend are drawn on those axes instead.
    """

    def __init__(self, width: float = 7.0, height: float = 3.8, host: Axes | None = None) -> None:
        check_kind("ax", host, Axes | None, "the axes from matplotlib.pyplot.subplots()")
        super().__init__(figsize=(width, height), layout="constrained")
        self._host = host
        self.panels: list[Axes] = []
        self._key: tuple[Sequence[Artist], Sequence[str], bool] = (), (), False

    @property
    def drawn(self) -> Any:
        """What a `plot` method returns."""
        return self._host or self

    def panel(
        self,
        title: str = "",
        x: str = "",
        y: str = "",
        at: tuple[int, int, int | tuple[int, int]] = (1, 1, 1),
    ) -> Axes:
        axes = self._host if self._host and not self.panels else self.add_subplot(*at)
        self.panels.append(axes)
        axes.set_title(title, loc="left", fontsize=11)
        axes.set(xlabel=x, ylabel=y, axisbelow=True)
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E4E6EA", linewidth=0.6)
        return axes

    def key(self, handles: Sequence[Artist], names: Sequence[str], below: bool = False) -> None:
        """A legend above or below the panels, in as many columns as fit."""
        self._key = handles, names, below
        self.legends.clear()
        entry_inches = _SWATCH_INCHES + _LETTER_INCHES * max(map(len, names), default=0)
        columns = int(self.get_figwidth() / entry_inches)
        if names and self._host:
            self._host.legend(handles, names, frameon=False, fontsize=9)
        elif names:
            self.legend(
                handles,
                names,
                loc="outside lower center" if below else "outside upper center",
                ncols=max(columns, 1),
                frameon=False,
                fontsize=9,
            )

    def resize(self, width: float) -> None:
        self.set_figwidth(width)
        self.key(*self._key)

    def rendered(self, kind: str = "png", dpi: int = 110) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            self.savefig(buffer, format=kind, dpi=dpi)
        return buffer.getvalue()

    def save(self, path: str | os.PathLike[str]) -> None:
        ending = Path(path).suffix.lower()
        if ending not in PICTURE_ENDINGS:
            raise InputError(f"End the name of {path} in {listed(PICTURE_ENDINGS, last_word='or')}.")
        with replacing(path) as stream:
            stream.write(self.rendered(ending[1:]))

    def _repr_png_(self) -> bytes:
        return self.rendered(dpi=90)


def caption(text: object, longest: int = 28) -> str:
    """Users' text for a figure: on one line, cut short, and never read as mathematics."""
    line = printable(text).replace("\n", " ")
    if len(line) > longest:
        line = line[: longest - 1] + "…"
    return line.replace("$", r"\$")


def in_percent(axis: Axis) -> None:
    """Few and short labels, so that they do not collide on a phone."""
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{100 * value:z.6g}%" if abs(value) > 1e-12 else "0%")


def in_money(axis: Axis) -> None:
    axis.set_major_formatter("{x:z,.10g}")
