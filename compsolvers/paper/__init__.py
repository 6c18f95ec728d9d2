"""The experiment of the paper's section 5: its rewards, its runs, and a verdict on each of its claims."""

from compsolvers.paper.claims import Verdict, verdicts
from compsolvers.paper.experiment import Case, Outcome, Trial, cases, run_case
from compsolvers.paper.rewards import covariance_root, draw_rewards

__all__ = [
    "Case",
    "Outcome",
    "Trial",
    "Verdict",
    "cases",
    "covariance_root",
    "draw_rewards",
    "run_case",
    "verdicts",
]
