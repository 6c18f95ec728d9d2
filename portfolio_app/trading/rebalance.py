"""`rebalance`: the orders that take holdings to target weights. Nothing here places them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app import display
from portfolio_app.allocation.optimization import Allocation
from portfolio_app.constraints import Constraints
from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.load import Source, reading_hints
from portfolio_app.data.portfolio import Portfolio, read_weights
from portfolio_app.data.positions import Positions, positions_in, price_table
from portfolio_app.data.records import Files, statement_of, with_transactions
from portfolio_app.data.returns import Returns, to_vector
from portfolio_app.data.valuation import Pricing
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InfeasibleError, InputError
from portfolio_app.messages import option
from portfolio_app.model.costs import TradingCosts
from portfolio_app.notes import collecting, note, pass_on
from portfolio_app.settings.catalog import DEFAULTS
from portfolio_app.support.arguments import LARGEST_SUM, check_cost, check_kind, check_number
from portfolio_app.support.arrays import FloatSeries, Vector
from portfolio_app.support.calls import defaults_of, public
from portfolio_app.support.text import counted, listed
from portfolio_app.trading.comparison import compare
from portfolio_app.trading.compliance import LEEWAY, checked_limits, note_cash_target
from portfolio_app.trading.order_sizes import OrderProblem, nearest_orders
from portfolio_app.trading.record import OrdersRecord
from portfolio_app.trading.tables import orders_grid

# Orders for any fraction of a share are multiples of this.
_FINEST_INCREMENT = 1e-6
# A target of this weight or more gets a note if none of the asset is bought.
_NOTABLE_WEIGHT = 0.005
# Counts of shares are rounded to this many decimals, which removes the error of multiplying by the increment.
_SHARE_DECIMALS = 9


class Orders(OrdersRecord, Reportable):
    """`orders` has the columns shares (negative sells), price, value and cost, with sells first.

    `positions` has, for each asset, its price and price_date, its shares_before and shares_after, and its weight
    before, wanted and after. Weights are of the whole value, cash included. `allocation` gave the targets, if one did.

    >>> rebalance(None, {"A": 1.0}, {"A": 30.0}, cash=100).cash_after
    10.0
    """

    def _figure(self, ax: "display.Axes | None") -> "display.Chart":
        """Weights before, wanted and after."""
        from portfolio_app.trading.figures import orders_figure

        return orders_figure(self, ax)

    def _page(self) -> "display.Page":
        from portfolio_app.trading.page import orders_page

        return orders_page(self)

    def _brief(self) -> str:
        return f"{counted(len(self.orders), 'order')} on a value of {self.value_before:,.2f}"

    def _grid(self) -> Grid:
        return orders_grid(self)


@public(defaults_of(Source))
def rebalance(
    holdings: "ByAsset | Positions | None",
    targets: "Allocation | Portfolio | ByAsset",
    prices: "pd.DataFrame | ByAsset",
    *,
    cash: float = DEFAULTS["cash"],
    lot: float = DEFAULTS["lot"],
    min_trade: float = DEFAULTS["min_trade"],
    cost_bps: float = DEFAULTS["cost_bps"],
    fee: float = DEFAULTS["fee"],
    no_sell: bool = False,
    constraints: Constraints | None = None,
    returns: "Returns | None" = None,
    risk_free: float = DEFAULTS["risk_free"],
    transactions: Files | None = None,
    **reading: Any,
) -> Orders:
    """The orders with the least squared distance from `targets` that never overdraw the cash.

    `holdings` gives shares by asset, or names a file. `prices` gives one by asset, or is a table from `load_prices`.
    Orders are multiples of `lot` shares (0 for any fraction), except to close a position. `min_trade` and `fee` are
    sums of money for each order. A held asset that has no target is left as it is, with a note. The result is
    checked against `constraints`, by default those of the allocation; a `budget` above 1 allows that much borrowing.
    With past `returns`, `comparison` sets the holdings beside the targets. The further keywords say how to read files,
    as in `load_holdings`, which also tells of `transactions`.

    >>> result = rebalance({"A": 10}, {"A": 0.5, "B": 0.5}, {"A": 100.0, "B": 50.0})
    >>> result.orders["shares"].to_dict()
    {'A': -5.0, 'B': 10.0}
    """
    check_cost(cost_bps)
    check_kind("constraints", constraints, Constraints | None, "Constraints(max_weight=0.4)")
    for name, value in (("lot", lot), ("min_trade", min_trade), ("fee", fee)):
        check_number(name, value, 0, LARGEST_SUM)
    allocation = targets if isinstance(targets, Allocation) else None
    hints = reading_hints("rebalance", reading)
    with collecting() as notes:
        if allocation is not None:
            pass_on(allocation.notes)
            constraints = constraints or allocation.strategy.constraints
        latest = price_table(prices)
        wanted = _target_weights(targets, latest, hints)
        assets = wanted.index.tolist()
        check_number("cash", cash, -LARGEST_SUM, LARGEST_SUM)
        if isinstance(holdings, Positions):
            positions = replace(holdings, cash=holdings.cash + cash)
        else:
            statement = statement_of(
                with_transactions(holdings, transactions),
                cash,
                replace(hints, weight_column=None),
                assets,
                latest,
            )
            positions = positions_in(statement, cash, hints, assets, Pricing(latest))
        hints.check_found()
        cash = positions.cash
        table = positions.priced(wanted, latest)
        price = to_vector(table["price"])
        held = to_vector(table["shares"])
        value = float(price @ held) + cash
        if not value > 0:
            raise InputError(
                f"The holdings and the cash are worth {value:,.2f}. Give {option('holdings', 'FILE')}, "
                f"{option('cash', 'AMOUNT')} or both."
            )

        wanted = wanted[table.index]
        problem = OrderProblem(
            prices=price,
            held=held,
            wanted=value * to_vector(wanted),
            increment=max(lot, _FINEST_INCREMENT),
            min_trade=min_trade,
            costs=TradingCosts.from_bps(cost_bps, fee),
            no_sell=no_sell,
        )
        budget = constraints.budget if constraints else 1.0
        loan = value * max(min(budget, float(wanted.sum())) - 1, 0.0)
        # A budget below 100% keeps cash back, unless the targets themselves invest more than it.
        reserve = (1 - budget) * value if 0 < budget < 1 and wanted.sum() <= budget + LEEWAY else 0.0
        shares = _shares_to_trade(problem, cash, reserve, loan)

        values = shares * price
        costs = problem.costs.of_each(values)
        orders = {"shares": shares, "price": price, "value": values, "cost": costs}
        columns = {
            "price": price,
            "price_date": table["date"],
            "shares_before": held,
            "shares_after": (held + shares).round(_SHARE_DECIMALS),
            "before": price * held / value,
            "wanted": wanted,
            "after": price * (held + shares) / (value - costs.sum()),
        }
        summary = pd.DataFrame(columns).rename_axis("asset")
        cash_after = max(cash - float(values.sum() + costs.sum()), -loan) + 0.0
        limits = checked_limits(summary, assets, constraints, allocation, hints)
        note_cash_target(summary, constraints)
        _note_outcome(summary, cash_after)
    return Orders(
        orders=_sells_first(pd.DataFrame(orders, table.index.rename("asset"))),
        positions=summary,
        cash_before=cash,
        cash_after=cash_after,
        value_before=value,
        data=allocation.data if allocation else None,
        notes=tuple(notes),
        terms={"lot": lot, "min_trade": min_trade, "cost_bps": cost_bps, "fee": fee, "no_sell": no_sell},
        allocation=allocation,
        comparison=None if returns is None else compare(summary, returns, risk_free),
        _limit_usage=limits,
    )


def _target_weights(
    targets: "Allocation | Portfolio | ByAsset", prices: pd.DataFrame, hints: Hints
) -> FloatSeries:
    if isinstance(targets, Allocation):
        return targets.weights.rename(index=str)
    if not isinstance(targets, Portfolio):
        targets = read_weights(targets, "targets", hints, list(map(str, prices.index)))
    pass_on(targets.notes)
    if targets.weights.empty:
        raise InputError(f"There is no asset in {targets.weights.name}. To sell one, give it a weight of 0.")
    return targets.weights


def _shares_to_trade(problem: OrderProblem, cash: float, reserve: float, loan: float) -> Vector:
    """Orders that keep the `reserve` in cash if any can, and never borrow more than the `loan`."""
    shares = nearest_orders(problem, cash - reserve) if reserve else None
    if shares is None:  # if there is a reserve, a note then says that the budget is not kept
        shares = nearest_orders(problem, cash + loan)
    if shares is None:
        if problem.no_sell:
            remedy = f"Drop {option('no_sell', True)}"
        else:
            remedy = f"Lower {option('min_trade')}, {option('lot')} or the costs"
        raise InfeasibleError(
            f"The cash is {cash:,.2f}, and no orders can bring it up to 0. {remedy}, or add {option('cash')}."
        )
    closes_position = shares == -problem.held
    return np.where(closes_position, shares, shares.round(_SHARE_DECIMALS)) + 0.0


def _sells_first(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that trade anything: sells and then buys, each from the largest down."""
    orders = table[table["shares"] != 0]
    values = to_vector(orders["value"])
    return orders.iloc[np.lexsort((-np.abs(values), values > 0))]


def _note_outcome(positions: pd.DataFrame, cash_after: float) -> None:
    unbought = positions.index[(positions["wanted"] >= _NOTABLE_WEIGHT) & (positions["shares_after"] == 0)]
    if len(unbought):
        note(
            "not-bought",
            f"None of {listed(unbought)} is bought. More cash, or a smaller {option('lot')} or "
            f"{option('min_trade')}, would allow it.",
        )
    if cash_after < 0:
        note(
            "borrows",
            f"These orders borrow {-cash_after:,.2f}, as {option('budget')} allows. That needs a margin account.",
        )
