"""Daily prices from Yahoo through yfinance, one symbol at a time, with each kind of failure told apart."""

import contextlib
import datetime as dt
import logging
import threading
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

import pandas as pd

from portfolio_app.data.events import events_table
from portfolio_app.data.providers.provider import (
    NEXT_BAR,
    TIMEOUT_SECONDS,
    Cause,
    FetchError,
    Listing,
    PriceHistory,
    has_prices,
    is_exchange_rate,
)
from portfolio_app.messages import option
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import quoted

_UNKNOWN_SYMBOL = "Yahoo does not know the symbol. Check its spelling and exchange suffix, as in SAP.DE"
_UNKNOWN_ISIN = "Yahoo knows no security with this ISIN. Check it, or give the ticker instead"
_NO_BARS = f"Yahoo has no prices for these dates. Check {option('start')} and {option('end')}"
_INCOMPLETE = "Yahoo's reply for it lacks a field. Leave it out, or give its prices in a file"
_RATE_LIMIT = "Yahoo is rate-limiting this address (HTTP 429). Try later: a block can last a day"
_OFFLINE = "Yahoo cannot be reached: there is no network connection, or it timed out"
_REFUSED = "Yahoo refused the request as not authorised. Try later, or upgrade yfinance"
_BAD_REPLY = "Yahoo sent an error or a reply that is not price data, and may be down. Try later"
_DATABASE = (
    "yfinance's own database is damaged or locked. Close other programs that use it, or delete its folder"
)
# yfinance leaves out the day that it is given as the end, and the exchange's date may be a day ahead of ours.
_PAST_TODAY = dt.timedelta(days=2)
# yfinance's settings, session and databases belong to the whole process, so one thread uses them at a time.
_IN_USE = threading.Lock()


class Yahoo:
    name = "yahoo"
    title = "Yahoo"

    def fetch(self, symbol: str, start: dt.date) -> PriceHistory:
        with _yfinance() as (yfinance, replies):
            try:
                ticker = yfinance.Ticker(symbol)
                table = ticker.history(
                    start=start,
                    end=dt.date.today() + _PAST_TODAY,
                    interval="1d",
                    auto_adjust=False,
                    actions=True,
                    repair=False,
                    keepna=True,
                    timeout=TIMEOUT_SECONDS,
                )
                # Before yfinance 1.7, history_metadata sends another request, which some symbols fail.
                metadata = _at(_chart_of(replies), "result", 0, "meta") or ticker.history_metadata
                return _history(symbol, table, metadata, start)
            except FetchError:
                raise
            except Exception as error:
                raise _failure(yfinance, error, replies) from error

    def search(self, text: str) -> list[Listing]:
        with _yfinance() as (yfinance, replies):
            try:
                found = yfinance.Search(text, news_count=0, lists_count=0, timeout=TIMEOUT_SECONDS).quotes
            except Exception as error:
                raise _failure(yfinance, error, replies) from error
        return [
            Listing(str(each["symbol"]), str(each.get("longname") or each.get("shortname"))) for each in found
        ]


@contextlib.contextmanager
def _yfinance() -> Iterator[tuple[Any, list[Any]]]:
    """yfinance, set to raise instead of logging, and put back as it was for the caller's own use of it.

    Its errors do not say what Yahoo answered, so this thread's HTTP replies are collected in a list.
    """
    import yfinance

    replies: list[Any] = []
    logger = logging.getLogger("yfinance")
    debug = yfinance.config.debug
    thread = threading.get_ident()
    with _IN_USE, contextlib.ExitStack() as restore:
        restore.callback(setattr, debug, "hide_exceptions", debug.hide_exceptions)
        restore.callback(logger.setLevel, logger.level)
        debug.hide_exceptions = False
        logger.setLevel(logging.CRITICAL + 1)
        with contextlib.suppress(AttributeError):  # neither is public
            # It remembers replies, bad ones too, so without this a second attempt would send nothing.
            yfinance.data.YfData.cache_get.cache_clear()
            client = yfinance.data.YfData()
            get = client.get

            def get_and_keep(*arguments: Any, **keywords: Any) -> Any:
                reply = get(*arguments, **keywords)
                if threading.get_ident() == thread:
                    replies.append(reply)
                return reply

            client.get = get_and_keep
            restore.callback(delattr, client, "get")
        yield yfinance, replies


