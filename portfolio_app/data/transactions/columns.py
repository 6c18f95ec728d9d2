"""Which column of a table of transactions holds what: by its heading, and otherwise by what its cells show."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from portfolio_app.data.files.names import is_isin, looks_like_symbol
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.headings import PENCE, contains, currency_in, fold, is_currency
from portfolio_app.data.files.tables.numbers import exact_number, looks_like_number, words_of
from portfolio_app.data.files.tables.table import Table, text_of
from portfolio_app.data.transactions.tables import day_in
from portfolio_app.data.transactions.vocabulary import HEADINGS, PARTS, kind_of
from portfolio_app.support.arrays import Vector

PLAIN_COLUMNS = (
    "date",
    "account",
    "type",
    "asset",
    "shares",
    "price",
    "amount",
    "fee",
    "tax",
    "currency",
    "ratio",
)
# The plain ledger has these too.
FURTHER_PLAIN_COLUMNS = "price_currency", "version"
_SAMPLE_ROWS = 300
# Shares times price is the amount if it is within this share of it, which leaves room for fees.
_FEES = 0.03
_MOST_IN_A_PRODUCT = 12


class Money(NamedTuple):
    """A column of sums, with that of their currency, or else the code that its heading gives."""

    place: int
    currency_place: int | None = None
    currency: str = ""


@dataclass(eq=False)
class Columns:
    """Places in the table. `is_net` tells whether the amount is after fees and taxes, if its heading says."""

    is_plain: bool
    words: list[int] = field(default_factory=list)
    descriptions: list[int] = field(default_factory=list)
    # Of symbols, then of identifiers, then of names.
    names: list[int] = field(default_factory=list)
    others: dict[str, int] = field(default_factory=dict)
    shares: int | None = None
    price: Money | None = None
    amount: Money | None = None
    debit: Money | None = None
    gross: int | None = None
    balance: Money | None = None
    fees: list[Money] = field(default_factory=list)
    taxes: list[Money] = field(default_factory=list)
    is_net: bool | None = None
    # The names of the columns that were found by their cells, for a note.
    inferred: list[str] = field(default_factory=list)


def columns_of(table: Table) -> Columns:
    finder = _Finder(table)
    plain = {fold(name) for name in (*PLAIN_COLUMNS, *FURTHER_PLAIN_COLUMNS)}
    titles = {fold(title) for title in finder.titles} - {""}
    columns = Columns(is_plain={"date", "type"} <= titles <= plain)
    for role in ("account", "class", "status", "level", "ratio", "currency", "price_currency"):
        if places := finder.headed(role):
            columns.others[role] = places[0]
    columns.words = finder.headed("type")
    columns.descriptions = finder.headed("description")
    columns.names = [*finder.hinted("asset_column"), *finder.headed("symbol", "identifier", "name")]
    shares = finder.hinted("shares_column") or finder.headed("shares")
    prices = finder.headed("price")
    balances = finder.headed("balance")
    _find_amount(finder, columns)
    columns.price = finder.money(prices or finder.with_word("price"))
    columns.balance = finder.money(balances or finder.with_word("balance"))
    columns.shares = next(iter(shares or finder.with_word("shares")), None)
    columns.taxes = finder.costs("tax")
    columns.fees = finder.costs("fee")
    if not columns.is_plain:
        _infer_words(finder, columns)
        _infer_numbers(finder, columns)
    return columns


class _Finder:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.titles = [table.heading(place) for place in range(len(table.columns))]
        step = len(table.lines) // _SAMPLE_ROWS + 1
        self.samples = [column[::step] for column in table.columns]
        self.free = dict.fromkeys(place for place in range(len(self.titles)) if place != table.date_column)

    def headed(self, *roles: str) -> list[int]:
        """The columns with those roles' headings, best first. They are then taken."""
        names = [name for role in roles for name in HEADINGS[role]]
        ranks = {place: self._rank(place, names) for place in self.free}
        found = [place for place, rank in ranks.items() if rank is not None]
        # Of several such columns, one that is empty or has only dates in it cannot be meant.
        found.sort(key=lambda place: (not self._has_other_than_dates(place), ranks[place] or 0))
        self.take(found)
        return found

    def _has_other_than_dates(self, place: int) -> bool:
        return any(text_of(cell) and not day_in(cell) for cell in self.table.columns[place])

    def _rank(self, place: int, names: Sequence[str]) -> int | None:
        """In a heading such as "Currency (Total)", the brackets say whose currency it is."""
        title = self.titles[place]
        before, _, inside = title.partition("(")
        if inside and fold(before) in HEADINGS["currency"]:
            return None
        return headings.rank(title, names)

    def with_word(self, role: str) -> list[int]:
        """The one column of numbers whose heading has a word of that role, if there is just one."""
        found = [
            place for place in self.free if contains(self.titles[place], PARTS[role]) and self._is_sum(place)
        ]
        if len(found) != 1:
            return []
        self.take(found)
        return found

    def hinted(self, hint: str) -> list[int]:
        place = self.table.hinted(hint)
        found = [] if place is None else [place]
        self.take(found)
        return found

    def take(self, places: Sequence[int]) -> None:
        for place in places:
            self.free.pop(place, None)

    def has_codes(self, place: int) -> bool:
        texts = {text_of(cell) for cell in self.samples[place]} - {""} if place < len(self.titles) else set()
        return 2 * sum(map(is_currency, texts)) > len(texts)

    def money(self, places: Sequence[int]) -> Money | None:
        """For the first of the places. Its currency may stand beside it under no heading, or in its place."""
        if not places:
            return None
        place = places[0]
        title = self.titles[place]
        beside = place + 1 < len(self.titles) and fold(self.titles[place + 1]) in ("", *HEADINGS["currency"])
        if beside and not self.titles[place + 1] and self.has_codes(place):
            self.take([place + 1])
            return Money(place + 1, place)
        named = self.table.find(headings.of_currency(title, HEADINGS["currency"]))
        if named is not None:
            return Money(place, named)
        # Beside an amount, the only column of currencies is the whole row's, and is found as such.
        is_one_of_several = sum(fold(each) in ("", *HEADINGS["currency"]) for each in self.titles) > 1
        if beside and is_one_of_several and self.has_codes(place + 1):
            return Money(place, place + 1)
        in_pence = PENCE if "(p)" in title or "pence" in title.casefold() else ""
        return Money(place, None, in_pence or currency_in(title))

    def costs(self, role: str) -> list[Money]:
        places = [
            place for place in self.free if contains(self.titles[place], PARTS[role]) and self._is_sum(place)
        ]
        self.take(places)
        # Where one of them is the total of the others, it alone counts.
        totals = [place for place in places if "total" in fold(self.titles[place])]
        return [money for place in totals or places if (money := self.money([place]))]

    def _is_sum(self, place: int) -> bool:
        title = self.titles[place]
        has_words = any(words_of(cell) for cell in self.samples[place])
        # The fee for a currency's conversion is a sum all the same.
        is_other = contains(title.casefold().replace("currency conversion", ""), PARTS["other"])
        return not has_words and not is_other and "%" not in title

    def numbers(self, place: int) -> Vector:
        return np.array(
            [
                float(exact_number(cell, ".") or "nan") if looks_like_number(cell) else np.nan
                for cell in self.samples[place]
            ]
        )


def _find_amount(finder: _Finder, columns: Columns) -> None:
    hinted = finder.hinted("value_column")
    headed = {role: finder.headed(role) for role in ("net", "amount", "gross", "debit", "credit")}
    if hinted:
        columns.amount = finder.money(hinted)
    elif headed["debit"] and headed["credit"] and not headed["net"]:
        columns.amount = finder.money(headed["credit"])
        columns.debit = finder.money(headed["debit"])
        columns.is_net = True
    else:
        role = next((role for role in ("net", "amount", "gross") if headed[role]), "amount")
        # Of two such columns, that with signs is the cash, and the other the value before costs.
        places = sorted(headed[role], key=lambda place: not (finder.numbers(place) < 0).any())
        columns.amount = finder.money(places)
        is_signed_alone = len(places) > 1 and not (finder.numbers(places[1]) < 0).any()
        others = headed["gross"] or (places[1:] if is_signed_alone else [])
        columns.gross = next(iter(others), None) if role != "gross" else None
        columns.is_net = {"net": True, "gross": False}.get(role)
    if columns.is_plain:
        columns.is_net = True


def _infer_words(finder: _Finder, columns: Columns) -> None:
    """Under unknown headings: the columns of types, of assets and of currencies."""
    texts = {}
    for place in finder.free:
        words = [word for word in map(words_of, finder.samples[place]) if word]
        if words and not day_in(words[0]):
            texts[place] = words
    _infer_types(finder, columns, texts)
    if not columns.names:
        _infer_assets(finder, columns, texts)
    if "currency" not in columns.others:
        codes = [place for place in texts if finder.has_codes(place) and finder.titles[place]]
        if len(codes) == 1:
            columns.others["currency"] = codes[0]


def _infer_types(finder: _Finder, columns: Columns, texts: dict[int, list[str]]) -> None:
    """The column with the most known words, if half of its words are known."""
    # A statement of several sections may name each in its first column, above and beside the rows.
    if 0 in texts and set(texts[0]) == {finder.titles[0]}:
        columns.words.append(0)
    if columns.words or not texts:
        return
    known = {}
    for place, words in texts.items():
        known[place] = sum(kind_of(word) not in ("", "vague") for word in words)
    best = max(known, key=known.__getitem__)
    if 2 * known[best] >= len(texts[best]):
        columns.words.append(best)
        columns.inferred.append(f"the types from column {finder.table.title_of(best)}")


def _infer_assets(finder: _Finder, columns: Columns, texts: dict[int, list[str]]) -> None:
    """The first column of ISINs, or else of symbols."""
    for is_name in (is_isin, looks_like_symbol):
        for place, words in texts.items():
            is_other = place in columns.words or finder.has_codes(place) or finder.titles[place] in words
            if not is_other and all(map(is_name, words)) and len(words[0]) > 1:
                columns.names.append(place)
                columns.inferred.append(f"the assets from column {finder.table.title_of(place)}")
                return


def _infer_numbers(finder: _Finder, columns: Columns) -> None:
    """Under unknown headings: shares times price is the amount, and a balance changes by it."""
    is_cash_account = columns.balance is not None and not columns.names
    free = [place for place in finder.free if any(map(looks_like_number, finder.samples[place]))]
    free = free[:_MOST_IN_A_PRODUCT]
    if columns.amount is None or (columns.shares is None and not is_cash_account):
        _infer_product(finder, columns, free)
    # A sample of the rows would not show a balance's steps.
    if columns.amount is not None and columns.balance is None and len(finder.table.lines) < _SAMPLE_ROWS:
        columns.balance = _balance_among(finder, columns.amount.place, free)


def _infer_product(finder: _Finder, columns: Columns, free: list[int]) -> None:
    """Tries the `free` columns for whichever of shares, price and amount is missing."""
    price_place = None if columns.price is None else columns.price.place
    amount_place = None if columns.amount is None else columns.amount.place
    known = columns.shares, price_place, amount_place
    choices = [free if place is None else [place] for place in known]
    numbers = {place: finder.numbers(place) for places in choices for place in places}
    fits = {}
    for places in itertools.product(*choices):
        if len(set(places)) == len(places):
            fits[places] = _fit(*(numbers[place] for place in places))

    def merit(places: tuple[int, ...]) -> tuple[int, int, int]:
        """A product cannot tell its factors apart. Shares are more often whole, and stand first."""
        return fits[places], int(np.sum(numbers[places[0]] % 1 == 0)), -places[0]

    best = max(fits, key=merit, default=None)
    fewest_rows = 2 if known == (None, None, None) else 1
    if best is None or fits[best] < fewest_rows:
        return
    shares, price, amount = best
    columns.shares = shares
    columns.price = columns.price or Money(price)
    columns.amount = columns.amount or Money(amount, None, currency_in(finder.titles[amount]))
    titles = [finder.table.title_of(place) for place in best]
    columns.inferred.append(f"{titles[0]} as shares, since that times {titles[1]} is {titles[2]}")


def _balance_among(finder: _Finder, amount_place: int, free: list[int]) -> Money | None:
    """The last column that mostly changes by the amounts, whether the oldest row is the first or the last."""
    amounts = finder.numbers(amount_place)
    for place in reversed(free):
        steps = np.diff(finder.numbers(place))
        matches = max(np.isclose(steps, amounts[1:]).sum(), np.isclose(-steps, amounts[:-1]).sum())
        if matches > max(len(steps) / 2, 2) and place != amount_place:
            return Money(place)
    return None


def _fit(shares: Vector, prices: Vector, amounts: Vector) -> int:
    """In how many rows the product holds, or 0 if that is not most of those that have all three."""
    gaps = np.abs(np.abs(shares * prices) - np.abs(amounts))
    complete = np.abs(shares * prices * amounts) > 0
    fitting = int((complete & (gaps <= _FEES * np.abs(amounts))).sum())
    is_a_rate = (np.abs(shares[complete]) == 1).all() and (np.abs(prices[complete]) == 1).all()
    return fitting if 2 * fitting > complete.sum() and not (prices < 0).any() and not is_a_rate else 0
