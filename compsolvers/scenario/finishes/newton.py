"""The finish for smooth risks: Newton's method on the face of the feasible set that CSVRG has settled on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario import passes
from compsolvers.scenario.feasible import FeasibleSet
from compsolvers.scenario.kernels.quadratic import face_step
from compsolvers.scenario.risks.risk import RiskEvaluation
from compsolvers.scenario.subproblem import Point, Subproblem
from compsolvers.scenario.tuning import floored_metric
from compsolvers.state import ROUNDING

Measure: TypeAlias = Callable[[Vector, Vector], RiskEvaluation]

_MOST_RELEASES = 50
# A proximal step no longer than this shows that the face is right. Off a bound, a far shorter one counts.
_STILL, _STUCK = 1e-11, 1e-15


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
        target, remainder = _quadratic_minimum(feasible, hessian, point.gradient, x)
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


def _quadratic_minimum(
    feasible: FeasibleSet, hessian: Matrix, gradient: Vector, origin: Vector
) -> tuple[Vector, Vector]:
    """Minimise <g, x - origin> + (x - origin)' H (x - origin) / 2 + the trading cost, over the set.

    Two moves alternate, and both lower it: Newton steps to the lowest point of the current face, and a proximal
    gradient step that leaves the face if it is not the right one. Returns the minimiser, and what rounding
    took off its last step.
    """
    count, limits, diagonal = len(origin), len(feasible.caps), hessian.diagonal()
    # The budget hides what the columns have in common, so the metric leaves it out.
    common = hessian.sum(axis=1) / count
    metric = floored_metric(np.abs(diagonal - 2 * common + common.sum() / count), feasible, gradient)
    scales = np.maximum(diagonal, 1e-10 * max(diagonal.max(), metric.max())) ** -0.5
    x, slope = origin.copy(), gradient - feasible.bounded * gradient.sum() / count
    space = np.empty((count, count)), np.empty((limits + 2, count)), np.empty(count, np.int64)
    work = np.empty((7, count)), np.empty((limits, count)), np.empty((2, limits)), space
    low, high, newton_move = work[0][:3]  # `face_step` leaves the face's bounds and its unrounded move here
    steps, packed, scratch = 1 / metric, feasible.packed, feasible.scratch()
    for _release in range(_MOST_RELEASES):
        remainder = np.zeros(count)
        for _step in range(count + limits + 1):
            before = x.copy()
            if face_step(packed, (hessian, steps, scales), x, slope, work, scratch):
                remainder = newton_move - (x - before)
                break
        if not feasible.bounded:
            return x, remainder
        stepped, _, found = feasible.prox(x - steps * slope, steps)
        move = stepped - x
        stuck = low == high
        if not found or (np.abs(move).max() <= _STILL and np.abs(move[stuck]).max(initial=0) <= _STUCK):
            return x, remainder
        # The fall along the move is at least this, and it is free of cancellation.
        pull = hessian @ move
        fall, bend = float(move @ (metric * move)), float(move @ pull)
        x, slope = (
            (stepped, slope + pull)
            if bend <= 2 * fall
            else (x + fall / bend * move, slope + fall / bend * pull)
        )
    return x, np.zeros(count)
