"""The proximal map of a `FeasibleSet`, by Newton's method on the multipliers of its limits.

It minimises sum_k (x_k - v_k)^2 / (2 s_k) + the penalty over the set. Given the multipliers y,
each coordinate has a closed form, so only the few y are searched for. With the budget as the only limit
this is a bracketed Newton search on one number.
"""

import functools
import math
from typing import TypeAlias

import numpy as np

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.kernels.curves import PackedCurves, count_below, proximal_point, value_at
from compsolvers.scenario.kernels.jit import address_of, caller_of, helper, kernel

# lower, upper, anchor (N,); matrix (K, N); gross, traded, caps (K,); cost; `pushes`, the log barrier's weights,
# which is (N,), or empty if there is none; and any curves. Limit 0 is the budget.
Packed: TypeAlias = tuple[Vector, Vector, Vector, Matrix, Vector, Vector, Vector, float, Vector, PackedCurves]
# Scratch space: `wide` (K + 2, N) and `small` (K + 7, max(K, M)); then the address of `project`, for `call_project`.
# `wide` holds how freely each coordinate moves, then each limit's normal, and last each coordinate's piece of the
# curves. The rows of `small` are named below.
Scratch: TypeAlias = tuple[Matrix, Matrix, int]

# The rows of `small`: each limit's excess, the Newton direction in y, y before the step, 1 if the limit is in play,
# and the pivots; then each curve's weight in the Lagrangian, and its total. The K rows from `_HESSIAN` on hold the
# dual's Hessian and its factor.
_EXCESS, _DIRECTION, _ORIGIN, _IN_PLAY, _PIVOTS, _CURVE_WEIGHTS, _CURVE_TOTALS, _HESSIAN = range(8)

# Tuning: callers check the error that is left, so these affect only speed and whether the search succeeds.
# The search ends at this error: a few hundred rounding errors of a sum of weights.
_TOLERANCE = 5e-14
_MOST_ITERATIONS = 200
_MOST_TRIALS = 120
# A pivot below this share of its diagonal entry is flat. The error stands in for it, or at least `_LEAST_FLAT_PIVOT`.
_FLAT = 1e-11
_LEAST_FLAT_PIVOT = 1e-9
# The line search ends where the slope is between these shares of the first.
_LEAST_SLOPE = -1e-6
_MOST_SLOPE = 0.5
# It lengthens a step by this factor until it overshoots, and gives up on a bracket this narrow.
_GROWTH = 4
_NARROWEST = 1e-15
# A multiplier that falls to this share of what it was is 0.
_VANISHED = 1e-14
# Keeps a divisor off 0. Kernels take no constant from outside this folder, since the store would miss its changes.
_TINIEST = 1e-300


@helper
def kink_weights(limits: Packed, y: Vector) -> tuple[float, float]:
    """The Lagrangian's coefficients of |x_k| and of |x_k - anchor_k|."""
    _, _, _, _, gross, traded, _, cost, _, _ = limits
    at_zero = 0.0
    at_anchor = cost
    for r in range(len(y)):
        at_zero += y[r] * gross[r]
        at_anchor += y[r] * traded[r]
    return at_zero, at_anchor


@helper
def kink_slope(x: float, anchor: float, at_zero: float, at_anchor: float) -> float:
    """The slope of at_zero |x| + at_anchor |x - anchor|. On a kink it is the slope to the left."""
    of_size = at_zero if x > 0 else -at_zero
    of_trade = at_anchor if x > anchor else -at_anchor
    return of_size + of_trade


@helper
def _pushed(v: float, push: float) -> float:
    """The minimiser of (x - v)^2 / 2 - push log x."""
    root = math.sqrt(v * v + 4 * push)
    return 0.5 * (v + root) if v >= 0 else 2 * push / (root - v)


@helper
def _follow_curves(limits: Packed, s: Vector, y: Vector, x: Vector, scratch: Scratch) -> None:
    """The part of `_respond` for a set with curves. It leaves their totals and pieces in the scratch space too."""
    lower, upper, _, _, _, _, _, cost, _, curves = limits
    knots, slopes, values, on_curves = curves
    wide, small, _ = scratch
    weights = small[_CURVE_WEIGHTS]
    totals = small[_CURVE_TOTALS]
    in_limits = False
    for m in range(len(slopes)):
        weights[m] = cost if m == 0 else 0.0
        totals[m] = 0.0
        for r in range(len(y)):
            weights[m] += y[r] * on_curves[r, m]
            in_limits |= on_curves[r, m] != 0
    for k in range(len(x)):
        value, stuck = proximal_point(curves, weights, k, x[k], s[k])
        x[k] = min(max(value, lower[k]), upper[k])
        wide[0, k] = 0.0 if stuck or value <= lower[k] or value >= upper[k] else s[k]
        if in_limits:
            piece = count_below(knots, k, x[k])
            wide[-1, k] = piece
            for m in range(len(slopes)):
                totals[m] += value_at(knots, slopes[m], values[m], k, piece, x[k])


