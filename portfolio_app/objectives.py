"""Each objective, as solves on the compiled path with a proof, a cvxpy twin, and words for when it has no answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from compsolvers import Result, reference
from compsolvers.arrays import Vector
from compsolvers.reference import Reference
from compsolvers.scenario import FeasibleSet, ScenarioProblem, UnboundedError, Variance, errors, passes
from compsolvers.scenario.gap import Prover
from compsolvers.scenario.linear import lowest_point
from compsolvers.scenario.part import Workspace, evaluate_everywhere
from compsolvers.scenario.run import Solution
from compsolvers.scenario.searches import Found, best_ratio, least_loss_within
from portfolio_app.choices import TAIL_RISKS
from portfolio_app.conflicts import explain
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.formulation import Model
from portfolio_app.limits import SLACK
from portfolio_app.solving import SolverReport, Tally
from portfolio_app.strategy import LARGEST_TARGET, Solver
from portfolio_app.text import listed, percent, percent_beyond, percents_apart
from portfolio_app.wording import risk_figure, risk_figure_name


@dataclass(frozen=True, eq=False)
class Answer:
    """`twin` solves the same request with cvxpy. `direct` names what answers when no solve is needed."""

    found: Found
    twin: Callable[[], Reference]
    note: str | None = None
    direct: str = "highs"


def decide(
    model: Model, solver: Solver, start: Vector | None = None, workspace: Workspace | None = None
) -> tuple[Answer, SolverReport]:
    tally = Tally(solver, workspace or Workspace())
    try:
        answer = _OBJECTIVES[model.strategy.objective](model, tally, start)
    except errors.InfeasibleError as error:
        raise impossible(model) from error
    except errors.LinearProgramError as error:
        raise _unsolved(error) from error
    found, broken = answer.found, _broken_by(answer.found, model)
    report = tally.report(found.objective, math.inf if broken else found.gap, found.scale, answer.direct)
    if broken:
        answer = replace(answer, note=f"These weights break {listed(broken)}. Do not use them.")
    return answer, report


def _broken_by(found: Found, model: Model) -> list[str]:
    """The last check, in the user's own terms. Weights that fail it have no proven gap, so are never optimal."""
    x, strategy, year = found.x, model.strategy, model.periods_per_year
    broken = [str(rule) for rule in model.rules if not rule.excess(x, model.holdings) <= SLACK]
    if model.rules and not abs(x.sum() - 1) <= SLACK:
        broken.append("the total of 100%")
    target, missed = strategy.target or 0.0, False
    if strategy.objective == "target-return":
        gain = float(model.means @ x) - model.cost * float(np.abs(x - model.holdings).sum())
        missed = not target / year - gain <= SLACK * (
            np.abs(model.means).max() + model.cost + abs(target) / year
        )
    elif strategy.objective == "target-risk":
        missed = not risk_figure(strategy, found.solution.risk, year) - target <= SLACK * max(
            1.0, model.estimates.scenarios.usual_size * math.sqrt(year)
        )
    return [*broken, f"--target ({percent(target)})"] if missed else broken


def _unsolved(error: errors.LinearProgramError) -> SolverError:
    return SolverError(
        f"The linear program for the most return was not solved: {error}. Loosen a limit a little."
    )


def impossible(model: Model) -> InfeasibleError | SolverError:
    words = explain(model.rules, model.holdings)
    if words is None:
        return SolverError(
            "The limits leave so little room that no portfolio within them was found. Loosen one a little."
        )
    return InfeasibleError(words)


def most_return(model: Model) -> tuple[float, Vector]:
    """Per period and net of the trading cost, with a portfolio that earns it."""
    problem = model.utility()
    try:
        x = lowest_point(problem.feasible, problem.linear)
    except errors.LinearProgramError as error:
        raise _unsolved(error) from error
    return -problem.loss(x), x


def _solved(problem: ScenarioProblem, result: Result) -> Answer:
    found = Found(
        result.x, result.objective or 0.0, result.gap or 0.0, result.details.scale, result.details, problem
    )
    return Answer(found, lambda: reference.optimum(problem))


def _utility(model: Model, tally: Tally, start: Vector | None) -> Answer:
    problem = model.utility()
    try:
        return _solved(problem, tally.solve(problem, start))
    except UnboundedError as error:
        raise InfeasibleError(
            f"There is no finite optimum: in this data a position in {_held(model, error.direction)} earns a return "
            "with no risk, so more of it is always better. Drop --unconstrained, or use more periods than assets "
            "and no riskless asset."
        ) from error


def _min_risk(model: Model, tally: Tally, start: Vector | None) -> Answer:
    problem = model.least_risk()
    return _solved(problem, tally.solve(problem, start))


def _target_return(model: Model, tally: Tally, start: Vector | None) -> Answer:
    target = (model.strategy.target or 0.0) / model.periods_per_year
    problem = model.least_risk(target)
    try:
        answer = _solved(problem, tally.solve(problem, start))
    except errors.InfeasibleError as error:
        most = most_return(model)[0] * model.periods_per_year
        if most > (model.strategy.target or 0.0) + SLACK:
            raise  # the target is not the cause
        asked, possible = percents_apart(model.strategy.target or 0.0, most)
        raise InfeasibleError(
            f"No portfolio within the limits returns {asked} a year: the most possible is "
            f"{possible}{', after costs' if model.cost else ''}. {_target_remedy(most, -1)}"
        ) from error
    limits, x = problem.feasible, answer.found.x
    beaten = limits.usage(x)[1] < limits.caps[1] - 1e-6
    return replace(
        answer, note="The least risky portfolio already returns more than the target." if beaten else None
    )


