"""Payouts and splits: kept with the prices, and checked against the adjusted close."""

import json

import numpy as np
import pandas as pd
import pytest

from portfolio_app import load_prices, load_returns
from tests.yahoo_stand_in import chart

DAYS = pd.bdate_range("2020-01-01", periods=120)
EX_DATE = DAYS[60]
SPAN = {"start": "2020", "end": "2020"}


def history(paid=0.0, counted=None):
    """Closes that fall by what is `paid`, adjusted closes that count another sum, and the true growth."""
    growth = pd.Series(1 + np.random.default_rng(0).normal(0, 0.005, len(DAYS)), DAYS)
    growth.iloc[0] = 1
    close = 100 * growth.cumprod()
    before = close.iloc[59]
    close.iloc[60:] *= 1 - paid / before
    adjusted = close.copy()
    adjusted.iloc[:60] *= 1 - (paid if counted is None else counted) / before
    return close, adjusted, growth.iloc[1:]


def codes(returns):
    return [
        note.code for note in returns.attrs["compfolio"]["notes"] if note.code.startswith("adjusted-close")
    ]


@pytest.mark.parametrize(
    ("paid", "counted", "events"),
    [
        (8, 15, {"dividends": {EX_DATE: 8}, "capitalGains": {EX_DATE: 7}}),
        (8, 0, {"dividends": {EX_DATE: 8}}),
        (8, 0.08, {"dividends": {EX_DATE: 8}}),
        (0.5, 50, {"dividends": {EX_DATE: 0.5}}),
        (0.5, 50, {"dividends": {EX_DATE: 50}}),
    ],
)
def test_a_clear_fault_is_mended_and_told(yahoo, paid, counted, events):
    close, adjusted, growth = history(paid, counted)
    yahoo.charts["X"] = chart(adjusted, close=close, events=events, instrumentType="MUTUALFUND")
    for offline in (False, True):
        returns = load_returns(tickers="X", offline=offline, **SPAN)
        assert returns["X"].tolist() == pytest.approx((growth - 1).tolist(), abs=1e-9)
        assert codes(returns) == ["adjusted-close-mended"]
        assert all(
            words in returns.attrs["compfolio"]["notes"][0] for words in ("X:", "2020-03-25", "points")
        )
    kept = load_returns(tickers="X", keep_jumps=True, **SPAN)
    assert kept["X"].tolist() == pytest.approx(adjusted.pct_change()[1:].tolist())
    assert codes(kept) == ["adjusted-close-doubtful"]
    assert codes(load_returns(tickers="X", start="2020-04", end="2020")) == []


def test_a_gap_that_the_price_cannot_judge_is_only_told(yahoo):
    close, adjusted, _ = history(paid=0.3, counted=0)
    yahoo.charts["X"] = chart(adjusted, close=close, events={"dividends": {EX_DATE: 0.3}})
    returns = load_returns(tickers="X", **SPAN)
    assert returns["X"].tolist() == pytest.approx(adjusted.pct_change()[1:].tolist())
    assert codes(returns) == ["adjusted-close-doubtful"]


@pytest.mark.parametrize("is_applied", [True, False])
def test_a_split_gives_traded_closes_and_true_returns(portfolio, yahoo, write, is_applied):
    restated, _, growth = history()
    traded = restated * np.where(DAYS < EX_DATE, 1.5, 1)
    yahoo.charts["X"] = chart(restated if is_applied else traded, events={"splits": {EX_DATE: 1.5}})
    returns = load_returns(tickers="X", **SPAN)
    assert returns["X"].tolist() == pytest.approx((growth - 1).tolist(), abs=1e-9)
    assert codes(returns) == ([] if is_applied else ["adjusted-close-mended"])
    assert load_prices(tickers="X", start="2020", end=DAYS[50])["price"]["X"] == pytest.approx(
        traded.iloc[50]
    )
    # Holdings are today's shares, whatever the date of their prices.
    holdings = write("h.csv", "asset,shares\nX,10")
    reply = portfolio.json("analyze", "--holdings", holdings, "--start", "2020", "--end", DAYS[50].date())
    assert reply["value"] == pytest.approx(10 * restated.iloc[50])
    assert any("split 1.5 for 1 on 2020-03-25" in note for note in reply["notes"])


def test_data_lists_the_events_in_the_currency_of_the_prices(portfolio, yahoo):
    close, adjusted, _ = history(paid=2)
    events = {"dividends": {EX_DATE: 2}, "splits": {DAYS[90]: 4}}
    yahoo.charts["X"] = chart(adjusted, "GBp", close=close, events=events)
    reply = portfolio.json("data", "--tickers", "X", "--start", "2020", "--end", "2020")
    # A share of that day is four of today's, and 8 pence are 0.08 pounds.
    assert reply["events"] == {
        "X": {"payouts": {"2020-03-25": pytest.approx(0.08)}, "splits": {"2020-05-06": 4}}
    }


@pytest.fixture(params=["download", "file"])
def recorded(request, real_data, yahoo):
    def load(name):
        path = real_data / f"yahoo_faults/{name}.csv"
        if request.param == "file":
            return load_returns(prices=path)
        bars = pd.read_csv(path, index_col=0)
        bars = bars.set_axis(pd.to_datetime(bars.index.str[:10])).sort_index()
        kinds = {"dividends": "Dividends", "capitalGains": "Capital Gains", "splits": "Stock Splits"}
        events = {kind: bars[column][bars[column] > 0] for kind, column in kinds.items() if column in bars}
        yahoo.charts["X"] = chart(
            bars["Adj Close"], close=bars["Close"], events=events, instrumentType="MUTUALFUND"
        )
        return load_returns(tickers="X", start="2000", end="2030")

    return load


@pytest.mark.parametrize("name", ["JENYX-1d-cg-double-count", "ADIG-L-1d-bad-div"])
def test_real_faults_are_mended_as_the_maintainers_of_yfinance_mended_them(recorded, real_data, name):
    fixed = (
        pd.read_csv(real_data / f"yahoo_faults/{name}-fixed.csv", index_col=0)
        .sort_index()["Adj Close"]
        .dropna()
    )
    returns = recorded(name)
    assert (1 + returns).prod().item() == pytest.approx(fixed.iloc[-1] / fixed.iloc[0], rel=2e-3)
    assert "adjusted-close-mended" in codes(returns)


@pytest.mark.parametrize("name", ["TEM-L-1d-bad-div", "8TRA-DE-1d-missing-div-adjust"])
def test_real_faults_that_are_not_clear_are_told(recorded, name):
    assert "adjusted-close-doubtful" in codes(recorded(name))


@pytest.mark.parametrize(
    "name",
    [
        "CALM-1d-no-bad-divs",
        "HSBK-IL-1d-no-bad-divs",
        "JENYX-1d-cg-double-count-fixed",
        "ADIG-L-1d-bad-div-fixed",
        "TEM-L-1d-bad-div-fixed",
        "8TRA-DE-1d-missing-div-adjust-fixed",
    ],
)
def test_clean_histories_raise_no_alarm(recorded, name):
    assert codes(recorded(name)) == []


def test_recorded_replies_raise_no_alarm(yahoo, real_data):
    for symbol in ("AAPL", "MSFT", "NVDA", "BTC-USD", "MUV2.DE"):
        yahoo.charts[symbol] = json.loads((real_data / f"yahoo_chart/{symbol}.json").read_text())
        assert codes(load_returns(tickers=symbol, start="2017", end="2022")) == []
