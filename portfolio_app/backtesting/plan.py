"""What one run of a backtest does, and at which closes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from portfolio_app.accounts.tax.terms import TaxTerms
from portfolio_app.data.history import History
from portfolio_app.data.portfolio import Portfolio
from portfolio_app.data.spans import Span
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.model.assumptions import NO_ASSUMPTIONS, Assumptions
from portfolio_app.model.costs import TradingCosts
from portfolio_app.settings.catalog import DEFAULTS
from portfolio_app.settings.keywords import read_fractions
from portfolio_app.strategy import Solver, Strategy, reads_past
from portfolio_app.support.arguments import (
    LARGEST_SUM,
    check_choice,
    check_cost,
    check_count,
    check_number,
    check_rate,
)
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.choices import CONTRIBUTION_CALENDARS, REBALANCES

# A calendar may have this many times as many payments as the data has rows, since counts of rows a year are rough.
_CALENDAR_LEEWAY = 1.15

# The user's own strategy: (past returns, current weights) -> weights, or None to keep them.
StrategyFunction: TypeAlias = Callable[[pd.DataFrame, FloatSeries], Any]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The fields are `backtest`'s arguments. `scheduled` fills in the last two.

    `given` takes the place of the strategy's solves. `varied` holds the settings that a sweep gave it. `at_once` tells
    that the first trade does not wait for the lag. `start` is its close, and `payments` has one for each contribution.
    A baseline pays its `tax`, but takes no account of it.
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
    band: float = DEFAULTS["band"]
    inflation: float = DEFAULTS["inflation"]
    given: "Portfolio | StrategyFunction | None" = None
    at_once: bool = False
    varied: tuple[tuple[str, object], ...] = ()
    assumptions: Assumptions = NO_ASSUMPTIONS
    tax: TaxTerms = field(default_factory=TaxTerms)
    is_baseline: bool = False
    start: int = 0
    payments: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        read_fractions(self)
        check_choice("rebalance", self.rebalance, REBALANCES)
        check_count("lag", self.lag, 0)
        check_cost(self.cost_bps)
        check_number("fee", self.fee, 0)
        check_number("cash", self.cash, 0, LARGEST_SUM, above=True)
        check_number("contribution", self.contribution, -LARGEST_SUM, LARGEST_SUM)
        check_rate("inflation", self.inflation)
        check_rate("band", self.band)
        check_number("band", self.band, 0)
        if self.band and self.rebalance == "never":
            raise InputError(
                f"{option('band')} is checked at each rebalance, and {option('rebalance', 'never')} has none. "
                f"To check it at every close, use {option('rebalance', 'daily')}."
            )
        if self.contribution_every is not None:
            check_choice("contribution_every", self.contribution_every, CONTRIBUTION_CALENDARS)
            if not self.contribution:
                raise InputError(
                    f"{option('contribution_every')} needs a sum. Add {option('contribution', 'AMOUNT')}, or drop it."
                )
        elif self.contribution and self.rebalance == "never":
            raise InputError(
                f"{option('contribution')} is paid at each rebalance, and {option('rebalance', 'never')} has none. Add "
                f"{option('contribution_every', 'monthly')}, or drop one."
            )

    @property
    def costs(self) -> TradingCosts:
        return TradingCosts.from_bps(self.cost_bps, self.fee)

    @property
    def weighs_tax(self) -> bool:
        return self.tax.has_rate and self.given is None and not self.is_baseline

    @property
    def reads_past(self) -> bool:
        """Tax is weighed against a risk, even where the weights need none."""
        return reads_past(self.strategy) or self.weighs_tax

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.given, Portfolio)

    def window_periods(self, periods_per_year: float) -> int:
        periods = Span.parse("window", self.window).periods(periods_per_year)
        if periods < 2 and self.reads_past:
            raise InputError(
                f"{option('window', self.window)} holds fewer than the 2 returns that show any risk. Lengthen it."
            )
        return periods

    def decisions(self, history: History) -> dict[int, int]:
        """The close of each decision -> that of its trade. None trades at the last close: it would earn nothing."""
        first = self.start if self.at_once else self.start - self.lag
        ends = np.unique(history.period_ends(self.rebalance))
        later = ends[(ends > first) & (ends + self.lag < len(history.returns))].tolist()
        return {first: self.start} | {close: close + self.lag for close in later}

    def scheduled(self, history: History, start: int) -> Self:
        """With its first trade at the close `start`, and its payments dated."""
        plan = replace(self, start=start)
        every = self.contribution_every
        if every is None:
            payments = list(plan.decisions(history).values())[1:]
        elif REBALANCES[every][1] > _CALENDAR_LEEWAY * history.periods_per_year:
            raise InputError(
                f"{option('contribution_every', every)} is more often than the data has rows "
                f"({history.periods_per_year:g} a year). Pay a larger sum less often."
            )
        else:
            payments = [close for close in history.period_ends(every).tolist() if close > start]
        return replace(plan, payments=tuple(payments) if self.contribution else ())
