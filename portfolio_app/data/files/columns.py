"""Which column of a list names the assets, and which hold the shares, price, value and weight.

This goes by headings and by the look of the cells. `statements/columns.py` checks it against the numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from portfolio_app.data.files.names import Universe, looks_like_symbol
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.headings import AMOUNTS, PARTS, contains
from portfolio_app.data.files.tables.numbers import Numbers, is_missing, looks_like_number, numbers_among
from portfolio_app.data.files.tables.table import Table, text_of
from portfolio_app.errors import InputError

SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 200
# Under an unknown heading, more than this share of the symbols must be distinct.
_LEAST_DISTINCT = 0.6


@dataclass(eq=False)
class Columns:
    """Places in a table. `matches` counts the assets of the universe that it names.

    `verified` tells that shares times price is the value, and `inferred` that this is how the shares were found.
    `guessed` tells that they were taken only for being the one column of numbers. `unclear` are further columns that
    could be the shares. If it `lists_weights`, those are read, whatever else it has. Unless it `has_headed_price`,
    its price may be the one that was paid.
    """

    asset: int
    matches: int
    shares: int | None = None
    price: int | None = None
    value: int | None = None
    weight: int | None = None
    verified: bool = False
    inferred: bool = False
    guessed: bool = False
    lists_weights: bool = False
    has_headed_price: bool = False
    unclear: list[int] = field(default_factory=list)


class _AssetMerit(NamedTuple):
    """How likely a column is to name the assets. Merits are compared field by field, and the greatest wins."""

    # Its heading and its cells agree.
    headed_and_matching: bool
    # How many assets of the universe it names.
    matches: int
    # A symbol is safer than a description.
    holds_symbols: bool
    # Minus its heading's place among the known ones. After those come other words, numbers and, last, amounts.
    heading_preference: int
    # Minus its place, so that the leftmost wins a tie.
    leftness: int


def asset_column(table: Table, universe: Universe) -> tuple[int, int]:
    """Its place, and how many of the universe's assets it names."""
    hinted = table.hinted("asset_column")
    if hinted is None:
        merits = {place: _asset_merit(table, place, universe) for place in sampled_places(table)}
        best = max(merits, key=lambda place: merits[place])
        return best, merits[best].matches
    if hinted not in sampled_places(table):
        return hinted, 0
    return hinted, _asset_merit(table, hinted, universe).matches


def _asset_merit(table: Table, place: int, universe: Universe) -> _AssetMerit:
    heading = table.heading(place)
    rank = headings.rank(heading, headings.ASSET)
    headed = rank is not None
    after_known = len(headings.ASSET)
    if not headed and (_is_amount(heading) or "underlying" in headings.fold(heading)):
        return _AssetMerit(False, 0, False, heading_preference=-(after_known + 2), leftness=-place)
    names = [text_of(cell) for cell in table.columns[place] if not is_missing(cell)]
    matches = len({universe.find(name) for name in set(names)} - {None})
    sample = names[:SAMPLE_ROWS]
    words = [name for name in sample if not looks_like_number(name)]
    # Numbers count as symbols only under a heading that says so.
    symbols = [name for name in (sample if headed else words) if looks_like_symbol(name)]
    holds_symbols = bool(sample) and len(symbols) >= len(sample) / 2
    if holds_symbols and not headed:  # codes that repeat are exchanges, currencies or kinds
        too_few = max(_LEAST_DISTINCT * len(symbols), 0 if contains(heading, PARTS["symbol"]) else 1)
        holds_symbols = len(set(symbols)) > too_few and not _is_label(heading)
    if rank is None or not names:
        rank = after_known if words else after_known + 1
    return _AssetMerit(
        headed and matches > 0, matches, holds_symbols, heading_preference=-rank, leftness=-place
    )


def number_columns(table: Table, asset: int) -> dict[int, Numbers]:
    """The columns with any number, read leniently. One that cannot be read is all NaN."""
    found = {}
    for place in sampled_places(table):
        if place == asset or not any(map(looks_like_number, table.columns[place])):
            continue
        try:
            found[place] = numbers_among(table, place)
        except InputError:  # it is raised again if that column is used
            found[place] = Numbers(np.full(len(table.lines), np.nan))
    return found


def by_heading(table: Table, places: Sequence[int], names: Sequence[str], role: str = "") -> int | None:
    """The column with the earliest of those names; or else the first whose heading has a word of that role."""
    ranks = {}
    for place in places:
        heading = table.heading(place)
        rank = headings.rank(heading, names)
        is_aside = role in ("shares", "price", "value") and contains(heading, PARTS["aside"])
        if rank is not None and not is_aside:
            ranks[place] = rank
    if role == "value":
        # Of a value in each asset's own currency and one in the account's, only the second can be added up.
        ranks = {
            place: rank for place, rank in ranks.items() if headings.names_a_currency(table.heading(place))
        } or ranks
    if ranks:
        return min(ranks, key=lambda place: ranks[place])
    if not role:
        return None
    return next((place for place in places if role_by_part(table.heading(place)) == role), None)


def role_by_part(heading: str) -> str | None:
    if contains(heading, PARTS["aside"]):
        return None
    # A compound is what its last word says: Kurswert is a value, and Bewertungskurs a price.
    if headings.fold(heading).endswith(PARTS["price"]) and " " not in heading:
        return "price"
    return next(
        (role for role in ("weight", "value", "price", "shares") if contains(heading, PARTS[role])), None
    )


def _is_amount(heading: str) -> bool:
    if headings.fold(heading) == "position":  # it heads the names as well as the shares
        return False
    return any(headings.is_among(heading, names) for names in AMOUNTS.values())


def _is_label(heading: str) -> bool:
    kinds = *headings.ASSETS["currency"], *headings.ASSETS["class"], *headings.TRADES["heading"]
    return headings.is_among(heading, kinds) or contains(heading, (*PARTS["aside"], "exchange", "country"))


def sampled_places(table: Table) -> range:
    return range(min(len(table.columns), _SAMPLE_COLUMNS))
