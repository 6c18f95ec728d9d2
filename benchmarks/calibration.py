"""How near the in-sample and the held-out return come to what the following year gives."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import returns_for
from portfolio_app import load_returns, optimize

_WINDOW_YEARS = 5


def _panels() -> Iterator[tuple[str, pd.DataFrame, int]]:
    """With their rows in a year. This project may not distribute any, and only skfolio's comes with a package."""
    yield "20 US stocks, daily", returns_for("20 stocks"), 252
    folder = Path(os.environ.get("PORTFOLIO_TEST_DATA", "."))
    if (path := folder / "panels" / "pypfopt_stock_prices.csv").exists():
        prices = load_returns(prices=path, min_history="99%")
        yield f"{prices.shape[1]} US stocks, daily", prices, 252
    if (path := folder / "panels" / "DowJones.xlsx").exists():
        yield "28 Dow Jones stocks, weekly", load_returns(returns=path, periods_per_year=52), 52
    if (path := folder / "exports" / "french_10_Industry_Portfolios.CSV").exists():
        yield "10 US industries, monthly", load_returns(returns=path), 12


def calibration() -> Iterator[str]:
    """The default strategy on five-year windows that move on a year at a time. Each figure is a mean over them."""
    yield "| Panel | Windows | In-sample | Held out | The next year | Standard error | Equal weight, the next year |"
    yield "|---|--:|--:|--:|--:|--:|--:|"
    for name, returns, year in _panels():
        rows = []
        for end in range(_WINDOW_YEARS * year, len(returns) - year + 1, year):
            allocation = optimize(returns.iloc[end - _WINDOW_YEARS * year : end], periods_per_year=year)
            held_out, means = allocation.held_out, year * returns.iloc[end : end + year].mean()
            assert held_out is not None
            promised = allocation.expected_return, held_out.expected_return
            rows.append([*promised, means @ allocation.weights, held_out.standard_error, means.mean()])
        cells = (f"{mean:.1%}" for mean in np.array(rows, dtype=float).mean(axis=0))
        yield f"| {name} | {len(rows)} | {' | '.join(cells)} |"
