"""Writes simulated_prices.csv. Run it from anywhere, with the package installed."""

from pathlib import Path

from portfolio_app import load_returns

returns = load_returns(simulate=True, assets=8, periods=1260, seed=11)
prices = [40, 25, 120, 60, 15, 200, 80, 35] * (1 + returns).cumprod()
prices.round(4).to_csv(Path(__file__).with_name("simulated_prices.csv"), lineterminator="\n")
