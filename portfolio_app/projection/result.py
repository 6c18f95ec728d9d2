"""`project`, and what it returns."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from portfolio_app import display
from portfolio_app.allocation.result import Allocation, optimize
from portfolio_app.data.bootstrap import block_rows
from portfolio_app.data.history import HINDSIGHT, MORE_HISTORY
from portfolio_app.data.portfolio import Portfolio, Weights, held_returns
from portfolio_app.data.returns import Returns, describe, to_vector
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InputError
from portfolio_app.model.formulation import INPUT_DEFAULTS, Inputs, formulate
from portfolio_app.projection.paths import PERCENTILES, Terms, simulate
from portfolio_app.projection.record import Draws, ProjectionRecord
from portfolio_app.projection.tables import fan_grid
from portfolio_app.strategy import Solver, Strategy
from portfolio_app.support.arguments import check_rate, flag, fraction
from portfolio_app.support.arrays import Vector
from portfolio_app.support.calls import public
from portfolio_app.support.choices import FOLDS, STARTING_SUM
from portfolio_app.support.text import counted, listed, percent

_MOST_DRAWS = 2_000_000_000


class Projection(ProjectionRecord, Reportable):
    """`percentiles` (5, 25, 50, 75 and 95) and `lasting` have a row for now and for each year's end.

    Sums are in today's money. `safe_withdrawal` is the largest sum for each payment that lasts in 95% of the paths,
    in place of any contribution. `allocation` is the strategy's, if one was projected.

    >>> steady = pd.DataFrame({"A": [0.04, 0.04]})
    >>> result = project(steady, {"A": 1}, cash=100, contribution_every="yearly", periods_per_year=1)
    >>> round(result.safe_withdrawal, 4)
    5.783
    """

    def _figure(self, ax: "display.Axes | None") -> "display.Chart":
        """The fan of values; with withdrawals, above the share of paths that still have money."""
        from portfolio_app.projection.figures import fan_figure

        return fan_figure(self, ax)

    def _page(self) -> "display.Page":
        from portfolio_app.projection.page import projection_page

        return projection_page(self)

    def _brief(self) -> str:
        median = self.percentiles[50].iloc[-1]
        return f"{counted(self.terms.years, 'year')}; median {median:,.0f}; {self.success:.0%} of paths last"

    def _grid(self) -> Grid:
        return fan_grid(self)


@public(INPUT_DEFAULTS)
def project(
    returns: "Returns | None",
    weights_or_strategy: "Weights | Strategy | None" = None,
    *,
    years: int = 30,
    paths: int = 10_000,
    block: str | int | None = None,
    expected_return: float | None = None,
    cash: float | None = None,
    contribution: float = 0.0,
    contribution_every: str = "monthly",
    contribution_timing: str = "end",
    inflation: float = 0.0,
    risk_free: float | None = None,
    folds: int = FOLDS,
    seed: int = 0,
    solver: Solver | str = "csvrg2",
    **inputs: Unpack[Inputs],
) -> Projection:
    """Block-bootstrap paths of a portfolio that keeps its weights, or of a strategy's held-out returns.

    `cash` is the starting sum: by default the worth of what `load_holdings` gave, or else 10,000. `contribution` is
    paid in (or out, below 0) at the `contribution_timing`, "end" or "start", of each period, and grows with
    `inflation`. `block` is the length of a run of rows. `expected_return` shifts the draws to that yearly mean,
    before inflation. `risk_free` is what cash earns. The further keywords are those of `optimize`.

    >>> from portfolio_app import load_returns
    >>> project(load_returns(simulate=True, assets=4), Strategy(objective="min-risk"), years=10).percentiles.shape
    (11, 5)
    """
    given = Strategy() if weights_or_strategy is None else weights_or_strategy
    held = inputs.get("holdings") if isinstance(given, Strategy) else given
    worth = held.value if isinstance(held, Portfolio) else None
    terms = Terms(
        years=years,
        paths=paths,
        cash=(worth or STARTING_SUM) if cash is None else cash,
        contribution=contribution,
        contribution_every=contribution_every,
        contribution_timing=contribution_timing,
        inflation=inflation,
        seed=seed,
    )
    if (expected_return := fraction("expected_return", expected_return)) is not None:
        check_rate("expected_return", expected_return)
    allocation = None
    if isinstance(given, Strategy):
        strategy = given if risk_free is None else replace(given, risk_free=risk_free)
        allocation, history = _held_out_returns(returns, strategy, solver, folds, inputs)
        weights, data, notes = allocation.weights, allocation.data, [*allocation.notes, *allocation.caveats]
    elif returns is None:
        raise InputError("A projection draws from past returns. Give some.")
    else:
        if idle := [flag(name) for name in inputs if name not in ("periods_per_year", "hints")]:
            raise InputError(f"The weights are given, so {listed(idle)} can play no part. Drop one.")
        portfolio, frame = held_returns(describe(returns)[0], given)
        plain = Strategy(objective="equal-weight", risk_free=risk_free or 0.0)
        model, market, notes = formulate(frame, plain, inputs)
        weights, data, notes = portfolio.weights, market.data, [*portfolio.notes, *notes]
        history = portfolio.returns(model.estimates.scenarios.rows, plain.risk_free / data.periods_per_year)
    notes += held.on_starting_from(terms.cash) if isinstance(held, Portfolio) else []
    if len(history) < 2:
        raise InputError("One return cannot show any risk. Give at least two, and far better hundreds.")
    year = data.periods_per_year
    rows = block_rows(block, len(history), year)
    if paths * years * year / rows > _MOST_DRAWS:
        raise InputError(
            f"That is {paths * years * year / rows:,.0f} draws, over the limit of {_MOST_DRAWS:,}. Use fewer --paths "
            "or a longer --block."
        )
    drawn = history if expected_return is None else history - history.mean() + expected_return / year
    draws = _described(history, drawn, year, rows, held_out=allocation is not None)
    fan = simulate(drawn, year, rows, terms)
    if draws.years < 0.99 * years:
        notes.append(_on_short_history(draws, years, recentred=expected_return is not None))
    if not data.simulated and expected_return is None:
        notes.append(HINDSIGHT)
    index = pd.RangeIndex(years + 1, name="year")
    return Projection(
        pd.DataFrame(fan.percentiles, index, list(PERCENTILES)),
        pd.Series(fan.lasting, index, name="lasting"),
        fan.safe_withdrawal,
        weights,
        draws,
        terms,
        data,
        tuple(notes),
        allocation,
    )


def _held_out_returns(
    returns: "Returns | None", strategy: Strategy, solver: Solver | str, folds: int, inputs: Inputs
) -> tuple[Allocation, Vector]:
    refusal = "A strategy is projected from its held-out returns, since its in-sample ones flatter it."
    remedy = "To go ahead, give its weights as --weights, with an --expected-return of your own."
    stated: dict[str, object] = {
        **inputs,
        "view": strategy.view or None,
        "market_weights": strategy.market_weights,
    }
    for name in ("expected_returns", "covariance", "view", "market_weights"):
        if stated.get(name) is not None:
            raise InputError(f"{refusal} With {flag(name)} it has none. {remedy}")
    allocation = optimize(returns, strategy, solver=solver, folds=folds, **inputs)
    if allocation.held_out is None:
        raise InputError(f"{refusal} {allocation.held_out_reason} {remedy}")
    return allocation, to_vector(allocation.held_out.returns)


def _described(history: Vector, drawn: Vector, year: float, block: int, held_out: bool) -> Draws:
    volatility, years = math.sqrt(year) * float(history.std()), len(history) / year
    with np.errstate(all="ignore"):
        growth = float(np.expm1(year * np.log1p(np.maximum(drawn, -1)).mean()))
    means = year * float(drawn.mean()), year * float(history.mean())
    return Draws(*means, volatility / math.sqrt(years), volatility, growth, years, block, held_out)


def _on_short_history(draws: Draws, years: int, recentred: bool) -> str:
    fact = f"The history is short for the horizon: {draws.years:.3g} years of returns stand in for {years}."
    if recentred:
        return f"{fact} The paths can only repeat the falls that are in them. Give {MORE_HISTORY}."
    return (
        f"{fact} Their mean of {percent(draws.past_return)} a year has a standard error of "
        f"{100 * draws.standard_error:.1f} points, which the fan leaves out. Give your own --expected-return, or "
        f"{MORE_HISTORY}."
    )
