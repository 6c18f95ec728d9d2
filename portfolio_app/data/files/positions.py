"""What someone holds: a plain table of assets and shares, or a broker's export of positions."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike

import numpy as np
import pandas as pd

from portfolio_app.data.files import headings
from portfolio_app.data.files.named import ByAsset, asset_column, by_asset, respelled
from portfolio_app.data.files.tables.numbers import CURRENCY_CODES, looks_like_number, to_numbers
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.files.tables.reader import read_table
from portfolio_app.data.files.tables.table import TOTALS, Hints, Table, fold, text_of
from portfolio_app.data.returns import notes_of
from portfolio_app.errors import InputError
from portfolio_app.support.arguments import check_number
from portfolio_app.support.text import counted, listed, near_miss, percent

_FIELDS = {
    "shares": (
        "shares",
        "quantity",
        "qty",
        "qtyquantity",
        "units",
        "position",
        "stuck",
        "anzahl",
        "quantite",
        "aantal",
    ),
    "value": (
        "currentvalue",
        "marketvalue",
        "mktvalmarketvalue",
        "totalvalue",
        "positionvalue",
        "value",
        "wert",
    ),
    "price": (
        "lastprice",
        "currentprice",
        "shareprice",
        "markprice",
        "marketprice",
        "price",
        "close",
        "kurs",
    ),
    "weight": headings.WEIGHT,
}
_STALE = pd.Timedelta(days=7)
# Brokers mark a cash fund with two stars, or name the row.
_CASH = re.compile(
    rf"(?i:\w+\*\*|\$?cash\$?|cash (&|and) .*|cash balance|core|pending activity)|{CURRENCY_CODES}"
)
_TRADE_HEADINGS = ("action", "side", "type", "transaction", "transactiontype", "buysell", "activity", "typ")
_TRADES = {"buy", "sell", "bought", "sold", "youbought", "yousold", "kauf", "verkauf"}


@dataclass(frozen=True, eq=False)
class Positions:
    """`table` has a row for each asset, and the columns shares, value, price and weight: NaN where not given."""

    table: pd.DataFrame
    cash: float = 0.0
    source: str = "the holdings"
    notes: tuple[str, ...] = field(default=())

    def named_as(self, assets: Sequence[str]) -> pd.DataFrame:
        """The table, with names that differ from the assets' only in case or in . / - spelled as theirs."""
        return _added_up(respelled(self.table, assets))

    def none_among(self, assets: Sequence[str]) -> InputError:
        return InputError(
            f"None of {listed(self.table.index)} in {self.source} is among the assets ({listed(assets)}). Check the "
            "names."
        )

    def priced(
        self, wanted: "pd.Series[float]", prices: "pd.DataFrame | ByAsset", notes: list[str]
    ) -> pd.DataFrame:
        """The shares, price and price's date of each of the assets with a target that is priced, held or wanted."""
        assets = wanted.index.tolist()
        if not isinstance(prices, pd.DataFrame):
            prices = (
                by_asset(prices, "prices", _FIELDS["price"], Hints(), notes)
                .to_frame("price")
                .assign(date=None)
            )
        if not {"price", "date"} <= set(prices.columns):
            raise InputError(
                "The prices must give one for each asset, as load_prices or table.iloc[-1] does."
            )
        held = self.named_as(assets)
        notes += [*self.notes, *notes_of(prices)]
        outside = held.index.difference(assets)
        if len(outside):
            notes.append(_left_alone(held, outside))
        table = respelled(prices[["price", "date"]], assets)
        table = table[~table.index.duplicated()].reindex(assets)
        inside = held.reindex(assets)
        borrowed = table["price"].isna() & inside["price"].notna()
        if borrowed.any():
            notes.append(f"The prices of {listed(table.index[borrowed])} are those in {self.source}.")
        table["price"] = table["price"].fillna(inside["price"])
        table["shares"] = (
            inside["shares"].fillna(inside["value"] / table["price"]).where(table.index.isin(held.index), 0.0)
        )
        table = table[table["price"].notna() | (wanted != 0) | (table["shares"] != 0)]
        if not (table["price"] > 0).all():
            names = table.index[~(table["price"] > 0)]
            hint = near_miss(names[0], prices.index.difference(assets).tolist())
            raise InputError(
                f"There is no price above 0 for {listed(names)}.{hint} Give --prices or --tickers that have it."
            )
        if table["shares"].isna().any():
            raise InputError(
                f"{self.source} gives weights, but orders need numbers of shares. Add a column of shares."
            )
        dates = pd.to_datetime(table["date"], format="ISO8601", errors="coerce")
        stale = dates < dates.max() - _STALE
        if stale.any():
            notes.append(
                f"Old prices: {listed(f'{name} ({date})' for name, date in table['date'][stale].items())}."
            )
        return table


