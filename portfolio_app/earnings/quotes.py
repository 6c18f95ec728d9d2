"""Gets the closes, exchange rates and benchmark for a history, from a download or from files."""

import datetime as dt
from dataclasses import dataclass, replace

import pandas as pd

from portfolio_app.data.exchange_rates import one_rate_doubt
from portfolio_app.data.load import Source
from portfolio_app.data.market import MarketData
from portfolio_app.data.plausibility import LooksLikeReturnsError
from portfolio_app.data.providers.market import from_provider
from portfolio_app.data.transactions.history import History
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, pass_on_about
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.storage import expanded
from portfolio_app.support.text import match_name

# Prices are fetched from this long before the first transaction, for the close before it.
MARGIN = dt.timedelta(days=10)


@dataclass(eq=False)
class Quotes:
    """`source` has the dates of the whole history. `doubts` are sentences for the headline, which any step may add."""

    source: Source
    market: MarketData
    base: str
    doubts: list[str]

    def rates(self, code: str) -> FloatSeries:
        """What one of a currency was worth in the base, by date. A file of prices may have a column such as EURUSD."""
        rates = self.source.exchange_rates(self.market, code, self.base)
        if isinstance(rates, pd.Series):
            return rates
        self.doubts.append(one_rate_doubt(code))
        return pd.Series(rates, self.market.values.index)


def on_days(levels: FloatSeries, days: "pd.Index[pd.Timestamp]") -> FloatSeries:
    """For each day the last level on or before it, or else the first."""
    daily = levels.groupby(pd.DatetimeIndex(levels.index).normalize()).last()
    return daily.reindex(daily.index.union(days)).ffill().bfill()[days]


def file_market(source: Source) -> MarketData | None:
    """Every row of the source's own prices, since a history needs those from before `start` too."""
    if not source.is_local:
        return None
    market = replace(source, start=None, end=None, currency=None).market()
    if market.closes is None or not isinstance(market.values.index, pd.DatetimeIndex):
        raise InputError(
            f"Shares are valued at dated prices, which {market.source} lacks. Give {option('prices')}."
        )
    return market


def quotes_for(history: History, source: Source, market: MarketData | None, base: str) -> Quotes:
    """`market` is from `file_market`. Without one, the assets are downloaded, but for those that have only a name."""
    source = replace(source, start=history.transactions[0].date - MARGIN)
    if market is None:
        assets = list(dict.fromkeys(each.asset for each in history.invested if each.shares))
        if not assets:
            raise InputError(f"Nothing is ever held in {history.source}. Give the trades too.")
        tickers = [asset for asset in assets if len(asset.split()) == 1]
        if not tickers:
            source.or_tickers(assets, history.source)  # it refuses them, with the mappings to paste
        market = from_provider(
            tickers, source.downloader(), base or None, not source.keep_jumps, may_lack=True
        )
    return Quotes(source, market, base or market.currency or "", [])


def benchmark_levels(name: str, quotes: Quotes) -> FloatSeries:
    """Its adjusted prices: from a column of the prices, a file of prices or returns, or a ticker."""
    source = quotes.source
    columns = quotes.market.values.columns.tolist()
    is_file = expanded(name).is_file()
    if not is_file and (source.is_local or name in columns):
        absent = f"{option('benchmark')}: {quotes.market.source} has no column"
        return quotes.market.values[match_name(source.hints.ticker_for(name), columns, absent)].dropna()
    with collecting() as notes:
        if is_file:
            levels = _from_file(
                name, replace(source, prices=(), tickers=(), start=None, end=None, currency=None)
            )
        else:
            levels = replace(source, tickers=[name], currency=quotes.base or None).market().values
    pass_on_about("Benchmark: ", notes)
    if levels.shape[1] != 1 or not isinstance(levels.index, pd.DatetimeIndex):
        raise InputError(f"{option('benchmark', name)} must hold one asset, with dates.")
    return levels.iloc[:, 0].dropna()


def _from_file(name: str, source: Source) -> pd.DataFrame:
    try:
        return replace(source, prices=[name]).market().values
    except LooksLikeReturnsError:
        return (1 + replace(source, returns=name).market().values).cumprod()
