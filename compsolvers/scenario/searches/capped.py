"""The least loss within a cap on the risk."""

import math

import numpy as np

from compsolvers.arrays import TINIEST, Vector
from compsolvers.scenario.errors import OutOfReachError
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.proofs.gap import ALLOWANCE
from compsolvers.scenario.proofs.solution import CertifiedPoint
from compsolvers.scenario.searches.frontier import (
    CRAWL,
    INNER_SHARE,
    LONGEST_LEAP,
    MOST_SOLVES,
    SMALL_SIZE,
    TIGHTEST,
    FrontierPoint,
    SearchFrontier,
    Solve,
)

# Correctness: a size may pass its cap by this share of the usual size of an entry.
_LEEWAY = 3e-11
# Correctness: the gap is relative to the size of the loss, but never to less than this share of a mean linear term.
_LEAST_SCALE = 1e-2

# Tuning: these affect only speed.
# The least risk is solved for to this gap, and again tightly if it comes within `_NEAR_CAP` usual sizes of the cap.
_ROUGH_TOLERANCE = 1e-6
_NEAR_CAP = 1e-4
# The search goes on until the gap is this share of what the tolerance allows.
_GAP_SHARE = 0.5
# Part of the leeway is used if all of it is worth over this share of the allowed error; but never all of it.
_LEEWAY_WORTH = 0.2
_USUAL_LEEWAY_SHARE = 0.5
_MOST_LEEWAY_SHARE = 0.9
# Where a chord gives no weight, the weight moves by this factor.
_STRIDE = 10
# Two risks that differ by less than this share give no secant.
_SAME_RISK = 1e-13


def least_loss_within(
    problem: ScenarioProblem, cap: float, solve: Solve, tol: float, start: Vector | None = None
) -> CertifiedPoint:
    """Minimise loss(x) subject to risk(x) <= cap. Raises OutOfReachError with the least risk there is.

    Each tangent bounds the optimum from below. The answer is the mix of the solutions on either side of the cap
    that meets it. Next to the least risk the frontier is so steep that rounding decides the loss; there the size
    may pass its cap by 3e-11 of an entry's usual size. If no x is found within that, the gap is infinite.

    >>> from compsolvers import solve
    >>> from compsolvers.scenario import Variance
    >>> problem = ScenarioProblem([[1, 2], [1, -2], [-1, 2], [-1, -2]], Variance(), linear=[-1, -4])
    >>> def solver(problem, start, tol):
    ...     return solve(problem, x0=start, tol=tol)
    >>> least_loss_within(problem, 1.25, solver, 1e-8).x.round(6).tolist()
    [0.5, 0.5]
    """
    frontier = SearchFrontier(problem, solve, tol)
    search = _CappedSearch(frontier, frontier.size_of(cap), tol)
    best = search.best_point(start)
    return CertifiedPoint(
        best.x, best.loss, search.gap(best), search.scale(best), best.solution, frontier.last
    )


