"""Matches the names in a file to those of the assets."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice

import pandas as pd

from portfolio_app.data.files.tables.headings import CURRENCY_CODES, ROWS, fold
from portfolio_app.data.files.tables.table import name_key
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.arguments import check_kind
from portfolio_app.support.text import quoted

_SYMBOL = re.compile(r"\^?[A-Z0-9]{1,6}([./=-][A-Z0-9]{1,4}){0,2}\*{0,2}|[A-Z]{2}[A-Z0-9]{9}\d|[A-Z0-9]{8}\d")
_IN_BRACKETS = re.compile(r".+\(([A-Z][A-Z.]{0,6})\)")  # Some Fund (ABCDX)
_US_LISTING = re.compile(r"(\S+) U[SNW](?: Equity)?")  # AAPL US Equity
_WITH_SYMBOL_INSIDE = (
    _IN_BRACKETS,
    _US_LISTING,
    re.compile(r"[A-Z]{3,}:(\S+)"),  # NASDAQ:AAPL
    re.compile(r"(\S+):\w+"),  # AAPL:xnas
    re.compile(r"(\d{3}[\dA-Z]) .+"),  # 7203 Toyota
    re.compile(r"(\w+)\*+"),  # SPAXX**
)
# Brokers mark a cash fund with two stars, or name the row.
_CASH = re.compile(
    rf"(?i:\w+\*\*|cash (&|and) .*|cash[ :_-]*\(?({CURRENCY_CODES})\)?|({CURRENCY_CODES})[ _-]cash)|{CURRENCY_CODES}"
)
# A share class, as in BRK.B, is no exchange.
_SUFFIX = re.compile(r"\.(?![ABC]$)[A-Z]{1,3}")
_MOST_SUGGESTED = 100
_SEPARATORS_AS_DASHES = str.maketrans("./ ", "---")


class Universe:
    """The assets that names are looked up among. It is empty where they are not known yet.

    `symbols` are the user's, as in `Hints`.
    """

    def __init__(self, assets: Iterable[str] = (), symbols: Mapping[str, str] | None = None) -> None:
        self._symbols = symbols or {}
        self._assets = dict.fromkeys(assets)
        self._spellings = {_key(asset): asset for asset in self._assets}
        # Funds write the share class BRK-B as BRKB.
        classes = [asset for asset in self._assets if re.fullmatch(r"[A-Z]+[-./][ABC]", asset)]
        self._spellings = {_key(asset).replace("-", ""): asset for asset in classes} | self._spellings

    def __bool__(self) -> bool:
        return bool(self._assets)

    def spelled(self, name: str) -> str | None:
        """The asset whose name differs from it at most in case, or in . / and -."""
        return name if name in self._assets else self._spellings.get(_key(name))

    def mapped(self, name: str) -> str | None:
        """The ticker that the user gives it."""
        ticker = self._symbols.get(name_key(name)) if self._symbols else None
        return ticker and (self.spelled(ticker) or ticker)

    @cached_property
    def _listings(self) -> dict[str, list[str]]:
        listings: dict[str, list[str]] = {}
        for asset in filter(exchange_of, self._assets):
            listings.setdefault(_key(asset.removesuffix(exchange_of(asset))), []).append(asset)
        return listings

    def with_suffix(self, name: str) -> str | None:
        """The one asset that is this name on some exchange, as SAP.DE is SAP."""
        found = self._listings.get(_key(name), [])
        return found[0] if len(found) == 1 else None

    def suggestions(self, names: Iterable[str]) -> str:
        """A sentence with the mappings that the assets' suffixes suggest, after a space; or nothing."""
        found = {name: asset for name in islice(names, _MOST_SUGGESTED) if (asset := self.with_suffix(name))}
        return (
            f" If they differ only by the exchange's suffix, add {mappings_to_paste(found)}." if found else ""
        )

    def find(self, name: str) -> str | None:
        """As `mapped` or `spelled`, or else the asset whose symbol stands inside the name."""
        ticker = self.mapped(name)
        if not self or ticker:
            return ticker
        inner = (match[1] for pattern in _WITH_SYMBOL_INSIDE if (match := pattern.fullmatch(name)))
        return self.spelled(name) or next(filter(None, map(self.spelled, inner)), None)

    def names(self, cells: Sequence[str]) -> list[str]:
        """For each cell, its asset or else its own text.

        Where no assets are known, a symbol inside a cell is taken for its name if at least half the cells have one.
        """
        if self:
            return [self.find(cell) or cell for cell in cells]
        found = (_IN_BRACKETS.fullmatch(cell) or _US_LISTING.fullmatch(cell) for cell in cells)
        inner = [match[1] if match else "" for match in found]
        inner = ["" if re.fullmatch(CURRENCY_CODES, symbol) else symbol for symbol in inner]
        usual = 2 * sum(map(bool, inner)) >= sum(map(bool, cells))
        plain = [symbol if usual and symbol else cell for symbol, cell in zip(inner, cells, strict=True)]
        return [
            self.mapped(cell) or self.mapped(name) or name for name, cell in zip(plain, cells, strict=True)
        ]


