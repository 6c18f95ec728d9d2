"""Proven upper bounds on f(x) - f*.

By convexity, a subgradient g at x gives the linear lower bound f(s) >= f(x) + <g, s - x>. The most that this can
fall over the feasible set, called the regret, therefore bounds f(x) - f*. It is the Frank-Wolfe duality gap. An
unbounded set is first cut to an ellipsoid that holds x*.
"""

import numpy as np

from compsolvers.arrays import EPSILON, Vector
from compsolvers.scenario.errors import UnboundedError
from compsolvers.scenario.linalg import passes
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.sets.feasible import FeasibleSet
from compsolvers.scenario.subproblem import Point

# Correctness: this is added to every gap, relative to the numbers it is made from, to cover their rounding.
ALLOWANCE = 32 * EPSILON
# Correctness: the next four decide what counts as riskless when the set is unbounded.
# Eigenvalues of the correlation matrix below this share of the largest, for each column, cannot be told from 0.
_SINGULAR = 1e-13
# A column is constant if its deviation is within these shares of its mean and of a usual entry. That is the
# rounding of the prices that it came from.
_CONSTANT_OF_MEAN = 1e-11
_CONSTANT_OF_USUAL = 1e-13
# There is no finite optimum if over this share of the linear term lies along riskless directions.
_RISKLESS_REWARD = 1e-9

# Tuning: these choose between bounds that are all true.
# The bound from the curvature near x is for errors below `_NEAR` of f's scale. It costs a Hessian, so it is tried
# only if that error is under `_NEAR_GAIN` of the plain bound.
_NEAR = 1e-12
_NEAR_GAIN = 1e-2
# Past this many columns, a problem with a ridge is proven without its covariance, which may not fit in memory.
_WIDE = 600


class Prover:
    """Raises UnboundedError if the problem has no finite optimum."""

    def __init__(self, problem: ScenarioProblem) -> None:
        self._problem = problem
        self._by_ridge = False
        self._level_set: _LevelSet | None = None
        if not (problem.feasible.bounded or problem.feasible.barrier):
            if problem.dimension > _WIDE and problem.ridges.min() > 0:
                self._by_ridge = True
            else:
                self._level_set = _LevelSet(problem)
        may_earn = problem.feasible.curves is not None and problem.feasible.cost > 0
        only_risk = not (problem.linear.any() or problem.feasible.barrier or may_earn)
        self._least_possible = 0.0 if only_risk and problem.risk.nonnegative else -np.inf

    def gap(self, point: Point, feasible: FeasibleSet, x: Vector, gradient: Vector) -> float:
        """The bound at `point`, whose x and gradient are given over the coordinates of `feasible`."""
        if not np.isfinite(point.objective):
            return np.inf
        if self._by_ridge:  # f is strongly convex. The bound is doubled for rounding.
            regret = float(gradient @ (gradient / self._problem.ridges)) / (2 * self._problem.risk_weight)
        elif self._level_set is not None:
            regret = self._level_set.regret(point, gradient, x)
        else:
            regret = feasible.regret(gradient, x)
        if feasible.bounded:
            steepest = np.abs(gradient).max() + (0.0 if feasible.curves is None else feasible.steepest_cost)
            regret += ALLOWANCE * float(steepest * np.abs(x).sum())
        by_subgradient = regret + self._problem.risk_weight * point.evaluation.slack
        by_sign = point.objective - self._least_possible
        return min(by_subgradient, by_sign) + ALLOWANCE * point.scale


class _LevelSet:
    """An ellipsoid that holds x*, for a problem with no bounds.

    With S the covariance (and ridge) and risk(x) >= k x'Sx, f(x*) <= f(0) = 0 confines x*.

    It gives |x*|_S <= |linear|_{S^-1} / (k risk_weight). If `linear` has a part where S vanishes, f has no
    finite minimum.
    """

    def __init__(self, problem: ScenarioProblem) -> None:
        scenarios = problem.scenarios
        share = problem.risk.share_of_variance(scenarios.probabilities)
        covariance = scenarios.covariance()
        # Without a ridge the share is applied last, so that it cannot make a column look constant.
        if problem.ridges.any():
            covariance = share * covariance
            share = 1.0
        covariance += np.diag(problem.ridges)
        deviations = np.sqrt(covariance.diagonal())
        rounding = _CONSTANT_OF_MEAN * np.abs(scenarios.means) + _CONSTANT_OF_USUAL * scenarios.usual_size
        constant = deviations <= rounding
        scales = np.where(constant, scenarios.usual_size, deviations)
        correlation = np.where(constant | constant[:, None], 0.0, covariance / np.outer(scales, scales))
        values, vectors = np.linalg.eigh(correlation)
        risky = values > _SINGULAR * problem.dimension * values[-1]
        reward = -problem.linear / scales
        riskless_reward = vectors[:, ~risky] @ (reward @ vectors[:, ~risky])
        if np.linalg.norm(riskless_reward) > _RISKLESS_REWARD * np.linalg.norm(reward):
            raise UnboundedError(riskless_reward / scales)
        self._whiten = vectors[:, risky] / np.sqrt(values[risky]) / scales[:, None]
        # Whitening magnifies the rounding of a Gram matrix to about this fraction of its largest eigenvalue.
        self._eigenvalue_rounding = ALLOWANCE * values[-1] / values[risky].min(initial=np.inf)
        self._share = share
        self._quadratic = problem.risk.quadratic
        self._problem = problem
        self._weight = problem.risk_weight
        self._radius = float(np.linalg.norm(problem.linear @ self._whiten)) / (self._share * self._weight)

    def regret(self, point: Point, gradient: Vector, x: Vector) -> float:
        steepness = float(np.linalg.norm(gradient @ self._whiten))
        regret = max(float(gradient @ x), 0.0) + steepness * self._radius
        if self._quadratic:
            # A quadratic risk has the exact error |g|^2 / (4 k weight), doubled here for rounding.
            return min(regret, steepness**2 / (2 * self._weight * self._share))
        # Very unequal probabilities make k tiny, and the ellipsoid so large that it magnifies the gradient's rounding.
        if steepness**2 / self._weight < _NEAR * point.scale < _NEAR_GAIN * regret:
            return min(regret, self._regret_nearby(point, gradient))
        return regret

    def _regret_nearby(self, point: Point, gradient: Vector) -> float:
        """A bound from the Hessian H that the risk is sure to have near x, or infinity if there is none.

        A move d with d'Hd <= 2 radius^2 shifts each outcome that counts in H by at most radius / sqrt(p_i). If f is
        back above f(x) within that distance, the minimum lies inside, and is at most g'H^-1 g / (2 weight) lower.
        """
        scenarios = self._problem.scenarios
        radius = np.sqrt(_NEAR * point.scale / self._weight)
        curvature = self._problem.risk.least_curvature(
            point.z, point.evaluation, radius / np.sqrt(scenarios.probabilities)
        )
        hessian = self._whiten.T @ passes.gram(scenarios.rows, curvature, scenarios.means) @ self._whiten
        values, vectors = np.linalg.eigh(hessian)
        if not values.size or values[0] <= self._eigenvalue_rounding * values[-1]:
            return np.inf
        # Doubled for rounding.
        regret = float((gradient @ self._whiten @ vectors) ** 2 @ (1 / values)) / self._weight
        return regret if 4 * regret <= self._weight * radius**2 else np.inf
