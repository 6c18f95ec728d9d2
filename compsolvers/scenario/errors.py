"""Problems that have no optimum."""

from compsolvers.arrays import Vector


class InfeasibleError(ValueError):
    """No point meets all the limits."""


class UnboundedError(ValueError):
    """f falls without end along `direction`."""

    def __init__(self, direction: Vector) -> None:
        super().__init__(direction)
        self.direction = direction

    def __str__(self) -> str:
        return "there is no finite optimum: along some direction f falls and the risk does not grow"
