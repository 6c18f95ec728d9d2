"""From what the user gives (returns, their own means, a covariance) to checked estimates for named assets."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from compsolvers.scenario import Scenarios
from portfolio_app.data import calendar, plausibility
from portfolio_app.data.benchmark import benchmark_history, set_aside
from portfolio_app.data.files.named import ByAsset, by_asset, covariance_table, matched, names_in
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.frames import check_not_empty
from portfolio_app.data.history import History
from portfolio_app.data.returns import (
    DataInfo,
    Returns,
    day,
    describe,
    periods_per_year_of,
    to_array,
    to_vector,
)
from portfolio_app.errors import InputError
from portfolio_app.model.estimates import Estimates, GapError, estimate, scenarios_with, shrunk
from portfolio_app.notes import collecting, note, warn
from portfolio_app.strategy import Strategy
from portfolio_app.support.arrays import FloatSeries, Matrix, Vector
from portfolio_app.support.text import counted, percent, quoted

Covariance: TypeAlias = pd.DataFrame | Matrix | File
# What printing a covariance to five digits can do to it, relative to its largest entries.
_PRINTING = 1e-5
# An eigenvalue that is below 0 by less than this share of the largest gets no note.
_ROUNDING = 1e-12
# Yearly returns that are all below this are likelier to be daily or weekly ones.
_SMALL_MEAN = 0.015
# A yearly volatility outside this range suggests a covariance in other units.
_USUAL_VOLATILITIES = 0.03, 1.5
# A mean per period above the first, or a yearly volatility above the second, suggests that these are not returns.
_ABSURD_MEAN = 0.2
_ABSURD_VOLATILITY = 3
# A table is searched for gaps this many rows at a time. One with more entries than this is too large to copy.
_BLOCK_ROWS = 10_000
_MOST_ENTRIES_COPIED = 2.5e8


@dataclass(frozen=True, eq=False)
class Market:
    """Estimates, with the labels of their assets and their description.

    `returns` are the rows that were used. `stated` names the inputs that the user gave in place of an estimate.
    `benchmark` is the name of a series of returns that was given as one.
    """

    estimates: Estimates
    labels: "pd.Index[str]"
    data: DataInfo
    returns: pd.DataFrame | None = None
    stated: tuple[str, ...] = ()
    benchmark: str | None = None


def market_from(
    returns: "Returns | None",
    strategy: Strategy,
    periods_per_year: float | None,
    expected_returns: "ByAsset | None",
    covariance: Covariance | None,
    hints: Hints,
    benchmark: str | FloatSeries | None = None,
) -> Market:
    market = None
    if returns is not None:
        historical = strategy
        if covariance is not None:
            # History then gives only the means, so nothing is asked or noted of its risk.
            historical = Strategy(objective="equal-weight", mean=strategy.mean, half_life=strategy.half_life)
        market = _from_returns(returns, historical, periods_per_year, benchmark)
    if covariance is not None:
        order = names_in(expected_returns) if market is None else market.data.assets
        table = covariance_table(covariance, hints, order)
        market = _from_covariance(table, market, strategy, periods_per_year)
    if market is None:
        raise InputError("Give returns, or a covariance in their place.")

    estimates = market.estimates
    if expected_returns is not None:
        means = _yearly_means(expected_returns, market.data.assets, hints)
        estimates = replace(estimates, means=means / market.data.periods_per_year)
    own = {
        "market_weights": strategy.market_weights,
        "view": strategy.view or None,
        "expected_returns": expected_returns,
        "covariance": covariance,
    }
    stated = tuple(name for name, value in own.items() if value is not None)
    return replace(market, estimates=estimates, stated=stated)


def _from_returns(
    returns: Returns, strategy: Strategy, periods_per_year: float | None, benchmark: str | FloatSeries | None
) -> Market:
    """The table is checked and described once, here. What is dropped from it later only narrows that description."""
    frame, data = describe(returns, periods_per_year)
    series = None
    if benchmark is not None:
        frame, series = _with_benchmark(frame, data, benchmark)
        data = data.narrowed_to(frame)
    try:
        estimates = estimate(to_array(frame), strategy, data.periods_per_year)
    except GapError:  # its pass over the table finds any gap, so a complete table needs no pass of its own
        frame = _without_gaps(frame)
        # The shared dates may have another frequency, as when a coin is joined by a fund.
        data = replace(data.narrowed_to(frame), periods_per_year=periods_per_year_of(frame, periods_per_year))
        estimates = estimate(to_array(frame), strategy, data.periods_per_year)
    _check_scale(frame, estimates.scenarios, data)
    name = None
    if series is not None:
        name = str(series.name)
        estimates = estimates.against(to_vector(series)[series.index.isin(frame.index)], None)
    # While this view lives, pandas gives a copy to whoever writes to the table.
    view = frame.copy(deep=False)
    return Market(estimates, frame.columns, data, view, benchmark=name)


def _from_covariance(
    table: pd.DataFrame, past: Market | None, strategy: Strategy, periods_per_year: float | None
) -> Market:
    """The risk is that of the yearly covariance. Any `past` gives the assets and their means."""
    source = table.attrs.get("source", "the covariance")
    if past is None:
        data = DataInfo(source, tuple(map(str, table.columns)), None, None, 0, periods_per_year or 1, None)
        means = None
    else:
        data = past.data
        means = past.estimates.means
    scenarios = scenarios_with(_valid_covariance(table, data.assets, source) / data.periods_per_year)
    estimates = shrunk(Estimates(scenarios, means), strategy)
    if past is None:
        return Market(estimates, table.columns, data)
    return replace(past, estimates=estimates)


def _yearly_means(given: ByAsset, assets: tuple[str, ...], hints: Hints) -> Vector:
    yearly = by_asset(given, "expected returns", headings.AMOUNTS["expected_return"], hints, assets)
    sizes = yearly.abs()
    if sizes.median() > 1:
        raise InputError(
            f"In {yearly.name}, a typical return is {percent(float(yearly.median()))} a year. Write 8% as 8% or 0.08."
        )
    if 0 < sizes.max() < _SMALL_MEAN and sizes.median() < _SMALL_MEAN / 3:
        warn(
            "doubtful-units",
            f"No return in {yearly.name} is above {percent(float(sizes.max()))}, and they are taken "
            "as yearly. If they are daily, multiply them by 252; if weekly, by 52.",
            setting="expected_returns",
        )
    return to_vector(yearly[matched(yearly.index, assets, str(yearly.name))])


def _with_benchmark(
    frame: pd.DataFrame, data: DataInfo, benchmark: str | FloatSeries
) -> tuple[pd.DataFrame, FloatSeries]:
    """The assets' returns, and the benchmark's for each of their rows."""
    if not frame.index.is_unique:
        repeated = day(frame.index[frame.index.duplicated()][0])
        raise InputError(f"The returns repeat {repeated}, so a benchmark cannot be lined up. Keep one row.")
    if isinstance(benchmark, str):
        frame, benchmark = set_aside(frame, benchmark)
        missing = int(benchmark.isna().sum())
        if missing:
            warn(
                "rows-dropped",
                f"Dropped {counted(missing, 'row')} on which the benchmark has no return.",
                setting="benchmark",
            )
            frame = frame[benchmark.notna()]
            benchmark = benchmark.dropna()
    history = History(to_array(frame), data.assets, frame.index, data.periods_per_year)
    lined_up = benchmark_history(benchmark, frame, history, 0)
    return frame, pd.Series(lined_up.returns[:, 0], frame.index, name=lined_up.assets[0])


def _valid_covariance(table: pd.DataFrame, assets: tuple[str, ...], source: str) -> Matrix:
    """Symmetric, and in the order of `assets`. One triangle of the table is enough."""
    table = table.rename(index=str, columns=str)
    if not (table.index.is_unique and table.columns.is_unique):
        raise InputError(f"{source} names an asset twice. Keep one row and one column for each.")
    with collecting():  # the columns make the same note
        rows = matched(table.index, assets, f"the rows of {source}")
    columns = matched(table.columns, assets, source)
    matrix = table.loc[rows, columns].to_numpy(dtype=np.float64)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    spread = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    unequal = np.argwhere(~(np.abs(matrix - matrix.T) <= 10 * _PRINTING * spread))
    if len(unequal):
        row, column = unequal[0]
        found = f"{matrix[row, column]:g} one way round and {matrix[column, row]:g} the other"
        problem = found if np.isfinite(matrix[row, column]) else "no value"
        raise InputError(
            f"{source} is not a valid covariance: {assets[row]} and {assets[column]} have {problem}. Correct it."
        )
    matrix = (matrix + matrix.T) / 2
    values = np.linalg.eigvalsh(matrix)
    if values[0] < -_PRINTING * abs(values[-1]):
        raise InputError(
            f"{source} is not a valid covariance: an eigenvalue is {values[0]:.3g}, so some portfolio would have a "
            "negative variance. Check the correlations, and that all come from the same dates."
        )
    if values[0] < -_ROUNDING * abs(values[-1]):
        note(
            "covariance-repaired",
            f"{source} has the eigenvalue {values[0]:.2g}, as rounding can cause. It was raised to 0.",
            setting="covariance",
        )
    _check_units(matrix.diagonal(), source)
    return np.asarray(matrix)


def _check_units(variances: Vector, source: str) -> None:
    usual = math.sqrt(max(float(np.median(variances)), 0.0))
    lowest, highest = _USUAL_VOLATILITIES
    if not lowest <= usual <= highest:
        warn(
            "doubtful-units",
            f"A typical volatility in {source} is {percent(usual)}. It must be yearly, and not in percent squared.",
            setting="covariance",
        )
    if len(variances) > 1 and (variances == 1).all():
        warn(
            "doubtful-units",
            f"Every variance in {source} is 1. If it holds correlations, multiply them by the volatilities.",
            setting="covariance",
        )


def _without_gaps(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows in which every asset has a return."""
    can_drop_rows = frame.size <= _MOST_ENTRIES_COPIED
    for start in range(0, len(frame), _BLOCK_ROWS):
        values = to_array(frame.iloc[start : start + _BLOCK_ROWS])
        unusable = np.argwhere(np.isinf(values) if can_drop_rows else ~np.isfinite(values))
        if len(unusable):
            row, column = unusable[0]
            place = f"{quoted(frame.columns[column])} on {day(frame.index[start + row])}"
            raise InputError(
                f"The return of {place} is {values[row, column]}. Correct it, or remove that row."
            )
    kept = frame.dropna(how="all")
    if len(kept) < len(frame):
        warn("rows-dropped", f"Dropped {counted(len(frame) - len(kept), 'row')} with no value for any asset.")
    kept = calendar.common_dates(kept)
    check_not_empty(kept)
    return kept


def _check_scale(frame: pd.DataFrame, scenarios: Scenarios, data: DataInfo) -> None:
    """The means and a sample are at hand, so a table that looks sound costs no pass over it."""
    if scenarios.means.max() > _ABSURD_MEAN or scenarios.sample.min() < -1:
        plausibility.check_table(frame, scenarios.rows)
    if scenarios.usual_size * math.sqrt(data.periods_per_year) > _ABSURD_VOLATILITY:
        warn(
            "doubtful-units",
            f"A typical return is {percent(scenarios.usual_size)}. If they are percentages, divide them by 100.",
        )
