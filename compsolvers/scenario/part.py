"""A scenario problem restricted to a working set of columns, and its value at a point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from compsolvers.arrays import Indices, Matrix, Vector
from compsolvers.scenario import passes

if TYPE_CHECKING:
    from compsolvers.scenario.problem import ScenarioProblem
    from compsolvers.scenario.risks.risk import Exposure


@dataclass(frozen=True, eq=False)
class Point:
    """x with all that is known there. The vectors but z, shape (n,), cover the working set."""

    x: Vector
    z: Vector
    exposure: Exposure
    risk_gradient: Vector
    gradient: Vector
    objective: float
    scale: float


class Part:
    """`problem` over `columns` (None for all), with the other coordinates frozen at their values in x."""

    def __init__(self, problem: ScenarioProblem, x: Vector, columns: Indices | None = None) -> None:
        self.problem = problem
        self.whole = columns is None
        self.columns: Indices | slice = slice(None) if columns is None else columns
        self.probabilities = problem.scenarios.probabilities
        self.means = problem.scenarios.means[self.columns]
        self.linear = problem.linear[self.columns]
        self.feasible = problem.feasible if columns is None else problem.feasible.restricted(columns, x)
        self.rows = passes.gather(problem.scenarios.rows, columns)
        # What a finish has tried on this working set, and need not try again.
        self.ruled_out: set[str] = set()
        self._gram: Matrix | float = 0.0
        self._gram_weights: Vector | float = 0.0
        self._frozen = x.copy()
        self._frozen[self.columns] = 0.0
        self.offset: Vector | float = (
            passes.times(problem.scenarios.rows, self._frozen) if self._frozen.any() else 0.0
        )

    def gram(self, weights: Vector) -> Matrix:
        """sum_i weights_i (r_i - means)(r_i - means)'. Rows whose weight is as it was last time are not read."""
        change = weights - self._gram_weights
        for sign in (1, -1):
            if (sign * change > 0).any():
                self._gram = self._gram + sign * passes.gram(
                    self.rows, np.maximum(sign * change, 0.0), self.means
                )
        self._gram_weights = weights
        return self._gram + np.zeros((len(self.means),) * 2)

    def expand(self, x: Vector) -> Vector:
        """The full vector whose working coordinates are x."""
        if self.whole:
            return x
        full = self._frozen.copy()
        full[self.columns] = x
        return full

    def outcomes(self, x: Vector) -> Vector:
        return passes.times(self.rows, x) + self.offset

    def total(self, x: Vector, exposure: Exposure) -> tuple[float, float]:
        """f and its scale."""
        full = self.expand(x)
        return self.problem.total(full, exposure.value + self.problem.ridge * float(full @ full))

    def evaluate(self, x: Vector, smoothing: float = 0.0) -> Point:
        z = self.outcomes(x)
        return self.point(x, z, self.problem.risk.measure(z, self.probabilities, smoothing))

    def point(self, x: Vector, z: Vector, exposure: Exposure) -> Point:
        risk_gradient = passes.transposed_times(self.rows, exposure.slopes)
        gradient = self.problem.gradient(x, risk_gradient, self.columns)
        return Point(x, z, exposure, risk_gradient, gradient, *self.total(x, exposure))


def evaluate_everywhere(problem: ScenarioProblem, x: Vector, smoothing: float) -> Point:
    """The point x of the whole problem, without the copy of the data that a `Part` may make."""
    scenarios = problem.scenarios
    z = passes.times(scenarios.rows, x)
    exposure = problem.risk.measure(z, scenarios.probabilities, smoothing)
    risk_gradient = passes.transposed_times(scenarios.rows, exposure.slopes)
    total = problem.total(x, exposure.value + problem.ridge * float(np.dot(x, x)))
    return Point(x, z, exposure, risk_gradient, problem.gradient(x, risk_gradient), *total)
