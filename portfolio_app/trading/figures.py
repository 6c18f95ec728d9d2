"""The figure of a rebalance."""

from portfolio_app.data.returns import to_vector
from portfolio_app.display.chart import Chart, caption
from portfolio_app.display.plots import MOST_BARS, paired_bars
from portfolio_app.support.text import ROUNDS_TO_ZERO
from portfolio_app.trading.record import OrdersRecord


def orders_figure(result: OrdersRecord) -> Chart:
    table = result.positions[["before", "wanted", "after"]]
    sizes = table.abs().max(axis=1).sort_values(ascending=False, kind="stable")
    held = sizes.index[sizes >= ROUNDS_TO_ZERO]
    title = f"The {MOST_BARS} largest of {len(held)} positions" if len(held) > MOST_BARS else ""
    series = {when.capitalize(): to_vector(table[when][held[:MOST_BARS]]) for when in table.columns}
    return paired_bars([caption(name) for name in held[:MOST_BARS]], series, title)
