"""The figure and the report of a performance."""

from matplotlib.axes import Axes

from portfolio_app.analysis.tables import drawdown_grid
from portfolio_app.data.returns import data_line
from portfolio_app.display.chart import COLOURS, GREY, Chart, in_money
from portfolio_app.display.page import Page, Section
from portfolio_app.display.rounding import figure, money
from portfolio_app.display.timelines import Line, draw_lines, drawdown_panel, monthly_map
from portfolio_app.earnings import tables
from portfolio_app.earnings.record import PerformanceRecord

_MOST_HOLDINGS = 200


def value_figure(result: PerformanceRecord, ax: Axes | None = None) -> Chart:
    daily = result.daily
    paid_in = result.start_value + (daily["inflow"] - daily["outflow"]).cumsum()
    values = [Line("Value", daily["value"], COLOURS[0]), Line("Money paid in", paid_in, COLOURS[1])]
    wealth = [Line("Value", result.wealth["portfolio"], COLOURS[0])]
    if result.benchmark is not None:
        values.append(Line(f"The same flows in {result.benchmark.name}", daily["benchmark_value"], GREY))
        wealth.append(Line(result.benchmark.name, result.wealth["benchmark"], GREY))
    chart = Chart(height=6, host=ax)
    upper = chart.panel("Value against money paid in", at=(3, 1, (1, 2)))
    draw_lines(upper, values, chart)
    in_money(upper.yaxis)
    drawdown_panel(chart, wealth, rows=3)
    return chart


def performance_page(result: PerformanceRecord) -> Page:
    is_yearly = result.twr_annualised is not None
    unit = "a year" if is_yearly else "in all"
    headline = {
        "Value": money(result.end_value),
        "Gain": money(result.gain),
        f"Time-weighted, {unit}": figure(result.twr_annualised if is_yearly else result.twr, ".2%"),
        f"Money-weighted, {unit}": figure(result.irr, ".2%"),
    }
    risks = result.metrics
    risk = f"The yearly volatility was {figure(risks['volatility'], '.2%')}. Flows play no part in these figures."
    drawdowns = drawdown_grid(result.drawdowns)
    months = monthly_map(result.returns["portfolio"], result.data.periods_per_year)
    sections = [
        Section("Value", [tables.benchmark_line(result), value_figure(result)]),
        Section(
            "Returns by year and month", [tables.yearly_grid(result), months or tables.monthly_grid(result)]
        ),
        Section("What each holding earned", [tables.holdings_grid(result, _MOST_HOLDINGS)]),
        Section("Each account alone", [tables.accounts_grid(result)]),
        Section("From start to end", [tables.bridge_grid(result)]),
        Section("The deepest drawdowns", [drawdowns if drawdowns.rows else "It never fell.", risk]),
    ]
    notes = [data_line(result.data), *result.notes]
    shown = [section for section in sections if any(section.parts)]
    return Page(
        "What you earned", tables.lead(result), headline, shown, notes, simulated=result.data.simulated
    )
