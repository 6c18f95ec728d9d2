"""Entropic value at risk: inf over t > 0 of t log(mean(exp(-z / t)) / (1 - confidence))."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.risks.exponential import ExponentialRisk, tilted
from compsolvers.scenario.risks.risk import RiskEvaluation
from compsolvers.scenario.risks.tail import TailRisk, spread_of

# At full smoothing t stays above this many standard deviations. For Gaussian outcomes at 95% it is 0.41.
_LEAST_TEMPERATURE = 0.15
# Below this fraction of the range of outcomes, t cannot be told from 0.
_FROZEN = 1e-15


@dataclass(frozen=True)
class EVaR(TailRisk, ExponentialRisk):
    """The worst expected loss over the q within a budget of divergence from the probabilities, so each gives a plane.

    Where the worst outcomes have a probability of 1 - confidence between them, t = 0 and the risk is the worst loss.

    >>> z, probabilities = np.array([-0.2, 0.0, 0.1, 0.1]), np.full(4, 0.25)
    >>> round(EVaR(confidence=0.9).measure(z, probabilities).value, 12)
    0.2
    """

    name: ClassVar[str] = "evar"
    title: ClassVar[str] = "EVaR"

    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> RiskEvaluation:
        return self.measure_above(z, probabilities, smoothing * self.smoothed_temperature(z, probabilities))

    def smoothed_temperature(self, z: Vector, probabilities: Vector) -> float:
        """The floor on t at full smoothing."""
        return _LEAST_TEMPERATURE * spread_of(z, probabilities)

    def measure_above(self, z: Vector, probabilities: Vector, floor: float) -> RiskEvaluation:
        """The exact value, with slopes from a t of at least `floor`."""
        worst, budget = -float(z.min()), self.budget
        margins = z + worst
        t, q, log_mean = _temperature(margins, probabilities, budget)
        value = smoothed = worst + t * (log_mean + budget)
        if t < floor:
            t, (q, log_mean) = floor, tilted(margins, probabilities, floor)
            smoothed = worst + t * (log_mean + budget)
        parameters = self.parameters_at(z, probabilities, t, log_mean)
        slack = abs(value + float(q @ z))
        return RiskEvaluation(value, -q, q / t, 1.0, parameters, slack, max(smoothed - value, 0.0))

    @property
    def budget(self) -> float:
        return -math.log(self.tail)

    def slopes_from(self, q: Vector, probabilities: Vector) -> Vector:
        """The slopes of a true plane, from a q >= 0 that is a little off. Divergence is convex, so mixing mends it."""
        q = q / q.sum()
        divergence = float(q[q > 0] @ np.log(q[q > 0] / probabilities[q > 0]))
        return np.asarray(-q - (probabilities - q) * (1 - self.budget / max(divergence, self.budget)))

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        level, t, terms = cvxpy.Variable(), cvxpy.Variable(nonneg=True), cvxpy.Variable(len(rows))
        exponents = -rows @ x - level + t * np.log(probabilities)
        cones = cvxpy.ExpCone(exponents, t * np.ones(len(rows)), terms)
        return level + self.budget * t, [cones, cvxpy.sum(terms) <= t]


def _temperature(margins: Vector, probabilities: Vector, budget: float) -> tuple[float, Vector, float]:
    """The t at which the divergence of q from p equals the budget, by safeguarded Newton steps in log t."""
    widest = float(margins.max())
    if not 0 < widest < math.inf:
        return 1e-30, probabilities, 0.0 if widest == 0 else math.nan
    low = math.log(_FROZEN * widest)
    if -math.log(float(probabilities @ (margins == 0))) <= budget:
        return math.exp(low), *tilted(margins, probabilities, math.exp(low))
    high = math.log(widest / math.sqrt(8 * budget))  # Hoeffding's lemma
    log_t = max(min(math.log(float(probabilities @ margins) / (2 * budget)), high), low)
    for _ in range(100):
        t = math.exp(log_t)
        q, log_mean = tilted(margins, probabilities, t)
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
