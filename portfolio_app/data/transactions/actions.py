"""Follows the shares through a history, and settles what splits and mergers leave unsaid."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

from portfolio_app.data.transactions.transaction import ACTIONS, ZERO, Transaction, Type, shown
from portfolio_app.notes import note

# Shares by account and asset.
Held: TypeAlias = dict[tuple[str, str], Decimal]

# A third of a share has no exact decimal, so a split rounds to this.
_FINEST_SHARE = Decimal("1e-12")
# On one day, what was there before comes first, and actions take effect before the market opens.
_ORDER = {Type.OPENING: 0, **dict.fromkeys(ACTIONS, 1)}


def in_order(transactions: Sequence[Transaction]) -> list[Transaction]:
    return sorted(transactions, key=lambda each: (each.date, _ORDER.get(each.type, len(_ORDER))))


def with_shares_of_splits(transactions: Sequence[Transaction]) -> list[Transaction]:
    """Each split that has only a ratio gets the shares that it adds. One with no account is that of every account."""
    if not any(each.ratio for each in transactions):
        return list(transactions)
    held: Held = defaultdict(Decimal)
    settled = []
    for each in transactions:
        rows = [each]
        if each.ratio and not each.shares:
            accounts = [account for account, asset in held if asset == each.asset and not each.account]
            rows = [_split_in(account, each, each.ratio, held) for account in accounts or [each.account]]
        for row in rows:
            held[row.account, row.asset] += row.shares
        settled += rows
    return settled


def _split_in(account: str, split: Transaction, ratio: Fraction, held: Held) -> Transaction:
    before = held[account, split.asset]
    return replace(split, account=account, shares=times(before, ratio) - before)


def times(shares: Decimal, ratio: Fraction) -> Decimal:
    exact = shares * ratio.numerator / ratio.denominator
    return round(exact / _FINEST_SHARE) * _FINEST_SHARE


def settle(transactions: Sequence[Transaction]) -> None:
    """Mends, in place, an old leg that has another name than the position had, and a split that gives the new total."""
    if not any(each.type in ACTIONS for each in transactions):
        return
    held: Held = defaultdict(Decimal)
    for _, group in itertools.groupby(transactions, lambda each: each.date):
        of_day = list(group)
        actions = [each for each in of_day if each.type in ACTIONS]
        for each in actions:
            if each.shares < 0 and (each.account, each.asset) not in held:
                _find_old_leg(each, actions, held)
        for each in actions:
            if each.type is Type.SPLIT:
                _settle_split(each, actions, held)
        for each in of_day:
            if each.shares:
                held[each.account, each.asset] += each.shares


def _find_old_leg(
    old: Transaction, actions: Sequence[Transaction], held: Mapping[tuple[str, str], Decimal]
) -> None:
    """A broker may book it under a CUSIP. It is then the one position of just that size, or a split's own asset."""
    of_size = [
        asset for (account, asset), shares in held.items() if account == old.account and shares == -old.shares
    ]
    new = [each.asset for each in actions if each.account == old.account and each.shares > 0]
    candidates = [asset for asset in of_size if asset in new] or (new if old.type is Type.SPLIT else of_size)
    if len(set(candidates)) == 1 and new and candidates[0] != old.asset:
        note(
            "old-leg-matched",
            f"{old.place}: took the {shown(-old.shares)} shares of {old.asset} as {candidates[0]}.",
        )
        old.asset = candidates[0]


def _settle_split(split: Transaction, actions: Sequence[Transaction], held: Held) -> None:
    legs = [
        each for each in actions if each.type is Type.SPLIT and each.account == split.account and each.shares
    ]
    own = [each for each in legs if each.asset == split.asset]
    leaving = [each for each in legs if each.shares < 0 and each.asset != split.asset]
    if len(legs) == 2 and len(own) == 1 and leaving and split.shares > 0:
        # The shares have a new name as well, so this is a conversion.
        split.type = Type.CONVERT_IN
        leaving[0].type = Type.CONVERT_OUT
        split.ratio = leaving[0].ratio = None
    before = held.get((split.account, split.asset), ZERO)
    if split.ratio and len(own) == 1 and before and split.shares == times(before, split.ratio):
        split.shares -= before
