"""Gives the plans of a backtest the tables and the benchmark that their limits refer to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.backtesting.plan import Plan
from portfolio_app.data.benchmark import benchmark_history
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.history import History
from portfolio_app.data.mandate import with_tables
from portfolio_app.model.rules import benchmark_vector, rules_for
from portfolio_app.strategy import needs_benchmark


def with_mandate(plan: Plan, assets: Sequence[str], notes: list[str]) -> Plan:
    """Files are read, and a misspelt name is found, here and not on a worker."""
    constraints = with_tables(plan.strategy.constraints, assets, Hints(), notes)
    rules_for(constraints, assets)
    return replace(plan, strategy=replace(plan.strategy, constraints=constraints))


def with_benchmark(
    history: History,
    labels: "pd.Index[Any]",
    series: "pd.Series[float] | None",
    plans: Sequence[Plan],
    notes: list[str],
) -> tuple[History, History | None]:
    """The history with any series that a strategy tracks, and the benchmark as a history of its own.

    Without a series, the first benchmark weights among the plans serve, restored in every period.
    """
    start, year = plans[0].start, history.periods_per_year
    if series is None:
        return history, _of_weights(history, plans, notes)
    tracking = [plan for plan in plans if needs_benchmark(plan.strategy)]
    # It must also cover the first window.
    firsts = [0 if plan.expanding else start - plan.lag - plan.window_periods(year) for plan in tracking]
    first = max(min(firsts, default=start), int(history.lives[0].min()))
    reference = benchmark_history(series, labels, history, first, notes)
    if any(plan.strategy.constraints.benchmark_weights is not None for plan in tracking):
        notes.append(
            f"Tracking error is measured from {reference.assets[0]}, and active weights from --benchmark-weights."
        )
    return replace(history, benchmark=reference.returns[:, 0].astype(np.float64)), reference


def _of_weights(history: History, plans: Sequence[Plan], notes: list[str]) -> History | None:
    found = [(benchmark_vector(plan.strategy.constraints, history.assets), plan) for plan in plans]
    given = [(weights, plan) for weights, plan in found if weights is not None]
    if not given:
        return None
    weights, plan = given[0]
    if any(not np.array_equal(other, weights) for other, _ in given):
        notes.append(
            f"The runs have different benchmark weights. All are measured against those of {plan.name}."
        )
    first, last = history.lives
    rows = np.arange(len(history.returns))[:, None]
    alive = ((rows >= first) & (rows < last)) @ weights
    earned = np.nan_to_num(history.returns) @ weights * weights.sum() / np.where(alive > 0, alive, np.inf)
    earned += (1 - weights.sum()) * plan.strategy.risk_free / history.periods_per_year
    return History(earned[:, None], ("benchmark",), history.closes, history.periods_per_year, history.uneven)
