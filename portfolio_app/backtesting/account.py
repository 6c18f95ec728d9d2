"""The money in a backtest: positions that drift with prices, cash that earns interest, and trades that cost."""

import numpy as np

from compsolvers.arrays import Rows, Vector

# A change in a position below this share of the account is rounding, and no order.
_DUST = 1e-9


class Account:
    """`positions` are values, not shares. `rate` is the interest per period, on cash and on borrowing alike."""

    def __init__(self, assets: int, cash: float, rate: float, cost_bps: float, fee: float) -> None:
        self.positions, self.cash = np.zeros(assets), cash
        self._rate, self._cost, self._fee = rate, cost_bps / 1e4, fee

    @property
    def value(self) -> float:
        return float(self.positions.sum()) + self.cash

    def drift(self, returns: Rows) -> Vector:
        """The value after each of these periods. A missing return leaves the price where it was."""
        held = np.flatnonzero(self.positions)
        growth = np.cumprod(1 + np.nan_to_num(returns[:, held].astype(np.float64)), axis=0)
        cash = self.cash * (1 + self._rate) ** np.arange(1, len(returns) + 1)
        values: Vector = growth @ self.positions[held] + cash
        self.positions[held] *= growth[-1]
        self.cash = float(cash[-1])
        return values

    def rebalance(self, weights: Vector) -> tuple[float, float]:
        """Trade so that the weights hold after the costs are paid. Returns the amount traded, and the costs."""
        value = self.value
        fees = self._fee * int(np.count_nonzero(np.abs(weights * value - self.positions) > _DUST * value))
        left = value - fees
        for _ in range(50 if self._cost else 0):  # Newton's method on a piecewise linear equation
            sides = np.sign(weights * left - self.positions)
            solved = (value - fees + self._cost * float(sides @ self.positions)) / (
                1 + self._cost * float(sides @ weights)
            )
            if solved == left:
                break
            left = solved
        return self._move_to(weights * max(left, 0.0), fees)

    def sell(self, asset: int) -> tuple[float, float]:
        return self._move_to(
            np.where(np.arange(len(self.positions)) == asset, 0.0, self.positions), self._fee
        )

    def _move_to(self, positions: Vector, fees: float) -> tuple[float, float]:
        traded = float(np.abs(positions - self.positions).sum())
        costs = fees + self._cost * traded
        self.cash = self.value - costs - float(positions.sum())
        self.positions = positions
        return traded, costs
