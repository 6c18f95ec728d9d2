"""The efficient frontier: allocations from the least risk to the most return."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from compsolvers.arrays import Vector
from compsolvers.scenario.part import Workspace
from portfolio_app import progress
from portfolio_app.allocation import Allocation, allocate
from portfolio_app.checks import check_count
from portfolio_app.data.returns import DataInfo, Returns, to_vector
from portfolio_app.errors import InputError
from portfolio_app.estimates import Market
from portfolio_app.formulation import Inputs, Model, formulate
from portfolio_app.objectives import most_return
from portfolio_app.report.reportable import Reportable
from portfolio_app.report.tables import frontier_grid
from portfolio_app.strategy import Solver, Strategy

if TYPE_CHECKING:
    from portfolio_app.report.chart import Chart
    from portfolio_app.report.page import Page

_MOST_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Frontier(Reportable):
    """`points` are evenly spaced in expected return, each with the least risk for it and a proof of its own."""

    points: tuple[Allocation, ...]
    data: DataInfo
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each point. `risk` is per period, and the other figures are yearly."""
        names = ("expected_return", "volatility", "sharpe", "risk")
        return pd.DataFrame(
            [[getattr(point, name) for name in names] for point in self.points], columns=names
        ).rename_axis("point")

    @property
    def weights(self) -> pd.DataFrame:
        return pd.DataFrame([point.weights for point in self.points], self.table.index)

    def _page(self) -> "Page":
        from portfolio_app.report.pages import frontier_page

        return frontier_page(self)

    def plot(self, mark: Allocation | None = None) -> "Chart":
        """The frontier among the single assets, and the weights along it."""
        from portfolio_app.report.allocation_figures import frontier_figure

        return frontier_figure(self, mark)

    def to_dict(self) -> dict[str, Any]:
        return {"points": [point.to_dict() for point in self.points]}

    def _repr_html_(self) -> str:
        return frontier_grid(self).to_html()


def frontier(
    returns: "Returns | None",
    strategy: Strategy | None = None,
    *,
    points: int = 20,
    solver: Solver | str = "csvrg2",
    verify: bool = False,
    **inputs: Unpack[Inputs],
) -> Frontier:
    """For the strategy's risk, limits and estimates. Its objective plays no part."""
    check_count("points", points, 2, _MOST_POINTS)
    strategy = strategy or Strategy()
    if strategy.constraints.unconstrained:
        raise InputError(
            "--unconstrained has no frontier, since return has no top. Use a negative --min-weight."
        )
    model, market, notes = formulate(returns, replace(strategy, objective="utility", target=None), inputs)
    return trace(model, market, notes, points, Solver(solver) if isinstance(solver, str) else solver, verify)


def trace(
    model: Model, market: Market, notes: list[str], points: int, solver: Solver, verify: bool = False
) -> Frontier:
    """Each solve starts from the one before."""

    def aimed(objective: str, target: float | None) -> Model:
        strategy = replace(model.strategy, objective="min-risk", target=None)
        # A target that is worked out, not typed, is exempt from the check for a forgotten % sign.
        vars(strategy).update(objective=objective, target=target)
        return replace(model, strategy=strategy)

    with progress.task("Tracing the frontier", points) as advance:
        workspace = Workspace()
        found = [allocate(aimed("min-risk", None), market, [], solver, verify, None, workspace)]
        lowest = -model.utility().loss(to_vector(found[0].weights))
        highest, boldest = most_return(model)
        for place, target in enumerate(np.linspace(lowest, max(highest, lowest), points)[1:].tolist(), 1):
            advance(f"{place} of {points}")
            aim = aimed("target-return", target * model.periods_per_year)
            start = _next_start(
                aim, [to_vector(point.weights) for point in found[-2:]], boldest, points - place
            )
            found.append(allocate(aim, market, [], solver, verify, start, workspace))
    for place, point in enumerate(found, 1):
        notes += [
            f"Point {place}: {note}"
            for note in point.notes
            if point.solver.fallback or point.solver.status != "optimal"
        ]
    return Frontier(tuple(found), market.data, tuple(notes))


def _next_start(aim: Model, last: list[Vector], boldest: Vector, points_left: int) -> Vector:
    """A start that meets the next target and holds few assets, which a plain projection would not."""
    if len(last) == 2:
        feasible = aim.least_risk((aim.strategy.target or 0.0) / aim.periods_per_year).feasible
        lower, upper = feasible.cell(last[1])
        onward, _, found = feasible.replaced(lower=lower, upper=upper).prox(
            2 * last[1] - last[0], np.ones(len(lower))
        )
        if found:
            return onward
    return last[-1] + (boldest - last[-1]) / points_left
