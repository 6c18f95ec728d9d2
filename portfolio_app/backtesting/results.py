"""What a backtest returns: pandas objects, with plots."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from compsolvers.arrays import Vector
from portfolio_app import metrics
from portfolio_app.backtesting.plan import History, Plan
from portfolio_app.backtesting.walk import Ledger
from portfolio_app.data.returns import DataInfo, day
from portfolio_app.report.reportable import Reportable

if TYPE_CHECKING:
    from portfolio_app.report.chart import Chart
    from portfolio_app.report.page import Page


@dataclass(frozen=True, eq=False)
class Run:
    """One strategy or benchmark. `role` is "strategy", "equal-weight" or "benchmark".

    `wealth` is time-weighted and starts at 1; `value` is the money, with contributions. `targets` has a row for
    each trade date. `unsolved` gives the reason for each date on which the holdings were kept instead.
    """

    name: str
    role: str
    wealth: "pd.Series[float]" = field(repr=False)
    value: "pd.Series[float]" = field(repr=False)
    targets: pd.DataFrame = field(repr=False)
    metrics: dict[str, float]
    unsolved: dict[str, str] = field(repr=False)
    solvers: dict[str, int] = field(repr=False)
    plan: Plan = field(repr=False)

    @classmethod
    def of(cls, ledger: Ledger, history: History, plan: Plan, role: str, benchmark: Vector | None) -> "Run":
        values, year, strategy = ledger.values, history.periods_per_year, plan.strategy
        before = values[:-1]
        returns = (
            np.divide(values[1:] - ledger.flows[1:], before, out=np.ones(len(before)), where=before > 0) - 1
        )
        trades = np.array(list(ledger.trades.values())).reshape(-1, 3)
        # Once the account is empty there are no more returns to describe.
        lived = returns[: np.count_nonzero(before > 0)]
        benchmark = None if benchmark is None else benchmark[: len(lived)]
        figures = metrics.performance(lived, year, strategy.risk_free, strategy.confidence) | {
            "turnover": float(trades[1:, 0].sum()) * year / len(lived),
            "costs": float(trades[:, 1].sum()),
            "costs_paid": float(trades[:, 2].sum()),
            "contributions": float(ledger.flows.sum()),
            "final_value": float(values[-1]),
            "irr": metrics.internal_rate(np.append(plan.cash, ledger.flows[1:]), values[-1], year),
        }
        dates = history.closes[plan.start :]
        targets = np.array(list(ledger.targets.values())).reshape(-1, len(history.assets)) + 0.0
        return cls(
            plan.name,
            role,
            pd.Series(np.append(1.0, np.cumprod(1 + returns)), dates, name=plan.name),
            pd.Series(values, dates, name=plan.name),
            pd.DataFrame(targets, history.closes[list(ledger.targets)], list(history.assets)),
            figures | metrics.against(lived, benchmark, year),
            {day(history.closes[close]): reason for close, reason in ledger.unsolved.items()},
            dict(ledger.solvers),
            plan,
        )


@dataclass(frozen=True, eq=False)
class Backtest(Reportable):
    """`runs` holds the strategies, best Sharpe ratio first, then equal weight, then any benchmark."""

    runs: tuple[Run, ...]
    data: DataInfo
    notes: tuple[str, ...]

    @property
    def wealth(self) -> pd.DataFrame:
        return pd.concat([run.wealth for run in self.runs], axis=1)

    @property
    def returns(self) -> pd.DataFrame:
        return self.wealth.pct_change().iloc[1:].fillna(0.0)

    @property
    def drawdowns(self) -> pd.DataFrame:
        return 1 - self.wealth / self.wealth.cummax()

    @property
    def metrics(self) -> pd.DataFrame:
        """A row for each run."""
        return pd.DataFrame([run.metrics for run in self.runs], [run.name for run in self.runs])

    @property
    def targets(self) -> pd.DataFrame:
        """Those of the first run."""
        return self.runs[0].targets

    @property
    def yearly(self) -> pd.DataFrame:
        """Returns by calendar year, or by count of years if there are no dates. The first and last may be partial."""
        returns = self.returns
        counts = 1 + np.arange(len(returns)) // math.ceil(self.data.periods_per_year)
        years = returns.index.year if isinstance(returns.index, pd.DatetimeIndex) else counts
        return ((1 + returns).groupby(years).prod() - 1).rename_axis("year")

    def plot(self) -> "Chart":
        """Growth above drawdowns."""
        from portfolio_app.report.backtest_figures import growth_figure

        return growth_figure(self)

    def plot_weights(self, run: int = 0) -> "Chart":
        from portfolio_app.report.backtest_figures import weights_over_time

        return weights_over_time(self.runs[run])

    def plot_volatility(self) -> "Chart":
        from portfolio_app.report.backtest_figures import rolling_volatility

        return rolling_volatility(self)

    def to_dict(self) -> dict[str, Any]:
        dates, yearly = list(map(day, self.runs[0].wealth.index)), self.yearly
        runs = [
            {
                "name": run.name,
                "role": run.role,
                "metrics": run.metrics,
                "wealth": dict(zip(dates, run.wealth.tolist(), strict=True)),
                "targets": {day(date): weights for date, weights in run.targets.to_dict("index").items()},
                "returns_by_year": {str(year): value for year, value in yearly.iloc[:, place].items()},
                "unsolved": run.unsolved,
                "solvers": run.solvers,
            }
            for place, run in enumerate(self.runs)
        ]
        return {"runs": runs}

    def _page(self) -> "Page":
        from portfolio_app.report.pages import backtest_page

        return backtest_page(self)

    def _repr_html_(self) -> str:
        from portfolio_app.report.tables import metrics_grid

        return metrics_grid(self).to_html()
