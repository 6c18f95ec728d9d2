"""A tail risk with kinks over a curved set, where no linear program applies: the augmented Lagrangian method.

The risk is max -<q, z> over a capped simplex. Charging |q - centre|^2 / (2 sharpness) for moving q makes it smooth,
so that Newton's method minimises it. The maximising q becomes the next centre, and in the end proves the answer.
"""

from typing import NamedTuple

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.scenario import passes
from compsolvers.scenario.ellipsoid import model_minimum
from compsolvers.scenario.feasible import FeasibleSet
from compsolvers.scenario.risks.tail import spread_of
from compsolvers.scenario.subproblem import Point, Subproblem

_MOST_ROUNDS, _MOST_STEPS, _MOST_HALVINGS = 30, 25, 30
# The kink is first rounded over this many deviations. Past the narrowest, rounding errors in z would show in q.
_WIDEST, _NARROWEST, _NARROWING = 0.3, 1e-5, 0.15
# Relative to the scale of f.
_ENOUGH = 2e-12


class _Smoothed(NamedTuple):
    x: Vector
    z: Vector
    q: Vector
    value: float


def tail_minimum(subproblem: Subproblem, guess: Point, caps: Vector) -> tuple[Vector, Vector]:
    """As `TailPrograms.optimum`."""
    problem, simplex = subproblem.problem, FeasibleSet(len(caps), 0.0, caps)
    weight = problem.risk_weight
    deviation = max(spread_of(guess.z, subproblem.probabilities), 1e-3 * problem.scenarios.usual_size)
    x, z, q, width = guess.x, guess.z, simplex.nearest(-guess.evaluation.slopes), _WIDEST
    best, least, idle = (x, q), np.inf, 0
    for _ in range(_MOST_ROUNDS):
        envelope = _Envelope(subproblem, simplex, q, min(float(caps.max()), 0.1) / (width * deviation))
        x, z, q, _ = envelope.minimised(x, z, guess.scale * max(1e-3 * min(least, 1e-2), 1e-15))
        slack = float(_worst_case(z, caps) + q @ z)
        gap = (subproblem.feasible.regret(envelope.gradient(q), x) + weight * abs(slack)) / guess.scale
        idle = 0 if gap < 0.7 * least else idle + 1
        if gap < least:
            best, least = (x, q), gap
        if least <= _ENOUGH or idle > (1 if least < 1e2 * _ENOUGH else 5):
            break
        width = max(_NARROWING * width, _NARROWEST)
    return best


def _worst_case(z: Vector, caps: Vector) -> float:
    order = np.argsort(z)
    return -float(np.diff(np.minimum(np.cumsum(caps[order]), 1.0), prepend=0.0) @ z[order])


class _Envelope:
    """f, with the risk max over q of -<q, z> - |q - centre|^2 / (2 sharpness)."""

    def __init__(
        self, subproblem: Subproblem, simplex: FeasibleSet, centre: Vector, sharpness: float
    ) -> None:
        self._subproblem, self._simplex = subproblem, simplex
        self._centre, self._sharpness, self._weight = centre, sharpness, subproblem.problem.risk_weight

    def at(self, x: Vector, z: Vector) -> _Smoothed:
        # Measured from the edge of the tail, so that the rows which decide q keep their digits.
        order = np.argsort(z)
        edge = z[order[min(int(np.searchsorted(np.cumsum(self._simplex.upper[order]), 1.0)), len(z) - 1)]]
        q = self._simplex.prox(self._centre - self._sharpness * (z - edge), np.ones(len(z)))[0]
        risk = -q @ (z - edge) - edge - np.sum(np.square(q - self._centre)) / (2 * self._sharpness)
        loss = self._subproblem.linear @ x + self._subproblem.feasible.penalty(x)
        return _Smoothed(x, z, q, float(loss + self._weight * risk))

    def gradient(self, q: Vector) -> Vector:
        return self._subproblem.linear - self._weight * passes.transposed_times(self._subproblem.rows, q)

    def minimised(self, x: Vector, z: Vector, error: float) -> _Smoothed:
        """Newton steps, until one stays on the same quadratic piece or gains less than `error`."""
        rows, now = self._subproblem.rows, self.at(x, z)
        for _ in range(_MOST_STEPS):
            tied = (now.q > 0) & (now.q < self._simplex.upper)
            centre = rows[tied].mean(axis=0, dtype=np.float64) if tied.any() else self._subproblem.means
            hessian = passes.gram(rows, np.where(tied, self._weight * self._sharpness, 0.0), centre)
            move = model_minimum(self._subproblem.feasible, hessian, self.gradient(now.q), now.x)[0] - now.x
            reached, length = self._lowest_along(now, move)
            same_piece = length == 1 and np.array_equal(
                tied, (reached.q > 0) & (reached.q < self._simplex.upper)
            )
            fall, now = now.value - reached.value, reached
            if same_piece or fall <= error * length:
                break
        return now

    def _lowest_along(self, start: _Smoothed, move: Vector) -> tuple[_Smoothed, float]:
        """Roughly. f is convex, so halving can stop as soon as it no longer helps."""
        shift, length = passes.times(self._subproblem.rows, move), 1.0
        best = self.at(start.x + move, start.z + shift)
        rounding = 1e-14 * abs(start.value)
        for _ in range(_MOST_HALVINGS):
            shorter = self.at(start.x + length / 2 * move, start.z + length / 2 * shift)
            if shorter.value >= best.value - rounding:
                break
            best, length = shorter, length / 2
        return best, length
