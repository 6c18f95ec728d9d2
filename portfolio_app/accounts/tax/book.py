"""A `Book` applies a country's rules to events as they come, and tells what further trades would do."""

import datetime as dt
import itertools
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

from portfolio_app.accounts.tax.canada import Canada
from portfolio_app.accounts.tax.lots import PRINTING, ROUNDING, WINDOW, Event, Kind, Sale
from portfolio_app.accounts.tax.plain import Matching
from portfolio_app.accounts.tax.terms import TaxTerms
from portfolio_app.accounts.tax.uk import UnitedKingdom
from portfolio_app.accounts.tax.us import UnitedStates

RULES: dict[str, type[Matching]] = {"plain": Matching, "us": UnitedStates, "uk": UnitedKingdom, "ca": Canada}
# The place of an event that is only tried out.
_TRIED = "the orders"


class Trade(NamedTuple):
    """`shares` is below 0 for a sale. `money` is the cost with its fee, or the proceeds less theirs."""

    asset: str
    shares: float
    money: float

    @classmethod
    def costing(cls, asset: str, shares: float, value: float, cost: float) -> Self:
        """For shares that are worth `value`, which has their sign, and whose order costs `cost`."""
        return cls(asset, shares, value + cost if shares > 0 else -value - cost)


class Outcome(NamedTuple):
    """What trades would realise, their sales in sheltered accounts, and what must not be bought until which day."""

    sales: list[Sale]
    untaxed: list[Event]
    blocked: dict[str, dt.date]


class Book:
    """`sheltered` are accounts, and each of the `identical` is a group of assets. Groups that overlap are one."""

    def __init__(
        self, terms: TaxTerms, sheltered: Collection[str] = (), identical: Iterable[Sequence[str]] = ()
    ) -> None:
        self.terms = terms
        self._settled = RULES[terms.tax_rules](terms, frozenset(sheltered), _joined(identical))
        # Under rules that look ahead, the events whose next 30 days are not over.
        self._recent: list[Event] = []

    def record(self, events: Sequence[Event]) -> None:
        """They come in order of date, and none is before those already recorded."""
        if not events:
            return
        vars(self).pop("now", None)
        events = [*self._recent, *events]
        count = len(events)
        if self._settled.looks_ahead:
            count = sum(event.date + WINDOW < events[-1].date for event in events)
        _run(self._settled, events, count)
        self._recent = events[count:]

    @cached_property
    def now(self) -> Matching:
        """The lots as they are if nothing more happens."""
        if not self._recent:
            return self._settled
        matching = self._settled.copy(self._settled.lots)
        _run(matching, self._recent, len(self._recent))
        return matching

    @property
    def sales(self) -> list[Sale]:
        provisional = self.now.sales if self._recent else []
        return sorted([*self._settled.sales, *provisional], key=lambda sale: sale.sold)

    def events_for(
        self, trades: Iterable[Trade], accounts: Collection[str] | None, day: dt.date, place: str = ""
    ) -> list[Event]:
        """A sale is shared among those accounts, or all, as the lot method takes their lots."""
        matching = self.now
        taxable = sorted(set(accounts or ()) - set(matching.sheltered))
        buyer = next(iter(taxable or sorted(accounts or ())), "")
        events = []
        for asset, shares, money in trades:
            if shares > 0:
                events.append(Event(day, Kind.BUY, buyer, asset, shares, money, place))
                continue
            price = money / -shares
            wanted = -shares
            by_account: dict[str, float] = defaultdict(float)
            for lot in matching.in_selling_order(asset, accounts, price, day):
                if wanted <= ROUNDING * -shares:
                    break
                by_account[lot.account] += min(lot.shares, wanted)
                wanted -= lot.shares
            if wanted > PRINTING or not by_account:
                by_account[next(iter(by_account), buyer)] += wanted
            for account, count in by_account.items():
                events.append(Event(day, Kind.SELL, account, asset, count, price * count, place))
        return events

    def trial(self, trades: Sequence[Trade], accounts: Collection[str] | None, day: dt.date) -> Outcome:
        """What those trades would do, on a day that is not before the last event. The book stays as it is."""
        tried = self.events_for(trades, accounts, day, _TRIED)
        events = [*self._recent, *tried]
        settled = self._settled
        assets = {asset for event in events for asset in settled.group_of(event.asset)}
        matching = settled.copy(assets)
        _run(matching, events, len(events))
        untouched = {asset: until for asset, until in settled.blocked(day).items() if asset not in assets}
        sales = [sale for sale in matching.sales if sale.place == _TRIED]
        untaxed = [each for each in tried if each.kind is Kind.SELL and each.account in settled.sheltered]
        return Outcome(sales, untaxed, untouched | matching.blocked(day))


def _run(matching: Matching, events: Sequence[Event], count: int) -> None:
    """Records the first `count` events, a day at a time. The rules may look at those that follow."""
    later: dict[tuple[str, ...], deque[Event]] = defaultdict(deque)
    for event in events if matching.looks_ahead else ():
        later[matching.group_of(event.asset)].append(event)
    for _, group in itertools.groupby(events[:count], lambda event: event.date):
        of_day = list(group)
        for event in of_day if later else ():
            later[matching.group_of(event.asset)].popleft()
        matching.record_day(of_day, later)


def _joined(groups: Iterable[Sequence[str]]) -> Mapping[str, tuple[str, ...]]:
    joined: dict[str, tuple[str, ...]] = {}
    for group in groups:
        members = {member for asset in group for member in joined.get(asset, (asset,))}
        joined |= dict.fromkeys(members, tuple(sorted(members)))
    return joined
