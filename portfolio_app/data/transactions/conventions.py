"""Exports differ in their signs and in what an amount includes. Only a whole table shows which way it has them."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from portfolio_app.data.transactions.columns import Columns
from portfolio_app.data.transactions.drafts import Draft
from portfolio_app.data.transactions.transaction import ZERO

# A smaller cost than this is lost in the rounding of shares times price.
_LEAST_VISIBLE_COST = Decimal("0.02")
# A dividend is reinvested within this many days.
_REINVESTED_WITHIN = 5
# So many trades, spread over a table, are enough to show whether its amounts include the costs.
_MOST_VOTES = 2000


class Conventions:
    """`is_signed` tells that money which leaves has a minus, and `is_net` that amounts are after fees and taxes."""

    def __init__(self, drafts: Sequence[Draft], columns: Columns) -> None:
        self.is_plain = columns.is_plain
        self._kinds_with_minus = {draft.kind for draft in drafts if draft.amount and draft.amount < 0}
        self.is_signed = self._is_signed(drafts)
        self.has_minuses = self.is_signed and bool(self._kinds_with_minus)
        self.is_net = self.is_plain or _is_net(drafts, columns.is_net)
        self.shares_are_signed = any(draft.share_sign < 0 for draft in drafts)
        self.currencies = {draft.currency for draft in drafts}
        self.currencies |= {cost.currency for draft in drafts for cost in draft.costs}
        self._dividend_days: dict[tuple[str, ...], set[dt.date]] = defaultdict(set)
        self._legs: dict[tuple[dt.date, str], list[Draft]] = defaultdict(list)
        self._moves = set()
        # How many sales have each pair of signs, of their shares and their amount.
        self._sales = Counter((draft.share_sign, draft.cash_sign) for draft in drafts if draft.kind == "sell")
        for draft in drafts:
            if draft.kind in ("dividend", "reinvest") and draft.amount and not draft.reinvests:
                self._dividend_days[draft.names[:1]].add(draft.date)
            if draft.kind in ("convert", "split") and draft.shares:
                self._legs[draft.date, draft.account].append(draft)
            if draft.shares and not draft.amount:
                self._moves.add((draft.date, draft.account, draft.share_sign))

    def _is_signed(self, drafts: Sequence[Draft]) -> bool:
        purchases = [draft.cash_sign for draft in drafts if draft.kind == "buy" and draft.amount]
        if purchases:
            return sum(purchases) <= 0
        sales = [draft.cash_sign for draft in drafts if draft.kind == "trade" and draft.share_sign < 0]
        if sum(sales) < 0:  # the amounts have the signs of the shares
            return False
        # In the plain ledger, a fee or a tax above 0 is a refund.
        paying = ["withdrawal"] if self.is_plain else ["withdrawal", "fee", "tax", "sell"]
        return bool(self._kinds_with_minus) or not any(
            draft.kind in paying and draft.amount for draft in drafts
        )

    def has_sign(self, draft: Draft) -> bool:
        """Some exports give a minus to withdrawals and fees, but not to purchases."""
        return self.is_signed or draft.kind in self._kinds_with_minus

    def is_cancellation(self, trade: Draft) -> bool:
        """Whether both of its signs are the opposite of those that such trades have."""
        if not (trade.shares and trade.amount):
            return False
        if trade.kind == "buy":
            return trade.shares < 0 and (trade.amount > 0 or not self.is_signed)
        if trade.kind != "sell" or trade.shares < 0:
            return False
        return self._sales[-1, -trade.cash_sign] >= self._sales[1, trade.cash_sign]

    def legs_beside(self, draft: Draft) -> list[Draft]:
        """The rows of splits and mergers on its day and in its account."""
        return self._legs[draft.date, draft.account]

    def has_other_side(self, draft: Draft) -> bool:
        """Whether shares move the other way that day, with no cash."""
        return (draft.date, draft.account, -draft.share_sign) in self._moves

    def lists_dividend_for(self, reinvestment: Draft) -> bool:
        """Whether the dividend that it spends has a row of its own."""
        days = self._dividend_days[reinvestment.names[:1]]
        if self.is_signed and reinvestment.cash_sign < 0:  # its row may be in the export before this one
            return bool(days) or "div" not in reinvestment.word.casefold()
        earlier = (reinvestment.date - dt.timedelta(days=back) for back in range(_REINVESTED_WITHIN + 1))
        return not days.isdisjoint(earlier)


def _is_net(drafts: Sequence[Draft], by_heading: bool | None) -> bool:
    """The trades that have costs show it. Without any, the heading says, or else the dividends show it."""
    trades = [draft for draft in drafts if draft.costs and draft.kind in ("buy", "sell", "trade", "vague")]
    votes = sum(map(_vote, trades[:: len(trades) // _MOST_VOTES + 1]))
    if votes:
        return votes > 0
    if by_heading is not None:
        return by_heading
    return sum(_vote(draft) for draft in drafts if draft.costs and draft.kind == "dividend") >= 0


def _vote(draft: Draft) -> int:
    """1 if its amount is off shares times price by its costs, -1 if it is that product, and 0 if it does not show."""
    if not (draft.shares and draft.price and draft.amount):
        return 0
    costs = abs(sum((cost.paid for cost in draft.costs if cost.currency == draft.currency), ZERO))
    gap = abs(abs(draft.amount) - abs(draft.shares * draft.price))
    if costs <= _LEAST_VISIBLE_COST or gap >= 2 * costs:
        return 0
    return 1 if 2 * gap > costs else -1
