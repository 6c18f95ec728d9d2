"""Grids, charts and HTML pages. They are handed text and numbers, and know no result.

The names here are loaded on first use, so that a result can mention them without importing matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from portfolio_app.display.chart import Chart
    from portfolio_app.display.page import Page

__all__ = ["Axes", "Chart", "Page"]

_HOMES = {"Axes": "matplotlib.axes", "Chart": f"{__name__}.chart", "Page": f"{__name__}.page"}

if not TYPE_CHECKING:  # a type checker would take any name for good

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
