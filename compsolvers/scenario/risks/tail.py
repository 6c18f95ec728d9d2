"""What CVaR and EVaR share. Each is the worst expected loss over a set of reweighted probabilities q.

So any q in that set gives a plane under the risk, with slopes -q, however it was found.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.scenario.risks.risk import FigureKind, Risk, RiskEvaluation


@dataclass(frozen=True)
class TailRisk(Risk):
    kind: ClassVar[FigureKind] = FigureKind.LOSS

    confidence: float = 0.95

    def __post_init__(self) -> None:
        if not 0 < self.confidence < 1:
            raise ValueError(f"confidence must be between 0 and 1, not {self.confidence}")

    @property
    def tail(self) -> float:
        return 1 - self.confidence

    def caps(self, probabilities: Vector) -> Vector:
        """The most that each q_i can be. A risk that is not smooth allows every q within them that sums to 1."""
        return np.ones(len(probabilities))

    def measure_with(self, z: Vector, probabilities: Vector, q: Vector) -> RiskEvaluation:
        """The exact risk of z, with its plane from q."""
        evaluation = self.measure(z, probabilities, 1.0)
        return replace(evaluation, slopes=-q, slack=abs(evaluation.value + float(q @ z)), smoothing_error=0.0)


def spread_of(z: Vector, probabilities: Vector) -> float:
    """The standard deviation, kept above 0: the scale on which kinks are rounded."""
    mean = float(probabilities @ z)
    return max(float(np.sqrt(probabilities @ np.square(z - mean))), 1e-6 * abs(mean), 1e-30)


def within_caps(q: Vector, caps: Vector, preferred: Any) -> Vector:
    """q with a sum of exactly 1, mended in the `preferred` rows if they have the room."""
    missing = 1 - float(q.sum())
    room = caps - q if missing > 0 else q
    if abs(missing) <= room @ preferred:
        room = room * preferred
    return q + missing / (float(room.sum()) or 1.0) * room
