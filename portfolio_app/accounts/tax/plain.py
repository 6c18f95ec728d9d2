"""Plain matching: a sale takes its own account's lots, in the order of the lot method, and no special rule applies.

A gain is long-term after the first anniversary. Each country's rules change what they must of this.
"""

import bisect
import copy
import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import ClassVar, Self

from portfolio_app.accounts.tax.lots import (
    PRINTING,
    ROUNDING,
    Event,
    Kind,
    Lot,
    Sale,
    Slice,
    share_cost,
    total_shares,
)
from portfolio_app.accounts.tax.terms import TaxTerms


def by_age(lot: Lot) -> dt.date:
    """A lot with no date was there before the records begin."""
    return lot.acquired or dt.date.min


class Matching:
    """The open lots and the sales so far. `groups` maps each asset that has identical ones to all of them.

    `sheltered` has the accounts whose sales are not taxed.
    """

    title: ClassVar[str] = "plain matching"
    # The currency that the tax is worked out in, if the rules fix one.
    currency: ClassVar[str] = ""
    # Whether a sale can be judged only once the 30 days after it are known.
    looks_ahead: ClassVar[bool] = False
    # Whether a purchase can undo a loss.
    has_window: ClassVar[bool] = False

    def __init__(
        self, terms: TaxTerms, sheltered: Collection[str], groups: Mapping[str, tuple[str, ...]]
    ) -> None:
        self.terms = terms
        self.sheltered = sheltered
        self.groups = groups
        # By asset and account, oldest first.
        self.lots: dict[str, dict[str, list[Lot]]] = defaultdict(dict)
        self.sales: list[Sale] = []
        self._purchases = 0
        self._last_split: dict[str, dt.date] = {}

    @staticmethod
    def year_of(day: dt.date) -> str:
        return str(day.year)

    @staticmethod
    def next_year_begins(day: dt.date) -> dt.date:
        return dt.date(day.year + 1, 1, 1)

    def group_of(self, asset: str) -> tuple[str, ...]:
        return self.groups.get(asset) or (asset,)

    def lots_of(self, asset: str, accounts: Collection[str] | None = None) -> list[Lot]:
        """In those accounts, or in all."""
        by_account = self.lots.get(asset, {})
        return [
            lot for name, lots in by_account.items() if accounts is None or name in accounts for lot in lots
        ]

    def copy(self, assets: Iterable[str]) -> Self:
        """With no sales, and the lots of only those assets. Nothing that is done to it changes this one."""
        twin = copy.copy(self)
        twin.lots = defaultdict(dict)
        for asset in assets:
            by_account = self.lots.get(asset, {})
            twin.lots[asset] = {name: [lot.copy() for lot in lots] for name, lots in by_account.items()}
        twin.sales = []
        twin._last_split = dict(self._last_split)
        return twin

    def record_day(self, events: Sequence[Event], later: Mapping[tuple[str, ...], Sequence[Event]]) -> None:
        """`later` has each group's events of the days that follow, if the rules look ahead."""
        waiting = []
        for event in events:
            # Brokers list one day's rows in any order, so what lacks shares waits for the day's purchases.
            takes_shares = event.kind in (Kind.SELL, Kind.LEAVE, Kind.MOVE)
            if takes_shares and self._lacking(event) > PRINTING:
                waiting.append(event)
            else:
                self._apply(event)
        for event in waiting:
            self._apply(event)

    def slices(self, asset: str, accounts: Collection[str] | None, price: float, day: dt.date) -> list[Slice]:
        """What selling ever more of the asset at that price would realise."""
        lots = self.in_selling_order(asset, accounts, price, day)
        return [Slice(lot.shares, self._gain_on(lot, price), self.term_of(lot, day)) for lot in lots]

    def blocked(self, day: dt.date) -> dict[str, dt.date]:
        """The assets whose purchase on that day would undo a loss, each with the last day on which it would."""
        return {}

    def washed_until(self, lot: Lot, day: dt.date) -> dt.date | None:
        """The last day on which purchases so far would undo a loss on selling it, if that is not past."""
        return None

    def may_change(self, sale: Sale) -> bool:
        """Whether what happens in the 30 days after it can change its gain."""
        return False

    def term_of(self, lot: Lot, day: dt.date) -> str | None:
        return lot.term_on(day)

    def in_selling_order(
        self, asset: str, accounts: Collection[str] | None, price: float, day: dt.date
    ) -> list[Lot]:
        """The lots of those accounts, or of all. They must not be changed."""
        by_account = self.lots.get(asset, {})
        lots = []
        for name, own in by_account.items():
            if accounts is None or name in accounts:
                self._average(own)
                lots += own
        lots.sort(key=by_age)
        return self._ordered(lots, price, day)

    def _ordered(self, lots: list[Lot], price: float, day: dt.date) -> list[Lot]:
        """From oldest first into the method's order. An unknown cost goes last, since it cannot be ranked."""
        method = self.terms.lot_method
        if method == "lifo":
            return lots[::-1]
        if method not in ("highest-cost", "least-tax"):
            return lots

        def rank(lot: Lot) -> tuple[float, float]:
            if math.isnan(lot.basis):
                return math.inf, 0.0
            tax = 0.0
            if method == "least-tax":
                tax = self.terms.rate(self.term_of(lot, day)) * self._gain_on(lot, price)
            return tax, -lot.unit_cost

        return sorted(lots, key=rank)

    def _gain_on(self, lot: Lot, price: float) -> float:
        """On one share."""
        return 0.0 if lot.account in self.sheltered else price - lot.unit_cost

    def _average(self, lots: list[Lot]) -> None:
        """Under the method average, the lots keep their own dates, but share one cost."""
        if self.terms.lot_method == "average":
            share_cost(lots, math.fsum(lot.basis for lot in lots))

    def _held(self, event: Event) -> list[Lot]:
        return self.lots[event.asset].setdefault(event.account, [])

    def _lacking(self, event: Event) -> float:
        lacking = event.shares
        for lot in self._held(event):
            lacking -= lot.shares
            if lacking <= 0:
                break
        return lacking

    def _add(self, lot: Lot) -> None:
        bisect.insort(self.lots[lot.asset].setdefault(lot.account, []), lot, key=by_age)

    def _apply(self, event: Event) -> None:
        match event.kind:
            case Kind.BUY:
                self._buy(event)
            case Kind.SELL:
                self._sell(event)
            case Kind.ARRIVE:
                self._add(self._new_lot(event, None))
            case Kind.LEAVE:
                self._take(event)
            case Kind.MOVE:
                self._move(event)
            case Kind.SPLIT:
                self._split(event)
            case Kind.CONVERT:
                self._convert(event)
            case Kind.REPAY:
                self._repay(event)
            case Kind.RESTATE:
                self._restate(event)

    def _new_lot(self, event: Event, acquired: dt.date | None) -> Lot:
        self._purchases += 1
        return Lot(
            event.asset,
            event.account,
            event.shares,
            event.money,
            acquired,
            event.date,
            self._purchases,
            False,
            event.place,
        )

    def _buy(self, event: Event) -> None:
        self._add(self._new_lot(event, event.date))

    def _take(self, event: Event) -> list[Lot]:
        """Removes the event's shares from its account. Any that were never there have an unknown basis."""
        held = self._held(event)
        self._average(held)
        in_order = held
        if event.kind is Kind.SELL:
            in_order = self._ordered(held, event.money / event.shares, event.date)
        taken = []
        emptied = []
        wanted = event.shares
        rounding = ROUNDING * event.shares
        for lot in in_order:
            if wanted <= rounding:
                break
            if lot.shares > wanted + rounding:
                taken.append(lot.split_off(wanted))
            else:
                taken.append(lot)
                emptied.append(id(lot))
            wanted -= taken[-1].shares
        if emptied:
            gone = set(emptied)
            held[:] = [lot for lot in held if id(lot) not in gone]
        if wanted > PRINTING or not taken:
            taken.append(self._new_lot(event._replace(shares=wanted, money=math.nan), None))
        return taken

    def _sell(self, event: Event) -> None:
        lots = self._take(event)
        if event.account in self.sheltered:
            return
        shares = total_shares(lots)
        for lot in lots:
            self._realise(lot, event, event.money * (lot.shares / shares))

    def _realise(self, lot: Lot, event: Event, proceeds: float) -> None:
        term = self.term_of(lot, event.date)
        sale = Sale(lot.asset, lot.account, lot.acquired, event.date, lot.shares, proceeds, lot.basis, term)
        sale.place = event.place
        self.sales.append(sale)

    def _move(self, event: Event) -> None:
        leaves_shelter = event.account in self.sheltered and event.other not in self.sheltered
        for lot in self._take(event):
            lot.account = event.other
            if leaves_shelter:  # it starts anew, at a value that the rows do not give
                lot.basis = math.nan
                lot.acquired = None
                lot.held_from = event.date
            self._add(lot)

    def _split(self, event: Event) -> None:
        held = self._held(event)
        if not held:
            if event.shares > 0:
                self._add(self._new_lot(event, None))
            return
        ratio = 1 + event.shares / total_shares(held)
        if ratio <= ROUNDING:
            held.clear()
            return
        for lot in held:
            lot.shares *= ratio
        if self._last_split.get(event.asset) != event.date:  # each account has a row of its own
            self._last_split[event.asset] = event.date
            self._rescale(event.asset, ratio)

    def _rescale(self, asset: str, ratio: float) -> None:
        """After a split, for rules that remember counts of shares."""

    def _convert(self, event: Event) -> None:
        lots = self._take(event)
        ratio = event.other_shares / total_shares(lots)
        for lot in lots:
            lot.asset = event.other
            lot.shares *= ratio
            self._add(lot)

    def _repay(self, event: Event) -> None:
        """Each share gets the same sum. What is more than its basis is a gain."""
        held = self._held(event)
        is_taxed = event.account not in self.sheltered
        if not held and is_taxed:
            self._realise(self._new_lot(event._replace(money=math.nan), None), event, event.money)
        self._average(held)
        shares = total_shares(held)
        for lot in held:
            lot.basis -= event.money * (lot.shares / shares)
            if lot.basis < 0:
                excess = -lot.basis
                lot.basis = 0.0
                if is_taxed:
                    self._realise(lot.copy().split_off(0.0), event, excess)

    def _restate(self, event: Event) -> None:
        self._held(event).clear()
        for stated in event.lots:
            self._purchases += 1
            lot = stated.copy()
            lot.purchase = lot.purchase or self._purchases
            self._add(lot)
