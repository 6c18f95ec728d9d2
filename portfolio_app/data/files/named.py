"""Tables with a row for each asset: expected returns, targets and covariances. They are matched by name."""

import re
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd

from portfolio_app.data.files import headings
from portfolio_app.data.files.tables.numbers import looks_like_number, to_numbers
from portfolio_app.data.files.tables.opening import File, name_of
from portfolio_app.data.files.tables.reader import read_table
from portfolio_app.data.files.tables.table import TOTALS, Hints, Table, fold, text_of
from portfolio_app.errors import InputError
from portfolio_app.support.text import listed, near_miss, quoted

ByAsset: TypeAlias = "pd.Series[float] | Mapping[str, float] | File"


def asset_column(table: Table) -> int:
    column = table.find(headings.ASSET)
    if column is None:
        texts = (k for k, cells in enumerate(table.columns) if not all(map(looks_like_number, cells)))
        column = next(texts, 0)
    return column


def by_asset(
    given: ByAsset, what: str, names: Sequence[str], hints: Hints, notes: list[str]
) -> "pd.Series[float]":
    """One number for each asset, from a file or a mapping. `names` are its column's usual headings, folded.

    The result's name says where it came from.
    """
    if isinstance(given, str | PathLike):
        values = _read_column(given, what, names, hints, notes)
    else:
        try:
            values = pd.Series(given, dtype=np.float64).rename(index=str).rename(f"the {what}")
        except (TypeError, ValueError) as error:
            raise InputError(f"The {what} must map each asset's name to a number: {error}.") from error
    if not np.isfinite(values).all():
        raise InputError(
            f"In {values.name}, {listed(values.index[~np.isfinite(values)])} has no number. Give it one."
        )
    conflicts = values.groupby(level=0).nunique() > 1
    if conflicts.any():
        raise InputError(
            f"In {values.name}, {listed(conflicts.index[conflicts])} has two different values. Keep one."
        )
    return values[~values.index.duplicated()]


def matched(index: Collection[str], assets: Sequence[str], source: str, notes: list[str]) -> list[str]:
    """For each asset, its name in `index`, where letter case may differ."""
    by_folded = {name.casefold(): name for name in index}
    names = [asset if asset in index else by_folded.get(asset.casefold(), "") for asset in assets]
    unused = sorted(set(index) - set(names))
    missing = [asset for asset, name in zip(assets, names, strict=True) if not name]
    if missing:
        hint = near_miss(missing[0], unused)
        raise InputError(
            f"There is nothing for {listed(missing)} in {source}.{hint} Add it, or choose assets with --tickers."
        )
    if unused:
        notes.append(f"Not used from {source}, since they are not among the assets: {listed(unused)}.")
    return names


def respelled(table: pd.DataFrame, assets: Sequence[str]) -> pd.DataFrame:
    """With rows whose names differ from an asset's only in case, or in . / and -, spelled as that asset."""
    spelling, known = {_key(asset): asset for asset in assets}, set(assets)
    return table.rename(index=lambda name: name if name in known else spelling.get(_key(str(name)), name))


def covariance_table(given: "pd.DataFrame | File", hints: Hints) -> pd.DataFrame:
    """With its source and any notes in `attrs`."""
    if isinstance(given, pd.DataFrame):
        return given
    if not isinstance(given, str | PathLike):
        raise InputError("The covariance must be a DataFrame labelled by asset, or the name of a file.")
    notes: list[str] = []
    table = _read_covariance(given, hints, notes)
    table.attrs = {"source": name_of(given), "notes": notes}
    return table


def _read_covariance(file: File, hints: Hints, notes: list[str]) -> pd.DataFrame:
    """A square table with the assets' names above it, and usually beside it. One triangle may be empty."""
    table = read_table(file, hints, headings.ASSET)
    notes += [f"{table.name}: {note}." for note in table.notes]
    numeric = [k for k, cells in enumerate(table.columns) if any(map(looks_like_number, cells))]
    label = next((k for k in range(len(table.columns)) if k not in numeric), None)
    if label is None and len(numeric) == len(table.lines) + 1:  # the names are numbers too
        label = numeric.pop(0)
    names = [table.headings[k][0] if table.headings[k] else "" for k in numeric]
    rows = names if label is None else list(map(text_of, table.columns[label]))
    count = len(table.lines) - (label is not None and fold(rows[-1]) in TOTALS)
    if count != len(numeric) or not all(names):
        raise InputError(
            f"{table.name} has {count} rows and {len(numeric)} columns of numbers. A covariance needs a row and a "
            "column for each asset, with the assets' names above the columns."
        )
    values = np.column_stack([to_numbers(table, place).values for place in numeric])
    return pd.DataFrame(values[:count], rows[:count], names)


def _read_column(
    file: File, what: str, names: Sequence[str], hints: Hints, notes: list[str]
) -> "pd.Series[float]":
    table = read_table(file, hints, (*headings.ASSET, *names))
    notes += [f"{table.name}: {note}." for note in table.notes]
    label = asset_column(table)
    if (
        len(table.lines) == 1
        and all(any(h) for h in table.headings)
        and all(looks_like_number(c[0]) for c in table.columns)
    ):
        across = {table.heading(k): to_numbers(table, k).values[0] for k in range(len(table.columns))}
        return pd.Series(across, name=table.name)
    others = [k for k, cells in enumerate(table.columns) if k != label and any(map(looks_like_number, cells))]
    column = table.find(names)
    column = others[0] if column is None and len(others) == 1 else column
    if column is None:
        raise InputError(
            f"{name_of(file)} needs a column of assets and one of {what}. Head them asset and {names[0]}."
        )
    if len(others) > 1:
        notes.append(f"{table.name}: took the {what} from the column {quoted(table.heading(column))}.")
    numbers, assets = to_numbers(table, column), list(map(text_of, table.columns[label]))
    if "" in assets:
        raise table.fault(assets.index(""), label, "the asset's name is missing. Add it, or remove the row.")
    values = pd.Series(numbers.values, assets, name=table.name)
    if "%" in table.heading(column) and "%" not in numbers.units:
        notes.append(f"{table.name}: read {quoted(table.heading(column))} as percentages.")
        values /= 100
    if len(values) > 1 and fold(assets[-1]) in TOTALS:
        notes.append(f"{table.name}: skipped the row {quoted(assets[-1])}.")
        values = values.iloc[:-1]
    return values


def _key(name: str) -> str:
    return re.sub(r"[./ ]", "-", name.casefold())
