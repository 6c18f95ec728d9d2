"""`ledger`: how exports of transactions were read."""

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import pandas as pd

from portfolio_app import display
from portfolio_app.accounts.plain import record_of
from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.load import Source, reading_hints
from portfolio_app.data.providers.currency import currency_code
from portfolio_app.data.records import Files, Records, history_of
from portfolio_app.data.transactions.history import History, net_cash, net_shares
from portfolio_app.data.transactions.transaction import ZERO, Transaction, Type, shown
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import Note, collecting, notes_record, warn
from portfolio_app.settings.catalog import DEFAULTS
from portfolio_app.support.calls import defaults_of, public
from portfolio_app.support.text import counted, listed

_MOST_PROBLEMS = 20
_MOST_SHOWN = 30
_MOST_IN_REPORT = 500
_NUMBERS = ["shares", "price", "amount", "fee", "tax"]


@dataclass(frozen=True, eq=False, repr=False)
class Ledger(Reportable):
    """`transactions` is a table with the plain ledger's columns, and each row's file and line.

    `shares` by asset and `cash` by currency are the exact net of the transactions, without what the history began with.

    >>> ledger("data/transactions.csv").cash
    {'USD': Decimal('11735.00')}
    """

    _history: History = field(repr=False)
    notes: tuple[Note, ...] = ()

    @property
    def transactions(self) -> pd.DataFrame:
        table = pd.DataFrame(list(map(_with_place, self._history.transactions)))
        return table.astype({"date": "datetime64[s]", **dict.fromkeys(_NUMBERS, float)})

    @property
    def shares(self) -> dict[str, Decimal]:
        return net_shares(self._rows(opening=False))

    @property
    def cash(self) -> dict[str, Decimal]:
        return net_cash(self._rows(opening=False))

    def _rows(self, opening: bool) -> list[Transaction]:
        return [each for each in self._history.settled if (each.type is Type.OPENING) == opening]

    def to_dict(self) -> dict[str, Any]:
        opening = self._rows(opening=True)
        return {
            **notes_record(self.notes),
            "transactions": [_as_floats(_with_place(each)) for each in self._history.transactions],
            "shares": _as_floats(self.shares),
            "cash": _as_floats(self.cash),
            "opening": {"shares": _as_floats(net_shares(opening)), "cash": _as_floats(net_cash(opening))},
            "accounts": self._history.accounts,
            "left_out": [each._asdict() for each in self._history.left_out],
        }

    def _brief(self) -> str:
        rows = self._history.transactions
        return f"{counted(len(rows), 'transaction')} from {rows[0].date} to {rows[-1].date}"

    def _lead(self) -> str:
        counts = Counter(str(each.type) for each in self._history.transactions)
        kinds = listed((f"{count:,} {kind}" for kind, count in counts.most_common()), len(Type))
        lead = f"{self._brief()}: {kinds}."
        if any(self._history.accounts):
            lead += f" Accounts: {listed((name or 'unnamed' for name in self._history.accounts), 10)}."
        if self._history.problems:
            lead += " The history is incomplete: see the notes."
        return lead

    def _grid(self) -> Grid:
        opening = self._rows(opening=True)
        columns = [
            (net_shares(opening), self.shares, "{}", shown),
            (net_cash(opening), self.cash, "Cash {}", "{:,.2f}".format),
        ]
        rows = []
        for before, net, label, form in columns:
            for name in sorted({*before, *net}):
                figures = before.get(name, ZERO), net.get(name, ZERO)
                rows.append([label.format(name).strip(), *map(form, (*figures, sum(figures, ZERO)))])
        if opening:
            return Grid(("Asset", "Opening", "Net", "Closing"), rows)
        return Grid(("Asset", "Net"), [(row[0], row[2]) for row in rows])

    def _latest(self, most: int) -> list[str | Grid]:
        transactions = self._history.transactions
        header = ["Date", "Account", "Type", "Asset", "Shares", "Amount"]
        grid = Grid(header, list(map(_cells, transactions[-most:])))
        if len(self._history.accounts) == 1:
            grid = grid.mapped(lambda row: [row[0], *row[2:]])
        if len(transactions) > most:
            return [f"The last {most}; the CSV output has them all.", grid]
        return [grid]

    def _figure(self, ax: "display.Axes | None") -> "display.Chart":
        """The cash in each currency."""
        from portfolio_app.accounts.figures import cash_figure

        return cash_figure(self.transactions, ax)

    def _page(self) -> "display.Page":
        from portfolio_app.display.page import Page, Section

        sections = [
            Section("What they add up to", [self._grid(), self._figure(None)]),
            Section("Transactions", self._latest(_MOST_IN_REPORT)),
        ]
        return Page("Ledger", self._lead(), {}, sections, self.notes)


def ledger_summary(result: Ledger) -> Blocks:
    yield result._lead()
    yield ""
    yield from result._latest(_MOST_SHOWN)
    yield ""
    yield result._grid()


def _cells(each: Transaction) -> list[str]:
    shares = ""
    if each.shares:
        shares = shown(each.shares)
    elif each.ratio:
        shares = f"{each.ratio.numerator} for {each.ratio.denominator}"
    amount = f"{each.amount:,.2f} {each.currency}".strip() if each.amount else ""
    return [str(each.date), each.account, str(each.type), each.asset, shares, amount]


def _with_place(each: Transaction) -> dict[str, object]:
    return record_of(each) | {"file": each.file, "line": each.line or None}


def _as_floats(record: dict[str, Any]) -> dict[str, Any]:
    return {name: float(value) if isinstance(value, Decimal) else value for name, value in record.items()}


def checked_records(
    transactions: Files | None, holdings: ByAsset | None, cash: float, currency: str | None
) -> Records:
    if transactions is None or (isinstance(transactions, list | tuple) and not transactions):
        raise InputError(f"Give your broker's export as {option('transactions', 'FILE')}.")
    if holdings is None and cash:
        raise InputError(
            f"{option('cash')} is today's, beside {option('holdings')}. Give those too, or drop it."
        )
    return Records(transactions, holdings, currency and currency_code(currency))


@public(defaults_of(Source))
def ledger(
    transactions: Files | None,
    *,
    holdings: ByAsset | None = None,
    cash: float = DEFAULTS["cash"],
    currency: str | None = None,
    **reading: Any,
) -> Ledger:
    """Reads brokers' exports of transactions, as CSV, workbooks or OFX, or a plain ledger. They may overlap.

    With today's `holdings`, and any `cash` beside them, it works out what the history began with. `currency` is that of
    sums that name none. The further keywords say how to read the files, such as `type`, `symbol` and `account`.
    An incomplete history gets a warning.

    >>> ledger("data/transactions.csv").shares["SIM1"]
    Decimal('1200')
    """
    records = checked_records(transactions, holdings, cash, currency)
    hints = reading_hints("ledger", reading)
    with collecting() as notes:
        history, _ = history_of(records, cash, hints)
        hints.check_found()
        for problem in history.problems[:_MOST_PROBLEMS]:
            warn("history-incomplete", problem, setting="transactions")
    return Ledger(history, tuple(notes))
