"""A strategy as a backtest meets it. It is handed the past and nothing else, so it cannot look ahead."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from compsolvers import Status
from portfolio_app.backtesting.plan import Plan
from portfolio_app.backtesting.unequal_histories import combined_moments
from portfolio_app.constraints import Constraints
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.model.decision import decide
from portfolio_app.model.estimates import Estimates, estimate, from_moments, needs_only_moments
from portfolio_app.model.formulation import Model, cost_per_period
from portfolio_app.model.rules import SLACK, Rule, bounds_of, rules_for
from portfolio_app.strategy import objective_of
from portfolio_app.support.arrays import Indices, Mask, Rows, Vector
from portfolio_app.support.text import counted, listed, percent


@dataclass(frozen=True, eq=False)
class Situation:
    """What is known at a decision. The arrays cover the `universe`: the places of the assets that can be held.

    `past` is NaN where an asset has no return. `holdings` are the weights that the trade will start from, or None
    for the first purchase and where they play no part. `stuck` assets are held and have no price. `ended` covers all
    assets, and marks those whose prices have stopped for good.
    """

    date: str
    past: Rows
    dates: "pd.Index[Any]"
    periods_per_year: float
    universe: Indices
    holdings: Vector | None
    stuck: Mask
    ended: Mask

    def only(self, kept: Mask) -> "Situation":
        holdings = None if self.holdings is None else self.holdings[kept]
        return replace(
            self,
            past=self.past[:, kept],
            universe=self.universe[kept],
            holdings=holdings,
            stuck=self.stuck[kept],
        )


class Policy:
    """`solvers` counts who answered."""

    def __init__(self, plan: Plan, assets: Sequence[str]) -> None:
        self._plan, self._strategy, self._assets = plan, plan.strategy, assets
        self._rules = rules_for(plan.strategy.constraints, assets)
        lower, upper = bounds_of(self._rules, len(assets))
        self._barred = (lower == 0) & (upper == 0)
        self._plainly_equal = (
            plan.strategy.objective == "equal-weight" and plan.strategy.constraints == Constraints()
        )
        self._last: Vector | None = None
        self.solvers: Counter[str] = Counter()
        self._fallbacks = 0
        self._first_notes: list[str] = []
        # The most by which kept holdings broke a limit, and the words for it.
        self._breach = SLACK, ""
        # The assets that began after the others: those whose histories were combined, and what the rest cost.
        self._combined: dict[str, None] = {}
        self._dropped: dict[str, str] = {}

    def target(self, now: Situation) -> Vector:
        """Weights for all assets. Raises InfeasibleError or SolverError if there is no answer."""
        weights, strategy = np.zeros(len(self._assets)), self._strategy
        if not len(now.universe):
            raise InfeasibleError("No asset has a price and a full window of returns.")
        if self._plainly_equal:
            kept = np.zeros(len(now.universe)) if now.holdings is None else now.holdings * now.stuck
            share = max(1 - kept.sum(), 0.0) / max(int((~now.stuck).sum()), 1)
            weights[now.universe] = np.where(now.stuck, kept, share)
            return weights
        # An asset that may not be held must not cost the others any rows.
        if self._barred.any():
            costly = self._barred[now.universe] & ~np.isfinite(now.past).all(axis=0)
            now = now if costly.all() else now.only(~costly)
        notes: list[str] = []
        cost = 0.0
        if not strategy.constraints.unconstrained:
            cost = cost_per_period(strategy, self._plan.cost_bps, now.periods_per_year)
        model = Model(
            self._estimates(now, notes),
            strategy,
            self._names(now.universe),
            now.periods_per_year,
            self._rules_at(now),
            np.zeros(len(now.universe)) if now.holdings is None else now.holdings,
            0.0 if now.holdings is None else cost,
        )
        start = None if self._last is None else self._last[now.universe]
        try:
            decision, report = decide(model, self._plan.solver, start)
        except InfeasibleError:
            self._note_breach(model, now)
            raise
        if report.status != Status.OPTIMAL:
            raise SolverError(report.shortfall())
        self._first_notes = self._first_notes if self.solvers else notes
        self.solvers[report.name] += 1
        self._fallbacks += report.fallback is not None
        weights[now.universe] = decision.point.x
        self._last = weights
        return weights

    def notes(self) -> list[str]:
        notes = [f"In the first window: {note}" for note in self._first_notes]
        if self._combined:
            notes.append(
                f"--expanding kept the older assets' whole history. The means and covariances of "
                f"{listed(self._combined)} were extended to it by regression."
            )
        if self._dropped:
            notes.append(
                f"--expanding had to drop the returns from before an asset began: {listed(self._dropped.values())}. "
                "Only variance with plain estimates and enough shared rows can keep them. --min-history leaves "
                "young assets out."
            )
        if self._breach[1]:
            notes.append(self._breach[1])
        if self._fallbacks:
            notes.append(f"cvxpy had to answer on {counted(self._fallbacks, 'date')}.")
        return notes

    def _note_breach(self, model: Model, now: Situation) -> None:
        """A tight turnover cap can keep drifted weights from ever coming back within the limits."""
        if now.holdings is None or not now.holdings.sum() > 0:
            return
        weights = now.holdings / now.holdings.sum()
        for rule in (rule for rule in model.rules if rule.kind != "traded" and not rule.implied):
            words = (
                f"With no solution to trade to, the holdings drifted past {rule}: the figure reached "
                f"{percent(rule.reached(weights, weights))} on {now.date}."
            )
            self._breach = max(self._breach, (rule.excess(weights, weights), words))

    def _estimates(self, now: Situation, notes: list[str]) -> Estimates:
        past, strategy = now.past, self._strategy
        if not objective_of(strategy).needs_returns:
            past = np.zeros((1, len(now.universe)))
        elif not np.isfinite(past.sum()):
            known = np.isfinite(past)
            starts = known.argmax(axis=0)
            if self._plan.expanding and starts.max() > starts.min():
                moments = combined_moments(past) if needs_only_moments(strategy) else None
                if moments is not None:
                    self._combined |= dict.fromkeys(self._names(now.universe[starts > starts.min()]))
                    return from_moments(*moments, strategy)
                youngest = self._assets[now.universe[starts.argmax()]]
                lost = counted(int(starts.max() - starts.min()), "row")
                self._dropped.setdefault(youngest, f"{lost} when {youngest} joined on {now.date}")
            past = past[known.all(axis=1)]
            if len(past) < 2:
                raise InfeasibleError("The window has fewer than 2 rows without a gap.")
        return estimate(past, strategy, now.periods_per_year, notes)

    def _rules_at(self, now: Situation) -> list[Rule]:
        """The rules for the universe. One on assets that cannot be held yet, or any more, lapses."""
        # An objective that fixes every weight cannot hold one still. There, the trade itself passes the asset by.
        stuck = now.stuck & (objective_of(self._strategy).bends_to_limits and bool(self._rules))
        rules = []
        for rule in self._rules:
            if len(now.universe) < len(self._assets) or stuck.any():
                bound = np.isin(now.universe, rule.members) & ~(stuck & (rule.kind == "each"))
                rule = replace(rule, members=np.flatnonzero(bound))
            if rule.kind == "traded":
                if now.holdings is None:  # buying the first portfolio is not turnover
                    continue
                # Nor is investing cash, or raising it. If it counted, cash that did not fit would pile up for good.
                rule = rule.loosened(abs(1 - float(now.holdings.sum())))
            if len(rule.members):
                rules.append(rule)
        for place in np.flatnonzero(stuck).tolist():
            assert now.holdings is not None
            name = f"the weight of {self._assets[now.universe[place]]}, which has no price,"
            rules += [Rule(name, "each", sign, now.holdings[place], np.array([place])) for sign in (-1, 1)]
        return rules

    def _names(self, places: Indices) -> list[str]:
        return [self._assets[place] for place in places.tolist()]
