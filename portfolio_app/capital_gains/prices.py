"""The prices that open lots are valued at. Realised gains need none."""

import contextlib
import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import replace

from portfolio_app.data.exchange_rates import DatedRates
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.statements.entry import Kind, of_kind
from portfolio_app.data.load import Source
from portfolio_app.data.market import MarketData
from portfolio_app.data.positions import date_of_prices
from portfolio_app.data.providers.market import from_provider
from portfolio_app.data.records import Origin, prices_by_name
from portfolio_app.data.transactions.history import net_shares
from portfolio_app.data.transactions.transaction import TRADES
from portfolio_app.data.valuation import Converter, Pricing, own_figures
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.text import listed


def _held(origin: Origin) -> list[str]:
    if origin.history is None:
        return origin.statement.assets if origin.statement else []
    return [asset for asset in net_shares(origin.history.invested) if asset not in origin.history.closed]


def market_for(origin: Origin, source: Source) -> MarketData | None:
    """A download of what is held, and of any `tickers`. It goes back far enough to show the history's splits."""
    held = [asset for asset in _held(origin) if len(asset.split()) == 1]
    tickers = list(dict.fromkeys([*source.named_tickers(), *held]))
    if not tickers:
        return None
    if origin.history is not None:
        source = replace(source, start=origin.history.transactions[0].date)
    market = from_provider(
        tickers, source.downloader(), origin.currency or None, not source.keep_jumps, may_lack=True
    )
    if origin.history is not None:
        origin.history.refuse_missed_splits(market.splits)
    return market


def latest_prices(
    origin: Origin, source: Source, market: MarketData | None
) -> tuple[dict[str, float], dt.date]:
    """By asset, in the currency of the gains, and their date. Where the market has none, the holdings' own serve."""
    latest = None if market is None else market.latest(in_todays_shares=True)
    day = date_of_prices(latest)
    prices = prices_by_name(latest)
    universe = Universe(prices)
    if market is not None and not market.downloaded:
        prices |= _converted(prices, origin, day)
    if origin.statement is not None:
        converter = Converter(origin.statement, source.hints.exchange_rate, Pricing(currency=origin.currency))
        own = own_figures(of_kind(origin.statement.entries, Kind.POSITION), converter)["unit_value"].dropna()
        prices |= {str(asset): price for asset, price in own.items() if not universe.spelled(str(asset))}

    universe = Universe(asset for asset, price in prices.items() if not math.isnan(price))
    unpriced = [asset for asset in _held(origin) if not universe.spelled(asset)]
    if unpriced:
        note(
            "no-prices",
            f"There are no prices for {listed(unpriced)}, so their unrealised gains are not shown. Give "
            f"{option('prices', 'FILE')}, or {option('provider', 'yahoo')} to download them.",
        )
    return prices, day


def _converted(prices: Mapping[str, float], origin: Origin, day: dt.date) -> dict[str, float]:
    """A file's prices are taken to be in the currency that each asset is quoted in by its records."""
    entries = of_kind(origin.statement.entries, Kind.POSITION) if origin.statement else []
    rows = origin.history.invested if origin.history else []
    codes = {entry.asset: entry.currency for entry in entries}
    codes |= {row.asset: row.price_currency or row.currency for row in rows if row.type in TRADES}
    universe = Universe(prices)
    rates = DatedRates(origin.currency, origin.exchange_rates, day)
    converted = {}
    for asset, code in codes.items():
        name = universe.spelled(asset)
        if name and origin.currency and code not in ("", origin.currency):
            converted[name] = math.nan
            with contextlib.suppress(InputError):  # with no rate, it has no price
                converted[name] = rates.convert(prices[name], code, day)
    if converted:
        note(
            "prices-converted",
            f"The prices of {listed(converted)} are taken to be in the currency they trade in.",
        )
    return converted
