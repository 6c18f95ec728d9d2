"""Lines a history's splits up with the closes, so that neither a split nor the lack of one becomes a return."""

import math
from collections.abc import Iterator

import numpy as np

from portfolio_app.data.frequency import LONG_WEEKEND
from portfolio_app.data.returns import day
from portfolio_app.data.transactions.history import SPLIT_DAYS
from portfolio_app.data.transactions.transaction import Type
from portfolio_app.earnings.closes import Closes
from portfolio_app.earnings.entries import Entries
from portfolio_app.notes import note
from portfolio_app.support.arrays import Indices

# A split below this size is lost in a day's move, so the closes cannot show whether they have it.
_VISIBLE_SPLIT = math.log(1.15)
# A move looks like a split if it is within this share of a whole ratio, from the least to the largest.
_LIKE_A_SPLIT = 0.04
_LEAST_RATIO = 2
_LARGEST_RATIO = 100


def follow(closes: Closes, entries: Entries) -> list[str]:
    """Moves each split to the day on which the closes have it, or undoes their restatement for it. Returns doubts."""
    doubts = []
    for rows in _splits(closes, entries):
        booked = int(entries.day[rows[0]])
        ratio = _ratio(rows, closes, entries)
        if not ratio > 0:
            continue
        found = _day_in_closes(closes, booked, ratio)
        date = day(closes.calendar[booked])
        if found is None and closes.knows_splits:
            doubts.append(f"{closes.asset} splits on {date} in the history, but not in the market's prices.")
        elif found is None:
            closes.values[:booked] *= ratio
            note(
                "closes-as-traded",
                f"The closes of {closes.asset} were restated for its split on {date}. That was undone.",
            )
        effective = booked if found is None else found
        entries.day[rows] = effective
        closes.growth[effective:] *= ratio
    return doubts


def _splits(closes: Closes, entries: Entries) -> Iterator[Indices]:
    """The rows of each. Several accounts may book one split on different days."""
    rows = closes.rows[entries.are(Type.SPLIT)[closes.rows]]
    while len(rows):
        days = entries.day[rows]
        is_near = closes.days_between(days[:1], days) <= SPLIT_DAYS
        is_elsewhere = entries.account[rows] != entries.account[rows[0]]
        is_same = (days == days[0]) | (is_near & is_elsewhere)
        yield rows[is_same]
        rows = rows[~is_same]


def _ratio(rows: Indices, closes: Closes, entries: Entries) -> float:
    """From the shares that it adds in one account, or else as it is stated. NaN if neither tells."""
    own = closes.rows[entries.account[closes.rows] == entries.account[rows[0]]]
    before = entries.shares[own[entries.day[own] < entries.day[rows[0]]]].sum()
    stated = float(entries.ratio[rows[0]])
    if before <= 0:
        return stated
    shown = float(1 + entries.shares[np.intersect1d(rows, own)].sum() / before)
    # The stated one is exact where a fraction was paid out, but words may have it upside down.
    return stated if (stated > 1) == (shown > 1) and stated > 0 else shown


def _day_in_closes(closes: Closes, booked: int, ratio: float) -> int | None:
    """The day on which they fall by it, which is the `booked` one if they cannot tell. None if they do not fall."""
    size = math.log(ratio)
    earlier = closes.quoted[:-1]
    later = closes.quoted[1:]
    spans = (earlier < booked) & (booked <= later)
    near = np.flatnonzero(spans | (np.abs(closes.days_between(np.array([booked]), later)) <= SPLIT_DAYS))
    if abs(size) < _VISIBLE_SPLIT or not len(near):
        return booked
    misses = np.abs(np.log(closes.values[later[near]] / closes.values[earlier[near]]) + size)
    step = int(near[misses.argmin()])
    if misses.min() < abs(size) / 2:
        return booked if spans[step] else int(later[step])
    return None if spans.any() else booked


def unexplained_jumps(closes: Closes, entries: Entries) -> list[str]:
    """A doubt for each day on which a held asset's close moves as by a split that the history lacks."""
    earlier = closes.quoted[:-1]
    later = closes.quoted[1:]
    steady = closes.steady
    moves = steady[later] / steady[earlier]
    ratios = np.maximum(moves, 1 / moves)
    whole = ratios.round()
    is_like_a_split = (
        (np.abs(ratios / whole - 1) < _LIKE_A_SPLIT) & (whole >= _LEAST_RATIO) & (whole <= _LARGEST_RATIO)
    )
    is_overnight = closes.days_between(earlier, later) <= LONG_WEEKEND
    doubts = []
    for step in np.flatnonzero(is_like_a_split & is_overnight).tolist():
        held = entries.shares[closes.rows[entries.day[closes.rows] < later[step]]].sum()
        if held > 0:
            date = day(closes.calendar[int(later[step])])
            doubts.append(
                f"{closes.asset} moved {moves[step] - 1:+.0%} on {date}, as by a split that the history lacks."
            )
    return doubts
