"""The finish for smooth risks: Newton's method on the face of the feasible set that CSVRG has settled on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario import passes
from compsolvers.scenario.ellipsoid import model_minimum
from compsolvers.scenario.hessians import OfRows
from compsolvers.scenario.quadratic_program import MANY_COLUMNS, quadratic_minimum
from compsolvers.scenario.risks.risk import RiskEvaluation
from compsolvers.scenario.subproblem import Point, Subproblem
from compsolvers.state import ROUNDING

Measure: TypeAlias = Callable[[Vector, Vector], RiskEvaluation]


@dataclass(frozen=True, eq=False)
class NewtonFinish:
    name: ClassVar[str] = "newton"

    subproblem: Subproblem

    def step(self, point: Point) -> Point | None:
        subproblem, risk = self.subproblem, self.subproblem.problem.risk
        weights = risk.second_derivatives(point.z, point.evaluation)
        if len(point.x) <= MANY_COLUMNS or subproblem.feasible.curved:
            return newton_step(subproblem, point, subproblem.data.gram(weights), risk.measure)
        weights = subproblem.problem.risk_weight * weights
        hessian = OfRows(subproblem.rows, weights, subproblem.means, _added_curvature(subproblem, point.x))
        if subproblem.feasible.barrier:
            solve = hessian.solver(np.arange(len(point.x)), np.zeros((0, len(point.x))))
            target, remainder = point.x - solve(_barrier_slope(subproblem, point)), np.zeros(len(point.x))
        else:
            target, remainder = quadratic_minimum(subproblem.feasible, hessian, point.gradient, point.x)
        return _search(subproblem, point, target, remainder, risk.measure)


def newton_step(subproblem: Subproblem, point: Point, risk_hessian: Matrix, measure: Measure) -> Point | None:
    """Minimise the quadratic model of f at `point` over the set, then search the line to that minimiser."""
    hessian, x = subproblem.problem.risk_weight * risk_hessian, point.x
    hessian.flat[:: len(hessian) + 1] += _added_curvature(subproblem, x)
    if subproblem.feasible.barrier:
        target, remainder = x - np.linalg.solve(hessian, _barrier_slope(subproblem, point)), np.zeros(len(x))
    else:
        target, remainder = model_minimum(subproblem.feasible, hessian, point.gradient, x)
    return _search(subproblem, point, target, remainder, measure)


def _added_curvature(subproblem: Subproblem, x: Vector) -> Vector:
    """The diagonal that the ridge and any barrier add to the Hessian."""
    problem, barrier = subproblem.problem, subproblem.feasible.barrier
    return 2 * problem.risk_weight * problem.ridge + (barrier / x**2 if barrier else np.zeros(len(x)))


def _barrier_slope(subproblem: Subproblem, point: Point) -> Vector:
    return point.gradient - subproblem.feasible.barrier / point.x


def _search(
    subproblem: Subproblem, point: Point, target: Vector, remainder: Vector, measure: Measure
) -> Point | None:
    """The first point that is no worse, going back from `target`."""
    problem, x = subproblem.problem, point.x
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
