"""From a `Table` to a series for each asset: wide, long, one asset's bars, or several header rows."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from portfolio_app.data.files import headings
from portfolio_app.data.files.tables.dates import DATE_HEADINGS, looks_like_date, to_dates
from portfolio_app.data.files.tables.numbers import is_missing, looks_like_number, to_numbers
from portfolio_app.data.files.tables.table import Table, fold, text_of
from portfolio_app.data.returns import day
from portfolio_app.errors import InputError
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import counted, listed, quoted, suggestion

_BAR_FIELDS = frozenset((*headings.ADJUSTED, *headings.CLOSE, *headings.RETURN, *headings.OTHER_BAR_FIELDS))
# Research data sets mark a gap with these. No price or return can have such a value.
_GAP_CODES = (-99.99, -999.0, -9999.0)
_MOST_CELLS = 250_000_000


class Column(NamedTuple):
    """A column holds one `field` (such as Close) of one `asset`. Either may be left unsaid."""

    place: int
    asset: str = ""
    field: str = ""


@dataclass(eq=False)
class Series:
    """`values` has a column per asset, and NaN for gaps. `closes` are unadjusted, where the file has both.

    `units` gives each asset's "%" or currency signs. `context` is the file's titles and headings.
    """

    values: pd.DataFrame
    closes: pd.DataFrame | None = None
    units: dict[str, frozenset[str]] = field(default_factory=dict)
    context: str = ""


def to_series(table: Table, holds_prices: bool, wanted: set[str]) -> Series:
    """`wanted` are folded names. If there are any, a wide table's other columns are not read."""
    index, places = _index(table)
    symbols = _symbol_column(table, places, index)
    if symbols is None:
        _refuse_other_dates(table, places)
    places = [place for place in places if place != symbols]
    if not places:
        raise InputError(f"{table.name} has no column of numbers beside its dates or labels.")
    columns = _columns(table, places, symbols is not None)
    chosen, unadjusted = _choose_field(table, columns, holds_prices)
    chosen = [column for column in chosen if column.asset.casefold() in wanted] or chosen
    series = Series(pd.DataFrame(), context=" ".join([table.title, *map(table.heading, places[:50])]))
    series.values = _assemble(table, chosen, index, symbols, series.units)
    if unadjusted:
        series.closes = _assemble(table, unadjusted, index, symbols, {})
    if holds_prices and not wanted and not chosen[0].field and _resembles_bars(series.values.to_numpy()):
        raise InputError(
            f"{table.name} seems to hold one asset's open, high, low and close, under headings that are not "
            f"known: {listed(map(quoted, series.values))}. Name the close with --column, or the assets with --tickers."
        )
    return series


def merge_repeats(frame: pd.DataFrame, name: str, notes: list[str]) -> pd.DataFrame:
    """One row for each date and one column for each asset, oldest first. Repeats must agree."""
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        notes.append(f"merged the repeated columns of {listed(repeated)}")
        rank = pd.Series(frame.columns).groupby(frame.columns).cumcount().to_numpy()
        frame = pd.concat([frame.loc[:, rank == k] for k in range(rank.max() + 1)])
    elif not frame.index.is_unique:
        notes.append(f"merged {counted(int(frame.index.duplicated().sum()), 'repeated row')}")
    if frame.index.is_unique:
        return frame if frame.index.is_monotonic_increasing else frame.sort_index()
    groups = frame.groupby(level=0)
    least, most = groups.min(), groups.max()
    for row, column in np.argwhere((most - least > 1e-12 * most.abs()).to_numpy())[:1]:
        raise InputError(
            f"{name}: {quoted(least.columns[column])} has two values for {day(least.index[row])}: "
            f"{least.to_numpy()[row, column]:.12g} and {most.to_numpy()[row, column]:.12g}. Remove the wrong one."
        )
    return least


def _index(table: Table) -> "tuple[pd.Index[int] | pd.DatetimeIndex, list[int]]":
    """The dates, or else row numbers, and the columns that remain."""
    places = list(range(len(table.columns)))
    counts = len(places) > 1 and _counts_rows(table)
    dates = table.date_column
    if dates is None:
        dates = 0 if table.hints.date_format else table.find(DATE_HEADINGS)
        dates = None if dates == 0 and counts else dates
    labels = table.date_column is None and len(places) > 1 and not _is_numeric(table, 0)
    if dates != 0 and (counts or (labels and dates is None)):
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
    table.date_column = dates
    places.remove(dates)
    return to_dates(table, dates), places


def _refuse_other_dates(table: Table, places: list[int]) -> None:
    """Terminals export a column of dates beside each asset. Unless they agree, a row is not one date."""
    if table.date_column is None:
        return
    dates, heading = table.columns[table.date_column], table.heading(table.date_column)
    for place in places:
        cells = table.columns[place]
        # Under another heading it is something else, such as an ex-dividend date.
        repeats_dates = fold(table.heading(place)).rstrip("0123456789") in (fold(heading), "", *DATE_HEADINGS)
        if repeats_dates and looks_like_date(cells[0]) and not looks_like_number(cells[0]):
            for row in (row for row, cell in enumerate(cells) if cell != dates[row] and not is_missing(cell)):
                problem = f"{quoted(cells[row])} is not this row's date, {quoted(dates[row])}"
                raise table.fault(
                    row, place, f"{problem}. Line the assets up by date, or give each its own file."
                )


