"""`portfolio rebalance`."""

from portfolio_app.cli import options
from portfolio_app.cli.command import Settings, command, typed_options
from portfolio_app.cli.output import emit, require_optimal
from portfolio_app.errors import InputError
from portfolio_app.support.arguments import flag
from portfolio_app.support.text import listed


@command(
    *options.PROBLEM,
    options.ORDERS,
    options.EVIDENCE,
    options.SOLVER,
    options.OUTPUT,
    first="holdings cash tickers prices objective targets",
)
def rebalance(settings: Settings) -> None:
    """List the orders that reach the target weights.

    The targets are the strategy's, or those in --targets. It places no order.

    portfolio rebalance --tickers AAPL MSFT XOM --cash 10000
    portfolio rebalance --holdings positions.csv --targets targets.csv --cash 500 --no-sell
    """
    strategy, solving = options.strategy_from(settings), options.solving_from(settings)
    terms = options.ORDERS.pick(settings)
    targets = terms.pop("targets", None)
    idle = typed_options().intersection(
        options.AIM.pick(settings) | options.ESTIMATES.pick(settings) | options.EVIDENCE.pick(settings)
    ) | typed_options() & {"benchmark", "max_tracking_error"}
    if targets and idle:
        raise InputError(
            f"--targets gives the weights, so {listed(map(flag, sorted(idle)))} can play no part. Drop one."
        )
    from portfolio_app.cli.inputs.orders import orders_for_strategy, orders_for_targets
    from portfolio_app.trading.tables import orders_summary

    source, inputs = options.source_from(settings), options.files_from(settings)
    if targets:
        result = orders_for_targets(source, targets, strategy, inputs, terms)
    else:
        result = orders_for_strategy(source, strategy, solving, inputs, terms)
    rows = [("asset", *result.orders.columns), *result.orders.itertuples()]
    emit(settings, result, as_csv=lambda: rows, as_table=lambda: orders_summary(result))
    require_optimal([result.allocation.solver] if result.allocation else [], solving["solver"].tol)
