"""One asset's closes on the calendar, beside its rows in the history. The steps of pricing mend them in place."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portfolio_app.support.arrays import Indices, Vector


@dataclass(eq=False)
class Closes:
    """`values` has NaN on days with no quote, and is in the currency at the place `currency`.

    `rows` are the asset's places among the entries. `growth` has, for each day, how many shares one of the first day
    has become. With `knows_splits`, the market data lists its splits, and the closes are as they were traded.
    """

    asset: str
    calendar: pd.DatetimeIndex
    values: Vector
    currency: int
    rows: Indices
    growth: Vector
    knows_splits: bool

    @property
    def quoted(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.values))

    @property
    def steady(self) -> Vector:
        """The worth of one share of the first day, which no split changes."""
        return self.values * self.growth

    def filled(self) -> Vector:
        """Each gap gets the last price, or else the first, as the splits between change it."""
        quoted = self.quoted
        if not len(quoted):
            return self.values
        latest = self.latest_quotes()
        return self.values[latest] * (self.growth[latest] / self.growth)

    def latest_quotes(self) -> Indices:
        """For each day, that of the last quote on or before it, or else of the first. There must be one."""
        days = np.arange(len(self.values))
        return np.maximum.accumulate(np.where(np.isfinite(self.values), days, self.quoted[0]))

    def days_between(self, earlier: Indices, later: Indices) -> Vector:
        dates = self.calendar.to_numpy()
        return np.asarray((dates[later] - dates[earlier]) / np.timedelta64(1, "D"))


def typical(numbers: Vector) -> float:
    """The median of those that are finite, or NaN."""
    known = numbers[np.isfinite(numbers)]
    return float(np.median(known)) if len(known) else np.nan
