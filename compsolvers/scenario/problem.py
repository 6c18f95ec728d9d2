"""A risk of linear losses to be minimised over a feasible set."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from compsolvers.arrays import Indices, Vector
from compsolvers.scenario.linalg import passes
from compsolvers.scenario.risks.risk import Risk
from compsolvers.scenario.scenarios import Scenarios
from compsolvers.scenario.sets.feasible import FeasibleSet

# Correctness: this sets what a tolerance means. Gaps are relative to the size of f, but never to less than the risk of
# outcomes that are this share of the usual size, or than the cost of moving this far along the steepest curve.
_RISKLESS = 1e-3

# Tuning: these affect only speed.
# A sketch has at least this many rows, and so many for each column. A tail holds few of them, so it needs a multiple.
_SKETCH_ROWS = 2000
_SKETCH_ROWS_PER_COLUMN = 3
_SKETCH_TAIL_FACTOR = 3
# A sketch is worth making only if it takes at most one row in so many, from a table of so many entries.
_LEAST_SKETCH_STRIDE = 6
_LEAST_SKETCHED_ENTRIES = 2e6


class ScenarioProblem:
    """f(x) = <linear, x> + risk_weight (risk(z) + ridge |x|^2) + cost |x - anchor|_1, with z = rows @ x + offset.

    `scenarios` is a table of rows r_i, or a `Scenarios`. `offset` is a number, or has one for each row. `ridge` is a
    number, or has one for each x_k^2. The cost and the anchor belong to `feasible`, which by default is the simplex.
    If that has `Curves`, the first of them takes the place of |x - anchor|_1.

    >>> from compsolvers import solve
    >>> from compsolvers.scenario import Variance
    >>> rows = [[1, 2], [1, -2], [-1, 2], [-1, -2]]
    >>> solve(ScenarioProblem(rows, Variance())).x.round(6).tolist()
    [0.8, 0.2]
    """

    def __init__(
        self,
        scenarios: Scenarios | ArrayLike,
        risk: Risk,
        feasible: FeasibleSet | None = None,
        *,
        linear: ArrayLike = 0.0,
        risk_weight: float = 1.0,
        ridge: ArrayLike = 0.0,
        offset: ArrayLike = 0.0,
    ) -> None:
        self.scenarios = scenarios if isinstance(scenarios, Scenarios) else Scenarios(scenarios)
        self.dimension: int = self.scenarios.rows.shape[1]
        self.risk = risk
        self.feasible = feasible or FeasibleSet(self.dimension)
        self.linear: Vector = np.full(self.dimension, linear, np.float64)
        self.risk_weight = float(risk_weight)
        self.ridges: Vector = np.full(self.dimension, ridge, np.float64)
        self.ridge: Vector | float = self.ridges if np.ndim(ridge) else float(self.ridges[0])
        offsets = np.array(offset, np.float64)
        self.offset: Vector | float = offsets if offsets.ndim else float(offsets)
        if (
            np.shape(self.offset) not in ((), (len(self.scenarios.rows),))
            or not np.isfinite(self.offset).all()
        ):
            raise ValueError("offset must be a finite number, or have one for each row")
        if np.ndim(self.offset) and not self.feasible.bounded:
            raise ValueError("an offset for each row needs a bounded set")
        if self.feasible.dimension != self.dimension:
            raise ValueError(f"the rows have {self.dimension} columns, the set {self.feasible.dimension}")
        finite = np.isfinite(self.linear).all() and 0 <= self.ridges.min() <= self.ridges.max() < np.inf
        if not (0 < risk_weight < np.inf and finite):
            raise ValueError("risk_weight must be above 0, ridge at least 0, and all terms finite")
        if risk.degree != 2 and (self.ridges.any() or not self.feasible.bounded):
            raise ValueError(f"{risk.name} needs a bounded set, and takes no ridge")

    def replaced(self, **changes: Any) -> "ScenarioProblem":
        """A copy with some of the constructor's arguments changed."""
        names = "scenarios", "risk", "feasible", "linear", "risk_weight", "ridge", "offset"
        arguments = {name: getattr(self, name) for name in names}
        return ScenarioProblem(**(arguments | changes))

    def reweighted(self, risk_weight: float) -> "ScenarioProblem":
        return self.replaced(risk_weight=risk_weight)

    def risk_alone(self, feasible: FeasibleSet | None = None) -> "ScenarioProblem":
        """The problem with no linear term and no trading cost, over its own set or another."""
        return self.replaced(
            feasible=(feasible or self.feasible).replaced(cost=0.0), linear=0.0, risk_weight=1.0
        )

    def sketch(self) -> "ScenarioProblem | None":
        """The problem on evenly spaced rows, if there are so many that a small share gives a fair start."""
        if not self.feasible.bounded or self.feasible.barrier or not self.risk.compositional:
            return None
        rows = self.scenarios.rows
        wanted = max(_SKETCH_ROWS, _SKETCH_ROWS_PER_COLUMN * self.dimension)
        if self.risk.degree == 1:
            wanted *= _SKETCH_TAIL_FACTOR
        stride = len(rows) // wanted
        if stride < _LEAST_SKETCH_STRIDE or rows.size < _LEAST_SKETCHED_ENTRIES:
            return None
        return self.replaced(
            scenarios=Scenarios(np.array(rows[::stride], order="C"), self.scenarios.probabilities[::stride]),
            offset=np.broadcast_to(self.offset, len(rows))[::stride],
        )

    def loss(self, x: Vector) -> float:
        """f without its risk."""
        return float(self.linear @ x) + self.feasible.penalty(x)

    def outcomes(self, x: Vector) -> Vector:
        return passes.times(self.scenarios.rows, x) + self.offset

    def ridge_at(self, x: Vector) -> float:
        return float(x @ (self.ridges * x))

    def risk_at(self, x: Vector) -> float:
        """risk(z) + ridge |x|^2."""
        z = self.outcomes(x)
        return self.risk.value(z, self.scenarios.probabilities) + self.ridge_at(x)

    def objective(self, x: Vector) -> float:
        return self.total(x, self.risk_at(x))[0]

    def total(self, x: Vector, risk: float) -> tuple[float, float]:
        """f(x) given `risk_at(x)`, and the scale that gaps are relative to: the sum of its terms' sizes."""
        terms = float(self.linear @ x), self.risk_weight * risk, self.feasible.penalty(x)
        floor = self.risk_weight * (_RISKLESS * self.scenarios.usual_size) ** self.risk.degree
        if self.feasible.curves is not None:  # what some coordinates pay, others may earn
            floor = max(floor, _RISKLESS * self.feasible.steepest_cost)
        return sum(terms), max(sum(map(abs, terms)), floor)

    def gradient(self, x: Vector, risk_gradient: Vector, columns: slice | Indices = slice(None)) -> Vector:
        """The gradient of f, without its trading cost, over those columns."""
        return self.linear[columns] + self.risk_weight * (risk_gradient + 2 * self.ridges[columns] * x)
