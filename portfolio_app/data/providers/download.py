"""Prices for a list of tickers: all of them, or an error that names each one that failed and why."""

import datetime as dt
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from portfolio_app.data.files.names import mappings_to_paste
from portfolio_app.data.providers import cache
from portfolio_app.data.providers.provider import TIMEOUT_SECONDS, Cause, FetchError, PriceHistory, Provider
from portfolio_app.data.providers.tiingo import Tiingo
from portfolio_app.data.providers.yahoo import Yahoo
from portfolio_app.errors import DownloadError
from portfolio_app.messages import option
from portfolio_app.notes import note, warn
from portfolio_app.support import progress
from portfolio_app.support.text import counted, listed, quoted

PROVIDERS: dict[str, Provider] = {provider.name: provider for provider in (Yahoo(), Tiingo())}
# One wait before each further attempt. Only failures that may pass are tried again.
RETRY_WAITS = (0.5, 1.5)
# After this many symbols in a row get errors from the provider, the fault is not theirs.
_MOST_IN_A_ROW = 3
# A provider may withdraw a few faulty bars. A reply that has lost more than both of these, or its end, is cut short.
_MOST_WITHDRAWN = 3
_MOST_WITHDRAWN_SHARE = 0.02
# Each search is a request, which counts against the provider's limits.
_MOST_SEARCHES = 20
# From this day on, the Close of Yahoo's exchange rates is the rate at the start of the day.
_CLOSE_IS_OPEN = pd.Timestamp("2010-08-05")
_NOT_CACHED = (
    f"The cache has no such prices, and {option('offline', True)} forbids a download. Run once without it"
)


