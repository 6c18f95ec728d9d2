"""The table of returns that every analysis starts from, and what is known about where it came from."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from portfolio_app.data.frames import dated_frame
from portfolio_app.data.frequency import (
    TRADING_DAYS,
    are_holes,
    infer_periods_per_year,
    step_before,
    steps_in_days,
)
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note, pass_on, warn
from portfolio_app.support.arguments import check_number
from portfolio_app.support.arrays import FloatSeries, Mask, Rows, Vector
from portfolio_app.support.text import counted, listed, quoted

Returns: TypeAlias = pd.DataFrame | FloatSeries | Rows

_ATTRIBUTE = "compfolio"
# Dates have the frequency that they were loaded with if the count that they suggest is within this factor.
_SAME_FREQUENCY = 1.15
# A mapped file may not fit in memory, so it is read this many values at a time.
_BLOCK_ENTRIES = 2_000_000


@dataclass(frozen=True)
class DataInfo:
    """`start` and `end` are the ISO dates of the first and last return, or None. `periods` counts returns."""

    source: str
    assets: tuple[str, ...] = field(repr=False)
    start: str | None
    end: str | None
    periods: int
    periods_per_year: float
    currency: str | None
    simulated: bool = False

    def narrowed_to(self, frame: pd.DataFrame) -> "DataInfo":
        """The description of what is left of the table once some of its rows or columns are dropped."""
        return replace(self, **_extent(frame))

    def to_dict(self) -> dict[str, Any]:
        """For JSON, in which `source` already says if the data is simulated."""
        reply = vars(self) | {"assets": list(self.assets)}
        del reply["simulated"]
        return reply


def label(
    frame: pd.DataFrame,
    source: str,
    periods_per_year: float,
    currency: str | None,
    simulated: bool,
    notes: Iterable[str],
    opening: object = None,
) -> pd.DataFrame:
    """Record the table's origin in its `attrs`. `opening` is the date of the prices before the first return.

    pandas hands `attrs` on to derived tables, so each entry that could change a figure is kept with the dates that it
    holds for, and is used only while the table bears them out.
    """
    from_prices = isinstance(opening, pd.Timestamp)
    frame.attrs[_ATTRIBUTE] = {
        "source": source,
        "periods_per_year": periods_per_year,
        "currency": currency,
        "simulated": simulated,
        "notes": list(notes),
        "dates_suggest": _suggested_count(frame),
        "opening": [day(opening), day(frame.index[0])] if from_prices else None,
        "spanned": list(map(day, frame.index[_after_holes(frame.index)])) if from_prices else [],
    }
    return frame


def describe(returns: Returns, periods_per_year: float | None = None) -> tuple[pd.DataFrame, DataInfo]:
    """Any table of returns as a DataFrame, oldest row first, with its description. It passes on the table's notes."""
    frame = dated_frame(returns)
    origin = frame.attrs.get(_ATTRIBUTE, {})
    pass_on(notes_of(frame))
    if periods_per_year is not None:
        check_number("periods_per_year", periods_per_year, 0, above=True)
    info = DataInfo(
        source=origin.get("source", "DataFrame"),
        periods_per_year=periods_per_year_of(frame, periods_per_year),
        currency=origin.get("currency"),
        simulated=origin.get("simulated", False),
        **_extent(frame),
    )
    holes = np.flatnonzero(holes_in(frame)).tolist()
    if holes:
        spans = [f"from {day(frame.index[row - 1])} to {day(frame.index[row])}" for row in holes]
        note(
            "hole-in-dates",
            f"The returns skip {listed(spans, 3)}. Means and risks count only the rows that are there. A CAGR counts "
            "the skipped time too.",
        )
    return frame, info


def periods_per_year_of(frame: pd.DataFrame, given: float | None) -> float:
    """The count that was given, or else the one that was recorded with the table, or else that of its dates."""
    origin = frame.attrs.get(_ATTRIBUTE, {})
    count = given
    if count is None:
        count = _suggested_count(frame)
        if "periods_per_year" in origin and _same_frequency(count, origin.get("dates_suggest")):
            count = origin["periods_per_year"]
    if count is None:
        count = TRADING_DAYS
        warn(
            "undated-returns",
            f"The returns have no dates, so annualised figures assume {option('periods_per_year', count)}.",
        )
    return int(count) if count % 1 == 0 else float(count)


def _extent(frame: pd.DataFrame) -> dict[str, Any]:
    """The fields of a `DataInfo` that the table's rows and columns decide."""
    is_dated = isinstance(frame.index, pd.DatetimeIndex)
    return {
        "assets": tuple(map(str, frame.columns.tolist())),
        "start": day(frame.index[0]) if is_dated else None,
        "end": day(frame.index[-1]) if is_dated else None,
        "periods": len(frame),
    }


