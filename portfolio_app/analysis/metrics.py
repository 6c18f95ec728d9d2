"""Figures that describe a run of returns. One that is undefined, such as a ratio over no risk, is NaN."""

import math

import numpy as np

from compsolvers.scenario import CVaR
from portfolio_app.support.arrays import Vector

# A deviation below this is rounding.
_STILL = 1e-14


def performance(
    returns: Vector, periods_per_year: float, years: float, risk_free: float, confidence: float
) -> dict[str, float]:
    """Yearly figures, but for `cvar`, a loss per period, and the drawdown's length, a count of periods.

    `years` is the time that the returns span. Deviations divide by n - 1. Sortino's is the root mean square
    of the returns below the risk-free rate.
    """
    wealth = np.append(1.0, np.cumprod(1 + returns))
    excess, root = returns - risk_free / periods_per_year, math.sqrt(periods_per_year)
    deviation = _deviation(returns)
    with np.errstate(over="ignore"):
        cagr = float(wealth[-1] ** (1 / years)) - 1
    depth, length = deepest_drawdown(wealth)
    return {
        "total_return": float(wealth[-1]) - 1,
        "cagr": cagr,
        "volatility": root * deviation,
        "sharpe": _ratio(root * excess.mean(), deviation),
        "sortino": _ratio(root * excess.mean(), math.sqrt(np.mean(np.minimum(excess, 0) ** 2))),
        "calmar": _ratio(cagr, depth),
        "max_drawdown": depth,
        "max_drawdown_periods": length,
        "cvar": CVaR(confidence).measure(returns, np.full(len(returns), 1 / len(returns))).value,
    }


def against(returns: Vector, benchmark: Vector | None, periods_per_year: float) -> dict[str, float]:
    if benchmark is None:
        return {"beta": math.nan, "tracking_error": math.nan}
    centred = benchmark - benchmark.mean()
    return {
        "beta": float(centred @ returns / (centred @ centred))
        if _deviation(benchmark) > _STILL
        else math.nan,
        "tracking_error": math.sqrt(periods_per_year) * _deviation(returns - benchmark),
    }


def deepest_drawdown(wealth: Vector) -> tuple[float, int]:
    """Its depth, and the periods from the peak before it to its recovery, or to the end."""
    drawdowns = 1 - wealth / np.maximum.accumulate(wealth)
    trough, peaks = int(drawdowns.argmax()), np.flatnonzero(drawdowns <= _STILL)
    recovery = min(peaks[peaks >= trough], default=len(wealth) - 1)
    return float(drawdowns[trough]), int(recovery - peaks[peaks <= trough][-1])


def internal_rate(paid_in: Vector, times: Vector, final_value: float) -> float:
    """The yearly rate at which the sums paid in at `times`, in years, would have grown to the final value."""
    closes = np.flatnonzero(paid_in)
    amounts = np.append(paid_in[closes], -final_value)
    years = np.append(times[-1] - times[closes], 0.0)
    if amounts.min() >= 0:
        return -1.0
    # Payments in come before payments out, so there is one root. Bisect on the logarithm of growth.
    low, high = -700.0, 700.0
    for _ in range(70):
        growth = (low + high) / 2
        exponents = growth * years
        low, high = (
            (low, growth)
            if amounts @ np.exp(np.minimum(exponents - exponents[amounts != 0].max(), 0)) > 0
            else (growth, high)
        )
    return math.expm1(growth)


def _deviation(returns: Vector) -> float:
    return float(returns.std(ddof=1)) if len(returns) > 1 else math.nan


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > _STILL else math.nan
