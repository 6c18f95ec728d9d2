"""Reads the cells of each row of a table of transactions, as the export wrote them."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple, TypeVar

from portfolio_app.data.files.tables.dates import ambiguity, read_dates
from portfolio_app.data.files.tables.headings import CURRENCY_CODES, currency_in, fold
from portfolio_app.data.files.tables.numbers import decimal_mark, exact_number, is_damaged, is_missing
from portfolio_app.data.files.tables.table import Cell, Table, text_of
from portfolio_app.data.transactions.columns import Columns, Money
from portfolio_app.data.transactions.findings import IGNORE, Findings, OwnTypes
from portfolio_app.data.transactions.tables import day_in
from portfolio_app.data.transactions.transaction import ZERO, Type
from portfolio_app.data.transactions.vocabulary import MARKS, kind_of
from portfolio_app.support.text import quoted

Read = TypeVar("Read")

# Stands for a dollar sign, until it is known which dollar is meant.
DOLLAR = "$"
# The kinds that leave a row's type open.
_OPEN = "action", "trade", "vague"
# Of the kinds in several columns the least counts, so "Dividend" beside "Withholding tax" is a tax.
_PRECEDENCE = {"tax": -1, "fee": -1, "transfer": 1}
_FIGURES = "0123456789.,-"
_OTHER_CODES = {"CAN": "CAD", "RMB": "CNY"}
# No tax leaves less of a dividend than this share.
_LEAST_LEFT = Decimal("0.5")
_PLAIN_TYPES = frozenset(Type)
_NUMBER = r"\d{1,3}(?:[ .,']\d{3})+(?:[.,]\d+)?(?!\d)|\d+(?:[.,]\d+)?"
# "Buy 3 @ 134.85 USD", or "Compra 6 SOME FUND@49,785 EUR".
_SHARES_AT_PRICE = re.compile(
    rf"(?<![\w.,])({_NUMBER})(?:/[\d.]+)?[^@]{{0,80}}@ ?({_NUMBER}) ?({CURRENCY_CODES})?"
)
_SHARES_AT_PRICE_LAST = re.compile(r" [\d.,]+ @ [\d.,]+$")
_RATIO = re.compile(r"(?i)(?<![\d/:.])(\d{1,6}(?:\.\d{1,12})?) ?(?:[- ]for[- ]|:) ?(\d{1,6})(?![\d/:])")
# "VT(US9220427424) Cash dividend", or "Dividend Some Company (ABC) (Cash)".
_SYMBOL_IN_TEXT = re.compile(r"^([A-Z0-9.]{1,12}) ?\(([A-Z0-9]{8,12})\)")


class Cost(NamedTuple):
    """A fee or a tax in a column of its own. What was `paid` is above 0, and a refund below."""

    type: Type
    paid: Decimal
    currency: str


class _Meaning(NamedTuple):
    """The fields of a `Draft` that its words give."""

    kind: str
    is_typed: bool
    word: str
    text: str
    description: str
    names: tuple[str, ...]


@dataclass(slots=True)
class Draft:
    """A number that the row lacks is None. `kind` is a type, or a key of the words in vocabulary.toml, or "".

    `word` is the cell that gave the kind, or that should have, and `text` all of the row's words. `is_typed` tells that
    the kind is a type that the user or the plain ledger gave.
    """

    line: int
    date: dt.date
    account: str
    kind: str
    is_typed: bool
    word: str
    text: str
    description: str
    names: tuple[str, ...]
    shares: Decimal | None
    price: Decimal | None
    price_currency: str
    amount: Decimal | None
    currency: str
    costs: tuple[Cost, ...]
    balance: Decimal | None
    ratio: Fraction | None = None

    @property
    def cash_sign(self) -> int:
        return _sign(self.amount)

    @property
    def share_sign(self) -> int:
        return _sign(self.shares)

    @property
    def reinvests(self) -> bool:
        """Whether it is the purchase that a dividend pays for."""
        if not self.shares or self.kind not in ("reinvest", "dividend") or self.is_typed:
            return False
        return self.kind == "reinvest" or (self.cash_sign < 0 and "reinv" in self.text.casefold())


def _sign(number: Decimal | None) -> int:
    if not number:
        return 0
    return 1 if number > 0 else -1


def drafts_of(table: Table, columns: Columns, account: str, own: OwnTypes, findings: Findings) -> list[Draft]:
    """In the file's order. A row with a cell that cannot be read is a fault, and has no draft."""
    reader = _Cells(table, columns, findings)
    of_row = reader.codes(columns.others.get("currency"))
    amounts, currencies = reader.money(columns.amount, of_row)
    if columns.debit is not None:
        debits, _ = reader.money(columns.debit, currencies)
        amounts = [
            abs(credit or ZERO) - abs(debit or ZERO) for credit, debit in zip(amounts, debits, strict=True)
        ]
    of_instrument = reader.codes(columns.others.get("price_currency"))
    of_prices = [own_code or code for own_code, code in zip(of_instrument, of_row, strict=True)]
    prices, price_currencies = reader.money(columns.price, of_prices)
    meanings = reader.meanings(own)
    if not any(currencies):  # a row with no asset then gives the account's currency as its instrument's
        of_cash = {code for code, meaning in zip(of_instrument, meanings, strict=True) if not meaning.names}
        of_cash.discard("")
        currencies = [min(of_cash) if len(of_cash) == 1 else ""] * len(currencies)
    accounts = reader.texts(columns.others.get("account"))
    fields = zip(
        table.lines,
        reader.dates(),
        accounts,
        reader.numbers(columns.gross),
        meanings,
        reader.numbers(columns.shares),
        prices,
        price_currencies,
        amounts,
        currencies,
        reader.costs(currencies),
        reader.numbers(columns.balance and columns.balance.place),
        reader.ratios(),
        strict=True,
    )
    drafts = []
    for line, date, named, gross, meaning, *numbers in fields:
        if line in reader.faulty:
            continue
        draft = Draft(line, date, named or account, *meaning, *numbers)
        if own and (kind := own.of_line(table.name, line)):
            draft.kind = kind
            draft.is_typed = True
        if not columns.is_plain:
            _read_from_text(draft, reader.mark)
            _settle_names(draft, columns)
            _add_withholding(draft, gross)
        drafts.append(draft)
    return drafts


