"""A new risk is one file and one registration."""

import sys
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest

from compsolvers import registry
from compsolvers.scenario import FigureKind, Risk, RiskEvaluation
from portfolio_app import InputError, Strategy, backtest, frontier, optimize
from tests.markets import market


@dataclass(frozen=True)
class Upside(Risk):
    """mean(max(z - mean z, 0)^2): the semivariance of -z."""

    name: ClassVar[str] = "upside"
    title: ClassVar[str] = "upside variance"
    kind: ClassVar[FigureKind] = FigureKind.SQUARED_DEVIATION

    @staticmethod
    def composition_terms(z, mean, _, __, ___, /):
        slope = 2 * np.maximum(z - mean, 0.0)
        return z, 1.0, slope, -slope

    def measure(self, z, probabilities, smoothing=0.0):
        mean = float(probabilities @ z)
        excess = np.maximum(z - mean, 0.0)
        slopes = 2 * probabilities * (excess - probabilities @ excess)
        return RiskEvaluation(float(probabilities @ excess**2), slopes, 2 * probabilities, mean)

    def second_derivatives(self, z, evaluation):
        return np.where(z > evaluation.inner, evaluation.curvature, 0.0)

    def expression(self, rows, probabilities, x):
        import cvxpy

        return probabilities @ cvxpy.square(cvxpy.pos((rows - probabilities @ rows) @ x)), []


def test_it_works_with_every_objective_and_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "compsolvers.scenario.risks.upside", sys.modules[__name__])
    monkeypatch.setitem(registry._RISKS, "upside", "Upside")
    returns = market(200, 5)
    safest = optimize(returns, Strategy(objective="min-risk", risk="upside"))
    mirror = optimize(-returns, Strategy(objective="min-risk", risk="semivariance"))
    np.testing.assert_allclose(safest.weights, mirror.weights, atol=1e-6)
    targets = {"target-return": safest.expected_return + 0.01, "target-risk": 1.1 * safest.quoted_risk}
    for objective in ("utility", "max-sharpe", *targets):
        best = optimize(
            returns, Strategy(objective=objective, risk="upside", target=targets.get(objective)), verify=True
        )
        assert (best.solver.status, best.solver.fallback) == ("optimal", None)
        assert best.solver.objective == pytest.approx(best.reference.objective, rel=1e-6)
    assert "Annualised deviation" in frontier(returns, Strategy(risk="upside"), points=3)._repr_html_()
    assert not backtest(returns, Strategy(risk="upside"), window=100).runs[0].unsolved
    with pytest.raises(InputError, match="not for risk='upside'"):
        Strategy(risk="upside", shrinkage=0.1)
