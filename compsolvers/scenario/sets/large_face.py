"""Newton steps on one face of a `FeasibleSet` with thousands of columns: `kernels.quadratic`, by LAPACK."""

import numpy as np

from compsolvers.arrays import TINY, Indices, Matrix, Vector
from compsolvers.scenario.kernels.face import DEPENDENT
from compsolvers.scenario.kernels.quadratic import ACTIVE, BACKTRACK
from compsolvers.scenario.linalg.hessians import LEAST_DIAGONAL, LargeHessian
from compsolvers.scenario.sets.feasible import FeasibleSet

# Tuning: these affect how good a Newton step is, and so only speed.
# The damped solver is applied again to what it left over, at most so many times. That stops once the residual is
# `_SOLVED` of the first, or is not cut to `_REFINEMENT_GAIN` of the last.
_MOST_REFINEMENTS = 4
_SOLVED = 1e-9
_REFINEMENT_GAIN = 0.1
# A projected step is tried only if it is this many times as long as the step to the first bound.
_WORTH_PROJECTING = 1.5


class LargeFaces:
    """After a `step`, `stuck` marks the coordinates that it held still, and `move` is its Newton move."""

    def __init__(self, feasible: FeasibleSet, hessian: LargeHessian, steps: Vector) -> None:
        self._feasible = feasible
        self._hessian = hessian
        self._steps = steps
        self.stuck = np.zeros(len(steps), bool)
        self.move = np.zeros(len(steps))

    def step(self, x: Vector, slope: Vector) -> bool:
        """Take a Newton step, as far as the face allows. Updates x and its `slope`, and tells if all of it fitted."""
        feasible = self._feasible
        low, high = feasible.cell(x)
        self.stuck = low == high
        # Within that box the cost and the limits are linear, with these slopes.
        costs, normals = feasible.slopes_at(x)
        net_slope = slope + costs
        rooms = feasible.caps - feasible.usage(x)
        binding = rooms <= ACTIVE
        binding[:1] = True  # the budget, if there is one
        move, slope_change = self._newton(np.flatnonzero(~self.stuck), normals[binding], net_slope)
        self.move = move

        # The share of the move that fits before a side of the box or another limit is met.
        walls = np.where(move > 0, high, low)
        to_walls = np.divide(walls - x, move, out=np.full(len(x), np.inf), where=move != 0)
        rates = normals[~binding] @ move
        to_limits = rooms[~binding][rates > 0] / rates[rates > 0]
        length = min(float(to_walls.min()), float(np.min(to_limits, initial=1.0)))
        reached = np.where(to_walls <= length, walls, np.clip(x + length * move, low, high))
        slope_change = length * slope_change

        # A longer step, projected back into the box, fixes many coordinates at once.
        box = feasible.replaced(lower=low, upper=high, cost=0.0)
        to_beat = (reached - x) @ (net_slope + slope_change / 2)
        share = 1 / max(float(np.abs(move).max()), 1.0)
        while share > _WORTH_PROJECTING * length and np.count_nonzero(to_walls < share) > 1:
            projected, _, found = box.prox(x + share * move, self._steps)
            projected_change = self._hessian.times(projected - x)
            if found and (projected - x) @ (net_slope + projected_change / 2) < to_beat:
                reached = projected
                slope_change = projected_change
                break
            share *= BACKTRACK
        x[:] = reached
        slope += slope_change
        return length >= 1

    def _newton(self, free: Indices, normals: Matrix, slope: Vector) -> tuple[Vector, Vector]:
        """The move of the free coordinates that keeps those limits as they are, and H times it."""
        move, slope_change = np.zeros((2, len(slope)))
        scales = np.sqrt(self._hessian.diagonal[free] + LEAST_DIAGONAL * self._hessian.diagonal.max() + TINY)
        _, sizes, basis = np.linalg.svd(normals[:, free] / scales, full_matrices=False)
        basis = basis[sizes > DEPENDENT * sizes.max(initial=0.0)]
        if len(basis) >= len(free):
            return move, slope_change
        solve = self._hessian.solver(free, basis * scales)
        responses = np.array([solve(normal) for normal in basis * scales]).reshape(basis.shape)
        coupling = (basis * scales) @ responses.T

        def along_face(v: Vector) -> Vector:
            return np.asarray(v - (basis @ v) @ basis)

        # The solver is damped, so each round solves for what the last left over.
        residual = along_face(slope[free] / scales)
        solved = _SOLVED * np.linalg.norm(residual)
        for _ in range(_MOST_REFINEMENTS):
            direction = solve(-residual * scales)
            direction -= np.linalg.solve(coupling, basis @ (scales * direction)) @ responses
            move[free] += along_face(direction * scales) / scales
            slope_change = self._hessian.times(move)
            before = np.linalg.norm(residual)
            residual = along_face((slope + slope_change)[free] / scales)
            if not solved < np.linalg.norm(residual) < _REFINEMENT_GAIN * before:
                break
        return move, slope_change
