"""`formulate`: from the arguments of a public function to the model that they describe."""

from collections.abc import Sequence
from typing import TypedDict

from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.portfolio import Portfolio
from portfolio_app.data.positions import checked_weights
from portfolio_app.data.returns import Returns, to_vector
from portfolio_app.messages import option
from portfolio_app.model.assumptions import assumptions_of, with_files
from portfolio_app.model.builder import ModelBuilder
from portfolio_app.model.costs import TradingCosts
from portfolio_app.model.market import Covariance, Market, market_from
from portfolio_app.model.model import Model
from portfolio_app.model.rules import allows_shorts
from portfolio_app.notes import note, pass_on, warn
from portfolio_app.strategy import Strategy, objective_of, only_cvxpy_solves, refuse_unsupported
from portfolio_app.support.arguments import check_cost
from portfolio_app.support.arrays import FloatSeries, Vector


class Inputs(TypedDict, total=False):
    """What `optimize`, `frontier` and `validate` take beside the returns. All are matched to assets by name.

    `expected_returns` and `covariance` are yearly. They may be files, or arrays in the order of the columns.
    `holdings` are the current weights, or come from `load_holdings`. `max_turnover` and `cost_bps` are measured from
    them; what they leave of 100% is cash.
    `benchmark` is a Series of returns, or names a column, which is then not among the assets.
    """

    periods_per_year: float | None
    expected_returns: "ByAsset | None"
    covariance: Covariance | None
    holdings: "ByAsset | Portfolio | None"
    cost_bps: float
    benchmark: str | FloatSeries | None
    hints: Hints


INPUT_DEFAULTS = dict.fromkeys(Inputs.__annotations__) | {"cost_bps": 0.0}


def formulate(
    returns: "Returns | None", strategy: Strategy, inputs: Inputs, taxed: bool = False
) -> tuple[Model, Market]:
    """Checks the request, and reads every table that it names. `taxed` tells that the caller will add tax."""
    stated: dict[str, object] = {"returns": returns, **inputs, "cost_bps": inputs.get("cost_bps") or None}
    refuse_unsupported(strategy, [name for name, value in stated.items() if value is not None])
    hints = inputs.get("hints") or Hints()
    market = market_from(
        returns,
        strategy,
        inputs.get("periods_per_year"),
        inputs.get("expected_returns"),
        inputs.get("covariance"),
        hints,
        inputs.get("benchmark"),
    )
    assets = market.data.assets
    costs = _checked_costs(inputs.get("cost_bps", 0.0), strategy, taxed)
    holdings = _checked_holdings(inputs.get("holdings"), assets)
    strategy = with_files(strategy, assets, hints)
    hints.check_found()
    builder = ModelBuilder(strategy, assets, assumptions_of(strategy, assets, market.returns))
    model = builder.for_history(market.estimates, market.data.periods_per_year, holdings, costs)

    note_cvxpy_only(strategy)
    if builder.benchmark_weights is not None and market.benchmark is not None:
        note_two_benchmarks(market.benchmark)
    if (strategy.constraints.max_leverage or 0) > 1 and not allows_shorts(model.rules, len(assets)):
        note(
            "idle-setting",
            f"{option('max_leverage')} does nothing without short positions. Allow them with a negative "
            f"{option('min_weight')}.",
        )
    return model, market


def note_cvxpy_only(strategy: Strategy) -> None:
    if only_cvxpy_solves(strategy):
        note(
            "solved-by-cvxpy",
            f"{option('risk', strategy.risk)} offers only its cvxpy form, so cvxpy solved it. The weights meet "
            "every limit, but their distance from the optimum is not proven.",
        )


def note_two_benchmarks(series: str) -> None:
    """For a request that has both a benchmark's returns, with that name, and a benchmark's weights."""
    note(
        "two-benchmarks",
        f"Tracking error is measured from {series}, and active weights from {option('benchmark_weights')}.",
    )


def _checked_costs(cost_bps: float, strategy: Strategy, taxed: bool) -> TradingCosts:
    check_cost(cost_bps)
    if cost_bps and not taxed and not objective_of(strategy).needs_means:
        warn(
            "costs-ignored",
            f"{strategy.objective} has no return to set a cost against. To limit trading, use "
            f"{option('max_turnover')}.",
            setting="cost_bps",
        )
    return TradingCosts.from_bps(cost_bps)


def _checked_holdings(given: "ByAsset | Portfolio | None", assets: Sequence[str]) -> Vector | None:
    if given is None:
        return None
    if isinstance(given, Portfolio):
        pass_on(given.notes)
        given = given.weights
    return to_vector(checked_weights(given, assets))
