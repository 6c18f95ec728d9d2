"""Problems that have no optimum."""

from compsolvers.arrays import Vector


class InfeasibleError(ValueError):
    """No point meets all the limits."""


class LinearProgramError(RuntimeError):
    """HiGHS ended with neither an optimum nor a proof that there is none."""


class UnboundedError(ValueError):
    """f falls without end along `direction`."""

    def __init__(self, direction: Vector) -> None:
        super().__init__(direction)
        self.direction = direction

    def __str__(self) -> str:
        return "there is no finite optimum: along some direction f falls and the risk does not grow"


class OutOfReachError(ValueError):
    """A target cannot be met. `best` is the nearest that any feasible point comes."""

    def __init__(self, best: float) -> None:
        super().__init__(best)
        self.best = best

    def __str__(self) -> str:
        return f"the target is out of reach: the best possible is {self.best}"
