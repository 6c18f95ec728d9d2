"""Writes the simulated prices and factors. Run it from anywhere, with the package installed."""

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
