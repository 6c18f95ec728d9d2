"""f* from cvxpy: the independent answer that every method is checked against.

`optimum`, `capped_optimum` and `ratio_optimum` also solve a risk that is `cvxpy_only`.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from compsolvers.algorithms.finish_only import FinishOnly
from compsolvers.arrays import Vector
from compsolvers.cvxpy_solvers import solve_program
from compsolvers.driver import solve
from compsolvers.errors import ReferenceFailedError
from compsolvers.result import Result
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.proofs.gap import Prover
from compsolvers.scenario.sets.ellipsoid import EllipsoidalSet

__all__ = [
    "Reference",
    "ReferenceFailedError",
    "capped_optimum",
    "optimum",
    "ratio_optimum",
    "solve_with_cvxpy",
]

# Tuning: an optimum below this share of the scale that it was solved at is solved again at its own.
_RESCALE = 1e-2
# Tuning: the most steps of the finish that cvxpy's answer gets.
_MOST_FINISH_STEPS = 60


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

    >>> from compsolvers.scenario import Variance
    >>> round(optimum(ScenarioProblem([[1, 2], [1, -2], [-1, 2], [-1, -2]], Variance())).objective, 9)
    0.8
    """
    Prover(problem)  # raises if there is no finite optimum
    model = _CvxpyModel(problem)
    weight = problem.risk_weight * model.unit
    scale = weight + float(np.abs(problem.linear).mean())
    found: list[Reference] = []
    for _ in range(2):
        try:
            found.append(model.minimise((model.loss + weight * model.risk) / scale, [], problem.objective))
        except ReferenceFailedError:
            if not found:
                raise
        found_scale = problem.total(found[-1].x, problem.risk_at(found[-1].x))[1]
        if found_scale > _RESCALE * scale:
            break
        scale = found_scale
    return min(found, key=lambda reference: reference.objective)


def capped_optimum(problem: ScenarioProblem, cap: float) -> Reference:
    """cvxpy's answer to `least_loss_within`: the cap on the risk is a constraint."""
    model = _CvxpyModel(problem)
    scale = float(np.abs(problem.linear).mean()) or 1.0
    size = abs(cap / model.unit) or 1.0
    return model.minimise(model.loss / scale, [model.risk / size <= cap / model.unit / size], problem.loss)


def ratio_optimum(problem: ScenarioProblem, hurdle: float) -> Reference:
    """cvxpy's answer to `best_ratio`. Scaling x so that its gain is fixed leaves the risk alone to minimise."""
    model = _CvxpyModel(problem, scalable=True)
    gain = -(model.loss + hurdle * model.scale) / float(np.abs(problem.linear + hurdle).mean() or 1.0)
    power = 1 / problem.risk.degree
    return model.minimise(
        model.risk, [gain >= 1], lambda x: (problem.loss(x) + hurdle) / problem.risk_at(x) ** power
    )


def solve_with_cvxpy(problem: ScenarioProblem, tol: float = 1e-8) -> Result:
    """cvxpy's answer with a gap proven like any other. If that misses `tol`, the finish is applied to it."""
    problem.risk.refuse_if_cvxpy_only()
    reference = optimum(problem)
    result = solve(
        problem, FinishOnly(working_set=False), x0=reference.x, tol=tol, max_epochs=_MOST_FINISH_STEPS
    )
    return replace(result, method="cvxpy", oracle_calls=0, seconds=reference.seconds + result.seconds)


class _CvxpyModel:
    """The problem's terms in cvxpy. `risk` is in multiples of `unit`. The variable is x times `scale`."""

    def __init__(self, problem: ScenarioProblem, scalable: bool = False) -> None:
        import cvxpy

        self._began = time.perf_counter()
        self._feasible = feasible = problem.feasible
        feasible.nearest(feasible.anchor)  # raises if the set is empty
        size = problem.scenarios.usual_size
        self.unit = size**problem.risk.degree
        self._variable = x = cvxpy.Variable(problem.dimension)
        self.scale = scale = cvxpy.Variable(nonneg=True) if scalable else cvxpy.Constant(1.0)
        rows = np.asarray(problem.scenarios.rows, dtype=np.float64) / size
        weights = x
        if np.any(problem.offset):  # it is one more column, with a weight of 1
            rows = np.column_stack([rows, np.broadcast_to(problem.offset, len(rows)) / size])
            weights = cvxpy.hstack([x, scale])
        self.risk, self._constraints = problem.risk.expression(rows, problem.scenarios.probabilities, weights)
        if problem.ridges.any():
            self.risk += cvxpy.sum_squares(cvxpy.multiply(np.sqrt(problem.ridges / self.unit), x))
        traded = cvxpy.norm1(x - scale * feasible.anchor)
        self.loss = problem.linear @ x
        self._usage: Any = None
        if feasible.curves is not None:
            self._add_curves()
        elif feasible.cost:
            self.loss += feasible.cost * traded
        if feasible.barrier:
            pushed = np.flatnonzero(feasible.pushes)
            self.loss -= feasible.pushes[pushed] @ cvxpy.log(x[pushed])
        if feasible.bounded:
            self._add_limits(traded)

    def _add_curves(self) -> None:
        """x is its lower bound plus how far each piece is filled, and the cost and the limits are linear in that."""
        import cvxpy
        from scipy.sparse import csr_array

        feasible = self._feasible
        pieces = feasible.pieces()
        count = len(pieces.owner)
        self.loss += self.scale * feasible.penalty(feasible.lower)
        self._usage = self.scale * feasible.usage(feasible.lower)
        if not count:
            return
        filled = cvxpy.Variable(count, nonneg=True)
        owners = csr_array((np.ones(count), (pieces.owner, np.arange(count))), (feasible.dimension, count))
        self._constraints += [
            filled <= self.scale * (pieces.right - pieces.left),
            self._variable == self.scale * feasible.lower + owners @ filled,
        ]
        self.loss += pieces.costs @ filled
        self._usage += pieces.normals @ filled

    def _add_limits(self, traded: Any) -> None:
        """The constraints of a bounded set. `traded` is |x - anchor|_1."""
        import cvxpy

        feasible = self._feasible
        x = self._variable
        scale = self.scale
        if len(feasible.caps) > 1:
            used = feasible.matrix @ x if self._usage is None else self._usage
            if feasible.gross.any():
                used += feasible.gross * cvxpy.norm1(x)
            if feasible.traded.any():
                used += feasible.traded * traded
            self._constraints.append(used[1:] <= scale * feasible.caps[1:])
        self._constraints += [x >= scale * feasible.lower, x <= scale * feasible.upper]
        if feasible.budgeted:
            self._constraints.append(cvxpy.sum(x) == scale * feasible.caps[0])
        if isinstance(feasible, EllipsoidalSet):
            self._constraints.append(
                cvxpy.norm2(feasible.ellipsoid.root() @ cvxpy.hstack([x, scale])) <= scale
            )

    def minimise(self, objective: Any, constraints: list[Any], value: Callable[[Vector], float]) -> Reference:
        """Minimise it under the problem's constraints and those given. `value` gives the objective to report."""
        import cvxpy

        program = cvxpy.Problem(cvxpy.Minimize(objective), self._constraints + constraints)
        solver = solve_program(program)
        x = self._feasible.nearest(np.array(self._variable.value / self.scale.value, dtype=np.float64))
        return Reference(x, value(x), f"cvxpy/{solver.lower()}", time.perf_counter() - self._began)
