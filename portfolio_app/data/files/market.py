"""Market data from files of prices or returns."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from portfolio_app.data import events, plausibility
from portfolio_app.data.files.repeats import merge_repeats
from portfolio_app.data.files.series import Series, to_series
from portfolio_app.data.files.tables.opening import File, name_of
from portfolio_app.data.files.tables.reader import read_series
from portfolio_app.data.files.tables.table import Hints
from portfolio_app.data.frames import dated_frame
from portfolio_app.data.frequency import TRADING_DAYS, infer_periods_per_year
from portfolio_app.data.market import MarketData, note_not_converted, pick
from portfolio_app.data.returns import to_array
from portfolio_app.data.simulate import NPY_TRAILER, names_for
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import Note, collecting, pass_on, pass_on_about, warn
from portfolio_app.support import progress
from portfolio_app.support.storage import expanded
from portfolio_app.support.text import listed, quoted

# Without dates, returns are taken as monthly when their size is judged. That is the lenient guess.
_ASSUMED_PERIODS_PER_YEAR = 12
_SAMPLE_ROWS = 200
# Events are checked against single days' moves, which sparser bars do not show.
_FEWEST_DAYS_PER_YEAR = 200
# The currencies that each sign may stand for.
_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD MXN",
    "US$": "USD",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
}


def from_price_files(
    files: Sequence[File], tickers: Sequence[str], hints: Hints, currency: str | None, check: events.Check
) -> MarketData:
    parts = _read(files, tickers, hints, holds_prices=True)
    units = {asset: signs for part in parts for asset, signs in part.units.items() if signs}
    source = listed(map(name_of, files), 3)
    if any("%" in signs for signs in units.values()):
        raise plausibility.LooksLikeReturnsError(
            f"{source} holds percentages, which look like returns, not prices. Pass it as {option('returns')}.",
            setting="prices",
        )
    prices = _joined([part.values for part in parts], source, hints)
    with collecting():  # the notes on merging the prices have said it all
        closes = _joined(
            [part.values if part.closes is None else part.closes for part in parts], source, hints
        )
    prices = pick(prices, tickers, source, hints.exclude, _assets_in(parts))
    prices = plausibility.checked_prices(prices, source)
    _check_currency(
        sorted({sign for asset in prices.columns for sign in units.get(asset, ())}), currency, source
    )
    closes = closes.reindex(columns=prices.columns)
    market = MarketData(
        prices, holds_prices=True, source=source, closes=closes.where(closes > 0), currency=currency
    )
    return _with_events(market, parts, check)


def _with_events(market: MarketData, parts: list[Series], check: events.Check) -> MarketData:
    """Checks each asset whose daily bars come with their payouts, as a download is checked."""
    listed_events: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        if "dividend" not in part.events or likely_periods_per_year(part.values) < _FEWEST_DAYS_PER_YEAR:
            continue
        for asset in part.events["dividend"].columns.intersection(market.values.columns):
            columns = {kind: table[asset] for kind, table in part.events.items() if asset in table}
            listed_events.setdefault(asset, []).append(events.events_table(**columns))
    if not listed_events:
        return market
    assert market.closes is not None
    adjusted = market.values.copy()
    closes = market.closes.copy()
    payouts = {}
    splits = {}
    for asset, tables in listed_events.items():
        bars = pd.DataFrame({"adjusted": adjusted[asset], "close": closes[asset]}).dropna()
        if bars.empty:
            continue
        own_events = pd.concat(tables).groupby(level=0).max()
        table = events.checked(bars, own_events, replace(check, symbol=asset))
        adjusted.loc[bars.index, asset] = table["adjusted"]
        closes.loc[bars.index, asset] = table["close"]
        payouts[asset] = events.payouts_in(table)
        splits[asset] = events.splits_in(own_events)
    return replace(market, values=adjusted, closes=closes, payouts=payouts, splits=splits)


def _check_currency(signs: list[str], currency: str | None, source: str) -> None:
    """`signs` are the currency signs and codes that stand beside the prices."""
    codes = [set(_SIGNS.get(sign, sign).split()) for sign in signs]
    if currency and any(currency not in possible for possible in codes):
        raise InputError(
            f"{source} has prices in {listed(signs)}, and only downloads are converted. Drop {option('currency')}."
        )
    if codes and not set.intersection(*codes):
        warn(
            "mixed-currencies",
            f"{source} mixes {listed(signs)}. Files are not converted, so exchange rates are left out.",
        )
    elif currency:
        note_not_converted("prices", currency)


def from_returns_file(
    file: File, tickers: Sequence[str], hints: Hints, percent: bool | None, periods_per_year: float | None
) -> MarketData:
    source = name_of(file)
    parts = _read([file], tickers, hints, holds_prices=False)
    returns = _joined([part.values for part in parts], source, hints)
    returns = pick(returns, tickers, source, hints.exclude, _assets_in(parts))
    units = {asset: signs for part in parts for asset, signs in part.units.items()}
    bare = [asset for asset in returns.columns if "%" not in units[asset]]
    with_signs = returns.drop(columns=bare)
    plausibility.refuse_impossible(with_signs, source, "Correct it.")
    if bare:
        periods_per_year = periods_per_year or likely_periods_per_year(returns)
        fractions = plausibility.as_fractions(
            returns[bare], source, percent, periods_per_year, parts[0].context
        )
        returns = pd.concat([with_signs, fractions], axis=1)[returns.columns]
    return MarketData(returns, holds_prices=False, source=source)


def likely_periods_per_year(table: pd.DataFrame) -> float:
    """For judging whether returns are fractions or percentages."""
    if not isinstance(table.index, pd.DatetimeIndex):
        return _ASSUMED_PERIODS_PER_YEAR
    return infer_periods_per_year(table.index) or _ASSUMED_PERIODS_PER_YEAR


def from_table(
    given: object,
    holds_prices: bool,
    tickers: Sequence[str],
    hints: Hints,
    percent: bool | None,
    currency: str | None,
) -> MarketData:
    """From a program's own table. It gets the checks that a file does."""
    source = "DataFrame"
    table = dated_frame(given, "prices" if holds_prices else "returns")
    if isinstance(table.columns, pd.MultiIndex):
        table = _closes_among_levels(table)
    elif {"Open", "High", "Low", "Close"} <= set(table.columns) and not tickers:
        raise InputError("The table holds one asset's open, high, low and close. Pass table[['Close']].")
    table = pick(table.rename(columns=str), tickers, source, hints.exclude)
    table = pd.DataFrame(to_array(table).astype(np.float64), table.index, table.columns)
    infinite = np.isinf(table.to_numpy()).any(axis=0)
    if infinite.any():
        raise InputError(f"{listed(table.columns[infinite])} has a value that is infinite. Correct it.")
    table = _merged(table, source, hints)
    if holds_prices:
        table = plausibility.checked_prices(table, source)
        return MarketData(table, holds_prices=True, source=source, closes=table, currency=currency)
    table = plausibility.as_fractions(table, source, percent, likely_periods_per_year(table), "")
    return MarketData(table, holds_prices=False, source=source, currency=currency)


