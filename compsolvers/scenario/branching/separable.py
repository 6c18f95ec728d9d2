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


def separable_part(hessian: Matrix, tuned: bool = True) -> Vector:
    """A large diagonal that leaves the Hessian positive semidefinite. It is 0 if that is singular.

    A `tuned` one is larger, but takes dozens of factorisations.
    """
    scales = np.sqrt(np.maximum(hessian.diagonal(), TINIEST))
    scaled = hessian / np.outer(scales, scales)
    if np.linalg.eigvalsh(scaled)[0] < _SINGULAR:
        return np.zeros(len(scales))
    own = 1 / np.linalg.inv(scaled).diagonal()  # what no other column explains
    diagonal = own * np.linalg.eigvalsh(scaled / np.sqrt(np.outer(own, own)))[0]
    if tuned and len(scales) <= _MOST_TUNED:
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
