"""Loads the portfolio that a command is given, together with the market data for it."""

from collections.abc import Sequence

import pandas as pd

from portfolio_app.commands.given import GivenPortfolio
from portfolio_app.data.files.named import covariance_table
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.holdings import valued
from portfolio_app.data.load import Source
from portfolio_app.data.market import MarketData, pick
from portfolio_app.data.portfolio import Portfolio, read_weights
from portfolio_app.data.positions import positions_in
from portfolio_app.data.records import Holdings, statement_of


def load_portfolios(
    source: Source, given: Sequence[GivenPortfolio]
) -> tuple[Source, MarketData, list[Portfolio]]:
    """With no source named, the portfolios' own assets are the tickers. A download is in the account's currency."""
    if source.is_local or not given:
        market = source.market()
        has_holdings = any(each.weights is None for each in given)
        prices = market.latest() if has_holdings else None
        read = [_read(each, source, market.values.columns.tolist(), prices) for each in given]
        source.hints.check_found()
    else:
        read = [_read(each, source, source.named_tickers(), None) for each in given]
        source.hints.check_found()
        tickers = dict.fromkeys(name for each in read for name in _names(each))
        currency = next((each.currency for each in read if isinstance(each, Holdings)), "")
        source = source.or_tickers(list(tickers)).for_account_in(currency)
        market = source.market()
    assets = market.values.columns.tolist()
    portfolios = [_matched(one, each, source, assets, market) for one, each in zip(given, read, strict=True)]
    return source, market, portfolios


def load_with_covariance(
    source: Source, given: GivenPortfolio, covariance: File
) -> tuple[pd.DataFrame, Portfolio]:
    """For a covariance in place of a source. Holdings are then valued as their own file values them."""
    table = covariance_table(covariance, source.hints)
    assets = pick(table, source.tickers, str(covariance), source.hints.exclude).columns.tolist()
    return table, _matched(given, _read(given, source, assets, None), source, assets, None)


def _read(
    given: GivenPortfolio, source: Source, assets: Sequence[str], latest: pd.DataFrame | None
) -> Portfolio | Holdings:
    if given.weights is not None:
        return read_weights(given.weights, "weights", source.hints, assets)
    return statement_of(given.holdings, given.cash, source.hints, assets, latest)


def _names(read: Portfolio | Holdings) -> list[str]:
    if isinstance(read, Portfolio):
        return read.weights.index.tolist()
    return read.assets


def _matched(
    given: GivenPortfolio,
    read: Portfolio | Holdings,
    source: Source,
    assets: list[str],
    market: MarketData | None,
) -> Portfolio:
    if isinstance(read, Portfolio):
        return read.among(assets)
    pricing = source.pricing(market)
    return valued(positions_in(read, given.cash, source.hints, assets, pricing), assets, pricing.latest)
