"""Which limits hold an allocation back, and what each one costs."""

from dataclasses import dataclass, replace

from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.data.returns import to_vector
from portfolio_app.errors import PortfolioError
from portfolio_app.model.rules import SLACK, Rule
from portfolio_app.model.selection import is_slow_search
from portfolio_app.strategy import repeatable

# One percentage point.
LOOSENING = 0.01
_MOST_RULES = 25


@dataclass(frozen=True, eq=False)
class Binding:
    """A rule that is just met, the assets at it, and the answer if it alone were loosened by one point."""

    rule: Rule
    assets: list[str]
    loosened: AllocationRecord | None


def binding_limits(allocation: AllocationRecord) -> list[Binding]:
    """The first 25 are solved again, unless that is slow. Unlike a multiplier, that is true over the whole point.

    A cap on holdings is loosened by one holding, and a limit on a score by a hundredth of the largest score.
    """
    model, market, solver = allocation._origin
    x, solver = to_vector(allocation.weights), repeatable(solver)
    found: list[Binding] = []
    most = 0 if is_slow_search(model) else _MOST_RULES
    for rule in model.rules:
        if model.excess(rule, x) < -SLACK or (rule.implied and rule.sign > 0) or rule.kind == "total":
            continue
        at_limit = [model.assets[k] for k in rule.at_level(x)]
        by = 1 if rule.kind == "count" else LOOSENING
        looser = replace(
            model, rules=[other.loosened(by) if other is rule else other for other in model.rules]
        )
        try:
            loosened = (
                AllocationRecord.solved(looser, market, [], solver, start=x) if len(found) < most else None
            )
        except PortfolioError:  # as when short positions make a ratio unbounded
            loosened = None
        found.append(Binding(rule, at_limit, loosened))
    return found
