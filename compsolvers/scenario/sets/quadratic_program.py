"""The lowest point of a convex quadratic over a `FeasibleSet`, by an active-set method."""

from collections.abc import Callable

import numpy as np

from compsolvers.arrays import TINY, Mask, Matrix, Vector
from compsolvers.scenario.kernels.quadratic import face_step
from compsolvers.scenario.linalg.hessians import LEAST_DIAGONAL, DenseHessian, LargeHessian
from compsolvers.scenario.sets.feasible import FeasibleSet
from compsolvers.scenario.sets.large_face import LargeFaces

# Tuning: these affect only speed, and how small a gap the finish can reach.
# Past this, a Newton step costs more than an epoch, and LAPACK takes it faster than the kernels.
MANY_COLUMNS = 600
# The most faces that one call moves through.
_MOST_RELEASES = 50
# A proximal step no longer than the first shows that the face is right. Off a bound, it may be only the second.
_STILL = 1e-11
_STILL_ON_BOUND = 1e-15
# No coordinate's step may move it by more than this: a projection from further away loses digits.
_LONGEST_MOVE = 100.0
# No entry of a metric is less than this share of the largest.
_LEAST_METRIC = 1e-6


def floored_metric(metric: Vector, feasible: FeasibleSet, gradient: Vector) -> Vector:
    """The diagonal metric, raised so that no step goes far outside the set."""
    if not feasible.bounded:
        return metric + TINY
    return metric + float(feasible.spread(gradient) / _LONGEST_MOVE + _LEAST_METRIC * metric.max() + TINY)


class _SmallFaces:
    """As `LargeFaces`, compiled."""

    def __init__(self, feasible: FeasibleSet, hessian: Matrix, steps: Vector) -> None:
        count = len(steps)
        limits = len(feasible.caps)
        diagonal = hessian.diagonal()
        scales = np.maximum(diagonal, LEAST_DIAGONAL * max(diagonal.max(), 1 / steps.min())) ** -0.5
        space = np.empty((count, count)), np.empty((limits + 2, count)), np.empty(count, np.int64)
        self._work = np.empty((7, count)), np.empty((limits, count)), np.empty((2, limits)), space
        self._packed = feasible.packed
        self._curvature = (hessian, steps, scales)
        self._scratch = feasible.scratch()
        self._low, self._high, self.move = self._work[0][:3]

    @property
    def stuck(self) -> Mask:
        return np.asarray(self._low == self._high)

    def step(self, x: Vector, slope: Vector) -> bool:
        return face_step(self._packed, self._curvature, x, slope, self._work, self._scratch)


def quadratic_minimum(
    feasible: FeasibleSet, hessian: Matrix | LargeHessian, gradient: Vector, origin: Vector
) -> tuple[Vector, Vector]:
    """Minimise <g, x - origin> + (x - origin)' H (x - origin) / 2 + the trading cost, over a polyhedron.

    Two moves alternate, and both lower it: Newton steps to the lowest point of the current face, and a proximal
    gradient step that leaves the face if it is not the right one. Returns the minimiser, and what rounding
    took off its last step.
    """
    count = len(origin)
    if isinstance(hessian, np.ndarray) and count > MANY_COLUMNS:
        hessian = DenseHessian(hessian)
    times: Callable[[Vector], Vector]
    if isinstance(hessian, np.ndarray):
        times = hessian.dot
        diagonal = hessian.diagonal()
    else:
        times = hessian.times
        diagonal = hessian.diagonal
    if feasible.budgeted:  # it hides what the columns have in common, so the metric leaves that out
        common = times(np.full(count, 1 / count))
        diagonal = diagonal - 2 * common + common.sum() / count
    metric = floored_metric(np.abs(diagonal), feasible, gradient)
    steps = 1 / metric

    def faces_of(plain: FeasibleSet) -> _SmallFaces | LargeFaces:
        if isinstance(hessian, np.ndarray):
            return _SmallFaces(plain, hessian, steps)
        return LargeFaces(plain, hessian, steps)

    faces = faces_of(feasible)
    costs: Vector | float = 0.0
    x = origin.copy()
    slope = feasible.centred(gradient).copy()
    for _release in range(_MOST_RELEASES):
        remainder = np.zeros(count)
        if feasible.curves is not None:  # Newton steps stay in one cell, where the curves are lines
            cell, costs = feasible.on_cell(x)
            faces = faces_of(cell)
        slope += costs
        # A step that does not fit meets one more bound or limit, so there cannot be more than this many.
        for _step in range(count + len(feasible.caps) + 1):
            before = x.copy()
            if faces.step(x, slope):
                remainder = faces.move - (x - before)
                break
        slope -= costs
        if not feasible.bounded:
            return x, remainder

        stepped, _, found = feasible.prox(x - steps * slope, steps)
        move = stepped - x
        if not found or _is_still(move, faces.stuck):
            return x, remainder
        slope_change = times(move)
        # To first order the model falls by at least this along the move, and the formula is free of cancellation.
        fall = float(move @ (metric * move))
        curvature = float(move @ slope_change)
        if curvature <= 2 * fall:
            x = stepped
            slope = slope + slope_change
        else:  # the whole move would overshoot
            share = fall / curvature
            x = x + share * move
            slope = slope + share * slope_change
    return x, np.zeros(count)


def _is_still(move: Vector, stuck: Mask) -> bool:
    """Whether a proximal step is so short that it shows the face to be the right one."""
    return bool(np.abs(move).max() <= _STILL and np.abs(move[stuck]).max(initial=0) <= _STILL_ON_BOUND)
