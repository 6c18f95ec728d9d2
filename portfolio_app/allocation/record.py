"""One optimal portfolio, with its statistics and its proof."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from compsolvers import Status
from compsolvers.reference import ReferenceFailedError
from compsolvers.scenario import Workspace
from portfolio_app.data.returns import DataInfo
from portfolio_app.model.decision import decide
from portfolio_app.model.descriptions import risk_figure
from portfolio_app.model.formulation import Model
from portfolio_app.model.market import Market
from portfolio_app.model.solving import SolverReport
from portfolio_app.strategy import Solver, Strategy
from portfolio_app.support.arrays import Vector


class Origin(NamedTuple):
    """What an allocation was solved from."""

    model: Model
    market: Market
    solver: Solver


@dataclass(frozen=True)
class Verification:
    """cvxpy's objective for the same problem, and ours minus it."""

    solver: str
    objective: float
    error: float


@dataclass(frozen=True, eq=False)
class AllocationRecord:
    """`Allocation` without its plots and report, which are drawn from this. The fields are described there."""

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
    _origin: Origin = field(repr=False)

    @classmethod
    def solved(
        cls,
        model: Model,
        market: Market,
        notes: list[str],
        solver: Solver,
        verify: bool = False,
        start: Vector | None = None,
        workspace: Workspace | None = None,
    ) -> Self:
        """`notes` come first among its own. `start` and `workspace` may come from a nearby solve."""
        decision, report = decide(model, solver, start, workspace)
        notes = [*notes, decision.note] if decision.note else list(notes)
        if report.fallback:
            notes.append(f"cvxpy gave this answer, because {report.fallback}.")
        if report.status != Status.OPTIMAL:
            notes.append(f"These weights are not proven optimal: {Status(report.status).meaning}.")
        reference = None
        if verify:
            try:
                best = decision.with_cvxpy()
                reference = Verification(best.solver, best.objective, report.objective - best.objective)
            except ReferenceFailedError:
                notes.append("cvxpy could not solve this problem, so there is no second opinion.")

        x, solution, estimates = decision.point.x + 0.0, decision.point.solution, model.estimates
        chances, negligible = estimates.scenarios.probabilities, 1e-9 * estimates.scenarios.usual_size
        variance = float(chances @ np.square(solution.outcomes - chances @ solution.outcomes))
        variance = (1 - estimates.shrinkage) * variance + estimates.ridge * float(x @ x)
        volatility = math.sqrt(model.periods_per_year * variance) if variance > negligible**2 else 0.0
        expected = None if estimates.means is None else model.periods_per_year * float(estimates.means @ x)
        shares = x * solution.risk_gradient
        return cls(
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
            _origin=Origin(model, market, solver),
        )

    @property
    def table(self) -> pd.DataFrame:
        """Weights and shares of risk, largest weight first."""
        return pd.concat([self.weights, self.risk_shares], axis=1).sort_values(
            "weight", ascending=False, kind="stable"
        )

    @property
    def quoted_risk(self) -> float:
        """`risk` in the units of a target: a yearly deviation, or a loss."""
        return risk_figure(self.strategy, self.risk, self.data.periods_per_year)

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


def _by_name(series: "pd.Series[float]") -> dict[str, float]:
    return dict(zip(map(str, series.index), series.tolist(), strict=True))
