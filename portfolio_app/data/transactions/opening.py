"""Works out backwards, from today's holdings, what a history that starts late began with."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from portfolio_app.data.files.names import Universe, is_money_fund
from portfolio_app.data.files.statements.entry import Kind, of_kind
from portfolio_app.data.files.statements.reading import Statement
from portfolio_app.data.transactions import actions
from portfolio_app.data.transactions.actions import Held
from portfolio_app.data.transactions.history import DUST, History, net_cash
from portfolio_app.data.transactions.transaction import ZERO, Transaction, Type, shown
from portfolio_app.errors import InputError
from portfolio_app.notes import warn
from portfolio_app.support.text import listed

# A history may miss the cash by this much, through rounding.
_SMALL_CHANGE = Decimal(1)


def reconciled(history: History, statement: Statement, cash: float) -> History:
    """With the opening positions that lead to today's holdings, and to their cash plus `cash`."""
    history = _named_as(history, statement)
    positions = of_kind(statement.entries, Kind.POSITION)
    if any(math.isnan(entry.shares) for entry in positions):
        raise InputError(
            f"{statement.source} does not give every position's shares, so no history can lead to it."
        )
    by_account = all(entry.account in history.accounts for entry in positions)
    today: Held = defaultdict(Decimal)
    for entry in positions:
        today[entry.account if by_account else "", entry.asset] += Decimal(repr(entry.shares))
    first = history.transactions[0].date
    openings = []
    mismatches = list(history.mismatches)
    rows = defaultdict(list)
    for each in history.transactions:
        if each.asset and not is_money_fund(each.asset):
            rows[each.asset].append(each)
    for asset in dict.fromkeys([*rows, *(asset for _, asset in today)]):
        for account in history.accounts if by_account else [""]:
            own = [each for each in rows[asset] if not by_account or each.account in (account, "")]
            holder = account if by_account else _likeliest_holder(own, history.accounts)
            opening = Transaction(
                first, Type.OPENING, holder, asset, currency=history.currency, file=statement.source
            )
            opening.shares = _opening_shares(opening, own, today[account, asset], by_account)
            if opening.shares > DUST:
                openings.append(opening)
            elif opening.shares < -DUST:
                mismatches.append(
                    f"The transactions lead to {shown(-opening.shares)} more of {asset} than {statement.source} has."
                )
    opening_cash, cash_mismatches = _reconciled_cash(history, statement, cash)
    if openings:
        pairs = listed(f"{shown(each.shares)} {each.asset}" for each in openings)
        warn(
            "opening-position", f"To lead to {statement.source}, the history starts on {first} with {pairs}."
        )
    transactions = actions.in_order([*openings, *opening_cash, *history.transactions])
    return replace(history, transactions=transactions, mismatches=[*mismatches, *cash_mismatches])


def _named_as(history: History, statement: Statement) -> History:
    """One file may give a security's symbol, and the other its ISIN."""
    held = {
        name: entry.asset
        for entry in of_kind(statement.entries, Kind.POSITION)
        for name in (*entry.aliases, entry.label, entry.asset)
    }
    universe = Universe(held)
    renamed = {}
    for asset, aliases in history.aliases.items():
        name = next(filter(None, map(universe.spelled, (asset, *sorted(aliases)))), None)
        if name is not None and held[name] != asset:
            renamed[asset] = held[name]
    if not renamed:
        return history
    return replace(
        history,
        transactions=[
            replace(each, asset=renamed.get(each.asset, each.asset)) for each in history.transactions
        ],
    )


def _likeliest_holder(rows: Sequence[Transaction], accounts: Sequence[str]) -> str:
    """Where the holdings do not say: the account that sold the most beyond what it bought."""
    nets: dict[str, Decimal] = defaultdict(Decimal)
    for each in rows:
        if each.shares:
            nets[each.account] += each.shares
    return min(nets, key=nets.__getitem__, default=accounts[0])


def _opening_shares(
    opening: Transaction, rows: Sequence[Transaction], today: Decimal, by_account: bool
) -> Decimal:
    """Today's shares are linear in the opening ones, whatever the splits between, so two trials give them."""

    def leads_to(shares: Decimal) -> Decimal:
        trial = actions.with_shares_of_splits([replace(opening, shares=shares), *rows])
        return sum((each.shares for each in trial if not by_account or each.account == opening.account), ZERO)

    trial_shares = Decimal(10**6)
    from_nothing = leads_to(ZERO)
    growth = (leads_to(trial_shares) - from_nothing) / trial_shares
    return round((today - from_nothing) / growth, 9).normalize() + ZERO if growth else ZERO


def _reconciled_cash(
    history: History, statement: Statement, cash: float
) -> tuple[list[Transaction], list[str]]:
    """Only where both list cash."""
    today: dict[str, Decimal] = defaultdict(Decimal)
    for entry in of_kind(statement.entries, Kind.CASH):
        code = entry.value_currency if history.currency else ""
        today[code or history.currency] += Decimal(repr(entry.value))
    if cash:
        today[history.currency] += Decimal(repr(cash))
    with_cash = [account for account in history.accounts if account not in history.without_cash]
    if not today or not with_cash:
        return [], []
    rows = [each for each in history.invested if each.account in with_cash]
    nets = net_cash(rows)
    has_opening = {each.currency for each in rows if each.type is Type.OPENING and each.amount}
    openings = []
    mismatches = []
    # Cash that the holdings give in one currency may be the sum of several.
    if any(abs(net) > _SMALL_CHANGE for code, net in nets.items() if code not in today):
        warn(
            "cash-not-checked",
            f"{statement.source} does not give the cash in each currency, so that was not checked.",
        )
        return [], []
    for code, amount in today.items():
        lacking = amount - nets.get(code, ZERO)
        if abs(lacking) <= _SMALL_CHANGE:
            continue
        if lacking < 0 or code in has_opening:
            mismatches.append(
                f"The transactions lead to {nets.get(code, ZERO):,.2f} of cash, but {statement.source} has "
                f"{amount:,.2f}."
            )
        else:
            warn(
                "opening-position",
                f"To lead to {statement.source}, the history starts with {lacking:,.2f} of cash.",
            )
            first = history.transactions[0].date
            openings.append(
                Transaction(
                    first, Type.OPENING, with_cash[0], amount=lacking, currency=code, file=statement.source
                )
            )
    return openings, mismatches
