"""Maps a strategy and its estimates to a `ScenarioProblem`, and so to the paper's G_j and F_i."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from compsolvers.scenario import (
    Drawdown,
    EllipsoidalSet,
    FeasibleSet,
    Limit,
    Region,
    Risk,
    ScenarioProblem,
    Sides,
    Variance,
)
from portfolio_app.model.assumptions import NO_ASSUMPTIONS, Assumptions
from portfolio_app.model.costs import TradingCosts
from portfolio_app.model.estimates import Estimates
from portfolio_app.model.rules import Rule, budget_of, feasible_set, is_sparse, whole_region
from portfolio_app.model.tax_curves import COST, TaxCurves
from portfolio_app.strategy import Strategy, objective_of, risk_of
from portfolio_app.support.arrays import Vector

# Cash or a tracking error below this, relative to its scale, is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Model:
    """One choice of weights to be made. A `ModelBuilder` makes it. `costs` are per period, on the weights traded.

    `region` confines it to some choices of holdings, as one step of the search for them. That search also tries the
    holdings of `reserve`, a portfolio that is known to meet the request.

    `tax` joins the costs. With it, an objective that has no return sets its risk against them. That risk is the
    distance from the weights `target`, if there are any.
    """

    estimates: Estimates
    strategy: Strategy
    assets: Sequence[str]
    periods_per_year: float
    rules: Sequence[Rule]
    holdings: Vector
    costs: TradingCosts
    region: Region | None = None
    reserve: Vector | None = None
    assumptions: Assumptions = NO_ASSUMPTIONS
    tax: TaxCurves | None = None
    target: Vector | None = None

    def before_tax(self) -> "Model":
        return self if self.tax is None else replace(self, tax=None)

    def hasty(self) -> "Model":
        """For one of many solves, which may end a search over sides early."""
        return self if self.tax is None else replace(self, tax=replace(self.tax, hasty=True))

    @property
    def needs_search(self) -> bool:
        """Whether it is not convex."""
        return is_sparse(self.rules) or (self.tax is not None and not self.tax.is_convex)

    @property
    def pays_to_trade(self) -> bool:
        return self.costs.grow_with_size or self.tax is not None

    @cached_property
    def all_rules(self) -> Sequence[Rule]:
        """With a cap at what is held on each asset whose purchase would undo a loss."""
        if self.tax is None:
            return self.rules
        caps = [
            Rule(
                f"the wash-sale cap on {self.assets[place]}",
                "each",
                1,
                self.holdings[place],
                np.array([place]),
            )
            for place in np.flatnonzero(self.tax.position.no_buy).tolist()
        ]
        return [*self.rules, *caps]

    def whole_region(self) -> Region:
        """All the choices of a search."""
        feasible = replace(self, region=None).feasible(paying=True)
        sides = None if self.tax is None else Sides.of(feasible, self.tax.rivals)
        return whole_region(self.rules, feasible, sides)

    @property
    def means(self) -> Vector:
        assert self.estimates.means is not None, "an objective that needs means is refused without them"
        return self.estimates.means

    def risk(self) -> Risk:
        return self._risk(1 - self.estimates.shrinkage)

    def plain_risk(self) -> Risk:
        """Without shrinkage, for returns that were earned and not estimated."""
        return self._risk(1.0)

    def compounded_risk(self, returns: Vector, probabilities: Vector) -> float | None:
        """None unless the risk is a drawdown."""
        risk = self.risk()
        return risk.compounded(returns, probabilities) if isinstance(risk, Drawdown) else None

    def _risk(self, share: float) -> Risk:
        """With those of its settings that a strategy can give."""
        kind = risk_of(self.strategy)
        offered = {"confidence": self.strategy.confidence, "share": share}
        return kind(**{name: value for name, value in offered.items() if hasattr(kind, name)})

    @cached_property
    def budget(self) -> tuple[float, float]:
        """The least and the most that the weights may total."""
        return budget_of(self.rules)

    @property
    def chooses_cash(self) -> bool:
        # With no limits at all, the market weights are the prior's optimum only if the rest is lent or borrowed.
        return self.budget[0] < self.budget[1] or (not self.rules and self.estimates.posterior is not None)

    @property
    def interest(self) -> float:
        """What cash earns in a period."""
        return self.strategy.risk_free / self.periods_per_year

    def cash(self, x: Vector) -> float:
        """What the weights leave of 100%. With no budget at all there is no such thing."""
        invested = float(x.sum()) if self.chooses_cash else self.budget[1]
        left = 1 - invested
        return left if abs(left) > _ROUNDING else 0.0

    @property
    def base_return(self) -> float:
        """The mean return, cash included, is <`gains`, x> plus this."""
        if self.chooses_cash:  # `gains` then counts each weight's return above the interest
            return self.interest
        return self.interest * (1 - self.budget[1])

    @property
    def gains(self) -> Vector:
        return self.means - self.interest if self.chooses_cash else self.means

    def net_return(self, x: Vector) -> float:
        """Per period, with the interest on cash and after the trading cost and any tax."""
        cost = self.costs.total(x - self.holdings) if self.tax is None else self.tax.cost_at(x)
        return float(self.gains @ x + self.base_return - cost)

    def tracking_error(self, x: Vector) -> float | None:
        """Yearly. None if there is no benchmark."""
        if self.estimates.benchmark is None:
            return None
        problem = ScenarioProblem(self.estimates.history, Variance(), offset=-self.estimates.benchmark)
        variance = problem.risk_at(x)
        rounding = _ROUNDING * self.estimates.history.usual_size
        return math.sqrt(self.periods_per_year * variance) if variance > rounding**2 else 0.0

    def reached(self, rule: Rule, x: Vector) -> float:
        """The figure that the rule limits."""
        if rule.kind == "tracking":
            return self.tracking_error(x) or 0.0
        return rule.reached(x, self.holdings)

    def excess(self, rule: Rule, x: Vector) -> float:
        return rule.excess_at(self.reached(rule, x))

    def utility(self) -> ScenarioProblem:
        """-mean + trading cost + risk_aversion * risk, plus `base_return`."""
        feasible = self.feasible(paying=True)
        return self._problem(feasible=feasible, linear=-self.gains, risk_weight=self.strategy.risk_aversion)

    def least_risk(self, least_return: float | None = None) -> ScenarioProblem:
        """`least_return` is per period, and net of the trading cost."""
        further = []
        if least_return is not None:
            # A fixed budget lets a common level go, and the limit is better conditioned without it.
            level = 0.0 if self.chooses_cash else float(self.means.mean())
            cap = level * self.budget[1] + self.base_return - least_return
            if self.tax is None:
                further.append(Limit(cap, level - self.gains, traded=self.costs.rate))
            else:
                further.append(Limit(cap, level - self.gains, curves=self.tax.on(COST, self.tax.per_period)))
        return self._problem(feasible=self.feasible(further=further))

    def diversification(self) -> ScenarioProblem:
        """Its gain is the weighted sum of the assets' deviations, to be set against the portfolio's own."""
        return self._problem(feasible=self.feasible(), linear=-np.sqrt(self.estimates.variances()))

    def least_tracking_error(self) -> ScenarioProblem:
        """The variance of the returns less the benchmark's."""
        assert self.estimates.benchmark is not None, "what needs a benchmark is refused without one"
        return ScenarioProblem(
            self.estimates.history, Variance(), self.feasible(), offset=-self.estimates.benchmark
        )

    def risk_and_tax(self) -> ScenarioProblem:
        """risk_aversion * risk + trading cost + tax. Towards a target, it lacks `distance_constant`."""
        aversion = self.strategy.risk_aversion
        feasible = self.feasible(paying=True)
        if self.target is None:
            alone = self.least_tracking_error() if objective_of(self.strategy).tracks else self.least_risk()
            return alone.replaced(feasible=feasible, risk_weight=aversion)
        estimates = self.estimates
        variance = ScenarioProblem(
            estimates.scenarios, Variance(1 - estimates.shrinkage), ridge=estimates.ridge
        )
        return variance.replaced(
            feasible=feasible,
            linear=-2 * aversion * estimates.ridges * self.target,
            risk_weight=aversion,
            offset=-variance.outcomes(self.target),
        )

    def distance(self, x: Vector) -> float:
        """The yearly volatility of the return less that of the `target`."""
        assert self.target is not None
        active = x - self.target
        variance = float(active @ self.estimates.covariance_with(active))
        return math.sqrt(max(self.periods_per_year * variance, 0.0))

    @property
    def distance_constant(self) -> float:
        """Of the ridge's (x - target)^2, the part with no x."""
        if self.target is None:
            return 0.0
        return self.strategy.risk_aversion * float(self.estimates.ridges @ self.target**2)

    def feasible(self, paying: bool = False, further: Sequence[Limit] = ()) -> FeasibleSet:
        """The rules but for those on holdings, within any `region`. If `paying`, the set carries the costs and tax."""
        cost = self.costs.rate if self.tax is None else self.tax.per_period
        feasible = feasible_set(self.all_rules, self.holdings, cost if paying else 0.0, further, self.tax)
        for rule in self.rules:
            if rule.kind == "tracking":
                cap = rule.level**2 / self.periods_per_year
                feasible = EllipsoidalSet(feasible, self.estimates.tracking_variance.within(cap))
        return feasible if self.region is None else self.region.within(feasible)

    def _problem(self, **terms: Any) -> ScenarioProblem:
        scenarios = self.estimates.scenarios
        offset = 0.0
        if self.base_return and not risk_of(self.strategy).kind.centred:  # interest makes a loss smaller
            offset = self.base_return
            if self.chooses_cash:
                scenarios = self.estimates.above(self.interest)
        return ScenarioProblem(scenarios, self.risk(), ridge=self.estimates.ridge, offset=offset, **terms)
