"""The finish for smooth risks: Newton's method on the face of the feasible set that CSVRG has settled on."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from compsolvers.arrays import Indices, Matrix, Vector
from compsolvers.run import ROUNDING
from compsolvers.scenario.feasible import FeasibleSet
from compsolvers.scenario.part import Part, Point

if TYPE_CHECKING:
    from compsolvers.scenario.risks.risk import Exposure

Measure: TypeAlias = Callable[[Vector, Vector], "Exposure"]

# Relative to the Hessian's diagonal. It makes flat directions solvable and leaves the others alone.
_DAMPING = 1e-12
_ACTIVE = 1e-12
_MOST_RELEASES = 50


def newton_step(part: Part, point: Point, metric: Vector, measure: Measure) -> Point | None:
    """Minimise the quadratic model of f at `point` over the set, then search the line to that minimiser."""
    problem, feasible, x = part.problem, part.feasible, point.x
    hessian = problem.risk_weight * problem.risk.hessian(part, point)
    hessian.flat[:: len(hessian) + 1] += 2 * problem.risk_weight * problem.ridge
    if feasible.barrier:
        target = x - np.linalg.solve(
            hessian + np.diag(feasible.barrier / x**2), point.gradient - feasible.barrier / x
        )
    else:
        target = Quadratic(feasible, hessian, point.gradient, x, metric).minimise()
    z = part.outcomes(target)
    to_beat = point.objective + problem.risk_weight * point.exposure.blur + ROUNDING * point.scale
    for _ in range(30):
        exposure = measure(z, part.probabilities)
        if part.total(target, exposure)[0] + problem.risk_weight * exposure.blur <= to_beat:
            return part.point(target, z, exposure)
        target, z = x + 0.4 * (target - x), point.z + 0.4 * (z - point.z)
    return None


class Quadratic:
    """q(x) = <g, x - origin> + (x - origin)' H (x - origin) / 2 + the trading cost, over a feasible set.

    Minimising alternates two moves that both lower q: Newton steps to the lowest point of the current
    face, and a proximal gradient step that leaves the face if it is not the right one.
    """

    def __init__(
        self, feasible: FeasibleSet, hessian: Matrix, gradient: Vector, origin: Vector, metric: Vector
    ) -> None:
        self._feasible, self._hessian, self._origin, self._metric = feasible, hessian, origin, metric
        self._gradient = gradient - gradient.mean() if feasible.bounded else gradient
        diagonal = hessian.diagonal()
        self._scales = 1 / np.sqrt(np.maximum(diagonal, 1e-10 * max(diagonal.max(), metric.max())))

    def minimise(self) -> Vector:
        x = self._face_minimum(self._origin)
        for _ in range(_MOST_RELEASES if self._feasible.bounded else 0):
            slope = self._slope(x)
            stepped, _, found = self._feasible.prox(x - slope / self._metric, 1 / self._metric)
            move = stepped - x
            if not found or np.abs(move).max() <= 10 * _ACTIVE:
                break
            # The fall along the move is at least this, and it is free of cancellation.
            fall, bend = float(move @ (self._metric * move)), float(move @ self._hessian @ move)
            x = self._face_minimum(stepped if bend <= 2 * fall else x + fall / bend * move)
        return x

    def _slope(self, x: Vector) -> Vector:
        return self._gradient + self._hessian @ (x - self._origin)

    def _change(self, x: Vector, slope: Vector, to: Vector) -> float:
        """q(to) - q(x)."""
        move, cost = to - x, self._feasible.penalty
        return float(move @ (slope + 0.5 * self._hessian @ move)) + cost(to) - cost(x)

    def _face_minimum(self, x: Vector) -> Vector:
        """Take Newton steps, fixing whatever blocks one, until a whole step fits."""
        feasible = self._feasible
        for _ in range(len(x) + len(feasible.caps) + 1):
            lower, upper = feasible.cell(x)
            free = np.flatnonzero(lower < upper)
            if len(free) == 0:
                break
            sides = np.sign(x - feasible.anchor)
            normals = (
                feasible.matrix + feasible.gross[:, None] * np.sign(x) + feasible.traded[:, None] * sides
            )
            room = feasible.caps - feasible.usage(x)
            active = room <= _ACTIVE
            active[:1] = True
            slope = self._slope(x)
            move = np.zeros(len(x))
            move[free] = self._direction(
                free, (slope + feasible.cost * sides)[free], normals[active][:, free]
            )

            with np.errstate(divide="ignore", invalid="ignore"):
                walls = np.where(move > 0, upper, lower)
                to_wall = np.where(move != 0, (walls - x) / move, np.inf)
                rates = normals @ move
                to_limit = np.where(~active & (rates > 0), room / rates, np.inf)
            length = min(to_wall.min(), to_limit.min(initial=np.inf))
            if length >= 1:
                return np.clip(x + move, lower, upper)
            reached = np.where(to_wall <= length, walls, np.clip(x + length * move, lower, upper))
            if np.count_nonzero(to_wall < 1) > 1:
                reached = self._best_projection(x, slope, move, length, reached, lower, upper)
            x = reached
        return x

    def _best_projection(
        self,
        x: Vector,
        slope: Vector,
        move: Vector,
        length: float,
        blocked: Vector,
        lower: Vector,
        upper: Vector,
    ) -> Vector:
        """A longer step projected back into the cell, which fixes many coordinates at once, if it is lower."""
        cell = self._feasible.replaced(lower=lower, upper=upper, cost=0.0)
        to_beat = self._change(x, slope, blocked)
        trial = min(1.0, 1 / np.abs(move).max())
        for _ in range(6):
            if trial <= length:
                break
            projected, _, found = cell.prox(x + trial * move, 1 / self._metric)
            if found and self._change(x, slope, projected) < to_beat:
                return projected
            trial *= 0.3
        return blocked

    def _direction(self, free: Indices, slope: Vector, normals: Matrix) -> Vector:
        """The Newton move of the free coordinates that keeps the active limits as they are."""
        scales = self._scales[free]
        hessian = self._hessian[free][:, free] * scales * scales[:, None]
        basis = _row_space(normals * scales)
        if len(basis) == len(free):
            return np.zeros(len(free))
        slope = slope * scales
        slope -= slope @ basis.T @ basis
        # P H P + (I - P) for the projector P onto the face: regular, whatever the rank of the limits.
        crossed = basis @ hessian
        crossed -= 0.5 * (crossed @ basis.T + np.eye(len(basis))) @ basis
        correction = basis.T @ crossed
        hessian -= correction + correction.T
        hessian.flat[:: len(free) + 1] += _DAMPING
        move = -np.linalg.solve(hessian, slope)
        move -= move @ basis.T @ basis
        return np.asarray(move * scales, dtype=np.float64)


def _row_space(rows: Matrix) -> Matrix:
    """An orthonormal basis of the rows."""
    lengths = np.sqrt(np.einsum("rk,rk->r", rows, rows))
    units: Matrix = rows[lengths > 0] / lengths[lengths > 0, None]
    if len(units) <= 1:
        return units
    _, values, basis = np.linalg.svd(units, full_matrices=False)
    return np.asarray(basis[values > 1e-11], dtype=np.float64)
