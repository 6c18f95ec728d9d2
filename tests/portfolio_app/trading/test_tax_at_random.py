"""Tax beside every objective, risk, lot method and limit: the weights against cvxpy, and the orders by arithmetic."""

import os

import numpy as np
import pytest

from portfolio_app import Constraints, InfeasibleError, Strategy, load_holdings, optimize, rebalance
from tests.cvxpy_model import Request
from tests.markets import market
from tests.portfolio_app.trading.taxable import RATES, TODAY, Account

pytestmark = pytest.mark.filterwarnings("ignore::portfolio_app.PortfolioWarning")
SCALE = int(os.environ.get("PORTFOLIO_TEST_SEEDS", 1))
METHODS = ["fifo", "lifo", "highest-cost", "least-tax"]
RISKS = ["variance", "semivariance", "cvar", "mad", "worst-loss", "cdar", "max-drawdown", "evar"]
OBJECTIVES = [
    "utility",
    "min-risk",
    "target-return",
    "target-risk",
    "max-sharpe",
    "min-tracking-error",
    "hrp",
]


def caps_at_random(rng, account):
    caps = {}
    for name in ("max_gains", "max_losses"):
        if rng.random() < 0.3:
            caps[name] = round(account.value * rng.choice([0, 0.002, 0.02]))
    return caps


@pytest.mark.parametrize("seed", range(56 * SCALE))
def test_a_small_account_is_exactly_optimal(write, seed):
    rng = np.random.default_rng(seed)
    returns = market(60, 3, seed) + 0.001
    account = Account.at_random(rng, "ABC")
    objective = OBJECTIVES[seed % 7]
    risk = "variance" if objective in ("min-tracking-error", "hrp") else RISKS[seed % 8]
    method = str(rng.choice(METHODS))
    caps = caps_at_random(rng, account)
    cost_bps = 0 if "max_losses" in caps else int(rng.choice([0, 20]))
    aversion = rng.choice([2, 20]) * (1 if "variance" in risk else 0.004)
    request = Request(returns, objective, risk, aversion, cost=cost_bps / 1e4 / 252)
    request.weighs_costs = objective in ("min-risk", "min-tracking-error", "hrp")

    limits = {}
    most = None
    limit = rng.choice(["none", "weight", "turnover", "sum", "cash", "count", "tracking"])
    benchmark = None
    if objective == "min-tracking-error" or (limit == "tracking" and objective != "hrp"):
        benchmark = returns @ rng.dirichlet(np.ones(3))
        request.benchmark = benchmark.to_numpy()
    if limit == "weight":
        limits["max_weight"] = request.high = 0.5
    elif limit == "turnover":
        limits["max_turnover"] = request.turnover = 0.4
    elif limit == "sum":
        limits["limit"] = ["A + B <= 55%"]
        request.linear = [(np.array([1.0, 1.0, 0.0]), -np.inf, 0.55)]
    elif limit == "cash":
        limits["max_cash"] = 0.2
        request.budget = (0.8, 1.0)
    elif limit == "count":
        limits["max_holdings"] = most = 2
    elif limit == "tracking" and benchmark is not None:
        limits["max_tracking_error"] = 0.06
        request.tracking = 0.06 / np.sqrt(252)

    target = None
    if objective == "target-return":
        request.target = float(returns.mean().mean())
        target = 252 * request.target
    elif objective == "target-risk":
        request.target = 1.1 * request.risk_at(np.full(3, 1 / 3))
        target = np.sqrt(252 * request.target) if request.degree == 2 else request.target
    strategy = Strategy(
        objective=objective,
        risk=risk,
        risk_aversion=aversion,
        target=target,
        constraints=Constraints(**limits),
    )
    holdings = load_holdings(write("lots.csv", account.csv()), account.latest, cash=account.cash)
    inputs = {"holdings": holdings, "cost_bps": cost_bps, "benchmark": benchmark, "folds": 0}
    if objective == "hrp":
        request.objective = "min-tracking-error"
        try:
            request.benchmark = (returns @ optimize(returns, strategy, **inputs).weights).to_numpy()
        except InfeasibleError:
            pytest.skip("there is no target")

    best = account.best(request, method, most, **caps)
    if best is None or (objective == "max-sharpe" and best[0] >= 0):
        with pytest.raises(InfeasibleError):
            optimize(returns, strategy, **inputs, **RATES, **caps, lot_method=method)
        return
    allocation = optimize(returns, strategy, **inputs, **RATES, **caps, lot_method=method)
    x = allocation.weights.to_numpy()
    (own, *_) = (each for each in account.requests(request, method, **caps) if each.violation(x) < 1e-8)
    least, size = best
    assert (allocation.solver.status, allocation.solver.fallback) == ("optimal", None)
    assert own.value(x)[0] == pytest.approx(least, abs=2e-6 * size + 1e-11)
    assert allocation.solver.objective == pytest.approx(least, abs=2e-6 * size + 1e-11)


