"""Plots of weights that several features share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from portfolio_app.display.chart import COLOURS, Chart, caption, in_percent
from portfolio_app.support.text import FEW_ASSETS, ROUNDS_TO_ZERO

_MOST_BARS = 20


def holding_bars(
    table: pd.DataFrame, main: str, ranges: pd.DataFrame | None = None, ax: Axes | None = None
) -> Chart:
    """A bar for each column, for the assets with the longest. `ranges` gives the ends of whiskers on `main`."""
    sizes = pd.concat([table, ranges], axis=1).abs().max(axis=1)
    held = sizes if len(sizes) <= FEW_ASSETS else sizes[sizes >= ROUNDS_TO_ZERO]
    shown = table.loc[held.nlargest(_MOST_BARS).index]
    shown = shown.sort_values(main, key=abs, ascending=False, kind="stable")
    chart = Chart(height=1.1 + 0.15 * shown.size, host=ax)
    axes = chart.panel(f"The {_MOST_BARS} largest of {len(held)} holdings" if len(held) > _MOST_BARS else "")
    height = 0.8 / shown.shape[1]
    for place, label in enumerate(shown.columns):
        rows = np.arange(len(shown)) + (place + 0.5) * height - 0.4
        axes.barh(rows, shown[label], height, label=label)
        if ranges is not None and label == main:
            low, high = ranges.loc[shown.index].to_numpy().T
            style: dict[str, Any] = {"fmt": "none", "ecolor": "black", "elinewidth": 0.9, "capsize": 2}
            axes.errorbar(
                (low + high) / 2, rows, xerr=(high - low) / 2, label="Resampled, 5% to 95%", **style
            )
    axes.set_yticks(range(len(shown)), map(caption, shown.index))
    axes.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    in_percent(axes.xaxis)
    axes.grid(visible=False, axis="y")
    chart.key(*axes.get_legend_handles_labels())
    return chart


def correlation_map(table: pd.DataFrame, assets: int) -> Chart:
    """`table` covers the largest holdings among that many assets."""
    count, names = len(table), [caption(name, 16) for name in table.index]
    chart = Chart(height=2 + 0.25 * count)
    axes = chart.panel(f"The {count} largest holdings" if count < assets else "")
    chart.colorbar(axes.imshow(table, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto"), aspect=35)
    axes.set_xticks(range(count), names, rotation=90)
    axes.set_yticks(range(count), names)
    axes.grid(visible=False)
    for (row, column), value in np.ndenumerate(table.to_numpy()) if count <= 7 else ():
        colour = "w" if abs(value) > 0.6 else "k"
        axes.text(column, row, f"{value:z.2f}", ha="center", va="center", fontsize=8, color=colour)
    return chart


def label_points(
    axes: Axes, labels: Sequence[tuple[str, float, float]], colour: str, taken: list[Bbox]
) -> None:
    """Each beside its point, on the side where it overlaps least with those `taken`. The axes' limits must be final.

    Sizes are shares of the axes as a phone draws them, since that is where labels collide.
    """
    to_axes = axes.transLimits.transform
    for text, x, y in labels:
        (across, up), width, height = to_axes((x, y)), 0.02 * len(text) + 0.012, 0.048
        boxes = {
            (right, above): Bbox.from_bounds(
                across - width * (right < 0), up - height * (above < 0), width, height
            )
            for right, above in ((1, 1), (-1, 1), (1, -1), (-1, -1))
        }
        right, above = min(boxes, key=lambda side: _overlap(boxes[side], taken))
        taken.append(boxes[right, above])
        place: dict[str, Any] = {
            "ha": "left" if right > 0 else "right",
            "va": "bottom" if above > 0 else "top",
        }
        offset = 3 * right, 2 * above
        axes.annotate(text, (x, y), offset, textcoords="offset points", fontsize=8, color=colour, **place)


def _overlap(box: Bbox, others: Sequence[Bbox]) -> float:
    shared = filter(None, (Bbox.intersection(box, other) for other in others))
    return sum(each.width * each.height for each in shared) + max(box.x1 - 1, -box.x0, 0.0)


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
