"""Keeps the books in the base currency: each day's value, its flows, and where its gain came from."""

from dataclasses import dataclass

import numpy as np

from portfolio_app.data.transactions.transaction import FLOWS, INCOME, TRADES, Type
from portfolio_app.earnings.entries import NO_ASSET, Entries
from portfolio_app.earnings.prices import Prices
from portfolio_app.support.arrays import Indices, Mask, Matrix, Vector

# What adding up floats leaves of a position that was closed, as a share of the most that was held.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Books:
    """A row for each day. The tables have a column for each of the `assets`, and all but `shares` a last one for cash.

    `bridge` has each day's gain by its cause: price, currency, income, fees and taxes.
    """

    assets: Indices
    shares: Matrix
    values: Matrix
    gains: Matrix
    income: Matrix
    inflows: Vector
    outflows: Vector
    bridge: dict[str, Vector]


def keep_books(entries: Entries, prices: Prices) -> Books:
    assets = np.unique(entries.asset[entries.asset != NO_ASSET])
    days = len(prices.rates)
    cash_column = len(assets)
    column = np.where(entries.asset == NO_ASSET, cash_column, np.searchsorted(assets, entries.asset))

    def by_day(amounts: Vector, rows: Mask | bool = True) -> Vector:
        return np.bincount(entries.day, amounts * rows, days).astype(np.float64)

    def by_day_and(places: Indices, width: int, amounts: Vector) -> Matrix:
        sums = np.bincount(entries.day * width + places, amounts, days * width)
        return np.asarray(sums, np.float64).reshape(days, width)

    def by_holding(amounts: Vector, rows: Mask | bool = True) -> Matrix:
        return by_day_and(column, cash_column + 1, amounts * rows)

    rate = prices.rates[entries.day, entries.currency]
    amount = entries.amount * rate
    gross = entries.gross * rate
    asset_rates = prices.rates[:, prices.currency[assets]]
    unit_values = np.nan_to_num(prices.closes[:, assets] * asset_rates, copy=False)
    shares = _running(by_holding(entries.shares)[:, :cash_column])
    balances = _running(
        by_day_and(entries.currency, prices.rates.shape[1], entries.amount * entries.has_cash)
    )
    held = shares * unit_values
    has_asset = entries.asset != NO_ASSET
    worth = np.zeros(len(amount))
    worth[has_asset] = entries.shares[has_asset] * unit_values[entries.day[has_asset], column[has_asset]]

    is_flow = entries.are(*FLOWS, Type.OPENING)
    flows = (gross + worth) * is_flow
    # Where no cash is listed, each trade is a flow, and so is the net of a day's other sums.
    is_trade = entries.are(*TRADES)
    flows -= amount * (is_trade & ~entries.has_cash)
    other_flows = -by_day(amount, ~is_trade & ~entries.has_cash)

    # What each holding got or gave other than by its price: through trades, transfers and mergers.
    moved = by_holding(gross * is_trade - worth * is_flow - _converted(entries, worth))
    held_before = _day_before(held)
    moves = held - held_before + moved[:, :cash_column]
    # A price's own move counts at the rate of the day before, and the rest of the gain is the currency's.
    by_price = (held + moved[:, :cash_column]) * _day_before(asset_rates) / asset_rates - held_before
    on_cash = (_day_before(balances) * (prices.rates - _day_before(prices.rates))).sum(axis=1)
    on_cash += by_day(gross, entries.are(Type.EXCHANGE))
    income = by_holding(gross, entries.are(*INCOME))
    fees = amount * entries.are(Type.FEE) - entries.fee * rate
    taxes = amount * entries.are(Type.TAX) - entries.tax * rate
    on_no_asset = moved[:, cash_column]
    gains = by_holding(fees + taxes) + income
    gains[:, :cash_column] += moves
    gains[:, cash_column] += on_cash + on_no_asset
    return Books(
        assets=assets,
        shares=shares,
        values=np.column_stack([held, (balances * prices.rates).sum(axis=1)]),
        gains=gains,
        income=income,
        inflows=by_day(np.maximum(flows, 0)) + np.maximum(other_flows, 0),
        outflows=by_day(np.maximum(-flows, 0)) + np.maximum(-other_flows, 0),
        bridge={
            "price": by_price.sum(axis=1) + on_no_asset,
            "currency": moves.sum(axis=1) - by_price.sum(axis=1) + on_cash,
            "income": income.sum(axis=1),
            "fees": by_day(fees),
            "taxes": by_day(taxes),
        },
    )


def _running(changes: Matrix) -> Matrix:
    totals = changes.cumsum(axis=0)
    sizes = np.abs(totals)
    totals[sizes <= _ROUNDING * sizes.max(axis=0, initial=0)] = 0.0
    return totals


def _day_before(table: Matrix) -> Matrix:
    return np.vstack([table[:1], table[:-1]])


def _converted(entries: Entries, worth: Vector) -> Vector:
    """In a merger the new shares come at their worth, and the old ones go for that same sum."""
    converted = np.zeros(len(worth))
    coming = entries.are(Type.CONVERT_IN)
    going = entries.are(Type.CONVERT_OUT)
    for day in np.unique(entries.day[coming]).tolist():
        new = coming & (entries.day == day)
        old = going & (entries.day == day)
        if old.any():
            sizes = np.abs(worth[old]) if worth[old].any() else np.ones(old.sum())
            converted[new] = worth[new]
            converted[old] = -worth[new].sum() * sizes / sizes.sum()
    return converted
