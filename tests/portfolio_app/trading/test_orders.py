"""From weights to orders."""

import itertools

import numpy as np
import pandas as pd
import pytest

from portfolio_app import InfeasibleError, rebalance
from tests.markets import market
from tests.yahoo_stand_in import chart

HALVES = "asset,weight\nA,50%\nB,50%"


@pytest.fixture
def words(write):
    def make(targets=HALVES, holdings=None, prices="date,A,B\n2024-01-02,90,60\n2024-01-03,100,50"):
        held = ("--holdings", write("h.csv", holdings)) if holdings else ()
        return "rebalance", "--prices", write("p.csv", prices), "--targets", write("t.csv", targets), *held

    return make


def shares_of(reply):
    return [(order["asset"], order["shares"]) for order in reply["orders"]]


def test_costs_are_paid_without_overdrawing(portfolio, words):
    command = *words(holdings="asset,shares\nA,10"), "--cost-bps", 100
    reply = portfolio.json(*command)
    assert reply["orders"] == [
        {"asset": "A", "shares": -5, "price": 100, "value": -500, "cost": 5},
        {"asset": "B", "shares": 9, "price": 50, "value": 450, "cost": 4.5},
    ]
    assert reply["cash_after"] == pytest.approx(40.5)
    assert reply["weights_after"] == pytest.approx({"A": 500 / 990.5, "B": 450 / 990.5})
    assert "closes of 2024-01-03" in portfolio(*command).stdout


def test_short_targets(portfolio, words):
    command = *words("asset,weight\nA,1.3\nB,-0.3", prices="date,A,B\n2024-01-02,100,100"), "--cash", 10_000
    assert shares_of(portfolio.json(*command)) == [("B", -30), ("A", 130)]
    assert "gross 160%, net 100%" in portfolio(*command).stdout


@pytest.mark.parametrize(
    ("targets", "bought"),
    [
        ("A,0.50001\nB,0.50001", [5, 10]),
        ("A,50\nB,50", [5, 10]),
        ("A,40%\nB,40%\nCash,20%\nTotal,100%", [4, 8]),
    ],
)
def test_targets_as_people_write_them(portfolio, words, targets, bought):
    reply = portfolio.json(*words("Ticker,Weight\n" + targets), "--cash", 1000)
    assert sorted(shares_of(reply)) == list(zip("AB", bought, strict=True))


@pytest.mark.parametrize(
    ("targets", "holdings", "extra", "named", "status"),
    [
        ("asset,weight\nA,0.6\nB,0.6", None, ["--cash", 5], "total 120%", 2),
        ("asset,weight\nA,0.5\nZ,0.5", None, ["--cash", 5], "no price above 0 for Z", 2),
        (HALVES, None, [], "--cash", 2),
        (HALVES, "asset,shares\nA,\nB,3", [], "line 2", 2),
        (HALVES, "asset,shares\nA,ten\nB,3", [], "'ten' is not a number", 2),
        (HALVES, "asset,weight\nA,1", ["--cash", 5], "numbers of shares", 2),
        (HALVES, None, ["--cash", 5, "--risk", "cvar"], "--risk can play no part", 2),
        (HALVES, "asset,shares\nA,10", ["--cash", -100, "--no-sell"], "Drop --no-sell", 3),
    ],
)
def test_refusals(portfolio, words, targets, holdings, extra, named, status):
    assert named in portfolio.error(*words(targets, holdings), *extra, status=status)


def test_an_asset_outside_the_universe_is_kept_and_named(portfolio, words):
    reply = portfolio.json(*words(holdings="asset,shares\nA,4\nXYZ,7\na,6\nCASH,1000"))
    assert shares_of(reply) == [("B", 20)]
    assert any("XYZ" in note and "neither sold" in note for note in reply["notes"])


