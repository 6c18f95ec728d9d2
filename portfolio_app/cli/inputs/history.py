"""Loads a backtest's returns together with its benchmark."""

import difflib
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from portfolio_app.data.load import Source
from portfolio_app.data.returns import add_notes, describe, notes_of
from portfolio_app.errors import InputError
from portfolio_app.support.text import match_name

# A benchmark is read this far past the assets' dates, or a whole period if that is longer.
_MARGIN = pd.Timedelta(days=40)


def load_history(
    source: dict[str, Any], benchmark: str | None
) -> "tuple[pd.DataFrame, str | pd.Series[float] | None]":
    """`source` holds the keywords of `load_returns`. The benchmark is a column, a file of prices or a ticker."""
    settings = Source(**source)
    returns = settings.to_returns(settings.quotes(), ragged=True)
    if benchmark is None:
        return returns, None
    everything = replace(settings, tickers=()) if settings.is_local and settings.tickers else None
    columns = (everything.quotes().values if everything else returns).columns.tolist()
    alike = difflib.get_close_matches(
        benchmark.casefold(), [name.casefold() for name in columns], cutoff=0.8 if settings.is_local else 1
    )
    if alike and not Path(benchmark).is_file():
        name = match_name(benchmark, columns, "--benchmark: the data has no column")
        if name in returns:  # an asset that was asked for by name stays one
            return returns, returns[name] if settings.tickers else name
        alone = replace(settings, tickers=[name])
    elif not isinstance(returns.index, pd.DatetimeIndex) or settings.simulate:
        raise InputError(
            f"--benchmark {benchmark} is no column of the data, which has no real dates to match another source by."
        )
    else:
        data = describe(returns)[1]
        margin = max(_MARGIN, pd.Timedelta(days=400 / data.periods_per_year))
        span: dict[str, Any] = {"start": returns.index[0] - margin, "end": returns.index[-1] + margin}
        if Path(benchmark).is_file():
            alone = replace(
                settings, tickers=(), prices=[benchmark], returns=None, percent=None, min_history=None, **span
            )
        else:
            alone = Source(
                tickers=[benchmark],
                currency=data.currency,
                offline=settings.offline,
                refresh=settings.refresh,
                **span,
            )
    table = alone.to_returns(alone.quotes())
    if table.shape[1] != 1:
        raise InputError(f"--benchmark {benchmark} holds {table.shape[1]} assets. Give one.")
    add_notes(returns, [f"Benchmark: {note}" for note in notes_of(table) if note not in notes_of(returns)])
    return returns, table.iloc[:, 0]
