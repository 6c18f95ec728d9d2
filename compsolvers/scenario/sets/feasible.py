"""The set that x must lie in, together with the cost of moving away from an anchor."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from compsolvers.arrays import TINY, Indices, Mask, Matrix, Vector
from compsolvers.scenario.errors import InfeasibleError
from compsolvers.scenario.kernels.projection import Packed, Scratch, project, project_address
from compsolvers.scenario.kernels.regret import curved_regret, linear_regret
from compsolvers.scenario.sets.curves import Curves

# Correctness: limits hold to this accuracy, in units of x. It is well above rounding, and well below anything tradable.
FEASIBILITY = 1e-10
# Correctness: bounds that cross by no more than this were meant to meet.
BOUND_ROUNDING = 1e-14
# Correctness: a projection with very uneven scales may end this far outside the set, and is then projected again.
_ROUNDING_OF_SCALES = 1e-5
# Correctness: in `widest`, a coordinate no larger than this counts as 0.
_UNUSED = 10 * FEASIBILITY

_NONE = np.zeros(0)
_NO_CURVES = np.zeros((0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0, 0))


@dataclass(frozen=True, eq=False)
class Limit:
    """<coefficients, x> + gross |x|_1 + traded |x - anchor|_1 <= cap, with gross and traded at least 0.

    In a set that has `Curves`, `curves` takes the place of those two. It has a weight of at least 0 for each.

    >>> first_two = Limit(0.5, coefficients=[1, 1, 0])
    >>> FeasibleSet(3, limits=[first_two]).nearest(np.full(3, 1 / 3)).round(9).tolist()
    [0.25, 0.25, 0.5]
    """

    cap: float
    coefficients: ArrayLike = 0.0
    gross: float = 0.0
    traded: float = 0.0
    curves: ArrayLike = 0.0


class Pieces(NamedTuple):
    """The coordinates' ranges, cut wherever the cost or a limit changes slope. `owner` is each piece's coordinate.

    `costs` has the cost's slope along each, and `normals`, shape (K, pieces), has the limits'.
    """

    owner: Indices
    left: Vector
    right: Vector
    costs: Vector
    normals: Matrix


class FeasibleSet:
    """lower <= x <= upper, sum(x) = budget and any `limits`. f pays cost |x - anchor|_1.

    The limits are held as rows of `matrix`, `gross`, `traded` and `caps`, scaled so that each one's
    largest coefficient is 1. Row 0 is the budget. With a budget of None it is all zeros, and the sum is free.

    With `curves`, f pays cost times curve 0 instead, and limits weigh the curves by their rows of `on_curves`.
    Only convex curves can be solved for at once. For others, see `Sides`.

    >>> FeasibleSet(2, upper=0.6).nearest(np.array([1.0, 0.0])).round(9).tolist()
    [0.6, 0.4]
    """

    # Whether it is more than a polyhedron: see `EllipsoidalSet`.
    curved: ClassVar[bool] = False

    def __init__(
        self,
        dimension: int,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        *,
        budget: float | None = 1.0,
        limits: Sequence[Limit] = (),
        anchor: ArrayLike = 0.0,
        cost: float = 0.0,
        curves: Curves | None = None,
    ) -> None:
        self.lower = np.full(dimension, lower, float)
        self.upper = np.full(dimension, upper, float)
        self.anchor = np.full(dimension, anchor, float)
        barely_crossed = self.lower - self.upper <= BOUND_ROUNDING
        self.upper = np.where(barely_crossed, np.maximum(self.lower, self.upper), self.upper)
        self.cost = float(cost)
        self.barrier = 0.0
        self._emphasis = _NONE
        budget_row = Limit(0.0) if budget is None else Limit(budget, 1.0)
        rows = [budget_row, *limits]
        matrix = np.array([np.full(dimension, row.coefficients, float) for row in rows])
        gross, traded, caps = np.array([[row.gross, row.traded, row.cap] for row in rows], float).T
        if not all(np.isfinite(v).all() for v in (self.lower, self.upper, self.anchor, matrix, caps)):
            raise ValueError("bounds, limits and the anchor must be finite")
        if not (cost >= 0 and gross.min() >= 0 and traded.min() >= 0):
            raise ValueError("cost, gross and traded must be at least 0, or the problem is not convex")
        self.curves = curves
        steepest = _NONE if curves is None else curves.steepest
        on_curves = np.array([np.full(len(steepest), row.curves, float) for row in rows])
        if curves is not None and (len(curves.knots) != dimension or gross.any() or traded.any()):
            raise ValueError("curves must cover every coordinate, and stand in for gross and traded")
        if on_curves.min(initial=0.0) < 0:
            raise ValueError("a limit's weights on the curves must be at least 0")
        self.row_scales: Vector = np.abs(matrix).max(axis=1) + gross + traded + on_curves @ steepest
        self.row_scales[self.row_scales == 0] = 1.0
        self.matrix: Matrix = matrix / self.row_scales[:, None]
        self.gross: Vector = gross / self.row_scales
        self.traded: Vector = traded / self.row_scales
        self.on_curves: Matrix = on_curves / self.row_scales[:, None]
        self.caps: Vector = caps / self.row_scales

    @classmethod
    def unconstrained(cls, dimension: int) -> Self:
        """All of R^N."""
        everything = cls(dimension)
        everything.lower[:] = -np.inf
        everything.upper[:] = np.inf
        everything.matrix = everything.matrix[:0]
        everything.on_curves = everything.on_curves[:0]
        everything.gross = everything.traded = everything.caps = everything.row_scales = np.zeros(0)
        return everything

    @classmethod
    def log_barrier(cls, start: Vector) -> Self:
        """x > 0, where f pays -mean(log x). At its minimum all x_k d risk / d x_k are equal."""
        positive = cls.unconstrained(len(start)).replaced(lower=np.zeros(len(start)), anchor=start)
        return positive.with_barrier(np.full(len(start), 1 / len(start)))

    def with_barrier(self, pushes: Vector) -> Self:
        """f pays -sum_k pushes_k log x_k, and no trading cost. The set must lie in x >= 0."""
        if self.curves is not None:
            raise ValueError("a set with curves takes no barrier")
        if self.lower.min() < 0 or pushes.min() < 0 or not pushes.any():
            raise ValueError("a barrier needs bounds and pushes of at least 0, and one push above it")
        return self.replaced(cost=0.0, barrier=float(pushes.max()), _emphasis=pushes / pushes.max())

    @property
    def pushes(self) -> Vector:
        """The barrier's weight on each coordinate. It is empty if there is no barrier."""
        return self.barrier * self._emphasis if self.barrier else _NONE

    def barrier_slopes(self, x: Vector) -> tuple[Vector, Vector]:
        """The barrier's first and second derivative in each coordinate."""
        inverse = np.divide(1.0, x, out=np.zeros(len(x)), where=self.pushes > 0)
        return -self.pushes * inverse, self.pushes * inverse**2

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def bounded(self) -> bool:
        return len(self.caps) > 0

    @property
    def budgeted(self) -> bool:
        return self.bounded and bool(self.matrix[0, 0])

    def centred(self, slope: Vector) -> Vector:
        """The slope less its mean, if there is a budget. The budget's multiplier would absorb it, but lose digits."""
        return slope - slope.sum() / len(slope) if self.budgeted else slope

    def spread(self, slope: Vector) -> float:
        """How steep a linear function is along the set, with the trading cost."""
        steepness = np.ptp(slope) if self.budgeted else np.abs(slope).max()
        return float(steepness) + self.steepest_cost

    @property
    def steepest_cost(self) -> float:
        return self.cost if self.curves is None else self.cost * float(self.curves.steepest[0])

    @property
    def convex(self) -> bool:
        return self.curves is None or not self.curves.concave.any()

    @property
    def packed(self) -> Packed:
        rows = self.matrix, self.gross, self.traded, self.caps
        curves = self.curves
        tables = _NO_CURVES if curves is None else (curves.knots, curves.slopes, curves.values)
        return self.lower, self.upper, self.anchor, *rows, self.cost, self.pushes, (*tables, self.on_curves)

    def scratch(self) -> Scratch:
        """Working space for `project`, whose file says what each row holds."""
        count = len(self.caps)
        wide = np.zeros((count + 2, self.dimension))
        small = np.zeros((count + 7, max(self.on_curves.shape)))
        return wide, small, project_address()

    def penalty(self, x: Vector) -> float:
        """The trading cost, or the barrier."""
        if self.barrier:
            pushed = self.pushes > 0
            if not (x[pushed] > 0).all():
                return np.inf
            return -float(self.pushes[pushed] @ np.log(x[pushed]))
        if self.cost:
            return self.cost * float(self._moves(x).sum())
        return 0.0

    def _moves(self, x: Vector) -> Vector:
        """What the cost is paid on, in each coordinate."""
        return np.asarray(np.abs(x - self.anchor) if self.curves is None else self.curves.at(x)[0])

    def costs(self, x: Vector) -> Vector:
        """The trading cost in each coordinate."""
        return self.cost * self._moves(x)

    def slopes_at(self, x: Vector) -> tuple[Vector, Matrix]:
        """The cost's slope in each coordinate, and each limit's, shape (K, N). On a kink, those to its left."""
        if self.curves is not None:
            slopes = self.curves.slopes_at(x)
            return self.cost * slopes[0], self.matrix + self.on_curves @ slopes
        away = np.where(x > self.anchor, 1.0, -1.0)
        normals = self.matrix + np.outer(self.gross, np.where(x > 0, 1.0, -1.0))
        return self.cost * away, normals + np.outer(self.traded, away)

    def curve_weights(self, multipliers: Vector) -> Vector:
        """Each curve's weight in the Lagrangian."""
        weights: Vector = multipliers @ self.on_curves
        weights[0] += self.cost
        return weights

    def kinked_slopes(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        """The slopes of the Lagrangian's kinked terms just left of x, and just right of it."""
        if self.curves is not None:
            weights = self.curve_weights(multipliers)
            just_right = np.nextafter(x, np.inf)
            return weights @ self.curves.slopes_at(x), weights @ self.curves.slopes_at(just_right)
        at_zero = multipliers @ self.gross
        at_anchor = self.cost + multipliers @ self.traded
        middle = at_zero * np.sign(x) + at_anchor * np.sign(x - self.anchor)
        friction = np.where(x == 0, at_zero, 0.0) + np.where(x == self.anchor, at_anchor, 0.0)
        return middle - friction, middle + friction

    def usage(self, x: Vector) -> Vector:
        """The left side of each limit."""
        used = self.matrix @ x
        if self.curves is not None and self.on_curves.any():
            used += self.on_curves @ self.curves.at(x).sum(axis=1)
        elif len(used) > 1:
            used += self.gross * np.abs(x).sum() + self.traded * np.abs(x - self.anchor).sum()
        return used

    def excess(self, x: Vector) -> float:
        """By how much x breaks the limits, apart from the bounds."""
        over = self.usage(x) - self.caps
        under_budget = -over[0] if len(over) else 0.0
        return float(max(over.max(initial=0.0), under_budget))

    def flat_at(self, x: Vector) -> "FeasibleSet":
        """A polyhedron that holds the set, and has the same limits to first order at x."""
        return self

    def prox(self, v: Vector, steps: Vector) -> tuple[Vector, Vector, bool]:
        """Minimise sum_k (x_k - v_k)^2 / (2 steps_k) + the penalty: x, multipliers and success."""
        x = np.empty(self.dimension)
        multipliers = np.zeros(len(self.caps))
        error = project(self.packed, v, steps, multipliers, x, self.scratch())
        return x, multipliers, error <= FEASIBILITY

    def nearest(self, v: Vector, scales: Vector | None = None) -> Vector:
        """The x with the least sum (x_k - v_k)^2 / scales_k. Raises InfeasibleError if the set is empty."""
        steps = np.ones(self.dimension) if scales is None else scales
        x, _, found = self.replaced(cost=0.0, barrier=0.0).prox(v.copy(), steps)
        if not found and scales is not None:
            # Scales that are far apart leave x a little outside, through rounding. Even ones lose no digits.
            inside = self.nearest(x)
            if np.abs(inside - x).max() <= _ROUNDING_OF_SCALES:
                return inside
        if not found or (self.lower > self.upper).any():
            raise InfeasibleError("no point meets all the limits")
        return x

    def near(self, v: Vector) -> Vector:
        """A point of the polyhedron near v that keeps its zeros if it can, since few coordinates make quick steps."""
        unused = (v == 0) & (self.lower <= 0) & (self.upper >= 0)
        few = self.without(unused).replaced(cost=0.0)
        x, _, found = few.prox(v.copy(), np.ones(self.dimension))
        if found and (self.lower <= self.upper).all():
            return x
        return FeasibleSet.nearest(self, v)

    def widest(self, v: Vector) -> Vector:
        """For a set in x >= 0: a point near v that is 0 only where every point of the set is."""
        points = [self.nearest(v)]
        while True:
            unused = (np.max(points, axis=0) <= _UNUSED) & (self.upper > 0)
            if not unused.any():
                break
            # A projection moves along this direction if any point of the set lies further along it.
            direction = np.where(unused, 1 / self.dimension, 0.0)
            further = self.nearest(points[-1] + direction)
            if not (further[unused] > _UNUSED).any():
                break
            points.append(further)
        return np.asarray(np.mean(points, axis=0))

    def multipliers(self, slope: Vector, x: Vector) -> Vector:
        """The limits' multipliers for a gradient `slope` at x: exact if x is optimal."""
        centred = self.centred(slope)
        if self.barrier:
            _, curvatures = self.barrier_slopes(x)
            steps = 1 / np.where(curvatures > 0, curvatures, curvatures.max())
        else:
            steepest = max(float(np.abs(centred).max()) + self.steepest_cost, TINY)
            steps = np.full(self.dimension, 1 / steepest)
        return self.prox(x - steps * centred, steps)[1]

    def regret(self, slope: Vector, x: Vector) -> float:
        """An upper bound on how far <slope, s> + the penalty can fall below its value at s = x."""
        if self.barrier:
            return self._barrier_regret(slope, x)
        multipliers = self.multipliers(slope, x) if len(self.caps) > 1 else np.zeros(1)
        if self.curves is not None:
            return self._curved_regret(self.curves, slope, multipliers, x)
        return max(linear_regret(self.packed, slope, multipliers, x, np.empty(self.dimension)), 0.0)

    def _curved_regret(self, curves: Curves, slope: Vector, multipliers: Vector, x: Vector) -> float:
        """By weak duality, as in `linear_regret`: the limits join the objective at their multipliers."""
        y = np.append(0.0, multipliers[1:])
        weights = self.curve_weights(y)
        curve = curves.knots, np.tensordot(weights, curves.slopes, 1), np.tensordot(weights, curves.values, 1)
        budget = float(self.caps[0]) if self.budgeted else np.nan
        regret = curved_regret(curve, self.lower, self.upper, slope + y @ self.matrix, x, budget)
        return max(regret + float(y @ (self.caps - self.usage(x))), 0.0)

    def _barrier_regret(self, slope: Vector, x: Vector) -> float:
        """By weak duality. At any multipliers y, the Lagrangian's minimiser s has a closed form."""
        y = self.multipliers(slope, x)
        pushes = self.pushes
        pushed = pushes > 0
        net = self.centred(slope) + y @ self.matrix + y @ self.gross
        friction = float(y @ self.traded)

        def minimiser_at(net_slope: Vector) -> Vector:
            """Of net_slope s - pushes log s."""
            return np.asarray(np.divide(pushes, net_slope, out=np.full(len(x), np.inf), where=net_slope > 0))

        # s stays at the anchor unless it gains more than the friction by leaving it.
        s = np.clip(self.anchor, minimiser_at(net + friction), minimiser_at(net - friction))
        s = np.clip(s, self.lower, self.upper)
        if not (np.isfinite(s).all() and (x[pushed] > 0).all()):
            return np.inf
        regrets = net * (x - s) + friction * (np.abs(x - self.anchor) - np.abs(s - self.anchor))
        regrets[pushed] -= pushes[pushed] * np.log(x[pushed] / s[pushed])
        return max(float(regrets.sum() + y @ (self.caps - self.usage(x))), 0.0)

    def kinks(self) -> Matrix:
        """The values of x_k at which a limit or the cost changes slope, shape (N, any). Some may be infinite."""
        if self.curves is not None:
            return self.curves.kinks
        kinks = []
        if self.gross.any():
            kinks.append(np.zeros(self.dimension))
        if self.cost or self.traded.any():
            kinks.append(self.anchor)
        return np.array(kinks).reshape(-1, self.dimension).T

    def cell(self, x: Vector) -> tuple[Vector, Vector]:
        """The box round x within which all limits and the cost are linear. Its sides meet at a bound or a kink."""
        stuck = (x <= self.lower) | (x >= self.upper)
        lower = np.where(stuck, x, self.lower)
        upper = np.where(stuck, x, self.upper)
        kinks = self.kinks()
        if kinks.size:
            lower = np.maximum(lower, np.where(kinks <= x[:, None], kinks, -np.inf).max(axis=1))
            upper = np.minimum(upper, np.where(kinks >= x[:, None], kinks, np.inf).min(axis=1))
        return lower, upper

    def on_cell(self, x: Vector) -> tuple["FeasibleSet", Vector]:
        """For a set with curves: the `cell` round x as a set with none and no cost, and the cost's slope there."""
        lower, upper = self.cell(x)
        costs, normals = self.slopes_at(x)
        caps = self.caps - (self.usage(x) - normals @ x)
        plain = {"cost": 0.0, "curves": None, "on_curves": np.zeros((len(caps), 0))}
        return self.replaced(lower=lower, upper=upper, matrix=normals, caps=caps, **plain), costs

    def pieces(self, shortest: float = 0.0) -> Pieces:
        """Those longer than that. If the set is convex, nothing is gained by filling them out of order."""
        kinks = np.clip(self.kinks(), self.lower[:, None], self.upper[:, None])
        cuts = np.sort(np.column_stack([self.lower, self.upper, kinks]))
        kept = np.diff(cuts) > shortest
        owner = np.nonzero(kept)[0]
        left = cuts[:, :-1][kept]
        right = cuts[:, 1:][kept]
        middle = (left + right) / 2
        if self.curves is None:
            away = np.sign(middle - self.anchor[owner])
            normals = self.matrix[:, owner] + self.traded[:, None] * away
            normals += self.gross[:, None] * np.sign(middle)
            return Pieces(owner, left, right, self.cost * away, normals)
        starts = np.searchsorted(owner, np.arange(self.dimension + 1))
        rows = zip(self.curves.knots, starts, starts[1:], strict=False)
        places = np.concatenate([np.searchsorted(knots, middle[start:stop]) for knots, start, stop in rows])
        slopes = self.curves.slopes[:, owner, places]
        return Pieces(
            owner, left, right, self.cost * slopes[0], self.matrix[:, owner] + self.on_curves @ slopes
        )

    def restricted(self, kept: Indices, x: Vector) -> Self:
        """The set over the `kept` coordinates, with the others frozen at their values in x."""
        subset = self.replaced(
            lower=self.lower[kept],
            upper=self.upper[kept],
            anchor=self.anchor[kept],
            _emphasis=self._emphasis[kept] if self.barrier else _NONE,
            matrix=np.ascontiguousarray(self.matrix[:, kept]),
            curves=self.curves and self.curves.restricted(kept),
        )
        subset.caps = self.caps - (self.usage(x) - subset.usage(x[kept]))
        return subset

    def without(self, unused: Mask) -> Self:
        """With those coordinates held at 0."""
        return self.replaced(lower=np.where(unused, 0.0, self.lower), upper=np.where(unused, 0.0, self.upper))

    def unbudgeted(self) -> Self:
        """With the sum left free."""
        matrix = self.matrix.copy()
        caps = self.caps.copy()
        matrix[:1] = 0.0
        caps[:1] = 0.0
        return self.replaced(matrix=matrix, caps=caps)

    def with_limit(self, coefficients: Vector, cap: float) -> Self:
        """With <coefficients, x> <= cap as a further, last limit."""
        row = self.centred(coefficients)
        # Centring took the same amount off every coefficient, and so that many budgets off the left side.
        cap = cap - (coefficients[0] - row[0]) * self.caps[0]
        scale = float(np.abs(row).max()) or 1.0
        return self.replaced(
            matrix=np.vstack([self.matrix, row / scale]),
            gross=np.append(self.gross, 0.0),
            traded=np.append(self.traded, 0.0),
            on_curves=np.vstack([self.on_curves, np.zeros(self.on_curves.shape[1])]),
            caps=np.append(self.caps, cap / scale),
            row_scales=np.append(self.row_scales, scale),
        )

    def replaced(self, **fields: object) -> Self:
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed
