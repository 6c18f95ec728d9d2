"""What one row of a statement turns out to be."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    POSITION = "position"
    CASH = "cash"
    # A sum of other rows.
    TOTAL = "total"
    # A part of the position above it.
    LOT = "lot"
    LEFT_OUT = "left out"
    # It does not reconcile, and stops the run.
    UNCLEAR = "unclear"


@dataclass(eq=False, kw_only=True)
class Entry:
    """A number that the row lacks is NaN. `reason` says why it is left out or unclear.

    `price` is in `currency`, `value` in `value_currency` and `cost` in `cost_currency`, each "" if the file does not
    tell. A row of cash, a total or a summary has its amount as `value`.
    """

    table: int
    line: int
    label: str
    kind: Kind
    reason: str = ""
    asset: str = ""
    # The row's further names, such as its ISIN and its description.
    aliases: tuple[str, ...] = ()
    account: str = ""
    shares: float = math.nan
    price: float = math.nan
    value: float = math.nan
    weight: float = math.nan
    cost: float = math.nan
    acquired: dt.date | None = None
    currency: str = ""
    value_currency: str = ""
    cost_currency: str = ""
    # What one of `currency` is worth in `value_currency`, where the row's own numbers show that.
    rate: float = math.nan
    # The row's other numbers, among which may be an exchange rate, a local value or accrued interest.
    further: tuple[float, ...] = ()
    # Whether the file's totals should include it.
    in_totals: bool = False
    # Whether its words speak of cash, though not clearly enough to count it.
    may_be_cash: bool = False
    # Whether it is taken to be in the account's currency only because the rows round it are.
    may_be_converted: bool = False
    # What its price was multiplied by to give the value of a share, as 100 for an option.
    unit: float = 1.0
    # Whether the user has said what it is.
    ruled: bool = False
    # If it is unclear: the words of the setting `row` that can settle it, and any other advice.
    rulings: tuple[str, ...] = ()
    advice: str = ""

    @property
    def worth(self) -> float:
        if math.isnan(self.value):
            return self.shares * self.price
        return self.value

    @property
    def unit_value(self) -> float:
        """That of one share, in the currency of the value."""
        if self.shares and not math.isnan(self.value / self.shares):
            return abs(self.value / self.shares)
        return self.price

    def mark(self, kind: Kind, reason: str = "") -> None:
        """Settles what it is, unless the user has."""
        if not self.ruled:
            self.kind = kind
            self.reason = reason
            self.in_totals = kind in (Kind.POSITION, Kind.CASH)

    def doubt(self, reason: str, *rulings: str, advice: str = "") -> None:
        if not self.ruled:
            self.kind = Kind.UNCLEAR
            self.reason = reason
            self.rulings = (*rulings, "ignore")
            self.advice = advice


def of_kind(entries: Iterable[Entry], *kinds: Kind) -> list[Entry]:
    return [entry for entry in entries if entry.kind in kinds]
