"""Objectives that are met by a short search over the risk's weight, each with a proof of its own.

Both take a problem f = loss(x) + risk_weight risk(x), in which loss is the linear term plus the trading cost. They
work in the plane of loss and size = risk^(1 / degree), which grows in proportion to x. Each solve gives a point
on the frontier there, and a `_Tangent` that no feasible x lies under.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.result import Result
from compsolvers.scenario.errors import InfeasibleError, OutOfReachError, UnboundedError
from compsolvers.scenario.gap import ALLOWANCE
from compsolvers.scenario.linear import lowest_point
from compsolvers.scenario.part import evaluate_everywhere
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.run import Solution

# (problem, start, tolerance) -> result.
Solve: TypeAlias = Callable[[ScenarioProblem, Vector | None, float], Result]

_MOST_SOLVES = 60
# Each solve must be well inside the tolerance, to leave room for the search's own error.
_INNER_SHARE = 1e-2
_TIGHTEST = 3e-14
# The weight grows by at most this factor from one solve to the next, since huge weights are hard to solve at.
_LONGEST_LEAP = 50.0
# As fractions of the usual size of an entry: by how much a size may pass its cap, and a size that counts as none.
_LEEWAY, _RISKLESS = 3e-11, 1e-7


@dataclass(frozen=True, eq=False)
class Found:
    """`gap` bounds `objective` minus the optimum, relative to `scale`. `last` is the last problem solved."""

    x: Vector
    objective: float
    gap: float
    scale: float
    solution: Solution
    last: ScenarioProblem


@dataclass(frozen=True, eq=False)
class _Visit:
    """A feasible x. `weight` is the risk's in the solve that gave it, or NaN if none did."""

    weight: float
    x: Vector
    loss: float
    size: float
    solution: Solution


class _Tangent(NamedTuple):
    """loss(x) + slope size(x) >= height for every feasible x."""

    slope: float
    height: float


class _Frontier:
    """The solves of one search. `boldest` has the least loss, and `visits` are those at finite weights."""

    def __init__(self, problem: ScenarioProblem, solve: Solve, tol: float) -> None:
        self.problem, self._solve, self._tol = problem, solve, tol
        self.degree, self.unit = problem.risk.degree, problem.scenarios.usual_size
        self.last = problem.risk_alone()
        self.boldest = self.at(lowest_point(problem.feasible, problem.linear), 0.0)
        self.tangents = [
            _Tangent(0.0, self.boldest.loss - problem.feasible.regret(problem.linear, self.boldest.x))
        ]
        self.visits: list[_Visit] = []
        self.failures = 0

    def size_of(self, risk: float) -> float:
        return risk if self.degree == 1 else math.sqrt(max(risk, 0.0))

    def at(self, x: Vector, weight: float = math.nan, solution: Solution | None = None) -> _Visit:
        solution = solution or Solution.at(self.problem, x, evaluate_everywhere(self.problem, x, 0.0))
        return _Visit(weight, x, self.problem.loss(x), self.size_of(solution.risk), solution)

    def safest(self, start: Vector | None, tol: float) -> tuple[_Visit, float]:
        """The least risky x, and a size that no x is below."""
        self.last = self.problem.risk_alone()
        result = self._solve(self.last, start, tol)
        self.failures += not (result.relative_gap or 0.0) <= max(tol, 1e-8)
        return self.at(result.x, math.inf, result.details), self.size_of(
            result.details.risk - (result.gap or 0.0)
        )

    def visit(self, weight: float, starts: Sequence[_Visit], error: float) -> _Visit:
        """Solve at that weight from the best of `starts`, to about that error in f."""
        start = min(starts, key=lambda each: each.loss + weight * each.solution.risk)
        self.last = problem = self.problem.reweighted(weight)
        scale = problem.total(start.x, start.solution.risk)[1]
        result = self._solve(problem, start.x, min(max(error / scale, _TIGHTEST), _INNER_SHARE * self._tol))
        self.failures += not (result.relative_gap or 0.0) <= self._tol
        visit = self.at(result.x, weight, result.details)
        tangent = _Tangent(weight, (result.objective or 0.0) - (result.gap or 0.0))
        if self.degree == 2:
            # By Cauchy and Schwarz, <gradient, y> <= 2 size(x) size(y) for all y.
            gradient = weight * visit.solution.risk_gradient
            rounding = ALLOWANCE * float((np.abs(problem.linear) + np.abs(gradient)) @ np.abs(visit.x))
            regret = problem.feasible.regret(problem.linear + gradient, visit.x)
            tangent = _Tangent(
                2 * weight * visit.size, visit.loss + float(gradient @ visit.x) - regret - rounding
            )
        self.tangents.append(tangent)
        self.visits.append(visit)
        return visit

    def beyond(self, size: float) -> _Visit | None:
        """Where the last two solves lead, at that size or as near as they come.

        While the same limits bind, the minimiser for a squared deviation is linear in 1 / weight.
        """
        if self.degree != 2 or len(self.visits) < 2:
            return None
        far, near = sorted(self.visits[-2:], key=lambda visit: visit.weight)
        spread = far.weight**-2 - near.weight**-2
        if not (spread > 0 and far.size > near.size > size):
            return None
        rate = (far.size**2 - near.size**2) / spread
        least = near.size**2 - rate * near.weight**-2
        least = least if least > 1e-6 * near.size**2 else 0.0
        reach = math.sqrt(max(size**2 - least, 0.0) / rate)
        share = (reach - 1 / near.weight) / (1 / far.weight - 1 / near.weight)
        try:
            return self.at(self.problem.feasible.nearest(near.x + share * (far.x - near.x)))
        except InfeasibleError:
            return None

    def between(self, safe: _Visit, bold: _Visit, size: float) -> _Visit:
        """A mix of the two that is within that size, and nearly at it. By convexity each chord gives one."""
        problem, x, z, reached = self.problem, safe.x, safe.solution.outcomes, safe.size
        for _ in range(6):
            share = (size - reached) / (bold.size - reached)
            x, z = x + share * (bold.x - x), z + share * (bold.solution.outcomes - z)
            risk = problem.risk.measure(z, problem.scenarios.probabilities).value + problem.ridge * float(
                x @ x
            )
            reached = self.size_of(risk)
            if size - reached <= 1e-14 * abs(size) or reached >= bold.size:
                break
        return self.at(x)


