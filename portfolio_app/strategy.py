"""What the user wants, in the user's own units. These objects are checked when made, and never change."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from compsolvers import risk_class, risk_names
from portfolio_app.constraints import Constraints
from portfolio_app.errors import InputError
from portfolio_app.objectives import OBJECTIVES, Objective
from portfolio_app.support.arguments import (
    check_choice,
    check_count,
    check_number,
    check_rate,
    parse_fraction,
)
from portfolio_app.support.choices import FINISH, MEANS, METHODS, REPEATABLE_SOLVES, SOLVERS
from portfolio_app.support.text import listed, quoted

if TYPE_CHECKING:
    from compsolvers.scenario import Risk

# A target of 500% or more is far likelier to be a percentage without its sign.
LARGEST_TARGET = 5


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """What to minimise, and how to estimate it. Each field is the option of the same name.

    `utility` is -mean + risk_aversion * risk, both per period. `risk_free` is yearly, and so is `target` as a
    return, a volatility or a downside deviation. As any other risk it is per period, or a drawdown.
    `half_life` and `cost_horizon` are counts of periods, or text such as "6m".
    A one-off trading cost is spread over `cost_horizon` to set it against one period's return.

    >>> Strategy(objective="target-risk", risk="cvar", target=0.02).confidence
    0.95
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
        check_choice("risk", self.risk, risk_names())
        check_choice("mean", self.mean, MEANS)
        check_number("risk_aversion", self.risk_aversion, 0, 1e12, above=True)
        check_number("risk_aversion", self.risk_aversion, 1e-12)
        for name, most in (("risk_free", 1), ("confidence", 1), ("target", LARGEST_TARGET)):
            if getattr(self, name) is not None:
                check_rate(name, getattr(self, name), most)
        check_number("confidence", self.confidence, 0, above=True)
        if not isinstance(self.constraints, Constraints):
            raise InputError(f"constraints must be a Constraints, not {quoted(self.constraints)}.")
        object.__setattr__(self, "shrinkage", _shrinkage(self.shrinkage))
        refuse_unsupported(self)


@dataclass(frozen=True)
class Solver:
    """How to solve: the method's `name`, the `seed` of its draws and its budget of epochs.

    `tol` bounds the relative gap. `finish` allows exact steps after CSVRG. The search for `max_holdings` and
    `min_position` stops after `time_limit` seconds, or else after `max_solves` solves, which is repeatable.

    >>> Solver("csvrg1", tol=1e-6).finish
    True
    """

    name: str = "csvrg2"
    tol: float = 1e-8
    seed: int = 0
    max_epochs: int = 500
    finish: bool = True
    time_limit: float = 10.0
    max_solves: int | None = None

    def __post_init__(self) -> None:
        check_choice("solver", self.name, SOLVERS)
        if self.name == FINISH and not self.finish:
            raise InputError(f"--solver {FINISH} has no meaning with --no-finish. Drop one of them.")
        check_number("tol", self.tol, 0, above=True)
        check_count("seed", self.seed, 0)
        check_count("max_epochs", self.max_epochs, 0)
        check_number("time_limit", self.time_limit, 0)
        if self.max_solves is not None:
            check_count("max_solves", self.max_solves, 0)


def repeatable(solver: Solver) -> Solver:
    """With a fixed effort in place of the time limit, for answers that are worked out many times over."""
    return solver if solver.max_solves is not None else replace(solver, max_solves=REPEATABLE_SOLVES)


def as_solver(solver: Solver | str) -> Solver:
    """A name stands for that method with the default settings."""
    return Solver(solver) if isinstance(solver, str) else solver


def objective_of(strategy: Strategy) -> Objective:
    return OBJECTIVES[strategy.objective]


def risk_of(strategy: Strategy) -> "type[Risk]":
    return risk_class(strategy.risk)


def is_deviation(strategy: Strategy) -> bool:
    """Whether the risk is a squared deviation, and so is quoted by its yearly root and not as it is."""
    return risk_of(strategy).kind.degree == 2


def takes_confidence(strategy: Strategy) -> bool:
    return hasattr(risk_of(strategy), "confidence")


def only_finish_solves(strategy: Strategy) -> bool:
    """Whether it minimises a risk that no method can take steps on."""
    return objective_of(strategy).needs_returns and not risk_of(strategy).compositional


def needs_benchmark(strategy: Strategy) -> bool:
    return objective_of(strategy).tracks or strategy.constraints.max_tracking_error is not None


