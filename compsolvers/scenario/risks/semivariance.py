"""Semivariance: mean(min(z - mean z, 0)^2), over n."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.risks.risk import FigureKind, Risk, RiskEvaluation


@dataclass(frozen=True)
class Semivariance(Risk):
    """g(z) = z and h(z, u) = min(z - u, 0)^2.

    >>> Semivariance().measure(np.array([-1.0, 1.0]), np.array([0.5, 0.5])).value
    0.5
    """

    name: ClassVar[str] = "semivariance"
    title: ClassVar[str] = "semivariance"
    root_title: ClassVar[str] = "downside deviation"
    kind: ClassVar[FigureKind] = FigureKind.SQUARED_DEVIATION
    steady: ClassVar[bool] = True

    @staticmethod
    def composition_terms(z: Any, mean: Any, _: float, __: float, ___: float, /) -> tuple[Any, Any, Any, Any]:
        slope = 2 * np.minimum(z - mean, 0.0)
        return z, 1.0, slope, -slope

    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> RiskEvaluation:
        mean = float(probabilities @ z)
        shortfalls = np.minimum(z - mean, 0.0)
        curvature = 2 * probabilities  # any row may fall below the mean within an epoch
        slopes = curvature * shortfalls
        return RiskEvaluation(
            0.5 * float(slopes @ shortfalls), slopes - slopes.sum() * probabilities, curvature, mean
        )

    def second_derivatives(self, z: Vector, evaluation: RiskEvaluation) -> Vector:
        return np.where(z < evaluation.inner, evaluation.curvature, 0.0)

    def least_curvature(self, z: Vector, evaluation: RiskEvaluation, reach: Vector) -> Vector:
        return self.second_derivatives(z + reach, evaluation)

    def share_of_variance(self, probabilities: Vector) -> float:
        # The worst case is a single rise, balanced by equal falls in all other rows.
        return float(probabilities.min())

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        shortfalls = cvxpy.Variable(len(rows))
        risk = cvxpy.sum_squares(cvxpy.multiply(np.sqrt(probabilities), shortfalls))
        return risk, [shortfalls <= (rows - probabilities @ rows) @ x]