def least_loss_within(
    problem: ScenarioProblem, cap: float, solve: Solve, tol: float, start: Vector | None = None
) -> Found:
    """Minimise loss(x) subject to risk(x) <= cap. Raises OutOfReachError with the least risk there is.

    Each tangent bounds the optimum from below. The answer is the mix of the solutions on either side of the cap
    that meets it. Next to the least risk the frontier is so steep that rounding decides the loss; there the size
    may pass its cap by 3e-11 of an entry's usual size. If no x is found within that, the gap is infinite.
    """
    frontier = _Frontier(problem, solve, tol)
    limit, leeway = frontier.size_of(cap), _LEEWAY * frontier.unit
    floor = 1e-2 * float(np.abs(problem.linear).mean()) or 1.0

    def scale_of(visit: _Visit) -> float:
        return max(abs(float(problem.linear @ visit.x)) + problem.feasible.penalty(visit.x), floor)

    def gap_of(visit: _Visit) -> float:
        bound = max(height - slope * (limit + ALLOWANCE * abs(limit)) for slope, height in frontier.tangents)
        return (
            max(visit.loss - bound, 0.0) + ALLOWANCE * scale_of(visit)
            if visit.size <= limit + leeway
            else math.inf
        )

    best = bold = frontier.boldest
    if bold.size > limit:
        safe, least = frontier.safest(start, 1e-6)
        if safe.size > limit - 1e-4 * frontier.unit and least <= limit + leeway:
            safe, least = frontier.safest(safe.x, _TIGHTEST)
        if safe.size > limit + leeway and (least > limit or not frontier.failures):
            raise OutOfReachError(safe.solution.risk)
        best = min(safe, bold, key=gap_of)
        chords_due = misses = 0
        for _ in range(_MOST_SOLVES if safe.size <= limit + leeway else 0):
            error = tol * scale_of(best)
            if gap_of(best) <= 0.5 * error or frontier.failures > 1:
                break
            steep = frontier.tangents[-1].slope * leeway > 0.2 * error
            aim = max(limit + 0.5 * leeway * steep, min(safe.size + 0.5 * leeway, limit + 0.9 * leeway))
            secant = None if chords_due else _secant_weight(frontier, safe, bold, aim)
            weight, before = secant or _chord_weight(safe, bold), gap_of(best)
            weight = min(weight, _LONGEST_LEAP * bold.weight or math.inf)
            if not 0 < weight < math.inf or any(weight == visit.weight for visit in frontier.visits):
                break
            visit = frontier.visit(weight, [best, safe, bold], _INNER_SHARE * error)
            safe, bold = (visit, bold) if visit.size <= aim else (safe, visit)
            mixed = frontier.between(safe, bold, aim) if safe.size < aim < bold.size else safe
            best = min(best, mixed, key=lambda each: each.loss if each.size <= limit + leeway else math.inf)
            if gap_of(best) > 0.5 * error and bold.size < 1e-2 * frontier.unit:
                best = min(best, frontier.beyond(aim) or best, key=gap_of)
            best = min(best, visit, key=gap_of)
            chords_due = max(chords_due - 1, 0)
            if secant and gap_of(best) > 0.5 * before:
                misses += 1
                chords_due = misses
    return Found(best.x, best.loss, gap_of(best), scale_of(best), best.solution, frontier.last)


