"""`analyze` against arithmetic, `empyrical` and the S&P 500's own record."""

import numpy as np
import pandas as pd
import pytest

from portfolio_app import (
    InputError,
    Strategy,
    analyze,
    backtest,
    load_holdings,
    load_prices,
    optimize,
    project,
)
from portfolio_app.analysis.crises import CRISES
from tests import cvxpy_model
from tests.markets import awkward_markets, dated, market, uncorrelated
from tests.yahoo_stand_in import chart

WEIGHTS = {"A": 0.5, "B": 0.2, "C": 0.3}


def prices_of(returns):
    return 100 * (1 + returns).cumprod()


@pytest.mark.parametrize("source", ["--covariance", "--returns"])
def test_shares_of_risk(portfolio, write, tmp_path, source):
    deviations = np.array([0.3, 0.2, 0.15])
    covariance = np.outer(deviations, deviations) * [[1, 0.8, 0.5], [0.8, 1, 0.3], [0.5, 0.3, 1]]
    table = pd.DataFrame(covariance, list("ABC"), list("ABC"))
    if source == "--returns":
        table = dated(uncorrelated([1, 1, 1]).to_numpy() @ np.linalg.cholesky(covariance).T)
    words = (
        source,
        write("f.csv", table),
        "--weights",
        "C=30%",
        "a=0.5",
        "B=20%",
        "--report",
        tmp_path / "r.html",
    )
    reply = portfolio.json("analyze", *words)
    assert reply["volatility"] == pytest.approx(0.2087, abs=5e-5)
    assert reply["risk_shares"] == pytest.approx({"A": 0.7043, "B": 0.1593, "C": 0.1364}, abs=5e-5)
    assert reply["correlations"]["A"] == pytest.approx({"A": 1, "B": 0.8, "C": 0.5})


@pytest.mark.parametrize("risk", ["variance", "semivariance", "cvar", "evar"])
def test_shares_of_any_risk_are_its_slopes(risk):
    returns = market(400, 3)
    x = np.array(list(WEIGHTS.values()))
    result = analyze(returns, WEIGHTS, risk=risk)
    nudged = [
        [cvxpy_model.risk_of(returns, x * (1 + h * row), risk) for row in np.eye(3)] for h in (1e-5, -1e-5)
    ]
    slopes = np.subtract(*nudged)
    assert result.risk == pytest.approx(cvxpy_model.risk_of(returns, x, risk))
    np.testing.assert_allclose(result.risk_shares, slopes / slopes.sum(), atol=1e-4)


def test_metrics_agree_with_empyrical():
    empyrical = pytest.importorskip("empyrical")
    returns = market(400, 4)
    rate = 0.02 / 252
    result = analyze(returns, WEIGHTS, benchmark="D", risk_free=0.02)
    ours = returns[list(WEIGHTS)] @ pd.Series(WEIGHTS)
    theirs = returns["D"]
    rows_a_year = 400 * 365.25 / (returns.index[-1] - pd.Timestamp("2019-12-31")).days
    expected = {
        "total_return": empyrical.cum_returns_final(ours),
        "cagr": empyrical.cagr(ours, annualization=rows_a_year),
        "volatility": empyrical.annual_volatility(ours),
        "sharpe": empyrical.sharpe_ratio(ours, rate),
        "sortino": empyrical.sortino_ratio(ours, rate),
        "calmar": empyrical.calmar_ratio(ours, annualization=rows_a_year),
        "max_drawdown": -empyrical.max_drawdown(ours),
        "var": -empyrical.value_at_risk(ours),
        "cvar": -empyrical.conditional_value_at_risk(ours),
        "alpha": empyrical.alpha(ours, theirs, rate),
        "beta": empyrical.beta(ours, theirs),
        "information_ratio": 252**0.5 * empyrical.excess_sharpe(ours, theirs),
        "up_capture": empyrical.up_capture(ours, theirs),
        "down_capture": empyrical.down_capture(ours, theirs),
    }
    assert {key: result.metrics[key] for key in expected} == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(result.yearly["portfolio"], empyrical.aggregate_returns(ours, "yearly"))


