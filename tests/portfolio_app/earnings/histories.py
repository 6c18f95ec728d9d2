"""Seeded histories of two accounts in two currencies, and a day-by-day model of them in exact arithmetic."""

import itertools
from collections import defaultdict
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd

COLUMNS = ["date", "account", "type", "asset", "shares", "price", "amount", "fee", "tax", "currency", "ratio"]
CURRENCY = {"A": "EUR", "B": "EUR", "U": "USD"}
ACCOUNTS = "joint", "pension"


def cents(number):
    return Decimal(f"{number:.2f}")


def random_history(seed, days=90, splits=True):
    """The rows of a plain ledger, and the closes as they were traded, with the dollar's worth in euros."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2023-11-01", periods=days, freq="5B").strftime("%Y-%m-%d")
    walks = np.exp(rng.normal(0, 0.02, (days, 4)).cumsum(axis=0)) * [60, 240, 90, 0.9]
    closes = pd.DataFrame(walks, dates, [*CURRENCY, "USDEUR"]).round({"A": 2, "B": 2, "U": 2, "USDEUR": 4})
    rows = []
    held = defaultdict(Decimal)
    cash = defaultdict(Decimal)

    def book(
        date, account, kind, asset="", shares=0, amount=0, fee=0, tax=0, currency="EUR", price="", ratio=""
    ):
        rows.append(
            [
                date,
                account,
                kind,
                asset,
                abs(shares) or "",
                price,
                amount,
                fee or "",
                tax or "",
                currency,
                ratio,
            ]
        )
        held[account, asset] += shares
        cash[account, currency] += amount

    for account in ACCOUNTS:
        book(dates[0], account, "deposit", amount=Decimal(30_000))
        book(dates[0], account, "deposit", amount=Decimal(10_000), currency="USD")
    for date in dates[1:]:
        if splits and rng.random() < 0.04:
            asset = str(rng.choice(list(CURRENCY)))
            ratio = Decimal(str(rng.choice([2, 4, 0.5])))
            closes.loc[date:, asset] /= float(ratio)
            book(date, "", "split", asset, ratio=ratio, currency=CURRENCY[asset])
            for account in ACCOUNTS:
                held[account, asset] *= ratio
        for _ in range(rng.integers(3)):
            account, other = rng.permutation(ACCOUNTS).tolist()
            asset = str(rng.choice(list(CURRENCY)))
            code = CURRENCY[asset]
            price = Decimal(repr(float(closes.loc[date, asset])))
            sum_ = cents(rng.uniform(5, 400))
            fee = cents(rng.uniform(0, 4))
            part = (held[account, asset] * cents(rng.choice([0.25, 0.5, 1]))).quantize(
                Decimal("0.0001"), "ROUND_DOWN"
            )
            event = rng.choice(
                ["buy", "buy", "buy", "sell", "dividend", "fee", "interest", "flow", "move", "exchange"]
            )
            if event == "buy" and cash[account, code] > 2000:
                shares = cents(rng.uniform(100, 1500) / float(price))
                book(date, account, "buy", asset, shares, -shares * price - fee, fee, 0, code, price)
            elif event == "sell" and part:
                book(date, account, "sell", asset, -part, part * price - fee, fee, 0, code, price)
            elif event == "dividend" and part:
                book(date, account, "dividend", asset, 0, sum_ - fee, 0, fee, code)
            elif event in ("fee", "interest"):
                book(date, account, event, amount=fee + 1 if event == "interest" else -fee - 1, currency=code)
            elif event == "flow":
                book(date, account, *(("deposit", "", 0, sum_) if fee > 2 else ("withdrawal", "", 0, -sum_)))
            elif event == "move" and part:
                book(date, account, "transfer-out", asset, -part, currency=code)
                book(date, other, "transfer-in", asset, part, currency=code)
            elif event == "exchange":
                book(date, account, "exchange", amount=-sum_)
                book(
                    date,
                    account,
                    "exchange",
                    amount=cents(0.99 * float(sum_) / closes.loc[date, "USDEUR"]),
                    currency="USD",
                )
    return rows, closes.rename_axis("date")


def as_csv(rows):
    return "\n".join(",".join(map(str, row)) for row in [COLUMNS, *rows])


def model(rows, closes, accounts=ACCOUNTS, start="", end="9"):
    """The figures in euros, for the days from `start` to `end`."""
    held = defaultdict(Fraction)
    cash = defaultdict(Fraction)
    by_date = {date: list(group) for date, group in itertools.groupby(rows, lambda row: row[0])}
    figures = defaultdict(Fraction)
    gains = defaultdict(Fraction)
    flows = []
    growth = Fraction(1)
    before = defaultdict(Fraction)
    for date, quotes in closes[closes.index <= end].iterrows():
        rate = {"EUR": 1, "USD": Fraction(repr(float(quotes["USDEUR"])))}
        unit = {asset: Fraction(repr(float(quotes[asset]))) * rate[code] for asset, code in CURRENCY.items()}
        today = defaultdict(Fraction)
        taken = defaultdict(Fraction)
        for _, account, kind, asset, shares, _, amount, fee, tax, code, ratio in by_date.get(date, ()):
            if kind == "split":
                held[asset] *= Fraction(ratio)
            if account not in accounts:
                continue
            shares = Fraction(shares or 0) * (-1 if kind in ("sell", "transfer-out") else 1)
            amount, fee, tax = (Fraction(each or 0) for each in (amount, fee, tax))
            held[asset] += shares
            cash[code] += amount
            taken[asset] += amount * rate[code]
            today["fees"] += (amount if kind == "fee" else -fee) * rate[code]
            today["taxes"] -= tax * rate[code]
            if kind in ("dividend", "interest"):
                today["income"] += (amount + tax) * rate[code]
            flow = amount * rate[code] if kind in ("deposit", "withdrawal") else 0
            if kind.startswith("transfer") and len(accounts) == 1:
                flow = shares * unit[asset]
                taken[asset] -= flow
            today["in" if flow > 0 else "out"] += abs(flow)
        worth = {asset: held[asset] * unit[asset] for asset in CURRENCY}
        worth["all"] = sum(worth.values()) + sum(cash[code] * rate[code] for code in rate)
        if date < start:
            figures["start_value"] = worth["all"]
        else:
            growth *= (worth["all"] + today["out"]) / (before["all"] + today["in"])
            flows.append((date, today["in"] - today["out"]))
            for name in ("fees", "taxes", "income"):
                figures[name] += today[name]
            for asset in CURRENCY:
                gains[asset] += worth[asset] - before[asset] + taken[asset]
        before = worth
    figures |= {"end_value": before["all"], "net_flows": sum(flow for _, flow in flows), "twr": growth - 1}
    return {name: float(figure) for name, figure in figures.items()}, gains, flows
