"""Allocations and frontiers as lines and grids of text."""

import math

import pandas as pd

from portfolio_app.allocation.basis import basis_lines, basis_of, tracking_basis
from portfolio_app.allocation.limits import limits_grid
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tracing import FrontierRecord
from portfolio_app.data.portfolio import largest_holdings
from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import figure, rounded_percents, rounded_up
from portfolio_app.model.descriptions import (
    aim,
    proof,
    risk_figure,
    risk_figure_name,
    risk_words,
)
from portfolio_app.model.profile import Profile
from portfolio_app.model.rules import is_sparse
from portfolio_app.strategy import Strategy, risk_of
from portfolio_app.support.text import ROUNDS_TO_ZERO, capitalised, counted, listed

_CASH, _COMPOUNDED = "(cash)", "Compounded"
VIEWS_TITLE = "Prior, views and posterior"
RANGE_TITLE = "Resampled, 5% to 95%"


def range_cells(ranges: pd.DataFrame) -> list[str]:
    return [f"{low:z.1%} to {high:z.1%}" for low, high in ranges.to_numpy()]


def weights_grid(allocation: AllocationRecord) -> Grid:
    values, current, ranges = allocation.weights.tolist(), allocation.current, allocation.weight_ranges
    columns, cash = {}, {"Weight": "0.00%"}
    if current is not None:
        (*held, cash["Current"]), total = rounded_percents([*current.weights, 1 - current.weights.sum()])
        columns["Current"] = held, total
    if allocation.cash:
        (*wanted, left), total = rounded_percents([*values, allocation.cash])
        columns["Weight"], cash["Weight"] = (wanted, total), left
    else:
        columns["Weight"] = rounded_percents(values)
    if (active := allocation.active_weights) is not None:
        columns["Active"] = (
            [f"{weight:+z.2%}" if abs(weight) >= ROUNDS_TO_ZERO else "0.00%" for weight in active],
            "",
        )
    if ranges is not None:
        columns[RANGE_TITLE] = range_cells(ranges), ""
    columns["Risk contribution"] = rounded_percents(allocation.risk_shares.tolist())
    unheld = len(columns) - 1
    if (budgets := allocation.risk_budgets) is not None:
        columns["Risk budget"] = rounded_percents(budgets.tolist())
    cells = list(zip(*(column for column, _ in columns.values()), strict=True))
    order = sorted(range(len(values)), key=lambda k: -values[k])
    rows = [
        (allocation.data.assets[k], *cells[k])
        for k in order
        if not set(cells[k][:unheld]) <= {"0.00%", "0.0% to 0.0%"}
    ]
    rows += [(_CASH, *(cash.get(title, "") for title in columns))] * (set(cash.values()) != {"0.00%"})
    return Grid(("Asset", *columns), rows, ("Total", *(total for _, total in columns.values())))


def not_held(allocation: AllocationRecord, grid: Grid) -> list[str]:
    """One line for the assets that `weights_grid` leaves out, if there are any."""
    shown = {row[0] for row in grid.rows}
    names = [asset for asset in allocation.data.assets if asset not in shown]
    lines = (f"Not held: {listed(names, most)}." for most in range(12, 1, -1))
    return [
        next((line for line in lines if len(line) < 80), f"Not held: {counted(len(names), 'asset')}.")
    ] * bool(names)


def standings_grid(allocation: AllocationRecord) -> Grid | None:
    return limits_grid(allocation._standings, {"current": "Current", "value": "Portfolio"})


def inputs_shown(allocation: AllocationRecord) -> dict[str, list[str | Grid]]:
    """By title, what the strategy's group budgets, views and factors came to."""
    groups = [
        (name, f"{reached:z.2%}", f"{wanted:.2%}")
        for name, wanted, reached in allocation.group_budgets.itertuples()
    ]
    views, exposures = allocation.black_litterman, allocation.exposures
    parts: dict[str, list[str | Grid]] = {
        "Risk budgets of groups": [Grid(("Group", "Risk contribution", "Risk budget"), groups)]
        if groups
        else [],
        VIEWS_TITLE: list(views.blocks()) if views else [],
        "Factor exposures": list(exposures.blocks()) if exposures else [],
    }
    return {title: blocks for title, blocks in parts.items() if blocks}


def allocation_summary(allocation: AllocationRecord) -> Blocks:
    grid = weights_grid(allocation)
    yield from (aim(allocation.strategy), "", grid)
    yield from not_held(allocation, grid)
    if limits := standings_grid(allocation):
        yield from ("", limits)
    for blocks in inputs_shown(allocation).values():
        yield from ("", *blocks)
    yield from ("", *outlook(allocation), data_line(allocation.data), proof(allocation.solver))
    if check := allocation.reference:
        yield f"{check.solver} finds the objective {check.objective:.10g}; ours differs by {check.error:+.1e}."


def outlook(allocation: AllocationRecord) -> Blocks:
    """What to expect, then the in-sample or modelled figures, and then what leaving the holdings buys."""
    strategy, year, current = allocation.strategy, allocation.data.periods_per_year, allocation.current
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
    words += f" (current holdings {model.tracking_error(model.holdings):.2%})" if allocation.current else ""
    return words + (
        "" if allocation.active_share is None else f", active share {allocation.active_share:.2%}"
    )


