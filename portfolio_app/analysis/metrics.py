"""Figures that describe a series of returns. One that is undefined, such as a ratio over no risk, is NaN."""

import math
from statistics import NormalDist

import numpy as np

from portfolio_app.support.arrays import Matrix, Vector

# A deviation or a drawdown below this is rounding.
_ROUNDING = 1e-14
# The internal rate is sought among logarithms of yearly growth up to this size, past which exp would overflow.
# That many bisections narrow them down to the rounding of a float.
_MOST_LOG_GROWTH = 700.0
_BISECTIONS = 70
# Several roots are looked for between this many points, which near 0 are about one point of growth apart.
_GRID_POINTS = 1400
_AGAINST = "alpha", "beta", "tracking_error", "information_ratio", "up_capture", "down_capture"
# Each metric's title and format, in the order in which tables show them.
FORMATS = {
    "cagr": ("Annualised growth (CAGR)", ".2%"),
    "cagr_sold": ("CAGR, after selling all", ".2%"),
    "real_cagr": ("Real CAGR", ".2%"),
    "volatility": ("Volatility", ".2%"),
    "sharpe": ("Sharpe", ".2f"),
    "deflated_sharpe": ("Deflated Sharpe", ".2f"),
    "sortino": ("Sortino", ".2f"),
    "calmar": ("Calmar", ".2f"),
    "max_drawdown": ("Max drawdown", ".2%"),
    "max_drawdown_periods": ("Max drawdown length (periods)", ",.0f"),
    "var": ("Value at risk (VaR)", ".2%"),
    "cvar": ("Expected shortfall (CVaR)", ".2%"),
    "turnover": ("Annual turnover", ".0%"),
    "costs": ("Costs / value", ".2%"),
    "costs_paid": ("Costs paid", ",.2f"),
    "taxes_paid": ("Tax paid", ",.2f"),
    "losses_disallowed": ("Losses washed", ",.2f"),
    "losses_unused": ("Losses never used", ",.2f"),
    "alpha": ("Annualised alpha", ".2%"),
    "beta": ("Beta", ".2f"),
    "tracking_error": ("Tracking error", ".2%"),
    "information_ratio": ("Information ratio", ".2f"),
    "up_capture": ("Up capture, by row", ".0%"),
    "down_capture": ("Down capture, by row", ".0%"),
    "up_capture_monthly": ("Up capture", ".0%"),
    "down_capture_monthly": ("Down capture", ".0%"),
    "total_return": ("Time-weighted return", ",.2%"),
    "contributions": ("Contributions", ",.2f"),
    "irr": ("IRR", ".2%"),
    "final_value": ("Final value", ",.2f"),
    "final_value_held": ("Final value, less tax owed", ",.2f"),
    "final_value_sold": ("Final value, after selling all", ",.2f"),
    "real_final_value": ("Real final value", ",.2f"),
}


def with_periodic_interest(
    returns: Vector, cash: Vector | float, interest: Vector, periodic: float
) -> Vector:
    """The returns if the weight of `cash` had earned `periodic` in every row, and not the calendar's `interest`.

    Ratios and tail losses take the risk-free return to be the yearly rate over the periods in a year. Cash must earn
    just that in them, or it would show an alpha of its own.
    """
    return np.maximum(returns - cash * (interest - periodic), -1.0)


def performance(
    returns: Vector,
    restated: Vector,
    periods_per_year: float,
    years: float,
    risk_free: float,
    confidence: float,
) -> dict[str, float]:
    """Yearly figures, but for `var` and `cvar`, losses per period, and the drawdown's length, a count of periods.

    `years` is the time that the returns span. Deviations divide by n - 1. Sortino's is the root mean square
    of the returns below the risk-free rate. Growth and drawdowns come from `returns`, and the rest from `restated`.
    """
    from compsolvers.scenario import CVaR  # slow to import, and nothing else here needs it

    wealth = np.append(1.0, np.cumprod(1 + returns))
    excess = restated - risk_free / periods_per_year
    root = math.sqrt(periods_per_year)
    deviation = _deviation(restated)
    with np.errstate(over="ignore"):
        cagr = float(wealth[-1] ** (1 / years)) - 1
    depth = 0.0
    length = 0
    if deepest := drawdown_spans(wealth, 1):
        depth, peak, _, recovery = deepest[0]
        length = min(recovery, len(returns)) - peak
    return {
        "total_return": float(wealth[-1]) - 1,
        "cagr": cagr,
        "volatility": root * deviation,
        "sharpe": _ratio(root * excess.mean(), deviation),
        "sortino": _ratio(root * excess.mean(), math.sqrt(np.mean(np.minimum(excess, 0) ** 2))),
        "calmar": _ratio(cagr, depth),
        "max_drawdown": depth,
        "max_drawdown_periods": length,
        "var": 0.0 - float(np.quantile(restated, 1 - confidence)),
        "cvar": CVaR(confidence).measure(restated, np.full(len(returns), 1 / len(returns))).value,
    }


