"""The command `rebalance`."""

import contextlib
from dataclasses import replace
from typing import Any

import pandas as pd

from portfolio_app.allocation.optimization import optimize
from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.given import holdings_from, refuse_idle
from portfolio_app.commands.inputs.problem import load_problem
from portfolio_app.commands.parts import has_tax_rate, solving_from, source_from, strategy_from
from portfolio_app.commands.request import Request
from portfolio_app.data.files.names import Universe, exchange_of
from portfolio_app.data.files.statements.entry import Kind, of_kind
from portfolio_app.data.files.statements.reading import Statement
from portfolio_app.data.load import Source
from portfolio_app.data.portfolio import read_weights
from portfolio_app.data.positions import positions_in
from portfolio_app.data.records import statement_of
from portfolio_app.data.valuation import Converter
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, pass_on
from portfolio_app.settings.catalog import ESTIMATES, EVIDENCE, OBJECTIVE, TAX
from portfolio_app.strategy import Strategy
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.trading.rebalance import Orders, rebalance
from portfolio_app.trading.tables import orders_summary
from portfolio_app.trading.tax_plan import DISTANCE_SETTINGS


def answer(request: Request) -> Answer:
    strategy = strategy_from(request)
    solving = solving_from(request)
    keywords = request.pick("lot", "min_trade", "no_sell", "cost_bps", "fee", *TAX)
    weighs_tax = has_tax_rate(request) and not request.get("no_sell")
    if request.get("targets"):
        idle = [*OBJECTIVE, *ESTIMATES, *EVIDENCE, "benchmark", "max_tracking_error"]
        if has_tax_rate(request):
            idle = [name for name in idle if name not in DISTANCE_SETTINGS]
            keywords |= request.pick(*DISTANCE_SETTINGS, "verify") | {"solver": solving["solver"]}
        refuse_idle(request, "targets", idle)
        orders = _towards_targets(request, strategy, keywords, weighs_tax)
        return Answer(
            orders, orders_summary, _rows, [orders.solver] if orders.solver else [], solving["solver"].tol
        )

    if not holdings_from(request) and not request.get("cash"):
        raise InputError(
            f"Say what there is to invest: {option('holdings', 'FILE')}, {option('cash', 'AMOUNT')} or both."
        )
    problem = load_problem(request)
    tax = request.pick(*TAX) if weighs_tax else {}
    allocation = optimize(problem.returns, strategy, **solving, **problem.keywords, **tax)
    orders = rebalance(problem.positions, allocation, _or_empty(problem.prices), **keywords)
    return Answer(orders, orders_summary, _rows, [allocation.solver], solving["solver"].tol)


def _towards_targets(
    request: Request, strategy: Strategy, keywords: dict[str, Any], weighs_tax: bool
) -> Orders:
    """With no source named, the prices are those in the holdings file if it has them all, or else downloaded.

    To weigh tax takes the history of every target, even one of 0, which may stand in for a fund that is harvested.
    """
    source = source_from(request)
    hints = source.hints
    holdings = holdings_from(request)
    cash = request.get("cash") or 0.0
    market = source.market() if source.is_local else None
    quoted_assets = source.named_tickers() if market is None else market.values.columns.tolist()
    targets = read_weights(request.get("targets"), "targets", hints, quoted_assets)
    assets = targets.weights.index.tolist()

    holdings_hints = replace(hints, weight_column=None)  # that one is for the targets
    statement = statement_of(
        holdings, cash, holdings_hints, assets, None if market is None else market.latest()
    )
    hints.check_found()
    if market is None:
        to_download = _without_own_prices(statement, targets.weights, source)
        if weighs_tax and len(assets) > 1:
            to_download = assets
        if to_download or source.is_named:
            source = source.or_tickers(to_download).for_account_in(statement.currency)
            market = source.market()
    pricing = source.pricing(market, in_todays_shares=holdings is not None)
    prices = pricing.latest
    positions = positions_in(statement, cash, hints, assets, pricing)
    positions.check_among(assets)

    data = returns = None
    # The orders need only the last prices, so a history that gives no returns must not stop them.
    with collecting() as history_notes:
        if market is not None:
            data = source.described(market)
            with contextlib.suppress(InputError):
                returns = source.to_returns(market, ragged=True)
    orders = rebalance(
        positions,
        targets,
        _or_empty(prices),
        constraints=strategy.constraints,
        returns=returns,
        risk_free=strategy.risk_free,
        **keywords,
    )
    if orders.comparison is not None or orders.solver is not None:
        pass_on(history_notes)
    return replace(orders, data=data)


def _without_own_prices(statement: Statement, targets: FloatSeries, source: Source) -> list[str]:
    """The tickers to download: none if the file has every price and rate that is needed, and otherwise all.

    A fund that has only a name cannot be downloaded, so its value over its units is its price.
    """
    universe = Universe(targets.index)
    held = {universe.spelled(entry.asset): entry for entry in of_kind(statement.entries, Kind.POSITION)}
    if held and not any(held):
        return []  # none is among the targets, which is refused
    needed = [asset for asset in targets.index if targets[asset] or asset in held]
    needed = [
        asset for asset in needed if not (" " in asset and asset in held and held[asset].unit_value > 0)
    ]
    converter = Converter(statement, source.hints.exchange_rate, source.pricing(None))
    has_rates = all(
        converter.rate(entry.value_currency) > 0 for entry in statement.entries if entry.in_totals
    )
    # Prices from several exchanges may be in several currencies, though the file does not say so.
    exchanges = {exchange_of(asset) for asset in needed}
    is_one_currency = bool(statement.currency) or len(exchanges) < 2
    priced = [asset for asset, entry in held.items() if entry.price > 0 and statement.has_headed_prices]
    if has_rates and is_one_currency and all(asset in priced for asset in needed):
        return []
    return needed


def _or_empty(prices: pd.DataFrame | None) -> "pd.DataFrame | pd.Series[float]":
    return pd.Series(dtype=float) if prices is None else prices


def _rows(result: Orders) -> Rows:
    table = result.orders
    if result.tax is not None and result.tax.due is not None:
        gains = {
            asset: sum(lot["gain"] for lot in lots) for asset, lots in result.tax.lots_by_asset().items()
        }
        table = table.assign(gain=[gains.get(asset, 0.0) for asset in table.index])
    return [("asset", *table.columns), *table.itertuples()]