def _read_from_text(draft: Draft, mark: str) -> None:
    """Some exports give the shares, the price, the symbol or a split's ratio only in words."""
    if draft.shares is None and "@" in draft.text and (match := _SHARES_AT_PRICE.search(draft.text)):
        draft.shares, draft.price = _figures_in(match, mark, draft.amount)
        draft.price_currency = match[3] or draft.price_currency
    if not draft.names:
        matches = map(_SYMBOL_IN_TEXT.match, draft.text.split("\n"))
        draft.names = next((match.groups() for match in matches if match), ())
    if draft.kind == "split" and draft.ratio is None:
        match = _RATIO.search(draft.text)
        if match and int(match[2]):
            draft.ratio = Fraction(match[1]) / int(match[2]) or None


def _settle_names(draft: Draft, columns: Columns) -> None:
    """A currency is no asset, and shares of no asset are a filler. With no column of names, a description is one."""
    if draft.names[:1] == (draft.currency,):
        draft.names = ()
    if draft.names or not draft.shares:
        return
    if not columns.names and columns.descriptions and draft.description:
        draft.names = (_SHARES_AT_PRICE_LAST.sub("", draft.description),)
    elif draft.kind not in ("buy", "sell", "trade"):
        draft.shares = None


def _add_withholding(draft: Draft, gross: Decimal | None) -> None:
    """Some exports show it only as the difference between a dividend's gross and net sums."""
    if draft.kind != "dividend" or draft.costs or not (gross and draft.amount):
        return
    if _LEAST_LEFT < draft.amount / gross < 1 and draft.price_currency in ("", draft.currency):
        draft.costs = (Cost(Type.TAX, gross - draft.amount, draft.currency),)


