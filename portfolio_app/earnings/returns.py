"""The time-weighted and the money-weighted return of a run of days."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portfolio_app.analysis.metrics import internal_growths
from portfolio_app.earnings.books import Books
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.arrays import Vector

DAYS_A_YEAR = 365
# Less than this is no money.
HALF_A_CENT = 0.005
# A root this far from 0, as a logarithm of a year's growth, is no rate that anyone means.
_WILDEST_ROOT = math.log(1e6)


@dataclass(frozen=True, eq=False)
class Returns:
    """`daily` has each day's value, inflow, outflow and return. Its first row is the close that the run starts from.

    `weights` turn each day's gain into its part of `twr`. `irrs` are yearly, unless the run is under a year.
    """

    daily: pd.DataFrame
    weights: Vector
    days: int
    twr: float
    irrs: list[float]

    @property
    def start_value(self) -> float:
        return float(self.daily["value"].iloc[0])

    @property
    def end_value(self) -> float:
        return float(self.daily["value"].iloc[-1])

    @property
    def net_flows(self) -> float:
        return float(self.daily["inflow"].sum() - self.daily["outflow"].sum())

    @property
    def gain(self) -> float:
        return self.end_value - self.start_value - self.net_flows

    @property
    def is_annualised(self) -> bool:
        return self.days >= DAYS_A_YEAR

    @property
    def twr_annualised(self) -> float | None:
        return (1 + self.twr) ** (DAYS_A_YEAR / self.days) - 1 if self.is_annualised else None

    @property
    def irr(self) -> float | None:
        return self.irrs[0] if len(self.irrs) == 1 else None


def returns_of(books: Books, calendar: pd.DatetimeIndex, days: slice, what: str) -> Returns:
    """Each day 1 + r = (value + outflows) / (the value before + inflows). `what` names the account in an error."""
    dates = calendar[days]
    values = books.values[days].sum(axis=1)
    inflows = np.append(0.0, books.inflows[days][1:])
    outflows = np.append(0.0, books.outflows[days][1:])
    if values.min() < -HALF_A_CENT:
        lowest = int(np.argmax(values < -HALF_A_CENT))
        raise InputError(
            f"{what} is worth {values[lowest]:,.2f} on {dates[lowest]:%Y-%m-%d}, so some deposits or positions are "
            f"missing. Give the earlier exports too, or today's {option('holdings')} with their cash."
        )
    at_work = np.append(0.0, values[:-1]) + inflows
    # On a day with nothing at work there is no return, whatever comes in.
    per_unit = np.divide(1.0, at_work, out=np.zeros(len(values)), where=at_work > HALF_A_CENT)
    returns = np.maximum((values + outflows - at_work) * per_unit, -1.0)
    wealth = np.cumprod(1 + returns)
    paid_in = inflows - outflows
    paid_in[0] = values[0]
    active = np.flatnonzero((np.abs(values) > HALF_A_CENT) | (inflows > 0) | (outflows > 0))
    span = int((dates[active[-1]] - dates[active[0]]).days) if len(active) else 0
    paid_in[-1] -= values[-1]
    years_left = np.asarray((dates[-1] - dates).days / DAYS_A_YEAR)
    # Under a year, the run itself is the unit of time.
    unit = min(span / DAYS_A_YEAR, 1.0)
    roots = internal_growths(paid_in, years_left / unit) if unit else []
    roots = [root for root in roots if abs(root) < _WILDEST_ROOT] or roots
    daily = pd.DataFrame({"value": values, "inflow": inflows, "outflow": outflows, "return": returns}, dates)
    weights = per_unit * np.append(1.0, wealth[:-1])
    return Returns(daily, weights, span, float(wealth[-1] - 1), list(map(math.expm1, roots)))
