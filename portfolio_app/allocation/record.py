"""One optimal portfolio, with its statistics and its proof."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from compsolvers import Status
from compsolvers.reference import ReferenceFailedError
from compsolvers.scenario import Workspace
from portfolio_app.allocation import caveats
from portfolio_app.allocation.evidence import Evidence
from portfolio_app.allocation.held_out import HeldOut, hold_out
from portfolio_app.allocation.resampling import Resamples, resample
from portfolio_app.data.returns import DataInfo, by_name, to_vector
from portfolio_app.model.decision import decide
from portfolio_app.model.descriptions import risk_figure
from portfolio_app.model.formulation import Model
from portfolio_app.model.market import Market
from portfolio_app.model.profile import Profile, profile_of
from portfolio_app.model.refitting import Refitter
from portfolio_app.model.solving import SolverReport
from portfolio_app.strategy import Solver, Strategy
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import counted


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
    _evidence: Evidence = field(default=Evidence(folds=0), repr=False)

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
        evidence: Evidence | None = None,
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

        x = decision.point.x + 0.0
        return cls(
            **vars(profile_of(model, market.labels, x, decision.point.solution)),
            turnover=float(np.abs(x - model.holdings).sum()),
            strategy=model.strategy,
            solver=report,
            reference=reference,
            data=market.data,
            notes=tuple(notes),
            _origin=Origin(model, market, solver),
            _evidence=evidence or cls._evidence,
        )

    @property
    def held_out(self) -> HeldOut | None:
        """What the strategy earns on rows that it did not see. It is worked out on first use."""
        return None if isinstance(self._held_out, str) else self._held_out

    @property
    def held_out_reason(self) -> str | None:
        """Why `held_out` is None."""
        return f"No held-out figures: {self._held_out}" if isinstance(self._held_out, str) else None

    @property
    def weight_ranges(self) -> pd.DataFrame | None:
        """Each weight's 5th and 95th percentile over the resamples, as low and high. It is worked out on first use."""
        return self._resamples.ranges

    @cached_property
    def current(self) -> Profile | None:
        """The holdings, under the same estimates. None if nothing but cash is held."""
        model, market, _ = self._origin
        if not model.holdings.any():
            return None
        return profile_of(model, market.labels, model.holdings, cash=1 - float(model.holdings.sum()))

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        """The notes that take further solves, such as that the weights rest on noise."""
        model, market, _ = self._origin
        x, held_out = to_vector(self.weights), self.held_out
        affordable = self.solver.status == Status.OPTIMAL and not self._evidence.too_large(model)
        notes = caveats.on_aversion(model, x, self.risk) if affordable else []
        notes += caveats.on_noise(model, market, x, held_out, least_risk=bool(notes))
        if self.held_out_reason and self._evidence.folds != 0:
            notes.append(self.held_out_reason)
        if held_out and held_out.fallbacks:
            notes.append(f"cvxpy had to answer on {counted(held_out.fallbacks, 'held-out fold')}.")
        return (*notes, *self._resamples.notes)

    @cached_property
    def _held_out(self) -> HeldOut | str:
        return hold_out(self._origin.model, self._origin.market, self._refitter(), self._evidence)

    @cached_property
    def _resamples(self) -> Resamples:
        model, market, solver = self._origin
        if not self._evidence.resample:
            return Resamples(None)
        return resample(model, market, self._refitter(), self._evidence, solver.seed)

    def _refitter(self) -> Refitter:
        return Refitter(*self._origin, to_vector(self.weights))

    @property
    def table(self) -> pd.DataFrame:
        """Weights, shares of risk and any ranges, largest weight first."""
        table = pd.concat([self.weights, self.risk_shares, self.weight_ranges], axis=1)
        return table.sort_values("weight", ascending=False, kind="stable")

    @property
    def quoted_risk(self) -> float:
        """`risk` in the units of a target: a yearly deviation, or a loss."""
        return risk_figure(self.strategy, self.risk, self.data.periods_per_year)

    def to_dict(self) -> dict[str, Any]:
        """The allocation's keys in the JSON output."""
        reply = self.answer() | {
            "held_out": self.held_out and self.held_out.to_dict(),
            "held_out_reason": self.held_out_reason,
        }
        if self.current is not None:
            reply["current"] = self.current.to_dict()
        if self._evidence.resample:
            ranges = self.weight_ranges
            reply["weight_ranges"] = (
                None
                if ranges is None
                else dict(zip(self.data.assets, ranges.to_numpy().tolist(), strict=True))
            )
        return reply

    def answer(self) -> dict[str, Any]:
        """Those of its keys that describe the solve itself."""
        reply = {
            "weights": by_name(self.weights),
            "risk_shares": by_name(self.risk_shares),
            "expected_return": self.expected_return,
            "volatility": self.volatility,
            "sharpe": self.sharpe,
            "risk": {"measure": self.strategy.risk, "value": self.risk},
            "turnover": self.turnover,
            "solver": asdict(self.solver),
        }
        return reply if self.reference is None else reply | {"reference": asdict(self.reference)}
