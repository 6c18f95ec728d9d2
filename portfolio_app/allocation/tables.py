"""Allocations and frontiers as lines and grids of text."""

import math
from typing import NamedTuple

import pandas as pd

from portfolio_app.allocation.basis import basis_lines, basis_of, tracking_basis
from portfolio_app.allocation.held_out import Performance
from portfolio_app.allocation.limits import limits_grid
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tracing import FrontierRecord
from portfolio_app.data.portfolio import largest_holdings
from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import figure, rounded_percents, rounded_up
from portfolio_app.model.descriptions import (
    objective_title,
    proof,
    risk_figure,
    risk_figure_name,
    risk_words,
)
from portfolio_app.model.profile import Profile
from portfolio_app.model.rules import is_sparse
from portfolio_app.strategy import Strategy, objective_of, risk_of
from portfolio_app.support.text import ROUNDS_TO_ZERO, capitalised, counted, listed

_CASH = "(cash)"
_COMPOUNDED = "Compounded"
_NO_WEIGHT = "0.00%"
_NO_RANGE = "0.0% to 0.0%"
# The line of assets that are not held names as many as fit in this width, up to this count.
_LINE_WIDTH = 80
_MOST_NOT_HELD = 12
MOST_LOTS = 40
VIEWS_TITLE = "Prior, views and posterior"
RANGE_TITLE = "Resampled, 5% to 95%"


def range_cells(ranges: pd.DataFrame) -> list[str]:
    return [f"{low:z.1%} to {high:z.1%}" for low, high in ranges.to_numpy()]


class _WeightColumn(NamedTuple):
    """`cells` has one for each asset. `total` and `cash` are for the rows with those names."""

    cells: list[str]
    total: str = ""
    cash: str = ""


def weights_grid(allocation: AllocationRecord) -> Grid:
    """Largest weight first. An asset gets a row unless every column about its weight shows 0."""
    weights = allocation.weights.tolist()
    about_weights = _weight_columns(allocation)
    columns = dict(about_weights)
    columns["Risk contribution"] = _WeightColumn(*rounded_percents(allocation.risk_shares.tolist()))
    if (budgets := allocation.risk_budgets) is not None:
        columns["Risk budget"] = _WeightColumn(*rounded_percents(budgets.tolist()))

    rows = []
    for place in sorted(range(len(weights)), key=lambda place: -weights[place]):
        if any(column.cells[place] not in (_NO_WEIGHT, _NO_RANGE) for column in about_weights.values()):
            rows.append(
                (allocation.data.assets[place], *(column.cells[place] for column in columns.values()))
            )
    cash = [column.cash for column in columns.values()]
    if any(cell not in ("", _NO_WEIGHT) for cell in cash):
        rows.append((_CASH, *cash))
    return Grid(("Asset", *columns), rows, ("Total", *(column.total for column in columns.values())))


def _weight_columns(allocation: AllocationRecord) -> dict[str, _WeightColumn]:
    columns = {}
    if (current := allocation.current) is not None:
        columns["Current"] = _with_cash(current.weights.tolist(), 1 - current.weights.sum())
    weights = allocation.weights.tolist()
    if allocation.cash:
        columns["Weight"] = _with_cash(weights, allocation.cash)
    else:
        columns["Weight"] = _WeightColumn(*rounded_percents(weights), cash=_NO_WEIGHT)
    if (active := allocation.active_weights) is not None:
        cells = [f"{weight:+z.2%}" if abs(weight) >= ROUNDS_TO_ZERO else _NO_WEIGHT for weight in active]
        columns["Active"] = _WeightColumn(cells)
    if (ranges := allocation.weight_ranges) is not None:
        columns[RANGE_TITLE] = _WeightColumn(range_cells(ranges))
    return columns


def _with_cash(weights: list[float], cash: float) -> _WeightColumn:
    """They are rounded together, so that they add up to the total as printed."""
    cells, total = rounded_percents([*weights, cash])
    return _WeightColumn(cells[:-1], total, cash=cells[-1])


def not_held(allocation: AllocationRecord, grid: Grid) -> list[str]:
    """One line for the assets that `weights_grid` leaves out, if there are any."""
    shown = {row[0] for row in grid.rows}
    names = [asset for asset in allocation.data.assets if asset not in shown]
    if not names:
        return []
    for most in range(_MOST_NOT_HELD, 1, -1):
        line = f"Not held: {listed(names, most)}."
        if len(line) < _LINE_WIDTH:
            return [line]
    return [f"Not held: {counted(len(names), 'asset')}."]


def limit_usage_grid(allocation: AllocationRecord) -> Grid | None:
    return limits_grid(allocation._limit_usage, {"current": "Current", "value": "Portfolio"})


