"""What someone holds, and what it is worth."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from portfolio_app.data.exchange_rates import given_rates
from portfolio_app.data.files.asset_numbers import MOST_IN_FRACTIONS
from portfolio_app.data.files.named import ByAsset, by_asset
from portfolio_app.data.files.names import Universe, exchange_of, respelled
from portfolio_app.data.files.statements.entry import Kind, of_kind
from portfolio_app.data.files.statements.listing import lots_of
from portfolio_app.data.files.statements.reading import Statement
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.records import MAPPING, Holdings, Origin, prices_by_name
from portfolio_app.data.returns import notes_of
from portfolio_app.data.valuation import Converter, Pricing, last_prices, own_figures
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note, pass_on, warn
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import listed, near_miss, percent, quoted

# A price is old if it is dated this long before the latest of any asset.
_STALE = pd.Timedelta(days=7)
# Any one of these gives the size of a position.
_SIZES = ["shares", "value", "weight"]
# A name is that of a listing with a suffix if their prices are within this share.
_SAME_PRICE = 0.02


@dataclass(frozen=True, eq=False)
class Positions:
    """`table` has a row for each asset. Its shares, value, weight, price and unit_value are the file's own, or NaN.

    Its last_price is ours. All money is in one currency. `unclear_shares` and `other_names` are as in a `Statement`.
    `latest` has the prices that it was valued at.
    """

    table: pd.DataFrame
    cash: float = 0.0
    source: str = MAPPING
    unclear_shares: str | None = None
    other_names: Sequence[str] = ()
    lots: pd.DataFrame | None = None
    origin: Origin = field(default_factory=Origin)
    latest: pd.DataFrame | None = None

    def named_as(self, assets: Sequence[str]) -> pd.DataFrame:
        """The table, with names that differ from the assets' only in case or in . / - spelled as theirs."""
        return _added_up(respelled(self.table, assets))

    def check_among(self, assets: Sequence[str]) -> None:
        """Refuses holdings of which none is an asset. Such a file was misread or is the wrong one, even with cash."""
        table = self.named_as(assets)
        if not len(table) or table.index.isin(assets).any():
            return
        if self.source == MAPPING and self.cash > 0:
            return
        remedy = f"Give each its ticker with {option('symbol', 'NAME=TICKER')}"
        if self.other_names:
            columns = " or ".join(option("asset_column", quoted(title)) for title in self.other_names[:3])
            remedy += f", or name them by {columns}"
        raise InputError(
            f"None of {listed(table.index)} in {self.source} is among the assets ({listed(assets)}). {remedy}."
            f"{Universe(assets).suggestions(table.index)} To sell one, give it a target of 0; to invest only new "
            f"money, give {option('cash')} alone.",
            setting="holdings",
        )

    def priced(self, wanted: FloatSeries, prices: pd.DataFrame) -> pd.DataFrame:
        """The shares, price and price's date of each asset in `wanted`.

        An asset that has no price is left out if it is neither held nor to be bought.
        """
        assets = wanted.index.tolist()
        held = self.named_as(assets)
        if self.source != MAPPING:
            self.check_among(assets)
        pass_on(notes_of(prices))
        _warn_left_alone(held, assets)
        table = respelled(prices[["price", "date"]], assets)
        table = table[~table.index.duplicated()].reindex(assets)
        inside = held.reindex(assets)
        table["price"] = inside["last_price"].fillna(table["price"])
        own_prices = inside["price"].fillna(inside["unit_value"])
        from_holdings = table["price"].isna() & own_prices.notna()
        if from_holdings.any():
            note(
                "prices-from-holdings",
                f"The prices of {listed(table.index[from_holdings])} are those in {self.source}.",
            )
        table["price"] = table["price"].fillna(own_prices)
        is_held = table.index.isin(held.index)
        table["shares"] = self._shares(inside, table["price"]).where(is_held, 0.0)
        table = table[table["price"].notna() | (wanted != 0) | (table["shares"] != 0)]
        unpriced = table.index[~(table["price"] > 0)]
        if len(unpriced):
            others = prices.index.difference(assets).tolist()
            hint = Universe(map(str, others)).suggestions(unpriced) or near_miss(unpriced[0], others)
            raise InputError(
                f"There is no price above 0 for {listed(unpriced)}.{hint} Give {option('prices')} or "
                f"{option('tickers')} that have it."
            )
        if table["shares"].isna().any():
            if self.unclear_shares:
                raise InputError(self.unclear_shares)
            raise InputError(
                f"{self.source} gives weights, but orders need numbers of shares. Add a column of shares.",
                setting="holdings",
            )
        _warn_of_old_prices(table["date"], table.index)
        return table

    def _shares(self, held: pd.DataFrame, prices: FloatSeries) -> FloatSeries:
        """As they are given, or else worked out from the values."""
        derived = held.index[held["shares"].isna() & held["value"].notna()]
        if len(derived):
            if self.unclear_shares:
                raise InputError(self.unclear_shares)
            note(
                "shares-from-values",
                f"{self.source} gives no shares for {listed(derived)}, so they were worked out as its value over the "
                "last price. Check them before you trade.",
            )
        return held["shares"].fillna(held["value"] / prices)


