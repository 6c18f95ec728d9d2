"""The figures of `Performance`, from which its tables, plots and report are drawn."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from portfolio_app.analysis import metrics, periods
from portfolio_app.data.returns import DataInfo, by_date, to_vector
from portfolio_app.notes import Note, notes_record
from portfolio_app.settings.catalog import DEFAULTS
from portfolio_app.support.arrays import FloatSeries

_DRAWDOWNS = 5
_FIGURES = "start_value", "end_value", "net_flows", "gain", "twr", "twr_annualised", "irr"
_RISKS = "volatility", "max_drawdown"


class Benchmark(NamedTuple):
    """`same_flows_value` is what the account would be worth had each flow gone into it, at that day's close."""

    name: str
    twr: float
    same_flows_value: float


@dataclass(frozen=True, eq=False, repr=False)
class PerformanceRecord:
    """The fields are described in `Performance`."""

    start_value: float
    end_value: float
    net_flows: float
    gain: float
    twr: float
    twr_annualised: float | None
    irr: float | None
    irrs: list[float]
    days: int
    daily: pd.DataFrame = field(repr=False)
    holdings: pd.DataFrame = field(repr=False)
    bridge: dict[str, float]
    accounts: pd.DataFrame = field(repr=False)
    benchmark: Benchmark | None
    doubts: tuple[str, ...]
    data: DataInfo
    notes: tuple[Note, ...] = ()

    @property
    def value(self) -> FloatSeries:
        """On each day, from the first on which anything was held."""
        values = self.daily["value"]
        return values if self.start_value else values.iloc[1:]

    @property
    def returns(self) -> pd.DataFrame:
        """Each day's time-weighted return, with the benchmark's."""
        names = {"return": "portfolio", "benchmark_return": "benchmark"}
        return self.daily.filter(list(names)).rename(columns=names).iloc[1:]

    @property
    def wealth(self) -> pd.DataFrame:
        """The growth of 1, which no flow changes."""
        return (1 + self.returns.reindex(self.daily.index, fill_value=0.0)).cumprod()

    @property
    def monthly(self) -> pd.DataFrame:
        months = pd.DatetimeIndex(self.returns.index).strftime("%Y-%m")
        return ((1 + self.returns).groupby(months).prod() - 1).rename_axis("month")

    @property
    def yearly(self) -> pd.DataFrame:
        """The returns, net flows, gain and income in each calendar year. The first and last may be partial."""
        daily = self.daily.assign(net_flows=self.daily["inflow"] - self.daily["outflow"])
        daily["gain"] = daily["value"].diff() - daily["net_flows"]
        daily = daily.iloc[1:]
        sums = daily[["net_flows", "gain", "income"]].groupby(pd.DatetimeIndex(daily.index).year).sum()
        return periods.by_year(self.returns, self.data.periods_per_year).join(sums)

    @property
    def metrics(self) -> dict[str, float]:
        """The yearly volatility and the deepest drawdown of the time-weighted returns, as `analyze` measures them."""
        returns = to_vector(self.returns["portfolio"])
        year = self.data.periods_per_year
        figures = metrics.performance(
            returns, returns, year, len(returns) / year, 0.0, DEFAULTS["confidence"]
        )
        return {name: figures.get(name, math.nan) for name in _RISKS}

    @property
    def drawdowns(self) -> pd.DataFrame:
        """The five deepest that do not overlap, deepest first."""
        found = periods.deepest_drawdowns(self.wealth["portfolio"], _DRAWDOWNS)
        return pd.DataFrame(found, columns=list(periods.DrawdownEpisode._fields))

    def to_dict(self) -> dict[str, Any]:
        return {
            **notes_record(self.notes),
            **{name: getattr(self, name) for name in _FIGURES},
            "irrs": self.irrs,
            "days": self.days,
            "doubts": list(self.doubts),
            "value": by_date(self.value),
            "holdings": self.holdings.to_dict("index"),
            "bridge": self.bridge,
            "benchmark": self.benchmark and self.benchmark._asdict(),
            "accounts": self.accounts.to_dict("index"),
            "monthly": self.monthly["portfolio"].to_dict(),
            "yearly": self.yearly.rename(index=str, columns={"portfolio": "twr"}).to_dict("index"),
            "metrics": self.metrics,
        }
