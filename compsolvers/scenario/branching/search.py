"""Branch and bound, in turns with a local search. At any time, no sparse point is below `bound`."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from compsolvers.arrays import Vector
from compsolvers.scenario.branching.local import TabuSearch, cross_sides, rounded
from compsolvers.scenario.branching.prices import best_prices
from compsolvers.scenario.branching.region import Region, held_in
from compsolvers.scenario.branching.relaxation import Relaxation, Relaxed

# Tuning: these share the effort between the tree and the local search. The bound is true however it is shared.
# The effort of the first turn of each kind. Later turns are longer by `_GROWTH`.
_FIRST_TURN = 30
_GROWTH = 1.3
# A walk starts afresh after this many solves with no new low of its own.
_PATIENCE = 150
# The tree's turn, in turns of the local search. It grows by 1 with each round that finds nothing better.
_LEAST_FOR_TREE = 0.5
_MOST_FOR_TREE = 12
# The effort of a solve is 1 up to `_FEW` coordinates in use. Every step adds `_LEAST_EFFORT`, even with no solve.
_FEW = 20
_LEAST_EFFORT = 0.01
# A region is set aside if it cannot beat the best by this share of the tolerance.
_CUTOFF_SHARE = 0.5
# A point must beat the best by this share of its scale, so that rounding does not choose between equals.
_BETTER = 1e-12


class _Node(NamedTuple):
    """A region that is yet to be solved, with its parent's bound and x."""

    bound: float
    order: int
    region: Region
    start: Vector | None


