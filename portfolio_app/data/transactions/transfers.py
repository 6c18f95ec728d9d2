"""Finds the transfers that only moved shares or cash between the user's own accounts."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from portfolio_app.data.transactions.transaction import FLOWS, TRANSFERS, Transaction

# What leaves one account arrives in another within this time.
_IN_TRANSIT = dt.timedelta(days=14)


def own_transfers(rows: Sequence[Transaction]) -> list[tuple[int, int]]:
    """The places of each pair, the earlier first.

    A transfer is paired with the first that answers it. So is a withdrawal with a deposit elsewhere that day.
    """
    waiting: dict[tuple[str, str, Decimal], list[int]] = defaultdict(list)
    pairs = []
    for place, each in enumerate(rows):
        if each.type not in FLOWS:
            continue
        size = each.shares or each.gross
        unit = each.asset, "" if each.asset else each.currency
        others = waiting[*unit, -size]
        others[:] = [other for other in others if each.date - rows[other].date <= _IN_TRANSIT]
        answer = next((other for other in others if _answers(rows[other], each)), None)
        if answer is None:
            waiting[*unit, size].append(place)
        else:
            others.remove(answer)
            pairs.append((answer, place))
    return pairs


def _answers(first: Transaction, second: Transaction) -> bool:
    is_same_day = first.date == second.date
    if first.type in TRANSFERS and second.type in TRANSFERS:
        return first.account != second.account or is_same_day
    return first.account != second.account and is_same_day
