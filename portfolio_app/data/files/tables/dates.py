"""From cells to dates. A date is kept as written: its time zone is dropped, never converted."""

import calendar
import contextlib
import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from portfolio_app.data.files.tables.headings import fold
from portfolio_app.data.files.tables.table import Cell, Table, text_of
from portfolio_app.messages import option
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import quoted

# How each month's name starts in English, German, French, Spanish, Italian, Portuguese, Dutch and Polish.
_MONTHS = (
    *("jan|ene|gen|sty", "feb|fev|lut", "mar|mrz|maa|mrt", "apr|avr|abr|kwi", "may|mai|mag|mei|maj"),
    *("jun|juin|giu|cze", "jul|juil|lug|lip", "aug|aou|ago|sie", "sep|set|wrz", "oct|okt|ott|out|paz"),
    *("nov|lis", "dec|dez|dic|gru"),
)
_MONTH = re.compile("|".join(f"({starts})" for starts in _MONTHS))
_FILLER = re.compile(
    r"st|nd|rd|th|er|de|of|m|年|月|日|(mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|"
    + "|".join(map(fold, "년월일"))
)
_CLOCK = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:[a-z]{1,5})?\s*(?:[-+]\d\d:?\d{0,2})?$",
    re.I,
)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_UNIX = "%s"
# The moment that a text means, for each of the `_ORDERS` in which it is a valid date.
_Readings = dict[str, dt.datetime]

_LONGEST_DATE = 60
_EARLIEST_YEAR = 1700
_LATEST_YEAR = 2250
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_SECONDS_A_DAY = 86_400
# In seconds since 1970. A smaller count, before March 1973, is more likely a date written as 20240102.
_LEAST_UNIX = 1e8
# An unheaded column is taken for Unix times only up to 2096. A column of dates is accepted up to 2255.
_MOST_LIKELY_UNIX = 4e9
_MOST_UNIX = 9e9
# Data is intraday if it has more than this many moments for each day.
_INTRADAY_ROWS = 1.5
# From these sizes on, a count since 1970 is taken to be in that unit, since in the next larger one it is centuries off.
_LEAST_MILLISECONDS = 1e10
_LEAST_MICROSECONDS = 1e14
_LEAST_NANOSECONDS = 1e17
# A date and a time such as 202401020930 has at least twelve digits.
_LEAST_WRITTEN_STAMP = 1e11
_NEARLY_A_YEAR = 360
_SAMPLE_ROWS = 200
_SAMPLE_STAMPS = 50


class DateColumn(NamedTuple):
    """`guessed_order` is such as "day first" if the dates could be read in several ways, and otherwise None."""

    dates: pd.DatetimeIndex
    guessed_order: str | None = None


def looks_like_date(cell: Cell, date_format: str | None = None) -> bool:
    """By shape alone, so that 2024-02-30 is found as a date and then refused as one."""
    text = text_of(cell)
    if len(text) > _LONGEST_DATE:
        return False
    if re.match(r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)|\d\d?([-/.])\d\d?\2\d\d(\d\d)?(?!\d)", text):
        return True
    if date_format and date_format != _UNIX and _by_format(text, date_format):
        return True
    if re.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(\d\d( \d{6})?)?", text):  # 202401 or 20240102
        return True
    is_plain_number = re.fullmatch(r"[-+\d.,' ]?[\d.,' ]*", text)
    return not is_plain_number and bool(_readings(text))


def date_text(cell: Cell) -> str:
    """Without the .0 that a data frame puts after whole numbers, as in 20240102.0."""
    return re.sub(r"^(\d+)\.0+$", r"\1", text_of(cell))


def is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(
        re.fullmatch(r"\s*\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?", cell, re.I)
    )


def looks_like_unix(cells: Sequence[Cell]) -> bool:
    """Counts since 1970 that run one way, in whole minutes. No column of prices or volumes does that."""
    seconds = _unix_seconds(cells[:_SAMPLE_ROWS])
    if seconds is None or len(seconds) < 2 or not _has_unix_size(seconds):
        return False
    steps = np.diff(seconds)
    one_way = (steps >= 0).all() or (steps <= 0).all()
    whole_minutes = not (steps % 60).any()
    return bool(one_way and steps.any() and whole_minutes and np.abs(seconds).max() < _MOST_LIKELY_UNIX)


