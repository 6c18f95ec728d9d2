"""Settles a draft's type: by its word, and where that leaves it open, by its signs."""

import re
from collections.abc import Callable
from decimal import Decimal

from portfolio_app.data.transactions.conventions import Conventions
from portfolio_app.data.transactions.drafts import DOLLAR, Draft
from portfolio_app.data.transactions.findings import TRADE
from portfolio_app.data.transactions.transaction import Type
from portfolio_app.data.transactions.vocabulary import direction_of, kind_of

_OPTION_SYMBOL = re.compile(r".*\d{6} ?[CP]\d+(\.\d+)?|.* \d\d/\d\d/\d{4} [\d.]+ [CP]")
# An option's amount is a hundred times its shares times its price, give or take the fees.
_OPTION_MULTIPLIERS = Decimal(97), Decimal(103)
_FROM_AND_TO = re.compile(r"(?i)\bfrom\b.*\bto\b")
_MOST_WORDS = 6
_TYPE_OF_KIND = {
    "dividend": Type.DIVIDEND,
    "reinvest": Type.DIVIDEND,
    "interest": Type.INTEREST,
    "capital": Type.RETURN_OF_CAPITAL,
    "fee": Type.FEE,
    "tax": Type.TAX,
    "deposit": Type.DEPOSIT,
    "withdrawal": Type.WITHDRAWAL,
    "exchange": Type.EXCHANGE,
    "buy": Type.BUY,
    "sell": Type.SELL,
    "lieu": Type.SELL,
    "split": Type.SPLIT,
    "spin": Type.SPIN_OFF,
}
# By direction.
_TRANSFERS = {1: Type.TRANSFER_IN, -1: Type.TRANSFER_OUT}
_PAYMENTS = {1: Type.DEPOSIT, -1: Type.WITHDRAWAL}
_CONVERSIONS = {1: Type.CONVERT_IN, -1: Type.CONVERT_OUT}
_SIGNS_OF_A_LEG: list[Callable[[Draft], int]] = [
    lambda leg: direction_of(leg.word),
    lambda leg: direction_of(leg.text),
    lambda leg: -leg.cash_sign,
]


def type_of(draft: Draft, conventions: Conventions) -> Type | None:
    """None if the user must say."""
    if draft.is_typed and draft.kind != TRADE:
        return Type(draft.kind)
    if draft.kind == "dividend" and draft.shares and not (draft.amount or draft.price):
        return Type.SPLIT  # it is paid in shares
    if draft.kind in ("deposit", "withdrawal") and draft.shares:
        # A contribution that buys shares may or may not have a row for its cash.
        return None if draft.amount and draft.price else _TRANSFERS[_direction(draft, conventions)]
    if draft.kind == "transfer":
        return _TRANSFERS.get(_direction(draft, conventions))
    if draft.kind == "payment":
        return _PAYMENTS.get(_direction(draft, conventions))
    if draft.kind == "convert" and draft.shares:
        return _CONVERSIONS[side_of_leg(draft, conventions)]
    if draft.kind == "convert":
        return Type.SELL if draft.names else Type.EXCHANGE
    if draft.kind in ("trade", "vague") and draft.shares:
        return _by_signs(draft, conventions)
    return _TYPE_OF_KIND.get(draft.kind)


def _by_signs(draft: Draft, conventions: Conventions) -> Type | None:
    if draft.kind == "vague" and not (draft.amount or draft.price):
        return _CONVERSIONS[draft.share_sign] if conventions.has_other_side(draft) else None
    if draft.share_sign < 0:
        return Type.SELL
    if draft.cash_sign < 0:
        return Type.BUY
    if conventions.shares_are_signed and not (conventions.is_signed and draft.amount is not None):
        return Type.BUY
    # Shares with money coming in may also be a dividend, whose row gives the position.
    if draft.kind == "trade" and conventions.is_signed and draft.amount:
        return Type.SELL
    return None


def _direction(draft: Draft, conventions: Conventions) -> int:
    """1 for in, -1 for out, and 0 if nothing tells."""
    if (draft.share_sign or draft.cash_sign) < 0 or draft.kind == "withdrawal":
        return -1
    if draft.kind == "deposit" or (not draft.shares and conventions.has_sign(draft)):
        return 1
    if _FROM_AND_TO.search(draft.word):  # it may be either end of the move
        return 0
    shares_would_show_it = bool(draft.shares) and (conventions.shares_are_signed or conventions.is_signed)
    return direction_of(draft.word) or int(shares_would_show_it)


def side_of_leg(draft: Draft, conventions: Conventions) -> int:
    """-1 for the old shares of a split or a merger, and 1 for the new. The two may be booked as if they were trades."""
    legs = conventions.legs_beside(draft)
    if draft.share_sign < 0:
        return -1
    if len(legs) == 1 and draft.kind == "convert" and draft.cash_sign > 0:
        return -1
    if all(leg.share_sign > 0 for leg in legs):
        for sign_of in _SIGNS_OF_A_LEG:  # the first that tells the legs apart counts
            if {-1, 1} <= set(map(sign_of, legs)):
                return sign_of(draft) or 1
    return 1


def is_option(draft: Draft) -> bool:
    if draft.kind == "option":
        return True
    if not (draft.shares and draft.names):
        return False
    if not draft.names[0].isalpha() and _OPTION_SYMBOL.fullmatch(draft.names[0]):
        return True
    is_in_dollars = draft.price_currency == draft.currency and draft.currency in ("USD", DOLLAR)
    if not (is_in_dollars and draft.kind in ("buy", "sell", "trade") and draft.price and draft.amount):
        return False
    least, most = _OPTION_MULTIPLIERS
    return least < abs(draft.amount / draft.shares / draft.price) < most


def likeliest_type(draft: Draft, conventions: Conventions) -> Type:
    """What its other words suggest, or else its numbers."""
    if draft.kind in ("deposit", "withdrawal"):  # with shares, for which it has paid
        return _TRANSFERS[_direction(draft, conventions)]
    for text in draft.text.split("\n"):
        if kind_of(text) in _TYPE_OF_KIND:
            return _TYPE_OF_KIND[kind_of(text)]
    is_paid_out = draft.cash_sign < 0
    if draft.shares and draft.amount:
        is_sale = draft.share_sign < 0 or (not is_paid_out and conventions.has_minuses)
        return Type.SELL if is_sale else Type.BUY
    if draft.shares:
        return _TRANSFERS[draft.share_sign]
    if draft.names:
        return Type.FEE if is_paid_out else Type.DIVIDEND
    return Type.WITHDRAWAL if is_paid_out else Type.DEPOSIT


def without_figures(word: str) -> str:
    """Its start, up to any figure, so that one option serves all the rows of a kind."""
    start = re.split(r"\s\S*\d", word, maxsplit=1)[0].strip(" :,-")
    return " ".join(start.split()[:_MOST_WORDS]) or word
