"""`rebalance`: the orders that take holdings to target weights. Nothing here places them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app import display
from portfolio_app.accounts.tax.terms import TaxTerms, tax_defaults
from portfolio_app.allocation.optimization import Allocation
from portfolio_app.constraints import Constraints
from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.frames import is_table
from portfolio_app.data.load import Source, reading_hints
from portfolio_app.data.portfolio import Portfolio, read_weights
from portfolio_app.data.positions import Positions, date_of_prices, positions_in, price_table
from portfolio_app.data.records import Files, statement_of, with_transactions
from portfolio_app.data.returns import Returns, to_vector
from portfolio_app.data.valuation import Pricing
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InfeasibleError, InputError
from portfolio_app.messages import option
from portfolio_app.model.costs import TradingCosts
from portfolio_app.model.tax_position import TaxPosition, bill_for, check_lots
from portfolio_app.notes import collecting, note, pass_on
from portfolio_app.settings.catalog import DEFAULTS, settings_of
from portfolio_app.support.arguments import LARGEST_SUM, check_cost, check_kind, check_number
from portfolio_app.support.arrays import FloatSeries, Vector
from portfolio_app.support.calls import defaults_of, public
from portfolio_app.support.text import counted, listed
from portfolio_app.trading.comparison import compare
from portfolio_app.trading.compliance import LEEWAY, checked_limits, note_cash_target
from portfolio_app.trading.order_sizes import OrderProblem, nearest_orders
from portfolio_app.trading.record import OrdersRecord
from portfolio_app.trading.tables import orders_grid
from portfolio_app.trading.tax_lots import known_lots, note_unweighed
from portfolio_app.trading.tax_orders import orders_after_tax
from portfolio_app.trading.tax_plan import PLAN_SETTINGS, from_allocation, towards_targets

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
    `tax` has what the sales realise, lot by lot, or is None if no cost is known. With a tax rate, `solver` has the
    proof of the weights before they were rounded, and `tax_choices` the tax against the distance from the targets.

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


@public(
    defaults_of(Source)
    | tax_defaults(settings_of("rebalance"))
    | {name: DEFAULTS[name] for name in PLAN_SETTINGS}
)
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

    With a `tax_rate`, tax is set against the variance of the difference from the targets, which needs `returns`.
    `risk_aversion` weighs the two. An allocation is solved again with the tax, unless it already was.

    >>> result = rebalance({"A": 10}, {"A": 0.5, "B": 0.5}, {"A": 100.0, "B": 50.0})
    >>> result.orders["shares"].to_dict()
    {'A': -5.0, 'B': 10.0}
    """
    check_cost(cost_bps)
    check_kind("constraints", constraints, Constraints | None, "Constraints(max_weight=0.4)")
    for name, value in (("lot", lot), ("min_trade", min_trade), ("fee", fee)):
        check_number(name, value, 0, LARGEST_SUM)
    allocation = targets if isinstance(targets, Allocation) else None
    terms = _tax_terms(reading, allocation)
    planning = _plan_settings(reading, terms, allocation)
    hints = reading_hints("rebalance", reading)
    with collecting() as notes:
        if allocation is not None:
            pass_on(
                each for each in allocation.notes if not (terms.has_rate and each.code == "costs-ignored")
            )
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
        names = table.index.tolist()
        costs = TradingCosts.from_bps(cost_bps, fee)
        accounts = known_lots(positions.origin, terms, date_of_prices(table), names)
        position = plan = None
        if accounts is not None and terms.has_rate:
            for_sale = 0 * held if no_sell else held
            check_lots(accounts, names, for_sale, price)
            position = TaxPosition.of(accounts, names, for_sale, price, value, costs)
        if position is not None and not no_sell:
            if allocation is None:
                plan = towards_targets(to_vector(wanted), position, returns, constraints, planning, hints)
            else:
                allocation, plan = from_allocation(allocation, position)
                wanted = allocation.weights.rename(index=str)[table.index]

        problem = OrderProblem(
            prices=price,
            held=held,
            wanted=value * to_vector(wanted) if plan is None else plan.values,
            increment=max(lot, _FINEST_INCREMENT),
            min_trade=min_trade,
            costs=costs,
            no_sell=no_sell,
        )
        budget = constraints.budget if constraints else 1.0
        loan = value * max(min(budget, float(wanted.sum())) - 1, 0.0)
        # A budget below 100% keeps cash back, unless the targets themselves invest more than it.
        reserve = (1 - budget) * value if 0 < budget < 1 and wanted.sum() <= budget + LEEWAY else 0.0
        rounded = partial(_nearest_shares, cash=cash, reserve=reserve, loan=loan)
        shares = rounded(problem, 0.0) if position is None else orders_after_tax(problem, position, rounded)
        if shares is None:
            raise _too_little_cash(cash, no_sell)
        if (
            plan is not None
            and cash + loan >= 0
            and plan.gain_over_holding() < fee * np.count_nonzero(shares)
        ):
            note("not-worth-fees", f"The best trades would gain less than their {option('fee')} comes to.")
            shares = np.zeros(len(shares))

        bill = None if accounts is None else bill_for(accounts, names, shares, price, costs)
        if accounts is not None and bill is not None and position is None:
            note_unweighed(accounts, bill, table.index[shares > 0].tolist())
        values = shares * price
        charges = costs.of_each(values)
        paid = float(charges.sum()) + (bill.paid if bill else 0.0)
        orders = {"shares": shares, "price": price, "value": values, "cost": charges}
        columns = {
            "price": price,
            "price_date": table["date"],
            "shares_before": held,
            "shares_after": (held + shares).round(_SHARE_DECIMALS),
            "before": price * held / value,
            "wanted": wanted,
            "after": price * (held + shares) / (value - paid),
        }
        summary = pd.DataFrame(columns).rename_axis("asset")
        cash_after = max(cash - float(values.sum() + paid), -loan) + 0.0
        limits = checked_limits(summary, assets, constraints, allocation, hints)
        note_cash_target(summary, constraints)
        planned = summary if plan is None else summary.assign(wanted=plan.weights)
        _note_outcome(planned, cash_after, position)
    settings = {"lot": lot, "min_trade": min_trade, "cost_bps": cost_bps, "fee": fee, "no_sell": no_sell}
    return Orders(
        orders=_sells_first(pd.DataFrame(orders, table.index.rename("asset"))),
        positions=summary,
        cash_before=cash,
        cash_after=cash_after,
        value_before=value,
        data=allocation.data if allocation else None,
        notes=tuple(notes),
        terms=settings | terms.changed(),
        allocation=allocation,
        comparison=None if returns is None else compare(planned, returns, risk_free),
        _limit_usage=limits,
        tax=bill,
        _plan=plan,
    )


