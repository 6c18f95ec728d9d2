"""The problems that are timed, and their objective worked out apart from every contender."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from benchmarks.published import data_file
from compsolvers.arrays import Vector
from portfolio_app import load_returns

RISKS = ("variance", "semivariance", "cvar", "evar")
CAP, TAIL = 0.1, 0.05
GROUPS, GROUP_CAP, TURNOVER = 10, 0.12, 0.5


@dataclass(frozen=True)
class Case:
    """`data` is "PERIODS x ASSETS" for the simulated market, or a real panel's name.

    `kind` is "utility", "min-risk", "long-short" (weights from -10%), or "groups" (ten of them, capped at 12%,
    with turnover from equal weights capped at 50%).
    """

    data: str
    risk: str
    kind: str = "utility"

    @property
    def aversion(self) -> float:
        return 5.0 if "variance" in self.risk else 0.1

    @property
    def floor(self) -> float:
        return -CAP if self.kind == "long-short" else 0.0

    def objective(self, returns: pd.DataFrame, weights: Vector) -> tuple[float, float]:
        """f, and the sum of its terms' sizes."""
        z = returns.to_numpy() @ weights
        if "variance" in self.risk:
            risk = np.mean(np.minimum(z - z.mean(), np.inf if self.risk == "variance" else 0) ** 2)
        elif self.risk == "cvar":
            risk = -np.diff(np.minimum(np.arange(len(z) + 1) / len(z), TAIL)) @ np.sort(z) / TAIL
        else:

            def bound(log_t: float) -> float:
                return float(
                    np.exp(log_t) * (logsumexp((z.min() - z) / np.exp(log_t)) - np.log(TAIL * len(z)))
                )

            risk = min(minimize_scalar(bound, bounds=(-30, 1), options={"xatol": 1e-10}).fun, 0) - z.min()
        terms = [risk] if self.kind == "min-risk" else [self.aversion * risk, -z.mean()]
        return float(sum(terms)), float(np.abs(terms).sum())


def wide_panel() -> Path | None:
    """OR-Library's 457 stocks, which this project may not distribute."""
    return data_file("panels/indtrack6_sp500_457.csv")


@functools.lru_cache(maxsize=1)
def returns_for(data: str) -> pd.DataFrame:
    if data == "20 stocks":
        from skfolio.datasets import load_sp500_dataset

        return pd.DataFrame(load_sp500_dataset().pct_change().iloc[1:])
    if data == "457 stocks":
        return load_returns(prices=wide_panel(), periods_per_year=52).drop(columns="Index")
    periods, assets = (int(number.replace(",", "")) for number in data.split(" x "))
    return load_returns(simulate=True, assets=assets, periods=periods)
