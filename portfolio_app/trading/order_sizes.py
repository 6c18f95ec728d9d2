"""Chooses the order sizes that come nearest to target values without overdrawing: a knapsack with squared errors.

    minimise  sum_k error_k   subject to   sum_k spent_k <= cash,     error_k = (value after the order - wanted_k)^2

With a multiplier m on the cash, each asset minimises its own error_k + m spent_k. Bisection finds the least m whose
orders are affordable, and that also gives a lower bound. A choice's regret is how far it is above its asset's minimum.
The regrets of a better answer total less than the gap to the bound, so a dynamic program combines only such choices.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portfolio_app.model.costs import BUY, SELL, TradingCosts
from portfolio_app.support.arrays import Indices, Matrix, Vector

# Past these sizes the search is thinned. It is then no longer exact, but still beats plain rounding.
_MOST_CHOICES = 400
_MOST_TABLE_ENTRIES = 2e6
_MOST_PAIRS = 20_000_000
_FEWEST_STATES = 50
# At this multiplier, relative to the sums at stake, errors no longer count and the orders raise all the cash they can.
_HIGHEST_MULTIPLIER = 1e6
_BISECTIONS = 100
# Comparisons allow this relative error. Without it, rounding could rule out an order that is exactly at a limit.
_ROUNDING = 1e-9
# The cash counts as larger by this share of the targets, so that rounding cannot forbid spending it all.
_CASH_ROUNDING = 1e-12
# States are kept up to this share past the gap. A wider margin only costs time, but with none the best could be lost.
_GAP_MARGIN = 1e-6


@dataclass(frozen=True, eq=False)
class OrderProblem:
    """For each asset: its price, the shares held, and the value wanted.

    An order is a multiple of `increment` shares, unless it closes a position, and is worth `min_trade` or more. It is
    from `lowest` to `highest` shares, which must leave some order that is allowed.
    """

    prices: Vector
    held: Vector
    wanted: Vector
    increment: float
    min_trade: float
    costs: TradingCosts
    no_sell: bool
    lowest: Vector | float = -math.inf
    highest: Vector | float = math.inf
    # Orders that leave less cash than this unspent are not improved on.
    small_change: float = 0.0

    @property
    def smallest_orders(self) -> Vector:
        """In shares."""
        fewest_increments = np.ceil(self.min_trade / (self.prices * self.increment) - _ROUNDING)
        return np.asarray(np.maximum(fewest_increments, 1) * self.increment)


class _Choice(NamedTuple):
    """One order for each asset, with its squared error and the cash that it spends."""

    shares: Vector
    errors: Vector
    spent: Vector


def nearest_orders(problem: OrderProblem, cash: float) -> Vector | None:
    """The shares to trade that minimise sum (value - wanted)^2. None if no orders leave the cash at 0 or more."""
    search = _Search(problem)
    wanted = np.abs(problem.wanted).sum()
    cash += _CASH_ROUNDING * float(wanted)
    nearest = search.best_at(0.0)
    if nearest.spent.sum() <= cash:
        return nearest.shares

    at_stake = wanted + np.abs(problem.prices * problem.held).sum() + problem.prices.max() * problem.increment
    low = 0.0
    high = _HIGHEST_MULTIPLIER * float(at_stake)
    if search.best_at(high).spent.sum() > cash:
        return None
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if search.best_at(middle).spent.sum() > cash:
            low = middle
        else:
            high = middle

    affordable = search.best_at(high)
    if cash - affordable.spent.sum() < problem.small_change:
        return affordable.shares
    improved = search.combine(high, affordable, cash)
    if improved is None:
        return affordable.shares
    errors, _ = search.judge(improved)
    return improved if errors.sum() < affordable.errors.sum() else affordable.shares


class _Search:
    """A table of choices has a row for each choice, and a column for each asset."""

    def __init__(self, problem: OrderProblem) -> None:
        self._problem = problem
        increment = problem.increment
        # The value to buy, or below 0 to sell, that would meet the target exactly.
        self._shortfall = problem.wanted - problem.prices * problem.held
        self._smallest_order = problem.smallest_orders
        # Cash is never raised by going short of an asset that is not meant to be short, or further than meant.
        to_short_target = increment * np.floor(self._shortfall / problem.prices / increment)
        lowest = np.where(problem.wanted < 0, to_short_target, -np.maximum(problem.held, 0))
        lowest = np.zeros(len(lowest)) if problem.no_sell else np.minimum(lowest, 0)
        self._lowest_order = np.maximum(lowest, problem.lowest)

    def judge(self, shares: Matrix) -> tuple[Matrix, Matrix]:
        """Each order's squared error, which is infinite if it is not allowed, and the cash that it spends."""
        problem = self._problem
        values = shares * problem.prices
        is_large_enough = (shares == 0) | (np.abs(values) >= problem.min_trade * (1 - _ROUNDING))
        allowed = is_large_enough & (shares >= self._lowest_order - _ROUNDING * problem.increment)
        allowed &= shares <= problem.highest + _ROUNDING * problem.increment
        errors = np.where(allowed, (values - self._shortfall) ** 2, np.inf)
        return errors, values + problem.costs.of_each(values)

    def choices(self, multiplier: float, reach: int) -> Matrix:
        """No order, closing the position, and the buys and sells within `reach` increments of the best."""
        problem = self._problem
        increment = problem.increment
        steps = np.arange(-reach + 1, reach + 1)[:, None]
        # These five count increments.
        smallest = self._smallest_order / increment
        lowest = np.ceil(self._lowest_order / increment - _ROUNDING)
        buys = self._best_increments(multiplier, BUY).clip(smallest, np.inf) + steps
        highest = np.minimum(np.floor(problem.highest / increment + _ROUNDING), -smallest)
        sells = self._best_increments(multiplier, SELL).clip(lowest, highest) + steps
        orders = increment * np.round(np.vstack([buys, sells]))
        return np.vstack([np.zeros(len(problem.held)), -problem.held, orders]) + 0.0

    def _best_increments(self, multiplier: float, side: int) -> Vector:
        """Where the slope of error + multiplier * spent is 0 for orders on that side, rounded down."""
        problem = self._problem
        value = self._shortfall - multiplier * (1 + problem.costs.slope(side)) / 2
        return np.floor(value / problem.prices / problem.increment)

    def best_at(self, multiplier: float) -> _Choice:
        """Each asset's order with the least error + multiplier * spent."""
        shares = self.choices(multiplier, 1)
        errors, spent = self.judge(shares)
        best = np.argmin(errors + multiplier * spent, axis=0), np.arange(shares.shape[1])
        return _Choice(shares[best], errors[best], spent[best])

    def combine(self, multiplier: float, known: _Choice, cash: float) -> Vector | None:
        """The best affordable orders that could beat those `known`, which are the best at that multiplier."""
        minima = known.errors + multiplier * known.spent
        gap = multiplier * (cash - float(known.spent.sum()))
        increment_values = self._problem.prices * self._problem.increment
        # An order further than this from the best has more regret than the gap.
        reach = np.sqrt(max(gap, 0.0)) / increment_values.min() + 2
        table = self.choices(
            multiplier, int(min(reach, _MOST_CHOICES, _MOST_TABLE_ENTRIES / len(minima) + 2))
        )
        errors, spent = self.judge(table)
        regrets = errors + multiplier * spent - minima

        # The coarsest assets go first, while there are few states. Each has the rows of its distinct candidates.
        assets = np.argsort(-increment_values, kind="stable")
        candidates = []
        for asset in assets:
            rows = np.flatnonzero(regrets[:, asset] <= gap * (1 + _ROUNDING) + _ROUNDING * abs(minima[asset]))
            _, distinct = np.unique(table[rows, asset], return_index=True)
            candidates.append(rows[distinct])
        least_spent = [spent[rows, asset].min() for asset, rows in zip(assets, candidates, strict=True)]
        most_states = max(_MOST_PAIRS // sum(map(len, candidates)), _FEWEST_STATES)
        most_regret = gap * (1 + _GAP_MARGIN) + _ROUNDING * np.abs(minima).sum()

        # A state is one choice for each asset so far, with the totals of what they spend, their errors and regrets.
        total = np.zeros(1)
        error = np.zeros(1)
        regret = np.zeros(1)
        trail = []
        for asset, rows, reserve in zip(assets, candidates, _sums_after(least_spent), strict=True):
            total = np.add.outer(total, spent[rows, asset]).ravel()
            error = np.add.outer(error, errors[rows, asset]).ravel()
            regret = np.add.outer(regret, regrets[rows, asset]).ravel()
            kept = np.flatnonzero((total + reserve <= cash) & (regret <= most_regret))
            if not len(kept):
                return None
            kept = _thinned(_undominated(kept, total, error), most_states)
            total = total[kept]
            error = error[kept]
            regret = regret[kept]
            trail.append(kept)

        # Walk back from the best final state. An entry of the trail is its earlier state * len(rows) + its choice.
        state = int(np.argmin(error))
        best = known.shares.copy()
        for asset, rows, kept in reversed(list(zip(assets, candidates, trail, strict=True))):
            state, choice = divmod(int(kept[state]), len(rows))
            best[asset] = table[rows[choice], asset]
        return best


def _sums_after(amounts: list[float]) -> Vector:
    """For each place, the sum of the amounts that follow it."""
    from_each_place = np.flip(np.cumsum(np.flip(amounts)))
    return np.append(from_each_place[1:], 0.0)


def _undominated(states: Indices, spent: Vector, errors: Vector) -> Indices:
    """By rising spending, those of the states that have less error than every state that spends no more."""
    states = states[np.lexsort((errors[states], spent[states]))]
    least_before = np.append(np.inf, np.minimum.accumulate(errors[states])[:-1])
    return np.asarray(states[errors[states] < least_before])


def _thinned(states: Indices, most: int) -> Indices:
    """At most that many, evenly spaced from the last, which has the least error."""
    stride = math.ceil(len(states) / most)
    return np.flip(states)[::stride]
