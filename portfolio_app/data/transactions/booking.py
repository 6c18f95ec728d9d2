"""Turns a draft into transactions, with signed shares and with the cash after fees and taxes."""

import re
from dataclasses import replace
from decimal import Decimal

from portfolio_app.data.files.tables.headings import CURRENCY_CODES, PENCE
from portfolio_app.data.transactions import meaning
from portfolio_app.data.transactions.conventions import Conventions
from portfolio_app.data.transactions.drafts import DOLLAR, Draft
from portfolio_app.data.transactions.findings import IGNORE, Findings
from portfolio_app.data.transactions.transaction import (
    ACTIONS,
    FLOWS,
    INCOME,
    OUTGOING,
    TRADES,
    TRANSFERS,
    ZERO,
    Transaction,
    Type,
)
from portfolio_app.messages import option
from portfolio_app.notes import Level

_CENT = Decimal("0.01")
# A price that is printed with four digits or so misses the amount by this share.
_PRICE_ROUNDING = Decimal("0.0002")
# What an amount has beyond shares times price is a fee up to this share of it, or up to this sum.
_LARGEST_FEE_SHARE = Decimal("0.03")
_LARGEST_FLAT_FEE = Decimal(50)
# Pence and bonds are priced by the hundred, and Japanese funds by the 10,000 units.
_SCALES = Decimal(1), Decimal("0.01"), Decimal("0.0001")
_CURRENCY_PAIR = re.compile(rf"({CURRENCY_CODES})[./]({CURRENCY_CODES})")
_SUM = r"(\d{1,15}(?:\.\d{1,15})?)"
_EXCHANGED = re.compile(rf"{_SUM} ({CURRENCY_CODES}) -> {_SUM} ({CURRENCY_CODES})")
_OF_NO_ASSET = frozenset({*FLOWS, Type.EXCHANGE, Type.OPENING})
# A row of one of these kinds with an empty amount has lost it.
_NEVER_EMPTY = "deposit", "withdrawal", "payment", "buy", "sell", "dividend"
_NO_EVENT = "sweeps, reservations, notices or orders that were not filled"


class _RowError(Exception):
    """Its message says what is wrong with the row."""


