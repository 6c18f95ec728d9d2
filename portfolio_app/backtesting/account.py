"""The money in a backtest: positions that drift with prices, cash that earns interest, and trades that cost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portfolio_app.support.arrays import Mask, Rows, Vector

# A change in a position below this share of the account is rounding, and no order.
_DUST = 1e-9


class Trade(NamedTuple):
    """Sums of money. `turnover` is buys plus sells, less what only invested or raised `flow`, the sum paid in."""

    turnover: float = 0.0
    costs: float = 0.0
    flow: float = 0.0


@dataclass(eq=False)
class Account:
    """`positions` are values, not shares. `cost` is a fraction of each trade, and `fee` a sum for each order.

    Only `priced` assets are traded. With the cash, they are the account's liquid part.
    """

    positions: Vector
    cash: float
    cost: float
    fee: float

    @property
    def value(self) -> float:
        return float(self.positions.sum()) + self.cash

    def copy(self) -> "Account":
        return Account(self.positions.copy(), self.cash, self.cost, self.fee)

    def drift(self, returns: Rows, interest: float) -> Vector:
        """The value after each of these periods. A missing return leaves the price where it was.

        `interest` is per period, on cash and on borrowing alike.
        """
        held = self.positions.nonzero()[0]
        growth = np.add(returns[:, held], 1.0, dtype=np.float64)
        growth[np.isnan(growth)] = 1.0
        growth = growth.cumprod(axis=0)
        cash = self.cash * (1 + interest) ** np.arange(1, len(returns) + 1)
        values: Vector = growth @ self.positions[held] + cash
        self.positions[held] *= growth[-1]
        self.cash = float(cash[-1])
        return values

    def settle(self, flow: float, target: Vector | None, priced: Mask) -> Trade:
        """Pay `flow` in, or out, and trade to `target`. With none, what is held is scaled to fit the flow.

        A withdrawal takes no more than selling everything would raise, so it is never borrowed.
        """
        held = self.positions * priced
        liquid = float(held.sum()) + self.cash
        selling_all = self.cost * float(np.abs(held).sum()) + self.fee * int(np.count_nonzero(held))
        if flow < 0 and liquid + flow <= selling_all + _DUST * liquid:
            if liquid <= 0:
                return Trade()
            costs = min(selling_all, liquid)
            self.positions, self.cash = self.positions - held, 0.0
            return Trade(0.0, costs, costs - liquid)
        self.cash += flow
        if liquid + flow <= 0 or (target is None and liquid <= 0):
            return Trade(flow=flow)
        mix = held / liquid if target is None else self._wanted(target, priced) / (liquid + flow)
        positions, costs = self._after_costs(mix, held, liquid + flow)
        bought = positions - held
        for_the_flow = min(max(np.sign(flow) * bought.sum(), 0.0), abs(flow) + costs) if flow else 0.0
        self.positions = np.where(priced, positions, self.positions)
        self.cash = liquid + flow - costs - float(positions.sum())
        return Trade(max(float(np.abs(bought).sum() - for_the_flow), 0.0), costs, flow)

    def close_position(self, asset: int) -> Trade:
        """A long position that is worth less than its fee is given up."""
        position = float(self.positions[asset])
        costs = self.fee + self.cost * abs(position)
        costs = min(costs, position) if position > 0 else costs
        self.positions[asset], self.cash = 0.0, self.cash + position - costs
        return Trade(abs(position), costs)

    def _wanted(self, target: Vector, priced: Mask) -> Vector:
        """The priced assets' values. What the others lack stays in cash, and their excess comes off the longs."""
        wanted = target * self.value
        if priced.all():
            return wanted
        excess = float((self.positions - wanted)[~priced].sum())
        wanted *= priced
        longs = wanted > 0
        if excess > 0 and longs.any():
            wanted[longs] *= max(1 - excess / float(wanted[longs].sum()), 0.0)
        return wanted

    def _after_costs(self, mix: Vector, held: Vector, value: float) -> tuple[Vector, float]:
        """The positions that are `mix` of what is left of `value` once their costs are paid, and those costs."""
        fees = self.fee * int(np.count_nonzero(np.abs(mix * value - held) > _DUST * value))
        left = value - fees
        for _ in range(50 if self.cost else 0):  # Newton's method on a piecewise linear equation
            sides = np.sign(mix * left - held)
            solved = (value - fees + self.cost * float(sides @ held)) / (1 + self.cost * float(sides @ mix))
            if solved == left:
                break
            left = solved
        left = max(left, 0.0)
        return mix * left, value - left