def _tax_terms(keywords: dict[str, Any], allocation: Allocation | None) -> TaxTerms:
    """Its own are removed from the keywords. With none, those that the allocation was solved under hold."""
    terms = TaxTerms.taken_from(keywords)
    solved_under = None if allocation is None else allocation._origin.model.tax
    if solved_under is not None and not terms.changed():
        return solved_under.position.terms
    return terms


def _plan_settings(
    keywords: dict[str, Any], terms: TaxTerms, allocation: Allocation | None
) -> dict[str, Any]:
    """They are removed from the keywords. Only targets with a tax rate have a use for them."""
    given = {name: keywords.pop(name) for name in PLAN_SETTINGS if name in keywords}
    changed = [name for name, value in given.items() if is_table(value) or value != DEFAULTS[name]]
    if changed and (allocation is not None or not terms.has_rate):
        raise InputError(
            f"{listed(map(option, changed))} can play a part only with a {option('tax_rate')}, and targets that are no "
            "allocation. An allocation has its own."
        )
    return given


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


def _nearest_shares(
    problem: OrderProblem, set_aside: float, cash: float, reserve: float, loan: float
) -> Vector | None:
    """Orders that leave the sum `set_aside`, keep the `reserve` too if any can, and borrow no more than the `loan`."""
    shares = nearest_orders(problem, cash - set_aside - reserve) if reserve else None
    if shares is None:  # if there is a reserve, a note then says that the budget is not kept
        shares = nearest_orders(problem, cash - set_aside + loan)
    if shares is None:
        return None
    closes_position = shares == -problem.held
    return np.where(closes_position, shares, shares.round(_SHARE_DECIMALS)) + 0.0


def _too_little_cash(cash: float, no_sell: bool) -> InfeasibleError:
    remedy = f"Lower {option('min_trade')}, {option('lot')} or the costs"
    if no_sell:
        remedy = f"Drop {option('no_sell', True)}"
    return InfeasibleError(
        f"The cash is {cash:,.2f}, and no orders can bring it up to 0. {remedy}, or add {option('cash')}."
    )


def _sells_first(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that trade anything: sells and then buys, each from the largest down."""
    orders = table[table["shares"] != 0]
    values = to_vector(orders["value"])
    return orders.iloc[np.lexsort((-np.abs(values), values > 0))]


def _note_outcome(positions: pd.DataFrame, cash_after: float, position: TaxPosition | None) -> None:
    is_unbought = (positions["wanted"] >= _NOTABLE_WEIGHT) & (positions["shares_after"] == 0)
    unbought = positions.index[is_unbought if position is None else is_unbought & ~position.no_buy]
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
