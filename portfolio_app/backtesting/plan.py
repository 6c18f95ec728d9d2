"""What one run of a backtest does, and at which closes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from portfolio_app.data.history import History
from portfolio_app.data.portfolio import Portfolio
from portfolio_app.data.spans import Span
from portfolio_app.errors import InputError
from portfolio_app.model.refinements import NO_REFINEMENTS, Refinements
from portfolio_app.strategy import Solver, Strategy, reads_past
from portfolio_app.support.arguments import (
    check_choice,
    check_cost,
    check_count,
    check_number,
    check_rate,
    read_fractions,
)
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.choices import CONTRIBUTION_CALENDARS, REBALANCES

# The user's own strategy: (past returns, current weights) -> weights, or None to keep them.
StrategyFunction: TypeAlias = Callable[[pd.DataFrame, FloatSeries], Any]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The fields are `backtest`'s arguments. `scheduled` fills in the last two.

    `given` takes the place of the strategy's solves. `varied` holds the settings that a sweep gave it. `at_once` tells
    that the first trade does not wait for the lag. `start` is its close, and `payments` has one for each contribution.
    """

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
    contribution_every: str | None = None
    band: float = 0.0
    inflation: float = 0.0
    given: "Portfolio | StrategyFunction | None" = None
    at_once: bool = False
    varied: tuple[tuple[str, object], ...] = ()
    refinements: Refinements = NO_REFINEMENTS
    start: int = 0
    payments: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        read_fractions(self, "band", "inflation")
        check_choice("rebalance", self.rebalance, REBALANCES)
        check_count("lag", self.lag, 0)
        check_cost(self.cost_bps)
        check_number("fee", self.fee, 0)
        check_number("cash", self.cash, 0, 1e15, above=True)
        check_number("contribution", self.contribution, -1e15, 1e15)
        check_rate("inflation", self.inflation)
        check_rate("band", self.band)
        check_number("band", self.band, 0)
        if self.band and self.rebalance == "never":
            raise InputError(
                "--band is checked at each rebalance, and --rebalance never has none. To check it at every close, use "
                "--rebalance daily."
            )
        if self.contribution_every is not None:
            check_choice("contribution_every", self.contribution_every, CONTRIBUTION_CALENDARS)
            if not self.contribution:
                raise InputError("--contribution-every needs a sum. Add --contribution AMOUNT, or drop it.")
        elif self.contribution and self.rebalance == "never":
            raise InputError(
                "--contribution is paid at each rebalance, and --rebalance never has none. Add "
                "--contribution-every monthly, or drop one."
            )

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.given, Portfolio)

    def window_periods(self, periods_per_year: float) -> int:
        periods = Span.parse("window", self.window).periods(periods_per_year)
        if periods < 2 and reads_past(self.strategy):
            raise InputError(
                f"--window {self.window} holds fewer than the 2 returns that show any risk. Lengthen it."
            )
        return periods

    def decisions(self, history: History) -> dict[int, int]:
        """The closes at which weights are chosen, each with that of its trade. One at the very last earns nothing."""
        first = self.start if self.at_once else self.start - self.lag
        ends = np.unique(history.period_ends(self.rebalance))
        later = ends[(ends > first) & (ends + self.lag < len(history.returns))].tolist()
        return {first: self.start} | {close: close + self.lag for close in later}

    def scheduled(self, history: History, start: int) -> Self:
        plan, every = replace(self, start=start), self.contribution_every
        if every is None:
            payments = list(plan.decisions(history).values())[1:]
        elif REBALANCES[every][1] > 1.15 * history.periods_per_year:
            raise InputError(
                f"--contribution-every {every} is more often than the data has rows ({history.periods_per_year:g} "
                "a year). Pay a larger sum less often."
            )
        else:
            payments = [close for close in history.period_ends(every).tolist() if close > start]
        return replace(plan, payments=tuple(payments) if self.contribution else ())
