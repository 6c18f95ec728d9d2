"""Checks the weights that orders leave against the limits, since whole lots can break one."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from portfolio_app.allocation.limits import Standing, standings
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.constraints import Constraints
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.mandate import with_tables
from portfolio_app.data.returns import to_vector
from portfolio_app.errors import Caution
from portfolio_app.model.refinements import loadings_of
from portfolio_app.model.rules import Rule, rules_for
from portfolio_app.support.arrays import Vector

_LEEWAY = 1e-6


def checked_limits(
    positions: pd.DataFrame,
    assets: Sequence[str],
    constraints: Constraints | None,
    allocation: AllocationRecord | None,
    hints: Hints,
    notes: list[str],
) -> list[Standing]:
    """`positions` has the weights before, wanted and after. Each limit that is broken after gets a note."""
    if constraints is None:
        return []
    constraints, known = with_tables(constraints, assets, hints, notes, outsiders=True), Universe(assets)
    outsiders = [name for name in constraints.benchmark_weights or () if name and not known.spelled(name)]
    table = positions.reindex([*assets, *outsiders], fill_value=0.0)
    model = allocation._origin.model if allocation and not outsiders else None
    rules = rules_for(
        constraints, table.index.tolist(), loadings=loadings_of(model.estimates) if model else None
    )
    weights = {when: to_vector(table[when]) for when in ("before", "wanted", "after")}
    if any(rule.kind == "tracking" for rule in rules) and (
        model is None or model.estimates.benchmark is None
    ):
        notes.append(
            "--max-tracking-error was not checked: that takes targets which a strategy with a benchmark chose."
        )
        rules = tuple(rule for rule in rules if rule.kind != "tracking")

    def reached(rule: Rule, x: Vector) -> float:
        return (
            model.reached(rule, x)
            if model and rule.kind == "tracking"
            else rule.reached(x, weights["before"])
        )

    for rule in (rule for rule in rules if not rule.implied):
        # Whole lots always leave a little of the budget unspent, so that is judged by the targets.
        judged = weights["wanted" if rule.kind == "total" else "after"]
        if rule.excess_at(figure := reached(rule, judged)) > _LEEWAY:
            shown = f"{figure:.3%}" if rule.in_percent else rule.shown(figure)
            notes.append(Caution(f"After these orders, {rule} is broken: the figure is {shown}."))
    return standings(rules, {when: partial(reached, x=x) for when, x in weights.items()})