@pytest.mark.parametrize("seed", range(120 * SCALE))
def test_orders_keep_the_caps_and_the_cash_after_rounding(write, seed):
    rng = np.random.default_rng(seed)
    assets = "ABCDEF"[: rng.integers(1, 7)]
    account = Account.at_random(rng, assets, most_lots=4)
    targets = dict(zip(assets, rng.dirichlet(np.ones(len(assets))), strict=True))
    method = str(rng.choice(METHODS))
    caps = caps_at_random(rng, account)
    terms = {
        "lot": rng.choice([0, 1, 1, 10]),
        "min_trade": rng.choice([0, 0, 500]),
        "cost_bps": rng.choice([0, 25]),
        "fee": rng.choice([0, 0, 3]),
        "pay_tax": bool(rng.random() < 0.5),
        "risk_aversion": rng.choice([1, 30, 1e4, 1e6]),
    }
    try:
        result = rebalance(
            write("lots.csv", account.csv()),
            targets,
            account.latest,
            cash=account.cash,
            returns=market(100, len(assets), seed),
            lot_method=method,
            tax_rules="us",
            **RATES,
            **caps,
            **terms,
        )
    except InfeasibleError:
        assert caps
        assert account.cash < 0  # or no order at all would do
        return

    gain = tax = spent = 0.0
    lost = set()
    for asset, shares, price, value, cost in result.orders.itertuples():
        held = sum(lot.shares for lot in account.lots[asset])
        assert shares == -held or not terms["lot"] or shares % terms["lot"] == 0
        assert shares >= -held
        assert abs(value) >= terms["min_trade"] - 1e-6
        assert cost == pytest.approx(abs(shares) * price * terms["cost_bps"] / 1e4 + terms["fee"])
        spent += value + cost
        if shares < 0:
            own_gain, own_tax = account.realised(asset, -shares, method, cost / -value)
            gain += own_gain
            tax += own_tax
        if any(lot["gain"] < 0 for lot in result.tax.lots_by_asset().get(asset, ())):
            lost.add(asset)
    assert (result.tax.realised, result.tax.due) == pytest.approx((gain, tax), abs=1e-5)
    leeway = 0.005 if list(caps.values()) == [0, 0] else 1e-6
    assert -caps.get("max_losses", np.inf) - leeway <= gain <= caps.get("max_gains", np.inf) + leeway
    assert result.cash_after == pytest.approx(account.cash - spent - terms["pay_tax"] * max(tax, 0), abs=1e-5)
    assert result.cash_after >= 0
    assert {asset: (until - TODAY).days for asset, until in result.tax.do_not_buy.items()} == dict.fromkeys(
        lost, 30
    )
    is_fine = not (terms["lot"] or terms["min_trade"] or terms["fee"])
    if is_fine and len(assets) > 1:
        # At an aversion of a million, the last bit of a weight is worth about the tolerance.
        assert result.solver.relative_gap <= (1e-6 if terms["risk_aversion"] == 1e6 else 1e-8)
        assert result.weights_after.to_dict() == pytest.approx(result.to_dict()["weights_planned"], abs=0.006)
