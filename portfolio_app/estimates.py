"""From returns, or the user's own figures, to the scenarios and means that an objective works on."""

import contextlib
import math
from dataclasses import dataclass, replace
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd

from compsolvers.arrays import Matrix, Rows, Vector
from compsolvers.scenario import Scenarios, passes
from portfolio_app import progress
from portfolio_app.choices import TAIL_RISKS
from portfolio_app.data import calendar, headings, sanity
from portfolio_app.data.named import ByAsset, by_asset, matched, read_covariance
from portfolio_app.data.returns import DataInfo, Returns, day, describe, to_array, to_vector
from portfolio_app.data.spans import Span
from portfolio_app.data.tables.opening import File, name_of
from portfolio_app.data.tables.table import Hints
from portfolio_app.errors import InputError
from portfolio_app.strategy import Strategy
from portfolio_app.text import counted, percent, quoted

Covariance: TypeAlias = pd.DataFrame | File

# With fewer rows than this for each asset, or fewer than this in the tail, estimates are mostly noise.
_ROWS_PER_ASSET = 4
_TAIL_ROWS = 10
# What printing a covariance to five digits can do to it, relative to its largest entries.
_PRINTING = 1e-5


@dataclass(frozen=True, eq=False)
class Estimates:
    """All per period. The variance is (1 - shrinkage) that of the scenarios, plus ridge |x|^2.

    `means` is None where only a covariance is known.
    """

    scenarios: Scenarios
    means: Vector | None
    shrinkage: float = 0.0
    ridge: float = 0.0


@dataclass(frozen=True, eq=False)
class Market:
    """Estimates, with the labels of their assets and their description."""

    estimates: Estimates
    labels: "pd.Index[str]"
    data: DataInfo
    notes: tuple[str, ...]


def market_from(
    returns: "Returns | None",
    strategy: Strategy,
    periods_per_year: float | None,
    expected_returns: "ByAsset | None",
    covariance: Covariance | None,
    hints: Hints,
) -> Market:
    if expected_returns is not None and strategy.mean != "sample":
        raise InputError(f"--mean {strategy.mean} has no meaning with --expected-returns. Drop one of them.")
    notes: list[str] = []
    estimates = None
    if returns is not None:
        frame, data, notes = describe(returns, periods_per_year)
        if covariance is not None:
            _refuse_without_history(strategy, needs_means=False)
        historical = (
            strategy
            if covariance is None
            else replace(strategy, shrinkage="none", objective="equal-weight", target=None)
        )
        try:
            estimates = estimate(to_array(frame), historical, data.periods_per_year, notes)
        except GapError:
            frame, data, _ = describe(_without_gaps(frame, notes), periods_per_year)
            estimates = estimate(to_array(frame), historical, data.periods_per_year, notes)
        _check_scale(frame, estimates.scenarios, data, notes)
        labels = frame.columns
    elif covariance is None:
        raise InputError("Give returns, or a covariance in their place.")
    if covariance is not None:
        if isinstance(covariance, str | PathLike):
            table, source = read_covariance(covariance, hints, notes), name_of(covariance)
        elif isinstance(covariance, pd.DataFrame):
            table, source = covariance, covariance.attrs.get("source", "the covariance")
            notes += table.attrs.get("notes", ())
        else:
            raise InputError("The covariance must be a DataFrame labelled by asset, or the name of a file.")
        if estimates is None:
            _refuse_without_history(strategy, needs_means=True)
            labels = table.columns
            data = DataInfo(source, tuple(map(str, labels)), None, None, 0, periods_per_year or 1, None)
        scenarios = _scenarios_with(
            _valid_covariance(table, data.assets, source, notes) / data.periods_per_year
        )
        estimates = _shrunk(
            Estimates(scenarios, None if estimates is None else estimates.means), strategy, notes
        )
    assert estimates is not None
    if expected_returns is not None:
        yearly = by_asset(expected_returns, "expected returns", headings.EXPECTED_RETURN, hints, notes)
        if yearly.abs().median() > 1:
            raise InputError(
                f"In {yearly.name}, a typical return is {percent(float(yearly.median()))} "
                "a year. Write 8% as 8% or 0.08."
            )
        means = to_vector(yearly[matched(yearly.index, data.assets, str(yearly.name), notes)])
        estimates = replace(estimates, means=means / data.periods_per_year)
    return Market(estimates, labels, data, tuple(notes))


