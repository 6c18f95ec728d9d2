"""Reads the tables that limits and priors refer to, and matches them to the assets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from portfolio_app.constraints import Constraints
from portfolio_app.data.files.attributes import read_attributes
from portfolio_app.data.files.named import ByAsset, by_asset
from portfolio_app.data.files.names import Universe, respelled
from portfolio_app.data.files.tables.headings import AMOUNTS
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.portfolio import read_weights
from portfolio_app.data.returns import by_name
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import pass_on, warn
from portfolio_app.support.text import listed, near_miss, percent, quoted


def with_tables(
    constraints: Constraints, assets: Sequence[str], hints: Hints, outsiders: bool = False
) -> Constraints:
    """With `attributes` and `benchmark_weights` as dictionaries, in the assets' own spelling.

    With `outsiders`, the benchmark may hold what is not among the assets, and those count as assets too.
    """
    attributes = constraints.attributes
    weights = constraints.benchmark_weights
    if attributes is None and weights is None:
        return constraints
    universe = Universe(assets)
    if weights is not None:
        portfolio = read_weights(weights, "benchmark weights", hints, assets)
        if outsiders:
            assets = [*assets, *(name for name in portfolio.weights.index if not universe.spelled(name))]
            universe = Universe(assets)
        weights = by_name(portfolio.among(assets).weights)
        if portfolio.cash:  # under no name, so that the weights still total 100% if they are read again
            weights[""] = portfolio.cash
        pass_on(portfolio.notes)
    if isinstance(attributes, Mapping):
        attributes = {column: _respelled(column, values, universe) for column, values in attributes.items()}
    elif attributes is not None:
        needed = {term.name for relation in constraints.relations() for term in relation.terms}
        attributes = read_attributes(attributes, hints, assets, needed)
    return replace(constraints, attributes=attributes, benchmark_weights=weights)


def market_weights_of(given: ByAsset, assets: Sequence[str], hints: Hints) -> dict[str, float]:
    """From weights, capitalisations or a fund's holdings: each asset's share of their sum."""
    names = *AMOUNTS["market_weight"], *AMOUNTS["weight"], *AMOUNTS["market_cap"]
    sizes = by_asset(given, "market weights", names, hints, assets)
    source = sizes.name
    sizes = respelled(sizes.to_frame(), assets).iloc[:, 0]
    is_asset = sizes.index.isin(assets)
    own = sizes[is_asset]
    outside = sizes[~is_asset]
    missing = [asset for asset in assets if asset not in own.index]
    if missing:
        hint = Universe(missing).suggestions(outside.index) or near_miss(missing[0], outside.index.tolist())
        raise InputError(
            f"There is nothing for {listed(missing)} in {source}.{hint} Add "
            f"it, as 0 if the market holds none, or leave it out with {option('exclude')}."
        )
    if not own.index.is_unique:
        raise InputError(
            f"{quoted(own.index[own.index.duplicated()][0])} is named twice in {source}. Keep one."
        )
    if own.min() < 0 or not own.any():
        problem = f"{own.idxmin()} is below 0" if own.min() < 0 else "every asset has 0"
        raise InputError(f"In {source}, {problem}. Give weights or capitalisations of 0 or more.")
    left_out = float(outside.clip(lower=0).sum())
    if left_out > 0:
        warn(
            "not-among-assets",
            f"{percent(left_out / (left_out + own.sum()))} of {source} is not among the assets, and is left out of "
            f"the prior: {listed(outside.sort_values(ascending=False).index)}.",
            setting="market_weights",
        )
    # They are summed in the assets' order, so that the order of the file cannot change even the rounding.
    own = own[list(assets)]
    return by_name(own / own.sum())


def _respelled(column: str, values: Mapping[str, object], universe: Universe) -> dict[str, object]:
    matched: dict[str, object] = {}
    for name, value in values.items():
        first = matched.setdefault(universe.spelled(name) or name, value)
        if value != first:
            raise InputError(f"The attributes give {quoted(name)} two values of {quoted(column)}. Keep one.")
    return matched
