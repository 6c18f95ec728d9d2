"""How long `performance` takes on a large account, beside `analyze` on the same prices."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from portfolio_app import load_returns

_REPEATS = 3


def broker_export(closes: pd.DataFrame, count: int) -> pd.DataFrame:
    """Purchases, sales, dividends and deposits on random days, as a US broker would write them."""
    rng = np.random.default_rng(0)
    days = np.sort(rng.integers(len(closes), size=count))
    assets = rng.integers(closes.shape[1], size=count)
    kinds = rng.choice(["Buy", "Sell", "Cash Dividend", "Wire Received"], count, p=[0.55, 0.2, 0.15, 0.1])
    dates = pd.DatetimeIndex(closes.index).strftime("%m/%d/%Y").tolist()
    names = closes.columns.tolist()
    prices = closes.to_numpy()
    held = [0.0] * len(names)
    rows: list[tuple[str, ...]] = [(dates[0], "Wire Received", "", "", "", "", "$1,000,000.00")]
    for day, asset, kind, size in zip(days, assets, kinds, rng.uniform(100, 1000, count), strict=True):
        price = prices[day, asset]
        if kind == "Wire Received":
            rows.append((dates[day], kind, "", "", "", "", f"${5 * size:,.2f}"))
        elif kind == "Cash Dividend" and held[asset]:
            rows.append((dates[day], kind, names[asset], "", "", "", f"${size / 50:,.2f}"))
        else:
            shares = round(size / price, 4)
            sells = kind == "Sell" and held[asset] > shares
            held[asset] += -shares if sells else shares
            amount = f"${shares * price - 1:,.2f}" if sells else f"-${shares * price + 1:,.2f}"
            rows.append(
                (
                    dates[day],
                    "Sell" if sells else "Buy",
                    names[asset],
                    f"{shares:.4f}",
                    f"${price:.4f}",
                    "$1.00",
                    amount,
                )
            )
    return pd.DataFrame(
        rows[:count], columns=["Date", "Action", "Symbol", "Quantity", "Price", "Commission", "Amount"]
    )


def _seconds(*words: object) -> float:
    command = [sys.executable, "-m", "portfolio_app", *map(str, words), "--quiet"]
    times = []
    for _ in range(_REPEATS):
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return median(times)


def ledgers(years: int, assets: int, count: int) -> Iterator[str]:
    """Each time is that of the whole command, from a CSV file of prices."""
    returns = load_returns(simulate=True, assets=assets, periods=252 * years)
    closes = (100 * (1 + returns).cumprod()).round(4)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        closes.to_csv(folder / "prices.csv")
        pd.Series(1 / assets, closes.columns, name="weight").rename_axis("asset").to_csv(
            folder / "weights.csv"
        )
        prices = "--prices", folder / "prices.csv"
        yield f"| {years} years, {assets} assets | Time | Over the row above |"
        yield "|---|---|---|"
        before = _seconds("analyze", *prices, "--weights", folder / "weights.csv")
        yield f"| `analyze` | {before:.2f} s | |"
        for size in (count, 10 * count):
            broker_export(closes, size).to_csv(folder / "activity.csv", index=False)
            seconds = _seconds("performance", *prices, "--transactions", folder / "activity.csv")
            yield f"| `performance`, {size:,} transactions | {seconds:.2f} s | {seconds / before:.2f} |"
            before = seconds
