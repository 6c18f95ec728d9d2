"""Opens a `Book` on the user's records: transactions, a broker's lots, or both."""

import datetime as dt
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from portfolio_app.accounts.tax.book import Book
from portfolio_app.accounts.tax.events import events_of
from portfolio_app.accounts.tax.lots import PRINTING, Event, Kind, Lot, share_cost, total_shares
from portfolio_app.accounts.tax.terms import TaxTerms
from portfolio_app.data.exchange_rates import DatedRates
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.statements.entry import Entry
from portfolio_app.data.files.statements.listing import lot_entries
from portfolio_app.data.records import Origin
from portfolio_app.data.transactions.history import History
from portfolio_app.data.transactions.transaction import Transaction
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note, warn
from portfolio_app.support.text import listed, match_name

# Two totals of cost that differ by less than this share differ by the broker's rounding.
_SAME_COST = 1e-4
# Records may run this far past the prices without a word.
_STALE = dt.timedelta(days=7)
_SOUNDS_SHELTERED = re.compile(
    r"(?<![a-z])(ira|roth|40[13] ?\(?[kb]|hsa|isa|sipp|rrsp|rrif|tfsa)(?![a-z])", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class TaxAccounts:
    """The book covers every account, since wash sales do. `chosen` are those that were asked about.

    `day` is the date that was asked for, or that of the last record if it is later. `doubts` are what could change a
    gain. Without a history, no earlier sale is known.
    """

    book: Book
    chosen: Collection[str]
    day: dt.date
    doubts: Sequence[str]
    has_history: bool

    def lots_of(self, asset: str) -> list[Lot]:
        return self.book.now.lots_of(asset, self.chosen)


def open_book(origin: Origin, terms: TaxTerms, day: dt.date, assets: Sequence[str] = ()) -> TaxAccounts:
    """The lots as they are on that day, with each asset spelled as it is among the `assets`."""
    entries = [] if origin.statement is None else lot_entries(origin.statement)
    rows = [] if origin.history is None else _rows_of(origin.history, terms.sheltered)
    held = [*(row.asset for row in rows), *(entry.asset for entry in entries)]
    universe = Universe(assets)
    spellings = {name: origin.renamed.get(name) or universe.spelled(name) or name for name in set(held)}
    if any(name != spelled for name, spelled in spellings.items()):
        rows = [replace(row, asset=spellings[row.asset]) for row in rows]

    latest = max([day, *(row.date for row in rows[-1:]), *(entry.acquired or day for entry in entries)])
    doubts = []
    if latest > day + _STALE:
        doubts.append(
            f"The records run to {latest}, but the prices are of {day}. Terms and wash sales are judged on the later "
            "day. If that date is a slip, correct it."
        )
    day = latest
    earliest = min([day, *(row.date for row in rows[:1]), *(entry.acquired or day for entry in entries)])
    rates = DatedRates(origin.currency, origin.exchange_rates, earliest)
    lots = list(_stated_lots(origin, entries, spellings.__getitem__, rates, day, terms.sheltered))
    accounts = sorted({*(row.account for row in rows), *(lot.account for lot in lots)})
    sheltered = _sheltered_among(terms.sheltered, accounts)
    if terms.changed():
        _note_shelters([name for name in accounts if name not in sheltered])
    book = Book(terms, sheltered, identical_among(terms, [*spellings.values(), *assets]))

    if origin.history is None:
        book.record(sorted(map(_purchase_of, lots), key=lambda event: event.date))
    else:
        book.record(events_of(rows, rates.convert, doubts))
        book.record(list(_restatements(book, lots, day)))
    if book.now.currency and origin.currency not in ("", book.now.currency):
        doubts.append(
            f"The sums are in {origin.currency}, but {book.now.title} count gains in {book.now.currency}. Give "
            f"{option('currency', book.now.currency)}."
        )
    chosen = _chosen(origin, rows, lots)
    return TaxAccounts(book, chosen, day, [*doubts, *rates.doubts], origin.history is not None)


def _account_of(name: str, file: str, named: Collection[str]) -> str:
    """Rows that name no account go by their file's name, where the user has used that."""
    if name or not named:
        return name
    stem = Path(file).stem
    return stem if stem.casefold() in named else ""


def _rows_of(history: History, sheltered: Sequence[str]) -> list[Transaction]:
    """Those of every account, with the shares that splits add."""
    named = {str(name).casefold() for name in sheltered}
    named |= {Path(file).stem.casefold() for file in {row.file for row in history.of_other_accounts}}
    if not named:
        return history.invested

    def with_account(row: Transaction) -> Transaction:
        if row.account or row.is_split_of_all:
            return row
        return replace(row, account=_account_of("", row.file, named))

    return history.with_other_accounts(with_account).invested


def _chosen(origin: Origin, rows: Sequence[Transaction], lots: Sequence[Lot]) -> set[str]:
    """The accounts that were asked about, which are all of them unless some were named."""
    accounts = {row.account for row in rows} or {lot.account for lot in lots}
    if not origin.accounts:
        return accounts
    wanted = {name.casefold() for name in origin.accounts}
    # Rows with no account are left under that name only if their file was chosen.
    return {name for name in accounts if name.casefold() in wanted or not name}


def _sheltered_among(names: Sequence[str], accounts: Sequence[str]) -> set[str]:
    known = [name for name in accounts if name]
    if names and not known:
        raise InputError(
            f"{option('sheltered')} names {listed(names)}, but the records name no account. Add a column account, "
            "or give the name of that account's file, without its suffix."
        )
    return {match_name(str(name), known, f"{option('sheltered')}: there is no account") for name in names}


def _note_shelters(taxed: Sequence[str]) -> None:
    if names := [name for name in taxed if _SOUNDS_SHELTERED.search(name)]:
        warn(
            "may-be-sheltered",
            f"Gains in {listed(names)} are counted as taxable. If they are not, add that to {option('sheltered')}.",
        )


def identical_among(terms: TaxTerms, assets: Sequence[str]) -> list[list[str]]:
    universe = Universe(assets)
    groups = [[universe.spelled(name) or name for name in group] for group in terms.identical_groups()]
    unknown = [name for group in groups for name in group if not universe.spelled(name)]
    if unknown:
        warn(
            "unused-setting", f"{option('identical')} names {listed(unknown)}, which no record or target has."
        )
    return groups


def _stated_lots(
    origin: Origin,
    entries: Sequence[Entry],
    spelled: Callable[[str], str],
    rates: DatedRates,
    day: dt.date,
    sheltered: Sequence[str],
) -> Iterator[Lot]:
    """A broker writes a cost of 0 where it does not know one."""
    named = {str(name).casefold() for name in sheltered}
    source = origin.statement.source if origin.statement else ""
    for entry in entries:
        if not entry.shares > 0:
            continue
        basis = math.nan
        if entry.cost > 0:
            basis = rates.convert(entry.cost, entry.cost_currency, entry.acquired)
        account = _account_of(entry.account, source, named)
        place = f"{source}, line {entry.line}" if entry.line else source
        held_from = entry.acquired or day
        yield Lot(spelled(entry.asset), account, entry.shares, basis, entry.acquired, held_from, place=place)


def _purchase_of(lot: Lot) -> Event:
    kind = Kind.BUY if lot.acquired else Kind.ARRIVE
    return Event(lot.held_from, kind, lot.account, lot.asset, lot.shares, lot.basis, lot.place)


def _restatements(book: Book, stated: Sequence[Lot], day: dt.date) -> Iterator[Event]:
    """Where the holdings know more than the history: which lots are really left, or what the oldest shares cost."""
    matching = book.now
    positions = defaultdict(list)
    for lot in stated:
        holders = [name for name, lots in matching.lots.get(lot.asset, {}).items() if lots]
        if lot.account in holders:
            positions[lot.account, lot.asset].append(lot)
        elif len(holders) == 1:
            positions[holders[0], lot.asset].append(replace(lot, account=holders[0]))

    differing = []
    for (account, asset), theirs in positions.items():
        ours = matching.lots_of(asset, [account])
        cost = math.fsum(lot.basis for lot in theirs)
        if math.isnan(cost) or abs(total_shares(ours) - total_shares(theirs)) > PRINTING:
            continue
        unknown = [lot.copy() for lot in ours if math.isnan(lot.basis)]
        known = [lot for lot in ours if not math.isnan(lot.basis)]
        rest = cost - math.fsum(lot.basis for lot in known)
        are_dated = all(lot.acquired for lot in theirs) and not book.terms.is_pooled
        if are_dated and (unknown or not _agree(ours, theirs, rest / cost)):
            yield Event(day, Kind.RESTATE, account, asset, lots=theirs)
            if not unknown:
                differing.append(asset)
        elif unknown and rest > 0:
            share_cost(unknown, rest)
            yield Event(day, Kind.RESTATE, account, asset, lots=[*unknown, *known])
    if differing:
        note(
            "lots-differ",
            f"The holdings list other lots of {listed(differing)} than the transactions leave, so theirs are used. "
            f"Past sales may have followed another {option('lot_method')}.",
        )


def _agree(ours: Sequence[Lot], theirs: Sequence[Lot], cost_gap: float) -> bool:
    """A broker does not see wash sales across accounts, so a basis that one has raised may differ."""
    gaps: dict[dt.date | None, float] = defaultdict(float)
    for sign, lots in ((1, ours), (-1, theirs)):
        for lot in lots:
            gaps[lot.acquired] += sign * lot.shares
    same_shares = all(abs(gap) <= PRINTING for gap in gaps.values())
    return same_shares and (abs(cost_gap) <= _SAME_COST or any(lot.has_replaced for lot in ours))
