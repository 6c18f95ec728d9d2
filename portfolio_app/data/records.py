"""What the user's records say that they hold: a statement of holdings, a history of transactions, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import NamedTuple, TypeAlias

import pandas as pd

from portfolio_app.data.exchange_rates import RateSource, given_rates
from portfolio_app.data.files.named import ByAsset, by_asset
from portfolio_app.data.files.names import is_cash_name
from portfolio_app.data.files.statements.entry import Entry, Kind
from portfolio_app.data.files.statements.listing import note_reading
from portfolio_app.data.files.statements.reading import Statement, read_statement
from portfolio_app.data.files.statements.rulings import refuse_unclear
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.transactions.history import History, net_cash, net_shares, read_history
from portfolio_app.data.transactions.opening import reconciled
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.arguments import LARGEST_SUM, check_number
from portfolio_app.support.text import match_name

# What messages call holdings that came from no file.
MAPPING = "the holdings"
Files: TypeAlias = Sequence[File] | File


class Records(NamedTuple):
    """Files of transactions, with today's holdings if those are given. `currency` is that of sums that name none."""

    transactions: Files
    holdings: ByAsset | None = None
    currency: str | None = None


@dataclass(frozen=True, eq=False)
class Origin:
    """The records behind some holdings, from which their tax lots are worked out. They cover every account.

    `accounts` are those that the user chose, if any. Gains are counted in `currency`. `renamed` has the assets that go
    by another name among the prices.
    """

    history: History | None = None
    statement: Statement | None = None
    accounts: Sequence[str] = ()
    currency: str = ""
    exchange_rates: RateSource = field(default_factory=lambda: given_rates({}))
    renamed: Mapping[str, str] = field(default_factory=dict)

    @property
    def gives_costs(self) -> bool:
        entries = self.statement.entries if self.statement else []
        return self.history is not None or any(entry.cost > 0 for entry in entries)


@dataclass(frozen=True, eq=False)
class Holdings(Statement):
    """The statement of the chosen accounts, with the records that it came from."""

    origin: Origin = field(default_factory=Origin)


def with_transactions(
    holdings: ByAsset | None, transactions: Files | None, currency: str | None = None
) -> ByAsset | Records | None:
    return holdings if transactions is None else Records(transactions, holdings, currency)


def statement_of(
    holdings: ByAsset | Records | None,
    cash: float,
    hints: Hints,
    assets: Sequence[str] = (),
    prices: pd.DataFrame | None = None,
) -> Holdings:
    """From records, which must reconcile, or from a mapping of assets to shares. `cash` is held beside them.

    `assets` and their latest `prices` help to read a file, if they are known.
    """
    if isinstance(holdings, Records):
        history, statement = history_of(holdings, cash, hints, assets, prices)
        history.require_complete()
        origin = Origin(history, statement, hints.account)
        return Holdings(**vars(statement or _added_up(history, cash)), origin=origin)
    if hints.type:
        raise InputError(f"{option('type')} is for {option('transactions')}. Give those, or drop it.")
    statement = _read(holdings, cash, hints, assets, prices)
    origin = Origin(None, statement, hints.account)
    if hints.account:
        statement = _of_accounts(statement, hints.account)
    return Holdings(**vars(statement), origin=origin)


def history_of(
    records: Records,
    cash: float,
    hints: Hints,
    assets: Sequence[str] = (),
    prices: pd.DataFrame | None = None,
) -> tuple[History, Statement | None]:
    """The history, and the holdings that it was reconciled with. Its problems are the caller's to tell or refuse."""
    check_number("cash", cash, -LARGEST_SUM, LARGEST_SUM)
    history = read_history(records.transactions, hints, assets, records.currency)
    if records.holdings is None:
        _refuse_rows(hints)
        return history, None
    statement = _read(records.holdings, cash, hints, assets, prices)
    if hints.account and any(entry.account for entry in statement.entries if entry.in_totals):
        statement = _of_accounts(statement, hints.account)
    return reconciled(history, statement, cash), statement


def _read(
    holdings: ByAsset | None, cash: float, hints: Hints, assets: Sequence[str], prices: pd.DataFrame | None
) -> Statement:
    check_number("cash", cash, -LARGEST_SUM, LARGEST_SUM)
    if isinstance(holdings, str | PathLike):
        statement = read_statement(holdings, hints, assets, prices_by_name(prices), cash)
        refuse_unclear(statement.entries, statement.source)
        note_reading(statement)
        return statement
    _refuse_rows(hints)
    entries = []
    for name, amount in by_asset({} if holdings is None else holdings, "holdings", (), hints).items():
        entry = Entry(table=0, line=0, label=str(name), kind=Kind.POSITION, asset=str(name), shares=amount)
        if is_cash_name(entry.asset) and name not in assets:
            entry = Entry(table=0, line=0, label=entry.label, kind=Kind.CASH, value=amount)
        entries.append(entry)
    return Statement(MAPPING, entries)


def _refuse_rows(hints: Hints) -> None:
    if hints.row:
        raise InputError(f"{option('row')} is for a file of {option('holdings')}. Give one, or drop it.")


def prices_by_name(prices: pd.DataFrame | None) -> dict[str, float]:
    return {} if prices is None else dict(zip(map(str, prices.index), prices["price"], strict=True))


def _of_accounts(statement: Statement, wanted: Sequence[str]) -> Statement:
    held = [entry for entry in statement.entries if entry.kind in (Kind.POSITION, Kind.CASH)]
    if not all(entry.account for entry in held) or not held:
        raise InputError(
            f"{option('account')}: {statement.source} does not name each row's account. Drop it."
        )
    names = sorted({entry.account for entry in held})
    chosen = {
        match_name(name, names, f"{option('account')}: {statement.source} has no account") for name in wanted
    }
    return replace(statement, entries=[entry for entry in statement.entries if entry.account in chosen])


def _added_up(history: History, cash: float) -> Statement:
    """Today's holdings, as the transactions leave them."""
    entries = [
        Entry(table=0, line=0, label=asset, kind=Kind.POSITION, asset=asset, shares=float(shares))
        for asset, shares in net_shares(history.invested).items()
        if asset not in history.closed
    ]
    balances = net_cash([each for each in history.invested if each.account not in history.without_cash])
    for code, amount in balances.items():
        entries.append(
            Entry(table=0, line=0, label=code, kind=Kind.CASH, value=float(amount), value_currency=code)
        )
        if amount < -1 and not cash:
            raise InputError(
                f"The transactions in {history.source} leave {amount:,.2f} {code}".rstrip()
                + " of cash, so some may "
                f"be missing. Give today's {option('holdings')} too, or what is lacking as {option('cash')}."
            )
    if history.without_cash:
        note(
            "no-cash-listed",
            f"{history.source} lists no deposits, so its cash is not known. Give it as {option('cash')}.",
        )
    return Statement(history.source, entries, history.currency, check_splits=history.refuse_missed_splits)
