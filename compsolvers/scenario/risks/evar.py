"""Entropic value at risk: inf over t > 0 of t log(mean(exp(-z / t)) / (1 - confidence))."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario import passes
from compsolvers.scenario.linear import worst_case_optimum
from compsolvers.scenario.newton import newton_step
from compsolvers.scenario.part import Part, Point
from compsolvers.scenario.risks.risk import Exposure
from compsolvers.scenario.risks.tail import TailRisk, spread_of

# At full smoothing t stays above this many standard deviations. For Gaussian outcomes at 95% it is 0.41.
_LEAST_TEMPERATURE = 0.15
# Below this fraction of the range of outcomes, t cannot be told from 0.
_FROZEN = 1e-15
# As fractions of the usual size of an entry: a t that shows a hedge, and the least t that Newton steps are taken at.
_HEDGED, _COLDEST = 1e-2, 1e-12
_COOLING = 0.2


@dataclass(frozen=True)
class EVaR(TailRisk):
    """g(z) = exp((-z - b) / a) and h(z, u) = a log(u) + constants, with a = t held during an epoch.

    The shift b makes the inner mean 1 at the reference point, so nothing overflows. Where the worst outcomes
    have a probability of 1 - confidence between them, t = 0 and the risk is the worst loss.
    """

    name: ClassVar[str] = "evar"
    linear_inner: ClassVar[bool] = False

    @staticmethod
    def link(z: Any, u: Any, a: float, b: float, c: float) -> tuple[Any, Any, Any, Any]:
        # Far from the reference point, both clamps only tame an estimate that is poor anyway.
        g = np.exp(np.minimum((-z - b) / a, c))
        return g, -g / a, 0.0 * z, a / np.maximum(u, 0.2) + 0.0 * z

    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> Exposure:
        return self._measure(z, probabilities, smoothing * _LEAST_TEMPERATURE * spread_of(z, probabilities))

    def _measure(self, z: Vector, probabilities: Vector, floor: float) -> Exposure:
        """The exact value, with slopes from a t of at least `floor`."""
        worst, budget = -float(z.min()), -math.log(self.tail)
        margins = z + worst
        t, q, log_mean = _temperature(margins, probabilities, budget)
        value = smoothed = worst + t * (log_mean + budget)
        if t < floor:
            t, (q, log_mean) = floor, _tilted(margins, probabilities, floor)
            smoothed = worst + t * (log_mean + budget)
        clamp = 2 - math.log(float(probabilities[np.argmin(z)]))
        slack = abs(value + float(q @ z))
        return Exposure(
            value, -q, q / t, 1.0, (t, worst + t * log_mean, clamp), slack, max(smoothed - value, 0.0)
        )

    def inner_gradient(self, exposure: Exposure, means: Vector, risk_gradient: Vector) -> Vector:
        return risk_gradient / exposure.parameters[0]

    def hessian(self, part: Part, point: Point) -> Matrix:
        """The covariance of the rows under q, over t, less what t can absorb by moving."""
        exposure, q = point.exposure, -point.exposure.slopes
        curvature, centre = np.where(q > 1e-9 / len(q), exposure.curvature, 0.0), -point.risk_gradient
        hessian = passes.gram(part.rows, curvature, centre)
        deviations = point.z - q @ point.z
        weighted = curvature * deviations
        if exposure.blur == 0 and weighted @ deviations > 0:
            crossed = passes.transposed_times(part.rows, weighted) - weighted.sum() * centre
            hessian -= np.outer(crossed, (1 - 1e-11) * crossed / (weighted @ deviations))
        return hessian

    def finish(self, part: Part, point: Point) -> Point | None:
        """A Newton step, with t kept from collapsing. If t wants to fall further, it is lowered by stages."""
        size, t = part.problem.scenarios.usual_size, point.exposure.parameters[0]
        lower, upper = part.feasible.cell(point.x)
        # At a vertex, one more scenario than there are free coordinates can tie for the worst loss.
        ties_fill_tail = (np.count_nonzero(lower < upper) + 1) * part.probabilities.max() >= self.tail
        cold = t <= 1.01 * _LEAST_TEMPERATURE * spread_of(point.z, part.probabilities)
        if cold and ties_fill_tail and (vertex := self._worst_loss_optimum(part, point)) and vertex[1]:
            return vertex[0]
        measure = partial(self._measure, floor=max(0.3 * t, _COLDEST * size))
        start = part.point(point.x, point.z, measure(point.z, part.probabilities))
        reached = newton_step(part, start, measure)
        if (
            reached
            and reached.exposure.blur == 0
            and reached.objective <= point.objective + 1e-13 * point.scale
        ):
            if t > _HEDGED * size:
                return reached
            gap = _gap(part, point)
            if _gap(part, reached) < 0.5 * gap or reached.objective < point.objective - 0.02 * gap:
                return reached
        # Near a hedge the risk is a cone, whose tip traps Newton's method. A t the size of the gap rounds it off.
        blunt = min(_gap(part, point) / part.problem.risk_weight, _HEDGED * size)
        return self._anneal(part, reached or point, max(0.3 * t, blunt, _COLDEST * size))

    def _anneal(self, part: Part, point: Point, floor: float) -> Point:
        """Minimise f with t >= floor, for lower and lower floors. Returns the best x, with the best plane.

        If the optimum is at t = 0, it is also that of the worst loss, which a linear program finds. The program's
        own q may be too concentrated to prove it. The q of a low floor is the least concentrated that does.
        """
        weight, size = part.problem.risk_weight, part.problem.scenarios.usual_size
        best, plane, bound = point, point, point.objective - _gap(part, point)
        noise = 1e-14 * (point.scale + weight * size)
        earlier: Vector | None = None
        while floor >= _COLDEST * size:
            measure = partial(self._measure, floor=floor)
            point = part.point(point.x, point.z, measure(point.z, part.probabilities))
            regret, before_stage = math.inf, best.objective - bound
            for _ in range(30):
                before, point = point, newton_step(part, point, measure) or point
                last_regret, regret = regret, part.feasible.regret(point.gradient, point.x)
                level = point.objective - weight * point.exposure.slack
                best = min(best, point, key=lambda each: each.objective)
                if level - regret > bound:
                    plane, bound = point, level - regret
                at_rounding = 0.5 * last_regret < regret < 1e3 * noise or np.array_equal(point.z, before.z)
                if regret <= max(0.2 * (best.objective - level), noise) or at_rounding:
                    break
            gap = best.objective - bound
            if point.exposure.blur == 0 or gap <= noise or 0.7 * before_stage < gap < 1e2 * noise:
                break
            if vertex := self._worst_loss_optimum(part, point):
                if vertex[1]:
                    return vertex[0]
                best = min(best, vertex[0], key=lambda each: each.objective)
                if best.objective - bound <= noise:
                    break
            floor *= _COOLING
            reached = point.x
            if earlier is not None:  # near t = 0 the minimisers lie on a line
                x = part.feasible.nearest(reached + _COOLING * (reached - earlier))
                z = part.outcomes(x)
                guess, stay = (
                    part.point(*at, self._measure(at[1], part.probabilities, floor))
                    for at in ((x, z), (reached, point.z))
                )
                point = min(guess, stay, key=lambda each: each.objective + weight * each.exposure.blur)
            earlier = reached
        if plane.exposure.blur == 0 and plane.objective <= best.objective + noise:
            return plane
        return self.point_with(part, best.x, -plane.exposure.slopes)

    def _worst_loss_optimum(self, part: Part, point: Point) -> tuple[Point, bool] | None:
        """The minimiser of the worst loss, and whether its q is within EVaR's budget, and so proves it."""
        if "worst loss" not in part.found:
            part.found["worst loss"] = None
            if found := worst_case_optimum(part, point.z, np.ones(len(point.z))):
                x, q = found[0], found[1] / found[1].sum()
                divergence = float(q[q > 0] @ np.log(q[q > 0] / part.probabilities[q > 0]))
                proven = divergence <= -math.log(self.tail) + 1e-14
                part.found["worst loss"] = (
                    (self.point_with(part, x, q) if proven else part.evaluate(x)),
                    proven,
                )
        return part.found["worst loss"]

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        level, t, terms = cvxpy.Variable(), cvxpy.Variable(nonneg=True), cvxpy.Variable(len(rows))
        exponents = -rows @ x - level + t * np.log(probabilities)
        cones = cvxpy.ExpCone(exponents, t * np.ones(len(rows)), terms)
        return level - math.log(self.tail) * t, [cones, cvxpy.sum(terms) <= t]