def _target_risk(model: Model, tally: Tally, start: Vector | None) -> Answer:
    strategy, problem = model.strategy, model.utility()
    target = strategy.target or 0.0
    cap = target if strategy.risk in TAIL_RISKS else target**2 / model.periods_per_year
    try:
        found = least_loss_within(problem, cap, tally.solve, tally.solver.tol, start)
    except errors.OutOfReachError as error:
        least = risk_figure(strategy, error.best, model.periods_per_year)
        asked, possible = percents_apart(target, least)
        raise InfeasibleError(
            f"No portfolio within the limits has a {risk_figure_name(strategy)} of {asked}: the least possible is "
            f"{possible}. {_target_remedy(least, 1)}"
        ) from error
    spare = found.solution.risk < cap - 1e-6 * abs(cap)
    note = "The portfolio with the most return has less risk than the target." if spare else None
    return Answer(found, lambda: reference.capped_optimum(problem, cap), note)


def _target_remedy(best: float, direction: int) -> str:
    if abs(best) > LARGEST_TARGET - 1e-3:
        return "Loosen the limits, or use --objective min-risk."
    return f"--target must be at {'least' if direction > 0 else 'most'} {percent_beyond(best, direction)}."


def _max_sharpe(model: Model, tally: Tally, start: Vector | None) -> Answer:
    problem, rate = model.utility(), model.strategy.risk_free
    hurdle = rate / model.periods_per_year
    try:
        found = best_ratio(problem, hurdle, tally.solve, tally.solver.tol, start)
    except errors.OutOfReachError as error:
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
    return Answer(found, lambda: reference.ratio_optimum(problem, hurdle))


def _risk_parity(model: Model, tally: Tally, start: Vector | None) -> Answer:
    """Minimises weight * variance(y) - mean(log y), whose minimiser has equal risk shares, and scales y to 100%."""
    estimates, scenarios = model.estimates, model.estimates.scenarios
    long_only = ScenarioProblem(scenarios, model.risk(), ridge=estimates.ridge)
    safest = tally.solve(long_only, None, 0.5)
    if (safest.objective or 0.0) <= (1e-3 * scenarios.usual_size) ** 2:
        safest = tally.solve(long_only, safest.x)
    if (safest.objective or 0.0) <= (1e-7 * scenarios.usual_size) ** 2:
        raise InfeasibleError(
            f"Risk cannot be shared equally: in this data a portfolio of {_held(model, safest.x)} has none. Leave "
            "riskless assets out, or use --shrinkage."
        )
    inverse = 1 / np.sqrt(
        (1 - estimates.shrinkage) * passes.variances(scenarios.rows, scenarios.probabilities, scenarios.means)
        + estimates.ridge
    )
    guess = inverse / inverse.sum()
    problem = ScenarioProblem(
        scenarios,
        model.risk(),
        FeasibleSet.log_barrier(guess),
        risk_weight=0.5 / long_only.risk_at(guess),
        ridge=estimates.ridge,
    )
    # The gap is about the square of the error in the shares.
    answer = _solved(problem, tally.solve(problem, None, min(tally.solver.tol, 1e-13)))
    x = answer.found.x / answer.found.x.sum()
    broken = [rule for rule in model.rules if rule.excess(x, model.holdings) > SLACK]
    if broken:
        needs = [
            f"{rule} would have to be {percent_beyond(rule.reached(x, model.holdings), rule.sign)}"
            for rule in broken
        ]
        raise InfeasibleError(
            f"Equal shares of risk fix every weight, and these break the limits: {listed(needs)}."
        )
    return replace(answer, found=replace(answer.found, x=x, solution=_solution(long_only, x)))


def _equal_weight(model: Model, tally: Tally, start: Vector | None) -> Answer:
    """The weights nearest to 1 / N within the limits: those with the least sum of squares."""
    risky = model.least_risk()
    problem = ScenarioProblem(np.zeros((1, len(model.assets))), Variance(), risky.feasible, ridge=1.0)
    equal = np.full(len(model.assets), 1 / len(model.assets))
    binding = [rule for rule in model.rules if rule.excess(equal, model.holdings) > 1e-12]
    x = problem.feasible.nearest(equal) if binding else equal
    point = evaluate_everywhere(problem, x, 0.0)
    gap = Prover(problem).gap(point, problem.feasible, x, point.gradient)
    note = (
        f"Equal weights would break {listed(binding)}, so these are the nearest that do not."
        if binding
        else None
    )
    found = Found(x, point.objective, gap, point.scale, _solution(risky, x), problem)
    return Answer(found, lambda: reference.optimum(problem), note, "projection")


def _solution(problem: ScenarioProblem, x: Vector) -> Solution:
    return Solution.at(problem, x, evaluate_everywhere(problem, x, 0.0))


def _held(model: Model, x: Vector) -> str:
    sizes = np.abs(x)
    return listed(model.assets[k] for k in np.argsort(-sizes)[: np.count_nonzero(sizes > 1e-6 * sizes.max())])


_OBJECTIVES = {
    "utility": _utility,
    "min-risk": _min_risk,
    "max-sharpe": _max_sharpe,
    "target-return": _target_return,
    "target-risk": _target_risk,
    "risk-parity": _risk_parity,
    "equal-weight": _equal_weight,
}
