"""Chooses whole lots that come nearest to target values without overdrawing: a knapsack with squared errors.

A price on cash splits the problem by asset, and gives both an affordable answer and a lower bound. Only choices
whose priced error is within the gap between the two can be in the best answer, and a dynamic program combines those.
"""

from dataclasses import dataclass

import numpy as np

from portfolio_app.support.arrays import Matrix, Vector

# Past these sizes the search is thinned. It is then no longer exact, but still beats plain rounding.
_MOST_CHOICES = 400
_MOST_PAIRS = 20_000_000


@dataclass(frozen=True, eq=False)
class Terms:
    """For each asset: its price, the shares held, and the value wanted. `cost` is a fraction of each trade."""

    prices: Vector
    held: Vector
    wanted: Vector
    lot: float
    min_trade: float
    cost: float
    fee: float
    no_sell: bool

    def costs(self, values: Vector) -> Vector:
        return np.where(values != 0, self.cost * np.abs(values) + self.fee, 0.0)


def nearest_orders(terms: Terms, cash: float) -> Vector | None:
    """The shares to trade that minimise sum (value - wanted)^2. None if no orders leave the cash at 0 or more."""
    search = _Search(terms)
    cash += 1e-12 * float(np.abs(terms.wanted).sum())  # so that rounding cannot forbid spending it all
    shares, error, spent = search.best_at(0.0)
    if spent.sum() <= cash:
        return shares
    low, high = (
        0.0,
        1e6
        * float(
            np.abs(terms.wanted).sum()
            + np.abs(terms.prices * terms.held).sum()
            + terms.prices.max() * terms.lot
        ),
    )
    if search.best_at(high)[2].sum() > cash:
        return None
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if search.best_at(middle)[2].sum() > cash else (low, middle)
    shares, error, spent = search.best_at(high)
    improved = search.combine(high, shares, error + high * spent, high * (cash - float(spent.sum())), cash)
    return (
        improved if improved is not None and search.judge(improved[None])[0].sum() < error.sum() else shares
    )


class _Search:
    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        lot, held = terms.lot, terms.held
        self._shortfall = terms.wanted - terms.prices * held
        self._least = np.maximum(np.ceil(terms.min_trade / (terms.prices * lot) - 1e-9), 1) * lot
        # Cash is never raised by going short of an asset that is not meant to be short, or further than meant.
        deepest = np.where(
            terms.wanted < 0, lot * np.floor(self._shortfall / terms.prices / lot), -np.maximum(held, 0)
        )
        self._deepest = np.zeros(len(held)) if terms.no_sell else np.minimum(deepest, 0)

    def judge(self, shares: Matrix) -> tuple[Matrix, Matrix]:
        """The squared error, infinite for an order that is not allowed, and the cash spent. A row for each choice."""
        terms, values = self._terms, shares * self._terms.prices
        allowed = (shares >= self._deepest - 1e-9 * terms.lot) & (
            (shares == 0) | (np.abs(values) >= terms.min_trade * (1 - 1e-9))
        )
        return np.where(allowed, (values - self._shortfall) ** 2, np.inf), values + terms.costs(values)

    def choices(self, price: float, reach: int) -> Matrix:
        """No order, closing the position, and the buys and sells within `reach` lots of the best at this price."""
        terms, lot = self._terms, self._terms.lot
        steps = np.arange(-reach + 1, reach + 1)[:, None]
        buys, sells = (
            lot
            * (
                np.floor((self._shortfall - price * (1 + side * terms.cost) / 2) / terms.prices / lot).clip(
                    *ends
                )
                + steps
            )
            for side, ends in (
                (1, (self._least / lot, np.inf)),
                (-1, (np.ceil(self._deepest / lot - 1e-9), -self._least / lot)),
            )
        )
        whole = lot * np.round(np.vstack([buys, sells]) / lot)
        return np.vstack([np.zeros(len(terms.held)), -terms.held, whole]) + 0.0

    def best_at(self, price: float) -> tuple[Vector, Vector, Vector]:
        """Each asset's order with the least error + price * spending, then that error and that spending."""
        shares = self.choices(price, 1)
        errors, spent = self.judge(shares)
        best = np.argmin(errors + price * spent, axis=0), np.arange(shares.shape[1])
        return shares[best], errors[best], spent[best]

    def combine(self, price: float, shares: Vector, priced: Vector, gap: float, cash: float) -> Vector | None:
        """The best affordable orders among those that are within `gap` of `priced`, the least priced errors."""
        lot_values = self._terms.prices * self._terms.lot
        reach = int(min(np.sqrt(max(gap, 0.0)) / lot_values.min() + 2, _MOST_CHOICES, 2e6 / len(shares) + 2))
        table = self.choices(price, reach)
        errors, spent = self.judge(table)
        regrets = errors + price * spent - priced
        order = np.argsort(-lot_values, kind="stable")
        options = []
        for asset in order:
            rows = np.flatnonzero(regrets[:, asset] <= gap * (1 + 1e-9) + 1e-9 * abs(priced[asset]))
            options.append(rows[np.unique(table[rows, asset], return_index=True)[1]])
        least_after = np.cumsum(
            [0.0, *(spent[rows, asset].min() for asset, rows in zip(order[::-1], options[::-1], strict=True))]
        )[-2::-1]
        most_states = max(_MOST_PAIRS // sum(map(len, options)), 50)

        total, error, regret = np.zeros((3, 1))
        trail = []
        for asset, rows, reserve in zip(order, options, least_after, strict=True):
            total, error, regret = (
                np.add.outer(a, b[rows, asset]).ravel()
                for a, b in ((total, spent), (error, errors), (regret, regrets))
            )
            kept = np.flatnonzero(
                (total + reserve <= cash) & (regret <= gap * (1 + 1e-6) + 1e-9 * np.abs(priced).sum())
            )
            if not len(kept):
                return None
            kept = kept[np.lexsort((error[kept], total[kept]))]
            # A state that spends more must have less error than every state before it.
            kept = kept[error[kept] < np.append(np.inf, np.minimum.accumulate(error[kept])[:-1])]
            kept = kept[::-1][:: -(-len(kept) // most_states)]
            total, error, regret = total[kept], error[kept], regret[kept]
            trail.append(kept)
        state, best = int(np.argmin(error)), shares.copy()
        for asset, rows, kept in zip(order[::-1], options[::-1], trail[::-1], strict=True):
            state, choice = divmod(int(kept[state]), len(rows))
            best[asset] = table[rows[choice], asset]
        return best
