"""The feasible set as a linear program's variables and rows.

Each coordinate's range is cut at its kinks into segments. Along one the cost and every limit are linear, and by
convexity nothing is gained by filling segments out of order.
"""

import numpy as np

from compsolvers.arrays import Mask, Matrix, Vector
from compsolvers.scenario.linalg.cholesky import Cholesky
from compsolvers.scenario.programs.variables import Variables
from compsolvers.scenario.sets.ellipsoid import EllipsoidalSet
from compsolvers.scenario.sets.feasible import FeasibleSet

# Tuning: these affect how fast the program is solved, and how closely. The gap of the answer is proven afterwards.
# No shorter segment is made, and a range no wider than four of them counts as a point.
SHORTEST = 1e-14
NARROWEST_RANGE = 4 * SHORTEST
# A coordinate that is pressed against a bound or a kink is put on it from this near.
_SNAP = 1e-9
# The rest set the interior-point method's start. A usual weight is the mean of those above `_HELD`, and a usual slope
# is at least `_LEAST_SLOPE`. The margins and the complementarity are shares of those, and of their product.
_HELD = 1e-6
_LEAST_SLOPE = 0.1
_SEGMENT_MARGIN = 0.2
_PRICE_MARGIN = 0.06
_COMPLEMENTARITY = 0.04


