"""The finish for EVaR: Newton's method, with the temperature t lowered by stages where it tends to 0."""

import math
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.scenario import passes
from compsolvers.scenario.finishes.newton import newton_step
from compsolvers.scenario.finishes.piecewise import PiecewiseFinish
from compsolvers.scenario.risks.evar import EVaR
from compsolvers.scenario.risks.worst_loss import WorstLoss
from compsolvers.scenario.subproblem import Point, Subproblem

# As fractions of the usual size of an entry: a t that shows a hedge, and the least t that Newton steps are taken at.
_HEDGED, _COLDEST = 1e-2, 1e-12
_COOLING = 0.2
_MOST_STEPS = 30


class _Vertex(NamedTuple):
    """The minimiser of the worst loss. It is `proven` to be EVaR's too if its own q is within EVaR's budget."""

    point: Point
    proven: bool


class _Bracket(NamedTuple):
    """The lowest point so far, and the point whose plane gives the highest lower `bound` on f."""

    best: Point
    plane: Point
    bound: float

    @property
    def gap(self) -> float:
        return self.best.objective - self.bound

    def with_point(self, point: Point) -> "_Bracket":
        return self._replace(best=point) if point.objective < self.best.objective else self


class EntropicFinish:
    name: ClassVar[str] = "newton"

    def __init__(self, subproblem: Subproblem, risk: EVaR) -> None:
        self._subproblem, self._risk = subproblem, risk
        self._weight, self._size = subproblem.problem.risk_weight, subproblem.problem.scenarios.usual_size
        self._vertices: list[_Vertex | None] = []  # at most one: the program is not solved twice

    def step(self, point: Point) -> Point | None:
        subproblem, t = self._subproblem, point.evaluation.parameters[0]
        lower, upper = subproblem.feasible.cell(point.x)
        # At a vertex, one more scenario than there are free coordinates can tie for the worst loss.
        ties_fill_tail = (
            np.count_nonzero(lower < upper) + 1
        ) * subproblem.probabilities.max() >= self._risk.tail
        cold = t <= 1.01 * self._risk.smoothed_temperature(point.z, subproblem.probabilities)
        if cold and ties_fill_tail and (vertex := self._vertex(point)) and vertex.proven:
            return vertex.point
        floor = max(0.3 * t, _COLDEST * self._size)
        reached = self._newton(self._at(point.x, point.z, floor), floor)
        if reached and self._is_progress(point, reached):
            return reached
        # Near a hedge the risk is a cone, whose tip traps Newton's method. A t the size of the gap rounds it off.
        return self._anneal(
            reached or point, max(floor, min(subproblem.gap(point) / self._weight, _HEDGED * self._size))
        )

    def _is_progress(self, point: Point, reached: Point) -> bool:
        if reached.evaluation.smoothing_error or reached.objective > point.objective + 1e-13 * point.scale:
            return False
        if point.evaluation.parameters[0] > _HEDGED * self._size:
            return True
        gap = self._subproblem.gap(point)
        return self._subproblem.gap(reached) < 0.5 * gap or reached.objective < point.objective - 0.02 * gap

    def _anneal(self, point: Point, floor: float) -> Point:
        """Minimise f with t >= floor, for lower and lower floors. Returns the best x, with the best plane.

        If the optimum is at t = 0, it is also that of the worst loss, which a linear program finds. The program's
        own q may be too concentrated to prove it. The q of a low floor is the least concentrated that does.
        """
        bracket = _Bracket(point, point, point.objective - self._subproblem.gap(point))
        noise = 1e-14 * (point.scale + self._weight * self._size)
        earlier: Point | None = None
        while floor >= _COLDEST * self._size:
            gap_before = bracket.gap
            point, bracket = self._minimise(self._at(point.x, point.z, floor), floor, bracket, noise)
            if (
                not point.evaluation.smoothing_error
                or bracket.gap <= noise
                or 0.7 * gap_before < bracket.gap < 1e2 * noise
            ):
                break
            if vertex := self._vertex(point):
                if vertex.proven:
                    return vertex.point
                bracket = bracket.with_point(vertex.point)
                if bracket.gap <= noise:
                    break
            floor *= _COOLING
            earlier, point = point, point if earlier is None else self._predicted(earlier, point, floor)
        best, plane, _ = bracket
        if not plane.evaluation.smoothing_error and plane.objective <= best.objective + noise:
            return plane
        return self._subproblem.with_plane(best.x, plane.evaluation.slopes)

    def _minimise(
        self, point: Point, floor: float, bracket: _Bracket, noise: float
    ) -> tuple[Point, _Bracket]:
        """Newton steps at one floor, until the floor and not the steps is what holds the lower bound back."""
        regret = math.inf
        for _ in range(_MOST_STEPS):
            before, point = point, self._newton(point, floor) or point
            last_regret, regret = regret, self._subproblem.feasible.regret(point.gradient, point.x)
            level = point.objective - self._weight * point.evaluation.slack
            bracket = bracket.with_point(point)
            if level - regret > bracket.bound:
                bracket = bracket._replace(plane=point, bound=level - regret)
            at_rounding = 0.5 * last_regret < regret < 1e3 * noise or np.array_equal(point.z, before.z)
            if regret <= max(0.2 * (bracket.best.objective - level), noise) or at_rounding:
                break
        return point, bracket

    def _predicted(self, earlier: Point, later: Point, floor: float) -> Point:
        """A start for the next floor. Near t = 0 the minimisers lie on a line."""
        x = self._subproblem.feasible.nearest(later.x + _COOLING * (later.x - earlier.x))
        starts = self._at(x, self._subproblem.outcomes(x), floor), self._at(later.x, later.z, floor)
        return min(
            starts, key=lambda start: start.objective + self._weight * start.evaluation.smoothing_error
        )

    def _at(self, x: Vector, z: Vector, floor: float) -> Point:
        return self._subproblem.point(
            x, z, self._risk.measure_above(z, self._subproblem.probabilities, floor)
        )

    def _newton(self, point: Point, floor: float) -> Point | None:
        """The Hessian is the covariance of the rows under q, over t, less what t can absorb by moving."""
        rows, q = self._subproblem.rows, -point.evaluation.slopes
        curvature, centre = np.where(q > 1e-9 / len(q), point.evaluation.curvature, 0.0), -point.risk_gradient
        hessian = passes.gram(rows, curvature, centre)
        deviations = point.z - q @ point.z
        weighted = curvature * deviations
        if not point.evaluation.smoothing_error and weighted @ deviations > 0:
            crossed = passes.transposed_times(rows, weighted) - weighted.sum() * centre
            hessian -= np.outer(crossed, (1 - 1e-11) * crossed / (weighted @ deviations))
        return newton_step(self._subproblem, point, hessian, partial(self._risk.measure_above, floor=floor))

    def _vertex(self, guess: Point) -> _Vertex | None:
        if not self._vertices:
            subproblem, vertex = self._subproblem, None
            if found := PiecewiseFinish(subproblem, WorstLoss()).minimum(guess):
                x, slopes = found
                proven = self._risk.allows(-slopes, subproblem.probabilities)
                vertex = _Vertex(
                    subproblem.with_plane(x, slopes) if proven else subproblem.evaluate(x), proven
                )
            self._vertices.append(vertex)
        return self._vertices[0]