def _figures_in(match: re.Match[str], mark: str, amount: Decimal | None) -> tuple[Decimal, Decimal]:
    """The shares and the price. Words may have another decimal mark than cells, so the amount chooses."""
    marks = mark, "," if mark == "." else "."
    readings = [
        (exact_number(match[1], each) or ZERO, exact_number(match[2], each) or ZERO) for each in marks
    ]
    if not amount:
        return readings[0]
    return min(readings, key=lambda each: abs(math.log(float(each[0] * each[1] / abs(amount)) or 1e-300)))


class _Cells:
    """Reads whole columns. Cells repeat, so each distinct one is read once."""

    def __init__(self, table: Table, columns: Columns, findings: Findings) -> None:
        self.table = table
        self.columns = columns
        self.findings = findings
        self.mark = "." if columns.is_plain and table.separator == "," else decimal_mark(table)
        self.faulty: set[int] = set()

    def _each(self, place: int | None, read: Callable[[Cell], Read], absent: Read) -> list[Read]:
        if place is None:
            return [absent] * len(self.table.lines)
        cells = self.table.columns[place]
        return list(map(cache(read), cells))

    def _fault(self, place: int, cells: set[Cell], problem: str) -> None:
        for line, cell in zip(self.table.lines, self.table.columns[place], strict=True):
            if cell in cells:
                self.faulty.add(line)
                column = quoted(self.table.title_of(place))
                self.findings.fault(self.table.name, line, f"{quoted(cell)} under {column} {problem}")

    def texts(self, place: int | None) -> list[str]:
        return self._each(place, text_of, "")

    def codes(self, place: int | None) -> list[str]:
        def code_of(cell: Cell) -> str:
            text = text_of(cell)
            code = currency_in(text) or (text.upper() if re.fullmatch("[A-Za-z]{3}", text) else "")
            return _OTHER_CODES.get(code, code)

        return self._each(place, code_of, "")

    def dates(self) -> list[dt.date]:
        assert self.table.date_column is not None
        texts = self._each(self.table.date_column, lambda cell: day_in(cell) or text_of(cell), "")
        first_lines: dict[str, int] = {}
        for text, line in zip(texts, self.table.lines, strict=True):
            first_lines.setdefault(text, line)
        heading = self.table.headings[self.table.date_column]
        distinct = Table(
            self.table.name, [heading], [list(first_lines)], list(first_lines.values()), self.table.hints
        )
        found = read_dates(distinct, 0)
        is_sure = found.guessed_order is None or all("." in text for text in first_lines)
        if not is_sure:  # unlike prices, transactions need not be evenly spaced
            raise distinct.fault(0, 0, ambiguity(texts[0]), setting="date_format")
        date_of = dict(zip(first_lines, found.dates.date, strict=True))
        return [date_of[text] for text in texts]

    def numbers(self, place: int | None) -> list[Decimal | None]:
        unreadable: set[Cell] = set()

        def read(cell: Cell) -> Decimal | None:
            number = exact_number(cell, self.mark)
            if number is None and (is_damaged(cell) or not is_missing(cell)):
                unreadable.add(cell)
            return number

        numbers = self._each(place, read, None)
        if place is not None and unreadable:
            self._fault(place, unreadable, "is not a number")
        return numbers

    def money(self, money: Money | None, usual: Sequence[str]) -> tuple[list[Decimal | None], list[str]]:
        """The sums, and their currencies: from their own column, their cells or their heading, or else the `usual`."""
        if money is None:
            return self.numbers(None), list(usual)
        own = self.codes(money.currency_place)
        signs = self._each(money.place, _sign_in, "")
        headed = money.currency or (DOLLAR if DOLLAR in self.table.heading(money.place) else "")
        codes = []
        for own_code, sign, usual_code in zip(own, signs, usual, strict=True):
            code = own_code or sign or headed
            if usual_code and code in ("", DOLLAR):
                code = usual_code
            codes.append(code)
        return self.numbers(money.place), codes

    def costs(self, currencies: Sequence[str]) -> list[tuple[Cost, ...]]:
        """What was paid is above 0, whichever sign the column gives it. A refund has the other."""
        rows: list[tuple[Cost, ...]] = [()] * len(currencies)
        for kind, found in ((Type.FEE, self.columns.fees), (Type.TAX, self.columns.taxes)):
            for money in found:
                sums, codes = self.money(money, currencies)
                below_zero = sum(1 for paid in sums if paid and paid < 0)
                is_negated = not self.columns.is_plain and 2 * below_zero > sum(map(bool, sums))
                for row, paid in enumerate(sums):
                    if paid:
                        rows[row] += (Cost(kind, -paid if is_negated else paid, codes[row]),)
        return rows

    def ratios(self) -> list[Fraction | None]:
        unreadable: set[Cell] = set()

        def read(cell: Cell) -> Fraction | None:
            parts = [exact_number(part, self.mark) for part in re.split(r"(?i):|/|-?for-?", text_of(cell))]
            new, old = (*parts, Decimal(1))[:2]
            if new and old and new > 0 and old > 0 and len(parts) <= 2:
                return Fraction(new) / Fraction(old)
            if text_of(cell):
                unreadable.add(cell)
            return None

        place = self.columns.others.get("ratio")
        ratios = self._each(place, read, None)
        if place is not None and unreadable:
            self._fault(place, unreadable, "is no ratio such as 2 or 1:3")
        return ratios

    def _rows(self, places: Sequence[int | None]) -> Iterable[tuple[str, ...]]:
        if not places:
            return [()] * len(self.table.lines)
        return zip(*map(self.texts, places), strict=True)

    def meanings(self, own: OwnTypes) -> list[_Meaning]:
        columns = self.columns
        marks = [columns.others.get(role) for role in ("status", "level", "class")]
        texts = [self._rows(places) for places in (columns.words, columns.descriptions, columns.names, marks)]

        @cache
        def meaning(*row: tuple[str, ...]) -> _Meaning:
            words, descriptions, names, (status, level, asset_class) = row
            names = tuple(name for name in names if fold(name) not in MARKS["no_name"] or name == "NA")
            text = "\n".join(filter(None, (*words, *descriptions)))
            kind, word = _kind_in(words, descriptions)
            typed = own.of_words((*words, *descriptions), names) if own else ""
            if not typed and columns.is_plain and words[0].casefold() in _PLAIN_TYPES:
                typed = words[0].casefold()
            if not typed and (fold(status) in MARKS["void"] or fold(level) in MARKS["detail"]):
                kind, word = IGNORE, status or level
            elif not typed and kind_of(asset_class) == "option":
                kind = "option"
            description = descriptions[0] if descriptions else ""
            return _Meaning(typed or kind, bool(typed), word, text, description, names)

        return list(map(meaning, *texts))


