"""The relaxation for a quadratic risk with curves: the envelope of each curve plus its own part of the variance.

This is the bound of Moehle, Kochenderfer, Boyd and Ang (arXiv 2008.04985). Write the Hessian as H = P + 2 D, with P
positive semidefinite and D diagonal. curve_k + d_k x_k^2 is much nearer to convex than the curve alone, so its envelope
gives up less. With that envelope in its place, f is a convex piecewise-linear cost, plus the quadratic with d_k taken
out on the envelope's bridges. A factor model gives D as its specific variances, and no N x N matrix is formed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compsolvers.algorithms.finish_only import FinishOnly
from compsolvers.arrays import TINY, Indices, Mask, Matrix, Vector
from compsolvers.driver import solve
from compsolvers.scenario.branching.region import Region
from compsolvers.scenario.branching.relaxation import Relaxation, Relaxed
from compsolvers.scenario.branching.separable import Diagonals
from compsolvers.scenario.errors import InfeasibleError
from compsolvers.scenario.kernels.projection import project
from compsolvers.scenario.linalg.cholesky import add_to_diagonal
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.proofs.gap import ALLOWANCE
from compsolvers.scenario.sets.curves import Bridges
from compsolvers.scenario.sets.feasible import FEASIBILITY, FeasibleSet
from compsolvers.scenario.sets.quadratic_program import floored_metric, quadratic_minimum
from compsolvers.scenario.subproblem import evaluate_everywhere

# Tuning: these trade the time for a bound against its strength. The bound is proven wherever the steps end.
# Up to this many columns, Newton's method solves a region exactly, in at most so many steps.
_FEW_COLUMNS = 80
_MOST_NEWTON_STEPS = 10
# With more, the Hessian is formed only up to this size, and only if it is smaller than the rows.
_MOST_COLUMNS = 2000
# Accelerated steps end once the gap is this share of the size of f. It is measured after every so many of them.
_CLOSE_ENOUGH = 1e-4
_STEPS_BETWEEN_CHECKS = 10
_MOST_STEPS = 600
# A step that meets more curvature than it assumed is shortened to this share of what would have been safe.
_SHORTENING = 0.8
# When D is shared out anew, each coordinate asks for one of these multiples of what it had.
_SHARES_OF_OWN = 1.8, 1.4, 1.0, 0.7, 0.4, 0.2, 0.05
# A change in f below this share of its terms is rounding.
_ROUNDING = 1e-13
# A convex region whose relative gap is left above this is proven on the rows.
_UNPROVEN = 1e-9


class _Point(NamedTuple):
    """x, with the gradient and the value there of the plain quadratic."""

    x: Vector
    gradient: Vector
    value: float


class EnvelopeRelaxation(Relaxation):
    """Of a problem that it `suits`, in regions that have `Sides`.

    >>> from compsolvers.scenario import Curves, Sides, Variance
    >>> curves = Curves.through([[0.5], [0.5]], [[[1.0, 0.0], [0.0, 0.0]]], 0.5)
    >>> feasible = FeasibleSet(2, anchor=0.5, cost=1.0, curves=curves)
    >>> problem = ScenarioProblem([[1, 2], [1, -2], [-1, 2], [-1, -2]], Variance(), feasible)
    >>> whole = Region.of(feasible, sides=Sides.of(feasible))
    >>> EnvelopeRelaxation(problem).solve(whole, None, np.inf).bound <= 0.8
    True
    """

    @staticmethod
    def suits(problem: ScenarioProblem) -> bool:
        feasible = problem.feasible
        return (
            problem.risk.quadratic
            and feasible.curves is not None
            and feasible.cost > 0
            and not feasible.curved
        )

    def __init__(self, problem: ScenarioProblem) -> None:
        self._problem = problem
        feasible = problem.feasible
        assert feasible.curves is not None
        scenarios = problem.scenarios
        count = problem.dimension
        weight = 2 * problem.risk_weight * problem.risk.share_of_variance(scenarios.probabilities)
        ridge = 2 * problem.risk_weight * problem.ridges
        self._hessian: Matrix | None = None
        self._times: Callable[[Vector], Vector]
        # The diagonal of D, and the part of it that is not the ridge.
        self._own = ridge / 2
        self._diagonals: Diagonals | None = None
        self._from_rows = np.zeros(count)
        if count <= _FEW_COLUMNS or count <= min(len(scenarios.rows), _MOST_COLUMNS):
            self._hessian = weight * scenarios.covariance()
            undecided = feasible.curves.concave_within(feasible.lower, feasible.upper).any(axis=(0, 2))
            self._diagonals = Diagonals(self._hessian)
            self._from_rows = self._diagonals.largest_multiple(self._diagonals.own * undecided) / 2
            self._own = self._own + self._from_rows
            add_to_diagonal(self._hessian, ridge)
            self._times = self._hessian.dot
            diagonal = self._hessian.diagonal()
        else:
            root = (scenarios.rows - scenarios.means) * np.sqrt(weight * scenarios.probabilities)[:, None]
            self._times = lambda v: (root @ v) @ root + ridge * v
            diagonal = np.einsum("ik,ik->k", root, root) + ridge

        # f is expanded round the anchor, which keeps the digits of small moves.
        origin = evaluate_everywhere(
            problem.replaced(feasible=feasible.replaced(cost=0.0)), feasible.anchor, 0.0
        )
        self._origin = _Point(feasible.anchor, origin.gradient, origin.objective)
        self._deviations = np.sqrt(diagonal)
        if feasible.budgeted:  # it hides what the columns have in common
            common = self._times(np.full(count, 1 / count))
            diagonal = np.abs(diagonal - 2 * common + common.sum() / count)
        self._metric = floored_metric(diagonal, feasible, origin.gradient)
        # The share of a step in that metric that has proved safe so far.
        self._length = 1.0

    def diagonal_model(self, at: Relaxed) -> tuple[Vector, Vector]:
        return self._at(at.x).gradient, self._metric

    def tighten(self, best: Relaxed, whole: Region) -> bool:
        """D moves to the coordinates that need it. Each gets just enough for no other side to tempt it from `best`."""
        if self._diagonals is None or whole.sides is None or not self._from_rows.any():
            return False
        ridge = self._own - self._from_rows
        gradient = self._at(best.x).gradient
        here = whole.sides.stretch_at(best.x)
        shares = np.full(len(ridge), _SHARES_OF_OWN[0])
        for share in _SHARES_OF_OWN[1:]:
            bends = ridge + share * self._from_rows + TINY
            tempting, _ = whole.sides.lowest(best.x, best.last.feasible, gradient, bends, whole.bounds())
            shares[whole.sides.stretch_at(tempting) == here] = share
        self._from_rows = self._diagonals.largest_multiple(2 * shares * self._from_rows) / 2
        self._own = ridge + self._from_rows
        return True

    def solve(self, region: Region, start: Vector | None, cutoff: float) -> Relaxed | None:
        problem = self._problem
        model = self._model_of(region)
        feasible = model.feasible
        try:
            now = self._at(feasible.nearest(feasible.anchor if start is None else start))
        except InfeasibleError:
            return None
        is_small = problem.dimension <= _FEW_COLUMNS
        if is_small:
            assert self._hessian is not None
            now = self._by_newton(self._hessian, model, now)
        else:
            now = self._by_accelerated_steps(model, now, cutoff)

        x = now.x
        objective = now.value + problem.feasible.penalty(x)
        sizes = float(self._deviations @ np.abs(x)) ** 2 + feasible.spread(now.gradient) * float(
            np.abs(x).sum()
        )
        bound = model.value(now) - model.regret(now) - ALLOWANCE * sizes
        last = problem.replaced(feasible=feasible)
        scale = self._scale(now)
        is_leaf = (
            is_small and region.sides is not None and region.sides.touched is None and not model.has_bridges
        )
        if is_leaf and bound < cutoff and model.value(now) - bound > _UNPROVEN * scale:
            # Rounding in the Hessian hides the last digits, which the rows still have.
            exact = solve(
                last, FinishOnly(working_set=False), x0=x, tol=_UNPROVEN, max_epochs=_MOST_NEWTON_STEPS
            )
            bound = max(bound, (exact.objective or 0.0) - (exact.gap or 0.0))
        assert region.sides is not None
        shortfalls = feasible.cost * region.sides.curves.at(x)[0] - feasible.costs(x) + model.taken_out(x)
        return Relaxed(x, objective, bound, scale, last, shortfalls, model.bridges.nearest_ends(x))

    def _model_of(self, region: Region) -> "_RegionModel":
        sides = region.sides
        assert sides is not None
        box = region.box_of(self._problem.feasible)
        if sides.touched is not None:
            no_bridges = Bridges(*np.zeros((2, box.dimension, 0)))
            return _RegionModel(
                box.replaced(curves=sides.curves.touching(sides.touched)), self._own, no_bridges
            )
        own = self._own * sides.curves.concave_within(box.lower, box.upper)[0].any(axis=1)
        curves, bridges = sides.curves.bent_envelope(box.lower, box.upper, own / box.cost)
        return _RegionModel(box.replaced(curves=curves), own, bridges)

    def _at(self, x: Vector) -> _Point:
        origin = self._origin
        move = x - origin.x
        change = self._times(move)
        return _Point(
            x, origin.gradient + change, origin.value + float(move @ (origin.gradient + change / 2))
        )

    def _scale(self, at: _Point) -> float:
        problem = self._problem
        return problem.total(at.x, (at.value - float(problem.linear @ at.x)) / problem.risk_weight)[1]

    def _by_newton(self, hessian: Matrix, model: "_RegionModel", now: _Point) -> _Point:
        """If the Hessian at x overshoots, the plain one is used. It is no smaller anywhere, so it never does."""
        for _ in range(_MOST_NEWTON_STEPS):
            flat = model.on_bridge(now.x)
            value = model.value(now)
            rounding = _ROUNDING * self._scale(now)
            gradient = model.gradient(now)
            reached = self._at(
                quadratic_minimum(model.feasible, hessian - np.diag(2 * model.own * flat), gradient, now.x)[0]
            )
            if flat.any() and model.value(reached) > value + rounding:
                reached = self._at(quadratic_minimum(model.feasible, hessian, gradient, now.x)[0])
            was_exact = np.array_equal(model.places(reached.x), model.places(now.x))
            now = reached
            if (was_exact and np.array_equal(flat, model.on_bridge(now.x))) or model.value(
                now
            ) > value - rounding:
                break
        return now

    def _by_accelerated_steps(self, model: "_RegionModel", now: _Point, cutoff: float) -> _Point:
        """Nesterov's proximal gradient method, begun anew whenever its momentum points uphill."""
        feasible = model.feasible
        packed = feasible.packed
        scratch = feasible.scratch()
        multipliers = np.zeros(len(feasible.caps))
        ahead = now
        momentum_steps = 0
        for step in range(1, _MOST_STEPS + 1):
            steps = self._length / self._metric
            x = np.empty(len(steps))
            wanted = ahead.x - steps * feasible.centred(model.gradient(ahead))
            if not project(packed, wanted, steps, multipliers, x, scratch) <= FEASIBILITY:
                break
            reached = self._at(x)
            move = x - ahead.x
            assumed = float(move @ (move / steps))
            met = float(move @ (reached.gradient - ahead.gradient))
            if met > assumed + TINY and np.abs(move).max() > FEASIBILITY:
                self._length *= _SHORTENING * assumed / met
                continue

            stride = x - now.x
            momentum_steps = 0 if move @ (stride / steps) < 0 else momentum_steps + 1
            share = momentum_steps / (momentum_steps + 3)
            # The gradient is linear in x, so the point ahead needs no product of its own. Its value is not used.
            ahead = _Point(
                x + share * stride, reached.gradient + share * (reached.gradient - now.gradient), math.nan
            )
            now = reached
            if step % _STEPS_BETWEEN_CHECKS == 0:
                regret = model.regret(now)
                size = abs(now.value) + abs(feasible.penalty(x))
                if regret <= _CLOSE_ENOUGH * size or model.value(now) - regret >= cutoff:
                    break
        return now


