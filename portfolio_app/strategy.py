"""What the user wants, in the user's own units. These objects are checked when made, and never change."""

from dataclasses import dataclass, field

from portfolio_app.checks import check_choice, check_count, check_number, flag
from portfolio_app.choices import OBJECTIVES, RISKS, SOLVERS
from portfolio_app.errors import InputError

# No weight may pass 1,000%. A larger number is far likelier to be a percentage without its sign.
_LARGEST_WEIGHT = 10.0


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits on weights, as fractions of the portfolio's value. Weights sum to 1.

    `unconstrained` is the paper's problem: no budget and no bounds.
    """

    min_weight: float = 0.0
    max_weight: float = 1.0
    unconstrained: bool = False

    def __post_init__(self) -> None:
        _check_weight("min_weight", self.min_weight)
        _check_weight("max_weight", self.max_weight)
        if self.unconstrained and (self.min_weight, self.max_weight) != (0, 1):
            raise InputError("--unconstrained means no limits at all. Drop it, or drop the limits.")


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """What to minimise. `utility` is -mean + risk_aversion * risk, both per period. `risk_free` is yearly."""

    objective: str = "utility"
    risk: str = "variance"
    risk_aversion: float = 5.0
    risk_free: float = 0.0
    constraints: Constraints = field(default_factory=Constraints)

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, OBJECTIVES)
        check_choice("risk", self.risk, RISKS)
        check_number("risk_aversion", self.risk_aversion, 0, 1e12, above=True)
        check_number("risk_aversion", self.risk_aversion, 1e-12)
        check_number("risk_free", self.risk_free)
        if abs(self.risk_free) >= 1:
            raise InputError(f"--risk-free is a yearly fraction. For {self.risk_free:g}%, type the % sign.")
        if self.constraints.unconstrained and self.objective != "utility":
            raise InputError(
                f"--unconstrained has no meaning with --objective {self.objective}: without a budget, nothing "
                "fixes the size of the portfolio. Use --objective utility, or a negative --min-weight."
            )


@dataclass(frozen=True)
class Solver:
    """How to solve. `tol` bounds the relative gap. `finish` allows exact steps after CSVRG."""

    name: str = "csvrg2"
    tol: float = 1e-8
    seed: int = 0
    max_epochs: int = 500
    finish: bool = True

    def __post_init__(self) -> None:
        check_choice("solver", self.name, SOLVERS)
        check_number("tol", self.tol, 0, above=True)
        check_count("seed", self.seed, 0)
        check_count("max_epochs", self.max_epochs, 0)


def _check_weight(setting: str, value: float) -> None:
    check_number(setting, value)
    if abs(value) >= _LARGEST_WEIGHT:
        raise InputError(
            f"{flag(setting)} is {value:g}, which means {100 * value:,g}% of the portfolio. "
            f"For {value:g}%, write {value:g}% or {value / 100:g}."
        )
