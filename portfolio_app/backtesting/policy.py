"""A strategy as a backtest meets it. It is handed the past and nothing else, so it cannot look ahead."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compsolvers import Status
from compsolvers.arrays import Indices, Rows, Vector
from portfolio_app.backtesting.plan import Plan
from portfolio_app.constraints import Constraints
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.estimates import estimate
from portfolio_app.formulation import Model, cost_per_period
from portfolio_app.limits import Rule, rules_for
from portfolio_app.objectives import decide


class Policy:
    """`solvers` counts who answered. `notes` are those on the first window's estimates."""

    def __init__(self, plan: Plan, assets: Sequence[str], periods_per_year: float) -> None:
        self._plan, self._assets, self._periods_per_year = plan, assets, periods_per_year
        strategy = plan.strategy
        self._rules = rules_for(strategy.constraints, assets)
        self._cost = (
            0.0
            if strategy.constraints.unconstrained
            else cost_per_period(strategy, plan.cost_bps, periods_per_year)
        )
        self._plain = strategy.objective == "equal-weight" and strategy.constraints == Constraints()
        self._last: Vector | None = None
        self.solvers: Counter[str] = Counter()
        self.fallbacks = 0
        self.notes: list[str] = []

    def target(self, past: Rows, universe: Indices, holdings: Vector | None) -> Vector:
        """Weights for all assets, from the universe's past returns. `holdings` is None before the first trade.

        Raises InfeasibleError or SolverError if there is no answer.
        """
        weights = np.zeros(len(self._assets))
        if not len(universe):
            raise InfeasibleError("No asset has a full window of returns.")
        if self._plain:
            weights[universe] = 1 / len(universe)
            return weights
        if not np.isfinite(past.sum()):
            past = past[np.isfinite(past).all(axis=1)]
        if self._plan.strategy.objective == "equal-weight":
            past = np.zeros((1, len(universe)))
        elif len(past) < 2:
            raise InfeasibleError("The window has fewer than 2 rows without a gap.")
        notes: list[str] = []
        # Buying the first portfolio is not turnover.
        rules = [rule for rule in self._rules if holdings is not None or rule.kind != "traded"]
        model = Model(
            estimate(past, self._plan.strategy, self._periods_per_year, notes),
            self._plan.strategy,
            [self._assets[k] for k in universe.tolist()],
            self._periods_per_year,
            rules if len(universe) == len(weights) else _within(rules, universe),
            np.zeros(len(universe)) if holdings is None else holdings[universe],
            0.0 if holdings is None else self._cost,
        )
        answer, report = decide(
            model, self._plan.solver, None if self._last is None else self._last[universe]
        )
        if report.status != Status.OPTIMAL:
            raise SolverError(
                f"{report.name} ended as {report.status} at a relative gap of {report.relative_gap:.1e}."
            )
        self.notes = self.notes if self.solvers else [f"In the first window: {note}" for note in notes]
        self.solvers[report.name] += 1
        self.fallbacks += report.fallback is not None
        weights[universe] = answer.found.x
        self._last = weights
        return weights


def _within(rules: Sequence[Rule], universe: Indices) -> list[Rule]:
    """The rules for those assets alone. A rule on assets that cannot be held yet, or any more, lapses."""
    narrowed = (replace(rule, members=np.flatnonzero(np.isin(universe, rule.members))) for rule in rules)
    return [rule for rule in narrowed if len(rule.members)]
