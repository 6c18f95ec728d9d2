"""An account's whole history: its transactions, what it began with, and what does not add up."""

import datetime as dt
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from os import PathLike
from pathlib import Path

import pandas as pd

from portfolio_app.data.files.names import is_money_fund
from portfolio_app.data.files.tables.opening import File, name_of
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.transactions import actions
from portfolio_app.data.transactions.actions import Held
from portfolio_app.data.transactions.findings import LeftOut
from portfolio_app.data.transactions.reading import Exports, read_exports
from portfolio_app.data.transactions.transaction import FLOWS, TRADES, ZERO, Transaction, Type, shown
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.arguments import check_kind
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import listed, match_name

# Brokers print shares with three or four decimals, so a history may miss a position by this much.
DUST = Decimal("0.002")
_MOST_PROBLEMS = 10
# A broker books a split within this many days of the market's.
SPLIT_DAYS = 10
# The market lists a spin-off or a small stock dividend as a split too. From this ratio on, it must be in the history.
_LEAST_SPLIT = 1.24


@dataclass(frozen=True, eq=False)
class History:
    """`transactions` are oldest first, as the plain ledger has them. `mismatches` are with balances or holdings.

    The rows `of_other_accounts` were not asked for, and count only for wash sales.
    """

    source: str
    transactions: list[Transaction]
    left_out: Sequence[LeftOut] = ()
    aliases: Mapping[str, set[str]] = field(default_factory=dict)
    mismatches: Sequence[str] = ()
    of_other_accounts: Sequence[Transaction] = ()

    def with_other_accounts(self, change: Callable[[Transaction], Transaction]) -> "History":
        """The history of all the accounts, with each row changed."""
        rows = actions.in_order([change(each) for each in (*self.transactions, *self.of_other_accounts)])
        return replace(self, transactions=rows, of_other_accounts=())

    @cached_property
    def settled(self) -> list[Transaction]:
        """With the shares that each split adds."""
        return actions.with_shares_of_splits(self.transactions)

    @cached_property
    def invested(self) -> list[Transaction]:
        """As `settled`, without the trades of money-market funds, which are as good as cash."""
        funds = {asset for asset in {each.asset for each in self.settled} if is_money_fund(asset)}
        if not funds:
            return self.settled
        kept = []
        for each in self.settled:
            if each.asset not in funds:
                kept.append(each)
            elif each.type not in TRADES:
                kept.append(replace(each, asset="", shares=ZERO, amount=each.amount + each.shares))
        return kept

    @cached_property
    def accounts(self) -> list[str]:
        return sorted({each.account for each in self.settled})

    @cached_property
    def sold(self) -> set[str]:
        """The assets of which any shares ever left. Dust is what only those can leave."""
        return {each.asset for each in self.settled if each.shares < 0}

    @cached_property
    def closed(self) -> set[str]:
        """The assets of which nothing is left, or only dust."""
        return {
            asset
            for asset, shares in net_shares(self.invested).items()
            if abs(shares) <= DUST and (shares <= 0 or asset in self.sold)
        }

    @cached_property
    def without_cash(self) -> set[str]:
        """The accounts that list no money coming or going. Their purchases are then the inflows."""
        with_cash = {
            each.account
            for each in self.settled
            if not each.asset and (each.type in FLOWS or each.type is Type.OPENING)
        }
        return set(self.accounts) - with_cash

    @cached_property
    def currency(self) -> str:
        """That in which most rows of money came and went, or else most rows of any kind."""
        rows = [each for each in self.transactions if each.amount]
        flows = [each for each in rows if each.type in FLOWS]
        codes = pd.Series([each.currency for each in flows or rows or self.transactions])
        return str(codes.mode().iloc[0])

    @cached_property
    def problems(self) -> list[str]:
        """A sentence for each sign that the history is incomplete."""
        return [*_oversold(self.invested), *self.mismatches]

    def require_complete(self) -> None:
        if self.problems:
            lines = [f"- {problem}" for problem in self.problems[:_MOST_PROBLEMS]]
            if len(self.problems) > _MOST_PROBLEMS:
                lines.append(f"- {len(self.problems) - _MOST_PROBLEMS:,} more.")
            remedy = (
                "If it starts late, give the earlier exports too, or today's positions as "
                f"{option('holdings', 'FILE')}. "
                f"For an asset that changed its name, give {option('symbol', 'OLD=NEW')}. "
                f"Or write it out with the command ledger and {option('output', 'FILE')}, and add what is missing."
            )
            heading = f"The history in {self.source} is incomplete."
            raise InputError("\n".join([heading, *lines, remedy]), setting="transactions")

    def refuse_missed_splits(self, splits: Mapping[str, FloatSeries], end: dt.date | None = None) -> None:
        """`splits` are the market's. One of an asset that was then held must have a row near its date."""
        ratios = {
            asset: each[(each > _LEAST_SPLIT) | (each < 1 / _LEAST_SPLIT)] for asset, each in splits.items()
        }
        rows = defaultdict(list)
        for each in self.invested:
            if each.shares and len(ratios.get(each.asset, ())):
                rows[each.asset].append(each)
        missed = []
        for asset, own in rows.items():
            for day, ratio in zip(pd.DatetimeIndex(ratios[asset].index).date, ratios[asset], strict=True):
                is_held = sum(each.shares for each in own if each.date < day) > DUST and day <= (end or day)
                near = (each for each in self.invested if abs((each.date - day).days) <= SPLIT_DAYS)
                if is_held and not any(_may_be_split_of(asset, each) for each in near):
                    missed.append(f"{asset} split {ratio:g} for 1 on {day}")
        if missed:
            raise InputError(
                f"{listed(missed)}, but {self.source} has no row for that. Add a file to {option('transactions')} with "
                "the columns date, type, asset and ratio, and a row of the type split.",
            )


