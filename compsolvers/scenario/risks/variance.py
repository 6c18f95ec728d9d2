"""Variance: mean((z - mean z)^2), over n."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.risks.risk import FigureKind, Risk, RiskEvaluation


@dataclass(frozen=True)
class Variance(Risk):
    """g(z) = z and h(z, u) = share (z - u)^2. Shrinkage lowers the share, and adds a ridge to the problem.

    >>> Variance().measure(np.array([-1.0, 1.0]), np.array([0.5, 0.5])).value
    1.0
    """

    name: ClassVar[str] = "variance"
    title: ClassVar[str] = "variance"
    root_title: ClassVar[str] = "volatility"
    kind: ClassVar[FigureKind] = FigureKind.SQUARED_DEVIATION
    steady: ClassVar[bool] = True
    quadratic: ClassVar[bool] = True

    share: float = 1.0

    @staticmethod
    def composition_terms(
        z: Any, mean: Any, share: float, _: float, __: float, /
    ) -> tuple[Any, Any, Any, Any]:
        slope = 2 * share * (z - mean)
        return z, 1.0, slope, -slope

    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> RiskEvaluation:
        mean = float(probabilities @ z)
        deviations = z - mean
        deviations -= probabilities @ deviations  # the mean's own rounding matters when z is nearly constant
        curvature = 2 * self.share * probabilities
        slopes = curvature * deviations
        return RiskEvaluation(
            0.5 * float(slopes @ deviations), slopes, curvature, mean, (self.share, 0.0, 0.0)
        )

    def share_of_variance(self, probabilities: Vector) -> float:
        return self.share

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        deviations = (rows - probabilities @ rows) * np.sqrt(self.share * probabilities)[:, None]
        return cvxpy.sum_squares(np.linalg.qr(deviations, mode="r") @ x), []
