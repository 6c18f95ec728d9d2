"""From a `Table` to a series for each asset: wide, long, one asset's bars, or several header rows."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portfolio_app.data.files.dating import RowLabels, by_own_dates, index_of, upright
from portfolio_app.data.files.fields import (
    NAMED_BY_PLACE,
    Column,
    as_bars,
    choose_field,
    label_columns,
    symbol_column,
)
from portfolio_app.data.files.repeats import merge_repeats
from portfolio_app.data.files.tables.headings import BARS, fold
from portfolio_app.data.files.tables.numbers import is_missing, numbers_as_written, with_cells
from portfolio_app.data.files.tables.table import Cell, Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, note, pass_on
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import counted, quoted

# Research data sets mark a gap with these. No price or return can have such a value.
_GAP_CODES = (-99.99, -999.0, -9999.0)
_CRSP_GAP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_EVENTS = "dividend", "gain", "split"
_MOST_CELLS = 250_000_000
_SAMPLE_COLUMNS = 50


@dataclass(eq=False)
class Series:
    """`values` has a column per asset, and NaN for gaps. `closes` are unadjusted, where the file has both.

    `units` gives each asset's "%" or currency signs. `context` is the file's titles and headings. `assets` are all
    that it has, read or not. `events` has, for each kind of event that stands beside the closes, a column per asset.
    """

    values: pd.DataFrame
    closes: pd.DataFrame | None
    units: dict[str, frozenset[str]]
    context: str
    assets: list[str]
    events: dict[str, pd.DataFrame]


def to_series(table: Table, holds_prices: bool, wanted: set[str]) -> list[Series]:
    """One for each column of dates. `wanted` are folded names: if there are any, other columns are not read."""
    return [_series(block, holds_prices, wanted) for block in by_own_dates(upright(table))]


def _series(table: Table, holds_prices: bool, wanted: set[str]) -> Series:
    index, places = index_of(table)
    symbols = symbol_column(table, places, index)
    places = [place for place in places if place != symbols]
    if not places:
        raise InputError(f"{table.name} has no column of numbers beside its dates or labels.")
    long = symbols is not None
    excluded = set(map(str.casefold, table.hints.exclude))
    with collecting() as on_labels:
        columns = label_columns(table, places, long)
    # Columns that the user names as assets are no bars.
    named = wanted | excluded
    are_assets = any(column.asset.casefold() in named and not column.field for column in columns)
    bars = None
    with collecting() as on_bars:
        if holds_prices and not table.hints.column and not are_assets:
            bars = as_bars(table, columns, index, long)
    if bars is not None:
        columns = bars
        on_labels = [each for each in on_labels if each.code != NAMED_BY_PLACE]
    pass_on([*on_labels, *on_bars])
    chosen, unadjusted = choose_field(table, columns, holds_prices)
    assets = [column.asset for column in chosen]
    # Where the names leave no column, all are read, and a later step says which name is wrong.
    chosen = [column for column in chosen if column.asset.casefold() not in excluded] or chosen
    chosen = [column for column in chosen if column.asset.casefold() in wanted] or chosen
    values, units = _assemble(table, chosen, index, symbols)
    if long:
        assets = values.columns.tolist()
    closes = None
    events = {}
    if unadjusted:
        closes, _ = _assemble(table, unadjusted, index, symbols)
        for kind in _EVENTS:
            of_kind = [column for column in columns if fold(column.field) in BARS[kind]]
            if of_kind:
                events[kind], _ = _assemble(table, of_kind, index, symbols)
    context = " ".join([table.title, *map(table.heading, places[:_SAMPLE_COLUMNS])])
    return Series(values, closes, units, context, assets, events)


def _assemble(
    table: Table, columns: list[Column], index: RowLabels, symbols: int | None
) -> tuple[pd.DataFrame, dict[str, frozenset[str]]]:
    """The values with a column for each asset, and each asset's units."""
    values = np.empty((len(index), len(columns)))
    units = {}
    for position, column in enumerate(columns):
        cells = table
        if fold(column.field) in BARS["coded_return"]:
            cells = with_cells(table, column.place, _without_code)
        numbers = numbers_as_written(cells, column.place)
        if "%" in numbers.units and numbers.bare_row is not None:
            raise table.fault(
                numbers.bare_row, column.place, "this has no % sign, but others have. Write all alike."
            )
        values[:, position] = numbers.values
        units[column.asset] = numbers.units
    _decode(table, columns[0], values)
    if symbols is None:
        frame = pd.DataFrame(values, index, [column.asset for column in columns])
    else:
        frame = _widen(table, values[:, 0], index, symbols)
        units = dict.fromkeys(frame.columns, units[columns[0].asset])
    return merge_repeats(frame, table.name, table.hints.duplicates), units


def _without_code(cell: Cell) -> Cell:
    return "" if isinstance(cell, str) and re.fullmatch(r"\s*\.?[A-Z]\s*", cell) else cell


def _decode(table: Table, first: Column, values: Vector) -> None:
    """Replaces, in place, what research data sets write for a gap or for a price without a trade."""
    field = fold(first.field)
    codes = list(_GAP_CODES)
    if field in BARS["coded_return"]:
        if table.find(["permno"]) is not None:
            codes += _CRSP_GAP_CODES
        letters = sum(
            _without_code(cell) != cell and not is_missing(cell) for cell in table.columns[first.place]
        )
        if letters:
            note("gap-codes", f"took {counted(letters, 'letter code')} as gaps.")
    coded = np.isin(values, codes)
    if coded.any():
        note("gap-codes", f"took {counted(int(coded.sum()), 'value')} such as {values[coded][0]:g} as gaps.")
        values[coded] = np.nan
    if field in BARS["signed_price"]:
        negative = int((values < 0).sum())
        if negative:
            note(
                "negative-prices", f"took {counted(negative, 'negative price')} by size, as CRSP means them."
            )
        values[:] = np.where(values == 0, np.nan, np.abs(values))
        note(
            "unadjusted-prices",
            f"{quoted(first.field)} is not adjusted for splits or dividends; with {option('returns')}, RET is.",
        )


def _widen(table: Table, values: Vector, index: RowLabels, symbols: int) -> pd.DataFrame:
    """From a long table's one column of values to a column for each asset."""
    names = [text_of(cell) for cell in table.columns[symbols]]
    if "" in names:
        raise table.fault(names.index(""), symbols, "the asset's name is missing. Add it, or remove the row.")
    if len(set(names)) * index.nunique() > _MOST_CELLS:
        raise InputError(
            f"{table.name} has over {_MOST_CELLS:,} pairs of asset and date, the limit. Split it."
        )
    codes, assets = pd.factorize(np.array(names, dtype=object))
    # A row for each date, and a further one each time that an asset repeats it.
    earlier_repeats = pd.Series(codes).groupby([codes, index]).cumcount().to_numpy()
    days, dates = pd.factorize(index, sort=True)
    labels, rows = np.unique(earlier_repeats * len(dates) + days, return_inverse=True)
    if len(labels) * len(assets) > _MOST_CELLS:
        raise InputError(f"{table.name} repeats its dates too often. Keep one row for each asset and date.")
    wide = np.full((len(labels), len(assets)), np.nan)
    wide[rows, codes] = values
    return pd.DataFrame(wide, pd.DatetimeIndex(dates[labels % len(dates)], name="date"), list(assets))
