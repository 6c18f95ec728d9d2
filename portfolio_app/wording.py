"""Results in plain words and rounded figures."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from portfolio_app.choices import RISKS, SOLVERS, TAIL_RISKS
from portfolio_app.strategy import Strategy
from portfolio_app.text import counted, listed, percent

if TYPE_CHECKING:
    from portfolio_app.allocation import Allocation
    from portfolio_app.backtesting.results import Backtest
    from portfolio_app.data.returns import DataInfo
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


def risk_name(strategy: Strategy) -> str:
    return (
        f"{percent(strategy.confidence)} {RISKS[strategy.risk]}"
        if strategy.risk in TAIL_RISKS
        else strategy.risk
    )


def risk_figure(strategy: Strategy, risk: float, periods_per_year: float) -> float:
    """A risk in the units of `--target`: a yearly deviation, or a loss in one period."""
    return risk if strategy.risk in TAIL_RISKS else math.sqrt(max(risk, 0.0) * periods_per_year)


def risk_figure_name(strategy: Strategy) -> str:
    deviation = "volatility" if strategy.risk == "variance" else "downside deviation"
    return f"{risk_name(strategy)} per period" if strategy.risk in TAIL_RISKS else f"yearly {deviation}"


def aim(strategy: Strategy) -> str:
    risk, target = risk_name(strategy), percent(strategy.target or 0.0)
    return {
        "utility": f"Best trade-off of return and {risk}, at risk aversion {strategy.risk_aversion:g}",
        "min-risk": f"Least {risk}",
        "max-sharpe": f"Most excess return for its {risk_figure_name(strategy)}",
        "target-return": f"Least {risk} for a yearly return of {target} or more",
        "target-risk": f"Most return for a {risk_figure_name(strategy)} of {target} or less",
        "risk-parity": "Equal shares of variance",
        "equal-weight": "Equal weights",
    }[strategy.objective]


def performance(allocation: "Allocation") -> str:
    strategy, figures = allocation.strategy, [f"volatility {allocation.volatility:.2%}"]
    if allocation.expected_return is not None:
        sharpe = "undefined" if allocation.sharpe is None else f"{allocation.sharpe:.2f}"
        figures = [f"return {allocation.expected_return:.2%}", *figures, f"Sharpe {sharpe}"]
    risk = risk_figure(strategy, allocation.risk, allocation.data.periods_per_year)
    own = "" if strategy.risk == "variance" else f"; {risk_figure_name(strategy)} {risk:.2%}"
    return f"Yearly, in-sample: {', '.join(figures)}{own}"


def proof(solver: "SolverReport") -> str:
    who = solver.name + (" with an exact finish" if solver.polished and solver.name in SOLVERS else "")
    who += ", as a fallback" if solver.fallback else ""
    if solver.relative_gap == math.inf:
        return f"NOT optimal ({solver.status}): nothing is proven; solved by {who}."
    verdict = "Proven" if solver.status == "optimal" else f"NOT optimal ({solver.status}): only proven"
    return f"{verdict} within {rounded_up(solver.relative_gap)} (relative) of the optimum; solved by {who}."


def rounded_up(bound: float) -> str:
    """Two digits, rounded up so that the printed bound is still a bound."""
    if not 0 < bound < math.inf:
        return f"{bound:g}"
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit) * unit:.1e}"


def largest_holdings(allocation: "Allocation", most: int) -> str:
    weights = allocation.weights[allocation.weights.abs() >= 5e-5].sort_values(
        key=abs, ascending=False, kind="stable"
    )
    return listed((f"{name} {weight:.0%}" for name, weight in weights.items()), most + 1)


def data_line(data: "DataInfo") -> str:
    if not data.periods:
        return f"Data: {data.source}; {counted(len(data.assets), 'asset')}"
    span = f", {data.start} to {data.end}" if data.start else ""
    currency = f", in {data.currency}" if data.currency else ""
    return (
        f"Data: {data.source}; {counted(len(data.assets), 'asset')}, {counted(data.periods, 'return')}"
        f"{span}, {data.periods_per_year:g} a year{currency}"
    )


def depletion_line(result: "Backtest") -> str:
    """Empty if no run ran out of money."""
    runs = [result.runs[place] for place in result.shown]
    ends = [f"on {run.depleted} for {run.name}" for run in runs if run.depleted]
    if not ends:
        return ""
    lasting = [run.name for run in runs if not run.depleted]
    return f"The money ran out {listed(ends, 4)}." + f" It lasted for {listed(lasting, 4)}." * bool(lasting)


def walk_line(result: "Backtest") -> str:
    run = result.runs[0]
    plan, first, last = run.plan, *(str(run.value.index[end]).removesuffix(" 00:00:00") for end in (0, -1))
    window = f"{'an expanding' if plan.expanding else 'a rolling'} window of {plan.window}"
    how_often = "never rebalanced" if plan.rebalance == "never" else f"rebalanced {plan.rebalance}"
    timings = {
        (r.plan.window, r.plan.rebalance, r.plan.lag, r.plan.cost_bps)
        for r in result.runs
        if r.role == "strategy"
    }
    return (
        f"Out of sample, {'' if result.data.start else 'period '}{first} to "
        f"{last}{', for the best run' * (len(timings) > 1)}: "
        f"{window}, {how_often}, traded {counted(plan.lag, 'close')} after each decision "
        f"at {plan.cost_bps:g} basis points."
    )
