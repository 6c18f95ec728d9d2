"""Each result as lines and grids of text. It imports no numerical package, so that help stays quick."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

from portfolio_app.report.grid import Grid
from portfolio_app.text import capitalised, counted, percent
from portfolio_app.wording import (
    aim,
    data_line,
    depletion_line,
    largest_holdings,
    performance,
    proof,
    risk_figure,
    risk_figure_name,
    rounded_percents,
    walk_line,
)

if TYPE_CHECKING:
    from portfolio_app.allocation import Allocation
    from portfolio_app.backtesting.results import Backtest
    from portfolio_app.frontiers import Frontier
    from portfolio_app.paper import Reproduction
    from portfolio_app.trading.orders import Orders
    from portfolio_app.validation import Validation

Blocks: TypeAlias = Iterator[str | Grid]

# A longer table leaves out the assets that are not held.
_MOST_ROWS_WITH_ZEROS = 25
# With more runs than this, each gets a row instead of a column.
MOST_RUN_COLUMNS = 4
_METRICS = {
    "cagr": ("Yearly growth (CAGR)", ".2%"),
    "volatility": ("Volatility", ".2%"),
    "sharpe": ("Sharpe", ".2f"),
    "sortino": ("Sortino", ".2f"),
    "calmar": ("Calmar", ".2f"),
    "max_drawdown": ("Deepest drawdown", ".2%"),
    "max_drawdown_periods": ("Its length, in periods", ",.0f"),
    "cvar": ("CVaR per period", ".2%"),
    "turnover": ("Yearly turnover", ".0%"),
    "costs_paid": ("Costs paid", ",.2f"),
    "beta": ("Beta", ".2f"),
    "tracking_error": ("Tracking error", ".2%"),
    "total_return": ("Time-weighted return", ",.2%"),
    "contributions": ("Contributions", ",.2f"),
    "irr": ("Yearly IRR", ".2%"),
    "final_value": ("Final value", ",.2f"),
}
_BRIEF_METRICS = ("cagr", "volatility", "sharpe", "max_drawdown", "turnover", "irr", "final_value")


def figure(value: float | None, form: str) -> str:
    return "n/a" if value is None or not math.isfinite(value) else format(value, "z" + form)


def weights_grid(allocation: "Allocation") -> Grid:
    values = allocation.weights.tolist()
    weights, total = rounded_percents(values)
    shares, all_shares = rounded_percents(allocation.risk_shares.tolist())
    order = sorted(range(len(values)), key=lambda k: -values[k])
    shown = [k for k in order if len(order) <= _MOST_ROWS_WITH_ZEROS or weights[k] != "0.00%"]
    rows = [(allocation.data.assets[k], weights[k], shares[k]) for k in shown]
    return Grid(("Asset", "Weight", "Share of risk"), rows, ("Total", total, all_shares))


def allocation_summary(allocation: "Allocation", traded: bool) -> Blocks:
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


def frontier_grid(frontier: "Frontier") -> Grid:
    strategy, year = frontier.points[0].strategy, frontier.data.periods_per_year
    rows = [
        (
            largest_holdings(p, 3),
            figure(p.expected_return, ".2%"),
            figure(risk_figure(strategy, p.risk, year), ".2%"),
            figure(p.sharpe, ".2f"),
        )
        for p in frontier.points
    ]
    return Grid(
        ("Largest holdings", "Yearly return", capitalised(risk_figure_name(strategy)), "Sharpe"), rows
    )


def frontier_summary(frontier: "Frontier") -> Blocks:
    yield from ("From the least risk to the most return, in-sample", "", frontier_grid(frontier), "")
    yield data_line(frontier.data)
    yield "The least certain point: " + proof(
        max((p.solver for p in frontier.points), key=lambda s: s.relative_gap)
    )
    errors = [abs(point.reference.error) for point in frontier.points if point.reference]
    if errors:
        yield f"cvxpy's objective differs by at most {max(errors):.1e}."


def metrics_grid(result: "Backtest") -> Grid:
    runs = [result.runs[place] for place in result.shown]
    few = len(runs) <= MOST_RUN_COLUMNS
    hidden = (
        ()
        if any(run.plan.payments for run in runs)
        else ("contributions", "irr", *["final_value"] * (not few))
    )
    keys = [key for key in _METRICS if key not in hidden and (few or key in _BRIEF_METRICS)]
    table = (
        {"Ran out on": [run.depleted or "never" for run in runs]} if any(run.depleted for run in runs) else {}
    )
    for key in keys:
        title, form = _METRICS[key]
        if not all(math.isnan(run.metrics[key]) for run in runs):
            table[title] = [figure(run.metrics[key], form) for run in runs]
    if few:
        return Grid(("", *(run.name for run in runs)), [(title, *cells) for title, cells in table.items()])
    names = [
        f"{rank}. {run.name}" if run.role == "strategy" else run.name for rank, run in enumerate(runs, 1)
    ]
    return Grid(("Run, best Sharpe first", *table), list(zip(names, *table.values(), strict=True)))


def yearly_grid(result: "Backtest") -> Grid:
    """Of a long sweep, only the best run."""
    shown = result.shown
    few = len(shown) <= MOST_RUN_COLUMNS
    yearly = result.yearly.iloc[:, [k for k in shown if few or k == 0 or result.runs[k].role != "strategy"]]
    return Grid(
        ("Year", *yearly.columns),
        [
            (str(year), *(figure(v, ".1%") for v in row))
            for year, *row in yearly.dropna(how="all").itertuples()
        ],
    )


def backtest_summary(result: "Backtest") -> Blocks:
    yield from filter(None, (depletion_line(result), walk_line(result)))
    yield from ("", metrics_grid(result), "", yearly_grid(result), "", data_line(result.data))


def orders_grid(result: "Orders") -> Grid:
    rows = [
        (
            f"{'Buy' if shares > 0 else 'Sell'} {asset}",
            _shares(abs(shares)),
            _price(price),
            f"{abs(value):,.2f}",
            f"{cost:,.2f}",
        )
        for asset, shares, price, value, cost in result.orders.itertuples()
    ]
    return Grid(("Order", "Shares", "Price", "Value", "Cost"), rows)


def positions_grid(result: "Orders") -> Grid:
    table, stages = result.positions, ("before", "wanted", "after")
    shown = table[(table[list(stages)].abs() >= 5e-5).any(axis=1)].sort_values(
        "wanted", ascending=False, kind="stable"
    )
    rows = [
        (str(name), _shares(row["shares_after"]), *(figure(row[when], ".2%") for when in stages))
        for name, row in shown.iterrows()
    ]
    cash = ("Cash", "", *(figure(1 - table[when].sum(), ".2%") for when in stages))
    return Grid(("Asset", "Shares after", "Before", "Wanted", "After"), rows, cash)


def prices_line(result: "Orders") -> str:
    dates = sorted(result.positions["price_date"].dropna().unique())
    currency = f", in {result.data.currency}" if result.data and result.data.currency else ""
    if not dates:
        return f"The prices have no date{currency}. No order has been placed."
    span = dates[-1] if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"
    return f"Prices are the closes of {span}{currency}. No order has been placed."


def orders_summary(result: "Orders") -> Blocks:
    yield (
        orders_grid(result)
        if len(result.orders)
        else "No order would bring the holdings nearer to the targets."
    )
    yield from ("", positions_grid(result), "")
    yield (
        f"Value {result.value_before:,.2f}; costs {result.costs:,.2f}; cash "
        f"{result.cash_before:,.2f} before, {result.cash_after:,.2f} after"
    )
    after = result.weights_after
    if after.min() < 0:
        yield f"Exposure after: gross {percent(after.abs().sum())}, net {percent(after.sum())}"
    if result.allocation:
        yield f"{aim(result.allocation.strategy)}. {proof(result.allocation.solver)}"
    yield prices_line(result)


def solvers_grid(validation: "Validation") -> Grid:
    rows = [
        (
            run.name + " + finish" * run.polished,
            run.status,
            f"{run.error:.1e}",
            figure(run.gap, ".1e"),
            f"{run.oracle_calls:,}",
            f"{run.seconds:.3f}",
        )
        for run in validation.solvers
    ]
    return Grid(("Solver", "Status", "f - f*", "Proven gap", "Oracle calls", "Seconds"), rows)


def validation_summary(validation: "Validation") -> Blocks:
    best = validation.reference
    yield from (
        aim(validation.strategy),
        f"f* = {best.objective:.12g}, from {best.solver} in {best.seconds:.3f} s",
    )
    yield from ("", solvers_grid(validation), "", data_line(validation.data))


def paper_summary(result: "Reproduction") -> Blocks:
    yield "Thousands of oracle calls to cut f - f* by 1e10, median of the seeds. In brackets: the cut made instead."
    rows = []
    for outcome in result.outcomes:
        case = outcome.case
        calls = [
            f"{trial.calls_to_target / 1000:,.0f}"
            if trial.typical.reached_target
            else f"({1 / trial.typical.reduction:.0f}x)"
            for trial in outcome.trials.values()
        ]
        rows.append(
            (
                f"{case.periods} x {case.assets}",
                case.shape,
                f"{case.kappa:g}",
                f"{outcome.condition:.1f}",
                *calls,
            )
        )
    yield from (
        "",
        Grid(("Size", "Covariance", "kappa_cov", "Condition", *result.outcomes[0].trials), rows),
        "",
    )
    for verdict in result.verdicts:
        yield f"{'Holds' if verdict.holds else 'Does not hold'} ({verdict.shape}): {verdict.claim}; {verdict.evidence}."


def _shares(count: float) -> str:
    return f"{count:z,.6f}".rstrip("0").rstrip(".")


def _price(price: float) -> str:
    return f"{price:,.2f}" if price >= 1 else f"{price:.4g}"
