"""`portfolio optimize`."""

from portfolio_app.cli import options
from portfolio_app.cli.command import Settings, command
from portfolio_app.cli.output import emit, require_optimal


@command(
    *options.PROBLEM,
    options.EVIDENCE,
    options.SOLVER,
    options.OUTPUT,
    first="tickers prices objective risk max_weight start report",
)
def optimize(settings: Settings) -> None:
    """Find one allocation, and prove how near the optimum it is.

    portfolio optimize --tickers AAPL MSFT XOM --max-weight 50%
    portfolio optimize --prices prices.csv --objective min-risk --format json
    """
    strategy, solving = options.strategy_from(settings), options.solving_from(settings)
    import portfolio_app
    from portfolio_app.allocation.tables import allocation_summary

    returns, inputs = options.inputs_from(settings)
    allocation = portfolio_app.optimize(returns, strategy, **solving, **inputs)
    table = allocation.table.loc[allocation.weights.index]
    rows = [("asset", *table.columns), *table.itertuples()]
    if allocation.cash:  # so that the file totals 100%, and serves as --targets or --weights
        rows.append(("CASH", allocation.cash, *[None] * (table.shape[1] - 1)))
    emit(settings, allocation, as_csv=lambda: rows, as_table=lambda: allocation_summary(allocation))
    require_optimal([allocation.solver], solving["solver"].tol)
