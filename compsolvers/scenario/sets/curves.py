"""Piecewise-linear functions of each coordinate, such as the tax on selling an asset lot by lot."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from compsolvers.arrays import Indices, Mask, Matrix, Vector
from compsolvers.scenario.kernels.envelope import WORK_ROWS, envelopes

# Correctness: a slope that falls by less than this share of the steepest has only been rounded.
_SLOPE_ROUNDING = 1e-13


class Bridges(NamedTuple):
    """The stretches on which an envelope lies below its function. Both have shape (N, B), and unused ones no length."""

    starts: Matrix
    ends: Matrix

    def nearest_ends(self, x: Vector) -> Vector:
        """x, with each coordinate that is on a bridge moved to its nearer end."""
        inside = (self.starts < x[:, None]) & (x[:, None] < self.ends)
        nearer = np.where(2 * x[:, None] < self.starts + self.ends, self.starts, self.ends)
        return np.asarray(np.where(inside.any(axis=1), (nearer * inside).sum(axis=1), x))

    def covered(self, x: Vector) -> Matrix:
        """How much of each lies to the left of x."""
        return np.asarray(np.clip(x[:, None], self.starts, self.ends) - self.starts)


@dataclass(frozen=True, eq=False)
class Curves:
    """M continuous piecewise-linear functions of each of N coordinates. Curve m of x is the sum over the coordinates.

    A coordinate's curves share its `knots`, shape (N, P), which rise and may repeat. `slopes` has shape (M, N, P + 1),
    for the pieces before, between and after them. `values`, shape (M, N, P), are those at the knots.

    >>> absolute = Curves.through([[0.0]], [[[-1.0, 1.0]]], 0.0)
    >>> absolute.at(np.array([-2.0])).tolist()
    [[2.0]]
    """

    knots: Matrix
    slopes: Matrix
    values: Matrix

    @classmethod
    def through(cls, knots: ArrayLike, slopes: ArrayLike, x: ArrayLike, heights: ArrayLike = 0.0) -> Self:
        """Those with these slopes that have the `heights`, a number or shape (M, N), at the point x."""
        knots = np.array(knots, np.float64, order="C")
        slopes = np.array(slopes, np.float64)
        if knots.ndim != 2 or not knots.size or slopes.shape[1:] != (len(knots), knots.shape[1] + 1):
            raise ValueError("knots must have the shape (N, P), and slopes (M, N, P + 1)")
        widths = np.diff(knots)
        if not (np.isfinite(knots).all() and np.isfinite(slopes).all() and widths.min(initial=0.0) >= 0):
            raise ValueError("knots and slopes must be finite, and the knots must not fall")
        # A piece with no width takes the slope of the one before, or it would seem to be a kink.
        has_width = np.ones(slopes.shape[1:], bool)
        has_width[:, 1:-1] = widths > 0
        sources = np.maximum.accumulate(has_width * np.arange(slopes.shape[2]), axis=1)
        slopes = np.take_along_axis(slopes, sources[None], axis=2)
        return cls._placed(knots, slopes, np.full(len(knots), x, np.float64), np.asarray(heights))

    @classmethod
    def _placed(cls, knots: Matrix, slopes: Matrix, x: Vector, heights: Matrix) -> Self:
        slopes = np.ascontiguousarray(slopes)
        values = np.zeros((len(slopes), *knots.shape))
        np.cumsum(slopes[:, :, 1:-1] * np.diff(knots), axis=2, out=values[:, :, 1:])
        values += (heights - cls(knots, slopes, values).at(x))[:, :, None]
        return cls(knots, slopes, values)

    def piece_at(self, x: Vector) -> Indices:
        """On a knot, it is the piece to the left."""
        return np.asarray(np.count_nonzero(self.knots < x[:, None], axis=1))

    def at(self, x: Vector) -> Matrix:
        """Each curve's value in each coordinate, shape (M, N)."""
        every = np.arange(len(x))
        piece = self.piece_at(x)
        knot = np.minimum(piece, self.knots.shape[1] - 1)
        along = x - self.knots[every, knot]
        return np.asarray(self.values[:, every, knot] + self.slopes[:, every, piece] * along)

    def slopes_at(self, x: Vector) -> Matrix:
        """Shape (M, N). On a knot, they are those to its left."""
        return np.asarray(self.slopes[:, np.arange(len(x)), self.piece_at(x)])

    @cached_property
    def steepest(self) -> Vector:
        """For each curve."""
        return np.asarray(np.abs(self.slopes).max(axis=(1, 2)))

    @cached_property
    def concave(self) -> Mask:
        """The knots at which each curve's slope falls, shape (M, N, P)."""
        return np.asarray(np.diff(self.slopes) < -_SLOPE_ROUNDING * self.steepest[:, None, None])

    @cached_property
    def kinks(self) -> Matrix:
        """The knots, with each at which no slope changes moved to infinity."""
        return np.where(np.diff(self.slopes).any(axis=0), self.knots, np.inf)

    def concave_within(self, lower: Vector, upper: Vector) -> Mask:
        """As `concave`, for the knots strictly inside that box."""
        return np.asarray(self.concave & (self.knots > lower[:, None]) & (self.knots < upper[:, None]))

    def restricted(self, kept: Indices) -> Self:
        return type(self)(self.knots[kept], self.slopes.take(kept, axis=1), self.values.take(kept, axis=1))

    def with_added(self, weights: Vector, constant: float) -> Self:
        """With a weighted sum of all the curves, and a constant, added to curve 0."""
        slopes = self.slopes.copy()
        values = self.values.copy()
        slopes[0] += np.tensordot(weights, self.slopes, 1)
        values[0] += np.tensordot(weights, self.values, 1) + constant / len(self.knots)
        return type(self)(self.knots, slopes, values)

    def envelope(self, lower: Vector, upper: Vector) -> Self:
        """The greatest convex curves that lie under these within that box."""
        return self.bent_envelope(lower, upper, np.zeros(len(lower)))[0]

    def bent_envelope(self, lower: Vector, upper: Vector, bends: Vector) -> tuple[Self, Bridges]:
        """As `envelope`, but a parabola bends_k x_k^2 is added to curve 0 first, which brings it nearer to convex.

        That envelope is the returned curve 0, plus the parabola with no curvature left on the returned bridges.
        """
        count, knots = self.knots.shape
        slopes = np.empty_like(self.slopes)
        space = np.empty((WORK_ROWS, knots + 1)), np.empty(knots + 1, np.int64)
        ends = np.empty((2, count, knots))
        for curve in range(1, len(slopes)):
            envelopes(self.knots, self.slopes[curve], (lower, upper), 0 * bends, space, slopes[curve], ends)
        ends[:] = 0.0
        used = envelopes(self.knots, self.slopes[0], (lower, upper), bends, space, slopes[0], ends)
        return self._placed(self.knots, slopes, lower, self.at(lower)), Bridges(*ends[:, :, :used])

    def touching(self, x: Vector) -> Self:
        """Convex curves that lie on or above these, and on them from x to the nearest concave knot either way."""
        falls = np.zeros_like(self.slopes)
        np.cumsum(np.minimum(np.diff(self.slopes), 0.0), axis=2, out=falls[:, :, 1:])
        falls -= falls[:, np.arange(len(x)), self.piece_at(x), None]
        return self._placed(self.knots, self.slopes - falls, x, self.at(x))

    def lowest(
        self, weights: Vector, slope: Vector, bends: Vector, x: Vector, box: tuple[Vector, Vector]
    ) -> Matrix:
        """For each coordinate, the s in the box with the least weighted curves + slope (s - x) + bends (s - x)^2.

        The curves need not be convex. Row 0 has each s, and row 1 how far that sum falls from x to it.
        """
        lower, upper = box
        every = np.arange(len(x))
        slopes = np.tensordot(weights, self.slopes, 1)
        values = np.tensordot(weights, self.values, 1)
        lefts = np.maximum(np.column_stack([lower, self.knots]), lower[:, None])
        rights = np.minimum(np.column_stack([self.knots, upper]), upper[:, None])
        best = np.clip(x[:, None] - (slopes + slope[:, None]) / (2 * bends[:, None]), lefts, rights)
        # As in `at`, a piece is measured from the knot at its right, and the last from the one at its left.
        knot = np.minimum(np.arange(slopes.shape[1]), self.knots.shape[1] - 1)
        moves = best - x[:, None]
        sums = values[:, knot] + slopes * (best - self.knots[:, knot])
        sums += moves * (slope[:, None] + bends[:, None] * moves)
        piece = np.argmin(np.where(lefts <= rights, sums, np.inf), axis=1)
        return np.array([best[every, piece], weights @ self.at(x) - sums[every, piece]])
