"""`gains`: the open lots, and what each sale realised."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from portfolio_app import display
from portfolio_app.accounts.ledger import checked_records
from portfolio_app.accounts.tax.lots import PRINTING, WINDOW, Lot, Sale
from portfolio_app.accounts.tax.reading import TaxAccounts, open_book
from portfolio_app.accounts.tax.terms import TaxTerms, tax_defaults
from portfolio_app.accounts.tax.unknowns import basis_doubts, per_share_doubts, term_doubts
from portfolio_app.accounts.tax.years import TaxYear, tax_years
from portfolio_app.capital_gains.prices import latest_prices, market_for
from portfolio_app.capital_gains.record import GainsRecord
from portfolio_app.capital_gains.tables import lots_grid, years_grid
from portfolio_app.data.exchange_rates import given_rates
from portfolio_app.data.files.named import ByAsset
from portfolio_app.data.load import Source
from portfolio_app.data.providers.currency import currency_code
from portfolio_app.data.records import Files, Origin, history_of, statement_of
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InputError
from portfolio_app.messages import as_flag, option, spelled
from portfolio_app.notes import collecting, note, warn
from portfolio_app.settings.catalog import settings_of
from portfolio_app.support.calls import defaults_of, public
from portfolio_app.support.text import counted

_SETTINGS = settings_of("gains")
_KEYWORDS = {name: _SETTINGS[name].default for name in defaults_of(Source) if name in _SETTINGS}
_KEYWORDS |= {"assets": None, "periods": None, "model": None} | tax_defaults(_SETTINGS)
_MOST_PROBLEMS = 5
_SHARE_DECIMALS = 10
# The columns of each table, with their types.
_DATE = "datetime64[s]"
_REALISED = {
    "asset": object,
    "account": object,
    "acquired": _DATE,
    "sold": _DATE,
    **dict.fromkeys(("shares", "proceeds", "basis", "disallowed", "gain"), float),
    **dict.fromkeys(("term", "tax_year", "rule"), object),
    "provisional": bool,
}
_LOTS = {
    "asset": object,
    "account": object,
    "acquired": _DATE,
    **dict.fromkeys(("shares", "basis", "value", "gain", "tax"), float),
    "term": object,
    "long_term_from": _DATE,
    "washed_until": _DATE,
    "sheltered": bool,
}


class Gains(GainsRecord, Reportable):
    """`realised` has a row for each lot of each taxable sale, and `years` their totals by tax year.

    `lots` has the open lots on `date`, with the `tax` that selling each would cost, and the day until which an earlier
    purchase would wash its loss. See also `losses` and `long_term_soon`. What is unknown is NaN. `doubts` are what
    could change these figures.

    >>> gains("data/transactions.csv").lots["asset"].nunique()
    5
    """

    def _figure(self, ax: "display.Axes | None") -> "display.Chart":
        """The gains realised in each year, and those of the open lots."""
        from portfolio_app.capital_gains.page import gains_figure

        return gains_figure(self, ax)

    def _page(self) -> "display.Page":
        from portfolio_app.capital_gains.page import gains_page

        return gains_page(self)

    def _brief(self) -> str:
        return f"{counted(len(self.lots), 'open lot')}, and sales in {counted(len(self.years), 'tax year')}"

    def _grid(self) -> Grid:
        return years_grid(self) or lots_grid(self, self.lots)


@public(_KEYWORDS)
def gains(transactions: Files | None = None, *, holdings: ByAsset | None = None, **settings: Any) -> Gains:
    """From transactions, which are read as by `ledger`; from a broker's `holdings` with costs; or from both.

    `tax_rules` and `lot_method` say how sales are matched, and a `tax_rate` gives an estimate of the tax. Open lots are
    valued at `prices`, or at those in the holdings. Nothing is downloaded without `tickers` or a `provider`.

    >>> result = gains("data/transactions.csv", tax_rules="us", tax_rate=0.15)
    >>> result.realised["term"].unique().tolist()
    ['long']
    """
    terms = TaxTerms.taken_from(settings)
    downloads = bool(settings.get("provider") or settings.get("tickers"))
    source = Source(**{name: value for name, value in settings.items() if value is not None})
    with collecting() as notes:
        market = source.market() if source.is_local else None
        assets = source.named_tickers() if market is None else market.values.columns.tolist()
        origin = _origin(transactions, holdings, source, assets)
        rates = given_rates(source.hints.exchange_rate)
        if market is not None or downloads:
            rates = partial(source.exchange_rates, market)
        origin = replace(origin, exchange_rates=rates)
        if market is None and downloads:
            market = market_for(origin, source)
        prices, day = latest_prices(origin, source, market)
        accounts = open_book(origin, terms, day, list(prices))
        result = _tabulated(accounts, prices, origin)
        for doubt in result.doubts:
            warn("gains-in-doubt", doubt)
    doubts = tuple(spelled(doubt, as_flag) for doubt in result.doubts)
    return replace(result, doubts=doubts, simulated=bool(market and market.simulated), notes=tuple(notes))


def _origin(
    transactions: Files | None, holdings: ByAsset | None, source: Source, assets: Sequence[str]
) -> Origin:
    hints = source.hints
    if transactions:
        records = checked_records(transactions, holdings, 0.0, source.currency)
        history, statement = history_of(records, 0.0, hints, assets)
        origin = Origin(history, statement, hints.account, records.currency or history.currency)
    elif holdings is not None:
        stated = statement_of(holdings, 0.0, hints, assets)
        origin = replace(
            stated.origin, currency=currency_code(source.currency) if source.currency else stated.currency
        )
    else:
        raise InputError(
            f"Give your broker's export as {option('transactions', 'FILE')}, or its lots as "
            f"{option('holdings', 'FILE')}."
        )
    hints.check_found()
    return origin


def _tabulated(accounts: TaxAccounts, prices: Mapping[str, float], origin: Origin) -> Gains:
    book = accounts.book
    terms = book.terms
    sales = [sale for sale in book.sales if sale.account in accounts.chosen]
    lots = [
        lot for asset in sorted(book.now.lots) for lot in accounts.lots_of(asset) if not _is_dust(lot, origin)
    ]
    taxable = [lot for lot in lots if lot.account not in book.now.sheltered]
    realised = _table([_sale_row(sale, accounts) for sale in sales], _REALISED)
    table = _table([_lot_row(lot, prices.get(lot.asset, math.nan), accounts) for lot in lots], _LOTS)

    problems = origin.history.problems[:_MOST_PROBLEMS] if origin.history else []
    doubts = [*basis_doubts(sales, taxable, prices, terms), *problems, *accounts.doubts]
    doubts += term_doubts(sales, taxable, accounts.day, terms)
    if not accounts.has_history:
        doubts += per_share_doubts(taxable, prices)
    if realised["provisional"].any():
        note(
            "provisional",
            f"A purchase up to {sales[-1].sold + WINDOW} could still change the latest sales' gains.",
        )
    return Gains(
        realised, table, _years(sales, accounts), accounts.day, origin.currency or None, tuple(doubts), terms
    )


def _is_dust(lot: Lot, origin: Origin) -> bool:
    """What a broker's rounding leaves of a position that was sold."""
    return lot.shares <= PRINTING and origin.history is not None and lot.asset in origin.history.closed


