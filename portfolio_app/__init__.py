"""Portfolio optimisation in which every answer carries a proven bound on its distance from the optimum.

Names are imported on first use, so that `portfolio --help` loads no numerical package.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from portfolio_app.allocation import Allocation, optimize
    from portfolio_app.backtesting.results import Backtest
    from portfolio_app.backtesting.runner import backtest
    from portfolio_app.constraints import Constraints, Group
    from portfolio_app.data.load import load_prices, load_returns
    from portfolio_app.errors import DownloadError, InfeasibleError, InputError, PortfolioError, SolverError
    from portfolio_app.frontiers import Frontier, frontier
    from portfolio_app.strategy import Solver, Strategy
    from portfolio_app.trading.orders import Orders, rebalance
    from portfolio_app.validation import Validation, validate

__all__ = [
    "Allocation",
    "Backtest",
    "Constraints",
    "DownloadError",
    "Frontier",
    "Group",
    "InfeasibleError",
    "InputError",
    "Orders",
    "PortfolioError",
    "Solver",
    "SolverError",
    "Strategy",
    "Validation",
    "backtest",
    "frontier",
    "load_prices",
    "load_returns",
    "optimize",
    "rebalance",
    "validate",
]

_HOMES = {
    "allocation": ("Allocation", "optimize"),
    "backtesting.results": ("Backtest",),
    "backtesting.runner": ("backtest",),
    "trading.orders": ("Orders", "rebalance"),
    "data.load": ("load_prices", "load_returns"),
    "errors": ("DownloadError", "InfeasibleError", "InputError", "PortfolioError", "SolverError"),
    "constraints": ("Constraints", "Group"),
    "frontiers": ("Frontier", "frontier"),
    "strategy": ("Solver", "Strategy"),
    "validation": ("Validation", "validate"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("compfolio")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
