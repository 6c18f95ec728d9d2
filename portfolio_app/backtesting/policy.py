"""How a strategy chooses its weights on one date of a backtest. It sees no return from after that date.

On each date, `Policy.target`:

1. estimates means and risks from the window, for the assets that can be held then;
2. builds the model that `optimize` would, from those estimates and the holdings;
3. adapts its limits to the account: a holding with no price stays as it is, and cash flows are not turnover;
4. solves it, starting from the last target.

If there is no answer it raises, and `walk.py` keeps the holdings. That file also says when a target is traded.

One thing does come from the future: when a price goes missing, whether any later one follows. That tells a halt, in
which the holding is frozen, from a delisting, at which it is sold. An investor would have learnt it from the news.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from portfolio_app.backtesting.incidents import Incident, IncidentKind, limit_breaches
from portfolio_app.backtesting.plan import Plan
from portfolio_app.backtesting.unequal_histories import combined_moments
from portfolio_app.constraints import Constraints
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.messages import option
from portfolio_app.model.after_tax import with_tax
from portfolio_app.model.builder import ModelBuilder, Window
from portfolio_app.model.costs import NO_COSTS
from portfolio_app.model.decision import ConflictError, decide
from portfolio_app.model.estimates import Estimates, estimate, from_moments, needs_only_moments
from portfolio_app.model.model import Model
from portfolio_app.model.risk_parity import BUDGETS_MISSED
from portfolio_app.model.rules import SLACK, Rule, RuleKind, bounds_of, budget_of
from portfolio_app.model.solving import Decision, SolverReport
from portfolio_app.model.tax_position import TaxPosition
from portfolio_app.notes import collecting
from portfolio_app.strategy import needs_benchmark, repeatable
from portfolio_app.support.arrays import Indices, Mask, Rows, Vector
from portfolio_app.support.text import listed, percent

# A difference between two totals of weights that is below this is rounding.
_ROUNDING = 1e-13
# The kinds of rule that bound each asset's own weight.
_ON_EACH_ASSET = ("each", "active", "position")


@dataclass(frozen=True, eq=False)
class DecisionInputs:
    """All that is known at the close on which weights are chosen. Of N assets, U are in the universe."""

    date: str
    # (U,) The places of the assets that began at least a window ago, and have a price or are already held.
    universe: Indices
    # (n, U) The window's returns, with NaN where an asset has none.
    past: Rows
    # The place of the window's first row in the whole history.
    first_row: int
    periods_per_year: float
    # (n,) The benchmark's returns in the window, if a series of them was given.
    benchmark: Vector | None
    # (U,) The weights that the trade will start from. None for the first purchase.
    holdings: Vector | None
    # (U,) The assets that are held but have no price at this close, and so cannot be traded.
    stuck: Mask
    # (N,) The assets whose prices have stopped for good.
    ended: Mask
    # The share of the account that is cash from a payment or a forced sale. It is below 0 for a withdrawal.
    new_cash: float
    # Gives the lots of those assets, if tax is to be weighed.
    tax_position: Callable[[Indices], TaxPosition] | None = None

    def only(self, kept: Mask) -> "DecisionInputs":
        """With that part of the universe."""
        holdings = None if self.holdings is None else self.holdings[kept]
        return replace(
            self,
            past=self.past[:, kept],
            universe=self.universe[kept],
            holdings=holdings,
            stuck=self.stuck[kept],
        )


class Target(NamedTuple):
    """`weights` covers all assets. If they were solved for, `model` is what was solved, on the assets `universe`."""

    weights: Vector
    model: Model | None = None
    universe: Indices | None = None


class _Conflict(NamedTuple):
    """Why no portfolio of these assets meets the limits, whatever the returns are."""

    universe: Indices
    message: str


class Policy:
    """It logs a solver's report for each date that was solved, and any `incidents`, for `incidents.py` to sum up.

    Notes that arise on a date would come again on most others. So those on the estimates are kept from the first
    solved date alone, and those from a solve are dropped, apart from counting the dates that missed a risk budget.
    """

    def __init__(self, plan: Plan, assets: Sequence[str]) -> None:
        self._plan = plan
        self._strategy = plan.strategy
        self._assets = assets
        self._builder = ModelBuilder(plan.strategy, assets, plan.assumptions)
        self._solver = repeatable(plan.solver)
        self._is_plain_equal_weight = (
            plan.strategy.objective == "equal-weight" and plan.strategy.constraints == Constraints()
        )
        lower, upper = bounds_of(self._builder.stated_rules, len(assets))
        # The assets whose bounds allow no weight but 0.
        self._barred = (lower == 0) & (upper == 0)

        # These two only save time: a solve starts from the last target, and a conflict is slow to explain.
        self._last_target: Vector | None = None
        self._last_conflict: _Conflict | None = None

        self.reports: list[SolverReport] = []
        self.incidents: list[Incident] = []

    def target(self, now: DecisionInputs) -> Target:
        """Raises InfeasibleError or SolverError if there is no answer on this date."""
        if not len(now.universe):
            raise InfeasibleError("No asset has a price and a full window of returns.")
        # Every backtest has such a run, and it needs no solve.
        if self._is_plain_equal_weight and now.tax_position is None:
            return Target(self._for_all_assets(_equal_weights(now), now))

        now = self._without_barred_gaps(now)
        with collecting() as estimation_notes:
            model = self._model_at(now)
        with collecting() as solve_notes:
            x, report = self._solve(model, now)

        if not self.reports:
            self.incidents.append(Incident(IncidentKind.FIRST_ESTIMATES, now.date, notes=estimation_notes))
        if any(each.code == BUDGETS_MISSED for each in solve_notes):
            self.incidents.append(Incident(IncidentKind.RISK_BUDGETS_MISSED, now.date))
        self.reports.append(report)
        self._last_target = self._for_all_assets(x, now)
        return Target(self._last_target, model, now.universe)

    def _without_barred_gaps(self, now: DecisionInputs) -> DecisionInputs:
        """A gap in one asset's returns costs every asset that row. An asset that may not be held is not worth that."""
        if not self._barred.any():
            return now
        has_gaps = ~np.isfinite(now.past).all(axis=0)
        left_out = self._barred[now.universe] & has_gaps
        if left_out.all():  # a model needs an asset, if only to explain that none may be held
            return now
        return now.only(~left_out)

    def _model_at(self, now: DecisionInputs) -> Model:
        benchmark_weights = self._benchmark_weights(now)
        estimates, rows = self._estimates(now)
        # Costs have no say in the first purchase, which must be made anyway. An unconstrained solve accepts none.
        costs = self._plan.costs
        if now.holdings is None or self._strategy.constraints.unconstrained:
            costs = NO_COSTS
        window = Window(rows, now.universe, benchmark_weights)
        # Only these give the holdings a say. Without them the weights are chosen as `optimize` would from cash.
        caps_turnover = self._strategy.constraints.max_turnover is not None
        holdings_matter = self._plan.costs.grow_with_size or caps_turnover or now.stuck.any()
        holdings = now.holdings if holdings_matter or now.tax_position else None
        model = self._builder.for_window(estimates, window, now.periods_per_year, holdings, costs)
        rules = _with_stuck_assets_fixed(model, now.stuck)
        model = replace(model, rules=self._with_turnover_cap(rules, now))
        if now.tax_position is None:
            return model
        return with_tax(model, now.tax_position(now.universe), hasty=True)

    def _benchmark_weights(self, now: DecisionInputs) -> Vector | None:
        stated = self._builder.benchmark_weights
        weights = self._builder.benchmark_among(now.universe)
        if stated is not None and np.count_nonzero(stated[now.universe]) < np.count_nonzero(stated):
            self.incidents.append(Incident(IncidentKind.BENCHMARK_RESCALED, now.date))
        return weights

    def _estimates(self, now: DecisionInputs) -> tuple[Estimates, Indices]:
        """The plain estimates, and the places in the whole history of the rows that they rest on."""
        strategy = self._strategy
        rows = now.first_row + np.arange(len(now.past))
        if not self._plan.reads_past:  # a model needs a table, so one row of zeros stands in
            return estimate(np.zeros((1, len(now.universe))), strategy, now.periods_per_year), rows

        past = now.past
        benchmark = now.benchmark if needs_benchmark(strategy) else None
        if not np.isfinite(past.sum()):
            known = np.isfinite(past)
            if self._plan.expanding:
                extended = self._from_unequal_histories(now, known.argmax(axis=0), benchmark)
                if extended is not None:
                    return extended, rows
            complete = known.all(axis=1)
            past = past[complete]
            rows = rows[complete]
            if benchmark is not None:
                benchmark = benchmark[complete]
            if len(past) < 2:
                raise InfeasibleError("The window has fewer than 2 rows without a gap.")
        return estimate(past, strategy, now.periods_per_year).against(benchmark, None), rows

    def _from_unequal_histories(
        self, now: DecisionInputs, starts: Indices, benchmark: Vector | None
    ) -> Estimates | None:
        """Estimates that keep the rows from before the younger assets began. `starts` has each asset's first row.

        None if all began together, or if those rows must be dropped: only means and a covariance can be extended.
        """
        is_younger = starts > starts.min()
        if not is_younger.any():
            return None
        moments = None
        if needs_only_moments(self._strategy) and benchmark is None:
            moments = combined_moments(now.past)
        if moments is None:
            youngest = self._assets[now.universe[starts.argmax()]]
            lost = int(starts.max() - starts.min())
            self.incidents.append(Incident(IncidentKind.ROWS_DROPPED, now.date, [youngest], lost))
            return None
        self.incidents.append(
            Incident(IncidentKind.HISTORY_EXTENDED, now.date, self._names(now.universe[is_younger]))
        )
        means, covariance = moments
        return from_moments(means, covariance, self._strategy)

    def _with_turnover_cap(self, rules: Sequence[Rule], now: DecisionInputs) -> Sequence[Rule]:
        """The rules, with any cap on turnover adapted to the account.

        Buying the first portfolio is not turnover, so the cap does not apply to it. Nor is investing new cash, or
        raising it for a withdrawal, so the cap grows by that much. But where prices have moved the total away from the
        budget, bringing it back is turnover. If the cap is too small for that, the total goes as far as it allows.

        Say the budget is 80%, the cap 5%, and a payment has just cut the invested share from 72% to 70%. Of the 10
        points to buy, 2 invest new cash, so the cap becomes 7%. That is too little, and the total is fixed at 77%.
        """
        cap = next((rule for rule in rules if rule.kind == "traded"), None)
        if cap is None:
            return rules
        if now.holdings is None:
            return [rule for rule in rules if rule is not cap]

        invested = float(now.holdings.sum())
        budget = budget_of(rules)
        # The net purchase that brings the total within the budget. Below 0, it is a net sale.
        to_budget = float(np.clip(invested, *budget)) - invested
        # Prices cannot move a fully invested account from its budget, so there all of that is for new cash.
        new_cash = to_budget if budget == (1, 1) else now.new_cash
        is_same_direction = to_budget * new_cash > 0
        for_new_cash = min(abs(to_budget), abs(new_cash)) if is_same_direction else 0.0
        allowed = cap
        if for_new_cash > _ROUNDING:
            allowed = replace(cap.loosened(for_new_cash), name=f"{cap.name} plus the cash flow")
        rules = [allowed if rule is cap else rule for rule in rules]
        if abs(to_budget) <= allowed.level + _ROUNDING:
            return rules

        total = invested + math.copysign(allowed.level, to_budget)
        words = (
            f"{cap} kept the weights from the total that {option('budget')} and {option('max_cash')} ask for: "
            f"it was {percent(total)} on {now.date}."
        )
        missed = abs(to_budget) - allowed.level
        if missed >= SLACK:
            self.incidents.append(Incident(IncidentKind.BUDGET_UNREACHED, now.date, size=missed, words=words))
        others = [rule for rule in rules if rule.kind not in ("total", "cash")]
        return [*others, *_fixed_at(total, "the total that the cap allows", "total", cap.members)]

    def _solve(self, model: Model, now: DecisionInputs) -> tuple[Vector, SolverReport]:
        """Weights for the universe. With none, the holdings will be kept, so any limit that they break is recorded."""
        try:
            decision, report = self._decide(model, now)
            if not report.usable:
                raise SolverError(report.shortfall())
        except (InfeasibleError, SolverError):
            if now.holdings is not None:
                self.incidents += limit_breaches(
                    model, now.holdings, now.date, "With no solution to trade to"
                )
            raise
        return decision.point.x, report

    def _decide(self, model: Model, now: DecisionInputs) -> tuple[Decision, SolverReport]:
        """As `decide`. Limits that depend only on the universe conflict again on every date with that universe."""
        depends_on_date = (
            self._builder.limits_loadings
            or model.tax is not None
            or now.stuck.any()
            or any(rule.kind == "traded" for rule in model.rules)
        )
        known = self._last_conflict
        if known is not None and not depends_on_date and np.array_equal(known.universe, now.universe):
            raise InfeasibleError(known.message)
        start = None if self._last_target is None else self._last_target[now.universe]
        try:
            return decide(model, self._solver, start)
        except ConflictError as error:
            message = error.message
            absent = np.setdiff1d(np.arange(len(self._assets)), now.universe)
            if len(absent):
                message += f" {listed(self._names(absent))} could not be held then."
            if not depends_on_date:
                self._last_conflict = _Conflict(now.universe, message)
            raise InfeasibleError(message) from error

    def _for_all_assets(self, x: Vector, now: DecisionInputs) -> Vector:
        weights = np.zeros(len(self._assets))
        weights[now.universe] = x
        return weights

    def _names(self, places: Indices) -> list[str]:
        return [self._assets[place] for place in places.tolist()]


