"""Conditional drawdown at risk: the mean of the deepest 1 - confidence of the drawdowns."""

from dataclasses import dataclass
from typing import ClassVar

from compsolvers.scenario.risks.cvar import CVaR
from compsolvers.scenario.risks.drawdown import Drawdown
from compsolvers.scenario.risks.tail import TailRisk


@dataclass(frozen=True)
class CDaR(Drawdown, TailRisk):
    """Each date's drawdown has that row's probability.

    >>> import numpy as np
    >>> round(CDaR(confidence=0.5).measure(np.array([-0.1, 0.05, -0.1, 0.2]), np.full(4, 0.25)).value, 12)
    0.125
    """

    name: ClassVar[str] = "cdar"
    title: ClassVar[str] = "CDaR"

    @property
    def loss(self) -> CVaR:
        return CVaR(self.confidence)
