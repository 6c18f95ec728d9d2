"""Finds the shares, price, value and weight in a list of positions.

Headings come first. The numbers check them and settle what they leave open, since shares times price is the value.
"""

import itertools
import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from portfolio_app.data.files.columns import (
    SAMPLE_ROWS,
    Columns,
    asset_column,
    by_heading,
    number_columns,
    role_by_part,
    sampled_places,
)
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.headings import AMOUNTS, PARTS, contains
from portfolio_app.data.files.tables.numbers import Numbers, looks_like_number, shows_decimal_mark
from portfolio_app.data.files.tables.table import Table, text_of
from portfolio_app.messages import option
from portfolio_app.notes import note, warn
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import quoted

_MOST_IN_A_PRODUCT = 24
# Shares times price is the value; or a hundred times it, for pence and bonds; or a hundredth, for options.
# Japanese funds are priced by the 10,000 units.
SCALES = 1.0, 0.01, 100.0, 1e-4
# Prices and values are printed rounded, and not always at the same moment.
_TOLERANCE = 0.01
# Three columns make a product if more than this share of the rows agree.
_LEAST_AGREEING = 0.6
# The next four are distances between a column and the market's prices, as the logarithm of their ratio.
# What is added for a column that is near them only in a unit a hundred times theirs.
_OTHER_UNIT = 0.3
_NEAR_MARKET = 0.5
# A rival is clearly further off if it is further by the first of these, or by the second beyond twice as far.
_CLEARLY_FURTHER = 0.25
_NOISE = 0.05


class _Product(NamedTuple):
    """The places of three columns, of which the first two multiply to the third."""

    shares: int
    price: int
    value: int


def position_columns(table: Table, universe: Universe, prices: Mapping[str, float]) -> Columns:
    """`prices` are the market's, by asset, as far as they are known."""
    found = Columns(*asset_column(table, universe))
    numbers = number_columns(table, found.asset)
    # The columns that could hold shares or money, as percentages cannot.
    plain = {
        place: column
        for place, column in numbers.items()
        if "%" not in column.units and "%" not in table.heading(place)
    }
    nonzero = [place for place in numbers if np.nan_to_num(numbers[place].values).any()]
    stated = {role: table.hinted(f"{role}_column") for role in ("shares", "value", "weight")}

    def column_for(role: str) -> int | None:
        if stated.get(role) is not None:
            return stated[role]
        taken = *stated.values(), found.shares, found.price
        free = [place for place in plain if place not in taken]
        place = by_heading(table, free, AMOUNTS[role], role)
        if place is None or headings.is_among(table.heading(place), AMOUNTS[role]):
            return place
        # Where several headings only have a word of the role in them, the numbers must choose.
        rivals = [each for each in free if each in nonzero and role_by_part(table.heading(each)) == role]
        if len(rivals) > 1:
            return None
        return rivals[0] if rivals else place

    found.shares = column_for("shares")
    found.price = column_for("price")
    found.value = column_for("value")
    if stated["weight"] is None:
        found.weight = by_heading(table, nonzero or list(numbers), AMOUNTS["weight"], "weight")
    elif stated["shares"] is None and stated["value"] is None:
        return Columns(found.asset, found.matches, weight=stated["weight"], lists_weights=True)
    else:
        found.weight = stated["weight"]
    names = [universe.find(text_of(cell)) for cell in table.columns[found.asset]]
    market = np.array([prices.get(name or "", np.nan) for name in names], dtype=np.float64)
    _settle_by_product(table, found, plain, market, shares_may_move=stated["shares"] is None)
    if found.shares is None:
        found.shares = _empty_shares_column(table, found, numbers)
    if found.shares is None and stated["value"] is None:
        taken = found.price, found.value, found.weight
        found.unclear = found.unclear or [
            place
            for place in plain
            if place in nonzero and place not in taken and _could_be_shares(table, place, numbers[place])
        ]
        is_only_column = (
            found.value is None and found.weight is None and len(numbers) == len(found.unclear) == 1
        )
        if is_only_column and not _may_be_money(table, found.unclear[0], numbers[found.unclear[0]]):
            found.shares = found.unclear.pop()
            found.guessed = True
            warn("column-chosen", "took the column of numbers as shares.", setting="shares_column")
    if found.price is not None:
        heading = table.heading(found.price)
        found.has_headed_price = (
            headings.is_among(heading, AMOUNTS["price"]) or role_by_part(heading) == "price"
        )
    found.lists_weights = found.shares is None and found.value is None and found.weight is not None
    return found


