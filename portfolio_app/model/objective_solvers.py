"""Each objective, as solves with a proof, the same request for cvxpy, and words for when it has no answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from compsolvers import Result
from compsolvers.reference import Reference, capped_optimum, optimum, ratio_optimum
from compsolvers.scenario import (
    CertifiedPoint,
    FeasibleSet,
    LinearProgramError,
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
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.model.descriptions import risk_figure, risk_figure_name
from portfolio_app.model.formulation import Model
from portfolio_app.model.rules import SLACK
from portfolio_app.model.solving import SolveLog
from portfolio_app.strategy import LARGEST_TARGET, is_deviation
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import listed, percent, percent_beyond, percents_apart


@dataclass(frozen=True, eq=False)
class Decision:
    """`with_cvxpy` solves the same request again. `direct` names what answers when no solve is needed."""

    point: CertifiedPoint
    with_cvxpy: Callable[[], Reference]
    note: str | None = None
    direct: str = "highs"


def unsolved(error: LinearProgramError) -> SolverError:
    return SolverError(
        f"The linear program for the most return was not solved: {error}. Loosen a limit a little."
    )


def most_return(model: Model) -> tuple[float, Vector]:
    """Per period and net of the trading cost, with a portfolio that earns it."""
    problem = model.utility()
    try:
        x = lowest_point(problem.feasible, problem.linear)
    except LinearProgramError as error:
        raise unsolved(error) from error
    return -problem.loss(x), x


def _solved(problem: ScenarioProblem, result: Result) -> Decision:
    return Decision(CertifiedPoint.of(problem, result), lambda: optimum(problem))


def _utility(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.utility()
    try:
        return _solved(problem, log.solve(problem, start))
    except UnboundedError as error:
        raise InfeasibleError(
            f"There is no finite optimum: in this data a position in {_held(model, error.direction)} earns a return "
            "with no risk, so more of it is always better. Drop --unconstrained, or use more periods than assets "
            "and no riskless asset."
        ) from error


def _min_risk(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem = model.least_risk()
    return _solved(problem, log.solve(problem, start))


def _target_return(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    target = (model.strategy.target or 0.0) / model.periods_per_year
    problem = model.least_risk(target)
    try:
        decision = _solved(problem, log.solve(problem, start))
    except EmptySetError as error:
        most = most_return(model)[0] * model.periods_per_year
        if most > (model.strategy.target or 0.0) + SLACK:
            raise  # the target is not the cause
        asked, possible = percents_apart(model.strategy.target or 0.0, most)
        raise InfeasibleError(
            f"No portfolio within the limits returns {asked} a year: the most possible is "
            f"{possible}{', after costs' if model.cost else ''}. {_target_remedy(most, -1)}"
        ) from error
    limits, x = problem.feasible, decision.point.x
    beaten = limits.usage(x)[1] < limits.caps[1] - 1e-6
    return replace(
        decision, note="The least risky portfolio already returns more than the target." if beaten else None
    )


def _target_risk(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    strategy, problem = model.strategy, model.utility()
    target = strategy.target or 0.0
    cap = target**2 / model.periods_per_year if is_deviation(strategy) else target
    try:
        point = least_loss_within(problem, cap, log.solve, log.solver.tol, start)
    except OutOfReachError as error:
        least = risk_figure(strategy, error.best, model.periods_per_year)
        asked, possible = percents_apart(target, least)
        raise InfeasibleError(
            f"No portfolio within the limits has a {risk_figure_name(strategy)} of {asked}: the least possible is "
            f"{possible}. {_target_remedy(least, 1)}"
        ) from error
    spare = point.solution.risk < cap - 1e-6 * abs(cap)
    note = "The portfolio with the most return has less risk than the target." if spare else None
    return Decision(point, lambda: capped_optimum(problem, cap), note)


def _target_remedy(best: float, direction: int) -> str:
    if abs(best) > LARGEST_TARGET - 1e-3:
        return "Loosen the limits, or use --objective min-risk."
    return f"--target must be at {'least' if direction > 0 else 'most'} {percent_beyond(best, direction)}."


def _max_sharpe(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    problem, rate = model.utility(), model.strategy.risk_free
    hurdle = rate / model.periods_per_year
    try:
        point = best_ratio(problem, hurdle, log.solve, log.solver.tol, start)
    except OutOfReachError as error:
        most = -error.best * model.periods_per_year
        remedy = f"--risk-free must be below {percent_beyond(most, -1)}, or use" if most > -0.999 else "Use"
        raise InfeasibleError(
            f"Nothing beats the risk-free rate of {percent(rate)}: the most return within the limits is "
            f"{percent(most)} a year. {remedy} --objective min-risk."
        ) from error
    except UnboundedError as error:
        raise InfeasibleError(
            "The ratio has no maximum: in this data a portfolio of "
            f"{_held(model, error.direction)} beats the risk-free "
            "rate with no risk. Leave riskless assets out and give their rate as --risk-free, or use more periods."
        ) from error
    return Decision(point, lambda: ratio_optimum(problem, hurdle))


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
    x = decision.point.x / decision.point.x.sum()
    broken = [rule for rule in model.rules if rule.excess(x, model.holdings) > SLACK]
    if broken:
        needs = [
            f"{rule} would have to be {percent_beyond(rule.reached(x, model.holdings), rule.sign)}"
            for rule in broken
        ]
        raise InfeasibleError(
            f"Equal shares of risk fix every weight, and these break the limits: {listed(needs)}."
        )
    return replace(decision, point=replace(decision.point, x=x, solution=Solution.at(long_only, x)))


def _equal_weight(model: Model, log: SolveLog, start: Vector | None) -> Decision:
    """The weights nearest to 1 / N within the limits: those with the least sum of squares."""
    risky = model.least_risk()
    problem = ScenarioProblem(np.zeros((1, len(model.assets))), Variance(), risky.feasible, ridge=1.0)
    equal = np.full(len(model.assets), 1 / len(model.assets))
    binding = [rule for rule in model.rules if rule.excess(equal, model.holdings) > 1e-12]
    x = problem.feasible.nearest(equal) if binding else equal
    note = (
        f"Equal weights would break {listed(binding)}, so these are the nearest that do not."
        if binding
        else None
    )
    point = replace(CertifiedPoint.at(problem, x), solution=Solution.at(risky, x))
    return Decision(point, lambda: optimum(problem), note, "projection")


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
}
