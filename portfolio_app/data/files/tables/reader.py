"""The chain of steps from a file to a `Table`. The kind of file is told from its bytes, not its name."""

from collections.abc import Collection

from portfolio_app.data.files.tables import delimited, layout, opening, typed
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.files.tables.table import Hints, Table
from portfolio_app.errors import InputError

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"%PDF": "a PDF",
    b"\x93NUMPY": "a NumPy array, which only --returns takes, by a name ending in .npy",
    b"<!doctype": "a web page, perhaps from a failed download",
    b"<html": "a web page, perhaps from a failed download",
    b"<?xml": "XML",
}


def read_table(file: File, hints: Hints, headings: Collection[str] = ()) -> Table:
    """`headings` are folded words by which the header of a table that is not a time series is known."""
    name, content = opening.name_of(file), opening.read_bytes(file)
    for start, kind in _FOREIGN.items():
        if content[:100].lstrip().lower().startswith(start.lower()):
            raise InputError(f"{name} is {kind}. Save the table as CSV, xlsx or Parquet.")
    if content.startswith(b"PAR1"):
        table = typed.parquet_table(content, name, hints)
        if not headings:
            sample = list(zip(*(column[:100] for column in table.columns[:50]), strict=True))
            table.date_column = layout.find_date_column(sample, hints)
        return table
    notes: list[str] = []
    if content.startswith(b"PK\x03\x04"):
        rows, separator = typed.workbook_rows(content, name, hints.sheet, notes), ""
    else:
        rows, separator = delimited.split(opening.decode(content, name, hints.encoding, notes), name)
    table = layout.find_table(rows, name, separator, hints, headings)
    table.notes[:0] = notes
    return table
