"""Good points: by rounding a relaxed one, by changing sides, and by a tabu search over exchanges."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from compsolvers.arrays import TINIEST, Indices, Vector
from compsolvers.scenario.branching.region import Choice, Region, held_in
from compsolvers.scenario.branching.relaxation import Relaxation, Relaxed
from compsolvers.scenario.branching.swaps import ranked_swaps

# (region, start), as for `Relaxation.solve`. The search that supplies it counts the calls and keeps the best.
Solve = Callable[[Region, Vector | None], Relaxed | None]

# Tuning: these affect only how soon a good point is found. The tree proves its gap.
_MOST_ROUNDINGS = 60
# A rounding drops one in so many of the coordinates over the cap; or else of those under `_TOO_SMALL` of their floor.
_SURPLUS_PER_DROP = 4
_SMALL_PER_DROP = 3
_TOO_SMALL = 0.5
_MOST_CANDIDATES = 200
# Coordinates change sides in at most so many rounds. After a round that fails, one in so many of them try again.
_MOST_CROSSINGS = 12
_CROSSERS_PER_RETRY = 4
# A round that promises less than this share of the size of f is left to the tree.
_LEAST_GAIN = 1e-6
# Where the model is only a guide, this many exchanges are tried before a worse one is taken.
_TRIALS = 6
# Where it is exact, an exchange is taken at once if it falls short of the model by less than this share.
_SHORTFALL = 0.2
# A coordinate that has moved stays put for a number of steps in this range.
_SHORTEST_TENURE = 3
_LONGEST_TENURE = 12


def rounded(
    x: Vector, whole: Region, solve: Solve, newcomers: bool, stop: Callable[[], bool]
) -> Relaxed | None:
    """Drops the smallest coordinates, a few at a time. With `newcomers`, those at 0 may take their place."""
    region = whole
    for _ in range(_MOST_ROUNDINGS):
        if stop():
            break
        held = held_in(x)
        sizes = np.where(whole.choices == Choice.OPEN, np.abs(x), np.inf)
        surplus = int(held.sum()) - whole.most
        if surplus > 0:
            count = math.ceil(surplus / _SURPLUS_PER_DROP)
        else:
            sizes = sizes / np.maximum(whole.floors, TINIEST)
            count = math.ceil(np.count_nonzero(held & (sizes < _TOO_SMALL)) / _SMALL_PER_DROP)
        if not count:
            return solve(whole.holding(x), x)
        smallest_first = np.argsort(np.where(held, sizes, np.inf), kind="stable")
        region = region.choosing(smallest_first[:count], Choice.OUT)
        if not newcomers:
            region = region.choosing(~held, Choice.OUT)
        found = solve(region, x)
        if found is None:
            return solve(whole.holding(x), x) if surplus <= 0 else None
        x = found.x
    return None


def cross_sides(
    at: Relaxed, region: Region, relaxation: Relaxation, solve: Solve, stop: Callable[[], bool]
) -> None:
    """Moves coordinates past concave knots for as long as that pays. `at` is the minimiser in `region`.

    Each coordinate looks along its whole curve, with the rest of f as a parabola. All that would gain cross at once.
    """
    most_crossers = len(at.x)
    for _ in range(_MOST_CROSSINGS):
        sides = region.sides
        if sides is None or sides.touched is None or not most_crossers or stop():
            return
        gradient, curvature = relaxation.diagonal_model(at)
        best, gains = sides.lowest(at.x, at.last.feasible, gradient, curvature / 2, region.bounds())
        crossers = np.flatnonzero(sides.stretch_at(best) != sides.stretch_at(sides.touched))
        if not len(crossers) or 0 < gains[crossers].sum() < _LEAST_GAIN * at.scale:
            return
        crossers = crossers[np.argsort(-gains[crossers], kind="stable")[:most_crossers]]
        touched = at.x.copy()
        touched[crossers] = best[crossers]

        crossed = replace(region, sides=replace(sides, touched=touched))
        found = solve(crossed, touched)
        if found is not None and found.objective < at.objective:
            at = found
            region = crossed
        else:
            most_crossers = len(crossers) // _CROSSERS_PER_RETRY


class TabuSearch:
    """Each step takes the best exchange to a point not yet seen, even a worse one."""

    def __init__(self, whole: Region, relaxation: Relaxation, solve: Solve, seed: int) -> None:
        self._whole = whole
        self._relaxation = relaxation
        self._solve = solve
        self._random = np.random.default_rng(seed)
        self._seen: set[int] = set()

    def walk(self, at: Relaxed) -> Iterator[Relaxed]:
        """Yields the current point after each solve. It ends when every neighbour has been seen."""
        whole = self._whole
        # The index that stands for no coordinate, in an exchange that only adds one or only drops one.
        nobody = len(at.x)
        tabu_until = np.zeros(nobody + 1, np.int64)
        lowest = at.objective
        self._is_new(whole.holding(at.x))
        for step in itertools.count(1):
            held = np.flatnonzero(held_in(at.x))
            model = self._relaxation.curvature(at, held)
            changes, amounts = ranked_swaps(at.x, held, model, at.last.feasible, whole)
            leavers = np.append(held, nobody)
            tabu = (tabu_until[leavers, None] > step) | (tabu_until > step)
            if self._relaxation.exact:  # an exchange that is sure to give a new low is always allowed
                tabu &= ~(changes < lowest - at.objective)
            changes[tabu] = np.inf

            tried: list[tuple[Relaxed, Indices]] = []
            rows, newcomers = np.unravel_index(_least(changes.ravel()), changes.shape)
            for row, newcomer in zip(rows, newcomers, strict=True):
                padded = np.append(at.x, 0.0)
                padded[leavers[row]] = 0.0
                padded[newcomer] = amounts[row, newcomer]
                x = padded[:nobody]
                region = whole.holding(x)
                if not self._is_new(region):
                    continue
                found = self._solve(region, x)
                if found:
                    tried.append((found, np.array([leavers[row], newcomer])))
                yield at
                good_enough = found and found.objective < self._to_beat(at, changes[row, newcomer])
                if good_enough or len(tried) >= _TRIALS:
                    break
            if not tried:
                return

            at, moved = min(tried, key=lambda each: each[0].objective)
            if at.objective < lowest:
                lowest = at.objective
                tabu_until[:] = 0
            else:
                # The newcomer stays for less, or a few steps would bar every coordinate in use.
                longest = _LONGEST_TENURE, max(len(held) // 2, 1)
                tenures = self._random.integers(_SHORTEST_TENURE, _LONGEST_TENURE, 2)
                tabu_until[moved] = step + 1 + np.minimum(tenures, longest)
                tabu_until[nobody] = 0

    def _is_new(self, region: Region) -> bool:
        """Whether it has not been seen before. From now on it has."""
        key = hash(region.choices.tobytes())
        if key in self._seen:
            return False
        self._seen.add(key)
        return True

    def _to_beat(self, at: Relaxed, modelled_change: float) -> float:
        """The objective below which an exchange is taken without trying others."""
        if self._relaxation.exact:
            return at.objective + (modelled_change + _SHORTFALL * abs(modelled_change))
        return at.objective


def _least(values: Vector) -> Indices:
    """The places of the least few that are finite, in order."""
    places = np.flatnonzero(np.isfinite(values))
    if len(places) > _MOST_CANDIDATES:
        places = places[np.argpartition(values[places], _MOST_CANDIDATES)[:_MOST_CANDIDATES]]
    return np.asarray(places[np.argsort(values[places], kind="stable")])
