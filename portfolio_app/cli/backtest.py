"""`portfolio backtest`."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import click

from portfolio_app.cli import options
from portfolio_app.cli.command import OptionGroup, Settings, command
from portfolio_app.cli.options import option
from portfolio_app.cli.output import emit
from portfolio_app.cli.values import AMOUNT, FRACTION
from portfolio_app.errors import InputError
from portfolio_app.support.choices import CONTRIBUTION_CALENDARS, REBALANCES
from portfolio_app.support.text import quoted

if TYPE_CHECKING:
    from portfolio_app.backtesting.result import Backtest

_WALK = OptionGroup(
    "Backtest",
    "--window 2y --benchmark SPY --sweep risk_aversion=1,5,20",
    [
        option("--window", str, "History for each decision: 3y, 18m, or a count of periods.  [3y]", "SPAN"),
        option("--expanding", bool, "Use all history so far, once there is --window of it."),
        option("--rebalance", REBALANCES, "How often weights are chosen.  [monthly]"),
        option("--lag", int, "Closes between a decision and its trade.  [1]"),
        option("--benchmark", str, "A column, a ticker or a file of prices to compare with.", "NAME"),
        click.Option(
            ["--sweep"], multiple=True, help="Try each value. Repeat it for a grid.", metavar="KEY=V1,V2"
        ),
        option("--jobs", int, "Processes for a sweep; -1 is every core.  [1]"),
        option("--scheduler", str, "Run on the Dask cluster at this address instead.", "ADDRESS"),
    ],
)
_MONEY = OptionGroup(
    "Money",
    "--cash 10000 --contribution 500 --cost-bps 10",
    [
        option("--cash", AMOUNT, "The starting sum.  [10000]", "AMOUNT"),
        option("--contribution", AMOUNT, "A sum added regularly; below 0, withdrawn.  [0]", "AMOUNT"),
        option("--contribution-every", CONTRIBUTION_CALENDARS, "When it is paid.  [at each rebalance]"),
        *options.TRADING.only("cost_bps", "cost_horizon").options,
        *options.ORDERS.only("fee").options,
    ],
)


@command(
    options.SOURCE,
    options.READING,
    options.AIM,
    options.LIMITS,
    options.ESTIMATES.only("shrinkage", "mean", "half_life"),
    _WALK,
    _MONEY,
    options.SOLVER.only("solver", "tol", "seed", "max_epochs", "no_finish", example="--solver csvrg1"),
    options.OUTPUT,
)
def backtest(settings: Settings) -> None:
    """Walk a strategy forward through history, beside equal weight.

    \b
    portfolio backtest --tickers AAPL MSFT XOM --start 2015 --benchmark SPY --cost-bps 10
    portfolio backtest --prices prices.csv --sweep risk=variance,cvar --report backtest.html
    """
    sweep = _sweep(settings.get("sweep") or ())
    # An objective and a target are only valid together, so the sweep's first ones stand in for those not given.
    paired = {
        key: sweep[key][0] for key in ("objective", "target") if key in sweep and settings.get(key) is None
    }
    if "target" in paired:
        settings = settings | paired | {"target": FRACTION.convert(paired["target"], None, None)}
    elif settings.get("target") is not None:
        settings = settings | paired
    strategy, solver = options.strategy_from(settings), options.solver_from(settings)
    given = _WALK.pick(settings) | _MONEY.only(
        "cash", "contribution", "contribution_every", "cost_bps", "fee"
    ).pick(settings)
    given["sweep"] = sweep
    import portfolio_app
    from portfolio_app.backtesting.tables import backtest_summary
    from portfolio_app.cli.inputs.history import load_history

    returns, given["benchmark"] = load_history(options.source_from(settings), given.get("benchmark"))
    result = portfolio_app.backtest(returns, strategy, solver=solver, **given)
    emit(settings, result, as_csv=lambda: _rows(result), as_table=lambda: backtest_summary(result))


def _sweep(entries: Sequence[str]) -> dict[str, list[str]]:
    grid: dict[str, list[str]] = {}
    for entry in entries:
        key, _, values = entry.partition("=")
        if not values.strip(", "):
            raise InputError(f"--sweep cannot be {quoted(entry)}. Write it as risk_aversion=1,5,20.")
        grid.setdefault(key.strip(), []).extend(values.replace(",", " ").split())
    return grid


def _rows(result: "Backtest") -> Iterator[Sequence[object]]:
    from portfolio_app.data.returns import day

    wealth = result.wealth
    yield [wealth.index.name, *wealth.columns]
    for moment, values in zip(wealth.index, wealth.to_numpy().tolist(), strict=True):
        yield [day(moment) if result.data.start else moment, *values]
