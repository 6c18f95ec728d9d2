"""Results in plain words and rounded figures."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from portfolio_app.strategy import Strategy

if TYPE_CHECKING:
    from portfolio_app.solving import SolverReport


def rounded_percents(fractions: Sequence[float]) -> tuple[list[str], str]:
    """Percentages with two decimals, and their total, which they add up to exactly.

    All are rounded down, and the hundredths left over go to the largest remainders.
    """
    exact = [fraction * 10_000 for fraction in fractions]
    units = [math.floor(value) for value in exact]
    total = round(math.fsum(exact))
    for k in sorted(range(len(exact)), key=lambda k: units[k] - exact[k])[: total - sum(units)]:
        units[k] += 1
    return [f"{unit / 100:.2f}%" for unit in units], f"{total / 100:.2f}%"


def aim(strategy: Strategy) -> str:
    if strategy.objective == "min-risk":
        return f"Least {strategy.risk}"
    return f"Best trade-off of return and {strategy.risk}, at risk aversion {strategy.risk_aversion:g}"


def proof(solver: "SolverReport") -> str:
    who = solver.name + (" with an exact finish" if solver.polished else "")
    who += ", as a fallback" if solver.fallback else ""
    verdict = "Proven" if solver.status == "optimal" else f"NOT optimal ({solver.status}): only proven"
    return f"{verdict} within {rounded_up(solver.relative_gap)} (relative) of the optimum; solved by {who}."


def rounded_up(bound: float) -> str:
    """Two digits, rounded up so that the printed bound is still a bound."""
    if not 0 < bound < math.inf:
        return f"{bound:g}"
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit) * unit:.1e}"
