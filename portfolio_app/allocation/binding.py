"""Which limits hold an allocation back, and what each one costs."""

import contextlib
import functools
from dataclasses import dataclass, replace

import numpy as np

from compsolvers.scenario import CertifiedPoint, Solution
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.data.returns import to_vector
from portfolio_app.errors import PortfolioError
from portfolio_app.model import deadline
from portfolio_app.model.decision import trial_point
from portfolio_app.model.model import Model
from portfolio_app.model.rules import SLACK, Rule
from portfolio_app.model.selection import is_slow_search
from portfolio_app.strategy import repeatable
from portfolio_app.support.arrays import Indices

# One percentage point.
LOOSENING = 0.01
_MOST_RULES = 25
# The share of the gradient's spread by which `_most_pressed` steps.
_SHORT_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Binding:
    """A rule that is just met, the assets at it, and the answer if it alone were loosened by one point.

    A bound on each of several assets is loosened only for the asset `eased`.
    """

    rule: Rule
    assets: list[str]
    loosened: AllocationRecord | None
    eased: str | None = None


def binding_limits(allocation: AllocationRecord) -> list[Binding]:
    """The first 25 are solved again with the limit loosened, unless that is slow.

    A multiplier would give the cost of an infinitesimal change only. Solving again gives that of the whole point.
    A cap on holdings is loosened by one holding, and a limit on a score by a hundredth of the largest score.
    """
    with allocation._allowance.spending():
        return _binding_limits(allocation)


def _binding_limits(allocation: AllocationRecord) -> list[Binding]:
    model, market, solver = allocation._origin
    model = model.hasty()
    x = to_vector(allocation.weights)
    solver = repeatable(solver)
    found: list[Binding] = []
    most = 0 if is_slow_search(model) else _MOST_RULES
    answer = functools.cache(lambda: trial_point(model, solver, x))
    for rule in model.rules:
        if model.excess(rule, x) < -SLACK or (rule.implied and rule.sign > 0) or rule.kind == "total":
            continue
        at_limit = rule.at_level(x)
        eased = None
        loosened = None
        if len(found) < most and deadline.current().seconds_left > 0:
            if rule.kind in ("each", "active") and len(at_limit):
                eased = int(at_limit[0]) if len(at_limit) == 1 else _most_pressed(answer(), at_limit)
            looser = _with_loosened(model, rule, eased)
            # Short positions may make a ratio unbounded. Half of the time is kept for the limits that follow.
            with contextlib.suppress(PortfolioError), deadline.within(deadline.one_of(2)):
                loosened = AllocationRecord.solved(looser, market, (), solver, start=x)
        names = [model.assets[k] for k in at_limit]
        found.append(Binding(rule, names, loosened, None if eased is None else model.assets[eased]))
    return found


def _with_loosened(model: Model, rule: Rule, place: int | None) -> Model:
    """With that rule loosened: for the asset at `place` alone, or else as a whole."""
    looser = rule.loosened(1 if rule.kind == "count" else LOOSENING)
    parts = [looser]
    if place is not None:
        everyone = np.arange(len(model.assets))
        parts = [rule.among(everyone, everyone != place), looser.among(everyone, everyone == place)]
    rules = []
    for other in model.rules:
        if other is rule:
            rules += [part for part in parts if len(part.members)]
        else:
            rules.append(other)
    return replace(model, rules=rules)


def _most_pressed(point: CertifiedPoint, places: Indices) -> int:
    """Of the assets at those places, the one that a short step would move furthest if their bounds were gone."""
    problem = point.last
    x = point.x
    # At a kink only the solve's own gradient balances the limits.
    own = point.solution if problem.risk.degree == 1 else Solution.at(problem, x)
    gradient = problem.linear + problem.risk_weight * own.risk_gradient
    feasible = problem.feasible.flat_at(x)
    step = _SHORT_STEP / (feasible.spread(gradient) or 1.0)
    # A whole weight is as good as no bound, for so short a step.
    freed = np.where(np.isin(np.arange(len(x)), places), 1.0, 0.0)
    wide = feasible.replaced(lower=feasible.lower - freed, upper=feasible.upper + freed)
    moves = wide.prox(x - step * feasible.centred(gradient), np.full(len(x), step))[0] - x
    outwards = np.where(x <= feasible.lower + SLACK, -moves, moves)
    return int(places[outwards[places].argmax()])