def _closes_among_levels(table: pd.DataFrame) -> pd.DataFrame:
    """From columns that are labelled by field and by ticker, as yfinance gives them."""
    for name in ("Adj Close", "Close"):
        for level in range(table.columns.nlevels):
            if name in table.columns.get_level_values(level):
                return pd.DataFrame(table.xs(name, axis=1, level=level))
    raise InputError("The table has several levels of column labels. Keep one column for each asset.")


def as_written(file: File, holds_prices: bool, hints: Hints) -> tuple[pd.DataFrame, list[str]]:
    """Every series in a file, unchecked, and the names of those that had no % sign."""
    parts = _read([file], (), hints, holds_prices)
    bare = [name for part in parts for name, signs in part.units.items() if "%" not in signs]
    return _joined([part.values for part in parts], name_of(file), hints), bare


def from_array_file(
    file: File, tickers: Sequence[str], exclude: Sequence[str], percent: bool | None
) -> MarketData:
    """A .npy file of returns, memory-mapped so that it may be larger than memory."""
    path = expanded(file)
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
            f"{file} is read in place, so {option('percent', True)} cannot apply. Save the returns as fractions."
        )
    names = names_for(rows.shape[1]) if simulated else [f"asset{k + 1}" for k in range(rows.shape[1])]
    returns = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), names, copy=False)
    returns = pick(returns, tickers, str(file), exclude)
    # Only for its refusals. A file that may not fit in memory is judged by its first rows.
    plausibility.as_fractions(returns.iloc[:_SAMPLE_ROWS].astype(float), str(file), percent, TRADING_DAYS, "")
    return MarketData(returns, holds_prices=False, source=str(file), untouched=True)


def _assets_in(parts: list[Series]) -> list[str]:
    return [asset for part in parts for asset in part.assets]


def _joined(frames: list[pd.DataFrame], source: str, hints: Hints) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    undated = [frame for frame in frames if not isinstance(frame.index, pd.DatetimeIndex)]
    if 0 < len(undated) < len(frames) or len(set(map(len, undated))) > 1:
        raise InputError(f"{source} cannot be lined up: give them all dates, or all the same number of rows.")
    return _merged(pd.concat(frames, axis=1, sort=True), source, hints)


def _merged(table: pd.DataFrame, source: str, hints: Hints) -> pd.DataFrame:
    with collecting() as notes:
        table = merge_repeats(table, source, hints.duplicates)
    pass_on_about(f"{source}: ", notes)
    return table


def _read(files: Sequence[File], tickers: Sequence[str], hints: Hints, holds_prices: bool) -> list[Series]:
    """A note that holds for several files is made once, with all their names."""
    wanted = {word.casefold() for ticker in tickers for word in (ticker, *ticker.split())}
    parts = []
    files_by_note: dict[Note, list[str]] = {}
    with progress.task("Reading", len(files)) as advance:
        for file in files:
            for table, on_finding in read_series(file, hints):
                with collecting() as notes:
                    pass_on(on_finding)
                    parts += to_series(table, holds_prices, wanted)
                for each in notes:
                    files_by_note.setdefault(each, []).append(table.name)
            advance(name_of(file))
    for each, names in files_by_note.items():
        pass_on_about(f"{listed(names, 3)}: ", [each])
    return parts
