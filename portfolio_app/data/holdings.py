"""`load_holdings`: a broker's export or shares by asset, valued as a portfolio."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.files.names import Universe
from portfolio_app.data.load import Source, reading_hints
from portfolio_app.data.portfolio import Portfolio
from portfolio_app.data.positions import (
    Positions,
    checked_weights,
    listed_with_share,
    positions_in,
    price_table,
    values_of,
)
from portfolio_app.data.records import Files, statement_of, with_transactions
from portfolio_app.data.valuation import Pricing
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, note, pass_on, warn
from portfolio_app.settings.catalog import DEFAULTS
from portfolio_app.support.calls import defaults_of, public
from portfolio_app.support.text import ROUNDS_TO_ZERO, listed, percent


@public(defaults_of(Source))
def load_holdings(
    holdings: "ByAsset | None" = None,
    prices: "pd.DataFrame | ByAsset | None" = None,
    *,
    cash: float = DEFAULTS["cash"],
    transactions: Files | None = None,
    **reading: Any,
) -> Portfolio:
    """The weights and value of a broker's export, or of shares by asset, with `cash` held beside them.

    `prices` gives one by asset, or is a table from `load_prices`. A holding that is not among them is left out,
    with a note. Without `prices`, the file's own are used. The further keywords are those of `load_returns` that say
    how to read a file, such as `table`, `row` and `symbol`. A file that does not reconcile is refused. Files of
    `transactions` serve in place of the holdings, or are reconciled with them.

    >>> load_holdings({"A": 1, "B": 6}, {"A": 100.0, "B": 50.0}).weights.to_dict()
    {'A': 0.25, 'B': 0.75}
    """
    latest = None
    assets = []
    if prices is not None:
        with collecting():  # the portfolio's notes are about the holdings alone
            latest = price_table(prices).rename(index=str)
        assets = latest.index.tolist()
    hints = reading_hints("load_holdings", reading)
    with collecting() as notes:
        statement = statement_of(with_transactions(holdings, transactions), cash, hints, assets, latest)
        hints.check_found()
        assets = assets or statement.assets
        portfolio = valued(positions_in(statement, cash, hints, assets, Pricing(latest)), assets, latest)
        pass_on(portfolio.notes)
    return replace(portfolio, notes=tuple(notes))


def valued(positions: Positions, assets: Sequence[str], prices: pd.DataFrame | None) -> Portfolio:
    """The portfolio of those positions that are among the `assets`. It keeps the notes on valuing them."""
    if positions.table.empty:
        raise InputError(
            f"There is no asset in {positions.source}. Give one with what you hold, or {option('weights')}."
        )
    replace(positions, cash=0.0).check_among(assets)  # cash does not make up for a lack of assets here
    with collecting() as notes:
        portfolio = _within(positions, assets, prices)
        if abs(portfolio.cash) >= ROUNDS_TO_ZERO:
            note(
                "cash-held",
                f"{percent(portfolio.cash)} of the portfolio is cash, at the {option('risk_free')} rate.",
            )
    return replace(portfolio, notes=tuple(notes), lots=positions.lots, _positions=positions).among(assets)


def _within(positions: Positions, assets: Sequence[str], prices: pd.DataFrame | None) -> Portfolio:
    """The weights are shares of what is left once the positions outside the `assets` are taken away."""
    table = positions.named_as(assets)
    outside = table.index.difference(list(assets))
    amounts, total = values_of(replace(positions, table=table.drop(outside)), assets, prices)
    if len(outside):
        warn(
            "held-outside-assets",
            f"Held, but not in the data, and so left out: {listed_with_share(table, outside)}"
            f"{Universe(assets).suggestions(outside)}",
            setting="holdings",
        )
    if total is not None:
        return Portfolio((amounts / total).rename(positions.source), total)
    with collecting():  # only for its refusals: what is outside the assets was noted above
        checked_weights(table["weight"].rename(positions.source), assets)
    kept = 1 - float(table["weight"][outside].sum())
    if not kept > 0:
        raise InputError(
            f"The data lacks {listed(outside)}, which is all of {positions.source}. Give other data."
        )
    return Portfolio(amounts / kept)
