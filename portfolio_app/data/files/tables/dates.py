"""From cells to dates. A date is kept as written: its time zone is dropped, never converted."""

import calendar
import contextlib
import datetime as dt
import re

import numpy as np
import pandas as pd

from portfolio_app.data.files.tables.table import Cell, Table, fold, text_of
from portfolio_app.support.text import quoted

DATE_HEADINGS = (
    *("date", "dates", "datetime", "timestamp", "time", "day", "month", "year", "tradedate", "asofdate"),
    *("datum", "data", "fecha", "dato", "pvm", "дата", "日付", "日期"),
)
# How each month's name starts in English, German, French, Spanish, Italian, Portuguese, Dutch and Polish.
_MONTHS = (
    *("jan|ene|gen|sty", "feb|fev|lut", "mar|mrz|maa|mrt", "apr|avr|abr|kwi", "may|mai|mag|mei|maj"),
    *("jun|juin|giu|cze", "jul|juil|lug|lip", "aug|aou|ago|sie", "sep|set|wrz", "oct|okt|ott|out|paz"),
    *("nov|lis", "dec|dez|dic|gru"),
)
_MONTH = re.compile("|".join(f"({starts})" for starts in _MONTHS))
_FILLER = re.compile(
    r"st|nd|rd|th|er|de|of|m|年|月|日|(mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so"
)
_CLOCK = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:[a-z]{1,5})?\s*(?:[-+]\d\d:?\d{0,2})?$",
    re.I,
)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_Readings = dict[str, dt.datetime]


def looks_like_date(cell: Cell, date_format: str | None = None) -> bool:
    """By shape alone, so that 2024-02-30 is found as a date and then refused as one."""
    text = text_of(cell)
    if len(text) > 60:
        return False
    if re.match(r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)|\d\d?([-/.])\d\d?\2\d\d(\d\d)?(?!\d)", text):
        return True
    if date_format and _by_format(text, date_format):
        return True
    is_compact = re.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(\d\d)?", text)
    return bool(is_compact or (not re.fullmatch(r"[-+\d.,' ]?[\d.,' ]*", text) and _readings(text)))


def to_dates(table: Table, column: int) -> pd.DatetimeIndex:
    cells, date_format = table.columns[column], table.hints.date_format
    if not date_format and all(
        isinstance(cell, str) and len(cell) == 10 and cell[4] == "-" for cell in cells
    ):
        with contextlib.suppress(ValueError):
            return pd.DatetimeIndex(
                np.array(cells, dtype="datetime64[D]").astype("datetime64[s]"), name="date"
            )
    texts = [text_of(cell) for cell in cells]
    readings = {
        text: _by_format(text, date_format) if date_format else _readings(text) or _by_count(text)
        for text in dict.fromkeys(texts)
    }
    orders = list(_ORDERS)
    for text, reading in readings.items():
        orders = [order for order in orders if order in reading]
        if not orders:
            wanted = f"a date of the form {date_format}" if date_format else "a date"
            problem = (
                f"{quoted(text)} is not {'a date in the order of those above it' if reading else wanted}."
            )
            raise table.fault(texts.index(text), column, f"{problem} Correct it, or use --date-format.")
    candidates = {order: pd.DatetimeIndex([readings[text][order] for text in texts]) for order in orders}
    dates = candidates[_choose(table, column, texts, candidates)].as_unit("s").rename("date")
    days = dates.normalize()
    # Times of day matter only in intraday data. A few rows that repeat a day are for the caller to judge.
    return dates if dates.nunique() > 1.5 * days.nunique() else days


