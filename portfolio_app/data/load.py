"""`load_returns` and `load_prices`, and the `Source` through which all market data is loaded."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from os import PathLike
from typing import Any

import pandas as pd

from portfolio_app.data.cleaning import Cleaning
from portfolio_app.data.events import Check
from portfolio_app.data.exchange_rates import rates_in
from portfolio_app.data.files.market import from_array_file, from_price_files, from_returns_file, from_table
from portfolio_app.data.files.names import symbols_from
from portfolio_app.data.files.tables.opening import File
from portfolio_app.data.files.tables.table import COLUMN_HINTS, Hints
from portfolio_app.data.frames import is_table
from portfolio_app.data.frequency import TRADING_DAYS, infer_periods_per_year
from portfolio_app.data.market import MarketData, chosen_names, note_not_converted, pick
from portfolio_app.data.providers.currency import currency_code, daily_rates, last_rate
from portfolio_app.data.providers.download import Downloader
from portfolio_app.data.providers.market import downloader_for, from_provider
from portfolio_app.data.returns import DataInfo, add_notes, describe, label
from portfolio_app.data.simulate import Simulation, are_simulated
from portfolio_app.data.spans import date_range
from portfolio_app.data.valuation import Pricing, rates_from
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, note, pass_on
from portfolio_app.settings.catalog import DEFAULTS
from portfolio_app.support.arguments import check_choice, check_count, check_kind, check_number
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.calls import defaults_of, public
from portfolio_app.support.choices import DECIMALS, DUPLICATES, MISSING, PROVIDERS
from portfolio_app.support.text import listed, quoted

_LOCAL_SOURCES = "prices", "returns", "simulate"
_OF_A_SIMULATION = "assets", "periods", "model"
# Prices up to an earlier end than this are not those of today.
_RECENT = dt.timedelta(days=7)
_LAST_TABLE = 10_000
_MOST_PERIODS_PER_YEAR = 1e8


@dataclass(frozen=True, kw_only=True)
class Source:
    """Where market data comes from, and how to read it. Each field is the option of the same name.

    With no source named, it still says how to read other files.
    """

    tickers: Sequence[str] | str = ()
    prices: Sequence[File] | File | pd.DataFrame = ()
    returns: File | pd.DataFrame | None = None
    simulate: bool = False
    assets: int | None = None
    periods: int | None = None
    model: str | None = None
    seed: int = DEFAULTS["seed"]
    start: str | dt.date | None = None
    end: str | dt.date | None = None
    periods_per_year: float | None = None
    missing: str = DEFAULTS["missing"]
    min_history: str | float | None = None
    currency: str | None = None
    keep_jumps: bool = False
    percent: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    column: str | None = None
    sheet: str | int | None = None
    table: int | None = None
    duplicates: str | None = None
    exclude: Sequence[str] | str = ()
    asset_column: str | int | None = None
    shares_column: str | int | None = None
    value_column: str | int | None = None
    weight_column: str | int | None = None
    symbol: Sequence[str] | str = ()
    symbols: Mapping[str, str] | None = None
    row: Sequence[str] | str = ()
    exchange_rate: Sequence[str] | str = ()
    type: Sequence[str] | str = ()
    account: Sequence[str] | str = ()
    provider: str = DEFAULTS["provider"]
    offline: bool = False
    refresh: bool = False

    def __post_init__(self) -> None:
        given = self._local_sources()
        if len(given) > 1:
            raise InputError(f"{listed(map(option, given))} are different sources. Give one.")
        stray = list(self._given(_OF_A_SIMULATION))
        if stray and not self.simulate:
            raise InputError(
                f"{option(stray[0])} describes a simulation. Add {option('simulate', True)}, or drop it."
            )
        check_choice("missing", self.missing, MISSING)
        check_choice("provider", self.provider, PROVIDERS)
        check_choice("decimal", self.decimal or "point", DECIMALS)
        check_choice("duplicates", self.duplicates or "first", DUPLICATES)
        for name in ("row", "type", "account"):
            check_kind(name, getattr(self, name), str | list | tuple, "one text, or a list of them")
        if self.table is not None:
            check_count("table", self.table, 1, _LAST_TABLE)
        if self.periods_per_year is not None:
            check_number("periods_per_year", self.periods_per_year, 0, _MOST_PERIODS_PER_YEAR, above=True)

    def _given(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of the named fields that have a value."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _local_sources(self) -> list[str]:
        # A table is tested first, since it has no truth value.
        return [name for name, value in self._given(_LOCAL_SOURCES).items() if is_table(value) or value]

    @property
    def is_local(self) -> bool:
        """Whether it names a file, a table or a simulation. Tickers then pick columns, and are not downloaded."""
        return bool(self._local_sources())

    @property
    def is_named(self) -> bool:
        return self.is_local or len(self.tickers) > 0

    def or_tickers(self, assets: Sequence[str], origin: str = "The portfolio") -> "Source":
        """With no source named, a portfolio's own assets are the tickers. `origin` is where their names came from."""
        if self.is_named:
            return self
        self._refuse_names([name for name in assets if name not in self.hints.exclude], origin)
        return replace(self, tickers=[name for name in assets if len(name.split()) == 1])

    def named_tickers(self) -> list[str]:
        """Those to download, as far as they are known before a portfolio is read."""
        tickers = list(map(self.hints.ticker_for, _names(self.tickers)))
        return self._to_download(tickers) if tickers else []

    def for_account_in(self, currency: str) -> "Source":
        """A download is in the account's currency, unless the user chose another."""
        if self.is_local or self.currency or not currency:
            return self
        return replace(self, currency=currency)

    def pricing(self, market: MarketData | None, in_todays_shares: bool = True) -> Pricing:
        """For valuing holdings. `in_todays_shares` is as in `MarketData.latest`."""
        currency = self.currency and currency_code(self.currency)
        if market is None:
            return Pricing(currency=currency)
        rate_of = partial(last_rate, downloader=self.downloader()) if market.downloaded else None
        end = date_range(self.start, self.end)[1]
        is_current = end is None or end >= dt.date.today() - _RECENT
        latest = market.latest(in_todays_shares)
        by_date = partial(self.exchange_rates, market)
        return Pricing(latest, market.currency, rate_of, is_current, market.splits, by_date)

    def exchange_rates(
        self, market: MarketData | None, code: str, base: str, since: dt.date | None = None
    ) -> FloatSeries | float:
        """What one of a currency was worth in the base: the user's one rate, or rates by date from that day on."""
        if code in self.hints.exchange_rate:
            return self.hints.exchange_rate[code]
        if market is not None and not market.downloaded:
            return rates_in(market, code, base)
        source = self if since is None else replace(self, start=since - _RECENT)
        return daily_rates(code, base, source.downloader())

    @cached_property
    def hints(self) -> Hints:
        # A sheet or a column may be given by its number.
        given = self._given(("sheet", "column", *COLUMN_HINTS))
        names: dict[str, Any] = {name: str(value) for name, value in given.items()}
        return Hints(
            date_format=self.date_format,
            decimal=self.decimal,
            encoding=self.encoding,
            table=self.table,
            duplicates=self.duplicates,
            exclude=tuple(_names(self.exclude)),
            symbols=symbols_from(self.symbol, self.symbols),
            row=_texts(self.row),
            type=_texts(self.type),
            account=_texts(self.account),
            exchange_rate=rates_from(self.exchange_rate),
            **names,
        )

    def market(self) -> MarketData:
        """The prices or returns from `start` to `end`, with their gaps."""
        if not self.is_named:
            raise InputError(
                f"Give a source: {option('tickers', ['AAPL', 'MSFT'])}, {option('prices', 'FILE')}, "
                f"{option('returns', 'FILE')} or {option('simulate', True)}."
            )
        if self.percent and self.returns is None:
            raise InputError(f"{option('percent', True)} describes a {option('returns')} file. Drop it.")
        start, end = date_range(self.start, self.end)
        with collecting() as on_reading:
            market = self._open()
        if not market.downloaded and are_simulated(market.values.columns):
            # Nothing else matters as much, so it comes before the notes on reading.
            note("simulated-data", "The data is simulated. It says nothing about any real market.")
            market.simulated = True
            if not self.simulate:
                market.source += " (simulated)"
        pass_on(on_reading)
        return market.between(start, end)

    def to_returns(self, market: MarketData, ragged: bool = False) -> pd.DataFrame:
        """As `load_returns` gives them, but the notes are passed on, and are not kept in the table."""
        cleaning = Cleaning(
            periods_per_year=self.periods_per_year,
            missing=self.missing,
            min_history=self.min_history,
            keep_jumps=self.keep_jumps,
        )
        return cleaning.to_returns(market, ragged)

    def described(self, market: MarketData) -> DataInfo:
        """For market data that only prices some assets, and is not made into returns."""
        table = market.values.copy(deep=False)
        periods_per_year = self.periods_per_year
        if periods_per_year is None and isinstance(table.index, pd.DatetimeIndex):
            periods_per_year = infer_periods_per_year(table.index)
        label(table, market.source, periods_per_year or TRADING_DAYS, market.currency, market.simulated, [])
        with collecting():  # its notes are about returns, and none are used
            _, data = describe(table)
        if market.holds_prices:  # the first row of prices gives no return
            return replace(data, periods=data.periods - 1)
        return data

    def _open(self) -> MarketData:
        hints = self.hints
        tickers = list(map(hints.ticker_for, _names(self.tickers)))
        currency = None if self.currency is None else currency_code(self.currency)
        if is_table(self.prices) or is_table(self.returns):
            holds_prices = is_table(self.prices)
            table = self.prices if holds_prices else self.returns
            return from_table(table, holds_prices, tickers, hints, self.percent, currency)
        if "prices" in self._local_sources():
            files: Any = [self.prices] if isinstance(self.prices, str | PathLike) else self.prices
            check_kind("prices", files, list | tuple, "'prices.csv', a list of files or a DataFrame")
            check = Check("", *date_range(self.start, self.end), mend=not self.keep_jumps)
            return from_price_files(files, tickers, hints, currency, check)
        check_kind("returns", self.returns, str | PathLike | None, "'returns.csv' or a DataFrame")
        assert not isinstance(self.returns, pd.DataFrame)
        if self.simulate:
            market = self._simulated(tickers)
        elif self.returns is None:
            return from_provider(self.named_tickers(), self.downloader(), currency, not self.keep_jumps)
        elif str(self.returns).lower().endswith(".npy"):
            market = from_array_file(self.returns, tickers, hints.exclude, self.percent)
        else:
            market = from_returns_file(self.returns, tickers, hints, self.percent, self.periods_per_year)
        if currency:
            market.currency = currency
            note_not_converted("returns", currency)
        return market

    def downloader(self) -> Downloader:
        start, end = date_range(self.start, self.end)
        return downloader_for(self.provider, start, end, self.offline, self.refresh)

    def _to_download(self, tickers: list[str]) -> list[str]:
        """Tickers that were typed in one pair of quotes are several. A name, which has both cases, is never split."""
        symbols: list[str] = []
        for text in tickers:
            if text in (text.upper(), text.lower()):
                symbols += map(self.hints.ticker_for, text.split())
            else:
                symbols.append(text)
        if self.hints.exclude:
            symbols = chosen_names(symbols, (), self.hints.exclude, "the list of tickers")
        self._refuse_names(symbols, option("tickers"))
        return symbols

    def _refuse_names(self, assets: Sequence[str], origin: str) -> None:
        names = [name for name in assets if len(name.split()) > 1]
        if names:
            raise InputError(
                f"{origin} has names, which cannot be downloaded: {listed(map(quoted, names))}. "
                f"{self.downloader().suggestions(names)}",
                setting="symbol",
            )

    def _simulated(self, tickers: Sequence[str]) -> MarketData:
        simulation = Simulation(**self._given(_OF_A_SIMULATION), seed=self.seed)
        returns = pick(simulation.frame(), tickers, "The simulation", self.hints.exclude)
        return MarketData(
            returns, holds_prices=False, source=simulation.label, untouched=True, priced_from_100=True
        )


