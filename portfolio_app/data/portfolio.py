"""A portfolio that the user gives: weights, or holdings that are valued."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import pandas as pd

from portfolio_app.data.files.asset_numbers import MOST_IN_FRACTIONS, WEIGHT_ROUNDING
from portfolio_app.data.files.named import ByAsset, by_asset
from portfolio_app.data.files.names import Universe, respelled
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.positions import Positions
from portfolio_app.data.returns import to_vector
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import Note, collecting, warn
from portfolio_app.objectives import OBJECTIVES
from portfolio_app.support.arrays import FloatSeries, Rows, Vector
from portfolio_app.support.text import ROUNDS_TO_ZERO, listed, percent, quoted, suggestion

# Weights that miss 100% by no more than this do so by floating-point error alone.
_FLOAT_ERROR = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Checked `weights` by asset. What they leave of 1 is cash. `value` is its worth in money, if that is known.

    From holdings it has `lots`, with the columns asset, account, currency, shares, cost (the lot's total),
    cost_currency and acquired. What the file does not give is empty.

    >>> from portfolio_app import load_holdings
    >>> load_holdings({"A": 3, "CASH": 100}, {"A": 100.0}).cash
    0.25
    """

    weights: FloatSeries
    value: float | None = None
    notes: tuple[str, ...] = ()
    lots: pd.DataFrame | None = None
    # The shares and the records behind it, if it came from holdings. Tax needs them.
    _positions: "Positions | None" = None

    def __repr__(self) -> str:
        return f"<Portfolio: {largest_holdings(self.weights, 4)}>"

    @property
    def cash(self) -> float:
        left = 1 - float(self.weights.sum())
        return left if abs(left) > _FLOAT_ERROR else 0.0

    def returns(self, rows: Rows, interest: Vector) -> Vector:
        """At these weights in every period. `rows` has a column for each, and cash earns `interest` in each."""
        return np.asarray(rows @ to_vector(self.weights) + self.cash * interest, dtype=np.float64)

    def on_starting_from(self, cash: float) -> list[Note]:
        """A note, if that starting sum is not what these holdings are worth."""
        if self.value is None or math.isclose(cash, self.value):
            return []
        message = (
            f"The holdings are worth {self.value:,.2f}, but only their weights are used, on a starting sum of "
            f"{cash:,.2f}. To start from their worth, give it as the cash."
        )
        return [Note("holdings-value-unused", message, setting="cash")]

    def among(self, assets: Sequence[str]) -> Self:
        """With only what is held, spelled as in `assets`, which must have it all."""
        weights = respelled(self.weights.to_frame(), assets).iloc[:, 0]
        weights = weights[weights.index.isin(assets) | (weights != 0)]
        unknown = weights.index[~weights.index.isin(assets)]
        if len(unknown):
            hint = Universe(assets).suggestions(unknown).strip() or suggestion(unknown[0], assets)
            raise InputError(
                f"The data has no {listed(map(quoted, unknown))}, named in {self.weights.name}. "
                f"{hint} Correct the name, map it with {option('symbol')}, or give a source that has it."
            )
        if not weights.index.is_unique:
            twice = weights.index[weights.index.duplicated()][0]
            raise InputError(f"{quoted(twice)} is named twice in {self.weights.name}. Keep one.")
        if weights.any():
            weights = weights[weights != 0]
        return replace(self, weights=weights)


Weights: TypeAlias = Portfolio | ByAsset | Sequence[float] | Vector


def largest_holdings(weights: FloatSeries, most: int) -> str:
    held = weights[weights.abs() >= ROUNDS_TO_ZERO].sort_values(key=abs, ascending=False, kind="stable")
    return listed((f"{name} {weight:.0%}" for name, weight in held.items()), most + 1) or "cash alone"


def portfolio_of(given: Weights, assets: Sequence[str], what: str = "weights") -> Portfolio:
    """Any form of weights, matched to `assets`. Numbers without names are in their order."""
    is_allocation = hasattr(type(given), "held_out")  # that class is in a higher layer
    if is_allocation:
        raise InputError(
            "An allocation has seen these returns, so their past would flatter it. Pass its .strategy to backtest or "
            "project, or its .weights to go ahead anyway."
        )
    if isinstance(given, str) and given in OBJECTIVES:
        raise InputError(f"{quoted(given)} is no file of weights. Pass Strategy(objective={given!r}).")
    if not isinstance(given, Portfolio):
        given = read_weights(given, what, Hints(), assets)  # type: ignore[arg-type]
    return given.among(assets)


def held_returns(returns: pd.DataFrame, given: Weights) -> tuple[Portfolio, pd.DataFrame]:
    """The portfolio, and the columns that it holds, so that a gap in any other costs no row."""
    names = pd.Index(map(str, returns.columns))
    portfolio = portfolio_of(given, names.tolist())
    if portfolio.weights.empty:
        raise InputError(f"There is only cash in {portfolio.weights.name}. Add an asset.")
    return portfolio, returns.iloc[:, names.get_indexer(portfolio.weights.index)]


def read_weights(given: ByAsset, what: str, hints: Hints, assets: Sequence[str] = ()) -> Portfolio:
    """They must total 100%, with any row named CASH. That name is an asset only if it is among `assets`."""
    with collecting() as notes:
        weights = by_asset(given, what, headings.TARGET, hints, assets)
        _check_total(weights, what)
    names = weights.index
    is_named_cash = (names.str.casefold() == "cash") & ~names.isin(assets)
    is_cash = is_named_cash | (names == "")
    return Portfolio((weights / weights.sum())[~is_cash], None, tuple(notes))


def _check_total(weights: FloatSeries, what: str) -> None:
    """Refuses a total that is not 1 or 100 but for rounding, and warns of any that is not exactly 1."""
    source = str(weights.name)
    from_file = source != f"the {what}"
    subject = f"The weights in {source}" if from_file else source.capitalize()
    if len(weights) and not weights.any():
        remedy = "Correct them"
        if from_file:
            remedy += f", or name another column with {option('weight_column')}"
        raise InputError(f"{subject} are all 0. {remedy}.")
    total = float(weights.sum())
    if abs(total / 100 - 1) <= WEIGHT_ROUNDING:
        warn("read-as-percent", f"{subject} total {total:g}, so they were read as percentages.")
    elif abs(total - 1) > WEIGHT_ROUNDING:
        in_percent = total > MOST_IN_FRACTIONS
        whole = 100 if in_percent else 1
        message = f"{subject} total {percent(total / whole)}, not 100%. Correct them."
        if total < whole:
            rest = f"{whole - total:g}" if in_percent else percent(whole - total)
            message += f" To keep the rest as cash, add CASH with a weight of {rest}."
        raise InputError(message)
    elif abs(total - 1) > _FLOAT_ERROR:
        warn("weights-rescaled", f"{subject} total {100 * total:.6g}%, and were rescaled to 100%.")


if not TYPE_CHECKING:

    def __getattr__(name):
        """`load_holdings` was released under this path. Its module imports this one, so it is fetched on demand."""
        if name != "load_holdings":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module("portfolio_app.data.holdings").load_holdings