def _chord_weight(safe: _Visit, bold: _Visit) -> float:
    """The chord's slope always makes progress, and ends the search where the frontier is straight."""
    rise = bold.solution.risk - safe.solution.risk
    weight = (safe.loss - bold.loss) / rise if rise > 0 else math.nan
    if bold.weight < weight < safe.weight:
        return weight
    # The two are level, to within their own errors.
    return min(10 * bold.weight, math.sqrt(bold.weight * safe.weight)) if bold.weight else 0.1 * safe.weight


def _secant_weight(frontier: _Frontier, safe: _Visit, bold: _Visit, size: float) -> float | None:
    """From the last two solves, if it lies between the two sides. A variance is linear in 1 / weight^2."""
    if len(frontier.visits) < 2 or not frontier.problem.risk.smooth:
        return None
    (before, risk_before), (now, risk_now) = ((v.weight**-2, v.solution.risk) for v in frontier.visits[-2:])
    if abs(risk_now - risk_before) <= 1e-13 * abs(risk_now):
        return None
    guess = now + (size**frontier.degree - risk_now) * (now - before) / (risk_now - risk_before)
    weight = max(guess, 1e-300) ** -0.5
    return weight if (guess > 0 or frontier.degree == 2) and bold.weight < weight < safe.weight else None


