"""Market data for a list of tickers."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from portfolio_app.data import events
from portfolio_app.data.market import MarketData
from portfolio_app.data.providers.currency import in_one_currency, whole_currency
from portfolio_app.data.providers.download import PROVIDERS, Downloader
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.text import listed

# Five years.
_DEFAULT_DAYS = 1826
_MOST_TICKERS = 10_000


def downloader_for(
    provider: str, start: dt.date | None, end: dt.date | None, offline: bool, refresh: bool
) -> Downloader:
    if offline and refresh:
        raise InputError(
            f"{option('offline', True)} uses only the cache, and {option('refresh', True)} never does. Drop one."
        )
    end = min(end or dt.date.max, dt.date.today())
    start = start or end - dt.timedelta(days=_DEFAULT_DAYS)
    if start > end:
        raise InputError(f"{option('start', start)} is in the future. Choose an earlier date.")
    return Downloader(PROVIDERS[provider], start, end, offline, refresh)


def from_provider(
    symbols: Sequence[str], downloader: Downloader, currency: str | None, mend: bool, may_lack: bool = False
) -> MarketData:
    """With `mend`, an adjusted close that the payouts and the prices contradict is corrected.

    `may_lack` is as in `Downloader.all_of`.
    """
    if not 0 < len(symbols) <= _MOST_TICKERS:
        raise InputError(
            f"{option('tickers')} needs from 1 to {_MOST_TICKERS:,} symbols, not {len(symbols):,}."
        )
    unique: dict[str, str] = {}
    for symbol in symbols:
        unique.setdefault(symbol.upper(), symbol)
    if len(unique) < len(symbols):
        note("ticker-repeated", "A ticker that was given twice is used once.", setting="tickers")
    histories = downloader.all_of(list(unique.values()), may_lack)
    tables = {}
    splits = {}
    for history in histories:
        check = events.Check(history.symbol, downloader.start, downloader.end, mend)
        tables[history.symbol] = downloader.within(events.checked(history.bars, history.events, check))
        if history.events is not None:
            splits[history.symbol] = events.splits_in(history.events)
    _note_unknown_events([symbol for symbol in tables if symbol not in splits])
    labels = {history.symbol: history.currency for history in histories}
    tables, currency = in_one_currency(tables, labels, currency, downloader)
    return MarketData(
        _side_by_side(tables, "adjusted"),
        holds_prices=True,
        source=downloader.provider.name,
        closes=_side_by_side(tables, "close"),
        payouts={symbol: events.payouts_in(tables[symbol]) for symbol in splits},
        splits=splits,
        currency=currency,
        own_currencies={symbol: whole_currency(label) or currency or "" for symbol, label in labels.items()},
        downloaded=True,
        end=downloader.end,
    )


def _note_unknown_events(symbols: Sequence[str]) -> None:
    if symbols:
        note(
            "events-unknown",
            f"An earlier release cached {listed(symbols)} with no payouts or splits to check the adjusted closes "
            f"against. {option('refresh', True)} fetches them.",
        )


def _side_by_side(tables: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    return pd.concat({symbol: table[column] for symbol, table in tables.items()}, axis=1, sort=True)