def inputs_shown(allocation: AllocationRecord) -> dict[str, list[str | Grid]]:
    """By title, what the strategy's group budgets, views and factors came to."""
    groups = [
        (name, f"{reached:z.2%}", f"{wanted:.2%}")
        for name, wanted, reached in allocation.group_budgets.itertuples()
    ]
    parts: dict[str, list[str | Grid]] = {}
    if groups:
        parts["Risk budgets of groups"] = [Grid(("Group", "Risk contribution", "Risk budget"), groups)]
    if views := allocation.black_litterman:
        parts[VIEWS_TITLE] = list(views.blocks())
    if exposures := allocation.exposures:
        parts["Factor exposures"] = list(exposures.blocks())
    return parts


def title_of(allocation: AllocationRecord) -> str:
    strategy = allocation.strategy
    title = objective_title(strategy)
    if allocation._origin.model.tax is None:
        return title
    if objective_of(strategy).needs_means:
        return f"{title}, after tax"
    return f"{title}, set against tax at risk aversion {strategy.risk_aversion:g}"


def allocation_summary(allocation: AllocationRecord) -> Blocks:
    grid = weights_grid(allocation)
    yield from (title_of(allocation), "", grid)
    yield from not_held(allocation, grid)
    if allocation.tax is not None:
        yield from ("", *allocation.tax.blocks(MOST_LOTS))
    if limits := limit_usage_grid(allocation):
        yield from ("", limits)
    for blocks in inputs_shown(allocation).values():
        yield from ("", *blocks)
    yield from ("", *outlook(allocation), data_line(allocation.data), proof(allocation.solver))
    if check := allocation.reference:
        yield f"{check.solver} finds the objective {check.objective:.10g}; ours differs by {check.error:+.1e}."


def outlook(allocation: AllocationRecord) -> Blocks:
    """What to expect, then the in-sample or modelled figures, and then what leaving the holdings buys."""
    strategy = allocation.strategy
    year = allocation.data.periods_per_year
    current = allocation.current
    if allocation.held_out is not None:
        yield from (held_out_grid(allocation), "", held_out_line(allocation))
    basis = basis_of(allocation)
    yield f"Annualised, {basis}: {performance(allocation, strategy, year)}"
    yield from basis_lines(allocation)
    if strategy.objective == "max-diversification":
        yield f"Diversification ratio, {basis}: {figure(allocation.diversification_ratio, '.3f')}"
    if allocation.tracking_error is not None:
        yield benchmark_line(allocation)
    if current is not None:
        yield f"Current holdings, {basis}: {performance(current, strategy, year)}"
        yield turnover_line(allocation)


def benchmark_line(allocation: AllocationRecord) -> str:
    model, market, _ = allocation._origin
    basis = tracking_basis(allocation)
    words = f"Against {market.benchmark or 'the benchmark'}, {basis}: tracking error {allocation.tracking_error:.2%}"
    if allocation.current:
        words += f" (current holdings {model.tracking_error(model.holdings):.2%})"
    if allocation.active_share is not None:
        words += f", active share {allocation.active_share:.2%}"
    return words


def held_out_grid(allocation: AllocationRecord) -> Grid:
    held_out = allocation.held_out
    assert held_out is not None
    outcomes = {"This strategy, held out": held_out, "Equal weight": held_out.equal_weight}
    if held_out.current is not None:
        outcomes["Current holdings"] = held_out.current
    rows = [{"What to expect": name} | _held_out_cells(allocation, each) for name, each in outcomes.items()]
    return Grid(tuple(rows[0]), [tuple(row.values()) for row in rows])


def _held_out_cells(allocation: AllocationRecord, outcome: Performance) -> dict[str, str]:
    """By the title of their column."""
    strategy = allocation.strategy
    cells = {
        "Annualised return": f"{outcome.expected_return:z.2%} ± {outcome.standard_error:.2%}",
        "Volatility": figure(outcome.volatility, ".2%"),
        "Sharpe": figure(outcome.sharpe, ".2f"),
    }
    if not risk_of(strategy).quadratic:  # or else the volatility says it
        risk = risk_figure(strategy, outcome.risk, allocation.data.periods_per_year)
        cells[capitalised(risk_figure_name(strategy))] = figure(risk, ".2%")
    if outcome.compounded_risk is not None:
        cells[_COMPOUNDED] = figure(outcome.compounded_risk, ".2%")
    if outcome.tracking_error is not None:
        cells["Tracking error"] = figure(outcome.tracking_error, ".2%")
    return cells


def held_out_line(allocation: AllocationRecord) -> str:
    assert allocation.held_out is not None
    return (
        f"Held out: each of {allocation.held_out.folds} runs of rows, with weights solved without it; ± one standard "
        "error. This does not correct for tickers picked with hindsight."
    )


