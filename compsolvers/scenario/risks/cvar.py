"""Conditional value at risk: the mean loss in the worst 1 - confidence of outcomes."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.linear import worst_case_optimum
from compsolvers.scenario.part import Part, Point
from compsolvers.scenario.risks.risk import Exposure
from compsolvers.scenario.risks.tail import TailRisk, spread_of

# The kink is rounded over this many standard deviations to each side, at full smoothing.
_WIDTH = 0.4


@dataclass(frozen=True)
class CVaR(TailRisk):
    """g(z) = z and h(z, u) = (a - u) + max(u - z - a, 0) / tail, with the kink rounded over a width b.

    The threshold is a - u: it follows the mean within an epoch, and a is set anew at each reference point.
    """

    name: ClassVar[str] = "cvar"
    smooth: ClassVar[bool] = False
    finisher: ClassVar[str] = "highs"

    @staticmethod
    def link(z: Any, u: Any, a: float, b: float, c: float) -> tuple[Any, Any, Any, Any]:
        weight = np.minimum(np.maximum(0.5 + (u - z - a) / (2 * b), 0.0), 1.0) / c
        return z, 1.0, -weight, weight - 1

    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> Exposure:
        losses, tail, mean = -z, self.tail, float(probabilities @ z)
        threshold = _quantile(losses, probabilities, tail)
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
        return Exposure(
            value, -q, curvature, mean, (threshold + mean, width, tail), slack, slack + width * smoothing / 4
        )

    def finish(self, part: Part, point: Point) -> Point | None:
        caps = part.probabilities / self.tail
        found = worst_case_optimum(part, point.z, caps)
        if found is None:
            return None
        x, q = found
        return self.point_with(part, x, within_caps(q, caps, (q > 0) & (q < caps)))

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        threshold, excess = cvxpy.Variable(), cvxpy.Variable(len(rows), nonneg=True)
        return threshold + probabilities @ excess / self.tail, [excess >= -rows @ x - threshold]


def within_caps(q: Vector, caps: Vector, preferred: Any) -> Vector:
    """q with a sum of exactly 1, mended in the `preferred` rows if they have the room."""
    missing = 1 - float(q.sum())
    room = caps - q if missing > 0 else q
    if abs(missing) <= room @ preferred:
        room = room * preferred
    return q + missing / (float(room.sum()) or 1.0) * room


def _quantile(losses: Vector, probabilities: Vector, tail: float) -> float:
    """The greatest loss that is reached with a probability of at least `tail`."""
    count = min(int(tail * len(losses)) + 2, len(losses))
    while True:
        worst = np.argpartition(losses, -count)[-count:]
        worst = worst[np.argsort(-losses[worst])]
        reached = int(np.searchsorted(np.cumsum(probabilities[worst]), tail))
        if reached < count or count == len(losses):
            return float(losses[worst[min(reached, count - 1)]])
        count = min(4 * count, len(losses))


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