class _RegionModel(NamedTuple):
    """The relaxed f of one region. `own` is the diagonal of D, which is taken out of the quadratic on the bridges."""

    feasible: FeasibleSet
    own: Vector
    bridges: Bridges

    @property
    def has_bridges(self) -> bool:
        return bool(self.bridges.starts.size)

    def taken_out(self, x: Vector) -> Vector:
        covered = self.bridges.covered(x)
        beyond = np.maximum(x[:, None] - self.bridges.ends, 0.0)
        return np.asarray(self.own * (covered * (covered + 2 * beyond)).sum(axis=1))

    def value(self, at: _Point) -> float:
        return at.value + self.feasible.penalty(at.x) - float(self.taken_out(at.x).sum())

    def gradient(self, at: _Point) -> Vector:
        return np.asarray(at.gradient - 2 * self.own * self.bridges.covered(at.x).sum(axis=1))

    def regret(self, at: _Point) -> float:
        return self.feasible.regret(self.gradient(at), at.x)

    def places(self, x: Vector) -> Indices:
        """How many ends of bridges lie to the left of x. It is odd on a bridge."""
        starts, ends = self.bridges
        return np.asarray((starts < x[:, None]).sum(axis=1) + (ends < x[:, None]).sum(axis=1))

    def on_bridge(self, x: Vector) -> Mask:
        return np.asarray(self.places(x) % 2 == 1)
