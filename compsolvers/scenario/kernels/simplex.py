"""The simplex method on a dense tableau, for a sum of convex piecewise-linear costs.

There is a variable for each column of the tableau, and then one for each row, which moves with the columns as that row
says. `pieces` has a column for each variable, and the rows: its value, its lower and upper ends, its slope between
them, and its slope below the lower end, which is -inf if it cannot go there. It can never pass the upper end.
"""

import math

from compsolvers.arrays import Indices, Matrix, Vector
from compsolvers.scenario.kernels.jit import helper, kernel

# Entries below this are rounding. Ends that are met within `_TIE` of each other go to the larger entry.
_ZERO, _TIE = 1e-11, 1e-14


@kernel
def pivot_to_minimum(
    tableau: Matrix, pieces: Matrix, places: Indices, slopes: Vector, flat: float, work: Matrix, most: int
) -> bool:
    """Moves the values to a minimum, and sets the `slopes` that prove it. False if `most` moves were too few.

    `places` lists the variables of the columns and then of the rows, and `slopes` begins with that of each one's piece.
    An edge that falls by less than `flat` for its length counts as level.
    """
    height, width = tableau.shape
    values, gradient, lengths = pieces[0], work[0], work[1]
    for _ in range(most):
        for j in range(width):
            gradient[j], lengths[j] = 0.0, 1.0
        for i in range(height):
            slope, row = slopes[places[width + i]], tableau[i]
            for j in range(width):
                gradient[j] += slope * row[j]
                lengths[j] += row[j] * row[j]

        column, way, rate, piece, steepest = -1, 0.0, 0.0, 0.0, flat
        for j in range(width):
            v = places[j]
            up = pieces[3, v] if values[v] < pieces[2, v] else math.inf
            down = pieces[3, v] if values[v] > pieces[1, v] else pieces[4, v]
            sign, slope = (1.0, up) if gradient[j] + up < 0 else (-1.0, down)
            fall = -sign * (gradient[j] + slope)
            if fall > steepest * math.sqrt(lengths[j]):
                column, way, rate, piece, steepest = j, sign, fall, slope, fall / math.sqrt(lengths[j])
        if column < 0:
            for j in range(width):
                slopes[places[j]] = -gradient[j]
            return True
        slopes[places[column]] = piece
        if not _follow_edge(tableau, pieces, places, slopes, column, way, rate, work[0], work[1]):
            break
    return False


@helper
def _follow_edge(
    tableau: Matrix,
    pieces: Matrix,
    places: Indices,
    slopes: Vector,
    column: int,
    way: float,
    rate: float,
    distances: Vector,
    ends: Vector,
) -> bool:
    """Goes that `way`, past every kink at which the cost still falls. False if nothing stops it."""
    height, width = tableau.shape
    values, entering = pieces[0], places[column]
    for i in range(height):
        v, speed = places[width + i], way * tableau[i, column]
        if slopes[v] < pieces[3, v]:
            ends[i] = pieces[1, v] if speed > 0 else -math.inf
        else:
            ends[i] = pieces[2, v] if speed > 0 else pieces[1, v]
        distances[i] = (
            max((ends[i] - values[v]) / speed, 0.0) + _TIE / abs(speed) if abs(speed) > _ZERO else math.inf
        )
    own_end = pieces[2, entering] if way > 0 else pieces[1, entering]
    room = math.inf if slopes[entering] < pieces[3, entering] else abs(own_end - values[entering])

    while True:
        row, length = -1, room
        for i in range(height):
            if distances[i] < length:
                row, length = i, distances[i]
        if row < 0:
            break
        v, speed = places[width + row], abs(tableau[row, column])
        rate -= speed * (math.inf if ends[row] == pieces[2, v] else pieces[3, v] - pieces[4, v])
        if not rate > 0:
            length = max(length - _TIE / speed, 0.0)
            break
        slopes[v], distances[row] = pieces[3 if slopes[v] < pieces[3, v] else 4, v], math.inf
    if not length < math.inf:
        return False

    for i in range(height):
        values[places[width + i]] += way * length * tableau[i, column]
    values[entering] = own_end if row < 0 else values[entering] + way * length
    if row >= 0:
        values[places[width + row]] = ends[row]
        places[column], places[width + row] = places[width + row], entering
        _exchange(tableau, row, column, distances)
    return True


@helper
def _exchange(tableau: Matrix, row: int, column: int, solved: Vector) -> None:
    """The variables of that row and that column change places."""
    height, width = tableau.shape
    inverse = 1 / tableau[row, column]
    for j in range(width):
        solved[j], tableau[row, j] = -inverse * tableau[row, j], 0.0
    solved[column], tableau[row, column] = inverse, 1.0
    for i in range(height):
        entries = tableau[i]
        share, entries[column] = entries[column], 0.0
        for j in range(width):
            entries[j] += share * solved[j]
