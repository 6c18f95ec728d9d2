"""Made-up taxable accounts, and their best trades from every choice of side and lot in cvxpy."""

import datetime as dt
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

TODAY = dt.date(2024, 6, 28)
RATES = {"tax_rate_short": 0.37, "tax_rate_long": 0.15}


class Lot(NamedTuple):
    shares: float
    cost: float
    age: int

    @property
    def rate(self):
        return RATES["tax_rate_long" if self.age > 366 else "tax_rate_short"]


@dataclass
class Account:
    """`lots` has each asset's, oldest first."""

    lots: dict
    prices: dict
    cash: float = 0.0

    @classmethod
    def at_random(cls, rng, assets, most_lots=2):
        prices = {asset: float(rng.integers(20, 200)) for asset in assets}
        lots = {}
        for place, asset in enumerate(assets):
            ages = np.sort(
                rng.choice(np.arange(40, 900, 7), rng.integers(place == 0, most_lots + 1), replace=False)
            )
            lots[asset] = [
                Lot(
                    int(rng.integers(20, 200)), round(prices[asset] * rng.lognormal(-0.05, 0.35), 2), int(age)
                )
                for age in ages[::-1]
            ]
        account = cls(lots, prices)
        return replace(account, cash=round(account.value * rng.choice([0, 0, 0.1, -0.15])))

    @property
    def held(self):
        return np.array(
            [self.prices[asset] * sum(lot.shares for lot in own) for asset, own in self.lots.items()]
        )

    @property
    def value(self):
        return self.held.sum() + self.cash

    @property
    def latest(self):
        return pd.DataFrame({"price": pd.Series(self.prices, dtype=float), "date": str(TODAY)})

    def csv(self):
        rows = [
            f"{asset},{lot.shares},{lot.shares * lot.cost:.2f},{TODAY - dt.timedelta(days=lot.age)}"
            for asset, own in self.lots.items()
            for lot in own
        ]
        return "\n".join(["Symbol,Quantity,Cost Basis,Date Acquired", *rows]) + "\n"

    def in_order(self, asset, method):
        price = self.prices[asset]
        keys = {
            "fifo": lambda lot: -lot.age,
            "lifo": lambda lot: lot.age,
            "highest-cost": lambda lot: -lot.cost,
            "least-tax": lambda lot: lot.rate * (price - lot.cost),
        }
        return sorted(self.lots[asset], key=keys[method])

    def realised(self, asset, shares, method, cost_rate=0.0):
        """The gain and the tax on selling that many."""
        gain = tax = 0.0
        for lot in self.in_order(asset, method):
            sold = min(shares, lot.shares)
            shares -= sold
            own = sold * (self.prices[asset] * (1 - cost_rate) - lot.cost)
            gain += own
            tax += lot.rate * own
        return gain, tax

    def stretches(self, asset, method):
        """To buy, or to stop within each lot: the range of the weight, and the gain and the tax as lines in it."""
        price = self.prices[asset]
        edge = price * sum(lot.shares for lot in self.lots[asset]) / self.value
        found = [(edge, np.inf, (0.0, 0.0), (0.0, 0.0))]
        gain = tax = 0.0
        for lot in self.in_order(asset, method):
            size = lot.shares * price / self.value
            unit = 1 - lot.cost / price
            found.append(
                (
                    edge - size,
                    edge,
                    (-unit, gain + unit * edge),
                    (-lot.rate * unit, tax + lot.rate * unit * edge),
                )
            )
            gain += unit * size
            tax += lot.rate * unit * size
            edge -= size
        found[-1] = 0.0, *found[-1][1:]  # whatever the rounding
        return found

    def requests(self, request, method, max_gains=None, max_losses=None):
        """`request` within each choice of stretches, with its tax spread over a year."""
        request = replace(request, holdings=self.held / self.value)
        for choice in itertools.product(*(self.stretches(asset, method) for asset in self.lots)):
            low, high, gains, taxes = (np.array(part) for part in zip(*choice, strict=True))
            low = np.maximum(low, request.low)
            high = np.minimum(high, request.high)
            if (
                (low > high).any()
                or low.sum() > request.budget[1] + 1e-12
                or high.sum() < request.budget[0] - 1e-12
            ):
                continue
            linear = list(request.linear)
            if gains[:, 0].any() and (max_gains is not None or max_losses is not None):
                floor = -np.inf if max_losses is None else -max_losses / self.value
                cap = np.inf if max_gains is None else max_gains / self.value
                linear.append((gains[:, 0], floor - gains[:, 1].sum(), cap - gains[:, 1].sum()))
            yield replace(
                request, low=low, high=high, linear=linear, tax=(taxes[:, 0] / 252, taxes[:, 1].sum() / 252)
            )

    def best(self, request, method, most=None, **caps):
        """The least objective and the size of its terms, or None if nothing meets the request."""
        found = []
        for each in self.requests(request, method, **caps):
            x = each.solve() if most is None else each.enumerate(most)
            if x is not None and each.violation(x) < 1e-7:
                found.append(each.value(x))
        return min(found, default=None)