def _choose(table: Table, column: int, texts: list[str], candidates: dict[str, pd.DatetimeIndex]) -> str:
    first, *others = candidates
    differing = [np.flatnonzero(candidates[order] != candidates[first]) for order in others]
    if not any(map(len, differing)):
        return first
    row = next(int(rows[0]) for rows in differing if len(rows))
    steps = {
        order: np.diff(np.unique(dates.values)) / np.timedelta64(1, "D")
        if dates.nunique() > 1
        else np.ones(1)
        for order, dates in candidates.items()
    }
    even = [order for order in candidates if steps[order].max() <= 2 * np.median(steps[order]) + 4]
    # With two-digit years, a run of days read from the wrong end looks like an even run of years.
    even = [order for order in even if np.median(steps[order]) < 360] or even
    usual = [order for order in even or candidates if order != "ymd"]
    if len(even) > 1 and "dmy" in even and "." in texts[row]:
        even = ["dmy"]  # nobody writes the month first with dots
    if len(even) != 1 and len(usual) != 1:
        mark = next((char for char in texts[row] if not char.isdigit()), "")
        year = "%Y" if re.search(r"\d{4}", texts[row]) else "%y"
        raise table.fault(
            row,
            column,
            f"{quoted(texts[row])} may have the day or the month first, and no other date settles it. Use "
            f"--date-format %d{mark}%m{mark}{year} or --date-format %m{mark}%d{mark}{year}.",
        )
    order = even[0] if len(even) == 1 else usual[0]
    table.notes.append(
        f"the dates can be read in several ways; they were taken {_ORDERS[order]} (--date-format)"
    )
    return order


def _readings(text: str) -> _Readings:
    """The moment that the text means, for each order in which it is a valid date."""
    time = dt.timedelta()
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        time = dt.timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))
        text = text[: clock.start()]
    found = {}
    for order, (year, month, day) in _arrangements(text).items():
        with contextlib.suppress(ValueError, OverflowError):
            number = int(year)
            if len(year) == 2:
                number += 2000 if number <= dt.date.today().year - 1999 else 1900
            if len(year) in (2, 4) and 1700 <= number <= 2250 and len(day) <= 2:
                # A month or a quarter alone is dated at its end, when its return is complete.
                last = calendar.monthrange(number, int(month))[1]
                found[order] = dt.datetime(number, int(month), int(day) if day else last) + time
    return found


def _arrangements(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day in each order. The day may be empty."""
    numbers: list[str] = re.findall(r"[0-9]+", text)
    words = [fold(word) for word in re.findall(r"[^\W\d_]+", text)]
    words = [word for word in words if not _FILLER.fullmatch(word)]
    if words == ["q"] and sorted(map(len, numbers)) == [1, 4]:
        quarter, year = sorted(numbers, key=len)
        return dict.fromkeys(_ORDERS, (year, str(3 * int(quarter)), ""))
    if words:
        named = _MONTH.match(words[-1])
        if not named or len(words) > 2 or not 1 <= len(numbers) <= 2:
            return {}
        *day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return dict.fromkeys(_ORDERS, (year, str(named.lastindex), "".join(day)))
    if len(numbers) == 1 and numbers[0] == text:
        if len(text) == 8 and not re.match(r"(1[89]|20)\d\d[01]", text):
            numbers = [text[:2], text[2:4], text[4:]]
        elif len(text) in (4, 6, 8):
            numbers = [text[:4], text[4:6] or "12", text[6:]]
    if len(numbers) == 2 and 4 in map(len, numbers):
        numbers = [*sorted(numbers, key=len, reverse=True), ""]
    if len(numbers) != 3:
        return {}
    a, b, c = numbers
    return (
        dict.fromkeys(_ORDERS, (a, b, c))
        if len(a) == 4
        else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    )


def _by_format(text: str, date_format: str) -> _Readings:
    for trial in (text, _CLOCK.sub("", text)):
        with contextlib.suppress(ValueError, re.error):
            return dict.fromkeys(_ORDERS, dt.datetime.strptime(trial, date_format).replace(tzinfo=None))
    return {}


def _by_count(text: str) -> _Readings:
    """A spreadsheet's count of days, or Unix seconds or milliseconds."""
    if re.fullmatch(r"[1-7][0-9]{4}(\.[0-9]+)?", text):
        return dict.fromkeys(
            _ORDERS, dt.datetime(1899, 12, 30) + dt.timedelta(seconds=round(86400 * float(text)))
        )
    if re.fullmatch(r"[0-9]{9,10}|[0-9]{12,13}", text):
        seconds = int(text) // (1000 if len(text) > 10 else 1)
        return dict.fromkeys(_ORDERS, dt.datetime(1970, 1, 1) + dt.timedelta(seconds=seconds))
    return {}
