"""Formats whose cells have types of their own: xlsx workbooks and Parquet."""

import ast
import contextlib
import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from portfolio_app.data.files.tables.delimited import MOST_CELLS, too_many_cells
from portfolio_app.data.files.tables.opening import MOST_BYTES, too_large
from portfolio_app.data.files.tables.table import Cell, Hints, Row, Table
from portfolio_app.errors import InputError
from portfolio_app.support.text import listed, quoted, suggestion

# Numbers take far less memory here than text does.
_MOST_PARQUET_CELLS = 250_000_000


def workbook_rows(content: bytes, name: str, sheet: str | None, notes: list[str]) -> list[Row]:
    """The rows of the named sheet, or of the first visible one that holds a table."""
    import openpyxl

    with _damage_reported(name, "xlsx workbook"):
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_BYTES:
            raise too_large(name)
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        titles = [each.title for each in sheets]
        candidates = [each for each in sheets if each.sheet_state == "visible"]
        if sheet is not None:
            candidates = [each for each in sheets if each.title.casefold() == sheet.casefold()]
            if not candidates and sheet.isdecimal() and 1 <= int(sheet) <= len(sheets):
                candidates = [sheets[int(sheet) - 1]]
            if not candidates:
                raise InputError(f"{name} has no sheet {quoted(sheet)}. {suggestion(sheet, titles)}")
        for chosen in candidates:
            rows = _sheet_rows(chosen, name)
            with_digits = (
                row for row in rows if any(char.isdigit() for cell in row.cells for char in str(cell))
            )
            if chosen is candidates[-1] or (next(with_digits, None) and next(with_digits, None)):
                break
        if sheet is None and len(titles) > 1:
            notes.append(
                f"read the sheet {quoted(chosen.title)}; --sheet chooses among {listed(map(quoted, titles))}"
            )
        return rows


def parquet_table(content: bytes, name: str, hints: Hints) -> Table:
    import pyarrow
    import pyarrow.parquet

    with _damage_reported(name, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns > _MOST_PARQUET_CELLS:
            raise InputError(f"{name} has over {_MOST_PARQUET_CELLS:,} cells. Pass returns as a .npy file.")
        stored = file.read(use_threads=False)
        layout = stored.schema.pandas_metadata or {}
        levels = max(len(layout.get("column_indexes", ())), 1)
        # pandas stores the index last, and several header rows as the text of a tuple.
        names = stored.column_names
        order = sorted(range(len(names)), key=lambda k: names[k] not in layout.get("index_columns", ()))
        headings, columns = [], []
        for k in order:
            heading = "" if names[k].startswith("__index_level_") else names[k]
            parts = ast.literal_eval(heading) if levels > 1 and heading.startswith("(") else (heading,)
            headings.append((*map(str, parts), *[""] * (levels - len(parts))))
            column = stored.column(k)
            numeric = pyarrow.types.is_floating(column.type) or pyarrow.types.is_integer(column.type)
            columns.append(
                column.to_numpy().astype(np.float64) if numeric else list(map(_cell, column.to_pylist()))
            )
        if not stored.num_rows:
            raise InputError(f"{name} has no rows.")
        return Table(name, headings, columns, range(1, stored.num_rows + 1), hints)


def _sheet_rows(sheet: Any, name: str) -> list[Row]:
    sheet.reset_dimensions()  # the stored size is often wrong
    rows, count = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values) + 1
        if count > MOST_CELLS:
            raise too_many_cells(name)
        rows.append(Row(line, [_cell(value) for value in values]))
    return rows


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else value.isoformat() if isinstance(value, dt.date) else str(value)


@contextlib.contextmanager
def _damage_reported(name: str, kind: str) -> Iterator[None]:
    """The libraries raise errors of many kinds on damaged bytes."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable {kind} ({quoted(error)}). Save it again, or as CSV."
        ) from error