def _table(rows: list[tuple[Any, ...]], columns: dict[str, Any]) -> pd.DataFrame:
    return (
        pd.DataFrame(rows, columns=list(columns), dtype=object)
        .astype(columns)
        .round({"shares": _SHARE_DECIMALS})
    )


def _sale_row(sale: Sale, accounts: TaxAccounts) -> tuple[Any, ...]:
    rules = accounts.book.now
    is_provisional = sale.sold + WINDOW >= accounts.day and rules.may_change(sale)
    money = sale.proceeds, sale.basis, sale.disallowed, sale.gain
    how = sale.term, rules.year_of(sale.sold), sale.rule or None, is_provisional
    return sale.asset, sale.account, sale.acquired, sale.sold, sale.shares, *money, *how


def _lot_row(lot: Lot, price: float, accounts: TaxAccounts) -> tuple[Any, ...]:
    rules = accounts.book.now
    is_sheltered = lot.account in rules.sheltered
    value = price * lot.shares
    gain = value - lot.basis
    term = rules.term_of(lot, accounts.day)
    tax = math.nan
    if rules.terms.has_rate:
        tax = 0.0 if is_sheltered else rules.terms.rate(term) * gain
    long_term_from: dt.date | None = lot.long_term_from if term and lot.acquired else None
    washed_until = rules.washed_until(lot, accounts.day) if gain < 0 and not is_sheltered else None
    money = lot.basis, value, gain, tax
    return (
        lot.asset,
        lot.account,
        lot.acquired,
        lot.shares,
        *money,
        term,
        long_term_from,
        washed_until,
        is_sheltered,
    )


def _years(sales: Sequence[Sale], accounts: TaxAccounts) -> pd.DataFrame:
    """A year with an unknown basis has no total, but only `known_gain`."""
    terms = accounts.book.terms
    years = tax_years(sales, terms, accounts.day)
    table = pd.DataFrame(
        list(years.values()), pd.Index(list(years), name="year"), list(TaxYear._fields), float
    )
    table["known_gain"] = table["gain"]
    table.loc[table["unknown_proceeds"] != 0, ["basis", "gain", "short", "long", "tax"]] = math.nan
    if not terms.has_rate:
        table["tax"] = math.nan
    return table
