"""Finds the dates of a table's rows: in one column, in several together, or in one beside each asset."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import (
    date_text,
    is_clock,
    looks_like_date,
    looks_like_unix,
    to_dates,
)
from portfolio_app.data.files.tables.headings import TIME, fold
from portfolio_app.data.files.tables.numbers import is_missing, is_numeric, looks_like_number
from portfolio_app.data.files.tables.table import Table, text_of
from portfolio_app.errors import InputError


def index_of(table: Table) -> "tuple[pd.Index[int] | pd.DatetimeIndex, list[int]]":
    """The dates, or else row numbers, and the columns that remain."""
    places = list(range(len(table.columns)))
    counts = len(places) > 1 and _counts_rows(table)
    dates, parts = table.date_column, _date_parts(table)
    if dates is None and parts:
        dates = parts[0]
    elif dates is None:
        dates = table.find(headings.DATE)
        first = len(places) > 1 and (
            looks_like_unix(table.columns[0]) or (dates is None and _are_years(table, 0))
        )
        if first or (table.hints.date_format and (dates is None or not _has_digits(table, dates))):
            dates, counts = 0, False
        dates = None if dates == 0 and counts else dates
    labels = table.date_column is None and len(places) > 1 and not is_numeric(table, 0)
    if dates != 0 and 0 not in parts and (counts or (labels and dates is None)):
        if labels and len(set(table.columns[0])) < len(table.lines):
            raise InputError(
                f"{table.name} repeats names in its first column but has no dates. Add a date column."
            )
        table.notes.append("took the first column as row labels, not as an asset")
        places.remove(0)
    if dates is None and 2 * sum(looks_like_date(table.heading(place)) for place in places) > len(places):
        raise InputError(
            f"{table.name} has its dates across the top. Transpose it, so that each row is a date."
        )
    if dates is None:
        return pd.RangeIndex(1, len(table.lines) + 1), places
    joint = "-" if parts else " "
    if not parts and dates + 1 in places and all(map(is_clock, table.columns[dates + 1])):
        parts = [dates, dates + 1]
    if parts:
        cells = zip(*(map(date_text, table.columns[place]) for place in parts), strict=True)
        table.columns[dates] = list(map(joint.join, cells))
    table.date_column = dates
    return to_dates(table, dates), [place for place in places if place != dates and place not in parts]


def by_own_dates(table: Table) -> list[Table]:
    """A table for each column of dates, where a terminal has put one beside each asset. Or else the table itself."""
    if table.date_column != 0 and not (table.date_column is None and _heads_dates(table, 0)):
        return [table]
    starts = [0]
    for place in range(2, len(table.columns) - 1):
        first = next((cell for cell in table.columns[place] if not is_missing(cell)), "")
        heading = _date_heading(table, place)
        # Under a heading such as "ex-dividend date" in a table of bars, it is something else.
        alike = heading in ("", *headings.DATE) or not _heads_dates(table, 0)
        written = alike and looks_like_date(first) and not looks_like_number(first)
        headed = heading in headings.DATE and heading == _date_heading(table, 0)
        if place > starts[-1] + 1 and (written or headed):
            starts.append(place)
    if len(starts) < 2:
        return [table]
    table.notes.append(f"took {len(starts)} columns of dates, each for the columns on its right")
    return [
        _block(table, range(*ends), k) for k, ends in enumerate(pairwise([*starts, len(table.columns)]), 1)
    ]


def _block(table: Table, places: range, number: int) -> Table:
    """Its asset is named above its headings, above its dates, or by its one heading."""
    rows = [row for row, cell in enumerate(table.columns[places[0]]) if not is_missing(cell)]
    block, names = table.only(rows), [table.headings[place] for place in places]
    fields = [name[-1] if name else "" for name in names]
    above = [part for name in names for part in name[:-1] if part and fold(part) not in headings.DATE]
    if fields[0] and not _heads_dates(table, places[0]):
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
    year, month, day = (table.find(TIME[part]) for part in ("year", "month", "day"))
    if not any(map(any, table.headings)) and len(table.columns) > 2:
        months = [text_of(cell) for cell in table.columns[1]]
        year, month = (
            (0, 1) if all(text.isdecimal() and 1 <= int(text) <= 12 for text in months) else (None, None)
        )
    if (
        table.date_column is not None
        or year is None
        or month is None
        or not _are_years(table, year, in_order=False)
    ):
        return []
    return [year, month] if day is None else [year, month, day]


def _are_years(table: Table, place: int, in_order: bool = True) -> bool:
    texts = list(map(date_text if table.heading(place) else text_of, table.columns[place]))
    if not all(len(text) == 4 and text.isdecimal() and 1800 <= int(text) <= 2100 for text in texts):
        return False
    steps = set(np.diff(list(map(int, texts))).tolist())
    return not in_order or (not table.heading(place) and len(texts) > 2 and steps in ({1}, {-1}))


def _has_digits(table: Table, place: int) -> bool:
    return any(char.isdigit() for char in text_of(table.columns[place][0]))


def _counts_rows(table: Table) -> bool:
    texts = (
        [text_of(cell) for cell in table.columns[0]] if fold(table.heading(0)) in TIME["row_counter"] else []
    )
    named = any(map(any, table.headings))
    if not texts or not all(text.isdecimal() and len(text) < 10 for text in texts):
        return False
    numbers = list(map(int, texts))
    in_order = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    # Beside dates, an unnamed column of whole numbers is a data frame's index, in whatever order.
    return (in_order and numbers[0] <= 1) or (named and not table.heading(0) and table.date_column != 0)
