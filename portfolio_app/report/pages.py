"""What each report says."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from portfolio_app.binding import binding_limits
from portfolio_app.errors import PortfolioError
from portfolio_app.frontiers import Frontier, trace
from portfolio_app.report import allocation_figures, backtest_figures, solver_figures, tables
from portfolio_app.report.chart import Chart
from portfolio_app.report.grid import Grid
from portfolio_app.report.page import Page, Section
from portfolio_app.report.tables import figure
from portfolio_app.strategy import Solver, Strategy
from portfolio_app.text import capitalised, counted, listed
from portfolio_app.wording import (
    aim,
    data_line,
    depletion_line,
    largest_holdings,
    proof,
    risk_figure,
    risk_figure_name,
    rounded_up,
    walk_line,
)

if TYPE_CHECKING:
    from portfolio_app.allocation import Allocation
    from portfolio_app.backtesting.results import Backtest
    from portfolio_app.paper import Reproduction
    from portfolio_app.trading.orders import Orders
    from portfolio_app.validation import Validation

_FRONTIER_POINTS = 15
_IN_SAMPLE = (
    "These figures are in-sample: they describe the data that chose the weights, and so flatter them."
)


def allocation_page(allocation: "Allocation") -> Page:
    strategy, held = allocation.strategy, int((allocation.weights.abs() >= 5e-5).sum())
    figures = {
        "Yearly return": figure(allocation.expected_return, ".2%"),
        "Yearly volatility": figure(allocation.volatility, ".2%"),
        capitalised(risk_figure_name(strategy)): figure(_risk(allocation), ".2%"),
        "Sharpe ratio": figure(allocation.sharpe, ".2f"),
        "Assets held": f"{held} of {len(allocation.weights)}",
    }
    sections = [
        Section(
            "Weights and shares of risk", [_IN_SAMPLE, allocation.plot(), tables.weights_grid(allocation)]
        ),
        Section("Its place on the frontier", [_frontier_round(allocation)]),
        Section("Correlations", [allocation_figures.correlation_figure(allocation)]),
        Section("Limits that bind", _limits(allocation)),
        Section("The proof", _proof(allocation)),
    ]
    lead = f"{aim(strategy)}: hold {largest_holdings(allocation, 4)}."
    notes = [data_line(allocation.data), *allocation.notes]
    return Page(
        _titled("Portfolio allocation", notes),
        lead,
        figures,
        sections,
        notes,
        _settings(strategy, allocation._origin[2]),
    )


def frontier_page(frontier: Frontier) -> Page:
    safest, boldest = frontier.points[0], frontier.points[-1]
    name, best = (
        risk_figure_name(safest.strategy),
        max(frontier.points, key=lambda point: point.sharpe or -1e9),
    )
    lead = (
        f"Within these limits, the yearly return runs from {safest.expected_return:.2%} "
        f"to {boldest.expected_return:.2%} "
        f"as the {name} rises from {_risk(safest):.2%} to {_risk(boldest):.2%}."
    )
    figures = {
        f"Least {name}": figure(_risk(safest), ".2%"),
        "Most yearly return": figure(boldest.expected_return, ".2%"),
        "Best Sharpe ratio shown": figure(best.sharpe, ".2f"),
    }
    sections = [
        Section("The frontier", [_IN_SAMPLE, frontier.plot(), tables.frontier_grid(frontier)]),
        Section(
            "The proof, for the least certain point",
            _proof(max(frontier.points, key=lambda p: p.solver.relative_gap)),
        ),
    ]
    settings = _settings(safest.strategy, safest._origin[2]) | {
        "objective": None,
        "risk_aversion": None,
        "points": len(frontier.points),
    }
    notes = [data_line(frontier.data), *frontier.notes]
    return Page(_titled("Efficient frontier", notes), lead, figures, sections, notes, settings)


def backtest_page(result: "Backtest") -> Page:
    best = result.runs[0]
    figures = {
        "Yearly growth": figure(best.metrics["cagr"], ".2%"),
        "Volatility": figure(best.metrics["volatility"], ".2%"),
        "Sharpe ratio": figure(best.metrics["sharpe"], ".2f"),
        "Deepest drawdown": figure(best.metrics["max_drawdown"], ".2%"),
    }
    if best.depleted:
        figures = {
            "Ran out on": best.depleted,
            "Yearly growth until then": figures.pop("Yearly growth"),
        } | figures
        del figures["Sharpe ratio"]  # a date needs the room
    elif best.plan.payments:
        figures = {"Final value": figure(best.metrics["final_value"], ",.0f")} | figures
    lead = f"{depletion_line(result)} {_growth_line(result)}".strip()
    sections = [
        Section("Growth and drawdowns", [walk_line(result), result.plot()]),
        Section("Metrics", [tables.metrics_grid(result)]),
        Section("Weights over time", [result.plot_weights()]),
        Section(
            "Returns by month and year", [backtest_figures.monthly_figure(result), tables.yearly_grid(result)]
        ),
        Section("Rolling volatility", [result.plot_volatility()]),
    ]
    if best.unsolved:
        sections.append(
            Section("Dates with no solution", [Grid(("Date", "Reason"), list(best.unsolved.items()))])
        )
    plan = {
        key: value
        for key, value in vars(best.plan).items()
        if key not in ("name", "strategy", "solver", "varied", "start", "payments")
    }
    notes = [data_line(result.data), *result.notes]
    return Page(
        _titled("Backtest", notes),
        lead,
        figures,
        sections,
        notes,
        _settings(best.plan.strategy, best.plan.solver) | plan,
    )


def _growth_line(result: "Backtest") -> str:
    """Growth is set only against that of runs that cover the same dates."""
    best, runs = result.runs[0], [result.runs[place] for place in result.shown]
    if best.depleted:
        paid_out = -best.metrics["contributions"]
        return f"Until then, {best.name} paid out {paid_out:,.0f}." if paid_out > 0 else ""
    rivals = [run for run in runs if run.role != "strategy" and not run.depleted]
    against = listed(f"{figure(run.metrics['cagr'], '.2%')} for {run.name}" for run in rivals)
    alone = sum(run.role == "strategy" for run in runs) == 1
    subject = "The strategy" if alone else f"The best run, {best.name},"
    growth = f"{subject} grew {figure(best.metrics['cagr'], '.2%')} a year after costs"
    return f"{growth}, against {against}." if rivals else f"{growth}."


def orders_page(result: "Orders") -> Page:
    sells, miss = (
        int((result.orders["shares"] < 0).sum()),
        (result.positions["after"] - result.positions["wanted"]).abs().max(),
    )
    trades = (
        f"{counted(sells, 'sell')} and {counted(len(result.orders) - sells, 'buy')} bring"
        if len(result.orders)
        else "With no order,"
    )
    lead = f"{trades} every weight {'to' if len(result.orders) else 'is'} within {100 * miss:.2f} points of its target."
    figures = {
        "Value": f"{result.value_before:,.2f}",
        "Costs": f"{result.costs:,.2f}",
        "Cash after": f"{result.cash_after:,.2f}",
    }
    if result.weights_after.min() < 0:
        figures["Gross / net exposure"] = (
            f"{result.weights_after.abs().sum():.0%} / {result.weights_after.sum():.0%}"
        )
    sections = [
        Section(
            "Orders, sells first",
            [tables.prices_line(result), tables.orders_grid(result) if len(result.orders) else None],
        ),
        Section("Weights before, wanted and after", [result.plot(), tables.positions_grid(result)]),
    ]
    settings: dict[str, object] = {}
    if allocation := result.allocation:
        sections.append(
            Section("Where the targets come from", [f"{aim(allocation.strategy)}.", *_proof(allocation)])
        )
        settings = _settings(allocation.strategy, allocation._origin[2])
    notes = [data_line(result.data) if result.data else "The prices were given directly.", *result.notes]
    return Page(_titled("Orders", notes), lead, figures, sections, notes, settings | result.terms)


def validation_page(validation: "Validation") -> Page:
    proven = [run for run in validation.solvers if run.status == "optimal"]
    lead = f"{len(proven)} of {counted(len(validation.solvers), 'method')} proved the optimum"
    lead += f"; {min(proven, key=lambda run: run.seconds).name} was the quickest." if proven else "."
    figures = {
        "f*, from cvxpy": f"{validation.reference.objective:.6g}",
        "cvxpy's seconds": f"{validation.reference.seconds:.3f}",
    }
    sections = [
        Section("Methods", [f"{aim(validation.strategy)}.", tables.solvers_grid(validation)]),
        Section("Convergence", [solver_figures.convergence(validation, stacked=True)]),
    ]
    notes = [data_line(validation.data), *validation.notes]
    settings = _settings(validation.strategy, validation.settings) | {"solver": None}
    return Page(_titled("Solver validation", notes), lead, figures, sections, notes, settings)


def paper_page(result: "Reproduction") -> Page:
    held = sum(verdict.holds for verdict in result.verdicts)
    lead = f"Of {len(result.verdicts)} verdicts on the claims of Lian, Wang and Liu (2017), {held} hold in every case."
    sections = [
        Section("Results", list(tables.paper_summary(result))),
        Section("Convergence", [result.plot()]),
    ]
    figures = {"Cases": str(len(result.outcomes)), "Verdicts that hold": f"{held} of {len(result.verdicts)}"}
    return Page(
        "The paper's experiment (simulated data)",
        lead,
        figures,
        sections,
        result.notes,
        {"seed": result.seed},
    )


def _titled(title: str, notes: list[str]) -> str:
    return f"{title} (simulated data)" if "simulated" in notes[0] else title


def _risk(allocation: "Allocation") -> float:
    return risk_figure(allocation.strategy, allocation.risk, allocation.data.periods_per_year)


def _settings(strategy: Strategy, solver: Solver) -> dict[str, object]:
    settings = asdict(strategy)
    limits, method = settings.pop("constraints"), asdict(solver)
    return {**settings, **limits, "solver": method.pop("name"), **method}


def _frontier_round(allocation: "Allocation") -> Chart | str:
    model, market, _ = allocation._origin
    if model.strategy.constraints.unconstrained or model.estimates.means is None:
        return "There is no frontier without limits and expected returns."
    try:
        frontier = trace(model, market, [], _FRONTIER_POINTS, Solver())
    except PortfolioError as error:
        return f"The frontier could not be traced. {error}"
    return allocation_figures.frontier_figure(frontier, allocation, with_weights=False)


def _limits(allocation: "Allocation") -> list[str | Grid]:
    rows = []
    for binding in binding_limits(allocation):
        rule, other = binding.rule, binding.loosened
        name = "no short positions" if rule.implied else str(rule)
        name += f", at {listed(binding.assets, 4)}" if binding.assets and rule.name.startswith("--") else ""
        gain = risk = sharpe = None
        if other is not None:
            risk = 100 * (_risk(other) - _risk(allocation))
            if other.expected_return is not None and allocation.expected_return is not None:
                gain = 100 * (other.expected_return - allocation.expected_return)
            sharpe = (
                None
                if other.sharpe is None or allocation.sharpe is None
                else other.sharpe - allocation.sharpe
            )
        rows.append(
            (name, *("n/a" if change is None else f"{change:+z.3f}" for change in (gain, risk, sharpe)))
        )
    if not rows:
        return ["No limit binds: loosening them would change nothing."]
    words = "What each limit costs: the change if it alone were loosened by one point. Return and risk are in points."
    return [
        words,
        Grid(("Limit", "Yearly return", capitalised(risk_figure_name(allocation.strategy)), "Sharpe"), rows),
    ]


def _proof(allocation: "Allocation") -> list[str]:
    solver = allocation.solver
    words = [
        proof(solver),
        f"No portfolio within these limits can beat this one's objective, {solver.objective:.6g}, by more than "
        f"{rounded_up(solver.gap)}. That bound is worked out from the weights themselves, so it holds however they "
        "were found. It is about this data, and says nothing of the future.",
    ]
    if check := allocation.reference:
        words.append(
            f"As a second opinion, {check.solver} finds an objective that differs by {abs(check.error):.1e}."
        )
    return words
