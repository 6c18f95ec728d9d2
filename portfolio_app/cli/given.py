"""The options that give a portfolio outright, and how they meet those of a strategy."""

from collections.abc import Mapping
from typing import NamedTuple

from portfolio_app.cli import options
from portfolio_app.cli.command import TABLES, Settings, typed_options
from portfolio_app.cli.help import OptionGroup
from portfolio_app.cli.values import WeightsOption
from portfolio_app.errors import InputError
from portfolio_app.support.arguments import flag
from portfolio_app.support.text import listed

PORTFOLIO = OptionGroup(
    "A given portfolio",
    "--weights AAPL=60% AGG=40%",
    [
        WeightsOption("--weights", "Assets with weights that total 100%, or a file of them. CASH is cash."),
        *options.TRADING.only("holdings").options,
    ],
)
# These also say how a given portfolio is measured.
_MEASURES = "risk_free", "confidence"


class Given(NamedTuple):
    """`weights`, or else `holdings` with the `cash` beside them."""

    weights: Mapping[str, float] | str | None = None
    holdings: str | None = None
    cash: float = 0.0


def given_from(settings: Settings) -> Given | None:
    weights, holdings = settings.get("weights") or None, settings.get("holdings")
    if weights and holdings:
        raise InputError("--weights and --holdings each give the portfolio. Drop one.")
    if weights and "weights" not in typed_options() and typed_options() & set(strategy_options(settings)):
        return None  # flags win over a config file
    return Given(weights, holdings, settings.get("cash") or 0.0) if weights or holdings else None


def strategy_options(settings: Settings) -> list[str]:
    """The settings that only a strategy has a use for."""
    groups = options.AIM, options.LIMITS, options.ESTIMATES, options.TRADING.only("cost_horizon")
    names = [name for group in groups for name in group.pick(settings) if name not in _MEASURES]
    return names + [name for name in TABLES if settings.get(name)]


def refuse_beside_weights(settings: Settings, *others: str, remedy: str = "Drop one.") -> None:
    """Only typed options are refused, since a config file may serve other commands too."""
    solving = options.METHOD.pick(settings).keys() - {"seed"}
    idle = sorted(typed_options() & {*strategy_options(settings), *solving, *others})
    if idle:
        source = "--weights" if settings.get("weights") else "--holdings"
        raise InputError(
            f"{source} gives the weights, so {listed(map(flag, idle))} can play no part. {remedy}"
        )
