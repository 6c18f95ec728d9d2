"""What every result with a report has in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from portfolio_app.display.chart import Chart
    from portfolio_app.display.page import Page


class Reportable(ABC):
    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Its keys in the JSON output."""

    @abstractmethod
    def plot(self) -> "Chart":
        """Its main figure."""

    @abstractmethod
    def _page(self) -> "Page": ...

    def report(self, path: str | os.PathLike[str], settings: Mapping[str, object] | None = None) -> None:
        """Write one self-contained HTML file. `settings` are listed in it beside the result's own."""
        self._page().write(path, settings or {})
