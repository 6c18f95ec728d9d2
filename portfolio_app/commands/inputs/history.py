"""Loads the returns that a portfolio is followed through, together with its benchmark."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from portfolio_app.commands.given import GivenPortfolio
from portfolio_app.commands.inputs.benchmark import load_benchmark
from portfolio_app.commands.inputs.portfolio import load_portfolios
from portfolio_app.data.load import Source
from portfolio_app.data.market import MarketData
from portfolio_app.data.portfolio import Portfolio
from portfolio_app.data.returns import add_notes
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import listed


def load_runs(
    source: Source, benchmark: str | None, given: Sequence[GivenPortfolio]
) -> tuple[pd.DataFrame, str | FloatSeries | None, list[Portfolio]]:
    """For a backtest: every asset's returns, the benchmark as `load_benchmark` gives it, and the portfolios."""
    source, market, portfolios = load_portfolios(source, given)
    returns = source.to_returns(market, ragged=True)
    _check_kept(portfolios, returns)
    if benchmark is None:
        return returns, None, portfolios
    return returns, load_benchmark(source, market, returns, benchmark), portfolios


def load_history(
    source: dict[str, Any], benchmark: str | None
) -> tuple[pd.DataFrame, str | FloatSeries | None]:
    """`load_runs` for programs that call it by this name. `source` holds the keywords of `load_returns`."""
    with collecting() as notes:
        returns, found, _ = load_runs(Source(**source), benchmark, ())
    add_notes(returns, list(notes))
    return returns, found


def load_held(
    source: Source, given: GivenPortfolio, benchmark: str | None = None, with_others: bool = False
) -> tuple[pd.DataFrame, Portfolio, FloatSeries | None]:
    """The returns of the held assets alone, so that no other column's gaps cost a row, and the benchmark's.

    `with_others` adds the assets that have a value in each of those rows, apart from the benchmark.
    """
    source, market, (portfolio,) = load_portfolios(source, [given])
    columns = portfolio.weights.index.tolist() or market.values.columns.tolist()
    if with_others:
        columns += _complete_beside(columns, market, benchmark or "")
    returns = source.to_returns(replace(market, values=market.values[columns]))
    _check_kept([portfolio], returns)
    if benchmark is None:
        return returns, portfolio, None
    found = load_benchmark(source, market, returns, benchmark)
    if isinstance(found, str):
        found = returns[found]
    return returns, portfolio, found


def _complete_beside(held: list[str], market: MarketData, benchmark: str) -> list[str]:
    is_complete = market.values.dropna(subset=held).notna().all()
    others = is_complete.index[is_complete].difference(held, sort=False)
    return [name for name in others if name.casefold() != benchmark.casefold()]


def _check_kept(portfolios: Sequence[Portfolio], returns: pd.DataFrame) -> None:
    held = dict.fromkeys(name for each in portfolios for name in each.weights.index)
    if dropped := [name for name in held if name not in returns]:
        raise InputError(
            f"{option('min_history')} drops {listed(dropped)}, which the portfolio holds. Lower it, or take that "
            "holding out."
        )