def _counts_rows(table: Table) -> bool:
    texts = (
        [text_of(cell) for cell in table.columns[0]] if fold(table.heading(0)) in headings.ROW_COUNTER else []
    )
    named = any(map(any, table.headings))
    if not texts or not all(text.isdecimal() and len(text) < 10 for text in texts):
        return False
    numbers = list(map(int, texts))
    in_order = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    # Beside dates, an unnamed column of whole numbers is a data frame's index, in whatever order.
    return (in_order and numbers[0] <= 1) or (named and not table.heading(0) and table.date_column != 0)


def _is_numeric(table: Table, place: int) -> bool:
    cells = [cell for cell in table.columns[place][:: len(table.lines) // 40 + 1] if not is_missing(cell)]
    return not cells or any(map(looks_like_number, cells))


def _symbol_column(table: Table, places: list[int], index: "pd.Index[int] | pd.DatetimeIndex") -> int | None:
    """The column that names each row's asset, in a long table."""
    if not isinstance(index, pd.DatetimeIndex) or len(places) < 2:
        return None
    named = table.find(headings.ASSET)
    # Its names may be numbers, and a wide table may have a ticker such as FUND.
    with_bars = any(fold(table.heading(place)) in _BAR_FIELDS for place in places) and len(places) < 20
    if named in places and (
        not _is_numeric(table, named) or with_bars or 3 * index.nunique() <= 2 * len(index)
    ):
        return named
    if index.is_unique:
        return None
    texts = [place for place in places[:8] if not _is_numeric(table, place)]
    return next((place for place in texts if len(set(table.columns[place])) > 1), None)


def _columns(table: Table, places: list[int], long: bool) -> list[Column]:
    texts = [place for place in places if not _is_numeric(table, place)]
    if texts and len(texts) < len(places):
        table.notes.append(
            f"left out {listed(quoted(table.heading(k) or k + 1) for k in texts)}: text, not numbers"
        )
        places = [place for place in places if place not in texts]
    levels = [[table.headings[place][level] for place in places] for level in range(len(table.headings[0]))]
    levels = [names for names in levels if any(names)]
    if len(levels) > 1 and not any(fold(name) in _BAR_FIELDS for names in levels for name in names):
        distinct = [names for names in levels if len(set(names)) == len(names)]
        if distinct and not table.hints.column:  # the other row holds units, sectors or the like
            table.notes.append(f"took the assets' names from the header row with {quoted(distinct[0][0])}")
            levels = distinct[:1]
    if len(levels) == 1:
        levels = _split_headings(levels[0]) or levels
    if len(levels) > 1:
        fields, assets = sorted(
            levels[-2:], key=lambda names: -sum(fold(name) in _BAR_FIELDS for name in names)
        )
        return list(map(Column, places, _carried(assets), _carried(fields)))
    names = levels[0] if levels else [""] * len(places)
    folded = set(map(fold, names))
    known = len(folded & _BAR_FIELDS)
    # LOW and OPEN are tickers too, so a few such names among many prove nothing.
    bars = not folded.isdisjoint(headings.ADJUSTED + headings.SURE_CLOSE) or known >= 4
    bars |= 2 * known > len(names) and (known >= 3 or not folded.isdisjoint(headings.CLOSE + headings.RETURN))
    if long or bars or table.hints.column or (len(places) == 1 and not names[0]):
        stem = re.sub(r"(\.(csv|tsv|txt|xlsx|parquet|gz))+$", "", Path(table.name).name, flags=re.IGNORECASE)
        return [
            Column(place, stem, name or str(place + 1)) for place, name in zip(places, names, strict=True)
        ]
    # In capitals it may be a ticker, as DAY is.
    helpers = [name for name in names if fold(name) in headings.HELPERS and not name.isupper()]
    if 0 < len(helpers) < len(names):
        table.notes.append(f"left out {listed(map(quoted, helpers))}, which can be no asset")
        return [
            Column(place, name)
            for place, name in zip(places, names, strict=True)
            if name not in (*helpers, "")
        ]
    if not all(names):
        table.notes.append("columns with no heading are named by their place: asset1, asset2 and so on")
    return [
        Column(place, name or f"asset{k}")
        for k, (place, name) in enumerate(zip(places, names, strict=True), 1)
    ]


def _split_headings(names: list[str]) -> list[list[str]] | None:
    """'AAPL.Close' or 'Close_AAPL' as two header rows, if every heading is of that form."""
    word = r"adj[ ._]?close|adjusted|close|open|high|low|volume"
    for pattern in (rf"(?P<asset>.+?)[ ._](?P<field>{word})", rf"(?P<field>{word})[ ._](?P<asset>.+)"):
        matches = [match for name in names if (match := re.fullmatch(pattern, name, re.IGNORECASE))]
        if len(matches) == len(names) and not any(fold(name) in _BAR_FIELDS for name in names):
            return [[match["field"] for match in matches], [match["asset"] for match in matches]]
    return None


def _carried(names: list[str]) -> list[str]:
    """A merged cell in a header names the columns to its right too."""
    return [
        next((name for name in names[k::-1] if name), "") if not names[k] else names[k]
        for k in range(len(names))
    ]


def _choose_field(
    table: Table, columns: list[Column], holds_prices: bool
) -> tuple[list[Column], list[Column]]:
    """The columns to take returns from, and the unadjusted closes if those are others."""
    fields = {fold(column.field): column.field for column in columns}
    if fields == {"": ""}:
        return columns, []
    preferred = headings.ADJUSTED + headings.CLOSE if holds_prices else headings.RETURN
    chosen = next(
        (name for name in preferred if name in fields), next(iter(fields)) if len(fields) == 1 else None
    )
    if table.hints.column:
        chosen = fold(table.hints.column)
        if chosen not in fields:
            hint = suggestion(table.hints.column, list(fields.values()))
            raise InputError(f"{table.name} has no column {quoted(table.hints.column)}. {hint}")
    if chosen is None:
        other = "" if holds_prices else " If it holds prices, pass it as --prices."
        raise InputError(
            f"{table.name}: it is not clear which of {listed(map(quoted, fields.values()), 12)} holds the "
            f"{'closing prices' if holds_prices else 'returns'}. Name it with --column.{other}"
        )
    close = (
        next((name for name in headings.CLOSE if name in fields), None)
        if chosen in headings.ADJUSTED
        else None
    )
    taken, closes = ([column for column in columns if fold(column.field) == name] for name in (chosen, close))
    # yfinance gives an adjusted column to some tickers only, and an empty one to those that failed.
    adjusted = {column.asset for column in taken}
    lacking = [column for column in closes if column.asset not in adjusted]
    if lacking:
        table.notes.append(
            f"used {quoted(lacking[0].field)} for {listed(column.asset for column in lacking)}"
        )
    if len(fields) > 1:
        table.notes.append(f"used the column {quoted(fields[chosen])}")
    return taken + lacking, closes


def _assemble(
    table: Table,
    columns: list[Column],
    index: "pd.Index[int] | pd.DatetimeIndex",
    symbols: int | None,
    units: dict[str, frozenset[str]],
) -> pd.DataFrame:
    values = np.empty((len(index), len(columns)))
    for k, column in enumerate(columns):
        numbers = to_numbers(table, column.place)
        if "%" in numbers.units and numbers.bare_row is not None:
            raise table.fault(
                numbers.bare_row, column.place, "this has no % sign, but others have. Write all alike."
            )
        values[:, k], units[column.asset] = numbers.values, numbers.units
    coded = np.isin(values, _GAP_CODES)
    if coded.any():
        table.notes.append(f"took {counted(int(coded.sum()), 'value')} such as {values[coded][0]:g} as gaps")
        values[coded] = np.nan
    if symbols is None:
        return merge_repeats(pd.DataFrame(values, index, [c.asset for c in columns]), table.name, table.notes)
    frame = _widen(table, values[:, 0], index, symbols)
    units.update(dict.fromkeys(frame.columns, units.pop(columns[0].asset)))
    return frame


def _widen(
    table: Table, values: Vector, index: "pd.Index[int] | pd.DatetimeIndex", symbols: int
) -> pd.DataFrame:
    names = [text_of(cell) for cell in table.columns[symbols]]
    if "" in names:
        raise table.fault(names.index(""), symbols, "the asset's name is missing. Add it, or remove the row.")
    if len(set(names)) * index.nunique() > _MOST_CELLS:
        raise InputError(
            f"{table.name} has over {_MOST_CELLS:,} pairs of asset and date, the limit. Split it."
        )
    groups = pd.Series(values, index).groupby(np.array(names, dtype=object), sort=False)
    parts = [merge_repeats(group.to_frame(name), table.name, table.notes) for name, group in groups]
    return pd.concat(parts, axis=1, sort=True)


def _resembles_bars(values: Vector) -> bool:
    """Whether four neighbouring columns have a lasting highest and lowest, and two that keep crossing."""
    values = values[np.isfinite(values).all(axis=1)] if 4 <= values.shape[1] <= 10 else values[:0]
    for start in range(values.shape[1] - 3) if len(values) >= 20 else ():
        low, first, second, high = (four := values[:, start : start + 4])[:, np.argsort(four.mean(axis=0))].T
        inside = (low <= np.minimum(first, second)) & (np.maximum(first, second) <= high)
        if (
            inside.all()
            and np.median(high - low) < 0.1 * np.median(low)
            and np.diff(first > second).mean() > 0.25
        ):
            return True
    return False
