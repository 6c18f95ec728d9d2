"""Loads the portfolio that a command is given, together with the market data for it."""

from collections.abc import Sequence

import pandas as pd

from portfolio_app.commands.given import GivenPortfolio
from portfolio_app.data.files.named import covariance_table
from portfolio_app.data.files.positions import Positions, positions_from
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.holdings import valued
from portfolio_app.data.load import Source
from portfolio_app.data.market import MarketData, pick
from portfolio_app.data.portfolio import Portfolio, read_weights


def load_portfolios(
    source: Source, given: Sequence[GivenPortfolio]
) -> tuple[Source, MarketData, list[Portfolio]]:
    """With no source named, the portfolios' own assets are the tickers."""
    has_holdings = any(each.weights is None for each in given)
    if source.is_named or not given:
        market = source.market()
        prices = market.latest() if has_holdings else None
        read = [_read(each, source, market.values.columns.tolist(), prices) for each in given]
        source.hints.check_found()
    else:
        read = [_read(each, source, [], None) for each in given]
        source.hints.check_found()
        tickers = dict.fromkeys(name for each in read for name in _names(each))
        source = source.or_tickers(list(tickers))
        market = source.market()
        prices = market.latest() if has_holdings else None
    assets = market.values.columns.tolist()
    return source, market, [_matched(each, assets, prices) for each in read]


def load_with_covariance(
    source: Source, given: GivenPortfolio, covariance: File
) -> tuple[pd.DataFrame, Portfolio]:
    """For a covariance in place of a source. Holdings are then valued as their own file values them."""
    table = covariance_table(covariance, source.hints)
    assets = pick(table, source.tickers, str(covariance), source.hints.exclude).columns.tolist()
    return table, _matched(_read(given, source, assets, None), assets, None)


def _read(
    given: GivenPortfolio, source: Source, assets: Sequence[str], latest: pd.DataFrame | None
) -> Portfolio | Positions:
    if given.weights is not None:
        return read_weights(given.weights, "weights", source.hints, assets)
    return positions_from(given.holdings, given.cash, source.hints, assets, latest)


def _names(read: Portfolio | Positions) -> list[str]:
    if isinstance(read, Portfolio):
        return read.weights.index.tolist()
    return read.table.index.tolist()


def _matched(read: Portfolio | Positions, assets: list[str], prices: pd.DataFrame | None) -> Portfolio:
    if isinstance(read, Portfolio):
        return read.among(assets)
    return valued(read, assets, prices)
