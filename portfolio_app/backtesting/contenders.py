"""Turns whatever is given as a backtest's strategy into plans."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from portfolio_app.backtesting.plan import Plan, StrategyFunction
from portfolio_app.backtesting.sweeps import with_settings
from portfolio_app.data.portfolio import Weights, portfolio_of
from portfolio_app.errors import InputError
from portfolio_app.notes import note, pass_on
from portfolio_app.strategy import Strategy, objective_of

Contender: TypeAlias = Strategy | Weights | StrategyFunction
Contenders: TypeAlias = Contender | Mapping[str, Contender | tuple[Contender, Mapping[str, Any]]]


def plans_for(
    given: Contenders,
    base: Plan,
    assets: Sequence[str],
    shared: Mapping[str, float],
    fixed_lag: int,
) -> list[Plan]:
    """`base` has the timing and the money. `shared` has the rate and the confidence, if they were given for all.

    `fixed_lag` is the lag of fixed weights.
    """
    named: Any = given if _is_named(given) else {_name_of(given): given}
    entries: dict[str, Any] = {
        name: entry if _has_settings(entry) else (entry, {}) for name, entry in named.items()
    }
    # So that all runs are measured alike, those with no strategy of their own borrow from the first that has one.
    first = next((entry for entry, _ in entries.values() if isinstance(entry, Strategy)), Strategy())
    plans = []
    for name, (entry, settings) in entries.items():
        plan = replace(base, name=str(name), strategy=plain_like(first))
        if isinstance(entry, Strategy):
            plan = replace(plan, strategy=entry)
        elif entry is Strategy:
            raise InputError(
                "Strategy is the class itself. Pass Strategy(), with any settings in the brackets."
            )
        elif callable(entry):
            plan = replace(plan, given=entry)
        elif isinstance(entry, list | tuple) and any(isinstance(each, Strategy) for each in entry):
            raise InputError(
                "Several strategies need names. Pass a dict, as in {'safe': first, 'bold': second}."
            )
        elif hasattr(type(entry), "fit"):
            raise InputError(
                "A backtest takes no estimator. Pass a Strategy with the same settings, or a function of the past "
                "returns that fits it and gives its weights_."
            )
        else:
            portfolio = portfolio_of(entry, assets)
            plan = replace(
                plan, given=replace(portfolio, _positions=None), window=0, expanding=False, lag=fixed_lag
            )
            pass_on(portfolio.notes)
            pass_on(portfolio.on_starting_from(base.cash))
        plans.append(with_settings(plan, {**shared, **settings}))
    if len({plan.strategy.risk_free for plan in plans}) > 1:
        note(
            "runs-not-comparable",
            "The runs have different risk-free rates, so their Sharpe ratios do not compare. Give one for all.",
            setting="risk_free",
        )
    return plans


def plain_like(strategy: Strategy) -> Strategy:
    """Equal weights, measured as that strategy is."""
    return Strategy(objective="equal-weight", risk_free=strategy.risk_free, confidence=strategy.confidence)


def _is_named(given: object) -> bool:
    """A mapping to numbers is weights."""
    if not isinstance(given, Mapping):
        return False
    numbers = [_is_weight(value) for value in given.values()]
    if any(numbers) and not all(numbers):
        raise InputError(
            "The strategy maps some names to numbers and others not. Give weights, or named strategies."
        )
    return bool(numbers) and not any(numbers)


def _is_weight(value: object) -> bool:
    if isinstance(value, str):
        return value.endswith("%")
    return hasattr(value, "__float__") and not hasattr(value, "__len__")


def _has_settings(entry: object) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _name_of(given: object) -> str:
    if isinstance(given, Strategy):
        objective = objective_of(given)
        takes_any_risk = objective.needs_returns and objective.risks is None
        # Users' programs look up the run of risk parity in variance by the objective's name alone.
        is_plain_parity = given.objective == "risk-parity" and given.risk == "variance"
        return (
            f"{given.objective} ({given.risk})" if takes_any_risk and not is_plain_parity else given.objective
        )
    if callable(given):
        return str(getattr(given, "__name__", type(given).__name__)).replace("<lambda>", "function")
    return "weights"
