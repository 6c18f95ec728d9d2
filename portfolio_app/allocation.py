"""One optimal portfolio, with its statistics and its proof."""

import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from compsolvers import Status
from compsolvers.arrays import Vector
from compsolvers.reference import ReferenceFailedError
from compsolvers.scenario.part import Workspace
from portfolio_app.data.returns import DataInfo, Returns
from portfolio_app.estimates import Market
from portfolio_app.formulation import Inputs, Model, formulate
from portfolio_app.objectives import decide
from portfolio_app.report.reportable import Reportable
from portfolio_app.report.tables import weights_grid
from portfolio_app.solving import SolverReport
from portfolio_app.strategy import Solver, Strategy

if TYPE_CHECKING:
    from portfolio_app.report.chart import Chart
    from portfolio_app.report.page import Page


@dataclass(frozen=True)
class Verification:
    """cvxpy's objective for the same problem, and ours minus it."""

    solver: str
    objective: float
    error: float


@dataclass(frozen=True, eq=False)
class Allocation(Reportable):
    """Weights, with figures that are in-sample: they describe the data that chose the weights.

    `expected_return`, `volatility` and `sharpe` are yearly; `sharpe` is None without volatility, and both are
    None with a covariance alone. `risk` is the strategy's measure, per period, and `risk_shares` splits it among
    the assets (x_k d risk / d x_k, scaled to sum to 1). `turnover` is from the holdings, or from cash.
    """

    weights: "pd.Series[float]"
    risk_shares: "pd.Series[float]"
    expected_return: float | None
    volatility: float
    sharpe: float | None
    risk: float
    turnover: float
    strategy: Strategy
    solver: SolverReport
    reference: Verification | None
    data: DataInfo
    notes: tuple[str, ...]
    # For figures and reports, which solve nearby problems.
    _origin: tuple[Model, Market, Solver] = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """Weights and shares of risk, largest weight first."""
        return pd.concat([self.weights, self.risk_shares], axis=1).sort_values(
            "weight", ascending=False, kind="stable"
        )

    def _page(self) -> "Page":
        from portfolio_app.report.pages import allocation_page

        return allocation_page(self)

    def plot(self) -> "Chart":
        """Weights beside shares of risk."""
        from portfolio_app.report.allocation_figures import weights_figure

        return weights_figure(self)

    def _repr_html_(self) -> str:
        return weights_grid(self).to_html()

    def to_dict(self) -> dict[str, Any]:
        """The allocation's keys in the JSON output."""
        reply = {
            "weights": _by_name(self.weights),
            "risk_shares": _by_name(self.risk_shares),
            "expected_return": self.expected_return,
            "volatility": self.volatility,
            "sharpe": self.sharpe,
            "risk": {"measure": self.strategy.risk, "value": self.risk},
            "turnover": self.turnover,
            "solver": asdict(self.solver),
        }
        return reply if self.reference is None else reply | {"reference": asdict(self.reference)}


def optimize(
    returns: "Returns | None",
    strategy: Strategy | None = None,
    *,
    solver: Solver | str = "csvrg2",
    verify: bool = False,
    **inputs: Unpack[Inputs],
) -> Allocation:
    """The best weights for `strategy`, given simple returns with a row per period and a column per asset.

    The further keywords are `periods_per_year`, `expected_returns`, `covariance` (with which `returns` may be
    None), `holdings` and `cost_bps`. `verify` also solves with cvxpy and reports the difference. If no solver
    reaches the tolerance, the best weights found come back with a note and a `solver.status` other than "optimal".
    """
    model, market, notes = formulate(returns, strategy or Strategy(), inputs)
    return allocate(model, market, notes, Solver(solver) if isinstance(solver, str) else solver, verify)


def allocate(
    model: Model,
    market: Market,
    notes: list[str],
    solver: Solver,
    verify: bool = False,
    start: Vector | None = None,
    workspace: Workspace | None = None,
) -> Allocation:
    answer, report = decide(model, solver, start, workspace)
    notes = [*notes, answer.note] if answer.note else list(notes)
    if report.fallback:
        notes.append(f"cvxpy gave this answer, because {report.fallback}.")
    if report.status != Status.OPTIMAL:
        notes.append(f"These weights are not proven optimal: {Status(report.status).meaning}.")
    reference = None
    if verify:
        try:
            best = answer.twin()
            reference = Verification(best.solver, best.objective, report.objective - best.objective)
        except ReferenceFailedError:
            notes.append("cvxpy could not solve this problem, so there is no second opinion.")

    x, solution, estimates = answer.found.x + 0.0, answer.found.solution, model.estimates
    chances, negligible = estimates.scenarios.probabilities, 1e-9 * estimates.scenarios.usual_size
    variance = float(chances @ np.square(solution.outcomes - chances @ solution.outcomes))
    variance = (1 - estimates.shrinkage) * variance + estimates.ridge * float(x @ x)
    volatility = math.sqrt(model.periods_per_year * variance) if variance > negligible**2 else 0.0
    expected = None if estimates.means is None else model.periods_per_year * float(estimates.means @ x)
    shares = x * solution.risk_gradient
    return Allocation(
        weights=pd.Series(x, market.labels, name="weight"),
        risk_shares=pd.Series(
            shares / shares.sum() + 0.0 if volatility and shares.sum() else 0.0,
            market.labels,
            name="risk_share",
        ),
        expected_return=expected,
        volatility=volatility,
        sharpe=(expected - model.strategy.risk_free) / volatility
        if volatility and expected is not None
        else None,
        risk=solution.risk,
        turnover=float(np.abs(x - model.holdings).sum()),
        strategy=model.strategy,
        solver=report,
        reference=reference,
        data=market.data,
        notes=tuple(notes),
        _origin=(model, market, solver),
    )


def _by_name(series: "pd.Series[float]") -> dict[str, float]:
    return dict(zip(map(str, series.index), series.tolist(), strict=True))
