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
        hessian = passes.gram(
            part.rows, np.where(q > 1e-9 / len(q), exposure.curvature, 0.0), -point.risk_gradient
        )
        deviations = point.z - q @ point.z
        weighted = exposure.curvature * deviations
        if exposure.blur == 0 and weighted @ deviations > 0:
            crossed = passes.transposed_times(part.rows, weighted)
            hessian -= np.outer(crossed, (1 - 1e-6) * crossed / (weighted @ deviations))
        return hessian

    def finish(self, part: Part, point: Point) -> Point | None:
        """Newton steps, with t kept from collapsing. If t still wants to fall, the optimum may be at t = 0."""
        start = point
        lower, upper = part.feasible.cell(point.x)
        # At a vertex, one more scenario than there are free coordinates can tie for the worst loss.
        ties_fill_tail = (np.count_nonzero(lower < upper) + 1) * part.probabilities.max() >= self.tail
        spread = spread_of(point.z, part.probabilities)
        cold = point.exposure.parameters[0] <= 1.01 * _LEAST_TEMPERATURE * spread
        if cold and ties_fill_tail and (vertex := self._at_worst_loss(part, point)):
            return vertex
        floor = max(0.3 * point.exposure.parameters[0], 1e-9 * spread)
        for _ in range(14):
            measure = partial(self._measure, floor=floor)
            point = part.point(point.x, point.z, measure(point.z, part.probabilities))
            for _ in range(25):
                before = point
                point = newton_step(part, point, measure) or point
                if point.exposure.blur == 0 and point.objective <= start.objective + 1e-13 * start.scale:
                    return point
                fall = before.objective - point.objective
                fall += part.problem.risk_weight * (before.exposure.blur - point.exposure.blur)
                if fall <= 0.02 * part.problem.risk_weight * point.exposure.slack:
                    break
            if vertex := self._at_worst_loss(part, point):
                return vertex
            floor *= 0.2
        return point

    def _at_worst_loss(self, part: Part, point: Point) -> Point | None:
        """The minimiser of the worst loss, if its q is within EVaR's budget of divergence and so proves it."""
        if "worst loss" in part.ruled_out:
            return None
        part.ruled_out.add("worst loss")
        found = worst_case_optimum(part, point.z, np.ones(len(point.z)))
        if found is None:
            return None
        x, q = found[0], found[1] / found[1].sum()
        divergence = float(q[q > 0] @ np.log(q[q > 0] / part.probabilities[q > 0]))
        return self.point_with(part, x, q) if divergence <= -math.log(self.tail) + 1e-14 else None

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        level, t, terms = cvxpy.Variable(), cvxpy.Variable(nonneg=True), cvxpy.Variable(len(rows))
        exponents = -rows @ x - level + t * np.log(probabilities)
        cones = cvxpy.ExpCone(exponents, t * np.ones(len(rows)), terms)
        return level - math.log(self.tail) * t, [cones, cvxpy.sum(terms) <= t]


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
