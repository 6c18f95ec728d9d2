"""Cuts an export into its tables of dated rows, each under its own header."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date
from portfolio_app.data.files.tables.filling import has_number, padded
from portfolio_app.data.files.tables.numbers import is_missing, looks_like_number
from portfolio_app.data.files.tables.table import Cell, Hints, Row, Table, text_of
from portfolio_app.data.transactions.findings import IGNORE, Findings, OwnTypes
from portfolio_app.data.transactions.vocabulary import HEADINGS, spaced
from portfolio_app.support.text import quoted

_FEWEST_HEADINGS = 3
_MOST_COLUMNS = 300
_SUM_WORD = re.compile(r"\b(sub ?)?totals?\b|\bsumme\b|\btotaa?l[et]?\b|\bbalance\b|\bsaldo\b|合計|合计")
_ACCOUNT_IN_TITLE = re.compile(
    r"(?i)^(?:account|konto|depot|compte|conto)(?: ?(?:number|no\.?|#))?\s*[:,]\s*(\S.*)"
)
# The second date is the day on which it took effect.
_AS_OF = re.compile(r"(?i)^.* as of ")


@dataclass(eq=False)
class Block:
    """A header with its rows. `date_place` is that of its dates, once known. `account` is from a title above it."""

    header: Row
    account: str
    headed_dates: list[int]
    date_place: int | None = None
    rows: list[Row] = field(default_factory=list)

    def table(self, name: str, separator: str, hints: Hints) -> Table:
        """Unlike other tables, it keeps columns with no heading, which may hold an amount's currency."""
        width = max(len(row.cells) for row in (self.header, *self.rows))
        titles: list[tuple[str, ...]] = [(text_of(cell),) for cell in padded(self.header.cells, width)]
        cells = (row.cells if len(row.cells) == width else padded(row.cells, width) for row in self.rows)
        columns = list(zip(*cells, strict=True))
        lines = [row.line for row in self.rows]
        return Table(name, titles, columns, lines, hints, separator, date_column=self.date_place)


@lru_cache(maxsize=100_000)
def day_in(cell: Cell) -> str:
    """The cell's date as text, without its time of day; or "" if it has none."""
    text = _AS_OF.sub("", text_of(cell))
    text = re.sub(r"[T,; ]+(\d\d?:\d\d.*|\d{6})$", "", text)
    is_month = text.isdecimal() and len(text) != len("20240102")
    return text if looks_like_date(text) and not is_month else ""


def blocks_in(
    rows: Sequence[Row], name: str, hints: Hints, own: OwnTypes, findings: Findings
) -> Iterator[Block]:
    """Every other row with a number is named in the `findings`."""
    block = None
    account = ""
    for row in rows:
        if own and own.of_line(name, row.line) == IGNORE:
            findings.leave_out(name, row.line, "you asked")
        elif block is not None and _is_record(row, block, hints):
            block.rows.append(row)
            _check_width(row, block, name, findings)
        elif _is_header(row, block):
            if block is not None and block.rows:
                yield block
            block = Block(row, account, _headed_dates(row))
            block.date_place = next(iter(block.headed_dates), None)
        else:
            title = _ACCOUNT_IN_TITLE.match(",".join(filter(None, map(text_of, row.cells))))
            account = title[1] if title else account
            if has_number(row):
                _name_undated(row, block, name, findings)
    if block is not None and block.rows:
        yield block


def _is_record(row: Row, block: Block, hints: Hints) -> bool:
    if block.date_place is None:  # under unknown headings, the first row with a date shows their column
        filled = sum(bool(text_of(cell)) for cell in row.cells)
        dated = [
            place for place, cell in enumerate(row.cells) if day_in(cell) and not looks_like_number(cell)
        ]
        if not dated or filled < _FEWEST_HEADINGS or not has_number(row):
            return False
        block.date_place = dated[0]
    if block.date_place >= len(row.cells):
        return False
    # A row with no trade date, such as a dividend's, has the day on which it was settled.
    if is_missing(row.cells[block.date_place]) and isinstance(row.cells, list):
        others = (row.cells[place] for place in block.headed_dates if place < len(row.cells))
        row.cells[block.date_place] = next(filter(day_in, others), row.cells[block.date_place])
    cell = row.cells[block.date_place]
    return bool(day_in(cell)) or (hints.date_format is not None and looks_like_date(cell, hints.date_format))


def _is_header(row: Row, block: Block | None) -> bool:
    texts = [text for text in map(text_of, row.cells) if text]
    if not _FEWEST_HEADINGS <= len(texts) <= _MOST_COLUMNS or has_number(row) or any(map(day_in, texts)):
        return False
    # A row of words does not end a table whose headings are known, unless it has known headings itself.
    return block is None or not block.rows or not block.headed_dates or _count_known(texts) > 1


def _count_known(texts: Sequence[str]) -> int:
    return sum(any(headings.is_among(text, names) for names in HEADINGS.values()) for text in texts)


def _headed_dates(header: Row) -> list[int]:
    """Their places, best first."""
    ranks = {place: headings.rank(text_of(cell), HEADINGS["date"]) for place, cell in enumerate(header.cells)}
    return sorted((place for place in ranks if ranks[place] is not None), key=lambda place: ranks[place] or 0)


def _check_width(row: Row, block: Block, name: str, findings: Findings) -> None:
    width = len(block.header.cells)
    if len(row.cells) > width and any(map(text_of, row.cells[width:])):
        findings.fault(name, row.line, f"it has {len(row.cells)} cells under {width} headings")
        block.rows.pop()


def _name_undated(row: Row, block: Block | None, name: str, findings: Findings) -> None:
    filled = [text for text in map(text_of, row.cells) if text]
    if block is None or block.date_place is None or (not block.headed_dates and not block.rows):
        findings.leave_out(name, row.line, "not in a table of transactions")
    elif _SUM_WORD.search(spaced(" ".join(filled[:4]))):
        findings.leave_out(name, row.line, "a total")
    elif len(filled) < _FEWEST_HEADINGS or block.date_place >= len(row.cells):
        findings.leave_out(name, row.line, "not in a table of transactions")
    else:
        findings.fault(name, row.line, f"{quoted(text_of(row.cells[block.date_place]))} is not a date")
