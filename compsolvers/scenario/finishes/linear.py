"""The finish for a tail risk with kinks: a linear program on the scenarios near the edge of the tail."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from compsolvers.arrays import Indices, Vector
from compsolvers.scenario import passes
from compsolvers.scenario.ellipsoid import EllipsoidalSet
from compsolvers.scenario.finishes.augmented import tail_minimum
from compsolvers.scenario.linear_program import DualProgram
from compsolvers.scenario.risks.tail import TailRisk, within_caps
from compsolvers.scenario.subproblem import Point, Subproblem

_MOST_ROUNDS = 200


class TailPrograms:
    """Keeps the last program on one set of columns, so that a nearby problem starts from its basis."""

    def __init__(self) -> None:
        self._kept: _TailProgram | None = None

    def optimum(self, subproblem: Subproblem, guess: Point, caps: Vector) -> tuple[Vector, Vector] | None:
        """x and q for f with the risk max {-<q, z(x)> : 0 <= q <= caps, sum(q) = 1}. None if HiGHS fails."""
        feasible = subproblem.feasible
        if not isinstance(feasible, EllipsoidalSet):
            return self._vertex(subproblem, guess.z, caps)
        flat = copy.copy(subproblem)
        flat.feasible = feasible.polyhedron
        found = self._vertex(flat, guess.z, caps)
        return found if found and feasible.holds(found[0]) else tail_minimum(subproblem, guess, caps)

    def _vertex(self, subproblem: Subproblem, z: Vector, caps: Vector) -> tuple[Vector, Vector] | None:
        if self._kept and self._kept.fits(subproblem, caps) and (found := self._kept.optimum(subproblem)):
            return found
        self._kept = _TailProgram(subproblem, z, caps)
        return self._kept.optimum(subproblem)


@dataclass(frozen=True, eq=False)
class LinearFinish:
    name: ClassVar[str] = "highs"

    subproblem: Subproblem
    risk: TailRisk
    programs: TailPrograms

    def step(self, point: Point) -> Point | None:
        caps = self.risk.caps(self.subproblem.probabilities)
        found = self.programs.optimum(self.subproblem, point, caps)
        if found is None:
            return None
        x, q = found
        return point_with(self.subproblem, self.risk, x, within_caps(q, caps, (q > 0) & (q < caps)))


def point_with(subproblem: Subproblem, risk: TailRisk, x: Vector, q: Vector) -> Point:
    """The point x, with its plane from q."""
    z = subproblem.outcomes(x)
    return subproblem.point(x, z, risk.measure_with(z, subproblem.probabilities, q))


class _TailProgram:
    """Only the scenarios near the edge of the tail enter it.

    The others are taken as wholly in or out, until a solution shows them on the wrong side.
    """

    def __init__(self, subproblem: Subproblem, z: Vector, caps: Vector) -> None:
        self._caps, self._size = caps, subproblem.problem.scenarios.usual_size
        self._fixed = _fixed_terms(subproblem, caps)
        order = np.argsort(z)
        edge = int(np.searchsorted(np.cumsum(caps[order]), 1.0))
        self._reach = reach = len(subproblem.means) + 10 + int(2 * np.sqrt(edge))
        self._inside, self._entered = np.zeros((2, len(z)), dtype=bool)
        self._inside[order[: max(edge - reach, 0)]] = True
        self._inside_gradient = passes.transposed_times(subproblem.rows, caps * self._inside)
        # Scenario columns are scaled to entries and values near 1.
        self._unit = min(float(caps[order[min(edge, len(z) - 1)]]), 1 / reach)
        mass = (1 - float(caps @ self._inside)) / self._unit
        self._dual = DualProgram(
            subproblem.feasible, subproblem.problem.risk_weight * self._size * self._unit, mass
        )
        self._columns: list[Indices] = []
        self._enter(subproblem, order[max(edge - reach, 0) : edge + reach + 1 + reach * (edge < reach)])

    def fits(self, subproblem: Subproblem, caps: Vector) -> bool:
        """Whether only the linear term, the risk's weight and the limits' levels differ."""
        return all(map(np.array_equal, self._fixed, _fixed_terms(subproblem, caps)))

    def optimum(self, subproblem: Subproblem) -> tuple[Vector, Vector] | None:
        slope = (subproblem.linear / subproblem.problem.risk_weight - self._inside_gradient) / (
            self._size * self._unit
        )
        for _ in range(_MOST_ROUNDS):
            x = self._dual.minimiser(subproblem.feasible, slope)
            if x is None:
                return None
            margins = subproblem.outcomes(x) / self._size + self._dual.threshold()
            wrongness = np.where(self._entered, -np.inf, np.where(self._inside, margins, -margins))
            wrong, entered = int(np.count_nonzero(wrongness > 1e-12)), int(self._entered.sum())
            if not wrong:
                q = self._caps * self._inside
                q[np.concatenate(self._columns)] += self._unit * self._dual.scenario_values()
                return x, np.clip(q, 0.0, self._caps)
            count = min(wrong + self._reach // 4, 2 * entered, len(margins) - entered)
            self._enter(subproblem, np.argpartition(-wrongness, count - 1)[:count])
        return None

    def _enter(self, subproblem: Subproblem, fresh: Indices) -> None:
        widths, inside = self._caps[fresh] / self._unit, self._inside[fresh]
        offsets = np.broadcast_to(subproblem.offset, len(self._caps))[fresh] / self._size
        rows = subproblem.rows[fresh].astype(np.float64) / self._size
        self._dual.add_scenarios(rows, offsets, -widths * inside, widths * ~inside)
        self._entered[fresh] = True
        self._columns.append(fresh)


def _fixed_terms(subproblem: Subproblem, caps: Vector) -> list[Any]:
    feasible = subproblem.feasible
    limits = feasible.lower, feasible.upper, feasible.anchor, feasible.matrix, feasible.gross, feasible.traded
    return [*limits, feasible.cost / subproblem.problem.risk_weight, subproblem.offset, caps]