class GapError(InputError):
    """The returns hold a value that is not finite."""


def estimate(rows: Rows, strategy: Strategy, periods_per_year: float, notes: list[str]) -> Estimates:
    """From history, oldest row first."""
    probabilities = None
    if strategy.half_life is not None:
        half_life = max(Span.parse("half_life", strategy.half_life).periods(periods_per_year), 1)
        probabilities = 0.5 ** np.minimum(np.arange(len(rows))[::-1] / half_life, 100)
    try:
        with progress.task("Reading the returns") if rows.size > 1e7 else contextlib.nullcontext():
            scenarios = Scenarios(rows, probabilities)
    except ValueError as error:
        raise GapError(str(error)) from error
    count, assets = 1 / float(scenarios.probabilities @ scenarios.probabilities), rows.shape[1]
    if strategy.objective != "equal-weight":
        if len(rows) < 2:
            raise InputError("One return cannot show any risk. Give at least two, and far better hundreds.")
        if strategy.risk in TAIL_RISKS and strategy.confidence < 0.5:
            notes.append(
                f"This tail holds most outcomes. For the worst {percent(strategy.confidence)}, use "
                f"--confidence {1 - strategy.confidence:g}."
            )
        rows_in_effect = f"{count:,.0f} returns{' in effect' if probabilities is not None else ''}"
        if count < _ROWS_PER_ASSET * assets and strategy.shrinkage == "none":
            remedy = (
                "Try --shrinkage ledoit-wolf" if strategy.risk == "variance" else "Use more history, or caps"
            )
            notes.append(
                f"{rows_in_effect} are few for {counted(assets, 'asset')}, so risk will look too low. {remedy}."
            )
        elif strategy.risk in TAIL_RISKS and count * (1 - strategy.confidence) < _TAIL_ROWS:
            notes.append(
                f"Of {rows_in_effect}, under {_TAIL_ROWS} are in the tail. Use more, or a lower --confidence."
            )
    means = _james_stein(scenarios, notes) if strategy.mean == "james-stein" else scenarios.means
    return _shrunk(Estimates(scenarios, means), strategy, notes)


def needs_only_moments(strategy: Strategy) -> bool:
    """Whether plain means and a covariance say all that the strategy asks of the returns."""
    plain = strategy.mean == "sample" and strategy.half_life is None and strategy.shrinkage != "ledoit-wolf"
    return plain and strategy.risk == "variance"


def from_moments(means: Vector, covariance: Matrix, strategy: Strategy) -> Estimates:
    """Both are per period."""
    return _shrunk(Estimates(_scenarios_with(covariance), means), strategy, [])


def _shrunk(estimates: Estimates, strategy: Strategy, notes: list[str]) -> Estimates:
    """Towards the mean variance times the identity."""
    if strategy.shrinkage == "none":
        return estimates
    scenarios = estimates.scenarios
    chances, assets = scenarios.probabilities, len(scenarios.means)
    squares = passes.squared_distances(scenarios.rows, scenarios.means)
    average = float(chances @ squares) / assets
    if isinstance(strategy.shrinkage, str):
        # Ledoit and Wolf (2004): the sample covariance's expected squared error, over its distance from the target.
        size = float(np.square(passes.gram(scenarios.rows, chances, scenarios.means)).sum())
        error, distance = (chances @ squares**2 - size) * (chances @ chances), size - assets * average**2
        intensity = float(np.clip(error / distance, 0, 1)) if distance > 1e-14 * size else 0.0
        notes.append(f"The Ledoit-Wolf shrinkage is {percent(intensity)}.")
    else:
        intensity = strategy.shrinkage
    return replace(estimates, shrinkage=intensity, ridge=intensity * average)


def _james_stein(scenarios: Scenarios, notes: list[str]) -> Vector:
    """Means pulled to their average by (trace S - 2 largest eigenvalue) / (n |means - average|^2), within 0 to 1."""
    chances, deviations = scenarios.probabilities, scenarios.means - scenarios.means.mean()
    eigenvalues = np.linalg.eigvalsh(passes.gram(scenarios.rows, chances, scenarios.means))
    noise = (eigenvalues.sum() - 2 * eigenvalues[-1]) * (chances @ chances)
    intensity = float(np.clip(noise / (float(deviations @ deviations) or math.inf), 0, 1))
    notes.append(f"James-Stein pulls the means {percent(intensity)} of the way to their average.")
    return np.asarray(scenarios.means - intensity * deviations)