def test_new_money_goes_where_it_is_most_lacking():
    held = {"A": 70, "B": 10, "C": 0}
    prices = dict.fromkeys("ABC", 10.0)
    result = rebalance(held, dict.fromkeys("ABC", 1 / 3), prices, cash=200, no_sell=True)
    assert result.orders["shares"].to_dict() == {"C": 15, "B": 5}


def test_a_fractional_position_can_be_closed():
    result = rebalance({"A": 10.5}, {"A": 0, "B": 1}, {"A": 10, "B": 7})
    assert result.orders["shares"].to_dict() == {"A": -10.5, "B": 15}


def test_a_brokers_export(portfolio, write, real_data):
    targets = write("t.csv", "asset,weight\nFXAIX,60%\nFDFIX,40%\nABCD,0")
    reply = portfolio.json(
        "rebalance",
        "--holdings",
        real_data / "exports/positions_fidelity_sanitised.csv",
        "--targets",
        targets,
    )
    assert reply["cash_before"] == 17.5
    assert reply["value_before"] == pytest.approx(17.5 + 2100 + 450.75 + 900)
    assert ("ABCD", -3) in shares_of(reply)
    assert any("FFTGX" in note for note in reply["notes"])


def test_a_strategy_is_valued_at_unadjusted_closes_in_one_currency(portfolio, yahoo):
    adjusted = 100 * (1 + market(100, 2)).cumprod()
    yahoo.charts = {
        "US": chart(adjusted["A"], close=adjusted["A"] * 0 + 30),
        "UK": chart(adjusted["B"], "GBp", "Europe/London", close=adjusted["B"] * 0 + 400),
        "GBPUSD=X": chart(adjusted["A"] * 0 + 1.25),
    }
    source = "--tickers", "US", "UK", "--start", 2020, "--end", 2020
    reply = portfolio.json("rebalance", *source, "--objective", "equal-weight", "--cash", 600)
    assert {order["asset"]: (order["shares"], order["price"]) for order in reply["orders"]} == {
        "US": (10, 30),
        "UK": (60, 5),
    }


def test_a_limit_that_rounding_breaks_is_told(portfolio, words):
    reply = portfolio.json(*words(), "--cash", 370, "--max-weight", "50%")
    assert any("--max-weight (50%) is broken" in note for note in reply["notes"])


def random_case(rng, count):
    prices = (
        pd.Series(rng.choice([3, 30, 300], count) * rng.uniform(0.7, 1.4, count)).round(2).rename(index=str)
    )
    terms = {
        "cash": float(rng.choice([0, 150, 700, -20])),
        "min_trade": float(rng.choice([0, 0, 60])),
        "cost_bps": float(rng.choice([0, 50, 500])),
        "fee": float(rng.choice([0, 4])),
        "no_sell": bool(rng.random() < 0.2),
    }
    return (
        np.ceil(rng.uniform(20, 200, count) / prices),
        pd.Series(rng.dirichlet(np.ones(count)), prices.index),
        prices,
        terms,
    )


@pytest.mark.parametrize("seed", range(80))
def test_no_whole_numbers_come_nearer(seed):
    held, targets, prices, terms = random_case(np.random.default_rng(seed), 3)
    value = held @ prices + terms["cash"]
    ranges = [
        np.arange(0 if terms["no_sell"] else -h, t * value / p - h + 3 + h * terms["no_sell"])
        for h, t, p in zip(held, targets, prices, strict=True)
    ]
    ranges = [
        np.union1d(counts, [0, np.ceil(terms["min_trade"] / p)])
        for counts, p in zip(ranges, prices, strict=True)
    ]
    trades = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, 3) * prices.to_numpy()
    spent = (trades + terms["cost_bps"] / 1e4 * np.abs(trades) + terms["fee"] * (trades != 0)).sum(axis=1)
    allowed = (spent <= terms["cash"] + 1e-9) & ((trades == 0) | (np.abs(trades) >= terms["min_trade"])).all(
        axis=1
    )
    if not allowed.any():
        with pytest.raises(InfeasibleError):
            rebalance(held, targets, prices, **terms)
        return
    shortfalls = (targets * value - held * prices).to_numpy()
    ours = rebalance(held, targets, prices, **terms).orders["value"].reindex(prices.index, fill_value=0)
    assert np.square(ours - shortfalls).sum() == pytest.approx(
        np.square(trades[allowed] - shortfalls).sum(axis=1).min()
    )


