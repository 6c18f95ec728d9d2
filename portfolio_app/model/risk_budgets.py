"""The shares of risk that the user wants, by asset or by group."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from portfolio_app.data.files.asset_numbers import MOST_IN_FRACTIONS, WEIGHT_ROUNDING
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.model.linear_limits import Vocabulary
from portfolio_app.notes import warn
from portfolio_app.support.arrays import Vector
from portfolio_app.support.expressions import Relation, Term
from portfolio_app.support.text import listed, percent, quoted

_REST = "REST"
# A total that is this near to 100% gets no note.
_EXACT = 1e-12


class RiskBudget(NamedTuple):
    """The `members` have this `share` between them, in equal parts."""

    name: str
    members: frozenset[str]
    share: float

    @property
    def is_group(self) -> bool:
        return self.members != {self.name}


def budgets_of(
    given: Mapping[str, float], assets: Sequence[str], vocabulary: Vocabulary
) -> tuple[RiskBudget, ...]:
    """They cover each asset once, and total 1. A name is an asset, a group, column:label, column:* or REST."""
    budgets = []
    # Asset -> the name of the budget that covers it.
    owners: dict[str, str] = {}
    rest = None
    for name, share in given.items():
        if share < 0:
            raise InputError(f"The risk budget of {quoted(name)} is {percent(share)}. Give 0 or more.")
        if name.upper() == _REST and name not in assets:
            rest = share
            continue
        sum_named = Relation(option("risk_budgets"), (_term_for(name, assets),), 0, share)
        for relation in vocabulary.expanded(sum_named):
            (term,) = relation.terms
            members = [assets[place] for place in vocabulary.members(relation, term).tolist()]
            title = term.name
            if term.label is not None:
                title += f":{term.label}"
            elif len(members) == 1:
                title = members[0]
            for asset in members:
                if asset in owners:
                    raise InputError(
                        f"{option('risk_budgets')} gives {asset} a share twice, under {quoted(owners[asset])} and "
                        f"{quoted(title)}. Keep one."
                    )
                owners[asset] = title
            budgets.append(RiskBudget(title, frozenset(members), share))
    others = [asset for asset in assets if asset not in owners]
    if others and rest is None:
        left = percent(max(1 - sum(budget.share for budget in budgets), 0.0))
        raise InputError(
            f"{option('risk_budgets')} has no share for {listed(others)}. Give each one, or all together as "
            f"{_REST}={left}."
        )
    if others:
        budgets.append(RiskBudget(_REST, frozenset(others), rest or 0.0))
    total = sum(budget.share for budget in budgets)
    _check_total(total)
    return tuple(budget._replace(share=budget.share / total) for budget in budgets)


def _term_for(name: str, assets: Sequence[str]) -> Term:
    if name in assets or ":" not in name:
        return Term(1.0, name, None, every=False)
    column, _, label = name.partition(":")
    if label == "*":
        return Term(1.0, column, None, every=True)
    return Term(1.0, column, label, every=False)


def _check_total(total: float) -> None:
    if abs(total / 100 - 1) <= WEIGHT_ROUNDING:
        message = f"The risk budgets total {total:g}, so they were read as percentages."
        warn("read-as-percentages", message, setting="risk_budgets")
    elif abs(total - 1) > WEIGHT_ROUNDING:
        meant = total / 100 if total > MOST_IN_FRACTIONS else total
        raise InputError(f"The risk budgets total {percent(meant)}, not 100%. Correct them.")
    elif abs(total - 1) > _EXACT:
        message = f"The risk budgets total {100 * total:.6g}%, and were rescaled to 100%."
        warn("rescaled", message, setting="risk_budgets")


def shares_among(budgets: Sequence[RiskBudget], assets: Sequence[str]) -> Vector:
    """They total 1, unless all are 0, and are equal if there are no budgets. An absent asset's goes to the rest."""
    shares = np.zeros(len(assets)) if budgets else np.ones(len(assets))
    places = {asset: k for k, asset in enumerate(assets)}
    for budget in budgets:
        present = [places[asset] for asset in budget.members if asset in places]
        shares[present] = budget.share / max(len(present), 1)
    return np.asarray(shares / (shares.sum() or 1.0))
