"""Each source of market data, as a table that still has its gaps."""

import datetime as dt
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from portfolio_app import progress
from portfolio_app.data import sanity
from portfolio_app.data.currency import in_one_currency
from portfolio_app.data.download import Downloader
from portfolio_app.data.frequency import LONG_WEEKEND, infer_periods_per_year
from portfolio_app.data.returns import add_notes, day
from portfolio_app.data.series import Series, merge_repeats, to_series
from portfolio_app.data.simulate import NPY_TRAILER, names_for
from portfolio_app.data.tables.opening import File, name_of
from portfolio_app.data.tables.reader import read_table
from portfolio_app.data.tables.table import Hints
from portfolio_app.errors import InputError
from portfolio_app.text import listed, match_name, quoted

_DEFAULT_DAYS = 1826
_RECENT = pd.Timedelta(days=LONG_WEEKEND + 1)
_MOST_TICKERS = 10_000
_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD MXN",
    "US$": "USD",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
}


@dataclass(eq=False)
class Quotes:
    """Prices or returns, a column per asset. `closes` are unadjusted prices, for valuing shares."""

    values: pd.DataFrame
    holds_prices: bool
    source: str
    closes: pd.DataFrame | None = None
    currency: str | None = None
    notes: list[str] = field(default_factory=list)
    # Known to be clean, or too large to scan: used as it is.
    untouched: bool = False
    simulated: bool = False
    split_adjusted: bool = False

    def latest(self) -> pd.DataFrame | None:
        """Each asset's last unadjusted price, and that price's date or row. None for returns."""
        if self.simulated:  # each starts at 100
            return pd.DataFrame({"price": 100 * (1 + self.values).prod(), "date": day(self.values.index[-1])})
        if self.closes is None:
            return None
        closes = self.closes.dropna(axis=1, how="all")
        dates = [day(closes[asset].last_valid_index()) for asset in closes.columns]
        latest = pd.DataFrame({"price": closes.ffill().iloc[-1], "date": dates})
        if self.split_adjusted:
            old = latest.index[pd.to_datetime(latest["date"]) < pd.Timestamp.today() - _RECENT]
            if len(old):
                note = (
                    f"The prices of {listed(old)} are not today's. Yahoo adjusts its closes for the splits up to the "
                    "day of the download, so after a split they may not fit your numbers of shares."
                )
                add_notes(latest, [note])
        return latest


def from_yahoo(
    tickers: Sequence[str],
    start: dt.date | None,
    end: dt.date | None,
    currency: str | None,
    offline: bool,
    refresh: bool,
) -> Quotes:
    if offline and refresh:
        raise InputError("--offline uses only the cache, and --refresh never does. Drop one.")
    symbols = [symbol for ticker in tickers for symbol in ticker.split()]
    if not 0 < len(symbols) <= _MOST_TICKERS:
        raise InputError(f"--tickers needs from 1 to {_MOST_TICKERS:,} symbols, not {len(symbols):,}.")
    unique: dict[str, str] = {}
    for symbol in symbols:
        unique.setdefault(symbol.upper(), symbol)
    end = min(end or dt.date.max, dt.date.today())
    start = start or end - dt.timedelta(days=_DEFAULT_DAYS)
    if start > end:
        raise InputError(f"--start {start} is in the future. Choose an earlier date.")
    downloader = Downloader(start, end, offline, refresh)
    if len(unique) < len(symbols):
        downloader.notes.append("A ticker that was given twice is used once.")
    histories, currency = in_one_currency(downloader.all_of(list(unique.values())), currency, downloader)
    adjusted, closes = (
        pd.concat({history.symbol: history.bars[name] for history in histories}, axis=1, sort=True)
        for name in ("adjusted", "close")
    )
    return Quotes(
        adjusted, True, "yahoo", closes, currency, list(dict.fromkeys(downloader.notes)), split_adjusted=True
    )


