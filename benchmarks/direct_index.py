"""A long-only direct index after tax, beside two cvxpy solves and SCIP.

Each minimises  aversion * the yearly variance of the return less the index's + tax + costs,  as shares of the account.
"""

import datetime as dt
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from benchmarks.comparisons import header, row, times
from benchmarks.timing import Timing, measure
from compsolvers.arrays import Mask, Matrix, Vector
from compsolvers.scenario import Scenarios
from compsolvers.scenario.branching.separable import separable_part
from portfolio_app import rebalance
from portfolio_app.model.factors import fit

_TODAY = dt.date(2024, 6, 28)
_YEAR = 252
_DAYS = 1260
_VALUE = 1e7
_SHORT_RATE = 0.408
_LONG_RATE = 0.238
_COST = 5e-4
_BASIS_POINTS = 1e4
_SCIP_SECONDS = 10.0
_FACTORS = 100


@dataclass(frozen=True, eq=False)
class DirectIndex:
    """Simulated: a market and 100 small factors, and lots that were bought on random days of that history.

    With `factors`, the risk is a model of that many principal components. Without, it is the days' own covariance.
    """

    assets: int
    lots_each: int
    factors: int | None
    aversion: float

    @property
    def title(self) -> str:
        risk = f"{self.factors} factors" if self.factors else f"{_DAYS:,} days"
        return f"{self.assets:,} assets, {self.assets * self.lots_each:,} lots, {risk}, aversion {self.aversion:g}"

    @cached_property
    def returns(self) -> pd.DataFrame:
        rng = np.random.default_rng(0)
        market = np.outer(
            rng.normal(0.08 / _YEAR, 0.16 / math.sqrt(_YEAR), _DAYS), rng.normal(1, 0.25, self.assets)
        )
        loadings = rng.normal(0, 0.12 / math.sqrt(_FACTORS * _YEAR), (_FACTORS, self.assets))
        own = rng.normal(size=(_DAYS, self.assets)) * rng.uniform(0.15, 0.4, self.assets) / math.sqrt(_YEAR)
        rows = market + rng.normal(size=(_DAYS, _FACTORS)) @ loadings + own
        return pd.DataFrame(
            rows, pd.bdate_range(end=_TODAY, periods=_DAYS), [f"S{k}" for k in range(self.assets)]
        )

    @cached_property
    def growth(self) -> Matrix:
        """From each day to the last."""
        levels = (1 + self.returns.to_numpy()).cumprod(axis=0)
        return np.asarray(levels[-1] / levels)

    @cached_property
    def index(self) -> Vector:
        """Weighted by capitalisation, so each weight has moved with its price."""
        sizes = np.random.default_rng(1).lognormal(size=self.assets) * self.growth[0]
        return np.asarray(sizes / sizes.sum())

    @cached_property
    def lots(self) -> pd.DataFrame:
        """Every price is now 100, each holding is about a tenth off the index, and no lot is under 30 days old.

        No loss has ever been harvested.
        """
        rng = np.random.default_rng(2)
        held = self.index * rng.lognormal(0, 0.1, self.assets)
        weights = rng.dirichlet(np.ones(self.lots_each), self.assets) * (held / held.sum())[:, None]
        owners = np.repeat(np.arange(self.assets), self.lots_each)
        days = rng.integers(_DAYS - 25, size=len(owners))
        cost = 1 / self.growth[days, owners]
        acquired = pd.DatetimeIndex(self.returns.index)[days]
        is_long = acquired < pd.Timestamp(_TODAY.replace(year=_TODAY.year - 1))
        table = {"owner": owners, "weight": weights.ravel(), "cost": cost, "acquired": acquired}
        taxes = np.where(is_long, _LONG_RATE, _SHORT_RATE) * (1 - cost)
        return pd.DataFrame(table | {"tax": taxes}).sort_values(["owner", "tax"])

    @cached_property
    def held(self) -> Vector:
        return np.bincount(self.lots["owner"], self.lots["weight"]).astype(np.float64)

    def write_lots(self, path: Path) -> None:
        lots = self.lots
        columns = {
            "Symbol": self.returns.columns[lots["owner"]],
            "Quantity": lots["weight"].to_numpy() * _VALUE / 100,
            "Cost Basis": (lots["weight"] * lots["cost"]).to_numpy() * _VALUE,
            "Date Acquired": lots["acquired"].to_numpy(),
        }
        pd.DataFrame(columns).to_csv(path, index=False, float_format="%.10f")

    def ours(self, path: Path) -> dict[str, Any]:
        """The whole call, from the file of lots to orders in whole shares."""
        names = self.returns.columns
        result = rebalance(
            path,
            pd.Series(self.index, names),
            pd.DataFrame({"price": 100.0, "date": str(_TODAY)}, names),
            returns=self.returns,
            cost_bps=_COST * _BASIS_POINTS,
            tax_rules="us",
            lot_method="least-tax",
            tax_rate_short=_SHORT_RATE,
            tax_rate_long=_LONG_RATE,
            risk_aversion=self.aversion,
            factors=self.factors,
        )
        solver = result.solver
        if solver is None or solver.fallback or not solver.usable:
            raise RuntimeError("not proven")
        weights = np.array(list(result.to_dict()["weights_planned"].values()))
        return {"weights": weights, "gap": _YEAR * solver.gap, "seconds": solver.seconds}

    @cached_property
    def risk(self) -> tuple[Matrix, Vector]:
        """The yearly covariance is root' root + diag(specific). The peers are given it, and are not timed on it."""
        scenarios = Scenarios(self.returns.to_numpy())
        if self.factors is None:
            return np.asarray(np.linalg.cholesky(_YEAR * scenarios.covariance()).T, np.float64), np.zeros(
                self.assets
            )
        model = fit(scenarios, self.factors, 0.0)
        return math.sqrt(_YEAR) * model.root, _YEAR * model.specific

    def objective(self, weights: Vector) -> float:
        root, specific = self.risk
        active = weights - self.index
        lots = self.lots
        before = lots.groupby("owner")["weight"].cumsum() - lots["weight"]
        sold = np.clip((self.held - weights)[lots["owner"]] - before, 0, lots["weight"])
        variance = np.sum((root @ active) ** 2) + specific @ active**2
        return float(
            self.aversion * variance + lots["tax"] @ sold + _COST * np.abs(weights - self.held).sum()
        )

    def _program(self) -> "_Program":
        lots = self.lots
        count = len(lots)
        bought = cp.Variable(self.assets, nonneg=True)
        from_lots = cp.Variable(count, nonneg=True)
        active = cp.Variable(self.assets)
        sold = csr_array((np.ones(count), (lots["owner"], np.arange(count)))) @ from_lots
        rules = [
            from_lots <= self.assets * lots["weight"].to_numpy(),
            active == self.assets * (self.held - self.index) + bought - sold,
            cp.sum(active) == 0,
        ]
        cost = (lots["tax"].to_numpy() + _COST) @ from_lots + _COST * cp.sum(bought)
        return _Program(bought, sold, from_lots, active, cost, rules)

    def _goal(self, program: "_Program", squares: Any = None) -> Any:
        """In basis points. `squares` stand for those of the active weights, in each asset's own variance."""
        root, own = self.risk
        active = program.active
        if self.factors is not None:
            variance = cp.sum_squares(root @ active) + own @ (
                cp.square(active) if squares is None else squares
            )
        elif squares is None:  # a dense quadratic is quicker than its factor
            variance = cp.quad_form(active, cp.psd_wrap(root.T @ root))
        else:
            variance = (
                cp.quad_form(active, cp.psd_wrap(root.T @ root - np.diag(self.own))) + self.own @ squares
            )
        return cp.Minimize(
            _BASIS_POINTS / self.assets * (program.cost + self.aversion / self.assets * variance)
        )

    @cached_property
    def own(self) -> Vector:
        """A diagonal that can be taken out of the days' covariance."""
        root = self.risk[0]
        return separable_part(root.T @ root) if self.factors is None else self.risk[1]

    def _on_sides(self, program: "_Program", buys: Mask, solver: str) -> dict[str, Any]:
        sides = [program.bought[np.flatnonzero(~buys)] == 0, program.sold[np.flatnonzero(buys)] == 0]
        cp.Problem(self._goal(program), program.rules + sides).solve(solver=solver)
        return {"weights": self.index + program.active.value / self.assets}

    def two_solves(self, solver: str) -> dict[str, Any]:
        """The first lets an asset be both bought and sold. The second keeps each to the side that it came out on."""
        program = self._program()
        cp.Problem(self._goal(program), program.rules).solve(solver=solver)
        return self._on_sides(program, program.bought.value > program.sold.value, solver)

    def two_solves_by_envelope(self) -> dict[str, Any]:
        """As Moehle and others do: the first mixes a purchase and a sale of each asset, in a cone program."""
        program = self._program()
        buying = cp.Variable(self.assets, bounds=[0, 1])
        start = self.assets * (self.held - self.index)
        sizes = self.assets * self.lots["weight"].to_numpy()
        rules = [
            *program.rules,
            program.from_lots <= cp.multiply(sizes, 1 - buying[self.lots["owner"].to_numpy()]),
        ]
        squares = []
        for share, trade in ((buying, program.bought), (1 - buying, -program.sold)):
            square = cp.Variable(self.assets)
            reached = cp.multiply(start, share) + trade
            rules.append(cp.SOC(square + share, cp.vstack([2 * reached, square - share]), axis=0))
            squares.append(square)
        cp.Problem(self._goal(program, sum(squares)), rules).solve(solver="CLARABEL")
        return self._on_sides(program, buying.value > 0.5, "CLARABEL")

    def scip(self) -> dict[str, Any]:
        """With a binary for each asset. No asset is bought past ten times its weight in the index plus the average."""
        program = self._program()
        buys = cp.Variable(self.assets, boolean=True)
        sides = [
            program.bought <= cp.multiply(buys, 10 * (self.assets * self.index + 1)),
            program.sold <= cp.multiply(1 - buys, self.assets * self.held),
        ]
        limit = {"limits/time": _SCIP_SECONDS}
        cp.Problem(self._goal(program), program.rules + sides).solve(solver="SCIP", scip_params=limit)
        return {"weights": self.index + program.active.value / self.assets}


