"""Plots of weights that several features share."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from portfolio_app.display.chart import COLOURS, Chart, caption, in_percent
from portfolio_app.support.arrays import Vector

MOST_BARS = 20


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