def turnover_line(allocation: AllocationRecord) -> str:
    """What trading from the holdings buys."""
    current = allocation.current
    held_out = allocation.held_out
    changes = []
    assert current is not None
    if held_out and held_out.current and held_out.sharpe is not None and held_out.current.sharpe is not None:
        changes.append(f"{held_out.sharpe - held_out.current.sharpe:+z.2f} held out")
    if allocation.sharpe is not None and current.sharpe is not None:
        changes.append(f"{allocation.sharpe - current.sharpe:+z.2f} {basis_of(allocation)}")
    bought = f" It changes the Sharpe ratio by {listed(changes)}." if changes else ""
    if held_out and held_out.current:
        risks = f"{held_out.current.volatility:.2%} to {held_out.volatility:.2%} held out"
    else:
        risks = f"{current.volatility:.2%} to {allocation.volatility:.2%} {basis_of(allocation)}"
    return f"Turnover from the holdings: {allocation.turnover:.2%}.{bought} The volatility goes from {risks}."


def frontier_grid(frontier: FrontierRecord) -> Grid:
    rows = []
    for number, point in enumerate(frontier.points, 1):
        cells = {"Largest holdings": f"{number}. {largest_holdings(point.weights, 3)}"}
        cells |= _frontier_cells(frontier, point)
        if point._origin.model.chooses_cash:
            cells["Cash"] = f"{point.cash:z.0%}"
        if point.tracking_error is not None:
            cells["Tracking error"] = f"{point.tracking_error:.2%}"
        if frontier.current is not None:
            cells["Turnover"] = f"{point.turnover:.0%}"
        rows.append(cells)
    header = tuple(rows[0])
    footer = None
    if frontier.current is not None:
        cells = _frontier_cells(frontier, frontier.current)
        footer = ("Current holdings", *(cells.get(title, "") for title in header[1:]))
    return Grid(header, [tuple(row.values()) for row in rows], footer)


def _frontier_cells(frontier: FrontierRecord, portfolio: AllocationRecord | Profile) -> dict[str, str]:
    """The figures that both a point and the current holdings have, by the title of their column."""
    strategy = frontier.points[0].strategy
    risk = risk_figure(strategy, portfolio.risk, frontier.data.periods_per_year)
    cells = {
        "Annualised return": figure(portfolio.expected_return, ".2%"),
        capitalised(risk_figure_name(strategy)): figure(risk, ".2%"),
    }
    if portfolio.compounded_risk is not None:
        cells[_COMPOUNDED] = figure(portfolio.compounded_risk, ".2%")
    cells["Sharpe"] = figure(portfolio.sharpe, ".2f")
    return cells


def frontier_summary(frontier: FrontierRecord) -> Blocks:
    title = f"From the least risk to the most return, {basis_of(frontier.points[0])}"
    yield from (title, "", frontier_grid(frontier), "")
    if frontier.black_litterman:
        yield from (*frontier.black_litterman.blocks(), "")
    yield data_line(frontier.data)
    least_certain = max(frontier.points, key=lambda point: point.solver.relative_gap)
    yield f"The least certain point: {proof(least_certain.solver)}"
    errors = [abs(point.reference.error) for point in frontier.points if point.reference]
    if errors:
        yield f"cvxpy's objective differs by at most {max(errors):.1e}."


def performance(weights: AllocationRecord | Profile, strategy: Strategy, periods_per_year: float) -> str:
    figures = [f"volatility {weights.volatility:.2%}"]
    if weights.expected_return is not None:
        sharpe = "undefined" if weights.sharpe is None else f"{weights.sharpe:z.2f}"
        figures = [f"return {weights.expected_return:z.2%}", *figures, f"Sharpe {sharpe}"]
    words = ", ".join(figures)
    if not risk_of(strategy).quadratic:
        risk = risk_figure(strategy, weights.risk, periods_per_year)
        words += f"; {risk_words(strategy, risk, weights.compounded_risk)}"
    return words


def proof_paragraphs(allocation: AllocationRecord) -> list[str]:
    solver = allocation.solver
    basis = "is worked out from the weights themselves, so it holds however they were found"
    if is_sparse(allocation._origin.model.rules):
        basis = "covers every choice of holdings, and not only those that were tried"
    elif allocation._origin.model.needs_search:
        basis = "covers every choice of what to buy and what to sell, and not only those that were tried"
    words = [proof(solver)]
    if solver.gap < math.inf:
        words.append(
            f"No portfolio within these limits can beat this one's objective, {solver.objective:.6g}, by more than "
            f"{rounded_up(solver.gap)}. That bound {basis}. It is about this data, and says nothing of the future."
        )
    if check := allocation.reference:
        words.append(
            f"As a second opinion, {check.solver} finds an objective that differs by {abs(check.error):.1e}."
        )
    return words
