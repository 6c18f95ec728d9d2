"""The mean-variance problem of the paper's section 5."""

import numpy as np
from numpy.typing import ArrayLike

from compsolvers.arrays import Indices, Vector
from compsolvers.problem import Pullback


class MeanVariance:
    """G_j(x) = (x, <r_j, x>) and F_i(y) = -y_last + risk_aversion (<r_i, y_rest> - y_last)^2.

    `rewards` has shape (n, N).

    >>> MeanVariance(np.ones((40, 3))).dimension
    3
    """

    def __init__(self, rewards: ArrayLike, risk_aversion: float = 1.0) -> None:
        self.rewards = np.asarray(rewards, dtype=np.float64)
        self.risk_aversion = risk_aversion
        self.inner_count, self.dimension = self.rewards.shape
        self.outer_count = self.inner_count

    def inner(self, x: Vector, j: Indices) -> Vector:
        return np.append(x, np.mean(self.rewards[j] @ x))

    def inner_jacobian(self, x: Vector, j: Indices) -> Pullback:
        last_row: Vector = self.rewards[j].mean(axis=0)
        return lambda v: v[:-1] + float(v[-1]) * last_row

    def outer(self, y: Vector, i: Indices) -> float:
        return float(-y[-1] + self.risk_aversion * np.mean((self.rewards[i] @ y[:-1] - y[-1]) ** 2))

    def outer_gradient(self, y: Vector, i: Indices) -> Vector:
        pulls = 2 * self.risk_aversion * (self.rewards[i] @ y[:-1] - y[-1]) / len(i)
        return np.append(pulls @ self.rewards[i], -1 - pulls.sum())
