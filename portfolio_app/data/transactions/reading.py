"""From any number of exports to one list of transactions, in which each event stands once."""

import datetime as dt
import gc
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from portfolio_app.data.files.names import Universe, is_isin
from portfolio_app.data.files.tables import opening
from portfolio_app.data.files.tables.decoding import decode
from portfolio_app.data.files.tables.numbers import exact_number
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.files.tables.reader import Sheet, read_rows
from portfolio_app.data.files.tables.table import Hints, Table, text_of
from portfolio_app.data.transactions import actions, balances, ofx
from portfolio_app.data.transactions.booking import Booker
from portfolio_app.data.transactions.columns import Columns, columns_of
from portfolio_app.data.transactions.conventions import Conventions
from portfolio_app.data.transactions.drafts import DOLLAR, drafts_of
from portfolio_app.data.transactions.findings import Findings, LeftOut, OwnTypes
from portfolio_app.data.transactions.tables import blocks_in
from portfolio_app.data.transactions.transaction import MOST_TRANSACTIONS, Transaction, Type
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note, warn
from portfolio_app.support.text import counted, listed, quoted

# That of the plain ledger.
VERSION = 1
_DOLLARS = "USD", "CAD", "AUD", "NZD", "HKD", "SGD", "MXN"


@dataclass(eq=False)
class Exports:
    """What the files hold, oldest first. `aliases` has each asset's further names, such as its ISIN."""

    transactions: list[Transaction] = field(default_factory=list)
    aliases: dict[str, set[str]] = field(default_factory=dict)
    runs: list[balances.Run] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes several objects a row and no cycles, so the garbage collector would only slow it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_collector_paused()
def read_exports(files: Sequence[File], hints: Hints, assets: Sequence[str], currency: str | None) -> Exports:
    """`assets` are the names to prefer, as far as they are known. `currency` is that of sums that name none."""
    findings = Findings()
    own = OwnTypes(hints.type)
    exports = Exports()
    names: dict[tuple[str, ...], dt.date] = {}
    by_file: list[list[Transaction]] = []
    for sheet in _sheets(files, hints):
        found = []
        for block in blocks_in(sheet.rows, sheet.name, hints, own, findings):
            table = block.table(sheet.name, sheet.separator, hints)
            columns = columns_of(table)
            if _is_usable(table, columns, findings):
                found += _read_table(table, columns, block.account, own, findings, exports, names)
        by_file.append(found)
    findings.tell()
    everything = [each for found in by_file for each in found]
    if not everything:
        raise InputError(
            f"There is no transaction in {listed(map(opening.name_of, files))}. It needs a header, and rows "
            "with a date and an amount or shares. For other headings, give "
            f"{option('value_column')} and {option('shares_column')}."
        )
    exports.aliases = _name_assets(everything, names, Universe(assets, hints.symbols))
    exports.runs = _name_currencies(everything, exports.runs, currency)
    merged = actions.in_order(_without_overlaps(by_file))
    actions.settle(merged)
    exports.transactions = merged
    exports.left_out = findings.left_out
    return exports


def _sheets(files: Sequence[File], hints: Hints) -> Iterator[Sheet]:
    rows = 0
    for file in files:
        name = opening.name_of(file)
        content = opening.read_bytes(file)
        if ofx.is_ofx(content):
            _check_count(rows + content.count(b"<FITID>"), name)
            sheets = [Sheet(name, ofx.rows_in(decode(content, name, hints.encoding), name), ",")]
        else:
            _check_count(rows + content.count(b"\n") - 1, name)
            sheets = list(read_rows(content, name, hints))
        rows += sum(len(sheet.rows) - 1 for sheet in sheets)
        _check_count(rows, name)
        yield from sheets


def _check_count(rows: int, name: str) -> None:
    if rows > MOST_TRANSACTIONS:
        raise InputError(
            f"With {name} there are over {MOST_TRANSACTIONS:,} rows, the limit. Give fewer accounts or years."
        )


def _check_version(ledger: Table) -> None:
    place = ledger.find(["version"])
    if place is None:
        return
    versions = {text_of(cell) for cell in set(ledger.columns[place])}
    unknown = {version for version in versions if version and exact_number(version, ".") != VERSION}
    if unknown:
        raise InputError(
            f"{ledger.name} is a ledger of version {quoted(min(unknown))}, but this release reads "
            f"{VERSION}. Upgrade it."
        )


def _is_usable(table: Table, columns: Columns, findings: Findings) -> bool:
    if columns.is_plain:
        _check_version(table)
    has_sizes = columns.amount is not None or columns.shares is not None or columns.is_plain
    if not has_sizes:
        for line in table.lines:
            findings.leave_out(table.name, line, "in a table with no amounts and no shares")
    elif columns.inferred:
        note("column-chosen", f"{table.name}: took {listed(columns.inferred)}.")
    return has_sizes


