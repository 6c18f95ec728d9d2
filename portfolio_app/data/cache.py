"""Downloaded prices on disk: one JSON file for each symbol, always replaced whole.

Yahoo rewrites the past after each dividend and split, so adding new rows to old ones would invent a return.
"""

import datetime as dt
import hashlib
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import platformdirs

from portfolio_app.data.yahoo import History
from portfolio_app.errors import InputError
from portfolio_app.storage import write_text

VERSION = 1
# How long an entry answers for days that were not over when it was fetched.
_FRESH = dt.timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Entry:
    """`start` and `end` are the range that was asked for, which may be wider than the bars."""

    history: History
    start: dt.date
    end: dt.date
    fetched: dt.datetime

    def covers(self, start: dt.date, end: dt.date) -> bool:
        # Two days back, a day is over in every time zone.
        settled = end <= self.fetched.date() - dt.timedelta(days=2)
        recent = dt.timedelta() <= dt.datetime.now(dt.UTC) - self.fetched < _FRESH
        return self.start <= start and end <= self.end and (settled or recent)


def path_for(symbol: str) -> Path:
    """The digest keeps symbols apart, and the readable part cannot lead out of the folder."""
    base = Path(os.environ.get("PORTFOLIO_CACHE_DIR") or platformdirs.user_cache_path("compfolio"))
    key = symbol.upper()
    digest = hashlib.sha256(key.encode("utf-8", "backslashreplace")).hexdigest()[:12]
    return (
        base.expanduser() / "prices" / f"v{VERSION}" / f"{re.sub(r'[^A-Z0-9]', '_', key)[:24]}-{digest}.json"
    )


def load(symbol: str) -> Entry | None:
    """None if there is no entry, or it is damaged in any way."""
    try:
        stored = json.loads(path_for(symbol).read_bytes())
        checksum = stored.pop("sha256")
        if checksum != _checksum(stored) or (stored["version"], stored["symbol"]) != (
            VERSION,
            symbol.upper(),
        ):
            return None
        dates = pd.DatetimeIndex(np.array(stored["dates"], dtype="datetime64[s]"), name="date")
        bars = pd.DataFrame({name: stored[name] for name in ("adjusted", "close")}, dates, dtype=float)
        return Entry(
            History(symbol, stored["currency"], bars, tuple(stored["notes"])),
            dt.date.fromisoformat(stored["start"]),
            dt.date.fromisoformat(stored["end"]),
            dt.datetime.fromisoformat(stored["fetched"]),
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def save(entry: Entry) -> bool:
    """Whether it could be written. A cache is never worth failing for."""
    history = entry.history
    stored = {
        "version": VERSION,
        "symbol": history.symbol.upper(),
        "currency": history.currency,
        "start": entry.start.isoformat(),
        "end": entry.end.isoformat(),
        "fetched": entry.fetched.isoformat(),
        "notes": list(history.notes),
        "dates": pd.DatetimeIndex(history.bars.index).strftime("%Y-%m-%d").tolist(),
    } | {name: history.bars[name].tolist() for name in ("adjusted", "close")}
    path = path_for(history.symbol)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps(stored | {"sha256": _checksum(stored)}))
    except (OSError, InputError):
        return False
    return True


def _checksum(stored: object) -> str:
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
