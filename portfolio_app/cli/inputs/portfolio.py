"""Loads the portfolio that a command is given, together with the market data for it."""

from collections.abc import Sequence

import pandas as pd

from portfolio_app.cli.given import Given
from portfolio_app.data.files.named import covariance_table
from portfolio_app.data.files.positions import Positions, positions_from
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.load import Source
from portfolio_app.data.portfolio import Portfolio, read_weights, valued
from portfolio_app.data.quotes import Quotes, pick


def load_portfolios(source: Source, given: Sequence[Given]) -> tuple[Source, Quotes, list[Portfolio]]:
    """With no source named, the portfolios' own assets are the tickers."""
    quotes = source.quotes() if source.is_named or not given else None
    assets = [] if quotes is None else quotes.values.columns.tolist()
    valuing = any(each.weights is None for each in given)
    latest = quotes.latest() if quotes is not None and valuing else None
    read = [_read(each, source, assets, latest) for each in given]
    source.hints.check_found()
    if quotes is None:
        source = source.or_tickers(list(dict.fromkeys(name for each in read for name in _names(each))))
        quotes = source.quotes()
        latest = quotes.latest() if valuing else None
    return source, quotes, [_matched(each, quotes.values.columns.tolist(), latest) for each in read]


def load_with_covariance(source: Source, given: Given, covariance: File) -> tuple[pd.DataFrame, Portfolio]:
    """For a covariance in place of a source. Holdings are then valued as their own file values them."""
    table = covariance_table(covariance, source.hints)
    assets = pick(table, source.tickers, str(covariance), source.hints.exclude).columns.tolist()
    return table, _matched(_read(given, source, assets, None), assets, None)


def _read(
    given: Given, source: Source, assets: Sequence[str], latest: pd.DataFrame | None
) -> Portfolio | Positions:
    if given.weights is not None:
        return read_weights(given.weights, "weights", source.hints, assets)
    return positions_from(given.holdings, given.cash, source.hints, assets, latest)


def _names(read: Portfolio | Positions) -> list[str]:
    return (read.weights if isinstance(read, Portfolio) else read.table).index.tolist()


def _matched(read: Portfolio | Positions, assets: list[str], prices: pd.DataFrame | None) -> Portfolio:
    return read.among(assets) if isinstance(read, Portfolio) else valued(read, assets, prices)
