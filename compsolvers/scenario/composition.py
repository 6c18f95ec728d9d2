"""A scenario problem spelled out as the G_j and F_i of the `Problem` protocol, in NumPy.

    G_j(x) = (x, w_j g(<r_j, x>))
    F_i(y) = <linear, y_x> + risk_weight (w_i h(<r_i, y_x>, y_u) + ridge |y_x|^2),  y = (y_x, y_u)

Here w = n * probabilities, and the risk's `link` gives g and the slopes of h. The kernels compute the
same steps without forming these vectors.
"""

from typing import Any

import numpy as np

from compsolvers.arrays import Indices, Vector
from compsolvers.problem import Oracle, Pullback
from compsolvers.scenario.part import Part
from compsolvers.scenario.risks.risk import Exposure


class Composition:
    """The risk's own parameters, such as a tail threshold, are held at their values in `exposure`."""

    def __init__(self, part: Part, exposure: Exposure) -> None:
        self._part, self._exposure = part, exposure
        self.dimension = len(part.means)
        self.inner_count = self.outer_count = len(part.rows)
        self._weights = len(part.rows) * part.probabilities
        self._offset = np.broadcast_to(part.offset, len(part.rows))

    def _link(self, x: Vector, u: float, batch: Indices) -> tuple[Any, Vector, tuple[Any, ...]]:
        """The batch's rows, each one's share of the mean, and the link at their outcomes."""
        whole = len(batch) == self.inner_count and (np.diff(batch) == 1).all()
        rows = self._part.rows if whole else self._part.rows[batch]
        link = self._part.problem.risk.link(rows @ x + self._offset[batch], u, *self._exposure.parameters)
        return rows, self._weights[batch] / len(batch), link

    def inner(self, x: Vector, j: Indices) -> Vector:
        _, shares, link = self._link(x, self._exposure.inner, j)
        return np.append(x, np.sum(shares * link[0]))

    def inner_jacobian(self, x: Vector, j: Indices) -> Pullback:
        rows, shares, link = self._link(x, self._exposure.inner, j)
        last_row: Vector = (shares * link[1]) @ rows
        return lambda v: v[:-1] + float(v[-1]) * last_row

    def outer_gradient(self, y: Vector, i: Indices) -> Vector:
        rows, shares, link = self._link(y[:-1], y[-1], i)
        problem = self._part.problem
        along_x = problem.gradient(y[:-1], (shares * link[2]) @ rows, self._part.columns)
        return np.append(along_x, problem.risk_weight * np.sum(shares * link[3]))


class CompositionOracle(Oracle):
    """Steps in a diagonal metric, so that methods without a kernel are preconditioned like the others."""

    def __init__(self, part: Part, exposure: Exposure, metric: Vector) -> None:
        super().__init__(Composition(part, exposure))
        self._feasible, self._metric = part.feasible, metric

    def descend(self, x: Vector, direction: Vector, step: float) -> Vector:
        steps = step / self._metric
        return self._feasible.prox(x - steps * direction, steps)[0]
