"""The tax of one run: its lots, what it pays each year, and what it would owe at the end.

The returns have dividends in them, so those count as gains, and are taxed only on a sale.
"""

import bisect
import datetime as dt
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from portfolio_app.accounts.tax.book import RULES, Book, Trade
from portfolio_app.accounts.tax.lots import WINDOW, total_shares
from portfolio_app.accounts.tax.reading import TaxAccounts, identical_among
from portfolio_app.accounts.tax.years import tax_years
from portfolio_app.backtesting.plan import Plan
from portfolio_app.data.history import History
from portfolio_app.errors import InputError
from portfolio_app.model.tax_position import TaxPosition
from portfolio_app.support.arrays import Indices, Mask, Rows, Vector

# A year's tax is paid with the first trade after its last losses are settled, but no later than this after its end.
_LATEST_PAYMENT = dt.timedelta(days=104)
# A change in a position below this share of the account is rounding.
_DUST = 1e-11
# A price that has fallen to nothing still divides.
_LEAST_PRICE = 1e-150
_ACCOUNT = ("",)


class TaxOutcome(NamedTuple):
    """`held` is the final value less the tax still owed on past sales. `sold` is what selling everything would leave.

    `unused_losses` are those that would be left even then. They count for nothing.
    """

    paid: float
    held: float
    sold: float
    disallowed: float
    unused_losses: float


class RunTaxes:
    """Each asset's price starts at 1, so that a count of shares is what they were worth at the start."""

    def __init__(self, plan: Plan, history: History) -> None:
        self._terms = plan.tax
        self._costs = plan.costs
        self._assets = history.assets
        self._days: list[dt.date] = pd.DatetimeIndex(history.closes).date.tolist()
        self._start = plan.start
        self._book = Book(plan.tax, identical=identical_among(plan.tax, history.assets))
        self._prices = np.ones(len(history.assets))
        self._paid = 0.0

    def payment_closes(self, trade_closes: Iterable[int]) -> list[int]:
        rules = RULES[self._terms.tax_rules]
        trades = sorted(trade_closes)
        closes = set()
        new_year = rules.next_year_begins(self._days[self._start])
        while new_year <= self._days[-1]:
            earliest = bisect.bisect_left(self._days, new_year + WINDOW)
            latest = bisect.bisect_left(self._days, new_year + _LATEST_PAYMENT)
            closes.add(next((close for close in trades if earliest <= close <= latest), latest))
            new_year = rules.next_year_begins(new_year)
        return sorted(close for close in closes if close < len(self._days))

    def drift(self, returns: Rows) -> None:
        growth = np.nanprod(np.add(returns, 1.0, dtype=np.float64), axis=0)
        self._prices = np.maximum(self._prices * growth, _LEAST_PRICE)

    def assess(self, close: int) -> float:
        """The tax of the years that end before that close, less what was assessed before. It then counts as paid."""
        rules = RULES[self._terms.tax_rules]
        day = self._days[close]
        years = tax_years(self._book.sales, self._terms, day)
        owed = math.fsum(year.tax for name, year in years.items() if name < rules.year_of(day)) - self._paid
        self._paid += owed
        return owed

    def record(self, close: int, before: Vector, after: Vector, paid: float) -> None:
        """The trades that turned the one set of positions into the other, and that cost `paid` in all."""
        if after.min() < 0:
            raise InputError(
                f"{self._terms.rate_option} has no meaning with short positions, such as "
                f"{self._assets[int(after.argmin())]} on {self._days[close]}. Drop it."
            )
        values = np.where(np.abs(after - before) > _DUST * (before.sum() + after.sum()), after - before, 0.0)
        costs = self._costs.of_each(values)
        if costs.any():  # the account waives a fee that a position cannot bear
            costs *= paid / costs.sum()
        self._trade(close, values, costs, closed=(after == 0) & (before > 0))

    def position(self, due: int, universe: Indices, positions: Vector, value: float) -> TaxPosition:
        """For a trade at that close, at today's prices."""
        accounts = TaxAccounts(self._book, _ACCOUNT, self._days[due], (), has_history=True)
        prices = self._prices[universe]
        names = [self._assets[place] for place in universe.tolist()]
        return TaxPosition.of(accounts, names, positions[universe] / prices, prices, value, self._costs)

    def outcome(self, close: int, positions: Vector, value: float) -> TaxOutcome:
        """At the last close. The book is left with everything sold."""
        day = self._days[close]
        held = value - self._unpaid(day)
        disallowed = math.fsum(sale.disallowed for sale in self._book.sales)
        costs = self._costs.of_each(positions)
        self._trade(close, -positions, costs, closed=np.ones(len(positions), dtype=bool))
        sold = value - float(costs.sum()) - self._unpaid(day)
        years = list(tax_years(self._book.sales, self._terms, day).values())
        return TaxOutcome(self._paid, held, sold, disallowed, years[-1].carried_forward if years else 0.0)

    def _unpaid(self, day: dt.date) -> float:
        return (
            math.fsum(year.tax for year in tax_years(self._book.sales, self._terms, day).values())
            - self._paid
        )

    def _trade(self, close: int, values: Vector, costs: Vector, closed: Mask) -> None:
        """A position that is `closed` gives up all of its lots, whatever the rounding."""
        trades = []
        for place in np.flatnonzero((values != 0) | closed).tolist():
            asset = self._assets[place]
            shares = float(values[place] / self._prices[place])
            if closed[place]:
                shares = -total_shares(self._book.now.lots_of(asset))
            if shares:
                trades.append(Trade.costing(asset, shares, float(values[place]), float(costs[place])))
        self._book.record(self._book.events_for(trades, _ACCOUNT, self._days[close]))