def _failure(yfinance: Any, error: Exception, replies: list[Any]) -> FetchError:
    errors = yfinance.exceptions
    kind = type(error)
    # A failed look-up of the time zone is followed by a request for a quote, which says nothing more.
    replies = [reply for reply in replies if "/finance/quote" not in str(reply.url)]
    status = replies[-1].status_code if replies else HTTPStatus.OK
    code = _at(_chart_of(replies), "error", "code")
    if isinstance(error, errors.YFRateLimitError):
        return FetchError(Cause.BLOCKED, _RATE_LIMIT)
    if kind.__module__.split(".")[0] in ("peewee", "sqlite3"):
        return FetchError(Cause.UNUSABLE, f"{_DATABASE} ({_database_folder(yfinance)}: {error})")
    # requests' JSON error is both an OSError and a ValueError, and means that a reply did arrive.
    no_reply = isinstance(error, OSError) and not isinstance(error, ValueError)
    if no_reply and status in (HTTPStatus.OK, HTTPStatus.NOT_FOUND):
        return FetchError(Cause.OFFLINE, f"{_OFFLINE} ({kind.__name__})")
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN) or code in ("Unauthorized", "Forbidden"):
        return FetchError(Cause.BAD_REPLY, f"{_REFUSED} (HTTP {status})")
    # With these, Yahoo is working, and the fault is in what was asked for.
    answered = status in (HTTPStatus.OK, HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND)
    if not answered or code not in (None, "Not Found", "Bad Request"):
        return FetchError(Cause.BAD_REPLY, f"{_BAD_REPLY} (HTTP {status})")
    if kind is ValueError and "ISIN" in str(error):
        return FetchError(Cause.UNKNOWN_SYMBOL, _UNKNOWN_ISIN)
    if isinstance(error, errors.YFTzMissingError) or code == "Not Found":
        return FetchError(Cause.UNKNOWN_SYMBOL, _UNKNOWN_SYMBOL)
    if isinstance(error, errors.YFPricesMissingError):
        return FetchError(Cause.NO_BARS, _NO_BARS)
    if isinstance(error, KeyError) and _at(_chart_of(replies), "result"):
        return FetchError(Cause.UNUSABLE, f"{_INCOMPLETE} (no {quoted(error.args[0])})")
    return FetchError(Cause.BAD_REPLY, f"{_BAD_REPLY} ({kind.__name__})")


def _chart_of(replies: list[Any]) -> Any:
    """The part of the last reply that holds its result or its error."""
    try:
        return replies[-1].json()["chart"]
    except (IndexError, KeyError, TypeError, ValueError):
        return None


def _database_folder(yfinance: Any) -> str:
    try:
        return str(yfinance.cache._TzDBManager.get_location())
    except AttributeError:
        return "py-yfinance, in the user's cache folder"


def _history(symbol: str, table: pd.DataFrame, metadata: Any, start: dt.date) -> PriceHistory:
    if table.empty:
        raise FetchError(Cause.NO_BARS, _NO_BARS)
    moments = pd.DatetimeIndex(table.index)
    # Dropping the zone keeps the exchange's date. Going through UTC would move Asian bars a day back.
    dates = moments.tz_localize(None).normalize().as_unit("s").rename("date")
    table = table.set_axis(dates).sort_index(kind="stable").loc[pd.Timestamp(start) :]
    events = events_table(
        dividend=table.get("Dividends"), gain=table.get("Capital Gains"), split=table.get("Stock Splits")
    )
    table = table[~table.index.duplicated(keep="last")]
    bars = pd.DataFrame({"adjusted": table["Adj Close"], "close": table["Close"]}).astype(float)
    if is_exchange_rate(symbol):
        bars["next_open"] = following(table["Open"].where(table["Open"] > 0, table["Close"]))
    now = pd.Timestamp.now(moments.tz)
    today = now.tz_localize(None).normalize()
    unfinished = None
    if today in bars.index and not _closed_today(metadata, now):
        bars = bars.drop(today)
        unfinished = today.date()
    usable = has_prices(bars)
    if not usable.any():
        raise FetchError(Cause.NO_BARS, _NO_BARS)
    last_usable = bars.index[usable][-1]
    # An empty bar with no volume, between others, is a holiday.
    has_figures = bars[["adjusted", "close"]].notna().any(axis=1) | (table["Volume"][bars.index] > 0)
    is_faulty = ~usable & (has_figures | (bars.index > last_usable))
    return PriceHistory(
        symbol,
        _at(metadata, "currency"),
        bars[usable],
        events,
        faulty=tuple(day.date() for day in bars.index[is_faulty]),
        unfinished=unfinished,
        unsettled=_first_unsettled(bars, last_usable, today),
    )


def _first_unsettled(bars: pd.DataFrame, last_usable: pd.Timestamp, today: pd.Timestamp) -> dt.date | None:
    awaits_next_open = "next_open" in bars and pd.isna(bars["next_open"][last_usable])
    if awaits_next_open and today - last_usable < NEXT_BAR:
        return last_usable.date()
    later = pd.DatetimeIndex(bars.index[bars.index > last_usable])
    return later[0].date() if len(later) else None


def following(rates: FloatSeries) -> FloatSeries:
    """For each bar, the rate of the next one that has any, if that comes within a week."""
    known = rates[rates > 0]
    later = known.reindex(
        rates.index + pd.Timedelta(days=1), method="bfill", tolerance=pd.Timedelta(NEXT_BAR)
    )
    return later.set_axis(rates.index)


def _closed_today(metadata: Any, now: pd.Timestamp) -> bool:
    """Whether today's session is known to be over: the current one has ended, or is a later day's."""
    session = _at(metadata, "currentTradingPeriod", "regular")
    opening = _at(session, "start")
    closing = _at(session, "end")
    if opening is None or closing is None:
        return False
    return bool(_moment(closing) <= now or _moment(opening).tz_convert(now.tz).date() > now.date())


def _moment(stamp: pd.Timestamp | int) -> pd.Timestamp:
    """Yahoo gives seconds since 1970, which yfinance may have converted already."""
    return stamp if isinstance(stamp, pd.Timestamp) else pd.Timestamp(stamp, unit="s", tz="UTC")


def _at(nested: Any, *keys: str | int) -> Any:
    """What the keys lead to, or None. It never iterates, since on yfinance's metadata that sends another request."""
    try:
        for key in keys:
            nested = nested[key]
    except (LookupError, TypeError):
        return None
    return nested