def summary(returns: pd.DataFrame, data: DataInfo) -> pd.DataFrame:
    """Each asset's yearly mean and volatility, and its worst and best period."""
    values = returns.to_numpy()
    means = values.mean(axis=0, dtype=np.float64)
    blocks = np.array_split(values, values.size // _BLOCK_ENTRIES + 1)
    variances = np.sum([np.square(block - means).sum(axis=0) for block in blocks], axis=0) / len(values)
    figures = {
        "expected_return": data.periods_per_year * means,
        "volatility": np.sqrt(data.periods_per_year * variances),
        "worst": values.min(axis=0),
        "best": values.max(axis=0),
    }
    return pd.DataFrame(figures, returns.columns, dtype=np.float64)


def to_array(frame: pd.DataFrame) -> Rows:
    """The values, not copied if they are floats already."""
    values = frame.to_numpy()
    if values.dtype in (np.float32, np.float64):
        return values
    for name, column in frame.items():
        if pd.api.types.is_bool_dtype(column) or not pd.api.types.is_numeric_dtype(column.infer_objects()):
            raise InputError(f"Column {quoted(name)} does not hold numbers. Dates belong in the index.")
    return frame.to_numpy(dtype=np.float64, na_value=np.nan)


def day(moment: object) -> str:
    """A row's label as users write it."""
    if isinstance(moment, pd.Timestamp):
        return moment.date().isoformat() if moment == moment.normalize() else moment.isoformat(sep=" ")
    return f"row {moment}"


def holes_in(frame: pd.DataFrame) -> Mask:
    """The rows that follow a hole in the dates, but for those whose return is known to span it."""
    holes = _after_holes(frame.index)
    spanned = frame.attrs.get(_ATTRIBUTE, {}).get("spanned", ())
    for row in np.flatnonzero(holes).tolist():
        holes[row] = day(frame.index[row]) not in spanned
    return holes


def _after_holes(index: "pd.Index[Any]") -> Mask:
    if not isinstance(index, pd.DatetimeIndex):
        return np.zeros(len(index), dtype=bool)
    return np.append(False, are_holes(steps_in_days(index)))


def _suggested_count(frame: pd.DataFrame) -> float | None:
    """The periods in a year that its dates suggest, if it has any."""
    if not isinstance(frame.index, pd.DatetimeIndex):
        return None
    return infer_periods_per_year(frame.index, skip_holes=True)


def _same_frequency(now: float | None, when_loaded: float | None) -> bool:
    """A table that has no dates now has nothing to contradict its record."""
    if now is None:
        return True
    return when_loaded is not None and 1 / _SAME_FREQUENCY < now / when_loaded < _SAME_FREQUENCY


def add_notes(frame: pd.DataFrame, notes: Iterable[str]) -> None:
    frame.attrs.setdefault(_ATTRIBUTE, {}).setdefault("notes", []).extend(notes)


def to_vector(series: FloatSeries) -> Vector:
    return np.asarray(series, dtype=np.float64)


def by_date(series: FloatSeries) -> dict[str, float]:
    return dict(zip(map(day, series.index), series.tolist(), strict=True))


def by_name(series: FloatSeries) -> dict[str, float]:
    return dict(zip(map(str, series.index), series.tolist(), strict=True))


def vouch_for(frame: pd.DataFrame, returns: Iterable[float]) -> None:
    """Records returns that look like prices, but that were worked out from prices or declared to be returns."""
    frame.attrs[_ATTRIBUTE].setdefault("vouched_for", []).extend(returns)


def vouched_for(frame: pd.DataFrame) -> list[float]:
    return list(frame.attrs.get(_ATTRIBUTE, {}).get("vouched_for", ()))


def notes_of(frame: pd.DataFrame) -> list[str]:
    return list(frame.attrs.get(_ATTRIBUTE, {}).get("notes", ()))


def opening_of(frame: pd.DataFrame) -> pd.Timestamp | None:
    """The date of the prices before the first return, if it was recorded and the table still starts there."""
    opening, first = frame.attrs.get(_ATTRIBUTE, {}).get("opening") or (None, None)
    return pd.Timestamp(opening) if opening and first == day(frame.index[0]) else None


def likely_opening(frame: pd.DataFrame) -> pd.Timestamp | None:
    """As `opening_of`, or else one usual step before the first return. None without dates."""
    dates = frame.index
    if not isinstance(dates, pd.DatetimeIndex):
        return None
    return opening_of(frame) or step_before(dates)


def data_line(data: DataInfo) -> str:
    if not data.periods:
        return f"Data: {data.source}; {counted(len(data.assets), 'asset')}"
    span = f", {data.start} to {data.end}" if data.start else ""
    currency = f", in {data.currency}" if data.currency else ""
    return (
        f"Data: {data.source}; {counted(len(data.assets), 'asset')}, {counted(data.periods, 'return')}"
        f"{span}{currency}; annualised with {counted(data.periods_per_year, 'period')} per year"
    )
