"""A table with a row for each asset, and columns of labels or numbers: sectors, countries, scores."""

from collections.abc import Collection, Iterable, Sequence

from portfolio_app.data.files.columns import asset_column
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.tables.numbers import is_missing, looks_like_number, numbers_among
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.files.tables.reader import read_records
from portfolio_app.data.files.tables.table import Cell, Hints, Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.notes import note
from portfolio_app.support.text import quoted

_MOST_COLUMNS = 1000


def read_attributes(
    file: File, hints: Hints, assets: Sequence[str], needed: Collection[str] = ()
) -> dict[str, dict[str, Cell]]:
    """Column -> asset -> value, with nothing for an empty cell. Rows of other assets are kept, for their labels.

    A column whose numbers cannot be read is left out, unless its heading is among the `needed`.
    """
    universe = Universe(assets, hints.symbols)
    table = read_records(file, hints, lambda text: universe.find(text) is not None)
    if len(table.columns) > _MOST_COLUMNS:
        raise InputError(
            f"{table.name} has over {_MOST_COLUMNS:,} columns, the limit. Keep those that you use."
        )
    place, _ = asset_column(table, universe)
    names = universe.names(list(map(text_of, table.columns[place])))
    known = set(assets)
    columns: dict[str, dict[str, Cell]] = {}
    for column in range(len(table.columns)):
        heading = table.heading(column)
        if column == place or not heading:
            continue
        if heading in columns:
            raise InputError(f"{table.name} has two columns headed {quoted(heading)}. Rename one.")
        try:
            cells = _values(table, column)
        except InputError as error:
            if heading.casefold() in map(str.casefold, needed):
                raise
            note("skipped-columns", f"Left out a column that no limit uses. {error.message}")
            continue
        columns[heading] = _values_by_name(table, column, zip(names, cells, strict=True), known)
    if not columns:
        raise InputError(
            f"{table.name} has only names. Add a headed column of labels or numbers, such as sector."
        )
    return columns


def _values_by_name(
    table: Table, column: int, pairs: Iterable[tuple[str, Cell | None]], assets: set[str]
) -> dict[str, Cell]:
    """The first value of each name. An asset's further rows must agree with it."""
    values: dict[str, Cell] = {}
    for row, (name, value) in enumerate(pairs):
        if value is None:
            continue
        first = values.setdefault(name, value)
        if value != first and name in assets:
            problem = f"{name} has {quoted(text_of(value))} here, but {quoted(text_of(first))} above."
            raise table.fault(row, column, f"{problem} Keep one row for it.")
    return values


def _values(table: Table, column: int) -> list[Cell | None]:
    cells = table.columns[column]
    numeric = [looks_like_number(cell) for cell in cells]
    numbers = numbers_among(table, column).values.tolist() if any(numeric) else cells
    # Among words, NA is North America or Namibia, and None is an answer.
    answers = () if any(numeric) else ("NA", "None", "none")

    def word(cell: Cell) -> str | None:
        return None if is_missing(cell) and cell not in answers else text_of(cell)

    return [
        number if is_number else word(cell)
        for cell, number, is_number in zip(cells, numbers, numeric, strict=True)
    ]