def positions_from(
    holdings: "ByAsset | None", cash: float, hints: Hints, assets: Sequence[str] = ()
) -> Positions:
    """From a file, or a mapping of assets to shares. `cash` is added to any cash rows."""
    check_number("cash", cash, -1e15, 1e15)
    if isinstance(holdings, str | PathLike):
        return _read(holdings, cash, hints, set(assets))
    given: Mapping[str, float] = {}
    shares = by_asset(given if holdings is None else holdings, "holdings", (), hints, [])
    is_cash = np.array([_is_cash(name, assets) for name in shares.index], dtype=bool)
    table = shares[~is_cash].to_frame("shares").reindex(columns=list(_FIELDS))
    return Positions(table, cash + float(shares[is_cash].sum()))


def values_of(
    positions: Positions, assets: Sequence[str], prices: "pd.Series[float] | None", notes: list[str]
) -> "tuple[pd.Series[float], float | None]":
    """Each asset's value, and their total with the cash. If the file gives only weights: those, and None."""
    table = positions.named_as(assets)
    notes += positions.notes
    outside = table.index.difference(list(assets))
    if len(outside) == len(table) > 0 and not positions.cash > 0:
        raise positions.none_among(assets)
    if table[["shares", "value"]].isna().all(axis=None):
        if positions.cash and len(table):
            raise InputError(
                f"{positions.source} gives weights, so --cash has no scale. Leave its share out of the weights."
            )
        return table["weight"].rename(positions.source), None
    if len(outside):
        notes.append(_left_alone(table, outside))
    table = table.drop(outside)
    price = table["price"] if prices is None else prices.reindex(table.index).fillna(table["price"])
    values = (table["shares"] * price).fillna(table["value"])
    if values.isna().any():
        raise InputError(
            f"Cannot value {listed(values.index[values.isna()])} in {positions.source}: "
            "there is no price. Use --prices "
            "or --tickers, or give the file a column of prices, values or weights."
        )
    total = float(values.sum()) + positions.cash
    if not total > 0:
        raise InputError(
            f"{positions.source} and the cash are worth {total:,.2f} together. It must be above 0."
        )
    return values, total


def checked_weights(given: ByAsset, assets: Sequence[str], notes: list[str]) -> "pd.Series[float]":
    """Current weights for each of the assets. What they leave of 100% is cash."""
    weights = by_asset(given, "holdings", headings.WEIGHT, Hints(), notes)
    if weights.sum() >= 10:
        raise InputError(
            f"The weights in {weights.name} total {percent(float(weights.sum()))}. Give "
            "fractions of the portfolio's value."
        )
    table = Positions(weights.to_frame("weight").reindex(columns=list(_FIELDS))).named_as(assets)
    outside = table.index.difference(list(assets))
    if len(outside):
        notes.append(f"Held, but not among the assets, and so counted as cash: {listed(outside, 20)}.")
    return table["weight"].reindex(list(assets), fill_value=0.0)