def reading_hints(caller: str, keywords: dict[str, Any]) -> Hints:
    """For a function that is given its prices, and so can use only the keywords that say how to read a file."""
    reading = {field.name for field in fields(Hints)} | {"symbol"}
    defaults = defaults_of(Source)
    idle = [
        name
        for name, value in keywords.items()
        if name not in reading and (is_table(value) or value != defaults[name])
    ]
    if idle:
        raise InputError(
            f"{caller} uses the prices that it is given, so {listed(map(option, idle))} can play no part. Pass that to "
            "load_prices instead."
        )
    return Source(**keywords).hints


def _texts(given: Sequence[str] | str) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


def _names(typed: Sequence[str] | str) -> list[str]:
    check_kind("A list of assets", typed, Iterable, "['AAPL', 'XOM']")
    items = typed.split(",") if isinstance(typed, str) else typed
    names = [str(item).strip() for item in items]
    return [name for name in names if name]


@public(defaults_of(Source))
def load_returns(*, ragged: bool = False, **source: Any) -> pd.DataFrame:
    """Simple returns, a row per period and a column per asset. Each keyword is the option of the same name.

    Give one source: `tickers` to download, `prices`, `returns` or `simulate`. `prices` and `returns` are files, or
    pandas, polars or Arrow tables; beside them, `tickers` picks columns. `start`, `end`, `missing`, `min_history` and
    `exclude` choose the rows and assets, and the rest say how to read a file.

    Only dates that every asset has are kept. With `ragged`, as a backtest wants, an asset has NaN before its
    history begins and after it ends, and does not cut the others'. What was dropped, filled or converted is
    in `.attrs["compfolio"]["notes"]`, and in the notes of every result made from the table.

    >>> load_returns(simulate=True, assets=3, periods=100).shape
    (100, 3)
    """
    settings = Source(**source)
    with collecting() as notes:
        returns = settings.to_returns(settings.market(), ragged)
    add_notes(returns, list(notes))
    return returns


@public(defaults_of(Source))
def load_prices(**source: Any) -> pd.DataFrame:
    """Each asset's latest unadjusted close, in the columns price and date. Keywords as for `load_returns`.

    >>> load_prices(simulate=True, assets=3).columns.tolist()
    ['price', 'date']
    """
    with collecting():  # these are about the whole history, and the table has its own on the last prices
        market = Source(**source).market()
    latest = market.latest()
    if latest is None:
        raise InputError(
            f"{market.source} holds returns, which give no prices. Use {option('tickers')} or {option('prices')}."
        )
    return latest
