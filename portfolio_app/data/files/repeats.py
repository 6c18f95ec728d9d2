"""Dates and assets that a file has more than once."""

import numpy as np
import pandas as pd

from portfolio_app.data.returns import day
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.support.text import counted, listed, quoted

# Repeats agree if they differ by no more than this share of their size.
_ROUNDING = 1e-12


def merge_repeats(frame: pd.DataFrame, name: str, keep: str | None) -> pd.DataFrame:
    """One row for each date and one column for each asset, oldest first. Its notes do not name the file.

    Repeats must agree, unless `keep` says that the file's "first" or "last" counts.
    """
    repeated = frame.columns[frame.columns.duplicated()].unique()
    if len(repeated):
        note("repeats-merged", f"merged the repeated columns of {listed(repeated)}.")
        # Each further column of an asset goes under its first, where it is merged as repeated rows are.
        occurrence = pd.Series(frame.columns).groupby(frame.columns).cumcount().to_numpy()
        frame = pd.concat([frame.loc[:, occurrence == count] for count in range(occurrence.max() + 1)])
    elif not frame.index.is_unique:
        note("repeats-merged", f"merged {counted(int(frame.index.duplicated().sum()), 'repeated row')}.")
    if frame.index.is_unique:
        return frame if frame.index.is_monotonic_increasing else frame.sort_index()
    groups = frame.groupby(level=0)
    least = groups.min()
    most = groups.max()
    differing = (most - least > _ROUNDING * most.abs()).to_numpy()
    if not differing.any():
        return least
    dates = list(map(day, least.index[np.flatnonzero(differing.any(axis=1))]))
    if keep is not None:
        note(
            "repeats-differ",
            f"kept the {keep} of the differing values on {counted(len(dates), 'date')} ({listed(dates, 4)}).",
            setting="duplicates",
        )
        return groups.first() if keep == "first" else groups.last()
    row, column = np.argwhere(differing)[0]
    values = f"{least.to_numpy()[row, column]:.12g} and {most.to_numpy()[row, column]:.12g}"
    problem = f"{name}: {quoted(least.columns[column])} has two values for {dates[0]}: {values}."
    if len(dates) > 1:
        problem += f" That happens on {len(dates):,} dates: {listed(dates)}."
    if least.columns[column] in repeated:
        problem += (
            " Two columns have that name, or two files, perhaps in different folders. If they are different "
            "assets, rename one."
        )
    raise InputError(
        f"{problem} Remove the wrong ones, or choose by their order in the file with "
        f"{option('duplicates', 'first')} or {option('duplicates', 'last')}."
    )
