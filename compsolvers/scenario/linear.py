"""Exact linear programs over a `FeasibleSet`, by HiGHS.

They are posed in dual form, with a row for each coordinate of x. A scenario is then a column, so the basis stays
small, and scenarios can be added to a solved program.
"""

from typing import Any

import numpy as np

from compsolvers.arrays import Indices, Matrix, Rows, Vector
from compsolvers.scenario import passes
from compsolvers.scenario.errors import InfeasibleError
from compsolvers.scenario.feasible import FeasibleSet
from compsolvers.scenario.part import Part

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_MOST_ROUNDS = 200


def lowest_point(feasible: FeasibleSet, slope: Vector) -> Vector:
    """A minimiser of <slope, x> + the trading cost."""
    centred = slope - slope.mean()
    program = _Dual(feasible, centred, float(np.abs(centred).max() + feasible.cost) or 1.0)
    if not program.solve():
        raise InfeasibleError("no point meets all the limits")
    return program.x()


def worst_case_optimum(part: Part, z: Vector, caps: Vector) -> tuple[Vector, Vector] | None:
    """x and q for f with the risk max {-<q, z(x)> : 0 <= q <= caps, sum(q) = 1}. None if HiGHS fails.

    Only the scenarios near the edge of the tail, at the outcomes z of a good guess, enter the program. The
    others are taken as wholly in or out, until a solution shows them on the wrong side.
    """
    weight, size = part.problem.risk_weight, part.problem.scenarios.usual_size
    order = np.argsort(z)
    edge = int(np.searchsorted(np.cumsum(caps[order]), 1.0))
    reach = len(part.means) + 10 + int(2 * np.sqrt(edge))
    q = np.zeros(len(z))
    q[order[: max(edge - reach, 0)]] = caps[order[: max(edge - reach, 0)]]
    inside, entered = q > 0, np.zeros(len(z), dtype=bool)
    slope = part.linear - weight * passes.transposed_times(part.rows, q)
    # Scenario columns are scaled to entries and values near 1.
    unit = min(float(caps[order[min(edge, len(z) - 1)]]), 1 / reach)
    program = _Dual(part.feasible, slope - slope.mean(), weight * size * unit, (1 - float(q.sum())) / unit)
    offset = np.broadcast_to(part.offset, len(z))
    fresh, columns = order[max(edge - reach, 0) : edge + 2 * reach + 1], []
    for _ in range(_MOST_ROUNDS):
        widths = caps[fresh] / unit
        program.add_scenarios(
            part.rows[fresh] / size, offset[fresh] / size, -widths * inside[fresh], widths * ~inside[fresh]
        )
        entered[fresh] = True
        columns.append(fresh)
        if not program.solve():
            return None
        x = program.x()
        margins = part.outcomes(x) / size + program.threshold()
        wrongness = np.where(entered, 0.0, np.where(inside, margins, -margins))
        wrong = int(np.count_nonzero(wrongness > 1e-12))
        if not wrong:
            q[np.concatenate(columns)] += unit * program.scenario_values()
            return x, np.clip(q, 0.0, caps)
        wrongness[entered] = -np.inf
        count = min(wrong + reach // 2, 2 * int(entered.sum()), len(z) - int(entered.sum()))
        fresh = np.argpartition(-wrongness, count - 1)[:count]
    return None


class _Dual:
    """The dual of: minimise (<slope, x> + the trading cost) / scale, plus any scenarios' term.

    Rows 0 to N - 1 state that the Lagrangian is flat in x, so their multipliers are x. Row N fixes the sum of
    the scenario columns at `mass`.
    """

    def __init__(self, feasible: FeasibleSet, slope: Vector, scale: float, mass: float = 0.0) -> None:
        import highspy

        self._feasible, self._optimal = feasible, highspy.HighsModelStatus.kOptimal
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        count, limits = feasible.dimension, len(feasible.caps)
        sides = np.append(-slope / scale, mass)
        self._highs.addRows(
            count + 1, sides, sides, 0, np.zeros(count + 1, np.int32), np.zeros(0, np.int32), np.zeros(0)
        )
        floors = np.append(-np.inf, np.zeros(limits - 1))
        self._add_dense(feasible.matrix, feasible.caps, floors, np.full(limits, np.inf))
        self._add_diagonal(-1.0, -feasible.lower, 0.0, np.inf)
        self._add_diagonal(1.0, feasible.upper, 0.0, np.inf)
        self._add_kink(feasible.gross, np.zeros(count), 0.0)
        self._add_kink(feasible.traded, feasible.anchor, feasible.cost / scale)
        self._first_scenario = self._highs.getNumCol()

    def add_scenarios(self, rows: Rows, offsets: Vector, lower: Vector, upper: Vector) -> None:
        self._add_dense(np.column_stack([-rows, np.ones(len(rows))]), offsets, lower, upper)

    def solve(self) -> bool:
        self._highs.run()
        self._solution = self._highs.getSolution()
        return bool(self._highs.getModelStatus() == self._optimal)

    def x(self) -> Vector:
        """The vertex, with its rounding errors removed."""
        feasible = self._feasible
        x = np.array(self._solution.row_dual[: feasible.dimension])
        for corner in (np.zeros(len(x)), feasible.anchor, feasible.lower, feasible.upper):
            x = np.where(np.abs(x - corner) < 1e-13, corner, x)
        return feasible.nearest(x)

    def threshold(self) -> float:
        return -float(self._solution.row_dual[self._feasible.dimension])

    def scenario_values(self) -> Vector:
        return np.array(self._solution.col_value[self._first_scenario :])

    def _add_dense(self, columns: Matrix, costs: Vector, lower: Vector, upper: Vector) -> None:
        count, height = columns.shape
        self._add(
            costs, lower, upper, np.arange(count) * height, np.tile(np.arange(height), count), columns.ravel()
        )

    def _add_diagonal(self, entry: float, costs: Vector, lower: float, upper: float) -> None:
        each = np.arange(len(costs))
        self._add(
            costs, np.full(len(each), lower), np.full(len(each), upper), each, each, np.full(len(each), entry)
        )

    def _add(
        self, costs: Vector, lower: Vector, upper: Vector, starts: Indices, rows: Indices, entries: Vector
    ) -> None:
        self._highs.addCols(
            len(costs),
            costs,
            lower,
            upper,
            len(entries),
            starts.astype(np.int32),
            rows.astype(np.int32),
            entries,
        )

    def _add_kink(self, weights: Vector, at: Vector, cost: float) -> None:
        """A slope for each |x_k - at_k|, no steeper than cost + <weights, the limits' multipliers>."""
        first, limits = self._highs.getNumCol(), np.flatnonzero(weights)
        steepest = np.inf if len(limits) else cost
        if steepest:
            self._add_diagonal(1.0, at, -steepest, steepest)
        for sign in (1.0, -1.0) if len(limits) else ():
            columns = np.column_stack([np.tile(limits, (len(at), 1)), first + np.arange(len(at))])
            entries = np.tile(np.append(-weights[limits], sign), len(at))
            starts = (np.arange(len(at)) * columns.shape[1]).astype(np.int32)
            bounds = np.full(len(at), -np.inf), np.full(len(at), cost)
            self._highs.addRows(
                len(at), *bounds, len(entries), starts, columns.ravel().astype(np.int32), entries
            )
