"""Ready-made composition problems for comparing methods."""

from compsolvers.problems.log_linear import LogLinearModel
from compsolvers.problems.mean_variance import MeanVariance
from compsolvers.problems.policy_evaluation import PolicyEvaluation

__all__ = ["LogLinearModel", "MeanVariance", "PolicyEvaluation"]
