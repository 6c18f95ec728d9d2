"""`decide`: solves a model, checks the weights one last time, and says who solved it."""

import math
from dataclasses import replace

import numpy as np

from compsolvers.scenario import CertifiedPoint, LinearProgramError, Workspace
from compsolvers.scenario import InfeasibleError as EmptySetError
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.model.conflicts import explain
from portfolio_app.model.descriptions import risk_figure
from portfolio_app.model.formulation import Model
from portfolio_app.model.objective_solvers import OBJECTIVE_SOLVERS, Decision, unsolved
from portfolio_app.model.rules import SLACK
from portfolio_app.model.solving import SolveLog, SolverReport
from portfolio_app.strategy import Solver, objective_of
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import listed, percent


def decide(
    model: Model, solver: Solver, start: Vector | None = None, workspace: Workspace | None = None
) -> tuple[Decision, SolverReport]:
    log = SolveLog(solver, workspace or Workspace())
    try:
        decision = OBJECTIVE_SOLVERS[model.strategy.objective](model, log, start)
    except EmptySetError as error:
        raise _impossible(model) from error
    except LinearProgramError as error:
        raise unsolved(error) from error
    point, broken = decision.point, _broken_by(decision.point, model)
    report = log.report(point.objective, math.inf if broken else point.gap, point.scale, decision.direct)
    if broken:
        decision = replace(decision, note=f"These weights break {listed(broken)}. Do not use them.")
    return decision, report


def _broken_by(point: CertifiedPoint, model: Model) -> list[str]:
    """The last check, in the user's own terms. Weights that fail it have no proven gap, so are never optimal."""
    x, strategy, year = point.x, model.strategy, model.periods_per_year
    broken = [str(rule) for rule in model.rules if not rule.excess(x, model.holdings) <= SLACK]
    if model.rules and not abs(x.sum() - 1) <= SLACK:
        broken.append("the total of 100%")
    target, missed = strategy.target or 0.0, False
    if objective_of(strategy).target == "return":
        gain = float(model.means @ x) - model.cost * float(np.abs(x - model.holdings).sum())
        size = float(np.abs(model.means).max()) + model.cost + abs(target) / year
        missed = not target / year - gain <= SLACK * size
    elif objective_of(strategy).target == "risk":
        size = max(1.0, model.estimates.scenarios.usual_size * math.sqrt(year))
        missed = not risk_figure(strategy, point.solution.risk, year) - target <= SLACK * size
    return [*broken, f"--target ({percent(target)})"] if missed else broken


def _impossible(model: Model) -> InfeasibleError | SolverError:
    words = explain(model.rules, model.holdings)
    if words is None:
        return SolverError(
            "The limits leave so little room that no portfolio within them was found. Loosen one a little."
        )
    return InfeasibleError(words)
