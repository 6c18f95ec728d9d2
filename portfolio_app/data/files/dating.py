"""Finds the dates of a table's rows: in one column, in several together, or in one beside each asset."""

from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import (
    date_text,
    is_clock,
    looks_like_date,
    looks_like_unix,
    read_dates,
)
from portfolio_app.data.files.tables.headings import TIME, fold
from portfolio_app.data.files.tables.numbers import is_missing, is_numeric, looks_like_number
from portfolio_app.data.files.tables.table import MOST_COLUMNS, Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note

RowLabels: TypeAlias = "pd.Index[int] | pd.DatetimeIndex"

_EARLIEST_YEAR = 1800
_LATEST_YEAR = 2100


def index_of(table: Table) -> tuple[RowLabels, list[int]]:
    """The dates, or else row numbers, and the columns that remain."""
    places = list(range(len(table.columns)))
    parts = _date_parts(table)
    dates = parts[0] if parts else _date_column(table)
    if len(places) > 1 and dates != 0 and 0 not in parts:
        has_names = table.date_column is None and not is_numeric(table, 0)
        if _counts_rows(table) or (has_names and dates is None):
            if has_names and len(set(table.columns[0])) < len(table.lines):
                raise InputError(
                    f"{table.name} repeats names in its first column but has no dates. Add a date column."
                )
            note("skipped-columns", "took the first column as row labels, not as an asset.")
            places.remove(0)
    if dates is None:
        if len(_headed_by_dates(table)) > len(places) / 2:
            raise InputError(
                f"{table.name} has its dates across the top. Transpose it, so that each row is a date."
            )
        return pd.RangeIndex(1, len(table.lines) + 1), places
    if parts:
        _join_columns(table, parts, "-")
    elif dates + 1 in places and all(map(is_clock, table.columns[dates + 1])):
        parts = [dates, dates + 1]
        _join_columns(table, parts, " ")
    table.date_column = dates
    index, guessed_order = read_dates(table, dates)
    if guessed_order:
        note(
            "date-order-guessed",
            f"the dates can be read in several ways; they were taken {guessed_order} ({option('date_format')}).",
        )
    return index, [place for place in places if place != dates and place not in parts]


def _date_column(table: Table) -> int | None:
    """The one whose cells look like dates. Failing that, its heading, its numbers or the user's format tell it."""
    if table.date_column is not None:
        return table.date_column
    headed = table.find(headings.DATE)
    has_others = len(table.columns) > 1
    if has_others and looks_like_unix(table.columns[0]):
        return 0
    if has_others and headed is None and _are_years(table, 0):
        return 0
    if table.hints.date_format and (headed is None or not _has_digits(table, headed)):
        return 0
    if has_others and headed == 0 and _counts_rows(table):  # a heading such as "Index" may stand over either
        return None
    return headed


def _join_columns(table: Table, places: list[int], joint: str) -> None:
    """Puts the text of all those columns in the first of them."""
    rows = zip(*(map(date_text, table.columns[place]) for place in places), strict=True)
    table.columns[places[0]] = list(map(joint.join, rows))


def upright(table: Table) -> Table:
    """With a row for each date, if it has a column for each date and a row for each asset. Or else the table itself."""
    if table.date_column is not None:
        return table
    dated = _headed_by_dates(table)
    if len(dated) <= len(table.columns) / 2:
        return table
    place = table.hinted("asset_column")
    if place is None:
        place = table.find(headings.ASSET)
    if place is None and not is_numeric(table, 0):
        place = 0
    if place is None or place in dated or len(table.lines) > MOST_COLUMNS:
        return table
    names = list(map(text_of, table.columns[place]))
    if not all(names) or len(set(names)) < len(names):
        return table
    note("layout-guessed", "took each row as an asset, since the dates run across the top.")
    dates = list(map(table.heading, dated))
    series = zip(*(table.columns[column] for column in dated), strict=True)
    return replace(
        table,
        headings=[("date",), *((name,) for name in names)],
        columns=[dates, *series],
        lines=[table.number_of(column) for column in dated],
        date_column=0,
        numbers=[],
        is_transposed=True,
    )


def _headed_by_dates(table: Table) -> list[int]:
    return [place for place in range(len(table.columns)) if looks_like_date(table.heading(place))]


