"""The documented objectives written directly in NumPy and cvxpy. It shares no code with the product."""

import warnings

import cvxpy as cp
import numpy as np


def risk_of(returns, weights):
    return np.var(np.asarray(returns) @ np.asarray(weights))


def objective_of(returns, weights, aversion=None):
    """Utility, or the risk alone if `aversion` is None."""
    risk = risk_of(returns, weights)
    return risk if aversion is None else aversion * risk - np.mean(np.asarray(returns) @ np.asarray(weights))


def best_weights(returns, aversion=None, low=0.0, high=1.0, scale=1e-4):
    rows = np.asarray(returns)
    x = cp.Variable(rows.shape[1])
    root = np.linalg.qr(rows - rows.mean(axis=0), mode="r") / np.sqrt(len(rows))
    risk = cp.sum_squares(100 * root @ x) / 1e4
    objective = risk if aversion is None else aversion * risk - rows.mean(axis=0) @ x
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cp.Problem(cp.Minimize(objective / scale), [cp.sum(x) == 1, x >= low, x <= high]).solve(
            solver="CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13
        )
    return np.clip(x.value, low, high)


def best_objective(returns, aversion=None, low=0.0, high=1.0, scale=1e-4):
    return objective_of(returns, best_weights(returns, aversion, low, high, scale), aversion)
