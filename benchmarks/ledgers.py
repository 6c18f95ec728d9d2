"""How long `performance` takes on a large account, beside `analyze` on the same prices."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from portfolio_app import load_returns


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
            side = "Sell" if sells else "Buy"
            rows.append((dates[day], side, names[asset], f"{shares:.4f}", f"${price:.4f}", "$1.00", amount))
    return pd.DataFrame(
        rows[:count], columns=["Date", "Action", "Symbol", "Quantity", "Price", "Commission", "Amount"]
    )


def _seconds(words: Sequence[object]) -> float:
    command = [sys.executable, "-m", "portfolio_app", *map(str, words), "--quiet"]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def ledgers(years: int, assets: int, count: int, rounds: int) -> Iterator[str]:
    """Each time is the median for the whole command. The commands take turns, since a machine's speed drifts."""
    returns = load_returns(simulate=True, assets=assets, periods=252 * years)
    closes = (100 * (1 + returns).cumprod()).round(4)
    weights = pd.Series(1 / assets, closes.columns, name="weight").rename_axis("asset")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        closes.to_csv(folder / "prices.csv")
        weights.to_csv(folder / "weights.csv")
        prices = "--prices", folder / "prices.csv"
        commands = {"`analyze`": ("analyze", *prices, "--weights", folder / "weights.csv")}
        for size in (count, 10 * count):
            export = folder / f"{size}.csv"
            broker_export(closes, size).to_csv(export, index=False)
            commands[f"`performance`, {size:,} transactions"] = (
                "performance",
                *prices,
                "--transactions",
                export,
            )
        times = [[_seconds(words) for words in commands.values()] for _ in range(rounds)]
    yield f"| {years} years, {assets} assets | Time | Over the row above |"
    yield "|---|---|---|"
    before = None
    for label, seconds in zip(commands, np.median(times, axis=0), strict=True):
        ratio = "" if before is None else f"{seconds / before:.2f}"
        yield f"| {label} | {seconds:.2f} s | {ratio} |"
        before = seconds
