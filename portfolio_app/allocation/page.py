"""What the reports of an allocation and of a frontier say."""

import math

from portfolio_app.allocation.basis import basis_of, tracking_basis
from portfolio_app.allocation.binding import Binding, binding_limits
from portfolio_app.allocation.figures import correlation_figure, frontier_figure, weights_figure
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tables import (
    VIEWS_TITLE,
    frontier_grid,
    inputs_shown,
    limit_usage_grid,
    not_held,
    outlook,
    proof_paragraphs,
    title_of,
    weights_grid,
)
from portfolio_app.allocation.tax_page import tax_sections
from portfolio_app.allocation.tracing import FrontierRecord, trace
from portfolio_app.data.portfolio import largest_holdings
from portfolio_app.data.returns import data_line
from portfolio_app.display.chart import Chart
from portfolio_app.display.grid import Grid
from portfolio_app.display.page import Page, Section
from portfolio_app.display.rounding import figure
from portfolio_app.errors import PortfolioError
from portfolio_app.messages import as_flag, first_setting, option, spelled
from portfolio_app.model.descriptions import risk_figure_name, settings_of
from portfolio_app.model.rules import is_sparse
from portfolio_app.model.selection import is_slow_search
from portfolio_app.strategy import Solver, repeatable
from portfolio_app.support.text import capitalised

_FRONTIER_POINTS = 15
_FLATTERED = (
    "In-sample and modelled figures rest on the estimates that chose the weights, and so flatter them."
)


def allocation_page(allocation: AllocationRecord) -> Page:
    strategy = allocation.strategy
    figures = _key_figures(allocation)
    weights = weights_grid(allocation)
    sections = [
        Section("Return and risk", [*outlook(allocation), _FLATTERED, *allocation.caveats]),
        Section(
            "Weights and risk contributions",
            [weights_figure(allocation), weights, *not_held(allocation, weights)],
        ),
    ]
    sections += tax_sections(allocation.tax, lambda: allocation.tax_choices)
    if limits := limit_usage_grid(allocation):
        sections.append(Section("Totals beside their limits", [limits]))
    sections += [Section(title, blocks) for title, blocks in inputs_shown(allocation).items()]
    sections += [
        Section(f"Its place on the frontier, {basis_of(allocation)}", [_figure_on_frontier(allocation)]),
        Section("Correlations", [correlation_figure(allocation)]),
        Section("Limits that bind", _limits(allocation)),
        Section("The proof", proof_paragraphs(allocation)),
    ]
    lead = f"{title_of(allocation)}: hold {largest_holdings(allocation.weights, 4)}."
    settings = settings_of(strategy, allocation._origin.solver) | vars(allocation._evidence)
    if allocation.tax is not None:
        lead = f"{lead} {allocation.tax.sentence()}".strip()
        settings |= allocation.tax.terms.changed()
    notes = [data_line(allocation.data), *allocation.notes]
    return Page(
        "Portfolio allocation",
        lead,
        figures,
        sections,
        notes,
        settings,
        allocation.data.simulated,
    )


def _key_figures(allocation: AllocationRecord) -> dict[str, str]:
    """They are the held-out ones, if there are any."""
    held_out = allocation.held_out
    shown = held_out or allocation
    basis = "held out" if held_out else basis_of(allocation)
    figures = {f"Annualised return, {basis}": figure(shown.expected_return, ".1%")}
    if held_out:
        figures["Standard error"] = f"± {held_out.standard_error:.1%}"
    figures[f"Volatility, {basis}"] = figure(shown.volatility, ".1%")
    figures[f"Sharpe ratio, {basis}"] = figure(shown.sharpe, ".2f")
    if shown.tracking_error is not None:
        label = basis if held_out else tracking_basis(allocation)
        figures[f"Tracking error, {label}"] = figure(shown.tracking_error, ".2%")
    return figures


