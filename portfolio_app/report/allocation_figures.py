"""Figures of allocations and frontiers. With many assets, only the largest holdings are named."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from compsolvers.arrays import Vector
from compsolvers.scenario import passes
from portfolio_app.data.returns import to_vector
from portfolio_app.report.chart import COLOURS, GREY, Chart, caption, in_percent
from portfolio_app.text import capitalised
from portfolio_app.wording import risk_figure, risk_figure_name

if TYPE_CHECKING:
    from portfolio_app.allocation import Allocation
    from portfolio_app.frontiers import Frontier
    from portfolio_app.trading.orders import Orders

_MOST_BARS = 20
# Up to this many assets are all shown and named, held or not.
_FEW = 12
_HELD = 5e-5


def weights_figure(allocation: "Allocation") -> Chart:
    table = allocation.table.sort_values("weight", key=abs, ascending=False, kind="stable")
    if len(table) > _FEW:
        table = table[table["weight"].abs() >= _HELD]
    names, values = [caption(name) for name in table.index], table.to_numpy()
    title = f"The {_MOST_BARS} largest of {len(table)} holdings" if len(table) > _MOST_BARS else ""
    return paired_bars(
        names[:_MOST_BARS], {"Weight": values[:_MOST_BARS, 0], "Share of risk": values[:_MOST_BARS, 1]}, title
    )


def orders_figure(result: "Orders") -> Chart:
    table = result.positions[["before", "wanted", "after"]]
    sizes = table.abs().max(axis=1).sort_values(ascending=False, kind="stable")
    held = sizes.index[sizes >= _HELD]
    title = f"The {_MOST_BARS} largest of {len(held)} positions" if len(held) > _MOST_BARS else ""
    series = {when.capitalize(): to_vector(table[when][held[:_MOST_BARS]]) for when in table.columns}
    return paired_bars([caption(name) for name in held[:_MOST_BARS]], series, title)


def paired_bars(names: list[str], series: dict[str, Vector], title: str) -> Chart:
    chart = Chart(height=1.1 + 0.15 * len(series) * len(names))
    axes, height = chart.panel(title), 0.8 / len(series)
    for place, (label, values) in enumerate(series.items()):
        axes.barh(np.arange(len(names)) + (place + 0.5) * height - 0.4, values, height, label=label)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    in_percent(axes.xaxis)
    axes.grid(visible=False, axis="y")
    chart.key(*axes.get_legend_handles_labels())
    return chart


def frontier_figure(
    frontier: "Frontier", mark: "Allocation | None" = None, with_weights: bool = True
) -> Chart:
    model = frontier.points[0]._origin[0]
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


def stack_weights(chart: Chart, axes: Axes, weights: pd.DataFrame, step: str | None = None) -> None:
    """Long positions above the axis and short ones below, over the table's index."""
    sizes = weights.abs().mean().sort_values(ascending=False, kind="stable")
    held = sizes.index[sizes > 0]
    named, rest = held[: len(COLOURS) - 1], held[len(COLOURS) - 1 :]
    labels = [*map(caption, named, [16] * len(named)), f"{len(rest)} others"]
    areas = []
    for side in (weights.clip(upper=0), weights.clip(lower=0)):
        layers = np.column_stack([side[named], side[rest].sum(axis=1)]).T
        areas = axes.stackplot(
            weights.index, layers, colors=[*COLOURS[: len(named)], "#C9CCD1"], linewidth=0, step=step
        )
    count = len(named) + bool(len(rest))
    chart.key(areas[:count], labels[:count], below=True)
    in_percent(axes.yaxis)
    axes.margins(0)


def correlation_figure(allocation: "Allocation") -> Chart:
    model = allocation._origin[0]
    estimates, scenarios = model.estimates, model.estimates.scenarios
    sizes = np.abs(allocation.weights.to_numpy())
    count = len(sizes) if len(sizes) <= _FEW else int(np.clip(np.count_nonzero(sizes >= _HELD), 2, _FEW))
    shown = np.argsort(-sizes, kind="stable")[:count]
    covariance = passes.gram(scenarios.rows[:, shown], scenarios.probabilities, scenarios.means[shown])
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
