"""The documented objectives written directly in NumPy, SciPy and cvxpy. It shares no code with the product."""

import contextlib
import itertools
import warnings
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp


def risk_of(returns, weights, risk="variance", confidence=0.95, p=None):
    z = np.asarray(returns) @ np.asarray(weights)
    p = np.full(len(z), 1 / len(z)) if p is None else p
    if risk in ("variance", "semivariance"):
        return p @ np.minimum(z - p @ z, 0 if risk == "semivariance" else np.inf) ** 2
    if risk == "mad":
        return p @ np.abs(z - p @ z)
    if risk in ("cdar", "max-drawdown"):
        z = np.cumsum(z) - np.maximum.accumulate(np.maximum(np.cumsum(z), 0))
    if risk in ("worst-loss", "max-drawdown"):
        return -z.min()
    if risk in ("cvar", "cdar"):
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
    """Figures are per period. `groups` holds (members, floor, cap), and `cost` is per unit traded.

    `linear` holds (coefficients, floor, cap). The weights total from `budget[0]` to `budget[1]`, and the rest earns
    `risk_free`. `benchmark` has a return for each row, and `tracking` caps the deviation from it. `tax` is the
    coefficients and the constant of a further cost. With `weighs_costs`, an objective with no return adds the costs
    to its risk, times the aversion.
    """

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
    linear: list = field(default_factory=list)
    budget: tuple = (1.0, 1.0)
    benchmark: np.ndarray | None = None
    tracking: float | None = None
    tax: tuple = (0.0, 0.0)
    weighs_costs: bool = False

    def __post_init__(self):
        self.rows = np.asarray(self.rows)
        self.p = np.full(len(self.rows), 1 / len(self.rows)) if self.p is None else self.p
        self.degree = 2 if "variance" in self.risk else 1

    def costs(self, x):
        return self.cost * np.abs(x - self.holdings).sum() + np.sum(self.tax[0] * x) + self.tax[1]

    def gain(self, x):
        return self.p @ self.rows @ x + self.risk_free * (1 - x.sum()) - self.costs(x)

    def risk_at(self, x):
        with_cash = np.column_stack([self.rows, np.full(len(self.rows), self.risk_free)])
        return risk_of(with_cash, np.append(x, 1 - x.sum()), self.risk, self.confidence, self.p)

    def tracking_error(self, x):
        active = self.rows @ x - self.benchmark
        return np.sqrt(self.p @ (active - self.p @ active) ** 2)

    def value(self, x):
        """The objective, and the sum of its terms' sizes."""
        gain = self.gain(x)
        risk = self.risk_at(x)
        if self.objective == "max-sharpe":
            terms = [(self.risk_free - gain) / risk ** (1 / self.degree)]
        elif self.objective == "min-tracking-error":
            terms = [self.tracking_error(x) ** 2]
        elif self.objective == "equal-weight":
            terms = [np.sum((x - self.budget[1] / len(x)) ** 2), 1.0, -1.0]
        else:
            terms = {"utility": [-gain, self.aversion * risk], "target-risk": [-gain]}.get(
                self.objective, [risk]
            )
        if self.weighs_costs:
            terms = [self.aversion * terms[0], self.costs(x)]
        return sum(terms), sum(map(abs, terms))

    def violation(self, x):
        excess = [
            self.budget[0] - x.sum(),
            x.sum() - self.budget[1],
            np.max(self.low - x),
            np.max(x - self.high),
        ]
        excess += [
            max(floor - x[members].sum(), x[members].sum() - cap) for members, floor, cap in self.groups
        ]
        excess += [
            np.abs(x).sum() - (self.leverage or np.inf),
            np.abs(x - self.holdings).sum() - (self.turnover or np.inf),
        ]
        excess += [max(floor - row @ x, row @ x - cap) / np.abs(row).max() for row, floor, cap in self.linear]
        excess += [self.tracking_error(x) / self.tracking - 1] if self.tracking else []
        if self.objective == "target-return":
            excess.append((self.target - self.gain(x)) / np.abs(self.p @ self.rows).max())
        if self.objective == "target-risk":
            excess.append((self.risk_at(x) - self.target) / abs(self.target))
        return max(excess)

    def solve(self, scale=1e-4):
        """The best weights, or None if there are none. Returns are taken in percent, to suit the solver."""
        rows = 100 * self.rows
        unit = 100.0**self.degree
        x = cp.Variable(rows.shape[1])
        k = cp.Variable(nonneg=True) if self.objective == "max-sharpe" else 1.0
        traded = cp.norm1(x - k * (self.holdings + np.zeros(x.size)))
        interest = 100 * self.risk_free * (k - cp.sum(x)) if self.budget != (1, 1) else 0.0
        costs = 100 * self.cost * traded if self.cost else 0
        if np.any(self.tax[0]):
            costs += 100 * (self.tax[0] @ x + self.tax[1] * k)
        gain = self.p @ rows @ x + interest - costs
        risk, rules = self._risk(rows, x, interest)
        least, most = self.budget
        rules += [cp.sum(x) == k * most] if least == most else [cp.sum(x) >= k * least, cp.sum(x) <= k * most]
        rules += [x >= k * self.low, x <= k * self.high]
        for row, floor, cap in self.linear:
            rules += [row @ x == k * cap] if floor == cap else []
            rules += [
                s * (row @ x) <= s * k * end
                for s, end in ((-1, floor), (1, cap))
                if floor < cap and abs(end) < np.inf
            ]
        active = cp.Constant(0.0)
        if self.benchmark is not None:
            both = np.column_stack([rows, -100 * self.benchmark])
            active = np.linalg.qr((both - self.p @ both) * np.sqrt(self.p)[:, None], mode="r") @ cp.hstack(
                [x, k]
            )
            rules += [cp.norm2(active) <= k * 100 * self.tracking] if self.tracking else []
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
            "min-tracking-error": (100 * cp.sum_squares(active), []),
            "equal-weight": (cp.sum_squares(x - most / x.size), []),
        }[self.objective]
        if self.weighs_costs:
            alone = risk / unit if self.objective == "min-risk" else cp.sum_squares(active) / 1e4
            objective = (self.aversion * alone + costs / 100) / scale
        program = cp.Problem(cp.Minimize(objective), rules + further)
        found = []
        for fraction in (0.99, 0.8, 0.6):  # shorter steps get exponential cones through
            tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13)
            with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
                warnings.simplefilter("ignore")
                program.solve(solver="CLARABEL", warm_start=False, max_step_fraction=fraction, **tight)
                if x.value is None:
                    return None
                size = x.value.sum() if self.budget == (1, 1) else getattr(k, "value", 1.0)
                found.append(np.clip(x.value / size, self.low, self.high))
                if program.status == "optimal":
                    break
        return min(found, key=self._penalised, default=None)

    def _penalised(self, x):
        return self.value(x)[0] + 10 * self.value(x)[1] * max(self.violation(x), 0)

    def enumerate(self, most, floor=0.0):
        """The best weights with at most `most` held, each `floor` or more in size, from every choice of them."""
        count = self.rows.shape[1]
        found = []
        low = np.broadcast_to(self.low, count)
        high = np.broadcast_to(self.high, count)
        sides = [(floor, np.inf), (-np.inf, -floor)] if floor else [(-np.inf, np.inf)]
        for ends in itertools.product([(0.0, 0.0), *sides], repeat=count):
            held = count - ends.count((0.0, 0.0))
            lower, upper = np.array(ends).T
            lower = np.maximum(low, lower)
            upper = np.minimum(high, upper)
            if (held <= most if floor else held == min(most, count)) and (lower <= upper).all():
                found.append(replace(self, low=lower, high=upper).solve())
        return min(
            (x for x in found if x is not None and self.violation(x) < 1e-6),
            key=self._penalised,
            default=None,
        )

    def _risk(self, rows, x, interest):
        deviations = (rows - self.p @ rows) * np.sqrt(self.p)[:, None]
        if self.risk == "variance":
            return cp.sum_squares(np.linalg.qr(deviations, mode="r") @ x), []
        if self.risk == "semivariance":
            return cp.sum_squares(cp.neg(deviations @ x)), []
        if self.risk == "mad":
            return self.p @ cp.abs((rows - self.p @ rows) @ x), []
        losses = -rows @ x - interest
        rules = []
        if self.risk in ("cdar", "max-drawdown"):
            path = np.cumsum(rows, axis=0) @ x + interest * np.arange(1, len(rows) + 1)
            peaks = cp.Variable(len(rows))
            losses = peaks - path
            rules = [peaks >= path, peaks >= 0, cp.diff(peaks) >= 0]
        if self.risk in ("worst-loss", "max-drawdown"):
            return cp.max(losses), rules
        if self.risk in ("cvar", "cdar"):
            t = cp.Variable()
            return t + self.p @ cp.pos(losses - t) / (1 - self.confidence), rules
        level = cp.Variable()
        t = cp.Variable(nonneg=True)
        u = cp.Variable(len(rows))
        cones = cp.ExpCone(losses - level, t * np.ones(len(rows)), u)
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
