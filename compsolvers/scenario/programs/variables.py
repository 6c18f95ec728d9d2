"""Variables between bounds, and the point of the central path that is nearest to a guess at them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compsolvers.arrays import Matrix, Vector


class Variables(NamedTuple):
    """A `guess` at some, shape (count,). It may be off by about `reach`. The rest are numbers, or have that shape."""

    guess: Vector
    lower: Vector | float
    upper: Vector | float
    reach: Vector | float


def stacked(blocks: Sequence[Variables]) -> tuple[Matrix, list[slice]]:
    """The four fields as rows, with the blocks side by side, and where each block is."""
    table, places, start = np.empty((4, sum(len(block.guess) for block in blocks))), [], 0
    for block in blocks:
        places.append(slice(start, start := start + len(block.guess)))
        for row, field in zip(table[:, places[-1]], block, strict=True):
            row[:] = field
    return table, places


def centred_state(table: Matrix, force: Vector, mu: float) -> Matrix:
    """The kernels' `state`, with each distance times its multiplier at mu.

    Each variable takes a proximal step along its force, with a barrier at the bound that it is then nearer to.
    """
    guess, lower, upper, reach = table
    floored, capped, width = lower > -np.inf, upper < np.inf, upper - lower
    stepped = guess - reach**2 / mu * force
    high = upper - stepped < stepped - lower
    inside = np.where(
        floored, np.where(high, upper - stepped, np.minimum(stepped, guess + reach) - lower), 0.0
    )
    root = np.sqrt(inside**2 + 4 * reach**2)
    distance = np.minimum(
        np.where(inside > 0, (inside + root) / 2, 2 * reach**2 / (root + np.abs(inside))), width / 2
    )
    state = np.ones((5, len(guess)))
    state[1, floored] = np.where(high, width - distance, distance)[floored]
    state[2, capped] = np.where(high, distance, width - distance)[capped]
    state[0] = np.where(floored, np.where(high, upper - distance, lower + distance), guess)
    state[3], state[4] = floored * mu / state[1], capped * mu / state[2]
    return state
