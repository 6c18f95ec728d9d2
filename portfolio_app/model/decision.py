"""`decide`: solves a model, checks the weights one last time, and says who solved it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from compsolvers import Status
from compsolvers.reference import ReferenceFailedError
from compsolvers.scenario import CertifiedPoint, LinearProgramError, Workspace
from compsolvers.scenario import InfeasibleError as EmptySetError
from portfolio_app.display.rounding import gain_or_loss
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.messages import option
from portfolio_app.model import deadline
from portfolio_app.model.conflicts import explain
from portfolio_app.model.costs import BUY
from portfolio_app.model.descriptions import risk_figure
from portfolio_app.model.model import Model
from portfolio_app.model.objective_solvers import MOST_RETURN, OBJECTIVE_SOLVERS, objective_for
from portfolio_app.model.risk_parity import with_parity_rules
from portfolio_app.model.rules import SLACK
from portfolio_app.model.selection import select, time_allowed
from portfolio_app.model.shortfalls import refuse_riskless, tracking_shortfall
from portfolio_app.model.solving import Decision, SolveLog, SolverReport
from portfolio_app.model.tax_curves import TaxCurves
from portfolio_app.notes import collecting, pass_on, warn
from portfolio_app.objectives import OBJECTIVES
from portfolio_app.strategy import Solver, objective_of, only_cvxpy_solves, refuse_unsuited, repeatable
from portfolio_app.support.arrays import Vector
from portfolio_app.support.choices import CVXPY
from portfolio_app.support.text import listed, percent


class ConflictError(InfeasibleError):
    """The limits conflict among themselves, whatever the returns are."""


def decide(
    model: Model,
    solver: Solver,
    start: Vector | None = None,
    workspace: Workspace | None = None,
    objective: str | None = None,
) -> tuple[Decision, SolverReport]:
    """`objective` takes the place of the strategy's own."""
    refuse_unsuited(model.strategy, solver)
    log = SolveLog(solver, workspace or Workspace())
    model = with_target(model, solver)
    objective = objective or objective_for(model)
    # This is checked here, since a search would take it for a fault of one choice of holdings.
    refuse_riskless(model, objective)
    with collecting() as notes, deadline.within(time_allowed(model, solver)):
        decision = _solved(model, log, start, objective)

    point = decision.point
    value = point.objective + decision.constant
    broken = _broken_by(point, model, objective)
    if broken:  # then nothing is proven, and the solver's own notes do not hold
        warn("limits-broken", f"These weights break {listed(broken)}. Do not use them.")
        log.stopped_early = False
        return decision, log.report(value, math.inf, point.scale, decision.direct)
    pass_on(notes)
    report = log.report(value, point.gap, point.scale, decision.direct)
    if objective in OBJECTIVES and not OBJECTIVES[objective].optimises:
        unproven: dict[str, Any] = {"objective": math.nan, "gap": math.inf, "relative_gap": math.inf}
        report = replace(report, name=objective, status=Status.FEASIBLE.value, polished=False, **unproven)
    elif objective != MOST_RETURN and only_cvxpy_solves(model.strategy):
        report = replace(report, name=CVXPY, status=Status.FEASIBLE.value)
    return decision, report


def with_target(model: Model, solver: Solver) -> Model:
    """With tax, a strategy that only gives a target is first solved without."""
    if model.tax is None or model.target is not None or not objective_of(model.strategy).gives_target:
        return model
    decision, report = decide(model.before_tax(), solver)
    if not report.usable:
        raise SolverError(f"The weights before tax were not found: {report.shortfall()}")
    return replace(model, target=decision.point.x)


def trial_point(
    model: Model, solver: Solver, start: Vector | None = None, objective: str | None = None
) -> CertifiedPoint:
    """As `decide`, for weights that are only a step towards an answer or a comparison. Their notes are dropped."""
    with collecting():
        decision, _ = decide(model, solver, start, objective=objective)
    return decision.point


