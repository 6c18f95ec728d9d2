"""f* from cvxpy: the independent answer that every method is checked against."""

import time
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from compsolvers.algorithms.method import Iterate, Method, Sampler, Shape
from compsolvers.arrays import Vector
from compsolvers.driver import solve
from compsolvers.problem import Oracle
from compsolvers.result import Result
from compsolvers.scenario import FeasibleSet, ScenarioProblem
from compsolvers.scenario.gap import Prover

__all__ = ["Reference", "ReferenceFailedError", "optimum", "solve_with_cvxpy"]

_TIGHT = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-13, "max_iter": 400}
# Exponential cones often stall an interior-point method, and shorter steps usually get it through.
_ATTEMPTS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("CLARABEL", _TIGHT),
    ("CLARABEL", _TIGHT | {"max_step_fraction": 0.8, "equilibrate_enable": False}),
    ("CLARABEL", {"max_step_fraction": 0.6}),
    ("SCS", {"eps": 1e-9, "max_iters": 50_000}),
)


class ReferenceFailedError(RuntimeError):
    """None of cvxpy's solvers gave an answer."""


@dataclass(frozen=True, eq=False)
class Reference:
    """cvxpy's minimiser, put exactly inside the feasible set, and f there."""

    x: Vector = field(repr=False)
    objective: float
    solver: str
    seconds: float


def optimum(problem: ScenarioProblem) -> Reference:
    """Solve with cvxpy at tight tolerances.

    Solvers stop on absolute errors too, so the data and f are scaled to about 1. When the optimum turns
    out far smaller than that scale, as with a nearly riskless column, it is solved again at its own.
    """
    import cvxpy

    began = time.perf_counter()
    x = problem.feasible.nearest(problem.feasible.anchor)
    Prover(problem)  # raises if there is no finite optimum
    size = problem.scenarios.usual_size
    scale = problem.risk_weight * size**problem.risk.degree + float(np.abs(problem.linear).mean())
    rows = np.asarray(problem.scenarios.rows, dtype=np.float64) / size
    variable = cvxpy.Variable(problem.dimension)
    risk, constraints = problem.risk.expression(rows, problem.scenarios.probabilities, variable)
    objective = problem.linear @ variable + problem.risk_weight * size**problem.risk.degree * risk
    if problem.ridge:
        objective += problem.risk_weight * problem.ridge * cvxpy.sum_squares(variable)
    if problem.feasible.cost:
        objective += problem.feasible.cost * cvxpy.norm1(variable - problem.feasible.anchor)
    constraints += _constraints(problem.feasible, variable)

    best, least, solver = x, np.inf, ""
    for _ in range(2):
        name = _run(cvxpy.Problem(cvxpy.Minimize(objective / scale), constraints))
        if name is None:
            break
        x = problem.feasible.nearest(np.array(variable.value, dtype=np.float64))
        value, found_scale = problem.total(x, problem.risk_at(x))
        if value < least:
            best, least, solver = x, value, name
        if found_scale > 1e-2 * scale:
            break
        scale = found_scale
    if not solver:
        raise ReferenceFailedError("none of cvxpy's solvers could solve this problem")
    return Reference(best, least, f"cvxpy/{solver.lower()}", time.perf_counter() - began)


def solve_with_cvxpy(problem: ScenarioProblem, tol: float = 1e-8) -> Result:
    """cvxpy's answer with a gap proven like any other. If that misses `tol`, the finish is applied to it."""
    reference = optimum(problem)
    result = solve(problem, _KeepAnswer(finish=True), x0=reference.x, tol=tol, max_epochs=60)
    return replace(result, oracle_calls=0, seconds=reference.seconds + result.seconds)


def _constraints(feasible: FeasibleSet, x: Any) -> list[Any]:
    import cvxpy

    if not feasible.bounded:
        return []
    used = feasible.matrix @ x
    if feasible.gross.any():
        used += feasible.gross * cvxpy.norm1(x)
    if feasible.traded.any():
        used += feasible.traded * cvxpy.norm1(x - feasible.anchor)
    limits = [used[1:] <= feasible.caps[1:]] if len(feasible.caps) > 1 else []
    return [x >= feasible.lower, x <= feasible.upper, cvxpy.sum(x) == feasible.caps[0], *limits]


def _run(program: Any) -> str | None:
    """The name of the first solver that succeeds."""
    import cvxpy

    for name, options in _ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # "inaccurate" here means short of 1e-13
                program.solve(solver=name, warm_start=False, **options)
        except cvxpy.SolverError:
            continue
        if program.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
            return name
    return None


@dataclass(frozen=True, kw_only=True)
class _KeepAnswer(Method):
    """Takes no steps, so that the driver only proves, and if need be finishes, a given answer."""

    name: ClassVar[str] = "cvxpy"
    patience: ClassVar[float] = 6

    def sized(self, shape: Shape) -> Self:
        return self

    def epoch(self, oracle: Oracle, start: Iterate, sampler: Sampler) -> Iterate:
        return start
