"""A tax position in the solver's terms: for each asset, piecewise-linear curves of its weight.

Selling one unit of money from a lot costs rate * (1 - basis / value). So each slice is one piece of a curve, and the
pieces run leftwards from the weight that is held.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compsolvers.scenario import Curves, Limit, Rivals
from portfolio_app.model.tax_position import TaxPosition
from portfolio_app.support.arrays import Matrix, Vector

# The curves: tax and trading costs; the weight traded; the net gain; and the net loss.
COST = "cost"
TRADED = "traded"
_GAIN = "max_gains"
_LOSS = "max_losses"


@dataclass(frozen=True, eq=False)
class TaxCurves:
    """Weights are shares of the position's value, less the sum that is `set_aside` to pay the tax.

    `per_period` is the share of a cost that is set against one period. A `hasty` search, such as each of a backtest's,
    stops as that of a large account does.
    """

    position: TaxPosition
    per_period: float
    caps_turnover: bool
    set_aside: float = 0.0
    keeps_caps: bool = True
    hasty: bool = False

    @property
    def value(self) -> float:
        return self.position.value - self.set_aside

    @cached_property
    def holdings(self) -> Vector:
        return self.position.held / self.value

    @property
    def caps(self) -> dict[str, float]:
        """Those of `max_gains` and `max_losses` that are in force, in money."""
        given = {name: getattr(self.position.terms, name) for name in (_GAIN, _LOSS)}
        return {name: cap for name, cap in given.items() if cap is not None and self.keeps_caps}

    @cached_property
    def _slopes(self) -> dict[str, tuple[Matrix, float]]:
        """Each curve's rise for one unit sold from each slice, and for one unit bought."""
        position = self.position
        rate = position.costs.rate
        slopes = {COST: (position.taxes + rate, rate)}
        if self.caps_turnover:
            slopes[TRADED] = np.ones_like(position.gains), 1.0
        if _GAIN in self.caps:
            slopes[_GAIN] = position.gains, 0.0
        if _LOSS in self.caps:  # the cost of selling adds to a loss
            slopes[_LOSS] = rate * (position.gains != 0) - position.gains, 0.0
        return slopes

    @cached_property
    def _edges(self) -> Matrix:
        """The weight that is left as each slice begins to be sold, shape (N, L)."""
        sold = np.zeros_like(self.position.sizes)
        np.cumsum(self.position.sizes[:, :-1] / self.value, axis=1, out=sold[:, 1:])
        return np.asarray(self.holdings[:, None] - sold)

    @cached_property
    def curves(self) -> Curves:
        count = len(self.holdings)
        slopes = [
            np.column_stack([-sold[:, ::-1], np.full(count, bought)])
            for sold, bought in self._slopes.values()
        ]
        return Curves.through(self._edges[:, ::-1], slopes, self.holdings)

    def on(self, curve: str, weight: float = 1.0) -> Vector:
        """For a `Limit` on that curve alone."""
        return np.array([weight if name == curve else 0.0 for name in self._slopes])

    @property
    def limits(self) -> list[Limit]:
        return [Limit(cap / self.value, curves=self.on(name)) for name, cap in self.caps.items()]

    @cached_property
    def rivals(self) -> list[Rivals]:
        """Of identical funds, either none is sold at a loss or none is bought."""
        is_loss = self.position.gains < 0
        first_loss = np.where(is_loss, self._edges, 0.0).max(axis=1)
        groups = [group for group in self.position.identical if len(group) > 1 and is_loss[group].any()]
        return [Rivals(group, first_loss[group], self.holdings[group]) for group in groups]

    @property
    def is_convex(self) -> bool:
        return not (self.rivals or self.curves.concave.any())

    def cost_at(self, x: Vector) -> float:
        """The tax and the trading costs of going to those weights, per period."""
        return self.per_period * float(self.curves.at(x)[0].sum())

    def broken_caps(self, x: Vector, slack: float) -> list[str]:
        totals = dict(zip(self._slopes, self.curves.at(x).sum(axis=1), strict=True))
        return [name for name, cap in self.caps.items() if not totals[name] <= cap / self.value + slack]