def _solved(model: Model, log: SolveLog, start: Vector | None, objective: str) -> Decision:
    try:
        if model.needs_search and (objective not in OBJECTIVES or OBJECTIVES[objective].chooses_holdings):
            return select(model, log, start, objective)
        return OBJECTIVE_SOLVERS[objective](model, log, start)
    except EmptySetError as error:
        raise _impossible(model, objective) from error
    except ReferenceFailedError as error:
        raise SolverError(
            f"cvxpy could not solve this problem with {option('risk', model.strategy.risk)}. Loosen a limit a little."
        ) from error
    except LinearProgramError as error:
        raise SolverError(
            f"The linear program for the most return was not solved: {error}. Loosen a limit a little."
        ) from error


def _broken_by(point: CertifiedPoint, model: Model, objective: str) -> list[str]:
    """The last check, in the user's own terms. Weights that fail it have no proven gap, so are never optimal."""
    x = point.x
    year = model.periods_per_year
    # Each test is written so that a weight of NaN fails it.
    broken = [str(rule) for rule in model.all_rules if not model.excess(rule, x) <= SLACK]
    if model.tax is not None:
        broken += map(option, model.tax.broken_caps(x, SLACK))
    least, most = model.budget
    if model.rules and not least - SLACK <= x.sum() <= most + SLACK:
        broken.append(f"the total of {percent(most)}")
    target = model.strategy.target or 0.0
    meets_target = True
    if objective == "target-return":
        size = float(np.abs(model.means).max()) + model.costs.slope(BUY) + abs(target) / year
        meets_target = target / year - model.net_return(x) <= SLACK * size
    elif objective == "target-risk":
        size = max(1.0, model.estimates.scenarios.usual_size * math.sqrt(year))
        meets_target = risk_figure(model.strategy, point.solution.risk, year) - target <= SLACK * size
    if not meets_target:
        broken.append(f"{option('target')} ({percent(target)})")
    return broken


def _impossible(model: Model, objective: str) -> InfeasibleError | SolverError:
    """The error for a solve that found no portfolio within the limits."""
    preamble = ""
    if objective == "risk-parity":
        narrowed = with_parity_rules(model)
        if any(rule not in model.rules for rule in narrowed.rules):
            preamble = "Risk parity holds just the assets that have a risk budget, and none short. "
        model = narrowed
    others = [rule for rule in model.all_rules if rule.kind != "tracking"]
    has_tracking_cap = len(others) < len(model.all_rules)
    if words := explain(others, model.holdings):
        unchecked = []
        if has_tracking_cap:
            unchecked.append(option("max_tracking_error"))
        if objective.startswith("target-"):
            unchecked.append(option("target"))
        if unchecked:
            words += f" That makes the limits possible, but {listed(unchecked, last_word='or')} may still be too tight."
        return ConflictError(preamble + words)
    if model.tax is not None and (model.tax.caps or model.tax.rivals):
        return _beyond_tax_limits(model, model.tax)
    if has_tracking_cap:
        nearest = trial_point(
            replace(model, rules=others, tax=None), repeatable(Solver()), objective="min-tracking-error"
        ).x
        if any(model.excess(rule, nearest) > -SLACK for rule in model.rules if rule.kind == "tracking"):
            return InfeasibleError(preamble + tracking_shortfall(model, nearest).error().message)
    return SolverError(
        "The limits leave so little room that no portfolio within them was found. Loosen one a little."
    )


def _beyond_tax_limits(model: Model, tax: TaxCurves) -> InfeasibleError:
    """Where the other limits can be met. If they cannot, the solve without the caps says why."""
    if not tax.caps:
        return InfeasibleError(
            f"The limits need a sale at a loss and a purchase of a fund that {option('identical')} joins to it, which "
            "would be a wash sale. Loosen a limit."
        )
    uncapped = replace(model, tax=replace(tax, keeps_caps=False, hasty=True))
    x = trial_point(uncapped, repeatable(Solver())).x
    realised = tax.position.bill_at(tax.value * x).realised
    caps = listed(option(name, f"{cap:,.2f}") for name, cap in tax.caps.items())
    return InfeasibleError(
        f"No orders meet the limits and the cash within {caps}. Without that, the best ones realise a net "
        f"{gain_or_loss(realised)}. Raise it, loosen a limit, or raise less cash."
    )
