"""One optimal portfolio, with its statistics and its proof."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from compsolvers import Status
from compsolvers.reference import ReferenceFailedError
from compsolvers.scenario import Workspace
from portfolio_app.accounts.tax.bill import TaxBill
from portfolio_app.allocation import caveats
from portfolio_app.allocation.evidence import Evidence
from portfolio_app.allocation.held_out import HeldOut, hold_out
from portfolio_app.allocation.limits import LimitUsage, as_frame, as_records, limit_usage
from portfolio_app.allocation.resampling import Resamples, resample
from portfolio_app.allocation.tax_choice import tax_choices
from portfolio_app.allocation.views import ViewEffects, view_effects
from portfolio_app.data.returns import DataInfo, by_name, to_vector
from portfolio_app.messages import option
from portfolio_app.model.deadline import Allowance
from portfolio_app.model.decision import decide, with_target
from portfolio_app.model.descriptions import risk_figure, risk_record
from portfolio_app.model.exposures import Exposures, exposures_of
from portfolio_app.model.market import Market
from portfolio_app.model.model import Model
from portfolio_app.model.profile import Profile, note_tied_losses, profile_of
from portfolio_app.model.refitting import Refitter
from portfolio_app.model.risk_budgets import shares_among
from portfolio_app.model.rules import benchmark_vector, is_sparse
from portfolio_app.model.selection import time_allowed
from portfolio_app.model.solving import Decision, SolverReport
from portfolio_app.notes import Level, Note, collecting, note, notes_record, pass_on, warn
from portfolio_app.strategy import Solver, Strategy, refuse_unoptimised
from portfolio_app.support.arrays import FloatSeries, Vector
from portfolio_app.support.text import ROUNDS_TO_ZERO

# Of the time limit. The rest is kept for the default folds.
_SHARE_BEFORE_FOLDS = 2 / 3


class SolvedFrom(NamedTuple):
    """The inputs of an allocation's solve, from which nearby problems are made."""

    model: Model
    market: Market
    solver: Solver


@dataclass(frozen=True)
class Verification:
    """cvxpy's objective for the same problem, and ours minus it."""

    solver: str
    objective: float
    error: float


def checked_decision(
    model: Model, solver: Solver, start: Vector | None = None, workspace: Workspace | None = None
) -> tuple[Decision, SolverReport]:
    """As `decide`, with a note of any fallback or lack of proof."""
    decision, report = decide(model, solver, start, workspace)
    if report.fallback:
        note("cvxpy-fallback", f"cvxpy gave this answer, because {report.fallback}.")
    if not report.usable:
        warn("not-optimal", f"These weights are not proven optimal: {Status(report.status).meaning}.")
    return decision, report


def verified(model: Model, decision: Decision, report: SolverReport) -> Verification | None:
    """None, with a note, if cvxpy fails."""
    try:
        best = decision.with_cvxpy()
    except ReferenceFailedError:
        note(
            "not-verified",
            "cvxpy could not solve this problem, so there is no second opinion.",
            setting="verify",
        )
        return None
    if model.needs_search:
        chosen = "holdings" if is_sparse(model.rules) else "sides"
        note(
            "partly-verified",
            f"cvxpy checked the weights on these {chosen}. The choice of them rests on the gap.",
            setting="verify",
        )
    objective = best.objective + decision.constant
    return Verification(best.solver, objective, report.objective - objective)


