"""Conditional value at risk: the mean loss in the worst 1 - confidence of outcomes."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.risks.piecewise import PiecewiseLinear
from compsolvers.scenario.risks.risk import RiskEvaluation
from compsolvers.scenario.risks.tail import TailRisk, spread_of, within_caps, worst_first

# The kink is rounded over this many standard deviations to each side, at full smoothing.
_WIDTH = 0.4


@dataclass(frozen=True)
class CVaR(TailRisk, PiecewiseLinear):
    """g(z) = z and h(z, u) = (offset - u) + max(u - z - offset, 0) / tail, with the kink rounded over a width.

    The threshold is offset - u: it follows the mean u within an epoch, and the offset is set anew after each.

    >>> z, probabilities = np.array([-0.2, 0.0, 0.1, 0.1]), np.full(4, 0.25)
    >>> round(CVaR(confidence=0.5).measure(z, probabilities).value, 12)
    0.1
    """

    name: ClassVar[str] = "cvar"
    title: ClassVar[str] = "CVaR"

    @staticmethod
    def composition_terms(
        z: Any, mean: Any, offset: float, width: float, tail: float, /
    ) -> tuple[Any, Any, Any, Any]:
        weight = np.minimum(np.maximum(0.5 + (mean - z - offset) / (2 * width), 0.0), 1.0) / tail
        return z, 1.0, -weight, weight - 1

    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> RiskEvaluation:
        losses, tail, mean = -z, self.tail, float(probabilities @ z)
        worst, edge = worst_first(losses, probabilities, tail)
        threshold = float(losses[worst[edge]])
        value = threshold + float(probabilities @ np.maximum(losses - threshold, 0.0)) / tail
        width = _WIDTH * spread_of(z, probabilities) * max(smoothing, 1e-6)
        if smoothing > 0 and np.isfinite(value):
            threshold = _rounded_threshold(losses, probabilities, tail, threshold, width)
            shares = np.clip(0.5 + (losses - threshold) / (2 * width), 0.0, 1.0)
        else:
            shares = (losses > threshold).astype(np.float64)
        q = within_caps(
            shares * probabilities / tail,
            probabilities / tail,
            np.abs(losses - threshold) <= width * smoothing,
        )
        # Rows near the threshold may cross it within an epoch, so they count too.
        curvature = (
            probabilities / (2 * width * tail) / (1 + np.square(np.square((losses - threshold) / width)))
        )
        slack = abs(value - float(q @ losses))
        return RiskEvaluation(
            value, -q, curvature, mean, (threshold + mean, width, tail), slack, slack + width * smoothing / 4
        )

    def caps(self, probabilities: Vector) -> Vector:
        return probabilities / self.tail

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        threshold, excess = cvxpy.Variable(), cvxpy.Variable(len(rows), nonneg=True)
        return threshold + probabilities @ excess / self.tail, [excess >= -rows @ x - threshold]


def _rounded_threshold(
    losses: Vector, probabilities: Vector, tail: float, exact: float, width: float
) -> float:
    """The t at which the rounded shares fill the tail. It lies within `width` of the exact threshold."""
    offsets = (losses - exact) / width
    near = np.abs(offsets) < 2
    wanted = tail - float(probabilities @ (offsets >= 2))
    offsets, weights = offsets[near], probabilities[near]
    low, high, shift = -1.0, 1.0, 0.0
    for _ in range(60):
        shares = np.clip(0.5 + (offsets - shift) / 2, 0.0, 1.0)
        excess = float(weights @ shares) - wanted
        if abs(excess) <= 1e-14 * tail:
            break
        low, high = (shift, high) if excess > 0 else (low, shift)
        shift += 2 * excess / (float(weights @ ((shares > 0) & (shares < 1))) or 1e-300)
        shift = shift if low < shift < high else (low + high) / 2
    return exact + shift * width
