"""`optimize` and `frontier`, and what they return."""

from typing import TYPE_CHECKING, Unpack

from portfolio_app.allocation.evidence import Evidence
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tables import frontier_grid, weights_grid
from portfolio_app.allocation.tracing import FrontierRecord, trace
from portfolio_app.data.returns import Returns
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InputError
from portfolio_app.model.formulation import Inputs, formulate
from portfolio_app.strategy import Solver, Strategy, aimed_at, as_solver
from portfolio_app.support.arguments import check_count

if TYPE_CHECKING:
    from portfolio_app.display.chart import Chart
    from portfolio_app.display.page import Page

_MOST_POINTS = 2000


class Allocation(AllocationRecord, Reportable):
    """Weights, with figures that are in-sample: they describe the data that chose the weights.

    `expected_return`, `volatility` and `sharpe` are yearly; `sharpe` is None without volatility, and both are
    None with a covariance alone. `risk` is the strategy's measure, per period, and `risk_shares` splits it among
    the assets (x_k d risk / d x_k, scaled to sum to 1). `turnover` is from the holdings, or from cash.
    A drawdown in `risk` sums the returns, and `compounded_risk` compounds them; for other risks that is None.
    See also `cash`, `limits`, and with a benchmark `tracking_error`, `active_weights` and `active_share`.
    Some strategies add `black_litterman`, `exposures`, `risk_budgets` or `diversification_ratio`.

    What to expect is in `held_out`, `weight_ranges` and `caveats`, which take further solves on first use.

    >>> from portfolio_app import load_returns
    >>> optimize(load_returns(simulate=True, assets=4)).table.columns.tolist()
    ['weight', 'risk_share']
    """

    def plot(self) -> "Chart":
        """Weights beside shares of risk, with any holdings and ranges."""
        from portfolio_app.allocation.figures import weights_figure

        return weights_figure(self)

    def _page(self) -> "Page":
        from portfolio_app.allocation.page import allocation_page

        return allocation_page(self)

    def _repr_html_(self) -> str:
        return weights_grid(self).to_html()


class Frontier(FrontierRecord, Reportable):
    """`points` are evenly spaced in expected return, each with the least risk for it and a proof of its own.

    >>> from portfolio_app import load_returns
    >>> frontier(load_returns(simulate=True, assets=4), points=5).weights.shape
    (5, 4)
    """

    points: tuple[Allocation, ...]

    def plot(self, mark: Allocation | None = None) -> "Chart":
        """The frontier among the single assets, and the weights along it."""
        from portfolio_app.allocation.figures import frontier_figure

        return frontier_figure(self, mark)

    def _page(self) -> "Page":
        from portfolio_app.allocation.page import frontier_page

        return frontier_page(self)

    def _repr_html_(self) -> str:
        return frontier_grid(self).to_html()


def optimize(
    returns: "Returns | None",
    strategy: Strategy | None = None,
    *,
    solver: Solver | str = "csvrg2",
    verify: bool = False,
    folds: int | None = None,
    resample: int = 0,
    block: str | int | None = None,
    **inputs: Unpack[Inputs],
) -> Allocation:
    """The best weights for `strategy`, given simple returns with a row per period and a column per asset.

    The further keywords are `periods_per_year`, `expected_returns`, `covariance` (with which `returns` may be
    None), `holdings`, `cost_bps` and `benchmark`. `verify` also solves with cvxpy and reports the difference. If no
    solver reaches the tolerance, the best weights found come back with a note and a `solver.status` other than
    "optimal". Raises InputError for a request with no meaning, and InfeasibleError if no portfolio meets it.

    `folds` is for `held_out`: by default 10, or none on a very large table. `resample` is the number of bootstrap
    resamples for `weight_ranges`, and `block` the length of the runs of rows that they draw.

    >>> from portfolio_app import Constraints, Strategy, load_returns
    >>> strategy = Strategy(risk="cvar", constraints=Constraints(max_weight=0.4))
    >>> allocation = optimize(load_returns(simulate=True, assets=4), strategy)
    >>> allocation.solver.status, round(float(allocation.weights.sum()), 9)
    ('optimal', 1.0)
    """
    evidence = Evidence(folds, resample, block)
    model, market, notes = formulate(returns, strategy or Strategy(), inputs)
    evidence.check(market)
    return Allocation.solved(model, market, notes, as_solver(solver), verify, evidence=evidence)


def frontier(
    returns: "Returns | None",
    strategy: Strategy | None = None,
    *,
    points: int = 20,
    solver: Solver | str = "csvrg2",
    verify: bool = False,
    **inputs: Unpack[Inputs],
) -> Frontier:
    """That many allocations, from the least risk to the most return, for the strategy's risk, limits and estimates.

    The strategy's objective plays no part. The other arguments are as for `optimize`.

    >>> from portfolio_app import load_returns
    >>> len(frontier(load_returns(simulate=True, assets=4), points=5).points)
    5
    """
    check_count("points", points, 2, _MOST_POINTS)
    strategy = strategy or Strategy()
    if strategy.constraints.unconstrained:
        raise InputError(
            "--unconstrained has no frontier, since return has no top. Use a negative --min-weight."
        )
    model, market, notes = formulate(returns, aimed_at(strategy, "utility"), inputs)
    found = trace(Allocation, model, market, points, as_solver(solver), verify)
    for place, point in enumerate(found, 1):
        if point.solver.fallback or not point.solver.usable:
            notes += [f"Point {place}: {note}" for note in point.notes]
    if unproven := sum(point.solver.status == "feasible" for point in found):
        notes.append(
            f"The search for holdings stopped early on {unproven} of {points} points, which share --time-limit. They "
            "meet every limit, and each has a true gap. The true frontier may also reach further."
        )
    return Frontier(found, market.data, tuple(notes))
