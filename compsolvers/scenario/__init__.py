"""The compiled path: risks of losses that are linear in x, over a polyhedron, with a proven gap.

Pass a `ScenarioProblem` to `compsolvers.solve`. Importing this package imports numba.
"""

from compsolvers.scenario.errors import InfeasibleError, UnboundedError
from compsolvers.scenario.feasible import FeasibleSet, Limit
from compsolvers.scenario.problem import ScenarioProblem, Scenarios
from compsolvers.scenario.risks.cvar import CVaR
from compsolvers.scenario.risks.evar import EVaR
from compsolvers.scenario.risks.semivariance import Semivariance
from compsolvers.scenario.risks.variance import Variance

__all__ = [
    "CVaR",
    "EVaR",
    "FeasibleSet",
    "InfeasibleError",
    "Limit",
    "ScenarioProblem",
    "Scenarios",
    "Semivariance",
    "UnboundedError",
    "Variance",
]
