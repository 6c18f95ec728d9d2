"""Checks that prices look like prices and returns like returns."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from portfolio_app.data.returns import day, vouched_for
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note, warn
from portfolio_app.support.arrays import Mask, Rows, Vector
from portfolio_app.support.text import counted, listed, percent, quoted

# Pence to the pound. A move within the tolerance of that factor, up or down, is taken for a change of unit.
_UNIT_FACTOR = 100.0
_UNIT_TOLERANCE = 1.25
_STALE_ROWS = 20
# Returns beyond these are as large as a split of two for one, or its reverse, would make them.
_LARGE_FALL = -0.45
_LARGE_RISE = 1.0
_MOST_MOVES_NAMED = 1000
# To rank it by its logarithm, a total loss counts as this.
_ALL_BUT_TOTAL_LOSS = -0.9999
# Numbers are no prices if more than this share are negative.
_MOST_NEGATIVE_SHARE = 0.1
# Numbers under 1 are no prices if their logarithm typically changes by more than this from row to row.
_ERRATIC_MOVE = 0.25
# Numbers are no returns if all are above the first of these, and they typically change by less than the second.
_LEAST_PRICE = 0.2
_LARGEST_PRICE_MOVE = 0.3
# Returns are no fractions if a typical one, times the root of the periods in a year, is above this. It would mean a
# volatility of over 200% a year.
_LARGEST_YEARLY_MOVE = 1.5
# A handful of returns needs stronger proof: a typical one must be above this too. Fewer than three prove nothing.
_HANDFUL = 20
_LARGEST_MOVE_IN_HANDFUL = 0.3
_FEWEST_JUDGED = 3
# The gap code -99.99 belongs to files in percent.
_SAYS_PERCENT = re.compile(r"%|per ?cent|prozent|-99\.99", re.IGNORECASE)


class LooksLikeReturnsError(InputError):
    """What was given as prices holds returns."""


def checked_prices(prices: pd.DataFrame, name: str) -> pd.DataFrame:
    """Prices that are all above 0, with zeros in the middle of a series taken as gaps."""
    values = prices.to_numpy()
    known = values[np.isfinite(values)]
    if not len(known):
        raise InputError(f"{name} has no prices: every cell is empty.")
    if _look_like_returns(values, known):
        raise LooksLikeReturnsError(
            f"{name} holds {_sample(known)}, which look like returns, not prices. Pass it as {option('returns')}."
            + _if_mixed(prices)
        )
    if known.min() > 0:
        return prices
    zeros = values == 0
    priced_later = np.maximum.accumulate((values > 0)[::-1])[::-1]
    wrong = (values < 0) | (zeros & ~priced_later)
    if wrong.any():
        row, column = first_cell(wrong)
        asset = quoted(prices.columns[column])
        raise InputError(
            f"{name}: {asset} has the price {values[row, column]:g} on {day(prices.index[row])}. Prices must be "
            "above 0. For a gap, leave the cell empty. For a total loss, give one tiny last price. "
            f"If it is no asset, add {option('exclude', asset)}."
        )
    warn(
        "zero-prices",
        f"Took {counted(int(zeros.sum()), 'price')} of 0 as gaps, in {listed(prices.columns[zeros.any(axis=0)])}.",
    )
    return prices.mask(zeros)


def _look_like_returns(values: Rows, known: Vector) -> bool:
    """`known` are the `values` without their gaps."""
    if np.mean(known < 0) > _MOST_NEGATIVE_SHARE:
        return True
    if known.max() >= 1:
        return False
    if known.min() < 0:
        return True
    with np.errstate(divide="ignore", invalid="ignore"):
        moves = np.abs(np.diff(np.log(values), axis=0))
    moves = moves[np.isfinite(moves)]
    return bool(len(moves) and np.median(moves) > _ERRATIC_MOVE)


def in_one_unit(prices: pd.DataFrame, restate: bool) -> pd.DataFrame:
    """Warns of likely changes of unit, as from pence to pounds. With `restate`, all prices get the latest unit."""
    values = prices.ffill().to_numpy()
    steps = np.log(values[1:] / values[:-1])
    is_jump = np.abs(np.abs(steps) - np.log(_UNIT_FACTOR)) < np.log(_UNIT_TOLERANCE)
    action = "It was kept as a real move"
    if restate:
        action = f"Earlier prices were restated; {option('keep_jumps', True)} leaves them"
    for column in np.flatnonzero(is_jump.any(axis=0)).tolist():
        rows = (np.flatnonzero(is_jump[:, column]) + 1).tolist()
        before = values[rows[0] - 1, column]
        after = values[rows[0], column]
        warn(
            "unit-change",
            f"{prices.columns[column]}: a likely 100x unit change, as between pence and pounds, on "
            f"{listed(day(prices.index[row]) for row in rows)} ({before:g} to {after:g}). {action}.",
            setting="keep_jumps",
        )
    if not restate or not is_jump.any():
        return prices
    # For each price, the jumps up that come after it less the jumps down. None comes after the last.
    jumps = np.where(is_jump, np.sign(steps), 0.0)
    later_jumps = np.zeros(values.shape)
    later_jumps[:-1] = np.cumsum(jumps[::-1], axis=0)[::-1]
    return pd.DataFrame(prices.to_numpy() * _UNIT_FACTOR**later_jumps, prices.index, prices.columns)


def warn_of_large_moves(returns: pd.DataFrame) -> None:
    values = np.nan_to_num(returns.to_numpy())
    rows, columns = np.nonzero((values < _LARGE_FALL) | (values > _LARGE_RISE))
    if not len(rows):
        return
    sizes = np.abs(np.log1p(np.maximum(values[rows, columns], _ALL_BUT_TOTAL_LOSS)))
    largest = np.argsort(-sizes)[:_MOST_MOVES_NAMED]
    moves = [
        f"{returns.columns[column]} {percent(values[row, column])} on {day(returns.index[row])}"
        for row, column in zip(rows[largest], columns[largest], strict=True)
    ]
    warn(
        "large-moves", f"Very large moves, kept as they are; check for unadjusted splits: {listed(moves, 4)}."
    )


def warn_of_stale_prices(returns: pd.DataFrame) -> None:
    """A price that was carried forward looks riskless, so an optimiser would favour it."""
    # Row k counts each asset's returns of 0 before its k-th.
    zeros_before = np.cumsum(np.vstack([np.zeros(returns.shape[1], bool), returns.to_numpy() == 0]), axis=0)
    starts_run = zeros_before[_STALE_ROWS:] - zeros_before[:-_STALE_ROWS] == _STALE_ROWS
    ever_moves = zeros_before[-1] < len(returns)  # one that never does is meant as cash
    spans = [
        f"{returns.columns[column]} (from {day(returns.index[int(starts_run[:, column].argmax())])})"
        for column in np.flatnonzero(starts_run.any(axis=0) & ever_moves).tolist()
    ]
    if spans:
        warn(
            "stale-prices",
            f"No move for {_STALE_ROWS} rows or more in {listed(spans, 4)}. If an old price was carried forward, "
            "empty those cells: it looks safer than it is.",
        )


def price_like_column(values: Rows) -> int | None:
    return next(price_like_columns(values), None)


def price_like_columns(values: Rows) -> Iterator[int]:
    """Those that stay well above 0 and change little from row to row."""
    for column in np.flatnonzero(~(values <= _LEAST_PRICE).any(axis=0)):
        known = values[np.isfinite(values[:, column]), column]
        if len(known) > 1 and np.median(np.abs(np.diff(known)) / known[1:]) < _LARGEST_PRICE_MOVE:
            yield int(column)


def as_fractions(
    returns: pd.DataFrame, name: str, in_percent: bool | None, periods_per_year: float, context: str
) -> pd.DataFrame:
    """Returns that have no percent signs. `in_percent` is None where the user has not said.

    `context` is the text round them, such as the file's titles and headings.
    """
    _refuse_prices(returns, name, in_percent)
    if in_percent is None:
        in_percent = _are_percentages(returns.to_numpy(), name, periods_per_year, context)
    remedy = f"If they are percentages, add {option('percent', True)}."
    if in_percent:
        returns = returns / 100
        remedy = "Correct it."
    refuse_impossible(returns, name, remedy)
    return returns


def _refuse_prices(returns: pd.DataFrame, name: str, in_percent: bool | None) -> None:
    values = returns.to_numpy()
    # Once the user has said which unit the returns are in, only far larger numbers are taken for prices.
    column = price_like_column(values if in_percent is None else values / 100)
    if column is None:
        return
    message = (
        f"{name}: {quoted(returns.columns[column])} holds {_sample(returns.iloc[:, column].dropna())}, which look "
        f"like prices, not returns. Pass it as {option('prices')}."
    )
    if price_like_column(values / 100) is None:
        message += f" If they are returns in percent, add {option('percent', True)}."
    raise InputError(message + _if_mixed(returns))


def _if_mixed(table: pd.DataFrame) -> str:
    """The remedy for a table with both prices and returns, which is refused as either."""
    values = table.to_numpy()
    if price_like_column(values) is None or not (values <= _LEAST_PRICE).any():
        return ""
    return f" If it has both prices and returns, name the columns to read with {option('tickers')}."


def _are_percentages(values: Rows, name: str, periods_per_year: float, context: str) -> bool:
    """Their size and their `context` must both say so. If only their size does, the user is asked."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    largest = _LARGEST_YEARLY_MOVE / np.sqrt(periods_per_year)
    if len(sizes) < _HANDFUL:
        largest = max(largest, _LARGEST_MOVE_IN_HANDFUL)
    has_impossible_loss = (values < -1).any()
    too_large = has_impossible_loss or (len(sizes) >= _FEWEST_JUDGED and np.median(sizes) > largest)
    if not too_large:
        return False
    if _SAYS_PERCENT.search(context):
        note(
            "read-as-percent",
            f"{name}: read the returns as percentages, as its layout and their size show.",
            setting="percent",
        )
        return True
    if has_impossible_loss:  # that loss is refused later, by its asset and date
        return False
    typical = float(np.median(sizes))
    raise InputError(
        f"{name}: a typical return is {typical:.3g}, which means {percent(typical)}. If they are percentages, add "
        f"{option('percent', True)}. If they are meant as they stand, add {option('percent', False)}."
    )


