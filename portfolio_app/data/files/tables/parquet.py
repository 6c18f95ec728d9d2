"""From a Parquet file to a `Table`."""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd

from portfolio_app.data.files.tables.dates import period_dates
from portfolio_app.data.files.tables.delimited import MOST_CELLS, too_many_cells
from portfolio_app.data.files.tables.opening import damage_reported
from portfolio_app.data.files.tables.table import Cell, Hints, Table, to_cell
from portfolio_app.errors import InputError
from portfolio_app.support.text import listed, quoted

# Numbers take far less memory here than text does.
_MOST_PARQUET_CELLS = 250_000_000
_MOST_PARQUET_BYTES = 4_000_000_000
# The units of a period that pandas wrote otherwise before version 2.2.
_RENAMED_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def parquet_table(content: bytes, name: str, hints: Hints) -> Table:
    import pyarrow
    import pyarrow.parquet

    with damage_reported(name, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        nested = [field.name for field in file.schema_arrow if pyarrow.types.is_nested(field.type)]
        if nested:
            raise InputError(
                f"{name} has lists or records in {listed(map(quoted, nested))}. Save it without them."
            )
        texts = [field.name for field in file.schema_arrow if not _is_number(field.type)]
        _check_size(file.metadata, len(texts), name)
        # As a dictionary, a text that repeats is held once.
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content), read_dictionary=texts)
        layout = file.schema_arrow.pandas_metadata or {}
        if not file.metadata.num_rows:
            raise InputError(f"{name} has no rows.")
        # Unlike `read`, this takes no more rows than were counted above, whatever a column declares.
        batches = file.iter_batches(file.metadata.num_rows, use_threads=False)
        stored = pyarrow.Table.from_batches(batches)
        levels = max(len(layout.get("column_indexes", ())), 1)
        # pandas stores the index last, and a table has it first.
        names = stored.column_names
        index_names = layout.get("index_columns", ())
        order = sorted(range(len(names)), key=lambda place: names[place] not in index_names)
        headings = [_heading(names[place], levels) for place in order]
        kinds = {column.get("field_name"): column.get("numpy_type") for column in layout.get("columns", ())}
        columns = [_cells(stored.column(place), str(kinds.get(names[place]))) for place in order]
        return Table(name, headings, columns, range(1, stored.num_rows + 1), hints)


def _heading(name: str, levels: int) -> tuple[str, ...]:
    """pandas stores several header rows as the text of a tuple."""
    if name.startswith("__index_level_"):
        parts = [""]
    elif levels > 1 and name.startswith("("):
        parts = list(map(str, ast.literal_eval(name)))
    else:
        parts = [name]
    return (*parts, *[""] * (levels - len(parts)))


def _cells(column: Any, pandas_type: str) -> Any:
    # A period is stored as a count since 1970, whose unit only pandas' name for the type tells.
    period = re.fullmatch(r"period\[(\d*)([A-Za-z]+)(.*)\]", pandas_type)
    if period and getattr(column.type, "storage_type", column.type) == "int64":
        multiple, unit, anchor = period.groups()
        frequency = multiple + _RENAMED_UNITS.get(unit, unit) + anchor
        counts = column.cast("int64").fill_null(pd.NaT.value).to_numpy()
        return list(map(to_cell, period_dates(pd.PeriodIndex.from_ordinals(counts, freq=frequency))))
    if _is_number(column.type):
        return column.to_numpy().astype(np.float64)
    return _texts(column)


def _is_number(kind: Any) -> bool:
    import pyarrow

    return bool(pyarrow.types.is_floating(kind) or pyarrow.types.is_integer(kind))


def _check_size(metadata: Any, text_columns: int, name: str) -> None:
    """From what the file declares, before any of it is read.

    It does not ask for a column's own metadata: if that is damaged, pyarrow aborts the process.
    """
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(abs(group.num_rows) for group in groups))
    if rows * text_columns > MOST_CELLS:
        raise too_many_cells(name)
    values = rows * metadata.num_columns
    if values > _MOST_PARQUET_CELLS or sum(group.total_byte_size for group in groups) > _MOST_PARQUET_BYTES:
        raise InputError(
            f"{name} has over {_MOST_PARQUET_CELLS:,} cells or 4 GB. Pass returns as a .npy file."
        )


def _texts(column: Any) -> list[Cell]:
    cells: list[Cell] = []
    for chunk in column.chunks:
        if hasattr(chunk, "dictionary"):
            words = [*map(to_cell, chunk.dictionary.to_pylist()), ""]  # a null gets the code -1
            cells += [words[code] for code in chunk.indices.cast("int64").fill_null(-1).to_pylist()]
        else:
            cells += map(to_cell, chunk.to_pylist())
    return cells
