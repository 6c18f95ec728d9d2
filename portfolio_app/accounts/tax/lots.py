"""Lots, the sales that take from them, and the events that change them. An unknown sum of money is NaN, never 0."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from portfolio_app.accounts.tax.terms import LONG, SHORT
from portfolio_app.data.transactions.history import DUST

ONE_DAY = dt.timedelta(days=1)
_SHORTEST_YEAR = 365
_LONGEST_YEAR = 366
# A purchase this near to a loss can undo it, under all three countries' rules.
WINDOW = dt.timedelta(days=30)
# What is left of a count of shares is rounding if it is under this share of that count.
ROUNDING = 1e-11
# A sale may be larger than its lots by this much, since brokers round the shares that they print.
PRINTING = float(DUST)


@dataclass(slots=True)
class Lot:
    """Shares with one date and one cost. `basis` is their total cost for tax.

    `acquired` is None if it is unknown. The holding period runs from `held_from`: that date, or an earlier one after a
    wash sale, or else the latest that it can be. `purchase` numbers the purchase that it came from. `place` says where
    it was read.
    """

    asset: str
    account: str
    shares: float
    basis: float
    acquired: dt.date | None
    held_from: dt.date
    purchase: int = 0
    # Whether it has taken on a washed loss, which a share does only once.
    has_replaced: bool = False
    place: str = ""

    @property
    def unit_cost(self) -> float:
        return self.basis / self.shares

    @property
    def long_term_from(self) -> dt.date:
        """The day after the first anniversary. That of 29 February is the 28th."""
        start = self.held_from
        if (start.month, start.day) == (2, 29):
            start -= ONE_DAY
        return start.replace(year=start.year + 1) + ONE_DAY

    def term_on(self, day: dt.date) -> str | None:
        """None if it cannot be told."""
        days = (day - self.held_from).days
        if days > _LONGEST_YEAR or (days >= _SHORTEST_YEAR and day >= self.long_term_from):
            return LONG
        return None if self.acquired is None else SHORT

    def copy(self) -> "Lot":
        return Lot(
            self.asset,
            self.account,
            self.shares,
            self.basis,
            self.acquired,
            self.held_from,
            self.purchase,
            self.has_replaced,
            self.place,
        )

    def split_off(self, shares: float) -> "Lot":
        """That many of its shares become a lot of their own, with their part of the basis."""
        part = self.copy()
        part.shares = shares
        part.basis = self.unit_cost * shares
        self.shares -= shares
        self.basis -= part.basis
        return part


@dataclass(slots=True)
class Sale:
    """The part of a sale that one lot, or one rule, accounts for. `proceeds` are net of the selling fee.

    `disallowed` is the part of a loss that does not count. `rule` names any special rule that applied.
    """

    asset: str
    account: str
    acquired: dt.date | None
    sold: dt.date
    shares: float
    proceeds: float
    basis: float
    term: str | None
    disallowed: float = 0.0
    rule: str = ""
    place: str = ""

    @property
    def gain(self) -> float:
        """What counts for tax."""
        return self.proceeds - self.basis + self.disallowed


class Kind(Enum):
    BUY = auto()
    SELL = auto()
    # Shares come or go with no trade, as when they are moved from or to another broker.
    ARRIVE = auto()
    LEAVE = auto()
    # To the account `other`, with their dates and basis.
    MOVE = auto()
    # `shares` is what the split adds.
    SPLIT = auto()
    # They become `other_shares` of the asset `other`.
    CONVERT = auto()
    # Capital is paid back, which lowers the basis.
    REPAY = auto()
    # The account's `lots` are stated outright.
    RESTATE = auto()


class Event(NamedTuple):
    """`shares` is above 0, but for a split. `money` is the cost or the proceeds, in the currency of the tax."""

    date: dt.date
    kind: Kind
    account: str
    asset: str
    shares: float = 0.0
    money: float = math.nan
    place: str = ""
    other: str = ""
    other_shares: float = 0.0
    lots: Sequence[Lot] = ()


class Slice(NamedTuple):
    """Shares that would be sold next, with the gain that would count on each, and its term."""

    shares: float
    gain: float
    term: str | None


def total_shares(lots: Sequence[Lot]) -> float:
    return math.fsum(lot.shares for lot in lots)


def share_cost(lots: Sequence[Lot], cost: float) -> None:
    """Gives every share the same part of that cost."""
    shares = total_shares(lots)
    for lot in lots:
        lot.basis = cost * (lot.shares / shares)
