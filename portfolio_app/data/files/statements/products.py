"""The first judge: in each row of a table, shares times price must be the value."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from portfolio_app.data.files.statements.columns import SCALES, agreement
from portfolio_app.data.files.statements.currencies import BASE
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.messages import option
from portfolio_app.support.arrays import Mask

# Another number of a row explains its value if it does so to within this share.
_EXPLAINED = 0.002
# Rows were converted at one rate if their rates are within this share.
_SAME_RATE = 0.015
# A pound is worth more than this in any currency, so a lower rate is that of a penny.
_LEAST_RATE_OF_POUND = 0.2
_CENT = 0.01
_PLAIN_TICKER = re.compile(r"[A-Z]{1,5}")


def check(entries: Sequence[Entry]) -> None:
    """For one table. It restates prices in whole units, and learns in which currency the values are."""
    for entry in of_kind(entries, Kind.POSITION):
        if entry.value == 0 and abs(entry.shares * entry.price) > 1:
            entry.doubt("it has shares and a price, but its value is 0", "shares")
    positions = [
        each for each in of_kind(entries, Kind.POSITION) if abs(each.shares * each.price * each.value) > 0
    ]
    amounts = np.array([(each.shares, each.price, each.value) for each in positions]).reshape(-1, 3)
    scales = agreement(*amounts.T)
    for entry in positions:
        entry.rate = abs(entry.value / entry.shares / entry.price)
        if entry.currency == "GBP" and entry.rate < _LEAST_RATE_OF_POUND and entry.value_currency != "GBP":
            entry.price /= 100
            entry.rate *= 100
    converted = _converted(positions, odd=scales == 0)
    for entry, scale, is_converted in zip(positions, scales.tolist(), converted.tolist(), strict=True):
        if is_converted:
            continue
        if scale:
            entry.unit = min(SCALES, key=lambda each: abs(math.log(entry.rate / each)))
            entry.price *= entry.unit
            entry.value_currency = entry.value_currency or entry.currency
        else:
            if not _has_its_difference(entry):
                product = f"{entry.shares:,.10g} at {entry.price:,.10g} is {entry.shares * entry.price:,.2f}"
                entry.doubt(f"{product}, which is not its value", "shares")
            entry.price = math.nan
        entry.rate = math.nan
    for entry in of_kind(entries, Kind.POSITION):
        if entry.shares * entry.value < 0:
            entry.doubt("its shares and its value differ in sign", "shares")
            entry.value = -entry.value if entry.ruled else entry.value
    _doubt_odd_units(positions)
    in_one_currency = bool(converted.any()) or _adds_up_across_currencies(entries)
    for entry in entries:
        # Cash that is worth more or less than its amount was converted too.
        is_exchanged = entry.kind is Kind.CASH and abs(entry.value - entry.shares) > _SAME_RATE * abs(
            entry.value
        )
        if not entry.value_currency:
            is_local_cash = entry.kind is Kind.CASH and entry.value == entry.shares
            entry.may_be_converted = in_one_currency and entry.kind is Kind.CASH and math.isnan(entry.shares)
            is_converted = is_exchanged or (in_one_currency and not is_local_cash)
            entry.value_currency = BASE if is_converted else entry.currency


def _converted(positions: Sequence[Entry], odd: Mask) -> Mask:
    """Marks the rows whose price is in their own currency, and whose value is in the account's."""
    codes = np.array([entry.currency for entry in positions])
    logs = np.log([entry.rate for entry in positions])
    converted = np.zeros(len(positions), dtype=bool)
    for code in set(codes.tolist()):
        rows = np.flatnonzero(codes == code)
        first = positions[rows[0]]
        is_foreign = code != "" and first.value_currency not in ("", BASE, code)
        if code and not is_foreign and (first.value_currency == code or not odd[rows].all()):
            continue  # they are valued in their own currency
        if not is_foreign:
            rows = rows[odd[rows]]
        in_order = np.sort(logs[rows])
        peers = np.searchsorted(in_order, logs[rows] + _SAME_RATE) - np.searchsorted(
            in_order, logs[rows] - _SAME_RATE
        )
        # The only row in its currency has no peer to bear its rate out.
        is_alone = len(rows) == 1 and (is_foreign or (code != "" and len(positions) > 1))
        is_alone = is_alone and not (_is_round(first.rate) and odd[rows[0]])
        converted[rows] = [
            is_alone or count > 1 or _has_its_rate(positions[row])
            for row, count in zip(rows.tolist(), peers, strict=True)
        ]
    return converted


def _doubt_odd_units(positions: Sequence[Entry]) -> None:
    """Bonds and options have long names. Under a plain ticker, a unit that no other row has may be a slip."""
    counts = Counter(entry.unit for entry in positions)
    for entry in positions:
        is_shared = entry.unit < 1 and (
            counts[entry.unit] > 1 or entry.currency == "GBP" or len(positions) == 1
        )
        if entry.unit != 1 and not is_shared and _PLAIN_TICKER.fullmatch(entry.asset):
            advice = f"{option('symbol', 'NAME=TICKER')} for its description if it is an option or a bond"
            entry.doubt(
                f"its value is {entry.unit:g} times its shares times its price", "shares", advice=advice
            )


def _is_round(rate: float) -> bool:
    """A slipped zero gives such a rate, and a market seldom does."""
    return abs(math.log10(rate) - round(math.log10(rate))) < _EXPLAINED / 2


def _has_its_rate(entry: Entry) -> bool:
    """Whether the row also has the value in its own currency, or the rate or multiplier that gives it."""
    local_value = abs(entry.shares * entry.price)
    wanted = [each * scale for each in (local_value, entry.rate, 1 / entry.rate) for scale in (1, 100, 0.01)]
    return any(
        math.isclose(abs(number), each, rel_tol=_EXPLAINED) for number in entry.further for each in wanted
    )


def _has_its_difference(entry: Entry) -> bool:
    """Whether another of its numbers, such as accrued interest, is what the product lacks of the value."""
    gaps = [entry.value - entry.shares * entry.price * scale for scale in SCALES]
    return any(abs(number - gap) <= 2 * _CENT for number in entry.further for gap in gaps)


def _adds_up_across_currencies(entries: Sequence[Entry]) -> bool:
    held = [entry for entry in entries if entry.in_totals]
    if len({entry.currency for entry in held} - {""}) < 2 or any(entry.price > 0 for entry in held):
        return False
    worth = sum(entry.value for entry in held)
    return any(abs(total.value - worth) <= _CENT * len(held) for total in of_kind(entries, Kind.TOTAL))
