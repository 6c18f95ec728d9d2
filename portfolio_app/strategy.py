"""What the user wants, in the user's own units. These objects are checked when made, and never change."""

from dataclasses import dataclass, field

from portfolio_app.checks import check_choice, check_count, check_number, flag, parse_fraction
from portfolio_app.choices import MEANS, OBJECTIVES, RISKS, SOLVERS, TAIL_RISKS
from portfolio_app.constraints import Constraints
from portfolio_app.errors import InputError
from portfolio_app.text import quoted

# A target of 500% or more is far likelier to be a percentage without its sign.
LARGEST_TARGET = 5


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """What to minimise, and how to estimate it. Each field is the option of the same name.

    `utility` is -mean + risk_aversion * risk, both per period. `risk_free` is yearly, and so is `target`,
    except as a loss for cvar and evar. `half_life` and `cost_horizon` are counts of periods, or text such as
    "6m". A one-off trading cost is spread over `cost_horizon` to set it against one period's return.
    """

    objective: str = "utility"
    risk: str = "variance"
    risk_aversion: float = 5.0
    target: float | None = None
    confidence: float = 0.95
    risk_free: float = 0.0
    shrinkage: str | float = "none"
    mean: str = "sample"
    half_life: str | int | None = None
    cost_horizon: str | int = "1y"
    constraints: Constraints = field(default_factory=Constraints)

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, OBJECTIVES)
        check_choice("risk", self.risk, RISKS)
        check_choice("mean", self.mean, MEANS)
        check_number("risk_aversion", self.risk_aversion, 0, 1e12, above=True)
        check_number("risk_aversion", self.risk_aversion, 1e-12)
        for name, most in (("risk_free", 1), ("confidence", 1), ("target", LARGEST_TARGET)):
            value = getattr(self, name)
            if value is not None:
                check_number(name, value)
                if abs(value) >= most:
                    hint = f" For {value:g}%, type the % sign." if value != 1 else ""
                    raise InputError(f"{flag(name)} is a fraction, and must be below {100 * most}%.{hint}")
        check_number("confidence", self.confidence, 0, above=True)
        if not isinstance(self.constraints, Constraints):
            raise InputError(f"constraints must be a Constraints, not {quoted(self.constraints)}.")
        object.__setattr__(self, "shrinkage", _shrinkage(self.shrinkage))
        self._refuse_meaningless()

    def _refuse_meaningless(self) -> None:
        objective = f"--objective {self.objective}"
        if (self.target is None) == self.objective.startswith("target-"):
            raise InputError(
                f"{objective} needs --target, as in --target 10%."
                if self.target is None
                else f"--target has no meaning with {objective}. Use target-return or target-risk, or drop it."
            )
        if self.objective == "target-risk" and self.risk not in TAIL_RISKS:
            check_number("target", self.target, 0)
        if self.risk != "variance" and (self.shrinkage != "none" or self.objective == "risk-parity"):
            other = objective if self.objective == "risk-parity" else "--shrinkage"
            raise InputError(
                f"{other} is defined for variance only, not for --risk {self.risk}. Drop one of them."
            )
        if self.constraints.unconstrained and (self.objective != "utility" or self.risk in TAIL_RISKS):
            other = objective if self.objective != "utility" else f"--risk {self.risk}"
            raise InputError(
                f"--unconstrained has no meaning with {other}: without a budget, nothing fixes the size of the "
                "portfolio. Use --objective utility with variance or semivariance, or a negative --min-weight."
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


def _shrinkage(value: str | float | None) -> str | float:
    if value is None or str(value).lower() in ("none", "ledoit-wolf"):
        return str(value).lower()
    try:
        fraction = parse_fraction(str(value))
    except ValueError as error:
        raise InputError(
            f"--shrinkage cannot be {quoted(value)}. Give none, ledoit-wolf or a fraction."
        ) from error
    check_number("shrinkage", fraction, 0, 1)
    return fraction or "none"
