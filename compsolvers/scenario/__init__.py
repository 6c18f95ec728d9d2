"""The compiled path: risks of losses that are linear in x, over a polyhedron, with a proven gap.

Pass a `ScenarioProblem` to `compsolvers.solve`. Importing this package imports numba.
"""

import compsolvers.scenario.solving.state  # noqa: F401 (it tells `solve` how to begin on a ScenarioProblem)
from compsolvers.moved import keep_old_paths
from compsolvers.scenario.branching.envelope import EnvelopeRelaxation
from compsolvers.scenario.branching.perspective import QuadraticRelaxation
from compsolvers.scenario.branching.region import Region
from compsolvers.scenario.branching.relaxation import Relaxation, Relaxed
from compsolvers.scenario.branching.search import SparseSearch
from compsolvers.scenario.branching.sides import Rivals, Sides
from compsolvers.scenario.errors import InfeasibleError, LinearProgramError, OutOfReachError, UnboundedError
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.proofs.solution import CertifiedPoint, Solution
from compsolvers.scenario.risks.cdar import CDaR
from compsolvers.scenario.risks.cvar import CVaR
from compsolvers.scenario.risks.drawdown import Drawdown
from compsolvers.scenario.risks.evar import EVaR
from compsolvers.scenario.risks.mad import MAD
from compsolvers.scenario.risks.max_drawdown import MaxDrawdown
from compsolvers.scenario.risks.risk import FigureKind, Risk, RiskEvaluation
from compsolvers.scenario.risks.semivariance import Semivariance
from compsolvers.scenario.risks.variance import Variance
from compsolvers.scenario.risks.worst_loss import WorstLoss
from compsolvers.scenario.scenarios import Scenarios
from compsolvers.scenario.searches.budgets import share_risk
from compsolvers.scenario.searches.capped import least_loss_within
from compsolvers.scenario.searches.ratio import best_ratio
from compsolvers.scenario.sets.curves import Curves
from compsolvers.scenario.sets.ellipsoid import Ellipsoid, EllipsoidalSet
from compsolvers.scenario.sets.feasible import FeasibleSet, Limit
from compsolvers.scenario.sets.linear_program import lowest_point
from compsolvers.scenario.solving.workspace import Workspace

__all__ = [
    "MAD",
    "CDaR",
    "CVaR",
    "CertifiedPoint",
    "Curves",
    "Drawdown",
    "EVaR",
    "Ellipsoid",
    "EllipsoidalSet",
    "EnvelopeRelaxation",
    "FeasibleSet",
    "FigureKind",
    "InfeasibleError",
    "Limit",
    "LinearProgramError",
    "MaxDrawdown",
    "OutOfReachError",
    "QuadraticRelaxation",
    "Region",
    "Relaxation",
    "Relaxed",
    "Risk",
    "RiskEvaluation",
    "Rivals",
    "ScenarioProblem",
    "Scenarios",
    "Semivariance",
    "Sides",
    "Solution",
    "SparseSearch",
    "UnboundedError",
    "Variance",
    "Workspace",
    "WorstLoss",
    "best_ratio",
    "least_loss_within",
    "lowest_point",
    "share_risk",
]

# A module of this package in an earlier release -> where it is now.
_MOVED = {
    "checkpoint": "proofs.checkpoint",
    "cholesky": "linalg.cholesky",
    "composition": "stochastic.composition",
    "cores": "linalg.cores",
    "ellipsoid": "sets.ellipsoid",
    "epochs": "stochastic.epochs",
    "feasible": "sets.feasible",
    "gap": "proofs.gap",
    "hessians": "linalg.hessians",
    "large_face": "sets.large_face",
    "linear_program": "sets.linear_program",
    "passes": "linalg.passes",
    "quadratic_program": "sets.quadratic_program",
    "schedule": "solving.schedule",
    "solution": "proofs.solution",
    "sparse": "branching",
    "start": "solving.start",
    "state": "solving.state",
    "tuning": "stochastic.tuning",
    "working_set": "solving.working_set",
    "workspace": "solving.workspace",
}
keep_old_paths({f"{__name__}.{old}": f"{__name__}.{new}" for old, new in _MOVED.items()})
