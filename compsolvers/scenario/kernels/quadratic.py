"""Newton steps to the lowest point of a quadratic, plus the trading cost, on one face of a `FeasibleSet`."""

import math
from typing import TypeAlias

from compsolvers.arrays import Indices, Matrix, Vector
from compsolvers.scenario.kernels.face import newton_move
from compsolvers.scenario.kernels.jit import helper, kernel
from compsolvers.scenario.kernels.projection import Packed, Scratch, call_project

# The Hessian (N, N), then the step lengths of a diagonal metric and the scales that make H's diagonal 1.
Curvature: TypeAlias = tuple[Matrix, Vector, Vector]
# Space for vectors (7, N), the limits' normals (K, N), their rooms and multipliers (2, K), and `newton_move`.
Work: TypeAlias = tuple[Matrix, Matrix, Matrix, tuple[Matrix, Matrix, Indices]]

_ACTIVE = 1e-12


@helper
def _bend(hessian: Matrix, x: Vector, to: Vector, pull: Vector) -> float:
    """Sets pull = H (to - x), and returns <to - x, pull>."""
    for k in range(len(x)):
        pull[k] = 0.0
    for j in range(len(x)):
        change = to[j] - x[j]
        if change != 0:
            for k in range(len(x)):
                pull[k] += change * hessian[j, k]
    total = 0.0
    for k in range(len(x)):
        total += (to[k] - x[k]) * pull[k]
    return total


@helper
def _change(limits: Packed, hessian: Matrix, x: Vector, slope: Vector, to: Vector, pull: Vector) -> float:
    """q(to) - q(x)."""
    anchor, cost, total = limits[2], limits[7], 0.5 * _bend(hessian, x, to, pull)
    for k in range(len(x)):
        total += (to[k] - x[k]) * slope[k] + cost * (abs(to[k] - anchor[k]) - abs(x[k] - anchor[k]))
    return total


@helper
def _find_face(limits: Packed, x: Vector, low: Vector, high: Vector, normals: Matrix, rooms: Vector) -> None:
    """The cell round x in which everything is linear, as in `FeasibleSet.cell`, and each limit within it."""
    lower, upper, anchor, matrix, gross, traded, caps, cost, _ = limits
    at_zero, at_anchor = False, cost > 0
    for r in range(len(caps)):
        at_zero, at_anchor, used = at_zero or gross[r] > 0, at_anchor or traded[r] > 0, 0.0
        for k in range(len(x)):
            kinks = (gross[r] if x[k] > 0 else -gross[r]) + (traded[r] if x[k] > anchor[k] else -traded[r])
            normals[r, k] = matrix[r, k] + kinks
            used += matrix[r, k] * x[k] + gross[r] * abs(x[k]) + traded[r] * abs(x[k] - anchor[k])
        rooms[r] = 0.0 if r == 0 or caps[r] - used <= _ACTIVE else caps[r] - used
    for k in range(len(x)):
        stuck = x[k] <= lower[k] or x[k] >= upper[k]
        low[k], high[k] = (x[k], x[k]) if stuck else (lower[k], upper[k])
        if at_zero:
            low[k], high[k] = (
                max(low[k], 0.0) if x[k] >= 0 else low[k],
                min(high[k], 0.0) if x[k] <= 0 else high[k],
            )
        if at_anchor:
            low[k] = max(low[k], anchor[k]) if x[k] >= anchor[k] else low[k]
            high[k] = min(high[k], anchor[k]) if x[k] <= anchor[k] else high[k]


@kernel
def face_step(
    limits: Packed, curvature: Curvature, x: Vector, slope: Vector, work: Work, scratch: Scratch
) -> bool:
    """One Newton step, as far as the face allows. Updates x and its `slope`, and tells if all of it fitted."""
    hessian, steps, scales = curvature
    vectors, normals, small, space = work
    low, high, move, reached = vectors[0], vectors[1], vectors[2], vectors[3]
    trial, projected, pull, rooms, y = vectors[4], vectors[5], vectors[6], small[0], small[1]
    _find_face(limits, x, low, high, normals, rooms)
    for k in range(len(x)):
        trial[k] = slope[k] + (limits[7] if x[k] > limits[2][k] else -limits[7])
    newton_move(hessian, scales, trial, low, high, normals, rooms, space, move)

    length, walls, longest = 1.0, 0, 1.0
    for k in range(len(x)):
        trial[k] = ((high[k] if move[k] > 0 else low[k]) - x[k]) / move[k] if move[k] != 0 else math.inf
        length, walls, longest = min(length, trial[k]), walls + (trial[k] < 1), max(longest, abs(move[k]))
    for r in range(len(rooms)):
        rate = 0.0
        for k in range(len(x)):
            rate += normals[r, k] * move[k]
        length = min(length, rooms[r] / rate) if rooms[r] > 0 and rate > 0 else length
    for k in range(len(x)):
        wall = high[k] if move[k] > 0 else low[k]
        reached[k] = wall if trial[k] <= length else min(max(x[k] + length * move[k], low[k]), high[k])

    # A longer step, projected back into the cell, fixes many coordinates at once.
    to_beat, share = _change(limits, hessian, x, slope, reached, pull) if walls > 1 else 0.0, 1 / longest
    cell = (low, high, limits[2], limits[3], limits[4], limits[5], limits[6], 0.0, limits[8])
    for _ in range(6 if walls > 1 else 0):
        if share <= length:
            break
        for k in range(len(x)):
            trial[k] = x[k] + share * move[k]
        for r in range(len(y)):
            y[r] = 0.0
        found = call_project(scratch[2], cell, trial, steps, y, projected, scratch) <= _ACTIVE
        if found and _change(limits, hessian, x, slope, projected, pull) < to_beat:
            reached = projected
            break
        share *= 0.3
    _bend(hessian, x, reached, pull)
    for k in range(len(x)):
        x[k] = reached[k]
        slope[k] += pull[k]
    return length >= 1
