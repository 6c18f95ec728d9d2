"""Which finish suits a risk, told from its mathematics."""

from typing import TypeAlias

from compsolvers.arrays import Mask
from compsolvers.scenario.finishes.entropic import EntropicFinish
from compsolvers.scenario.finishes.newton import NewtonFinish
from compsolvers.scenario.finishes.piecewise import PiecewiseFinish
from compsolvers.scenario.risks.evar import EVaR
from compsolvers.scenario.risks.piecewise import PiecewiseLinear
from compsolvers.scenario.subproblem import Subproblem

Finish: TypeAlias = NewtonFinish | PiecewiseFinish | EntropicFinish


def finish_for(subproblem: Subproblem, dates: Mask) -> Finish:
    """Each has a `name`, and a `step` from a point to a better one, or to None if it failed.

    `dates` marks the rows that a drawdown's program has needed. One solve keeps it across its working sets.
    """
    risk = subproblem.problem.risk
    if isinstance(risk, EVaR):
        return EntropicFinish(subproblem, risk)
    if isinstance(risk, PiecewiseLinear):
        return PiecewiseFinish(subproblem, risk, dates)
    return NewtonFinish(subproblem)
