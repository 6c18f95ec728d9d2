"""Tells a list of trades from a list of positions. Known words settle it, but its structure does so in any language."""

import datetime as dt
import re
from collections import defaultdict
from enum import Enum, auto

import numpy as np

from portfolio_app.data.files.columns import SAMPLE_ROWS, Columns, number_columns, sampled_places
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.headings import LOTS, PARTS, ROWS, TRADES, contains, fold
from portfolio_app.data.files.tables.numbers import looks_like_number, words_of
from portfolio_app.data.files.tables.table import Table, text_of

# Rows of one asset are valued at one price if their prices are within this factor.
_SAME_PRICE = 1.001
# A sum of money is that of a trade if it is within this share of shares times price, which leaves room for fees.
_FEES = 0.05
_YEAR = re.compile(r"\b20\d\d\b")
_TIME = re.compile(r"[T ,;]*\d\d?:\d\d.*")


class Verdict(Enum):
    POSITIONS = auto()
    # It may list trades, as when each row has its own date and nothing shows that it is valued today.
    DOUBTFUL = auto()
    TRADES = auto()


def verdict_on(table: Table, columns: Columns) -> Verdict:
    names = [table.heading(place) for place in sampled_places(table)]
    if any(headings.is_among(name, TRADES["only"]) for name in names):
        return Verdict.TRADES
    dated = [place for place in sampled_places(table) if _dates_events(table, place)]
    is_valued_now = any(contains(name, TRADES["current"]) for name in names)
    sides = _sides(
        table, columns.asset, is_dated=any(fold(name) in TRADES["date"] for name in names) or bool(dated)
    )
    # Purchases alone, each with its value today, are the tax lots of what is still held.
    if sides - {None} and not (is_valued_now and sides == {"purchase"}):
        # Beside today's values and under an unknown heading, such words may be an analyst's opinion.
        is_headed = any(fold(name) in TRADES["heading"] for name in names)
        return Verdict.DOUBTFUL if is_valued_now and not is_headed else Verdict.TRADES
    if not dated:
        return Verdict.POSITIONS
    if is_valued_now or _has_one_price_an_asset(table, columns):
        return Verdict.POSITIONS
    return Verdict.TRADES if _money_runs_both_ways(table, columns) else Verdict.DOUBTFUL


def _dates_events(table: Table, place: int) -> bool:
    """Whether a column gives the rows different dates, other than those that a position has."""
    heading = table.heading(place)
    if headings.is_among(heading, (*ROWS["snapshot_date"], *LOTS["acquired"])) or contains(
        heading, PARTS["term"]
    ):
        return False
    cells = [cell for cell in table.columns[place][:SAMPLE_ROWS] if text_of(cell).strip("-")]
    if fold(heading) not in TRADES["date"]:
        cells = [cell if not looks_like_number(cell) else "" for cell in cells]
    days = [_TIME.sub("", text_of(cell)) for cell in cells if looks_like_date(cell)]
    years = [int(year) for day in days for year in _YEAR.findall(day)]
    has_passed = max(years, default=0) <= dt.date.today().year  # a bond's maturity has not
    return has_passed and 2 * len(days) > len(cells) and len(set(days)) > 1


def _sides(table: Table, asset: int, is_dated: bool) -> set[str | None]:
    """From the first column with words such as Buy and Sell. None stands for any other word in it."""
    for place in sampled_places(table):
        name = table.heading(place)
        # An analyst's opinion is Buy or Sell too.
        if (
            place == asset
            or contains(name, PARTS["opinion"])
            or not (is_dated or fold(name) in TRADES["heading"])
        ):
            continue
        sides = {_side(words) for words in set(map(words_of, table.columns[place])) if words}
        if sides - {None}:
            return sides
    return set()


def _side(words: str) -> str | None:
    starts = {fold(" ".join(words.split()[:count])) for count in (1, 2)}
    return next((side for side in ("purchase", "sale") if starts.intersection(TRADES[side])), None)


def _has_one_price_an_asset(table: Table, columns: Columns) -> bool:
    """Whether some asset has several rows, and each asset's rows are valued at one price, as lots are."""
    numbers = number_columns(table, columns.asset)
    if columns.shares not in numbers or columns.value not in numbers:
        return False
    with np.errstate(all="ignore"):
        prices = numbers[columns.value].values / numbers[columns.shares].values
    by_name = defaultdict(list)
    for cell, price in zip(table.columns[columns.asset], prices.tolist(), strict=True):
        if np.isfinite(price):
            by_name[text_of(cell)].append(price)
    repeated = [each for each in by_name.values() if len(each) > 1]
    return bool(repeated) and all(0 < max(each) <= _SAME_PRICE * min(each) for each in repeated)


def _money_runs_both_ways(table: Table, columns: Columns) -> bool:
    """Whether shares change hands against money: a sum has the other sign than its shares, or an asset has both."""
    numbers = number_columns(table, columns.asset)
    if columns.shares not in numbers:
        return False
    shares = numbers[columns.shares].values
    names = np.array(list(map(text_of, table.columns[columns.asset])))
    if set(names[shares > 0]) & set(names[shares < 0]):
        return True
    for place, money in numbers.items():
        heading = table.heading(place)
        if place == columns.shares or "%" in money.units or contains(heading, PARTS["aside"]):
            continue
        is_opposed = shares * money.values < 0
        if columns.price in numbers:
            size = np.abs(shares * numbers[columns.price].values)
            is_opposed &= np.abs(np.abs(money.values) - size) <= _FEES * size
        if is_opposed.any():
            return True
    return False
