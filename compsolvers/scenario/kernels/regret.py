"""How much a linear function can still fall over a `FeasibleSet`. This regret is the main term of a proven gap."""

import math

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.kernels.curves import count_below, value_at
from compsolvers.scenario.kernels.jit import kernel
from compsolvers.scenario.kernels.projection import Packed, kink_weights

# Tuning: every price gives a true bound. The bisection ends when a better one could gain only this share of it.
_CLOSE_ENOUGH = 1e-6
_CLOSE_ENOUGH_ON_CURVES = 1e-2
_BISECTIONS = 70


@kernel
def linear_regret(limits: Packed, slope: Vector, y: Vector, x: Vector, reduced: Vector) -> float:
    """An upper bound on l(x) - min l(s) over the set, for l(s) = <slope, s> + cost |s - anchor|_1.

    By weak duality any multipliers y give a bound. The budget's is replaced by the best one, found by
    bisection, so with no other limits the bound is exact. `reduced` is scratch space, shape (N,).
    """
    lower, upper, anchor, matrix, gross, traded, caps, _, _, _ = limits
    at_zero, at_anchor = kink_weights(limits, y)
    # Each term below is a regret of its own, so that nothing large cancels.
    slack_regret = 0.0
    low = math.inf
    high = -math.inf
    for k in range(len(x)):
        reduced[k] = slope[k]
    for r in range(1, len(y)):
        used = 0.0
        for k in range(len(x)):
            reduced[k] += y[r] * matrix[r, k]
            used += matrix[r, k] * x[k] + gross[r] * abs(x[k]) + traded[r] * abs(x[k] - anchor[k])
        slack_regret += y[r] * (caps[r] - used)
    unspent = caps[0]
    for k in range(len(x)):
        low = min(low, -reduced[k] - at_zero - at_anchor)
        high = max(high, -reduced[k] + at_zero + at_anchor)
        unspent -= x[k]
    if matrix[0, 0] == 0:  # there is no budget to put a price on
        low = high = 0.0
    best = math.inf
    for _ in range(_BISECTIONS):
        price = 0.5 * (low + high)
        regret = price * unspent
        spent = 0.0
        for k in range(len(x)):
            net = reduced[k] + price
            # The minimiser of net s + at_zero |s| + at_anchor |s - anchor| is at a kink or a bound.
            between = net + (at_zero - at_anchor if anchor[k] > 0 else at_anchor - at_zero)
            s = min(anchor[k], 0.0) if between > 0 else max(anchor[k], 0.0)
            s = lower[k] if net > at_zero + at_anchor else s
            s = upper[k] if net < -at_zero - at_anchor else s
            s = min(max(s, lower[k]), upper[k])
            regret += net * (x[k] - s) + at_zero * (abs(x[k]) - abs(s))
            regret += at_anchor * (abs(x[k] - anchor[k]) - abs(s - anchor[k]))
            spent += s
        best = min(best, regret)
        if (high - low) * abs(spent - caps[0]) <= _CLOSE_ENOUGH * best:
            break
        if spent > caps[0]:
            low = price
        else:
            high = price
    return best + slack_regret


@kernel
def curved_regret(
    curve: tuple[Matrix, Matrix, Matrix],
    lower: Vector,
    upper: Vector,
    slope: Vector,
    x: Vector,
    budget: float,
) -> float:
    """An upper bound on l(x) - min l(s) within the bounds, for l(s) = <slope, s> + one convex curve of each s_k.

    `curve` has its knots, slopes and values. s must total `budget`, unless that is NaN.
    """
    knots, slopes, values = curve
    last = knots.shape[1]
    low = math.inf
    high = -math.inf
    unspent = budget
    for k in range(len(x)):
        low = min(low, -slope[k] - slopes[k, last])
        high = max(high, -slope[k] - slopes[k, 0])
        unspent -= x[k]
    if math.isnan(budget):
        low = high = unspent = budget = 0.0
    best = math.inf
    for _ in range(_BISECTIONS):
        price = 0.5 * (low + high)
        regret = price * unspent
        spent = 0.0
        for k in range(len(x)):
            net = slope[k] + price
            # The minimiser is where the last falling piece ends.
            falling = count_below(slopes, k, -net)
            s = lower[k]
            if falling > last:
                s = upper[k]
            elif falling > 0:
                s = min(max(knots[k, falling - 1], lower[k]), upper[k])
            if s != x[k]:
                at_x = value_at(knots, slopes, values, k, count_below(knots, k, x[k]), x[k])
                at_s = value_at(knots, slopes, values, k, count_below(knots, k, s), s)
                regret += net * (x[k] - s) + (at_x - at_s)
            spent += s
        best = min(best, regret)
        if (high - low) * abs(spent - budget) <= _CLOSE_ENOUGH_ON_CURVES * best:
            break
        if spent > budget:
            low = price
        else:
            high = price
    return best