def price_table(prices: "pd.DataFrame | ByAsset") -> pd.DataFrame:
    """With the columns price and date, as `load_prices` gives."""
    if not isinstance(prices, pd.DataFrame):
        latest = by_asset(prices, "prices", headings.AMOUNTS["price"], Hints())
        return latest.to_frame("price").assign(date=None)
    if not {"price", "date"} <= set(prices.columns):
        raise InputError(
            "The prices must give one for each asset, as load_prices or table.iloc[-1] does.",
            setting="prices",
        )
    return prices


def date_of_prices(prices: pd.DataFrame | None) -> dt.date:
    """That of the latest, or today if they have none. `prices` is as `load_prices` gives."""
    if prices is None:
        return dt.date.today()
    dates = prices["date"].dropna().astype(str)
    latest = pd.to_datetime(dates[dates.str.contains("-")].str[:10], format="ISO8601", errors="coerce").max()
    return dt.date.today() if pd.isna(latest) else dt.date(latest.year, latest.month, latest.day)


def positions_in(
    statement: Holdings, cash: float, hints: Hints, assets: Sequence[str], pricing: Pricing
) -> Positions:
    """With `cash` added to its own, and with the positions among the `assets` checked against our prices."""
    if statement.check_splits:
        statement.check_splits(pricing.splits)
    converter = Converter(statement, hints.exchange_rate, pricing)
    cash += converter.cash()
    codes = {code for entry in statement.entries for code in (entry.currency, entry.value_currency)}
    idle = sorted(hints.exchange_rate.keys() - codes)
    if idle:
        warn(
            "unused-setting",
            f"Nothing in {statement.source} is marked as {listed(idle)}, so {option('exchange_rate')} is idle.",
        )
    prices = prices_by_name(pricing.latest)
    renamed = _spell_as_assets(statement, Universe(assets), prices)
    rows = own_figures(of_kind(statement.entries, Kind.POSITION), converter)
    if statement.is_file:
        _refuse_all_zero(rows, cash, statement.source)
    if pricing.latest is not None and len(rows):
        pass_on(notes_of(pricing.latest))
    priced = Universe(prices)
    table = _added_up(rows)
    table["last_price"] = np.array(
        [prices.get(priced.spelled(name) or "", np.nan) for name in table.index], float
    )
    used = table[table.index.isin(assets)]
    table["last_price"] = last_prices(
        used, statement, converter, pricing, cash != 0, has_others=len(used) < len(assets)
    )
    rates = pricing.exchange_rates or given_rates(hints.exchange_rate)
    origin = replace(statement.origin, currency=converter.currency, exchange_rates=rates, renamed=renamed)
    lots = lots_of(statement)
    return Positions(
        table,
        cash,
        statement.source,
        statement.unclear_shares,
        statement.other_names,
        lots,
        origin,
        pricing.latest,
    )


def _spell_as_assets(statement: Statement, universe: Universe, prices: Mapping[str, float]) -> dict[str, str]:
    """An export may leave out the exchange's suffix. It is supplied where the price or all the other rows agree.

    It returns the names that got one.
    """
    entries = of_kind(statement.entries, Kind.POSITION, Kind.LOT)
    for entry in entries:
        entry.asset = universe.spelled(entry.asset) or entry.asset
    names = {entry.asset for entry in entries}
    listings = {name: universe.with_suffix(name) for name in names if not universe.spelled(name)}
    suffixes = {exchange_of(listing or "") for listing in listings.values()}
    all_alike = len(listings) == len(names) > 1 and len(suffixes) == 1
    matched = {}
    for entry in entries:
        listing = listings.get(entry.asset)
        if (
            listing
            and listing not in names
            and (
                all_alike
                or math.isclose(entry.unit_value, prices.get(listing, math.nan), rel_tol=_SAME_PRICE)
            )
        ):
            matched[entry.asset] = listing
    for entry in entries:
        entry.asset = matched.get(entry.asset, entry.asset)
    if matched:
        pairs = listed(f"{name} as {listing}" for name, listing in matched.items())
        note("suffix-added", f"Took {pairs}. {option('symbol')} gives other tickers.")
    return matched


