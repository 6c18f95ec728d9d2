"""Figures of backtests. Of a long sweep, only the best few runs are drawn."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from portfolio_app.backtesting.record import BacktestRecord, Run
from portfolio_app.display.chart import COLOURS, GREY, Chart, caption, in_percent
from portfolio_app.display.plots import stack_weights

_MOST_STRATEGIES = 5
_MONTHS = "JFMAMJJASOND"


def growth_figure(result: BacktestRecord) -> Chart:
    flows = int(any(run.plan.payments for run in result.runs))
    chart, wealth, rows = Chart(height=6 + 2.5 * flows), result.wealth, 3 + 2 * flows
    if flows:
        money = chart.panel("Money in the account", at=(rows, 1, (1, 2)))
        _lines(None, money, result, result.value)
        money.set_ylim(bottom=0)
        money.yaxis.set_major_formatter("{x:,.10g}")
    upper = chart.panel("Growth of 1" + ", without cash flows" * flows, at=(rows, 1, (rows - 2, rows - 1)))
    _lines(chart, upper, result, wealth)
    if 0 < 5 * np.nanmin(wealth) < np.nanmax(wealth):
        upper.set_yscale("log")
        upper.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        upper.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    lower = chart.panel("Drawdown", at=(rows, 1, rows))
    _lines(None, lower, result, -result.drawdowns)
    in_percent(lower.yaxis)
    return chart


def rolling_volatility(result: BacktestRecord) -> Chart:
    returns, year = result.returns, result.data.periods_per_year
    periods = max(min(max(round(year / 2), 12), len(returns) // 3), 2)
    chart = Chart(height=3.4)
    axes = chart.panel(f"Yearly volatility over the last {periods} periods")
    _lines(chart, axes, result, returns.rolling(periods).std() * year**0.5)
    axes.set_ylim(bottom=0)
    in_percent(axes.yaxis)
    return chart


def weights_over_time(run: Run) -> Chart:
    chart = Chart(height=4.2)
    axes = chart.panel("Target weights")
    # The last targets hold until the end.
    dates = run.value.index[: _closes_with_money(run)]
    stack_weights(
        chart,
        axes,
        run.targets.reindex([*run.targets.index, dates[-1]], method="ffill"),
        step="post",
    )
    _date_ticks(axes, dates)
    return chart


def monthly_figure(result: BacktestRecord) -> Chart | None:
    """The first run's return in each month. None without dates, or with periods longer than a month."""
    returns = result.returns.iloc[:, 0].dropna()
    if not isinstance(returns.index, pd.DatetimeIndex) or result.data.periods_per_year < 12:
        return None
    months = (1 + returns).groupby([returns.index.year, returns.index.month]).prod() - 1
    table = 100 * months.unstack().reindex(columns=range(1, 13)).iloc[-50:]
    chart = Chart(height=0.9 + 0.26 * len(table))
    axes, reach = chart.panel("Monthly returns, in percent"), float(np.nanquantile(table.abs(), 0.97)) or 1.0
    axes.imshow(table, cmap="RdBu", vmin=-1.6 * reach, vmax=1.6 * reach, aspect="auto")
    axes.set_xticks(range(12), list(_MONTHS))
    axes.set_yticks(range(len(table)), map(str, table.index))
    axes.grid(visible=False)
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        if np.isfinite(value):
            text, colour = f"{value:z.{int(abs(value) < 9.95)}f}", "w" if abs(value) > reach else "k"
            axes.text(
                column, row, text, ha="center", va="center", fontsize=7.5, color=colour, in_layout=False
            )
    return chart


def _lines(chart: Chart | None, axes: Axes, result: BacktestRecord, table: pd.DataFrame) -> None:
    """With a key on `chart`, if one is given. A run's line ends where its money ran out."""
    lines, names = [], []
    for place in result.shown:
        run = result.runs[place]
        if run.role != "strategy" or place < _MOST_STRATEGIES:
            colour = {"equal-weight": GREY, "benchmark": "black"}.get(run.role) or COLOURS[place]
            line = table.iloc[: len(table) - len(run.value) + _closes_with_money(run), place]
            lines += axes.plot(
                line.index,
                line,
                color=colour,
                linewidth=1.4 if place == 0 else 0.9,
                zorder=3 - place / 2000,
            )
            names.append(caption(run.name, 40))
    _date_ticks(axes, table.index)
    if chart is not None:
        chart.key(lines, names)


def _closes_with_money(run: Run) -> int:
    """With the one at which it ran out."""
    return min(int((run.value > 0).sum()) + 1, len(run.value))


def _date_ticks(axes: Axes, index: "pd.Index[int] | pd.DatetimeIndex") -> None:
    axes.margins(x=0)
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
