"""Target weights from a file or a mapping."""

from dataclasses import dataclass

import pandas as pd

from portfolio_app.data.files import headings
from portfolio_app.data.files.named import ByAsset, by_asset
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.errors import InputError
from portfolio_app.support.text import percent

# Targets that miss 100% by no more than this were rounded, as 33% three times is.
_ROUNDING = 0.0101


@dataclass(frozen=True, eq=False)
class Targets:
    """Weights that have been checked. What they leave of 1 is meant to be cash."""

    weights: "pd.Series[float]"


def read_targets(targets: ByAsset, hints: Hints, notes: list[str]) -> Targets:
    weights = by_asset(targets, "targets", headings.TARGET, hints, notes)
    total = float(weights.sum())
    if abs(total / 100 - 1) <= _ROUNDING:
        notes.append(f"The weights in {weights.name} total {total:g}, so they were read as percentages.")
    elif abs(total - 1) > _ROUNDING:
        hint = " To keep the rest as cash, add a row named CASH." if total < 1 else ""
        raise InputError(
            f"The weights in {weights.name} total {percent(total)}, not 100%. Correct them.{hint}"
        )
    elif abs(total - 1) > 1e-12:
        notes.append(f"The weights in {weights.name} total {100 * total:.6g}%, and were rescaled to 100%.")
    weights = (weights / total)[weights.index.str.casefold() != "cash"]
    if weights.empty:
        raise InputError(f"There is no asset in {weights.name}. To sell one, give it a weight of 0.")
    return Targets(weights)
