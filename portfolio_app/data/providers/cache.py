"""Downloaded prices on disk: one JSON file for each provider and symbol, always replaced whole.

Providers rewrite the past after each dividend and split, so adding new rows to old ones would invent a return.
"""

import datetime as dt
import hashlib
import json
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs

from portfolio_app.data.providers.provider import PriceHistory, is_exchange_rate
from portfolio_app.data.providers.yahoo import Yahoo, following
from portfolio_app.errors import InputError
from portfolio_app.support.storage import write_text

# Each version has its own folder. Version 2 added next_open, and version 3 the provider and the events.
VERSION = 3
# How long an entry answers for days that were not over when it was fetched.
_FRESH = dt.timedelta(hours=1)
# After this time, a day is over in every time zone.
_OVER = dt.timedelta(days=2)


@dataclass(frozen=True, eq=False)
class Entry:
    """`start` and `end` are the range that was asked for, which may be wider than the bars."""

    history: PriceHistory
    start: dt.date
    end: dt.date
    fetched: dt.datetime

    @classmethod
    def fetched_now(cls, history: PriceHistory, start: dt.date) -> "Entry":
        """It ends today, or short of any days that look over, but that the provider has yet to fill in."""
        now = dt.datetime.now(dt.UTC)
        end = dt.date.today()
        if history.unsettled and history.unsettled <= now.date() - _OVER:
            end = history.unsettled - dt.timedelta(days=1)
        return cls(history, start, end, now)

    def covers(self, start: dt.date, end: dt.date) -> bool:
        settled = end <= self.fetched.date() - _OVER
        return self.start <= start and end <= self.end and (settled or self.is_fresh)

    @property
    def is_fresh(self) -> bool:
        age = dt.datetime.now(dt.UTC) - self.fetched
        return dt.timedelta() <= age < _FRESH  # an age below 0 comes from a clock that was wrong


def path_for(provider: str, symbol: str, version: int = VERSION) -> Path:
    """The digest keeps symbols apart, and the readable part cannot lead out of the folder."""
    base = Path(os.environ.get("PORTFOLIO_CACHE_DIR") or platformdirs.user_cache_path("compfolio"))
    folder = base.expanduser() / "prices" / f"v{version}"
    if version >= 3:
        folder /= provider
    key = symbol.upper()
    digest = hashlib.sha256(key.encode("utf-8", "backslashreplace")).hexdigest()[:12]
    readable = re.sub(r"[^A-Z0-9]", "_", key)[:24]
    return folder / f"{readable}-{digest}.json"


def load(provider: str, symbol: str) -> Entry | None:
    """From the latest version that has it. None if there is no entry, or it is damaged in any way."""
    versions = [VERSION]
    if provider == Yahoo.name:  # the earlier versions knew no other
        versions += [2, 1]
    for version in versions:
        entry = _load(provider, symbol, version)
        if entry is not None:
            return entry
    return None


def _load(provider: str, symbol: str, version: int) -> Entry | None:
    try:
        stored = json.loads(path_for(provider, symbol, version).read_bytes())
        checksum = stored.pop("sha256")
        if checksum != _checksum(stored) or stored["version"] != version:
            return None
        if version < 3:
            stored = _upgraded(stored)
        if stored["provider"] != provider or stored["symbol"] != symbol.upper():
            return None
        history = PriceHistory(
            symbol,
            stored["currency"],
            _table(stored["bars"]),
            events=stored["events"] and _table(stored["events"]),
            faulty=tuple(map(dt.date.fromisoformat, stored["faulty"])),
            unfinished=stored["unfinished"] and dt.date.fromisoformat(stored["unfinished"]),
        )
        return Entry(
            history,
            dt.date.fromisoformat(stored["start"]),
            dt.date.fromisoformat(stored["end"]),
            dt.datetime.fromisoformat(stored["fetched"]),
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """An entry of version 1 or 2 in today's form. Those told of bars that were left out in notes, each with a date."""
    bars: dict[str, Any] = {
        name: stored[name] for name in ("dates", "adjusted", "close", "next_open") if name in stored
    }
    if is_exchange_rate(stored["symbol"]) and stored["version"] == 1:
        # It kept no opens, but Yahoo's closes are all but the same.
        bars["next_open"] = following(_table(bars)["close"]).tolist()
    faulty = []
    unfinished = None
    for text in stored["notes"]:
        for day in re.findall(r"\d{4}-\d\d-\d\d", text):
            if "had not closed" in text:
                unfinished = day
            else:
                faulty.append(day)
    return stored | {
        "provider": Yahoo.name,
        "bars": bars,
        "events": None,
        "faulty": faulty,
        "unfinished": unfinished,
    }


def _table(stored: dict[str, Any]) -> pd.DataFrame:
    dates = pd.DatetimeIndex(np.array(stored["dates"], dtype="datetime64[s]"), name="date")
    columns = {name: np.array(column, dtype=float) for name, column in stored.items() if name != "dates"}
    return pd.DataFrame(columns, dates)


def _as_stored(table: pd.DataFrame) -> dict[str, Any]:
    stored: dict[str, Any] = {"dates": pd.DatetimeIndex(table.index).strftime("%Y-%m-%d").tolist()}
    for name, column in table.items():
        stored[str(name)] = [None if math.isnan(number) else number for number in column.tolist()]
    return stored


def save(provider: str, entry: Entry) -> bool:
    """Whether it could be written. A cache is never worth failing for."""
    history = entry.history
    assert history.events is not None, "only a download is saved"
    stored: dict[str, Any] = {
        "version": VERSION,
        "provider": provider,
        "symbol": history.symbol.upper(),
        "currency": history.currency,
        "start": entry.start.isoformat(),
        "end": entry.end.isoformat(),
        "fetched": entry.fetched.isoformat(),
        "faulty": [day.isoformat() for day in history.faulty],
        "unfinished": history.unfinished and history.unfinished.isoformat(),
        "bars": _as_stored(history.bars),
        "events": _as_stored(history.events),
    }
    path = path_for(provider, history.symbol)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps(stored | {"sha256": _checksum(stored)}))
    except (OSError, InputError):
        return False
    return True


def _checksum(stored: object) -> str:
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
