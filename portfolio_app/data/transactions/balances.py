"""Checks a table's amounts against its running balance, which also shows the cash that it starts with."""

import datetime as dt
import itertools
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from portfolio_app.data.transactions.drafts import Draft
from portfolio_app.data.transactions.transaction import ZERO, Transaction, shown

# Amounts and balances are rounded apart, so they may drift by this much from one day to the next.
_ROUNDING = Decimal("0.02")


class Run(NamedTuple):
    """One file's balances in one account and currency. Before the `first` day they were `opening`."""

    account: str
    currency: str
    first: dt.date
    opening: Decimal
    jumps: list[str]


class _Day(NamedTuple):
    """Rows of one day may be in any order. So each of its balances, less all amounts so far, may be the opening."""

    date: dt.date
    line: int
    openings: list[Decimal]


def runs_in(drafts: Sequence[Draft], transactions: Sequence[Transaction], file: str) -> list[Run]:
    """One for each account and currency whose balance runs on most days. The `drafts` are oldest first."""
    net: dict[int, Decimal] = defaultdict(Decimal)
    currency_of = {draft.line: draft.currency for draft in drafts}
    for each in transactions:
        if each.currency == currency_of[each.line]:
            net[each.line] += each.amount
    purses: dict[tuple[str, str], list[Draft]] = defaultdict(list)
    for draft in drafts:
        purses[draft.account, draft.currency].append(draft)
    runs = []
    for (account, currency), rows in purses.items():
        # A sweep or a reservation is left out, though the balance may count it.
        with_left_out = {row.line: net.get(row.line, row.amount or ZERO) for row in rows}
        readings = [_days(rows, net), _days(rows, with_left_out)]
        days = min(readings, key=lambda each: len(_follow(each, file)[1]))
        if days:
            opening, jumps = _follow(days, file)
            if 2 * len(jumps) <= len(days):
                runs.append(Run(account, currency, rows[0].date, opening, jumps))
    return runs


def _days(rows: Sequence[Draft], amounts: dict[int, Decimal]) -> list[_Day]:
    days = []
    so_far = ZERO
    for date, group in itertools.groupby(sorted(rows, key=lambda row: row.date), lambda row: row.date):
        of_day = list(group)
        so_far += sum(amounts.get(row.line, ZERO) for row in of_day)
        openings = [row.balance - so_far for row in reversed(of_day) if row.balance is not None]
        if openings:
            days.append(_Day(date, of_day[0].line, openings))
    return days


def _follow(days: Sequence[_Day], file: str) -> tuple[Decimal, list[str]]:
    """The opening that the days agree on, and a sentence for each day from which they no longer do."""
    if not days:
        return ZERO, []
    last_seen = {opening: place for place, day in enumerate(days) for opening in day.openings}
    current = max(days[0].openings, key=lambda opening: last_seen[opening])
    first = current
    jumps = []
    for place, day in enumerate(days):
        nearest = min(day.openings, key=lambda opening: abs(opening - current))
        if abs(nearest - current) <= _ROUNDING:
            current = nearest
        elif last_seen[current] < place:  # a gap that closes again came from a row that was booked late
            following = max(day.openings, key=lambda opening: last_seen[opening])
            gap = shown(following - current)
            jumps.append(
                f"{file}, line {day.line}: on {day.date} the balance moves by {gap} more than the rows do."
            )
            current = following
    return first, jumps
