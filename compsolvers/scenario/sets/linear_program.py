"""The minimum of a linear function over a `FeasibleSet`: a vertex, by HiGHS's simplex method on the dual."""

from typing import Any

import numpy as np

from compsolvers.arrays import Indices, Vector
from compsolvers.scenario.errors import InfeasibleError, LinearProgramError
from compsolvers.scenario.sets.ellipsoid import EllipsoidalSet
from compsolvers.scenario.sets.feasible import FeasibleSet

# Tuning: these affect speed and accuracy. The vertex is projected onto the set, and callers prove its gap.
_TOLERANCE = 1e-10
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
    "simplex_scale_strategy": 0,  # the program is scaled already
    "simplex_iteration_limit": 400,  # it runs in stretches, so that Ctrl-C is heard between them
    "small_matrix_value": 1e-12,
}
# HiGHS takes no tolerance below 1e-10, and a nearly riskless x needs more digits. Larger costs give them.
_MAGNIFIED = 64.0
_MOST_STRETCHES = 1000
# A coordinate this near to 0, the anchor or a bound is put on it.
_SNAP = 1e-13


def lowest_point(feasible: FeasibleSet, slope: Vector) -> Vector:
    """A minimiser of <slope, x> + the trading cost. Raises InfeasibleError or LinearProgramError.

    >>> lowest_point(FeasibleSet(2, upper=0.6), np.array([1.0, 2.0])).round(9).tolist()
    [0.6, 0.4]
    """
    if isinstance(feasible, EllipsoidalSet):
        vertex = lowest_point(feasible.polyhedron, slope)
        if feasible.holds(vertex):
            return vertex
        no_curvature = np.zeros((len(slope), len(slope)))
        return feasible.minimum(no_curvature, slope, vertex)
    if feasible.curves is not None:
        return _lowest_on_pieces(feasible, slope)
    dual = _DualProgram(feasible, slope)
    x = dual.minimiser()
    if x is not None:
        return x
    # The dual always has a feasible point, so it is unbounded just when the set is empty.
    if dual.status not in ("kUnbounded", "kUnboundedOrInfeasible"):
        feasible.nearest(feasible.anchor)  # raises if it is empty after all
        raise LinearProgramError(f"HiGHS ended with the status {dual.status.removeprefix('k')}")
    raise InfeasibleError("no point meets all the limits")


def _lowest_on_pieces(feasible: FeasibleSet, slope: Vector) -> Vector:
    """With curves, the program itself is the smaller one. Each variable is how far one piece is filled."""
    from scipy.optimize import linprog

    x = feasible.nearest(feasible.anchor)  # raises if the set is empty
    pieces = feasible.pieces()
    if not len(pieces.owner):
        return x
    costs = (feasible.centred(slope)[pieces.owner] + pieces.costs) / (feasible.spread(slope) or 1.0)
    rooms = feasible.caps - feasible.usage(feasible.lower)
    solved = linprog(
        _MAGNIFIED * costs,
        A_ub=pieces.normals[1:],
        b_ub=rooms[1:],
        A_eq=pieces.normals[:1],
        b_eq=rooms[:1],
        bounds=[(0.0, length) for length in pieces.right - pieces.left],
        method="highs-ds",
        options={"primal_feasibility_tolerance": _TOLERANCE, "dual_feasibility_tolerance": _TOLERANCE},
    )
    if not solved.success:
        raise LinearProgramError(f"HiGHS ended with: {solved.message}")
    x = feasible.lower + np.bincount(pieces.owner, solved.x, len(x))
    for ends in (pieces.left, pieces.right):
        is_near = np.abs(x[pieces.owner] - ends) < _SNAP
        x[pieces.owner[is_near]] = ends[is_near]
    return feasible.nearest(x)


class _DualProgram:
    """The dual of: minimise <slope, x> + the trading cost.

    Rows 0 to N - 1 state that the Lagrangian is flat in x, so their multipliers are x.
    """

    def __init__(self, feasible: FeasibleSet, slope: Vector) -> None:
        import highspy

        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        count = feasible.dimension
        limits = len(feasible.caps)
        self._feasible = feasible
        scale = feasible.spread(slope) or 1.0
        sides = -feasible.centred(slope) / scale
        self._highs.addRows(
            count, sides, sides, 0, np.zeros(count, np.int32), np.zeros(0, np.int32), np.zeros(0)
        )
        starts = np.arange(limits) * count
        rows = np.tile(np.arange(count), limits)
        floors = np.append(-np.inf, np.zeros(limits - 1))
        self._add(feasible.caps, floors, np.full(limits, np.inf), starts, rows, feasible.matrix.ravel())
        self._add_diagonal(-1.0, -feasible.lower, 0.0, np.inf)
        self._add_diagonal(1.0, feasible.upper, 0.0, np.inf)
        self._add_kink(feasible.gross, np.zeros(count), 0.0)
        self._add_kink(feasible.traded, feasible.anchor, feasible.cost / scale)

    def minimiser(self) -> Vector | None:
        """A vertex, with its rounding errors removed."""
        feasible = self._feasible
        for _ in range(_MOST_STRETCHES):
            self._highs.run()
            if self.status != "kIterationLimit":
                break
        if self.status != "kOptimal":
            return None
        x = np.array(self._highs.getSolution().row_dual[: feasible.dimension]) / _MAGNIFIED
        for corner in (np.zeros(len(x)), feasible.anchor, feasible.lower, feasible.upper):
            x = np.where(np.abs(x - corner) < _SNAP, corner, x)
        return feasible.nearest(x)

    @property
    def status(self) -> str:
        return str(self._highs.getModelStatus().name)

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
            _MAGNIFIED * costs,
            lower,
            upper,
            len(entries),
            starts.astype(np.int32),
            rows.astype(np.int32),
            entries,
        )

    def _add_kink(self, weights: Vector, at: Vector, cost: float) -> None:
        """A slope for each |x_k - at_k|, no steeper than cost + <weights, the limits' multipliers>."""
        first = self._highs.getNumCol()
        limits = np.flatnonzero(weights)
        steepest = np.inf if len(limits) else cost
        if steepest:
            self._add_diagonal(1.0, at, -steepest, steepest)
        if not len(limits):
            return
        for sign in (1.0, -1.0):
            columns = np.column_stack([np.tile(limits, (len(at), 1)), first + np.arange(len(at))])
            entries = np.tile(np.append(-weights[limits], sign), len(at))
            starts = (np.arange(len(at)) * columns.shape[1]).astype(np.int32)
            bounds = np.full(len(at), -np.inf), np.full(len(at), cost)
            self._highs.addRows(
                len(at), *bounds, len(entries), starts, columns.ravel().astype(np.int32), entries
            )
