"""The positions to trade to once tax counts, before they are rounded to orders."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.allocation.optimization import Allocation
from portfolio_app.allocation.record import Verification, checked_decision, verified
from portfolio_app.constraints import Constraints
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.frames import dated_frame
from portfolio_app.data.returns import Returns, to_vector
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.model.after_tax import refuse_untaxable, with_tax, with_tax_set_aside
from portfolio_app.model.formulation import Inputs, formulate
from portfolio_app.model.model import Model
from portfolio_app.model.objective_solvers import RISK_AND_TAX, SINGLE_PROBLEMS, objective_for
from portfolio_app.model.rules import SLACK
from portfolio_app.model.solving import SolverReport
from portfolio_app.model.tax_position import TaxPosition
from portfolio_app.notes import pass_on
from portfolio_app.strategy import Solver, Strategy, as_solver
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import listed

# The settings that say how far from its targets a portfolio is, and what that is worth.
DISTANCE_SETTINGS = ("risk_aversion", "cost_horizon", "shrinkage", "half_life", "factors")
PLAN_SETTINGS = (*DISTANCE_SETTINGS, "solver", "verify")
# Two sums that differ by less than this share of the account are the same.
_SAME = 1e-9
# The objectives whose value is a cost, to which fees can be added.
_COMPARABLE = ("utility", RISK_AND_TAX)


@dataclass(frozen=True, eq=False)
class TaxPlan:
    """The best `weights` of a `model` that has tax, and the proof of that."""

    model: Model = field(repr=False)
    weights: Vector
    solver: SolverReport
    reference: Verification | None = None

    @property
    def values(self) -> Vector:
        assert self.model.tax is not None
        return self.model.tax.value * self.weights

    def gain_over_holding(self) -> float:
        """In money, how much better the plan is than no trade. It is infinite where that would break the request."""
        model = self.model
        assert model.tax is not None
        objective = objective_for(model)
        breaks_limits = any(model.excess(rule, model.holdings) > SLACK for rule in model.rules)
        if breaks_limits or model.holdings.sum() > model.budget[1] + SLACK or objective not in _COMPARABLE:
            return np.inf
        problem = SINGLE_PROBLEMS[objective](model)
        gain = problem.objective(model.holdings) - problem.objective(self.weights)
        return gain * model.tax.value / model.tax.per_period


def from_allocation(allocation: Allocation, position: TaxPosition) -> tuple[Allocation, TaxPlan]:
    """One that was not solved for just this position is solved again."""
    model, market, solver = allocation._origin
    if model.tax is None or not _is_same(model.tax.position, position):
        model = with_tax_set_aside(with_tax(replace(model, tax=None, target=None), position), solver)
        verify = allocation.reference is not None
        allocation = Allocation.solved(model, market, (), solver, verify, evidence=allocation._evidence)
        pass_on(allocation.notes)
    return allocation, TaxPlan(
        allocation._origin.model, to_vector(allocation.weights), allocation.solver, allocation.reference
    )


def _is_same(first: TaxPosition, second: TaxPosition) -> bool:
    if (first.terms, first.costs.rate, first.sizes.shape) != (
        second.terms,
        second.costs.rate,
        second.sizes.shape,
    ):
        return False
    rounding = _SAME * first.value
    same_sums = (
        abs(first.value - second.value) <= rounding and np.abs(first.sizes - second.sizes).max() <= rounding
    )
    return (
        bool(same_sums)
        and np.allclose(first.taxes, second.taxes)
        and np.array_equal(first.no_buy, second.no_buy)
    )


def towards_targets(
    targets: Vector,
    position: TaxPosition,
    returns: "Returns | None",
    constraints: Constraints | None,
    settings: Mapping[str, Any],
    hints: Hints,
) -> TaxPlan | None:
    """None if the targets leave no choice: they have one asset, or only cash. `settings` are among `PLAN_SETTINGS`."""
    constraints = constraints or Constraints()
    budget = min(float(targets.sum()), max(constraints.budget, 1.0))
    refuse_untaxable(Strategy(), position.terms, has_shorts=bool(targets.min() < 0))
    if len(targets) == 1 or budget <= 0:
        return None
    if abs(budget - constraints.budget) > _SAME:
        constraints = replace(constraints, budget=budget)
    of_distance = {name: settings[name] for name in DISTANCE_SETTINGS if name in settings}
    strategy = Strategy(objective="min-risk", constraints=constraints, **of_distance)
    solver = as_solver(settings.get("solver", Solver()))
    inputs = Inputs(holdings=dict.fromkeys(position.assets, 0.0), hints=hints)
    model, _ = formulate(_returns_of(position, returns), strategy, inputs)
    model = with_tax_set_aside(with_tax(replace(model, target=targets), position), solver)
    decision, report = checked_decision(model, solver)
    reference = verified(model, decision, report) if settings.get("verify") else None
    return TaxPlan(model, decision.point.x, report, reference)


def _returns_of(position: TaxPosition, returns: "Returns | None") -> pd.DataFrame:
    frame = pd.DataFrame() if returns is None else dated_frame(returns).rename(columns=str)
    columns = Universe(frame.columns if len(frame) > 1 else ())
    names = [columns.spelled(asset) for asset in position.assets]
    lacking = [asset for asset, name in zip(position.assets, names, strict=True) if name is None]
    if lacking:
        raise InputError(
            f"{position.terms.rate_option} weighs tax against the risk of missing the targets, and there are no past "
            f"returns for {listed(lacking)}. Give {option('prices')} or {option('returns')} with their history, or "
            "drop the rate."
        )
    return frame[names].set_axis(list(position.assets), axis=1)