def looks_like_symbol(name: str) -> bool:
    """A ticker, an ISIN or a CUSIP."""
    return bool(_SYMBOL.fullmatch(name) or _US_LISTING.fullmatch(name))


def exchange_of(ticker: str) -> str:
    """Its suffix, such as ".DE", or "" for the US."""
    match = re.search(f"{_SUFFIX.pattern}$", ticker)
    return match[0] if match else ""


def is_money_fund(name: str) -> bool:
    """The symbols of US money-market funds have five letters and end in XX."""
    return bool(re.fullmatch(r"[A-Z]{3}XX", name))


def is_isin(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}\d", name))


def is_cash_name(name: str) -> bool:
    return bool(_CASH.fullmatch(name.strip("-_$ "))) or fold(name) in ROWS["cash"]


def respelled(table: pd.DataFrame, assets: Sequence[str]) -> pd.DataFrame:
    """With each row that names an asset spelled as that asset."""
    universe = Universe(assets)
    return table.rename(index=lambda name: universe.spelled(str(name)) or name)


def symbols_from(pairs: Sequence[str] | str, table: Mapping[str, str] | None) -> dict[str, str]:
    """For `Hints.symbols`, from texts such as "NAME=TICKER" and from a table. The texts win."""
    check_kind("symbols", table, Mapping | None, "{'DE0007164600': 'SAP.DE'}")
    check_kind("symbol", pairs, str | list | tuple, "['DE0007164600=SAP.DE']")
    given = list(_flattened(table or {}))
    for text in [pairs] if isinstance(pairs, str) else pairs:
        # A ticker may end in =X or =F, and a name may have = anywhere.
        match = re.fullmatch(r"(.+?)=([^=]+(?:=[XF])?)", str(text), re.DOTALL)
        if match is None:
            raise InputError(f"{option('symbol')} cannot be {quoted(text)}. Write NAME=TICKER.")
        given.append((match[1], match[2]))
    symbols = {}
    for name, ticker in given:
        if not isinstance(ticker, str) or not ticker.strip() or not name.strip():
            raise InputError(
                f"{option('symbols')} gives {quoted(ticker)} for {quoted(name)}. Give a name its ticker, as text."
            )
        symbols[name_key(name)] = ticker.strip()
    for ticker in symbols.values():
        if symbols.get(name_key(ticker), ticker) != ticker:
            raise InputError(
                f"{option('symbol')} has {quoted(ticker)} both as a ticker and as a name for another. Give each name "
                "its last ticker."
            )
    return symbols


def _flattened(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in table.items():
        if isinstance(value, Mapping):  # TOML reads an unquoted BRK.B as B inside BRK
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def mappings_to_paste(tickers: Mapping[str, str]) -> str:
    """For a message. The names come from a file, so they are quoted as a shell needs."""
    return " ".join(option("symbol", shlex.quote(f"{name}={ticker}")) for name, ticker in tickers.items())


def _key(name: str) -> str:
    return name.casefold().translate(_SEPARATORS_AS_DASHES)
