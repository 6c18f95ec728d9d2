"""Exchange rates by date, from columns of a file of prices or from a download."""

import bisect
import datetime as dt
import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import pandas as pd

from portfolio_app.data.market import MarketData
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.arrays import FloatSeries

# (currency, base, first date) -> what one of the currency was worth in the base: by date, or one rate for all days.
RateSource: TypeAlias = Callable[[str, str, dt.date], FloatSeries | float]
# A rate stands for a day that is at most this far from its own.
_MOST_DAYS_AWAY = dt.timedelta(days=35)


def rates_in(market: MarketData | None, code: str, base: str) -> FloatSeries:
    """From a column such as EURUSD, either way round, or from two columns through the dollar."""
    rates = _pair(market, code, base)
    legs = _pair(market, code, "USD"), _pair(market, "USD", base)
    if rates is None and legs[0] is not None and legs[1] is not None:
        rates = (legs[0] * legs[1]).dropna()
    if rates is None or rates.empty:
        lacking = "There is" if market is None else f"{market.source} has"
        raise InputError(
            f"{lacking} no rate from {code} to {base}. Add a column {code}{base} to "
            f"{option('prices')}, or give one rate for all days as {option('exchange_rate', f'{code}=RATE')}."
        )
    return rates


def given_rates(given: Mapping[str, float]) -> RateSource:
    """For a caller with no market: only the user's own rates."""
    return partial(_given_rate, given)


def _given_rate(given: Mapping[str, float], code: str, base: str, since: dt.date) -> FloatSeries | float:
    return given[code] if code in given else rates_in(None, code, base)


def _pair(market: MarketData | None, code: str, base: str) -> FloatSeries | None:
    if market is None:
        return None
    columns = {}
    for name in market.values.columns:
        pair = re.sub(r"=X$|[/._ -]", "", str(name).upper())
        is_by_the_dollar = len(pair) == len("JPY") and str(name).upper().endswith("=X")
        columns[f"USD{pair}" if is_by_the_dollar else pair] = name
    if code + base in columns:
        return market.values[columns[code + base]].dropna()
    if base + code in columns:
        return 1 / market.values[columns[base + code]].dropna()
    return None


def one_rate_doubt(code: str) -> str:
    return f"{code} is converted at one rate throughout, so its gains and losses are missing."


class DatedRates:
    """Converts each sum into `base` at the rate of its own date, from `earliest` on."""

    def __init__(self, base: str, source: RateSource, earliest: dt.date) -> None:
        self._base = base
        self._source = source
        self._earliest = earliest
        self._rates: dict[str, tuple[list[dt.date], list[float]] | float] = {}
        self.doubts: list[str] = []

    def convert(self, amount: float, code: str, day: dt.date | None) -> float:
        """NaN if the day is unknown, or has no rate."""
        if not code or not self._base or code == self._base:
            return amount
        rates = self._rates_of(code)
        if isinstance(rates, float):
            return amount * rates
        days, levels = rates
        place = 0 if day is None else max(bisect.bisect_right(days, day) - 1, 0)
        if day is not None and abs(day - days[place]) <= _MOST_DAYS_AWAY:
            return amount * levels[place]
        doubt = f"Some sums in {code} have no date, or one outside its rates, which run from {days[0]} to {days[-1]}."
        if doubt not in self.doubts:
            self.doubts.append(doubt)
        return math.nan

    def _rates_of(self, code: str) -> tuple[list[dt.date], list[float]] | float:
        if code not in self._rates:
            rates = self._source(code, self._base, self._earliest)
            if isinstance(rates, pd.Series):
                self._rates[code] = pd.DatetimeIndex(rates.index).date.tolist(), rates.tolist()
            else:
                self._rates[code] = float(rates)
                self.doubts.append(one_rate_doubt(code))
        return self._rates[code]
