"""An analysis as lines and grids of text."""

import math
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from portfolio_app.analysis.metrics import FORMATS
from portfolio_app.analysis.record import AnalysisRecord
from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import figure, rounded_percents
from portfolio_app.model.descriptions import risk_name, risk_words
from portfolio_app.model.profile import correlations, largest_places
from portfolio_app.support.text import counted, percent

_ABOUT_MONEY = "turnover", "costs", "costs_paid", "contributions", "irr", "final_value"
# These depend on the length of a row, so tables show the monthly ones.
_NEVER_SHOWN = "up_capture", "down_capture"
# A grid of correlations with more columns than this does not fit a terminal.
_MOST_CORRELATED = 8


def metric_cells(columns: Sequence[Mapping[str, float]], hidden: Collection[str]) -> dict[str, list[str]]:
    """`columns` has the metrics of each portfolio. By title, it gives their figures, for the metrics that any has."""
    cells = {}
    for key, (title, form) in FORMATS.items():
        is_undefined = all(math.isnan(column.get(key, math.nan)) for column in columns)
        if key not in hidden and key not in _NEVER_SHOWN and not is_undefined:
            cells[title] = [figure(column.get(key), form) for column in columns]
    return cells


def percent_grid(table: pd.DataFrame, corner: str) -> Grid:
    rows = [(str(label), *(figure(value, ".1%") for value in row)) for label, *row in table.itertuples()]
    return Grid((corner, *table.columns), rows)


def column_names(result: AnalysisRecord) -> list[str]:
    return ["Portfolio"] if result.benchmark is None else ["Portfolio", result.benchmark]


def metrics_grid(result: AnalysisRecord) -> Grid:
    columns = [result.metrics]
    if result.benchmark_metrics is not None:
        columns.append(result.benchmark_metrics)
    rows = [(title, *cells) for title, cells in metric_cells(columns, _ABOUT_MONEY).items()]
    return Grid(("", *column_names(result)), rows)


def holdings_grid(result: AnalysisRecord) -> Grid:
    table = result.table
    weights, total = rounded_percents([*table["weight"], result.cash])
    shares, all_shares = rounded_percents(table["risk_share"].tolist())
    rows = [
        (str(name), weights[k], shares[k], figure(mean, ".1%"), figure(volatility, ".1%"))
        for k, (name, _, _, mean, volatility) in enumerate(table.itertuples())
    ]
    if result.cash:
        rows.append(("Cash", weights[-1], "", "", ""))
    header = (
        "Asset",
        "Weight",
        f"Contribution to {risk_name(result._model.strategy)}",
        "Annualised return",
        "Volatility",
    )
    whole = "" if result.has_history else figure(result.volatility, ".2%")  # or else it is among the metrics
    return Grid(header, rows, ("Total", total, all_shares, "", whole))


def correlation_grid(result: AnalysisRecord) -> Grid:
    table = correlations(result._model, largest_places(result.weights)[:_MOST_CORRELATED])
    corner = "Correlation"
    if len(table) < len(result.weights):
        corner += f", largest {len(table)}"
    return Grid(
        (corner, *table.columns), [(name, *(f"{v:z.2f}" for v in row)) for name, *row in table.itertuples()]
    )


def drawdown_grid(drawdowns: pd.DataFrame) -> Grid:
    rows = [
        (f"{depth:.2%}", peak, trough, "not yet" if pd.isna(recovery) else recovery)
        for depth, peak, trough, recovery, _ in drawdowns.itertuples(index=False)
    ]
    return Grid(("Drawdown", "Peak", "Trough", "Recovery"), rows)


def extremes_grid(result: AnalysisRecord) -> Grid:
    rows = [
        (name, f"{worst:z.2%}", worst_on, f"{best:z.2%}", best_on, f"{gaining:.0%}")
        for name, worst, worst_on, best, best_on, gaining in result.extremes.itertuples()
    ]
    return Grid(("One", "Worst", "When", "Best", "When", "Gained"), rows)


def rolling_grid(result: AnalysisRecord) -> Grid:
    rows = [
        (counted(years, "year"), *(figure(rate, ".1%") for rate in rates), f"{gaining:.0%}")
        for years, *rates, gaining in result.rolling.itertuples()
    ]
    return Grid(("Annualised growth over any", "Worst", "Median", "Best", "Gained"), rows)


def crisis_grid(result: AnalysisRecord) -> Grid:
    rows = [
        (name, start, end, *(figure(change, ".1%") for change in changes))
        for name, start, end, *changes in result.crises.itertuples()
    ]
    return Grid(("Crisis", "From", "To", *column_names(result)), rows)


def basis_line(result: AnalysisRecord) -> str:
    worth = "" if result.value is None else f"The holdings are worth {result.value:,.2f}. "
    if not result.has_history:
        return f"{worth}The yearly volatility is {result.volatility:.2%}."
    strategy = result._model.strategy
    drawdown = ""
    if result.compounded_risk is not None:
        drawdown = (
            f" The risk contributions are of the {risk_words(strategy, result.risk, result.compounded_risk)}."
        )
    return (
        f"{worth}As if these weights had been kept in every period, without costs. VaR and CVaR are per period, at "
        f"{percent(strategy.confidence)}.{drawdown}"
    )


def analysis_summary(result: AnalysisRecord) -> Blocks:
    grids = [holdings_grid(result)]
    if result.has_history:
        grids += [
            metrics_grid(result),
            drawdown_grid(result.drawdowns),
            crisis_grid(result),
            extremes_grid(result),
            rolling_grid(result),
        ]
    if len(result.weights) > 1:
        grids.append(correlation_grid(result))
    yield from (basis_line(result), "")
    for grid in grids:
        if grid.rows:
            yield from (grid, "")
    if exposures := result.exposures:
        yield from exposures.blocks()
    yield data_line(result.data)
