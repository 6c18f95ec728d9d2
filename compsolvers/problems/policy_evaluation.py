"""Policy evaluation by Bellman residual, where the expectation sits inside the square."""

import numpy as np
from numpy.typing import ArrayLike

from compsolvers.arrays import Indices, Matrix, Vector


class PolicyEvaluation:
    """Fits the values V = features @ x of n states to m sampled transitions from each.

    G_j(x) = V - rewards[j] - discount V[successors[j]], an entry for each state, and F_i(y) = y_i^2.
    `features` has shape (n, N); `successors` and `rewards` have shape (m, n).

    >>> from compsolvers import solve
    >>> solve(PolicyEvaluation([[1.0]], successors=[[0]], rewards=[[1.0]], discount=0.5)).x.round(4).tolist()
    [2.0]
    """

    def __init__(
        self, features: ArrayLike, successors: ArrayLike, rewards: ArrayLike, discount: float
    ) -> None:
        self.features = np.asarray(features, dtype=np.float64)
        self.successors = np.asarray(successors, dtype=np.int64)
        self.rewards = np.asarray(rewards, dtype=np.float64)
        self.discount = discount
        self.outer_count, self.dimension = self.features.shape
        self.inner_count = len(self.successors)

    def inner(self, x: Vector, j: Indices) -> Vector:
        values = self.features @ x
        return np.asarray(
            values - (self.rewards[j] + self.discount * values[self.successors[j]]).mean(axis=0)
        )

    def inner_jacobian(self, x: Vector, j: Indices) -> Matrix:
        return np.asarray(self.features - self.discount * self.features[self.successors[j]].mean(axis=0))

    def outer(self, y: Vector, i: Indices) -> float:
        return float(np.mean(y[i] ** 2))

    def outer_gradient(self, y: Vector, i: Indices) -> Vector:
        return 2 * y * np.bincount(i, minlength=len(y)) / len(i)
