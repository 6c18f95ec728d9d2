"""Loads all that one optimisation reads from files, with the same hints for each."""

from dataclasses import dataclass

import pandas as pd

from portfolio_app.commands.given import holdings_from
from portfolio_app.commands.inputs.benchmark import load_benchmark
from portfolio_app.commands.parts import source_from, strategy_from
from portfolio_app.commands.request import Request
from portfolio_app.data.benchmark import set_aside
from portfolio_app.data.files.named import covariance_table
from portfolio_app.data.market import pick
from portfolio_app.data.portfolio import Portfolio
from portfolio_app.data.positions import Positions, positions_in, values_of
from portfolio_app.data.records import statement_of
from portfolio_app.messages import option
from portfolio_app.model.formulation import Inputs
from portfolio_app.notes import note
from portfolio_app.strategy import needs_benchmark


@dataclass(frozen=True, eq=False)
class LoadedProblem:
    """`returns` and `keywords` are for `optimize`. `positions` and `prices` are for `rebalance`."""

    returns: pd.DataFrame | None
    keywords: Inputs
    positions: Positions | None
    prices: pd.DataFrame | None
    # The worth of the holdings and the cash, if it is known.
    value: float | None


def load_problem(request: Request) -> LoadedProblem:
    """With no source at all, the holdings' assets are the tickers.

    Beside a covariance file, as beside any other, tickers pick assets and nothing is downloaded.
    """
    source = source_from(request)
    hints = source.hints
    covariance = request.get("covariance")
    holdings = holdings_from(request)
    cash = request.get("cash") or 0.0
    has_account = holdings is not None or cash != 0
    benchmark = _wanted_benchmark(request)
    keywords = Inputs(
        expected_returns=request.get("expected_returns"),
        covariance=covariance,
        cost_bps=request.get("cost_bps") or 0.0,
        benchmark=benchmark,
        hints=hints,
    )
    returns = market = statement = prices = positions = value = None

    if covariance is not None and not source.is_local:
        table = pick(covariance_table(covariance, hints), source.tickers, covariance, hints.exclude)
        keywords["covariance"] = table
        keywords["periods_per_year"] = source.periods_per_year
        assets = table.columns.tolist()
    else:
        if holdings is not None and not source.is_local:
            statement = statement_of(holdings, cash, hints, source.named_tickers())
            source = source.or_tickers(statement.assets, statement.source).for_account_in(statement.currency)
        market = source.market()
        returns = source.to_returns(market)
        if benchmark is not None:
            found = load_benchmark(source, market, returns, benchmark)
            if isinstance(found, str):
                returns, found = set_aside(returns, found)
            keywords["benchmark"] = found
        assets = returns.columns.tolist()

    if has_account:
        pricing = source.pricing(market, in_todays_shares=holdings is not None)
        prices = pricing.latest
        statement = statement or statement_of(holdings, cash, hints, assets, prices)
        positions = positions_in(statement, cash, hints, assets, pricing)
        # Files that are yet to be read may have the columns that the other hints name.
        hints.check_found(["shares_column", "value_column"])
        amounts, value = values_of(positions, assets, prices)
        keywords["holdings"] = Portfolio(amounts / (value or 1.0), value, _positions=positions)
    return LoadedProblem(returns, keywords, positions, prices, value)


def _wanted_benchmark(request: Request) -> str | None:
    """A config file may name one for its backtests, which must not take an asset away from the other commands."""
    benchmark: str | None = request.get("benchmark")
    if not benchmark:
        return None
    if "benchmark" in request.direct or needs_benchmark(strategy_from(request)):
        return benchmark
    note(
        "unused-setting",
        "The config file's benchmark plays no part. To measure the tracking error, type "
        f"{option('benchmark', 'NAME')}.",
    )
    return None
