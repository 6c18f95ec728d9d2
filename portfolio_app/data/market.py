"""Market data as a source gives it: prices or returns that still have their gaps, with their events."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from portfolio_app.data.frequency import LONG_WEEKEND
from portfolio_app.data.returns import add_notes, day
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, note, warn
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import listed, match_name

# A downloaded price that is older than this is not the latest close.
_RECENT = pd.Timedelta(days=LONG_WEEKEND + 1)


@dataclass(eq=False)
class MarketData:
    """`values` are adjusted prices or returns, with a column for each asset and a row for each date of the calendar.

    `closes` are as they were traded, for valuing shares. `payouts` (per share of their day) and `splits` (new shares
    for one old) are by asset and ex-date, and lack the assets whose events are not known. All money is in `currency`.
    The splits go on after `end`, the last day that was asked for, since they change what a share is.
    """

    values: pd.DataFrame
    holds_prices: bool
    source: str
    closes: pd.DataFrame | None = None
    payouts: Mapping[str, FloatSeries] = field(default_factory=dict)
    splits: Mapping[str, FloatSeries] = field(default_factory=dict)
    currency: str | None = None
    # The currency in which each asset trades, where that is known.
    own_currencies: Mapping[str, str] = field(default_factory=dict)
    end: dt.date | None = None
    # The returns are known to be clean, or are too large to scan, and so are used as they are.
    untouched: bool = False
    # The returns come straight from a simulation, in which every price starts at 100.
    priced_from_100: bool = False
    simulated: bool = False
    downloaded: bool = False

    def between(self, start: dt.date | None, end: dt.date | None) -> "MarketData":
        """Both dates are included, and None leaves that end as it is."""
        if start is None and end is None:
            return self
        dates = self.values.index
        if not isinstance(dates, pd.DatetimeIndex):
            raise InputError(
                f"{self.source} has no dates, so {option('start')} and {option('end')} cannot apply. Drop them."
            )
        # As text, a date takes in all of that day's intraday rows.
        inside = slice(start.isoformat() if start else None, end.isoformat() if end else None)
        values = self.values.loc[inside]
        if values.empty:
            raise InputError(
                f"{self.source} runs from {day(dates[0])} to {day(dates[-1])}. Change {option('start')} "
                f"or {option('end')}."
            )
        closes = None if self.closes is None else self.closes.loc[inside]
        payouts = {asset: amounts.loc[inside] for asset, amounts in self.payouts.items()}
        return replace(self, values=values, closes=closes, payouts=payouts, end=end or self.end)

    def latest(self, in_todays_shares: bool = False) -> pd.DataFrame | None:
        """Each asset's last traded price, and that price's date or row. None for returns.

        Holdings are counted `in_todays_shares`, so their prices are restated for the splits after `end` too.
        The table keeps its notes, which are passed on only where it prices orders.
        """
        if self.priced_from_100:
            return pd.DataFrame({"price": 100 * (1 + self.values).prod(), "date": day(self.values.index[-1])})
        if self.closes is None:
            return None
        closes = self.closes.dropna(axis=1, how="all")
        dates = [day(closes[asset].last_valid_index()) for asset in closes.columns]
        latest = pd.DataFrame({"price": closes.ffill().iloc[-1], "date": dates})
        with collecting() as notes:
            for asset in latest.index.intersection(list(self.splits)):
                priced = closes[asset].last_valid_index()
                latest.loc[asset, "price"] /= self._splits_since(asset, priced, in_todays_shares)
            if self.downloaded:
                _note_old_downloads(latest.drop(list(self.splits), errors="ignore"))
        if notes:
            add_notes(latest, list(notes))
        return latest

    def _splits_since(self, asset: str, priced: object, in_todays_shares: bool) -> float:
        """How many shares one has become since its last price. It tells of any split after `end`."""
        splits = self.splits[asset]
        splits = splits[splits.index > priced]
        is_later = splits.index > pd.Timestamp(self.end or pd.Timestamp.max)
        meaning = (
            "that of today's shares" if in_todays_shares else "as it traded, for the shares of that time"
        )
        for date, ratio in splits[is_later].items():
            warn(
                "split-after-price",
                f"{asset} split {ratio:g} for 1 on {day(date)}. Its price of {day(priced)} is {meaning}.",
                setting="end",
            )
        return float(splits[in_todays_shares | ~is_later].to_numpy().prod())


def _note_old_downloads(latest: pd.DataFrame) -> None:
    """For the assets whose splits are not known."""
    old = latest.index[pd.to_datetime(latest["date"]) < pd.Timestamp.today() - _RECENT]
    if len(old):
        note(
            "closes-split-adjusted",
            f"The prices of {listed(old)} are not today's. Yahoo adjusts its closes for the splits up to the "
            "day of the download, so after a split they may not fit your numbers of shares.",
        )


def note_not_converted(what: str, currency: str) -> None:
    """`what` is "prices" or "returns"."""
    note(
        "currency-not-converted",
        f"The {what} are taken to be in {currency} already: only downloads are converted.",
        setting="currency",
    )


def pick(
    table: pd.DataFrame,
    tickers: Sequence[str],
    source: str,
    exclude: Sequence[str] = (),
    assets: Sequence[str] = (),
) -> pd.DataFrame:
    """The named columns, in that order, or else all; less those to `exclude`.

    `assets` are all that the source has, where only some were read.
    """
    if not tickers and not exclude:
        return table
    names = list(dict.fromkeys([*assets, *table.columns]))
    return table[chosen_names(names, tickers, exclude, source)]


def chosen_names(
    names: Sequence[str], tickers: Sequence[str], exclude: Sequence[str], source: str
) -> list[str]:
    """The `names` that the `tickers` pick, or else all; less those to `exclude`."""
    dropped = set(_matched(exclude, names, f"{option('exclude')}: {source} has no column"))
    picked = _matched(tickers, names, f"{source} has no column") or names
    kept = [name for name in picked if name not in dropped]
    if not kept:
        raise InputError(f"{option('exclude')} leaves no asset. Exclude fewer.")
    return kept


def _matched(texts: Sequence[str], names: Sequence[str], absent: str) -> list[str]:
    """The name that each of the texts means. `absent` begins the error for one that means none."""
    known = {name.casefold() for name in names}
    words = []
    for text in texts:
        # A quoted list is several names, unless it is one name with spaces in it.
        is_list = set(text.casefold().split()) <= known
        words += text.split() if is_list else [text]
    return list(dict.fromkeys(match_name(word, names, absent) for word in words))
