"""Inputs with a row for each asset, from a file or from a program: expected returns, weights and covariances."""

from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from portfolio_app.data.files.asset_numbers import read_asset_numbers
from portfolio_app.data.files.covariances import read_covariance
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.tables.opening import File, name_of
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.frames import by_first_text
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.arguments import parse_fraction
from portfolio_app.support.arrays import FloatSeries, Matrix
from portfolio_app.support.text import listed, near_miss

ByAsset: TypeAlias = FloatSeries | Mapping[str, float] | File


def by_asset(
    given: ByAsset, what: str, names: Sequence[str], hints: Hints, assets: Sequence[str] = ()
) -> FloatSeries:
    """One number for each asset, from a file or a mapping. `names` are its column's usual headings, folded.

    The result's name says where it came from. A file of weights has its cash and unnamed rows added up under `CASH`.
    """
    if isinstance(given, str | PathLike):
        values = read_asset_numbers(given, what, names, hints, Universe(assets, hints.symbols))
    else:
        values = _from_program(given, what, assets).rename(index=str).rename(f"the {what}")
        if hints.symbols:
            values = values.rename(index=hints.ticker_for)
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


def _from_program(given: Any, what: str, assets: Sequence[str]) -> FloatSeries:
    """Numbers without names are in the order of the assets."""
    given = by_first_text(given)
    if isinstance(given, pd.DataFrame) and 1 in given.shape:
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.iloc[0]
    if isinstance(given, list | tuple | np.ndarray) and len(assets):
        if np.shape(given) != (len(assets),):
            raise InputError(
                f"The {what} have no names, so there must be one for each of {listed(assets)}. Or give a dict."
            )
        given = dict(zip(assets, given, strict=True))
    if not isinstance(given, pd.Series | Mapping):
        raise InputError(
            f"The {what} must map each asset's name to a number, and not be a {type(given).__name__}."
        )
    try:
        values = pd.Series(given)
        if not pd.api.types.is_numeric_dtype(values):
            values = values.map(lambda value: parse_fraction(value) if isinstance(value, str) else value)
        return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must map each asset's name to a number: {error}.") from error


def matched(index: Collection[str], assets: Sequence[str], source: str) -> list[str]:
    """For each asset, its name in `index`, where letter case may differ."""
    by_folded = {name.casefold(): name for name in index}
    names = [asset if asset in index else by_folded.get(asset.casefold(), "") for asset in assets]
    unused = sorted(set(index) - set(names))
    missing = [asset for asset, name in zip(assets, names, strict=True) if not name]
    if missing:
        hint = near_miss(missing[0], unused)
        raise InputError(
            f"There is nothing for {listed(missing)} in {source}.{hint} Add it, or choose assets with "
            f"{option('tickers')}."
        )
    if unused:
        note(
            "not-among-assets",
            f"Not used from {source}, since they are not among the assets: {listed(unused)}.",
        )
    return names


def names_in(given: object) -> list[str]:
    """The assets that a Series or a mapping names. Anything else names none."""
    return list(map(str, given.keys())) if isinstance(given, pd.Series | Mapping) else []


def covariance_table(
    given: pd.DataFrame | Matrix | File, hints: Hints, assets: Sequence[str] = ()
) -> pd.DataFrame:
    """A table from a file has that file's name in `attrs["source"]`.

    An array is in the order of `assets`, if there are any.
    """
    if isinstance(given, np.ndarray):
        count = len(assets) or len(np.atleast_1d(given))
        if given.shape != (count, count) or given.dtype.kind not in "fiu":
            raise InputError(
                f"The covariance is an array of {given.dtype} with the shape {given.shape}. It must be {count} x "
                f"{count} numbers, in the order of the assets, or else a DataFrame labelled by asset.",
                setting="covariance",
            )
        return pd.DataFrame(np.asarray(given), list(assets) or None, list(assets) or None)
    table = by_first_text(given)
    if isinstance(table, pd.DataFrame):
        # A square polars or Arrow table with no column of names has its rows in the order of its columns.
        was_converted = table is not given
        if was_converted and isinstance(table.index, pd.RangeIndex) and len(table) == table.shape[1]:
            return table.set_axis(table.columns)
        return table
    if not isinstance(given, str | PathLike):
        raise InputError(
            "The covariance must be a DataFrame labelled by asset, an array, or the name of a file.",
            setting="covariance",
        )
    covariance = read_covariance(given, hints)
    covariance.attrs = {"source": name_of(given)}
    return covariance
