"""Writes the simulated prices and factors, and the made-up account. Run it with the package installed."""

from pathlib import Path

import pandas as pd

from portfolio_app import load_returns

returns = load_returns(simulate=True, assets=8, periods=1260, seed=11)
prices = [40, 25, 120, 60, 15, 200, 80, 35] * (1 + returns).cumprod()
prices.round(4).to_csv(Path(__file__).with_name("simulated_prices.csv"), lineterminator="\n")

risk_free = 0.02 / 252
factors = pd.DataFrame(
    {
        "Mkt-RF": returns.mean(axis=1) - risk_free,
        "SMB": returns.iloc[:, :4].mean(axis=1) - returns.iloc[:, 4:].mean(axis=1),
        "RF": risk_free,
    }
)
(100 * factors).round(3).to_csv(Path(__file__).with_name("simulated_factors.csv"), lineterminator="\n")

# An account that ends with the shares and the cash of positions.csv.
closes = prices.round(2)
final_shares = {"SIM1": 1200, "SIM2": 3000, "SIM3": 250, "SIM5": 4000, "SIM8": 600}
rows = []


def book(row, action, amount, symbol="", shares="", price="", fee=""):
    rows.append((closes.index[row], action, symbol, shares, price, fee, round(amount, 2)))


def trade(row, symbol, shares):
    price = closes[symbol].iloc[row]
    book(row, "Buy" if shares > 0 else "Sell", -shares * price - 4.95, symbol, abs(shares), price, 4.95)


held = dict.fromkeys(final_shares, 0)
for row, part in ((0, 0.4), (250, 0.2), (500, 0.2), (750, 0.1), (1000, 0.1)):
    purchases = {symbol: round(part * shares) for symbol, shares in final_shares.items()}
    cost = sum(shares * closes[symbol].iloc[row] for symbol, shares in purchases.items())
    book(row, "Wire Received", 1000 * (cost // 1000 + 6))
    for symbol, shares in purchases.items():
        trade(row, symbol, shares)
        held[symbol] += shares
    book(row + 120, "Cash Dividend", 0.35 * held["SIM2"], "SIM2")
    book(row + 120, "Foreign Tax Paid", -0.15 * 0.35 * held["SIM2"], "SIM2")
    book(row + 240, "Account Fee", -75)
trade(300, "SIM4", 100)
trade(900, "SIM4", -100)
book(1250, "Wire Sent", 11735 - sum(row[-1] for row in rows))
headings = ["Date", "Action", "Symbol", "Quantity", "Price ($)", "Commission", "Amount ($)"]
activity = pd.DataFrame(rows, columns=headings).sort_values("Date", kind="stable")
activity.insert(1, "Account", "Example (made-up)")
activity.to_csv(Path(__file__).with_name("transactions.csv"), index=False, lineterminator="\n")

# The same account's open lots.
bought = activity[(activity["Action"] == "Buy") & activity["Symbol"].isin(final_shares)]
lots = bought[["Symbol", "Quantity"]].assign(
    **{"Cost Basis": -bought["Amount ($)"], "Date Acquired": bought["Date"]}
)
lots = lots.sort_values("Symbol", kind="stable")
lots.to_csv(Path(__file__).with_name("lots.csv"), index=False, lineterminator="\n")
