"""Maps a strategy and a table of returns to a `ScenarioProblem`, and so to the paper's G_j and F_i."""

from importlib import import_module

import numpy as np

from compsolvers.scenario import FeasibleSet, ScenarioProblem, Scenarios
from compsolvers.scenario.risks.risk import Risk
from portfolio_app.choices import RISKS
from portfolio_app.errors import InfeasibleError
from portfolio_app.strategy import Constraints, Strategy
from portfolio_app.text import percent


def risk_measure(strategy: Strategy) -> Risk:
    module = import_module(f"compsolvers.scenario.risks.{strategy.risk}")
    risk: Risk = getattr(module, RISKS[strategy.risk])()
    return risk


def formulate(scenarios: Scenarios, strategy: Strategy) -> ScenarioProblem:
    feasible = _feasible_set(len(scenarios.means), strategy.constraints)
    if strategy.objective == "min-risk":
        return ScenarioProblem(scenarios, risk_measure(strategy), feasible)
    return ScenarioProblem(
        scenarios,
        risk_measure(strategy),
        feasible,
        linear=-scenarios.means,
        risk_weight=strategy.risk_aversion,
    )


def _feasible_set(count: int, constraints: Constraints) -> FeasibleSet:
    if constraints.unconstrained:
        return FeasibleSet.unconstrained(count)
    floor, cap = constraints.min_weight, constraints.max_weight
    if count * cap < 1 - 1e-11:
        raise InfeasibleError(
            f"The caps total {percent(count * cap)}, so the weights cannot reach 100%. "
            f"--max-weight must be at least {percent(np.ceil(1e4 / count) / 1e4)}."
        )
    if count * floor > 1 + 1e-11:
        raise InfeasibleError(
            f"The floors total {percent(count * floor)}, more than the 100% there is. "
            f"--min-weight must be at most {percent(np.floor(1e4 / count) / 1e4)}."
        )
    return FeasibleSet(count, floor, cap)
