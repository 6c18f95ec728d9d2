"""The command `rebalance`."""

import contextlib
from dataclasses import replace
from typing import Any

import pandas as pd

from portfolio_app.allocation.optimization import optimize
from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.given import refuse_idle
from portfolio_app.commands.inputs.problem import load_problem
from portfolio_app.commands.parts import solving_from, source_from, strategy_from
from portfolio_app.commands.request import Request
from portfolio_app.data.files.positions import positions_from
from portfolio_app.data.portfolio import read_weights
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, pass_on
from portfolio_app.settings.catalog import ESTIMATES, EVIDENCE, OBJECTIVE
from portfolio_app.strategy import Strategy
from portfolio_app.trading.rebalance import Orders, rebalance
from portfolio_app.trading.tables import orders_summary


def answer(request: Request) -> Answer:
    strategy = strategy_from(request)
    solving = solving_from(request)
    keywords = request.pick("lot", "min_trade", "no_sell", "cost_bps", "fee")
    if request.get("targets"):
        refuse_idle(
            request, "targets", [*OBJECTIVE, *ESTIMATES, *EVIDENCE, "benchmark", "max_tracking_error"]
        )
        return Answer(_towards_targets(request, strategy, keywords), orders_summary, _rows)

    if not request.get("holdings") and not request.get("cash"):
        raise InputError(
            f"Say what there is to invest: {option('holdings', 'FILE')}, {option('cash', 'AMOUNT')} or both."
        )
    problem = load_problem(request)
    allocation = optimize(problem.returns, strategy, **solving, **problem.keywords)
    orders = rebalance(problem.positions, allocation, _or_empty(problem.prices), **keywords)
    return Answer(orders, orders_summary, _rows, [allocation.solver], solving["solver"].tol)


def _towards_targets(request: Request, strategy: Strategy, keywords: dict[str, Any]) -> Orders:
    """With no source named, the prices are those in the holdings file if it has them all, or else Yahoo's."""
    source = source_from(request)
    hints = source.hints
    market = prices = None
    quoted_assets = []
    if source.is_named:
        market = source.market()
        prices = market.latest()
        quoted_assets = market.values.columns.tolist()
    targets = read_weights(request.get("targets"), "targets", hints, quoted_assets)
    assets = targets.weights.index.tolist()

    holdings_hints = replace(hints, weight_column=None)  # that one is for the targets
    positions = positions_from(
        request.get("holdings"), request.get("cash") or 0.0, holdings_hints, assets, prices
    )
    hints.check_found()
    positions.check_among(assets)
    held = positions.named_as(assets)
    needed = [asset for asset in assets if targets.weights[asset] or asset in held.index]
    if market is None and held["price"].reindex(needed).isna().any():
        market = source.or_tickers(needed).market()
        prices = market.latest()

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
    if orders.comparison is not None:
        pass_on(history_notes)
    return replace(orders, data=data)


def _or_empty(prices: pd.DataFrame | None) -> "pd.DataFrame | pd.Series[float]":
    return pd.Series(dtype=float) if prices is None else prices


def _rows(result: Orders) -> Rows:
    return [("asset", *result.orders.columns), *result.orders.itertuples()]
