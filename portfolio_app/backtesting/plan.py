"""What one run of a backtest does, and when. Close k is the one that ends the k-th return; close 0 opens the data."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from compsolvers.arrays import Indices, Rows
from portfolio_app.checks import check_choice, check_cost, check_count, check_number, parse_fraction
from portfolio_app.choices import REBALANCES
from portfolio_app.data.spans import Span
from portfolio_app.errors import InputError
from portfolio_app.strategy import Solver, Strategy
from portfolio_app.text import quoted, suggestion

_MOST_RUNS = 1000
_OWN_KEYS = ("window", "rebalance", "lag", "cost_bps")
_LIMIT_KEYS = ("min_weight", "max_weight", "max_leverage", "max_turnover")
_STRATEGY_KEYS = tuple(field.name for field in fields(Strategy) if field.name != "constraints")


@dataclass(frozen=True, eq=False)
class History:
    """Returns (n, N), with NaN where there is none, and a label for each of the n + 1 closes."""

    returns: Rows
    assets: tuple[str, ...]
    closes: "pd.Index[Any]"
    periods_per_year: float

    @cached_property
    def lives(self) -> tuple[Indices, Indices]:
        """Each asset's first and last close."""
        known = np.isfinite(self.returns)
        return np.where(known.any(axis=0), known.argmax(axis=0), len(known)), len(known) - known[::-1].argmax(
            axis=0
        )

    def period_ends(self, rebalance: str) -> Indices:
        """The last close of each week, month, quarter or year."""
        if rebalance == "never":
            return np.zeros(0, np.int64)
        code, per_year = REBALANCES[rebalance]
        if isinstance(self.closes, pd.DatetimeIndex):
            periods = self.closes.to_period(code).astype("int64").to_numpy()
        else:
            periods = (np.arange(len(self.closes)) - 1) // max(round(self.periods_per_year / per_year), 1)
        return np.flatnonzero(np.diff(periods))


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The fields are `backtest`'s arguments. `start` is the close of the first trade."""

    name: str
    strategy: Strategy
    solver: Solver
    window: str | int
    expanding: bool
    rebalance: str
    lag: int
    cost_bps: float
    fee: float
    cash: float
    contribution: float
    start: int = 0

    def __post_init__(self) -> None:
        check_choice("rebalance", self.rebalance, REBALANCES)
        check_count("lag", self.lag, 0)
        check_cost(self.cost_bps)
        check_number("fee", self.fee, 0)
        check_number("cash", self.cash, 0, 1e15, above=True)
        check_number("contribution", self.contribution, -1e15, 1e15)
        if self.contribution and self.rebalance == "never":
            raise InputError(
                "--contribution is paid at each rebalance, and --rebalance never has none. Drop one."
            )

    def window_periods(self, periods_per_year: float) -> int:
        periods = Span.parse("window", self.window).periods(periods_per_year)
        if periods < 2 and self.strategy.objective != "equal-weight":
            raise InputError(
                f"--window {self.window} holds fewer than the 2 returns that show any risk. Lengthen it."
            )
        return periods

    def decisions(self, history: History) -> list[int]:
        """The closes at which weights are chosen. A trade at the very last close would earn nothing."""
        first, ends = self.start - self.lag, history.period_ends(self.rebalance)
        return [first, *ends[(ends > first) & (ends + self.lag < len(history.returns))].tolist()]


def swept(base: Plan, sweep: Mapping[str, Sequence[Any]]) -> list[Plan]:
    """A plan for each combination of values. Text is read as the option of that name would read it."""
    known = (*_STRATEGY_KEYS, *_LIMIT_KEYS, *_OWN_KEYS)
    grid = {}
    for typed, values in sweep.items():
        key = typed.strip().lstrip("-").replace("-", "_")
        if key not in known:
            raise InputError(f"--sweep cannot vary {quoted(typed)}. {suggestion(key, known)}")
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"--sweep needs a list of values for {key}, as in {key}=1,5,20.")
        grid[key] = list(dict.fromkeys(values))
    count = int(np.prod([float(len(values)) for values in grid.values()]))
    if count > _MOST_RUNS:
        raise InputError(f"--sweep makes {count:,} runs, over the limit of {_MOST_RUNS:,}. Use fewer values.")
    plans = []
    for values in itertools.product(*grid.values()):
        chosen = {key: _read(value) for key, value in zip(grid, values, strict=True)}
        own, limits, aims = (
            {k: v for k, v in chosen.items() if k in keys}
            for keys in (_OWN_KEYS, _LIMIT_KEYS, _STRATEGY_KEYS)
        )
        strategy = replace(base.strategy, **aims, constraints=replace(base.strategy.constraints, **limits))
        name = ", ".join(f"{key}={value}" for key, value in zip(grid, values, strict=True)) or base.name
        plans.append(replace(base, **own, strategy=strategy, name=name))
    return plans


def _read(value: Any) -> Any:
    try:
        return (
            value
            if not isinstance(value, str)
            else int(value)
            if value.isdecimal()
            else parse_fraction(value)
        )
    except ValueError:
        return value
