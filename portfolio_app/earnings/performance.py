"""`performance`: what an account really earned."""

import contextlib
import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app import display
from portfolio_app.accounts.ledger import checked_records
from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.frequency import LONG_WEEKEND
from portfolio_app.data.load import Source
from portfolio_app.data.records import Files, history_of
from portfolio_app.data.returns import DataInfo, day
from portfolio_app.data.spans import date_range
from portfolio_app.data.transactions.history import History
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.earnings import doubts
from portfolio_app.earnings.books import Books, keep_books
from portfolio_app.earnings.entries import Entries, entries_of
from portfolio_app.earnings.prices import Prices, prices_for
from portfolio_app.earnings.quotes import Quotes, benchmark_levels, file_market, on_days, quotes_for
from portfolio_app.earnings.record import Benchmark, PerformanceRecord
from portfolio_app.earnings.returns import DAYS_A_YEAR, HALF_A_CENT, Returns, returns_of
from portfolio_app.earnings.tables import holdings_grid
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, note, warn
from portfolio_app.settings.catalog import DEFAULTS, settings_of
from portfolio_app.support.arguments import check_kind
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.calls import defaults_of, public
from portfolio_app.support.text import listed

_ONE_DAY = dt.timedelta(days=1)
_ACCOUNT_FIGURES = ["start_value", "net_flows", "gain", "end_value", "twr", "irr"]
_MOST_ACCOUNTS = 50
_SOURCE_KEYWORDS = {
    name: value for name, value in defaults_of(Source).items() if name in settings_of("performance")
}


class Performance(PerformanceRecord, Reportable):
    """`start_value` plus `net_flows` plus `gain` is `end_value`. `bridge` has the gain by its causes, costs below 0.

    `twr` is the time-weighted return over all the `days`. `irr` is the money-weighted one: a year's if there are 365
    days or more, and otherwise theirs. It is None unless `irrs` has exactly one root. `holdings` has each asset's
    shares, value, gain, income and contribution to `twr`, with a row for cash. `accounts` has the figures of each
    account alone, and `daily` each day's value, flows and return. `doubts` are what could change these figures.

    >>> result = performance("data/transactions.csv", prices="data/simulated_prices.csv")
    >>> round(sum(result.bridge.values()) - result.gain, 6) == 0
    True
    """

    def _figure(self, ax: "display.Axes | None") -> "display.Chart":
        """The value against the money paid in, and the drawdowns."""
        from portfolio_app.earnings.page import value_figure

        return value_figure(self, ax)

    def _page(self) -> "display.Page":
        from portfolio_app.earnings.page import performance_page

        return performance_page(self)

    def _brief(self) -> str:
        return f"worth {self.end_value:,.2f}, a gain of {self.gain:,.2f}, time-weighted {self.twr:.2%}"

    def _grid(self) -> Grid:
        return holdings_grid(self)


@public(_SOURCE_KEYWORDS)
def performance(
    transactions: Files | None,
    *,
    holdings: ByAsset | None = None,
    cash: float = DEFAULTS["cash"],
    benchmark: str | None = None,
    **source: Any,
) -> Performance:
    """What the accounts in those files earned, together, from `start` to `end`. They are read as by `ledger`.

    `prices` are files or a table of closes as they were traded; without them, the assets are downloaded. `benchmark` is
    a column of those, a file or a ticker. A history that starts late needs today's `holdings`.

    >>> performance("data/transactions.csv", prices="data/simulated_prices.csv").holdings["shares"].idxmax()
    'SIM5'
    """
    check_kind("benchmark", benchmark, str | None, "'SPY'")
    settings = Source(**source)
    records = checked_records(transactions, holdings, cash, settings.currency)
    start, end = date_range(settings.start, settings.end)
    with collecting() as notes:
        market = file_market(settings)
        history, _ = history_of(
            records, cash, settings.hints, [] if market is None else market.values.columns.tolist()
        )
        settings.hints.check_found()
        history.require_complete()
        quotes = quotes_for(history, settings, market, records.currency or history.currency)
        if not settings.keep_jumps:
            history.refuse_missed_splits(quotes.market.splits, end)
        result = _measured(history, quotes, start, end, benchmark)
        for doubt in result.doubts:
            warn("performance-in-doubt", doubt)
    return replace(result, notes=tuple(notes))


def _measured(
    history: History, quotes: Quotes, start: dt.date | None, end: dt.date | None, benchmark: str | None
) -> Performance:
    calendar = _calendar(history, quotes, start, end)
    entries = entries_of(history, calendar, [quotes.base, *quotes.market.own_currencies.values()])
    assets = entries.assets
    prices = prices_for(entries, history.invested, quotes)
    books = keep_books(entries.together(), prices)
    days = _span(books, calendar, start, end)
    returns = returns_of(books, calendar, days, "The account")
    if not returns.weights.any():
        raise InputError(
            f"Nothing is held in {history.source} on those days. Change {option('start')} or {option('end')}."
        )
    if history.without_cash:
        names = listed(name or history.source for name in sorted(history.without_cash))
        note(
            "trades-alone",
            f"{names} lists no deposits, so purchases count as money in, and sales and income as money out.",
        )
    quotes.doubts += doubts.of_books(books, prices, entries, days, returns)

    daily = returns.daily.assign(income=np.append(0.0, books.bridge["income"][days][1:]))
    compared = None
    if benchmark is not None:
        levels = benchmark_levels(benchmark, quotes)
        daily = daily.join(_same_flows(levels, returns, benchmark, quotes))
        twr = float((1 + daily["benchmark_return"].to_numpy()).prod() - 1)
        compared = Benchmark(benchmark, twr, float(daily["benchmark_value"].iloc[-1]))
    return Performance(
        start_value=returns.start_value,
        end_value=returns.end_value,
        net_flows=returns.net_flows,
        gain=returns.gain,
        twr=returns.twr,
        twr_annualised=returns.twr_annualised,
        irr=returns.irr,
        irrs=returns.irrs,
        days=returns.days,
        daily=daily.rename_axis("date"),
        holdings=_holdings(books, assets, days, returns),
        bridge={cause: float(gains[days][1:].sum()) + 0.0 for cause, gains in books.bridge.items()},
        accounts=_by_account(history, entries, prices, calendar, days),
        benchmark=compared,
        doubts=tuple(dict.fromkeys(quotes.doubts)),
        data=_described(quotes, assets, calendar[days]),
    )