def period_dates(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    """A day or a longer period is dated on its last day. A shorter one keeps the time at which it starts."""
    starts = periods.to_timestamp(how="start")
    ends = periods.to_timestamp(how="end")
    if ((ends - starts).round("s") < pd.Timedelta(days=1)).any():
        return starts
    return ends.normalize()


def to_dates(table: Table, column: int) -> pd.DatetimeIndex:
    return read_dates(table, column).dates


def read_dates(table: Table, column: int) -> DateColumn:
    cells = table.columns[column]
    date_format = table.hints.date_format
    if not date_format and all(map(_has_iso_shape, cells)):
        with contextlib.suppress(ValueError):  # the slow way names the cell that is wrong
            days = np.array(cells, dtype="datetime64[D]")
            return DateColumn(pd.DatetimeIndex(days.astype("datetime64[s]"), name="date"))
    if date_format in (None, _UNIX):
        seconds = _unix_seconds(cells)
        if seconds is not None and (date_format or _has_unix_size(seconds)):
            return DateColumn(_from_unix(table, column, seconds))
    texts = _date_texts(cells, date_format)
    candidates = _dates_by_order(table, column, texts)
    row = _first_ambiguous_row(candidates)
    if row is None:
        return DateColumn(_days_unless_intraday(next(iter(candidates.values()))))
    order = _likeliest_order(candidates, texts[row])
    if order is None:
        raise table.fault(row, column, ambiguity(texts[row]))
    return DateColumn(_days_unless_intraday(candidates[order]), _ORDERS[order])


def _has_iso_shape(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) == 10 and cell[4] == "-"


def _has_unix_size(seconds: Vector) -> bool:
    return bool(np.abs(seconds).max() >= _LEAST_UNIX or seconds.min() < 0)


def _from_unix(table: Table, column: int, seconds: Vector) -> pd.DatetimeIndex:
    row = int(np.abs(seconds).argmax())
    if abs(seconds[row]) >= _MOST_UNIX:
        text = text_of(table.columns[column][row])
        raise table.fault(
            row, column, f"{quoted(text)} is not a Unix time. Correct it.", setting="date_format"
        )
    return _days_unless_intraday(pd.DatetimeIndex(seconds.astype("int64").astype("datetime64[s]")))


def _date_texts(cells: Sequence[Cell], date_format: str | None) -> list[str]:
    texts = list(map(text_of if date_format else date_text, cells))
    # A spreadsheet shows October 2023, written 2023.10, as 2023.1.
    are_months = all(re.fullmatch(r"\d{4}[.,](0\d|1\d?)", text) for text in texts)
    full_length = len("2023.10")
    if are_months and any(len(text) == full_length for text in texts):
        return [text.ljust(full_length, "0") for text in texts]
    return texts


def _dates_by_order(table: Table, column: int, texts: list[str]) -> dict[str, pd.DatetimeIndex]:
    """The dates for each order of day, month and year in which all of the texts are valid."""
    date_format = table.hints.date_format
    readings = {}
    orders = list(_ORDERS)
    for text in dict.fromkeys(texts):
        if date_format:
            reading = _by_format(text, date_format)
        else:
            reading = _readings(text) or _by_count(text)
        readings[text] = reading
        orders = [order for order in orders if order in reading]
        if orders:
            continue
        if reading:
            wanted = "a date in the order of those above it"
        elif date_format:
            wanted = f"a date of the form {date_format}"
        else:
            wanted = "a date"
        problem = f"{quoted(text)} is not {wanted}. Correct it, or use {option('date_format')}."
        raise table.fault(texts.index(text), column, problem)
    return {order: pd.DatetimeIndex([readings[text][order] for text in texts]) for order in orders}


def _days_unless_intraday(moments: pd.DatetimeIndex) -> pd.DatetimeIndex:
    dates = moments.as_unit("s").rename("date")
    days = dates.normalize()
    # Times of day matter only in intraday data. A few rows that repeat a day are for the caller to judge.
    return dates if dates.nunique() > _INTRADAY_ROWS * days.nunique() else days


def _first_ambiguous_row(candidates: dict[str, pd.DatetimeIndex]) -> int | None:
    first, *others = candidates.values()
    for other in others:
        differing = np.flatnonzero(other != first)
        if len(differing):
            return int(differing[0])
    return None


def _likeliest_order(candidates: dict[str, pd.DatetimeIndex], example: str) -> str | None:
    """The order that spaces the dates evenly, or else the only one with the year last. None if there is neither."""
    steps = {order: _distinct_steps(dates) for order, dates in candidates.items()}
    # Even spacing allows for one missing row and a long weekend.
    even = [order for order in candidates if steps[order].max() <= 2 * np.median(steps[order]) + 4]
    # With two-digit years, a run of days read from the wrong end looks like an even run of years.
    under_a_year = [order for order in even if np.median(steps[order]) < _NEARLY_A_YEAR]
    even = under_a_year or even
    if len(even) == 1:
        return even[0]
    if "dmy" in even and "." in example:  # nobody writes the month first with dots
        return "dmy"
    year_last = [order for order in even or candidates if order != "ymd"]
    return year_last[0] if len(year_last) == 1 else None


def _distinct_steps(dates: pd.DatetimeIndex) -> Vector:
    """The days from each distinct date to the next."""
    if dates.nunique() <= 1:
        return np.ones(1)
    return np.asarray(np.diff(np.unique(dates.values)) / np.timedelta64(1, "D"))


def ambiguity(example: str) -> str:
    mark = next((char for char in example if not char.isdigit()), "")
    year = "%Y" if re.search(r"\d{4}", example) else "%y"
    day_first = option("date_format", f"%d{mark}%m{mark}{year}")
    month_first = option("date_format", f"%m{mark}%d{mark}{year}")
    return (
        f"{quoted(example)} may have the day or the month first, and no other date settles it. Use "
        f"{day_first} or {month_first}."
    )


def _readings(text: str) -> _Readings:
    date, time = _split_off_time(text)
    found = {}
    for order, (year, month, day) in _arrangements(date).items():
        with contextlib.suppress(ValueError, OverflowError):
            number = _full_year(year)
            if len(year) in (2, 4) and _EARLIEST_YEAR <= number <= _LATEST_YEAR and len(day) <= 2:
                # A month or a quarter alone is dated at its end, when its return is complete.
                last = calendar.monthrange(number, int(month))[1]
                found[order] = dt.datetime(number, int(month), int(day) if day else last) + time
    return found


def _split_off_time(text: str) -> tuple[str, dt.timedelta]:
    stamp = re.fullmatch(r"((?:19|20)\d{6})[ T]?([0-2]\d)([0-5]\d)([0-5]\d)?", text)  # 20240102 0930
    if stamp:
        text = f"{stamp[1]} {stamp[2]}:{stamp[3]}:{stamp[4] or '00'}"
    clock = _CLOCK.search(text)
    if not clock:
        return text, dt.timedelta()
    hours, minutes, seconds, half_of_day = clock.groups()
    hour = int(hours)
    if half_of_day:
        hour %= 12
        if half_of_day.lower() == "pm":
            hour += 12
    return text[: clock.start()], dt.timedelta(hours=hour, minutes=int(minutes), seconds=int(seconds or 0))


def _full_year(year: str) -> int:
    """Two digits stand for a year no later than the next one."""
    number = int(year)
    if len(year) != 2:
        return number
    next_year = dt.date.today().year + 1
    return 2000 + number if 2000 + number <= next_year else 1900 + number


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
        if len(numbers[0]) == 4:
            numbers.reverse()
        *day, year = numbers
        return dict.fromkeys(_ORDERS, (year, str(named.lastindex), "".join(day)))
    if len(numbers) == 1 and numbers[0] == text:
        if len(text) == 8 and not re.match(r"(1[89]|20)\d\d[01]", text):  # the year is last, as in 02012024
            numbers = [text[:2], text[2:4], text[4:]]
        elif len(text) in (4, 6, 8):  # 2024, 202401 or 20240102
            numbers = [text[:4], text[4:6] or "12", text[6:]]
    if len(numbers) == 2 and 4 in map(len, numbers):  # a year and a month, in either order
        numbers = [*sorted(numbers, key=len, reverse=True), ""]
    if len(numbers) != 3:
        return {}
    first, middle, last = numbers
    if len(first) == 4:
        return dict.fromkeys(_ORDERS, (first, middle, last))
    return {"dmy": (last, middle, first), "mdy": (last, first, middle), "ymd": (first, middle, last)}


def _by_format(text: str, date_format: str) -> _Readings:
    for trial in (text, _CLOCK.sub("", text)):
        with contextlib.suppress(ValueError, re.error):
            return dict.fromkeys(_ORDERS, dt.datetime.strptime(trial, date_format).replace(tzinfo=None))
    return {}


def _by_count(text: str) -> _Readings:
    """A spreadsheet's count of days."""
    if not re.fullmatch(r"[1-7][0-9]{4}(\.[0-9]+)?", text):
        return {}
    elapsed = dt.timedelta(seconds=round(_SECONDS_A_DAY * float(text)))
    return dict.fromkeys(_ORDERS, _SPREADSHEET_EPOCH + elapsed)


def _unix_seconds(cells: Sequence[Cell]) -> Vector | None:
    """Counts of seconds, milliseconds, microseconds or nanoseconds, all as seconds. None for anything else."""
    try:
        counts = np.array(cells, dtype=np.float64)
    except ValueError:
        return None
    if not np.isfinite(counts).all():
        return None
    size = float(np.abs(counts).max())
    if size >= _LEAST_WRITTEN_STAMP and all(map(_is_written_stamp, cells[:_SAMPLE_STAMPS])):
        return None
    # The small addition keeps a rounding error from moving midnight to the day before.
    return np.floor(counts / _counts_per_second(counts, size) + 1e-4)


def _is_written_stamp(cell: Cell) -> bool:
    """A date and a time with nothing between them, such as 202401020930."""
    return bool(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){1,2}", text_of(cell)))


def _counts_per_second(counts: Vector, size: float) -> float:
    if size >= _LEAST_NANOSECONDS:
        return 1e9
    if size >= _LEAST_MICROSECONDS:
        return 1e6
    # Milliseconds near 1970 are small, but they show by their steps: as seconds, each would be a thousand days.
    whole_days_of_milliseconds = (
        len(counts) > 1 and size > 0 and not (np.diff(counts) % (1000 * _SECONDS_A_DAY)).any()
    )
    if size >= _LEAST_MILLISECONDS or whole_days_of_milliseconds:
        return 1e3
    return 1.0
