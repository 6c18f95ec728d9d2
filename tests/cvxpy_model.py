"""The documented objectives written directly in NumPy, SciPy and cvxpy. It shares no code with the product."""

import contextlib
import warnings
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp


def risk_of(returns, weights, risk="variance", confidence=0.95, p=None):
    z = np.asarray(returns) @ np.asarray(weights)
    p = np.full(len(z), 1 / len(z)) if p is None else p
    if risk in ("variance", "semivariance"):
        return p @ np.minimum(z - p @ z, 0 if risk == "semivariance" else np.inf) ** 2
    if risk == "cvar":
        order = np.argsort(z)
        return (
            -np.diff(np.minimum(np.cumsum(p[order]), 1 - confidence), prepend=0) @ z[order] / (1 - confidence)
        )

    def bound(log_t):
        t = np.exp(log_t)
        return t * (logsumexp((z.min() - z) / t, b=p) - np.log(1 - confidence))

    return -z.min() + min(minimize_scalar(bound, bounds=(-30, 1), options={"xatol": 1e-10}).fun, 0)


@dataclass
class Request:
    """Figures are per period. `groups` holds (members, floor, cap), and `cost` is per unit traded."""

    rows: np.ndarray
    objective: str = "utility"
    risk: str = "variance"
    aversion: float = 5.0
    target: float = 0.0
    confidence: float = 0.95
    risk_free: float = 0.0
    low: object = 0.0
    high: object = 1.0
    groups: list = field(default_factory=list)
    leverage: float | None = None
    turnover: float | None = None
    holdings: object = 0.0
    cost: float = 0.0
    p: np.ndarray | None = None

    def __post_init__(self):
        self.rows = np.asarray(self.rows)
        self.p = np.full(len(self.rows), 1 / len(self.rows)) if self.p is None else self.p
        self.degree = 2 if "variance" in self.risk else 1

    def gain(self, x):
        return self.p @ self.rows @ x - self.cost * np.abs(x - self.holdings).sum()

    def risk_at(self, x):
        return risk_of(self.rows, x, self.risk, self.confidence, self.p)

    def value(self, x):
        """The objective, and the sum of its terms' sizes."""
        gain, risk = self.gain(x), self.risk_at(x)
        if self.objective == "max-sharpe":
            terms = [(self.risk_free - gain) / risk ** (1 / self.degree)]
        else:
            terms = {"utility": [-gain, self.aversion * risk], "target-risk": [-gain]}.get(
                self.objective, [risk]
            )
        return sum(terms), sum(map(abs, terms))

    def violation(self, x):
        excess = [abs(x.sum() - 1), np.max(self.low - x), np.max(x - self.high)]
        excess += [
            max(floor - x[members].sum(), x[members].sum() - cap) for members, floor, cap in self.groups
        ]
        excess += [
            np.abs(x).sum() - (self.leverage or np.inf),
            np.abs(x - self.holdings).sum() - (self.turnover or np.inf),
        ]
        if self.objective == "target-return":
            excess.append((self.target - self.gain(x)) / np.abs(self.p @ self.rows).max())
        if self.objective == "target-risk":
            excess.append((self.risk_at(x) - self.target) / abs(self.target))
        return max(excess)

    def solve(self, scale=1e-4):
        """The best weights. Returns are taken in percent, to suit the solver."""
        rows, unit = 100 * self.rows, 100.0**self.degree
        x = cp.Variable(rows.shape[1])
        k = cp.Variable(nonneg=True) if self.objective == "max-sharpe" else 1.0
        traded = cp.norm1(x - k * (self.holdings + np.zeros(x.size)))
        gain = self.p @ rows @ x - (100 * self.cost * traded if self.cost else 0)
        risk, rules = self._risk(rows, x)
        rules += [cp.sum(x) == k, x >= k * self.low, x <= k * self.high]
        for members, floor, cap in self.groups:
            rules += [cp.sum(x[members]) >= k * floor, cp.sum(x[members]) <= k * cap]
        rules += [cp.norm1(x) <= k * self.leverage] if self.leverage else []
        rules += [traded <= k * self.turnover] if self.turnover else []
        objective, further = {
            "utility": (
                (self.aversion * risk / unit - gain / 100) / scale / max(1, self.aversion * 1e-4 / scale),
                [],
            ),
            "min-risk": (risk / unit / scale ** (self.degree / 2), []),
            "target-return": (risk, [gain >= 100 * self.target]),
            "target-risk": (-10 * gain, [risk <= unit * self.target]),
            "max-sharpe": (risk, [gain - 100 * self.risk_free * k >= 0.1]),
        }[self.objective]
        program = cp.Problem(cp.Minimize(objective), rules + further)
        found = []
        for fraction in (0.99, 0.8, 0.6):  # shorter steps get exponential cones through
            tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13)
            with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
                warnings.simplefilter("ignore")
                program.solve(solver="CLARABEL", warm_start=False, max_step_fraction=fraction, **tight)
                found.append(np.clip(x.value / x.value.sum(), self.low, self.high))
                if program.status == "optimal":
                    break
        return min(found, key=lambda y: self.value(y)[0] + 10 * self.value(y)[1] * max(self.violation(y), 0))

    def _risk(self, rows, x):
        deviations = (rows - self.p @ rows) * np.sqrt(self.p)[:, None]
        if self.risk == "variance":
            return cp.sum_squares(np.linalg.qr(deviations, mode="r") @ x), []
        if self.risk == "semivariance":
            return cp.sum_squares(cp.neg(deviations @ x)), []
        if self.risk == "cvar":
            t = cp.Variable()
            return t + self.p @ cp.pos(-rows @ x - t) / (1 - self.confidence), []
        level, t, u = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(rows))
        cones = cp.ExpCone(-rows @ x - level, t * np.ones(len(rows)), u)
        return level - t * np.log(1 - self.confidence), [cones, self.p @ u <= t]


def _plain(returns, aversion, low=0.0, high=1.0):
    return Request(
        returns, "min-risk" if aversion is None else "utility", aversion=aversion or 0, low=low, high=high
    )


def objective_of(returns, weights, aversion=None):
    """Mean-variance utility, or the variance alone if `aversion` is None."""
    return _plain(returns, aversion).value(np.asarray(weights))[0]


def best_weights(returns, aversion=None, low=0.0, high=1.0, scale=1e-4):
    return _plain(returns, aversion, low, high).solve(scale)


def best_objective(returns, aversion=None, low=0.0, high=1.0, scale=1e-4):
    return objective_of(returns, best_weights(returns, aversion, low, high, scale), aversion)