@dataclass(frozen=True, eq=False, repr=False)
class AllocationRecord:
    """`Allocation` without its plots and report, which are drawn from this. The fields are described there."""

    weights: FloatSeries
    risk_shares: FloatSeries
    expected_return: float | None
    volatility: float
    sharpe: float | None
    risk: float
    turnover: float
    strategy: Strategy
    solver: SolverReport
    reference: Verification | None
    data: DataInfo
    notes: tuple[Note, ...]
    # For figures and reports, which solve nearby problems.
    _origin: SolvedFrom = field(repr=False)
    _evidence: Evidence = field(default=Evidence(folds=0), repr=False)
    compounded_risk: float | None = field(default=None, kw_only=True)
    _allowance: Allowance = field(default_factory=Allowance, repr=False, kw_only=True)

    @classmethod
    def solved(
        cls,
        model: Model,
        market: Market,
        notes: Sequence[Note],
        solver: Solver,
        verify: bool = False,
        start: Vector | None = None,
        workspace: Workspace | None = None,
        evidence: Evidence | None = None,
    ) -> Self:
        """Its notes begin with `notes`. `start` and `workspace` may come from a nearby solve."""
        if verify and model.tax is None:
            refuse_unoptimised(model.strategy, option("verify", True))
        evidence = evidence or cls._evidence
        allowance = Allowance(time_allowed(model, solver))
        folds_follow = evidence.folds is None and not market.stated and not evidence.too_large(model)
        with collecting() as all_notes:
            pass_on(notes)
            with allowance.spending(_SHARE_BEFORE_FOLDS if folds_follow else 1.0):
                model = with_target(model, solver)
                decision, report = checked_decision(model, solver, start, workspace)
            reference = verified(model, decision, report) if verify else None
            x = decision.point.x + 0.0  # adding 0.0 turns -0.0 into 0.0
            if np.abs(x).max() < ROUNDS_TO_ZERO:
                note("all-cash", "The best portfolio within these limits holds nothing but cash.")
        return cls(
            **vars(profile_of(model, market.labels, x, decision.point.solution, model.cash(x))),
            turnover=float(np.abs(x - model.holdings).sum()),
            strategy=model.strategy,
            solver=report,
            reference=reference,
            data=market.data,
            notes=tuple(all_notes),
            _origin=SolvedFrom(model, market, solver),
            _evidence=evidence,
            _allowance=allowance,
        )

    @property
    def cash(self) -> float:
        """What the weights leave of 100%. It earns the risk-free rate, and below 0 is borrowed at it."""
        return self._origin.model.cash(to_vector(self.weights))

    @cached_property
    def tax(self) -> TaxBill | None:
        """What trading to these weights would realise, in fractions of a share. None without a tax rate."""
        tax = self._origin.model.tax
        return None if tax is None else tax.position.bill_at(tax.value * to_vector(self.weights))

    @cached_property
    def tax_choices(self) -> pd.DataFrame | None:
        """The tax and the distance from the weights before tax, from no trade to all the way. None without a rate."""
        return (
            None if self.tax is None else tax_choices(self._origin.model, to_vector(self.weights), self.tax)
        )

    @cached_property
    def tracking_error(self) -> float | None:
        """Yearly and in-sample. None without a benchmark."""
        return self._origin.model.tracking_error(to_vector(self.weights))

    @property
    def active_weights(self) -> FloatSeries | None:
        """The weights less the benchmark's. None unless those were given."""
        benchmark = benchmark_vector(self.strategy.constraints, self.data.assets)
        return None if benchmark is None else (self.weights - benchmark + 0.0).rename("active_weight")

    @property
    def active_share(self) -> float | None:
        """Half the sum of the active weights' sizes, with cash as one more holding."""
        active = self.active_weights
        return None if active is None else float(active.abs().sum() + abs(active.sum())) / 2

    @property
    def limits(self) -> pd.DataFrame:
        """A row for each group, linear limit and other cap on the whole portfolio: its value, min and max."""
        return as_frame(self._limit_usage)

    @cached_property
    def _limit_usage(self) -> list[LimitUsage]:
        model = self._origin.model
        portfolios = {"value": to_vector(self.weights)}
        if model.holdings.any():
            portfolios["current"] = model.holdings
        return limit_usage(model.rules, {name: partial(model.reached, x=x) for name, x in portfolios.items()})

    @cached_property
    def exposures(self) -> Exposures | None:
        """The betas to the strategy's factors, and the variance that each explains. None without factors."""
        return exposures_of(self._origin.model, to_vector(self.weights))

    @cached_property
    def black_litterman(self) -> ViewEffects | None:
        """The prior, the views and the posterior, and what each view moved. None without market weights."""
        affordable = not self._evidence.too_large(self._origin.model)
        with self._allowance.spending():
            return view_effects(*self._origin, to_vector(self.weights), affordable)

    @property
    def risk_budgets(self) -> FloatSeries | None:
        """The shares of risk that were wanted. None unless the objective is risk-parity."""
        model = self._origin.model
        if model.strategy.objective != "risk-parity":
            return None
        return pd.Series(
            shares_among(model.assumptions.budgets, model.assets), self.weights.index, name="risk_budget"
        )

    @property
    def group_budgets(self) -> pd.DataFrame:
        """A row for each group that has a risk budget: that, and the risk_share that it reached."""
        groups = [budget for budget in self._origin.model.assumptions.budgets if budget.is_group]
        shares = by_name(self.risk_shares)
        rows = [(group.share, math.fsum(shares[asset] for asset in group.members)) for group in groups]
        return pd.DataFrame(rows, [group.name for group in groups], ["risk_budget", "risk_share"], np.float64)

    @property
    def diversification_ratio(self) -> float | None:
        """The weighted sum of the assets' volatilities, over the portfolio's. None if that is 0."""
        own = np.sqrt(self.data.periods_per_year * self._origin.model.estimates.variances())
        return float(own @ to_vector(self.weights)) / self.volatility if self.volatility else None

    @property
    def held_out(self) -> HeldOut | None:
        """What the strategy earns on rows that it did not see. It is worked out on first use."""
        return None if isinstance(self._held_out, str) else self._held_out

    @property
    def held_out_reason(self) -> Note | None:
        """Why `held_out` is None."""
        if not isinstance(self._held_out, str):
            return None
        return Note("no-held-out", f"No held-out figures: {self._held_out}", Level.CAVEAT, setting="folds")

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
    def caveats(self) -> tuple[Note, ...]:
        """The notes that take further solves, such as that the weights rest on noise."""
        model, market, _ = self._origin
        x = to_vector(self.weights)
        held_out = self.held_out
        affordable = self.solver.usable and not self._evidence.too_large(model)
        lower_aversion = None
        if affordable:
            with self._allowance.spending():
                lower_aversion = caveats.lower_aversion(model.before_tax(), x, self.risk)
        with collecting() as notes:
            if lower_aversion is not None:
                caveats.note_high_aversion(self.strategy, lower_aversion)
            caveats.note_noise(model, market, x, held_out, least_risk=lower_aversion is not None)
            caveats.note_market_aversion(model)
            if affordable:
                note_tied_losses(model, x, to_vector(self.risk_shares), self.cash)
            if held_out is not None:
                caveats.note_folds(held_out)
            if self.held_out_reason and self._evidence.folds != 0:
                pass_on([self.held_out_reason])
            pass_on(self._resamples.notes)
        return tuple(notes)

    @cached_property
    def _held_out(self) -> HeldOut | str:
        # Folds that were asked for take the time that they need.
        allowance = self._allowance if self._evidence.folds is None else Allowance()
        with allowance.spending():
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
        """Weights, shares of risk, and any ranges, active weights and risk budgets, largest weight first."""
        budgets = None if self.strategy.risk_budgets is None else self.risk_budgets
        table = pd.concat(
            [self.weights, self.risk_shares, self.weight_ranges, self.active_weights, budgets], axis=1
        )
        return table.sort_values("weight", ascending=False, kind="stable")

    @property
    def quoted_risk(self) -> float:
        """`risk` in the units of a target: a squared deviation by its yearly root, and any other as it is."""
        return risk_figure(self.strategy, self.risk, self.data.periods_per_year)

    def to_dict(self) -> dict[str, Any]:
        """The allocation's keys in the JSON output. Its `notes` there end with the caveats."""
        return notes_record([*self.notes, *self.caveats]) | self._figures()

    def _figures(self) -> dict[str, Any]:
        """Its keys but for the notes, which a result that is built on it gives once, with its own."""
        reply = self.answer()
        if self.tax is not None:
            reply |= self.tax.to_dict()
        reply["held_out"] = self.held_out and self.held_out.to_dict()
        reply["held_out_reason"] = self.held_out_reason
        if self.black_litterman:
            reply |= self.black_litterman.to_dict()
        if self.current is not None:
            model = self._origin.model
            reply["current"] = self.current.to_dict()
            if self.tracking_error is not None:
                reply["current"]["tracking_error"] = model.tracking_error(model.holdings)
        if (ranges := self.weight_ranges) is not None:
            reply["weight_ranges"] = dict(zip(self.data.assets, ranges.to_numpy().tolist(), strict=True))
        elif self._evidence.resample:
            reply["weight_ranges"] = None
        return reply

    def answer(self) -> dict[str, Any]:
        """Those of its keys that describe the solve itself."""
        reply: dict[str, Any] = {
            "weights": by_name(self.weights),
            "risk_shares": by_name(self.risk_shares),
            "expected_return": self.expected_return,
            "volatility": self.volatility,
            "sharpe": self.sharpe,
            "risk": risk_record(self.strategy, self.risk, self.compounded_risk),
            "turnover": self.turnover,
            "cash": self.cash,
            "solver": asdict(self.solver),
        }
        if self.tracking_error is not None:
            reply["tracking_error"] = self.tracking_error
        if (active := self.active_weights) is not None:
            reply |= {"active_weights": by_name(active), "active_share": self.active_share}
        if (budgets := self.risk_budgets) is not None:
            reply |= {"risk_budgets": by_name(budgets), "group_budgets": self.group_budgets.to_dict("index")}
        if self.strategy.objective == "max-diversification":
            reply["diversification_ratio"] = self.diversification_ratio
        if self.exposures:
            reply |= self.exposures.to_dict()
        if self._limit_usage:
            reply["limits"] = as_records(self._limit_usage)
        if self.reference is not None:
            reply["reference"] = asdict(self.reference)
        return reply
