"""What a risk measure supplies to the compiled path."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.newton import newton_step
from compsolvers.scenario.part import Part, Point


@dataclass(frozen=True, eq=False)
class Exposure:
    """A risk at outcomes z, with a plane under it: risk(z') >= value - slack + <slopes, z' - z> for all z'.

    `curvature`, shape (n,), is about the second derivative in each z_i. `inner` is the mean of g(z_j), and
    `parameters` are the link's. A smoothed risk differs from the true one by up to `blur`.
    """

    value: float
    slopes: Vector
    curvature: Vector
    inner: float
    parameters: tuple[float, float, float] = (0.0, 0.0, 0.0)
    slack: float = 0.0
    blur: float = 0.0


class Risk(ABC):
    """A convex risk(z) = mean_i h(z_i, mean_j g(z_j)) of outcomes z, in which losses are negative."""

    name: ClassVar[str]
    # risk(c z) = c^degree risk(z) for c > 0.
    degree: ClassVar[int]
    nonnegative: ClassVar[bool] = False
    # Whether it has a gradient nearly everywhere, so that CSVRG reaches a tight gap without the finish.
    smooth: ClassVar[bool] = True
    # Whether risk(z) is exactly `share_of_variance` times the variance.
    quadratic: ClassVar[bool] = False
    # What `finish` uses. A warm start that needs no epoch is named after it.
    finisher: ClassVar[str] = "newton"
    # Whether g(z) = z.
    linear_inner: ClassVar[bool] = True
    # Whether `Exposure.curvature` is the same everywhere, so that one tuning serves every epoch.
    steady: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def link(z: Any, u: Any, a: float, b: float, c: float) -> tuple[Any, Any, Any, Any]:
        """g(z), g'(z), and the slopes of h(z, u) in z and in u, for the parameters a, b and c.

        It is compiled for scalars and also called on arrays, so it may use arithmetic and NumPy ufuncs.
        """

    @abstractmethod
    def measure(self, z: Vector, probabilities: Vector, smoothing: float = 0.0) -> Exposure:
        """The exact risk of z. A risk with kinks rounds them, for its slopes alone, by 0 <= smoothing <= 1."""

    @abstractmethod
    def expression(self, rows: Matrix, probabilities: Vector, x: Any) -> tuple[Any, list[Any]]:
        """The risk of rows @ x in cvxpy, with the constraints on any variables that it adds."""

    def inner_gradient(self, exposure: Exposure, means: Vector, risk_gradient: Vector) -> Vector:
        """The gradient in x of mean_j g(z_j), from vectors that are at hand."""
        return means

    def hessian(self, part: Part, point: Point) -> Matrix:
        """The Hessian of the risk in the working set's coordinates, for the default finish."""
        raise NotImplementedError(f"{self.name} has neither a Hessian nor a finish of its own")

    def finish(self, part: Part, point: Point) -> Point | None:
        """An exact step from a point near the optimum, or None if it failed."""
        return newton_step(part, point, self.measure)

    def share_of_variance(self, probabilities: Vector) -> float:
        """For degree 2, a k > 0 with risk(z) >= k variance(z). Unconstrained problems need it."""
        raise NotImplementedError(f"{self.name} cannot be minimised without bounds")