def by_own_dates(table: Table) -> list[Table]:
    """A table for each column of dates, where an export has put one beside each asset. Or else the table itself."""
    starts_with_dates = table.date_column == 0 or (table.date_column is None and _heads_dates(table, 0))
    if not starts_with_dates:
        return [table]
    starts = [0]
    for place in range(2, len(table.columns) - 1):
        if place > starts[-1] + 1 and _is_further_date_column(table, place):
            starts.append(place)
    if len(starts) < 2:
        return [table]
    note("layout-guessed", f"took {len(starts)} columns of dates, each for the columns on its right.")
    bounds = pairwise([*starts, len(table.columns)])
    return [_block(table, range(start, end), number) for number, (start, end) in enumerate(bounds, 1)]


def _is_further_date_column(table: Table, place: int) -> bool:
    heading = _date_heading(table, place)
    if heading in headings.DATE and heading == _date_heading(table, 0):
        return True
    # Under a heading such as "ex-dividend date" in a table of bars, dates are something else.
    if heading not in ("", *headings.DATE) and _heads_dates(table, 0):
        return False
    first = next((cell for cell in table.columns[place] if not is_missing(cell)), "")
    return looks_like_date(first) and not looks_like_number(first)


def _block(table: Table, places: range, number: int) -> Table:
    """One column of dates with the columns on its right, as a table of its own.

    Its asset is named above its headings, above its dates, or by its one heading.
    """
    rows = [row for row, cell in enumerate(table.columns[places[0]]) if not is_missing(cell)]
    block = table.only(rows)
    names = [table.headings[place] for place in places]
    fields = [name[-1] if name else "" for name in names]
    above = [part for name in names for part in name[:-1] if part and fold(part) not in headings.DATE]
    if fold(fields[0]) in headings.ASSET:  # a word such as Code says that this row has the assets' names
        above = []
    elif fields[0] and not _heads_dates(table, places[0]):
        above.append(fields[0])
    if not above and all(not field or fold(field) in headings.BAR_FIELDS for field in fields[1:]):
        above = [f"asset{number}"]
    own: list[tuple[str, ...]] = [(field,) for field in fields]
    if above and len(places) == 2:
        own = [("",), (above[0],)]
    elif above and any(fold(field) in headings.BAR_FIELDS for field in fields):
        own = [("", ""), *((above[0], field) for field in fields[1:])]
    columns = [block.columns[place] for place in places]
    return replace(block, headings=own, columns=columns, date_column=0, numbers=[])


def _date_heading(table: Table, place: int) -> str:
    """Folded, and without the number by which a program tells its repeats apart."""
    return fold(table.headings[place][-1]).rstrip("0123456789") if table.headings[place] else ""


def _heads_dates(table: Table, place: int) -> bool:
    heading = _date_heading(table, place)
    return heading in headings.DATE or "date" in heading


def _date_parts(table: Table) -> list[int]:
    """The columns of the year, the month and any day, where they stand apart."""
    if table.date_column is not None:
        return []
    year, month, day = (table.find(TIME[part]) for part in ("year", "month", "day"))
    if not _has_header(table) and len(table.columns) > 2:
        second_column = map(text_of, table.columns[1])
        if not all(text.isdecimal() and 1 <= int(text) <= 12 for text in second_column):
            return []
        year = 0
        month = 1
    if year is None or month is None or not _are_years(table, year, in_order=False):
        return []
    return [year, month] if day is None else [year, month, day]


def _has_header(table: Table) -> bool:
    return any(map(any, table.headings))


def _are_years(table: Table, place: int, in_order: bool = True) -> bool:
    texts = list(map(date_text if table.heading(place) else text_of, table.columns[place]))
    if not all(
        len(text) == 4 and text.isdecimal() and _EARLIEST_YEAR <= int(text) <= _LATEST_YEAR for text in texts
    ):
        return False
    if not in_order or _heads_dates(table, place) or fold(table.heading(place)) in TIME["year"]:
        return True
    # Prices may be near 2000 too, but they do not move by exactly 1.
    steps = set(np.diff(list(map(int, texts))).tolist())
    return len(texts) > 2 and steps in ({1}, {-1})


def _has_digits(table: Table, place: int) -> bool:
    return any(char.isdigit() for char in text_of(table.columns[place][0]))


def _counts_rows(table: Table) -> bool:
    """Whether the first column only numbers the rows."""
    if fold(table.heading(0)) not in TIME["row_counter"]:
        return False
    texts = [text_of(cell) for cell in table.columns[0]]
    # Ten digits make a Unix time.
    if not texts or not all(text.isdecimal() and len(text) < 10 for text in texts):
        return False
    numbers = list(map(int, texts))
    if numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        return True
    # Beside dates, an unnamed column of whole numbers is a data frame's index, in whatever order.
    return _has_header(table) and not table.heading(0) and table.date_column != 0