def test_it_is_a_backtest_that_trades_at_every_close():
    returns = market(300, 4)
    weights = {"A": 0.7, "B": -0.2, "C": 0.3, "CASH": 0.2}
    terms = {"benchmark": "D", "risk_free": 0.03, "confidence": 0.9}
    run = backtest(returns, weights, rebalance="daily", lag=0, **terms).runs[0]
    assert analyze(returns, weights, **terms).metrics == pytest.approx(run.metrics)


def test_drawdowns_periods_and_rolling_growth(portfolio, write):
    prices = pd.DataFrame(
        {"A": [100, 90, 120, 60, 90, 120, 108]}, pd.date_range("2000", periods=7, freq="YE")
    )
    reply = portfolio.json("analyze", "--prices", write("p.csv", prices), "--weights", "A=1")
    found = [
        (round(d["depth"], 9), d["peak"][:4], d["trough"][:4], d["recovery"]) for d in reply["drawdowns"]
    ]
    assert found[0] == (0.5, "2002", "2003", "2005-12-31")
    assert sorted(found[1:]) == [(0.1, "2000", "2001", "2002-12-31"), (0.1, "2005", "2006", None)]
    year = {"worst": -0.5, "worst_on": "2003-12-31", "best": 0.5, "best_on": "2004-12-31", "gaining": 0.5}
    assert reply["extremes"] == {"year": year}
    assert list(reply["rolling"]) == ["1", "3", "5"]
    assert reply["rolling"]["3"]["worst"] == pytest.approx(0.6 ** (1 / 3) - 1)
    assert reply["rolling"]["5"]["best"] == pytest.approx(1.2**0.2 - 1)
    assert reply["crises"] == {}  # yearly rows are too coarse


def test_a_part_of_a_month_is_not_the_worst_or_best():
    returns = pd.DataFrame({"A": 0.0}, pd.bdate_range("2021-01-20", "2021-04-12"))
    returns.loc[pd.to_datetime(["2021-01-21", "2021-02-10", "2021-03-10", "2021-04-05"]), "A"] = (
        -0.3,
        -0.1,
        0.1,
        0.3,
    )
    months = analyze(returns, {"A": 1}).extremes.loc["Month"]
    assert months.tolist() == [pytest.approx(-0.1), "2021-02", pytest.approx(0.1), "2021-03", 0.5]


def test_the_crises_run_from_the_indexs_highs_to_its_lows(real_data):
    index = pd.read_csv(real_data / "panels/skfolio_sp500_index.csv.gz", index_col=0, parse_dates=True)[
        "SP500"
    ]
    crises = analyze(index.pct_change().iloc[1:], {"SP500": 1}).crises
    assert len(crises) == 9
    for name, start, end, loss in crises.itertuples():
        assert (start, end) == CRISES[name]
        assert (index[start], index[end]) == (index[start:end].max(), index[start:end].min())
        assert loss == pytest.approx(index[end] / index[start] - 1)


def test_monthly_rows_use_the_closes_round_a_crisis():
    returns = pd.DataFrame({"A": [0.5, -0.1, -0.2, 0.5]}, pd.date_range("2020-01-31", periods=4, freq="ME"))
    assert analyze(returns, {"A": 1}).crises.to_numpy().tolist() == [
        ["2020-01-31", "2020-03-31", pytest.approx(-0.28)]
    ]


def test_a_months_bar_that_is_dated_on_the_first_closes_at_its_end():
    returns = pd.DataFrame({"A": [0.5, -0.1, -0.2, 0.5]}, pd.date_range("2020-01-01", periods=4, freq="MS"))
    result = analyze(returns, {"A": 1})
    assert result.crises.to_numpy().tolist() == [["2020-01-31", "2020-03-31", pytest.approx(-0.28)]]
    assert "dated at the start" in result.notes[-1]


