"""The United States: plain matching, with wash sales.

Sources: 26 U.S.C. 1091 and 1223(3), 26 CFR 1.1091-1 and -2, and Revenue Ruling 2008-5.

A purchase within 30 days either side of a loss, in any account, washes it share for share. The earliest loss and the
earliest purchase go first, and each share is used once. The loss and the time held pass to the replacement, unless that
is in a sheltered account, where the loss is gone. The rest of the same purchase is no replacement. One account's rows
of one day and one cost a share are taken as the fills of one purchase.
"""

import copy
import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from portfolio_app.accounts.tax.lots import ROUNDING, WINDOW, Event, Lot, Sale, Slice
from portfolio_app.accounts.tax.plain import Matching, by_age
from portfolio_app.accounts.tax.terms import TaxTerms

# Two costs a share are the same if they agree to this many decimals.
_COST_DECIMALS = 4
GONE_FOR_GOOD = "wash sale, into a sheltered account"


@dataclass(slots=True)
class _OpenLoss:
    """The shares of a sale at a loss that no purchase has washed yet. `lot` is what was sold."""

    sale: Sale
    lot: Lot
    shares: float
    per_share: float


class UnitedStates(Matching):
    title: ClassVar[str] = "US rules"
    currency: ClassVar[str] = "USD"
    has_window: ClassVar[bool] = True

    def __init__(
        self, terms: TaxTerms, sheltered: Collection[str], groups: Mapping[str, tuple[str, ...]]
    ) -> None:
        super().__init__(terms, sheltered, groups)
        self._losses: dict[tuple[str, ...], list[_OpenLoss]] = {}
        # The day's losses that are yet to be judged, and its purchases' numbers by account, asset and cost a share.
        self._todays: dict[tuple[str, ...], list[_OpenLoss]] = {}
        self._fills: dict[tuple[str, str, float], int] = {}

    def copy(self, assets: Iterable[str]) -> Self:
        twin = super().copy(assets)
        twin._todays = {}
        twin._losses = {
            group: [replace(loss, sale=copy.copy(loss.sale)) for loss in self._losses.get(group, ())]
            for group in map(self.group_of, twin.lots)
        }
        return twin

    def record_day(self, events: Sequence[Event], later: Mapping[tuple[str, ...], Sequence[Event]]) -> None:
        self._fills = {}
        super().record_day(events, later)
        for group in list(self._todays):
            self._judge(group, events[0].date)

    def slices(self, asset: str, accounts: Collection[str] | None, price: float, day: dt.date) -> list[Slice]:
        """A loss counts only past the shares that recent purchases, if they are still held by then, would wash."""
        recent = self._replacements(self.group_of(asset), day)
        if not recent:
            return super().slices(asset, accounts, price, day)
        unused = {id(lot): lot.shares for lot in recent}
        slices = []
        for lot in self.in_selling_order(asset, accounts, price, day):
            gain = self._gain_on(lot, price)
            washed = 0.0
            for other in recent if gain < 0 else ():
                if other.purchase != lot.purchase:
                    used = min(unused[id(other)], lot.shares - washed)
                    unused[id(other)] -= used
                    washed += used
            unused[id(lot)] = 0.0
            term = lot.term_on(day)
            slices += [Slice(washed, 0.0, term), Slice(lot.shares - washed, gain, term)]
        return [each for each in slices if each.shares > 0]

    def blocked(self, day: dt.date) -> dict[str, dt.date]:
        until: dict[str, dt.date] = {}
        for group, losses in self._losses.items():
            if losses and losses[-1].sale.sold + WINDOW >= day:
                until |= dict.fromkeys(group, losses[-1].sale.sold + WINDOW)
        return until

    def washed_until(self, lot: Lot, day: dt.date) -> dt.date | None:
        others = [
            each
            for each in self._replacements(self.group_of(lot.asset), day)
            if each.purchase != lot.purchase
        ]
        return by_age(others[-1]) + WINDOW if others else None

    def may_change(self, sale: Sale) -> bool:
        return sale.gain < -ROUNDING * sale.basis

    def _buy(self, event: Event) -> None:
        self._judge(self.group_of(event.asset), event.date)
        lot = self._new_lot(event, event.date)
        fill = event.account, event.asset, round(lot.unit_cost, _COST_DECIMALS)
        lot.purchase = self._fills.setdefault(fill, lot.purchase)
        self._add(lot)
        self._wash(self.group_of(event.asset), event.date)

    def _judge(self, group: tuple[str, ...], day: dt.date) -> None:
        """A loss waits for a purchase or for the day's end, so that shares which are sold with it replace nothing."""
        if due := self._todays.pop(group, None):
            self._losses.setdefault(group, []).extend(sorted(due, key=lambda loss: by_age(loss.lot)))
            self._wash(group, day)

    def _realise(self, lot: Lot, event: Event, proceeds: float) -> None:
        super()._realise(lot, event, proceeds)
        if lot.basis - proceeds > ROUNDING * lot.basis:
            loss = _OpenLoss(self.sales[-1], lot, lot.shares, (lot.basis - proceeds) / lot.shares)
            self._todays.setdefault(self.group_of(lot.asset), []).append(loss)

    def _rescale(self, asset: str, ratio: float) -> None:
        for loss in self._losses.get(self.group_of(asset), ()):
            if loss.sale.asset == asset:
                loss.shares *= ratio
                loss.per_share /= ratio

    def _replacements(self, group: Sequence[str], day: dt.date) -> list[Lot]:
        """The lots that were bought in the 30 days up to that one, and have replaced nothing. Earliest first."""
        first_day = day - WINDOW
        found = []
        for asset in group:
            for lots in self.lots.get(asset, {}).values():
                for lot in reversed(lots):
                    if by_age(lot) < first_day:
                        break
                    if not lot.has_replaced:
                        found.append(lot)
        return sorted(found, key=lambda lot: (by_age(lot), lot.purchase))

    def _wash(self, group: tuple[str, ...], day: dt.date) -> None:
        if not self._losses.get(group):
            return
        losses = [loss for loss in self._losses[group] if loss.sale.sold + WINDOW >= day]
        replacements = self._replacements(group, day)
        for loss in losses:
            for lot in replacements:
                if loss.shares > 0 and not lot.has_replaced and lot.purchase != loss.lot.purchase:
                    self._replace(loss, lot)
        self._losses[group] = [loss for loss in losses if loss.shares > 0]

    def _replace(self, loss: _OpenLoss, lot: Lot) -> None:
        """Moves the loss into as many of the lot's shares as it has itself."""
        if lot.shares > loss.shares * (1 + ROUNDING):
            held = self.lots[lot.asset][lot.account]
            place = next(place for place in reversed(range(len(held))) if held[place] is lot)
            lot = lot.split_off(loss.shares)
            held.insert(place, lot)
        is_last = lot.shares >= loss.shares * (1 - ROUNDING)
        washed = loss.per_share * (loss.shares if is_last else lot.shares)
        loss.shares = 0.0 if is_last else loss.shares - lot.shares
        loss.sale.disallowed += washed
        lot.has_replaced = True
        if lot.account in self.sheltered:
            loss.sale.rule = GONE_FOR_GOOD
        else:
            loss.sale.rule = loss.sale.rule or "wash sale"
            lot.basis += washed
            lot.held_from -= loss.sale.sold - loss.lot.held_from
