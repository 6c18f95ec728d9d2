"""What is said about tax that cannot be known: which lots lack a basis or a date, and what that could change."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence

from portfolio_app.accounts.tax.lots import Lot, Sale
from portfolio_app.accounts.tax.terms import LONG, TaxTerms
from portfolio_app.display.rounding import money, share_count
from portfolio_app.messages import option
from portfolio_app.support.text import listed

ESTIMATE = "This is an estimate, and no tax return."
LOSS_WORTH = (
    "A loss saves tax only against gains or a yearly allowance. Taking one mostly defers tax, since what you buy in "
    "its place has a lower basis."
)
GIVE_BASIS = (
    f"Give the earlier {option('transactions')}, or {option('holdings')} with the columns cost basis and date "
    "acquired."
)
_MOST_NAMED = 4
# A price seldom moves by more than the first factor, and most of an account's lots hardly ever grow by the second.
_PRICE_MOVE = 10
_RARE_GROWTH = 20


def named(parts: Sequence[Lot] | Sequence[Sale]) -> str:
    def one(part: Lot | Sale) -> str:
        shares = f"{share_count(part.shares)} {part.asset}" if part.shares else f"a payment on {part.asset}"
        when = f" sold on {part.sold}" if isinstance(part, Sale) else ""
        where = ", ".join(filter(None, (part.account, part.place)))
        return f"{shares}{when} ({where})" if where else f"{shares}{when}"

    return listed(map(one, parts), _MOST_NAMED)


def _at_most(amount: float, terms: TaxTerms) -> str:
    """A basis is at least 0, so a gain is at most the proceeds."""
    if math.isnan(amount):
        return ""
    words = f" That could add up to {money(amount, 2)} of gain"
    if terms.has_rate:
        words += f" and {money(amount * max(terms.rate(None), terms.rate(LONG)), 2)} of tax"
    return f"{words}, or be a loss."


def basis_doubts(
    sales: Sequence[Sale], lots: Sequence[Lot], prices: Mapping[str, float], terms: TaxTerms
) -> list[str]:
    doubts = []
    if unknown_sales := [sale for sale in sales if math.isnan(sale.gain)]:
        proceeds = math.fsum(sale.proceeds for sale in unknown_sales)
        doubts.append(f"The basis of {named(unknown_sales)} is unknown.{_at_most(proceeds, terms)}")
    if unknown_lots := [lot for lot in lots if math.isnan(lot.basis)]:
        value = math.fsum(lot.shares * prices.get(lot.asset, math.nan) for lot in unknown_lots)
        change = _at_most(value, terms) or " So the gain on selling that is unknown too."
        doubts.append(f"The basis of {named(unknown_lots)}, still held, is unknown.{change}")
    if doubts:
        doubts[-1] += f" {GIVE_BASIS}"
    return doubts


def term_doubts(sales: Sequence[Sale], lots: Sequence[Lot], day: dt.date, terms: TaxTerms) -> list[str]:
    """An open lot's date matters only to its tax, and so only with two rates."""
    sold = [sale for sale in sales if sale.term is None and not math.isnan(sale.gain)]
    held = [
        lot for lot in lots if terms.term_matters and lot.term_on(day) is None and not math.isnan(lot.basis)
    ]
    return [
        f"The purchase date of {named(undated)} is unknown. That counts as short-term, but may be long-term."
        for undated in (sold, held)
        if undated and not terms.is_pooled
    ]


def per_share_doubts(lots: Sequence[Lot], prices: Mapping[str, float]) -> list[str]:
    """A column headed Cost may be for one share. Most lots then seem to have cost about the price of one."""
    suspects = []
    for lot in lots:
        price = prices.get(lot.asset, math.nan)
        is_like_a_price = price / _PRICE_MOVE < lot.basis < price * _PRICE_MOVE
        if is_like_a_price and price * lot.shares > _RARE_GROWTH * lot.basis:
            suspects.append(lot)
    if 2 * len(suspects) <= len(lots):
        return []
    first = suspects[0]
    return [
        f"The cost of {named([first])} is read as {money(first.basis, 2)} for all of them. If the costs are for one "
        "share, head their column Cost per share."
    ]
