"""`backtest`: lays out the runs, has them walked, and ranks them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.backtesting.plan import History, Plan, swept
from portfolio_app.backtesting.results import Backtest, Run
from portfolio_app.backtesting.walk import walk
from portfolio_app.data.returns import DataInfo, Returns, day, describe, opening_of, to_array
from portfolio_app.data.sanity import check_table
from portfolio_app.errors import InfeasibleError, InputError
from portfolio_app.limits import rules_for
from portfolio_app.parallel import run_tasks
from portfolio_app.strategy import Solver, Strategy
from portfolio_app.text import counted, listed, match_name


def backtest(
    returns: Returns,
    strategy: Strategy | None = None,
    *,
    window: str | int = "3y",
    expanding: bool = False,
    rebalance: str = "monthly",
    lag: int = 1,
    cost_bps: float = 0.0,
    fee: float = 0.0,
    cash: float = 10_000.0,
    contribution: float = 0.0,
    benchmark: "str | pd.Series[float] | None" = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    solver: Solver | str = "csvrg2",
    jobs: int = 1,
    scheduler: str | None = None,
    periods_per_year: float | None = None,
) -> Backtest:
    """Walk `strategy` forward, beside equal weight. An asset's returns may be NaN before and after its life.

    Weights are chosen at the last close of each period, from the `window` before it, and traded `lag` closes
    later. `benchmark` is a Series of returns, or names a column, which is then not among the assets. `sweep`
    maps settings to values, and runs every combination: on `jobs` cores, or on the Dask cluster at `scheduler`.
    """
    strategy = strategy or Strategy()
    frame, data, notes = describe(returns, periods_per_year)
    opening = opening_of(frame)
    if isinstance(benchmark, str):
        column = frame.columns[
            data.assets.index(match_name(benchmark, data.assets, "--benchmark: the data has no column"))
        ]
        benchmark, frame = frame[column], frame.drop(columns=column)
        data = replace(data, assets=tuple(map(str, frame.columns)))
        notes.append(f"{column} is the benchmark, and so not among the assets.")
    history = _history(frame, data, opening, notes)
    base = Plan(
        name=strategy.objective
        if strategy.objective in ("equal-weight", "risk-parity")
        else f"{strategy.objective} ({strategy.risk})",
        strategy=strategy,
        solver=Solver(solver) if isinstance(solver, str) else solver,
        window=window,
        expanding=expanding,
        rebalance=rebalance,
        lag=lag,
        cost_bps=cost_bps,
        fee=fee,
        cash=cash or max(contribution, 0.0),  # a savings plan starts with its first payment
        contribution=contribution,
    )
    plans = swept(base, sweep or {})
    rules_for(strategy.constraints, data.assets)  # a misspelt asset is found here, not on a worker
    start = _common_start(plans, history, first_close_known=opening is not None or data.start is None)
    plain = Strategy(objective="equal-weight", risk_free=strategy.risk_free, confidence=strategy.confidence)
    earliest = min(plans, key=lambda plan: plan.window_periods(data.periods_per_year))
    equal = replace(base, name="equal weight", strategy=plain, window=earliest.window, lag=earliest.lag)
    plans = [replace(plan, start=start) for plan in (*plans, equal)]
    reference = None if benchmark is None else _benchmark_history(benchmark, frame, history, start)
    if len(plans) == 2 and jobs == 1 and scheduler is None:
        ledgers = [walk(history, plan) for plan in plans]  # so that the bar shows dates, not two runs
    else:
        ledgers = run_tasks("Backtesting", walk, history, plans, jobs, scheduler)
    if not any(ledger.targets for ledger in ledgers[:-1]):
        raise InfeasibleError(
            f"No date has a solution. On the first: {next(iter(ledgers[0].unsolved.values()))}"
        )

    yardstick = None if reference is None else np.nan_to_num(reference.returns[start:, 0]).astype(np.float64)
    roles = ["strategy"] * (len(plans) - 1) + ["equal-weight"]
    runs = [
        Run.of(ledger, history, plan, role, yardstick)
        for ledger, plan, role in zip(ledgers, plans, roles, strict=True)
    ]
    notes += _run_notes(runs, [ledger.notes for ledger in ledgers])
    runs[:-1] = sorted(
        runs[:-1], key=lambda run: math.inf if math.isnan(run.metrics["sharpe"]) else -run.metrics["sharpe"]
    )
    if reference is not None:
        held = replace(plans[-1], name=reference.assets[0], window=0, lag=0, cost_bps=0.0, fee=0.0)
        runs.append(Run.of(walk(reference, held), reference, held, "benchmark", yardstick))
    if len(plans) > 2:
        notes.append(
            f"The best of {len(plans) - 1} runs was partly lucky, so its figures are "
            "optimistic. Test it on other dates."
        )
    if "simulated" not in data.source:
        notes.append("Assets picked today flatter the past: those that failed on the way are not among them.")
    return Backtest(tuple(runs), data, tuple(notes))


def _history(frame: pd.DataFrame, data: DataInfo, opening: pd.Timestamp | None, notes: list[str]) -> History:
    if not data.assets:
        raise InputError("The benchmark is the only column. Add some assets.")
    rows = to_array(frame)
    check_table(frame, rows, data)
    closes: pd.Index[Any] = pd.RangeIndex(len(frame) + 1, name="period")
    if isinstance(frame.index, pd.DatetimeIndex):
        if not frame.index.is_unique:
            raise InputError(
                f"The returns repeat the date {day(frame.index[frame.index.duplicated()][0])}. Keep one row."
            )
        closes = frame.index.insert(0, opening or frame.index[0]).rename("date")
    history = History(
        rows if rows.nbytes > 1e8 else np.ascontiguousarray(rows), data.assets, closes, data.periods_per_year
    )
    first, last = history.lives
    late = [
        f"{data.assets[k]} ({day(closes[first[k]])})"
        for k in np.flatnonzero((first > 0) & (first < len(rows))).tolist()
    ]
    if late:
        notes.append(f"These start late, and join once they have a full window: {listed(late, 12)}.")
    gaps = int(np.sum(last - first) - np.isfinite(rows).sum())
    if gaps:
        notes.append(
            f"{counted(gaps, 'missing return')} inside a history: held as 0, and those rows are left out of estimates."
        )
    return history


def _common_start(plans: Sequence[Plan], history: History, first_close_known: bool) -> int:
    """The first close at which every plan can trade, so that all cover the same dates."""
    begun = int(history.lives[0].min())
    needs = [plan.window_periods(history.periods_per_year) + plan.lag for plan in plans]
    start = max(begun + max(needs), 0 if first_close_known else 1)
    if start >= len(history.returns):
        longest = plans[int(np.argmax(needs))]
        raise InputError(
            f"--window {longest.window} and --lag {longest.lag} use up "
            f"{counted(max(needs), 'return')} before the first "
            f"trade, and the data has {len(history.returns) - begun:,}. Shorten the window, "
            "or give more history with --start."
        )
    return start


def _benchmark_history(
    benchmark: "pd.Series[float]", frame: pd.DataFrame, history: History, start: int
) -> History:
    if not isinstance(benchmark, pd.Series):
        raise InputError("The benchmark must be a column's name, or a Series of returns.")
    own, data, _ = describe(benchmark.rename(str(benchmark.name or "benchmark")), history.periods_per_year)
    check_table(own, to_array(own), data)
    known = own.iloc[:, 0].dropna()
    if isinstance(known.index, pd.DatetimeIndex) != isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(
            "Either the benchmark or the returns have no dates, so they cannot be lined up. Date both."
        )
    if known.empty or known.index[0] > frame.index[start] or known.index[-1] < frame.index[-1]:
        raise InputError(
            f"The benchmark {data.assets[0]} does not cover {day(frame.index[start])} to {day(frame.index[-1])}. "
            "Narrow --start and --end, or choose another."
        )
    if 2 * len(known.loc[frame.index[start] : frame.index[-1]]) < len(frame) - start:
        raise InputError(
            f"The benchmark {data.assets[0]} has under half as many dates as the assets, as with monthly and daily "
            "data. Give one of the same frequency."
        )
    if not known.index.equals(frame.index):  # through its level, so that no move between our dates is lost
        levels = (1 + known).cumprod().reindex(frame.index, method="ffill").fillna(1.0)
        known = levels / levels.shift(fill_value=1.0) - 1
    return History(
        known.to_numpy(dtype=np.float64)[:, None], data.assets, history.closes, history.periods_per_year
    )


def _run_notes(runs: Sequence[Run], remarks: Sequence[list[str]]) -> list[str]:
    """Each remark once, with the runs that made it unless all did."""
    makers: dict[str, list[str]] = {}
    for run, own in zip(runs, remarks, strict=True):
        if run.unsolved:
            reason = next(iter(run.unsolved.values()))
            dates = f"{counted(len(run.unsolved), 'date')} ({listed(run.unsolved)})"
            own = [*own, f"No solution on {dates}, so the holdings were kept. On the first: {reason}"]
        for remark in own:
            makers.setdefault(remark, []).append(run.name)
    return [
        remark
        if len(names) == len(runs)
        else f"[{'; '.join(names[:3])}{'; ...' * (len(names) > 3)}] {remark}"
        for remark, names in makers.items()
    ]