def _kind_in(words: Sequence[str], descriptions: Sequence[str]) -> tuple[str, str]:
    """The kind and its cell. A description counts only where the columns of types leave it open."""
    typed = {text: kind_of(text) for text in words if text}
    described = {text: kind_of(text) for text in descriptions if text}
    if {"action", "convert"} & set(typed.values()):
        for text, kind in described.items():
            if kind in ("split", "spin") or (kind == "convert" and "convert" not in typed.values()):
                return kind, text
    telling = [text for text, kind in typed.items() if kind not in ("", *_OPEN)]
    if telling:
        word = min(telling, key=lambda text: _PRECEDENCE.get(typed[text], 0))
        return typed[word], word
    unknown = [text for text, kind in typed.items() if not kind]
    if unknown:
        return "", unknown[0]
    is_trade = "trade" in typed.values()
    # A fund's name may have a word such as Dividend in it, so a side in any description comes first.
    for wanted in ("buy", "sell"):
        for text, kind in described.items():
            if kind == wanted:
                return kind, text
    for text, kind in described.items():
        if kind not in ("", *_OPEN) and not is_trade:
            return kind, text
    if any(fold(text) in ("debit", "credit") for text in typed) and not described:
        return "payment", next(iter(typed))
    return "trade" if is_trade else "vague", next(iter((*described, *typed)), "")


def _sign_in(cell: Cell) -> str:
    """The currency that stands before or after its figures."""
    return _currency_of_sign(cell.strip(_FIGURES)) if isinstance(cell, str) else ""


@lru_cache(maxsize=1000)
def _currency_of_sign(sign: str) -> str:
    return currency_in(sign) or (DOLLAR if DOLLAR in sign else "")
