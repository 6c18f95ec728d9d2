"""Each objective, as solves with a proof, the same request for cvxpy, and words for when it has no answer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from compsolvers.reference import capped_optimum, optimum, ratio_optimum
from compsolvers.scenario import (
    CertifiedPoint,
    FeasibleSet,
    OutOfReachError,
    ScenarioProblem,
    Solution,
    UnboundedError,
    best_ratio,
    least_loss_within,
    lowest_point,
)
from compsolvers.scenario import InfeasibleError as EmptySetError
from portfolio_app.errors import InfeasibleError
from portfolio_app.messages import option
from portfolio_app.model import unproven
from portfolio_app.model.model import Model
from portfolio_app.model.recipes import (
    equal_weight,
    hierarchical_parity,
    nearest_to_equal,
    nearest_to_hierarchy,
)
from portfolio_app.model.risk_parity import risk_parity
from portfolio_app.model.rules import SLACK
from portfolio_app.model.shortfalls import (
    held_in,
    ratio_shortfall,
    return_shortfall,
    risk_shortfall,
)
from portfolio_app.model.solving import Decision, SolveLog
from portfolio_app.notes import note
from portfolio_app.strategy import is_deviation, objective_of
from portfolio_app.support.arrays import Vector

# An objective that only the frontier and the search for holdings have.
MOST_RETURN = "most-return"
# With tax, this stands in for any objective that has no return.
RISK_AND_TAX = "risk-and-tax"
# With so little weight on the risk, relative to the means, the utility has its minimum at the most return.
_NEGLIGIBLE_AVERSION = 1e-9
# A target that is beaten by more than this gets a note.
_CLEAR_MARGIN = 1e-6
# Enough bisections to reach the rounding of a float.
_MOST_BISECTIONS = 50
# These are rounding: a share of a weight, and an excess over a limit. The last check of the limits still follows.
_WEIGHT_ROUNDING = 1e-13
_EXCESS_ROUNDING = 1e-12


def objective_for(model: Model) -> str:
    if model.tax is not None and not objective_of(model.strategy).needs_means:
        return RISK_AND_TAX
    return model.strategy.objective


def risk_cap(model: Model) -> float:
    """The risk per period that the strategy's target stands for."""
    target = model.strategy.target or 0.0
    return target**2 / model.periods_per_year if is_deviation(model.strategy) else target


