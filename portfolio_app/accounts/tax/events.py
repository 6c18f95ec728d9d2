"""Turns transactions into the events that change lots."""

import datetime as dt
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import TypeAlias

from portfolio_app.accounts.tax.lots import Event, Kind
from portfolio_app.data.transactions.transaction import CONVERSIONS, TRADES, Transaction, Type
from portfolio_app.data.transactions.transfers import own_transfers

# (sum, its currency, date) -> the sum in the currency of the tax, or NaN if there is no rate.
Convert: TypeAlias = Callable[[float, str, dt.date], float]


def events_of(rows: Sequence[Transaction], convert: Convert, doubts: list[str]) -> list[Event]:
    """The rows are oldest first, with the shares that splits add. What they leave unsaid joins the `doubts`."""
    rows = [row for row in rows if row.asset]
    moves: dict[int, Event | None] = {}
    for first, second in own_transfers(rows):
        leaving, arriving = sorted((rows[first], rows[second]), key=lambda row: row.shares)
        moves[id(rows[first])] = _event(rows[first], Kind.MOVE)._replace(
            account=leaving.account, other=arriving.account
        )
        moves[id(rows[second])] = None
    events = []
    for _, group in itertools.groupby(rows, lambda row: row.date):
        of_day = list(group)
        events += [_opening(row, convert) for row in of_day if row.type is Type.OPENING and row.shares > 0]
        events += _splits(of_day)
        events += _conversions(of_day, doubts)
        fees = _fees_by_trade(of_day, convert)
        for row in of_day:
            event = moves[id(row)] if id(row) in moves else _other(row, convert, fees, doubts)
            if event is not None:
                events.append(event)
    return events


def _event(row: Transaction, kind: Kind, money: float = math.nan) -> Event:
    place = row.place if row.line else row.file
    return Event(row.date, kind, row.account, row.asset, abs(float(row.shares)), money, place)


def _opening(row: Transaction, convert: Convert) -> Event:
    """Its price, if a ledger gives one, is what a share cost."""
    if not row.price:
        return _event(row, Kind.ARRIVE)
    cost = convert(float(row.price * row.shares), row.price_currency or row.currency, row.date)
    return _event(row, Kind.ARRIVE, cost)


def _other(row: Transaction, convert: Convert, fees: Mapping[int, float], doubts: list[str]) -> Event | None:
    """For a row that is no opening, split, conversion or move between the accounts."""
    is_in_lieu = row.type is Type.SELL and not row.shares
    if row.type is Type.RETURN_OF_CAPITAL or is_in_lieu:
        return _event(row, Kind.REPAY, convert(float(row.amount + row.tax), row.currency, row.date))
    if not row.shares or row.type in (Type.OPENING, Type.SPLIT, *CONVERSIONS):
        return None
    if row.type is Type.BUY:  # a duty on a purchase is part of its cost
        return _event(
            row, Kind.BUY, convert(-float(row.amount), row.currency, row.date) + fees.get(id(row), 0.0)
        )
    if row.type is Type.SELL:  # but tax that is withheld from a sale is paid on its gain
        proceeds = convert(float(row.amount + row.tax), row.currency, row.date)
        return _event(row, Kind.SELL, proceeds - fees.get(id(row), 0.0))
    if row.type is Type.SPIN_OFF:
        doubts.append(
            f"{row.place}: {row.asset} was spun off, and takes part of its parent's basis. That is not worked out, so "
            "the parent's gain is too low."
        )
    return _event(row, Kind.ARRIVE if row.shares > 0 else Kind.LEAVE)


def _fees_by_trade(rows: Sequence[Transaction], convert: Convert) -> dict[int, float]:
    """A fee on a row of its own is shared, by their shares, among the day's trades of its asset in its account."""
    fees: dict[tuple[str, str], float] = defaultdict(float)
    for row in rows:
        if row.type is Type.FEE:
            fees[row.account, row.asset] -= convert(float(row.amount), row.currency, row.date)
    trades = [row for row in rows if (row.account, row.asset) in fees and row.type in TRADES and row.shares]
    traded: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    for row in trades:
        traded[row.account, row.asset] += abs(row.shares)
    return {
        id(row): fees[row.account, row.asset] * float(abs(row.shares) / traded[row.account, row.asset])
        for row in trades
    }


def _splits(rows: Sequence[Transaction]) -> Iterator[Event]:
    """A broker may book one as the old shares leaving and the new ones coming."""
    legs = defaultdict(list)
    for row in rows:
        if row.type is Type.SPLIT and row.shares:
            legs[row.account, row.asset].append(row)
    for own in legs.values():
        yield _event(own[0], Kind.SPLIT)._replace(shares=float(sum(row.shares for row in own)))


def _conversions(rows: Sequence[Transaction], doubts: list[str]) -> Iterator[Event]:
    """Where one asset becomes one other, the basis carries over. After any other change, it is unknown."""
    legs = defaultdict(list)
    for row in rows:
        if row.type in CONVERSIONS and row.shares:
            legs[row.account].append(row)
    for own in legs.values():
        old = [row for row in own if row.shares < 0]
        new = [row for row in own if row.shares > 0]
        if len({row.asset for row in old}) == len({row.asset for row in new}) == 1:
            given = -float(sum(row.shares for row in old))
            received = float(sum(row.shares for row in new))
            yield _event(old[0], Kind.CONVERT)._replace(
                shares=given, other=new[0].asset, other_shares=received
            )
            continue
        if not new:
            doubts.append(
                f"{old[0].place}: {old[0].asset} left with nothing in its place, and no loss is counted."
            )
        yield from (_event(row, Kind.LEAVE) for row in old)
        yield from (_event(row, Kind.ARRIVE) for row in new)
