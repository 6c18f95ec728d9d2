"""Variance: mean((z - mean z)^2), over n."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.part import Part, Point
from compsolvers.scenario.risks.risk import Exposure, Risk


@dataclass(frozen=True)
class Variance(Risk):
    """g(z) = z and h(z, u) = share (z - u)^2. Shrinkage lowers the share, and adds a ridge to the problem."""

    name: ClassVar[str] = "variance"
    degree: ClassVar[int] = 2
    nonnegative: ClassVar[bool] = True
    steady: ClassVar[bool] = True
    quadratic: ClassVar[bool] = True

    share: float = 1.0

    @staticmethod
    def link(z: Any, u: Any, a: float, b: float, c: float) -> tuple[Any, Any, Any, Any]:
        return z, 1.0, 2 * a * (z - u), -2 * a * (z - u)

    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> Exposure:
        mean = float(probabilities @ z)
        deviations = z - mean
        deviations -= probabilities @ deviations  # the mean's own rounding matters when z is nearly constant
        curvature = 2 * self.share * probabilities
        slopes = curvature * deviations
        return Exposure(0.5 * float(slopes @ deviations), slopes, curvature, mean, (self.share, 0.0, 0.0))

    def hessian(self, part: Part, point: Point) -> Matrix:
        return part.data.gram(point.exposure.curvature)

    def share_of_variance(self, probabilities: Vector) -> float:
        return self.share

    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy

        deviations = (rows - probabilities @ rows) * np.sqrt(self.share * probabilities)[:, None]
        return cvxpy.sum_squares(np.linalg.qr(deviations, mode="r") @ x), []