class Booker:
    """For the drafts of one table."""

    def __init__(self, conventions: Conventions, file: str, findings: Findings) -> None:
        self.conventions = conventions
        self.file = file
        self.findings = findings

    def transactions(self, draft: Draft) -> list[Transaction]:
        """Most rows give one. A row that is left out or at fault gives none, and is named in the findings."""
        if draft.kind == IGNORE:
            self.findings.leave_out(self.file, draft.line, "you asked" if draft.is_typed else _NO_EVENT)
            return []
        if not (draft.shares or draft.amount or draft.costs or draft.ratio):
            if draft.amount is None and draft.kind in _NEVER_EMPTY:
                self.findings.fault(self.file, draft.line, f"a {draft.kind} needs an amount")
            else:
                self.findings.leave_out(self.file, draft.line, "having neither shares nor money")
            return []
        try:
            return self._of_any_type(draft)
        except _RowError as error:
            self.findings.fault(self.file, draft.line, str(error))
            return []

    def _of_any_type(self, draft: Draft) -> list[Transaction]:
        if not draft.is_typed and meaning.is_option(draft):
            raise _RowError("options, futures and CFDs are not supported")
        if draft.reinvests:
            return self._reinvestment(draft)
        kind = meaning.type_of(draft, self.conventions)
        if kind is None:
            guess = meaning.likeliest_type(draft, self.conventions)
            self.findings.unknown(self.file, draft.line, meaning.without_figures(draft.word), guess)
            return []
        return self._of_type(draft, kind)

    def _reinvestment(self, draft: Draft) -> list[Transaction]:
        """A purchase, with the dividend before it if that has no row of its own."""
        cost = -abs(draft.amount) if draft.amount else None
        bought = self._of_type(replace(draft, amount=cost), Type.BUY)
        if self.conventions.lists_dividend_for(draft):
            return bought
        paid = replace(
            self._blank(draft, Type.DIVIDEND), amount=-bought[0].amount, currency=bought[0].currency
        )
        return [paid, *bought]

    def _blank(self, draft: Draft, kind: Type) -> Transaction:
        asset = draft.names[0] if draft.names else ""
        return Transaction(
            draft.date, kind, draft.account, asset, currency=draft.currency, file=self.file, line=draft.line
        )

    def _of_type(self, draft: Draft, kind: Type) -> list[Transaction]:
        found = self._blank(draft, kind)
        apart = self._take_costs(draft, found)
        moves_shares = bool(draft.shares and draft.names)
        if kind in TRADES and (draft.shares or draft.price):
            transactions = self._trade(draft, found)
        elif kind in ACTIONS or (moves_shares and kind in (*TRANSFERS, Type.OPENING)):
            transactions = self._move(draft, found)
        elif kind in (Type.FEE, Type.TAX):
            transactions = [self._cost(draft, found)]
        elif kind is Type.EXCHANGE and (words := _EXCHANGED.search(draft.text)):
            transactions = _both_sides(found, words)
        else:
            transactions = [self._cash(draft, found)]
        return [_in_pounds(each) if each.currency == PENCE else each for each in transactions + apart]

    def _take_costs(self, draft: Draft, found: Transaction) -> list[Transaction]:
        """A cost in another currency is a transaction of its own, unless the amount has it already."""
        apart = []
        for kind, paid, code in draft.costs:
            is_foreign = code not in (draft.currency, "", DOLLAR)
            if is_foreign and (draft.amount is None or not self.conventions.is_net):
                apart.append(replace(self._blank(draft, kind), amount=-paid, currency=code))
            elif not is_foreign and kind is Type.FEE:
                found.fee += paid
            elif not is_foreign:
                found.tax += paid
        return apart

    def _cost(self, draft: Draft, found: Transaction) -> Transaction:
        """A fee or a tax on a row of its own."""
        amount = -(found.fee + found.tax)
        if draft.amount:
            amount = draft.amount if self.conventions.has_sign(draft) else -draft.amount
        return replace(found, amount=amount, fee=ZERO, tax=ZERO)

    def _cash(self, draft: Draft, found: Transaction) -> Transaction:
        is_net = self.conventions.is_net
        amount = draft.amount
        if amount is None and found.type in INCOME and draft.shares and draft.price:
            amount = abs(draft.shares) * draft.price
            is_net = False
        if amount is None:
            raise _RowError(f"a {found.type} needs an amount")
        is_in_lieu = found.type is Type.SELL and (draft.is_typed or draft.kind != "sell")
        if found.type in TRADES and not is_in_lieu:
            raise _RowError(f"a {found.type} needs shares")
        lacks_minus = found.type is Type.WITHDRAWAL and not self.conventions.has_sign(draft)
        if lacks_minus or found.type is Type.TRANSFER_OUT:
            amount = -abs(amount)
        found.amount = amount if is_net else amount - found.fee - found.tax
        if found.type in (Type.DEPOSIT, Type.WITHDRAWAL):
            by_sign = Type.DEPOSIT if found.gross > 0 else Type.WITHDRAWAL
            if self.conventions.is_plain and by_sign is not found.type:
                raise _RowError(f"the amount of a {found.type} has the wrong sign")
            found.type = by_sign
        if found.type in _OF_NO_ASSET:
            found.asset = ""
        return found

    def _move(self, draft: Draft, found: Transaction) -> list[Transaction]:
        """Shares that come or go with no trade."""
        has_size = bool(draft.shares) or (found.type is Type.SPLIT and draft.ratio is not None)
        if found.asset and draft.amount and not has_size:
            return [self._cash(draft, replace(found, type=Type.SELL))]
        if not (found.asset and has_size):
            raise _RowError(f"a {found.type} needs an asset, and its shares or a split's ratio")
        is_only_leg = len(self.conventions.legs_beside(draft)) == 1
        if found.type is Type.CONVERT_OUT and draft.cash_sign > 0 and is_only_leg:  # a merger for cash
            return self._trade(replace(draft, price=None), replace(found, type=Type.SELL))
        shares = draft.shares or ZERO
        if found.type in OUTGOING:
            found.shares = -abs(shares)
        elif found.type is Type.OPENING or (found.type is Type.SPLIT and draft.is_typed):
            found.shares = shares
        elif found.type is Type.SPLIT:
            found.shares = meaning.side_of_leg(draft, self.conventions) * abs(shares)
        else:
            found.shares = abs(shares)
        found.amount = -(found.fee + found.tax)
        found.ratio = draft.ratio if found.type is Type.SPLIT else None
        if found.type not in ACTIONS:
            found.price, found.price_currency = _price_of(draft)
        cash = self._cash_beside(draft, found)
        return [found, replace(self._blank(draft, Type.SELL), amount=cash)] if cash else [found]

    def _cash_beside(self, draft: Draft, found: Transaction) -> Decimal:
        """What a split or a merger also pays. Any other amount beside shares that move is only their value."""
        if not draft.amount:
            return ZERO
        if self.conventions.is_plain and found.type in ACTIONS:
            return draft.amount - found.amount
        legs = self.conventions.legs_beside(draft) if found.type in ACTIONS else []
        with_amounts = [leg for leg in legs if leg.amount]
        if len(legs) > 1 and len(with_amounts) == 1:
            return max(draft.amount, ZERO)
        if len({leg.cash_sign for leg in with_amounts}) > 1:
            total = sum((leg.amount or ZERO for leg in with_amounts), ZERO)
            return total if draft is with_amounts[0] else ZERO
        if draft.amount != found.amount:
            text = "the amount was taken as the value of the shares that moved, and not as cash"
            self.findings.remark("amount-is-value", self.file, draft.line, text, Level.INFO)
        return ZERO

    def _trade(self, draft: Draft, found: Transaction) -> list[Transaction]:
        if not draft.shares or (draft.amount is None and draft.price is None):
            raise _RowError(f"a {found.type} needs shares, and a price or an amount")
        costs = found.fee + found.tax
        found.type = self._side(draft, found.type, costs)
        side = 1 if found.type is Type.BUY else -1
        found.shares = side * abs(draft.shares)
        found.price, found.price_currency = _price_of(draft)
        if draft.amount is None or not (draft.amount or costs or self.conventions.is_plain):
            found.currency = (
                found.price_currency or found.currency or draft.price_currency.replace(PENCE, "GBP")
            )
            found.price_currency = ""
            found.amount = -found.shares * (found.price or ZERO) - costs
        else:
            amount = draft.amount if self.conventions.is_signed else -side * abs(draft.amount)
            found.amount = amount if self.conventions.is_net else amount - costs
            self._check_price(found)
        if not found.asset or (not found.asset.isalnum() and _CURRENCY_PAIR.fullmatch(found.asset)):
            return self._exchange(draft, found)
        return [found]

    def _side(self, draft: Draft, kind: Type, costs: Decimal) -> Type:
        """The word's, unless both signs say that the trade was cancelled."""
        if self.conventions.is_cancellation(draft):
            return Type.SELL if kind is Type.BUY else Type.BUY
        if not (self.conventions.is_signed and draft.amount):
            return kind
        # A tiny sale may cost more than it brings.
        has_wrong_sign = draft.amount > 0 if kind is Type.BUY else draft.amount < -costs - _CENT
        if has_wrong_sign:
            raise _RowError(f"the amount of a {kind} has the wrong sign")
        return kind

    def _check_price(self, found: Transaction) -> None:
        """The cash is the truth. What the price leaves of it is a fee, if it is small."""
        if not found.price or found.price_currency:
            return
        gross = found.gross
        for scale in _SCALES:
            worth = found.shares * found.price * scale
            unexplained = -gross - worth
            if abs(unexplained) <= _CENT:
                found.price *= scale
                return
            rounding = _CENT + _PRICE_ROUNDING * abs(worth)
            largest_fee = max(_LARGEST_FEE_SHARE * abs(worth), min(_LARGEST_FLAT_FEE, abs(worth) / 2))
            if -rounding <= unexplained <= largest_fee + rounding:
                found.price *= scale
                is_fee = unexplained > _CENT + abs(found.shares) * _last_digit(found.price)
                if is_fee and not self.conventions.is_plain:
                    found.fee += round(unexplained / _CENT) * _CENT
                return
        text = "shares times price is not the amount, as with a price in another currency, so the amount was used"
        self.findings.remark("price-not-used", self.file, found.line, text)
        found.price = None

    def _exchange(self, draft: Draft, found: Transaction) -> list[Transaction]:
        """A trade of one currency for another, such as EUR.USD. Its shares are a sum in the first."""
        code = found.asset[: len("EUR")]
        others = self.conventions.currencies - {found.currency, ""}
        if not code and len(others) == 1 and any(cost.currency in others for cost in draft.costs):
            code = min(others)
            text = f"a trade with no asset was taken as an exchange of {code}, the currency of its fee"
            self.findings.remark("taken-as-exchange", self.file, draft.line, text)
        if not code:
            raise _RowError(f"a {found.type} needs an asset, whose column {option('asset_column')} can name")
        paid = replace(found, type=Type.EXCHANGE, asset="", shares=ZERO, price=None, price_currency="")
        return [paid, replace(paid, amount=found.shares, currency=code, fee=ZERO, tax=ZERO)]


