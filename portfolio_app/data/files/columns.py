"""Which column of a list names the assets, and which hold the shares, price, value and weight.

Headings come first. The contents check them, and settle what they leave open.
"""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from portfolio_app.data.files.names import Universe, looks_like_symbol
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.headings import AMOUNTS, PARTS, contains
from portfolio_app.data.files.tables.numbers import Numbers, is_missing, looks_like_number, numbers_among
from portfolio_app.data.files.tables.table import Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import quoted

_SAMPLE_ROWS, _SAMPLE_COLUMNS, _MOST_IN_A_PRODUCT = 200, 200, 24
# Shares times price is the value; or a hundred times it, for pence and bonds; or a hundredth, for options.
_SCALES = 1.0, 0.01, 100.0
# Prices and values are printed rounded, and not always at the same moment.
_TOLERANCE = 0.01


@dataclass(eq=False)
class Columns:
    """Places in a table. `matches` counts the assets of the universe that it names.

    `verified` tells that shares times price is the value. `guessed` tells that the shares were known only for being
    the one column of numbers. `unclear` are further columns that could be the shares.
    """

    asset: int
    matches: int
    shares: int | None = None
    price: int | None = None
    value: int | None = None
    weight: int | None = None
    verified: bool = False
    guessed: bool = False
    unclear: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def asset_column(table: Table, universe: Universe) -> tuple[int, int]:
    """Its place, and how many of the universe's assets it names."""
    hinted = table.hinted("asset_column")

    def merit(place: int) -> tuple[bool, int, bool, int, int]:
        heading, rank = table.heading(place), headings.rank(table.heading(place), headings.ASSET)
        names = [text_of(cell) for cell in table.columns[place] if not is_missing(cell)]
        words = [name for name in names[:_SAMPLE_ROWS] if not looks_like_number(name)]
        if rank is None and (_is_amount(heading) or "underlying" in headings.fold(heading)):
            return False, 0, False, -len(headings.ASSET) - 2, -place
        matches = len({universe.find(name) for name in set(names)} - {None})
        symbols = [
            name for name in (words if rank is None else names[:_SAMPLE_ROWS]) if looks_like_symbol(name)
        ]
        # Under an unknown heading, codes that repeat are exchanges, currencies or kinds.
        varied = rank is not None or (
            len(set(symbols)) > max(0.6 * len(symbols), 1) and not _is_label(heading)
        )
        symbolic = varied and 2 * len(symbols) >= min(len(names), _SAMPLE_ROWS) > 0
        usual = rank if rank is not None and names else len(headings.ASSET) + (not words)
        return bool(matches) and rank is not None, matches, symbolic, -usual, -place

    merits = {place: merit(place) for place in _places(table) if hinted in (None, place)}
    best = max(merits, key=lambda place: merits[place]) if hinted is None else hinted
    return best, merits[best][1] if best in merits else 0


def number_columns(table: Table, asset: int) -> dict[int, Numbers]:
    """Those with any number, read leniently. One that cannot be read is left out, unless its heading is known."""
    found = {}
    for place in (place for place in _places(table) if place != asset):
        if any(map(looks_like_number, table.columns[place])):
            try:
                found[place] = numbers_among(table, place)
            except InputError:
                found[place] = Numbers(np.full(len(table.lines), np.nan))
    return found


def by_heading(table: Table, places: Sequence[int], names: Sequence[str], role: str = "") -> int | None:
    """The column with the earliest of those names; or else the first whose heading has a word of that role."""
    ranks = {
        place: rank for place in places if (rank := headings.rank(table.heading(place), names)) is not None
    }
    if role in ("shares", "price", "value"):
        ranks = {
            place: rank for place, rank in ranks.items() if not contains(table.heading(place), PARTS["aside"])
        }
    if ranks:
        # Of a value in each asset's own currency and one in the account's, the second can be added up.
        return min(
            ranks,
            key=lambda k: (role == "value" and not headings.names_a_currency(table.heading(k)), ranks[k]),
        )
    return next((place for place in places if role and _role_by_part(table.heading(place)) == role), None)


