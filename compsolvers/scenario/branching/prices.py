"""Prices for the limits on curves, which raise a relaxation's bound.

The envelope of the cost mixes a sale with a purchase. A limit on turnover or on losses sees only their net, so the mix
slips past it. With the limit added to the cost at a price, the mix pays for both. Any price gives a true bound, and the
bound is concave in it, so a golden-section search finds the best.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from compsolvers.arrays import Vector
from compsolvers.scenario.branching.relaxation import Relaxed
from compsolvers.scenario.branching.sides import Sides

# Tuning: these trade solves against the strength of the bound.
_NARROWINGS = 7
# A limit with more room than this at the relaxed point gets no price.
_BINDING = 1e-7
# At this multiple of the cost's steepest slope, a price has surely outweighed it.
_HIGHEST = 2.0

_GOLDEN = (math.sqrt(5) - 1) / 2


def best_prices(
    sides: Sides, root: Relaxed, solve: Callable[[Vector], Relaxed | None]
) -> tuple[Vector, Relaxed] | None:
    """One for each limit, and the relaxation at them. None if they do not beat `root`, which has none."""
    feasible = sides.feasible
    only_curves = feasible.on_curves.any(axis=1) & ~feasible.matrix.any(axis=1)
    presses = only_curves & (feasible.usage(root.x) > feasible.caps - _BINDING)
    best_found = root
    best = np.zeros(len(feasible.caps))

    def bound_at(limit: int, price: float) -> float:
        nonlocal best, best_found
        prices = np.where(np.arange(len(best)) == limit, price, best)
        found = solve(prices)
        if found is None:
            return -math.inf
        if found.bound > best_found.bound:
            best = prices
            best_found = found
        return found.bound

    for limit in np.flatnonzero(presses).tolist():
        # Each limit is scaled so that its own steepest slope is 1.
        _climb(partial(bound_at, limit), _HIGHEST * float(sides.curves.steepest[0]))
    return None if best_found is root else (best, best_found)


def _climb(height: Callable[[float], float], high: float) -> None:
    """Tries points ever nearer to the top of a concave function between 0 and `high`."""
    low = 0.0
    left = high - _GOLDEN * high
    right = _GOLDEN * high
    at_left = height(left)
    at_right = height(right)
    for _ in range(_NARROWINGS):
        if at_left < at_right:
            low = left
            left = right
            at_left = at_right
            right = low + _GOLDEN * (high - low)
            at_right = height(right)
        else:
            high = right
            right = left
            at_right = at_left
            left = high - _GOLDEN * (high - low)
            at_left = height(left)