def _both_sides(found: Transaction, words: re.Match[str]) -> list[Transaction]:
    """From words such as "100 EUR -> 108 USD". The row's own sum is then the fee."""
    sold = replace(found, asset="", amount=-Decimal(words[1]), currency=words[2], fee=ZERO)
    bought = replace(sold, amount=Decimal(words[3]), currency=words[4])
    fee = replace(found, type=Type.FEE, amount=-abs(found.fee), fee=ZERO)
    return [sold, bought, fee] if found.fee else [sold, bought]


def _in_pounds(found: Transaction) -> Transaction:
    price = found.price if found.price is None or found.price_currency else found.price / 100
    return replace(
        found,
        currency="GBP",
        amount=found.amount / 100,
        fee=found.fee / 100,
        tax=found.tax / 100,
        price=price,
    )


def _last_digit(price: Decimal) -> Decimal:
    """How far rounding can have moved it. A price with no more than cents is taken to be exact."""
    exponent = int(price.normalize().as_tuple().exponent)
    return Decimal(5).scaleb(exponent - 1) if exponent < -2 else ZERO


def _price_of(draft: Draft) -> tuple[Decimal | None, str]:
    """In whole units, and its currency if that is not the amount's."""
    if not draft.price:
        return draft.price, ""
    price = abs(draft.price)
    code = draft.price_currency
    if code == PENCE and draft.currency != PENCE:
        price /= 100
        code = "GBP"
    is_other = code not in ("", DOLLAR, draft.currency) and draft.currency not in ("", DOLLAR)
    return price, code if is_other else ""
