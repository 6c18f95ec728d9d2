"""Rounds a plan to orders that keep what it promised: its sides, its caps on gains and losses, and the tax's cash.

The search for the nearest orders knows only the cash. So it is run again with more set aside, or with one order pinned
to a size that realises less, until the book itself shows that all is kept.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from portfolio_app.accounts.tax.bill import TaxBill
from portfolio_app.errors import InfeasibleError
from portfolio_app.messages import option
from portfolio_app.model.tax_position import TaxPosition, bill_for
from portfolio_app.notes import warn
from portfolio_app.support.arrays import Matrix, Vector
from portfolio_app.trading.order_sizes import OrderProblem

# (problem, cash set aside) -> the shares to trade, or None if no orders can pay for that.
Round = Callable[[OrderProblem, float], Vector | None]

_MOST_ROUNDS = 30
_CENT = 0.01
# A count of increments within this of a whole number is that number.
_WHOLE = 1e-6
# A cap is passed only by more than this share of the account, which is the rounding of its sums.
_ROUNDING = 1e-14
# A sale that is changed to meet a cap tries these multiples of the change that would be just enough in one lot.
_STRETCHES = np.array([1.0, 1.5, 2.0, 4.0, 16.0])


def orders_after_tax(problem: OrderProblem, position: TaxPosition, rounded: Round) -> Vector | None:
    """The shares to trade. None if there is not the cash. Raises InfeasibleError if raising it breaks a cap."""
    broken = None
    for ranged in _ever_wider(replace(problem, small_change=_CENT), position):
        shares, broken = _within(ranged, position, rounded, broken)
        if shares is not None:
            return shares
    if broken is None:
        return None
    cap = option(broken, f"{getattr(position.terms, broken):,.2f}")
    remedy = f"Raise it, or lower {option('lot')} or {option('min_trade')}."
    shares = rounded(replace(ranged, lowest=0.0), 0.0)
    if shares is None:
        raise InfeasibleError(f"No orders were found that raise the cash and keep within {cap}. {remedy}")
    warn(
        "nothing-sold",
        f"No sales of these sizes were found that keep within {cap}, so nothing is sold. {remedy}",
    )
    return shares


def _ever_wider(problem: OrderProblem, position: TaxPosition) -> Iterator[OrderProblem]:
    """Only what the plan buys may be bought. Its sales are first only rounded; then they may grow; then any may."""
    planned = position.shares_of(problem.wanted - problem.prices * problem.held)
    highest = np.where((planned > 0) & ~position.no_buy, np.inf, 0.0)
    increments = np.ceil(-planned / problem.increment - _WHOLE)
    rounded_up = np.maximum(increments * problem.increment, problem.smallest_orders)
    for lowest in (np.where(planned < 0, -rounded_up, 0.0), np.where(planned < 0, -np.inf, 0.0), -np.inf):
        yield replace(problem, lowest=lowest, highest=highest)


def _within(
    problem: OrderProblem, position: TaxPosition, rounded: Round, broken: str | None
) -> tuple[Vector | None, str | None]:
    """Orders within the problem's ranges that keep everything, or None; and the last cap that any broke."""
    set_aside = 0.0
    for _ in range(_MOST_ROUNDS):
        shares = rounded(problem, set_aside)
        if shares is None:
            break
        bill = bill_for(position.accounts, position.assets, shares, position.prices, position.costs)
        cap, excess = _passed_cap(bill, position)
        if cap is not None:
            broken = cap
            pinned = _with_one_pinned(problem, position, shares, excess)
            if pinned is None:
                break
            problem = pinned
        elif bill.cash_needed > set_aside + _ROUNDING * position.value:
            set_aside = bill.cash_needed
        else:
            return shares, None
    return None, broken


def _passed_cap(bill: TaxBill, position: TaxPosition) -> tuple[str | None, float]:
    """Its setting, and how far the net gain must fall to meet it. That is below 0 if it must rise."""
    terms = position.terms
    rounding = _ROUNDING * position.value
    if terms.max_gains == terms.max_losses == 0:  # no count of shares nets to exactly 0
        rounding = _CENT / 2
    if terms.max_gains is not None and bill.realised > terms.max_gains + rounding:
        return "max_gains", bill.realised - terms.max_gains
    if terms.max_losses is not None and bill.realised < -terms.max_losses - rounding:
        return "max_losses", bill.realised + terms.max_losses
    return None, 0.0


def _with_one_pinned(
    problem: OrderProblem, position: TaxPosition, shares: Vector, excess: float
) -> OrderProblem | None:
    """With the sale fixed at another size that removes the excess for the least added error. None if none helps."""
    candidates = _other_sales(problem, position, shares, excess)
    before = _gains(position, shares)
    falls = np.array([before - _gains(position, row) for row in candidates])
    # Each gets credit for what it removes of the excess, and loses some for passing the other cap.
    removed = np.minimum(falls / excess, 1.0)
    terms = position.terms
    if terms.max_gains is not None and terms.max_losses is not None:
        removed -= np.maximum(np.abs(falls) - abs(excess) - terms.max_gains - terms.max_losses, 0.0) / abs(
            excess
        )
    if not (removed > 0).any():
        return None
    added_error = ((candidates - shares) * problem.prices) ** 2
    prices = np.divide(added_error, removed**2, out=np.full(removed.shape, np.inf), where=removed > 0)
    row, asset = np.unravel_index(np.argmin(prices), prices.shape)
    is_pinned = np.arange(len(shares)) == asset
    size = candidates[row, asset]
    return replace(
        problem,
        lowest=np.where(is_pinned, size, problem.lowest),
        highest=np.where(is_pinned, size, problem.highest),
    )


def _gains(position: TaxPosition, shares: Vector) -> Vector:
    """What each order realises, net of its cost."""
    sales = -np.minimum(shares, 0.0) * position.prices
    return np.asarray(
        (position.gains * position.sold_from(sales)).sum(axis=1) - position.costs.of_each(sales)
    )


def _other_sales(problem: OrderProblem, position: TaxPosition, shares: Vector, excess: float) -> Matrix:
    """For each asset that is sold or planned to be, some larger and smaller sales that are allowed, and none at all."""
    increment = problem.increment
    steepest = np.maximum(np.abs(position.gains).max(axis=1), _WHOLE) * position.prices
    steps = np.ceil(np.outer(_STRETCHES, abs(excess) / steepest / increment))
    whole = np.round(shares / increment)
    sizes = np.vstack([whole - steps, whole + steps, 0 * whole]) * increment
    sizes = np.clip(sizes, -problem.held, 0.0)
    too_small = (sizes > -problem.smallest_orders) & (sizes != 0)
    at_least = np.where(problem.smallest_orders <= problem.held, -problem.smallest_orders, 0.0)
    sizes = np.where(too_small, at_least, sizes)
    is_sale = (shares < 0) | (
        (shares == 0) & (position.shares_of(problem.wanted - problem.prices * problem.held) < 0)
    )
    return np.where(is_sale & (not problem.no_sell), sizes, shares)
