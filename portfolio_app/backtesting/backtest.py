"""`backtest`, which lays out the runs, has them walked and ranks them, and what it returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from portfolio_app import display
from portfolio_app.accounts.tax.terms import TaxKeywords, TaxTerms, tax_defaults
from portfolio_app.accounts.tax.unknowns import ESTIMATE
from portfolio_app.backtesting import remarks
from portfolio_app.backtesting.contenders import Contenders, plain_like, plans_for
from portfolio_app.backtesting.mandates import with_assumptions, with_benchmark, with_tables_read
from portfolio_app.backtesting.plan import Plan
from portfolio_app.backtesting.record import BacktestRecord, Run
from portfolio_app.backtesting.sweeps import deflated, swept
from portfolio_app.backtesting.tables import metrics_grid
from portfolio_app.backtesting.walk import Trajectory, walk
from portfolio_app.data.benchmark import benchmark_column, set_aside
from portfolio_app.data.history import MORE_HISTORY, History, history_of, note_hindsight
from portfolio_app.data.portfolio import Portfolio
from portfolio_app.data.returns import DataInfo, Returns, day, describe, likely_opening, opening_of
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InfeasibleError, InputError
from portfolio_app.messages import option
from portfolio_app.model.after_tax import refuse_untaxable
from portfolio_app.notes import collecting, note
from portfolio_app.settings.catalog import defaults_in
from portfolio_app.strategy import Solver, Strategy, as_solver, refuse_unsupported
from portfolio_app.support.arguments import check_kind, check_number
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.calls import public
from portfolio_app.support.parallel import run_tasks
from portfolio_app.support.text import counted

_DEFAULTS = defaults_in("backtest")

_LAG = 1


class _Further(TaxKeywords, total=False):
    """With the tax settings, `lag` comes through **, since fixed weights have one only if it is given."""

    lag: int


class Backtest(BacktestRecord, Reportable):
    """`runs` holds the strategies, best Sharpe ratio first, then equal weight, then any benchmark.

    `wealth`, `value`, `returns`, `drawdowns` and `yearly` have a column for each run, and `metrics` a row.

    >>> from portfolio_app import load_returns
    >>> backtest(load_returns(simulate=True, assets=4)).wealth.iloc[0].tolist()
    [1.0, 1.0]
    """

    def _figure(self, ax: "display.Axes | None") -> "display.Chart":
        """Growth above drawdowns. With cash flows, the money comes first."""
        from portfolio_app.backtesting.figures import growth_figure

        return growth_figure(self, ax)

    def plot_weights(self, run: int = 0, ax: "display.Axes | None" = None) -> Any:
        """The targets over time of the run at that place in `runs`. `ax` is as for `plot`."""
        from portfolio_app.backtesting.figures import weights_over_time

        return weights_over_time(self.runs[run], ax).drawn

    def plot_volatility(self, ax: "display.Axes | None" = None) -> Any:
        """Each run's rolling volatility. `ax` is as for `plot`."""
        from portfolio_app.backtesting.figures import rolling_volatility

        return rolling_volatility(self, ax).drawn

    def _page(self) -> "display.Page":
        from portfolio_app.backtesting.page import backtest_page

        return backtest_page(self)

    def _brief(self) -> str:
        best = self.runs[0]
        return f"{counted(len(self.runs), 'run')}; {best.name} has a Sharpe ratio of {best.metrics['sharpe']:.2f}"

    def _grid(self) -> Grid:
        return metrics_grid(self)


