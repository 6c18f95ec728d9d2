"""Black and Litterman's expected returns: those that the market's weights imply, moved by views.

With covariance S, market weights w, and views P mean = q,

    prior = risk-free + aversion S w
    mean  = prior + S P' (P S P' + U)^-1 (q - P prior),   U_kk = p_k' S p_k (1 - c_k) / c_k

at confidence c. The prior's own covariance is tau S, and the views' tau U, so tau cancels in the mean.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portfolio_app.errors import InputError
from portfolio_app.model.linear_limits import Vocabulary
from portfolio_app.strategy import Strategy
from portfolio_app.support.arrays import Matrix, Vector
from portfolio_app.support.expressions import parse_view, spelled
from portfolio_app.support.text import listed, quoted

# At this confidence a view is as sure as the prior, which is He and Litterman's choice.
_USUAL_CONFIDENCE = 0.5
_MOST_VIEWS = 100
# An eigenvalue of the views' correlations below this shows that one follows from the others.
_DEPENDENT = 1e-10
# Yearly returns that differ by less than this agree.
_AGREED = 1e-8


class ContradictionError(InputError):
    """No expected returns meet all the views that are certain."""


class View(NamedTuple):
    """The yearly return of `portfolio` is `value`. `subject` is that portfolio as it could be typed."""

    subject: str
    portfolio: Vector
    value: float
    confidence: float

    def __str__(self) -> str:
        return f"{self.subject} = {100 * self.value:z.6g}%"


@dataclass(frozen=True, eq=False)
class Posterior:
    """Yearly. `premium` is the market's prior return above the risk-free rate.

    The covariance of the mean is tau (S - resolved' resolved).
    """

    market_weights: Vector
    views: Sequence[View]
    premium: float
    prior: Vector
    means: Vector
    resolved: Matrix


def views_of(texts: Sequence[str], vocabulary: Vocabulary, market_weights: Vector) -> tuple[View, ...]:
    """A group's return is the average of its members', by their market weights."""
    views: list[View] = []
    for stated, confidence in map(parse_view, texts):
        for relation in vocabulary.expanded(stated):
            portfolio = np.zeros(len(market_weights))
            for term in relation.terms:
                members = vocabulary.members(relation, term)
                sizes = market_weights[members] if market_weights[members].any() else np.ones(len(members))
                portfolio[members] += term.coefficient * sizes / sizes.sum()
            if not np.abs(portfolio).max() > 1e-12 * max(abs(term.coefficient) for term in relation.terms):
                raise relation.fault(None, "its terms cancel, so it is about no asset. Correct it.")
            if len(views) == _MOST_VIEWS:
                raise InputError(
                    f"There are over {_MOST_VIEWS} views, the most allowed. Use --expected-returns."
                )
            sure = _USUAL_CONFIDENCE if confidence is None else confidence
            views.append(View(spelled(relation.terms), portfolio, relation.level, sure))
    return tuple(views)


def posterior_of(
    market_weights: Vector,
    views: Sequence[View],
    strategy: Strategy,
    covariance_with: Callable[[Vector], Vector],
    riskless: float,
) -> Posterior:
    """`covariance_with` gives S x, yearly. A variance of `riskless` or less counts as none."""
    pull = covariance_with(market_weights)
    variance, premium = float(market_weights @ pull), strategy.market_premium
    if premium is not None and variance <= riskless:
        raise ContradictionError("In this data the market has no risk, so it cannot earn --market-premium.")
    aversion = 2 * strategy.risk_aversion if premium is None else premium / variance
    prior = strategy.risk_free + aversion * pull
    held = [view for view in views if view.confidence > 0]
    if not held:
        return Posterior(market_weights, views, aversion * variance, prior, prior, np.zeros((0, len(prior))))
    portfolios = np.array([view.portfolio for view in held])
    pulls, confidences = np.array([*map(covariance_with, portfolios)]), np.array([v.confidence for v in held])
    matrix, misses = pulls @ portfolios.T, np.array([view.value for view in held]) - portfolios @ prior
    risky = matrix.diagonal() > riskless * np.abs(portfolios).sum(axis=1) ** 2
    for view in (held[k] for k in np.flatnonzero(~risky & (np.abs(misses) > _AGREED)).tolist()):
        raise ContradictionError(
            f"In this data {view.subject} has no risk, so no view can move its return. Drop --view {quoted(view)}."
        )
    # Scaled so that the diagonal, with each view's own uncertainty, is 1.
    scales = np.sqrt(confidences * risky / np.where(risky, matrix.diagonal(), 1.0))
    matrix = matrix * np.outer(scales, scales)
    np.fill_diagonal(matrix, 1.0)
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _DEPENDENT
    unmet = vectors[:, ~kept] @ (scales * misses @ vectors[:, ~kept])
    if (clashing := np.abs(unmet) > _AGREED * scales + 1e-6 * np.abs(unmet).max()).any():
        names = listed(quoted(held[k]) for k in np.flatnonzero(clashing).tolist())
        raise ContradictionError(
            f"These views are certain, and contradict each other: {names}. Correct one, or give it a confidence "
            "below 100%."
        )
    whiten = (vectors[:, kept] / np.sqrt(values[kept])).T * scales
    resolved = whiten @ pulls
    return Posterior(
        market_weights, views, aversion * variance, prior, prior + whiten @ misses @ resolved, resolved
    )
