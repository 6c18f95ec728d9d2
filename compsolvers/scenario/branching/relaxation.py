"""The convex problem on a region, whose optimum is a bound on all the sparse points in it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compsolvers.arrays import Indices, Matrix, Vector
from compsolvers.scenario.branching.region import Region
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.sets.quadratic_program import floored_metric
from compsolvers.scenario.subproblem import evaluate_everywhere

# Tuning: these shape the model that ranks exchanges, and so affect only speed.
# How far the kinks of a tail risk are rounded, to give it a curvature.
_SMOOTHING = 0.5
# The model leaves out rows with under this share of the largest weight, and thins the rest to so many entries.
_LEAST_WEIGHT = 1e-3
_MOST_CELLS = 1 << 20


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A feasible x of a region with its `objective`. No sparse point there is below `bound`.

    `scale` is what tolerances are relative to. x minimises `last`, or nearly. Where curves were relaxed, `objective`
    is no less than the true one, and `shortfalls` may tell how far each coordinate's cost was understated.
    `hint` is then a point near x at which none is, and so a better one to round.

    >>> from compsolvers.scenario import Variance
    >>> Relaxed(np.ones(1), 2.0, 1.5, 2.0, ScenarioProblem([[1.0]], Variance())).bound
    1.5
    """

    x: Vector
    objective: float
    bound: float
    scale: float
    last: ScenarioProblem
    shortfalls: Vector | None = None
    hint: Vector | None = None

    @property
    def rounding(self) -> Vector:
        """Where a search for a true point near it should start."""
        return self.x if self.hint is None else self.hint


class Curvature(NamedTuple):
    """f to second order: its gradient, the Hessian's diagonal, and its rows for the coordinates in use."""

    gradient: Vector
    diagonal: Vector
    rows: Matrix


class Relaxation(ABC):
    """What a `SparseSearch` minimises. `exact` tells that `curvature` describes f everywhere.

    >>> from compsolvers.scenario import QuadraticRelaxation
    >>> issubclass(QuadraticRelaxation, Relaxation)
    True
    """

    exact = False

    @abstractmethod
    def solve(self, region: Region, start: Vector | None, cutoff: float) -> Relaxed | None:
        """None if the region is empty. It need not go on once it knows on which side of `cutoff` its bound is."""

    def tighten(self, best: Relaxed, whole: Region) -> bool:
        """Whether, knowing a good point, it has changed so that it may now give a higher bound."""
        return False

    def diagonal_model(self, at: Relaxed) -> tuple[Vector, Vector]:
        """The gradient of f without its cost, and a curvature above 0 for each coordinate."""
        model = self.curvature(at, np.zeros(0, np.int64))
        return model.gradient, floored_metric(model.diagonal, at.last.feasible, model.gradient)

    def curvature(self, at: Relaxed, held: Indices) -> Curvature:
        problem = at.last
        point = evaluate_everywhere(problem, at.x, _SMOOTHING)
        rows = problem.scenarios.rows
        weights = problem.risk_weight * point.evaluation.curvature
        if problem.risk.degree == 2:
            weights = problem.risk_weight * problem.risk.second_derivatives(point.z, point.evaluation)
        # A tail's threshold moves with x, so it is the spread of the rows near it that counts.
        used = np.flatnonzero(weights > _LEAST_WEIGHT * weights.max())
        stride = len(used) * problem.dimension // _MOST_CELLS + 1
        used = used[::stride]
        shares = weights[used] / (weights[used].sum() or 1.0)
        centred = (rows[used] - shares @ rows[used]) * np.sqrt(weights.sum() * shares)[:, None]
        ridge = 2 * problem.risk_weight * problem.ridges
        crossed = centred[:, held].T @ centred
        crossed[np.arange(len(held)), held] += ridge[held]
        return Curvature(point.gradient, np.einsum("ik,ik->k", centred, centred) + ridge, crossed)
