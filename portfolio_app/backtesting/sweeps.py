"""A sweep: one plan for each combination of settings."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from portfolio_app.backtesting.plan import Plan
from portfolio_app.errors import InputError
from portfolio_app.strategy import Strategy
from portfolio_app.support.arguments import parse_fraction
from portfolio_app.support.text import quoted, suggestion

_MOST_RUNS = 1000
_OWN_KEYS = ("window", "rebalance", "lag", "cost_bps")
_LIMIT_KEYS = ("min_weight", "max_weight", "max_leverage", "max_turnover")
_STRATEGY_KEYS = tuple(field.name for field in fields(Strategy) if field.name != "constraints")


def swept(base: Plan, sweep: Mapping[str, Sequence[Any]]) -> list[Plan]:
    """A plan for each combination of values. Text is read as the option of that name would read it."""
    known = (*_STRATEGY_KEYS, *_LIMIT_KEYS, *_OWN_KEYS)
    grid = {}
    for typed, values in sweep.items():
        key = typed.strip().lstrip("-").replace("-", "_")
        if key not in known:
            raise InputError(f"--sweep cannot vary {quoted(typed)}. {suggestion(key, known)}")
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"--sweep needs a list of values for {key}, as in {key}=1,5,20.")
        grid[key] = list(dict.fromkeys(values))
    count = int(np.prod([float(len(values)) for values in grid.values()]))
    if count > _MOST_RUNS:
        raise InputError(f"--sweep makes {count:,} runs, over the limit of {_MOST_RUNS:,}. Use fewer values.")
    plans = []
    for values in itertools.product(*grid.values()):
        chosen = {key: _read(value) for key, value in zip(grid, values, strict=True)}
        own, limits, aims = (
            {k: v for k, v in chosen.items() if k in keys}
            for keys in (_OWN_KEYS, _LIMIT_KEYS, _STRATEGY_KEYS)
        )
        strategy = replace(base.strategy, **aims, constraints=replace(base.strategy.constraints, **limits))
        name = ", ".join(f"{key}={value}" for key, value in zip(grid, values, strict=True)) or base.name
        plans.append(replace(base, **own, strategy=strategy, name=name, varied=tuple(chosen.items())))
    return plans


def _read(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return int(value) if value.isdecimal() else parse_fraction(value)
    except ValueError:
        return value
