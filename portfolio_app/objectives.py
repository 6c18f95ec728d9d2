"""What each objective accepts and needs. `strategy.refuse_unsupported` refuses the rest, and `model` solves them."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Objective:
    """`title` may name {risk}, {figure} (the risk as it is quoted), {aversion}, {target}, {shares} and {linkage}."""

    title: str
    # What --target is a level of, if it takes one.
    target: Literal["return", "risk"] | None = None
    # The only risks that it is defined for. None is all of them.
    risks: tuple[str, ...] | None = None
    # Whether it has a meaning with no budget and no bounds.
    accepts_unconstrained: bool = False
    # Whether it can leave assets out to meet a cap on holdings.
    chooses_holdings: bool = True
    # Whether it minimises anything, and so has a gap to prove.
    optimises: bool = True
    # The setting that it alone takes.
    own_setting: Literal["risk_budgets", "linkage"] | None = None
    # Whether it needs mean returns, which are also what a trading cost is set against.
    needs_means: bool = True
    # Whether its weights depend on the returns at all.
    needs_returns: bool = True
    # Whether it is met by a search over risk aversions, and not by one solve.
    searches: bool = False
    # Whether its risk is that of the returns less a benchmark's.
    tracks: bool = False
    # Whether it shares out a budget, which must then be above 0.
    shares_budget: bool = False
    # Whether it has no figure that tax could be added to. With tax, its weights are then the target.
    gives_target: bool = False


OBJECTIVES = {
    "utility": Objective(
        "Best trade-off of return and {risk}, at risk aversion {aversion}", accepts_unconstrained=True
    ),
    "min-risk": Objective("Minimum {risk}", needs_means=False),
    "max-sharpe": Objective("Most excess return for its {figure}", searches=True),
    "target-return": Objective(
        "Minimum {risk} for an annualised return of {target} or more", target="return"
    ),
    "target-risk": Objective(
        "Most return with the {figure} at {target} or less", target="risk", searches=True
    ),
    "risk-parity": Objective(
        "{shares} contributions to {risk}",
        chooses_holdings=False,
        own_setting="risk_budgets",
        needs_means=False,
        shares_budget=True,
        gives_target=True,
    ),
    "equal-weight": Objective(
        "Equal weights", needs_means=False, needs_returns=False, shares_budget=True, gives_target=True
    ),
    "min-tracking-error": Objective(
        "Minimum tracking error", risks=("variance",), needs_means=False, tracks=True
    ),
    "max-diversification": Objective(
        "Maximum diversification",
        risks=("variance",),
        needs_means=False,
        searches=True,
        shares_budget=True,
        gives_target=True,
    ),
    "hrp": Objective(
        "Hierarchical risk parity, with {linkage} linkage",
        risks=("variance",),
        optimises=False,
        own_setting="linkage",
        needs_means=False,
        shares_budget=True,
        gives_target=True,
    ),
}
