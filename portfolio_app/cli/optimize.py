"""`portfolio optimize`."""

from portfolio_app.cli import options
from portfolio_app.cli.command import Settings, command
from portfolio_app.cli.output import emit, require_optimal


@command(*options.PROBLEM, options.SOLVER, options.OUTPUT)
def optimize(settings: Settings) -> None:
    """Find one allocation, and prove how near the optimum it is.

    \b
    portfolio optimize --tickers AAPL MSFT XOM --max-weight 50%
    portfolio optimize --prices prices.csv --objective min-risk --format json
    """
    strategy, solver = options.strategy_from(settings), options.solver_from(settings)
    import portfolio_app
    from portfolio_app.allocation.tables import allocation_summary

    returns, inputs = options.inputs_from(settings)
    allocation = portfolio_app.optimize(
        returns, strategy, solver=solver, verify=bool(settings["verify"]), **inputs
    )
    rows = zip(allocation.data.assets, allocation.weights, allocation.risk_shares, strict=True)
    emit(
        settings,
        allocation,
        as_csv=lambda: [("asset", "weight", "risk_share"), *rows],
        as_table=lambda: allocation_summary(allocation, traded=bool(settings["holdings"])),
    )
    require_optimal([allocation.solver], solver.tol)
