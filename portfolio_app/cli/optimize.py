"""`portfolio optimize`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from portfolio_app.cli import options
from portfolio_app.cli.command import Settings, command
from portfolio_app.cli.output import Grid, data_line, emit, require_optimal
from portfolio_app.text import counted
from portfolio_app.wording import aim, performance, proof, rounded_percents

if TYPE_CHECKING:
    from portfolio_app.allocation import Allocation

# A longer table leaves out the assets that are not held.
_MOST_ROWS_WITH_ZEROS = 25


@command(*options.PROBLEM, options.SOLVER, options.OUTPUT)
def optimize(settings: Settings) -> None:
    """Find one allocation, and prove how near the optimum it is.

    \b
    portfolio optimize --tickers AAPL MSFT XOM --max-weight 50%
    portfolio optimize --prices prices.csv --objective min-risk --format json
    """
    strategy, solver = options.strategy_from(settings), options.solver_from(settings)
    import portfolio_app

    returns, inputs = options.inputs_from(settings)
    allocation = portfolio_app.optimize(
        returns, strategy, solver=solver, verify=bool(settings["verify"]), **inputs
    )
    rows = zip(allocation.data.assets, allocation.weights, allocation.risk_shares, strict=True)
    emit(
        settings,
        allocation.notes,
        allocation.data,
        as_json=allocation.to_dict,
        as_csv=lambda: [("asset", "weight", "risk_share"), *rows],
        as_table=lambda: _table(allocation, bool(settings["holdings"])),
        as_plot=allocation.plot,
    )
    require_optimal([allocation.solver], solver.tol)


def _table(allocation: "Allocation", traded: bool) -> Iterator[str | Grid]:
    values = allocation.weights.tolist()
    weights, total = rounded_percents(values)
    shares, all_shares = rounded_percents(allocation.risk_shares.tolist())
    order = sorted(range(len(values)), key=lambda k: -values[k])
    shown = [k for k in order if len(order) <= _MOST_ROWS_WITH_ZEROS or weights[k] != "0.00%"]
    rows = [(allocation.data.assets[k], weights[k], shares[k]) for k in shown]
    yield aim(allocation.strategy)
    yield ""
    yield Grid(("Asset", "Weight", "Share of risk"), rows, ("Total", total, all_shares))
    if len(shown) < len(order):
        yield f"Not held: {counted(len(order) - len(shown), 'asset')}."
    yield ""
    yield performance(allocation)
    if traded:
        yield f"Turnover from the holdings: {allocation.turnover:.2%}"
    yield data_line(allocation.data)
    yield proof(allocation.solver)
    if allocation.reference is not None:
        check = allocation.reference
        yield f"{check.solver} finds the objective {check.objective:.10g}; ours differs by {check.error:+.1e}."