def refuse_doubtful_points(table: Table, columns: Columns) -> None:
    """Between semicolons, 1.000 shares worth 200.000 multiply out whether the point is decimal or groups thousands."""
    if table.separator != ";" or table.hints.decimal or shows_decimal_mark(table):
        return
    for place in (columns.shares, columns.value):
        for row, cell in enumerate([] if place is None else table.columns[place]):
            if place is not None and looks_like_number(cell) and "." in text_of(cell):
                ways = f"{option('decimal', 'point')} or {option('decimal', 'comma')}"
                raise table.fault(
                    row, place, f"the point in {quoted(cell)} may group thousands. Give {ways}."
                )


def agreement(shares: Vector, price: Vector, value: Vector) -> Vector:
    """For each row, the scale at which shares times price is the value: 0 if there is none, NaN if it is not known."""
    product = np.abs(shares * price)
    rounding = np.where(value % 1 == 0, 0.5, 0.005)  # to whole units, or to cents
    allowed = _TOLERANCE * np.abs(value) + np.where(value == 0, 0.0, rounding)
    scales = np.zeros(len(shares))
    for scale in reversed(SCALES):  # where several fit, the first is written last
        scales[np.abs(scale * product - np.abs(value)) <= allowed] = scale
    return np.where((product > 0) & np.isfinite(value), scales, np.nan)


def _settle_by_product(
    table: Table, found: Columns, numbers: dict[int, Numbers], market: Vector, shares_may_move: bool
) -> None:
    """Sets in `found` the columns for which shares times price is the value, as far as the headings have not."""
    sample = {place: column.values[:SAMPLE_ROWS] for place, column in numbers.items()}

    def agrees(shares: int | None, price: int | None, value: int | None) -> bool:
        if shares not in sample or price not in sample or value not in sample:
            return False
        scales = agreement(sample[shares], sample[price], sample[value])
        # Only a column that is headed as the price may be in another unit.
        fits = scales > 0 if price == found.price else scales == 1
        return bool(fits.sum() > _LEAST_AGREEING * np.isfinite(scales).sum())

    found.verified = agrees(found.shares, found.price, found.value)
    if found.verified:
        return
    products = [
        _Product(shares, price, value)
        for shares, price, value in itertools.product(*_choices(table, found, sample, shares_may_move))
        if len({shares, price, value}) == 3
        and (shares == found.shares or not numbers[shares].units)
        and not (sample[price] < 0).any()
        and agrees(shares, price, value)
    ]
    distances = {each.price: _distance(numbers[each.price].values, market) for each in products}
    shares = _likeliest_shares(table, products, sample, distances)
    if shares is None:
        if found.shares is None:
            found.unclear = sorted({each.shares for each in products})
        return
    products = [each for each in products if each.shares == shares]
    # A cost is a product too. Unlike the value, it is not given for cash, so the fuller column is the value.
    best = min(
        products, key=lambda each: (-np.isfinite(numbers[each.value].values).sum(), distances[each.price])
    )
    if shares != found.shares:
        found.inferred = True
        first, second, product = (quoted(table.title_of(place)) for place in best)
        note(
            "column-chosen",
            f"{first} holds the shares, since {first} times {second} is {product}.",
            setting="shares_column",
        )
    price_is_sure = len(products) == 1 or found.price is not None or distances[best.price] < np.inf
    found.shares = shares
    found.price = best.price if price_is_sure else None
    found.value = best.value
    found.verified = True


