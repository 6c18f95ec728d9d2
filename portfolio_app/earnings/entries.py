"""A history as arrays on a calendar, with the transfers between its own accounts taken out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.data.transactions.history import History
from portfolio_app.data.transactions.transaction import ZERO, Transaction, Type
from portfolio_app.data.transactions.transfers import own_transfers
from portfolio_app.notes import note
from portfolio_app.support.arrays import Indices, Mask, Vector
from portfolio_app.support.text import counted

# The place of a row's asset if it has none.
NO_ASSET = -1
_TYPES = list(Type)


@dataclass(eq=False)
class Entries:
    """An element for each transaction. `day`, `account`, `asset` and the currencies are places.

    The days are those of the `calendar`, the assets among `assets`, and the currencies among `codes`.

    `price` is NaN if it is not given. `is_own_transfer` marks those that another of the accounts answers, and
    `has_cash` those of accounts that list their cash.
    """

    day: Indices
    account: Indices
    asset: Indices
    currency: Indices
    price_currency: Indices
    type: Indices
    shares: Vector
    price: Vector
    amount: Vector
    fee: Vector
    tax: Vector
    ratio: Vector
    is_own_transfer: Mask
    has_cash: Mask
    calendar: pd.DatetimeIndex
    assets: list[str]
    codes: list[str]
    _of_types: dict[tuple[Type, ...], Mask] = field(default_factory=dict, init=False)

    @property
    def gross(self) -> Vector:
        return self.amount + self.fee + self.tax

    def are(self, *types: Type) -> Mask:
        if types not in self._of_types:
            self._of_types[types] = np.isin(self.type, [_TYPES.index(each) for each in types])
        return self._of_types[types]

    def only(self, kept: Mask) -> "Entries":
        arrays: dict[str, Any] = {
            name: each[kept] for name, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, **arrays)

    def together(self) -> "Entries":
        """As one account. What moved between its parts never left it, but any fee did."""
        moved = self.is_own_transfer
        return replace(
            self,
            shares=np.where(moved, 0.0, self.shares),
            amount=np.where(moved, -self.fee - self.tax, self.amount),
        )


def entries_of(history: History, calendar: pd.DatetimeIndex, currencies: Iterable[str]) -> Entries:
    """The calendar's first day is that before the history, on which its opening positions were held.

    `currencies` are needed beside the history's own.
    """
    rows = history.invested
    assets = sorted({each.asset for each in rows} - {""})
    of_prices = [each.price_currency or each.currency for each in rows]
    codes = sorted({*currencies, *of_prices, *(each.currency for each in rows)})

    def places(names: Sequence[object], among: Sequence[object]) -> Indices:
        place_of = {name: place for place, name in enumerate(among)}
        return np.array([place_of.get(name, NO_ASSET) for name in names], dtype=np.intp)

    def floats(numbers: Sequence[Decimal]) -> Vector:
        return np.array([float(number) if number else 0.0 for number in numbers])

    days = places([each.date for each in rows], calendar.date.tolist())
    types = places([each.type for each in rows], _TYPES)
    is_first_opening = (types == _TYPES.index(Type.OPENING)) & (days == days[0])
    prices = floats([each.price or ZERO for each in rows])
    return Entries(
        day=np.where(is_first_opening, 0, days),
        account=places([each.account for each in rows], history.accounts),
        asset=places([each.asset for each in rows], assets),
        currency=places([each.currency for each in rows], codes),
        price_currency=places(of_prices, codes),
        type=types,
        shares=floats([each.shares for each in rows]),
        price=np.where(prices > 0, prices, np.nan),
        amount=floats([each.amount for each in rows]),
        fee=floats([each.fee for each in rows]),
        tax=floats([each.tax for each in rows]),
        ratio=np.array([float(each.ratio or np.nan) for each in rows]),
        is_own_transfer=_own_transfers(rows),
        has_cash=np.array([each.account not in history.without_cash for each in rows]),
        calendar=calendar,
        assets=assets,
        codes=codes,
    )


def _own_transfers(rows: Sequence[Transaction]) -> Mask:
    pairs = own_transfers(rows)
    if pairs:
        note("own-transfers", f"Took {counted(len(pairs), 'transfer')} as between your own accounts.")
    return np.isin(np.arange(len(rows)), pairs)
