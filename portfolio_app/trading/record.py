"""The figures of a rebalance."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from portfolio_app.accounts.tax.bill import TaxBill
from portfolio_app.allocation.limits import LimitUsage, as_frame, as_records
from portfolio_app.allocation.optimization import Allocation
from portfolio_app.allocation.tax_choice import tax_choices
from portfolio_app.data.returns import DataInfo, to_vector
from portfolio_app.model.solving import SolverReport
from portfolio_app.notes import Note, notes_record
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.trading.comparison import Comparison
from portfolio_app.trading.tax_plan import TaxPlan


@dataclass(frozen=True, eq=False, repr=False)
class OrdersRecord:
    """`Orders` without its plots and report, which are drawn from this. The fields are described there."""

    orders: pd.DataFrame
    positions: pd.DataFrame
    cash_before: float
    cash_after: float
    value_before: float
    data: DataInfo | None
    notes: tuple[Note, ...]
    terms: dict[str, object] = field(repr=False)
    allocation: Allocation | None = field(default=None, repr=False)
    comparison: Comparison | None = field(default=None, repr=False)
    _limit_usage: Sequence[LimitUsage] = field(default=(), repr=False)
    tax: TaxBill | None = field(default=None, repr=False)
    _plan: TaxPlan | None = field(default=None, repr=False)

    @property
    def solver(self) -> SolverReport | None:
        """Of the weights that the orders were rounded from. None if they were given, and no tax moved them."""
        source = self._plan or self.allocation
        return None if source is None else source.solver

    @cached_property
    def tax_choices(self) -> pd.DataFrame | None:
        """The tax and the distance from the targets, from no trade to all the way. None unless tax was weighed."""
        if self._plan is None or self.tax is None:
            return None
        return tax_choices(self._plan.model, to_vector(self.weights_after), self.tax)

    @property
    def limits(self) -> pd.DataFrame:
        """As an allocation's, with each figure before, wanted and after."""
        return as_frame(self._limit_usage)

    @property
    def weights_after(self) -> FloatSeries:
        return self.positions["after"]

    @property
    def caveats(self) -> tuple[Note, ...]:
        """Those of the allocation."""
        return self.allocation.caveats if self.allocation else ()

    @property
    def costs(self) -> float:
        return float(self.orders["cost"].sum())

    def to_dict(self) -> dict[str, Any]:
        orders = self.orders.reset_index().to_dict("records")
        lots = {} if self.tax is None else self.tax.lots_by_asset()
        for order in orders:
            if self.tax is not None and order["shares"] < 0:
                order["lots"] = lots.get(order["asset"], [])
        reply = {
            **notes_record([*self.notes, *self.caveats]),
            "orders": orders,
            "cash_before": self.cash_before,
            "cash_after": self.cash_after,
            "value_before": self.value_before,
            "costs": self.costs,
            **{f"weights_{when}": self.positions[when].to_dict() for when in ("before", "wanted", "after")},
            "shares_after": self.positions["shares_after"].to_dict(),
            "price_dates": self.positions["price_date"].to_dict(),
            "gross_exposure": float(self.weights_after.abs().sum()),
            "net_exposure": float(self.weights_after.sum()),
        }
        if self.tax is not None:
            reply |= self.tax.to_dict()
        if self._plan is not None:
            reply["solver"] = asdict(self._plan.solver)
            reply["weights_planned"] = dict(
                zip(self.positions.index, self._plan.weights.tolist(), strict=True)
            )
            if self._plan.reference is not None:
                reply["reference"] = asdict(self._plan.reference)
        if self._limit_usage:
            reply["limits"] = as_records(self._limit_usage)
        if self.comparison:
            reply |= self.comparison.to_dict()
        if self.allocation is not None:
            reply["allocation"] = self.allocation._figures()
        return reply
