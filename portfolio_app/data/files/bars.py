"""Tells one asset's open, high, low and close from four assets, by low <= open, close <= high."""

from typing import NamedTuple

import numpy as np

from portfolio_app.support.arrays import Matrix

# From this many rows on, bars show themselves by a close that is now above the open and now below it.
MANY_ROWS = 20
_MOST_COLUMNS = 16


class Bars(NamedTuple):
    """Places among the columns. `close` is None if it cannot be told from the open, and `either` has both."""

    close: int | None
    either: tuple[int, int]
    adjusted: int | None
    has_volume: bool


def find_bars(values: Matrix, one_asset: bool = True) -> Bars | None:
    """In four neighbouring columns of (rows, columns), oldest row first. `one_asset` is False for a long table."""
    if not 4 <= values.shape[1] <= _MOST_COLUMNS:
        return None
    for start in range(values.shape[1] - 3):
        four = values[:, start : start + 4]
        # On a halted day the four are equal, or all but the close are 0 or empty.
        traded = (four > 0).all(axis=1) & (np.ptp(four, axis=1) > 0)
        if (
            not traded.any()
            or 2 * traded.sum() < (four > 0).any(axis=1).sum() - (np.ptp(four, axis=1) == 0).sum()
        ):
            continue
        four = four[traded]
        order = _order(four)
        if order is None or not _moves_like_bars(four[:, order]):
            continue
        first, second = sorted(start + place for place in order[1:3])
        rest = np.delete(values[traded], range(start, start + 4), axis=1)
        usual, has_volume = (order[3], order[0]) == (1, 2), any(_is_volume(column, four) for column in rest.T)
        if len(four) < MANY_ROWS and not (usual or has_volume):  # in a few rows, any order comes by chance
            continue
        close = _by_continuity(values[traded], first, second) if one_asset else None
        if close is None and usual:
            close = second
        adjusted = None if close is None else _adjusted(values[traded], close, start + 4)
        return Bars(close, (first, second), adjusted, has_volume)
    return None


def _order(four: Matrix) -> list[int] | None:
    """The places of the low, the two between and the high. The usual order is tried first, since columns may tie."""
    for order in ([2, 0, 3, 1], np.argsort(four.mean(axis=0), kind="stable").tolist()):
        low, first, second, high = four[:, order].T
        inside = (low <= np.minimum(first, second)) & (np.maximum(first, second) <= high)
        if inside.mean() >= 0.98:  # vendors have a bad bar now and then
            return list(order)
    return None


def _moves_like_bars(ordered: Matrix) -> bool:
    """Any four assets at different levels have a highest and a lowest, but they are far apart and seldom cross."""
    low, first, second, high = ordered.T
    width, sides = float(np.median(high / low - 1)), np.sign(first - second)
    sides = sides[sides != 0]
    if len(low) < MANY_ROWS:
        return width < (0.4 if len(set(sides)) > 1 and low.max() > high.min() else 0.15)
    # A day's bar overlaps the next, and is not much wider than the moves between them.
    steps = float(np.median(np.abs(np.diff(np.log(high * low)))) / 2)
    return (
        width < 0.6
        and (len(sides) < 2 or np.mean(np.diff(sides) != 0) > 0.15)
        and width < max(12 * steps, 0.1)
    )


def _by_continuity(values: Matrix, first: int, second: int) -> int | None:
    """The open is near the close before it."""
    if len(values) < MANY_ROWS:
        return None
    gaps = [np.abs(values[1:, a] - values[:-1, b]).mean() for a, b in ((first, second), (second, first))]
    return second if gaps[0] < 0.6 * gaps[1] else first if gaps[1] < 0.6 * gaps[0] else None


def _adjusted(values: Matrix, close: int, after: int) -> int | None:
    """A later column that is the close times a factor which changes only now and then."""
    for place in range(after, values.shape[1]) if len(values) > 2 else ():
        factors = values[:, place] / values[:, close]
        if (
            (factors > 0).all()
            and factors.max() < 1.001
            and np.median(np.abs(np.diff(np.log(factors)))) < 2e-4
        ):
            return place
    return None


def _is_volume(column: Matrix, four: Matrix) -> bool:
    known = column[np.isfinite(column)]
    return bool(len(known) and not (known % 1).any() and np.median(known) > 10 * np.median(four))
