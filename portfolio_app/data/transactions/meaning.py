"""Turns a table's drafts into transactions: settles each one's type, its signs, and its cash after fees and taxes."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from portfolio_app.data.files.tables.headings import CURRENCY_CODES
from portfolio_app.data.files.tables.numbers import exact_number
from portfolio_app.data.transactions.columns import Columns
from portfolio_app.data.transactions.drafts import DOLLAR, PENCE, Draft
from portfolio_app.data.transactions.findings import IGNORE, Findings
from portfolio_app.data.transactions.transaction import (
    ACTIONS,
    INCOME,
    OUTGOING,
    TRADES,
    TRANSFERS,
    ZERO,
    Transaction,
    Type,
)
from portfolio_app.data.transactions.vocabulary import direction_of, kind_of
from portfolio_app.notes import Level
from portfolio_app.support.text import quoted

_CENT = Decimal("0.01")
# A price that is printed with four digits or so misses the amount by this share.
_PRICE_ROUNDING = Decimal("0.0002")
# What an amount has beyond shares times price is a fee up to this share of it, or up to this sum.
_LARGEST_FEE_SHARE = Decimal("0.03")
_LARGEST_FLAT_FEE = Decimal(50)
# Pence and bonds are priced by the hundred, and Japanese funds by the 10,000 units.
_SCALES = Decimal(1), Decimal("0.01"), Decimal("0.0001")
_OPTION_MULTIPLIER = 100
_OPTION_SYMBOL = re.compile(r".*\d{6} ?[CP]\d+(\.\d+)?|.* \d\d/\d\d/\d{4} [\d.]+ [CP]")
_CURRENCY_PAIR = re.compile(rf"({CURRENCY_CODES})[./]({CURRENCY_CODES})")
_EXCHANGED = re.compile(rf"([\d.]+) ({CURRENCY_CODES}) -> ([\d.]+) ({CURRENCY_CODES})")
_FROM_AND_TO = re.compile(r"(?i)\bfrom\b.*\bto\b")
# A dividend is reinvested within this many days.
_REINVESTED_WITHIN = 5
_SAME_AS_TYPE = {
    "dividend": Type.DIVIDEND,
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
_PAID_OUT = frozenset({Type.FEE, Type.TAX, Type.WITHDRAWAL, Type.TRANSFER_OUT})


class Interpreter:
    """Exports differ in their signs and in what an amount includes, so it learns both from the whole table first."""

    def __init__(self, drafts: Sequence[Draft], columns: Columns, file: str, findings: Findings) -> None:
        self.file = file
        self.findings = findings
        self.is_plain = columns.is_plain
        purchases = [draft.amount for draft in drafts if draft.kind == "buy" and draft.amount]
        self.kinds_with_minus = {draft.kind for draft in drafts if draft.amount and draft.amount < 0}
        # Whether money that leaves has a minus. Some exports give one to withdrawals, but not to purchases.
        self.is_signed = bool(self.kinds_with_minus) or not _pays_out(drafts, self.is_plain)
        if purchases:
            self.is_signed = 2 * sum(amount < 0 for amount in purchases) >= len(purchases)
        self.shares_are_signed = any(draft.shares and draft.shares < 0 for draft in drafts)
        self.is_net = True if self.is_plain else _is_net(drafts, columns.is_net)
        self.currencies = {
            code for draft in drafts for code in (draft.currency, *(cost[2] for cost in draft.costs))
        }
        self.dividends = {
            (draft.names[:1], abs(draft.amount), draft.date)
            for draft in drafts
            if draft.kind in ("dividend", "reinvest") and draft.amount and not _buys_shares(draft)
        }
        self.moves = {
            (draft.date, draft.account, draft.shares > 0)
            for draft in drafts
            if draft.shares and not draft.amount
        }
        self.actions: dict[tuple[dt.date, str], list[Draft]] = defaultdict(list)
        for draft in drafts:
            if draft.kind in ("convert", "split") and draft.shares:
                self.actions[draft.date, draft.account].append(draft)

    def transactions(self, draft: Draft) -> list[Transaction]:
        """Most rows give one. A row that is left out or at fault gives none, and is named in the findings."""
        if draft.kind == IGNORE:
            reason = (
                "you asked"
                if draft.is_typed
                else "sweeps, reservations, notices or orders that were not filled"
            )
            self.findings.leave_out(self.file, draft.line, reason)
            return []
        if not (draft.shares or draft.amount or draft.costs or draft.ratio):
            self.findings.leave_out(self.file, draft.line, "having neither shares nor money")
            return []
        if draft.is_typed:
            return self._of_type(draft, Type(draft.kind))
        if draft.kind == "option" or _is_option(draft):
            return self._fault(draft, "options, futures and CFDs are not supported")
        if draft.kind == "reinvest" or (draft.kind == "dividend" and draft.shares):
            return self._dividend_with_shares(draft)
        kind = self._type_of(draft)
        if kind is None:
            word = _without_figures(draft.word) or f"{Path(self.file).name}:{draft.line}"
            self.findings.unknown(self.file, draft.line, word, _likeliest_type(draft))
            return []
        return self._of_type(draft, kind)

    def _fault(self, draft: Draft, text: str) -> list[Transaction]:
        self.findings.fault(self.file, draft.line, text)
        return []

    def _type_of(self, draft: Draft) -> Type | None:
        """From its word, and where that leaves it open, from its signs."""
        kind = _SAME_AS_TYPE.get(draft.kind)
        moves_shares = bool(draft.shares and draft.names)
        is_movement = draft.kind == "transfer" or (kind in (Type.DEPOSIT, Type.WITHDRAWAL) and moves_shares)
        if is_movement and kind is not None and draft.amount and draft.price:
            return None  # a contribution that buys shares may or may not have a row for its cash
        if is_movement or draft.kind == "payment":
            sign = self._direction(draft, kind)
            types = (Type.TRANSFER_IN, Type.TRANSFER_OUT) if is_movement else (Type.DEPOSIT, Type.WITHDRAWAL)
            return {1: types[0], -1: types[1]}.get(sign)
        if draft.kind == "convert" and not draft.shares:
            return Type.SELL if draft.names else Type.EXCHANGE
        if draft.kind == "convert":
            return Type.CONVERT_IN if self._side_of_action(draft) > 0 else Type.CONVERT_OUT
        if draft.kind not in ("trade", "vague") or not draft.shares:
            return kind
        if not draft.amount and draft.kind == "vague" and not draft.price:
            has_other_side = (draft.date, draft.account, draft.shares < 0) in self.moves
            return (Type.CONVERT_IN if draft.shares > 0 else Type.CONVERT_OUT) if has_other_side else None
        if draft.shares < 0:
            return Type.SELL
        if (draft.amount and draft.amount < 0) or (self.shares_are_signed and not self.is_signed):
            return Type.BUY
        # Shares with money coming in may also be a dividend, whose row gives the position.
        return Type.SELL if draft.kind == "trade" and self.is_signed and draft.amount else None

    def _direction(self, draft: Draft, kind: Type | None) -> int:
        """1 for in, -1 for out, and 0 if nothing tells."""
        moves_shares = bool(draft.names and draft.shares)
        size = (draft.shares if moves_shares else draft.amount) or ZERO
        if size < 0:
            return -1
        if kind is not None:
            return -1 if kind is Type.WITHDRAWAL else 1
        if not moves_shares and (self.is_signed or draft.kind in self.kinds_with_minus):
            return 1
        if _FROM_AND_TO.search(draft.word):  # it may be either end of the move
            return 0
        return direction_of(draft.word) or int(moves_shares and (self.shares_are_signed or self.is_signed))

    def _side_of_action(self, draft: Draft) -> int:
        """A split or a merger may be booked as a sale of the old shares and a purchase of the new."""
        if draft.shares and draft.shares < 0:
            return -1
        legs = self.actions[draft.date, draft.account]
        if len(legs) == 1:
            return -1 if draft.kind == "convert" and _cash_sign(draft) > 0 else 1
        if any(leg.shares and leg.shares < 0 for leg in legs):
            return 1
        # The first sign that tells the legs apart counts.
        signs: list[Callable[[Draft], int]] = [
            lambda leg: direction_of(leg.word),
            lambda leg: direction_of(leg.text),
            lambda leg: -_cash_sign(leg),
        ]
        for sign_of in signs:
            if {-1, 1} <= set(map(sign_of, legs)):
                return sign_of(draft) or 1
        return 1

    def _dividend_with_shares(self, draft: Draft) -> list[Transaction]:
        """The shares are the position that earned it, or were bought with it, or are the dividend itself."""
        if not draft.shares:
            return self._of_type(draft, Type.DIVIDEND)
        if draft.kind == "dividend" and not draft.amount and not draft.price:
            return self._of_type(draft, Type.SPLIT)
        if not _buys_shares(draft):
            return self._of_type(draft, Type.DIVIDEND)
        bought = self._of_type(replace(draft, amount=-abs(draft.amount) if draft.amount else None), Type.BUY)
        if not bought or (self.is_signed and draft.amount and draft.amount < 0):
            return bought
        cost = -bought[0].amount
        days = (draft.date - dt.timedelta(days=back) for back in range(_REINVESTED_WITHIN + 1))
        if any((draft.names[:1], cost, day) in self.dividends for day in days):
            return bought
        paid = replace(
            bought[0], type=Type.DIVIDEND, shares=ZERO, price=None, amount=cost, fee=ZERO, tax=ZERO
        )
        return [paid, *bought]

    def _of_type(self, draft: Draft, kind: Type) -> list[Transaction]:
        names = draft.names
        found = Transaction(
            draft.date,
            kind,
            draft.account,
            names[0] if names else "",
            currency=draft.currency,
            file=self.file,
            line=draft.line,
        )
        apart = self._take_costs(draft, found) if draft.costs else []
        step: Callable[[Draft, Transaction], list[Transaction]] = self._cash
        if kind in TRADES and (draft.shares or draft.price):
            step = self._trade
        elif kind in ACTIONS or (draft.shares and names and (kind in TRANSFERS or kind is Type.OPENING)):
            step = self._shares
        transactions = step(draft, found)
        for each in transactions:
            if each.currency == PENCE:
                each.currency = "GBP"
                each.amount, each.fee, each.tax = each.amount / 100, each.fee / 100, each.tax / 100
                each.price = each.price and each.price / 100
        return transactions + apart if transactions else []

    def _take_costs(self, draft: Draft, found: Transaction) -> list[Transaction]:
        """A cost in another currency is a transaction of its own, unless the amount has it already."""
        apart = []
        for kind, paid, code in draft.costs:
            if code not in (draft.currency, "", DOLLAR):
                if not self.is_net or draft.amount is None:
                    apart.append(replace(found, type=kind, amount=-paid, currency=code, fee=ZERO, tax=ZERO))
            elif kind is Type.FEE:
                found.fee += paid
            else:
                found.tax += paid
        return apart

    def _cash(self, draft: Draft, found: Transaction) -> list[Transaction]:
        costs = found.fee + found.tax
        amount = draft.amount
        is_net = self.is_net
        if found.type in (Type.FEE, Type.TAX):
            if not amount:
                found.amount = -costs
            elif self.is_signed or draft.kind in self.kinds_with_minus:
                found.amount = amount
            else:
                found.amount = -amount
            found.fee = found.tax = ZERO
            return [found]
        if found.type is Type.EXCHANGE and (both := _EXCHANGED.search(draft.text)):
            return self._both_sides(found, both)
        if amount is None and found.type in INCOME and draft.shares and draft.price:
            amount = abs(draft.shares) * draft.price
            is_net = False
        if amount is None or found.type is Type.BUY:
            return self._fault(draft, f"a {found.type} needs {'shares' if amount else 'an amount'}")
        if found.type is Type.SELL and not draft.is_typed and draft.kind not in ("lieu", "convert"):
            return self._fault(draft, "a sale needs shares")
        if (
            found.type in _PAID_OUT and not (self.is_signed or draft.kind in self.kinds_with_minus)
        ) or found.type is Type.TRANSFER_OUT:
            amount = -abs(amount)
        found.amount = amount if is_net else amount - costs
        if found.type in (Type.DEPOSIT, Type.WITHDRAWAL):
            if self.is_plain and (found.gross > 0) != (found.type is Type.DEPOSIT):
                return self._fault(draft, f"the amount of a {found.type} has the wrong sign")
            found.type = Type.DEPOSIT if found.gross > 0 else Type.WITHDRAWAL
        if found.type in TRANSFERS or found.type in (
            Type.DEPOSIT,
            Type.WITHDRAWAL,
            Type.EXCHANGE,
            Type.OPENING,
        ):
            found.asset = ""
        return [found]

    def _both_sides(self, found: Transaction, words: re.Match[str]) -> list[Transaction]:
        """The row's own amount is then the fee, which the sum that arrives is taken to be before."""
        sold = replace(
            found, asset="", amount=-(exact_number(words[1], ".") or ZERO), currency=words[2], fee=ZERO
        )
        bought = replace(sold, amount=exact_number(words[3], ".") or ZERO, currency=words[4])
        fee = replace(found, type=Type.FEE, amount=-abs(found.fee), fee=ZERO)
        return [sold, bought, fee] if found.fee else [sold, bought]

    def _shares(self, draft: Draft, found: Transaction) -> list[Transaction]:
        """Shares that move with no trade. An amount beside them is their value, unless it is a merger's cash."""
        if not found.asset or not (draft.shares or (draft.ratio and found.type is Type.SPLIT)):
            if draft.amount and found.asset:
                return self._cash(replace(draft, is_typed=True), replace(found, type=Type.SELL))
            return self._fault(draft, f"a {found.type} needs an asset, and its shares or a split's ratio")
        shares = draft.shares or ZERO
        found.shares = -abs(shares) if found.type in OUTGOING else abs(shares)
        found.amount = -(found.fee + found.tax)
        if found.type is Type.SPLIT:
            found.shares = shares if draft.is_typed else self._side_of_action(draft) * abs(shares)
            found.ratio = draft.ratio
        elif found.type is Type.OPENING:
            found.shares = shares
        if found.type not in ACTIONS and draft.price:
            found.price, found.price_currency = _price_of(draft)
        is_alone = len(self.actions[draft.date, draft.account]) == 1
        if (
            found.type is Type.CONVERT_OUT
            and draft.amount
            and draft.amount > 0
            and (is_alone or self.is_plain)
        ):
            return self._trade(replace(draft, price=None), replace(found, type=Type.SELL))
        return [found]

    def _trade(self, draft: Draft, found: Transaction) -> list[Transaction]:
        if not draft.shares or (draft.amount is None and draft.price is None):
            return self._fault(draft, f"a {found.type} needs shares, and a price or an amount")
        is_reversed = self.is_signed and draft.amount and (draft.amount > 0) == (found.type is Type.BUY)
        costs = found.fee + found.tax
        if is_reversed and found.type is Type.BUY and draft.shares < 0:  # a purchase that was cancelled
            found.type = Type.SELL
        elif is_reversed and (found.type is Type.BUY or -(draft.amount or ZERO) > costs + _CENT):
            return self._fault(draft, f"the amount of a {found.type} has the wrong sign")
        side = 1 if found.type is Type.BUY else -1
        found.shares = side * abs(draft.shares)
        found.price, found.price_currency = _price_of(draft)
        if draft.amount is None or (not draft.amount and not self.is_plain and not costs):
            found.currency = (
                found.price_currency or found.currency or draft.price_currency.replace(PENCE, "GBP")
            )
            found.price_currency = ""
            found.amount = -found.shares * (found.price or ZERO) - costs
        else:
            found.amount = draft.amount if self.is_signed else -side * abs(draft.amount)
            found.amount -= ZERO if self.is_net else costs
            self._check_price(found)
        pair = _CURRENCY_PAIR.fullmatch(found.asset)
        if pair or not found.asset:
            return self._exchange(draft, found, pair[1] if pair else "")
        return [found]

    def _check_price(self, found: Transaction) -> None:
        """The cash is the truth. What the price leaves of it is a fee, if it is small."""
        if not found.price or found.price_currency:
            return
        for scale in _SCALES:
            worth = found.shares * found.price * scale
            unexplained = -found.gross - worth
            rounding = _CENT + _PRICE_ROUNDING * abs(worth)
            largest_fee = max(_LARGEST_FEE_SHARE * abs(worth), min(_LARGEST_FLAT_FEE, abs(worth) / 2))
            if -rounding <= unexplained <= largest_fee + rounding:
                found.price *= scale
                if unexplained > _CENT + abs(found.shares) * _last_digit(found.price) and not self.is_plain:
                    found.fee += unexplained.quantize(_CENT)
                return
        text = "shares times price is not the amount, as with a price in another currency, so the amount was used"
        self.findings.remark("price-not-used", self.file, found.line, text)
        found.price = None

    def _exchange(self, draft: Draft, found: Transaction, code: str) -> list[Transaction]:
        """A trade of one currency for another. Its "shares" are a sum in the first."""
        others = self.currencies - {found.currency, ""}
        if not code and len(others) == 1 and any(cost[2] in others for cost in draft.costs):
            code = min(others)
            text = f"a trade with no asset was taken as an exchange of {code}, the currency of its fee"
            self.findings.remark("taken-as-exchange", self.file, draft.line, text, Level.WARNING)
        if not code:
            return self._fault(draft, f"the {quoted(draft.word or found.type)} names no asset")
        paid = replace(found, type=Type.EXCHANGE, asset="", shares=ZERO, price=None, price_currency="")
        return [paid, replace(paid, amount=found.shares, currency=code, fee=ZERO, tax=ZERO)]