def _calendar(
    history: History, quotes: Quotes, start: dt.date | None, end: dt.date | None
) -> pd.DatetimeIndex:
    """Every day with a close or a transaction, from the day before the first transaction; and the eve of `start`."""
    own = {each.date for each in history.invested}
    eve = min(own) - _ONE_DAY
    own.add(eve)
    if start is not None and start > eve:
        own.add(start - _ONE_DAY)
    closes = pd.DatetimeIndex(quotes.market.values.index).normalize().as_unit("s")
    calendar = pd.DatetimeIndex(sorted(own)).as_unit("s").union(closes[closes > pd.Timestamp(eve)].unique())
    if end is not None and eve < end < calendar[-1].date():
        calendar = calendar.union(pd.DatetimeIndex([end]).as_unit("s"))
    return pd.DatetimeIndex(calendar)


def _span(books: Books, calendar: pd.DatetimeIndex, start: dt.date | None, end: dt.date | None) -> slice:
    """From the close before `start` to `end`, but no further than anything is held or moved."""
    first = 0 if start is None else max(int(calendar.searchsorted(pd.Timestamp(start))) - 1, 0)
    stop = len(calendar) if end is None else int(calendar.searchsorted(pd.Timestamp(end), side="right"))
    is_active = (np.abs(books.values).sum(axis=1) > HALF_A_CENT) | (books.inflows > 0) | (books.outflows > 0)
    stop = min(stop, int(np.flatnonzero(is_active).max(initial=0)) + 1)
    if stop - first < 2:
        raise InputError(
            f"The history runs from {day(calendar[1])} to {day(calendar[-1])}, and holds nothing on the days that are "
            f"asked for. Change {option('start')} or {option('end')}."
        )
    return slice(first, stop)


def _holdings(books: Books, assets: list[str], days: slice, returns: Returns) -> pd.DataFrame:
    """A holding's part of a day's return is its gain over the money at work, times the growth until the day before."""
    last = days.stop - 1
    gains = books.gains[days][1:]
    names = [assets[place] for place in books.assets]
    table = pd.DataFrame(
        {
            "shares": np.append(books.shares[last].round(10), np.nan),
            "value": books.values[last],
            "gain": gains.sum(axis=0),
            "income": books.income[days][1:].sum(axis=0),
            "contribution": returns.weights[1:] @ gains,
        },
        pd.Index([*names, "(cash)" if "CASH" in names else "CASH"], name="asset"),
    )
    was_held = np.append(books.shares[days].any(axis=0), False)
    table = table[was_held | table.drop(columns="shares").any(axis=1)]
    return pd.DataFrame(table.sort_values("value", ascending=False, kind="stable") + 0.0)


def _by_account(
    history: History, entries: Entries, prices: Prices, calendar: pd.DatetimeIndex, days: slice
) -> pd.DataFrame:
    """Here a transfer is a flow of each. An account that cannot stand alone has no figures."""
    table = pd.DataFrame(columns=_ACCOUNT_FIGURES, dtype=float)
    for place, name in enumerate(history.accounts if 1 < len(history.accounts) <= _MOST_ACCOUNTS else ()):
        table.loc[name] = np.nan
        with contextlib.suppress(InputError):
            returns = returns_of(
                keep_books(entries.only(entries.account == place), prices), calendar, days, name
            )
            table.loc[name] = np.array([getattr(returns, figure) for figure in _ACCOUNT_FIGURES], dtype=float)
    return table


def _same_flows(levels: FloatSeries, returns: Returns, name: str, quotes: Quotes) -> pd.DataFrame:
    """The benchmark's return on each day, and the value of the account's flows in it."""
    daily = returns.daily
    paid_in = daily["inflow"] - daily["outflow"]
    paid_in.iloc[0] = returns.start_value
    first = daily.index[int(np.argmax(paid_in != 0))]
    if levels.empty or (levels.index[0] - first).days > LONG_WEEKEND:
        raise InputError(
            f"{option('benchmark', name)} has no price for {day(first)}. Give a later {option('start')}, or another."
        )
    if (daily.index[-1] - levels.index[-1]).days > LONG_WEEKEND:
        quotes.doubts.append(f"The prices of {name} end on {day(levels.index[-1])}.")
    closes = on_days(levels, daily.index)
    values = (paid_in / closes).cumsum() * closes
    if values.min() < -HALF_A_CENT:
        note("benchmark-overdrawn", f"The withdrawals would have emptied {name}, so its value goes below 0.")
    own_returns = closes.pct_change().where(daily.index > first, 0.0)
    return pd.DataFrame({"benchmark_return": own_returns, "benchmark_value": values})


def _described(quotes: Quotes, assets: list[str], dates: pd.DatetimeIndex) -> DataInfo:
    periods = len(dates) - 1
    per_year = round(periods * DAYS_A_YEAR / (dates[-1] - dates[0]).days, 1) or 1.0
    market = quotes.market
    return DataInfo(
        market.source,
        tuple(assets),
        day(dates[1]),
        day(dates[-1]),
        periods,
        per_year,
        quotes.base or None,
        market.simulated,
    )