@helper
def _respond(limits: Packed, v: Vector, s: Vector, y: Vector, x: Vector, scratch: Scratch) -> float:
    """Set x to the Lagrangian's minimiser at y, and return how far y is from optimal.

    Leaves each limit's excess in the scratch space, and how freely each coordinate moves: s_k, but for a barrier.
    """
    lower, upper, anchor, matrix, gross, traded, caps, _, pushes, curves = limits
    on_curves = curves[3]
    is_curved = on_curves.shape[1] > 0
    freedom = scratch[0][0]
    excess = scratch[1][_EXCESS]
    at_zero, at_anchor = kink_weights(limits, y)
    for k in range(len(x)):
        x[k] = v[k]
    for r in range(len(y)):
        multiplier = y[r]
        if multiplier != 0:
            for k in range(len(x)):
                x[k] -= s[k] * multiplier * matrix[r, k]
    if is_curved:
        _follow_curves(limits, s, y, x, scratch)
    elif len(pushes):  # x is at least 0, so only the anchor is a kink
        for k in range(len(x)):
            pulled = x[k] - s[k] * at_zero
            room = s[k] * at_anchor
            left = _pushed(pulled - room, s[k] * pushes[k])
            right = _pushed(pulled + room, s[k] * pushes[k])
            x[k] = min(max(anchor[k], left), right)
    elif at_zero > 0 or at_anchor > 0:
        for k in range(len(x)):
            both = s[k] * (at_zero + at_anchor)
            between = s[k] * (at_anchor - at_zero if anchor[k] > 0 else at_zero - at_anchor)
            left = min(x[k] + both, min(anchor[k], 0.0))
            middle = min(x[k] + between, max(anchor[k], 0.0))
            x[k] = max(max(left, middle), x[k] - both)
    size = trades = 0.0
    for k in range(len(x)):
        value = min(max(x[k], lower[k]), upper[k])
        stuck = (value <= lower[k]) | (value >= upper[k])
        stuck |= ((at_zero > 0) & (value == 0)) | ((at_anchor > 0) & (value == anchor[k]))
        x[k] = value
        if not is_curved:
            freedom[k] = 0.0 if stuck else s[k]
        size += abs(value)
        trades += abs(value - anchor[k])
    for k in range(len(pushes)):
        freedom[k] *= x[k] * x[k] / (x[k] * x[k] + s[k] * pushes[k] + _TINIEST)
    error = 0.0
    for r in range(len(y)):
        total = gross[r] * size + traded[r] * trades - caps[r]
        for k in range(len(x)):
            total += matrix[r, k] * x[k]
        for m in range(on_curves.shape[1]):
            total += on_curves[r, m] * scratch[1][_CURVE_TOTALS, m]
        excess[r] = total
        error = max(error, abs(total) if r == 0 or y[r] > 0 else total)
    return error if size < math.inf else math.inf


@helper
def _dual_curvature(limits: Packed, y: Vector, x: Vector, scratch: Scratch) -> None:
    """Mark the limits in play, and put minus the dual's Hessian in the upper triangle of the scratch space."""
    _, _, anchor, matrix, gross, traded, _, _, _, curves = limits
    _, slopes, _, on_curves = curves
    wide, small, _ = scratch
    for r in range(len(y)):
        in_play = r == 0 or y[r] > 0 or small[_EXCESS, r] > _TOLERANCE
        small[_IN_PLAY, r] = 1.0 if in_play else 0.0
        if not in_play:
            continue
        by_size = gross[r]
        by_trade = traded[r]
        for k in range(len(x)):
            wide[r + 1, k] = matrix[r, k] + kink_slope(x[k], anchor[k], by_size, by_trade)
        for m in range(len(slopes)):
            if on_curves[r, m] != 0:
                for k in range(len(x)):
                    wide[r + 1, k] += on_curves[r, m] * slopes[m, k, int(wide[-1, k])]
        for c in range(r + 1):
            if small[_IN_PLAY, c] != 0:
                total = 0.0
                for k in range(len(x)):
                    total += wide[0, k] * wide[r + 1, k] * wide[c + 1, k]
                small[_HESSIAN + c, r] = total