def _cash_sign(draft: Draft) -> int:
    """1 if money comes in, -1 if it goes out, and otherwise 0."""
    return int((draft.amount or ZERO).compare(ZERO))


def _last_digit(price: Decimal) -> Decimal:
    """How far rounding can have moved it. A price with no more than cents is taken to be exact."""
    exponent = int(price.normalize().as_tuple().exponent)
    return Decimal(5).scaleb(exponent - 1) if exponent < -2 else ZERO


def _price_of(draft: Draft) -> tuple[Decimal | None, str]:
    """In whole units, and its currency if that is not the amount's."""
    price = draft.price and abs(draft.price)
    code = draft.price_currency
    if code == PENCE and draft.currency != PENCE:
        price = price and price / 100
        code = "GBP"
    is_other = code not in ("", DOLLAR, draft.currency) and draft.currency not in ("", DOLLAR)
    return price, code if is_other and price else ""


def _pays_out(drafts: Sequence[Draft], is_plain: bool) -> bool:
    """Whether any amount should have a minus. In the plain ledger, a fee or a tax above 0 is a refund."""
    kinds = ["buy", "withdrawal"] if is_plain else ["buy", "withdrawal", "fee", "tax", "sell"]
    return any(draft.kind in kinds and draft.amount for draft in drafts)


