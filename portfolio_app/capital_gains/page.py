"""The figure and the report of `gains`."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from portfolio_app.capital_gains import tables
from portfolio_app.capital_gains.record import GainsRecord
from portfolio_app.display.chart import COLOURS, GREY, Chart, in_money
from portfolio_app.display.page import Page, Section
from portfolio_app.display.rounding import money

_MOST_ROWS = 500


def gains_figure(result: GainsRecord, ax: Axes | None = None) -> Chart:
    gains = result.years["known_gain"].to_dict()
    colours = [COLOURS[0] if gain >= 0 else COLOURS[1] for gain in gains.values()]
    unrealised = result.taxable_lots["gain"].dropna()
    if len(unrealised):
        gains["Unrealised"] = unrealised.sum()
        colours.append(GREY)
    chart = Chart(height=1.3 + 0.3 * len(gains), host=ax)
    is_partial = result.years["unknown_proceeds"].any() or result.taxable_lots["basis"].isna().any()
    axes = chart.panel("Net gains, where the basis is known" if is_partial else "Net gains")
    axes.barh(range(len(gains)), list(gains.values()), color=colours)
    axes.set_yticks(range(len(gains)), list(map(str, gains)))
    axes.invert_yaxis()
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(visible=False, axis="y")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    in_money(axes.xaxis)
    return chart


def gains_page(result: GainsRecord) -> Page:
    headline = {}
    if len(result.realised):
        year = result.realised["tax_year"].iloc[-1]
        headline[f"Realised in {year}"] = money(result.years["gain"][year])
        if result.terms.has_rate:
            headline[f"Tax for {year}"] = money(result.years["tax"][year])
    lots = result.taxable_lots
    if lots["gain"].notna().any():
        headline["Unrealised"] = money(lots["gain"].sum(skipna=False))
    headline["Open lots"] = f"{len(result.lots):,}"
    sales, open_lots = tables.listing(result, _MOST_ROWS)
    sections = [
        Section("By tax year", [tables.method_line(result), tables.years_grid(result), gains_figure(result)]),
        Section("Losses worth taking", list(tables.loss_blocks(result, _MOST_ROWS))),
        Section("Lots that turn long-term soon", list(tables.soon_blocks(result, _MOST_ROWS))),
        Section("Sales", sales),
        Section("Open lots", open_lots),
    ]
    shown = [section for section in sections if section.parts]
    return Page(
        "Gains", tables.lead(result), headline, shown, result.notes, result.terms.changed(), result.simulated
    )
