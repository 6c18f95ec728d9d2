"""`portfolio frontier`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from portfolio_app.cli import options
from portfolio_app.cli.command import OptionGroup, Settings, command
from portfolio_app.cli.output import Grid, data_line, emit, require_optimal
from portfolio_app.text import capitalised
from portfolio_app.wording import largest_holdings, proof, risk_figure, risk_figure_name

if TYPE_CHECKING:
    from portfolio_app.frontiers import Frontier

_AIM = OptionGroup(
    "Aim",
    "--points 10 --risk cvar",
    [
        options.option("--points", int, "How many allocations.  [20]"),
        *options.AIM.only("risk", "confidence", "risk_free").options,
    ],
)


@command(
    *(_AIM if group is options.AIM else group for group in options.PROBLEM), options.SOLVER, options.OUTPUT
)
def frontier(settings: Settings) -> None:
    """Trace allocations from the least risk to the most return.

    \b
    portfolio frontier --tickers AAPL MSFT XOM --points 10 --plot frontier.png
    """
    strategy, solver = options.strategy_from(settings), options.solver_from(settings)
    import portfolio_app

    returns, inputs = options.inputs_from(settings)
    points = _AIM.only("points").pick(settings)
    result = portfolio_app.frontier(
        returns, strategy, solver=solver, verify=bool(settings["verify"]), **points, **inputs
    )
    rows = ((p.expected_return, p.volatility, p.sharpe, p.risk, *p.weights) for p in result.points)
    emit(
        settings,
        result.notes,
        result.data,
        as_json=result.to_dict,
        as_csv=lambda: [("expected_return", "volatility", "sharpe", "risk", *result.data.assets), *rows],
        as_table=lambda: _table(result),
        as_plot=result.plot,
    )
    require_optimal((point.solver for point in result.points), solver.tol)


def _table(result: "Frontier") -> Iterator[str | Grid]:
    strategy = result.points[0].strategy
    rows = [
        (
            largest_holdings(point, 3),
            f"{point.expected_return:.2%}",
            f"{risk_figure(strategy, point.risk, result.data.periods_per_year):.2%}",
            "" if point.sharpe is None else f"{point.sharpe:.2f}",
        )
        for point in result.points
    ]
    yield "From the least risk to the most return, in-sample"
    yield ""
    yield Grid(("Largest holdings", "Yearly return", capitalised(risk_figure_name(strategy)), "Sharpe"), rows)
    yield ""
    yield data_line(result.data)
    yield "The least certain point: " + proof(
        max((point.solver for point in result.points), key=lambda s: s.relative_gap)
    )
    errors = [abs(point.reference.error) for point in result.points if point.reference]
    if errors:
        yield f"cvxpy's objective differs by at most {max(errors):.1e}."
