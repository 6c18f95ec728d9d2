"""Which finish suits a risk, told from its mathematics."""

from typing import TypeAlias

from compsolvers.scenario.finishes.entropic import EntropicFinish
from compsolvers.scenario.finishes.linear import LinearFinish, TailPrograms
from compsolvers.scenario.finishes.newton import NewtonFinish
from compsolvers.scenario.risks.evar import EVaR
from compsolvers.scenario.risks.tail import TailRisk
from compsolvers.scenario.subproblem import Subproblem

Finish: TypeAlias = NewtonFinish | LinearFinish | EntropicFinish


def finish_for(subproblem: Subproblem, programs: TailPrograms) -> Finish:
    """Each has a `name`, and a `step` from a point to a better one, or to None if it failed."""
    risk = subproblem.problem.risk
    if isinstance(risk, EVaR):
        return EntropicFinish(subproblem, risk, programs)
    if isinstance(risk, TailRisk) and not risk.smooth:
        return LinearFinish(subproblem, risk, programs)
    return NewtonFinish(subproblem)
