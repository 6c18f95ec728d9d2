"""What selling each holding would realise, slice by slice: the lots as the optimiser needs them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from portfolio_app.accounts.tax.bill import TaxBill
from portfolio_app.accounts.tax.book import Trade
from portfolio_app.accounts.tax.lots import PRINTING, Slice, total_shares
from portfolio_app.accounts.tax.reading import TaxAccounts
from portfolio_app.accounts.tax.terms import LONG, SHORT, TaxTerms
from portfolio_app.accounts.tax.unknowns import GIVE_BASIS, named, per_share_doubts
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.model.costs import TradingCosts
from portfolio_app.notes import note, warn
from portfolio_app.support.arrays import Indices, Mask, Matrix, Vector
from portfolio_app.support.text import listed

# The most assets times the most lots of any one. Each has a few numbers in every step of a search.
_MOST_ENTRIES = 2_000_000
# A trade under this share of the account is the solver's rounding.
_NO_TRADE = 1e-10


@dataclass(frozen=True, eq=False)
class TaxPosition:
    """N assets, with their `shares` and `prices`, in an account that is worth `value` with its cash.

    The tables have shape (N, L), with an asset's slices in the order of sale. `sizes` are sums of money. `gains` and
    `taxes` are on one unit of money. An asset with fewer than L repeats its last, with no size. `no_buy` marks those
    whose purchase would undo a recent loss, and each of `identical` has the places of funds that count as one.
    """

    accounts: TaxAccounts
    assets: Sequence[str]
    shares: Vector
    prices: Vector
    value: float
    costs: TradingCosts
    sizes: Matrix
    gains: Matrix
    taxes: Matrix
    no_buy: Mask
    identical: Sequence[Indices]

    @classmethod
    def of(
        cls,
        accounts: TaxAccounts,
        assets: Sequence[str],
        shares: Vector,
        prices: Vector,
        value: float,
        costs: TradingCosts,
    ) -> Self:
        matching = accounts.book.now
        terms = matching.terms
        rates = {term: terms.rate(term) for term in (SHORT, LONG, None)}
        rows = []
        for asset, count, price in zip(assets, shares.tolist(), prices.tolist(), strict=True):
            slices = matching.slices(asset, accounts.chosen, price, accounts.day) if count > 0 else []
            rows.append(slices or [Slice(0.0, 0.0, None)])
        counts = np.array([len(row) for row in rows])
        if len(rows) * counts.max() > _MOST_ENTRIES:
            raise InputError(
                f"{assets[int(counts.argmax())]} has {counts.max():,} lots, and with {len(rows):,} assets the limit is "
                f"{_MOST_ENTRIES // len(rows):,}. Give {option('holdings')} in which its old lots are merged."
            )
        flat = np.array([(count, gain, rates[term]) for row in rows for count, gain, term in row])
        columns = np.arange(counts.max())
        places = (np.cumsum(counts) - counts)[:, None] + np.minimum(columns, counts[:, None] - 1)
        sizes = flat[places, 0] * (columns < counts[:, None]) * prices[:, None]
        gains = flat[places, 1] / prices[:, None]

        blocked = matching.blocked(accounts.day)
        no_buy = np.array([asset in blocked for asset in assets])
        groups = dict.fromkeys(matching.groups.values())
        identical = [np.flatnonzero(np.isin(assets, group)) for group in groups]
        taxes = gains * flat[places, 2]
        return cls(accounts, assets, shares, prices, value, costs, sizes, gains, taxes, no_buy, identical)

    @property
    def terms(self) -> TaxTerms:
        return self.accounts.book.terms

    @property
    def held(self) -> Vector:
        """In money."""
        return self.shares * self.prices

    def sold_from(self, sales: Vector) -> Matrix:
        """How much of each slice those sums of money take."""
        before = np.cumsum(self.sizes, axis=1) - self.sizes
        return np.asarray(np.clip(sales[:, None] - before, 0.0, self.sizes))

    def bill_at(self, values: Vector) -> TaxBill:
        """For trading to positions with those values, in any fractions of a share."""
        trades = values - self.held
        return bill_for(self.accounts, self.assets, self.shares_of(trades), self.prices, self.costs)

    def shares_of(self, trades: Vector) -> Vector:
        return np.where(np.abs(trades) > _NO_TRADE * self.value, trades / self.prices, 0.0)


def bill_for(
    accounts: TaxAccounts, assets: Sequence[str], shares: Vector, prices: Vector, costs: TradingCosts
) -> TaxBill:
    """`shares` has each asset's trade, below 0 for a sale."""
    values = shares * prices
    orders = zip(assets, shares.tolist(), values.tolist(), costs.of_each(values).tolist(), strict=True)
    trades = [Trade.costing(asset, count, value, cost) for asset, count, value, cost in orders if count]
    return TaxBill.of(accounts, trades)


def check_lots(accounts: TaxAccounts, assets: Sequence[str], shares: Vector, prices: Vector) -> None:
    """With a rate, a guess at a basis or a date could change the orders, so it is refused."""
    matching = accounts.book.now
    terms = matching.terms
    rate = terms.rate_option
    if (shares < 0).any():
        shorts = listed(assets[k] for k in np.flatnonzero(shares < 0).tolist())
        raise InputError(f"{rate} has no meaning for short positions, such as {shorts}. Drop it.")
    lots = []
    lacking = []
    for asset, count in zip(assets, shares.tolist(), strict=True):
        own = accounts.lots_of(asset) if count else []
        lots += [lot for lot in own if lot.account not in matching.sheltered]
        if not total_shares(own) >= count - PRINTING:
            lacking.append(asset)
    unknown = [lot for lot in lots if math.isnan(lot.basis)]
    if unknown or lacking:
        raise InputError(
            f"The basis of {named(unknown) or listed(lacking)} is unknown, and a guess could change the orders. "
            f"{' '.join([*accounts.doubts, GIVE_BASIS])} Or give no tax rate.",
            setting="holdings",
        )
    undated = [lot for lot in lots if matching.term_of(lot, accounts.day) is None]
    if undated and terms.term_matters:
        raise InputError(
            f"The purchase date of {named(undated)} is unknown, and with it the rate. Give {option('holdings')} "
            f"with the column date acquired, or one {option('tax_rate')}.",
            setting="holdings",
        )
    if not accounts.has_history:
        for doubt in per_share_doubts(lots, dict(zip(assets, prices.tolist(), strict=True))):
            warn("gains-in-doubt", doubt)
    _note_blind_spots(accounts, lots_are_dated=not undated)


def _note_blind_spots(accounts: TaxAccounts, lots_are_dated: bool) -> None:
    matching = accounts.book.now
    for doubt in accounts.doubts:
        warn("gains-in-doubt", doubt)
    if matching.has_window and not accounts.has_history:
        unseen = "sales" if lots_are_dated else "sales and purchases"
        note(
            "recent-trades-unknown",
            f"The holdings do not show the last 30 days' {unseen}, which these orders could wash. To have that "
            f"checked, give {option('transactions')} too.",
        )
    if len(accounts.chosen) > 1:
        names = listed(name or "unnamed" for name in sorted(accounts.chosen))
        warn(
            "accounts-joined",
            f"The accounts {names} are traded as one, so a sale in one may pay for a purchase in another. To trade "
            f"one, and still check wash sales in all, give {option('account')}.",
        )
