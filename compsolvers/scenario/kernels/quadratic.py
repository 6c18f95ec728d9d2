"""Newton steps to the lowest point of a quadratic, plus the trading cost, on one face of a `FeasibleSet`.

The set has no curves: see `FeasibleSet.on_cell`.
"""

import math
from typing import TypeAlias

from compsolvers.arrays import Indices, Matrix, Vector
from compsolvers.scenario.kernels.face import newton_move
from compsolvers.scenario.kernels.jit import helper, kernel
from compsolvers.scenario.kernels.projection import Packed, Scratch, call_project, kink_slope

# The Hessian (N, N), then the step lengths of a diagonal metric and the scales that make H's diagonal 1.
Curvature: TypeAlias = tuple[Matrix, Vector, Vector]
# Space for vectors (7, N), the limits' normals (K, N), their rooms and multipliers (2, K), and `newton_move`.
Work: TypeAlias = tuple[Matrix, Matrix, Matrix, tuple[Matrix, Matrix, Indices]]

# Tuning: these affect only speed.
# A limit with less room than this binds.
ACTIVE = 1e-12
# A projected step that gains nothing is shortened by this factor, at most so many times.
BACKTRACK = 0.3
_MOST_PROJECTIONS = 6


@helper
def _curvature_along(hessian: Matrix, x: Vector, to: Vector, slope_change: Vector) -> float:
    """Sets slope_change = H (to - x), and returns <to - x, slope_change>."""
    for k in range(len(x)):
        slope_change[k] = 0.0
    for j in range(len(x)):
        change = to[j] - x[j]
        if change != 0:
            for k in range(len(x)):
                slope_change[k] += change * hessian[j, k]
    total = 0.0
    for k in range(len(x)):
        total += (to[k] - x[k]) * slope_change[k]
    return total


@helper
def _change(
    limits: Packed, hessian: Matrix, x: Vector, slope: Vector, to: Vector, slope_change: Vector
) -> float:
    """q(to) - q(x)."""
    _, _, anchor, _, _, _, _, cost, _, _ = limits
    total = 0.5 * _curvature_along(hessian, x, to, slope_change)
    for k in range(len(x)):
        total += (to[k] - x[k]) * slope[k] + cost * (abs(to[k] - anchor[k]) - abs(x[k] - anchor[k]))
    return total


@helper
def _find_face(limits: Packed, x: Vector, low: Vector, high: Vector, normals: Matrix, rooms: Vector) -> None:
    """The cell round x in which everything is linear, as in `FeasibleSet.cell`, and each limit within it."""
    lower, upper, anchor, matrix, gross, traded, caps, cost, _, _ = limits
    kink_at_zero = False
    kink_at_anchor = cost > 0
    for r in range(len(caps)):
        kink_at_zero = kink_at_zero or gross[r] > 0
        kink_at_anchor = kink_at_anchor or traded[r] > 0
        used = 0.0
        for k in range(len(x)):
            normals[r, k] = matrix[r, k] + kink_slope(x[k], anchor[k], gross[r], traded[r])
            used += matrix[r, k] * x[k] + gross[r] * abs(x[k]) + traded[r] * abs(x[k] - anchor[k])
        binds = r == 0 or caps[r] - used <= ACTIVE
        rooms[r] = 0.0 if binds else caps[r] - used
    for k in range(len(x)):
        if x[k] <= lower[k] or x[k] >= upper[k]:
            low[k] = high[k] = x[k]
        else:
            low[k] = lower[k]
            high[k] = upper[k]
        if kink_at_zero and x[k] >= 0:
            low[k] = max(low[k], 0.0)
        if kink_at_zero and x[k] <= 0:
            high[k] = min(high[k], 0.0)
        if kink_at_anchor and x[k] >= anchor[k]:
            low[k] = max(low[k], anchor[k])
        if kink_at_anchor and x[k] <= anchor[k]:
            high[k] = min(high[k], anchor[k])


@kernel
def face_step(
    limits: Packed, curvature: Curvature, x: Vector, slope: Vector, work: Work, scratch: Scratch
) -> bool:
    """One Newton step, as far as the face allows. Updates x and its `slope`, and tells if all of it fitted."""
    _, _, anchor, matrix, gross, traded, caps, cost, pushes, no_curves = limits
    hessian, steps, scales = curvature
    vectors, normals, small, space = work
    low = vectors[0]
    high = vectors[1]
    move = vectors[2]
    reached = vectors[3]
    projected = vectors[5]
    slope_change = vectors[6]
    rooms = small[0]
    y = small[1]
    # These three are needed one after the other, so they share a row.
    net_slope = to_walls = trial = vectors[4]

    _find_face(limits, x, low, high, normals, rooms)
    for k in range(len(x)):
        net_slope[k] = slope[k] + (cost if x[k] > anchor[k] else -cost)
    newton_move(hessian, scales, net_slope, low, high, normals, rooms, space, move)

    # The share of the move that fits before a side of the cell or another limit is met.
    length = 1.0
    walls_met = 0
    longest = 1.0
    for k in range(len(x)):
        wall = high[k] if move[k] > 0 else low[k]
        to_walls[k] = (wall - x[k]) / move[k] if move[k] != 0 else math.inf
        length = min(length, to_walls[k])
        if to_walls[k] < 1:
            walls_met += 1
        longest = max(longest, abs(move[k]))
    for r in range(len(rooms)):
        rate = 0.0
        for k in range(len(x)):
            rate += normals[r, k] * move[k]
        if rooms[r] > 0 and rate > 0:
            length = min(length, rooms[r] / rate)
    for k in range(len(x)):
        if to_walls[k] <= length:
            reached[k] = high[k] if move[k] > 0 else low[k]
        else:
            reached[k] = min(max(x[k] + length * move[k], low[k]), high[k])

    # A longer step, projected back into the cell, fixes many coordinates at once.
    if walls_met > 1:
        to_beat = _change(limits, hessian, x, slope, reached, slope_change)
        cell = (low, high, anchor, matrix, gross, traded, caps, 0.0, pushes, no_curves)
        share = 1 / longest
        for _attempt in range(_MOST_PROJECTIONS):
            if share <= length:
                break
            for k in range(len(x)):
                trial[k] = x[k] + share * move[k]
            for r in range(len(y)):
                y[r] = 0.0
            found = call_project(scratch[2], cell, trial, steps, y, projected, scratch) <= ACTIVE
            if found and _change(limits, hessian, x, slope, projected, slope_change) < to_beat:
                reached = projected
                break
            share *= BACKTRACK
    _curvature_along(hessian, x, reached, slope_change)
    for k in range(len(x)):
        x[k] = reached[k]
        slope[k] += slope_change[k]
    return length >= 1