def _read(file: File, cash: float, hints: Hints, assets: set[str]) -> Positions:
    table = read_table(file, hints, (*headings.ASSET, *_FIELDS["shares"]))
    notes, label = [f"{table.name}: {note}." for note in table.notes], asset_column(table)
    places = {name: table.find(words) for name, words in _FIELDS.items()}
    if (
        len(table.columns) == 2
        and set(places.values()) == {None}
        and any(map(looks_like_number, table.columns[1 - label]))
    ):
        notes.append(f"{table.name}: took the column of numbers as shares.")
        places["shares"] = 1 - label
    if {places["shares"], places["value"], places["weight"]} == {None}:
        raise InputError(
            f"{table.name} needs a column of assets and one of shares. Head them asset and shares."
        )
    if places["shares"] is not None:
        places["weight"] = None
    names = list(map(text_of, table.columns[label]))
    columns = {
        name: np.nan if place is None else to_numbers(table, place).values for name, place in places.items()
    }
    rows = _signed(table, pd.DataFrame(columns, names, dtype=np.float64), label)
    is_total = np.array([fold(name) in TOTALS and name not in assets for name in names])
    is_cash = np.array([_is_cash(name, assets) for name in names])
    if is_total.any():
        notes.append(f"{table.name}: skipped {counted(int(is_total.sum()), 'row')} of totals.")
    place = table.find(("currency", "ccy", "wahrung", "devise"))
    stated = [""] * len(names) if place is None else list(map(text_of, table.columns[place]))
    currencies = np.array(
        [name if re.fullmatch(CURRENCY_CODES, name) else own for name, own in zip(names, stated, strict=True)]
    )
    if len(set(currencies[is_cash]) - {""}) > 1:
        found = listed(sorted(set(currencies[is_cash]) - {""}))
        raise InputError(
            f"{table.name} has cash in {found}. Remove those rows, and give their sum in one currency as --cash."
        )
    if len(set(currencies[~is_total]) - {""}) > 1:
        notes.append(
            f"{table.name} mixes currencies: its prices are not used, and its cash is taken as the base currency."
        )
        rows.loc[~is_cash, ["price", "value"]] = np.nan
    amounts = rows["value"].fillna(rows["shares"] * rows["price"].fillna(1.0))[is_cash].dropna()
    if len(amounts):
        notes.append(
            f"{table.name}: counted {listed(amounts.index.unique())} as {amounts.sum():,.2f} of cash."
        )
    empty = rows[["shares", "value", "weight"]].isna().all(axis=1).to_numpy()
    for row in np.flatnonzero(~is_total & ~is_cash & (empty | (rows.index == ""))).tolist():
        if not any(names):
            raise table.fault(row, label, "no row names its asset. Fill in that column.")
        if names[row]:
            raise table.fault(
                row, label, f"{names[row]} has no number of shares. Give it one, or remove the row."
            )
        notes.append(
            f"{table.name}: line {table.lines[row]} names no asset, so it cannot be valued and is left out."
        )
    rows = rows[~is_total & ~is_cash & (rows.index != "")]
    if not rows.index.is_unique:
        notes.append(
            f"{table.name}: added up the rows of {listed(rows.index[rows.index.duplicated()].unique())}."
        )
    return Positions(_added_up(rows), cash + float(amounts.sum()), table.name, tuple(notes))


def _is_cash(name: str, assets: Collection[str]) -> bool:
    return bool(_CASH.fullmatch(name)) and name not in assets


def _signed(table: Table, rows: pd.DataFrame, label: int) -> pd.DataFrame:
    """Short positions below 0, where a column of words tells them. A list of trades is not one of positions."""
    for place, cells in enumerate(table.columns):
        words = np.array([fold(text_of(cell)) for cell in cells])
        if place != label and _TRADES & set(words) and fold(table.heading(place)) in _TRADE_HEADINGS:
            raise InputError(
                f"{table.name} lists trades, not positions. Give the shares of each asset held now."
            )
        if place != label and set(words) <= {"long", "short", ""}:
            sizes = ["shares", "value", "weight"]
            rows.loc[words == "short", sizes] = -rows.loc[words == "short", sizes].abs().to_numpy()
    return rows


def _added_up(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(level=0, sort=False)
    # A sum with an unknown part is unknown.
    return (
        groups.sum().mask(rows.isna().groupby(level=0, sort=False).any()).assign(price=groups["price"].last())
    )


def _left_alone(held: pd.DataFrame, outside: "pd.Index[str]") -> str:
    values = held["value"].fillna(held["shares"] * held["price"]).abs()
    known = values.notna().all() and values.sum() > 0
    share = f" That is {percent(values[outside].sum() / values.sum())} of the positions." if known else ""
    return (
        f"Held, but outside the universe, and so neither sold nor counted in the value: {listed(outside, 30)}.{share} "
        "To include one, add it to the assets or the targets."
    )
