"""Seeded requests that mix every risk, objective and kind of limit, for the product and for its twin."""

import numpy as np
import pandas as pd

from portfolio_app import Constraints, Group, Strategy
from tests.markets import market
from tests.twin import Request

RISKS = ("variance", "semivariance", "cvar", "evar")
OBJECTIVES = ("utility", "min-risk", "max-sharpe", "target-return", "target-risk")
LIMITS = ("bounds", "short", "groups", "turnover", "cost", "half-life")


def draw(seed, returns=None, limits=None):
    """The returns, the strategy, `optimize`'s keywords and the twin. The holdings meet every limit and target."""
    rng = np.random.default_rng(seed)
    if returns is None:
        count = int(rng.choice([2, 3, 8, 20, 40, 100]))
        returns = market(int(rng.integers(30, 400)) + count, count, seed)
    if limits is None:
        limits = [kind for kind in LIMITS if rng.random() < 0.35]
    names, count = list(returns.columns), returns.shape[1]
    holdings = rng.dirichlet(np.full(count, 5.0))
    twin = Request(
        returns, OBJECTIVES[seed // 4 % 5], RISKS[seed % 4], confidence=rng.choice([0.9, 0.95, 0.99])
    )
    twin.aversion = 10 ** rng.uniform(0, 2) / (100 if twin.degree == 1 else 1)
    twin.holdings, twin.high = holdings, np.full(count, min(holdings.max() * rng.uniform(1, 8), 1.0))
    twin.low = np.full(count, -rng.uniform(0.01, 0.2) if "short" in limits else 0.0)
    rules, settings, inputs = {"min_weight": twin.low[0], "max_weight": twin.high[0]}, {}, {}
    if "short" in limits:
        twin.leverage = rules["max_leverage"] = rng.uniform(1, 1.8)
    if "bounds" in limits:
        some = rng.choice(count, min(count, 3), replace=False)
        twin.low[some], twin.high[some] = holdings[some] / 2, holdings[some] * 1.2
        rules["bounds"] = {names[k]: (twin.low[k], twin.high[k]) for k in some}
    for place in range(4 if "groups" in limits else 0):
        members = rng.choice(count, rng.integers(1, count // 2 + 1), replace=False)
        twin.groups.append(
            (members, holdings[members].sum() - 0.05, holdings[members].sum() + rng.choice([0, 0.1]))
        )
        rules.setdefault("groups", {})[f"g{place}"] = Group([names[k] for k in members], *twin.groups[-1][1:])
    if "turnover" in limits:
        twin.turnover = rules["max_turnover"] = rng.uniform(0.05, 1)
    if "cost" in limits:
        inputs["cost_bps"], twin.cost = 100, 0.01 / 252
    if "half-life" in limits:
        settings["half_life"] = len(returns) // 2
        twin.p = 0.5 ** (np.arange(len(returns))[::-1] / settings["half_life"])
        twin.p /= twin.p.sum()
    if twin.objective == "target-return":
        twin.target = twin.gain(holdings)
        settings["target"] = 252 * twin.target
    if twin.objective == "target-risk":
        twin.target = twin.risk_at(holdings)
        settings["target"] = twin.target if twin.degree == 1 else np.sqrt(252 * twin.target)
    twin.risk_free = np.clip(twin.gain(holdings) - 1e-4, -0.99 / 252, 1e-4)
    strategy = Strategy(
        objective=twin.objective,
        risk=twin.risk,
        risk_aversion=twin.aversion,
        confidence=twin.confidence,
        risk_free=252 * twin.risk_free,
        constraints=Constraints(**rules),
        **settings,
    )
    return returns, strategy, inputs | {"holdings": pd.Series(holdings, names), "periods_per_year": 252}, twin
