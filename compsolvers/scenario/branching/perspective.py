"""The relaxation for a quadratic risk: on its covariance alone, and with the perspective bound.

Write the Hessian as H = P + 2 D, with P positive semidefinite and D diagonal. If at most r coordinates are in use,
sum d_k x_k^2 equals min sum d_k x_k^2 / y_k over 0 <= y <= 1 with sum y <= r. That minimum is convex in x, and
is larger wherever x is spread over more than r. So using it raises the bound, and changes f at no sparse point.
"""

import math
from typing import NamedTuple

import numpy as np

from compsolvers.arrays import Indices, Mask, Matrix, Vector
from compsolvers.scenario.branching.region import Region
from compsolvers.scenario.branching.relaxation import Curvature, Relaxation, Relaxed
from compsolvers.scenario.branching.separable import separable_part
from compsolvers.scenario.errors import InfeasibleError
from compsolvers.scenario.linalg.cholesky import add_to_diagonal
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.proofs.gap import ALLOWANCE
from compsolvers.scenario.sets.ellipsoid import model_minimum
from compsolvers.scenario.sets.feasible import FeasibleSet
from compsolvers.scenario.subproblem import evaluate_everywhere

# Tuning: these trade the time for a bound against its strength.
_MOST_COLUMNS = 2000
# A region's solve takes at most so many Newton steps, each halved at most so many times.
_MOST_STEPS = 12
_MOST_HALVINGS = 20
# A change in f below this share of its terms is rounding, and a gap of so many such changes is closed.
_ROUNDING = 1e-13
_CLOSED = 10
# A region that will be split anyway needs its bound only to this share of its distance from the cutoff.
_SPLIT_ACCURACY = 0.2


class _Piece(NamedTuple):
    """f at x, `plain` and relaxed. `shared` marks the coordinates with y < 1, which have `room` to share among them.

    Each of those adds kinks_k |x_k| to first order, and `gradient` is that of all the rest.
    """

    x: Vector
    plain: float
    value: float
    gradient: Vector
    kinks: Vector
    shared: Mask
    room: int


class QuadraticRelaxation(Relaxation):
    """Of a problem that it `suits`. A solve costs no pass over the rows.

    >>> from compsolvers.scenario import Variance
    >>> problem = ScenarioProblem([[1, 2], [1, -2], [-1, 2], [-1, -2]], Variance())
    >>> round(QuadraticRelaxation(problem).solve(Region.of(problem.feasible, most=1), None, np.inf).bound, 2)
    1.0
    """

    exact = True

    @staticmethod
    def suits(problem: ScenarioProblem) -> bool:
        is_plain = problem.feasible.bounded and problem.feasible.curves is None
        return problem.risk.quadratic and is_plain and problem.dimension <= _MOST_COLUMNS

    def __init__(self, problem: ScenarioProblem) -> None:
        self._problem = problem
        scenarios = problem.scenarios
        share = problem.risk.share_of_variance(scenarios.probabilities)
        ridge = np.diag(problem.ridges)
        self._hessian = 2 * problem.risk_weight * (share * scenarios.covariance() + ridge)
        free = problem.replaced(feasible=problem.feasible.replaced(cost=0.0))
        origin = evaluate_everywhere(free, np.zeros(problem.dimension), 0.0)
        self._constant = origin.objective
        self._slope = origin.gradient
        self._deviations = np.sqrt(self._hessian.diagonal())
        self._least_possible = -math.inf if problem.linear.any() else 0.0
        self._roots = np.sqrt(separable_part(self._hessian) / 2)

    def curvature(self, at: Relaxed, held: Indices) -> Curvature:
        return Curvature(self._slope + self._hessian @ at.x, self._hessian.diagonal(), self._hessian[held])

    def solve(self, region: Region, start: Vector | None, cutoff: float) -> Relaxed | None:
        problem = self._problem
        feasible = region.within(self._problem.feasible)
        usable = (feasible.lower != 0) | (feasible.upper != 0)
        zero = np.zeros(problem.dimension)
        if not usable.any():  # the model needs a column, if only one that is held at 0
            usable[0] = True
        kept = np.flatnonzero(usable)
        hessian = self._hessian
        if 2 * len(kept) > problem.dimension:
            kept = np.arange(problem.dimension)
        else:
            feasible = feasible.restricted(kept, zero)
            hessian = hessian[np.ix_(kept, kept)]
        try:
            x = feasible.near(feasible.anchor if start is None else start[kept])
            roots = np.where(region.open, self._roots, 0.0)
            model = _RegionModel(hessian, self._slope[kept], roots[kept], region.room, feasible)
            # What the columns left out add to f: the cost of selling them.
            constant = self._constant + problem.feasible.penalty(zero) - feasible.penalty(zero[kept])
            piece, bound = model.minimised(x, cutoff - constant)
        except InfeasibleError:
            return None
        x = zero
        x[kept] = piece.x
        objective = constant + piece.plain
        sizes = (
            float(self._deviations @ np.abs(x)) ** 2 + float(np.abs(self._slope) @ np.abs(x)) + abs(constant)
        )
        scale = problem.total(x, (objective - problem.loss(x)) / problem.risk_weight)[1]
        bound = max(constant + bound - ALLOWANCE * sizes, self._least_possible)
        return Relaxed(x, objective, bound, scale, problem)


