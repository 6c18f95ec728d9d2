"""Reads the tables that limits refer to, and matches them to the assets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from portfolio_app.constraints import Constraints
from portfolio_app.data.files.attributes import read_attributes
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.portfolio import read_weights
from portfolio_app.data.returns import by_name
from portfolio_app.errors import InputError
from portfolio_app.support.text import quoted


def with_tables(
    constraints: Constraints, assets: Sequence[str], hints: Hints, notes: list[str], outsiders: bool = False
) -> Constraints:
    """With `attributes` and `benchmark_weights` as dictionaries, in the assets' own spelling.

    With `outsiders`, the benchmark may hold what is not among the assets, and those count as assets too.
    """
    attributes, weights = constraints.attributes, constraints.benchmark_weights
    if attributes is None and weights is None:
        return constraints
    universe = Universe(assets)
    if weights is not None:
        portfolio = read_weights(weights, "benchmark weights", hints, assets)
        if outsiders:
            assets = [*assets, *(name for name in portfolio.weights.index if not universe.spelled(name))]
        weights, universe = by_name(portfolio.among(assets).weights), Universe(assets)
        weights |= {"": portfolio.cash} if portfolio.cash else {}
        notes += [note for note in portfolio.notes if note not in notes]
    if isinstance(attributes, Mapping):
        attributes = {column: _respelled(column, values, universe) for column, values in attributes.items()}
    elif attributes is not None:
        attributes = read_attributes(attributes, hints, assets, notes)
    return replace(constraints, attributes=attributes, benchmark_weights=weights)


def _respelled(column: str, values: Mapping[str, object], universe: Universe) -> dict[str, object]:
    matched: dict[str, object] = {}
    for name, value in values.items():
        if matched.setdefault(universe.spelled(name) or name, value) != value:
            raise InputError(f"The attributes give {quoted(name)} two values of {quoted(column)}. Keep one.")
    return matched
