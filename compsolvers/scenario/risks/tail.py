"""What CVaR and EVaR share. Each is the worst expected loss over a set of reweighted probabilities q.

So any q in that set gives a plane under the risk, with slopes -q, however it was found.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.scenario.part import Part, Point
from compsolvers.scenario.risks.risk import Risk


@dataclass(frozen=True)
class TailRisk(Risk):
    degree: ClassVar[int] = 1

    confidence: float = 0.95

    def __post_init__(self) -> None:
        if not 0 < self.confidence < 1:
            raise ValueError(f"confidence must be between 0 and 1, not {self.confidence}")

    @property
    def tail(self) -> float:
        return 1 - self.confidence

    def point_with(self, part: Part, x: Vector, q: Vector) -> Point:
        """The point x, with its plane from q."""
        z = part.outcomes(x)
        exposure = self.measure(z, part.probabilities, 1.0)
        return part.point(
            x, z, replace(exposure, slopes=-q, slack=abs(exposure.value + float(q @ z)), blur=0.0)
        )


def spread_of(z: Vector, probabilities: Vector) -> float:
    """The standard deviation, kept above 0: the scale on which kinks are rounded."""
    mean = float(probabilities @ z)
    return max(float(np.sqrt(probabilities @ np.square(z - mean))), 1e-6 * abs(mean), 1e-30)
