"""The United Kingdom: the same day first, then the next 30 days, then the pool.

Sources: Taxation of Chargeable Gains Act 1992, sections 104 to 106A, HMRC's helpsheet HS284 and its manual at CG51560.

One day's purchases of an asset are one, and so are its sales. What a sale does not match on its own day is taken from
the pool for now. If a purchase follows within 30 days, the two swap costs. That comes to the same as waiting: until
the sale is matched in full, no purchase enters the pool, so its average cost stays as it was.
"""

import copy
import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from portfolio_app.accounts.tax.lots import (
    PRINTING,
    ROUNDING,
    WINDOW,
    Event,
    Kind,
    Sale,
    share_cost,
    total_shares,
)
from portfolio_app.accounts.tax.pool import Pooling
from portfolio_app.accounts.tax.terms import TaxTerms

_YEAR_BEGINS = 4, 6


@dataclass(slots=True)
class _Unmatched:
    """A sale from the pool, and its count of shares after any later split."""

    sale: Sale
    shares: float


class UnitedKingdom(Pooling):
    title: ClassVar[str] = "UK rules"
    currency: ClassVar[str] = "GBP"
    has_window: ClassVar[bool] = True

    def __init__(
        self, terms: TaxTerms, sheltered: Collection[str], groups: Mapping[str, tuple[str, ...]]
    ) -> None:
        super().__init__(terms, sheltered, groups)
        self._unmatched: dict[str, list[_Unmatched]] = {}

    @staticmethod
    def year_of(day: dt.date) -> str:
        ends = UnitedKingdom.next_year_begins(day).year
        return f"{ends - 1}/{ends % 100:02}"

    @staticmethod
    def next_year_begins(day: dt.date) -> dt.date:
        start = dt.date(day.year, *_YEAR_BEGINS)
        return start if day < start else dt.date(day.year + 1, *_YEAR_BEGINS)

    def copy(self, assets: Iterable[str]) -> Self:
        twin = super().copy(assets)
        twin._unmatched = {asset: copy.deepcopy(self._unmatched.get(asset, [])) for asset in twin.lots}
        return twin

    def record_day(self, events: Sequence[Event], later: Mapping[tuple[str, ...], Sequence[Event]]) -> None:
        trades = defaultdict(list)
        before = []
        after = []
        for event in events:
            if event.kind in (Kind.BUY, Kind.SELL) and event.account not in self.sheltered:
                trades[event.asset].append(event)
            elif event.kind in (Kind.LEAVE, Kind.REPAY, Kind.RESTATE):  # they may need the day's purchases
                after.append(event)
            else:
                before.append(event)
        super().record_day(before, later)
        for asset, own in trades.items():
            self._trade(asset, own)
        super().record_day(after, later)

    def blocked(self, day: dt.date) -> dict[str, dt.date]:
        return {
            asset: each.sale.sold + WINDOW
            for asset, unmatched in self._unmatched.items()
            for each in unmatched
            if each.sale.gain < 0 and each.sale.sold + WINDOW >= day
        }

    def may_change(self, sale: Sale) -> bool:
        return sale.rule == "pool"

    def _rescale(self, asset: str, ratio: float) -> None:
        for each in self._unmatched.get(asset, ()):
            each.shares *= ratio

    def _trade(self, asset: str, trades: Sequence[Event]) -> None:
        """One day's. The pool's cost is worked out here, and the accounts' shares then follow the rows."""
        buys = [each for each in trades if each.kind is Kind.BUY]
        sells = [each for each in trades if each.kind is Kind.SELL]
        bought = math.fsum(each.shares for each in buys)
        sold = math.fsum(each.shares for each in sells)
        paid = math.fsum(each.money for each in buys)
        pool = self.pool_of(asset)
        pooled = total_shares(pool)
        cost = math.fsum(lot.basis for lot in pool)
        for each in buys:
            self._buy(each)
        for each in sells:
            self._take(each)

        day = trades[0].date
        same_day = min(bought, sold)
        if same_day:
            self._dispose(sells, same_day, paid * (same_day / bought), day, "same day")
        if sold - same_day > ROUNDING * sold:
            from_pool = sold - same_day
            is_covered = pooled > 0 and from_pool - pooled <= PRINTING
            basis = cost * min(from_pool / pooled, 1.0) if is_covered else math.nan
            sale = self._dispose(sells, from_pool, basis, None, "pool")
            self._unmatched.setdefault(asset, []).append(_Unmatched(sale, from_pool))
            cost -= basis
        elif bought - same_day > ROUNDING * bought:
            cost += self._cost_to_pool(asset, bought - same_day, paid / bought, day)
        self._level(asset)
        share_cost(self.pool_of(asset), cost)

    def _dispose(
        self, sells: Sequence[Event], shares: float, basis: float, acquired: dt.date | None, rule: str
    ) -> Sale:
        """That many of the day's shares. Sales from several accounts go under the one that sold the most."""
        largest = max(sells, key=lambda each: each.shares)
        share = shares / math.fsum(each.shares for each in sells)
        proceeds = share * math.fsum(each.money for each in sells)
        sale = Sale(largest.asset, largest.account, acquired, largest.date, shares, proceeds, basis, None)
        sale.rule = rule
        sale.place = largest.place
        self.sales.append(sale)
        return sale

    def _cost_to_pool(self, asset: str, shares: float, unit_cost: float, day: dt.date) -> float:
        """Matches a purchase with the last 30 days' sales, earliest first, and returns what the pool's cost gains."""
        unmatched = [each for each in self._unmatched.get(asset, ()) if each.sale.sold + WINDOW >= day]
        added = 0.0
        while unmatched and shares > ROUNDING * unmatched[0].shares:
            first = unmatched[0]
            sale = first.sale
            count = min(shares, first.shares)
            share = count / first.shares
            added += share * sale.basis
            shares -= count
            if share < 1 - ROUNDING:
                matched = replace(sale, shares=share * sale.shares, proceeds=share * sale.proceeds)
                self.sales.append(matched)
                sale.shares -= matched.shares
                sale.proceeds -= matched.proceeds
                sale.basis *= 1 - share
                first.shares -= count
            else:
                matched = unmatched.pop(0).sale
            matched.basis = count * unit_cost
            matched.acquired = day
            matched.rule = "30 days"
        self._unmatched[asset] = unmatched
        return added + shares * unit_cost
