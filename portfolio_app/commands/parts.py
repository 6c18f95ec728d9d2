"""The objects and keywords of the Python API that a request's settings stand for."""

from dataclasses import fields
from typing import Any

from portfolio_app.accounts.tax.terms import TaxTerms
from portfolio_app.commands.request import Request
from portfolio_app.constraints import Constraints
from portfolio_app.data.load import Source
from portfolio_app.settings.catalog import DEFAULTS, EVIDENCE, TAX
from portfolio_app.strategy import Solver, Strategy


def source_from(request: Request) -> Source:
    return Source(**fields_from(request, Source))


def strategy_from(request: Request) -> Strategy:
    constraints = Constraints(**fields_from(request, Constraints))
    return Strategy(**fields_from(request, Strategy), constraints=constraints)


def solver_from(request: Request) -> Solver:
    name = request.get("solver") or DEFAULTS["solver"]
    return Solver(name, finish=not request.get("no_finish"), **fields_from(request, Solver))


def solving_from(request: Request) -> dict[str, Any]:
    """The keywords of `optimize` that say how to solve, and how to test the answer."""
    keywords = request.pick("verify", *EVIDENCE)
    if not request.get("resample") and "block" not in request.direct:
        keywords.pop("block", None)  # a config file may hold it for a projection
    return {"solver": solver_from(request), **keywords}


def has_tax_rate(request: Request) -> bool:
    return TaxTerms(**request.pick(*TAX)).has_rate


def fields_from(request: Request, cls: Any) -> dict[str, Any]:
    """The settings that are fields of a dataclass."""
    return request.pick(*(field.name for field in fields(cls)))
