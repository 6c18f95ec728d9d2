"""`portfolio optimize`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from portfolio_app.cli import options
from portfolio_app.cli.command import Settings, command
from portfolio_app.cli.output import Grid, data_line, emit
from portfolio_app.errors import SolverError
from portfolio_app.text import counted
from portfolio_app.wording import aim, proof, rounded_percents

if TYPE_CHECKING:
    from portfolio_app.allocation import Allocation

# A longer table leaves out the assets that are not held.
_MOST_ROWS_WITH_ZEROS = 25


@command(options.SOURCE, options.READING, options.AIM, options.LIMITS, options.SOLVER, options.OUTPUT)
def optimize(settings: Settings) -> None:
    """Find one allocation, and prove how near the optimum it is.

    \b
    portfolio optimize --tickers AAPL MSFT XOM --max-weight 50%
    portfolio optimize --prices prices.csv --objective min-risk --format json
    """
    strategy, solver = options.strategy_from(settings), options.solver_from(settings)
    import portfolio_app

    returns = portfolio_app.load_returns(**options.source_from(settings))
    allocation = portfolio_app.optimize(returns, strategy, solver=solver, verify=bool(settings["verify"]))
    rows = zip(allocation.data.assets, allocation.weights, allocation.risk_shares, strict=True)
    emit(
        settings,
        allocation.notes,
        allocation.data,
        as_json=allocation.to_dict,
        as_csv=lambda: [("asset", "weight", "risk_share"), *rows],
        as_table=lambda: _table(allocation),
    )
    if allocation.solver.status != "optimal":
        raise SolverError(
            f"The relative gap is {allocation.solver.relative_gap:.1e}, above --tol {solver.tol:g}."
        )


def _table(allocation: "Allocation") -> Iterator[str | Grid]:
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
    sharpe = "undefined" if allocation.sharpe is None else f"{allocation.sharpe:.2f}"
    yield (
        f"Yearly, in-sample: return {allocation.expected_return:.2%}, "
        f"volatility {allocation.volatility:.2%}, Sharpe {sharpe}"
    )
    yield data_line(allocation.data)
    yield proof(allocation.solver)
    if allocation.reference is not None:
        check = allocation.reference
        yield f"{check.solver} finds the objective {check.objective:.10g}; ours differs by {check.error:+.1e}."
