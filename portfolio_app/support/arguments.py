"""Checks on the values of settings."""

import math
import re
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.text import quoted, suggestion

# Beyond this, sums and products of a number could overflow.
_LARGEST_FINITE = 1e300
# The largest sum of money that a setting takes. Past this, a float would soon lose whole units.
LARGEST_SUM = 1e15
# A cost of half the trade or more is surely a slip, and no trade could pay it.
_MOST_COST_BPS = 5000


def subject(setting: str) -> str:
    """How a message names what is checked. That is a setting, or else a phrase with spaces in it."""
    if " " in setting:
        return setting
    return option(setting)


def check_choice(setting: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{subject(setting)} cannot be {quoted(value)}. {suggestion(value, list(choices))}")


def check_number(
    setting: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> None:
    """The value must be finite and from `low` (or above it) to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < _LARGEST_FINITE:  # type: ignore[operator]
        raise InputError(f"{subject(setting)} must be a finite number, not {quoted(value)}.")
    number = float(value)
    if above and number <= low:
        raise InputError(f"{subject(setting)} must be above {low:,.12g}, not {number:,.12g}.")
    if number < low:
        raise InputError(f"{subject(setting)} must be at least {low:,.12g}, not {number:,.12g}.")
    if number > high:
        raise InputError(f"{subject(setting)} must be at most {high:,.12g}, not {number:,.12g}.")


def check_count(setting: str, value: object, low: int, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{subject(setting)} must be a whole number, not {quoted(value)}.")
    check_number(setting, value, low, high)


def parse_fraction(text: str) -> float:
    """'0.1' or '10%'. Raises ValueError."""
    number = text.strip()
    if number.endswith("%"):
        # Moving the exponent keeps 7% equal to 0.07 to the last digit, which dividing by 100 does not.
        number = f"{number[:-1].strip()}e-2"
    value = float(number)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def parse_amount(text: str) -> float:
    """'10000' or '10,000.50'. Raises ValueError."""
    number = text.strip()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", number):
        number = number.replace(",", "")
    return float(number)


def fraction(setting: str, value: Any) -> Any:
    """Text such as "30%" as a number. Anything else comes back as it is, to be checked."""
    if not isinstance(value, str):
        return value
    try:
        return parse_fraction(value)
    except ValueError as error:
        raise InputError(
            f"{subject(setting)} must be a number such as 0.1 or 10%, not {quoted(value)}."
        ) from error


def check_kind(setting: str, value: object, kind: Any, example: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{setting} must be such as {example}, not {quoted(value)}.")


def check_cost(cost_bps: float) -> None:
    check_number("cost_bps", cost_bps, 0, _MOST_COST_BPS)


def check_rate(setting: str, value: Any, most: float = 1) -> None:
    """One of `most` or more in size is far likelier to be a percentage without its sign."""
    check_number(setting, value)
    if abs(value) >= most:
        bound = f"below {100 * most:g}%" if value > 0 else f"above {-100 * most:g}%"
        hint = f" For {value:g}%, type the % sign." if abs(value) != 1 else ""
        raise InputError(f"{subject(setting)} is a fraction, and must be {bound}.{hint}")


def named_copy(what: str, given: Any, may_be_empty: bool = False) -> dict[str, Any]:
    """A copy of a Series or a mapping, so that the settings which hold it cannot change.

    A polars or Arrow table serves too, if it has a column of names and then one of values.
    """
    pairs = None
    if hasattr(given, "items"):
        pairs = list(given.items())
    elif len(getattr(given, "columns", ())) == 2:
        to_columns = getattr(given, "to_pydict", None) or given.to_dict
        pairs = list(zip(*to_columns().values(), strict=True))
    if pairs is None or not (pairs or may_be_empty):
        raise InputError(f"{what} must be a Series or a dict by name that is not empty, not {quoted(given)}.")
    table: dict[str, Any] = {}
    for name, value in pairs:
        if str(name) in table:
            raise InputError(f"{what}: {quoted(name)} is named twice. Keep one.")
        table[str(name)] = value
    return table
