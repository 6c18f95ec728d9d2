"""The figures of a backtest, as pandas objects."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.analysis import metrics
from portfolio_app.analysis.periods import by_year, monthly_captures
from portfolio_app.backtesting.plan import Plan
from portfolio_app.backtesting.taxes import TaxOutcome
from portfolio_app.backtesting.walk import Trajectory
from portfolio_app.data.bootstrap import block_rows
from portfolio_app.data.history import History
from portfolio_app.data.returns import DataInfo, day
from portfolio_app.messages import as_flag, spelled
from portfolio_app.notes import Note, notes_record
from portfolio_app.support.arrays import FloatSeries, Vector

# Two runs are the same if their money agrees to the first share, and their weights to the second.
_SAME_MONEY = 1e-7
_SAME_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Run:
    """One strategy or benchmark. `role` is "strategy", "equal-weight" or "benchmark".

    `wealth` is time-weighted and starts at 1; `value` is the money, with contributions. `targets` has a row for
    each trade date. `unsolved` gives the reason for each date on which the holdings were kept instead.
    `depleted` is the date on which the money ran out, or None. The metrics end there, and so does `wealth` unless
    it is 0.
    """

    name: str
    role: str
    wealth: FloatSeries = field(repr=False)
    value: FloatSeries = field(repr=False)
    targets: pd.DataFrame = field(repr=False)
    metrics: dict[str, float] = field(repr=False)
    unsolved: dict[str, str] = field(repr=False)
    solvers: dict[str, int] = field(repr=False)
    plan: Plan = field(repr=False)
    depleted: str | None = None

    @classmethod
    def of(
        cls, trajectory: Trajectory, history: History, plan: Plan, role: str, benchmark: Vector | None
    ) -> "Run":
        strategy = plan.strategy
        dates = history.closes[plan.start :]
        # Once the account is empty there are no more returns to describe.
        count = int(np.count_nonzero(trajectory.values[:-1] > 0))
        values = trajectory.values[: count + 1]
        flows = trajectory.flows[1 : count + 1]
        returns = np.maximum((values[1:] - flows) / values[:-1] - 1, -1.0)  # fees can eat a contribution too
        years = history.years_from(plan.start)[: count + 1]
        year = history.rows_a_year(plan.start, plan.start + count)
        rate = strategy.risk_free
        interest = history.interest(rate)[plan.start : plan.start + count]
        restated = metrics.with_periodic_interest(
            returns, trajectory.cash[:count] / values[:-1], interest, rate / year
        )
        figures = metrics.performance(returns, restated, year, years[-1], rate, strategy.confidence) | {
            "turnover": trajectory.turnover / float(years[-1]),
            "costs": trajectory.cost_shares,
            "costs_paid": trajectory.costs_paid,
            "contributions": float(flows.sum()),
            "final_value": float(values[-1]),
            "irr": metrics.internal_rate(np.append(plan.cash, flows), years, values[-1]),
        }
        if trajectory.tax is not None:
            figures |= _tax_figures(trajectory.tax, figures, float(years[-1]))
        if plan.inflation:
            figures["real_cagr"] = (1 + figures["cagr"]) / (1 + plan.inflation) - 1
            figures["real_final_value"] = float(values[-1] / (1 + plan.inflation) ** years[-1])
        yardstick = None if benchmark is None else benchmark[:count]
        figures |= metrics.against(restated, yardstick, year, rate)
        figures |= monthly_captures(returns, yardstick, dates[: count + 1], year)
        wealth = pd.Series(np.append(1.0, np.cumprod(1 + returns)), dates[: count + 1], name=plan.name)
        targets = np.array(list(trajectory.targets.values())).reshape(-1, len(history.assets)) + 0.0
        return cls(
            plan.name,
            role,
            wealth if wealth.iloc[-1] > 0 else wealth.reindex(dates, fill_value=0.0),
            pd.Series(trajectory.values, dates, name=plan.name),
            pd.DataFrame(targets, history.closes[list(trajectory.targets)], list(history.assets)),
            figures,
            {
                day(history.closes[close]): spelled(reason, as_flag)
                for close, reason in trajectory.unsolved.items()
            },
            dict(trajectory.solvers),
            plan,
            None if trajectory.depleted is None else day(history.closes[trajectory.depleted]),
        )

    def same_as(self, other: "Run") -> bool:
        """Whether both held the same weights on the same dates, and had the same money."""
        return (
            math.isclose(self.metrics["final_value"], other.metrics["final_value"], rel_tol=_SAME_MONEY)
            and self.targets.index.equals(other.targets.index)
            and np.allclose(self.targets, other.targets, rtol=0, atol=_SAME_WEIGHT)
            and np.allclose(self.value, other.value, rtol=_SAME_MONEY, atol=0)
        )


def _tax_figures(tax: TaxOutcome, figures: dict[str, float], years: float) -> dict[str, float]:
    kept = max(tax.sold, 0.0) / figures["final_value"] if figures["final_value"] > 0 else math.nan
    return {
        "taxes_paid": tax.paid,
        "losses_disallowed": tax.disallowed,
        "losses_unused": tax.unused_losses,
        "final_value_held": tax.held,
        "final_value_sold": tax.sold,
        "cagr_sold": (1 + figures["cagr"]) * kept ** (1 / years) - 1,
    }


@dataclass(frozen=True, eq=False, repr=False)
class BacktestRecord:
    """`Backtest` without its plots and report, which are drawn from this. The fields are described there."""

    runs: tuple[Run, ...]
    data: DataInfo
    notes: tuple[Note, ...]

    @property
    def value(self) -> pd.DataFrame:
        """The money in each run, with its contributions."""
        return pd.concat([run.value for run in self.runs], axis=1)

    @property
    def wealth(self) -> pd.DataFrame:
        """Time-weighted, from 1. It is NaN once withdrawals have emptied a run."""
        return pd.concat([run.wealth.reindex(run.value.index) for run in self.runs], axis=1)

    @property
    def returns(self) -> pd.DataFrame:
        """NaN once a run has no money."""
        wealth = self.wealth
        return (wealth / wealth.shift() - 1).iloc[1:]

    @property
    def shown(self) -> list[int]:
        """The places of the runs that tables and charts show: all but an equal weight that repeats a strategy."""
        strategies = [run for run in self.runs if run.role == "strategy"]
        return [
            place
            for place, run in enumerate(self.runs)
            if run.role != "equal-weight" or not any(map(run.same_as, strategies))
        ]

    @property
    def drawdowns(self) -> pd.DataFrame:
        return 1 - self.wealth / self.wealth.cummax()

    @property
    def metrics(self) -> pd.DataFrame:
        """A row for each run."""
        return pd.DataFrame([run.metrics for run in self.runs], [run.name for run in self.runs])

    @property
    def against_equal_weight(self) -> pd.DataFrame:
        """Each run's Sharpe ratio and volatility less equal weight's, with the standard errors of those differences."""
        returns = self.returns.to_numpy()
        year = self.data.periods_per_year
        equal = next(place for place, run in enumerate(self.runs) if run.role == "equal-weight")
        rows = []
        for place, run in enumerate(self.runs):
            both = returns[:, [place, equal]]
            own, other = both[np.isfinite(both).all(axis=1)].T
            block = block_rows(None, len(own), year)
            rows.append(metrics.differences(own, other, year, run.plan.strategy.risk_free, block))
        return pd.DataFrame(rows, [run.name for run in self.runs])

    @property
    def targets(self) -> pd.DataFrame:
        """Those of the first run."""
        return self.runs[0].targets

    @property
    def yearly(self) -> pd.DataFrame:
        """Returns by calendar year, or by count of years if there are no dates. The first and last may be partial."""
        return by_year(self.returns, self.data.periods_per_year)

    def to_dict(self) -> dict[str, Any]:
        dates = list(map(day, self.runs[0].value.index))
        yearly = self.yearly
        leads = self.against_equal_weight.to_dict("records")
        runs = [
            {
                "name": run.name,
                "role": run.role,
                "metrics": run.metrics,
                "against_equal_weight": leads[place],
                "wealth": dict(zip(dates, run.wealth.tolist(), strict=False)),
                "value": dict(zip(dates, run.value.tolist(), strict=True)),
                "depleted": run.depleted,
                "targets": {day(date): weights for date, weights in run.targets.to_dict("index").items()},
                "returns_by_year": {str(year): value for year, value in yearly.iloc[:, place].items()},
                "unsolved": run.unsolved,
                "solvers": run.solvers,
            }
            for place, run in enumerate(self.runs)
        ]
        return notes_record(self.notes) | {"runs": runs}
