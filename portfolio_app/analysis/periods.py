"""A path of wealth, cut into stretches: its drawdowns, its calendar periods and its rolling windows."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from portfolio_app.analysis.metrics import drawdown_spans
from portfolio_app.data.frequency import LONG_WEEKEND, calendar_period, rows_per_day, steps_in_days
from portfolio_app.data.returns import day, to_vector
from portfolio_app.support.arrays import FloatSeries

# pandas' code for a period -> its name, and how many there are in a year.
_PERIODS = {
    "D": ("Day", 252),
    "W": ("Week", 52),
    "M": ("Month", 12),
    "Q": ("Quarter", 4),
    "Y": ("Year", 1),
}
_ROLLING_YEARS = 1, 3, 5, 10


class Drawdown(NamedTuple):
    """`recovery` is None if the peak has not been reached again. `periods` runs to it, or to the end."""

    depth: float
    peak: str
    trough: str
    recovery: str | None
    periods: int


def deepest_drawdowns(wealth: FloatSeries, count: int) -> list[Drawdown]:
    closes = wealth.index
    return [
        Drawdown(
            depth,
            day(closes[peak]),
            day(closes[trough]),
            day(closes[end]) if end < len(closes) else None,
            min(end, len(closes) - 1) - peak,
        )
        for depth, peak, trough, end in drawdown_spans(to_vector(wealth), count)
    ]


def by_year(returns: pd.DataFrame, periods_per_year: float) -> pd.DataFrame:
    """By calendar year, or by count of years if there are no dates. The first and last may be partial."""
    counts = 1 + np.arange(len(returns)) // math.ceil(periods_per_year)
    years = returns.index.year if isinstance(returns.index, pd.DatetimeIndex) else counts
    return ((1 + returns).groupby(years).prod(min_count=1) - 1).rename_axis("year")


def extremes(wealth: FloatSeries, periods_per_year: float) -> pd.DataFrame:
    """The worst and best row, and whole calendar periods longer than a row, with the share that gained."""
    returns, closes = (wealth / wealth.shift() - 1).iloc[1:], wealth.index
    own, longer = "Period", {}
    if isinstance(closes, pd.DatetimeIndex):
        step = float(np.median(steps_in_days(closes)))
        code = calendar_period(closes) or ("D" if step < 2 and rows_per_day(closes) == 1 else "")
        own = _PERIODS[code][0] if code else own
        for code in (code for code in "MQY" if 1.5 * _PERIODS[code][1] < periods_per_year):
            periods = closes.to_period(code)
            levels = wealth.groupby(periods).last()
            unfinished = (periods[-1].end_time - closes[-1]).days > max(LONG_WEEKEND, step - 1)
            longer[_PERIODS[code][0]] = (levels / levels.shift() - 1).iloc[1 : len(levels) - unfinished]
    rows = {
        name: (part.min(), when(part.idxmin()), part.max(), when(part.idxmax()), float((part > 0).mean()))
        for name, part in ({own: returns} | longer).items()
        for when in [day if name == own else str]
        if len(part)
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["worst", "worst_on", "best", "best_on", "gaining"])


def rolling_growth(wealth: pd.DataFrame, years: int, periods_per_year: float) -> pd.DataFrame:
    """The yearly growth over each run of that many years of rows, by its last close."""
    rows = max(round(years * periods_per_year), 1)
    return ((wealth / wealth.shift(rows)) ** (periods_per_year / rows) - 1).iloc[rows:]


def rolling_summary(wealth: FloatSeries, periods_per_year: float) -> pd.DataFrame:
    """A row for each length of window that fits in the history."""
    rows = {}
    for years in _ROLLING_YEARS:
        growth = rolling_growth(wealth.to_frame(), years, periods_per_year).iloc[:, 0]
        if len(growth):
            rows[years] = growth.min(), growth.median(), growth.max(), float((growth > 0).mean())
    columns = ["worst", "median", "best", "gaining"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("years")
