"""Solvers for finite-sum compositions, f(x) = mean_i F_i(mean_j G_j(x)).

The methods are those of Lian, Wang and Liu (2017), "Finite-sum Composition Optimization via Variance
Reduced Gradient Descent". `compsolvers.scenario` holds the compiled path for risks of linear losses.
"""

from compsolvers.algorithms.ascpg import ASCPG
from compsolvers.algorithms.csvrg1 import CSVRG1
from compsolvers.algorithms.csvrg2 import CSVRG2
from compsolvers.algorithms.gradient_descent import GradientDescent
from compsolvers.algorithms.scgd import SCGD
from compsolvers.algorithms.svrg import SVRG
from compsolvers.checking import GradientError, check_gradients
from compsolvers.driver import solve
from compsolvers.errors import CompilerDisabledError
from compsolvers.problem import Problem
from compsolvers.result import Progress, Result, Status

__all__ = [
    "ASCPG",
    "CSVRG1",
    "CSVRG2",
    "SCGD",
    "SVRG",
    "CompilerDisabledError",
    "GradientDescent",
    "GradientError",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "check_gradients",
    "solve",
]
