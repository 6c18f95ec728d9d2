"""Every method on one problem, measured against cvxpy's optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from compsolvers import Result
from compsolvers.arrays import EPSILON
from compsolvers.reference import Reference, ReferenceFailedError, optimum
from compsolvers.scenario import ScenarioProblem
from portfolio_app import progress
from portfolio_app.choices import METHODS
from portfolio_app.data.returns import DataInfo, Returns
from portfolio_app.errors import SolverError
from portfolio_app.formulation import Inputs, formulate
from portfolio_app.objectives import decide
from portfolio_app.report.reportable import Reportable
from portfolio_app.solving import run_alone
from portfolio_app.strategy import Solver, Strategy

if TYPE_CHECKING:
    from portfolio_app.report.chart import Chart
    from portfolio_app.report.page import Page


@dataclass(frozen=True, eq=False)
class SolverRun:
    """`error` is f - f*, and `gap` the solver's own bound on it. `curve` has a row for each epoch.

    Neither `oracle_calls` nor `seconds` includes evaluating f for the curve.
    """

    name: str
    status: str
    error: float
    gap: float | None
    oracle_calls: int
    seconds: float
    polished: bool
    curve: pd.DataFrame = field(repr=False)

    @classmethod
    def of(cls, result: Result, best: float) -> "SolverRun":
        curve = pd.DataFrame(
            [(at.oracle_calls, at.seconds, (at.objective or 0.0) - best) for at in result.trace],
            columns=["oracle_calls", "seconds", "error"],
        ).rename_axis("epoch")
        seconds = result.seconds if result.method == "cvxpy" else result.trace[-1].seconds
        error = (result.objective or 0.0) - best
        status = result.status.value
        return cls(
            result.method, status, error, result.gap, result.oracle_calls, seconds, result.polished, curve
        )

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "curve"}


@dataclass(frozen=True, eq=False)
class Validation(Reportable):
    """`resolution` is the rounding of f: a smaller error, or one just below 0, means agreement."""

    reference: Reference
    solvers: tuple[SolverRun, ...]
    resolution: float
    strategy: Strategy
    settings: Solver
    data: DataInfo
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([run.to_dict() for run in self.solvers]).set_index("name")

    def _page(self) -> "Page":
        from portfolio_app.report.pages import validation_page

        return validation_page(self)

    def plot(self) -> "Chart":
        """f - f* against oracle calls and against time."""
        from portfolio_app.report.solver_figures import convergence

        return convergence(self)

    def to_dict(self) -> dict[str, Any]:
        return {
            "reference": reference_dict(self.reference),
            "solvers": [run.to_dict() for run in self.solvers],
        }


def validate(
    returns: "Returns | None",
    strategy: Strategy | None = None,
    *,
    solvers: Sequence[str] = tuple(METHODS),
    settings: Solver | None = None,
    **inputs: Unpack[Inputs],
) -> Validation:
    """Run each of `solvers` with the tolerance, seed and budget of `settings`, and no fallback.

    So that methods compare fairly, CSVRG gets its exact finish only where the risk has kinks.
    """
    strategy, settings = strategy or Strategy(), settings or Solver()
    chosen = [replace(settings, name=name) for name in ([solvers] if isinstance(solvers, str) else solvers)]
    model, market, notes = formulate(returns, strategy, inputs)
    problem = decide(model, Solver(seed=settings.seed))[0].found.last
    if strategy.objective in ("max-sharpe", "target-risk"):
        notes.append(
            f"{strategy.objective} is met by a search over risk aversions. This compares its last solve."
        )
    with progress.task("Validating", len(chosen) + 1) as advance:
        reference = _reference(problem)
        advance("cvxpy")
        runs = []
        for solver in chosen:
            solver = replace(solver, finish=solver.finish and not problem.risk.smooth)
            run_alone(problem, replace(solver, max_epochs=1))  # so that compiling is not timed
            runs.append(SolverRun.of(run_alone(problem, solver), reference.objective))
            advance(solver.name)
    resolution = 4 * EPSILON * problem.total(reference.x, problem.risk_at(reference.x))[1]
    return Validation(reference, tuple(runs), resolution, strategy, settings, market.data, tuple(notes))


def reference_dict(reference: Reference) -> dict[str, Any]:
    return {"solver": reference.solver, "objective": reference.objective, "seconds": reference.seconds}


def _reference(problem: ScenarioProblem) -> Reference:
    try:
        return optimum(problem)
    except ReferenceFailedError as error:
        raise SolverError("cvxpy could not solve this problem, so there is no f* to compare with.") from error
