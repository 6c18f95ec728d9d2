"""The lowest point of a convex quadratic over a `FeasibleSet`, by an active-set method."""

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.feasible import FeasibleSet
from compsolvers.scenario.kernels.quadratic import face_step

_MOST_RELEASES = 50
# A proximal step no longer than this shows that the face is right. Off a bound, a far shorter one counts.
_STILL, _STUCK = 1e-11, 1e-15
# No coordinate's step may move it by more than this: a projection from further away loses digits.
_LONGEST_MOVE = 100.0


def floored_metric(metric: Vector, feasible: FeasibleSet, gradient: Vector) -> Vector:
    """Raised where it is so low that a step would leave the set by far."""
    if not feasible.bounded:
        return metric + 1e-150
    return metric + float(feasible.spread(gradient) / _LONGEST_MOVE + 1e-6 * metric.max() + 1e-150)


def quadratic_minimum(
    feasible: FeasibleSet, hessian: Matrix, gradient: Vector, origin: Vector
) -> tuple[Vector, Vector]:
    """Minimise <g, x - origin> + (x - origin)' H (x - origin) / 2 + the trading cost, over a polyhedron.

    Two moves alternate, and both lower it: Newton steps to the lowest point of the current face, and a proximal
    gradient step that leaves the face if it is not the right one. Returns the minimiser, and what rounding
    took off its last step.
    """
    count, limits, diagonal = len(origin), len(feasible.caps), hessian.diagonal()
    # The budget hides what the columns have in common, so the metric leaves it out.
    common = feasible.budgeted * hessian.sum(axis=1) / count
    metric = floored_metric(np.abs(diagonal - 2 * common + common.sum() / count), feasible, gradient)
    scales = np.maximum(diagonal, 1e-10 * max(diagonal.max(), metric.max())) ** -0.5
    x, slope = origin.copy(), feasible.centred(gradient).copy()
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
