"""Maps a strategy and its estimates to a `ScenarioProblem`, and so to the paper's G_j and F_i."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from compsolvers.scenario import Limit, Risk, ScenarioProblem
from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.files.positions import checked_weights
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.portfolio import Portfolio
from portfolio_app.data.returns import Returns, to_vector
from portfolio_app.data.spans import Span
from portfolio_app.errors import InputError
from portfolio_app.model.estimates import Estimates
from portfolio_app.model.market import Covariance, Market, market_from
from portfolio_app.model.rules import Rule, bounds_of, feasible_set, rules_for
from portfolio_app.strategy import Strategy, objective_of, refuse_unsupported, risk_of
from portfolio_app.support.arguments import check_cost
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import quoted, suggestion


class Inputs(TypedDict, total=False):
    """What `optimize`, `frontier` and `validate` take beside the returns. All are matched to assets by name.

    `expected_returns` and `covariance` are yearly, and may be file names. `holdings` are the current weights, or
    come from `load_holdings`. `max_turnover` and `cost_bps` are measured from them; what they leave of 100% is cash.
    """

    periods_per_year: float | None
    expected_returns: "ByAsset | None"
    covariance: Covariance | None
    holdings: "ByAsset | Portfolio | None"
    cost_bps: float
    hints: Hints


@dataclass(frozen=True, eq=False)
class Model:
    """One decision. `cost` is per unit of weight traded and per period."""

    estimates: Estimates
    strategy: Strategy
    assets: Sequence[str]
    periods_per_year: float
    rules: Sequence[Rule]
    holdings: Vector
    cost: float

    @property
    def means(self) -> Vector:
        assert self.estimates.means is not None, "an objective that needs means is refused without them"
        return self.estimates.means

    def risk(self) -> Risk:
        return self._risk(1 - self.estimates.shrinkage)

    def plain_risk(self) -> Risk:
        """Without shrinkage, for returns that were earned and not estimated."""
        return self._risk(1.0)

    def _risk(self, share: float) -> Risk:
        """With those of its settings that a strategy can give."""
        kind = risk_of(self.strategy)
        offered = {"confidence": self.strategy.confidence, "share": share}
        return kind(**{name: value for name, value in offered.items() if hasattr(kind, name)})

    def utility(self) -> ScenarioProblem:
        """-mean + trading cost + risk_aversion * risk."""
        feasible = feasible_set(self.rules, self.holdings, self.cost)
        return self._problem(feasible=feasible, linear=-self.means, risk_weight=self.strategy.risk_aversion)

    def least_risk(self, least_return: float | None = None) -> ScenarioProblem:
        """`least_return` is per period, and net of the trading cost."""
        further = []
        if least_return is not None:
            # The budget lets a common level go, and the limit is better conditioned without it.
            level = float(self.means.mean())
            further.append(Limit(level - least_return, level - self.means, traded=self.cost))
        return self._problem(feasible=feasible_set(self.rules, self.holdings, 0.0, further))

    def _problem(self, **terms: Any) -> ScenarioProblem:
        return ScenarioProblem(self.estimates.scenarios, self.risk(), ridge=self.estimates.ridge, **terms)


def cost_per_period(strategy: Strategy, cost_bps: float, periods_per_year: float) -> float:
    """A one-off cost, spread evenly over the time for which the position is expected to be held."""
    check_cost(cost_bps)
    periods = Span.parse("cost_horizon", strategy.cost_horizon).exact_periods(periods_per_year)
    if not periods > 0:
        raise InputError("--cost-horizon must be above 0.")
    return cost_bps / 1e4 / periods


def formulate(
    returns: "Returns | None", strategy: Strategy, inputs: Inputs
) -> tuple[Model, Market, list[str]]:
    for key in inputs.keys() - Inputs.__optional_keys__:
        raise TypeError(
            f"There is no keyword {quoted(key)}. {suggestion(key, sorted(Inputs.__optional_keys__))}"
        )
    if not isinstance(strategy, Strategy):
        raise InputError(
            f"The strategy must be a Strategy, as in Strategy(risk='cvar'), not {quoted(strategy)}."
        )
    stated: dict[str, object] = {"returns": returns, **inputs, "cost_bps": inputs.get("cost_bps") or None}
    refuse_unsupported(strategy, [name for name, value in stated.items() if value is not None])
    market = market_from(
        returns,
        strategy,
        inputs.get("periods_per_year"),
        inputs.get("expected_returns"),
        inputs.get("covariance"),
        inputs.get("hints", Hints()),
    )
    notes, data, given = list(market.notes), market.data, inputs.get("holdings")
    if isinstance(given, Portfolio):
        notes, given = [*notes, *given.notes], given.weights
    cost = cost_per_period(strategy, inputs.get("cost_bps", 0.0), data.periods_per_year)
    if cost and not objective_of(strategy).needs_means:
        notes.append(
            f"{strategy.objective} has no return to set a cost against. To limit trading, use --max-turnover."
        )
    holdings = (
        np.zeros(len(data.assets)) if given is None else to_vector(checked_weights(given, data.assets, notes))
    )
    rules = rules_for(strategy.constraints, data.assets)
    if (strategy.constraints.max_leverage or 0) > 1 and bounds_of(rules, len(holdings))[0].min() >= 0:
        notes.append(
            "--max-leverage does nothing without short positions. Allow them with a negative --min-weight."
        )
    return (
        Model(market.estimates, strategy, data.assets, data.periods_per_year, rules, holdings, cost),
        market,
        notes,
    )
