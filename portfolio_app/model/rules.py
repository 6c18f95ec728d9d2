"""Every limit as a `Rule`, so that one mechanism can impose, check, loosen and explain them all."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from compsolvers.scenario import FeasibleSet, Limit
from portfolio_app.constraints import Constraints
from portfolio_app.support.arrays import Indices, Vector
from portfolio_app.support.text import match_name, percent, quoted

# A rule counts as met, or as binding, to within this weight.
SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Rule:
    """A cap (`sign` 1) or floor (-1) of `level` on each member, their sum, sum |x| or sum |x - holdings|."""

    name: str
    kind: Literal["each", "sum", "gross", "traded"]
    sign: int
    level: float
    members: Indices = field(repr=False)
    # The user did not ask for it: it is the default of no short positions, or of no weight above 100%.
    implied: bool = False

    def __str__(self) -> str:
        return f"{self.name} ({percent(self.level)})"

    def reached(self, x: Vector, holdings: Vector) -> float:
        """The figure that the level limits."""
        if self.kind == "each":
            return self.sign * float((self.sign * x[self.members]).max())
        return float(
            {"sum": x[self.members], "gross": np.abs(x), "traded": np.abs(x - holdings)}[self.kind].sum()
        )

    def excess(self, x: Vector, holdings: Vector) -> float:
        return self.sign * (self.reached(x, holdings) - self.level)

    def loosened(self, by: float) -> "Rule":
        return replace(self, level=self.level + self.sign * by)


def rules_for(constraints: Constraints, assets: Sequence[str]) -> tuple[Rule, ...]:
    if constraints.unconstrained:
        return ()
    everyone, places = np.arange(len(assets)), {asset: place for place, asset in enumerate(assets)}

    def place_of(name: str, absent: str) -> int:
        return places[name if name in places else match_name(name, assets, absent)]

    rules: list[Rule] = []
    shared = {-1: np.ones(len(assets), dtype=bool), 1: np.ones(len(assets), dtype=bool)}
    for name, ends in constraints.bounds.items():
        place = place_of(name, "The bounds name an asset that is not in the data:")
        for sign, word, level in zip((-1, 1), ("floor", "cap"), ends, strict=True):
            if level is not None:
                shared[sign][place] = False
                rules.append(Rule(f"the {word} on {assets[place]}", "each", sign, level, everyone[[place]]))
    for name, sign, level, default in (
        ("--min-weight", -1, constraints.min_weight, 0),
        ("--max-weight", 1, constraints.max_weight, 1),
    ):
        if shared[sign].any():
            rules.append(Rule(name, "each", sign, level, everyone[shared[sign]], implied=level == default))
    for name, group in constraints.groups.items():
        absent = f"Group {quoted(name)} names an asset that is not in the data:"
        members = np.unique([place_of(asset, absent) for asset in group.assets])
        for sign, word, level in ((-1, "floor", group.min), (1, "cap", group.max)):
            if level is not None:
                rules.append(Rule(f"the {word} on group {quoted(name)}", "sum", sign, level, members))
    if constraints.max_leverage is not None:
        rules.append(Rule("--max-leverage", "gross", 1, constraints.max_leverage, everyone))
    if constraints.max_turnover is not None:
        rules.append(Rule("--max-turnover", "traded", 1, constraints.max_turnover, everyone))
    return tuple(rules)


def bounds_of(rules: Sequence[Rule], count: int) -> tuple[Vector, Vector]:
    bounds = {-1: np.zeros(count), 1: np.ones(count)}
    for rule in rules:
        if rule.kind == "each":
            bounds[rule.sign][rule.members] = rule.level
    return bounds[-1], bounds[1]


def feasible_set(
    rules: Sequence[Rule], holdings: Vector, cost: float, further: Sequence[Limit] = ()
) -> FeasibleSet:
    """No rules at all, not even the implied ones, means no budget either."""
    if not rules:
        return FeasibleSet.unconstrained(len(holdings))
    limits = list(further)
    for rule in rules:
        if rule.kind == "sum":
            limits.append(
                Limit(rule.sign * rule.level, rule.sign * np.bincount(rule.members, minlength=len(holdings)))
            )
        elif rule.kind != "each":
            limits.append(Limit(rule.level, gross=rule.kind == "gross", traded=rule.kind == "traded"))
    return FeasibleSet(
        len(holdings), *bounds_of(rules, len(holdings)), limits=limits, anchor=holdings, cost=cost
    )
