"""The one way in for market data."""

import datetime as dt
import os
from collections.abc import Sequence

import pandas as pd

from portfolio_app.data.download import download
from portfolio_app.data.frequency import infer_periods_per_year
from portfolio_app.data.returns import label
from portfolio_app.data.simulate import Simulation
from portfolio_app.errors import InputError
from portfolio_app.text import counted, quoted, suggestion

File = str | os.PathLike[str]


def load_returns(
    *,
    tickers: Sequence[str] = (),
    prices: Sequence[File] = (),
    returns: File | None = None,
    simulate: bool = False,
    assets: int = 20,
    periods: int = 1260,
    model: str = "market",
    seed: int = 0,
    start: str | None = None,
    end: str | None = None,
    periods_per_year: float | None = None,
) -> pd.DataFrame:
    """Simple returns, a row per period and a column per asset."""
    notes: list[str] = []
    currency = None
    if sum(map(bool, (prices, returns, simulate))) > 1 or not (tickers or prices or returns or simulate):
        raise InputError("Give one source: --tickers, --prices, --returns or --simulate.")
    if simulate:
        simulation = Simulation(assets, periods, model, seed)
        note = "The returns are simulated. They say nothing about any real market."
        return label(simulation.frame(), simulation.label, periods_per_year or 252, None, [note])
    if prices or returns:
        source = str(returns or prices[0])
        try:
            table = pd.read_csv(source, index_col=0).astype(float)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {source}: {error}") from error
        if periods_per_year is None:
            table.index = pd.to_datetime(table.index, format="ISO8601")
        for ticker in tickers:
            if ticker not in table:
                raise InputError(
                    f"{source} has no column {quoted(ticker)}. {suggestion(ticker, list(table))}"
                )
        table = table[list(tickers) or table.columns]
    else:
        last = dt.date.fromisoformat(end) if end else dt.date.today()
        first = dt.date.fromisoformat(start) if start else last - dt.timedelta(days=1826)
        histories = download(tickers, first, last)
        table = pd.concat(
            {history.symbol: history.bars["adjusted"] for history in histories}, axis=1, sort=True
        )
        source, currency = "yahoo", histories[0].currency
    table = table[start:end]
    complete = table.dropna()
    if len(complete) < len(table):
        notes.append(f"Dropped {counted(len(table) - len(complete), 'row')} with a gap.")
    periods_per_year = periods_per_year or infer_periods_per_year(pd.DatetimeIndex(complete.index)) or 252
    return label(
        complete if returns else complete.pct_change().iloc[1:], source, periods_per_year, currency, notes
    )
