"""What a composition problem supplies, and the oracle that counts a method's queries to it."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from compsolvers.arrays import Indices, Vector

Pullback: TypeAlias = Callable[[Vector], Vector]


class Problem(Protocol):
    """f(x) = mean_i F_i(mean_j G_j(x)), with G_j: R^N -> R^M (m of them) and F_i: R^M -> R (n of them).

    Every call takes a batch of indices, which may repeat, and returns the mean over that batch.

    These methods are optional:

    - `outer(y, i) -> float`: the mean of F_i(y). It gives results their objective value.
    - `prox(x, step) -> x`: a projection, or the proximal map of step * h for a convex term h added to f.
    - `penalty(x) -> float`: h(x), where `prox` is more than a projection. Without it the solve still works, but
      has no objective to report.

    >>> import numpy as np
    >>> from compsolvers.problems import MeanVariance
    >>> problem = MeanVariance(np.random.default_rng(0).normal(0.1, 1, (40, 3)))
    >>> problem.inner(np.ones(3), np.array([0, 5])).shape
    (4,)
    """

    @property
    def dimension(self) -> int:
        """N, the length of x."""

    @property
    def inner_count(self) -> int:
        """m, the number of inner functions G_j."""

    @property
    def outer_count(self) -> int:
        """n, the number of outer functions F_i."""

    def inner(self, x: Vector, j: Indices, /) -> Vector:
        """The mean of G_j(x), shape (M,)."""

    def inner_jacobian(self, x: Vector, j: Indices, /) -> Any:
        """The mean Jacobian J of G_j at x: a function v -> J.T @ v, or any (M, N) matrix with `.T @ v`."""

    def outer_gradient(self, y: Vector, i: Indices, /) -> Vector:
        """The mean gradient of F_i at y, shape (M,)."""


class Oracle:
    """A problem as a method sees it. One call is one G_j, one Jacobian or one F_i gradient at one point."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.calls = 0
        self.every_j = np.arange(problem.inner_count)
        self.every_i = np.arange(problem.outer_count)
        self._prox: Callable[[Vector, float], Vector] | None = getattr(problem, "prox", None)

    def inner(self, x: Vector, j: Indices) -> Vector:
        self.calls += len(j)
        return self.problem.inner(x, j)

    def jacobian(self, x: Vector, j: Indices) -> Pullback:
        self.calls += len(j)
        jacobian = self.problem.inner_jacobian(x, j)
        if hasattr(jacobian, "T"):
            return lambda v: jacobian.T @ v
        pullback: Pullback = jacobian
        return pullback

    def outer_gradient(self, y: Vector, i: Indices) -> Vector:
        self.calls += len(i)
        return self.problem.outer_gradient(y, i)

    def descend(self, x: Vector, direction: Vector, step: float) -> Vector:
        """prox(x - step * direction): the update that every method ends a step with."""
        moved = x - step * direction
        return moved if self._prox is None else self._prox(moved, step)


class Snapshot:
    """G, its Jacobian and the gradient of f at a reference point, for 2m + n oracle calls."""

    def __init__(self, oracle: Oracle, x: Vector) -> None:
        self.x = x
        self.inner = oracle.inner(x, oracle.every_j)
        self.jacobian = oracle.jacobian(x, oracle.every_j)
        self.gradient = self.jacobian(oracle.outer_gradient(self.inner, oracle.every_i))
