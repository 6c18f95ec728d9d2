"""The finish for smooth risks: Newton's method on the face of the feasible set that CSVRG has settled on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario import passes
from compsolvers.scenario.ellipsoid import model_minimum
from compsolvers.scenario.risks.risk import RiskEvaluation
from compsolvers.scenario.subproblem import Point, Subproblem
from compsolvers.state import ROUNDING

Measure: TypeAlias = Callable[[Vector, Vector], RiskEvaluation]


@dataclass(frozen=True, eq=False)
class NewtonFinish:
    name: ClassVar[str] = "newton"

    subproblem: Subproblem

    def step(self, point: Point) -> Point | None:
        risk = self.subproblem.problem.risk
        hessian = self.subproblem.data.gram(risk.second_derivatives(point.z, point.evaluation))
        return newton_step(self.subproblem, point, hessian, risk.measure)


def newton_step(subproblem: Subproblem, point: Point, risk_hessian: Matrix, measure: Measure) -> Point | None:
    """Minimise the quadratic model of f at `point` over the set, then search the line to that minimiser."""
    problem, feasible, x = subproblem.problem, subproblem.feasible, point.x
    hessian = problem.risk_weight * risk_hessian
    hessian.flat[:: len(hessian) + 1] += 2 * problem.risk_weight * problem.ridge
    if feasible.barrier:
        hessian += np.diag(feasible.barrier / x**2)
        target = x - np.linalg.solve(hessian, point.gradient - feasible.barrier / x).astype(np.float64)
        remainder = np.zeros(len(x))
    else:
        target, remainder = model_minimum(feasible, hessian, point.gradient, x)
    # Near a hedge, the rounding of x and of rows @ x tilts the gradient by more than the tolerance. Adding the
    # unrounded move to z keeps the same rounding from step to step, so that the next one can cancel it.
    z = point.z + passes.times(subproblem.rows, target - x + remainder)
    to_beat = (
        point.objective + problem.risk_weight * point.evaluation.smoothing_error + ROUNDING * point.scale
    )
    for _ in range(30):
        evaluation = measure(z, subproblem.probabilities)
        if (
            subproblem.total(target, evaluation)[0] + problem.risk_weight * evaluation.smoothing_error
            <= to_beat
        ):
            return subproblem.point(target, z, evaluation)
        target, z = x + 0.4 * (target - x), point.z + 0.4 * (z - point.z)
    return None
