"""The figures of a projection."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portfolio_app.allocation.result import Allocation
from portfolio_app.data.returns import DataInfo, by_name
from portfolio_app.projection.paths import Terms
from portfolio_app.support.arrays import FloatSeries


@dataclass(frozen=True)
class Draws:
    """The returns that the paths are drawn from. The figures are yearly, before inflation, and `block` is in rows.

    `expected_return` differs from `past_return` if the draws were recentred. `growth` is their compound rate.
    """

    expected_return: float
    past_return: float
    standard_error: float
    volatility: float
    growth: float
    years: float
    block: int
    held_out: bool


@dataclass(frozen=True, eq=False, repr=False)
class ProjectionRecord:
    """`Projection` without its plots and report, which are drawn from this. The fields are described there."""

    percentiles: pd.DataFrame = field(repr=False)
    lasting: FloatSeries = field(repr=False)
    safe_withdrawal: float
    weights: FloatSeries
    draws: Draws
    terms: Terms
    data: DataInfo
    notes: tuple[str, ...]
    allocation: Allocation | None = field(default=None, repr=False)

    @property
    def success(self) -> float:
        """The share of paths that never run out."""
        return float(self.lasting.iloc[-1])

    @property
    def safe_withdrawal_rate(self) -> float | None:
        """A year's safe withdrawals as a share of the starting sum. None if there is none."""
        cash = self.terms.cash
        return self.terms.payments_a_year * self.safe_withdrawal / cash if cash else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "success": self.success,
            "percentiles": {str(level): values.tolist() for level, values in self.percentiles.items()},
            "lasting": self.lasting.tolist(),
            "safe_withdrawal": self.safe_withdrawal,
            "safe_withdrawal_rate": self.safe_withdrawal_rate,
            "weights": by_name(self.weights),
            "draws": dict(vars(self.draws)),
            "terms": dict(vars(self.terms)),
        }
