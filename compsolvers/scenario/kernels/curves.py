"""Piecewise-linear functions of each coordinate, inside the proximal map and the regret. See `sets/curves.py`."""

from typing import TypeAlias

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.kernels.jit import helper

# knots (N, P), slopes (M, N, P + 1) and values (M, N, P) of M curves; then each limit's weight on each curve (K, M).
# Piece j lies between knots j - 1 and j. With no curves, M is 0.
PackedCurves: TypeAlias = tuple[Matrix, Matrix, Matrix, Matrix]


@helper
def _weighted_slope(slopes: Matrix, weights: Vector, k: int, piece: int) -> float:
    total = 0.0
    for m in range(len(slopes)):
        total += weights[m] * slopes[m, k, piece]
    return total


@helper
def proximal_point(
    curves: PackedCurves, weights: Vector, k: int, v: float, step: float
) -> tuple[float, bool]:
    """The minimiser of (x - v)^2 / (2 step) + the weighted sum of coordinate k's curves, and if a knot holds it."""
    knots, slopes, _, _ = curves
    # Bisect for the first piece whose own minimiser is not beyond its right end.
    low = 0
    high = knots.shape[1]
    while low < high:
        middle = (low + high) // 2
        if v - step * _weighted_slope(slopes, weights, k, middle) <= knots[k, middle]:
            high = middle
        else:
            low = middle + 1
    x = v - step * _weighted_slope(slopes, weights, k, low)
    if low > 0 and x < knots[k, low - 1]:
        return knots[k, low - 1], True
    return x, False


@helper
def count_below(rising: Matrix, k: int, level: float) -> int:
    """How many entries of row k are below the level. For knots, that is the piece at it, or to its left on a knot."""
    low = 0
    high = rising.shape[1]
    while low < high:
        middle = (low + high) // 2
        if rising[k, middle] < level:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def value_at(knots: Matrix, slopes: Matrix, values: Matrix, k: int, piece: int, x: float) -> float:
    """Of one curve, at an x within that piece."""
    knot = min(piece, knots.shape[1] - 1)
    return float(values[k, knot] + slopes[k, piece] * (x - knots[k, knot]))
