"""Semivariance: mean(min(z - mean z, 0)^2), over n."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.part import Part, Point
from compsolvers.scenario.risks.risk import Exposure, Risk


@dataclass(frozen=True)
class Semivariance(Risk):
    """g(z) = z and h(z, u) = min(z - u, 0)^2."""

    name: ClassVar[str] = "semivariance"
    degree: ClassVar[int] = 2
    nonnegative: ClassVar[bool] = True
    steady: ClassVar[bool] = True

    @staticmethod
    def link(z: Any, u: Any, a: float, b: float, c: float) -> tuple[Any, Any, Any, Any]:
        slope = 2 * np.minimum(z - u, 0.0)
        return z, 1.0, slope, -slope

    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> Exposure:
        mean = float(probabilities @ z)
        shortfalls = np.minimum(z - mean, 0.0)
        curvature = 2 * probabilities  # any row may fall below the mean within an epoch
        slopes = curvature * shortfalls
        return Exposure(
            0.5 * float(slopes @ shortfalls), slopes - slopes.sum() * probabilities, curvature, mean
        )

    def hessian(self, part: Part, point: Point) -> Matrix:
        return part.data.gram(np.where(point.z < point.exposure.inner, point.exposure.curvature, 0.0))

    def share_of_variance(self, probabilities: Vector) -> float:
        # The worst case is a single rise, balanced by equal falls in all other rows.
        return float(probabilities.min())

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        shortfalls = cvxpy.Variable(len(rows))
        risk = cvxpy.sum_squares(cvxpy.multiply(np.sqrt(probabilities), shortfalls))
        return risk, [shortfalls <= (rows - probabilities @ rows) @ x]