@dataclass(frozen=True)
class Downloader:
    """A provider behind the cache. `offline` uses the cache alone, and `refresh` does not read it."""

    provider: Provider
    start: dt.date
    end: dt.date
    offline: bool = False
    refresh: bool = False

    def all_of(self, symbols: Sequence[str], may_lack: bool = False) -> list[PriceHistory]:
        """What arrives before a failure stays in the cache, so that the next try asks for less.

        With `may_lack`, symbols that have no prices are passed over, unless none has any.
        """
        histories: list[PriceHistory] = []
        failures: dict[str, list[str]] = {}
        unknown = []
        blocked = None
        in_a_row = 0
        with progress.task("Downloading", len(symbols)) as advance:
            for symbol in symbols:
                try:
                    histories.append(self.one(symbol, blocked))
                    in_a_row = 0
                except FetchError as error:
                    failures.setdefault(error.reason, []).append(symbol)
                    in_a_row = in_a_row + 1 if error.cause.may_pass else 0
                    may_lack &= error.cause.means_no_prices
                    if error.cause is Cause.UNKNOWN_SYMBOL:
                        unknown.append(symbol)
                    if error.cause.stops_all or in_a_row >= _MOST_IN_A_ROW:
                        blocked = error
                advance(symbol)
        if not failures or (may_lack and histories):
            return histories
        lines = [f"Could not download {listed(names, 50)}. {reason}." for reason, names in failures.items()]
        provider_is_at_fault = blocked is not None or in_a_row > 0
        if provider_is_at_fault:
            lines.append(self._ways_round(symbols))
        elif unknown:
            lines.append(self.suggestions(unknown))
        raise DownloadError("\n".join(lines))

    def one(self, symbol: str, blocked: FetchError | None = None) -> PriceHistory:
        """All that is known of the symbol, which includes bars within the dates. Raises FetchError.

        `blocked` is an earlier failure that makes another request pointless.
        """
        entry = cache.load(self.provider.name, symbol)
        if self.offline:
            if entry is None or self.within(entry.history.bars).empty:
                raise FetchError(Cause.NOT_CACHED, _NOT_CACHED)
            if not entry.covers(self.start, self.end):
                warn(
                    "cache-covers-part",
                    f"{symbol}: the cache covers only {entry.start} to {entry.end}, as of {entry.fetched.date()}.",
                    setting="offline",
                )
        elif entry is None or self.refresh or not entry.covers(self.start, self.end):
            if blocked:
                raise blocked
            entry = self._fetch(symbol, entry)
        if self.within(entry.history.bars).empty:
            reason = f"{self.provider.title} has no prices for these dates"
            raise FetchError(Cause.NO_BARS, f"{reason}. Check {option('start')} and {option('end')}")
        self._note_bars_left_out(entry)
        if "next_open" in entry.history.bars:
            return replace(entry.history, bars=_closing_rates(symbol, self.within(entry.history.bars)))
        return entry.history

    def within(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[pd.Timestamp(self.start) : pd.Timestamp(self.end)]

    def suggestions(self, names: Sequence[str]) -> str:
        """Sentences on how to give those names their tickers, with what the provider's search finds."""
        found = {}
        for name in () if self.offline else names[:_MOST_SEARCHES]:
            try:
                listings = [each for each in self.provider.search(name) if each.symbol != name]
            except FetchError:  # the error that these sentences go with matters more
                break
            on_an_exchange = [each for each in listings if each.symbol.startswith(f"{name.upper()}.")]
            if listings:
                found[name] = (on_an_exchange or listings)[0]
        tickers = {name: found[name].symbol if name in found else "TICKER" for name in names}
        if not found:
            return f"Give each its ticker: {mappings_to_paste(tickers)}."
        described = listed((f"{each.symbol} ({quoted(each.name)})" for each in found.values()), len(found))
        return f"{self.provider.title}'s search finds {described}. If that is right, add {mappings_to_paste(tickers)}."

    def _fetch(self, symbol: str, old: cache.Entry | None) -> cache.Entry:
        start = self.start
        if old is not None:  # the wider range, so that the entry that is replaced loses nothing
            start = min(start, old.start)
        new = cache.Entry.fetched_now(self._with_retries(symbol, start), start)
        if old is not None and _is_cut_short(new.history.bars, old.history.bars):
            return self._better_of(new, old)
        if not cache.save(self.provider.name, new):
            folder = cache.path_for(self.provider.name, symbol).parent
            note("cache-not-written", f"Could not write to the cache in {folder}. Set PORTFOLIO_CACHE_DIR.")
        return new

    def _with_retries(self, symbol: str, start: dt.date) -> PriceHistory:
        waits = list(RETRY_WAITS)
        while True:
            began = time.monotonic()
            try:
                return self.provider.fetch(symbol, start)
            except FetchError as error:
                timed_out = time.monotonic() - began >= TIMEOUT_SECONDS
                if not waits or timed_out or not error.cause.may_pass:
                    raise
            time.sleep(waits.pop(0))

    def _better_of(self, new: cache.Entry, old: cache.Entry) -> cache.Entry:
        """For a reply that is cut short: the entry with the later last price within the dates, or else the fuller."""

        def reach(entry: cache.Entry) -> tuple[list[pd.Timestamp], int]:
            dates = self.within(entry.history.bars).index
            return dates[-1:].tolist(), len(dates)

        better = max(new, old, key=reach)
        used = "the reply" if better is new else f"the prices of {old.fetched.date()}"
        lost = counted(len(old.history.bars.index.difference(new.history.bars.index)), "price")
        symbol = new.history.symbol
        path = cache.path_for(self.provider.name, symbol)
        warn(
            "reply-cut-short",
            f"{symbol}: {self.provider.title}'s reply lacks {lost} that the cache has, so the cache was kept. This "
            f"run uses {used}. If the reply is right, delete each {path.name} under {path.parents[2]}.",
        )
        return better

    def _note_bars_left_out(self, entry: cache.Entry) -> None:
        history = entry.history
        faulty = [day for day in history.faulty if self.start <= day <= self.end]
        if faulty:
            note(
                "faulty-bars",
                f"{history.symbol}: left out {self.provider.title}'s bars with no positive price, on "
                f"{listed(faulty, 4)}.",
            )
        if history.unfinished and history.unfinished <= self.end and entry.is_fresh:
            note(
                "unfinished-bar",
                f"{history.symbol}: left out the bar of {history.unfinished}, because the market had not closed.",
            )

    def _ways_round(self, symbols: Sequence[str]) -> str:
        ways = [option("provider", name) for name in PROVIDERS if name != self.provider.name]
        if all(cache.load(self.provider.name, symbol) for symbol in symbols):
            ways.insert(0, f"{option('offline', True)} for the cached prices")
        ways += [option("prices", "FILE"), f"{option('simulate', True)} for a made-up market"]
        return f"To go on without {self.provider.title}, pass {listed(ways, last_word='or')}."


def _is_cut_short(new: pd.DataFrame, old: pd.DataFrame) -> bool:
    lost = len(old.index.difference(new.index))
    return bool(
        new.index[-1] < old.index[-1] or lost > max(_MOST_WITHDRAWN, _MOST_WITHDRAWN_SHARE * len(old))
    )


def _closing_rates(symbol: str, bars: pd.DataFrame) -> pd.DataFrame:
    """An exchange rate's bars, with the rate at the end of each day: that at which the next one opens."""
    close_is_open = bars.index >= _CLOSE_IS_OPEN
    unknown = bars.index[close_is_open & bars["next_open"].isna()]
    if len(unknown):
        note(
            "no-closing-rate",
            f"{symbol}: no closing rate is known for {listed(day.date() for day in unknown)}, so the rate at "
            "the start of that day is used.",
        )
    rates = bars["next_open"].where(close_is_open).fillna(bars["close"])
    return pd.DataFrame({"adjusted": rates, "close": rates})
