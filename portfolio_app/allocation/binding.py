"""Which limits hold an allocation back, and what each one costs."""

from dataclasses import dataclass, replace

from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.data.returns import to_vector
from portfolio_app.errors import PortfolioError
from portfolio_app.model.rules import SLACK, Rule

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
    """The first 25 are solved again. Unlike a multiplier, that stays true over the whole point."""
    model, market, solver = allocation._origin
    x = to_vector(allocation.weights)
    found: list[Binding] = []
    for rule in model.rules:
        if rule.excess(x, model.holdings) < -SLACK or (rule.implied and rule.sign > 0):
            continue
        at_limit = [
            model.assets[k] for k in rule.members if rule.kind == "each" and abs(x[k] - rule.level) <= SLACK
        ]
        looser = replace(
            model, rules=[other.loosened(LOOSENING) if other is rule else other for other in model.rules]
        )
        try:
            loosened = (
                AllocationRecord.solved(looser, market, [], solver, start=x)
                if len(found) < _MOST_RULES
                else None
            )
        except PortfolioError:  # as when short positions make a ratio unbounded
            loosened = None
        found.append(Binding(rule, at_limit, loosened))
    return found
