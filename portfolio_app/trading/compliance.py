"""Checks the weights that orders leave against the limits, since rounding to whole shares can break one."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from portfolio_app.allocation.limits import LimitUsage, limit_usage
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.constraints import Constraints
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.mandate import with_tables
from portfolio_app.data.returns import to_vector
from portfolio_app.messages import option
from portfolio_app.model.assumptions import loadings_of
from portfolio_app.model.rules import Rule, rules_for
from portfolio_app.notes import note, warn
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import ROUNDS_TO_ZERO, percent, percent_beyond, percents_apart

# A limit that is missed by less than this weight is met.
LEEWAY = 1e-6
# Whole shares always leave a little unspent. Up to this share of the value, that gets no note.
_UNSPENT = 0.01


def checked_limits(
    positions: pd.DataFrame,
    assets: Sequence[str],
    constraints: Constraints | None,
    allocation: AllocationRecord | None,
    hints: Hints,
) -> list[LimitUsage]:
    """`positions` has the weights before, wanted and after. Each limit that is broken after gets a note."""
    if constraints is None:
        return []
    constraints = with_tables(constraints, assets, hints, outsiders=True)
    known = Universe(assets)
    outsiders = [name for name in constraints.benchmark_weights or () if name and not known.spelled(name)]
    table = positions[["before", "wanted", "after"]].reindex([*assets, *outsiders], fill_value=0.0)
    model = allocation._origin.model if allocation and not outsiders else None
    rules = rules_for(
        constraints, table.index.tolist(), loadings=loadings_of(model.estimates) if model else None
    )
    weights = {when: to_vector(table[when]) for when in ("before", "wanted", "after")}
    can_track = model is not None and model.estimates.benchmark is not None
    if not can_track and any(rule.kind == "tracking" for rule in rules):
        note(
            "limit-unchecked",
            f"{option('max_tracking_error')} was not checked: that takes targets which a strategy with a "
            "benchmark chose.",
        )
        rules = tuple(rule for rule in rules if rule.kind != "tracking")

    def reached(rule: Rule, x: Vector) -> float:
        if model and rule.kind == "tracking":
            return model.reached(rule, x)
        return rule.reached(x, weights["before"])

    for rule in rules:
        if rule.implied:
            continue
        is_least_total = rule.kind == "total" and rule.sign < 0
        figure = reached(rule, weights["after"])
        if rule.excess_at(figure) > (_UNSPENT if is_least_total else LEEWAY):
            shown = f"{figure:.3%}" if rule.in_percent else rule.shown(figure)
            warn("limits-broken", f"After these orders, {rule} is broken: the figure is {shown}.")
    return limit_usage(rules, {when: partial(reached, x=x) for when, x in weights.items()})


def note_cash_target(positions: pd.DataFrame, constraints: Constraints | None) -> None:
    """Warns if the orders miss the cash that the targets leave. A miss of the `budget` is a broken limit instead."""
    budget = constraints.budget if constraints else 1.0
    wanted = 1 - float(positions["wanted"].sum())
    after = 1 - float(positions["after"].sum())
    if wanted < min(1 - budget, 0.0) - LEEWAY:
        warn(
            "cash-target-missed",
            f"The targets borrow {percent(-wanted)}, but orders borrow only what {option('budget')} "
            "allows, so every position falls short. To borrow it, give "
            f"{option('budget', percent_beyond(1 - wanted, 1))}.",
        )
        return
    has_own_target = abs(wanted) >= ROUNDS_TO_ZERO and abs(wanted - (1 - budget)) > LEEWAY
    if not has_own_target or -ROUNDS_TO_ZERO < after - wanted <= _UNSPENT:
        return
    reached, target = percents_apart(after, wanted)
    words = f"These orders leave {reached} in cash, against a target of {target}."
    if after < wanted < 1 and wanted > 0:
        words += f" To keep all of that, give {option('budget', percent_beyond(1 - wanted, 1))}."
    warn("cash-target-missed", words)