def _buys_shares(draft: Draft) -> bool:
    """Whether a row of a dividend or a reinvestment is the purchase."""
    if draft.kind == "reinvest":
        return bool(draft.shares)
    return "reinv" in draft.text.casefold() and bool(draft.shares and draft.amount and draft.amount < 0)


def _is_option(draft: Draft) -> bool:
    if draft.names and _OPTION_SYMBOL.fullmatch(draft.names[0]):
        return True
    if draft.kind not in ("buy", "sell", "trade") or not (draft.shares and draft.price and draft.amount):
        return False
    is_one_currency = draft.price_currency == draft.currency and draft.currency in ("USD", DOLLAR)
    multiplier = abs(draft.amount / draft.shares / draft.price)
    return is_one_currency and abs(multiplier / _OPTION_MULTIPLIER - 1) < _LARGEST_FEE_SHARE


def _is_net(drafts: Sequence[Draft], by_heading: bool | None) -> bool:
    """Whether amounts are after costs. The trades that have costs show it, and otherwise the heading or the dividends."""
    for kinds in (("buy", "sell", "trade", "vague"), ("dividend",)):
        votes = 0
        for draft in drafts:
            if draft.costs and draft.kind in kinds and draft.shares and draft.price and draft.amount:
                costs = abs(sum((paid for _, paid, code in draft.costs if code == draft.currency), ZERO))
                gap = abs(abs(draft.amount) - abs(draft.shares * draft.price))
                if costs > 2 * _CENT and gap < 2 * costs:
                    votes += 1 if 2 * gap > costs else -1
        if votes or by_heading is not None:
            return votes > 0 if votes else bool(by_heading)
    return True


def _likeliest_type(draft: Draft) -> str:
    """What its other words suggest, or else its numbers."""
    for text in draft.text.split("\n"):
        if kind_of(text) in _SAME_AS_TYPE:
            return _SAME_AS_TYPE[kind_of(text)]
    is_paid_out = (draft.amount or ZERO) < 0
    if draft.shares and draft.amount:
        return Type.BUY if is_paid_out and draft.shares > 0 else Type.SELL
    if draft.shares:
        return Type.TRANSFER_OUT if draft.shares < 0 else Type.TRANSFER_IN
    if draft.names:
        return Type.FEE if is_paid_out else Type.DIVIDEND
    return Type.WITHDRAWAL if is_paid_out else Type.DEPOSIT


def _without_figures(word: str) -> str:
    """Its start, up to any figure, so that one option serves all the rows of a kind."""
    start = re.split(r"\s\S*\d", word, maxsplit=1)[0].strip(" :,-")
    return " ".join(start.split()[:6]) or word
