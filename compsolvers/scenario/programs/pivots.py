"""A small program's minimum by simplex pivots, which gain more from a good start than an interior point can.

A scenario is one row with a kink, not a variable and a limit, so a pivot can pass over many.
"""

from typing import NamedTuple

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.scenario.kernels.simplex import pivot_to_minimum
from compsolvers.scenario.programs.screening import Posed
from compsolvers.scenario.programs.segments import SHORTEST, Segments

# As a share of the largest slope: a fall that is only rounding.
_FLAT = 2e-15


class Vertex(NamedTuple):
    """`threshold` is empty if the program has none. q are the multipliers of its rows."""

    x: Vector
    threshold: Vector
    q: Vector


def pivoted(segments: Segments, x: Vector, posed: Posed) -> Vertex | None:
    """From a feasible x, for plain losses and no ellipsoid. None if the pivots go round in circles."""
    losses, filled, count = posed.losses, segments.variables(x), len(x)
    columns = np.concatenate([segments.owner, np.arange(count, losses.rows.shape[1])])
    parts, width, scenarios = len(segments.owner), len(columns), len(losses.rows)
    limits = width + scenarios
    tableau = np.zeros((scenarios + len(segments.rooms), width))
    tableau[:scenarios], tableau[scenarios:, :parts] = losses.rows[:, columns], -segments.matrix

    values, lower, upper, costs, below = pieces = np.zeros((5, width + len(tableau)))
    upper[:], below[:], lower[parts:width] = np.inf, -np.inf, -np.inf
    values[:parts], lower[:parts], upper[:parts], _ = filled
    values[parts:width], costs[:width] = posed.threshold.guess, losses.slope[columns]
    costs[:parts] += segments.costs
    values[width:limits] = losses.rows @ np.concatenate([x, posed.threshold.guess]) + losses.offsets
    # No multiplier can pass 2, and with that cap the start need not have every loss within the threshold.
    below[width:limits] = -np.minimum(losses.dual[0].upper, 2.0)
    values[limits:], upper[limits : limits + segments.budgeted] = (
        segments.rooms - segments.matrix @ filled.guess,
        0.0,
    )

    slopes = np.where((values < lower) & (below > -np.inf), below, costs)
    places, work = np.arange(len(values)), np.empty((2, max(tableau.shape)))
    flat = _FLAT * max(float(np.abs(costs).max()), 1.0)
    if not pivot_to_minimum(tableau, pieces, places, slopes, flat, work, 30 * width + 100):
        return None
    on_ends = (np.abs(values - end)[:parts] < SHORTEST for end in (lower, upper))
    return Vertex(segments.snapped(values[:parts], *on_ends), values[parts:width], -slopes[width:limits])
