"""Prices for a list of tickers: all of them, or an error that names each one that failed and why."""

import datetime as dt
from collections.abc import Sequence

from portfolio_app import progress
from portfolio_app.data import yahoo
from portfolio_app.data.yahoo import FetchError, History
from portfolio_app.errors import DownloadError
from portfolio_app.text import listed


def download(symbols: Sequence[str], start: dt.date, end: dt.date) -> list[History]:
    histories: list[History] = []
    failures: dict[str, list[str]] = {}
    advice = ""
    with progress.task("Downloading", len(symbols)) as advance:
        for place, symbol in enumerate(symbols):
            try:
                histories.append(yahoo.fetch(symbol, start, end))
            except FetchError as error:
                reason = error.cause.value + (f" ({error.detail})" if error.detail else "")
                failures.setdefault(reason, []).extend(symbols[place:] if error.cause.stops_all else [symbol])
                if error.cause.stops_all:
                    advice = (
                        "\nTo go on without Yahoo, pass --prices FILE, or --simulate for a made-up market."
                    )
                    break
            advance(symbol)
    if failures:
        lines = [f"Could not download {listed(names, 20)}. {reason}." for reason, names in failures.items()]
        raise DownloadError("\n".join(lines) + advice)
    return histories
