"""Every limit as a `Rule`, so that one mechanism can impose, check, loosen and explain them all."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from compsolvers.scenario import FeasibleSet, Limit, Region, Sides
from portfolio_app.constraints import Constraints
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.model.linear_limits import Vocabulary
from portfolio_app.model.tax_curves import TRADED, TaxCurves
from portfolio_app.support.arrays import Indices, Mask, Vector
from portfolio_app.support.expressions import spelled
from portfolio_app.support.text import percent, percent_beyond, quoted

# A rule counts as met, or as binding, to within this weight. Every answer's claim to meet its limits rests on it.
SLACK = 1e-9
# The kinds that are not convex.
SPARSE = "count", "position"
_MOST_LIMITS = 500
# A message names a limit's sum in at most this many characters.
_LONGEST_SUBJECT = 60
# A figure that passes a round one by less than this share of its last digit is that round one.
_STEP_ROUNDING = 1e-7

RuleKind = Literal[
    "each", "active", "sum", "total", "cash", "gross", "traded", "count", "position", "tracking"
]


@dataclass(frozen=True, eq=False)
class Rule:
    """A cap (`sign` 1) or floor (-1) of `level` on a figure of the `members`' weights x, which by `kind` is:

    each: every x_k.  active: every |x_k - values_k|.  sum: <values, x> - shift.  total: sum x.  cash: shift - sum x.
    gross: sum |x|.  traded: sum |x - holdings|.  count: how many are held.  position: every |x_k| that is held.
    tracking: the yearly tracking error, which only a `Model` can work out.
    """

    # For messages. Any setting in it is marked, as by `option`.
    name: str
    kind: RuleKind
    sign: int
    level: float
    members: Indices = field(repr=False)
    # The user did not ask for it: it is the default of no short positions, or of no weight above 100%.
    implied: bool = False
    # One for each member.
    values: Vector | None = field(default=None, repr=False)
    shift: float = 0.0
    # What a table calls the figure. Rules without one are not listed.
    subject: str = ""
    # The most that the figure moves by when a weight moves by 1.
    unit: float = 1.0
    in_percent: bool = True
    # The name of the one limit that it and others come from, such as one on sector:*.
    family: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.shown(self.level)})"

    def shown(self, figure: float) -> str:
        return percent(figure) if self.in_percent else f"{figure:z,.6g}"

    def shown_beyond(self, figure: float) -> str:
        """Rounded to the loose side, so that a suggested limit works as printed."""
        if self.in_percent:
            return percent_beyond(figure, self.sign)
        step = 1.0
        if self.kind != "count":  # four significant digits
            step = 10.0 ** (math.floor(math.log10(max(self.unit, abs(figure)))) - 3)
        steps = self.sign * math.ceil(self.sign * figure / step - _STEP_ROUNDING)
        return f"{steps * step:z.12g}"

    @property
    def coefficients(self) -> Vector:
        return np.ones(len(self.members)) if self.values is None else self.values

    def reached(self, x: Vector, holdings: Vector) -> float:
        """The figure that the level limits."""
        own = x[self.members]
        match self.kind:
            case "each":
                return self.sign * float((self.sign * own).max())
            case "active":
                return float(np.abs(own - self.coefficients).max())
            case "sum" | "total":
                return float(self.coefficients @ own) - self.shift
            case "cash":
                return self.shift - float(own.sum())
            case "gross":
                return float(np.abs(x).sum())
            case "traded":
                return float(np.abs(x - holdings).sum())
            case "count":
                return float(np.count_nonzero(np.abs(own) > SLACK))
            case "position":
                return float(min(np.abs(own)[np.abs(own) > SLACK], default=math.inf))
        return math.nan

    def at_level(self, x: Vector) -> Indices:
        """The members that just meet it, if it is a rule on each."""
        if self.kind not in ("each", "active", "position"):
            return self.members[:0]
        own = x[self.members]
        figures = {"each": own, "active": np.abs(own - self.coefficients), "position": np.abs(own)}[self.kind]
        return np.asarray(self.members[np.abs(figures - self.level) <= SLACK])

    def excess_at(self, figure: float) -> float:
        """As a weight."""
        return self.sign * (figure - self.level) / self.unit

    def loosened(self, by: float) -> "Rule":
        return replace(self, level=self.level + self.sign * by * self.unit)

    def among(self, universe: Indices, wanted: Mask) -> "Rule":
        """For the assets at those places, and of them only the `wanted`. The others have no weight."""
        bound = np.isin(universe, self.members) & wanted
        values = None if self.values is None else self.values[np.searchsorted(self.members, universe[bound])]
        return replace(self, members=np.flatnonzero(bound), values=values)


def benchmark_vector(constraints: Constraints, assets: Sequence[str]) -> Vector | None:
    """The constraints are those from `with_tables`."""
    weights = constraints.benchmark_weights
    return np.array([weights.get(asset, 0.0) for asset in assets]) if isinstance(weights, Mapping) else None


def rules_for(
    constraints: Constraints,
    assets: Sequence[str],
    benchmark: Vector | None = None,
    loadings: Mapping[str, Vector] | None = None,
) -> tuple[Rule, ...]:
    """The constraints are those from `with_tables`. `benchmark` takes the place of their benchmark's weights."""
    if constraints.unconstrained:
        return ()
    everyone = np.arange(len(assets))
    budget = constraints.budget
    if benchmark is None:
        benchmark = benchmark_vector(constraints, assets)
    vocabulary = Vocabulary(assets, constraints, benchmark, loadings)
    rules = [*_on_assets_and_groups(constraints, assets, vocabulary), *_linear(constraints, vocabulary)]
    if budget == 0 and not allows_shorts(rules, len(assets)):
        raise InputError(
            f"{option('budget', '0')} sets long positions against short ones. Allow those with a negative "
            f"{option('min_weight')}."
        )

    def add(
        name: str, kind: RuleKind, sign: int, level: float | None, subject: str = "", **more: Any
    ) -> None:
        if level is not None:
            rules.append(Rule(name, kind, sign, level, everyone, subject=subject, **more))

    add(option("max_leverage"), "gross", 1, constraints.max_leverage)
    add(option("max_turnover"), "traded", 1, constraints.max_turnover)
    active = constraints.max_active_weight
    add(option("max_active_weight"), "active", 1, active, "Largest active weight", values=benchmark)
    add(option("max_tracking_error"), "tracking", 1, constraints.max_tracking_error, "Tracking error")
    add(option("max_holdings"), "count", 1, constraints.max_holdings, "Holdings", in_percent=False)
    add(option("min_position"), "position", -1, constraints.min_position or None, "Smallest position")
    add(option("max_cash"), "cash", 1, constraints.max_cash or None, "Budget left in cash", shift=budget)
    if budget != 1:
        add(option("budget"), "total", 1, budget)
        if not constraints.max_cash:
            add(option("budget"), "total", -1, budget)
    return tuple(rules)