def _equal_weights(now: DecisionInputs) -> Vector:
    """Stuck assets keep their weights, and the others share the rest equally."""
    kept = np.zeros(len(now.universe))
    if now.holdings is not None:
        kept = np.where(now.stuck, now.holdings, 0.0)
    tradable = int(np.count_nonzero(~now.stuck))
    share = max(1 - kept.sum(), 0.0) / max(tradable, 1)
    return np.where(now.stuck, kept, share)


def _with_stuck_assets_fixed(model: Model, stuck: Mask) -> Sequence[Rule]:
    """The model's rules, with each stuck asset fixed at its weight, and freed from the bounds that it may have left."""
    # An unconstrained model accepts no rules. The account then skips the stuck asset when it trades.
    if model.strategy.constraints.unconstrained or not stuck.any():
        return model.rules
    everyone = np.arange(len(stuck))
    rules = []
    for rule in model.rules:
        if rule.kind in _ON_EACH_ASSET:
            rule = rule.among(everyone, ~stuck)
            if not len(rule.members):
                continue
        rules.append(rule)
    for place in np.flatnonzero(stuck).tolist():
        name = f"the weight of {model.assets[place]}, which has no price,"
        rules += _fixed_at(model.holdings[place], name, "each", np.array([place]))
    return rules


def _fixed_at(level: float, name: str, kind: RuleKind, members: Indices) -> list[Rule]:
    """A floor and a cap at the same level."""
    return [Rule(name, kind, sign, level, members) for sign in (-1, 1)]