def refuse_impossible(returns: pd.DataFrame, name: str, remedy: str) -> None:
    values = returns.to_numpy()
    impossible = values < -1
    if impossible.any():
        row, column = first_cell(impossible)
        raise InputError(
            f"{name}: {quoted(returns.columns[column])} has the return {values[row, column]:g} on "
            f"{day(returns.index[row])}, a loss of more than everything. {remedy}"
        )


def check_table(frame: pd.DataFrame, rows: Rows) -> None:
    """For any table of returns, wherever it came from: no prices, no percentages, nothing infinite."""
    for column in price_like_columns(rows):
        known = frame.iloc[:, column].dropna()
        if not known.isin(vouched_for(frame)).all():
            raise InputError(
                f"{quoted(frame.columns[column])} holds {_sample(known)}, which look like prices. Pass "
                "load_returns(prices=table), or table.pct_change()."
            )
    infinite = np.isinf(rows)
    if infinite.any():
        row, column = first_cell(infinite)
        where = f"{quoted(frame.columns[column])} on {day(frame.index[row])}"
        raise InputError(f"The return of {where} is infinite. Correct it, or remove that row.")
    refuse_impossible(frame, "The returns", "If they are percentages, divide them by 100.")


def first_cell(marked: Mask) -> tuple[int, int]:
    """The row and the column of the earliest cell that is marked."""
    row, column = np.argwhere(marked)[0]
    return int(row), int(column)


def _sample(values: Iterable[float]) -> str:
    """The first three, for a message."""
    return listed([f"{value:g}" for value in islice(values, 3)])
