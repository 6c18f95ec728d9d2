"""Canada: the adjusted cost base is the average over the taxable accounts, and a superficial loss is denied.

Sources: Income Tax Act, sections 47, 54, 40(2)(g)(i) and 53(1)(f); and for part of a sale, the formula in the Canada
Revenue Agency's interpretation 2005-0150811E5.

Of a loss on S shares, min(S, P, B) / S is denied. P were bought within 30 days either side, and B are held 30 days
after, both in any account. What is denied is added to the cost of those shares, or is gone if they are sheltered.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import ClassVar, Self, TypeAlias

from portfolio_app.accounts.tax.lots import ROUNDING, WINDOW, Event, Kind, Lot, Sale, Slice, total_shares
from portfolio_app.accounts.tax.pool import Pooling
from portfolio_app.accounts.tax.terms import TaxTerms

# Shares by account and asset.
_Shares: TypeAlias = dict[tuple[str, str], float]


class Canada(Pooling):
    title: ClassVar[str] = "Canadian rules"
    currency: ClassVar[str] = "CAD"
    looks_ahead: ClassVar[bool] = True
    has_window: ClassVar[bool] = True

    def __init__(
        self, terms: TaxTerms, sheltered: Collection[str], groups: Mapping[str, tuple[str, ...]]
    ) -> None:
        super().__init__(terms, sheltered, groups)
        # By asset: its latest purchases; a denied loss that waits for its pool to have shares; and the last day on
        # which a purchase would deny more.
        self._recent: dict[str, list[Event]] = {}
        self._waiting: dict[str, float] = {}
        self._open_until: dict[str, dt.date] = {}

    def copy(self, assets: Iterable[str]) -> Self:
        twin = super().copy(assets)
        twin._recent = dict(self._recent)  # its lists are replaced, and never changed
        twin._waiting = dict(self._waiting)
        twin._open_until = dict(self._open_until)
        return twin

    def record_day(self, events: Sequence[Event], later: Mapping[tuple[str, ...], Sequence[Event]]) -> None:
        first = len(self.sales)
        super().record_day(events, later)
        losses = defaultdict(list)
        for sale in self.sales[first:]:
            if sale.gain < -ROUNDING * sale.basis:
                losses[sale.asset].append(sale)
        for asset, sales in losses.items():
            self._deny(sales, later.get(self.group_of(asset), ()))

    def slices(self, asset: str, accounts: Collection[str] | None, price: float, day: dt.date) -> list[Slice]:
        """The part of a loss that counts is S - min(S, P, B), where B falls as S rises."""
        plain = super().slices(asset, accounts, price, day)
        bought, held = (sum(each.values()) for each in self._bought_and_held(asset, day, ()))
        if not bought:
            return plain
        # The denied shares rise to this many, stay there, and fall again as the last of the holding is sold.
        most = min(bought, held / 2)
        stages = [(most, 0.0), (held - most, 1.0), (math.inf, 2.0)]
        slices = []
        sold = 0.0
        for each in plain:
            end = sold + each.shares
            for stage_end, counted in stages:
                shares = min(stage_end, end) - sold
                if shares > 0:
                    slices.append(Slice(shares, each.gain * counted if each.gain < 0 else each.gain, None))
                    sold += shares
        return slices

    def blocked(self, day: dt.date) -> dict[str, dt.date]:
        return {asset: until for asset, until in self._open_until.items() if until >= day}

    def washed_until(self, lot: Lot, day: dt.date) -> dt.date | None:
        ends = [
            each.date + WINDOW for name in self.group_of(lot.asset) for each in self._recent.get(name, ())
        ]
        return max((end for end in ends if end >= day), default=None)

    def may_change(self, sale: Sale) -> bool:
        return sale.proceeds < sale.basis

    def _buy(self, event: Event) -> None:
        recent = [each for each in self._recent.get(event.asset, ()) if each.date + WINDOW >= event.date]
        self._recent[event.asset] = [*recent, event]
        if event.account not in self.sheltered:
            event = event._replace(money=event.money + self._waiting.pop(event.asset, 0.0))
        super()._buy(event)

    def _rescale(self, asset: str, ratio: float) -> None:
        self._recent[asset] = [
            each._replace(shares=each.shares * ratio) for each in self._recent.get(asset, ())
        ]

    def _bought_and_held(self, asset: str, day: dt.date, later: Sequence[Event]) -> tuple[_Shares, _Shares]:
        """P and B, in shares as they are on that day."""
        bought: _Shares = defaultdict(float)
        held: _Shares = defaultdict(float)
        for name in self.group_of(asset):
            for account, lots in self.lots.get(name, {}).items():
                held[account, name] = total_shares(lots)
            for each in self._recent.get(name, ()):
                if each.date + WINDOW >= day:
                    bought[each.account, name] += each.shares
        # The new shares for one of that day's, and the date of the last split that went into it.
        splits: dict[str, tuple[float, dt.date]] = {}
        for each in later:
            if each.date > day + WINDOW:
                break
            key = each.account, each.asset
            ratio, last_split = splits.get(each.asset, (1.0, day))
            shares = each.shares / ratio
            if each.kind is Kind.SPLIT and last_split < each.date and held[key] > 0 < held[key] + shares:
                splits[each.asset] = ratio * (1 + shares / held[key]), each.date
            if each.kind is Kind.BUY:
                bought[key] += shares
            if each.kind in (Kind.BUY, Kind.ARRIVE):
                held[key] += shares
            if each.kind in (Kind.SELL, Kind.LEAVE, Kind.MOVE):
                held[key] = max(held[key] - shares, 0.0)
            if each.kind is Kind.MOVE:
                held[each.other, each.asset] += shares
        return bought, held

    def _deny(self, sales: Sequence[Sale], later: Sequence[Event]) -> None:
        """For one day's losses on one asset."""
        asset = sales[0].asset
        day = sales[0].sold
        bought, held = self._bought_and_held(asset, day, later)
        sold = math.fsum(sale.shares for sale in sales)
        share = min(sold, sum(bought.values()), sum(held.values())) / sold
        if share < 1 - ROUNDING:
            self._open_until |= dict.fromkeys(self.group_of(asset), day + WINDOW)
        if share <= ROUNDING:
            return
        for sale in sales:
            sale.disallowed = share * (sale.basis - sale.proceeds)
            sale.rule = "superficial loss"

        # The loss goes to the shares that were bought and are still held, or else to any that are.
        substitutes = {key: min(shares, held[key]) for key, shares in bought.items()}
        if not sum(substitutes.values()):
            substitutes = held
        per_share = math.fsum(sale.disallowed for sale in sales) / sum(substitutes.values())
        for (account, name), shares in substitutes.items():
            if account in self.sheltered:
                continue
            if self.pool_of(name):
                self._level(name, per_share * shares)
            else:
                self._waiting[name] = self._waiting.get(name, 0.0) + per_share * shares