@public({"lag": _LAG} | tax_defaults(_DEFAULTS))
def backtest(
    returns: Returns,
    strategy: "Contenders | None" = None,
    *,
    window: str | int = _DEFAULTS["window"],
    expanding: bool = False,
    rebalance: str = _DEFAULTS["rebalance"],
    band: float = _DEFAULTS["band"],
    cost_bps: float = _DEFAULTS["cost_bps"],
    fee: float = _DEFAULTS["fee"],
    cash: float = _DEFAULTS["cash"],
    contribution: float = _DEFAULTS["contribution"],
    contribution_every: str | None = None,
    inflation: float = _DEFAULTS["inflation"],
    risk_free: float | None = None,
    confidence: float | None = None,
    benchmark: str | FloatSeries | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    solver: Solver | str = _DEFAULTS["solver"],
    jobs: int = _DEFAULTS["jobs"],
    scheduler: str | None = None,
    periods_per_year: float | None = None,
    **further: Unpack[_Further],
) -> Backtest:
    """Walk `strategy` forward through a table of simple returns, beside equal weight, and return every run.

    It may be a `Strategy`; weights, as for `analyze`; a function (past returns, current weights) -> weights, or None
    to keep them; or a dict of these by name, each alone or paired with a dict of its own settings. `risk_free` and
    `confidence` are by default the strategy's.

    An asset's returns may be NaN before and after its life. `cash` is the starting sum, and `fee` is paid an order.

    Weights are chosen at the last close of each period, from the `window` before it, and traded `lag` closes later if
    any is `band` or more from its target. Fixed weights cannot look ahead, so they have no lag unless one is given.
    `contribution` is paid in (or out, below 0) at each rebalance, or on the calendar
    `contribution_every`, and grows with `inflation`.
    `benchmark` is a Series of returns, or names a column, which is then not among the assets. Strategies may track it.
    `sweep` maps settings to values, and runs every combination: on `jobs` cores, or on the Dask cluster at `scheduler`.
    With a `tax_rate`, every run keeps lots and pays its tax each year, and a `Strategy` weighs tax in its decisions.

    >>> from portfolio_app import load_returns
    >>> history = backtest(load_returns(simulate=True, assets=4), window="2y", cost_bps=10)
    >>> [run.name for run in history.runs]
    ['utility (variance)', 'equal weight']
    """
    check_kind("sweep", sweep, Mapping | None, "{'risk_aversion': [1, 5, 20]}")
    check_number("contribution", contribution)
    with collecting() as notes:
        frame, data = describe(returns, periods_per_year)
        base = Plan(
            name="",
            strategy=Strategy(),
            solver=as_solver(solver),
            window=window,
            expanding=expanding,
            rebalance=rebalance,
            lag=further.get("lag", _LAG),
            cost_bps=cost_bps,
            fee=fee,
            cash=cash or max(contribution, 0.0),  # a savings plan starts with its first payment
            contribution=contribution,
            contribution_every=contribution_every,
            band=band,
            inflation=inflation,
            tax=TaxTerms.taken_from(dict(further)),
        )
        for_all = {"risk_free": risk_free, "confidence": confidence}
        shared = {key: value for key, value in for_all.items() if value is not None}
        contenders = Strategy() if strategy is None else strategy
        unswept = plans_for(contenders, base, data.assets, shared, further.get("lag", 0))
        if isinstance(benchmark, str):
            frame, benchmark = _benchmark_from_column(frame, benchmark, unswept)
            data = data.narrowed_to(frame)
        plans = _checked_plans(unswept, sweep or {}, frame, data, has_benchmark=benchmark is not None)
        plans.append(_equal_weight_plan(base, unswept[0].strategy, plans, data))

        opening = likely_opening(frame) if plans[0].at_once else opening_of(frame)
        history = history_of(frame, data, opening)
        start = _common_start(
            plans[:-1], history, first_close_known=opening is not None or data.start is None
        )
        plans = [plan.scheduled(history, start) for plan in plans]
        history, reference = with_benchmark(history, frame, benchmark, plans)

        if len(plans) == 2 and jobs == 1 and scheduler is None:
            # Walked here, so that the progress bar counts dates, and not two runs.
            trajectories = [walk(history, plan) for plan in plans]
        else:
            trajectories = run_tasks("Backtesting", walk, history, plans, jobs, scheduler)
        runs = _measured(plans, trajectories, history, reference)
        runs = deflated(sorted(runs, key=_rank), history)
        remarks.note_unequal_flows(runs)
        remarks.note_repeats(runs)
        if any(plan.tax.has_rate for plan in plans):
            note("tax-estimate", f"Dividends count as gains, and are taxed only on a sale. {ESTIMATE}")
        if not data.simulated:
            note_hindsight()
    return Backtest(tuple(runs), data, tuple(notes))


def _benchmark_from_column(
    frame: pd.DataFrame, name: str, plans: Sequence[Plan]
) -> tuple[pd.DataFrame, FloatSeries]:
    """The assets' returns, and the benchmark's. Its column stays among the assets only if given weights hold it."""
    column = benchmark_column(frame, name)
    if any(isinstance(plan.given, Portfolio) and str(column) in plan.given.weights for plan in plans):
        return frame, frame[column]
    return set_aside(frame, name)


def _checked_plans(
    unswept: Sequence[Plan],
    sweep: Mapping[str, Sequence[Any]],
    frame: pd.DataFrame,
    data: DataInfo,
    has_benchmark: bool,
) -> list[Plan]:
    """One for each run of a strategy, with every table read."""
    plans = swept([with_tables_read(plan, data.assets) for plan in unswept], sweep)
    plans = [with_assumptions(plan, frame, data.assets) for plan in plans]
    given = ["returns", "holdings"]
    if has_benchmark:
        given.append("benchmark")
    for plan in plans:
        refuse_unsupported(plan.strategy, given)
        _check_tax(plan, data)
    at_once = all(plan.is_fixed for plan in plans)  # nothing is decided, so there is nothing to wait for
    return [replace(plan, at_once=at_once) for plan in plans]


