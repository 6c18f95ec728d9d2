"""Prices for a list of tickers: all of them, or an error that names each one that failed and why."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from portfolio_app import progress
from portfolio_app.data import cache, yahoo
from portfolio_app.data.yahoo import Cause, FetchError, History
from portfolio_app.errors import DownloadError
from portfolio_app.text import listed


@dataclass(frozen=True)
class Downloader:
    """Yahoo behind the cache. `offline` uses the cache alone, and `refresh` does not read it."""

    start: dt.date
    end: dt.date
    offline: bool = False
    refresh: bool = False
    notes: list[str] = field(default_factory=list)

    def all_of(self, symbols: Sequence[str]) -> list[History]:
        """What arrives before a failure stays in the cache, so that the next try asks for less."""
        histories: list[History] = []
        failures: dict[str, list[str]] = {}
        blocked = None
        with progress.task("Downloading", len(symbols)) as advance:
            for symbol in symbols:
                try:
                    histories.append(self.one(symbol, blocked))
                except FetchError as error:
                    failures.setdefault(error.reason, []).append(symbol)
                    blocked = error if error.cause.stops_all else blocked
                advance(symbol)
        if failures:
            lines = [
                f"Could not download {listed(names, 50)}. {reason}." for reason, names in failures.items()
            ]
            if blocked:
                cached = "--offline for the cached prices, " if all(map(cache.load, symbols)) else ""
                lines.append(
                    f"To go on without Yahoo, pass {cached}--prices FILE, or --simulate for a made-up market."
                )
            raise DownloadError("\n".join(lines))
        return histories

    def one(self, symbol: str, blocked: FetchError | None = None) -> History:
        """`blocked` is an earlier failure that makes another request pointless. Raises FetchError."""
        entry = cache.load(symbol)
        if self.offline:
            if entry is None:
                raise FetchError(Cause.NOT_CACHED)
            if not entry.covers(self.start, self.end):
                self.notes.append(
                    f"{symbol}: the cache covers only {entry.start} to {entry.end}, as of {entry.fetched.date()}."
                )
        elif entry is None or self.refresh or not entry.covers(self.start, self.end):
            if blocked:
                raise blocked
            # The wider range, so that the entry that is replaced loses nothing.
            start, end = (
                (min(self.start, entry.start), max(self.end, entry.end)) if entry else (self.start, self.end)
            )
            entry = cache.Entry(yahoo.fetch(symbol, start, end), start, end, dt.datetime.now(dt.UTC))
            if not cache.save(entry):
                self.notes.append(
                    f"Could not write to the cache in {cache.path_for(symbol).parent}. Set PORTFOLIO_CACHE_DIR."
                )
        bars = entry.history.bars.loc[pd.Timestamp(self.start) : pd.Timestamp(self.end)]
        if bars.empty:
            raise FetchError(Cause.NOT_CACHED if self.offline else Cause.NO_BARS)
        self.notes.extend(entry.history.notes)
        return replace(entry.history, bars=bars)
