"""Objectives that are met by a short search over the risk's weight, each with a proof of its own.

Both take a problem f = loss(x) + risk_weight risk(x), in which loss is the linear term plus the trading cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.result import Result
from compsolvers.scenario.errors import OutOfReachError, UnboundedError
from compsolvers.scenario.gap import ALLOWANCE
from compsolvers.scenario.linear import lowest_point
from compsolvers.scenario.part import evaluate_everywhere
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.run import Solution

# (problem, start, tolerance) -> result.
Solve: TypeAlias = Callable[[ScenarioProblem, Vector | None, float], Result]

_MOST_SOLVES = 60
# Each solve must be well inside the tolerance, to leave room for the search's own error.
_INNER_SHARE = 1e-3
_TIGHTEST = 2e-13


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
    weight: float
    x: Vector
    loss: float
    solution: Solution

    @property
    def risk(self) -> float:
        return self.solution.risk


def least_loss_within(
    problem: ScenarioProblem, cap: float, solve: Solve, tol: float, start: Vector | None = None
) -> Found:
    """Minimise loss(x) subject to risk(x) <= cap. Raises OutOfReachError with the least risk there is.

    A solve at the weight w proves that the optimum is at least its own lower bound minus w cap. The answer is
    the mix of the two solutions on either side of the cap that meets it.
    """
    inner, floor = max(_INNER_SHARE * tol, _TIGHTEST), 1e-2 * float(np.abs(problem.linear).mean()) or 1.0
    bold = _visit(problem, 0.0, lowest_point(problem.feasible, problem.linear))
    lower_bound = bold.loss - problem.feasible.regret(problem.linear, bold.x)
    best, last = bold, problem.risk_alone()
    if bold.risk > cap:
        least = solve(last, start, inner)
        safe = best = _Visit(math.inf, least.x, problem.loss(least.x), least.details)
        if safe.risk - (least.gap or 0.0) > cap + 1e-10 * least.details.scale:
            raise OutOfReachError(safe.risk)
        cap = max(cap, safe.risk)
        recent: list[_Visit] = []
        for attempt in range(_MOST_SOLVES):
            if best.loss - lower_bound <= 0.5 * tol * max(abs(best.loss), floor):
                break
            # The chord's slope always makes progress, and ends the search where the frontier is piecewise linear.
            weight = (safe.loss - bold.loss) / (bold.risk - safe.risk)
            if (
                len(recent) > 1
                and problem.risk.smooth
                and attempt % 3 != 1
                and recent[-1].risk != recent[-2].risk
            ):
                (before, risk_before), (now, risk_now) = ((v.weight**-2, v.risk) for v in recent[-2:])
                guess = now + (cap - risk_now) * (now - before) / (
                    risk_now - risk_before
                )  # exact for variance
                weight = guess**-0.5 if guess > 0 and bold.weight < guess**-0.5 < safe.weight else weight
            if not 0 < weight < math.inf or any(weight == visit.weight for visit in recent):
                break
            last = problem.reweighted(weight)
            result = solve(last, best.x, inner)
            recent.append(visit := _Visit(weight, result.x, problem.loss(result.x), result.details))
            lower_bound = max(lower_bound, visit.loss + weight * (visit.risk - cap) - (result.gap or 0.0))
            safe, bold = (visit, bold) if visit.risk <= cap else (safe, visit)
            best = min(best, _mix(problem, safe, bold, cap), key=lambda each: each.loss)
            if not result.success and (result.relative_gap or 0.0) > tol:
                break
    scale = max(abs(float(problem.linear @ best.x)) + problem.feasible.penalty(best.x), floor)
    gap = max(best.loss - lower_bound, 0.0) + ALLOWANCE * scale
    return Found(best.x, best.loss, gap, scale, best.solution, last)


def best_ratio(
    problem: ScenarioProblem, hurdle: float, solve: Solve, tol: float, start: Vector | None = None
) -> Found:
    """Minimise (loss(x) + hurdle) / size(x), where size = risk^(1 / degree) grows in proportion to x.

    Raises OutOfReachError with the least loss if that is not below -hurdle, and UnboundedError if some x gains
    without risk. For the best ratio S so far, a plane under loss + hurdle + S size bounds how far it can fall
    below 0; dividing by the least size there is bounds what S could still gain.
    """
    degree, inner = problem.risk.degree, max(_INNER_SHARE * tol, _TIGHTEST)
    visit = _visit(problem, 0.0, lowest_point(problem.feasible, problem.linear))
    if not visit.loss + hurdle < -1e-13 * abs(hurdle):
        raise OutOfReachError(visit.loss)
    riskless = (1e-7 * problem.scenarios.usual_size) ** degree

    def ratio(at: _Visit) -> float:
        gain = -at.loss - hurdle
        if at.risk <= riskless and gain > 1e-7 * problem.scenarios.usual_size:
            raise UnboundedError(at.x)
        return float(gain / max(at.risk, riskless) ** (1 / degree)) if at.risk > riskless else 0.0

    last = problem.risk_alone()
    least = solve(last, start, 0.05)
    least_size = max((least.objective or 0.0) - (least.gap or 0.0), 0.0) ** (1 / degree)
    guesses = [visit, _Visit(math.inf, least.x, problem.loss(least.x), least.details)]
    best = max(
        guesses if start is None else [*guesses, _visit(problem, 0.0, problem.feasible.nearest(start))],
        key=ratio,
    )
    if ratio(best) <= 0:
        raise UnboundedError(visit.x)
    low, high, fall, previous = 0.0, math.inf, math.inf, None
    weight = (-best.loss - hurdle) / (degree * best.risk)
    for _ in range(_MOST_SOLVES):
        last = problem.reweighted(weight)
        result = solve(last, best.x, inner)
        visit = _Visit(weight, result.x, problem.loss(result.x), result.details)
        best = visit if ratio(visit) >= ratio(best) * (1 - 1e-15) else best
        if degree == 1 or visit.risk > riskless:
            size = visit.risk if degree == 1 else math.sqrt(visit.risk)
            plane = ratio(best) * visit.solution.risk_gradient / (degree * size ** (degree - 1))
            here = visit.loss + hurdle + float(plane @ visit.x)
            rounding = ALLOWANCE * (abs(visit.loss) + abs(hurdle) + abs(ratio(best) * size))
            fall = min(
                fall, max(problem.feasible.regret(problem.linear + plane, visit.x) - here, 0.0) + rounding
            )
        # Where a portfolio can be riskless, the proof covers those with at least 1/1000 of the answer's size.
        gap = fall / max(least_size, 1e-3 * best.risk ** (1 / degree))
        if gap <= tol * ratio(best) or (not result.success and (result.relative_gap or 0.0) > tol):
            break
        # The tangent to the frontier passes through the hurdle where this is 0. For variance it is piecewise linear.
        miss = degree * weight * visit.risk + visit.loss + hurdle
        low, high = (weight, high) if miss < 0 else (low, weight)
        guess = (-best.loss - hurdle) / (degree * best.risk)
        if degree == 2 and previous is not None and miss != previous[1]:
            secant = weight - miss * (weight - previous[0]) / (miss - previous[1])
            guess = (
                secant
                if low < secant < high
                else guess
                if low < guess < high
                else min(2 * low, (low + high) / 2)
            )
        if guess == weight or not guess > 0:
            break
        previous, weight = (weight, miss), guess
    return Found(best.x, -ratio(best), gap, ratio(best), best.solution, last)


def _visit(problem: ScenarioProblem, weight: float, x: Vector) -> _Visit:
    return _Visit(weight, x, problem.loss(x), Solution.at(problem, x, evaluate_everywhere(problem, x, 0.0)))


def _mix(problem: ScenarioProblem, safe: _Visit, bold: _Visit, cap: float) -> _Visit:
    """A point between the two that is within the cap, and nearly at it. By convexity each chord gives one."""
    x, z, risk = safe.x, safe.solution.outcomes, safe.risk
    for _ in range(6):
        share = (cap - risk) / (bold.risk - risk)
        x, z = x + share * (bold.x - x), z + share * (bold.solution.outcomes - z)
        risk = problem.risk.measure(z, problem.scenarios.probabilities).value + problem.ridge * float(x @ x)
        if cap - risk <= 1e-14 * abs(cap):
            break
    return _visit(problem, math.nan, x)