def _check_tax(plan: Plan, data: DataInfo) -> None:
    terms = plan.tax
    if not terms.has_rate:
        terms.note_idle()
        return
    if data.start is None:
        raise InputError(
            f"{terms.rate_option} needs dates for its tax years, and {data.source} has none. Add them."
        )
    refuse_untaxable(plan.strategy, terms, has_shorts=plan.strategy.constraints.min_weight < 0)
    caps = [name for name in ("max_gains", "max_losses") if getattr(terms, name) is not None]
    if caps and plan.given is not None:
        raise InputError(
            f"{option(caps[0])} is a limit on a strategy, and the weights of the run {plan.name} are given. Drop it."
        )


def _equal_weight_plan(base: Plan, like: Strategy, plans: Sequence[Plan], data: DataInfo) -> Plan:
    """It has the timing of the strategy with the shortest window, so that an asset joins it as soon as it joins any."""
    earliest = min(plans, key=lambda plan: (plan.is_fixed, plan.window_periods(data.periods_per_year)))
    return replace(
        base,
        name="equal weight",
        strategy=plain_like(like),
        window=earliest.window,
        lag=earliest.lag,
        at_once=earliest.at_once,
        tax=base.tax if base.tax.has_rate else earliest.tax,
        is_baseline=True,
    )


def _measured(
    plans: Sequence[Plan], trajectories: Sequence[Trajectory], history: History, reference: History | None
) -> list[Run]:
    """The strategies that ever bought anything, then equal weight, which is the last plan, then any benchmark."""
    *own_plans, equal_plan = plans
    *own_trajectories, equal_trajectory = trajectories
    if not any(trajectory.targets for trajectory in own_trajectories):
        raise InfeasibleError(
            f"No date has a solution. On the first: {remarks.first_reason(trajectories[0])}"
        )
    remarks.note_left_out(own_plans, own_trajectories)

    walked = [
        (trajectory, history, plan, "strategy")
        for trajectory, plan in zip(own_trajectories, own_plans, strict=True)
        if trajectory.targets
    ]
    walked.append((equal_trajectory, history, equal_plan, "equal-weight"))
    benchmark_returns = None
    if reference is not None:  # it keeps equal weight's payments
        held = replace(equal_plan, name=reference.assets[0], window=0, lag=0, band=0.0, cost_bps=0.0, fee=0.0)
        held = replace(held, tax=replace(held.tax, identical=()))
        walked.append((walk(reference, held), reference, held, "benchmark"))
        benchmark_returns = reference.returns[equal_plan.start :, 0].astype(np.float64)
    runs = [Run.of(*each, benchmark_returns) for each in walked]
    remarks.note_each_run(runs, [trajectory for trajectory, *_ in walked])
    return runs


def _rank(run: Run) -> tuple[bool, int, bool, float]:
    """Strategies by how long their money lasted, and then by Sharpe ratio. The others keep their order."""
    if run.role != "strategy":
        return True, 0, False, 0.0
    sharpe = run.metrics["sharpe"]
    lasted = int((run.value > 0).sum())
    return False, -lasted, math.isnan(sharpe), -sharpe


def _common_start(plans: Sequence[Plan], history: History, first_close_known: bool) -> int:
    """The first close at which every plan can trade, so that all cover the same dates."""
    begun = int(history.lives[0].min())
    needs = [
        plan.window_periods(history.periods_per_year) + (0 if plan.at_once else plan.lag) for plan in plans
    ]
    start = max(begun + max(needs), 0 if first_close_known else 1)
    if start >= len(history.returns):
        longest = plans[int(np.argmax(needs))]
        raise InputError(
            f"{option('window', longest.window)} and {option('lag', longest.lag)} use up "
            f"{counted(max(needs), 'return')} before the first "
            f"trade, and the data has {len(history.returns) - begun:,}. Shorten the window, "
            f"or give {MORE_HISTORY}."
        )
    firsts = dict(zip(history.assets, history.lives[0].tolist(), strict=True))
    held = [name for plan in plans if isinstance(plan.given, Portfolio) for name in plan.given.weights.index]
    youngest = max(held, key=firsts.__getitem__, default=None)
    if youngest is None or firsts[youngest] <= start:
        return start
    if firsts[youngest] >= len(history.returns):
        raise InputError(
            f"{youngest} has a weight, but no return in these dates. Drop it, or change {option('end')}."
        )
    note(
        "late-start",
        f"The runs start on {day(history.closes[firsts[youngest]])}, when {youngest} has its first price.",
    )
    return int(firsts[youngest])
