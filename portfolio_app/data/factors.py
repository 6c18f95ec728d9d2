"""The returns of factors, such as Kenneth French's, as fractions and on the assets' dates."""

import contextlib
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.data import frequency, plausibility
from portfolio_app.data.files.market import as_written, likely_periods_per_year
from portfolio_app.data.files.tables.headings import BARS, fold
from portfolio_app.data.files.tables.opening import name_of
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.frames import dated_frame
from portfolio_app.data.matching import CARRIED, Matcher, compounded
from portfolio_app.data.returns import day, opening_of, to_array, to_vector
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, note, pass_on, warn
from portfolio_app.support.arrays import Indices, Mask, Matrix, Vector
from portfolio_app.support.text import counted, listed, quoted

_MOST_FACTORS = 200
# No factor is this volatile in a year, and none that is written in percent is less so.
_IN_PERCENT = 1.2
# US Treasury bills have never paid this much over a year.
_HIGH_RATE = 0.2
# The keys in `attrs` by which a table that was read is known again.
_SOURCE = "factor_source"
_FROM_PRICES = "factor_prices"


@dataclass(frozen=True, eq=False)
class FactorReturns:
    """A row for each of the assets', with NaN where the factors have none. `risk_free` is None if they have no RF.

    `are_total` tells that they come from prices, and so still have the risk-free return in them. Principal
    components are not `tradable`, so an alpha against them has no meaning.
    """

    names: tuple[str, ...]
    returns: Matrix
    risk_free: Vector | None
    are_total: bool = False
    tradable: bool = True

    def on(self, rows: Indices) -> "FactorReturns":
        risk_free = None if self.risk_free is None else self.risk_free[rows]
        return replace(self, returns=self.returns[rows], risk_free=risk_free)


def factor_table(given: Any, hints: Hints) -> pd.DataFrame:
    """From a file or a table of returns, percentages or prices. A table that it gave comes back as it is."""
    if isinstance(given, pd.DataFrame) and _SOURCE in given.attrs and _still_holds_returns(given):
        return given
    if isinstance(given, str | PathLike):
        source = name_of(given)
        table, unsigned = _read(given, hints)
    else:
        source = "the table of factors"
        table = dated_frame(given).rename(columns=str)
        table = pd.DataFrame(to_array(table), table.index, table.columns, np.float64)
        unsigned = list(table.columns)
    names = _factor_names(table)
    _check_layout(table, names, source)
    holds_prices = _holds_prices(table, names, source)
    if holds_prices:
        note(
            "factors-from-prices",
            f"Took {source} as prices, and worked out their returns above the risk-free rate.",
            setting="factors",
        )
        table = table.dropna().pct_change()
    elif _are_percentages(table[[name for name in unsigned if name in names]]):
        warn("read-as-percent", f"Read {source} as percentages, as their size shows.", setting="factors")
        table[unsigned] = table[unsigned] / 100
    table = table.dropna()
    _check_returns(table, names, source)
    table.attrs = {_SOURCE: source, _FROM_PRICES: holds_prices}
    return table


def _still_holds_returns(table: pd.DataFrame) -> bool:
    """pandas hands `attrs` on to derived tables, such as one that was multiplied by 100."""
    values = to_array(table)
    if not np.isfinite(values).all() or plausibility.price_like_column(values) is not None:
        return False
    return table.index.is_unique and not _are_percentages(table[_factor_names(table)])


def _read(file: "str | PathLike[str]", hints: Hints) -> tuple[pd.DataFrame, list[str]]:
    """The table, and the names of its columns that had no % sign.

    The options that pick a table or columns are meant for the assets' file. A date format may be too, so it is tried
    last.
    """
    own = Hints(decimal=hints.decimal, encoding=hints.encoding, duplicates=hints.duplicates, factors=True)
    if hints.date_format is None:
        return _returns_or_prices(file, own)
    try:
        return _returns_or_prices(file, own)
    except InputError:
        return _returns_or_prices(file, replace(own, date_format=hints.date_format))


def _returns_or_prices(file: "str | PathLike[str]", hints: Hints) -> tuple[pd.DataFrame, list[str]]:
    """An index's bars serve too. If the file is neither, the error is the one for returns."""
    try:
        return as_written(file, holds_prices=False, hints=hints)
    except InputError:
        with contextlib.suppress(InputError):
            return as_written(file, holds_prices=True, hints=hints)
        raise


def _factor_names(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if fold(name) not in BARS["risk_free"]]


def _check_layout(table: pd.DataFrame, names: list[str], source: str) -> None:
    empty = table.columns[table.isna().all().to_numpy()]
    if len(empty):
        raise InputError(f"In {source}, the column {quoted(empty[0])} is empty. Fill it in, or remove it.")
    rates = len(table.columns) - len(names)
    if not 0 < len(names) <= _MOST_FACTORS or rates > 1:
        raise InputError(
            f"There are {counted(len(names), 'factor')} in {source}, among {listed(table.columns)}. Give from 1 to "
            f"{_MOST_FACTORS}, and one risk-free rate at most."
        )
    if not table.index.is_unique:
        repeated = table.index[table.index.duplicated()][0]
        raise InputError(f"There are two rows for {day(repeated)} in {source}.")


