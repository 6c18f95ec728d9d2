"""`portfolio frontier`."""

from portfolio_app.cli import options
from portfolio_app.cli.command import Settings, command
from portfolio_app.cli.help import OptionGroup
from portfolio_app.cli.output import emit, require_optimal

_AIM = OptionGroup(
    "Aim",
    "--points 10 --risk cvar",
    [
        options.option("--points", int, "How many allocations.  [20]"),
        *options.AIM.only("risk", "confidence", "risk_free").options,
    ],
)


@command(
    *(_AIM if group is options.AIM else group for group in options.PROBLEM),
    options.SOLVER,
    options.OUTPUT,
    first="tickers prices risk points max_weight plot",
)
def frontier(settings: Settings) -> None:
    """Trace allocations from the least risk to the most return.

    portfolio frontier --tickers AAPL MSFT XOM --points 10 --plot frontier.png
    """
    strategy, solver = options.strategy_from(settings), options.solver_from(settings)
    import portfolio_app
    from portfolio_app.allocation.tables import frontier_summary

    returns, inputs = options.inputs_from(settings)
    points = _AIM.only("points").pick(settings)
    result = portfolio_app.frontier(
        returns, strategy, solver=solver, verify=bool(settings["verify"]), **points, **inputs
    )
    figures = ["expected_return", "volatility", "sharpe", "risk"]
    figures += ["tracking_error"] * (result.points[0].tracking_error is not None)
    figures += ["cash"] * any(point.cash for point in result.points)
    rows = ((*(getattr(point, name) for name in figures), *point.weights) for point in result.points)
    header = *figures, *result.data.assets
    emit(settings, result, as_csv=lambda: [header, *rows], as_table=lambda: frontier_summary(result))
    require_optimal((point.solver for point in result.points), solver.tol)
