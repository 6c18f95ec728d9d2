"""Compares the solvers with cvxpy's optimum."""

from portfolio_app.validation.record import SolverRun
from portfolio_app.validation.result import Validation, validate

__all__ = ["SolverRun", "Validation", "validate"]
