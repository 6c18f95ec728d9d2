"""Words for a target, a rate or a tracking error that no portfolio reaches, and for assets that have no risk."""

from typing import NamedTuple

import numpy as np

from portfolio_app.errors import InfeasibleError
from portfolio_app.messages import option
from portfolio_app.model.descriptions import risk_figure, risk_figure_name
from portfolio_app.model.model import Model
from portfolio_app.model.rules import SLACK, SPARSE
from portfolio_app.strategy import LARGEST_TARGET
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import listed, percent, percent_beyond, percents_apart

_BESIDE_A_RISKLESS_ASSET = {
    "max-diversification": "any amount of it gives the same diversification ratio",
    "hrp": "it would take the whole portfolio",
}
# A deviation below the first share of a usual return, or a weight below the second share of the largest, is rounding.
_RISKLESS = 1e-7
_NOT_HELD = 1e-6
# A suggested cap is this share above the least tracking error, so that it works even if that is a round figure.
_CAP_MARGIN = 1e-6
# No target is suggested within this of the largest that is allowed, since rounding could take it past that.
_TARGET_MARGIN = 1e-3


class Shortfall(NamedTuple):
    """What is out of reach, a clause that says how near a portfolio comes, and what to change."""

    verdict: str
    nearest: str
    remedy: str

    def error(self) -> InfeasibleError:
        return InfeasibleError(f"{self.verdict}: {self.nearest}. {self.remedy}")


# In each of these, `proven` is False if the nearest figure comes from a search that stopped early.


def return_shortfall(model: Model, most: float, proven: bool = True) -> Shortfall:
    """`most` is per period."""
    most *= model.periods_per_year
    asked, possible = percents_apart(model.strategy.target or 0.0, most)
    if model.pays_to_trade:
        possible += ", after costs" if model.tax is None else ", after costs and tax"
    return Shortfall(
        f"No portfolio within {_limits(model)} returns {asked} a year",
        f"the most {_known(proven)} is {possible}",
        _target_remedy(most, -1),
    )


def risk_shortfall(model: Model, least: float, proven: bool = True) -> Shortfall:
    """`least` is the risk itself, per period."""
    least = risk_figure(model.strategy, least, model.periods_per_year)
    asked, possible = percents_apart(model.strategy.target or 0.0, least)
    return Shortfall(
        f"No portfolio within {_limits(model)} has its {risk_figure_name(model.strategy)} at {asked}",
        f"the least {_known(proven)} is {possible}",
        _target_remedy(least, 1),
    )


def ratio_shortfall(model: Model, most: float, proven: bool = True) -> Shortfall:
    """`most` is the return per period."""
    most *= model.periods_per_year
    if most <= -0.999:  # no rate can be lower
        remedy = "Use"
    elif model.estimates.posterior is not None:  # the prior returns move with the rate
        remedy = f"Change the views or {option('market_premium')}, or use"
    elif model.budget == (1, 1):
        remedy = f"{option('risk_free')} must be below {percent_beyond(most, -1)}, or use"
    else:  # cash earns the rate, whatever that is
        remedy = f"Lower {option('risk_free')}, or use"
    subject = "the most return" if proven else "the most return found"
    return Shortfall(
        f"Nothing beats the risk-free rate of {percent(model.strategy.risk_free)}",
        f"{subject} within {_limits(model)} is {percent(most)} a year",
        f"{remedy} {option('objective', 'min-risk')}.",
    )


def tracking_shortfall(model: Model, nearest: Vector, proven: bool = True) -> Shortfall:
    """`nearest` has the least tracking error within the other rules."""
    (cap,) = (rule for rule in model.rules if rule.kind == "tracking")
    least = model.reached(cap, nearest)
    binding = [
        rule
        for rule in model.rules
        if rule is not cap and not rule.implied and model.excess(rule, nearest) > -SLACK
    ]
    asked, possible = percents_apart(cap.level, least)
    remedy = f"{option('max_tracking_error')} must be at least {percent_beyond(least * (1 + _CAP_MARGIN), 1)}"
    if binding:
        remedy += f", or loosen {listed(dict.fromkeys(map(str, binding)), last_word='or')}"
    return Shortfall(
        f"No portfolio within the limits has a tracking error of {asked}",
        f"the least {_known(proven)} is {possible}",
        f"{remedy}.",
    )


def _known(proven: bool) -> str:
    return "possible" if proven else "found"


def held_in(model: Model, x: Vector) -> str:
    """The names of the assets that x holds, largest first."""
    sizes = np.abs(x)
    count = np.count_nonzero(sizes > _NOT_HELD * sizes.max())
    return listed(model.assets[k] for k in np.argsort(-sizes)[:count])


def refuse_riskless(model: Model, objective: str) -> None:
    consequence = _BESIDE_A_RISKLESS_ASSET.get(objective)
    if consequence is None:
        return
    deviations = np.sqrt(model.estimates.variances())
    riskless = deviations <= _RISKLESS * model.estimates.history.usual_size
    if riskless.any():
        names = listed(model.assets[k] for k in np.flatnonzero(riskless).tolist())
        raise InfeasibleError(
            f"In this data {names} has no risk, so {consequence}. Leave it out with {option('exclude')}, "
            f"and hold cash with {option('budget')}."
        )


def _limits(model: Model) -> str:
    """Those that are easily overlooked as a cause are named."""
    named = [str(rule) for rule in model.rules if rule.kind in (*SPARSE, "tracking", "active", "total")]
    return f"the limits, with {listed(dict.fromkeys(named))}," if named else "the limits"


def _target_remedy(best: float, direction: int) -> str:
    if abs(best) > LARGEST_TARGET - _TARGET_MARGIN:
        return f"Loosen the limits, or use {option('objective', 'min-risk')}."
    side = "least" if direction > 0 else "most"
    return f"{option('target')} must be at {side} {percent_beyond(best, direction)}."
