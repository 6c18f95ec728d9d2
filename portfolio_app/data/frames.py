"""Any table that a program hands us, as a pandas DataFrame: arrays, Series, and polars or Arrow tables."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date, period_dates, to_dates
from portfolio_app.data.files.tables.table import Hints, Table
from portfolio_app.errors import InputError
from portfolio_app.support.text import quoted

# A long table may have its dates after the assets' names. No more columns than this are looked at.
_LEADING_COLUMNS = 4


def is_table(given: object) -> bool:
    return isinstance(given, pd.DataFrame | pd.Series | np.ndarray) or _is_foreign(given)


def to_pandas(given: Any) -> Any:
    """A polars or Arrow table or column, through the Arrow stream protocol. Anything else comes back as it is."""
    if not _is_foreign(given):
        return given
    import pyarrow

    stream = pyarrow.chunked_array(given.collect() if hasattr(given, "collect") else given)
    if not pyarrow.types.is_struct(stream.type):
        return stream.to_pandas().rename(getattr(given, "name", None))
    return _without_decimals(pyarrow.Table.from_struct_array(stream).to_pandas(date_as_object=False))


def _without_decimals(frame: pd.DataFrame) -> pd.DataFrame:
    """With floats in place of `Decimal`s, as which databases keep prices."""
    objects = frame.columns[frame.dtypes.to_numpy() == np.dtype(object)]
    decimals = [name for name in objects if pd.api.types.infer_dtype(frame[name]) == "decimal"]
    if not decimals:
        return frame
    return frame.astype(dict.fromkeys(decimals, np.float64))


def by_first_text(given: Any) -> Any:
    """As `to_pandas`. Such a table has no index, so its first column of text names its rows."""
    table = to_pandas(given)
    if table is given or not isinstance(table, pd.DataFrame):
        return table
    texts = [name for name in table.columns if not pd.api.types.is_numeric_dtype(table[name])]
    return table.set_index(texts[0]) if texts else table


def dated_frame(given: Any, noun: str = "returns") -> pd.DataFrame:
    """With a column for each asset, any dates in the index, and the oldest row first."""
    frame = _widened(labelled_frame(given, noun), noun)
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.is_monotonic_increasing:
        return frame.sort_index()
    return frame


def labelled_frame(given: Any, noun: str = "returns") -> pd.DataFrame:
    """As `dated_frame`, with the rows in the order in which they were given."""
    frame = to_pandas(given)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    elif isinstance(frame, np.ndarray) and frame.ndim == 2:
        frame = pd.DataFrame(frame, copy=False)
    if not isinstance(frame, pd.DataFrame):
        problem = f"The {noun} must be a DataFrame or a 2-D array, not {type(frame).__name__}."
        if isinstance(frame, str) or hasattr(frame, "stem"):
            problem += " To read a file, use load_returns(prices=FILE)."
        raise InputError(problem)
    check_not_empty(frame, noun)
    _check_layout(frame, noun)
    return _with_dates_as_index(_without_decimals(frame), noun)


def _widened(frame: pd.DataFrame, noun: str) -> pd.DataFrame:
    """With a column for each asset, if it is long: a row for each date and asset, and a column of their names."""
    if not isinstance(frame.index, pd.DatetimeIndex) or frame.index.is_unique:
        return frame
    numeric = [name for name, kind in frame.dtypes.items() if pd.api.types.is_numeric_dtype(kind)]
    texts = [
        name for name in frame.columns.difference(numeric, sort=False) if isinstance(frame[name].iloc[0], str)
    ]
    symbol = _likeliest(texts, headings.ASSET)
    fields = headings.BARS["return"]
    if noun == "prices":
        fields = (*headings.BARS["adjusted"], *headings.CLOSE)
    value = _likeliest(numeric, fields)
    if symbol is None or value is None:
        return frame
    names = frame[symbol]
    faulty = names.isna().to_numpy() | pd.MultiIndex.from_arrays([frame.index, names]).duplicated()
    if faulty.any():
        raise InputError(
            f"On {frame.index[faulty][0]:%Y-%m-%d}, a name in the column {quoted(symbol)} of the {noun} is missing or "
            "repeated. Keep one row for each date and asset."
        )
    wide = frame.pivot(columns=symbol, values=value)[list(names.unique())]
    return wide.set_axis(list(wide.columns), axis="columns")


def _likeliest(labels: list[Any], known: Sequence[str]) -> Any:
    """The only label, or else the one that is earliest among those folded names. None if there is neither."""
    if len(labels) == 1:
        return labels[0]
    ranks = {label: rank for label in labels if (rank := headings.rank(str(label), known)) is not None}
    return min(ranks, key=lambda label: ranks[label], default=None)


def check_not_empty(frame: pd.DataFrame, noun: str = "returns") -> None:
    if frame.shape[1] == 0 or len(frame) == 0:
        raise InputError(f"The table of {noun} is empty: {len(frame)} rows and {frame.shape[1]} columns.")


def _is_foreign(given: object) -> bool:
    kind = type(given)
    streams = hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "collect_schema")
    return streams and not isinstance(given, pd.DataFrame | pd.Series)


def _check_layout(frame: pd.DataFrame, noun: str) -> None:
    if frame.shape[1] == 2 and frame.columns.tolist() == ["price", "date"]:
        raise InputError(
            "That is a table of last prices, from load_prices. Pass the table from load_returns."
        )
    if isinstance(frame.index, pd.MultiIndex):
        raise InputError(
            f"The {noun} have {frame.index.nlevels} levels of row labels, as after stack(). They need a row for each "
            "date and a column for each asset: use unstack()."
        )
    if frame.shape[1] > 1 and _is_date(frame.columns[0]) and _is_date(frame.columns[-1]):
        raise InputError(
            f"The columns of the {noun} are dates, such as {quoted(frame.columns[0])}. They need a row for each date "
            "and a column for each asset: transpose them with .T."
        )
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two columns are named {quoted(repeated)}. Give each asset its own name.")


def _is_date(label: object) -> bool:
    """Not a number such as 200112, which may be a ticker."""
    if isinstance(label, str):
        return bool(re.match(r"\d{1,4}[-/.]\d\d?([-/.]\d|$)", label) and looks_like_date(label))
    return isinstance(label, dt.date | pd.Period)


def _with_dates_as_index(frame: pd.DataFrame, noun: str) -> pd.DataFrame:
    # Rows that were filtered or sorted keep their numbers, though no longer as a range.
    if pd.api.types.is_integer_dtype(frame.index) and frame.shape[1] > 1:
        for place in (*range(min(frame.shape[1], _LEADING_COLUMNS)), -1):
            if _is_date(frame.iat[0, place]):
                frame = frame.set_index(frame.columns[place])
                break
    labels = frame.index
    if labels.inferred_type in ("string", "date", "datetime") and looks_like_date(str(labels[0])):
        texts = Table(
            f"The {noun}' index", [("date",)], [list(map(str, labels))], range(1, len(labels) + 1), Hints()
        )
        frame = frame.set_axis(to_dates(texts, 0))
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.tz is not None:
        frame = frame.tz_localize(None)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.set_axis(period_dates(frame.index))
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.hasnans:
        raise InputError(f"A row of the {noun} has no date. Drop it, or give it one.")
    return frame