def _read_table(
    table: Table,
    columns: Columns,
    account: str,
    own: OwnTypes,
    findings: Findings,
    exports: Exports,
    names: dict[tuple[str, ...], dt.date],
) -> list[Transaction]:
    """Also records its balances in `exports`, and in `names` the last day on which each row's names stood together."""
    drafts = drafts_of(table, columns, account, own, findings)
    if drafts and drafts[0].date > drafts[-1].date:
        drafts.reverse()
    booker = Booker(Conventions(drafts, columns), table.name, findings)
    transactions = [each for draft in drafts for each in booker.transactions(draft)]
    for draft in drafts:
        names[draft.names] = max(draft.date, names.get(draft.names, draft.date))
    if columns.balance is not None:
        runs = balances.runs_in(drafts, transactions, table.name)
        exports.runs += runs
        if not runs and any(draft.balance for draft in drafts):
            warn(
                "balance-not-used",
                f"{table.name}: its balances do not follow from its amounts, and were not used.",
            )
    return transactions


def _name_assets(
    transactions: Sequence[Transaction], names: dict[tuple[str, ...], dt.date], universe: Universe
) -> dict[str, set[str]]:
    """Gives each security one name: the user's or the data's for any of its names, or else its ISIN's latest symbol."""
    latest_by_isin: dict[str, str] = {}
    by_date = [each for each in sorted(names, key=names.__getitem__) if each]
    for together in by_date:
        for isin in filter(is_isin, together[1:]):
            latest_by_isin[isin] = together[0]
    groups: dict[str, set[str]] = {}
    leader_of = {}
    for together in by_date:
        leader = next((latest_by_isin[name] for name in together if name in latest_by_isin), together[0])
        leader_of[together[0]] = leader
        groups.setdefault(leader, set()).update(together)
    chosen = {}
    aliases: dict[str, set[str]] = {}
    for leader, group in groups.items():
        ordered = [leader, *sorted(group)]
        choices = [*map(universe.mapped, ordered), *map(universe.find, ordered), leader]
        chosen[leader] = next(filter(None, choices))
        aliases.setdefault(chosen[leader], set()).update(group)
    for each in transactions:
        if each.asset:
            each.asset = chosen[leader_of[each.asset]]
    return aliases


def _name_currencies(
    transactions: Sequence[Transaction], runs: Sequence[balances.Run], given: str | None
) -> list[balances.Run]:
    """A sum with no currency is in that of the others, if they have just one, or else in the `given` one."""
    marks = {each.currency for each in transactions}
    codes = marks - {"", DOLLAR}
    dollars = [code for code in (given, *sorted(codes)) if code in _DOLLARS]
    meant = {DOLLAR: dollars[0] if dollars else "USD"}
    known = codes | ({meant[DOLLAR]} if DOLLAR in marks else set())
    unmarked = [each for each in transactions if each.amount and not each.currency]
    if unmarked and len(known) > 1 and not given:
        raise InputError(
            f"{unmarked[0].place} names no currency, and others have {listed(sorted(known))}. Give it as "
            f"{option('currency')}."
        )
    meant[""] = min(known) if len(known) == 1 else given or ""
    for each in transactions:
        each.currency = meant.get(each.currency, each.currency)
    return [run._replace(currency=meant.get(run.currency, run.currency)) for run in runs]


def _without_overlaps(by_file: Sequence[list[Transaction]]) -> list[Transaction]:
    """Identical rows in one file are real. Across files, a row counts as often as in the file that has it most."""
    if len(by_file) == 1:
        return by_file[0]
    merged: list[Transaction] = []
    most: Counter[tuple[object, ...]] = Counter()
    for found in by_file:
        own: Counter[tuple[object, ...]] = Counter()
        repeated: list[Transaction] = []
        fresh: list[Transaction] = []
        for each in found:
            key = each.date, each.account, each.type, each.asset, each.shares, each.amount, each.currency
            own[key] += 1
            if own[key] <= most[key]:
                repeated.append(each)
            else:
                fresh.append(each)
        most |= own
        merged += fresh
        if repeated:
            _note_overlap(repeated, fresh)
    return merged


def _note_overlap(repeated: Sequence[Transaction], fresh: Sequence[Transaction]) -> None:
    text = f"{repeated[0].file}: {counted(len(repeated), 'transaction')} also stood in another file, and counted once."
    is_mostly_new = len(fresh) > len(repeated) and all(
        each.type in (Type.DEPOSIT, Type.WITHDRAWAL, Type.FEE) for each in repeated
    )
    if is_mostly_new and not repeated[0].account:
        warn(
            "rows-overlap",
            f"{text} If the files are of different accounts, give each a column headed Account.",
        )
    else:
        note("rows-overlap", text)
