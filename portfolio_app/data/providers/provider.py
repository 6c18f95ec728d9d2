"""What a provider of prices must offer, and the ways in which it can fail."""

import datetime as dt
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

import pandas as pd

TIMEOUT_SECONDS = 10
# An exchange rate's next bar comes within this time.
NEXT_BAR = dt.timedelta(days=7)


@dataclass(frozen=True, eq=False)
class PriceHistory:
    """One symbol as its provider gave it, from a first day until the day of the download.

    `bars` has a row per finished trading day, in the exchange's own dates. Its columns are "adjusted" (for splits and
    payouts) and "close" (for splits alone). Yahoo's exchange rates also have "next_open", which is NaN until the next
    bar begins. `events` is as in `events.checked`, or None from a cache that did not keep them.

    `currency` is the provider's label, such as "USD" or "GBp". The bars of the `faulty` days had no positive price,
    and that of the `unfinished` day was still trading, so they were left out. `unsettled` is the first of the last
    days that the provider has yet to fill in.
    """

    symbol: str
    currency: str | None
    bars: pd.DataFrame
    events: pd.DataFrame | None = None
    faulty: tuple[dt.date, ...] = ()
    unfinished: dt.date | None = None
    unsettled: dt.date | None = None


class Listing(NamedTuple):
    """One answer to a search."""

    symbol: str
    name: str


class Provider(Protocol):
    """`name` is its value of the setting, and `title` its name in messages. Both methods raise `FetchError`."""

    name: str
    title: str

    def fetch(self, symbol: str, start: dt.date) -> PriceHistory:
        """From `start` until today, since a split after the dates in question restates the closes within them.

        Exchange rates are named as Yahoo names them: EURUSD=X is dollars per euro, and JPY=X yen per dollar.
        """

    def search(self, text: str) -> list[Listing]:
        """The listings for a name, an ISIN or a local symbol, likeliest first."""


class Cause(Enum):
    UNKNOWN_SYMBOL = auto()
    NO_BARS = auto()
    NOT_CACHED = auto()
    # This symbol's data cannot be used, and asking again would not help.
    UNUSABLE = auto()
    # The provider is down, or sent something else than prices.
    BAD_REPLY = auto()
    OFFLINE = auto()
    # A rate limit, or a key that is not accepted.
    BLOCKED = auto()

    @property
    def stops_all(self) -> bool:
        """Whether asking for other symbols is pointless too."""
        return self in (Cause.BLOCKED, Cause.OFFLINE)

    @property
    def means_no_prices(self) -> bool:
        """Whether there are none to be had, as for a delisted asset."""
        return self in (Cause.UNKNOWN_SYMBOL, Cause.NO_BARS, Cause.NOT_CACHED)

    @property
    def may_pass(self) -> bool:
        return self in (Cause.OFFLINE, Cause.BAD_REPLY)


class FetchError(Exception):
    """`reason` says what went wrong and what to do, with no full stop."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(cause, reason)
        self.cause = cause
        self.reason = reason


def is_exchange_rate(symbol: str) -> bool:
    return symbol.upper().endswith("=X")


def has_prices(bars: pd.DataFrame) -> "pd.Series[bool]":
    """Marks the bars whose prices are above 0 and finite."""
    prices = bars[["adjusted", "close"]]
    return ((prices > 0) & (prices < float("inf"))).all(axis=1)