def from_price_files(
    files: Sequence[File], tickers: Sequence[str], hints: Hints, currency: str | None
) -> Quotes:
    notes: list[str] = []
    parts = _read(files, True, tickers, hints, notes)
    units = {asset: signs for part in parts for asset, signs in part.units.items() if signs}
    source = listed(map(name_of, files), 3)
    if any("%" in signs for signs in units.values()):
        raise InputError(
            f"{source} holds percentages, which look like returns, not prices. Pass it as --returns."
        )
    if len({isinstance(part.values.index, pd.DatetimeIndex) or len(part.values) for part in parts}) > 1:
        raise InputError(f"{source} cannot be lined up: give them all dates, or all the same number of rows.")
    merges: list[str] = []
    prices, closes = (
        frames[0] if len(frames) == 1 else merge_repeats(pd.concat(frames, axis=1, sort=True), source, merges)
        for frames in ([p.values for p in parts], [p.values if p.closes is None else p.closes for p in parts])
    )
    notes += [f"{source}: {merge}." for merge in merges[:1]]
    prices = sanity.checked_prices(pick(prices, tickers, source), source, notes)
    signs = sorted({sign for asset in prices.columns for sign in units.get(asset, ())})
    codes = [set(_SIGNS.get(sign, sign).split()) for sign in signs]
    if codes and currency and any(currency not in possible for possible in codes):
        raise InputError(
            f"{source} has prices in {listed(signs)}, and only downloads are converted. Drop --currency."
        )
    if codes and not set.intersection(*codes):
        notes.append(
            f"{source} mixes {listed(signs)}. Files are not converted, so exchange rates are left out."
        )
    elif currency:
        notes.append(f"The prices are taken to be in {currency} already: only downloads are converted.")
    return Quotes(
        prices, True, source, closes.reindex(columns=prices.columns).where(lambda c: c > 0), currency, notes
    )


def from_returns_file(
    file: File, tickers: Sequence[str], hints: Hints, percent: bool | None, periods_per_year: float | None
) -> Quotes:
    source = name_of(file)
    notes: list[str] = []
    (series,) = _read([file], False, tickers, hints, notes)
    returns = pick(series.values, tickers, source)
    if isinstance(returns.index, pd.DatetimeIndex):
        periods_per_year = periods_per_year or infer_periods_per_year(returns.index)
    bare = [asset for asset in returns.columns if "%" not in series.units[asset]]
    sanity.refuse_impossible(returns.drop(columns=bare), source, "Correct it.")
    if bare:
        fractions = sanity.as_fractions(
            returns[bare], source, percent, periods_per_year or 12, series.context, notes
        )
        returns = pd.concat([returns.drop(columns=bare), fractions], axis=1)[returns.columns]
    return Quotes(returns, False, source, notes=notes)


def from_array_file(file: File, tickers: Sequence[str], percent: bool | None) -> Quotes:
    """A .npy file of returns, memory-mapped so that it may be larger than memory."""
    path = Path(file).expanduser()
    try:
        rows = np.lib.format.open_memmap(path, mode="r")
        with path.open("rb") as stream:
            stream.seek(-len(NPY_TRAILER), os.SEEK_END)
            simulated = stream.read() == NPY_TRAILER
    except Exception as error:  # a damaged header raises errors of many kinds
        cause = getattr(error, "strerror", None) or quoted(error)
        raise InputError(
            f"Cannot read {file} as a NumPy array: {cause}. Write it with numpy.save."
        ) from error
    if rows.ndim != 2 or rows.size == 0 or rows.dtype not in (np.float32, np.float64):
        raise InputError(
            f"{file} holds {rows.dtype} of shape {rows.shape}. It must be a table of float32 or float64."
        )
    if percent:
        raise InputError(
            f"{file} is read in place, so --percent cannot apply. Save the returns as fractions."
        )
    names = names_for(rows.shape[1]) if simulated else [f"asset{k + 1}" for k in range(rows.shape[1])]
    returns = pick(pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), names, copy=False), tickers, str(file))
    sanity.as_fractions(returns.iloc[:200].astype(float), str(file), percent, 252, "", [])
    return Quotes(returns, False, str(file), untouched=True)


def pick(table: pd.DataFrame, tickers: Sequence[str], source: str) -> pd.DataFrame:
    """The named columns, in that order; all if none is named."""
    if not tickers:
        return table
    names = table.columns.tolist()
    # A quoted list is several names, unless it is one name with spaces in it.
    known = {name.casefold() for name in names}
    words = [
        word
        for text in tickers
        for word in (text.split() if set(text.casefold().split()) <= known else [text])
    ]
    return table[list(dict.fromkeys(match_name(word, names, f"{source} has no column") for word in words))]


def _read(
    files: Sequence[File], holds_prices: bool, tickers: Sequence[str], hints: Hints, notes: list[str]
) -> list[Series]:
    wanted = {word.casefold() for ticker in tickers for word in (ticker, *ticker.split())}
    parts = []
    remarks: dict[str, list[str]] = {}
    with progress.task("Reading", len(files)) as advance:
        for file in files:
            table = read_table(file, hints)
            parts.append(to_series(table, holds_prices, wanted))
            for remark in dict.fromkeys(table.notes):
                remarks.setdefault(remark, []).append(table.name)
            advance(table.name)
    notes += [f"{listed(names, 3)}: {remark}." for remark, names in remarks.items()]
    return parts