def refuse_unsupported(strategy: Strategy, given: Collection[str] = ()) -> None:
    """The one place that refuses combinations with no meaning, from what the objective and the risk declare.

    `given` names the inputs beside the strategy, of returns, expected_returns, covariance, holdings, cost_bps and
    benchmark. It is empty when the strategy is checked alone.
    """
    for refused, message in _refusals(strategy, given):
        if refused:
            raise InputError(message)
    if objective_of(strategy).target == "risk" and risk_of(strategy).kind.nonnegative:
        check_number("target", strategy.target, 0)


def refuse_unsuited(strategy: Strategy, solver: Solver) -> None:
    """No method takes steps on a drawdown. The default stands for whatever suits the risk, and so is allowed."""
    if solver.name not in METHODS or (solver.name == Solver.name and solver.finish):
        return
    if only_finish_solves(strategy):
        choice = "--no-finish" if solver.name == Solver.name else f"--solver {solver.name}"
        raise InputError(
            f"{choice} cannot solve --risk {strategy.risk}: a drawdown depends on the order of the returns, so it "
            f"is no average of them, and only the exact finish solves it. Drop {choice}."
        )


def _refusals(strategy: Strategy, given: Collection[str]) -> Iterator[tuple[bool, str]]:
    """Each rule as whether it applies, and its message. Only rules in play ask for the risk: that loads numba."""
    objective, limits = objective_of(strategy), strategy.constraints
    aim, risk = f"--objective {strategy.objective}", f"--risk {strategy.risk}"
    mean = f"--mean {strategy.mean}"
    if strategy.target is None:
        yield objective.target is not None, f"{aim} needs --target, as in --target 10%."
    else:
        others = listed((name for name, other in OBJECTIVES.items() if other.target), last_word="or")
        yield objective.target is None, f"--target has no meaning with {aim}. Use {others}, or drop it."
    if objective.risks is not None:
        only = f"{aim} is defined for {listed(objective.risks)} only, not for {risk}. Drop one of them."
        yield strategy.risk not in objective.risks, only
    if strategy.shrinkage != "none":
        only = f"--shrinkage is defined for variance only, not for {risk}. Drop one of them."
        yield not risk_of(strategy).quadratic, only
        yield (
            objective.tracks,
            f"--shrinkage has no meaning with {aim}, which measures past returns. Drop one.",
        )
    no_share = (
        f"{aim} shares out the budget, and --budget {limits.budget:g} leaves none. Choose another objective."
    )
    yield objective.shares_budget and limits.budget <= 0, no_share
    if limits.unconstrained:
        no_size = (
            "without a budget, nothing fixes the size of the portfolio. Use --objective utility with variance or "
            "semivariance, or a negative --min-weight."
        )
        yield not objective.accepts_unconstrained, f"--unconstrained has no meaning with {aim}: {no_size}"
        yield not is_deviation(strategy), f"--unconstrained has no meaning with {risk}: {no_size}"
        no_budget = "--cost-bps has no meaning with --unconstrained, which has no budget. Drop one of them."
        yield "cost_bps" in given, no_budget
    if "expected_returns" in given:
        yield strategy.mean != "sample", f"{mean} has no meaning with --expected-returns. Drop one of them."
    if "covariance" in given:
        no_history = "works on past returns, and has no meaning with --covariance. Drop one of them."
        yield not risk_of(strategy).quadratic, f"{risk} {no_history}"
        yield strategy.shrinkage == "ledoit-wolf", f"--shrinkage ledoit-wolf {no_history}"
        if "returns" not in given:
            yield strategy.half_life is not None, f"--half-life {no_history}"
            yield strategy.mean != "sample", f"{mean} {no_history}"
            no_means = (
                "This needs expected returns, and a covariance has none. Add --expected-returns FILE, or use "
                "--objective min-risk."
            )
            yield objective.needs_means and "expected_returns" not in given, no_means
        no_series = "--benchmark is set against past returns, and has no meaning with --covariance."
        yield "benchmark" in given, f"{no_series} Give --benchmark-weights FILE instead."
    if given and "benchmark" not in given and limits.benchmark_weights is None:
        needs = f"{aim if objective.tracks else '--max-tracking-error'} needs a benchmark."
        yield needs_benchmark(strategy), f"{needs} Add --benchmark NAME or --benchmark-weights FILE."
    if given and "holdings" not in given:
        from_holdings = "is measured from what you hold. Add --holdings FILE."
        yield "cost_bps" in given, f"--cost-bps {from_holdings}"
        yield limits.max_turnover is not None, f"--max-turnover {from_holdings}"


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
