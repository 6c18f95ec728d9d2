"""One event in an account. Money and shares are exact, so that a position sold in parts ends at 0."""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction

ZERO = Decimal(0)
MOST_TRANSACTIONS = 1_000_000


class Type(StrEnum):
    BUY = "buy"
    # With no shares, it is cash in lieu of a fraction.
    SELL = "sell"
    DIVIDEND = "dividend"
    INTEREST = "interest"
    RETURN_OF_CAPITAL = "return-of-capital"
    DEPOSIT = "deposit"
    WITHDRAWAL = "withdrawal"
    FEE = "fee"
    TAX = "tax"
    # Of shares, or of cash if it has no asset.
    TRANSFER_IN = "transfer-in"
    TRANSFER_OUT = "transfer-out"
    # One side of an exchange of currencies.
    EXCHANGE = "exchange"
    # By its ratio, or by the shares that it adds. A dividend that is paid in shares is one too.
    SPLIT = "split"
    # The two sides of a merger or a change of name.
    CONVERT_OUT = "convert-out"
    CONVERT_IN = "convert-in"
    SPIN_OFF = "spin-off"
    # What was held before the history begins.
    OPENING = "opening"


TRADES = frozenset({Type.BUY, Type.SELL})
INCOME = frozenset({Type.DIVIDEND, Type.INTEREST, Type.RETURN_OF_CAPITAL})
TRANSFERS = frozenset({Type.TRANSFER_IN, Type.TRANSFER_OUT})
FLOWS = frozenset({Type.DEPOSIT, Type.WITHDRAWAL, *TRANSFERS})
CONVERSIONS = frozenset({Type.CONVERT_OUT, Type.CONVERT_IN})
ACTIONS = frozenset({Type.SPLIT, Type.SPIN_OFF, *CONVERSIONS})
# The types whose shares leave the account.
OUTGOING = frozenset({Type.SELL, Type.TRANSFER_OUT, Type.CONVERT_OUT})


@dataclass(slots=True)
class Transaction:
    """`shares` is the signed change in the position, and `amount` the signed net cash, after `fee` and `tax`.

    Those three sums are in `currency`. So is `price`, unless there is a `price_currency`. `ratio` is a split's new
    shares for one old. `file` and `line` say where it was read.
    """

    date: dt.date
    type: Type
    account: str = ""
    asset: str = ""
    shares: Decimal = ZERO
    price: Decimal | None = None
    amount: Decimal = ZERO
    fee: Decimal = ZERO
    tax: Decimal = ZERO
    currency: str = ""
    price_currency: str = ""
    ratio: Fraction | None = None
    file: str = ""
    line: int = 0

    @property
    def gross(self) -> Decimal:
        """The signed cash before fee and tax."""
        return self.amount + self.fee + self.tax

    @property
    def is_split_of_all(self) -> bool:
        """Whether it gives only a ratio, which then holds for every account."""
        return bool(self.ratio) and not self.account and not self.shares

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


def shown(number: Decimal) -> str:
    """Shares or money for a message, with no exponent and no trailing zeros."""
    return f"{number.normalize():,f}"
