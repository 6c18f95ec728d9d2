"""The one place that makes a `Model`: of the whole history for `optimize`, or of one window for a backtest."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from portfolio_app.data.spans import Span
from portfolio_app.errors import InfeasibleError, InputError
from portfolio_app.messages import option
from portfolio_app.model.assumptions import Assumptions, loadings_of
from portfolio_app.model.costs import TradingCosts
from portfolio_app.model.estimates import Estimates
from portfolio_app.model.model import Model
from portfolio_app.model.rules import Rule, benchmark_vector, rules_for
from portfolio_app.strategy import Strategy, needs_benchmark, reads_past
from portfolio_app.support.arrays import Indices, Vector


class Window(NamedTuple):
    """The part of the history that a backtest sees on one date.

    `rows` are the places of its rows in the whole history, and `universe` those of the assets that can be held.
    `benchmark_weights` is from `ModelBuilder.benchmark_among`.
    """

    rows: Indices
    universe: Indices
    benchmark_weights: Vector | None


def stated_rules(strategy: Strategy, assets: Sequence[str], assumptions: Assumptions) -> tuple[Rule, ...]:
    """For all assets, with stand-ins for the loadings, so that limits can be checked before any are fitted."""
    loadings = dict.fromkeys(assumptions.factor_names, np.ones(len(assets)))
    return rules_for(strategy.constraints, assets, loadings=loadings)


def cost_horizon(strategy: Strategy, periods_per_year: float) -> float:
    """In periods. A cost is paid once, but is set against the return of one period."""
    horizon = Span.parse("cost_horizon", strategy.cost_horizon).exact_periods(periods_per_year)
    if not horizon > 0:
        raise InputError(f"{option('cost_horizon')} must be above 0.")
    return horizon


class ModelBuilder:
    """Joins a strategy, which is one from `with_files`, to plain estimates.

    It applies the strategy's assumptions to them, adds its benchmark, turns its constraints into rules, and spreads
    the trading costs over its horizon. `holdings` are weights, and None stands for all cash.
    """

    def __init__(self, strategy: Strategy, assets: Sequence[str], assumptions: Assumptions) -> None:
        self._strategy = strategy
        self._assets = assets
        self._assumptions = assumptions
        self.benchmark_weights = benchmark_vector(strategy.constraints, assets)
        # If limits may name factors, their rules change with every new estimate of the loadings.
        self.limits_loadings = bool(assumptions.factor_names and strategy.constraints.limit)

    @cached_property
    def stated_rules(self) -> tuple[Rule, ...]:
        return stated_rules(self._strategy, self._assets, self._assumptions)

    def for_history(
        self, plain: Estimates, periods_per_year: float, holdings: Vector | None, costs: TradingCosts
    ) -> Model:
        """For estimates from every row and asset."""
        estimates = self._assumptions.applied(plain, self._strategy, periods_per_year)
        rules = rules_for(self._strategy.constraints, self._assets, loadings=loadings_of(estimates))
        estimates = estimates.against(plain.benchmark, self.benchmark_weights)
        return self._model(estimates, self._assets, periods_per_year, rules, holdings, costs)

    def for_window(
        self,
        plain: Estimates,
        window: Window,
        periods_per_year: float,
        holdings: Vector | None,
        costs: TradingCosts,
    ) -> Model:
        """For estimates from that window. The model, like `plain` and `holdings`, covers only its universe."""
        strategy = self._strategy
        estimates = plain
        if reads_past(strategy):
            estimates = self._assumptions.in_window(
                plain, strategy, periods_per_year, window.rows, window.universe
            )
        if needs_benchmark(strategy) and window.benchmark_weights is not None:
            estimates = estimates.against(plain.benchmark, window.benchmark_weights[window.universe])
        assets = [self._assets[place] for place in window.universe.tolist()]
        rules = self._rules_in(window, estimates)
        return self._model(estimates, assets, periods_per_year, rules, holdings, costs)

    def benchmark_among(self, universe: Indices) -> Vector | None:
        """Its weights for all assets, with those of the assets that cannot be held shared among the rest."""
        whole = self.benchmark_weights
        if whole is None or len(universe) == len(whole):
            return whole
        kept = np.zeros(len(whole))
        kept[universe] = whole[universe]
        if not kept.sum() > 0:
            raise InfeasibleError("None of the benchmark's assets has a price and a full window of returns.")
        return kept * float(whole.sum() / kept.sum())

    def _rules_in(self, window: Window, estimates: Estimates) -> Sequence[Rule]:
        """A rule on assets that cannot be held yet, or any more, lapses."""
        count = len(self._assets)
        rules = self.stated_rules
        if window.benchmark_weights is not self.benchmark_weights or self.limits_loadings:
            # Limits name assets of the whole table, so those outside the universe get loadings of 0.
            loadings = {
                name: np.bincount(window.universe, values, count).astype(np.float64)
                for name, values in loadings_of(estimates).items()
            }
            rules = rules_for(self._strategy.constraints, self._assets, window.benchmark_weights, loadings)
        if len(window.universe) == count:
            return rules
        everyone = np.ones(len(window.universe), dtype=bool)
        in_force = []
        for rule in rules:
            narrowed = rule.among(window.universe, everyone)
            if len(narrowed.members) or not len(rule.members):
                in_force.append(narrowed)
        return in_force

    def _model(
        self,
        estimates: Estimates,
        assets: Sequence[str],
        periods_per_year: float,
        rules: Sequence[Rule],
        holdings: Vector | None,
        costs: TradingCosts,
    ) -> Model:
        if holdings is None:
            holdings = np.zeros(len(assets))
        return Model(
            estimates,
            self._strategy,
            assets,
            periods_per_year,
            rules,
            holdings,
            costs.per_period(cost_horizon(self._strategy, periods_per_year)),
            assumptions=self._assumptions,
        )
