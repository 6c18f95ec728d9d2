"""Orders that know about tax, on cases that arithmetic settles."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from portfolio_app import (
    Constraints,
    InfeasibleError,
    InputError,
    Solver,
    Strategy,
    load_holdings,
    optimize,
    rebalance,
)
from tests.markets import market, uncorrelated
from tests.portfolio_app.trading.taxable import RATES, TODAY, Account, Lot

pytestmark = pytest.mark.filterwarnings("ignore::portfolio_app.PortfolioWarning")
FOUR_LOTS = Account(
    {"A": [Lot(100, 40, 900), Lot(100, 80, 500), Lot(100, 110, 200), Lot(100, 90, 100)]}, {"A": 100}
)
# A and B differ by a volatility of 10% a year.
PAIR = uncorrelated([0.005, 0.005])
AT_A_LOSS = Account({"A": [Lot(1250, 100, 100)], "B": []}, {"A": 80, "B": 80})
AT_A_GAIN = Account({"A": [Lot(1000, 40, 900)], "B": []}, {"A": 100, "B": 100})
HARVEST = {"tax_rate": 0.4, "cost_bps": 5, "risk_aversion": 100, "lot": 0, "returns": PAIR}


@pytest.fixture
def orders(write):
    def of(account, targets, **settings):
        return rebalance(
            write("lots.csv", account.csv()), targets, account.latest, cash=account.cash, **settings
        )

    return of


@pytest.fixture
def after(write):
    """Orders for the account that a ledger leaves. Its dates are given as days before today."""

    def of(rows, targets, **settings):
        lines = [f"{TODAY - dt.timedelta(days=age)},{rest}" for age, rest in rows]
        ledger = write("ledger.csv", "\n".join(["date,account,type,asset,shares,price", *lines]))
        return rebalance(
            None, targets, AT_A_LOSS.latest, transactions=ledger, **{"tax_rules": "us"} | settings
        )

    return of


def codes(result):
    return [each.code for each in result.notes]


@pytest.mark.parametrize(
    ("method", "tax"),
    [("fifo", 1050), ("lifo", 185), ("highest-cost", -185), ("least-tax", -220), ("average", 450)],
)
def test_each_lot_method_sells_its_own_lots(orders, method, tax):
    result = orders(replace(FOUR_LOTS, cash=-15_000), {"A": 1}, lot_method=method, **RATES)
    assert result.orders["shares"].tolist() == [-150]
    assert result.tax.due == pytest.approx(tax)


def test_with_no_rate_the_orders_are_the_same_and_say_what_they_realise(orders):
    account = replace(FOUR_LOTS, prices={"A": 100, "B": 50})
    targets = {"A": 0.625, "B": 0.375}
    result = orders(account, targets)
    reply = result.to_dict()
    plain = rebalance({"A": 400}, targets, account.latest)
    pd.testing.assert_frame_equal(result.orders, plain.orders)
    assert (plain.tax, "tax" in plain.to_dict()) == (None, False)
    sale, purchase = reply["orders"]
    assert [(lot["acquired"], lot["shares"], lot["gain"]) for lot in sale["lots"]] == [
        ("2022-01-10", 100, 6000),
        ("2023-02-14", 50, 1000),
    ]
    assert "lots" not in purchase
    assert [reply["tax"][key] for key in ("realised_short", "realised_long", "due")] == [0, 7000, None]
    assert "tax-not-weighed" in codes(result)


def test_a_loss_is_harvested_as_far_as_it_is_worth_the_tracking_error(orders):
    """100 * 0.01 w^2 - (0.4 * 0.25 - 0.001) w is least at 4.95%."""
    result = orders(AT_A_LOSS, {"A": 1, "B": 0}, tax_rules="us", **HARVEST)
    assert result.orders["value"].tolist() == pytest.approx([-4950, 4950 * 0.9995 / 1.0005], abs=0.01)
    assert result.tax.do_not_buy == {"A": dt.date(2024, 7, 28)}
    assert 252 * result.solver.objective == pytest.approx(-(0.0495**2))


def test_a_harvest_that_is_worth_less_than_its_fees_is_not_made(orders):
    """It gains 100,000 * 0.0495^2 = 245, on two orders."""
    assert len(orders(AT_A_LOSS, {"A": 1, "B": 0}, fee=120, **HARVEST).orders) == 2
    assert orders(AT_A_LOSS, {"A": 1, "B": 0}, fee=125, **HARVEST).orders.empty


@pytest.mark.parametrize(("horizon", "left"), [("1y", 0.09 / 2), ("10y", 0.009 / 2)])
def test_a_gain_is_taken_as_far_as_the_distance_is_worth_its_tax(orders, horizon, left):
    result = orders(
        AT_A_GAIN, {"A": 0.5, "B": 0.5}, tax_rate="15%", risk_aversion=100, cost_horizon=horizon, returns=PAIR
    )
    assert result.orders["shares"]["A"] == pytest.approx(-1000 * (0.5 - left), abs=0.51)
    assert result.to_dict()["weights_planned"]["A"] == pytest.approx(0.5 + left)


@pytest.mark.parametrize("targets", [{"A": 1}, {"A": 1, "B": 0}])
def test_cash_is_raised_after_its_own_tax(orders, targets):
    account = replace(AT_A_GAIN, cash=-10_000)
    result = orders(account, targets, tax_rate=0.15, pay_tax=True, lot=0, returns=PAIR)
    assert result.orders["value"].tolist() == pytest.approx([-10_989.01], abs=0.005)
    assert (result.tax.paid, result.cash_after) == pytest.approx((989.01, 0), abs=0.005)


def test_caps_bind_and_one_that_cannot_be_kept_is_explained(orders):
    settings = {"tax_rate": 0.15, "risk_aversion": 100, "returns": PAIR}
    capped = orders(AT_A_GAIN, {"A": 0.5, "B": 0.5}, max_gains=1010, **settings)
    assert (capped.orders["shares"]["A"], capped.tax.realised) == (-16, 960)
    assert orders(AT_A_LOSS, {"A": 1, "B": 0}, max_losses=500, **HARVEST).tax.realised == pytest.approx(
        -500, abs=0.01
    )
    with pytest.raises(InfeasibleError, match=r"max_gains=.*1,010.00.* gain of"):
        orders(replace(AT_A_GAIN, cash=-10_000), {"A": 0.5, "B": 0.5}, max_gains=1010, **settings)


@pytest.mark.parametrize("rules", ["us", "ca"])
def test_a_loss_that_would_be_washed_is_not_counted_on(after, rules):
    rows = [(100, "own,buy,A,1250,100"), (10, "ira,buy,A,1250,80")]
    settings = HARVEST | {"tax_rules": rules, "account": ["own"], "sheltered": ["ira"]}
    assert after(rows, {"A": 1, "B": 0}, **settings).orders.empty
    assert len(after([rows[0], (31, rows[1][1])], {"A": 1, "B": 0}, **settings).orders) == 2


@pytest.mark.parametrize("rules", ["us", "uk", "ca"])
@pytest.mark.parametrize("no_sell", [False, True])
def test_nothing_is_bought_that_would_wash_a_recent_loss(after, rules, no_sell):
    rows = [(400, "own,buy,B,100,100"), (400, "own,buy,A,1000,80"), (30, "own,sell,B,100,80")]
    settings = {"tax_rules": rules, "cash": 8000, "no_sell": no_sell}
    result = after(rows, {"A": 0.5, "B": 0.5}, tax_rate=0.2, returns=PAIR, **settings)
    assert (result.positions["shares_after"]["B"], result.tax.do_not_buy) == (0, {"B": TODAY})
    assert "wash-sale" in codes(after(rows, {"A": 0.5, "B": 0.5}, **settings))
    rows[-1] = 31, rows[-1][1]
    assert after(rows, {"A": 0.5, "B": 0.5}, tax_rate=0.2, returns=PAIR, **settings).orders["shares"]["B"] > 0


def test_a_floor_that_needs_such_a_purchase_is_explained(after):
    rows = [(400, "own,buy,B,100,100"), (400, "own,buy,A,1000,80"), (5, "own,sell,B,100,80")]
    with pytest.raises(InfeasibleError, match="wash-sale cap on B"):
        after(rows, {"A": 0.5, "B": 0.5}, tax_rate=0.2, returns=PAIR, constraints=Constraints(min_weight=0.1))


def test_an_identical_fund_is_no_substitute(orders):
    """C differs from A by a variance of 0.02, so half as much is swapped."""
    account = Account(AT_A_LOSS.lots | {"C": []}, AT_A_LOSS.prices | {"C": 80})
    settings = HARVEST | {"returns": uncorrelated([0.005, 0.005, 0.015]), "tax_rules": "us"}
    result = orders(account, {"A": 1, "B": 0, "C": 0}, identical=["A B"], **settings)
    assert result.orders["value"].round(-1).to_dict() == pytest.approx({"A": -2475, "C": 2475}, abs=5)
    assert list(result.tax.do_not_buy) == ["A", "B"]


def test_a_sheltered_account_goes_all_the_way(after):
    result = after(
        [(900, "ira,buy,A,1000,10")], {"A": 0.5, "B": 0.5}, tax_rate=0.4, sheltered="ira", returns=PAIR
    )
    assert (result.orders["shares"].tolist(), result.tax.due) == ([-500, 500], 0)


def test_an_unknown_basis_is_named_and_with_a_rate_refused(write):
    lots = write(
        "lots.csv", "Symbol,Quantity,Cost Basis,Date Acquired\nA,10,,2020-01-02\nA,10,500,2021-01-04\n"
    )
    result = rebalance(lots, {"A": 0.25, "B": 0.75}, AT_A_GAIN.latest)
    assert np.isnan(result.tax.realised)
    assert any("10 A sold on 2024-06-28" in note and "1,000.00 of gain" in note for note in result.notes)
    with pytest.raises(InputError, match=r"basis of 10 A \(.*lots.csv, line 2\) is unknown"):
        rebalance(lots, {"A": 0.25, "B": 0.75}, AT_A_GAIN.latest, tax_rate=0.1, returns=PAIR)


@pytest.mark.parametrize(
    ("holdings", "settings", "words"),
    [
        ("A,10,500", RATES, "purchase date of 10 A .* is unknown"),
        ("A,10,500", {"tax_rate": 0.1, "returns": None}, "no past returns for A and B"),
        ("A,10,500\nB,-2,100", {"tax_rate": 0.1}, "short positions, such as B"),
        ("A,10,500", {"tax_rate": 0.1, "constraints": Constraints(min_weight=-0.1)}, "short positions"),
        ("A,10,500", {"max_gains": 100}, "max_gains can play no part without a rate"),
        ("A,10,500", {"risk_aversion": 9}, "risk_aversion can play a part only with a tax_rate"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(write, holdings, settings, words):
    lots = write("lots.csv", f"Symbol,Quantity,Cost Basis\n{holdings}\n")
    with pytest.raises(InputError, match=words):
        rebalance(lots, {"A": 0.5, "B": 0.5}, AT_A_GAIN.latest, **{"returns": PAIR} | settings)


def test_weights_alone_cannot_be_taxed():
    with pytest.raises(InputError, match="what they cost"):
        optimize(PAIR, holdings={"A": 1.0}, tax_rate=0.1)


@pytest.mark.parametrize(
    "objective", ["min-risk", "equal-weight", "risk-parity", "max-diversification", "hrp"]
)
def test_an_allocation_is_solved_again_with_tax_unless_it_has_been(write, objective):
    """Each is best at 50% before tax. Both the variance and the distance rise by 0.01 times the square of the rest."""
    lots = write("lots.csv", AT_A_GAIN.csv())
    strategy = Strategy(objective=objective, risk_aversion=100)
    taxed = optimize(PAIR, strategy, holdings=load_holdings(lots, AT_A_GAIN.latest), tax_rate=0.15, folds=0)
    assert taxed.weights.tolist() == pytest.approx([0.545, 0.455])
    assert taxed.tax.due == pytest.approx(0.09 * 45_500)
    assert rebalance(lots, taxed, AT_A_GAIN.latest).allocation is taxed
    again = rebalance(lots, optimize(PAIR, strategy, folds=0), AT_A_GAIN.latest, tax_rate=0.15)
    assert again.orders["shares"].tolist() == [-455, 455]


@pytest.mark.parametrize("solver", ["csvrg1", "cvxpy", "finish", Solver(finish=False)])
def test_a_named_solver_finds_the_weights_on_the_chosen_sides(orders, solver):
    result = orders(AT_A_LOSS, {"A": 1, "B": 0}, solver=solver, verify=True, **HARVEST)
    reply = result.to_dict()
    assert reply["weights_planned"]["B"] == pytest.approx(0.0495, abs=1e-5)
    assert reply["solver"]["name"] == f"branch-and-bound+{getattr(solver, 'name', solver)}"
    assert abs(reply["reference"]["error"]) < 1e-11


def test_the_choices_run_from_no_trade_to_all_the_way(orders):
    result = orders(AT_A_GAIN, {"A": 0.5, "B": 0.5}, tax_rate=0.15, risk_aversion=100, returns=PAIR)
    choices = result.tax_choices
    assert choices.index[[0, -1]].tolist() == ["No trade", "All the way"]
    assert choices["tax"].tolist() == pytest.approx(list(4500 * (1 - choices["distance"] / 0.05)))
    assert choices["distance"]["--risk-aversion 30"] == pytest.approx(0.1 * 0.09 / (2 * 30 * 0.01))
    assert "Tax against distance from the target" in result.report()


@pytest.mark.parametrize("factors", [None, 3])
def test_a_large_account_gets_a_true_gap(orders, factors):
    returns = market(400, 100, seed=1)
    account = Account.at_random(np.random.default_rng(1), returns.columns, most_lots=5)
    targets = dict.fromkeys(returns.columns, 0.01)
    settings = {"returns": returns, "factors": factors, "risk_aversion": 30, **RATES}
    quick = orders(account, targets, **settings).solver
    longer = orders(account, targets, solver=Solver(max_solves=150), **settings).solver
    assert quick.objective - quick.gap <= longer.objective - longer.gap + 1e-12
    assert longer.objective <= quick.objective + 1e-12
    assert 252 * quick.gap < (1e-4 if factors else 5e-4)


@pytest.mark.parametrize("limit", [{"max_losses": 3000}, {"constraints": Constraints(max_turnover=0.1)}])
def test_a_limit_that_holds_a_harvest_back_leaves_the_gap_small(orders, limit):
    returns = market(400, 50, seed=1)
    account = replace(Account.at_random(np.random.default_rng(1), returns.columns, most_lots=5), cash=0)
    targets = dict(zip(returns.columns, account.held / account.value, strict=True))
    settings = {"returns": returns, "lot_method": "least-tax", **RATES}
    free = orders(account, targets, **settings).solver
    limited = orders(account, targets, **settings, **limit).solver
    assert 252 * (limited.objective - free.objective) > 100e-4
    assert 252 * limited.gap < 3e-4


@pytest.fixture
def files(write):
    prices = 80 * (1 + market(300, 2)).cumprod()
    prices = (80 * prices / prices.iloc[-1]).set_axis(pd.bdate_range(end=TODAY, periods=300, name="date"))
    return "--holdings", write("lots.csv", AT_A_LOSS.csv()), "--prices", write("prices.csv", prices)


@pytest.mark.parametrize("command", ["optimize", "rebalance", "rebalance --targets"])
def test_the_commands_print_the_lots_and_what_not_to_buy(portfolio, write, files, tmp_path, command):
    words = [
        *command.split(),
        *([write("t.csv", "asset,weight\nA,1\nB,0\n")] if " " in command else []),
        *files,
    ]
    words += ["--tax-rules", "us", "--tax-rate", "40%", "--risk-aversion", 50, "--cost-bps", 5]
    reply = portfolio.json(*words)
    assert reply["do_not_buy"] == {"A": "2024-07-28"}
    assert reply["tax"]["due"] == pytest.approx(0.4 * reply["tax"]["realised_short"])
    assert reply["tax"]["due"] < 0
    text = " ".join(portfolio(*words, "--report", tmp_path / "report.html").stdout.split())
    assert "Do not buy A in any account until after 2024-07-28" in text
    assert text.count("no tax return") == 1
    assert "All the way" in (tmp_path / "report.html").read_text()


def test_a_config_with_a_rate_serves_a_command_with_no_holdings(portfolio, write, files):
    config = write("portfolio.toml", 'tax_rate = "15%"\ntax_rules = "us"\n')
    assert "tax" not in portfolio.json("optimize", *files[2:], "--config", config)
    assert "tax" in portfolio.json("optimize", *files, "--config", config)
    assert "--holdings" in portfolio.error("optimize", *files[2:], "--tax-rate", "15%")


def test_the_cash_covers_the_tax_even_if_a_short_term_loss_meets_only_long_term_gains(orders):
    """The lot at 110 loses 1,000, and that at 40 gains 0.6 of a sale s. Netted, the tax is 0.15 (0.6 s - 1000)."""
    account = Account({"A": [Lot(100, 110, 200), Lot(500, 40, 900)]}, {"A": 100}, cash=-20_000)
    result = orders(account, {"A": 1}, lot_method="least-tax", pay_tax=True, lot=0, **RATES)
    sale = (10_000 - 150) / (1 - 0.15 * 0.6)
    netted = 0.15 * (0.6 * sale - 1000)
    assert result.orders["value"].tolist() == pytest.approx([-10_000 - sale], abs=0.01)
    assert result.tax.due == pytest.approx(0.15 * 0.6 * sale - 370, abs=0.01)
    assert result.cash_after + result.tax.paid == pytest.approx(netted, abs=0.01)
    assert f"Without them, the tax is about {netted:,.2f}" in result.tax.sentence()


def test_orders_say_what_to_sell_in_a_shelter_and_which_loss_is_gone_for_good(after):
    rows = [(400, "own,buy,A,100,100"), (10, "ira,buy,A,30,80")]
    part = after(rows, {"A": 1}, cash=-4000, sheltered="ira", account="own", tax_rate=0.15)
    assert "600.00 is lost for good" in part.tax.sentence()
    whole = after(rows, {"A": 0, "B": 1}, sheltered="ira")
    lots = whole.to_dict()["orders"][0]["lots"]
    assert [(lot["account"], lot["shares"], lot["gain"]) for lot in lots] == [
        ("own", 100, -2000),
        ("ira", 30, 0),
    ]
    assert "Of these orders, sell 30 A in ira, which is sheltered." in whole.tax.blocks(10)