def _added_up(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each asset. A sum with an unknown part is unknown, and any other figure is the last row's."""
    if rows.index.is_unique:
        return rows
    table = rows.groupby(level=0, sort=False).last()
    has_unknown_part = rows[_SIZES].isna().groupby(level=0, sort=False).any()
    table[_SIZES] = rows[_SIZES].groupby(level=0, sort=False).sum().mask(has_unknown_part)
    return table


def _refuse_all_zero(rows: pd.DataFrame, cash: float, source: str) -> None:
    """Rows that are all 0 suggest the wrong column, unless they are the closed positions of an account with cash."""
    if not len(rows) or rows[_SIZES].fillna(0).any(axis=None):
        return
    are_weights = rows["weight"].notna().any()
    if are_weights or not cash > 0:
        raise InputError(
            f"Every {'weight' if are_weights else 'position'} in {source} is 0. If the holdings are in another "
            f"column or table, name it with {option('shares_column')}, {option('weight_column')} or {option('table')}."
        )


def values_of(
    positions: Positions, assets: Sequence[str], prices: pd.DataFrame | None
) -> tuple[FloatSeries, float | None]:
    """Each asset's value, and their total with the cash. If the file gives only weights: those, and None."""
    table = positions.named_as(assets)
    outside = table.index.difference(list(assets))
    positions.check_among(assets)
    if table[["shares", "value"]].isna().all(axis=None):
        if positions.cash and len(table):
            raise InputError(
                f"{positions.source} gives weights, so {option('cash')} has no scale. Leave its share out of "
                "the weights."
            )
        return table["weight"].rename(positions.source), None
    _warn_left_alone(table, assets)
    table = table.drop(outside)
    if prices is not None:
        _warn_of_old_prices(prices["date"], table.index)
    values = (table["shares"] * table["last_price"].fillna(table["price"])).fillna(table["value"])
    if values.isna().any():
        raise InputError(
            f"Cannot value {listed(values.index[values.isna()])} in {positions.source}: "
            f"there is no price. Use {option('prices')} "
            f"or {option('tickers')}, or give the file a column of prices, values or weights."
        )
    total = float(values.sum()) + positions.cash
    if not total > 0:
        raise InputError(
            f"{positions.source} and the cash are worth {total:,.2f} together. It must be above 0.",
            setting="holdings",
        )
    return values, total


def checked_weights(given: ByAsset, assets: Sequence[str]) -> FloatSeries:
    """Current weights for each of the assets. What they leave of 100% is cash."""
    weights = by_asset(given, "holdings", headings.AMOUNTS["weight"], Hints(), assets)
    if weights.sum() >= MOST_IN_FRACTIONS:
        raise InputError(
            f"The weights in {weights.name} total {percent(float(weights.sum()))}. Give fractions of the portfolio's "
            "value.",
            setting="holdings",
        )
    table = Positions(weights.to_frame("weight").reindex(columns=_SIZES)).named_as(assets)
    outside = table.index.difference(list(assets))
    if len(outside):
        warn(
            "held-outside-assets",
            f"Held, but not among the assets, and so counted as cash: {listed(outside, 20)}.",
            setting="holdings",
        )
    return table["weight"].reindex(list(assets), fill_value=0.0)


def _warn_of_old_prices(dates: "pd.Series[str]", used: "pd.Index[str]") -> None:
    """Of the `used` assets, those whose last price is well before the latest of any."""
    moments = pd.to_datetime(dates, format="ISO8601", errors="coerce")
    stale = dates[(moments < moments.max() - _STALE) & dates.index.isin(used)]
    if len(stale):
        warn("old-prices", f"Old prices: {listed(f'{name} ({date})' for name, date in stale.items())}.")


def listed_with_share(held: pd.DataFrame, outside: "pd.Index[str]") -> str:
    """The names in `outside`, for a message, with their share of all the positions if that is known."""
    values = held["value"].fillna(held["shares"] * held["price"]).fillna(held["weight"]).abs()
    known = values.notna().all() and values.sum() > 0
    share = f" That is {percent(values[outside].sum() / values.sum())} of the positions." if known else ""
    return f"{listed(outside, 30)}.{share}"


def _warn_left_alone(held: pd.DataFrame, assets: Sequence[str]) -> None:
    outside = held.index.difference(list(assets))
    if len(outside):
        warn(
            "held-outside-assets",
            "Held, but outside the universe, and so neither sold nor counted in the value: "
            f"{listed_with_share(held, outside)} To include one, add it to the assets or the targets."
            f"{Universe(assets).suggestions(outside)}",
            setting="holdings",
        )