def _on_assets_and_groups(
    constraints: Constraints, assets: Sequence[str], vocabulary: Vocabulary
) -> Iterator[Rule]:
    everyone = np.arange(len(assets))
    shared = {-1: np.ones(len(assets), dtype=bool), 1: np.ones(len(assets), dtype=bool)}
    for name, ends in constraints.bounds.items():
        place = vocabulary.place_of(name, "The bounds name an asset that is not in the data:")
        for sign, word, level in zip((-1, 1), ("floor", "cap"), ends, strict=True):
            if level is not None:
                shared[sign][place] = False
                yield Rule(f"the {word} on {assets[place]}", "each", sign, level, everyone[[place]])
    for name, sign, level, default in (
        (option("min_weight"), -1, constraints.min_weight, 0),
        (option("max_weight"), 1, constraints.max_weight, 1),
    ):
        if shared[sign].any():
            yield Rule(name, "each", sign, level, everyone[shared[sign]], implied=level == default)
    for name, group in constraints.groups.items():
        members = vocabulary.group(name)
        for sign, word, level in ((-1, "floor", group.min), (1, "cap", group.max)):
            if level is not None:
                yield Rule(f"the {word} on group {quoted(name)}", "sum", sign, level, members, subject=name)


def _linear(constraints: Constraints, vocabulary: Vocabulary) -> Iterator[Rule]:
    forms = (form for relation in constraints.relations() for form in vocabulary.forms(relation))
    for count, (relation, coefficients, shift, scored, pattern) in enumerate(forms, 1):
        if count > _MOST_LIMITS:
            raise InputError(
                f"{option('limit')} makes over {_MOST_LIMITS} limits, the most allowed. For each asset, use bounds."
            )
        members = np.flatnonzero(coefficients)
        unit = float(np.abs(coefficients).max()) or 1.0
        if not (scored or relation.in_percent) and abs(relation.level) >= 2 * unit:
            level = abs(relation.level)
            raise relation.fault(
                None, f"{level:g} means {100 * level:,g}% of the portfolio. For {level:g}%, type the %."
            )
        subject = spelled(relation.terms)
        short = subject
        if len(subject) > _LONGEST_SUBJECT:
            short = subject[: _LONGEST_SUBJECT - len("...")] + "..."
        for sign, word in ((-1, "floor"), (1, "cap")):
            if relation.sense == -sign:
                continue
            side = f"the {option('limit')} {word}"
            yield Rule(
                f"{side} on {short}",
                "sum",
                sign,
                relation.level,
                members,
                values=coefficients[members],
                shift=shift,
                subject=subject,
                family=f"{side} on {pattern}" if pattern else "",
                unit=unit,
                in_percent=relation.in_percent or not scored,
            )