class _Program(NamedTuple):
    """cvxpy's variables, in multiples of an average weight to suit the solvers, and the tax and costs in them."""

    bought: Any
    sold: Any
    from_lots: Any
    active: Any
    cost: Any
    rules: list[Any]


def _peer(case: DirectIndex, timing: Timing, ours: Timing) -> str:
    """Its time, and how far its objective is above ours."""
    if timing.trouble:
        return "no answer"
    excess = case.objective(timing.answer["weights"]) - case.objective(ours.answer["weights"])
    return f"{timing}, {_BASIS_POINTS * excess:+z.2f} bp"


def direct_index(quick: bool, limit: float) -> Iterator[str]:
    """Our solve is timed as its report gives it, from the model to proven weights. cvxpy gets its quicker solver."""
    shapes = [(50, 4, None)] if quick else [(500, 10, None), (500, 10, 10), (1000, 20, _FACTORS)]
    small = DirectIndex(10, 2, None, 5.0)
    peers = "Two cvxpy solves", "Over our solve", "Two, by the envelope", "SCIP, 10 s"
    yield header("Case", "Solve", "Gap", "Whole call", *peers)
    for case in (DirectIndex(*shape, aversion) for aversion in (5.0, 100.0) for shape in shapes):
        case.objective(case.held + 0 * case.own)  # so that no contender is timed on making the data
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "lots.csv"
            case.write_lots(path)
            ours = measure(partial(case.ours, path), partial(case.ours, path), limit)
        by_solver = [
            measure(partial(case.two_solves, solver), partial(small.two_solves, solver), limit)
            for solver in ("CLARABEL", "OSQP")
        ]
        plain = min(by_solver, key=lambda timing: math.inf if timing.trouble else timing.seconds)
        by_envelope = measure(case.two_solves_by_envelope, small.two_solves_by_envelope, limit)
        scip = measure(case.scip, small.scip, 6 * _SCIP_SECONDS)
        solve = Timing(ours.answer["seconds"])
        gap = f"{_BASIS_POINTS * ours.answer['gap']:.2f} bp"
        others = _peer(case, by_envelope, ours), _peer(case, scip, ours)
        yield row(case.title, solve, gap, ours, _peer(case, plain, ours), times(plain, solve), *others)
