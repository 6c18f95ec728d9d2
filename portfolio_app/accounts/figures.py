"""The figure of a ledger."""

import pandas as pd
from matplotlib.axes import Axes

from portfolio_app.display.chart import COLOURS, Chart
from portfolio_app.display.timelines import Line, draw_lines


def cash_figure(transactions: pd.DataFrame, ax: Axes | None = None) -> Chart:
    """A balance that stays below 0 shows missing deposits at a glance."""
    by_day = transactions.pivot_table("amount", "date", "currency", aggfunc="sum", fill_value=0.0)
    days = pd.date_range(by_day.index[0] - pd.Timedelta(days=1), by_day.index[-1])
    balances = by_day.reindex(days, fill_value=0.0).cumsum()
    lines = [
        Line(str(code) or "Cash", balances[code], colour)
        for code, colour in zip(balances, COLOURS, strict=False)
    ]
    chart = Chart(host=ax)
    draw_lines(chart.panel("Cash, as the transactions add up"), lines, chart)
    return chart
