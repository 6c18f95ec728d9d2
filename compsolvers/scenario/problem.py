"""A risk of linear losses to be minimised over a feasible set."""

from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from compsolvers.algorithms.method import Method
from compsolvers.arrays import Indices, Rows, Vector
from compsolvers.run import Run
from compsolvers.scenario import passes
from compsolvers.scenario.feasible import FeasibleSet
from compsolvers.scenario.part import Workspace
from compsolvers.scenario.risks.risk import Risk
from compsolvers.scenario.run import ScenarioRun

# Gaps are relative to the size of f, but never to less than the risk of outcomes this fraction of usual.
_RISKLESS = 1e-3
_SAMPLE_ROWS = 256
_SKETCH_ROWS = 2000
_SPARE_BYTES = 1e8, 1e9


class Scenarios:
    """Outcomes r_i, shape (n, N), with their probabilities, and the statistics that every solve needs."""

    def __init__(self, rows: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        table = np.asarray(rows)
        self.rows: Rows = table if table.dtype in (np.float32, np.float64) else table.astype(np.float64)
        if table.ndim != 2 or table.size == 0:
            raise ValueError(f"rows must be a table of shape (n, N) that is not empty, not {table.shape}")
        weights = np.ones(len(table)) if probabilities is None else np.array(probabilities, dtype=np.float64)
        if weights.shape != (len(table),) or not (weights.min() > 0 and np.isfinite(weights.max())):
            raise ValueError(f"probabilities must be {len(table)} positive numbers")
        self.probabilities: Vector = weights / weights.sum()
        with np.errstate(invalid="ignore"):
            self.means = passes.transposed_times(self.rows, self.probabilities)
        if not np.isfinite(self.means).all():
            raise ValueError(f"column {np.argmin(np.isfinite(self.means))} holds a value that is not finite")

    @property
    def spare_bytes(self) -> float:
        """The most that a copy of some columns may take."""
        return min(max(0.2 * self.rows.nbytes, _SPARE_BYTES[0]), _SPARE_BYTES[1])

    @cached_property
    def sample(self) -> Vector:
        """A few evenly spaced rows, for rough statistics that are not worth a pass."""
        return np.array(self.rows[:: -(-len(self.rows) // _SAMPLE_ROWS)], dtype=np.float64)

    @cached_property
    def usual_size(self) -> float:
        """The root mean square of an entry, roughly."""
        square = np.vdot(self.sample, self.sample) / self.sample.size
        return float(np.sqrt(square or np.mean(np.square(self.rows)))) or 1.0


class ScenarioProblem:
    """f(x) = <linear, x> + risk_weight (risk(z) + ridge |x|^2) + cost |x - anchor|_1, with z_i = <r_i, x>.

    `scenarios` is a table of rows r_i, or a `Scenarios`. The cost and the anchor belong to `feasible`,
    which by default is the simplex.
    """

    def __init__(
        self,
        scenarios: Scenarios | ArrayLike,
        risk: Risk,
        feasible: FeasibleSet | None = None,
        *,
        linear: ArrayLike = 0.0,
        risk_weight: float = 1.0,
        ridge: float = 0.0,
    ) -> None:
        self.scenarios = scenarios if isinstance(scenarios, Scenarios) else Scenarios(scenarios)
        self.dimension: int = self.scenarios.rows.shape[1]
        self.risk = risk
        self.feasible = feasible or FeasibleSet(self.dimension)
        self.linear: Vector = np.full(self.dimension, linear, np.float64)
        self.risk_weight = float(risk_weight)
        self.ridge = float(ridge)
        self.workspace: Workspace | None = None
        if self.feasible.dimension != self.dimension:
            raise ValueError(f"the rows have {self.dimension} columns, the set {self.feasible.dimension}")
        if not (0 < risk_weight < np.inf and 0 <= ridge < np.inf and np.isfinite(self.linear).all()):
            raise ValueError("risk_weight must be above 0, ridge at least 0, and all terms finite")
        if risk.degree != 2 and (ridge or not self.feasible.bounded):
            raise ValueError(f"{risk.name} needs a bounded set, and takes no ridge")

    def reweighted(self, risk_weight: float) -> "ScenarioProblem":
        return ScenarioProblem(
            self.scenarios,
            self.risk,
            self.feasible,
            linear=self.linear,
            risk_weight=risk_weight,
            ridge=self.ridge,
        )

    def risk_alone(self, feasible: FeasibleSet | None = None) -> "ScenarioProblem":
        """The problem with no linear term and no trading cost, over its own set or another."""
        return ScenarioProblem(
            self.scenarios, self.risk, (feasible or self.feasible).replaced(cost=0.0), ridge=self.ridge
        )

    def sketch(self) -> "ScenarioProblem | None":
        """The problem on evenly spaced rows, if there are so many that a small share gives a fair start."""
        rows, probabilities = self.scenarios.rows, self.scenarios.probabilities
        # A tail holds few of the rows, so it needs more of them.
        step = len(rows) // (max(_SKETCH_ROWS, 3 * self.dimension) * (1 if self.risk.degree == 2 else 3))
        if step < 6 or rows.size < 2e6 or not self.feasible.bounded:
            return None
        few = Scenarios(np.array(rows[::step], order="C"), probabilities[::step])
        return ScenarioProblem(
            few, self.risk, self.feasible, linear=self.linear, risk_weight=self.risk_weight, ridge=self.ridge
        )

    def loss(self, x: Vector) -> float:
        """f without its risk."""
        return float(self.linear @ x) + self.feasible.penalty(x)

    def risk_at(self, x: Vector) -> float:
        """risk(z) + ridge |x|^2."""
        z = passes.times(self.scenarios.rows, x)
        return self.risk.measure(z, self.scenarios.probabilities).value + self.ridge * float(x @ x)

    def objective(self, x: Vector) -> float:
        return self.total(x, self.risk_at(x))[0]

    def total(self, x: Vector, risk: float) -> tuple[float, float]:
        """f(x) given `risk_at(x)`, and the scale that gaps are relative to: the sum of its terms' sizes."""
        terms = float(self.linear @ x), self.risk_weight * risk, self.feasible.penalty(x)
        floor = self.risk_weight * (_RISKLESS * self.scenarios.usual_size) ** self.risk.degree
        return sum(terms), max(sum(map(abs, terms)), floor)

    def gradient(self, x: Vector, risk_gradient: Vector, columns: slice | Indices = slice(None)) -> Vector:
        """The gradient of f, without its trading cost, over those columns."""
        return self.linear[columns] + self.risk_weight * (risk_gradient + 2 * self.ridge * x)

    def resources(self) -> AbstractContextManager[None]:
        return passes.cores_reserved(self.scenarios.rows)

    def start(self, method: Method, x0: Vector | None, tol: float, rng: np.random.Generator) -> Run:
        return ScenarioRun(self, method, x0, tol, rng)
