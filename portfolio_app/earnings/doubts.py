"""What could change the figures of a performance, as sentences for its headline."""

import numpy as np
import pandas as pd

from portfolio_app.data.returns import day
from portfolio_app.data.transactions.transaction import INCOME, TRANSFERS, Type
from portfolio_app.earnings.books import Books
from portfolio_app.earnings.entries import NO_ASSET, Entries
from portfolio_app.earnings.prices import Prices
from portfolio_app.earnings.quotes import Quotes
from portfolio_app.earnings.returns import HALF_A_CENT, Returns
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import warn
from portfolio_app.support.text import listed, percent

# From this share of the value on, a doubt belongs in the headline.
_NOTABLE = 0.01
# Cash may be below 0 for this many days, while a trade settles or a deposit clears.
_SETTLING_DAYS = 7
# What two sides of an exchange may differ by, through the broker's spread.
_SPREAD = 0.05


def price_the_unpriced(entries: Entries, prices: Prices, assets: list[str], quotes: Quotes) -> None:
    """An asset that has neither a quote nor a trade gets the worth of what was merged into it. A spin-off gets none."""
    unpriced = np.append(np.isnan(prices.closes[0]), False)  # the last stands for no asset
    unit_values = np.nan_to_num(prices.closes) * prices.rates[:, prices.currency]
    for row in np.flatnonzero(entries.are(Type.CONVERT_IN) & unpriced[entries.asset]).tolist():
        on = entries.day[row]
        old = entries.are(Type.CONVERT_OUT) & (entries.day == on) & (entries.account == entries.account[row])
        worth = -entries.shares[old] @ unit_values[on, entries.asset[old]]
        asset = entries.asset[row]
        if worth > 0:
            unit_values[:, asset] = worth / entries.shares[row]
            prices.closes[:, asset] = unit_values[on, asset] / prices.rates[on, prices.currency[asset]]
    lacking = np.append(np.isnan(prices.closes[0]), False)[entries.asset] & (entries.shares > 0)
    are_flows = lacking & entries.are(*TRANSFERS, Type.OPENING)
    if are_flows.any():
        names = listed(assets[place] for place in np.unique(entries.asset[are_flows]))
        raise InputError(
            f"There is no price at all for {names}, which came into the account. Give {option('symbol', 'NAME=TICKER')}, "
            f"or {option('prices')} that have it."
        )
    if lacking.any():
        names = listed(assets[place] for place in np.unique(entries.asset[lacking]))
        quotes.doubts.append(f"{names} has no price at all, and counts as 0.")


def of_books(
    books: Books,
    prices: Prices,
    entries: Entries,
    assets: list[str],
    days: slice,
    returns: Returns,
    quotes: Quotes,
) -> None:
    """Adds them to those of the `quotes`."""
    names = [assets[place] for place in books.assets]
    found = [
        _carried(books, prices, names, days, returns),
        _overdrawn(books, days, returns),
        _never_held(books, entries, names),
        _one_sided_exchanges(entries, prices),
        _nothing_at_work(books, days, returns),
    ]
    quotes.doubts += filter(None, found)


def _carried(books: Books, prices: Prices, names: list[str], days: slice, returns: Returns) -> str:
    carried = (books.values[days, :-1] * prices.is_carried[days][:, books.assets])[1:]
    if not carried.any():
        return ""
    values = np.maximum(returns.daily["value"].to_numpy()[1:], HALF_A_CENT)
    shares = carried.sum(axis=1) / values
    which = listed(name for name, column in zip(names, carried.T, strict=True) if column.any())
    text = f"{which} lacks quotes, and is carried at its last price: {percent(shares[-1])} of the value"
    text += (
        "." if shares[-1] >= shares.max() - _NOTABLE else f" at the end, and up to {percent(shares.max())}."
    )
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
    return f"The cash falls to {cash.min():,.2f} on {day(dates[int(cash.argmin())])}: a loan, or deposits that are missing."


def _never_held(books: Books, entries: Entries, names: list[str]) -> str:
    has_paid = np.isin(books.assets, entries.asset[entries.are(*INCOME) & ~entries.are(Type.INTEREST)])
    was_moved = np.isin(books.assets, entries.asset[(entries.shares != 0) & (entries.asset != NO_ASSET)])
    strangers = [name for name, is_stranger in zip(names, has_paid & ~was_moved, strict=True) if is_stranger]
    return (
        f"{listed(strangers)} paid income, but was never bought, so the history may start late."
        if strangers
        else ""
    )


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
    return f"On {listed(map(day, odd), 3)} a gain or loss fell on an all but empty account, which a time-weighted return cannot measure."
