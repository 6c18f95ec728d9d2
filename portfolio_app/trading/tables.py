"""Orders as lines and grids of text."""

from portfolio_app.allocation.limits import limits_grid
from portfolio_app.allocation.tables import MOST_LOTS, RANGE_TITLE, outlook, range_cells, title_of
from portfolio_app.data.returns import to_vector
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import figure, share_count
from portfolio_app.messages import as_flag, option, spelled
from portfolio_app.model.descriptions import proof
from portfolio_app.support.text import ROUNDS_TO_ZERO, counted, percent
from portfolio_app.trading.comparison import Comparison
from portfolio_app.trading.record import OrdersRecord

# A plan whose net gain is within this share of the account of a cap is held back by it.
_AT_THE_CAP = 1e-8


def orders_grid(result: OrdersRecord) -> Grid:
    rows = [
        (
            f"{'Buy' if shares > 0 else 'Sell'} {asset}",
            share_count(abs(shares)),
            _price(price),
            f"{abs(value):,.2f}",
            f"{cost:,.2f}",
        )
        for asset, shares, price, value, cost in result.orders.itertuples()
    ]
    return Grid(("Order", "Shares", "Price", "Value", "Cost"), rows)


def positions_grid(result: OrdersRecord) -> Grid:
    table = result.positions
    stages = ("before", "wanted", "after")
    shown = table[(table[list(stages)].abs() >= ROUNDS_TO_ZERO).any(axis=1)].sort_values(
        "wanted", ascending=False, kind="stable"
    )
    rows = [
        (str(name), share_count(row["shares_after"]), *(figure(row[when], ".2%") for when in stages))
        for name, row in shown.iterrows()
    ]
    cash = ("Cash", "", *(figure(1 - table[when].sum(), ".2%") for when in stages))
    header = "Asset", "Shares after", "Before", "Wanted", "After"
    if result.allocation is None or result.allocation.weight_ranges is None:
        return Grid(header, rows, cash)
    ranges = dict(
        zip(result.allocation.data.assets, range_cells(result.allocation.weight_ranges), strict=True)
    )
    return Grid((*header, RANGE_TITLE), [(*row, ranges[row[0]]) for row in rows], (*cash, ""))


def limit_usage_grid(result: OrdersRecord) -> Grid | None:
    return limits_grid(result._limit_usage, {"before": "Before", "wanted": "Wanted", "after": "After"})


def prices_line(result: OrdersRecord) -> str:
    dates = sorted(result.positions["price_date"].dropna().unique())
    currency = f", in {result.data.currency}" if result.data and result.data.currency else ""
    if not dates:
        return f"The prices have no date{currency}. No order has been placed."
    span = dates[-1] if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"
    return f"Prices are the closes of {span}{currency}. No order has been placed."


def comparison_blocks(comparison: Comparison, weighs_tax: bool) -> Blocks:
    current = comparison.current
    proposed = comparison.proposed
    rows = [
        (
            name,
            figure(each.expected_return, ".2%"),
            figure(each.volatility, ".2%"),
            figure(each.sharpe, ".2f"),
        )
        for name, each in (
            ("Best after tax" if weighs_tax else "Targets", proposed),
            ("Current holdings", current),
        )
    ]
    header = (
        f"Over the last {counted(comparison.data.periods, 'return')}",
        "Annualised return",
        "Volatility",
        "Sharpe",
    )
    yield from (Grid(header, rows), "")
    words = f"Turnover from the holdings: {comparison.turnover:.2%}"
    if proposed.sharpe is not None and current.sharpe is not None:
        words += f". It changes the Sharpe ratio by {proposed.sharpe - current.sharpe:+z.2f}."
    yield words


def plan_lines(result: OrdersRecord) -> list[str]:
    """How tax was weighed against targets that were given."""
    plan = result._plan
    if plan is None or result.allocation is not None:
        return []
    held = to_vector(result.positions["before"])
    if result.cash_before < 0:  # a sum to raise would make the holdings look borrowed
        held = held * result.value_before / (result.value_before - result.cash_before)
    before = plan.model.distance(held)
    after = plan.model.distance(to_vector(result.positions["after"]))
    aversion = spelled(option("risk_aversion", f"{plan.model.strategy.risk_aversion:g}"), as_flag)
    tax = plan.model.tax
    assert tax is not None
    remedy = "a higher one goes nearer"
    if binding := tax.broken_caps(plan.weights, -_AT_THE_CAP):
        remedy = f"{spelled(option(binding[0]), as_flag)} keeps it from going further"
    lines = [
        f"The tracking error from the targets goes from {before:.2%} to {after:.2%} a year. Before rounding, the "
        f"orders are the best balance with tax at {aversion}; {remedy}. {proof(plan.solver)}"
    ]
    if check := plan.reference:
        lines.append(f"{check.solver} finds an objective that differs by {abs(check.error):.1e}.")
    return lines


def orders_summary(result: OrdersRecord) -> Blocks:
    if len(result.orders):
        yield orders_grid(result)
    elif result._plan is not None:
        yield "No order of these sizes is worth its tax and costs, and keeps within the limits."
    else:
        yield "No order would bring the holdings nearer to the targets."
    if result.tax is not None and (blocks := list(result.tax.blocks(MOST_LOTS))):
        yield from ("", *blocks)
    yield from ("", positions_grid(result), "")
    if limits := limit_usage_grid(result):
        yield from (limits, "")
    yield (
        f"Value {result.value_before:,.2f}; costs {result.costs:,.2f}; cash "
        f"{result.cash_before:,.2f} before, {result.cash_after:,.2f} after"
    )
    after = result.weights_after
    if after.min() < 0:
        yield f"Exposure after: gross {percent(after.abs().sum())}, net {percent(after.sum())}"
    if result.comparison:
        yield from ("", *comparison_blocks(result.comparison, result._plan is not None))
    if result.allocation:
        yield from ("", *outlook(result.allocation))
        yield f"{title_of(result.allocation)}. {proof(result.allocation.solver)}"
    yield from plan_lines(result)
    yield prices_line(result)


def _price(price: float) -> str:
    return f"{price:,.2f}" if price >= 1 else f"{price:.4g}"