class _RegionModel(NamedTuple):
    """The relaxed f of one region, less a constant. `roots` are those of d_k, and 0 where x_k is settled."""

    hessian: Matrix
    slope: Vector
    roots: Vector
    room: int
    feasible: FeasibleSet

    def at(self, x: Vector) -> _Piece:
        hessian_x = self.hessian @ x
        plain = float((self.slope + hessian_x / 2) @ x) + self.feasible.penalty(x)
        sizes = self.roots * np.abs(x)
        shared = self.roots > 0
        if shared.sum() <= self.room:
            return _Piece(
                x, plain, plain, self.slope + hessian_x, np.zeros(len(x)), np.zeros(len(x), dtype=bool), 1
            )
        # The largest have y = 1. The rest have y = size / level, with the level that uses up the room.
        largest = np.argsort(-sizes)[: self.room]
        levels = (sizes.sum() - np.cumsum(sizes[largest]) + sizes[largest]) / np.arange(self.room, 0, -1)
        at_or_below_level = np.append(sizes[largest][:-1] <= levels[:-1], True)
        whole = int(np.argmax(at_or_below_level))  # how many have y = 1
        shared[largest[:whole]] = False
        roots = self.roots * shared
        sizes = sizes * shared
        room = self.room - whole
        level = float(sizes.sum()) / room
        value = plain + room * level**2 - float(sizes @ sizes)
        return _Piece(
            x, plain, value, self.slope + hessian_x - 2 * roots**2 * x, 2 * level * roots, shared, room
        )

    def minimised(self, x: Vector, cutoff: float) -> tuple[_Piece, float]:
        """Newton's method from a point of the polyhedron. Returns where it ends, and a bound under the minimum."""
        now = self.at(x)
        bound = -math.inf
        subgradient = self._abs_subgradient(now)
        for step in range(_MOST_STEPS):
            signs = np.where(subgradient < 0, -1.0, 1.0)
            hessian = self.hessian
            roots = self.roots * now.shared * signs
            if roots.any():
                hessian = hessian + np.outer(roots, 2 / now.room * roots)
                add_to_diagonal(hessian, -2 * roots**2)
            gradient = now.gradient + now.kinks * signs
            reached = self.at(model_minimum(self._on_one_side(now, signs), hessian, gradient, now.x)[0])
            rounding = _ROUNDING * (abs(now.value) + abs(float(self.slope @ now.x)))
            # The first point may be outside a curved set. Its value is then too low to compare with.
            if step > 0 or not self.feasible.curved:
                reached = self._no_worse(now, reached, rounding)
            now = reached
            subgradient = self._abs_subgradient(reached)
            bound = max(
                bound, now.value - self.feasible.regret(now.gradient + now.kinks * subgradient, now.x)
            )
            margin = _SPLIT_ACCURACY * (cutoff - now.value)
            will_split = now.plain < now.value - rounding and now.value - bound < margin < math.inf
            if bound >= cutoff or will_split or now.value - bound <= _CLOSED * rounding:
                break
        return now, bound

    def _no_worse(self, now: _Piece, reached: _Piece, rounding: float) -> _Piece:
        """`reached`, moved halfway back to `now` until it is no higher."""
        for _ in range(_MOST_HALVINGS):
            if reached.value <= now.value + rounding:
                break
            reached = self.at((now.x + reached.x) / 2)
        return reached

    def _on_one_side(self, at: _Piece, signs: Vector) -> FeasibleSet:
        """The part of the set in which each shared x_k keeps its sign, so that |x_k| is linear."""
        lower = self.feasible.lower
        upper = self.feasible.upper
        if lower.min() >= 0 or not at.shared.any():
            return self.feasible
        return self.feasible.replaced(
            lower=np.where(at.shared & (signs > 0), np.maximum(lower, 0.0), lower),
            upper=np.where(at.shared & (signs < 0), np.minimum(upper, 0.0), upper),
        )

    def _abs_subgradient(self, at: _Piece) -> Vector:
        """A slope of each |x_k|. At 0 any from -1 to 1 is true, and the one that best cancels the rest is taken."""
        subgradient = np.where(at.x != 0, np.sign(at.x), np.where(self.feasible.upper > 0, 1.0, -1.0))
        undecided = (at.x == 0) & (self.feasible.lower < 0) & (self.feasible.upper > 0) & (at.kinks > 0)
        if not undecided.any():
            return subgradient
        subgradient[undecided] = 0.0
        flat = self.feasible.flat_at(at.x)
        gradient = at.gradient + at.kinks * subgradient
        prices = flat.without(undecided).multipliers(gradient, at.x)
        rest = (
            flat.centred(gradient)
            + prices @ flat.matrix
            - (flat.cost + prices @ flat.traded) * np.sign(flat.anchor)
        )
        subgradient[undecided] = np.clip(-rest[undecided] / at.kinks[undecided], -1.0, 1.0)
        return subgradient
