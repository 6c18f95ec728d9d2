"""Writes transactions as the plain ledger, which `data/transactions/` reads back."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

from portfolio_app.data.transactions.columns import PLAIN_COLUMNS
from portfolio_app.data.transactions.reading import VERSION
from portfolio_app.data.transactions.transaction import OUTGOING, Transaction


def record_of(each: Transaction) -> dict[str, object]:
    """By the plain ledger's columns, with None for an empty cell. The type gives the sign of the shares."""
    shares = -each.shares if each.type in OUTGOING else each.shares
    return {
        "date": each.date.isoformat(),
        "account": each.account,
        "type": str(each.type),
        "asset": each.asset,
        "shares": _plain(shares or None),
        "price": _plain(each.price),
        "amount": _plain(each.amount),
        "fee": _plain(each.fee or None),
        "tax": _plain(each.tax or None),
        "currency": each.currency,
        "ratio": _ratio(each.ratio),
        "price_currency": each.price_currency,
    }


def plain_rows(transactions: Sequence[Transaction]) -> Iterator[Sequence[object]]:
    columns = list(PLAIN_COLUMNS)
    if any(each.price_currency for each in transactions):
        columns.append("price_currency")
    yield [*columns, "version"]
    for record in map(record_of, transactions):
        yield [*(record[name] for name in columns), VERSION]


def _plain(number: Decimal | None) -> Decimal | None:
    """With no trailing zeros, and no exponent for a round sum."""
    return None if number is None else Decimal(f"{number.normalize() + 0:f}")


def _ratio(ratio: Fraction | None) -> Decimal | str | None:
    """As a number where that is exact, and otherwise as new:old."""
    if ratio is None:
        return None
    number = Decimal(ratio.numerator) / ratio.denominator
    return _plain(number) if number == ratio else f"{ratio.numerator}:{ratio.denominator}"
