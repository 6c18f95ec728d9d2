"""The convex envelope of a piecewise-linear curve plus a parabola, for one coordinate after another.

Within a box that begins at L, let h(x) = curve(x) + bend (x - L)^2. Each piece of h is an arc, or a line if the bend is
0. Its envelope is the greatest convex function under it. That follows some arcs, and crosses from each to the next on
their common tangent, called a bridge. As for the hull of points, a stack holds the arcs that it has touched so far.
"""

import math

from compsolvers.arrays import Indices, Matrix, Vector
from compsolvers.scenario.kernels.jit import helper, kernel

# The rows of the work space. For each piece: its two ends, h at the left one, and its slope there. For each entry of
# the stack: the slope of the bridge that leads to it.
_LEFT, _RIGHT, _HEIGHT, _SLOPE, _ENTRY = range(5)
WORK_ROWS = 5

# Correctness: a common tangent's slope is found to this share of itself, which is its rounding.
_ROUNDING = 4e-16
_MOST_STEPS = 200


@helper
def _touch(work: Matrix, piece: int, bend: float, slope: float) -> float:
    """Where a line of that slope touches the piece from below."""
    surplus = slope - work[_SLOPE, piece]
    if surplus <= 0:
        return float(work[_LEFT, piece])
    if surplus >= 2 * bend * (work[_RIGHT, piece] - work[_LEFT, piece]):
        return float(work[_RIGHT, piece])
    return float(work[_LEFT, piece] + surplus / (2 * bend))


@helper
def _height(work: Matrix, piece: int, bend: float, x: float) -> float:
    along = x - work[_LEFT, piece]
    return float(work[_HEIGHT, piece] + along * (work[_SLOPE, piece] + bend * along))


@helper
def _common_tangent(work: Matrix, first: int, second: int, bend: float) -> float:
    """Its slope. Each trial is the chord between the last two points of contact, which is Newton's method."""
    first_end = work[_SLOPE, first] + 2 * bend * (work[_RIGHT, first] - work[_LEFT, first])
    if work[_RIGHT, first] == work[_LEFT, second] and first_end <= work[_SLOPE, second]:
        return float(work[_SLOPE, second])  # they meet at a convex kink
    low = -math.inf
    high = math.inf
    slope = 0.5 * (first_end + work[_SLOPE, second])
    for _ in range(_MOST_STEPS):
        start = _touch(work, first, bend, slope)
        end = _touch(work, second, bend, slope)
        if end <= start:
            break
        chord = (_height(work, second, bend, end) - _height(work, first, bend, start)) / (end - start)
        if abs(chord - slope) <= _ROUNDING * abs(slope):
            break
        if chord > slope:
            low = slope
        else:
            high = slope
        slope = chord if low < chord < high else 0.5 * (low + high)
        if not low < slope < high:
            break
    return float(slope)


@helper
def _stack_up(work: Matrix, stack: Indices, bend: float) -> int:
    """Fills the stack with the pieces that the envelope touches, and returns their count."""
    depth = 0
    for piece in range(work.shape[1]):
        if work[_RIGHT, piece] <= work[_LEFT, piece]:
            continue
        entry = -math.inf
        while depth > 0:
            entry = _common_tangent(work, stack[depth - 1], piece, bend)
            if entry > work[_ENTRY, depth - 1]:
                break
            depth -= 1
        stack[depth] = piece
        work[_ENTRY, depth] = entry
        depth += 1
    return depth


@kernel
def envelopes(
    knots: Matrix,
    slopes: Matrix,
    box: tuple[Vector, Vector],
    bends: Vector,
    space: tuple[Matrix, Indices],
    flattened: Matrix,
    bridges: Matrix,
) -> int:
    """Writes the slopes of each envelope, less what its arcs have added to them, to `flattened`, shape (N, P + 1).

    They rise, so they are those of a convex piecewise-linear curve. `bridges`, shape (2, N, P), gets the two ends of
    each bridge, and the most that any coordinate has is returned. `space` has shapes (5, P + 1) and (P + 1,).
    """
    lower, upper = box
    work, stack = space
    last = knots.shape[1]
    most_bridges = 0
    for k in range(len(knots)):
        bend = bends[k]
        left = lower[k]
        height = 0.0
        for piece in range(last + 1):
            right = upper[k] if piece == last else min(max(knots[k, piece], lower[k]), upper[k])
            work[_LEFT, piece] = left
            work[_RIGHT, piece] = right
            work[_HEIGHT, piece] = height
            work[_SLOPE, piece] = slopes[k, piece] + 2 * bend * (left - lower[k])
            height = _height(work, piece, bend, right)
            left = right
        depth = _stack_up(work, stack, bend)

        slope = work[_SLOPE, stack[0]] if depth else 0.0
        if depth > 1:
            slope = min(slope, work[_ENTRY, 1])
        top = count = 0
        on_arcs = 0.0
        reached = lower[k]
        for piece in range(last + 1):
            if top < depth and stack[top] == piece:
                entry = work[_ENTRY, top]
                leaving = work[_ENTRY, top + 1] if top + 1 < depth else math.inf
                slope = max(slope, min(max(work[_SLOPE, piece], entry), leaving) - 2 * bend * on_arcs)
                start = _touch(work, piece, bend, entry)
                if start > reached:
                    bridges[0, k, count] = reached
                    bridges[1, k, count] = start
                    count += 1
                reached = _touch(work, piece, bend, leaving)
                on_arcs += reached - start
                top += 1
            elif 0 < top < depth and work[_RIGHT, piece] > work[_LEFT, piece]:  # it lies under a bridge
                slope = max(slope, work[_ENTRY, top] - 2 * bend * on_arcs)
            flattened[k, piece] = slope
        most_bridges = max(most_bridges, count)
    return most_bridges
