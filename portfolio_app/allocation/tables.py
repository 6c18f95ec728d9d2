"""Allocations and frontiers as lines and grids of text."""

from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tracing import FrontierRecord
from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import figure, rounded_percents, rounded_up
from portfolio_app.model.descriptions import aim, proof, risk_figure_name
from portfolio_app.strategy import risk_of
from portfolio_app.support.text import ROUNDS_TO_ZERO, capitalised, counted, listed

# A longer table leaves out the assets that are not held.
_MOST_ROWS_WITH_ZEROS = 25


def weights_grid(allocation: AllocationRecord) -> Grid:
    values = allocation.weights.tolist()
    weights, total = rounded_percents(values)
    shares, all_shares = rounded_percents(allocation.risk_shares.tolist())
    order = sorted(range(len(values)), key=lambda k: -values[k])
    shown = [k for k in order if len(order) <= _MOST_ROWS_WITH_ZEROS or weights[k] != "0.00%"]
    rows = [(allocation.data.assets[k], weights[k], shares[k]) for k in shown]
    return Grid(("Asset", "Weight", "Share of risk"), rows, ("Total", total, all_shares))


def allocation_summary(allocation: AllocationRecord, traded: bool) -> Blocks:
    grid = weights_grid(allocation)
    yield from (aim(allocation.strategy), "", grid)
    if len(grid.rows) < len(allocation.weights):
        yield f"Not held: {counted(len(allocation.weights) - len(grid.rows), 'asset')}."
    yield from ("", performance(allocation))
    if traded:
        yield f"Turnover from the holdings: {allocation.turnover:.2%}"
    yield from (data_line(allocation.data), proof(allocation.solver))
    if check := allocation.reference:
        yield f"{check.solver} finds the objective {check.objective:.10g}; ours differs by {check.error:+.1e}."


def frontier_grid(frontier: FrontierRecord) -> Grid:
    strategy = frontier.points[0].strategy
    rows = [
        (
            largest_holdings(p, 3),
            figure(p.expected_return, ".2%"),
            figure(p.quoted_risk, ".2%"),
            figure(p.sharpe, ".2f"),
        )
        for p in frontier.points
    ]
    return Grid(
        ("Largest holdings", "Yearly return", capitalised(risk_figure_name(strategy)), "Sharpe"), rows
    )


def frontier_summary(frontier: FrontierRecord) -> Blocks:
    yield from ("From the least risk to the most return, in-sample", "", frontier_grid(frontier), "")
    yield data_line(frontier.data)
    yield "The least certain point: " + proof(
        max((p.solver for p in frontier.points), key=lambda s: s.relative_gap)
    )
    errors = [abs(point.reference.error) for point in frontier.points if point.reference]
    if errors:
        yield f"cvxpy's objective differs by at most {max(errors):.1e}."


def performance(allocation: AllocationRecord) -> str:
    strategy, figures = allocation.strategy, [f"volatility {allocation.volatility:.2%}"]
    if allocation.expected_return is not None:
        sharpe = "undefined" if allocation.sharpe is None else f"{allocation.sharpe:.2f}"
        figures = [f"return {allocation.expected_return:.2%}", *figures, f"Sharpe {sharpe}"]
    own = (
        "" if risk_of(strategy).quadratic else f"; {risk_figure_name(strategy)} {allocation.quoted_risk:.2%}"
    )
    return f"Yearly, in-sample: {', '.join(figures)}{own}"


def largest_holdings(allocation: AllocationRecord, most: int) -> str:
    weights = allocation.weights[allocation.weights.abs() >= ROUNDS_TO_ZERO].sort_values(
        key=abs, ascending=False, kind="stable"
    )
    return listed((f"{name} {weight:.0%}" for name, weight in weights.items()), most + 1)


def proof_paragraphs(allocation: AllocationRecord) -> list[str]:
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