def held_out_grid(allocation: AllocationRecord) -> Grid:
    held_out, strategy = allocation.held_out, allocation.strategy
    assert held_out is not None
    own = [] if risk_of(strategy).quadratic else [capitalised(risk_figure_name(strategy))]
    compounded = [_COMPOUNDED] * (held_out.compounded_risk is not None)
    tracking = ["Tracking error"] * (held_out.tracking_error is not None)
    outcomes = {
        "This strategy, held out": held_out,
        "Equal weight": held_out.equal_weight,
        "Current holdings": held_out.current,
    }
    rows = [
        (
            name,
            f"{outcome.expected_return:z.2%} ± {outcome.standard_error:.2%}",
            figure(outcome.volatility, ".2%"),
            figure(outcome.sharpe, ".2f"),
            *[figure(risk_figure(strategy, outcome.risk, allocation.data.periods_per_year), ".2%")]
            * len(own),
            *[figure(outcome.compounded_risk, ".2%")] * len(compounded),
            *[figure(outcome.tracking_error, ".2%")] * len(tracking),
        )
        for name, outcome in outcomes.items()
        if outcome is not None
    ]
    return Grid(
        ("What to expect", "Annualised return", "Volatility", "Sharpe", *own, *compounded, *tracking), rows
    )


def held_out_line(allocation: AllocationRecord) -> str:
    assert allocation.held_out is not None
    return (
        f"Held out: each of {allocation.held_out.folds} runs of rows, with weights solved without it; ± one standard "
        "error. This does not correct for tickers picked with hindsight."
    )


def turnover_line(allocation: AllocationRecord) -> str:
    """What trading from the holdings buys."""
    current, held_out, changes = allocation.current, allocation.held_out, []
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
    strategy = frontier.points[0].strategy
    compounded = [_COMPOUNDED] * (frontier.points[0].compounded_risk is not None)

    def row(name: str, point: AllocationRecord | Profile) -> tuple[str, ...]:
        risk = risk_figure(strategy, point.risk, frontier.data.periods_per_year)
        percents = point.expected_return, risk, *[point.compounded_risk] * len(compounded)
        return name, *(figure(value, ".2%") for value in percents), figure(point.sharpe, ".2f")

    points, model = frontier.points, frontier.points[0]._origin.model
    further = {
        "Cash": [f"{point.cash:z.0%}" for point in points] * model.chooses_cash,
        "Tracking error": [f"{p.tracking_error:.2%}" for p in points if p.tracking_error is not None],
        "Turnover": [f"{point.turnover:.0%}" for point in points] * (frontier.current is not None),
    }
    further = {title: cells for title, cells in further.items() if cells}
    risks = capitalised(risk_figure_name(strategy)), *compounded
    header = "Largest holdings", "Annualised return", *risks, "Sharpe", *further
    rows = [
        (
            *row(f"{place + 1}. {largest_holdings(point.weights, 3)}", point),
            *(cells[place] for cells in further.values()),
        )
        for place, point in enumerate(points)
    ]
    if frontier.current is None:
        return Grid(header, rows)
    return Grid(header, rows, (*row("Current holdings", frontier.current), *[""] * len(further)))


def frontier_summary(frontier: FrontierRecord) -> Blocks:
    title = f"From the least risk to the most return, {basis_of(frontier.points[0])}"
    yield from (title, "", frontier_grid(frontier), "")
    if frontier.black_litterman:
        yield from (*frontier.black_litterman.blocks(), "")
    yield data_line(frontier.data)
    yield "The least certain point: " + proof(
        max((p.solver for p in frontier.points), key=lambda s: s.relative_gap)
    )
    errors = [abs(point.reference.error) for point in frontier.points if point.reference]
    if errors:
        yield f"cvxpy's objective differs by at most {max(errors):.1e}."


def performance(weights: AllocationRecord | Profile, strategy: Strategy, periods_per_year: float) -> str:
    figures = [f"volatility {weights.volatility:.2%}"]
    if weights.expected_return is not None:
        sharpe = "undefined" if weights.sharpe is None else f"{weights.sharpe:z.2f}"
        figures = [f"return {weights.expected_return:z.2%}", *figures, f"Sharpe {sharpe}"]
    risk = risk_figure(strategy, weights.risk, periods_per_year)
    return ", ".join(figures) + (
        "" if risk_of(strategy).quadratic else f"; {risk_words(strategy, risk, weights.compounded_risk)}"
    )


def proof_paragraphs(allocation: AllocationRecord) -> list[str]:
    solver = allocation.solver
    basis = "is worked out from the weights themselves, so it holds however they were found"
    if is_sparse(allocation._origin.model.rules):
        basis = "covers every choice of holdings, and not only those that were tried"
    words = [
        proof(solver),
        f"No portfolio within these limits can beat this one's objective, {solver.objective:.6g}, by more than "
        f"{rounded_up(solver.gap)}. That bound {basis}. It is about this data, and says nothing of the future.",
    ][: 1 + (solver.gap < math.inf)]
    if check := allocation.reference:
        words.append(
            f"As a second opinion, {check.solver} finds an objective that differs by {abs(check.error):.1e}."
        )
    return words
