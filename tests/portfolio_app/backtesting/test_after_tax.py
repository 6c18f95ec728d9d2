"""Backtests that keep lots and pay tax."""

import numpy as np
import pandas as pd
import pytest

from portfolio_app import Constraints, InputError, Strategy, backtest
from tests.markets import market

pytestmark = pytest.mark.filterwarnings("ignore::portfolio_app.PortfolioWarning")
MONTHS = pd.date_range("2019-01-31", periods=48, freq="ME")


def moves(**by_date):
    """Monthly returns of A, which are 0 but on those dates, beside a B that never moves."""
    returns = pd.DataFrame(0.0, MONTHS, ["A", "B"])
    for date, move in by_date.items():
        returns.loc[date[1:].replace("_", "-"), "A"] = move
    return returns


def holding_a_except(*months):
    def weights(past, holdings):
        return {"B": 1.0} if f"{past.index[-1]:%Y-%m}" in months else {"A": 1.0}

    return weights


def walked(returns, strategy, **settings):
    return backtest(returns, strategy, **{"window": 2, "lag": 0, "tax_rate": 0.2} | settings).runs[0]


def test_what_is_never_sold_pays_only_at_the_end():
    figures = backtest(moves(_2020_06=0.5), {"A": 1.0}, tax_rate=0.2).runs[0].metrics
    assert [figures[key] for key in ("taxes_paid", "final_value_held", "final_value_sold")] == pytest.approx(
        [0, 15_000, 14_000]
    )


@pytest.mark.parametrize(("rules", "paid_on"), [("plain", "2021-01-31"), ("uk", "2021-05-31")])
def test_a_gain_is_taxed_after_its_year_and_the_tax_is_no_flow(rules, paid_on):
    run = walked(moves(_2020_06=0.5), holding_a_except("2020-07", "2020-08"), tax_rules=rules)
    assert run.value[:paid_on].iloc[-2:].tolist() == pytest.approx([15_000, 14_000])
    figures = [
        run.metrics[key] for key in ("taxes_paid", "final_value_sold", "total_return", "contributions")
    ]
    assert figures == pytest.approx([1000, 14_000, 0.4, 0])


def test_a_loss_is_carried_forward_or_used_against_the_allowance():
    returns = moves(_2019_06=-0.2, _2021_06=0.5)
    strategy = holding_a_except("2019-07", "2019-08", "2021-07", "2021-08")
    assert walked(returns, strategy).metrics["taxes_paid"] == pytest.approx(0.2 * (4000 - 2000))
    # The 400 that the loss saves is invested, and grows by half.
    allowed = walked(returns, strategy, loss_allowance=3000).metrics
    assert allowed["taxes_paid"] == pytest.approx(-400 + 0.2 * 4200)
    assert allowed["final_value_sold"] == pytest.approx(12_600 - 840)


@pytest.mark.parametrize(("rules", "washed"), [("plain", 0), ("us", 2000), ("ca", 2000)])
def test_buying_back_within_thirty_days_washes_the_loss(rules, washed):
    run = walked(moves(_2019_06=-0.2), holding_a_except("2019-08"), tax_rules=rules)
    assert (run.metrics["losses_disallowed"], run.metrics["losses_unused"]) == pytest.approx((washed, 2000))


@pytest.mark.parametrize("seed", range(16))
def test_at_one_rate_all_that_is_earned_is_taxed_once(seed):
    """Whatever the rules, the costs and the trades, and with every loss usable, selling everything settles it."""
    rng = np.random.default_rng(seed)
    returns = market(700, 4, seed)
    returns.iloc[500:, 3] = np.nan
    strategy = [
        Strategy(objective="equal-weight", risk_aversion=30),
        Strategy(objective="min-risk", constraints=Constraints(max_turnover=0.3)),
        Strategy(risk="cvar", risk_aversion=0.1, constraints=Constraints(max_weight=0.6)),
        {"A": 0.3, "B": 0.3, "D": 0.4},
    ][seed % 4]
    rules = ["plain", "us", "uk", "ca"][seed // 4]
    settings = {
        "cost_bps": rng.choice([0, 20]),
        "fee": rng.choice([0, 1]),
        "contribution": rng.choice([0, 200, -100]),
        "band": rng.choice([0, 0.03]),
        "lag": int(rng.choice([0, 1, 30])),
        "lot_method": "fifo" if rules in ("uk", "ca") else rng.choice(["fifo", "least-tax", "average"]),
    }
    result = backtest(
        returns, strategy, window=60, tax_rules=rules, tax_rate=0.25, loss_allowance=1e9, **settings
    )
    for run in result.runs:
        figures = run.metrics
        positions_cost = settings["cost_bps"] / 1e4 * figures["final_value"] + 3 * settings["fee"]
        earned = (
            figures["final_value"]
            + figures["taxes_paid"]
            - positions_cost
            - 10_000
            - figures["contributions"]
        )
        kept = figures["final_value_sold"] - 10_000 - figures["contributions"]
        assert kept == pytest.approx(0.75 * earned, abs=positions_cost + 1e-6)
        assert not run.unsolved


def test_a_rate_of_zero_changes_nothing_for_given_weights():
    returns = market(600, 3)
    taxed, plain = (
        backtest(returns, {"A": 0.5, "B": 0.5}, cost_bps=10, tax_rate=rate) for rate in (0.0, None)
    )
    pd.testing.assert_frame_equal(taxed.value, plain.value)
    assert "taxes_paid" not in plain.metrics


def test_a_strategy_that_weighs_tax_pays_less_and_washes_less_than_one_that_does_not():
    result = backtest(
        market(1500, 6, seed=2) + 4e-4,
        Strategy(objective="equal-weight"),
        window="1y",
        tax_rules="us",
        lot_method="least-tax",
        tax_rate=0.3,
    )
    aware, plain = result.metrics.to_dict("records")
    assert aware["taxes_paid"] < 0.5 * plain["taxes_paid"]
    assert aware["final_value_held"] - aware["final_value_sold"] > 0


def test_the_command_sweeps_a_rate_and_reports(portfolio, write, tmp_path):
    returns = write("returns.csv", market(600, 3) + 1e-3)
    words = "backtest", "--returns", returns, "--weights", "A=50%", "B=50%", "--pay-tax", "--tax-rate", "10%"
    runs = portfolio.json(*words, "--sweep", "tax_rate=0,30%", "--report", tmp_path / "report.html")["runs"]
    sold = {run["name"]: run["metrics"]["final_value_sold"] for run in runs}
    assert sold["tax_rate=30%"] < sold["tax_rate=0"]
    assert "Final value, after selling all" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("returns", "strategy", "settings", "words"),
    [
        (market(99, 2).to_numpy(), None, {"periods_per_year": 252}, "needs dates"),
        (market(99, 2), {"A": 1.5, "B": -0.5}, {}, "short positions, such as B"),
        (market(99, 2), Strategy(constraints=Constraints(min_weight=-0.1)), {}, "short positions"),
        (market(99, 2), {"A": 1.0}, {"max_gains": 5}, "max_gains is a limit on a strategy"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(returns, strategy, settings, words):
    with pytest.raises(InputError, match=words):
        backtest(returns, strategy, window=30, tax_rate=0.1, **settings)
