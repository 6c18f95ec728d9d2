"""Puts downloaded prices in one currency."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from portfolio_app.data.providers.download import Downloader
from portfolio_app.data.providers.provider import Cause, FetchError
from portfolio_app.errors import DownloadError, InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import counted, listed, quoted


class _PriceUnit(NamedTuple):
    """What prices are quoted in. That many `parts` make one of the `currency`."""

    currency: str | None
    parts: int = 1


# Yahoo's labels for fractions of a currency. Their letter case matters: GBp is not GBP.
_MINOR_UNITS = {
    "USX": _PriceUnit("USD", 100),
    "GBp": _PriceUnit("GBP", 100),
    "GBX": _PriceUnit("GBP", 100),
    "ZAc": _PriceUnit("ZAR", 100),
    "ILA": _PriceUnit("ILS", 100),
    "KWF": _PriceUnit("KWD", 1000),
}
# Markets quote these in dollars, as EURUSD=X, and the others by the dollar, as JPY=X.
_QUOTED_IN_DOLLARS = "EUR", "GBP", "AUD", "NZD"
_OLDEST_RATE = dt.timedelta(days=7)


def currency_code(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise InputError(
            f"{option('currency')} cannot be {quoted(text)}. Give a three-letter code such as USD or EUR."
        )
    unit = _MINOR_UNITS.get(text) or _MINOR_UNITS.get(text.upper())
    if unit is not None:
        raise InputError(f"{option('currency', text)} is a fraction of a currency. Use {unit.currency}.")
    return text.upper()


def in_one_currency(
    tables: Mapping[str, pd.DataFrame],
    labels: Mapping[str, str | None],
    base: str | None,
    downloader: Downloader,
) -> tuple[dict[str, pd.DataFrame], str | None]:
    """Each symbol's sums of money by date in `base` (by default the first one's currency), and that currency.

    `labels` are the provider's names for their currencies.
    """
    units = {symbol: _unit_of(label) for symbol, label in labels.items()}
    currencies = [unit.currency for unit in units.values() if unit.currency]
    if base is None and currencies:
        base = currencies[0]
    foreign = [currency for currency in currencies if currency != base]
    dollars = {}
    if base and foreign:
        dollars = {code: _dollars_per(code, downloader) for code in dict.fromkeys([*foreign, base])}
    converted = {}
    for symbol, unit in units.items():
        table = tables[symbol] / unit.parts
        if unit.currency and base and unit.currency != base:
            rates = _on(dollars[unit.currency], table.index) / _on(dollars[base], table.index)
            if rates.isna().any():
                lost = counted(int(rates.isna().sum()), "price")
                note(
                    "no-exchange-rate",
                    f"{symbol}: left out {lost} with no exchange rate from the week before.",
                    setting="currency",
                )
            table = table.mul(rates, axis=0)[rates.notna()]
        converted[symbol] = table
    _note_conversions(labels, base, downloader.provider.title)
    return converted, base


def whole_currency(label: str | None) -> str | None:
    """The currency of a provider's label, as GBP for GBp."""
    return _unit_of(label).currency


def _unit_of(label: str | None) -> _PriceUnit:
    return _MINOR_UNITS.get(label or "", _PriceUnit(label))


def daily_rates(code: str, base: str, downloader: Downloader) -> FloatSeries:
    """What one unit of `code` was worth in another currency, `base`, on each of the downloader's dates."""
    dollars = [_dollars_per(each, downloader) for each in (code, base)]
    dates = pd.concat([rates for rates in dollars if rates is not None], axis=1, sort=True).index
    return (_on(dollars[0], dates) / _on(dollars[1], dates)).dropna()


def last_rate(code: str, base: str, downloader: Downloader) -> float:
    return float(daily_rates(code, base, downloader).iloc[-1])


def _note_conversions(labels: Mapping[str, str | None], base: str | None, provider: str) -> None:
    for label in dict.fromkeys(label for label in labels.values() if label != base):
        names = listed((symbol for symbol in labels if labels[symbol] == label), 12)
        if label:
            note("currency-converted", f"Converted {names} from {label} to {base}.", setting="currency")
        else:
            note(
                "currency-unknown",
                f"{provider} names no currency for {names}: taken as {base}.",
                setting="currency",
            )


def _dollars_per(code: str, downloader: Downloader) -> FloatSeries | None:
    """None for the dollar itself. Minor crosses may not exist, so every rate goes through it."""
    if code == "USD":
        return None
    # Each symbol has the power that turns its rate into dollars. The usual quote has more digits, so it is tried first.
    symbols = [(f"{code}=X", -1), (f"{code}USD=X", 1)]
    if code in _QUOTED_IN_DOLLARS:
        symbols.reverse()
    earlier = replace(downloader, start=downloader.start - _OLDEST_RATE)
    for symbol, power in symbols:
        try:
            return earlier.within(earlier.one(symbol).bars)["close"] ** power
        except FetchError as error:
            failure = error
            if not error.cause.means_no_prices:
                break
    reason = failure.reason
    if failure.cause is Cause.UNKNOWN_SYMBOL:
        reason = f"{downloader.provider.title} has none. Check {option('currency')}"
    raise DownloadError(f"Could not download the exchange rate of {code} ({symbol}). {reason}.")


def _on(rates: FloatSeries | None, dates: "pd.Index[pd.Timestamp]") -> FloatSeries:
    """The latest rate on or before each date."""
    if rates is None:
        return pd.Series(1.0, dates)
    return rates.reindex(dates, method="ffill", tolerance=pd.Timedelta(_OLDEST_RATE))