@pytest.mark.parametrize("command", ["analyze", "project", "backtest", "optimize"])
def test_an_old_price_that_values_a_holding_is_named(portfolio, write, command):
    prices = prices_of(market(300, 3))
    prices.iloc[-30:, 1] = np.nan
    words = "--prices", write("p.csv", prices), "--holdings", write("h.csv", "asset,shares\nA,5\nB,5")
    assert f"Old prices: B ({prices.index[-31]:%F})." in portfolio.json(command, *words)["notes"]


@pytest.mark.parametrize("command", ["analyze", "project", "backtest"])
def test_a_holding_that_is_too_young_is_named(portfolio, write, command):
    prices = prices_of(market(300, 3))
    prices.iloc[:200, 1] = np.nan
    words = "--prices", write("p.csv", prices), "--weights", "A=50%", "B=50%", "--min-history", 200
    assert "--min-history drops B" in portfolio.error(command, *words)


@pytest.mark.parametrize("text", ["asset,weight\nA,0.3\nZ,0.5\nCASH,0.2", "asset,value\nA,30\nZ,50\nCASH,20"])
def test_a_holding_that_the_data_lacks_is_left_out(portfolio, write, text):
    reply = portfolio.json(
        "analyze", "--returns", write("r.csv", market(50, 2)), "--holdings", write("h.csv", text)
    )
    assert (reply["weights"], reply["cash"]) == (pytest.approx({"A": 0.6}), pytest.approx(0.4))
    assert "Held, but not in the data, and so left out: Z. That is 62.5% of the positions." in reply["notes"]


def test_loaded_holdings_serve_every_function():
    returns = market(300, 2)
    held = load_holdings({"A": 3, "B": 2}, {"A": 100, "B": 200}, cash=300)
    assert optimize(returns, holdings=held).current.weights.to_dict() == {"A": 0.3, "B": 0.4}
    assert project(returns, Strategy(), holdings=held, paths=50).terms.cash == 1000
    for told, cash in ((False, 1000), (True, 5000)):
        for result in (backtest(returns, held, cash=cash), project(returns, held, cash=cash, paths=50)):
            assert any("worth 1,000.00" in note for note in result.notes) == told
    with pytest.raises(InputError, match="load_returns"):
        analyze(load_prices(simulate=True), {"SIM01": 1})


def test_cash_is_shown_and_a_strategy_is_announced(portfolio, write):
    holdings = write("h.csv", "asset,value\nA,60\nB,15\nCASH,25")
    words = "--returns", write("r.csv", market(300, 2)), "--holdings", holdings
    assert "with 25% in cash" in portfolio("project", *words).stdout
    assert "(cash) 25.00%" in " ".join(portfolio("optimize", *words).stdout.split())
    assert (
        "Because of --risk, this projects a strategy" in portfolio("project", *words, "--risk", "cvar").stderr
    )


def test_an_asset_that_is_not_held_costs_no_rows(portfolio, write):
    prices = prices_of(market(300, 3))
    prices.iloc[:200, 2] = np.nan
    words = "analyze", "--prices", write("p.csv", prices), "--weights", "A=50%,B=50%,C=0"
    assert portfolio.json(*words)["data"]["periods"] == 299
    assert analyze(prices.pct_change()[1:], {"A": 1}).data.periods == 299


