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
from portfolio_app.messages import option
from portfolio_app.settings.catalog import DEFAULTS, PER_RUN, SETTINGS, TAX
from portfolio_app.settings.kinds import FRACTION, INTEGER
from portfolio_app.strategy import Strategy, as_solver, objective_of
from portfolio_app.support.arguments import parse_fraction
from portfolio_app.support.text import quoted, suggestion

_MOST_RUNS = 1000
_WINDOW_KEYS = ("window", "expanding")
_TRADING_KEYS = tuple(name for name in PER_RUN if name not in _WINDOW_KEYS)
_OWN_KEYS = (*PER_RUN, "solver")
# Those that are one number.
_LIMIT_KEYS = tuple(
    field.name for field in fields(Constraints) if SETTINGS[field.name].kind in (FRACTION, INTEGER)
)
_STRATEGY_KEYS = tuple(field.name for field in fields(Strategy) if field.name != "constraints")


def swept(bases: Sequence[Plan], sweep: Mapping[str, Sequence[Any]]) -> list[Plan]:
    """For each base, a plan for each combination of the values that it has a use for."""
    known = [key for key in (*_STRATEGY_KEYS, *_LIMIT_KEYS, *_OWN_KEYS) if key not in ("expanding", "solver")]
    grid = {}
    for typed, values in sweep.items():
        key = typed.strip().lstrip("-").replace("-", "_")
        if key not in known:
            raise InputError(f"{option('sweep')} cannot vary {quoted(typed)}. {suggestion(key, known)}")
        if not any(key in _keys_of(base) for base in bases):
            raise InputError(
                f"{option('sweep')} cannot vary {key} where the weights are given. Try rebalance or band."
            )
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"{option('sweep')} needs a list of values for {key}, as in {key}=1,5,20.")
        grid[key] = list(dict.fromkeys(values))
    grids = [{key: values for key, values in grid.items() if key in _keys_of(base)} for base in bases]
    count = sum(math.prod(map(len, own.values())) for own in grids)
    if count > _MOST_RUNS:
        raise InputError(
            f"{option('sweep')} makes {count:,} runs, over the limit of {_MOST_RUNS:,}. Use fewer values."
        )
    plans = []
    for base, own in zip(bases, grids, strict=True):
        for values in itertools.product(*own.values()):
            chosen = {key: _read(key, value) for key, value in zip(own, values, strict=True)}
            words = [f"{key}={value}" for key, value in zip(own, values, strict=True)]
            if len(bases) > 1 or not words:
                words.insert(0, base.name)
            name = ", ".join(words)
            plans.append(replace(with_settings(base, chosen), name=name, varied=tuple(chosen.items())))
    return plans


def with_settings(plan: Plan, settings: Mapping[str, Any]) -> Plan:
    """Each setting goes to the plan itself, to its strategy or to that strategy's constraints."""
    for key in settings:
        if key not in _keys_of(plan):
            raise InputError(
                f"The run {plan.name} has no setting {quoted(key)}. {suggestion(key, _keys_of(plan))}"
            )
    for_plan = {key: value for key, value in settings.items() if key in _OWN_KEYS}
    for_tax = {key: for_plan.pop(key) for key in TAX if key in for_plan}
    for_plan["tax"] = replace(plan.tax, **for_tax)
    for_limits = {key: value for key, value in settings.items() if key in _LIMIT_KEYS}
    for_strategy = {key: value for key, value in settings.items() if key in _STRATEGY_KEYS}
    for_plan["solver"] = as_solver(for_plan.get("solver", plan.solver))

    # A setting that only the old objective takes, such as hrp's linkage, would be refused by the new one.
    objective = plan.strategy.objective
    own_setting = objective_of(plan.strategy).own_setting
    if own_setting and for_strategy.get("objective", objective) != objective:
        for_strategy.setdefault(own_setting, DEFAULTS[own_setting])
    constraints = replace(plan.strategy.constraints, **for_limits)
    return replace(plan, **for_plan, strategy=replace(plan.strategy, **for_strategy, constraints=constraints))


def distinct(runs: Sequence[Run]) -> list[list[Run]]:
    """The strategies' runs, grouped where they are the same but for their names."""
    groups: list[list[Run]] = []
    for run in runs:
        if run.role != "strategy":
            continue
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
        has_money = wealth[:-1] > 0
        returns = wealth[1:][has_money] / wealth[:-1][has_money] - 1
        year = history.rows_a_year(run.plan.start, run.plan.start + len(returns))
        ratio = run.metrics["sharpe"] / math.sqrt(year)
        return deflated_sharpe(ratio, len(returns), *skew_and_kurtosis(returns), len(ratios), variance / year)

    return [replace(run, metrics=run.metrics | {"deflated_sharpe": chance(run)}) for run in runs]


def _keys_of(plan: Plan) -> tuple[str, ...]:
    if plan.given is None:
        return (*_STRATEGY_KEYS, *_LIMIT_KEYS, *_OWN_KEYS)
    if plan.is_fixed:
        return (*_TRADING_KEYS, "risk_free", "confidence")
    return (*PER_RUN, "risk_free", "confidence")


def _read(key: str, value: Any) -> Any:
    """Text is read as the option of that name would read it. A limit of "none" is the default."""
    if not isinstance(value, str):
        return value
    if key in (*_LIMIT_KEYS, *TAX) and value.lower() == "none":
        return DEFAULTS[key]
    try:
        return int(value) if value.isdecimal() else parse_fraction(value)
    except ValueError:
        return value
