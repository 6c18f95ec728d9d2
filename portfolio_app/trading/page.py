"""What the report of a rebalance says."""

from portfolio_app.allocation.tables import inputs_shown, outlook, proof_paragraphs, title_of
from portfolio_app.allocation.tax_page import tax_sections
from portfolio_app.data.returns import data_line
from portfolio_app.display.page import Page, Section
from portfolio_app.display.rounding import figure
from portfolio_app.model.descriptions import settings_of
from portfolio_app.support.text import counted
from portfolio_app.trading.figures import orders_figure
from portfolio_app.trading.record import OrdersRecord
from portfolio_app.trading.tables import (
    comparison_blocks,
    limit_usage_grid,
    orders_grid,
    plan_lines,
    positions_grid,
    prices_line,
)


def orders_page(result: OrdersRecord) -> Page:
    miss = (result.positions["after"] - result.positions["wanted"]).abs().max()
    nearness = f"within {100 * miss:.2f} points of its target"
    if len(result.orders):
        sells = int((result.orders["shares"] < 0).sum())
        buys = len(result.orders) - sells
        lead = f"{counted(sells, 'sell')} and {counted(buys, 'buy')} bring every weight to {nearness}."
    else:
        lead = f"With no order, every weight is {nearness}."
    if result.tax is not None:
        lead = f"{lead} {result.tax.sentence()}".strip()
    figures = {
        "Value": f"{result.value_before:,.2f}",
        "Costs": f"{result.costs:,.2f}",
        "Cash after": f"{result.cash_after:,.2f}",
    }
    if result.tax is not None and result.tax.due is not None:
        figures["Tax due"] = figure(result.tax.due, ",.2f")
    if result.weights_after.min() < 0:
        figures["Gross / net exposure"] = (
            f"{result.weights_after.abs().sum():.0%} / {result.weights_after.sum():.0%}"
        )
    sections = [
        Section(
            "Orders, sells first",
            [prices_line(result), orders_grid(result) if len(result.orders) else None],
        ),
        *tax_sections(result.tax, lambda: result.tax_choices),
        Section("Weights before, wanted and after", [orders_figure(result), positions_grid(result)]),
    ]
    if limits := limit_usage_grid(result):
        sections.append(Section("Totals beside their limits", [limits]))
    if result.comparison:
        sections.append(
            Section("Return and risk", list(comparison_blocks(result.comparison, result._plan is not None)))
        )
    settings: dict[str, object] = {}
    if result._plan is not None and (lines := plan_lines(result)):
        sections.append(Section("The proof", lines))
        settings = {
            name: getattr(result._plan.model.strategy, name) for name in ("risk_aversion", "cost_horizon")
        }
    if allocation := result.allocation:
        sections.append(Section("Return and risk", [*outlook(allocation), *allocation.caveats]))
        sections += [Section(title, blocks) for title, blocks in inputs_shown(allocation).items()]
        sections.append(
            Section(
                "Where the targets come from",
                [f"{title_of(allocation)}.", *proof_paragraphs(allocation)],
            )
        )
        settings = settings_of(allocation.strategy, allocation._origin.solver)
    notes = [data_line(result.data) if result.data else "The prices were given directly.", *result.notes]
    simulated = result.data is not None and result.data.simulated
    return Page("Orders", lead, figures, sections, notes, settings | result.terms, simulated)
