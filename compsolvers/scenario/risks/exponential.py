"""The composition that EVaR and the worst loss share: a soft maximum of the losses, at a temperature t."""

import math
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.scenario.risks.risk import FigureKind, Risk, RiskEvaluation


class ExponentialRisk(Risk):
    """g(z) = exp((-z - shift) / t) and h(z, u) = t log(u) + constants, with t held for an epoch."""

    kind: ClassVar[FigureKind] = FigureKind.LOSS
    linear_inner: ClassVar[bool] = False

    @staticmethod
    def composition_terms(
        z: Any, mean_g: Any, t: float, shift: float, clamp: float, /
    ) -> tuple[Any, Any, Any, Any]:
        # Far from the reference point, both clamps only tame an estimate that is poor anyway.
        g = np.exp(np.minimum((-z - shift) / t, clamp))
        return g, -g / t, 0.0 * z, t / np.maximum(mean_g, 0.2) + 0.0 * z

    @staticmethod
    def parameters_at(
        z: Vector, probabilities: Vector, t: float, log_mean: float
    ) -> tuple[float, float, float]:
        """The shift makes the inner mean 1 at z, so nothing overflows. `log_mean` is from `tilted`."""
        worst = int(z.argmin())
        return t, t * log_mean - float(z[worst]), 2 - math.log(float(probabilities[worst]))

    def inner_gradient(self, evaluation: RiskEvaluation, means: Vector, risk_gradient: Vector) -> Vector:
        return risk_gradient / evaluation.parameters[0]


def tilted(margins: Vector, probabilities: Vector, t: float) -> tuple[Vector, float]:
    """q proportional to p exp(-margins / t), and the log of its normaliser. Margins are at least 0."""
    q = np.exp(np.maximum(margins * (-1 / t), -600.0))  # subnormal numbers are slow
    q *= probabilities
    total = float(q.sum())
    q /= total
    return q, math.log(total)
