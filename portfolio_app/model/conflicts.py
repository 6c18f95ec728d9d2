"""Explains limits that no portfolio can meet: which rules conflict, and the smallest change that would work."""

from collections.abc import Sequence

import numpy as np

from portfolio_app.errors import SolverError
from portfolio_app.model.rules import SLACK, Rule, bounds_of
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import listed, percent, percent_beyond

_MOST_REMEDIES = 8
# Rules that the user did not ask for give way only if nothing else will do.
_IMPLIED_PRICE = 1e4


def explain(rules: Sequence[Rule], holdings: Vector) -> str | None:
    """None if the rules can be met after all."""
    elastic = _Elastic(rules, holdings)
    together, pressures = elastic.loosen([_IMPLIED_PRICE if rule.implied else 1.0 for rule in rules])
    if together is None or together.max() <= 0:
        return None
    conflicting = [k for k in np.argsort(-together, kind="stable").tolist() if pressures[k] > SLACK]
    asked = [k for k in conflicting if not rules[k].implied] or conflicting
    alone = {}
    for k in asked[:_MOST_REMEDIES]:
        amounts, _ = elastic.loosen([1.0 if other == k else None for other in range(len(rules))])
        if amounts is not None:
            alone[k] = float(amounts[k])
    if alone:
        changes = [_change(rules[k], alone[k]) for k in sorted(alone, key=lambda k: round(alone[k], 9))]
        remedy = f"The smallest change that works: {listed(changes[:3], last_word='or')}."
    else:
        changes = [_change(rules[k], together[k]) for k in np.flatnonzero(together > 0).tolist()]
        remedy = f"No single change works. The least that does: {listed(changes, 12)}."
    names = listed([_named(rules[k]) for k in sorted(conflicting, key=lambda k: rules[k].implied)], 8)
    apart = f" They are {percent(min(alone.values()))[:-1]} points apart." if len(alone) > 1 else ""
    cause = _totals([rules[k] for k in conflicting], rules, len(holdings))
    if cause is None:
        verdict = "These conflict" if len(conflicting) > 1 else "This cannot be met"
        cause = f"{verdict}, since weights total 100%: {names}.{apart}"
    return f"No portfolio meets the limits. {cause} {remedy}"


def _totals(conflicting: Sequence[Rule], rules: Sequence[Rule], count: int) -> str | None:
    """The commonest conflict, in its simplest words."""
    if len({(rule.kind, rule.sign) for rule in conflicting}) > 1 or conflicting[0].kind != "each":
        return None
    lower, upper = bounds_of(rules, count)
    if conflicting[0].sign == 1:
        return f"The caps total {percent(upper.sum())}, so the weights cannot reach 100%."
    return f"The floors total {percent(lower.sum())}, more than the 100% there is."


def _named(rule: Rule) -> str:
    return "no short positions" if rule.implied and rule.sign < 0 else str(rule)


def _change(rule: Rule, amount: float) -> str:
    level = percent_beyond(rule.loosened(amount).level, rule.sign)
    return f"{rule.name} must be at {'least' if rule.sign > 0 else 'most'} {level}"


class _Elastic:
    """A linear program in which each rule may be loosened, at a price."""

    def __init__(self, rules: Sequence[Rule], holdings: Vector) -> None:
        import cvxpy

        x = cvxpy.Variable(len(holdings))
        self._amounts = cvxpy.Variable(len(rules), nonneg=True)
        self._prices, self._most = cvxpy.Parameter(len(rules)), cvxpy.Parameter(len(rules))
        self._rows = []
        for k, rule in enumerate(rules):
            if rule.kind in ("each", "sum"):
                figure = x[rule.members] if rule.kind == "each" else cvxpy.sum(x[rule.members])
            else:
                figure = cvxpy.norm1(x - holdings * (rule.kind == "traded"))
            self._rows.append(rule.sign * (figure - rule.level) <= self._amounts[k])
        self._program = cvxpy.Problem(
            cvxpy.Minimize(self._prices @ self._amounts),
            [*self._rows, cvxpy.sum(x) == 1, self._amounts <= self._most],
        )

    def loosen(self, prices: Sequence[float | None]) -> tuple[Vector | None, Vector]:
        """The cheapest amounts, or None if there are none, and each rule's multiplier. A price of None forbids."""
        import cvxpy

        self._prices.value = np.array([price or 0.0 for price in prices])
        self._most.value = 1e6 * (self._prices.value > 0)
        try:
            self._program.solve(solver="HIGHS", warm_start=False, primal_feasibility_tolerance=1e-10)
            status = self._program.status
        except (cvxpy.SolverError, ValueError):  # cvxpy raises for some of HiGHS's statuses
            status = "solver_error"
        if status in (
            "infeasible",
            "infeasible_or_unbounded",
        ):  # the prices are positive, so it is not unbounded
            return None, np.zeros(len(prices))
        if status != "optimal":
            raise SolverError(
                f"No portfolio within the limits was found, and HiGHS could not tell if there is one ({status}). "
                "Loosen a limit a little."
            )
        amounts = np.where(self._amounts.value > 1e-12, self._amounts.value, 0.0)
        return amounts, np.array([np.sum(row.dual_value) for row in self._rows])
