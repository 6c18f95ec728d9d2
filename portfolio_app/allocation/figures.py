"""Figures of allocations and frontiers. With many assets, only the largest holdings are named."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tracing import FrontierRecord
from portfolio_app.display.chart import COLOURS, GREY, Chart, caption, in_percent
from portfolio_app.display.plots import correlation_map, holding_bars, label_points, stack_weights
from portfolio_app.model.descriptions import risk_figure, risk_figure_name
from portfolio_app.model.profile import correlations, largest_places
from portfolio_app.support.arrays import Matrix
from portfolio_app.support.text import FEW_ASSETS, capitalised

# Of more assets than this, the frontier's figure names only its largest holdings.
_MOST_NAMED = 30


def weights_figure(allocation: AllocationRecord, ax: Axes | None = None) -> Chart:
    table = {} if allocation.current is None else {"Current": allocation.current.weights}
    if (active := allocation.active_weights) is not None:
        table["Benchmark"] = allocation.weights - active
    table |= {"Weight": allocation.weights, "Risk contribution": allocation.risk_shares}
    if (budgets := allocation.risk_budgets) is not None:
        table["Risk budget"] = budgets
    return holding_bars(pd.DataFrame(table), "Weight", allocation.weight_ranges, ax)


def frontier_figure(
    frontier: FrontierRecord,
    mark: AllocationRecord | None = None,
    with_weights: bool = True,
    ax: Axes | None = None,
) -> Chart:
    model = frontier.points[0]._origin.model
    strategy, estimates, year = model.strategy, model.estimates, model.periods_per_year
    chart = Chart(height=7 if with_weights else 4, host=ax)
    axes = chart.panel(
        "", capitalised(risk_figure_name(strategy)), "Annualised return", (1 + with_weights, 1, 1)
    )
    rows, risk, ridges = estimates.scenarios.rows, model.risk(), estimates.ridges
    singles = [
        risk.measure(np.asarray(rows[:, k], dtype=np.float64), estimates.scenarios.probabilities).value
        + ridges[k]
        for k in range(rows.shape[1] if rows.size <= 2e7 else 0)
    ]
    places = [risk_figure(strategy, value, year) for value in singles]
    if places:
        axes.scatter(places, year * model.means, s=14, color=GREY, alpha=0.7, label="Single assets")
    table = frontier.table
    curve = [risk_figure(strategy, value, year) for value in table["risk"]], table["expected_return"].tolist()
    axes.plot(*curve, ".-", label="Frontier")
    if mark is not None and mark.expected_return is not None:
        here = risk_figure(strategy, mark.risk, year), mark.expected_return
        axes.plot(*here, "*", markersize=15, color=COLOURS[1], label="This portfolio")
    if (current := frontier.current) is not None and current.expected_return is not None:
        held = risk_figure(strategy, current.risk, year), current.expected_return
        axes.plot(*held, "D", markersize=7, color=COLOURS[2], label="Current holdings")
    axes.margins(0.08)
    axes.autoscale_view()
    taken: list[Matrix] = []
    if mark is None:  # they are numbered as the rows of its table are
        numbered = [(str(number), x, y) for number, (x, y) in enumerate(zip(*curve, strict=True), 1)]
        label_points(axes, numbered[:: -(-len(numbered) // 7)], COLOURS[0], taken)
    named = np.argsort(-frontier.weights.abs().max().to_numpy(), kind="stable")[: len(places)]
    named = named if len(named) <= _MOST_NAMED else named[:FEW_ASSETS]
    label_points(
        axes, [(caption(model.assets[k], 14), places[k], year * model.means[k]) for k in named], "#555", taken
    )
    for axis in (axes.xaxis, axes.yaxis):
        in_percent(axis)
    axes.legend(loc="best", fontsize=9, framealpha=0.7, edgecolor="none")
    if with_weights:
        below = chart.panel("Weights along the frontier", "Annualised return", at=(2, 1, 2))
        stack_weights(chart, below, frontier.weights.set_axis(table["expected_return"]))
        in_percent(below.xaxis)
    return chart


def correlation_figure(allocation: AllocationRecord) -> Chart:
    model = allocation._origin.model
    return correlation_map(correlations(model, largest_places(allocation.weights)), len(model.assets))
