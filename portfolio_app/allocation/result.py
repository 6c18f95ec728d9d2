"""`optimize` and `frontier`, and what they return."""

from typing import Any, Unpack

from portfolio_app import display
from portfolio_app.allocation.evidence import Evidence
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tables import frontier_grid, weights_grid
from portfolio_app.allocation.tracing import FrontierRecord, trace
from portfolio_app.data.portfolio import largest_holdings
from portfolio_app.data.returns import Returns
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InputError
from portfolio_app.model.formulation import INPUT_DEFAULTS, Inputs, formulate
from portfolio_app.strategy import Solver, Strategy, aimed_at, as_solver, as_strategy
from portfolio_app.support.arguments import check_count, check_kind
from portfolio_app.support.calls import public

_MOST_POINTS = 2000


class Allocation(AllocationRecord, Reportable):
    """Weights, with figures that are in-sample, or those of any model: both rest on what chose the weights.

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

    def _figure(self, ax: "display.Axes | None") -> "display.Chart":
        """Weights beside shares of risk, with any holdings and ranges."""
        from portfolio_app.allocation.figures import weights_figure

        return weights_figure(self, ax)

    def _page(self) -> "display.Page":
        from portfolio_app.allocation.page import allocation_page

        return allocation_page(self)

    def _brief(self) -> str:
        return f"{largest_holdings(self.weights, 4)}; volatility {self.volatility:.1%}; {self.solver.status}"

    def _grid(self) -> Grid:
        return weights_grid(self)


class Frontier(FrontierRecord, Reportable):
    """`points` are evenly spaced in expected return, each with the least risk for it and a proof of its own.

    >>> from portfolio_app import load_returns
    >>> frontier(load_returns(simulate=True, assets=4), points=5).weights.shape
    (5, 4)
    """

    points: tuple[Allocation, ...]

    def plot(self, mark: Allocation | None = None, ax: "display.Axes | None" = None) -> Any:  # type: ignore[override]
        """The frontier among the single assets, with any `mark`, above the weights along it. Given axes, it alone."""
        if isinstance(mark, display.Axes):  # where every other result's plot takes them
            mark, ax = None, mark
        check_kind("mark", mark, Allocation | None, "the result of optimize")
        return self._figure(ax, mark).drawn

    def _figure(self, ax: "display.Axes | None", mark: Allocation | None = None) -> "display.Chart":
        from portfolio_app.allocation.figures import frontier_figure

        return frontier_figure(self, mark, ax is None, ax)

    def _page(self) -> "display.Page":
        from portfolio_app.allocation.page import frontier_page

        return frontier_page(self)

    def _brief(self) -> str:
        ends = (f"{point.expected_return:.1%}" for point in (self.points[0], self.points[-1]))
        return f"{len(self.points)} points, with annualised returns from {' to '.join(ends)}"

    def _grid(self) -> Grid:
        return frontier_grid(self)


@public(INPUT_DEFAULTS)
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
    model, market, notes = formulate(returns, as_strategy(strategy), inputs)
    evidence.check(market)
    return Allocation.solved(model, market, notes, as_solver(solver), verify, evidence=evidence)


@public(INPUT_DEFAULTS)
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
    strategy = as_strategy(strategy)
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
