"""Runs the chosen solver on a formulated problem, and lets cvxpy answer where CSVRG cannot prove its own."""

from dataclasses import dataclass, replace

import compsolvers
from compsolvers import Result
from compsolvers.algorithms.method import Method
from compsolvers.arrays import Vector
from compsolvers.reference import ReferenceFailedError, solve_with_cvxpy
from compsolvers.scenario import ScenarioProblem
from portfolio_app import progress
from portfolio_app.choices import METHODS, WITH_FALLBACK
from portfolio_app.errors import SolverError
from portfolio_app.strategy import Solver


@dataclass(frozen=True)
class SolverReport:
    """Who answered, and how well.

    `gap` is a proven upper bound on `objective` minus the optimum, and `relative_gap` divides it by the sum
    of the sizes of the objective's terms. `status` is "optimal" only if that is within the tolerance.
    `polished` tells that an exact finish followed the named solver. `fallback` is None, or says why the
    solver that was asked for did not answer.
    """

    name: str
    status: str
    objective: float
    gap: float
    relative_gap: float
    oracle_calls: int
    seconds: float
    polished: bool
    fallback: str | None

    @classmethod
    def of(cls, result: Result, fallback: str | None) -> "SolverReport":
        assert result.objective is not None
        assert result.gap is not None
        assert result.relative_gap is not None
        return cls(
            result.method,
            result.status.value,
            result.objective,
            result.gap,
            result.relative_gap,
            result.oracle_calls,
            result.seconds,
            result.polished,
            fallback,
        )


def method_for(solver: Solver) -> Method:
    method: Method = getattr(compsolvers, METHODS[solver.name])()
    return method if solver.finish else replace(method, finish=False)


def run_alone(problem: ScenarioProblem, solver: Solver, start: Vector | None = None) -> Result:
    """The named solver's own result, however short it falls."""
    if solver.name == "cvxpy":
        try:
            return solve_with_cvxpy(problem, solver.tol)
        except ReferenceFailedError as error:
            raise SolverError("cvxpy could not solve this problem. Try the default solver.") from error
    with progress.task("Solving") as advance:
        return compsolvers.solve(
            problem,
            method_for(solver),
            x0=start,
            tol=solver.tol,
            seed=solver.seed,
            max_epochs=solver.max_epochs,
            callback=lambda state: advance(f"epoch {state.epoch}, relative gap {state.residual:.0e}"),
        )


def run_solver(
    problem: ScenarioProblem, solver: Solver, start: Vector | None = None
) -> tuple[Result, str | None]:
    """The result, and why cvxpy had to give it, if it did."""
    result = run_alone(problem, solver, start)
    if result.success or solver.name not in WITH_FALLBACK:
        return result, None
    try:
        second = solve_with_cvxpy(problem, solver.tol)
    except ReferenceFailedError:
        return result, None
    if not second.success and (second.gap or 0) >= (result.gap or 0):
        return result, None
    reason = f"{solver.name} ended as {result.status.value} at a relative gap of {result.relative_gap:.1e}"
    return replace(second, oracle_calls=result.oracle_calls, seconds=result.seconds + second.seconds), reason
