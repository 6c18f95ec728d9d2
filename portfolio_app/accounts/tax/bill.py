"""What a set of trades would realise, and what it would cost in tax."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from portfolio_app.accounts.tax.book import Trade
from portfolio_app.accounts.tax.lots import Event, Sale
from portfolio_app.accounts.tax.reading import TaxAccounts
from portfolio_app.accounts.tax.terms import LONG, SHORT, TaxTerms
from portfolio_app.accounts.tax.unknowns import ESTIMATE, LOSS_WORTH
from portfolio_app.accounts.tax.us import GONE_FOR_GOOD
from portfolio_app.accounts.tax.years import gains_by_term, tax_alone
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import gain_or_loss, money, money_or_unknown, share_count
from portfolio_app.support.text import listed

_SHARE_DECIMALS = 9
_HALF_A_CENT = 0.005


@dataclass(frozen=True, eq=False)
class TaxBill:
    """`realised_short` is every gain that is not long-term. `due` is each gain at its rate, or None with no rate.

    It is below 0 if losses save tax. A sum is NaN if a basis is unknown. `do_not_buy` has the last day on which buying
    each asset would undo a loss. `sales` has an entry for each taxable lot, `untaxed` has the sales in sheltered
    accounts, and `date` is the day of the trades.
    """

    realised_short: float
    realised_long: float
    due: float | None
    do_not_buy: dict[str, dt.date]
    date: dt.date
    sales: Sequence[Sale] = field(repr=False)
    untaxed: Sequence[Event] = field(repr=False)
    terms: TaxTerms = field(repr=False)

    @classmethod
    def of(cls, accounts: TaxAccounts, trades: Sequence[Trade]) -> Self:
        terms = accounts.book.terms
        sales, untaxed, blocked = accounts.book.trial(trades, accounts.chosen, accounts.day)
        short, long = gains_by_term(sales)
        due = terms.rate(SHORT) * short + terms.rate(LONG) * long + 0.0 if terms.has_rate else None
        return cls(short, long, due, dict(sorted(blocked.items())), accounts.day, sales, untaxed, terms)

    @property
    def realised(self) -> float:
        return self.realised_short + self.realised_long

    @property
    def paid(self) -> float:
        """What the account itself pays. A saving is never paid into it."""
        return max(self.due or 0.0, 0.0) if self.terms.pay_tax else 0.0

    @property
    def due_alone(self) -> float:
        """The tax if the year has no other gains. A short-term loss then offsets gains that pay the lower rate."""
        return tax_alone(self.realised_short, self.realised_long, self.terms)

    @property
    def cash_needed(self) -> float:
        """What the orders must leave for the tax, whatever else the year brings."""
        return max(self.paid, self.due_alone) if self.terms.pay_tax else 0.0

    def lots_by_asset(self) -> dict[str, list[dict[str, Any]]]:
        """For the JSON output."""
        lots: dict[str, list[dict[str, Any]]] = {}
        for sale in self.sales:
            lots.setdefault(sale.asset, []).append(
                {
                    "acquired": sale.acquired and sale.acquired.isoformat(),
                    "shares": round(sale.shares, _SHARE_DECIMALS),
                    "gain": sale.gain,
                    "account": sale.account,
                    "basis": sale.basis,
                    "disallowed": sale.disallowed,
                    "term": sale.term,
                }
            )
        for event in self.untaxed:
            lots.setdefault(event.asset, []).append(
                {
                    "acquired": None,
                    "shares": round(event.shares, _SHARE_DECIMALS),
                    "gain": 0.0,
                    "account": event.account,
                    "basis": None,
                    "disallowed": 0.0,
                    "term": None,
                }
            )
        return lots

    def to_dict(self) -> dict[str, Any]:
        """Its keys in the JSON output."""
        figures = {
            "realised_short": self.realised_short,
            "realised_long": self.realised_long,
            "due": self.due,
        }
        return {
            "tax": figures | {"realised": self.realised, "paid": self.paid, "date": self.date.isoformat()},
            "do_not_buy": {asset: until.isoformat() for asset, until in self.do_not_buy.items()},
        }

    def sentence(self) -> str:
        """Empty if nothing taxable is sold."""
        if not self.sales:
            return ""
        known = [sale for sale in self.sales if not math.isnan(sale.gain)]
        if not known:
            return "What the sales realise is unknown, since their basis is."
        short, long = gains_by_term(known)
        subject = "The sales" if len(known) == len(self.sales) else "The sales with a known basis"
        words = f"{subject} realise a net {gain_or_loss(short + long)}"
        if short and long:
            words += f" ({money(long, 2)} long-term, {money(short, 2)} not)"
        elif long:
            words += ", all long-term"
        if self.due is not None and self.due >= 0:
            payer = "the account" if self.terms.pay_tax else "outside the account"
            words += f". The tax is about {money(self.due, 2)}, paid from {payer}"
        elif self.due is not None:
            words += f". That can save about {money(-self.due, 2)} of tax"
        return " ".join([f"{words}.", *self._warnings()])

    def _warnings(self) -> Iterator[str]:
        if self.due is not None and self.due_alone > max(self.due, 0.0) + _HALF_A_CENT:
            covered = ", and the cash that is left covers that" if self.terms.pay_tax else ""
            yield (
                "That needs other short-term gains this year. Without them, the tax is about "
                f"{money(self.due_alone, 2)}{covered}."
            )
        washed = [sale for sale in self.sales if sale.disallowed > _HALF_A_CENT]
        if washed:
            assets = listed(dict.fromkeys(sale.asset for sale in washed))
            total = math.fsum(sale.disallowed for sale in washed)
            gone = math.fsum(sale.disallowed for sale in washed if sale.rule == GONE_FOR_GOOD)
            words = f"A loss of {money(total, 2)} on {assets} does not count, because of a purchase within 30 days."
            if gone:
                words += (
                    f" A sheltered account made it, so {money(gone, 2)} is lost for good, unless you wait."
                )
            yield words

    def blocks(self, most: int) -> Blocks:
        """The lots, up to that many, what they come to, and what not to buy."""
        if self.sales:
            yield self._lots_grid(self.sales[:most])
            if len(self.sales) > most:
                yield f"Those are the first {most:,} of {len(self.sales):,} lots. The JSON output has them all."
            closing = [LOSS_WORTH] if (self.due or 0.0) < 0 else []
            yield " ".join([self.sentence(), *closing, ESTIMATE])
        for account in dict.fromkeys(event.account for event in self.untaxed):
            own = [
                f"{share_count(each.shares)} {each.asset}" for each in self.untaxed if each.account == account
            ]
            yield f"Of these orders, sell {listed(own, len(own))} in {account}, which is sheltered."
        by_day: dict[dt.date, list[str]] = {}
        for asset, until in self.do_not_buy.items():
            by_day.setdefault(until, []).append(asset)
        for until, assets in sorted(by_day.items()):
            names = listed(assets, len(assets), last_word="or")
            where = "a taxed" if self.terms.tax_rules == "uk" else "any"
            yield f"Do not buy {names} in {where} account until after {until}, not even by reinvesting a dividend."

    def _lots_grid(self, sales: Sequence[Sale]) -> Grid:
        has_accounts = len({each.account for each in sales}) > 1 or bool(self.untaxed)
        columns = {
            "Lot to sell": [
                f"{sale.asset} ({sale.account})" if has_accounts else sale.asset for sale in sales
            ],
            "Acquired": [str(sale.acquired or "") for sale in sales],
            "Shares": [share_count(sale.shares) for sale in sales],
            "Disallowed": [money(sale.disallowed, 2) if sale.disallowed else "" for sale in sales],
            "Gain": [money_or_unknown(sale.gain) for sale in sales],
            "Term": [sale.term or "" for sale in sales],
        }
        return Grid.of_columns(columns)