def position_columns(table: Table, universe: Universe, prices: Mapping[str, float]) -> Columns:
    """`prices` are the market's, by asset, as far as they are known."""
    found = Columns(*asset_column(table, universe))
    numbers = number_columns(table, found.asset)
    plain = [
        place for place in numbers if "%" not in numbers[place].units and "%" not in table.heading(place)
    ]
    stated = {role: table.hinted(f"{role}_column") for role in ("shares", "value", "weight")}
    for role in ("shares", "price", "value"):
        free = [place for place in plain if place not in (*stated.values(), found.shares, found.price)]
        place = stated.get(role)
        setattr(found, role, by_heading(table, free, AMOUNTS[role], role) if place is None else place)
    live = [place for place in numbers if np.nan_to_num(numbers[place].values).any()]
    found.weight = by_heading(table, live or list(numbers), AMOUNTS["weight"], "weight")
    if stated["weight"] is not None:
        found.weight = stated["weight"]
        if stated["shares"] is None and stated["value"] is None:
            return Columns(found.asset, found.matches, weight=found.weight)
    names = [universe.find(text_of(cell)) for cell in table.columns[found.asset]]
    market = np.array([prices.get(name or "", np.nan) for name in names], dtype=np.float64)
    _settle_by_product(
        table, found, {place: numbers[place] for place in plain}, market, stated["shares"] is None
    )
    if found.shares is None:
        found.shares = _empty_shares_column(table, found, numbers)
    if found.shares is None and stated["value"] is None:
        taken = found.price, found.value, found.weight
        found.unclear = found.unclear or [
            k for k in plain if k in live and k not in taken and _could_be_shares(table, k, numbers[k])
        ]
        if found.value is None and found.weight is None and len(numbers) == len(found.unclear) == 1:
            found.shares, found.guessed = found.unclear.pop(), True
            found.notes.append("took the column of numbers as shares")
    return found


def agreement(shares: Vector, price: Vector, value: Vector) -> Vector:
    """For each row, the scale at which shares times price is the value: 0 if there is none, NaN if it is not known."""
    product, scales = np.abs(shares * price), np.zeros(len(shares))
    rounding = np.where(value % 1 == 0, 0.5, 0.005)
    for scale in _SCALES[::-1]:
        scales[np.abs(scale * product - np.abs(value)) <= _TOLERANCE * np.abs(value) + rounding] = scale
    return np.where((product > 0) & (np.abs(value) > 0), scales, np.nan)


def _settle_by_product(
    table: Table, found: Columns, numbers: dict[int, Numbers], market: Vector, shares_may_move: bool
) -> None:
    """Finds the columns for which shares times price is the value, as far as the headings have not."""
    sample = {place: column.values[:_SAMPLE_ROWS] for place, column in numbers.items()}

    def agrees(shares: int | None, price: int | None, value: int | None) -> bool:
        if shares not in sample or price not in sample or value not in sample:
            return False
        scales = agreement(sample[shares], sample[price], sample[value])
        fits = scales > 0 if price == found.price else scales == 1
        return bool(fits.sum() > 0.6 * np.isfinite(scales).sum())

    found.verified = agrees(found.shares, found.price, found.value)
    if found.verified:
        return
    named = found.shares, found.price, found.value
    free = [
        place
        for place, values in sample.items()
        if place not in (*named, found.weight)
        and (
            not contains(table.heading(place), PARTS["aside"])
            or contains(table.heading(place), PARTS["shares"])
        )
        and not (values[np.isfinite(values)] == 1).all()
    ][:_MOST_IN_A_PRODUCT]
    choices = [free if place is None else [place] for place in named]
    if None not in named and shares_may_move:  # "Position" may count the rows
        choices[0] = free
    triples = [
        (shares, price, value)
        for shares, price, value in itertools.product(*choices)
        if len({shares, price, value}) == 3
        and (shares == found.shares or not numbers[shares].units)
        and not (sample[price] < 0).any()
        and agrees(shares, price, value)
    ]

    def distance(price: int) -> float:
        """From the market's prices, which may be in a unit a hundred times another."""
        with np.errstate(all="ignore"):
            logs = np.abs(np.log(numbers[price].values / market))
        logs = logs[np.isfinite(logs)]
        return float(np.median(np.minimum(logs, np.abs(logs - np.log(100)) + 0.3))) if len(logs) else np.inf

    shares = _likeliest_shares(table, triples, sample, [distance(price) for _, price, _ in triples])
    if shares is None:
        found.unclear = sorted({factor for factor, _, _ in triples}) if found.shares is None else []
        return
    triples = [triple for triple in triples if triple[0] == shares]
    # A cost is a product too. Unlike the value, it is not given for cash.
    _, price, value = min(triples, key=lambda t: (-np.isfinite(numbers[t[2]].values).sum(), distance(t[1])))
    if shares != found.shares:
        first, second, product = (quoted(table.title_of(place)) for place in (triples[0][0], price, value))
        found.notes.append(f"{first} holds the shares, since {first} times {second} is {product}")
    sure = len(triples) == 1 or found.price is not None or distance(price) < np.inf
    found.shares, found.price, found.value, found.verified = shares, price if sure else None, value, True