def _may_be_split_of(asset: str, each: Transaction) -> bool:
    is_action = each.type in (Type.SPLIT, Type.CONVERT_IN, Type.CONVERT_OUT)
    return each.type is Type.SPIN_OFF or (is_action and each.asset == asset)


def _oversold(transactions: Sequence[Transaction]) -> list[str]:
    """Rows of one day may be in any order, so positions are judged at its end."""
    held: Held = defaultdict(Decimal)
    found: dict[tuple[str, str], str] = {}
    for _, group in itertools.groupby(transactions, lambda each: each.date):
        moves = [each for each in group if each.shares]
        for each in moves:
            key = each.account, each.asset
            if each.type is Type.SPLIT and each.shares > 0 and not held[key] and len(moves) == 1:
                found.setdefault(
                    key, f"{each.place}: {each.asset} splits on {each.date}, but none was bought before."
                )
            held[key] += each.shares
        for each in moves:
            key = each.account, each.asset
            if held[key] < -DUST and each.shares < 0 and key not in found:
                found[key] = (
                    f"{each.place}: on {each.date}, {shown(-held[key])} more of {each.asset} left than ever came in."
                )
    return list(found.values())


def net_shares(transactions: Sequence[Transaction]) -> dict[str, Decimal]:
    shares: dict[str, Decimal] = defaultdict(Decimal)
    for each in transactions:
        if each.shares:
            shares[each.asset] += each.shares
    return dict(shares)


def net_cash(transactions: Sequence[Transaction]) -> dict[str, Decimal]:
    cash: dict[str, Decimal] = defaultdict(Decimal)
    for each in transactions:
        if each.amount:
            cash[each.currency] += each.amount
    return dict(cash)


def read_history(
    files: Sequence[File] | File, hints: Hints, assets: Sequence[str] = (), currency: str | None = None
) -> History:
    """Of the accounts that `hints` choose. `assets` and `currency` are as in `read_exports`."""
    files = [files] if isinstance(files, str | PathLike) else files
    check_kind("transactions", files, list | tuple, "'activity.csv', or a list of files")
    for file in files:
        check_kind("transactions", file, str | PathLike, "'activity.csv', or a list of files")
    exports = read_exports(files, hints, assets, currency)
    transactions = actions.in_order([*_opening_cash(exports), *exports.transactions])
    jumps = [(run.account, jump) for run in exports.runs for jump in run.jumps]
    others: list[Transaction] = []
    if hints.account:
        transactions, others = _by_choice(transactions, hints.account)
    accounts = {each.account for each in transactions}
    mismatches = list(dict.fromkeys(jump for account, jump in jumps if account in accounts))
    return History(
        listed(map(name_of, files), 3), transactions, exports.left_out, exports.aliases, mismatches, others
    )


def _opening_cash(exports: Exports) -> list[Transaction]:
    """What a running balance shows before an account's first row."""
    first_rows: dict[str, Transaction] = {}
    first_days: dict[tuple[str, str], dt.date] = {}
    for each in exports.transactions if exports.runs else ():
        first_rows.setdefault(each.account, each)
        if each.amount:
            first_days.setdefault((each.account, each.currency), each.date)
    openings: dict[tuple[str, str], Decimal] = {}
    for run in sorted(exports.runs, key=lambda run: run.first):
        purse = run.account, run.currency
        if purse in first_days and run.first <= first_days[purse]:
            openings.setdefault(purse, run.opening)
    rows = []
    for (account, code), amount in openings.items():
        first = first_rows[account]
        if amount:
            rows.append(
                Transaction(first.date, Type.OPENING, account, amount=amount, currency=code, file=first.file)
            )
    return rows


def _by_choice(
    transactions: Sequence[Transaction], wanted: Sequence[str]
) -> tuple[list[Transaction], list[Transaction]]:
    """Those of the wanted accounts, and the others. Rows that name no account go by their file's name."""
    stems = {file: Path(file).stem for file in {each.file for each in transactions}}
    names = sorted({each.account or stems[each.file] for each in transactions})
    chosen = {match_name(name, names, f"{option('account')}: there is no account") for name in wanted}
    kept = []
    others = []
    for each in transactions:
        if each.is_split_of_all or (each.account or stems[each.file]) in chosen:
            kept.append(each)
        else:
            others.append(each)
    return kept, others
