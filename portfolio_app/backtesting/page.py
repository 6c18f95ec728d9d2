"""What the report of a backtest says."""

from portfolio_app.backtesting.figures import (
    growth_figure,
    rolling_volatility,
    weights_over_time,
)
from portfolio_app.backtesting.record import BacktestRecord
from portfolio_app.backtesting.tables import depletion_line, metrics_grid, walk_line, yearly_grid
from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Grid
from portfolio_app.display.page import Page, Section
from portfolio_app.display.rounding import figure
from portfolio_app.display.timelines import monthly_map
from portfolio_app.model.descriptions import settings_of
from portfolio_app.support.text import listed

# The fields of a plan that the report does not list among its settings.
_NOT_SETTINGS = (
    "name",
    "strategy",
    "solver",
    "given",
    "at_once",
    "varied",
    "assumptions",
    "tax",
    "is_baseline",
    "start",
    "payments",
)


def backtest_page(result: BacktestRecord) -> Page:
    best = result.runs[0]
    figures = {
        "Annualised growth": figure(best.metrics["cagr"], ".2%"),
        "Volatility": figure(best.metrics["volatility"], ".2%"),
        "Sharpe ratio": figure(best.metrics["sharpe"], ".2f"),
        "Max drawdown": figure(best.metrics["max_drawdown"], ".2%"),
    }
    if best.depleted:
        figures = {
            "Ran out on": best.depleted,
            "Annualised growth until then": figures.pop("Annualised growth"),
        } | figures
        del figures["Sharpe ratio"]  # a date needs the room
    elif best.plan.payments:
        figures = {"Final value": figure(best.metrics["final_value"], ",.0f")} | figures
    if "final_value_sold" in best.metrics and not best.depleted:
        figures["After selling all"] = figure(best.metrics["final_value_sold"], ",.0f")
    lead = f"{depletion_line(result)} {_growth_line(result)}".strip()
    monthly = monthly_map(result.returns.iloc[:, 0].dropna(), result.data.periods_per_year)
    sections = [
        Section("Growth and drawdowns", [walk_line(result), growth_figure(result)]),
        Section("Metrics", [metrics_grid(result)]),
        Section("Weights over time", [weights_over_time(best)]),
        Section("Returns by month and year", [monthly, yearly_grid(result)]),
        Section("Rolling volatility", [rolling_volatility(result)]),
    ]
    if best.unsolved:
        sections.append(
            Section("Dates with no solution", [Grid(("Date", "Reason"), list(best.unsolved.items()))])
        )
    plan = best.plan
    if plan.given is None:
        settings = settings_of(plan.strategy, plan.solver)
    else:
        settings = {"risk_free": plan.strategy.risk_free, "confidence": plan.strategy.confidence}
    settings |= {name: value for name, value in vars(plan).items() if name not in _NOT_SETTINGS}
    settings |= plan.tax.changed()
    notes = [data_line(result.data), *result.notes]
    return Page("Backtest", lead, figures, sections, notes, settings, result.data.simulated)


def _growth_line(result: BacktestRecord) -> str:
    """Growth is set only against that of runs that cover the same dates."""
    best = result.runs[0]
    runs = [result.runs[place] for place in result.shown]
    if best.depleted:
        paid_out = -best.metrics["contributions"]
        return f"Until then, {best.name} paid out {paid_out:,.0f}." if paid_out > 0 else ""
    rivals = [run for run in runs if run.role != "strategy" and not run.depleted]
    against = listed(f"{figure(run.metrics['cagr'], '.2%')} for {run.name}" for run in rivals)
    alone = sum(run.role == "strategy" for run in runs) == 1
    subject = "The strategy" if alone else f"The best run, {best.name},"
    growth = f"{subject} grew {figure(best.metrics['cagr'], '.2%')} a year after costs"
    return f"{growth}, against {against}." if rivals else f"{growth}."