class SparseSearch:
    """For the least objective over the points that `whole` admits, to the relative gap `tol`.

    `best` is the best so far, or None. It uses no clock, so the same seed and `solves` give the same answer.

    >>> from compsolvers.scenario import QuadraticRelaxation, ScenarioProblem, Variance
    >>> problem = ScenarioProblem([[1, 2], [1, -2], [-1, 2], [-1, -2]], Variance())
    >>> search = SparseSearch(QuadraticRelaxation(problem), Region.of(problem.feasible, most=1))
    >>> search.run(lambda: search.solves > 100)
    >>> search.best.x.tolist(), search.closed
    ([1.0, 0.0], True)
    """

    def __init__(
        self,
        relaxation: Relaxation,
        whole: Region,
        tol: float = 1e-8,
        seed: int = 0,
        start: Vector | None = None,
    ) -> None:
        """It solves the relaxation of the whole from `start`."""
        self._relaxation = relaxation
        self._whole = whole
        self._tol = tol
        self.best: Relaxed | None = None
        self.solves = 0
        self._effort = 0.0
        self._order = itertools.count()
        self._tree: list[_Node] = []
        if not whole.is_empty():
            self._tree.append(_Node(-math.inf, next(self._order), whole, start))
        # The least bound of the regions that were set aside.
        self._settled = math.inf
        self._tabu = TabuSearch(whole, relaxation, self._solve, seed)
        self._latest: Vector | None = None
        self._stop: Callable[[], bool] = lambda: False
        # On the limits of a set with curves, once some are known to raise the bound.
        self._prices: Vector | None = None
        self._root = self._branch()
        self._unrounded = self._latest

    def round_root(self, at_once: bool = False) -> None:
        """Try a sparse point near the minimiser of the whole, once. `run` does, if it has no point yet.

        `at_once` first tries its largest coordinates, which takes one solve but tends to give a worse point.
        """
        x = self._unrounded
        self._unrounded = None
        if x is None or self.closed:
            return
        if at_once and self.offer(self._whole.largest_of(x)):
            return
        self.offer(x)

    def _tighten(self) -> None:
        """Begins the tree anew, if prices on the limits or the best point let the relaxation give a higher bound."""
        whole = self._whole
        root = self._root
        self._root = None
        if whole.sides is None or root is None or self.closed:
            return
        start = root.x
        priced = best_prices(whole.sides, root, lambda prices: self._solve(whole.priced(prices), start))
        if priced is not None:
            self._prices, root = priced
            self.offer(root.rounding)
        is_tighter = self.best is not None and self._relaxation.tighten(self.best, whole)
        if priced is not None or is_tighter:
            self._tree = [_Node(max(self.bound, root.bound), next(self._order), whole, root.x)]
            self._settled = math.inf
            self._branch()

    @property
    def bound(self) -> float:
        """It is infinite if there is no sparse point."""
        found = self.best.objective if self.best else math.inf
        unexplored = self._tree[0].bound if self._tree else math.inf
        return min(self._settled, unexplored, found)

    @property
    def closed(self) -> bool:
        return not self._tree or self._tree[0].bound >= self._cutoff

    def offer(self, x: Vector) -> Relaxed | None:
        """Try a sparse point near x. If that is the best so far, its coordinates may change sides too."""
        found = self._near(x)
        if found is not None and found is self.best and self._whole.sides is not None:
            cross_sides(found, self._whole.holding(found.x), self._relaxation, self._solve, self._stop)
            return self.best
        return found

    def _near(self, x: Vector) -> Relaxed | None:
        if self._whole.admits(x):
            return self._solve(self._whole.holding(x), x)
        rounding = partial(
            rounded, x, self._whole, self._solve, stop=lambda: bool(self.best) and self._stop()
        )
        return rounding(newcomers=False) or rounding(newcomers=True)

    def run(self, stop: Callable[[], bool]) -> None:
        """Until it is closed, or `stop`, which is asked between solves, returns True."""
        self._stop = stop
        if self.best is None or self._whole.sides is not None:
            self.round_root()
        self._tighten()
        walks = self._walks()
        turn = float(_FIRST_TURN)
        idle_rounds = 0
        while not self.closed:
            before = self.best
            tree_share = min(_LEAST_FOR_TREE + idle_rounds, _MOST_FOR_TREE)
            if not self._take_turn(lambda: next(walks), turn):
                return
            if not self._take_turn(self._branch, tree_share * turn):
                return
            idle_rounds = idle_rounds + 1 if self.best is before else 0
            turn *= _GROWTH

    def _take_turn(self, step: Callable[[], object], effort: float) -> bool:
        """Take steps until that effort is spent. False if the search has to end first."""
        until = self._effort + effort
        while self._effort < until:
            if self.closed or self._stop():
                return False
            step()
            self._effort += _LEAST_EFFORT
        return True

    @property
    def _cutoff(self) -> float:
        """A region with this bound or more cannot beat the best by enough to matter."""
        if self.best is None:
            return math.inf
        return self.best.objective - _CUTOFF_SHARE * self._tol * self.best.scale

    def _solve(self, region: Region, start: Vector | None, cutoff: float = math.inf) -> Relaxed | None:
        self.solves += 1
        found = None if region.is_empty() else self._relaxation.solve(region, start, cutoff)
        if found is None:
            self._effort += 1.0
            return None
        # A solve that spreads over many coordinates is slower. Turns count that, since a clock would not be repeatable.
        self._effort += max(held_in(found.x).sum() / min(self._whole.most, _FEW), 1.0)
        to_beat = self.best.objective - _BETTER * self.best.scale if self.best else math.inf
        is_priced = region.sides is not None and region.sides.prices is not None
        if found.objective < to_beat and not is_priced and self._whole.admits(found.x):
            self.best = found
        return found

    def _branch(self) -> Relaxed | None:
        """Solves the region with the least bound, and splits it unless that settles it."""
        if not self._tree:
            return None
        node = heapq.heappop(self._tree)
        bound = node.bound
        region = node.region
        found = None
        if self._prices is not None:
            region = node.region.priced(self._prices)
            found = self._solve(region, node.start, self._cutoff)
            if found is None:
                return None
            bound = max(bound, found.bound)
        # With prices the bound is mostly higher. But where the curves are convex, only without them is it exact.
        if found is None or (bound < self._cutoff and self._is_on_curves(region, found)):
            region = node.region.priced(None)
            found = self._solve(region, node.start, self._cutoff)
            if found is None:
                return None
            bound = max(bound, found.bound)
        self._latest = found.rounding
        regions = [] if bound >= self._cutoff else region.split(found.x, found.shortfalls)
        if not regions:
            self._settled = min(self._settled, bound)
        # Among equal bounds the newest goes first, which reaches sparse points sooner.
        for part in reversed(regions):
            heapq.heappush(self._tree, _Node(bound, -next(self._order), part, found.x))
        return found

    def _is_on_curves(self, region: Region, found: Relaxed) -> bool:
        """Whether the relaxation left out none of the cost at that point."""
        shortfalls = found.shortfalls
        if shortfalls is None:
            shortfalls = found.last.feasible.cost * region.shortfalls(found.x)
        return bool(shortfalls.sum() <= self._tol * found.scale)

    def _walks(self) -> Iterator[None]:
        """One step at a time. Walks start in turn from the best point and from where the tree has got to."""
        for from_best in itertools.cycle((True, False)):
            if from_best or self._latest is None:
                start = self.best
            else:
                start = self.offer(self._latest)
            yield
            best_before = self.best
            if start is not None and self._whole.open.any():
                yield from self._walk(start)
            if self.best is best_before:
                self._branch()  # so that the next start is a new one

    def _walk(self, start: Relaxed) -> Iterator[None]:
        """The steps of one tabu walk, until it has long found no new low."""
        lowest = math.inf
        idle = 0
        for at in self._tabu.walk(start):
            yield
            if at.objective < lowest:
                lowest = at.objective
                idle = 0
            else:
                idle += 1
            if idle > _PATIENCE:
                return
