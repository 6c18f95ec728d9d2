"""What a search has settled about each coordinate, and the convex set that holds all points which agree with it."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from compsolvers.arrays import Indices, Mask, Vector
from compsolvers.scenario.branching.sides import Sides
from compsolvers.scenario.sets.feasible import BOUND_ROUNDING, FEASIBILITY, FeasibleSet

# Correctness: a region is empty only if its bounds cross by more than this, which is well above their rounding.
_CROSSED = 1e-13


class Choice(IntEnum):
    """IN counts towards the cap, at any value. LONG and SHORT count too, and are at least the floor in size."""

    OPEN = 0
    OUT = 1
    IN = 2
    LONG = 3
    SHORT = 4


def held_in(x: Vector) -> Mask:
    return np.abs(x) > FEASIBILITY


@dataclass(frozen=True, eq=False)
class Region:
    """Points with at most `most` coordinates other than 0, each at least its floor in size, that fit `choices`.

    In a set with curves, they must fit the `sides` too.

    >>> whole = Region.of(FeasibleSet(3), most=2, floors=0.2)
    >>> whole.admits(np.array([0.7, 0.3, 0.0])), whole.admits(np.array([0.9, 0.1, 0.0]))
    (True, False)
    """

    most: int
    floors: Vector
    widest: tuple[Vector, Vector]
    choices: NDArray[np.int8]
    sides: Sides | None = None

    @classmethod
    def of(
        cls,
        feasible: FeasibleSet,
        most: int | None = None,
        floors: ArrayLike = 0.0,
        sides: Sides | None = None,
    ) -> Self:
        """All that the bounds of `feasible` allow."""
        least = np.full(feasible.dimension, floors, np.float64)
        # A side whose bound leaves no room for the floor cannot be used at all.
        lower = np.where(
            feasible.lower > BOUND_ROUNDING - least, np.maximum(feasible.lower, 0.0), feasible.lower
        )
        upper = np.where(
            feasible.upper < least - BOUND_ROUNDING, np.minimum(feasible.upper, 0.0), feasible.upper
        )
        choices = np.select(
            [lower > 0, upper < 0, (lower == 0) & (upper == 0)], [Choice.LONG, Choice.SHORT, Choice.OUT]
        )
        if sides is not None and most is None and not least.any():  # there are no holdings to choose
            choices[:] = Choice.IN
        most = feasible.dimension if most is None else most
        return cls(most, least, (lower, upper), choices.astype(np.int8), sides)

    @property
    def room(self) -> int:
        """How many of the open coordinates may yet be other than 0."""
        return self.most - int(np.count_nonzero(self.choices > Choice.OUT))

    @cached_property
    def open(self) -> Mask:
        return np.asarray((self.choices == Choice.OPEN) & (self.room > 0))

    def bounds(self) -> tuple[Vector, Vector]:
        lower, upper = self.widest
        least_long = np.minimum(self.floors, upper + BOUND_ROUNDING)
        lower = np.where(self.choices == Choice.LONG, np.maximum(lower, least_long), lower)
        least_short = np.maximum(-self.floors, lower - BOUND_ROUNDING)
        upper = np.where(self.choices == Choice.SHORT, np.minimum(upper, least_short), upper)
        usable = self.open | (self.choices > Choice.OUT)
        # Adding 0 turns any -0.0 into 0.0.
        lower = np.where(usable, lower, 0.0) + 0.0
        upper = np.where(usable, upper, 0.0) + 0.0
        if self.sides is None:
            return lower, upper
        return np.maximum(lower, self.sides.lower), np.minimum(upper, self.sides.upper)

    def is_empty(self) -> bool:
        lower, upper = self.bounds()
        return self.room < 0 or bool((lower > upper + _CROSSED).any())

    def within(self, feasible: FeasibleSet) -> FeasibleSet:
        """The convex part of `feasible` that holds this region's points. Any curves are made convex."""
        part = self.box_of(feasible)
        if self.sides is None:
            return part
        return part.replaced(curves=self.sides.convex_curves(part.lower, part.upper))

    def box_of(self, feasible: FeasibleSet) -> FeasibleSet:
        """As `within`, but with any curves as they are."""
        lower, upper = self.bounds()
        part = feasible.replaced(lower=np.minimum(lower, upper), upper=upper)
        rising = self.open & (upper > 0)
        if rising.sum() <= self.room:
            return part
        if feasible.budgeted and self.room * upper[rising].min() >= feasible.caps[0] - lower.sum():
            return part
        # Each coordinate that is used adds at most 1 to this sum, and the others add nothing.
        return part.with_limit(np.divide(1.0, upper, out=np.zeros(len(upper)), where=rising), self.room)

    def admits(self, x: Vector) -> bool:
        return self._is_sparse(x) and (self.sides is None or self.sides.admits(x))

    def _is_sparse(self, x: Vector) -> bool:
        """Whether x has few enough coordinates in use, and none too small."""
        held = held_in(x)
        return bool(held.sum() <= self.most and (np.abs(x) >= self.floors - FEASIBILITY)[held].all())

    def largest_of(self, x: Vector) -> Vector:
        """With all but the `most` largest coordinates set to 0."""
        largest = np.argsort(-np.abs(x), kind="stable")[: self.most]
        kept = np.zeros(len(x))
        kept[largest] = x[largest]
        return kept

    def choosing(self, places: int | Indices | Mask, choice: Choice) -> Self:
        choices = self.choices.copy()
        choices[places] = choice
        return replace(self, choices=choices)

    def holding(self, x: Vector) -> Self:
        """With every open coordinate settled as it is in x."""
        signed = np.where(self.floors > 0, np.where(x > 0, Choice.LONG, Choice.SHORT), Choice.IN)
        settled = np.where(held_in(x), signed, Choice.OUT)
        choices = np.where(self.choices == Choice.OPEN, settled, self.choices).astype(np.int8)
        return replace(self, choices=choices, sides=self.sides and self.sides.holding(x))

    def split(self, x: Vector, shortfalls: Vector | None = None) -> list[Self]:
        """Regions that together have all its points, cut at the coordinate of x that most needs settling.

        There are none if all is settled. `shortfalls` is as for `Sides.split`.
        """
        if self.sides is not None and (self._is_sparse(x) or not self.open.any()):
            halves = self._sides_in_box().split(x, shortfalls)
            if halves:
                return [replace(self, sides=sides) for sides in halves]
        return self._split_holdings(x) if self.open.any() else []

    def priced(self, prices: Vector | None) -> Self:
        """With those prices on the limits, or none: see `Sides`."""
        if self.sides is None or self.sides.prices is prices:
            return self
        return replace(self, sides=replace(self.sides, prices=prices))

    def shortfalls(self, x: Vector) -> Vector:
        """In each coordinate, how far the first of the curves that `within` gives is under the true one."""
        return self._sides_in_box().shortfalls(x)

    def _sides_in_box(self) -> Sides:
        assert self.sides is not None
        lower, upper = self.bounds()
        return replace(self.sides, lower=np.minimum(lower, upper), upper=upper)

    def _split_holdings(self, x: Vector) -> list[Self]:
        urgency = np.abs(x)
        held = held_in(x)
        if held[self.open].sum() <= self.room:
            # The cap is met, so take the coordinate that is furthest from both 0 and its floor, if one is between them.
            under_floor = np.where(held, np.minimum(urgency, self.floors - urgency), 0.0)
            if under_floor[self.open].max() > FEASIBILITY:
                urgency = under_floor
        place = int(np.argmax(np.where(self.open, urgency, -np.inf)))

        lower, upper = self.widest
        choices = []
        if self.floors[place] == 0:
            choices.append(Choice.IN)
        else:
            if upper[place] > 0:
                choices.append(Choice.LONG)
            if lower[place] < 0:
                choices.append(Choice.SHORT)
        choices.append(Choice.OUT)
        return [self.choosing(place, choice) for choice in choices]