def _choices(
    table: Table, found: Columns, sample: dict[int, Vector], shares_may_move: bool
) -> list[list[int]]:
    """The columns to try as the shares, as the price and as the value."""
    headed = found.shares, found.price, found.value
    free = []
    for place, values in sample.items():
        heading = table.heading(place)
        is_aside = contains(heading, PARTS["aside"]) and not contains(heading, PARTS["shares"])
        # An exchange rate may be all ones, which would fit any product.
        is_all_ones = (values[np.isfinite(values)] == 1).all()
        if place not in (*headed, found.weight) and not is_aside and not is_all_ones:
            free.append(place)
    free = free[:_MOST_IN_A_PRODUCT]
    choices = [free if place is None else [place] for place in headed]
    if None not in headed and shares_may_move:  # "Position" may count the rows
        choices[0] = free
    return choices


def _distance(prices: Vector, market: Vector) -> float:
    """How far a column typically is from the market's prices. It is infinite if none of those is known."""
    with np.errstate(all="ignore"):
        logs = np.abs(np.log(prices / market))
    logs = logs[np.isfinite(logs)]
    if not len(logs):
        return np.inf
    in_other_unit = np.abs(logs - np.log(100)) + _OTHER_UNIT
    return float(np.median(np.minimum(logs, in_other_unit)))


def _likeliest_shares(
    table: Table, products: list[_Product], sample: dict[int, Vector], distances: dict[int, float]
) -> int | None:
    """A product does not tell which of its factors is the shares. None if nothing else does."""
    counts = Counter(each.shares for each in products)
    if len(counts) <= 1:
        return next(iter(counts), None)
    # The other factor is near the market's prices.
    by_distance = sorted(
        (min(distances[each.price] for each in products if each.shares == place), place) for place in counts
    )
    nearest, place_of_nearest = by_distance[0]
    next_nearest, _ = by_distance[1]
    if nearest < _NEAR_MARKET and next_nearest > min(nearest + _CLEARLY_FURTHER, 2 * nearest + _NOISE):
        return place_of_nearest
    # The shares are in a second product, which gives the cost from the price paid.
    (commonest, most), (_, next_most) = counts.most_common(2)
    if most > next_most:
        return commonest
    # The shares are whole, and every rival is written with cents.
    without_cents = [place for place in counts if not _has_cents(table, place)]
    if len(without_cents) != 1:
        return None
    values = sample[without_cents[0]]
    return None if (values[np.isfinite(values)] % 1).any() else without_cents[0]


def _may_be_money(table: Table, place: int, numbers: Numbers) -> bool:
    """Under a heading that is not known, numbers with cents are as likely to be values as shares."""
    cents = 100 * numbers.values[np.isfinite(numbers.values)]
    has_fractions = bool((cents % 100).any())
    return (
        has_fractions
        and bool(np.allclose(cents, cents.round(), rtol=0, atol=1e-6))
        and bool(table.heading(place))
    )


def _has_cents(table: Table, place: int) -> bool:
    cells = [text_of(cell) for cell in table.columns[place][:SAMPLE_ROWS] if looks_like_number(cell)]
    return all(re.search(r"[.,]\d\d\D*$", cell) for cell in cells)


def _empty_shares_column(table: Table, found: Columns, numbers: dict[int, Numbers]) -> int | None:
    """One that is headed as shares but has no number, where nothing else gives the positions."""
    if found.value is not None or found.weight is not None:
        return None
    texts = [place for place in sampled_places(table) if place != found.asset and place not in numbers]
    return by_heading(table, texts, AMOUNTS["shares"])


def _could_be_shares(table: Table, place: int, numbers: Numbers) -> bool:
    heading = table.heading(place)
    if contains(heading, PARTS["shares"]):
        return True
    if numbers.units or headings.names_a_currency(heading) or contains(heading, PARTS["aside"]):
        return False
    # In Britain these head the shares as often as the names.
    if headings.fold(heading) in ("holding", "stock"):
        return True
    return not headings.is_among(heading, (*headings.OF_A_LIST, *headings.DATE)) and not role_by_part(heading)