def against(
    returns: Vector, benchmark: Vector | None, periods_per_year: float, risk_free: float
) -> dict[str, float]:
    """Yearly figures. Alpha is the regression's intercept on excess returns, compounded over a year."""
    if benchmark is None:
        return dict.fromkeys(_AGAINST, math.nan)
    centred = benchmark - benchmark.mean()
    root = math.sqrt(periods_per_year)
    beta = float(centred @ returns / (centred @ centred)) if _deviation(benchmark) > _ROUNDING else math.nan
    intercept = returns.mean() - beta * benchmark.mean() - (1 - beta) * risk_free / periods_per_year
    active = returns - benchmark
    up, down = captures(returns, benchmark, periods_per_year)
    return {
        "alpha": _yearly_growth(np.array([intercept]), periods_per_year),
        "beta": beta,
        "tracking_error": root * _deviation(active),
        "information_ratio": _ratio(root * active.mean(), _deviation(active)),
        "up_capture": up,
        "down_capture": down,
    }


def captures(returns: Vector, benchmark: Vector, periods_per_year: float) -> tuple[float, float]:
    """The yearly growth over the periods in which the benchmark rose, over the benchmark's own; then where it fell."""
    rose = benchmark > 0
    fell = benchmark < 0
    up = _ratio(
        _yearly_growth(returns[rose], periods_per_year), _yearly_growth(benchmark[rose], periods_per_year)
    )
    down = _ratio(
        -_yearly_growth(returns[fell], periods_per_year), -_yearly_growth(benchmark[fell], periods_per_year)
    )
    return up, down


def _yearly_growth(returns: Vector, periods_per_year: float) -> float:
    if not len(returns):
        return math.nan
    with np.errstate(all="ignore"):
        return float(np.expm1(periods_per_year * np.log1p(returns).mean()))


def drawdown_spans(wealth: Vector, count: int) -> list[tuple[float, int, int, int]]:
    """The depth, peak, trough and recovery of the deepest. One that has not recovered ends at len(wealth)."""
    drawdowns = 1 - wealth / np.maximum.accumulate(wealth)
    peaks = np.flatnonzero(~(drawdowns > _ROUNDING))
    depths = np.maximum.reduceat(drawdowns, peaks)
    ends = np.append(peaks[1:], len(wealth))
    spans = []
    for k in np.argsort(-depths, kind="stable")[:count]:
        if depths[k] > _ROUNDING:
            trough = peaks[k] + drawdowns[peaks[k] : ends[k]].argmax()
            spans.append((float(depths[k]), int(peaks[k]), int(trough), int(ends[k])))
    return spans


def deflated_sharpe(
    sharpe: float, periods: int, skew: float, kurtosis: float, trials: int, variance: float
) -> float:
    """The chance that a Sharpe ratio is truly above the best that so many trials would show by luck alone.

    `sharpe`, and the `variance` of the trials' ratios, are per period; a normal `kurtosis` is 3. With Z the normal
    distribution and g Euler's constant (Bailey and López de Prado, 2014):

        luck = sqrt(variance) ((1 - g) Z^-1(1 - 1 / trials) + g Z^-1(1 - 1 / (e trials)))
        Z((sharpe - luck) sqrt(periods - 1) / sqrt(1 - skew sharpe + (kurtosis - 1) sharpe^2 / 4))

    >>> round(deflated_sharpe(2.5 / 250**0.5, 1250, -3, 10, 100, 0.5 / 250), 4)
    0.9004
    """
    normal = NormalDist()
    luck = 0.0
    if trials > 1:
        quantiles = normal.inv_cdf(1 - 1 / trials), normal.inv_cdf(1 - 1 / (math.e * trials))
        luck = math.sqrt(variance) * ((1 - np.euler_gamma) * quantiles[0] + np.euler_gamma * quantiles[1])
    spread = math.sqrt(max(1 - skew * sharpe + (kurtosis - 1) * sharpe**2 / 4, 0.0))
    return normal.cdf(_ratio((sharpe - luck) * math.sqrt(periods - 1), spread))