@helper
def _newton_direction(y: Vector, small: Matrix, flat_pivot: float) -> None:
    """Solve for the change in y by LDL', leaving out limits whose multiplier would turn negative.

    Where the dual is flat (dependent limits, or no free coordinate) the pivot is `flat_pivot`, and the
    line search finds the length.
    """
    excess = small[_EXCESS]
    direction = small[_DIRECTION]
    in_play = small[_IN_PLAY]
    pivots = small[_PIVOTS]
    count = len(y)
    while True:
        for r in range(count):
            direction[r] = 0.0
            if in_play[r] == 0:
                continue
            pivot = small[_HESSIAN + r, r]
            value = excess[r]
            for c in range(r):
                entry = 0.0
                if in_play[c] != 0:
                    entry = small[_HESSIAN + c, r]
                    for b in range(c):
                        entry -= small[_HESSIAN + r, b] * small[_HESSIAN + c, b] * pivots[b]
                    entry /= pivots[c]
                    pivot -= entry * entry * pivots[c]
                    value -= entry * direction[c]
                small[_HESSIAN + r, c] = entry
            pivots[r] = pivot if pivot > _FLAT * small[_HESSIAN + r, r] else flat_pivot
            direction[r] = value
        blocked = 0
        for r in range(count - 1, -1, -1):
            if in_play[r] != 0:
                direction[r] /= pivots[r]
                for c in range(r + 1, count):
                    if in_play[c] != 0:
                        direction[r] -= small[_HESSIAN + c, r] * direction[c]
                if r > 0 and y[r] == 0 and direction[r] < 0:
                    blocked = r
        if blocked == 0:
            return
        in_play[blocked] = 0.0


@kernel
def project(limits: Packed, v: Vector, s: Vector, y: Vector, x: Vector, scratch: Scratch) -> float:
    """Write the proximal point to x and its multipliers to y, which also gives the first guess.

    Returns the error left in the limits. It stays large if the set is empty.
    """
    small = scratch[1]
    excess = small[_EXCESS]
    direction = small[_DIRECTION]
    origin = small[_ORIGIN]
    error = _respond(limits, v, s, y, x, scratch)
    for _ in range(_MOST_ITERATIONS):
        if not _TOLERANCE < error < math.inf:
            break
        _dual_curvature(limits, y, x, scratch)
        _newton_direction(y, small, s[0] * max(error, _LEAST_FLAT_PIVOT))
        first_slope = 0.0
        longest = math.inf
        for r in range(len(y)):
            origin[r] = y[r]
            first_slope += excess[r] * direction[r]
            if r > 0 and direction[r] < 0:
                longest = min(longest, -y[r] / direction[r])
        # Along the direction the dual's slope is piecewise linear and falling: bracket where it meets zero.
        low = 0.0
        low_slope = first_slope
        high = math.inf
        high_slope = 0.0
        length = min(1.0, longest)
        found = False
        for trial in range(_MOST_TRIALS):
            for r in range(len(y)):
                y[r] = origin[r] + length * direction[r]
                if r > 0 and y[r] <= _VANISHED * origin[r]:
                    y[r] = 0.0
            error = _respond(limits, v, s, y, x, scratch)
            slope = 0.0
            for r in range(len(y)):
                slope += excess[r] * direction[r]
            found = _LEAST_SLOPE * first_slope <= slope <= _MOST_SLOPE * first_slope or (
                slope > 0 and length == longest
            )
            if found or error <= _TOLERANCE:
                break
            if slope > 0:
                low = length
                low_slope = slope
            else:
                high = length
                high_slope = slope
            if high == math.inf:
                length = min(_GROWTH * length, longest)
            elif high - low <= _NARROWEST * high:
                break
            else:
                # Secants and bisections take turns, so that the bracket always shrinks.
                share = low_slope / (low_slope - high_slope) if trial % 2 == 0 else 0.5
                length = low + (high - low) * share
        if not found:
            break
    return error


call_project = caller_of(project)


@functools.cache
def project_address() -> int:
    vector = np.zeros(2)
    matrix = np.zeros((2, 2))
    block = np.zeros((2, 2, 2))
    limits = (
        vector,
        vector,
        vector,
        matrix,
        vector,
        vector,
        vector,
        0.0,
        vector,
        (matrix, block, block, matrix),
    )
    return address_of(project, limits, vector, vector, vector, vector, (matrix, matrix, 0))