def _likeliest_shares(
    table: Table, triples: list[tuple[int, int, int]], sample: dict[int, Vector], distances: list[float]
) -> int | None:
    """A product does not tell its factors apart. None if nothing else does."""
    counts = Counter(shares for shares, _, _ in triples)
    if len(counts) <= 1:
        return next(iter(counts), None)
    nearest = sorted(
        (min(d for t, d in zip(triples, distances, strict=True) if t[0] == k), k) for k in counts
    )
    if nearest[0][0] < 0.5 and nearest[1][0] > min(nearest[0][0] + 0.25, 2 * nearest[0][0] + 0.05):
        return nearest[0][1]
    (commonest, most), (_, next_most) = counts.most_common(2)
    if most > next_most:  # it also gives the cost, from the price paid
        return commonest

    def in_cents(place: int) -> bool:
        cells = [text_of(cell) for cell in table.columns[place][:_SAMPLE_ROWS] if looks_like_number(cell)]
        return all(re.search(r"[.,]\d\d\D*$", cell) for cell in cells)

    whole = [k for k in counts if not (sample[k][np.isfinite(sample[k])] % 1).any() and not in_cents(k)]
    return whole[0] if len(whole) == 1 and all(in_cents(k) for k in counts if k != whole[0]) else None


def _empty_shares_column(table: Table, found: Columns, numbers: dict[int, Numbers]) -> int | None:
    """One that is headed as shares but has no number, where nothing else gives the positions."""
    if found.value is not None or found.weight is not None:
        return None
    wordy = [place for place in _places(table) if place != found.asset and place not in numbers]
    return by_heading(table, wordy, AMOUNTS["shares"])


def _could_be_shares(table: Table, place: int, numbers: Numbers) -> bool:
    heading = table.heading(place)
    if contains(heading, PARTS["shares"]):
        return True
    # In Britain these head the shares as often as the names.
    either = headings.fold(heading) in ("holding", "stock")
    known = headings.rank(heading, (*headings.OF_A_LIST, *headings.DATE)) is not None or _role_by_part(
        heading
    )
    in_money = numbers.units or headings.names_a_currency(heading)
    return not ((known and not either) or in_money or contains(heading, PARTS["aside"]))


def _role_by_part(heading: str) -> str | None:
    if contains(heading, PARTS["aside"]):
        return None
    return next(
        (role for role in ("weight", "value", "price", "shares") if contains(heading, PARTS[role])), None
    )


def _is_amount(heading: str) -> bool:
    return any(headings.rank(heading, names) is not None for names in AMOUNTS.values()) and (
        headings.fold(heading) != "position"
    )


def _is_label(heading: str) -> bool:
    kinds = *headings.ASSETS["currency"], *headings.ASSETS["class"], *headings.TRADES["heading"]
    return headings.rank(heading, kinds) is not None or contains(
        heading, (*PARTS["aside"], "exchange", "country")
    )


def _places(table: Table) -> range:
    return range(min(len(table.columns), _SAMPLE_COLUMNS))