@pytest.mark.parametrize(("seed", "lot"), list(itertools.product(range(12), [0, 0.01, 1, 100])))
def test_cash_is_never_negative_and_value_is_conserved(seed, lot):
    rng = np.random.default_rng(seed)
    held, targets, prices, terms = random_case(rng, int(rng.choice([1, 5, 40, 300])))
    held = held * rng.choice([1, 1.37, 50])
    targets = 1.4 * targets - 0.4 / len(targets)
    terms["cash"] = abs(terms["cash"])
    result = rebalance(held, targets, prices, lot=lot, **terms)
    orders = result.orders
    after = result.positions["shares_after"]
    assert result.cash_after >= 0
    assert after @ prices + result.cash_after + orders["cost"].sum() == pytest.approx(
        held @ prices + terms["cash"], rel=1e-9
    )
    assert (np.sign(orders["shares"]).diff().dropna() >= 0).all()
    assert (orders["value"].abs() >= terms["min_trade"] - 1e-6).all()
    assert (after[targets >= 0] >= 0).all()
    increments = orders["shares"][after[orders.index] != 0] / (lot or 1e-6)
    np.testing.assert_allclose(increments, increments.round(), atol=1e-4)


def test_the_target_column_wins_and_is_named(portfolio, words):
    reply = portfolio.json(*words("asset,weight,target\nA,80%,30%\nB,20%,70%"), "--cash", "1,000")
    assert reply["weights_after"] == pytest.approx({"A": 0.3, "B": 0.7})
    assert "'target'" in reply["notes"][0]


@pytest.mark.parametrize(
    ("holdings", "value"),
    [
        ("Symbol,Side,Quantity\nA,Long,10\nB,Short,4", 800),
        ("Symbol,Quantity\nA,10\nJPY,500", 1500),
        ("Symbol;Anzahl\nA;1.000\nB;250", 112_500),
    ],
)
def test_holdings_as_brokers_write_them(portfolio, words, holdings, value):
    prices = "date,A,B\n2024-01-03,100.00,50.00"
    assert (
        portfolio.json(*words(holdings=holdings, prices=prices), "--decimal", "comma")["value_before"]
        == value
    )


@pytest.mark.parametrize(
    ("holdings", "named"),
    [
        ("Action,Symbol,Quantity\nBuy,A,100\nSell,A,60", "lists trades"),
        ("Symbol,Quantity\nEUR,5\nUSD,7", "cash in USD, and no rate to EUR"),
    ],
)
def test_holdings_that_cannot_be_added_up(portfolio, words, holdings, named):
    assert named in portfolio.error(*words(holdings=holdings))


def test_prices_in_mixed_currencies_are_not_used(portfolio, write):
    held = write("h.csv", "Symbol,Quantity,Price,Currency\nA,10,125,USD\nB,10,30000,JPY")
    command = "rebalance", "--holdings", held, "--targets", write("t.csv", HALVES), "--offline"
    assert "Could not download A and B" in portfolio.error(*command, status=5)


def test_raising_cash_towards_a_strategy(portfolio, write):
    prices = write("p.csv", "date,A,B\n2024-01-02,90,60\n2024-01-03,95,55\n2024-01-04,100,50")
    held = write("h.csv", "asset,shares\nA,10")
    reply = portfolio.json(
        "rebalance", "--prices", prices, "--holdings", held, "--cash", -600, "--objective", "equal-weight"
    )
    assert shares_of(reply) == [("A", -8), ("B", 4)]
