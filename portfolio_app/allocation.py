"""One optimal portfolio, with its statistics and its proof."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from compsolvers.reference import ReferenceFailedError, optimum
from compsolvers.scenario import Scenarios, UnboundedError
from portfolio_app.data.returns import DataInfo, Returns, describe, to_array
from portfolio_app.errors import InfeasibleError
from portfolio_app.formulation import formulate
from portfolio_app.solving import SolverReport, run_solver
from portfolio_app.strategy import Solver, Strategy
from portfolio_app.text import listed


@dataclass(frozen=True)
class Verification:
    """cvxpy's objective for the same problem, and ours minus it."""

    solver: str
    objective: float
    error: float


@dataclass(frozen=True, eq=False)
class Allocation:
    """Weights, with figures that are in-sample: they describe the data that chose the weights.

    `expected_return`, `volatility` and `sharpe` are yearly; `sharpe` is None without volatility. `risk` is
    the strategy's measure, per period, and `risk_shares` splits it among the assets (x_k d risk / d x_k,
    scaled to sum to 1).
    """

    weights: "pd.Series[float]"
    risk_shares: "pd.Series[float]"
    expected_return: float
    volatility: float
    sharpe: float | None
    risk: float
    strategy: Strategy
    solver: SolverReport
    reference: Verification | None
    data: DataInfo
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The allocation's keys in the JSON output."""
        reply = {
            "weights": _by_name(self.weights),
            "risk_shares": _by_name(self.risk_shares),
            "expected_return": self.expected_return,
            "volatility": self.volatility,
            "sharpe": self.sharpe,
            "risk": {"measure": self.strategy.risk, "value": self.risk},
            "solver": asdict(self.solver),
        }
        return reply if self.reference is None else reply | {"reference": asdict(self.reference)}


def optimize(
    returns: Returns,
    strategy: Strategy | None = None,
    *,
    solver: Solver | str = "csvrg2",
    verify: bool = False,
    periods_per_year: float | None = None,
) -> Allocation:
    """The best weights for `strategy`, given simple returns with a row per period and a column per asset.

    `verify` also solves with cvxpy and reports the difference. If no solver reaches the tolerance, the best
    weights found are returned, with a `solver.status` other than "optimal" and a note.
    """
    strategy = strategy or Strategy()
    solver = Solver(solver) if isinstance(solver, str) else solver
    frame, data, notes = describe(returns, periods_per_year)
    scenarios = Scenarios(to_array(frame))
    problem = formulate(scenarios, strategy)
    try:
        result, fallback = run_solver(problem, solver)
    except UnboundedError as error:
        sizes = np.abs(error.direction)
        names = frame.columns[np.argsort(-sizes)[: np.count_nonzero(sizes > 1e-6 * sizes.max())]]
        raise InfeasibleError(
            f"There is no finite optimum: in this data a position in {listed(names)} earns a return with no "
            "risk, so more of it is always better. Drop --unconstrained, or use more periods than assets and "
            "no riskless asset."
        ) from error
    report = SolverReport.of(result, fallback)
    if fallback:
        notes.append(f"cvxpy gave this answer, because {fallback}.")
    if not result.success:
        notes.append(f"These weights are not proven optimal: {result.status.meaning}.")
    reference = None
    if verify:
        try:
            best = optimum(problem)
            reference = Verification(best.solver, best.objective, report.objective - best.objective)
        except ReferenceFailedError:
            notes.append("cvxpy could not solve this problem, so there is no second opinion.")

    x, solution = result.x + 0.0, result.details
    shares = x * solution.risk_gradient
    riskless = solution.risk <= (1e-9 * scenarios.usual_size) ** 2
    expected = data.periods_per_year * float(scenarios.means @ x)
    volatility = 0.0 if riskless else math.sqrt(data.periods_per_year * solution.risk)
    return Allocation(
        weights=pd.Series(x, frame.columns, name="weight"),
        risk_shares=pd.Series(
            0.0 if riskless else shares / shares.sum() + 0.0, frame.columns, name="risk_share"
        ),
        expected_return=expected,
        volatility=volatility,
        sharpe=(expected - strategy.risk_free) / volatility if volatility else None,
        risk=solution.risk,
        strategy=strategy,
        solver=report,
        reference=reference,
        data=data,
        notes=tuple(notes),
    )


def _by_name(series: "pd.Series[float]") -> dict[str, float]:
    return dict(zip(map(str, series.index), series.tolist(), strict=True))