def _holds_prices(table: pd.DataFrame, names: list[str], source: str) -> bool:
    prices = [name for name in names if plausibility.price_like_column(table[[name]].to_numpy()) is not None]
    if 0 < len(prices) < len(table.columns):
        raise InputError(
            f"In {source}, {listed(prices)} looks like prices, and the rest like returns. Give returns."
        )
    return bool(prices)


def _are_percentages(table: pd.DataFrame) -> bool:
    if not table.size:
        return False
    volatility = table.std(ddof=0).median() * np.sqrt(likely_periods_per_year(table))
    return bool(volatility > _IN_PERCENT)


def _check_returns(table: pd.DataFrame, names: list[str], source: str) -> None:
    values = table.to_numpy()
    wrong = ~np.isfinite(values) | (values <= -1)
    if wrong.any():
        row, column = plausibility.first_cell(wrong)
        raise InputError(
            f"In {source}, {quoted(table.columns[column])} has the return {values[row, column]:g} on "
            f"{day(table.index[row])}. Correct it."
        )
    for name in table.columns.difference(names):
        rate = float(table[name].mean()) * likely_periods_per_year(table)
        if rate > _HIGH_RATE:
            warn(
                "high-risk-free-rate",
                f"In {source}, {quoted(name)} comes to {rate:.0%} a year. If it is an annual rate, alpha is wrong: "
                f"give the return for each row, or remove it and use {option('risk_free')}.",
                setting="factors",
            )


def on_rows_of(returns: pd.DataFrame, table: pd.DataFrame) -> FactorReturns:
    """`table` is from `factor_table`. Factors are published late, so they need not cover every row."""
    labels = returns.index
    dated = isinstance(labels, pd.DatetimeIndex)
    if dated != isinstance(table.index, pd.DatetimeIndex) or not (dated or len(table) == len(labels)):
        raise InputError(
            f"The returns and {table.attrs[_SOURCE]} cannot be lined up: give both dates, or both the same number of "
            "rows."
        )
    same_rows = not dated or labels.equals(table.index)
    lined_up = table.to_numpy() if same_rows else _matched(returns, table)
    covered = np.isfinite(lined_up).all(axis=1)
    if not covered.all():
        span = labels[np.flatnonzero(covered)]
        warn(
            "factors-cover-part",
            f"The factors cover {covered.sum():,} of {counted(len(labels), 'return')}, from {day(span[0])} to "
            f"{day(span[-1])}. The factor model uses those alone.",
            setting="factors",
        )
    names = _factor_names(table)
    is_factor = table.columns.isin(names)
    risk_free = None if is_factor.all() else lined_up[:, ~is_factor][:, 0]
    return FactorReturns(tuple(names), lined_up[:, is_factor], risk_free, table.attrs[_FROM_PRICES])


def _matched(returns: pd.DataFrame, table: pd.DataFrame) -> Matrix:
    """The factors' returns over each of the assets' periods, and NaN where they have none."""
    ours = pd.DatetimeIndex(returns.index)
    theirs = pd.DatetimeIndex(table.index)
    inside = np.flatnonzero(_within(ours, theirs))
    if len(inside) < 2:
        span = f"runs from {day(theirs[0])} to {day(theirs[-1])}" if len(theirs) else "has no full row"
        raise InputError(
            f"The returns run from {day(ours[0])} to {day(ours[-1])}, but {table.attrs[_SOURCE]} {span}. Give "
            "factors for the same dates."
        )
    start = int(inside[0])
    end = int(inside[-1]) + 1
    # The first factor is usually the market, whose moves show best which way of matching the dates is right.
    first_factor = table[_factor_names(table)[0]]
    matcher = Matcher(first_factor, ours[:end], opening_of(returns), to_array(returns)[:end], start, "factor")
    match = matcher.match()
    with collecting() as notes:
        matcher.checked(match)
    pass_on(each for each in notes if each.code != CARRIED)  # here such a row is left out
    lined_up = np.full((len(ours), table.shape[1]), np.nan)
    lined_up[:end] = np.column_stack([compounded(to_vector(table[name]), match) for name in table.columns])
    lined_up[:start] = np.nan
    without_own_value = np.flatnonzero(np.diff(match) == 0)
    lined_up[without_own_value] = np.nan
    return lined_up


def _within(ours: pd.DatetimeIndex, theirs: pd.DatetimeIndex) -> Mask:
    """Which of our periods lie wholly within their dates."""
    if not len(theirs):
        return np.zeros(len(ours), dtype=bool)
    code = frequency.calendar_period(ours)
    if code is None:
        days = ours.normalize()
        return (days >= theirs[0].normalize()) & (days <= theirs[-1].normalize())
    periods = frequency.period_numbers(ours, code)
    first, last = frequency.period_numbers(theirs, code)[[0, -1]]
    if code == frequency.calendar_period(theirs):
        return np.asarray((periods >= first) & (periods <= last))
    # Their rows are finer. They may begin in the middle of a period, and stop a weekend short of the end of one.
    ends = frequency.period_ends(ours, code) if frequency.dated_at_start(ours, code) else ours
    days_short = (ends - theirs[-1]).days
    return np.asarray((periods > first) & (days_short <= frequency.days_of_leeway(code)))