class _CappedSearch:
    """It narrows a bracket of two frontier points: `safe` is within the size `limit`, and `bold` is past it."""

    def __init__(self, frontier: SearchFrontier, limit: float, tol: float) -> None:
        self._frontier = frontier
        self._limit = limit
        self._tol = tol
        self._leeway = _LEEWAY * frontier.unit
        self._least_scale = _LEAST_SCALE * float(np.abs(frontier.problem.linear).mean()) or 1.0

    def scale(self, point: FrontierPoint) -> float:
        problem = self._frontier.problem
        return max(
            abs(float(problem.linear @ point.x)) + abs(problem.feasible.penalty(point.x)), self._least_scale
        )

    def gap(self, point: FrontierPoint) -> float:
        """How far its loss is above the highest tangent at the limit. It is infinite if the point is too risky."""
        if not self._fits(point):
            return math.inf
        limit = self._limit + ALLOWANCE * abs(self._limit)
        lower_bound = max(height - slope * limit for slope, height in self._frontier.tangents)
        return max(point.loss - lower_bound, 0.0) + ALLOWANCE * self.scale(point)

    def best_point(self, start: Vector | None) -> FrontierPoint:
        bold = self._frontier.boldest
        if not bold.size > self._limit:
            return bold
        safe = self._safest(start)
        if not self._fits(safe):
            return safe
        return self._narrow(safe, bold)

    def _fits(self, point: FrontierPoint) -> bool:
        return point.size <= self._limit + self._leeway

    def _safest(self, start: Vector | None) -> FrontierPoint:
        frontier = self._frontier
        safe, least_size = frontier.safest(start, _ROUGH_TOLERANCE)
        near_cap = safe.size > self._limit - _NEAR_CAP * frontier.unit
        if near_cap and least_size <= self._limit + self._leeway:
            safe, least_size = frontier.safest(safe.x, TIGHTEST)
        # After a solve that fell short, only the proven bound can show that the cap is out of reach.
        if not self._fits(safe) and (least_size > self._limit or not frontier.failures):
            raise OutOfReachError(safe.solution.risk)
        return safe

    def _narrow(self, safe: FrontierPoint, bold: FrontierPoint) -> FrontierPoint:
        frontier = self._frontier
        best = min(safe, bold, key=self.gap)
        # A secant that crawls is followed by chords, more of them each time.
        chords_due = 0
        crawls = 0
        for _ in range(MOST_SOLVES):
            error = self._tol * self.scale(best)
            gap_before = self.gap(best)
            if gap_before <= _GAP_SHARE * error or frontier.failures > 1:
                break
            target = self._target_size(safe, error)
            secant = None if chords_due else _secant_weight(frontier, safe, bold, target)
            weight = secant or _chord_weight(safe, bold)
            if bold.weight:
                weight = min(weight, LONGEST_LEAP * bold.weight)
            if not 0 < weight < math.inf or any(weight == visit.weight for visit in frontier.visits):
                break

            visit = frontier.visit(weight, [best, safe, bold], INNER_SHARE * error)
            if visit.size <= target:
                safe = visit
            else:
                bold = visit
            mixed = frontier.between(safe, bold, target) if safe.size < target < bold.size else safe
            best = min(best, mixed, key=lambda point: point.loss if self._fits(point) else math.inf)
            if self.gap(best) > _GAP_SHARE * error and bold.size < SMALL_SIZE * frontier.unit:
                best = min(best, frontier.beyond(target) or best, key=self.gap)
            best = min(best, visit, key=self.gap)

            chords_due = max(chords_due - 1, 0)
            if secant and self.gap(best) > CRAWL * gap_before:
                crawls += 1
                chords_due = crawls
        return best

    def _target_size(self, safe: FrontierPoint, error: float) -> float:
        """The limit itself, unless the leeway is worth part of the allowed error, or is all the room that is left."""
        target = self._limit
        if self._frontier.tangents[-1].slope * self._leeway > _LEEWAY_WORTH * error:
            target += _USUAL_LEEWAY_SHARE * self._leeway
        past_safe = safe.size + _USUAL_LEEWAY_SHARE * self._leeway
        return max(target, min(past_safe, self._limit + _MOST_LEEWAY_SHARE * self._leeway))


def _chord_weight(safe: FrontierPoint, bold: FrontierPoint) -> float:
    """The chord's slope always makes progress, and ends the search where the frontier is straight."""
    rise = bold.solution.risk - safe.solution.risk
    weight = (safe.loss - bold.loss) / rise if rise > 0 else math.nan
    if bold.weight < weight < safe.weight:
        return weight
    # The two are level, to within their own errors.
    if bold.weight:
        return min(_STRIDE * bold.weight, math.sqrt(bold.weight * safe.weight))
    return (1 / _STRIDE) * safe.weight


def _secant_weight(
    frontier: SearchFrontier, safe: FrontierPoint, bold: FrontierPoint, size: float
) -> float | None:
    """From the last two solves, if it lies between the two sides. A variance is linear in 1 / weight^2."""
    if len(frontier.visits) < 2 or not frontier.problem.risk.smooth:
        return None
    before, now = frontier.visits[-2:]
    rise = now.solution.risk - before.solution.risk
    if abs(rise) <= _SAME_RISK * abs(now.solution.risk):
        return None
    spacing = now.weight**-2 - before.weight**-2
    inverse_square = now.weight**-2 + (size**frontier.degree - now.solution.risk) * spacing / rise
    if inverse_square <= 0 and frontier.degree != 2:
        return None
    weight: float = max(inverse_square, TINIEST) ** -0.5
    return weight if bold.weight < weight < safe.weight else None
