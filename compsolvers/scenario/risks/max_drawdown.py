"""The maximum drawdown: the deepest fall of the running sum of z from its peak."""

from dataclasses import dataclass
from typing import ClassVar

from compsolvers.scenario.risks.drawdown import Drawdown
from compsolvers.scenario.risks.worst_loss import WorstLoss


@dataclass(frozen=True)
class MaxDrawdown(Drawdown):
    """Probabilities play no part in it.

    >>> import numpy as np
    >>> round(MaxDrawdown().measure(np.array([-0.1, 0.05, -0.1, 0.2]), np.full(4, 0.25)).value, 12)
    0.15
    """

    name: ClassVar[str] = "max-drawdown"
    title: ClassVar[str] = "max drawdown"
    weighted: ClassVar[bool] = False

    @property
    def loss(self) -> WorstLoss:
        return WorstLoss()
