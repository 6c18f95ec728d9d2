"""What the report of an analysis says."""

from portfolio_app.analysis import figures, tables
from portfolio_app.analysis.record import AnalysisRecord
from portfolio_app.data.portfolio import largest_holdings
from portfolio_app.data.returns import data_line
from portfolio_app.display.page import Page, Section
from portfolio_app.display.rounding import figure
from portfolio_app.display.timelines import monthly_map

# Less cash than this would be shown as 0%.
_NOTABLE_CASH = 0.005
_CRISES = "The return from the close at the S&P 500's high to the one at its low, or the closes round them."


def analysis_page(result: AnalysisRecord) -> Page:
    strategy = result._model.strategy
    shares = result.risk_shares
    lead = f"A portfolio of {largest_holdings(result.weights, 4)}"
    if result.has_history and abs(result.cash) >= _NOTABLE_CASH:
        lead += f", with {result.cash:.0%} in cash,"
    headline = {"Volatility": figure(result.metrics["volatility"], ".2%")}
    sections = [Section("Where the risk lies", [figures.shares_figure(result), tables.holdings_grid(result)])]
    if exposures := result.exposures:
        sections.append(Section("Factor exposures", list(exposures.blocks())))
    if len(shares) > 1:
        sections.append(Section("Correlations", [figures.correlation_figure(result)]))
    if result.has_history:
        lead += f" grew {figure(result.metrics['cagr'], '.2%')} a year"
        if result.benchmark_metrics is not None:
            lead += f", against {figure(result.benchmark_metrics['cagr'], '.2%')} for {result.benchmark}"
        headline = {
            "Annualised growth": figure(result.metrics["cagr"], ".2%"),
            **headline,
            "Sharpe ratio": figure(result.metrics["sharpe"], ".2f"),
            "Max drawdown": figure(result.metrics["max_drawdown"], ".2%"),
        }
        growth = Section("Growth and drawdowns", [tables.basis_line(result), figures.growth_figure(result)])
        sections = [growth, Section("Metrics", [tables.metrics_grid(result)]), *sections, *_history(result)]
    lead += "."
    if len(shares) > 1 and shares.any():
        place = int(shares.argmax())
        name = shares.index[place]
        weight = result.weights.iloc[place]
        lead += f" {name} is {weight:.0%} of the value and {shares.max():.0%} of the risk."
    settings = {name: getattr(strategy, name) for name in ("risk", "confidence", "risk_free")}
    notes = [data_line(result.data), *result.notes]
    return Page("Portfolio analysis", lead, headline, sections, notes, settings, result.data.simulated)


def _history(result: AnalysisRecord) -> list[Section]:
    drawdowns = tables.drawdown_grid(result.drawdowns)
    crises = tables.crisis_grid(result)
    rolling = tables.rolling_grid(result)
    yearly = tables.percent_grid(result.yearly.set_axis(tables.column_names(result), axis=1), "Year")
    monthly = monthly_map(result.returns["portfolio"], result.data.periods_per_year)
    sections = [
        Section("The deepest drawdowns", [drawdowns if drawdowns.rows else "It never fell."]),
        Section("In past crises", [_CRISES, crises] if crises.rows else []),
        Section("Returns by year and month", [figures.yearly_figure(result), monthly, yearly]),
        Section(
            "The worst and best periods", [tables.extremes_grid(result), figures.distribution_figure(result)]
        ),
        Section(
            "Rolling returns and risk", [rolling if rolling.rows else None, figures.rolling_figure(result)]
        ),
    ]
    return [section for section in sections if any(section.parts)]
