"""The risks, by name. It imports none until asked, so that a program can list them at no cost."""

import functools
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from compsolvers.scenario.risks.risk import Risk

# Name -> class. Its file in `scenario/risks` has the name, with _ for -.
_RISKS = {
    "variance": "Variance",
    "semivariance": "Semivariance",
    "cvar": "CVaR",
    "evar": "EVaR",
    "mad": "MAD",
    "worst-loss": "WorstLoss",
    "cdar": "CDaR",
    "max-drawdown": "MaxDrawdown",
}


def risk_names() -> tuple[str, ...]:
    """The names that `risk_class` takes.

    >>> "cvar" in risk_names()
    True
    """
    return tuple(_RISKS)


@functools.cache
def risk_class(name: str) -> "type[Risk]":
    """The class of the risk of that name. Raises KeyError if there is none.

    >>> risk_class("cvar").title
    'CVaR'
    """
    class_name, file = _RISKS[name], name.replace("-", "_")
    found: type[Risk] = getattr(import_module(f"compsolvers.scenario.risks.{file}"), class_name)
    return found
