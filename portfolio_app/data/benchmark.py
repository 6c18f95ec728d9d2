"""A benchmark's returns: set apart from the assets, checked, and put on their dates."""

from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.data.frames import dated_frame, is_table, to_pandas
from portfolio_app.data.history import History
from portfolio_app.data.matching import Matcher
from portfolio_app.data.plausibility import check_table
from portfolio_app.data.returns import day, opening_of, to_array
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import listed, match_name


def benchmark_column(returns: pd.DataFrame, name: str) -> Any:
    """The label of the column with that name."""
    names = list(map(str, returns.columns))
    match = match_name(name, names, f"{option('benchmark')}: the data has no column")
    return returns.columns[names.index(match)]


def set_aside(returns: pd.DataFrame, name: str) -> tuple[pd.DataFrame, FloatSeries]:
    """The returns without the benchmark's column, and that column."""
    column = benchmark_column(returns, name)
    if returns.shape[1] == 1:
        raise InputError("The benchmark is the only column. Add some assets.")
    note(
        "benchmark-set-aside", f"{column} is the benchmark, and so not among the assets.", setting="benchmark"
    )
    return returns.drop(columns=column), returns[column]


def benchmark_history(benchmark: FloatSeries, returns: pd.DataFrame, history: History, start: int) -> History:
    """On the rows of the assets' `returns`, which the benchmark must cover from row `start` on."""
    labels = returns.index
    if not is_table(benchmark) or isinstance(benchmark, np.ndarray):
        raise InputError("The benchmark must be a column's name, or a Series of returns.")
    given = to_pandas(benchmark)
    if isinstance(given, pd.Series):
        given = given.rename(str(given.name or "benchmark"))
    own = dated_frame(given).rename(columns=str)
    if own.shape[1] > 1:
        raise InputError(f"The benchmark has the columns {listed(own.columns)}. Keep one, beside its dates.")
    name = own.columns[0]
    check_table(own, to_array(own))
    known = own.iloc[:, 0].dropna()
    if isinstance(known.index, pd.DatetimeIndex) != isinstance(labels, pd.DatetimeIndex):
        raise InputError(
            "Either the benchmark or the returns have no dates, so they cannot be lined up. Date both."
        )
    if not known.index.is_unique:
        repeated = day(known.index[known.index.duplicated()][0])
        raise InputError(f"The benchmark {name} has two returns for {repeated}. Keep one.")
    matcher = Matcher(known.rename(name), labels, opening_of(returns), history.returns, start)
    matched = matcher.checked(matcher.match())
    return history.of_series(name, matched)
