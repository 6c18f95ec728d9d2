"""What could change the figures of a performance, as sentences for its headline."""

import numpy as np
import pandas as pd

from portfolio_app.data.returns import day
from portfolio_app.data.transactions.transaction import INCOME, Type
from portfolio_app.earnings.books import Books
from portfolio_app.earnings.entries import NO_ASSET, Entries
from portfolio_app.earnings.prices import Prices
from portfolio_app.earnings.returns import HALF_A_CENT, Returns
from portfolio_app.messages import option
from portfolio_app.notes import warn
from portfolio_app.support.text import listed, percent

# From this share of the value on, a doubt belongs in the headline.
_NOTABLE = 0.01
# Cash may be below 0 for this many days, while a trade settles or a deposit clears.
_SETTLING_DAYS = 7
# What two sides of an exchange may differ by, through the broker's spread.
_SPREAD = 0.05


def of_books(books: Books, prices: Prices, entries: Entries, days: slice, returns: Returns) -> list[str]:
    names = [entries.assets[place] for place in books.assets]
    found = [
        _carried(books, prices, names, days, returns),
        _overdrawn(books, days, returns),
        _never_held(books, entries, names),
        _one_sided_exchanges(entries, prices),
        _nothing_at_work(books, days, returns),
    ]
    return list(filter(None, found))


def _carried(books: Books, prices: Prices, names: list[str], days: slice, returns: Returns) -> str:
    carried = (books.values[days, :-1] * prices.is_carried[days][:, books.assets])[1:]
    if not carried.any():
        return ""
    values = np.maximum(returns.daily["value"].to_numpy()[1:], HALF_A_CENT)
    shares = carried.sum(axis=1) / values
    which = listed(name for name, column in zip(names, carried.T, strict=True) if column.any())
    text = f"{which} lacks quotes, and is carried at its last price: {percent(shares[-1])} of the value"
    if shares[-1] < shares.max() - _NOTABLE:
        text += f" at the end, and up to {percent(shares.max())}"
    text += "."
    warn("carried-at-last-trade", f"{text} {option('symbol')} gives an asset its ticker.")
    return text if shares.max() >= _NOTABLE else ""


def _overdrawn(books: Books, days: slice, returns: Returns) -> str:
    cash = books.values[days, -1]
    dates = pd.DatetimeIndex(returns.daily.index)
    is_below = cash < -_NOTABLE * returns.daily["value"].to_numpy() - HALF_A_CENT
    starts = np.flatnonzero(np.diff(is_below, prepend=False) & is_below)
    ends = np.flatnonzero(np.diff(is_below, append=False) & is_below)
    if not ((dates[ends] - dates[starts]).days > _SETTLING_DAYS).any():
        return ""
    date = day(dates[int(cash.argmin())])
    return f"The cash falls to {cash.min():,.2f} on {date}: a loan, or deposits that are missing."


def _never_held(books: Books, entries: Entries, names: list[str]) -> str:
    has_paid = np.isin(books.assets, entries.asset[entries.are(*INCOME) & ~entries.are(Type.INTEREST)])
    was_moved = np.isin(books.assets, entries.asset[(entries.shares != 0) & (entries.asset != NO_ASSET)])
    strangers = [name for name, is_stranger in zip(names, has_paid & ~was_moved, strict=True) if is_stranger]
    if not strangers:
        return ""
    return f"{listed(strangers)} paid income, but was never bought, so the history may start late."


def _one_sided_exchanges(entries: Entries, prices: Prices) -> str:
    sides = (entries.gross * prices.rates[entries.day, entries.currency])[entries.are(Type.EXCHANGE)]
    if abs(sides.sum()) <= _SPREAD * np.abs(sides).sum():
        return ""
    return f"The exchanges of currency come to {sides.sum():,.2f}, not 0, so one side of some may be missing."


def _nothing_at_work(books: Books, days: slice, returns: Returns) -> str:
    """Income that arrives after all was sold is a gain on next to nothing."""
    daily = returns.daily
    gains = books.gains[days].sum(axis=1)
    at_work = daily["value"].shift() + daily["inflow"]
    is_all_but_empty = at_work < _NOTABLE * daily["value"].cummax()
    odd = daily.index[is_all_but_empty & (np.abs(gains) > np.maximum(at_work / 2, HALF_A_CENT))]
    if not len(odd):
        return ""
    return f"On {listed(map(day, odd), 3)} a gain or loss fell on an all but empty account, and is no true return."
