"""What a statement says round its tables of positions: its cash, what it is all worth, and sums that are neither."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from portfolio_app.data.files.columns import by_heading, sampled_places
from portfolio_app.data.files.statements import currencies
from portfolio_app.data.files.statements.entry import Entry, Kind
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.headings import AMOUNTS, ASSETS, PARTS, ROWS, contains, fold
from portfolio_app.data.files.tables.numbers import is_damaged, looks_like_number, numbers_among, words_of
from portfolio_app.data.files.tables.sections import ListSection
from portfolio_app.data.files.tables.table import Cell, Row, Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.text import quoted

# The reason that every row of a summary starts with. Reconciling may then make it cash or a total.
SUMMARY = "a summary"
# Here "Euro" heads a column of amounts in that currency, and does not label the cash.
CASH_LABELS = tuple(label for label in ROWS["cash"] if "euro" not in label)
_LABELS = (*CASH_LABELS, *ROWS["stated_total"], *ROWS["spendable"])
# A label and its amount, which is None where the row has several and nothing tells which is meant.
_Pair: TypeAlias = tuple[str, Cell | None]


def table_entries(section: ListSection, like: Table) -> list[Entry]:
    """One for each known label with an amount, and one for each other row. `like` shows how numbers are written."""
    table = section.table
    places = sampled_places(table)
    headed = [place for place in places if headings.is_among(table.heading(place), _LABELS)]
    of_currency = currencies.column_of(table)
    of_account = by_heading(table, places, ASSETS["account"])
    overlong = {row.line: list(row.cells) for row in section.overlong}
    entries = []
    for row, line in enumerate(table.lines):
        cells = [table.columns[place][row] for place in places]
        pairs: list[_Pair] = [
            (table.heading(place), cells[place]) for place in headed if _is_amount(cells[place])
        ]
        is_sum = bool(pairs) and any(fold(words_of(cell)).startswith(("total", "combined")) for cell in cells)
        pairs = pairs or _beside_labels(table, cells) or _whole_row(table, cells)
        if line in overlong:
            pairs = _without_columns(overlong[line], pairs)
        for label, amount in pairs:
            entry = _entry(section.number, line, label, amount, like)
            if of_currency is not None:
                code = text_of(cells[of_currency])
                entry.value_currency = currencies.BASE if "base" in fold(code) else headings.currency_in(code)
            if of_account is not None:
                entry.account = text_of(cells[of_account])
            if is_sum:
                entry.mark(Kind.LEFT_OUT, "a sum of other summaries")
            entries.append(entry)
    return entries


def _without_columns(cells: list[Cell], pairs: list[_Pair]) -> list[_Pair]:
    """A row that is longer than its header may have had an amount cut in two, unless it has only one."""
    numbers = [cell for cell in cells if looks_like_number(cell)]
    amount = numbers[0] if len(numbers) == 1 else None
    return [(label, amount) for label, _ in pairs] or [(text_of(cells[0]), amount)]


def loose_entries(rows: Sequence[Row], like: Table) -> Iterator[Entry]:
    """From lines that belong to no table: a number under a label, "Cash: 1,200.00", and cash that is damaged."""
    above = Row(0, [""])
    for row in rows:
        if looks_like_number(row.cells[0]):
            label = words_of(above.cells[0]) if above.line == row.line - 1 else ""
            yield _entry(0, row.line, label, row.cells[0], like)
        above = row
        for cell, following in zip(row.cells, [*row.cells[1:], ""], strict=True):
            match = re.fullmatch(r"(.+?):\s*(.+)", text_of(cell))
            label, amount = match.groups() if match else (text_of(cell), following)
            if _is_amount(amount) and headings.is_among(label, (*_LABELS, *headings.TOTALS)):
                yield _entry(0, row.line, label, amount, like)


def _is_amount(cell: Cell) -> bool:
    return looks_like_number(cell) or is_damaged(cell)


def _entry(table: int, line: int, label: str, amount: Cell | None, like: Table) -> Entry:
    entry = Entry(table=table, line=line, label=label.rstrip(": "), kind=Kind.LEFT_OUT, reason=SUMMARY)
    speaks_of_cash = contains(label, PARTS["cash"]) and not contains(label, PARTS["flow"])
    entry.may_be_cash = speaks_of_cash or headings.is_among(label, CASH_LABELS)
    entry.value_currency = headings.currency_in(label) or headings.currency_in(text_of(amount or ""))
    if amount is not None:
        entry.value = amount_in(amount, like)
    if math.isnan(entry.value) and headings.is_among(label, CASH_LABELS):
        doubt_cash(entry, [] if amount is None else [amount], has_numbers=True)
    return entry


def doubt_cash(entry: Entry, damaged: Sequence[Cell], has_numbers: bool) -> None:
    """For a row of cash whose amount was not found."""
    advice = f"a corrected file (or the sum as {option('cash')}, with the row left out)"
    if damaged:
        entry.doubt(f"{quoted(damaged[0])} is not a number", advice=advice)
    elif has_numbers:
        entry.doubt("it is not clear which of its numbers is the cash", advice=advice)
    else:
        entry.mark(Kind.LEFT_OUT, "no amount")


def _beside_labels(table: Table, cells: list[Cell]) -> list[_Pair]:
    pairs: list[_Pair] = []
    is_total = any(fold(text_of(cell)) in headings.TOTALS for cell in cells)
    for place, cell in enumerate(cells):
        label = words_of(cell)
        # A section's name may stand before each of its rows, but labels only their total.
        if not headings.is_among(label, _LABELS) or (label == table.heading(place) and not is_total):
            continue
        amounts = [later for later in range(place + 1, len(cells)) if _is_amount(cells[later])]
        if amounts:
            pairs.append((label, _sum_among(table, cells, place, amounts)))
    return pairs


def _whole_row(table: Table, cells: list[Cell]) -> list[_Pair]:
    amounts = [place for place, cell in enumerate(cells) if looks_like_number(cell)]
    if not amounts:
        return []
    labels = [
        place for place in range(amounts[0]) if words_of(cells[place]) and not looks_like_date(cells[place])
    ]
    if not labels:
        return [(table.heading(amounts[0]), cells[amounts[0]])]
    label = max(labels, key=lambda place: (not headings.is_currency(text_of(cells[place])), place))
    return [(text_of(cells[label]), _sum_among(table, cells, label, amounts))]


def _sum_among(table: Table, cells: list[Cell], label: int, amounts: list[int]) -> Cell | None:
    """Which of the `amounts` on the right of a `label` is its sum."""
    headed = by_heading(table, amounts, (*ROWS["balance"], *AMOUNTS["value"]))
    if headed is not None:
        return cells[headed]
    amounts = [place for place in amounts if "%" not in text_of(cells[place])] or amounts
    # In a row of labels and sums, each sum follows its label, and another label follows it.
    if len(amounts) == 1 or (amounts[0] == label + 1 and amounts[1] > label + 2):
        return cells[amounts[0]]
    return None


def amount_in(cell: Cell, like: Table) -> float:
    """The cell's number, with the decimal mark that the columns of `like` show. NaN if it has none."""
    columns = [[cell], *like.columns]
    alone = Table(like.name, [()] * len(columns), columns, [0], like.hints, like.separator)
    try:
        return float(numbers_among(alone, 0).values[0])
    except InputError:
        return math.nan
