"""Daily prices from Tiingo's REST interface: US shares, ETFs and mutual funds, Chinese shares, and exchange rates.

The key travels in a header, and no text of a reply or of an error is passed on, so that no message can show it.
"""

import datetime as dt
import os
import re
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

import pandas as pd

from portfolio_app.data.events import events_table, later_splits
from portfolio_app.data.providers.provider import (
    TIMEOUT_SECONDS,
    Cause,
    FetchError,
    Listing,
    PriceHistory,
    has_prices,
    is_exchange_rate,
)
from portfolio_app.errors import InputError
from portfolio_app.messages import option

_ADDRESS = "https://api.tiingo.com/tiingo"
_KEY = "TIINGO_API_KEY"
_UNKNOWN = "Tiingo does not know the symbol. It has US and Chinese listings only"
_NOT_PRICES = "Tiingo sent an error or a reply that is not price data, and may be down. Try later"
# Tiingo names no currency. Chinese symbols have six digits, and the B shares among them trade in other money.
_CURRENCIES = ((r"900\d{3}", "USD"), (r"20\d{4}", "HKD"), (r"\d{6}", "CNY"), (r".*", "USD"))
# The word in Tiingo's refusal -> the limit that was reached, and when it lifts.
_LIMITS = {
    "hourly": "requests in an hour. Try again in an hour",
    "daily": "requests in a day. Try again tomorrow",
    "month": "symbols or data in a month. Try again next month",
}


class Tiingo:
    name = "tiingo"
    title = "Tiingo"

    def fetch(self, symbol: str, start: dt.date) -> PriceHistory:
        try:
            if is_exchange_rate(symbol):
                return _exchange_rate(symbol, start)
            return _security(symbol, start)
        except InputError:  # there is no key
            raise
        except (KeyError, TypeError, ValueError, AttributeError):
            raise FetchError(Cause.BAD_REPLY, _NOT_PRICES) from None

    def search(self, text: str) -> list[Listing]:
        found = _records("utilities/search", {"query": text})
        return [Listing(str(each["ticker"]), str(each.get("name"))) for each in found if "ticker" in each]


def _security(symbol: str, start: dt.date) -> PriceHistory:
    table = _table(f"daily/{_in_path(symbol)}/prices", {"startDate": start.isoformat()})
    splits = table["splitFactor"].astype(float)
    # Tiingo's closes and dividends are as they were traded and paid.
    restating = later_splits(splits, pd.DatetimeIndex(table.index))
    bars = pd.DataFrame({"adjusted": table["adjClose"], "close": table["close"] / restating}).astype(float)
    events = events_table(dividend=table["divCash"] / restating, split=splits)
    currency = next(code for pattern, code in _CURRENCIES if re.fullmatch(pattern, symbol, re.DOTALL))
    return _history(symbol, currency, bars, events, unfinished=None)


def _exchange_rate(symbol: str, start: dt.date) -> PriceHistory:
    pair = symbol.upper().removesuffix("=X")
    if len(pair) == len("USD"):
        pair = f"USD{pair}"
    table = _table(f"fx/{_in_path(pair)}/prices", {"startDate": start.isoformat(), "resampleFreq": "1day"})
    bars = pd.DataFrame({"adjusted": table["close"], "close": table["close"]}).astype(float)
    today = dt.datetime.now(dt.UTC).date()
    unfinished = None
    if pd.Timestamp(today) in bars.index:
        unfinished = today
        bars = bars.drop(pd.Timestamp(today))
    return _history(symbol, pair[-3:], bars, events_table(), unfinished)


def _history(
    symbol: str, currency: str, bars: pd.DataFrame, events: pd.DataFrame, unfinished: dt.date | None
) -> PriceHistory:
    usable = has_prices(bars)
    if not usable.any():
        raise _no_bars()
    faulty = tuple(day.date() for day in bars.index[~usable])
    return PriceHistory(symbol, currency, bars[usable], events, faulty, unfinished)


def _in_path(symbol: str) -> str:
    """Tiingo writes the share class BRK.B as BRK-B."""
    return quote(re.sub(r"[./]", "-", symbol.lower()), safe="", errors="replace")


def _no_bars() -> FetchError:
    return FetchError(Cause.NO_BARS, f"Tiingo has no prices for these dates. Check {option('start')}")


def _table(path: str, query: dict[str, str]) -> pd.DataFrame:
    """A row for each day, oldest first."""
    records = _records(path, query)
    if not records:
        raise _no_bars()
    table = pd.DataFrame(records)
    dates = pd.DatetimeIndex([moment[: len("2000-01-01")] for moment in table["date"]], name="date")
    return table.set_axis(dates.as_unit("s"))[~dates.duplicated(keep="last")].sort_index()


def _records(path: str, query: dict[str, str]) -> list[dict[str, Any]]:
    import requests

    key = _key()

    def sign(request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers["Authorization"] = f"Token {key}"
        return request

    try:
        # As `auth`, the key is not replaced by an entry in the user's .netrc.
        reply = requests.get(f"{_ADDRESS}/{path}", query, auth=sign, timeout=TIMEOUT_SECONDS)
    except OSError as error:
        reason = "Tiingo cannot be reached: there is no network connection, or it timed out"
        raise FetchError(Cause.OFFLINE, f"{reason} ({type(error).__name__})") from None
    try:
        body = reply.json()
    except (ValueError, RecursionError):
        body = None
    is_list = isinstance(body, list) and all(isinstance(each, dict) for each in body)
    if reply.status_code == HTTPStatus.OK and is_list:
        return list(body)
    raise _failure(reply.status_code, reply.text.casefold())


def _failure(status: int, text: str) -> FetchError:
    """Some errors come with the status 200, so their words count too."""
    if status == HTTPStatus.TOO_MANY_REQUESTS or "run over your" in text:
        limit = next((_LIMITS[word] for word in _LIMITS if word in text), "requests. Try later")
        return FetchError(
            Cause.BLOCKED, f"This key has reached Tiingo's limit on {limit}: what arrived is cached"
        )
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN) or "invalid token" in text:
        return FetchError(Cause.BLOCKED, f"Tiingo does not accept the key (HTTP {status}). Check {_KEY}")
    if status == HTTPStatus.NOT_FOUND or re.search(r"ticker .* not found", text):
        return FetchError(Cause.UNKNOWN_SYMBOL, _UNKNOWN)
    return FetchError(Cause.BAD_REPLY, f"{_NOT_PRICES} (HTTP {status})")


def _key() -> str:
    key = os.environ.get(_KEY, "").strip()
    if not re.fullmatch(r"[!-~]+", key):
        raise InputError(
            f"{option('provider', 'tiingo')} needs a key. Get one at tiingo.com, and put it alone in the "
            f"environment variable {_KEY}."
        )
    return key
