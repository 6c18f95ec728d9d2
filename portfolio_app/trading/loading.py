"""Orders straight from files and tickers, as the command line asks for them."""

from dataclasses import replace
from typing import Any

import pandas as pd

from portfolio_app.allocation import optimize
from portfolio_app.data.frequency import infer_periods_per_year
from portfolio_app.data.load import Source
from portfolio_app.data.positions import positions_from
from portfolio_app.data.returns import DataInfo, day
from portfolio_app.data.tables.opening import File
from portfolio_app.errors import InputError
from portfolio_app.inputs import load_inputs
from portfolio_app.strategy import Solver, Strategy
from portfolio_app.trading.orders import Orders, read_targets, rebalance


def orders_for_strategy(
    source: dict[str, Any],
    strategy: Strategy,
    solver: Solver,
    verify: bool,
    inputs: dict[str, Any],
    terms: dict[str, Any],
) -> Orders:
    """`inputs` are the keywords of `load_inputs`, and `terms` those of `rebalance`."""
    if not inputs.get("holdings") and not inputs.get("cash"):
        raise InputError("Say what there is to invest: --holdings FILE, --cash AMOUNT or both.")
    loaded = load_inputs(source, **inputs)
    allocation = optimize(loaded.returns, strategy, solver=solver, verify=verify, **loaded.keywords)
    prices = pd.Series(dtype=float) if loaded.prices is None else loaded.prices
    return rebalance(loaded.positions, allocation, prices, cost_bps=inputs.get("cost_bps", 0.0), **terms)


def orders_for_targets(
    source: dict[str, Any], targets: File, strategy: Strategy, inputs: dict[str, Any], terms: dict[str, Any]
) -> Orders:
    """With no source named, the prices are those in the holdings file if it has them all, or else Yahoo's."""
    named = any(source.get(name) for name in ("tickers", "prices", "returns", "simulate"))
    settings = Source(**source if named else source | {"returns": targets})
    notes: list[str] = []
    wanted = read_targets(targets, settings.hints, notes)
    assets = wanted.weights.index.tolist()
    positions = positions_from(inputs.get("holdings"), inputs.get("cash", 0.0), settings.hints, assets)
    prices: pd.DataFrame | None = None
    data = None
    if named or positions.named_as(assets)["price"].reindex(assets).isna().any():
        quotes = (settings if named else replace(settings, returns=None, tickers=assets)).quotes()
        prices, table = quotes.latest(), quotes.values
        notes += quotes.notes
        span = [
            day(table.index[end]) if isinstance(table.index, pd.DatetimeIndex) else None for end in (0, -1)
        ]
        dated = isinstance(table.index, pd.DatetimeIndex)
        year = (
            settings.periods_per_year
            or (dated and infer_periods_per_year(pd.DatetimeIndex(table.index)))
            or 252
        )
        data = DataInfo(
            quotes.source,
            tuple(table.columns),
            span[0],
            span[1],
            len(table) - quotes.holds_prices,
            year,
            quotes.currency,
        )
    result = rebalance(
        positions,
        wanted,
        pd.Series(dtype=float) if prices is None else prices,
        cost_bps=inputs.get("cost_bps", 0.0),
        constraints=strategy.constraints,
        **terms,
    )
    return replace(result, data=data, notes=(*notes, *result.notes))