def skew_and_kurtosis(returns: Vector) -> tuple[float, float]:
    """The third and fourth moments of the standardised returns."""
    if not returns.std() > _ROUNDING:
        return math.nan, math.nan
    scores = (returns - returns.mean()) / returns.std()
    return float(np.mean(scores**3)), float(np.mean(scores**4))


def internal_rate(paid_in: Vector, times: Vector, final_value: float) -> float:
    """The yearly rate at which the sums paid in at `times`, in years, would have grown to the final value."""
    # Payments in come before payments out, so there is one root.
    growths = internal_growths(np.append(paid_in, -final_value), np.append(times[-1] - times, 0.0))
    return math.expm1(growths[0]) if growths else -1.0


def internal_growths(paid_in: Vector, years: Vector) -> list[float]:
    """Each logarithm g of a year's growth at which the sum of paid_in exp(g years) is 0, lowest first.

    `years` is the time that each sum had until the end, in falling order. What is left then counts as taken out.
    """
    years = years[paid_in != 0]
    paid_in = paid_in[paid_in != 0]

    def sign_at(growth: float) -> float:
        exponents = growth * years
        # Only the sign of the sum matters, so it is scaled by its largest term, and cannot overflow.
        return float(np.sign(paid_in @ np.exp(exponents - exponents.max())))

    # There are no more roots than the sums have changes of sign.
    changes = np.count_nonzero(np.diff(np.sign(paid_in)))
    if not changes:
        return []
    reach = math.asinh(_MOST_LOG_GROWTH)
    grid = np.sinh(np.linspace(-reach, reach, 2 if changes == 1 else _GRID_POINTS)).tolist()
    signs = list(map(sign_at, grid))
    roots = []
    for place in np.flatnonzero(np.diff(np.array(signs) > 0)).tolist():
        low = grid[place]
        high = grid[place + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if (sign_at(middle) > 0) == (signs[place] > 0):
                low = middle
            else:
                high = middle
        roots.append(middle)
    return roots


def _deviation(returns: Vector) -> float:
    return float(returns.std(ddof=1)) if len(returns) > 1 else math.nan


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > _ROUNDING else math.nan


def differences(
    returns: Vector, others: Vector, periods_per_year: float, risk_free: float, block: int
) -> dict[str, float]:
    """The yearly Sharpe ratio and volatility of `returns` less those of `others`, each with its standard error.

    The errors are by the delta method, on the paired rows. Each row's influence is summed over blocks of `block` rows,
    since calm and stormy times persist. With z a row's standardised return, its influence on the Sharpe ratio S is
    z - S (z^2 - 1) / 2, and on the deviation s it is s (z^2 - 1) / 2.
    """
    undefined = dict.fromkeys(("sharpe", "sharpe_error", "volatility", "volatility_error"), math.nan)
    blocks = len(returns) // block
    if blocks < 2:
        return undefined
    # Each of these arrays has a row for `returns`, and one for `others`.
    both = np.array([returns, others])
    deviations = both.std(axis=1, ddof=1, keepdims=True)
    if not deviations.min() > _ROUNDING:
        return undefined
    means = both.mean(axis=1, keepdims=True)
    scores = (both - means) / deviations
    ratios = (means - risk_free / periods_per_year) / deviations
    spreads = scores**2 - 1

    def error(influences: Matrix) -> float:
        totals = np.array([part.sum() for part in np.array_split(influences[0] - influences[1], blocks)])
        return float(totals.std(ddof=1) * math.sqrt(blocks) / len(returns))

    root = math.sqrt(periods_per_year)
    return {
        "sharpe": root * float(ratios[0, 0] - ratios[1, 0]),
        "sharpe_error": root * error(scores - ratios * spreads / 2),
        "volatility": root * float(deviations[0, 0] - deviations[1, 0]),
        "volatility_error": root * error(deviations * spreads / 2),
    }
