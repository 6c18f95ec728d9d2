"""Plots over time that several features share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from portfolio_app.display.chart import Chart, caption, in_percent
from portfolio_app.support.arrays import FloatSeries

_MONTHS = "JFMAMJJASOND"


class Line(NamedTuple):
    name: str
    values: FloatSeries
    colour: str


def draw_lines(axes: Axes, lines: Sequence[Line], key_on: Chart | None = None) -> None:
    """The first is the boldest, and lies on top."""
    drawn = []
    for place, (_, values, colour) in enumerate(lines):
        width = 0.9 if place else 1.4
        drawn += axes.plot(values.index, values, color=colour, linewidth=width, zorder=3 - place / 2000)
    date_ticks(axes, lines[0].values.index)
    if key_on is not None:
        key_on.key(drawn, [caption(line.name, 40) for line in lines])


def growth_panels(chart: Chart, title: str, wealth: Sequence[Line], rows: int) -> None:
    """Wealth above its drawdowns, in the last three of that many rows."""
    upper = chart.panel(title, at=(rows, 1, (rows - 2, rows - 1)))
    draw_lines(upper, wealth, chart)
    levels = np.concatenate([line.values for line in wealth])
    if 0 < 5 * np.nanmin(levels) < np.nanmax(levels):
        log_scale(upper, float(np.nanmax(levels) / np.nanmin(levels)))
    drawdown_panel(chart, wealth, rows)


def drawdown_panel(chart: Chart, wealth: Sequence[Line], rows: int) -> None:
    """In the last of that many rows."""
    lower = chart.panel("Drawdown", at=(rows, 1, rows))
    draw_lines(lower, [line._replace(values=line.values / line.values.cummax() - 1) for line in wealth])
    in_percent(lower.yaxis)


def log_scale(axes: Axes, spread: float) -> None:
    """`spread` is the highest value over the lowest."""
    axes.set_yscale("log")
    locator = LogLocator(subs=(1, 2, 5) if spread < 1e4 else (1,))
    axes.yaxis.set(major_locator=locator, minor_formatter=NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def rolling_rows(rows: int, periods_per_year: float) -> int:
    """The window of a rolling risk: half a year, but 12 rows at least and a third of the history at most."""
    wanted = max(round(periods_per_year / 2), 12)
    allowed = max(rows // 3, 2)
    return min(wanted, allowed)


def monthly_map(returns: FloatSeries, periods_per_year: float) -> Chart | None:
    """The return in each month of the last 50 years. None without dates, or with periods longer than a month."""
    if not isinstance(returns.index, pd.DatetimeIndex) or periods_per_year < 12:
        return None
    months = (1 + returns).groupby([returns.index.year, returns.index.month]).prod() - 1
    table = 100 * months.unstack().reindex(columns=range(1, 13)).iloc[-50:]
    chart = Chart(height=0.9 + 0.26 * len(table))
    axes = chart.panel("Monthly returns, in percent")
    reach = float(np.nanquantile(table.abs(), 0.97)) or 1.0  # so that one crash does not wash out the colours
    axes.imshow(table, cmap="RdBu", vmin=-1.6 * reach, vmax=1.6 * reach, aspect="auto")
    axes.set_xticks(range(12), list(_MONTHS))
    axes.set_yticks(range(len(table)), map(str, table.index))
    axes.grid(visible=False)
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        if np.isfinite(value):
            text = f"{value:z.1f}" if abs(value) < 9.95 else f"{value:z.0f}"  # two digits fit a cell
            colour = "w" if abs(value) > reach else "k"
            axes.text(
                column, row, text, ha="center", va="center", fontsize=7.5, color=colour, in_layout=False
            )
    return chart


def date_ticks(axes: Axes, index: "pd.Index[Any]") -> None:
    axes.margins(x=0)
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
