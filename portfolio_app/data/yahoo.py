"""Daily prices from Yahoo through yfinance, one symbol at a time, with each kind of failure told apart."""

import contextlib
import datetime as dt
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any

import pandas as pd

_TIMEOUT_SECONDS = 10
# One wait before each further attempt. Only failures that may pass are tried again.
RETRY_WAITS = (0.5, 1.5)


@dataclass(frozen=True, eq=False)
class History:
    """`bars` has a row per finished trading day, in the exchange's own dates.

    Its columns are "adjusted" (for splits and dividends; for returns) and "close" (for valuing shares).
    `currency` is Yahoo's label, such as "USD" or "GBp".
    """

    symbol: str
    currency: str | None
    bars: pd.DataFrame
    notes: tuple[str, ...] = ()


class Cause(Enum):
    UNKNOWN_SYMBOL = "Yahoo does not know the symbol. Check its spelling and exchange suffix, as in SAP.DE"
    NO_BARS = "Yahoo has no prices for these dates. Check --start and --end"
    RATE_LIMIT = "Yahoo is rate-limiting this address (HTTP 429). Try later: a block can last a day"
    OFFLINE = "Yahoo cannot be reached: there is no network connection, or it timed out"
    BAD_REPLY = "Yahoo sent a reply that is not price data, and may be down. Try later"
    NOT_CACHED = "The cache has no such prices, and --offline forbids a download. Run once without it"

    @property
    def stops_all(self) -> bool:
        """Whether asking for other symbols is pointless too."""
        return self not in (Cause.UNKNOWN_SYMBOL, Cause.NO_BARS, Cause.NOT_CACHED)


class FetchError(Exception):
    def __init__(self, cause: Cause, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause = cause
        self.reason = cause.value + (f" ({detail})" if detail else "")


def fetch(symbol: str, start: dt.date, end: dt.date) -> History:
    """The bars from `start` to `end`, both included. Raises FetchError."""
    waits = list(RETRY_WAITS)
    while True:
        began = time.monotonic()
        try:
            with _yfinance() as yfinance:
                return _request(yfinance, symbol, start, end)
        except FetchError as error:
            timed_out = time.monotonic() - began >= _TIMEOUT_SECONDS
            if not waits or timed_out or error.cause not in (Cause.OFFLINE, Cause.BAD_REPLY):
                raise
        time.sleep(waits.pop(0))


@contextlib.contextmanager
def _yfinance() -> Iterator[Any]:
    """yfinance, set to raise instead of logging, and put back as it was for the caller's own use of it."""
    import yfinance

    logger = logging.getLogger("yfinance")
    hidden, level = yfinance.config.debug.hide_exceptions, logger.level
    yfinance.config.debug.hide_exceptions = False
    logger.setLevel(logging.CRITICAL + 1)
    # It remembers replies, bad ones too, so without this a second attempt would send nothing.
    with contextlib.suppress(AttributeError):
        yfinance.data.YfData.cache_get.cache_clear()
    try:
        yield yfinance
    finally:
        yfinance.config.debug.hide_exceptions = hidden
        logger.setLevel(level)


def _request(yfinance: Any, symbol: str, start: dt.date, end: dt.date) -> History:
    errors = yfinance.exceptions
    try:
        ticker = yfinance.Ticker(symbol)
        table = ticker.history(
            start=start,
            end=end + dt.timedelta(days=1),
            interval="1d",
            auto_adjust=False,
            actions=True,
            repair=False,
            timeout=_TIMEOUT_SECONDS,
        )
        return _history(symbol, table, ticker.history_metadata, start, end)
    except FetchError:
        raise
    except errors.YFRateLimitError as error:
        raise FetchError(Cause.RATE_LIMIT) from error
    except errors.YFTzMissingError as error:
        raise FetchError(Cause.UNKNOWN_SYMBOL) from error
    except errors.YFPricesMissingError as error:
        raise FetchError(Cause.NO_BARS) from error
    except Exception as error:
        # requests' JSON error is both an OSError and a ValueError, and means that a reply did arrive.
        offline = isinstance(error, OSError) and not isinstance(error, ValueError)
        raise FetchError(Cause.OFFLINE if offline else Cause.BAD_REPLY, type(error).__name__) from error


def _history(symbol: str, table: pd.DataFrame, metadata: Any, start: dt.date, end: dt.date) -> History:
    if table.empty:
        raise FetchError(Cause.NO_BARS)
    moments = pd.DatetimeIndex(table.index)
    # Dropping the zone keeps the exchange's date. Going through UTC would move Asian bars a day back.
    dates = moments.tz_localize(None).normalize().as_unit("s").rename("date")
    bars = (
        pd.DataFrame({"adjusted": table["Adj Close"], "close": table["Close"]}).astype(float).set_axis(dates)
    )
    bars = bars[~dates.duplicated(keep="last")].sort_index().loc[pd.Timestamp(start) : pd.Timestamp(end)]
    notes = []
    now = pd.Timestamp.now(moments.tz)
    today = now.tz_localize(None).normalize()
    if today in bars.index and not _closed_today(metadata, now):
        bars = bars.drop(today)
        notes.append(f"{symbol}: left out the bar of {today.date()}, because the market had not closed.")
    usable = ((bars > 0) & (bars < float("inf"))).all(axis=1)
    if not usable.any():
        raise FetchError(Cause.NO_BARS)
    if not usable.all():
        first = bars.index[~usable][0].date()
        notes.append(
            f"{symbol}: left out {(~usable).sum()} of Yahoo's bars that have no positive price ({first})."
        )
    return History(symbol, _entry(metadata, "currency"), bars[usable], tuple(notes))


def _closed_today(metadata: Any, now: pd.Timestamp) -> bool:
    """Whether today's session is known to be over: the current one has ended, or is a later day's."""
    session = _entry(_entry(metadata, "currentTradingPeriod"), "regular")
    opening, closing = (_entry(session, key) for key in ("start", "end"))
    if opening is None or closing is None:
        return False
    opens, closes = (
        moment if isinstance(moment, pd.Timestamp) else pd.Timestamp(moment, unit="s", tz="UTC")
        for moment in (opening, closing)
    )
    return bool(closes <= now or opens.tz_convert(now.tz).date() > now.date())


def _entry(mapping: Any, key: str) -> Any:
    """By key only: iterating over yfinance's metadata sends another request."""
    try:
        return mapping[key]
    except (KeyError, TypeError):
        return None
