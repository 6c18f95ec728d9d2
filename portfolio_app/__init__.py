"""Portfolio optimisation in which every answer carries a proven bound on its distance from the optimum.

Names are imported on first use, so that `portfolio --help` loads no numerical package.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from compsolvers.moved import keep_old_paths
from portfolio_app.support.moved import MOVED
from portfolio_app.support.text import near_miss

if TYPE_CHECKING:
    from portfolio_app.accounts.ledger import Ledger, ledger
    from portfolio_app.allocation.efficient_frontier import Frontier, frontier
    from portfolio_app.allocation.optimization import Allocation, optimize
    from portfolio_app.analysis.analyze import Analysis, analyze
    from portfolio_app.analysis.metrics import deflated_sharpe
    from portfolio_app.backtesting.backtest import Backtest, backtest
    from portfolio_app.capital_gains.gains import Gains, gains
    from portfolio_app.commands.running import run
    from portfolio_app.constraints import Constraints, Group, Limit
    from portfolio_app.data.holdings import load_holdings
    from portfolio_app.data.load import load_prices, load_returns
    from portfolio_app.data.portfolio import Portfolio
    from portfolio_app.earnings.performance import Performance, performance
    from portfolio_app.errors import (
        DownloadError,
        InfeasibleError,
        InputError,
        PortfolioError,
        PortfolioWarning,
        SolverError,
    )
    from portfolio_app.notes import Note
    from portfolio_app.projection.project import Projection, project
    from portfolio_app.strategy import Solver, Strategy
    from portfolio_app.trading.rebalance import Orders, rebalance
    from portfolio_app.validation.compare_solvers import Validation, validate

__all__ = [
    "Allocation",
    "Analysis",
    "Backtest",
    "Constraints",
    "DownloadError",
    "Frontier",
    "Gains",
    "Group",
    "InfeasibleError",
    "InputError",
    "Ledger",
    "Limit",
    "Note",
    "Orders",
    "Performance",
    "Portfolio",
    "PortfolioError",
    "PortfolioWarning",
    "Projection",
    "Solver",
    "SolverError",
    "Strategy",
    "Validation",
    "analyze",
    "backtest",
    "deflated_sharpe",
    "frontier",
    "gains",
    "ledger",
    "load_holdings",
    "load_prices",
    "load_returns",
    "optimize",
    "performance",
    "project",
    "rebalance",
    "run",
    "validate",
]

_HOMES = {
    "accounts.ledger": ("Ledger", "ledger"),
    "allocation.efficient_frontier": ("Frontier", "frontier"),
    "allocation.optimization": ("Allocation", "optimize"),
    "analysis.metrics": ("deflated_sharpe",),
    "analysis.analyze": ("Analysis", "analyze"),
    "backtesting.backtest": ("Backtest", "backtest"),
    "capital_gains.gains": ("Gains", "gains"),
    "commands.running": ("run",),
    "constraints": ("Constraints", "Group", "Limit"),
    "data.holdings": ("load_holdings",),
    "data.load": ("load_prices", "load_returns"),
    "data.portfolio": ("Portfolio",),
    "earnings.performance": ("Performance", "performance"),
    "errors": (
        "DownloadError",
        "InfeasibleError",
        "InputError",
        "PortfolioError",
        "PortfolioWarning",
        "SolverError",
    ),
    "notes": ("Note",),
    "projection.project": ("Projection", "project"),
    "strategy": ("Solver", "Strategy"),
    "trading.rebalance": ("Orders", "rebalance"),
    "validation.compare_solvers": ("Validation", "validate"),
}

keep_old_paths(MOVED)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("compfolio")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    hint = near_miss(name.replace("ise", "ize").replace("yse", "yze"), __all__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}.{hint}")


def __dir__() -> list[str]:
    return __all__
