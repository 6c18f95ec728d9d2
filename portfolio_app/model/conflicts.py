"""Explains limits that no portfolio can meet: which rules conflict, and the smallest change that would work."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from portfolio_app.errors import SolverError
from portfolio_app.model.feasibility import Elastic, sparse_portfolio
from portfolio_app.model.rules import SLACK, SPARSE, Rule, bounds_of, budget_of, is_sparse
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import counted, listed, percent

_MOST_REMEDIES = 8
# Rules that the user did not ask for give way only if nothing else will do.
_IMPLIED_PRICE = 1e4
# Where an integer program must be solved for each try, a rule is loosened in these steps, and by this much at most.
_STEP, _FURTHEST = 1e-4, 2.0


def explain(rules: Sequence[Rule], holdings: Vector) -> str | None:
    """None if the rules can be met after all. None of them may be on the tracking error."""
    found = _sparse_conflict(rules, holdings) if is_sparse(rules) else _convex_conflict(rules, holdings)
    return found and f"No portfolio meets the limits. {found}"


def _families(rules: Sequence[Rule]) -> dict[Rule, list[Rule]]:
    """The rules by what was typed, since only that can be changed. A rule with its name stands for each."""
    alike: dict[object, list[Rule]] = {}
    for rule in rules:
        alike.setdefault((rule.family, rule.level, rule.unit) if rule.family else rule, []).append(rule)
    return {replace(same[0], name=same[0].family or same[0].name): same for same in alike.values()}


def _convex_conflict(every_rule: Sequence[Rule], holdings: Vector) -> str | None:
    families = _families(every_rule)
    rules, elastic = list(families), Elastic(list(families.values()), holdings)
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
        remedy = _single_changes([(rules[k], alone[k]) for k in alone])
    else:
        changes = [_change(rules[k], together[k]) for k in np.flatnonzero(together > 0).tolist()]
        remedy = f"No single change works. The least that does: {listed(changes, 12)}."
    in_points = len(alone) > 1 and all(rules[k].unit == 1 and rules[k].in_percent for k in alone)
    apart = f" They are {percent(min(alone.values()))[:-1]} points apart." if in_points else ""
    culprits = [rules[k] for k in conflicting]
    return f"{_totals(culprits, rules, len(holdings)) or _named_together(culprits, rules) + apart} {remedy}"


def _sparse_conflict(rules: Sequence[Rule], holdings: Vector) -> str | None:
    """An integer program has no multipliers. So rules are set aside while the rest still conflict."""
    if sparse_portfolio(rules, holdings) is not None:
        return None

    families = _families(rules)

    def works(changes: dict[Rule, float]) -> bool:
        looser = [rule.loosened(changes.get(typed, 0.0)) for typed, same in families.items() for rule in same]
        with contextlib.suppress(SolverError):
            return sparse_portfolio(looser, holdings) is not None
        return False

    def furthest(rule: Rule) -> float:
        return {"count": len(holdings), "position": rule.level}.get(rule.kind, _FURTHEST)

    culprits, aside = [], dict[Rule, float]()
    for rule in sorted((rule for rule in families if not rule.implied), key=lambda rule: rule.kind in SPARSE):
        if works(aside | {rule: furthest(rule)}):
            culprits.append(rule)
        else:
            aside[rule] = furthest(rule)
    alone = []
    for rule in [rule for rule in culprits[::-1][:_MOST_REMEDIES] if works({rule: furthest(rule)})][:3]:
        step = 1.0 if rule.kind == "count" else _STEP
        low, high = 0, math.ceil(furthest(rule) / step)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if works({rule: middle * step}) else (middle, high)
        alone.append((rule, min(high * step, furthest(rule))))
    remedy = _single_changes(alone) if alone else "No single change works. Loosen several of them."
    return f"{_too_few(rules, len(holdings)) or _named_together(culprits or list(families), rules)} {remedy}"


def _too_few(rules: Sequence[Rule], count: int) -> str | None:
    """The commonest conflicts with a cap on holdings, in their simplest words."""
    (lower, upper), least = bounds_of(rules, count), budget_of(rules)[0]
    for cap in (rule for rule in rules if rule.kind == "count"):
        reach = float(np.sort(upper)[::-1][: round(cap.level)].sum())
        caps = [
            rule for rule in rules if rule.kind in ("each", "active") and rule.sign > 0 and not rule.implied
        ]
        if reach < least - SLACK and caps:
            return f"With {listed([cap, *caps])}, the weights total {percent(reach)} at most, not {percent(least)}."
        floors = [rule for rule in rules if rule.kind == "each" and rule.sign < 0 < rule.level]
        if (forced := int(np.count_nonzero(lower > 0))) > cap.level and floors:
            return (
                f"Because of {listed(floors)}, {counted(forced, 'asset')} must be held, against {cap}. For a floor on "
                "only the assets that are held, use --min-position."
            )
    return None


def _totals(conflicting: Sequence[Rule], rules: Sequence[Rule], count: int) -> str | None:
    """The commonest conflict, in its simplest words."""
    on_assets = [rule for rule in conflicting if rule.kind not in ("total", "cash")]
    if len({(rule.kind, rule.sign) for rule in on_assets}) != 1 or on_assets[0].kind != "each":
        return None
    (lower, upper), (least, most) = bounds_of(rules, count), budget_of(rules)
    if on_assets[0].sign == 1:
        return f"The caps total {percent(upper.sum())}, so the weights cannot reach {percent(least)}."
    return f"The floors total {percent(lower.sum())}, more than the {percent(most)} there is."


def _named_together(conflicting: Sequence[Rule], rules: Sequence[Rule]) -> str:
    names = dict.fromkeys(
        "no short positions" if rule.implied and rule.sign < 0 else str(rule)
        for rule in sorted(conflicting, key=lambda rule: (rule.implied, rule.kind not in SPARSE))
    )
    total = listed(dict.fromkeys(map(percent, budget_of(rules))), last_word="to")
    verdict = "These conflict" if len(names) > 1 else "This cannot be met"
    return f"{verdict}, since weights total {total}: {listed(names, 8)}."


def _single_changes(amounts: Sequence[tuple[Rule, float]]) -> str:
    changes = [_change(*each) for each in sorted(amounts, key=lambda each: round(each[1], 9))]
    return f"The smallest change that works: {listed(changes[:3], last_word='or')}."


def _change(rule: Rule, amount: float) -> str:
    level = rule.shown_beyond(rule.loosened(amount).level)
    return f"{rule.name} must be at {'least' if rule.sign > 0 else 'most'} {level}"
