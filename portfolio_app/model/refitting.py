"""Solves a model again on other rows of its history."""

from collections import Counter
from dataclasses import replace

import numpy as np

from portfolio_app.errors import SolverError
from portfolio_app.model.assumptions import loadings_of
from portfolio_app.model.decision import decide
from portfolio_app.model.estimates import estimate
from portfolio_app.model.market import Market
from portfolio_app.model.model import Model
from portfolio_app.model.rules import rules_for
from portfolio_app.notes import collecting
from portfolio_app.strategy import Solver, repeatable
from portfolio_app.support.arrays import Indices, Vector

# With this many rows for each asset, the optimum does not depend on where its solve starts.
_ROWS_PER_ASSET = 10


class Refitter:
    """`solvers` counts who answered, and `fallbacks` how often that had to be cvxpy.

    Every method has the same optimum, so the default one is used, whichever gave the answer itself.
    """

    def __init__(self, model: Model, market: Market, solver: Solver, answer: Vector) -> None:
        self._model = model
        self._market = market
        self._answer = answer
        self._solver = repeatable(
            Solver(tol=max(solver.tol, Solver.tol), seed=solver.seed, max_solves=solver.max_solves)
        )
        self.solvers: Counter[str] = Counter()
        self.fallbacks = 0

    def weights(self, places: Indices, ages: Indices | None = None) -> Vector:
        """From those rows, with `ages` as in `estimate`. Raises InfeasibleError or SolverError if there are none."""
        with collecting():  # the answer has its own notes, from all the rows
            model = self._model_on(places, ages)
            # Where many portfolios tie, a solve that starts at the answer would stay there, and so leak what the answer
            # saw of the other rows. So would a search for holdings that stops early.
            is_unique = len(places) >= _ROWS_PER_ASSET * len(model.assets) and not model.needs_search
            decision, report = decide(model, self._solver, self._answer if is_unique else None)
        if not report.usable:
            raise SolverError(report.shortfall())
        self.solvers[report.name] += 1
        if report.fallback is not None:
            self.fallbacks += 1
        return decision.point.x

    def _model_on(self, places: Indices, ages: Indices | None) -> Model:
        model = self._model
        rows = np.take(model.estimates.history.rows, places, axis=0)
        estimates = estimate(rows, model.strategy, model.periods_per_year, ages)
        if "expected_returns" in self._market.stated:
            estimates = replace(estimates, means=model.means)
        estimates = model.assumptions.in_window(estimates, model.strategy, model.periods_per_year, places)
        if estimates.factors is not None and model.strategy.constraints.limit:
            rules = rules_for(model.strategy.constraints, model.assets, loadings=loadings_of(estimates))
            model = replace(model, rules=rules)
        if model.estimates.benchmark is not None:
            estimates = estimates.against(model.estimates.benchmark[places], None)
        return replace(model.hasty(), estimates=estimates, target=None)
