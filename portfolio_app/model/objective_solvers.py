"""Each objective, as solves with a proof, the same request for cvxpy, and words for when it has no answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from compsolvers import Result
from compsolvers.reference import Reference, capped_optimum, optimum, ratio_optimum
from compsolvers.scenario import (
    CertifiedPoint,
    FeasibleSet,
    OutOfReachError,
    ScenarioProblem,
    Solution,
    UnboundedError,
    Variance,
    best_ratio,
    least_loss_within,
    lowest_point,
)
from compsolvers.scenario import InfeasibleError as EmptySetError
from portfolio_app.errors import InfeasibleError
from portfolio_app.model.formulation import Model
from portfolio_app.model.rules import SLACK
from portfolio_app.model.shortfalls import ratio_shortfall, return_shortfall, risk_shortfall
from portfolio_app.model.solving import SolveLog
from portfolio_app.strategy import is_deviation
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import listed

# An aim that only the frontier and the search for holdings have.
MOST_RETURN = "most-return"


@dataclass(frozen=True, eq=False)
class Decision:
    """`with_cvxpy` solves the same request again. `direct` names what answers when no solve is needed.

    The objective that the user asked for is that of `point`, or of cvxpy's answer, plus `constant`.
    """

    point: CertifiedPoint
    with_cvxpy: Callable[[], Reference]
    note: str | None = None
    direct: str = "highs"
    constant: float = 0.0


def risk_cap(model: Model) -> float:
    """The risk per period that --target stands for."""
    target = model.strategy.target or 0.0
    return target**2 / model.periods_per_year if is_deviation(model.strategy) else target


def _most_return(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    """Net of the trading cost. The objective leaves out `base_return`."""
    problem = model.utility()
    x = lowest_point(problem.feasible, problem.linear)
    gap, scale = problem.feasible.regret(problem.linear, x), float(np.abs(problem.linear).max()) or 1.0
    # With so little weight on the risk, it has the same minimiser.
    last = problem.reweighted(1e-9 * scale / problem.scenarios.usual_size**problem.risk.degree)
    return Decision(
        CertifiedPoint(x, problem.loss(x), gap, scale, Solution.at(problem, x), last), lambda: optimum(last)
    )


def _solved(problem: ScenarioProblem, result: Result) -> Decision:
    return Decision(CertifiedPoint.of(problem, result), lambda: optimum(problem))


def _utility(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.utility()
    try:
        return replace(_solved(problem, log.solve(problem, start)), constant=-model.base_return)
    except UnboundedError as error:
        raise InfeasibleError(
            f"There is no finite optimum: in this data a position in {_held(model, error.direction)} earns a return "
            "with no risk, so more of it is always better. Drop --unconstrained, or use more periods than assets "
            "and no riskless asset."
        ) from error


def _min_risk(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.least_risk()
    return _solved(problem, log.solve(problem, start))


def _min_tracking_error(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.least_tracking_error()
    decision = _solved(problem, log.solve(problem, start))
    return replace(
        decision, point=replace(decision.point, solution=Solution.at(model.least_risk(), decision.point.x))
    )


def _at_target_return(model: Model) -> ScenarioProblem:
    return model.least_risk((model.strategy.target or 0.0) / model.periods_per_year)


def _target_return(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = _at_target_return(model)
    try:
        decision = _solved(problem, log.solve(problem, start))
    except EmptySetError as error:
        if model.region is not None:
            raise
        most = model.net_return(_most_return(model, log, None).point.x)
        if most * model.periods_per_year > (model.strategy.target or 0.0) + SLACK:
            raise  # the target is not the cause
        raise return_shortfall(model, most) from error
    limits, x = problem.feasible, decision.point.x
    beaten = limits.usage(x)[1] < limits.caps[1] - 1e-6
    note = "The least risky portfolio already returns more than the target."
    if model.region is not None:
        note = "With so few holdings, the least risk for the target comes with more return than it."
    return replace(decision, note=note if beaten else None)


def _target_risk(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem, cap = model.utility(), risk_cap(model)
    try:
        point = least_loss_within(problem, cap, log.solve, log.solver.tol, start)
    except OutOfReachError as error:
        raise risk_shortfall(model, error.best) from error
    spare = point.solution.risk < cap - 1e-6 * abs(cap)
    note = "The portfolio with the most return has less risk than the target." if spare else None
    return Decision(point, lambda: capped_optimum(problem, cap), note, constant=-model.base_return)


def _max_sharpe(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem, hurdle = model.utility(), model.interest - model.base_return
    try:
        point = best_ratio(problem, hurdle, log.solve, log.solver.tol, start)
    except OutOfReachError as error:
        raise ratio_shortfall(model, model.base_return - error.best) from error
    except UnboundedError as error:
        remedy = "Leave riskless assets out and give their rate as --risk-free, or use more periods."
        if np.any(problem.offset):
            remedy = (
                "The interest on its cash covers its losses. Allow less cash, or use --objective utility."
            )
        raise InfeasibleError(
            f"The ratio has no maximum: in this data a portfolio of {_held(model, error.direction)} beats the "
            f"risk-free rate with no risk. {remedy}"
        ) from error
    scales_freely = (model.chooses_cash or model.budget[1] == 0) and not (
        model.cost or np.any(problem.offset)
    )
    if scales_freely and (model.region is None or not model.region.open.any()):
        x = _largest_multiple(problem.feasible, point.x)
        point = replace(point, x=x, solution=Solution.at(problem, x))
    return Decision(point, lambda: ratio_optimum(problem, hurdle))


def _largest_multiple(feasible: FeasibleSet, x: Vector) -> Vector:
    """Every multiple of x has the same ratio. The largest leaves the least idle."""
    # Rounding must not hold it back, nor grow with it.
    x = np.where(np.abs(x) > 1e-13 * np.abs(x).max(), x, 0.0)
    low, high = 1.0, float(np.min(np.where(x > 0, feasible.upper, feasible.lower)[x != 0] / x[x != 0]))
    allowed = max(feasible.excess(x), 0.0) + 1e-12
    for trial in range(50):
        middle = (low + high) / 2 if trial else high
        low, high = (middle, high) if feasible.excess(middle * x) <= allowed else (low, middle)
        if high - low <= 1e-13 * low:
            break
    return np.clip(max(low, 1.0) * x, feasible.lower, feasible.upper)


def _risk_parity(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    """Minimises weight * variance(y) - mean(log y), whose minimiser has equal risk shares, and scales y to 100%."""
    estimates, scenarios = model.estimates, model.estimates.scenarios
    long_only = ScenarioProblem(scenarios, model.risk(), ridge=estimates.ridge)
    safest = log.solve(long_only, None, 0.5)
    if (safest.objective or 0.0) <= (1e-3 * scenarios.usual_size) ** 2:
        safest = log.solve(long_only, safest.x)
    if (safest.objective or 0.0) <= (1e-7 * scenarios.usual_size) ** 2:
        raise InfeasibleError(
            f"Risk cannot be shared equally: in this data a portfolio of {_held(model, safest.x)} has none. Leave "
            "riskless assets out, or use --shrinkage."
        )
    inverse = 1 / np.sqrt((1 - estimates.shrinkage) * scenarios.variances() + estimates.ridge)
    guess = inverse / inverse.sum()
    problem = ScenarioProblem(
        scenarios,
        model.risk(),
        FeasibleSet.log_barrier(guess),
        risk_weight=0.5 / long_only.risk_at(guess),
        ridge=estimates.ridge,
    )
    # The gap is about the square of the error in the shares.
    decision = _solved(problem, log.solve(problem, None, min(log.solver.tol, 1e-13)))
    x = model.budget[1] * decision.point.x / decision.point.x.sum()
    broken = [rule for rule in model.rules if model.excess(rule, x) > SLACK]
    if broken:
        needs = [f"{rule} would have to be {rule.shown_beyond(model.reached(rule, x))}" for rule in broken]
        raise InfeasibleError(
            f"Equal shares of risk fix every weight, and these break the limits: {listed(needs)}."
        )
    return replace(decision, point=replace(decision.point, x=x, solution=Solution.at(long_only, x)))


def _nearest_to_equal(model: Model) -> ScenarioProblem:
    """The least sum of squares. Where the total may vary, the least distance from equal shares of the budget."""
    count = len(model.assets)
    linear = -2 * model.budget[1] / count * model.chooses_cash
    return ScenarioProblem(np.zeros((1, count)), Variance(), model.feasible(), linear=linear, ridge=1.0)


def _equal_weight(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    """The weights nearest to 1 / N within the limits."""
    problem, equal = _nearest_to_equal(model), np.full(len(model.assets), model.budget[1] / len(model.assets))
    binding = [rule for rule in model.rules if model.excess(rule, equal) > 1e-12]
    x = problem.feasible.nearest(equal) if binding or model.region else equal
    note = f"Equal weights would break {listed(binding)}, so these are the nearest that do not."
    note += " Many choices of holdings may be as near, and returns had no say in this one." * (
        not x.all() and bool(model.region)
    )
    point = replace(CertifiedPoint.at(problem, x), solution=Solution.at(model.least_risk(), x))
    return Decision(point, lambda: optimum(problem), note if binding else None, "projection")


def _held(model: Model, x: Vector) -> str:
    sizes = np.abs(x)
    return listed(model.assets[k] for k in np.argsort(-sizes)[: np.count_nonzero(sizes > 1e-6 * sizes.max())])


OBJECTIVE_SOLVERS = {
    "utility": _utility,
    "min-risk": _min_risk,
    "max-sharpe": _max_sharpe,
    "target-return": _target_return,
    "target-risk": _target_risk,
    "risk-parity": _risk_parity,
    "equal-weight": _equal_weight,
    "min-tracking-error": _min_tracking_error,
    MOST_RETURN: _most_return,
}
# The objectives that are one problem each.
SINGLE_PROBLEMS: dict[str, Callable[[Model], ScenarioProblem]] = {
    "utility": Model.utility,
    "min-risk": Model.least_risk,
    "target-return": _at_target_return,
    "equal-weight": _nearest_to_equal,
    "min-tracking-error": Model.least_tracking_error,
}
