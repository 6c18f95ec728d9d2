"""Figures of allocations and frontiers. With many assets, only the largest holdings are named."""

import numpy as np

from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tracing import FrontierRecord
from portfolio_app.display.chart import COLOURS, GREY, Chart, caption, in_percent
from portfolio_app.display.plots import MOST_BARS, paired_bars, stack_weights
from portfolio_app.model.descriptions import risk_figure, risk_figure_name
from portfolio_app.support.text import ROUNDS_TO_ZERO, capitalised

# Up to this many assets are all shown and named, held or not.
_FEW = 12


def weights_figure(allocation: AllocationRecord) -> Chart:
    table = allocation.table.sort_values("weight", key=abs, ascending=False, kind="stable")
    if len(table) > _FEW:
        table = table[table["weight"].abs() >= ROUNDS_TO_ZERO]
    names, values = [caption(name) for name in table.index], table.to_numpy()
    title = f"The {MOST_BARS} largest of {len(table)} holdings" if len(table) > MOST_BARS else ""
    return paired_bars(
        names[:MOST_BARS], {"Weight": values[:MOST_BARS, 0], "Share of risk": values[:MOST_BARS, 1]}, title
    )


def frontier_figure(
    frontier: FrontierRecord, mark: AllocationRecord | None = None, with_weights: bool = True
) -> Chart:
    model = frontier.points[0]._origin.model
    strategy, estimates, year = model.strategy, model.estimates, model.periods_per_year
    chart = Chart(height=7 if with_weights else 4)
    axes = chart.panel("", capitalised(risk_figure_name(strategy)), "Yearly return", (1 + with_weights, 1, 1))
    rows, risk = estimates.scenarios.rows, model.risk()
    singles = [
        risk.measure(np.asarray(rows[:, k], dtype=np.float64), estimates.scenarios.probabilities).value
        + estimates.ridge
        for k in range(rows.shape[1] if rows.size <= 2e7 else 0)
    ]
    places = [risk_figure(strategy, value, year) for value in singles]
    if places:
        axes.scatter(places, year * model.means, s=14, color=GREY, alpha=0.7, label="Single assets")
    for name, x, y in zip(
        model.assets, places if len(places) <= _FEW else (), year * model.means, strict=False
    ):
        axes.annotate(
            caption(name, 14), (x, y), xytext=(4, 3), textcoords="offset points", fontsize=8, color="#555"
        )
    table = frontier.table
    axes.plot(
        [risk_figure(strategy, value, year) for value in table["risk"]],
        table["expected_return"],
        ".-",
        label="Frontier",
    )
    if mark is not None and mark.expected_return is not None:
        here = risk_figure(strategy, mark.risk, year), mark.expected_return
        axes.plot(*here, "*", markersize=15, color=COLOURS[1], label="This portfolio")
    axes.margins(0.08)
    for axis in (axes.xaxis, axes.yaxis):
        in_percent(axis)
    axes.legend(loc="best", fontsize=9, framealpha=0.7, edgecolor="none")
    if with_weights:
        below = chart.panel("Weights along the frontier", "Yearly return", at=(2, 1, 2))
        stack_weights(chart, below, frontier.weights.set_axis(table["expected_return"]))
        in_percent(below.xaxis)
    return chart


def correlation_figure(allocation: AllocationRecord) -> Chart:
    model = allocation._origin.model
    estimates, scenarios = model.estimates, model.estimates.scenarios
    sizes = np.abs(allocation.weights.to_numpy())
    count = (
        len(sizes) if len(sizes) <= _FEW else int(np.clip(np.count_nonzero(sizes >= ROUNDS_TO_ZERO), 2, _FEW))
    )
    shown = np.argsort(-sizes, kind="stable")[:count]
    covariance = scenarios.covariance(shown)
    covariance = (1 - estimates.shrinkage) * covariance + estimates.ridge * np.eye(count)
    deviations = np.sqrt(np.maximum(covariance.diagonal(), (1e-9 * scenarios.usual_size) ** 2))
    correlation = covariance / np.outer(deviations, deviations)
    chart = Chart(height=2 + 0.25 * count)
    axes = chart.panel(f"The {count} largest holdings" if count < len(sizes) else "")
    names = [caption(model.assets[k], 16) for k in shown]
    chart.colorbar(axes.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto"), aspect=35)
    axes.set_xticks(range(count), names, rotation=90)
    axes.set_yticks(range(count), names)
    axes.grid(visible=False)
    for (row, column), value in np.ndenumerate(correlation) if count <= 7 else ():
        axes.text(
            column,
            row,
            f"{value:.2f}",
            ha="center",
            va="center",
            fontsize=8,
            color="w" if abs(value) > 0.6 else "k",
        )
    return chart
