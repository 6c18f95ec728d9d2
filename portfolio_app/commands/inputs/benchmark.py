"""Finds what `benchmark` names: a column of the data, a file or a ticker."""

import difflib
from dataclasses import replace
from typing import Any

import pandas as pd

from portfolio_app.data.load import Source
from portfolio_app.data.market import MarketData
from portfolio_app.data.plausibility import LooksLikeReturnsError
from portfolio_app.data.returns import describe, opening_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, note, pass_on, pass_on_about
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.storage import expanded
from portfolio_app.support.text import match_name

# A benchmark is read this far past the assets' dates, or one period of a somewhat long year if that is further.
_MARGIN = pd.Timedelta(days=40)
_LONG_YEAR = pd.Timedelta(days=400)
# A name that is this much like a file's column is a slip for it, and no ticker to download.
_NEAR_MISS = 0.8


def load_benchmark(
    source: Source, market: MarketData, returns: pd.DataFrame, benchmark: str
) -> str | FloatSeries:
    """The returns of a column, a file of prices or a ticker; or the name of a column that `returns` has."""
    with collecting() as column_notes:
        market = _with_every_column(source, market, benchmark)
    column = _column_named(benchmark, market, source)
    if column is not None and column in returns:
        if source.tickers:  # an asset that was asked for by name stays one
            return returns[column]
        return column

    with collecting() as notes:
        if column is None:
            table = _from_elsewhere(source, returns, benchmark)
        else:
            pass_on(column_notes)
            alone = replace(market, values=market.values[[column]])
            table = replace(source, min_history=None).to_returns(alone)
    if table.shape[1] != 1:
        raise InputError(f"{option('benchmark', benchmark)} holds {table.shape[1]} assets. Give one.")
    pass_on_about("Benchmark: ", notes)
    return table.iloc[:, 0]


def _with_every_column(source: Source, market: MarketData, benchmark: str) -> MarketData:
    """Reads a file again if `tickers` or `exclude` may have left the benchmark's column out."""
    if not source.is_local or not (source.tickers or source.exclude):
        return market
    others = [name for name in source.hints.exclude if name.casefold() != benchmark.casefold()]
    return replace(source, tickers=(), exclude=others).market()


def _column_named(benchmark: str, market: MarketData, source: Source) -> str | None:
    columns = market.values.columns.tolist()
    likeness = _NEAR_MISS if source.is_local else 1.0
    folded = [name.casefold() for name in columns]
    if not difflib.get_close_matches(benchmark.casefold(), folded, cutoff=likeness):
        return None
    if expanded(benchmark).is_file():
        return None
    return match_name(benchmark, columns, f"{option('benchmark')}: the data has no column")


def _from_elsewhere(source: Source, returns: pd.DataFrame, benchmark: str) -> pd.DataFrame:
    """From a file of its own, or else as a ticker."""
    if not isinstance(returns.index, pd.DatetimeIndex) or source.simulate:
        raise InputError(
            f"{option('benchmark', benchmark)} is no column of the data, which has no real dates to match another "
            "source by."
        )
    with collecting():  # the notes on the assets are not about the benchmark
        data = describe(returns)[1]
    margin = max(_MARGIN, _LONG_YEAR / data.periods_per_year)
    first = returns.index[0] - margin
    opening = opening_of(returns) or first
    span: dict[str, Any] = {
        "start": min(first, opening - pd.Timedelta(weeks=1)),
        "end": returns.index[-1] + margin,
    }
    if not expanded(benchmark).is_file():
        ticker = Source(
            tickers=[benchmark],
            currency=data.currency,
            symbol=source.symbol,
            symbols=source.symbols,
            keep_jumps=source.keep_jumps,
            provider=source.provider,
            offline=source.offline,
            refresh=source.refresh,
            **span,
        )
        return ticker.to_returns(ticker.market())

    reading = replace(source, tickers=(), prices=(), returns=None, min_history=None, exclude=(), **span)
    try:
        with collecting() as notes:
            as_prices = replace(reading, prices=[benchmark], percent=None)
            table = as_prices.to_returns(as_prices.market())
        pass_on(notes)
    except LooksLikeReturnsError:
        as_returns = replace(reading, returns=benchmark)
        table = as_returns.to_returns(as_returns.market())
        note("read-as-returns", f"{benchmark} was read as returns.", setting="benchmark")
    return table
