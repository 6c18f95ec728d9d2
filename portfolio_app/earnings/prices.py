"""A price for every asset on every day, as it was traded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portfolio_app.data.frequency import LONG_WEEKEND
from portfolio_app.data.returns import day, to_vector
from portfolio_app.data.transactions.transaction import TRADES, TRANSFERS, Transaction, Type
from portfolio_app.earnings import splits
from portfolio_app.earnings.checks import TradeCheck
from portfolio_app.earnings.closes import Closes, typical
from portfolio_app.earnings.entries import Entries
from portfolio_app.earnings.quotes import MARGIN, Quotes, on_days
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import warn
from portfolio_app.support.arrays import Indices, Mask, Matrix, Vector
from portfolio_app.support.text import listed

# Shares in these currencies are quoted in hundredths, and so may be those whose currency is not known.
_QUOTED_IN_HUNDREDTHS = "GBP", "ZAR", "ILS", ""
# Closes are a hundred times the trades' prices if they are within this, as the logarithm of their ratio.
_ABOUT = 0.1


@dataclass(frozen=True, eq=False)
class Prices:
    """A row for each day. `closes` has a column for each asset, in the currency whose place `currency` gives.

    `rates` has one for each currency, with its worth in the base. `is_carried` marks closes that are no quotes.
    """

    closes: Matrix
    currency: Indices
    rates: Matrix
    is_carried: Mask


def prices_for(entries: Entries, transactions: Sequence[Transaction], quotes: Quotes) -> Prices:
    """The `entries` are those of the `transactions`. Their splits move to the days on which the closes have them."""
    pricer = _Pricer(entries, quotes)
    check = TradeCheck(transactions)
    all_closes = pricer.closes()
    is_carried = np.zeros((len(entries.calendar), len(all_closes)), dtype=bool)
    for place, closes in enumerate(all_closes):
        quotes.doubts += splits.follow(closes, entries)
        trades = closes.rows[pricer.is_trade[closes.rows]]
        pricer.settle_currency(closes, trades)
        check.add(closes, trades, entries.day[trades], pricer.paid_in(closes.currency, trades))
        if not closes.knows_splits and not quotes.source.keep_jumps:
            quotes.doubts += splits.unexplained_jumps(closes, entries)
        is_carried[:, place] = pricer.fill(closes)
    quotes.doubts += check.doubts(may_stop=not quotes.source.keep_jumps)
    pricer.price_the_unpriced(all_closes)
    table = np.array([closes.values for closes in all_closes]).reshape(len(all_closes), len(entries.calendar))
    currencies = np.array([closes.currency for closes in all_closes], dtype=np.intp)
    return Prices(table.T, currencies, pricer.rate_table(currencies), is_carried)


class _Pricer:
    def __init__(self, entries: Entries, quotes: Quotes) -> None:
        self.entries = entries
        self.quotes = quotes
        self._rates: dict[int, Vector] = {}
        self.is_trade = entries.are(*TRADES) & (entries.shares != 0) & (entries.gross != 0)
        # What a share was traded or moved at, in the base currency, or NaN.
        self._paid = np.where(entries.price_currency == entries.currency, entries.price, np.nan)
        self._paid[self.is_trade] = np.abs(entries.gross[self.is_trade] / entries.shares[self.is_trade])
        for currency in np.unique(entries.currency).tolist():
            rows = entries.currency == currency
            self._paid[rows] *= self.rates(currency)[entries.day[rows]]

    def rates(self, currency: int) -> Vector:
        """They are fetched on first use, since a price's own currency may never be needed."""
        code = self.entries.codes[currency]
        calendar = self.entries.calendar
        if code in ("", self.quotes.base):
            return np.ones(len(calendar))
        if currency not in self._rates:
            known = self.quotes.rates(code)
            days = self.entries.day[self.entries.price_currency == currency]
            if len(days) and (known.index[0] - calendar[int(days.min())]).days > LONG_WEEKEND:
                self.quotes.doubts.append(f"The rates of {code} start only on {day(known.index[0])}.")
            self._rates[currency] = to_vector(on_days(known, calendar))
        return self._rates[currency]

    def rate_table(self, of_assets: Indices) -> Matrix:
        table = np.ones((len(self.entries.calendar), len(self.entries.codes)))
        for currency in {*of_assets.tolist(), *self._rates}:
            table[:, currency] = self.rates(currency)
        return table

    def paid_in(self, currency: int, rows: Indices) -> Vector:
        return self._paid[rows] / self.rates(currency)[self.entries.day[rows]]

    def closes(self) -> list[Closes]:
        market = self.quotes.market
        assets = self.entries.assets
        calendar = self.entries.calendar
        assert market.closes is not None
        table = _on_calendar(market.closes.reindex(columns=assets), calendar)
        base = self.entries.codes.index(self.quotes.base)
        rows = pd.Series(self.entries.asset).groupby(self.entries.asset).indices
        return [
            Closes(
                asset,
                calendar,
                table[place],
                base,
                np.asarray(rows[place]),
                np.ones(len(calendar)),
                asset in market.splits,
            )
            for place, asset in enumerate(assets)
        ]

    def settle_currency(self, closes: Closes, trades: Indices) -> None:
        """A download says what an asset trades in. A file's closes are in the currency that fits the trades best."""
        entries = self.entries
        own = self.quotes.market.own_currencies.get(closes.asset)
        if own is not None:
            closes.currency = entries.codes.index(own)
            closes.values /= self.rates(closes.currency)
            return
        if not len(trades) or not len(closes.quoted):
            moves = closes.rows[entries.shares[closes.rows] != 0]
            closes.currency = int(entries.currency[moves[0]]) if len(moves) else closes.currency
            return
        paid_with = int(entries.currency[trades[0]])
        priced_in = int(entries.price_currency[trades[0]])
        # In the order of preference.
        prices = {priced_in: entries.price[trades]} if priced_in != paid_with else {}
        for currency in (paid_with, closes.currency):
            prices.setdefault(currency, self.paid_in(currency, trades))
        that_day = closes.filled()[entries.day[trades]]
        gaps = {currency: typical(np.log(that_day / each)) for currency, each in prices.items()}
        in_hundredths = {currency: abs(gap - math.log(100)) for currency, gap in gaps.items()}
        closes.currency = min(gaps, key=lambda each: min(abs(gaps[each]), in_hundredths[each]))
        if (
            in_hundredths[closes.currency] < _ABOUT
            and entries.codes[closes.currency] in _QUOTED_IN_HUNDREDTHS
        ):
            closes.values /= 100
            warn(
                "prices-converted",
                f"The closes of {closes.asset} are in pence, as its trades show, and were divided by 100.",
            )

    def fill(self, closes: Closes) -> Mask:
        """Carries each price on, and takes a trade's where there is no recent close. Marks the days with no quotes."""
        days = np.arange(len(closes.values))
        quoted = closes.quoted
        is_stale = np.ones(len(days), dtype=bool)
        is_carried = is_stale
        if len(quoted):
            is_stale = (days < quoted[0]) | (closes.days_between(closes.latest_quotes(), days) > LONG_WEEKEND)
            is_carried = is_stale & ((days < quoted[0]) | (days > quoted[-1]))
        rows = closes.rows[(self._paid[closes.rows] > 0) & is_stale[self.entries.day[closes.rows]]]
        closes.values[self.entries.day[rows]] = self.paid_in(closes.currency, rows)
        closes.values = closes.filled()
        return is_carried

    def price_the_unpriced(self, all_closes: Sequence[Closes]) -> None:
        """An asset with neither a quote nor a trade has the worth of what was merged into it. A spin-off has none."""
        entries = self.entries
        for row in np.flatnonzero(entries.are(Type.CONVERT_IN)).tolist():
            new = all_closes[entries.asset[row]]
            if not len(new.quoted):
                self._take_over(new, row, all_closes)
        lacking = [
            closes for closes in all_closes if not len(closes.quoted) and entries.shares[closes.rows].any()
        ]
        is_flow = entries.are(*TRANSFERS, Type.OPENING)
        brought_in = [closes.asset for closes in lacking if is_flow[closes.rows].any()]
        if brought_in:
            raise InputError(
                f"There is no price at all for {listed(brought_in)}, which came into the account. Give "
                f"{option('symbol', 'NAME=TICKER')}, or {option('prices')} that have it."
            )
        if lacking:
            self.quotes.doubts.append(
                f"{listed(each.asset for each in lacking)} has no price at all, and counts as 0."
            )

    def _take_over(self, new: Closes, row: int, all_closes: Sequence[Closes]) -> None:
        entries = self.entries
        on = entries.day[row]
        is_beside = (entries.day == on) & (entries.account == entries.account[row])
        worth = 0.0
        for leaving in np.flatnonzero(entries.are(Type.CONVERT_OUT) & is_beside).tolist():
            old = all_closes[entries.asset[leaving]]
            worth -= entries.shares[leaving] * old.values[on] * self.rates(old.currency)[on]
        if worth > 0:
            new.values[on] = worth / entries.shares[row] / self.rates(new.currency)[on]
            new.values = new.filled()


def _on_calendar(closes: pd.DataFrame, calendar: pd.DatetimeIndex) -> Matrix:
    """A row for each asset, with the last close of each day. The first day gets a recent one from before it."""
    days = pd.DatetimeIndex(closes.index).normalize()
    daily = closes.set_axis(days) if days.is_unique else closes.groupby(days).last()
    table = np.array(daily.reindex(calendar).to_numpy(np.float64).T, order="C")
    recent = daily.loc[calendar[0] - MARGIN : calendar[0]]
    if len(recent):
        table[:, 0] = recent.ffill().iloc[-1]
    return table