def _gap(part: Part, point: Point) -> float:
    return part.feasible.regret(point.gradient, point.x) + part.problem.risk_weight * point.exposure.slack


def _tilted(margins: Vector, probabilities: Vector, t: float) -> tuple[Vector, float]:
    """q proportional to p exp(-margins / t), and the log of its normaliser. Margins are at least 0."""
    q = np.exp(np.maximum(margins * (-1 / t), -600.0))  # subnormal numbers are slow
    q *= probabilities
    total = float(q.sum())
    q /= total
    return q, math.log(total)


def _temperature(margins: Vector, probabilities: Vector, budget: float) -> tuple[float, Vector, float]:
    """The t at which the divergence of q from p equals the budget, by safeguarded Newton steps in log t."""
    widest = float(margins.max())
    if not 0 < widest < math.inf:
        return 1e-30, probabilities, 0.0 if widest == 0 else math.nan
    low = math.log(_FROZEN * widest)
    if -math.log(float(probabilities @ (margins == 0))) <= budget:
        return math.exp(low), *_tilted(margins, probabilities, math.exp(low))
    high = math.log(widest / math.sqrt(8 * budget))  # Hoeffding's lemma
    log_t = max(min(math.log(float(probabilities @ margins) / (2 * budget)), high), low)
    for _ in range(100):
        t = math.exp(log_t)
        q, log_mean = _tilted(margins, probabilities, t)
        weighted = q * margins
        mean = float(weighted.sum())
        excess = -mean / t - log_mean - budget
        if abs(excess) <= 4e-15 * (budget - log_mean) or high - low <= 1e-14:
            break
        low, high = (log_t, high) if excess > 0 else (low, log_t)
        step = excess * t * t / max(float(weighted @ margins) - mean * mean, 1e-300)
        log_t += min(max(step, -3.0), 3.0)
        log_t = log_t if low < log_t < high else (low + high) / 2
    return t, q, log_mean
