"""What the risks that are a linear program share.

Each is the most of -<q, z> over a polyhedron of weights q. So any q in it gives a plane under the risk, with slopes
-q, however it was found.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.scenario.risks.risk import Risk
from compsolvers.scenario.risks.tail import within_caps


class PiecewiseLinear(Risk):
    """The least over a threshold t of t + sum_i caps_i max(loss_i - t, 0). Its `kind` says what the losses are.

    For a LOSS they are -z, and for a DRAWDOWN the falls of the running sum of z from its peak. For a DEVIATION they
    are mean(z) - z, and t is 0.
    """

    smooth: ClassVar[bool] = False

    @abstractmethod
    def caps(self, probabilities: Vector) -> Vector:
        """Shape (n,). Beside a threshold, a cap of 1 or more never binds."""

    def slopes_from(self, q: Vector, probabilities: Vector) -> Vector:
        """The slopes of a true plane, from the multipliers q of the outcomes, which may be a little off."""
        caps = self.caps(probabilities)
        q = np.clip(q, 0.0, caps)
        return -within_caps(q, caps, (q > 1e-6 * q.max()) & (q < (1 - 1e-6) * caps))
