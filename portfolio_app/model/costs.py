"""What trading costs. The optimiser, the backtest's account and the orders all ask this one class."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from portfolio_app.support.arrays import Matrix, Vector

BUY = 1
SELL = -1
_BASIS_POINTS = 1e4
# Newton's method ends on a piecewise-linear equation within a few steps. This only guards against a cycle.
_MOST_NEWTON_STEPS = 50


@dataclass(frozen=True)
class TradingCosts:
    """A trade t in one asset, above 0 for a buy and below 0 for a sale, costs

        rate * |t| + fee,    or nothing if t is 0.

    Trades are sums of money, or weights for the optimiser, which leaves the fee out. They come as an array with an
    entry for every asset along its last axis.

    The first term is convex, and linear on each side of 0. Tax is not paid with the trade, so it is no term here:
    `tax_curves.py` adds it to this rate for the optimiser.
    """

    rate: float = 0.0
    fee: float = 0.0

    @classmethod
    def from_bps(cls, cost_bps: float, fee: float = 0.0) -> Self:
        return cls(cost_bps / _BASIS_POINTS, fee)

    @property
    def grow_with_size(self) -> bool:
        """Whether a larger trade costs more. Only then do the holdings have a say in the best weights."""
        return self.rate > 0

    def per_period(self, periods: float) -> "TradingCosts":
        """The optimiser's costs: spread evenly over that many periods, and without the fee, which is not convex."""
        return TradingCosts(self.rate / periods)

    def slope(self, side: int) -> float:
        """The derivative of the cost in the signed trade, on the side BUY or SELL."""
        return side * self.rate

    def of_each(self, trades: Matrix) -> Matrix:
        """The cost of each trade, in an array of the same shape."""
        return np.where(trades != 0, self.rate * np.abs(trades) + self.fee, 0.0)

    def total(self, trades: Vector) -> float:
        return self.rate * float(np.abs(trades).sum()) + self.fee * int(np.count_nonzero(trades))

    def value_after_trading(self, value: float, held: Vector, weights: Vector, orders: int) -> float:
        """What is left of `value` once that many orders have turned the positions `held` into `weights` of it.

        The costs depend on what is left, so this solves  left = value - fees - rate * sum |weights * left - held|.
        """
        after_fees = value - self.fee * orders
        left = after_fees
        if not self.grow_with_size:
            return left
        for _ in range(_MOST_NEWTON_STEPS):
            # While no trade changes sides, the equation is linear.
            sides = np.sign(weights * left - held)
            solved = (after_fees + self.rate * float(sides @ held)) / (1 + self.rate * float(sides @ weights))
            if solved == left:
                break
            left = solved
        return left


NO_COSTS = TradingCosts()
