"""Splits a Hessian H into P + D, with P positive semidefinite and D diagonal. The bounds of a search rest on D."""

import math

import numpy as np

from compsolvers.arrays import TINIEST, Matrix, Vector

# Correctness: the bound is true only if P is positive semidefinite. On the scale of a correlation matrix, D is lowered
# by `_MARGIN` to cover rounding, and dropped if P has an eigenvalue below `_INDEFINITE`.
_MARGIN = 1e-11
_INDEFINITE = -1e-12

# Tuning: the rest trade the time for D against its size.
# Past this many, the search for the best D costs more than it gains, and a plain one is taken.
_MOST_TUNED = 250
# With an eigenvalue of the correlation matrix below this, no D is worth taking out.
_SINGULAR = 1e-8
# The search for D takes these weights against its barrier in turn, each for so many steps or until one is this short.
_BARRIER_WEIGHTS = 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0
_MOST_BARRIER_STEPS = 12
_CENTRED = 0.5
# The largest multiple of a diagonal comes from so many power iterations. It is cut by the first factor, and then by the
# second for as long as it proves too large.
_POWER_ITERATIONS = 40
_FIRST_CUT = 0.97
_NEXT_CUT = 0.85
_MOST_CUTS = 8


class Diagonals:
    """Multiples of diagonals that leave a Hessian positive semidefinite. Each costs one Cholesky factor.

    `own` is the curvature of each coordinate that no other can hedge. It is 0 throughout if the Hessian is singular.
    """

    def __init__(self, hessian: Matrix) -> None:
        from scipy.linalg import lapack

        self._variances = hessian.diagonal().copy()
        scales = np.sqrt(np.maximum(self._variances, TINIEST))
        self._scaled = hessian / np.outer(scales, scales)
        # A riskless coordinate is apart from the others, and gets nothing.
        np.fill_diagonal(self._scaled, 1.0)
        self._inverse = np.zeros_like(hessian)
        self.own: Vector = np.zeros(len(hessian))
        factor, failed = lapack.dpotrf(self._scaled)
        if not failed:
            upper, _ = lapack.dpotri(factor)
            self._inverse = upper + np.triu(upper, 1).T
            self.own = self._variances / self._inverse.diagonal()

    def largest_multiple(self, diagonal: Vector) -> Vector:
        """Of one that is 0 wherever `own` is."""
        from scipy.linalg import lapack

        shares = diagonal / np.maximum(self._variances, TINIEST)
        roots = np.sqrt(shares)
        if not roots.any():
            return np.zeros(len(diagonal))
        direction = np.random.default_rng(0).standard_normal(len(diagonal))
        for _ in range(_POWER_ITERATIONS):
            direction = roots * (self._inverse @ (roots * direction / np.linalg.norm(direction)))
        multiple = _FIRST_CUT / float(np.linalg.norm(direction))
        for _ in range(_MOST_CUTS):
            # A factor proves it, so that no error above can make a bound untrue.
            _, failed = lapack.dpotrf(self._scaled - np.diag(multiple * shares + _MARGIN))
            if not failed:
                return multiple * diagonal
            multiple *= _NEXT_CUT
        return np.zeros(len(diagonal))


def separable_part(hessian: Matrix) -> Vector:
    """A large diagonal that leaves the Hessian positive semidefinite. It is 0 if that is singular."""
    scales = np.sqrt(np.maximum(hessian.diagonal(), TINIEST))
    scaled = hessian / np.outer(scales, scales)
    if np.linalg.eigvalsh(scaled)[0] < _SINGULAR:
        return np.zeros(len(scales))
    own = 1 / np.linalg.inv(scaled).diagonal()  # what no other column explains
    diagonal = own * np.linalg.eigvalsh(scaled / np.sqrt(np.outer(own, own)))[0]
    if len(scales) <= _MOST_TUNED:
        diagonal = _widened(scaled, 0.5 * diagonal, 1 / own)  # half of it is strictly inside the barrier
    # The least eigenvalue is checked, so that no error above can make a bound untrue.
    least = np.linalg.eigvalsh(scaled - np.diag(diagonal))[0]
    if not least > _INDEFINITE:
        return np.zeros(len(scales))
    return np.asarray(np.maximum(diagonal + min(least, 0.0) - _MARGIN, 0.0) * scales**2)


def _widened(matrix: Matrix, diagonal: Vector, worth: Vector) -> Vector:
    """Maximises sum sqrt(worth d) with matrix - diag(d) positive definite, by damped Newton steps on a barrier."""
    for weight in _BARRIER_WEIGHTS:
        for _ in range(_MOST_BARRIER_STEPS):
            inverse = np.linalg.inv(matrix - np.diag(diagonal))
            gain = weight * np.sqrt(worth * diagonal)
            slope = (gain / 2 + 1) / diagonal - inverse.diagonal()
            step = np.linalg.solve(inverse**2 + np.diag((gain / 4 + 1) / diagonal**2), slope)
            length = math.sqrt(max(float(step @ slope), 0.0))
            diagonal = diagonal + step / (1 + length)
            if length < _CENTRED:
                break
    return diagonal
