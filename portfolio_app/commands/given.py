"""The settings that give a portfolio outright, and how they meet those of a strategy."""

from collections.abc import Mapping
from typing import NamedTuple

from portfolio_app.commands.request import Request
from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.records import Records, with_transactions
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.settings.catalog import ESTIMATES, LIMITS, OBJECTIVE, SOLVER
from portfolio_app.support.text import listed

# These also say how a given portfolio is measured.
MEASURES = ("risk_free", "confidence")


class GivenPortfolio(NamedTuple):
    """`weights`, or else `holdings` with the `cash` beside them. Nothing has been read yet."""

    weights: Mapping[str, float] | str | None = None
    holdings: ByAsset | Records | None = None
    cash: float = 0.0


def holdings_from(request: Request) -> ByAsset | Records | None:
    """What says what is held: `holdings`, `transactions` or both."""
    return with_transactions(request.get("holdings"), request.get("transactions"), request.get("currency"))


def holdings_setting(request: Request) -> str:
    return "transactions" if request.get("transactions") else "holdings"


def given_portfolio(request: Request) -> GivenPortfolio | None:
    weights = request.get("weights") or None
    holdings = holdings_from(request)
    if weights and holdings:
        raise InputError(
            f"{option('weights')} and {option(holdings_setting(request))} each give the portfolio. Drop one."
        )
    if not weights and not holdings:
        return None
    return GivenPortfolio(weights, holdings, request.get("cash") or 0.0)


def portfolio_or_strategy(request: Request) -> GivenPortfolio | None:
    """For a command that can take either. None stands for the strategy, whose flags win over a config's weights."""
    given = given_portfolio(request)
    weights_from_file = request.get("weights") and "weights" not in request.direct
    if weights_from_file and request.direct_among(strategy_settings(request)):
        return None
    return given


def strategy_settings(request: Request) -> list[str]:
    """Those of its settings that only a strategy has a use for."""
    given = request.pick(*OBJECTIVE, *LIMITS, *ESTIMATES, "cost_horizon")
    return [name for name in given if name not in MEASURES]


def refuse_beside_weights(request: Request, *others: str, remedy: str = "Drop one.") -> None:
    """Refuses the settings of a strategy and of its solver, and `others`, if they were given directly."""
    solving = [name for name in SOLVER if name != "seed"]
    source = "weights" if request.get("weights") else holdings_setting(request)
    refuse_idle(request, source, [*strategy_settings(request), *solving, *others], remedy)


def refuse_idle(request: Request, source: str, names: list[str], remedy: str = "Drop one.") -> None:
    """`source` is the setting that gives the weights, and so leaves no use for `names`."""
    if idle := request.direct_among(names):
        raise InputError(
            f"{option(source)} gives the weights, so {listed(map(option, idle))} can play no part. {remedy}",
            setting=idle[0],
        )
