"""A sweep: one plan for each combination of settings, and what picking the best of them is worth."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from portfolio_app.analysis.metrics import deflated_sharpe, skew_and_kurtosis
from portfolio_app.backtesting.plan import Plan
from portfolio_app.backtesting.record import Run
from portfolio_app.constraints import Constraints
from portfolio_app.data.history import History
from portfolio_app.data.returns import to_vector
from portfolio_app.errors import InputError
from portfolio_app.strategy import Strategy, as_solver, objective_of
from portfolio_app.support.arguments import parse_fraction
from portfolio_app.support.text import quoted, suggestion

_MOST_RUNS = 1000
_TRADING_KEYS = ("rebalance", "lag", "band", "cost_bps", "fee")
_WINDOW_KEYS = ("window", "expanding")
_OWN_KEYS = (*_TRADING_KEYS, *_WINDOW_KEYS, "solver")
_LIMIT_KEYS = (
    "min_weight",
    "max_weight",
    "max_leverage",
    "max_turnover",
    "budget",
    "max_cash",
    "max_tracking_error",
    "max_active_weight",
    "max_holdings",
    "min_position",
)
_STRATEGY_KEYS = tuple(field.name for field in fields(Strategy) if field.name != "constraints")


def swept(bases: Sequence[Plan], sweep: Mapping[str, Sequence[Any]]) -> list[Plan]:
    """For each base, a plan for each combination of the values that it has a use for."""
    known = [key for key in (*_STRATEGY_KEYS, *_LIMIT_KEYS, *_OWN_KEYS) if key not in ("expanding", "solver")]
    grid = {}
    for typed, values in sweep.items():
        key = typed.strip().lstrip("-").replace("-", "_")
        if key not in known:
            raise InputError(f"--sweep cannot vary {quoted(typed)}. {suggestion(key, known)}")
        if not any(key in _keys_of(base) for base in bases):
            raise InputError(f"--sweep cannot vary {key} where the weights are given. Try rebalance or band.")
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"--sweep needs a list of values for {key}, as in {key}=1,5,20.")
        grid[key] = list(dict.fromkeys(values))
    grids = [{key: values for key, values in grid.items() if key in _keys_of(base)} for base in bases]
    count = sum(math.prod(map(len, own.values())) for own in grids)
    if count > _MOST_RUNS:
        raise InputError(f"--sweep makes {count:,} runs, over the limit of {_MOST_RUNS:,}. Use fewer values.")
    plans = []
    for base, own in zip(bases, grids, strict=True):
        for values in itertools.product(*own.values()):
            chosen = {key: _read(key, value) for key, value in zip(own, values, strict=True)}
            words = [f"{key}={value}" for key, value in zip(own, values, strict=True)]
            name = ", ".join([base.name] * (len(bases) > 1) + words) or base.name
            plans.append(replace(with_settings(base, chosen), name=name, varied=tuple(chosen.items())))
    return plans


def with_settings(plan: Plan, settings: Mapping[str, Any]) -> Plan:
    for key in settings.keys() - set(_keys_of(plan)):
        raise InputError(
            f"The run {plan.name} has no setting {quoted(key)}. {suggestion(key, _keys_of(plan))}"
        )
    own, limits, aims = (
        {key: value for key, value in settings.items() if key in keys}
        for keys in (_OWN_KEYS, _LIMIT_KEYS, _STRATEGY_KEYS)
    )
    own["solver"] = as_solver(own.get("solver", plan.solver))
    objective, its_own = plan.strategy.objective, objective_of(plan.strategy).own_setting
    if its_own and aims.get("objective", objective) != objective:
        aims.setdefault(its_own, getattr(Strategy, its_own))
    strategy = replace(plan.strategy, **aims, constraints=replace(plan.strategy.constraints, **limits))
    return replace(plan, **own, strategy=strategy)


def distinct(runs: Sequence[Run]) -> list[list[Run]]:
    """The strategies' runs, grouped where they are the same but for their names."""
    groups: list[list[Run]] = []
    for run in (run for run in runs if run.role == "strategy"):
        group = next((group for group in groups if group[0].same_as(run)), None)
        if group is None:
            groups.append([run])
        else:
            group.append(run)
    return groups


def deflated(runs: Sequence[Run], history: History) -> list[Run]:
    """With `deflated_sharpe` among the metrics, if several strategies ran. Identical runs are one trial."""
    if sum(run.role == "strategy" for run in runs) < 2:
        return list(runs)
    ratios = [run.metrics["sharpe"] for run, *_ in distinct(runs) if math.isfinite(run.metrics["sharpe"])]
    variance = float(np.var(ratios, ddof=1)) if len(ratios) > 1 else 0.0

    def chance(run: Run) -> float:
        if run.role != "strategy" or math.isnan(run.metrics["sharpe"]):
            return math.nan
        wealth = to_vector(run.wealth)
        returns = wealth[1:][wealth[:-1] > 0] / wealth[:-1][wealth[:-1] > 0] - 1
        year = history.rows_a_year(run.plan.start, run.plan.start + len(returns))
        ratio = run.metrics["sharpe"] / math.sqrt(year)
        return deflated_sharpe(ratio, len(returns), *skew_and_kurtosis(returns), len(ratios), variance / year)

    return [replace(run, metrics=run.metrics | {"deflated_sharpe": chance(run)}) for run in runs]


def _keys_of(plan: Plan) -> tuple[str, ...]:
    if plan.given is None:
        return (*_STRATEGY_KEYS, *_LIMIT_KEYS, *_OWN_KEYS)
    return (*_TRADING_KEYS, *(() if plan.is_fixed else _WINDOW_KEYS), "risk_free", "confidence")


def _read(key: str, value: Any) -> Any:
    """Text is read as the option of that name would read it. A limit of "none" is the default."""
    if not isinstance(value, str):
        return value
    if key in _LIMIT_KEYS and value.lower() == "none":
        return getattr(Constraints, key)
    try:
        return int(value) if value.isdecimal() else parse_fraction(value)
    except ValueError:
        return value
