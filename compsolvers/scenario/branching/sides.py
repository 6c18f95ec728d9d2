"""What a search has settled about curves that are not convex: on which side of each concave knot a coordinate lies.

A lot at a loss is the usual case. Selling it earns and buying costs, so the knot at no trade is concave. Within a box,
the curves' envelopes give a bound, and convex curves that touch them from above give a point.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from compsolvers.arrays import Indices, Mask, Matrix, Vector
from compsolvers.scenario.sets.curves import Curves
from compsolvers.scenario.sets.feasible import FEASIBILITY, FeasibleSet

# Correctness: an envelope that is under its curve by less than this, in multiples of the steepest slope, is on it.
_ON_CURVE = 1e-13


class Rivals(NamedTuple):
    """Either none of the `members` is below its floor, or none is above its ceiling.

    >>> Rivals(np.arange(2), np.full(2, 0.5), np.full(2, 0.5)).breach(np.array([0.25, 0.75]))
    0.25
    """

    members: Indices
    floors: Vector
    ceilings: Vector

    def misses(self, x: Vector) -> tuple[float, float]:
        """How far x is below the floors, and above the ceilings."""
        own = x[self.members]
        return float(np.maximum(self.floors - own, 0).sum()), float(np.maximum(own - self.ceilings, 0).sum())

    def breach(self, x: Vector) -> float:
        return min(self.misses(x))


@dataclass(frozen=True, eq=False)
class Sides:
    """The points of `feasible`, whose curves need not be convex, that lie in a box and keep the `rivals` apart.

    With `touched`, the curves are replaced by convex ones that touch them there. With `prices`, one for each limit, the
    cost has each limit's excess added at its price. That can only lower it at a feasible point.

    >>> curves = Curves.through([[0.5], [0.5]], [[[1.0, 0.0], [0.0, 0.0]]], 0.5)
    >>> Sides.of(FeasibleSet(2, curves=curves)).undecided().tolist()
    [True, False]
    """

    feasible: FeasibleSet
    lower: Vector
    upper: Vector
    rivals: Sequence[Rivals] = ()
    touched: Vector | None = None
    prices: Vector | None = None

    @classmethod
    def of(cls, feasible: FeasibleSet, rivals: Sequence[Rivals] = ()) -> Self:
        return cls(feasible, feasible.lower, feasible.upper, rivals)

    @cached_property
    def curves(self) -> Curves:
        feasible = self.feasible
        assert feasible.curves is not None, "only a set with curves has sides"
        if self.prices is None:
            return feasible.curves
        return feasible.curves.with_added(
            self.prices @ feasible.on_curves, -float(self.prices @ feasible.caps)
        )

    def undecided(self) -> Mask:
        """The coordinates that have a concave knot inside the box."""
        return np.asarray(self.curves.concave_within(self.lower, self.upper).any(axis=(0, 2)))

    def convex_curves(self, lower: Vector, upper: Vector) -> Curves:
        if self.touched is None:
            return self.curves.envelope(lower, upper)
        return self.curves.touching(self.touched)

    def admits(self, x: Vector) -> bool:
        """Whether x keeps the rivals apart, and meets the limits on the curves themselves."""
        if any(rivals.breach(x) > FEASIBILITY for rivals in self.rivals):
            return False
        return not self._broken_limits(x).any()

    def shortfalls(self, x: Vector) -> Vector:
        """In each coordinate, how far the convex curve 0 is under the true one. Rounding counts as 0."""
        below = self.curves.at(x)[0] - self.convex_curves(self.lower, self.upper).at(x)[0]
        return np.where(below > _ON_CURVE * self.curves.steepest[0], below, 0.0)

    def stretch_at(self, x: Vector) -> Indices:
        """For each coordinate, how many concave knots lie to the left of x. Between two, all its curves are convex."""
        passed = self.curves.concave.any(axis=0) & (self.curves.knots < x[:, None])
        return np.asarray(np.count_nonzero(passed, axis=1))

    def lowest(
        self, x: Vector, convex: FeasibleSet, gradient: Vector, bends: Vector, box: tuple[Vector, Vector]
    ) -> Matrix:
        """As `Curves.lowest`, from the minimiser x over `convex`, whose limits count at their multipliers."""
        flat = convex.flat_at(x)
        prices = flat.multipliers(gradient, x)
        slope = flat.centred(gradient) + prices @ flat.matrix
        return self.curves.lowest(flat.curve_weights(prices), slope, bends, x, box)

    def holding(self, x: Vector) -> Self:
        """With the curves touched at x, and each group of rivals kept to the side that x is nearer to."""
        sides = self
        for rivals in self.rivals:
            sides = sides._apart(rivals)[int(np.argmin(rivals.misses(x)))]
        return replace(sides, touched=x)

    def split(self, x: Vector, shortfalls: Vector | None) -> list[Self]:
        """Two that together have all its points, cut where x most needs settling. None if all is convex already.

        `shortfalls` are those of the relaxation that gave x, if it is not the plain envelope.
        """
        for rivals in self.rivals:
            if rivals.breach(x) > FEASIBILITY:
                return self._apart(rivals)
        concave = self.curves.concave_within(self.lower, self.upper)
        if not concave.any():
            return []

        # A limit that the envelope let x break comes first, since no point can be taken until it holds.
        weights = self._broken_limits(x) @ self.feasible.on_curves
        if self.prices is None and weights.any() and concave[weights > 0].any():
            shortfalls = weights @ (self.curves.at(x) - self.curves.envelope(self.lower, self.upper).at(x))
            concave = concave[weights > 0]
        elif shortfalls is None:
            shortfalls = self.shortfalls(x)
        place = int(np.argmax(np.where(concave.any(axis=(0, 2)), shortfalls, -np.inf)))
        knots = self.curves.knots[place, concave[:, place].any(axis=0)]
        cut = knots[np.argmin(np.abs(knots - x[place]))]

        is_cut = np.arange(len(x)) == place
        left = replace(self, upper=np.where(is_cut, cut, self.upper))
        right = replace(self, lower=np.where(is_cut, cut, self.lower))
        return [left, right] if x[place] <= cut else [right, left]

    def _broken_limits(self, x: Vector) -> Mask:
        feasible = self.feasible
        return np.asarray(feasible.on_curves.any(axis=1) & (feasible.usage(x) - feasible.caps > FEASIBILITY))

    def _apart(self, rivals: Rivals) -> list[Self]:
        """Held to the floors, and held to the ceilings."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[rivals.members] = np.maximum(lower[rivals.members], rivals.floors)
        upper[rivals.members] = np.minimum(upper[rivals.members], rivals.ceilings)
        return [replace(self, lower=lower), replace(self, upper=upper)]
