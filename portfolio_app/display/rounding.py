"""Numbers as tables print them."""

import math
from collections.abc import Sequence


def figure(value: float | None, form: str) -> str:
    if value is None or not math.isfinite(value):
        return "n/a"
    return format(value, "z" + form)


def money(amount: float, decimals: int = 0) -> str:
    """A sum too large to read digit by digit is given by its power of ten."""
    return figure(amount, f",.{decimals}f" if abs(amount) < 1e15 else ".2e")


def rounded_percents(fractions: Sequence[float]) -> tuple[list[str], str]:
    """Percentages with two decimals, and their total, which they add up to exactly.

    All are rounded down, and the hundredths left over go to the largest remainders.
    """
    exact = [fraction * 10_000 for fraction in fractions]
    units = [math.floor(value) for value in exact]
    total = round(math.fsum(exact))
    by_remainder = sorted(range(len(exact)), key=lambda k: units[k] - exact[k])
    left_over = total - sum(units)
    for k in by_remainder[:left_over]:
        units[k] += 1
    return [f"{unit / 100:.2f}%" for unit in units], f"{total / 100:.2f}%"


def rounded_up(bound: float) -> str:
    """Two digits, rounded up so that the printed bound is still a bound."""
    if not 0 < bound < math.inf:
        return f"{bound:g}"
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit) * unit:.1e}"


def share_count(shares: float) -> str:
    return f"{shares:z,.6f}".rstrip("0").rstrip(".")


def money_or_unknown(amount: float) -> str:
    """To the cent. NaN stands for a sum that the records do not give."""
    return "unknown" if math.isnan(amount) else money(amount, 2)


def gain_or_loss(gain: float) -> str:
    return f"{'gain' if gain >= 0 else 'loss'} of {money_or_unknown(abs(gain))}"
