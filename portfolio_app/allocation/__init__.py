"""One optimal portfolio, and the frontier of them."""

from portfolio_app.allocation.record import Verification
from portfolio_app.allocation.result import Allocation, Frontier, frontier, optimize

__all__ = ["Allocation", "Frontier", "Verification", "frontier", "optimize"]