def frontier_page(frontier: FrontierRecord) -> Page:
    safest = frontier.points[0]
    boldest = frontier.points[-1]
    name = risk_figure_name(safest.strategy)
    best = max(frontier.points, key=lambda point: point.sharpe or -math.inf)
    lead = (
        f"Within these limits, the annualised return runs from {safest.expected_return:.2%} "
        f"to {boldest.expected_return:.2%} "
        f"as the {name} rises from {safest.quoted_risk:.2%} to {boldest.quoted_risk:.2%}."
    )
    figures = {
        f"Minimum {name}": figure(safest.quoted_risk, ".2%"),
        "Highest annualised return": figure(boldest.expected_return, ".2%"),
        "Best Sharpe ratio shown": figure(best.sharpe, ".2f"),
    }
    sections = [
        Section(
            f"The frontier, {basis_of(safest)}",
            [_FLATTERED, frontier_figure(frontier), frontier_grid(frontier)],
        ),
        Section(
            "The proof, for the least certain point",
            proof_paragraphs(max(frontier.points, key=lambda p: p.solver.relative_gap)),
        ),
    ]
    if frontier.black_litterman:
        sections.insert(1, Section(VIEWS_TITLE, list(frontier.black_litterman.blocks())))
    settings = settings_of(safest.strategy, safest._origin.solver) | {
        "objective": None,
        "risk_aversion": None,
        "points": len(frontier.points),
        "time_limit": None,
    }
    notes = [data_line(frontier.data), *frontier.notes]
    return Page("Efficient frontier", lead, figures, sections, notes, settings, frontier.data.simulated)


def _figure_on_frontier(allocation: AllocationRecord) -> Chart | str:
    model, market, _ = allocation._origin
    model = model.before_tax()
    if model.strategy.constraints.unconstrained or model.estimates.means is None:
        return "There is no frontier without limits and expected returns."
    if is_slow_search(model):
        return "Each point would need a slow search for holdings. The frontier command traces it."
    if allocation._allowance.seconds < allocation.solver.seconds:
        message = f"{option('time_limit')} left too little time to trace it. Raise that, or use the frontier command."
        return spelled(message, as_flag)
    try:
        with allocation._allowance.spending(0.5):  # the rest is for the limits that bind
            points = trace(AllocationRecord, model, market, _FRONTIER_POINTS, repeatable(Solver()))
    except PortfolioError as error:
        return f"The frontier could not be traced. {error.with_flags}"
    return frontier_figure(FrontierRecord(points, market.data, ()), allocation, with_weights=False)


def _limits(allocation: AllocationRecord) -> list[str | Grid]:
    rows = [_binding_row(allocation, binding) for binding in binding_limits(allocation)]
    if not rows:
        return ["No limit binds: loosening them would change nothing."]
    words = "What each limit costs: the change if it alone were loosened by one point. Return and risk are in points."
    words += " A bound on many assets is loosened for one: the one that presses on it hardest."
    rules = allocation._origin.model.rules
    if any(rule.unit != 1 for rule in rules):
        words += " A score's point is a hundredth of its largest value."
    if is_sparse(rules):
        words += (
            " A cap on holdings gains one. Each search for them is short, or n/a if there was no time for it."
        )
    header = "Limit", "Annualised return", capitalised(risk_figure_name(allocation.strategy)), "Sharpe"
    return [words, Grid(header, rows)]


def _binding_row(allocation: AllocationRecord, binding: Binding) -> tuple[str, ...]:
    rule = binding.rule
    name = "no short positions" if rule.implied else spelled(str(rule), as_flag)
    # A rule that no setting names is on one asset, and already says which.
    if binding.eased is not None and first_setting(rule.name):
        name += f", for {binding.eased}"
        if len(binding.assets) > 1:
            name += f" alone of the {len(binding.assets):,} at it"
    other = binding.loosened
    if other is None:
        return name, "n/a", "n/a", "n/a"
    return (
        name,
        _change(allocation.expected_return, other.expected_return, scale=100),
        _change(allocation.quoted_risk, other.quoted_risk, scale=100),
        _change(allocation.sharpe, other.sharpe),
    )


def _change(before: float | None, after: float | None, scale: float = 1) -> str:
    if before is None or after is None:
        return "n/a"
    return f"{scale * (after - before):+z.3f}"
