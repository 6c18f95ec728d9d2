"""The sections on tax, which the reports of an allocation and of orders share."""

from collections.abc import Callable

import pandas as pd

from portfolio_app.accounts.tax.bill import TaxBill
from portfolio_app.allocation.tax_choice import ALL_THE_WAY, CHOSEN, NO_TRADE, choices_grid
from portfolio_app.display.chart import COLOURS, GREY, Chart, in_money, in_percent
from portfolio_app.display.page import Section
from portfolio_app.errors import PortfolioError

_MOST_LOTS = 500
_DISTANCE = (
    "The distance is the yearly volatility of the difference from the target. Each row between the ends is what that "
    "option gives, before rounding to shares and with no cap on gains or losses. Tax below 0 is what losses can save."
)


def tax_sections(bill: TaxBill | None, choices: Callable[[], pd.DataFrame | None]) -> list[Section]:
    if bill is None:
        return []
    sections = [Section("Tax", list(bill.blocks(_MOST_LOTS)) or ["Nothing taxable is sold."])]
    title = "Tax against distance from the target"
    try:
        table = choices()
    except PortfolioError as error:
        return [*sections, Section(title, [f"There is no target to measure from. {error.with_flags}"])]
    if table is not None:
        sections.append(Section(title, [choices_figure(table), choices_grid(table), _DISTANCE]))
    return sections


def choices_figure(choices: pd.DataFrame) -> Chart:
    chart = Chart()
    axes = chart.panel(x="Distance from the target, a year", y="Tax due")
    axes.axhline(0, color=GREY, linewidth=0.8)
    curve = choices.drop([NO_TRADE, CHOSEN])
    axes.plot(curve["distance"], curve["tax"], marker=".", color=COLOURS[0], label="Other choices")
    for name, marker, colour in (
        (NO_TRADE, "s", GREY),
        (ALL_THE_WAY, "^", COLOURS[2]),
        (CHOSEN, "o", COLOURS[1]),
    ):
        axes.plot(
            choices["distance"][name], choices["tax"][name], marker, color=colour, markersize=8, label=name
        )
    in_percent(axes.xaxis)
    in_money(axes.yaxis)
    chart.key(*axes.get_legend_handles_labels())
    return chart