def _most_return(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    """Net of the trading cost. The objective leaves out `base_return`."""
    problem = model.utility()
    x = lowest_point(problem.feasible, problem.linear)
    gap = problem.feasible.regret(problem.linear, x)
    scale = float(np.abs(problem.linear).max()) or 1.0
    last = problem.reweighted(
        _NEGLIGIBLE_AVERSION * scale / problem.scenarios.usual_size**problem.risk.degree
    )
    return Decision(
        CertifiedPoint(x, problem.loss(x), gap, scale, Solution.at(problem, x), last), lambda: optimum(last)
    )


def _minimised(problem: ScenarioProblem, log: SolveLog, start: Vector | None) -> Decision:
    if problem.risk.cvxpy_only:
        point = unproven.minimum(problem)
    else:
        point = CertifiedPoint.of(problem, log.solve(problem, start))
    return Decision(point, lambda: optimum(problem))


def _utility(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.utility()
    try:
        return replace(_minimised(problem, log, start), constant=-model.base_return)
    except UnboundedError as error:
        raise InfeasibleError(
            f"There is no finite optimum: in this data a position in {held_in(model, error.direction)} earns "
            f"a return with no risk, so more of it is always better. Drop {option('unconstrained', True)}, or "
            "use more periods than assets and no riskless asset."
        ) from error


def _min_risk(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.least_risk()
    return _minimised(problem, log, start)


def _min_tracking_error(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.least_tracking_error()
    decision = _minimised(problem, log, start)
    return replace(
        decision, point=replace(decision.point, solution=Solution.at(model.least_risk(), decision.point.x))
    )


def _risk_and_tax(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    decision = _minimised(model.risk_and_tax(), log, start)
    point = replace(decision.point, solution=Solution.at(model.least_risk(), decision.point.x))
    return replace(decision, point=point, constant=model.distance_constant)


def _at_target_return(model: Model) -> ScenarioProblem:
    return model.least_risk((model.strategy.target or 0.0) / model.periods_per_year)


def _target_return(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = _at_target_return(model)
    try:
        decision = _minimised(problem, log, start)
    except EmptySetError as error:
        if model.region is not None:
            raise
        most = model.net_return(_most_return(model, log, None).point.x)
        if most * model.periods_per_year > (model.strategy.target or 0.0) + SLACK:
            raise  # the target is not the cause
        raise return_shortfall(model, most).error() from error
    # The first of the set's limits is its budget, and the second the target.
    limits = problem.feasible
    if limits.usage(decision.point.x)[1] < limits.caps[1] - _CLEAR_MARGIN:
        if model.region is None:
            message = "The least risky portfolio already returns more than the target."
        else:
            message = "With so few holdings, the least risk for the target comes with more return than it."
        note("target-beaten", message, setting="target")
    return decision


def _target_risk(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.utility()
    cap = risk_cap(model)
    try:
        if problem.risk.cvxpy_only:
            point = unproven.least_loss_within(problem, cap)
        else:
            point = least_loss_within(problem, cap, log.solve, log.solver.tol, start)
    except OutOfReachError as error:
        raise risk_shortfall(model, error.best).error() from error
    if point.solution.risk < cap - _CLEAR_MARGIN * abs(cap):
        note(
            "target-beaten",
            "The portfolio with the most return has less risk than the target.",
            setting="target",
        )
    return Decision(point, lambda: capped_optimum(problem, cap), constant=-model.base_return)


def _max_sharpe(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.utility()
    hurdle = model.interest - model.base_return
    try:
        if problem.risk.cvxpy_only:
            point = unproven.best_ratio(problem, hurdle)
        else:
            point = best_ratio(problem, hurdle, log.solve, log.solver.tol, start)
    except OutOfReachError as error:
        raise ratio_shortfall(model, model.base_return - error.best).error() from error
    except UnboundedError as error:
        remedy = (
            f"Leave riskless assets out and give their rate as {option('risk_free')}, or use more periods."
        )
        if np.any(problem.offset):
            utility = option("objective", "utility")
            remedy = f"The interest on its cash covers its losses. Allow less cash, or use {utility}."
        raise InfeasibleError(
            f"The ratio has no maximum: in this data a portfolio of {held_in(model, error.direction)} beats the "
            f"risk-free rate with no risk. {remedy}"
        ) from error
    # If the total is free, and neither costs nor interest break the proportion, every multiple has the same ratio.
    total_is_free = model.chooses_cash or model.budget[1] == 0
    if total_is_free and not model.pays_to_trade and not np.any(problem.offset):
        point = _fully_invested(model, problem, point)
    return Decision(point, lambda: ratio_optimum(problem, hurdle))


def _fully_invested(model: Model, problem: ScenarioProblem, point: CertifiedPoint) -> CertifiedPoint:
    if model.region is not None and model.region.open.any():
        return point
    x = _largest_multiple(problem.feasible, point.x)
    return replace(point, x=x, solution=Solution.at(problem, x))


def _largest_multiple(feasible: FeasibleSet, x: Vector) -> Vector:
    """The largest multiple of x that is feasible, by bisection. It has the same ratio, and leaves the least idle."""
    # A weight that is only rounding must neither limit the multiple nor grow with it.
    x = np.where(np.abs(x) > _WEIGHT_ROUNDING * np.abs(x).max(), x, 0.0)
    held = x != 0
    bounds = np.where(x > 0, feasible.upper, feasible.lower)
    low = 1.0
    high = float(np.min(bounds[held] / x[held]))
    allowed = max(feasible.excess(x), 0.0) + _EXCESS_ROUNDING
    trial = high  # often the bounds alone limit it
    for _ in range(_MOST_BISECTIONS):
        if feasible.excess(trial * x) <= allowed:
            low = trial
        else:
            high = trial
        if high - low <= _WEIGHT_ROUNDING * low:
            break
        trial = (low + high) / 2
    return np.clip(max(low, 1.0) * x, feasible.lower, feasible.upper)


def _max_diversification(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    """The best ratio of sum x_k deviation_k to the portfolio's own deviation."""
    problem = model.diversification()
    try:
        point = best_ratio(problem, 0.0, log.solve, log.solver.tol, start)
    except OutOfReachError as error:
        raise InfeasibleError(
            "The limits keep the diversification ratio at 0 or below. Allow larger long positions."
        ) from error
    except UnboundedError as error:
        raise InfeasibleError(
            f"The diversification ratio has no maximum: in this data a portfolio of {held_in(model, error.direction)} "
            f"has no risk. Use more periods, or {option('shrinkage', 'ledoit-wolf')}."
        ) from error
    if model.chooses_cash:
        point = _fully_invested(model, problem, point)
    return Decision(point, lambda: ratio_optimum(problem, 0.0))


OBJECTIVE_SOLVERS = {
    "utility": _utility,
    "min-risk": _min_risk,
    "max-sharpe": _max_sharpe,
    "target-return": _target_return,
    "target-risk": _target_risk,
    "risk-parity": risk_parity,
    "equal-weight": equal_weight,
    "max-diversification": _max_diversification,
    "hrp": hierarchical_parity,
    "min-tracking-error": _min_tracking_error,
    MOST_RETURN: _most_return,
    RISK_AND_TAX: _risk_and_tax,
}
# The objectives that are one problem each.
SINGLE_PROBLEMS: dict[str, Callable[[Model], ScenarioProblem]] = {
    "utility": Model.utility,
    "min-risk": Model.least_risk,
    "target-return": _at_target_return,
    "equal-weight": nearest_to_equal,
    "hrp": nearest_to_hierarchy,
    "min-tracking-error": Model.least_tracking_error,
    RISK_AND_TAX: Model.risk_and_tax,
}
