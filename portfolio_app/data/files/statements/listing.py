"""A statement as its reader sees it: the notes on it, its rows and its lots."""

import pandas as pd

from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.statements.reading import Statement
from portfolio_app.data.files.statements.reconcile import NOT_CHECKED, ONLY_IN_TOTAL
from portfolio_app.data.files.statements.rulings import described
from portfolio_app.data.files.tables.headings import ROWS, is_among
from portfolio_app.messages import option
from portfolio_app.notes import Level, note, warn
from portfolio_app.support.text import listed

_ROW_COLUMNS = ["table", "line", "label", "kind", "reason", "asset", "account", "shares", "price", "currency"]
_ROW_COLUMNS += ["value", "value_currency", "weight", "cost", "cost_currency", "acquired"]
_LOT_COLUMNS = ["asset", "account", "currency", "shares", "cost", "cost_currency", "acquired"]


def note_reading(statement: Statement) -> None:
    """Says what was counted as cash, and names what was left out, with its amount."""
    source = statement.source
    entries = statement.entries
    cash = [entry for entry in of_kind(entries, Kind.CASH) if abs(entry.value) > 0]
    if cash:
        note("cash-counted", f"{source}: counted {listed(map(described, cash))} as cash.")
    totals = [entry for entry in of_kind(entries, Kind.TOTAL) if abs(entry.value) > 0]
    if totals:
        note("skipped-rows", f"{source}: the rows add up to {listed(map(described, totals), 3)}.")
    by_reason: dict[str, list[Entry]] = {}
    spendable = []
    for entry in of_kind(entries, Kind.LEFT_OUT):
        if is_among(entry.label, ROWS["spendable"]) and abs(entry.value) > 0 and not cash and not entry.ruled:
            spendable.append(entry)
        else:
            by_reason.setdefault(entry.reason, []).append(entry)
    for reason, left_out in by_reason.items():
        level = Level.WARNING if reason in (NOT_CHECKED, ONLY_IN_TOTAL) or left_out[0].ruled else Level.INFO
        note("incomplete-rows", f"{source}: left out {listed(map(described, left_out), 4)}: {reason}.", level)
    if spendable:
        warn(
            "cash-not-counted",
            f"{source}: did not count {listed(map(described, spendable), 4)}, which may include credit. If it is cash "
            f"to invest, give it as {option('cash')}.",
        )
    assets = pd.Index([entry.asset for entry in of_kind(entries, Kind.POSITION)])
    if not assets.is_unique:
        note(
            "rows-added-up", f"{source}: added up the rows of {listed(assets[assets.duplicated()].unique())}."
        )


def rows_of(statement: Statement) -> list[dict[str, object]]:
    """Each entry by the names that the JSON and the CSV give its fields."""
    rows = []
    for entry in statement.entries:
        row = {name: getattr(entry, name) for name in _ROW_COLUMNS}
        is_held = entry.kind in (Kind.POSITION, Kind.LOT)
        acquired = entry.acquired and entry.acquired.isoformat()
        rows.append(
            row | {"kind": str(entry.kind), "asset": entry.asset if is_held else "", "acquired": acquired}
        )
    return rows


def lot_entries(statement: Statement) -> list[Entry]:
    """A position with no lots under it is one lot."""
    entries = of_kind(statement.entries, Kind.POSITION, Kind.LOT)
    followers = [*entries[1:], None]
    return [
        entry
        for entry, following in zip(entries, followers, strict=False)
        if entry.kind is Kind.LOT or following is None or following.kind is not Kind.LOT
    ]


def lots_of(statement: Statement) -> pd.DataFrame:
    """A row for each lot."""
    rows = [[getattr(lot, name) for name in _LOT_COLUMNS] for lot in lot_entries(statement)]
    table = pd.DataFrame(rows, columns=_LOT_COLUMNS)
    return table.astype({"shares": float, "cost": float, "acquired": "datetime64[s]"})
