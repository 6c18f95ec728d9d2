"""The command `backtest`."""

from collections.abc import Sequence

from portfolio_app.backtesting.backtest import Backtest, backtest
from portfolio_app.backtesting.tables import backtest_summary
from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.compare import compared, run_settings
from portfolio_app.commands.config import read_config
from portfolio_app.commands.given import (
    GivenPortfolio,
    holdings_from,
    portfolio_or_strategy,
    refuse_beside_weights,
)
from portfolio_app.commands.inputs.history import load_runs
from portfolio_app.commands.parts import solver_from, source_from, strategy_from
from portfolio_app.commands.request import Request
from portfolio_app.data.returns import day
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.model.assumptions import with_files
from portfolio_app.notes import note
from portfolio_app.objectives import OBJECTIVES
from portfolio_app.settings.catalog import CASH_FLOWS, PER_RUN, PROCESSES
from portfolio_app.strategy import Strategy
from portfolio_app.support.storage import expanded
from portfolio_app.support.text import listed, quoted

Sweep = dict[str, list[str]]

# The name of the one run that the request's own strategy makes. `backtest` gives it a better one.
_ONLY_STRATEGY = ""


def answer(request: Request) -> Answer:
    _note_todays_estimates(request)
    request = _without_stored_holdings(request)
    # Each run's own settings, by its name.
    runs: dict[str, Request] = {}
    if request.get("compare"):
        request, runs = compared(request)
    sweep = _sweep(request.get("sweep") or ())

    strategies: dict[str, Strategy] = {}
    portfolios: dict[str, GivenPortfolio] = {}
    for name, own in runs.items():
        if own.get("weights") or holdings_from(own):
            portfolios[name] = GivenPortfolio(own.get("weights"), holdings_from(own))
        else:
            strategies[name] = _strategy(own, sweep)
    given = portfolio_or_strategy(request)
    if given is not None:
        if not runs:
            remedy = f"To set a strategy beside them, put it in a config file and use {option('compare')}."
            refuse_beside_weights(request, "window", "expanding", remedy=remedy)
        given_name = _name_of(given, taken=list(runs))
        portfolios[given_name] = given
        runs[given_name] = request
    if not runs:
        strategies[_ONLY_STRATEGY] = _strategy(request, sweep)
    keywords = request.pick("cash", "identical", "pay_tax", *PER_RUN, *CASH_FLOWS, *PROCESSES)
    solver = solver_from(request)

    source = source_from(request)
    returns, benchmark, loaded = load_runs(source, request.get("benchmark"), list(portfolios.values()))
    if given is not None and loaded[-1].value:
        keywords["cash"] = loaded[-1].value
    assets = returns.columns.tolist()
    if isinstance(benchmark, str):
        assets.remove(benchmark)
    # Here, so that the settings that say how to read files apply to the strategies' tables too.
    strategies = {name: with_files(each, assets, source.hints) for name, each in strategies.items()}

    entries = strategies | dict(zip(portfolios, loaded, strict=True))
    named = {name: (entries[name], run_settings(own)) for name, own in runs.items()}
    contenders = named or strategies[_ONLY_STRATEGY]
    result = backtest(returns, contenders, benchmark=benchmark, sweep=sweep, solver=solver, **keywords)
    return Answer(result, backtest_summary, _rows)


def _note_todays_estimates(request: Request) -> None:
    """A config file may have them for optimize, whose weights then differ from those that are walked forward."""
    for file in request.config_files():
        stored = read_config(expanded(file))
        if keys := [key for key in ("covariance", "expected_returns") if key in stored]:
            note(
                "unused-setting",
                f"The backtest leaves out the {listed(keys)} in {file}, which would be look-ahead. It estimates "
                "from each window instead.",
                setting=keys[0],
            )


def _without_stored_holdings(request: Request) -> Request:
    """A config file that names them for rebalance also serves to backtest its strategy."""
    if not holdings_from(request) or request.direct_among(["holdings", "transactions"]):
        return request
    note(
        "unused-setting",
        f"The config file's holdings play no part. To backtest them, type {option('holdings', 'FILE')}.",
    )
    return request.changed(holdings=None, transactions=None, type=None, account=None, row=None)


def _name_of(given: GivenPortfolio, taken: Sequence[str]) -> str:
    name = "weights" if given.weights else "holdings"
    if name in taken:
        return f"--{name}"
    return name


def _strategy(request: Request, sweep: Sweep) -> Strategy:
    """The one that a sweep starts from, which must itself be valid.

    Some objectives need a target, and some settings need their objective. Where the request gives only one of such a
    pair, the sweep supplies the other.
    """
    objectives = sweep.get("objective", []) if request.get("objective") is None else []
    if request.get("target") is None and "target" in sweep:
        request = request.changed(target=sweep["target"][0])
    if request.get("target") is not None and objectives:
        return strategy_from(request.changed(objective=objectives[0]))
    for name in objectives:
        own_setting = OBJECTIVES[name].own_setting if name in OBJECTIVES else None
        if own_setting and request.get(own_setting):
            request = request.changed(objective=name)
    return strategy_from(request)


def _sweep(entries: Sequence[str]) -> Sweep:
    grid: Sweep = {}
    for entry in entries:
        key, _, values = entry.partition("=")
        if not values.strip(", "):
            raise InputError(
                f"{option('sweep')} cannot be {quoted(entry)}. Write it as risk_aversion=1,5,20."
            )
        grid.setdefault(key.strip(), []).extend(values.replace(",", " ").split())
    return grid


def _rows(result: Backtest) -> Rows:
    wealth = result.wealth
    yield [wealth.index.name, *wealth.columns]
    for moment, values in zip(wealth.index, wealth.to_numpy().tolist(), strict=True):
        label = day(moment) if result.data.start else moment
        yield [label, *values]