def best_ratio(
    problem: ScenarioProblem, hurdle: float, solve: Solve, tol: float, start: Vector | None = None
) -> Found:
    """Minimise -gain(x) / size(x), where gain = -loss - hurdle.

    Raises OutOfReachError with the least loss if no x gains, and UnboundedError if some x gains without risk.
    The best ratio is the slope of the tangent that passes through the hurdle.
    """
    frontier = _Frontier(problem, solve, tol)
    degree, riskless = frontier.degree, _RISKLESS * frontier.unit
    if not frontier.boldest.loss + hurdle < -1e-13 * abs(hurdle):
        raise OutOfReachError(frontier.boldest.loss)

    def gain(at: _Visit) -> float:
        return -at.loss - hurdle

    def ratio(at: _Visit) -> float:
        if at.size <= riskless and gain(at) > riskless:
            raise UnboundedError(at.x)
        return gain(at) / at.size if at.size > riskless else 0.0

    def refuse_free_gain(safe: _Visit, bold: _Visit) -> None:
        """A tail risk can be below 0. Then some mix of the two has none, and may still gain."""
        if safe.size < 0 < bold.size:
            share = safe.size / (safe.size - bold.size)
            if gain(safe) + share * (gain(bold) - gain(safe)) > 1e-4 * riskless:
                raise UnboundedError(safe.x + share * (bold.x - safe.x))

    safest, least = frontier.safest(start, 0.05)
    guesses = [
        frontier.boldest,
        safest,
        *([] if start is None else [frontier.at(problem.feasible.nearest(start))]),
    ]
    best = max(guesses, key=ratio)
    if ratio(best) <= 0:
        raise UnboundedError(frontier.boldest.x)
    weight, gap = gain(best) / (degree * best.solution.risk), math.inf
    misses: list[tuple[float, float]] = []
    overshoots = iter((0.3 * tol, 1e-5, 1e-2) if degree == 1 else (1e-5, 1e-2))
    for _ in range(_MOST_SOLVES):
        refuse_free_gain(safest, best)
        visit = frontier.visit(weight, [best, *frontier.visits[-1:]], _INNER_SHARE * tol * gain(best))
        refuse_free_gain(visit, best)
        best = visit if ratio(visit) >= ratio(best) * (1 - 1e-15) else best
        if visit.size < 1e-2 * frontier.unit and gain(visit) > 0 and (end := frontier.beyond(0.0)):
            ratio(end)  # raises if the solves lead to a gain with no risk
        # Beside a riskless x that gains nothing, the ratios of sizes near 0 are rounding over rounding.
        smallest = max(least, 1e-3 * best.size, min(1e-5 * frontier.unit, best.size))
        gap = max(_ratio_bound(frontier.tangents, hurdle, smallest) - ratio(best), 0.0)
        gap += ALLOWANCE * (ratio(best) + (abs(best.loss) + abs(hurdle)) / best.size)
        # A gain that is a tiny difference of two returns cannot be known to more of its own digits.
        scale = max(ratio(best), 1e-3 * abs(hurdle) / best.size)
        if gap <= tol * scale or frontier.failures > 1:
            break
        # The tangent passes through the hurdle where this is 0. For variance it is piecewise linear in the weight.
        misses.append((weight, degree * weight * visit.solution.risk - gain(visit)))
        weight = (
            gain(best) / (degree * best.solution.risk)
            if degree == 1
            else _root_of(misses, visit, gain(visit))
        )
        if any(abs(weight / earlier - 1) < 0.1 * tol for earlier, _ in misses):
            # The best is found. A steeper tangent clears the hurdle, and so proves it whatever the least size is.
            overshoot = next(overshoots, None)
            if overshoot is None:
                break
            weight *= 1 + overshoot
    return Found(best.x, -ratio(best), gap, scale, best.solution, frontier.last)


def _ratio_bound(tangents: Sequence[_Tangent], hurdle: float, least_size: float) -> float:
    """A ratio that no x of at least that size can beat.

    Each tangent says gain <= slope size - clearance, with clearance = height + hurdle. One that clears the hurdle
    bounds every ratio by its slope, and so does the mix of two whose clearances cancel.
    """
    slopes, clearances = np.array(tangents).T + np.array([[0.0], [hurdle]])
    bound = float(np.min(slopes + np.maximum(-clearances, 0.0) / least_size))
    above, below = clearances > 0, clearances < 0
    shares = clearances[below] / (clearances[below] - clearances[above, None])
    return float(np.min(slopes[below] + shares * (slopes[above, None] - slopes[below]), initial=bound))


def _root_of(misses: Sequence[tuple[float, float]], visit: _Visit, gain: float) -> float:
    """The next weight, from the (weight, miss) pairs so far: a secant, or bisection where that crawls."""
    low = max((weight for weight, miss in misses if miss < 0), default=0.0)
    high = min((weight for weight, miss in misses if miss >= 0 and weight > low), default=math.inf)
    now, miss = misses[-1]
    guesses = [gain / (2 * visit.solution.risk) if visit.solution.risk > 0 else 0.0]
    if len(misses) > 1 and miss != misses[-2][1]:
        before, missed = misses[-2]
        secant = now - miss * (now - before) / (miss - missed)
        crawling = len(misses) > 2 and abs(miss) > 0.5 * abs(misses[-3][1])
        guesses = [] if crawling and high < math.inf else [secant]
    for guess in guesses:
        if low <= guess <= high and guess > 0:
            return min(guess, _LONGEST_LEAP * now)
    return 8 * low if high == math.inf else math.sqrt(low * high) or high / 8