def _refuse_without_history(strategy: Strategy, needs_means: bool) -> None:
    needs = {
        f"--risk {strategy.risk}": strategy.risk != "variance",
        "--shrinkage ledoit-wolf": strategy.shrinkage == "ledoit-wolf",
        "--half-life": needs_means and strategy.half_life is not None,
        f"--mean {strategy.mean}": needs_means and strategy.mean != "sample",
    }
    for option in (option for option, used in needs.items() if used):
        raise InputError(
            f"{option} works on past returns, and has no meaning with --covariance. Drop one of them."
        )


def _valid_covariance(table: pd.DataFrame, assets: tuple[str, ...], source: str, notes: list[str]) -> Matrix:
    table = table.rename(index=str, columns=str)
    if not (table.index.is_unique and table.columns.is_unique):
        raise InputError(f"{source} names an asset twice. Keep one row and one column for each.")
    rows, columns = (
        matched(table.index, assets, f"the rows of {source}", []),
        matched(table.columns, assets, source, notes),
    )
    matrix = table.loc[rows, columns].to_numpy(dtype=np.float64)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    spread = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    for row, column in np.argwhere(~(np.abs(matrix - matrix.T) <= 10 * _PRINTING * spread))[:1]:
        found = f"{matrix[row, column]:g} one way round and {matrix[column, row]:g} the other"
        problem = found if np.isfinite(matrix[row, column]) else "no value"
        raise InputError(
            f"{source} is not a valid covariance: {assets[row]} and {assets[column]} have {problem}. Correct it."
        )
    values = np.linalg.eigvalsh(matrix := (matrix + matrix.T) / 2)
    if values[0] < -_PRINTING * abs(values[-1]):
        raise InputError(
            f"{source} is not a valid covariance: an eigenvalue is {values[0]:.3g}, so some portfolio would have a "
            "negative variance. Check the correlations, and that all come from the same dates."
        )
    if values[0] < -1e-12 * abs(values[-1]):
        notes.append(
            f"{source} has the eigenvalue {values[0]:.2g}, as rounding can cause. It was raised to 0."
        )
    usual = math.sqrt(max(float(np.median(matrix.diagonal())), 0.0))
    if not 0.03 <= usual <= 1.5:
        notes.append(
            f"A typical volatility in {source} is {percent(usual)}. It must be yearly, and not in percent squared."
        )
    if len(matrix) > 1 and (matrix.diagonal() == 1).all():
        notes.append(
            f"Every variance in {source} is 1. If it holds correlations, multiply them by the volatilities."
        )
    return np.asarray(matrix)


def _scenarios_with(covariance: Matrix) -> Scenarios:
    """2N equally likely rows with a mean of 0 and exactly this covariance."""
    scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    rows = (vectors * np.sqrt(len(values) * np.maximum(values, 0))).T * scales
    return Scenarios(np.vstack([rows, -rows]))


def _without_gaps(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    for start in range(0, len(frame), 10_000):
        values = to_array(frame.iloc[start : start + 10_000])
        # A table too large to copy cannot have rows dropped either.
        for row, column in np.argwhere(np.isinf(values) | (np.isnan(values) & (frame.size > 2.5e8)))[:1]:
            place = f"{quoted(frame.columns[column])} on {day(frame.index[start + row])}"
            raise InputError(
                f"The return of {place} is {values[row, column]}. Correct it, or remove that row."
            )
    kept = frame.dropna(how="all")
    if len(kept) < len(frame):
        notes.append(f"Dropped {counted(len(frame) - len(kept), 'row')} with no value for any asset.")
    return calendar.common_dates(kept, notes)


def _check_scale(frame: pd.DataFrame, scenarios: Scenarios, data: DataInfo, notes: list[str]) -> None:
    """Tables from `load_returns` were checked in full. Others get a check that costs no pass over them."""
    if data.source != "DataFrame":
        return
    if scenarios.means.max() > 0.2 or scenarios.sample.min() < -1:
        sanity.check_table(frame, scenarios.rows, data)
    if scenarios.usual_size * math.sqrt(data.periods_per_year) > 3:
        notes.append(
            f"A typical return is {percent(scenarios.usual_size)}. If they are percentages, divide them by 100."
        )