def bounds_of(rules: Sequence[Rule], count: int) -> tuple[Vector, Vector]:
    """Each asset's least and greatest weight. One that no rule bounds is from 0 to 1."""
    lower = np.full(count, np.nan)
    upper = np.full(count, np.nan)
    for rule in rules:
        if rule.kind == "each" and rule.sign < 0:
            lower[rule.members] = np.fmax(lower[rule.members], rule.level)
        elif rule.kind == "each":
            upper[rule.members] = np.fmin(upper[rule.members], rule.level)
    lower[np.isnan(lower)] = 0.0
    upper[np.isnan(upper)] = 1.0
    for rule in rules:
        if rule.kind == "active":
            lower[rule.members] = np.maximum(lower[rule.members], rule.coefficients - rule.level)
            upper[rule.members] = np.minimum(upper[rule.members], rule.coefficients + rule.level)
    return lower, upper


def allows_shorts(rules: Sequence[Rule], count: int) -> bool:
    lower, _ = bounds_of(rules, count)
    return bool(lower.min() < 0)


def budget_of(rules: Sequence[Rule]) -> tuple[float, float]:
    """The least and the most that the weights may total."""
    least = most = 1.0
    for rule in rules:
        if rule.kind == "cash":
            least = rule.shift - rule.level
        elif rule.kind == "total" and rule.sign < 0:
            least = rule.level
        elif rule.kind == "total":
            most = rule.level
    return float(least), float(most)


def is_sparse(rules: Sequence[Rule]) -> bool:
    return any(rule.kind in SPARSE for rule in rules)


def whole_region(rules: Sequence[Rule], feasible: FeasibleSet, sides: Sides | None = None) -> Region:
    most = None
    floors = np.zeros(feasible.dimension)
    for rule in rules:
        if rule.kind == "count":
            most = round(rule.level)
        elif rule.kind == "position":
            floors[rule.members] = max(rule.level, 0.0)
    return Region.of(feasible, most, floors, sides)


def feasible_set(
    rules: Sequence[Rule],
    holdings: Vector,
    cost: float = 0.0,
    further: Sequence[Limit] = (),
    tax: TaxCurves | None = None,
) -> FeasibleSet:
    """The linear rules' polyhedron. No rules at all, not even the implied ones, means no budget either.

    `cost` is on the weight that is traded, or else on the `tax`'s first curve.
    """
    if not rules:
        return FeasibleSet.unconstrained(len(holdings))
    least, most = budget_of(rules)
    limits = list(further)
    for rule in rules:
        if rule.kind == "sum":
            row = np.bincount(rule.members, rule.coefficients, len(holdings))
            limits.append(Limit(rule.sign * (rule.level + rule.shift), rule.sign * row))
        elif rule.kind == "gross":  # with tax, nothing is short
            limits.append(Limit(rule.level, 1.0) if tax else Limit(rule.level, gross=1.0))
        elif rule.kind == "traded":
            limits.append(Limit(rule.level, curves=tax.on(TRADED)) if tax else Limit(rule.level, traded=1.0))
    if tax:
        limits += tax.limits
    if least < most:
        limits += [Limit(most, 1.0), Limit(-least, -1.0)]
    return FeasibleSet(
        len(holdings),
        *bounds_of(rules, len(holdings)),
        budget=None if least < most else most,
        limits=limits,
        anchor=holdings,
        cost=cost,
        curves=tax.curves if tax else None,
    )