def test_a_brokers_export_with_no_source_is_downloaded(portfolio, write, yahoo):
    days = pd.bdate_range(end=pd.Timestamp.today().normalize() - pd.Timedelta(days=2), periods=300)
    prices = prices_of(market(300, 2)).set_axis(days)
    yahoo.charts = {"AAA": chart(10 * prices["A"] / prices["A"].iloc[-1]), "BBB": chart(prices["B"] * 0 + 20)}
    held = write("h.csv", "Symbol,Quantity,Current value\nAAA,50,$499\nBBB,20,$401\nSPAXX**,,$100")
    reply = portfolio.json("analyze", "--holdings", held)
    assert (reply["weights"], reply["cash"], reply["value"]) == (
        pytest.approx({"AAA": 0.5, "BBB": 0.4}),
        pytest.approx(0.1),
        pytest.approx(1000),
    )
    assert portfolio.json("optimize", "--holdings", held)["current"]["weights"] == pytest.approx(
        reply["weights"]
    )
    assert portfolio.json("project", "--holdings", held)["percentiles"]["50"][0] == pytest.approx(1000)
    assert portfolio.json("backtest", "--weights", "AAA=1")["data"]["assets"] == ["AAA"]
    assert load_holdings(held).weights.to_dict() == pytest.approx({"AAA": 0.499, "BBB": 0.401})


def test_a_holding_with_no_history_is_named_with_its_share(portfolio, write):
    held = write("h.csv", "asset,shares,value\nA,2.5,300\nZZZ,1,100")
    reply = portfolio.json(
        "analyze", "--prices", write("p.csv", prices_of(market(50, 2))), "--holdings", held
    )
    assert any("ZZZ. That is 25% of the positions" in note for note in reply["notes"])


@pytest.mark.parametrize(
    "setting",
    ['weights = { A = "60%", BRK.B = 0.4 }', 'weights = ["A=0.6", "brk-b=40%"]', 'weights = "w.csv"'],
)
def test_weights_in_a_config_file(portfolio, write, setting):
    write("w.csv", "asset,weight\nA,60\nBRK.B,40")
    write("r.csv", market(50, 2).rename(columns={"B": "BRK-B"}))
    config = write("c.toml", f'returns = "r.csv"\n{setting}')
    assert portfolio.json("analyze", "--config", config)["weights"] == {"A": 0.6, "BRK-B": 0.4}
    assert portfolio.json("analyze", "--config", config, "--weights", "A=1")["weights"] == {"A": 1}


@pytest.mark.parametrize("command", ["analyze", "project", "backtest"])
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ["SIM01=60%", "SIM02=30%"],
            "total 90%, not 100%. Correct them. To keep the rest as cash, add CASH with a",
        ),
        (["SIM01=60", "SIM02=30"], "add CASH with a weight of 10."),
        (["SIM01=60%", "SIM2=40%"], "The data has no 'SIM2', named in the weights. Did you mean 'SIM2"),
        (["SIM01=60%", "SIM01=40%"], "named twice"),
        (["SIM01=60%", "sim01=40%"], "named twice"),
        (["SIM01", "SIM02"], "has no weight"),
        (["SIM01=lots"], "not a number"),
        (["SIM01=1", "--holdings", "h.csv"], "Drop one"),
    ],
)
def test_weights_that_cannot_be_used(portfolio, command, words, message):
    assert message in portfolio.error(command, "--simulate", "--weights", *words)


def test_an_allocation_is_not_taken_for_a_portfolio_that_was_held():
    returns = market(100, 3)
    with pytest.raises(InputError, match="flatter"):
        analyze(returns, optimize(returns))


def test_a_portfolio_that_loses_everything():
    result = analyze(dated([[0.1, 0], [-0.6, 0], [0.5, 0]]), {"A": 2, "B": -1})
    assert result.wealth["portfolio"].tolist() == pytest.approx([1, 1.2, 0])
    assert any("lost by 2020-01-02" in note for note in result.notes)


@pytest.mark.parametrize("name", [name for name in awkward_markets() if name != "twins among others"])
def test_awkward_markets_have_reports(name, tmp_path):
    returns = awkward_markets()[name]
    result = analyze(returns, {returns.columns[-1]: 1}, benchmark=returns.columns[-1])
    result.report(tmp_path / "r.html")
    assert result.metrics["total_return"] == pytest.approx((1 + returns.iloc[:, -1]).prod() - 1)
    assert result.metrics["tracking_error"] == pytest.approx(0, abs=1e-12)
