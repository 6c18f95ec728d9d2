"""Notes on how far an allocation can be trusted, beyond its being optimal."""

import numpy as np

from portfolio_app.allocation.held_out import HeldOut
from portfolio_app.errors import PortfolioError
from portfolio_app.model.decision import decide
from portfolio_app.model.descriptions import risk_name
from portfolio_app.model.formulation import Model
from portfolio_app.model.market import Market
from portfolio_app.strategy import Solver, is_deviation, objective_of, repeatable, risk_of
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import listed, percent

# Over fewer years than this, the standard error of a stock's mean return is larger than the mean.
_FEW_YEARS = 3
# Weights are concentrated if they spread like equal holdings of under a third of the assets, within these ends.
_FEW_HOLDINGS = 1.4, 3
# Two risks that are this close, as a share of the least, are the same for any purpose.
_SAME_RISK = 1e-3


def on_noise(
    model: Model, market: Market, x: Vector, held_out: HeldOut | None, least_risk: bool
) -> list[str]:
    """One note, with every sign that the weights were fitted to chance. `least_risk` tells that means had no say."""
    objective, count = objective_of(model.strategy), len(x)
    if not objective.needs_returns or not x.any() or np.allclose(x, 1 / count, rtol=0, atol=1e-4):
        return []
    seeks_return = objective.needs_means and not least_risk
    past_means = seeks_return and not {"expected_returns", "market_weights"} & set(market.stated)
    sizes, years = np.abs(x) / np.abs(x).sum(), market.data.periods / model.periods_per_year
    signs, remedies = [], []
    if past_means and 1 / float(sizes @ sizes) < np.clip(count / 3, *_FEW_HOLDINGS):
        signs.append(f"{sizes.max():.0%} is in {model.assets[int(sizes.argmax())]}")
        remedies += ["a lower --max-weight"] * bool(model.rules)
    if past_means and years < _FEW_YEARS:
        signs.append(
            f"the mean returns come from only {years:.2g} year{'s' * (f'{years:.2g}' != '1')} of rows"
        )
        remedies.append("more history")
    if held_out is not None and (shortfall := _against_equal_weight(model, held_out, seeks_return)):
        signs.append(shortfall)
    if not signs:
        return []
    if past_means:
        remedies += ["--mean james-stein"] * (model.strategy.mean == "sample" and count > 3)
        remedies += ["--objective min-risk"] * bool(model.rules)
    elif objective.tracks:
        remedies.append("more history")
    elif (
        risk_of(model.strategy).quadratic
        and model.strategy.shrinkage == "none"
        and model.strategy.factors is None
    ):
        remedies.append("--shrinkage ledoit-wolf")
    remedy = listed(remedies or ["--objective equal-weight"], last_word="or")
    return [f"These weights may rest on noise: {'; '.join(signs)}. Try {remedy}."]


def on_aversion(model: Model, x: Vector, risk: float) -> list[str]:
    """A tail loss is far larger than a variance, so an aversion that suits one leaves the means no say in the other."""
    strategy = model.strategy
    if strategy.objective != "utility" or is_deviation(strategy) or len(x) == 1:
        return []
    try:
        safest = decide(model, repeatable(Solver()), x, aim="min-risk")[0].point
    except PortfolioError:
        return []
    if risk - safest.solution.risk > _SAME_RISK * abs(risk):
        return []
    # At this aversion, the risk counts as much as the spread of the assets' means.
    balanced = float(model.means.std()) / abs(risk) if risk else np.inf
    if not 0 < balanced < strategy.risk_aversion / 2:
        return []
    return [
        f"At --risk-aversion {strategy.risk_aversion:g}, utility is all but the same as min-risk: its "
        f"{risk_name(strategy)} is within {percent(_SAME_RISK)} of the least. For returns to count, try "
        f"--risk-aversion {float(f'{min(4 * balanced, strategy.risk_aversion / 5):.1g}'):g}."
    ]


def on_market_aversion(model: Model) -> list[str]:
    """People expect the market weights back, and take any move from them for the work of their views."""
    strategy, market = model.strategy, model.refinements.market_weights
    if (
        market is None
        or not strategy.market_premium
        or strategy.objective != "utility"
        or not risk_of(strategy).quadratic
    ):
        return []
    variance = model.periods_per_year * float(market @ model.estimates.covariance_with(market))
    own, of_market = strategy.risk_aversion, strategy.market_premium / (2 * variance)
    if abs(own / of_market - 1) < 0.1:
        return []
    return [
        f"Even with no views, --risk-aversion {own:g} takes {'less' if own > of_market else 'more'} risk than the "
        f"market does at this premium. To start from the market weights, use --risk-aversion {of_market:.3g}."
    ]


def _against_equal_weight(model: Model, ours: HeldOut, seeks_return: bool) -> str | None:
    """An objective that ignores returns is judged by its risk."""
    equal = ours.equal_weight
    if objective_of(model.strategy).tracks:
        worse = (ours.tracking_error or 0.0) >= (equal.tracking_error or 0.0)
        return "held out, the tracking error is no lower than equal weight's" if worse else None
    if not seeks_return and model.budget != (1, 1):
        return None  # equal weight is fully invested, so their risks do not compare
    if not seeks_return:
        worse = ours.risk >= equal.risk
        return f"held out, the {risk_name(model.strategy)} is no lower than equal weight's" if worse else None
    if ours.sharpe is None or equal.sharpe is None or round(ours.sharpe, 2) > round(equal.sharpe, 2):
        return None
    return f"held out, the Sharpe ratio is {ours.sharpe:z.2f} against {equal.sharpe:z.2f} for equal weight"
