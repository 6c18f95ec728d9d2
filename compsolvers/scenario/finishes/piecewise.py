"""The finish for piecewise-linear risks: an interior-point method, on the scenarios that matter."""

import contextlib
from typing import ClassVar

import numpy as np

from compsolvers.arrays import Indices, Mask, Vector
from compsolvers.scenario import passes
from compsolvers.scenario.errors import InfeasibleError
from compsolvers.scenario.feasible import FeasibleSet
from compsolvers.scenario.interior.path import CentralPath
from compsolvers.scenario.interior.screening import Band, Dates, EntropicBand, Table
from compsolvers.scenario.interior.segments import SHORTEST, Segments
from compsolvers.scenario.risks.evar import EVaR
from compsolvers.scenario.risks.piecewise import PiecewiseLinear
from compsolvers.scenario.risks.risk import FigureKind
from compsolvers.scenario.subproblem import Point, Subproblem

# The relative errors at which the scenarios that were left out are checked. The last ends the solve.
_CHECKS = 5e-2, 1e-3, 1e-13


class PiecewiseFinish:
    """A drawdown's program begins with the rows marked in `dates`, and marks those that it adds."""

    name: ClassVar[str] = "interior-point"

    def __init__(self, subproblem: Subproblem, risk: PiecewiseLinear | EVaR, dates: Mask | None = None) -> None:
        self._subproblem, self._risk = subproblem, risk
        self._dates = np.zeros(len(subproblem.rows), bool) if dates is None else dates

    def step(self, point: Point) -> Point | None:
        found = self.minimum(point)
        if found is None:
            return None
        reached = self._subproblem.with_plane(*found)
        # A start that was optimal already may be nearer than the path gets. It then lacked only the plane.
        return reached if reached.objective <= point.objective else self._subproblem.with_plane(point.x, found[1])

    def minimum(self, guess: Point) -> tuple[Vector, Vector] | None:
        """The minimiser of f with this finish's risk, and the slopes of that risk there. None if it fails."""
        feasible, probabilities = self._subproblem.feasible, self._subproblem.probabilities
        movable = np.flatnonzero(feasible.upper - feasible.lower > 4 * SHORTEST)
        if not len(movable):
            return guess.x, self._risk.measure(guess.z, probabilities).slopes
        x = guess.x.copy()
        x[movable], q = self._solve(guess, movable)
        inside = _within(feasible, x) if np.isfinite(x).all() and np.isfinite(q).all() else None
        return None if inside is None else (inside, self._risk.slopes_from(q, probabilities))

    def _solve(self, guess: Point, movable: Indices) -> tuple[Vector, Vector]:
        """Those coordinates, and the multipliers of the outcomes."""
        subproblem, x, table = self._subproblem, guess.x[movable], self._table(guess, movable)
        feasible, unit = subproblem.feasible, subproblem.problem.risk_weight * table.size
        if len(movable) < len(guess.x):
            feasible = feasible.restricted(movable, guess.x)
        segments = Segments(feasible, subproblem.linear[movable], unit, x, guess.gradient[movable])
        lower, upper = feasible.cell(x)
        ties = max(int(np.count_nonzero(lower < upper)), min(len(x) // 2, 20), 1)
        screen = self._screen(table, z := table.outcomes(x), ties)
        q = -guess.evaluation.slopes + subproblem.probabilities * (table.centre is not None)
        while True:  # each round lets in another scenario at least
            path = CentralPath(segments, x, screen.posed(z, q), guess.scale / unit)
            for error in _CHECKS:
                path.follow(error)
                x, q = path.x, screen.spread(path.q)
                if screen.admit(z := table.outcomes(x), path.threshold):
                    break
            else:
                return x, q

    def _screen(self, table: Table, z: Vector, ties: int) -> Band | Dates:
        risk, probabilities = self._risk, self._subproblem.probabilities
        if isinstance(risk, EVaR):
            return EntropicBand(table, z, ties, probabilities, risk.budget)
        if risk.kind is FigureKind.DRAWDOWN:
            return Dates(table, risk.caps(probabilities), z, ties, self._dates)
        return Band(table, risk.caps(probabilities), z, ties)

    def _table(self, guess: Point, movable: Indices) -> Table:
        subproblem, size = self._subproblem, self._subproblem.problem.scenarios.usual_size
        rows, offsets = subproblem.rows, np.zeros(len(guess.z)) + subproblem.offset
        if len(movable) < len(guess.x):
            rows = passes.gather(rows, movable)
            offsets = guess.z - passes.times(rows, guess.x[movable])
        if self._risk.kind is FigureKind.DEVIATION:
            return Table(rows, offsets - subproblem.probabilities @ offsets, subproblem.means[movable], size)
        return Table(rows, offsets, None, size)


def _within(feasible: FeasibleSet, x: Vector) -> Vector | None:
    """x with its rounding errors removed, on the same bounds and kinks if it can be."""
    x = np.clip(x, feasible.lower, feasible.upper)
    lower, upper = feasible.cell(x)
    for region in (feasible.replaced(lower=lower, upper=upper), feasible):
        with contextlib.suppress(InfeasibleError):
            return region.nearest(x)
    return None