class Segments:
    """x = base + the sum of each coordinate's segments, and `matrix` @ segments <= `rooms`.

    Row 0 is the budget, an equation, if there is one. An ellipsoid is the last row, and `place` keeps it tangent.
    The `costs` are those of <linear, x> and of trading, in multiples of `unit`. `guess` is a feasible x, and `gradient`
    is that of f there.
    """

    def __init__(
        self, feasible: FeasibleSet, linear: Vector, unit: float, guess: Vector, gradient: Vector
    ) -> None:
        lower = feasible.lower
        upper = feasible.upper
        # For each segment: the coordinate that it belongs to, its two ends, and the slopes along it.
        self.owner, self._left, self._right, trading, matrix = feasible.pieces(SHORTEST)
        self._base = np.clip(0.0, lower, upper)
        self._origin = np.clip(0.0, self._left, self._right)
        # A budget takes up the mean of the slopes anyway, but at a cost in digits.
        centred = feasible.centred(linear)
        self.costs: Vector = (centred[self.owner] + trading) / unit
        # Limits are loosened to admit the guess, or rounding might leave no point at all.
        caps = np.maximum(feasible.caps, feasible.usage(guess))
        caps[0] = feasible.caps[0]  # but not the budget
        used = matrix.any(axis=1)
        self.matrix = matrix[used]
        self.rooms = (caps - feasible.usage(self._base))[used]
        self.ellipsoid = feasible.ellipsoid if isinstance(feasible, EllipsoidalSet) else None
        if self.ellipsoid:
            self.matrix = np.vstack([self.matrix, self._left])  # `place` fills it in
            self.rooms = np.append(self.rooms, 0.0)
            used = np.append(used, True)
        # The set with its barrier in multiples of `unit`, if it has one.
        self.barrier_set = feasible.replaced(barrier=feasible.barrier / unit) if feasible.barrier else None
        self._split = len(self.owner) > len(lower)
        if self._split:
            self._pair_up()

        held = np.abs(guess[np.abs(guess) > _HELD])
        width = float((upper - lower).mean())
        mean_held = float(held.mean()) if len(held) else 1.0
        self._usual_weight = min(mean_held, width)
        self._feasible = feasible
        self._guess = guess
        self._unit = unit
        self._used = used
        self._gradient = gradient - (linear - centred)
        self.budgeted = feasible.budgeted

    def multipliers(self) -> tuple[Variables, float]:
        """Guesses at the limits' multipliers, and a complementarity that suits them."""
        usual_slope = self._feasible.spread(self._gradient) / self._unit + _LEAST_SLOPE
        prices = _prices(self._feasible, self._gradient, self._guess)[self._used] / self._unit
        floors = np.zeros(len(prices))
        if self.budgeted:  # an equation's multiplier may have either sign
            floors[0] = -np.inf
        complementarity = float(_COMPLEMENTARITY * self._usual_weight * usual_slope)
        return Variables(prices, floors, np.inf, _PRICE_MARGIN * usual_slope), complementarity

    def _pair_up(self) -> None:
        """Each two segments of one coordinate, and how their columns of the matrix differ."""
        self._starts = np.searchsorted(self.owner, np.arange(len(self._base)))
        distances = range(1, int(np.bincount(self.owner).max()))
        firsts = [np.flatnonzero(self.owner[apart:] == self.owner[:-apart]) for apart in distances]
        self._first = np.concatenate(firsts)
        self._second = np.concatenate([first + apart for first, apart in zip(firsts, distances, strict=True)])
        self._contrasts = self.matrix[:, self._first] - self.matrix[:, self._second]
        if self.ellipsoid:
            self._contrasts[-1] = 0.0

    def variables(self, x: Vector) -> Variables:
        """How far each segment is filled at x, and how far it can be."""
        filled = np.clip(x[self.owner], self._left, self._right) - self._origin
        return Variables(
            filled,
            self._left - self._origin,
            self._right - self._origin,
            _SEGMENT_MARGIN * self._usual_weight,
        )

    def place(self, filled: Vector) -> Vector:
        """x, from how far each segment is filled."""
        x: Vector = self._base + self._summed(filled)
        if self.ellipsoid:
            self.matrix[-1] = self.ellipsoid.gradient(x)[self.owner]
            self.rooms[-1] = 1 - self.ellipsoid.value(x) + self.matrix[-1] @ filled
        return x

    def snapped(self, filled: Vector, on_left: Mask, on_right: Mask) -> Vector:
        """x, exactly on each bound or kink that a segment is held against."""
        x: Vector = self._base + self._summed(filled)
        for ends, pressed in ((self._left, on_left), (self._right, on_right)):
            held = (np.abs(x[self.owner] - ends) < _SNAP) & pressed
            x[self.owner[held]] = ends[held]
        return x

    def factor(self, stiffness: Vector, limit_stiffness: Vector, rows: Matrix) -> Vector:
        """Eliminates the segments and the limits. The Hessian in x gains the returned diagonal, and rows.T @ rows."""
        if not self._split:
            self._scales = limit_stiffness**-0.5
            np.multiply(self.matrix, self._scales[:, None], out=rows)
            return stiffness
        give = 1 / stiffness
        diagonal = 1 / self._summed(give)
        self._shares = give * diagonal[self.owner]
        # One segment of a pair can fill as the other empties, which leaves x alone but moves the limits.
        self._exchange = self._shares[self._first] * give[self._second]
        coupling = (self._contrasts * self._exchange) @ self._contrasts.T + np.diag(limit_stiffness)
        self._whiten = np.linalg.inv(Cholesky(coupling).factor)
        rows[:] = self._whiten @ self._summed(self.matrix * self._shares)
        return diagonal

    def reduce(self, pull: Vector, limit_pull: Vector) -> tuple[Vector, Vector]:
        """The pulls on x, and on the rows from `factor`."""
        if not self._split:
            return pull, -self._scales * limit_pull
        self._tilts = pull[self._first] - pull[self._second]
        on_limits = limit_pull + self._contrasts @ (self._exchange * self._tilts)
        return self._summed(self._shares * pull), -self._whiten @ on_limits

    def expand(self, move: Vector, residuals: Vector) -> tuple[Vector, Vector]:
        """The moves of the segments and of the limits' multipliers, from that of x and the residuals of its rows."""
        if not self._split:
            return move, -self._scales * residuals
        multipliers = -residuals @ self._whiten
        exchanged = self._exchange * (self._tilts - multipliers @ self._contrasts)
        count = len(self.owner)
        net = np.bincount(self._first, exchanged, count) - np.bincount(self._second, exchanged, count)
        return self._shares * move[self.owner] + net, multipliers

    def _summed(self, values: Matrix) -> Matrix:
        return np.add.reduceat(values, self._starts, axis=-1) if self._split else values


def _prices(feasible: FeasibleSet, gradient: Vector, x: Vector) -> Vector:
    """The multipliers of the limits, and last of any ellipsoid. They are exact if x is optimal."""
    flat = feasible.flat_at(x)
    prices = flat.multipliers(gradient, x)
    # The budget's multiplier takes back the means that were left out of the gradient and the ellipsoid's normal.
    if feasible.budgeted:
        prices[0] -= gradient.mean()
    if isinstance(feasible, EllipsoidalSet):
        prices[-1] /= flat.row_scales[-1]
        if feasible.budgeted:
            prices[0] -= prices[-1] * feasible.ellipsoid.gradient(x).mean()
    return prices
