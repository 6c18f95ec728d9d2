"""`--tickers`, through the real yfinance against a stand-in for Yahoo."""

import datetime as dt
import hashlib
import json
import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import requests

from portfolio_app import load_prices, load_returns
from portfolio_app.data.providers import cache
from portfolio_app.support import storage
from tests import cvxpy_model
from tests.markets import market
from tests.yahoo_stand_in import chart

SPAN = "--start", "2020-01-01", "--end", "2020-06-30"


@pytest.fixture
def prices(yahoo):
    table = (100 * (1 + market(200, 3)).cumprod()).set_axis(["MSFT", "AAPL", "XOM"], axis=1)
    yahoo.charts = {symbol: chart(table[symbol], close=table[symbol] + 7) for symbol in table}
    return table


def test_tickers_give_the_optimum_of_their_adjusted_closes(portfolio, prices):
    reply = portfolio.json("optimize", "--tickers", "MSFT", "AAPL", *SPAN, "--objective", "min-risk")
    returns = prices.loc[:"2020-06-30", ["MSFT", "AAPL"]].pct_change().dropna()
    assert list(reply["weights"]) == ["MSFT", "AAPL"]
    assert list(reply["weights"].values()) == pytest.approx(cvxpy_model.best_weights(returns), abs=1e-6)
    assert (reply["data"]["end"], reply["data"]["currency"]) == ("2020-06-30", "USD")


def test_no_network_is_named_with_the_ways_round_it(portfolio, yahoo):
    yahoo.offline = True
    message = portfolio.error("optimize", "--tickers", "AAPL", "MSFT", status=5)
    for words in ("AAPL and MSFT", "no network", "--prices", "--simulate"):
        assert words in message


def two_days(first, second):
    return pd.Series([first, second], pd.to_datetime(["2020-01-02", "2020-01-03"]), dtype=float)


def rates(first, second):
    """Yahoo's bars for those closing rates on the two days: each shows in the bar after."""
    return pd.Series([9.0, first, second], pd.bdate_range("2020-01-02", periods=3))


def test_each_failure_is_told_apart(portfolio, yahoo, prices):
    yahoo.charts["OLD"] = chart(two_days(1, 2).shift(-900, "D"))
    yahoo.faults["XOM"] = [429] * 9
    message = portfolio.error("data", "--tickers", "MSFT", "NOPE", "OLD", "XOM", "AAPL", *SPAN, status=5)
    for words in (
        "NOPE. Yahoo does not know",
        "OLD. Yahoo has no prices",
        "XOM and AAPL. Yahoo is rate-limiting",
    ):
        assert words in message
    assert "AAPL" not in yahoo.asked
    assert cache.load("yahoo", "MSFT") is not None


@pytest.mark.parametrize(("faults", "status"), [(2, 0), (30, 5)])
def test_retries_are_bounded(portfolio, yahoo, prices, faults, status):
    yahoo.faults["MSFT"] = [requests.ConnectionError()] * faults
    portfolio("data", "--tickers", "MSFT", *SPAN, status=status)
    assert len(yahoo.faults["MSFT"]) == max(faults - 3, 0)


def test_the_unfinished_bar_is_left_out(yahoo):
    now = pd.Timestamp.now("UTC")
    days = pd.date_range(end=now.tz_localize(None).normalize(), periods=4)
    session = {
        "timezone": "UTC",
        "start": int(now.timestamp()) - 1,
        "end": int(now.timestamp()) + 9999,
        "gmtoffset": 0,
    }
    periods = dict.fromkeys(("pre", "regular", "post"), session)
    yahoo.charts["X"] = chart(pd.Series([1.0, 1.1, 1.21, 9], days), zone="UTC", currentTradingPeriod=periods)
    for offline in (False, True):  # the cache keeps the note with the bars
        returns = load_returns(tickers="X", offline=offline)
        assert returns["X"].tolist() == pytest.approx([0.1, 0.1])
        assert [note.code for note in returns.attrs["compfolio"]["notes"]] == ["unfinished-bar"]


def test_the_cache_answers_until_told_not_to(portfolio, yahoo, prices):
    assert "--offline" in portfolio.error("data", "--tickers", "MSFT", *SPAN, "--offline", status=5)
    replies = [
        portfolio.json("data", "--tickers", "MSFT", *SPAN, *extra)
        for extra in ([], [], ["--offline"], ["--refresh"])
    ]
    assert yahoo.asked == ["MSFT", "MSFT"]
    assert all(reply == replies[0] for reply in replies)
    assert (
        "covers only"
        in portfolio.json("data", "--tickers", "MSFT", "--start", "2019", "--offline")["notes"][0]
    )


@pytest.mark.parametrize(
    ("ended_days_ago", "age_in_minutes", "expired"),
    [(0, 55, False), (0, 65, True), (0, -65, True), (10, 7 * 24 * 60, False), (10, 10 * 24 * 60, True)],
)
def test_an_entry_expires_after_an_hour_unless_its_days_were_over(
    yahoo, ended_days_ago, age_in_minutes, expired
):
    end = dt.date.today() - dt.timedelta(days=ended_days_ago)
    days = pd.date_range(end=end - dt.timedelta(days=3), periods=2)
    yahoo.charts["X"] = chart(pd.Series([100.0, 110.0], days))
    load_returns(tickers="X", end=end)
    entry = cache.load("yahoo", "X")
    cache.save("yahoo", replace(entry, fetched=entry.fetched - dt.timedelta(minutes=age_in_minutes)))
    yahoo.charts["X"] = chart(pd.Series([100.0, 120.0], days))
    assert load_returns(tickers="X", end=end)["X"].tolist() == pytest.approx([0.2 if expired else 0.1])


@pytest.mark.parametrize(
    "damage", [lambda b: b[:500], lambda b: b"[]", lambda b: b.replace(b'"close": [', b'"close": [9')]
)
def test_a_damaged_entry_is_fetched_again(portfolio, yahoo, prices, damage):
    first = portfolio.json("data", "--tickers", "MSFT", *SPAN)
    path = cache.path_for("yahoo", "MSFT")
    path.write_bytes(damage(path.read_bytes()))
    assert portfolio.json("data", "--tickers", "MSFT", *SPAN) == first
    assert yahoo.asked == ["MSFT", "MSFT"]


def test_an_entry_of_version_1_opens():
    path = cache.path_for("yahoo", "X", version=1)
    path.parent.mkdir(parents=True)
    assert path.as_posix().endswith("prices/v1/X-4b68ab3847fe.json")
    path.write_text(
        '{"version": 1, "symbol": "X", "currency": "USD", "start": "2020-01-01", "end": "2020-01-31", '
        '"fetched": "2020-03-01T00:00:00+00:00", "notes": [], "dates": ["2020-01-02", "2020-01-03"], '
        '"adjusted": [100.0, 110.0], "close": [100.0, 111.0], '
        '"sha256": "8d617b3d3034c818b25ff378f4c72a9939fd3112425fe8796ebcd2fad09e4330"}'
    )
    assert load_returns(tickers="X", start="2020-01", end="2020-01", offline=True)[
        "X"
    ].tolist() == pytest.approx([0.1])


def test_an_entry_of_version_2_serves_until_a_download_brings_the_events(yahoo):
    stored = {
        "version": 2,
        "symbol": "X",
        "currency": "GBp",
        "start": "2020-01-01",
        "end": "2020-01-31",
        "fetched": "2020-03-01T00:00:00+00:00",
        "notes": ["X: left out the bar of 2020-01-06, because the market had not closed."],
        "dates": ["2020-01-02", "2020-01-03"],
        "adjusted": [100.0, 110.0],
        "close": [200.0, 220.0],
    }
    stored["sha256"] = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
    path = cache.path_for("yahoo", "X", version=2)
    assert path.as_posix().endswith("prices/v2/X-4b68ab3847fe.json")
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps(stored))
    source = {"tickers": "X", "start": "2020-01", "end": "2020-01"}
    returns = load_returns(**source)
    assert returns["X"].tolist() == pytest.approx([0.1])
    assert [note.code for note in returns.attrs["compfolio"]["notes"]] == [
        "events-unknown",
        "currency-converted",
    ]  # none on that old bar
    assert (load_prices(**source)["price"].tolist(), yahoo.asked) == ([2.2], [])
    yahoo.charts["X"] = chart(two_days(100, 120))
    assert load_returns(**source, refresh=True).attrs["compfolio"]["notes"] == []
    assert load_returns(**source, offline=True)["X"].tolist() == pytest.approx([0.2])
    assert json.loads(path.read_text()) == stored


def test_an_entry_is_replaced_when_its_first_bar_is_withdrawn(portfolio, yahoo, prices):
    portfolio("data", "--tickers", "MSFT", *SPAN)
    yahoo.charts["MSFT"] = chart(prices["MSFT"][1:])
    assert portfolio.json("data", "--tickers", "MSFT", *SPAN, "--refresh")["notes"] == []
    assert cache.load("yahoo", "MSFT").history.bars.index[0] == prices.index[1]


def test_writers_that_race_or_die_leave_a_whole_entry(prices, monkeypatch):
    load_returns(tickers="MSFT", start="2020", end="2020")
    entry = cache.load("yahoo", "MSFT")
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda _: cache.save("yahoo", entry) and cache.load("yahoo", "MSFT"), range(60)))

    def die(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(storage.os, "fsync", die)
    with pytest.raises(KeyboardInterrupt):
        cache.save("yahoo", cache.Entry(entry.history, dt.date(1999, 1, 1), entry.end, entry.fetched))
    assert cache.load("yahoo", "MSFT").start == entry.start


def test_names_cannot_leave_the_cache_or_collide():
    paths = [
        cache.path_for("yahoo", name) for name in ("../x", "___x", "=1+1", "[bold]x", "/etc/x", "x" * 999)
    ]
    assert {path.parent for path in paths} == {cache.path_for("yahoo", "A").parent}
    assert len(set(paths)) == len(paths)


def test_an_unwritable_cache_is_only_a_note(portfolio, prices, write, monkeypatch):
    monkeypatch.setenv("PORTFOLIO_CACHE_DIR", str(write("a-file", "")))
    assert "PORTFOLIO_CACHE_DIR" in portfolio.json("data", "--tickers", "MSFT", *SPAN)["notes"][0]


@pytest.mark.parametrize(
    ("tickers", "currency", "base", "expected"),
    [
        ("US", "EUR", "EUR", [0.0]),
        ("UK,US", None, "GBP", [0.0, 1.1 / 1.25 - 1]),
        ("US,UK,JP", None, "USD", [0.1, 0.25, -0.2]),
        ("JP", "eur", "EUR", [0.8 / 1.1 - 1]),
    ],
)
def test_currencies(yahoo, tickers, currency, base, expected):
    yahoo.charts = {
        "US": chart(two_days(100, 110)),
        "UK": chart(two_days(500, 500), "GBp", "Europe/London"),
        "JP": chart(two_days(900, 900), "JPY", "Asia/Tokyo"),
        "EURUSD=X": chart(rates(1.0, 1.1)),
        "GBPUSD=X": chart(rates(1.2, 1.5)),
        "JPY=X": chart(rates(100, 125), "JPY"),
    }
    returns = load_returns(tickers=tickers, currency=currency, start="2020-01", end="2020-01")
    assert returns.loc["2020-01-03"].tolist() == pytest.approx(expected, abs=1e-12)
    assert returns.attrs["compfolio"]["currency"] == base


@pytest.fixture
def recording(real_data):
    return lambda name: json.loads((real_data / f"yahoo_chart/{name}.json").read_text())


def recorded_returns(reply):
    return (
        pd.Series(reply["chart"]["result"][0]["indicators"]["adjclose"][0]["adjclose"])
        .dropna()
        .pct_change()[1:]
    )


@pytest.mark.parametrize("symbol", ["AAPL", "MSFT", "NVDA", "BTC-USD", "MUV2.DE"])
def test_recorded_replies(yahoo, recording, symbol):
    yahoo.charts[symbol] = recording(symbol)
    returns = load_returns(tickers=symbol, start="2017", end="2022")
    assert returns[symbol].tolist() == pytest.approx(recorded_returns(yahoo.charts[symbol]).tolist())


def test_a_rewritten_past_replaces_the_whole_series(yahoo, recording):
    yahoo.charts["MUV2.DE"] = old = recording("MUV2.DE.recorded2020")
    quote = old["chart"]["result"][0]["indicators"]["quote"][0]
    quote |= dict.fromkeys(
        ("open", "high", "low", "volume"), quote["close"]
    )  # the recording kept closes alone
    load_returns(tickers="MUV2.DE", start="2017", end="2018-02")
    yahoo.charts["MUV2.DE"] = recording("MUV2.DE")
    returns = load_returns(tickers="MUV2.DE", start="2016", end="2018")
    assert returns["MUV2.DE"].tolist() == pytest.approx(recorded_returns(yahoo.charts["MUV2.DE"]).tolist())


def write_version_1(symbol, closes, currency="USD"):
    stored = {
        "version": 1,
        "symbol": symbol,
        "currency": currency,
        "start": "2000-01-01",
        "end": "2024-12-31",
        "fetched": "2025-03-01T00:00:00+00:00",
        "notes": [],
        "dates": closes.index.strftime("%Y-%m-%d").tolist(),
        "adjusted": closes.tolist(),
        "close": closes.tolist(),
    }
    stored["sha256"] = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
    path = cache.path_for("yahoo", symbol, version=1)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(stored))


@pytest.mark.parametrize("cached", [False, True])
def test_converted_prices_follow_the_true_closing_rate(yahoo, real_data, cached):
    bars = pd.read_csv(
        real_data / "exports/yahoo_download_EURUSD.csv", index_col=0, parse_dates=True
    ).dropna()
    true = pd.read_csv(real_data / "exports/investing_com_eu_EURUSD.csv", index_col=0, decimal=",")["Close"]
    true = true.set_axis(pd.to_datetime(true.index, format="%d.%m.%Y")).sort_index()["2009":]
    euro = pd.Series(1.0, true.index)
    if cached:
        write_version_1("EURUSD=X", bars["Close"])
        write_version_1("EURO", euro, "EUR")
    else:
        yahoo.charts = {"EURUSD=X": chart(bars["Close"], opens=bars["Open"]), "EURO": chart(euro, "EUR")}
    ours = load_returns(tickers="EURO", currency="USD", start="2009", end="2017-09-08", offline=cached)[
        "EURO"
    ]
    errors = np.log1p(ours) - np.log(true).diff().dropna()
    yearly = errors.groupby(errors.index.year).std() * 252**0.5
    assert yearly.drop(2010).max() < 0.04
    assert yearly[2010] < 0.05  # the year in which Yahoo's bars changed


def test_the_last_rate_is_told_when_it_is_not_the_close(portfolio, yahoo):
    yahoo.charts = {"EU": chart(two_days(1, 1), "EUR"), "EURUSD=X": chart(two_days(1.0, 1.1))}
    notes = portfolio.json("data", "--tickers", "EU", "--currency", "USD", *SPAN)["notes"]
    assert "no closing rate is known for 2020-01-03" in notes[0]


@pytest.mark.parametrize(
    ("label", "currency", "price"),
    [
        ("USX", "USD", 4.6),
        ("GBp", "GBP", 4.6),
        ("GBX", "GBP", 4.6),
        ("ZAc", "ZAR", 4.6),
        ("ILA", "ILS", 4.6),
        ("KWF", "KWD", 0.46),
        ("ZAR", "ZAR", 460),
    ],
)
def test_prices_in_a_fraction_of_a_currency(yahoo, label, currency, price):
    yahoo.charts = {"X": chart(two_days(450, 460), label)}
    source = {"tickers": "X", "start": "2020", "end": "2020"}
    assert load_prices(**source)["price"].tolist() == [price]
    assert load_returns(**source).attrs["compfolio"]["currency"] == currency


def refusal(code, key="chart"):
    return {key: {"result": None, "error": {"code": code, "description": "No"}}}


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ((401, refusal("Unauthorized")), "not authorised"),
        ((401, refusal("Unauthorized", "finance")), "HTTP 401"),
        ((500, refusal("Internal Server Error")), "HTTP 500"),
        (502, "HTTP 502"),
    ],
)
def test_yahoos_errors_are_retried_and_fail_one_symbol(portfolio, yahoo, prices, fault, named, known):
    if known:  # yfinance then skips its look-up of the time zone
        portfolio("data", "--tickers", "MSFT", *SPAN)
    yahoo.faults["MSFT"] = [fault] * 99
    message = portfolio.error("data", "--tickers", "MSFT", "AAPL", *SPAN, "--refresh", status=5)
    assert named in message
    assert not any(words in message for words in ("spelling", "--start", "AAPL"))
    yahoo.faults["MSFT"] = [fault] * 2  # yfinance itself sends each request twice
    portfolio("data", "--tickers", "MSFT", *SPAN, "--refresh")


def test_an_outage_is_not_asked_about_every_symbol(portfolio, yahoo):
    yahoo.faults = {symbol: [502] * 99 for symbol in "ABCDE"}
    assert "A, B, C, D and E" in portfolio.error("data", "--tickers", *"ABCDE", *SPAN, status=5)
    assert [len(faults) for faults in yahoo.faults.values()][3:] == [99, 99]


def test_an_unknown_isin_or_a_missing_field_fails_alone(portfolio, yahoo, prices):
    del yahoo.charts["XOM"]["chart"]["result"][0]["meta"]["currency"]
    message = portfolio.error("data", "--tickers", "US0000000000", "XOM", "AAPL", *SPAN, status=5)
    assert "US0000000000. Yahoo knows no security with this ISIN" in message
    assert "XOM. Yahoo's reply for it lacks a field" in message
    assert "'currency'" in message
    assert cache.load("yahoo", "AAPL") is not None


def test_a_damaged_database_is_named(portfolio, yahoo, prices, tmp_path, monkeypatch):
    import yfinance

    (tmp_path / "tkr-tz.db").write_bytes(b"not a database" * 99)
    yfinance.set_tz_cache_location(str(tmp_path))
    monkeypatch.setattr(yfinance.cache._TzCacheManager, "_tz_cache", None)
    message = portfolio.error("data", "--tickers", "MSFT", *SPAN, status=5)
    assert "database is damaged" in message
    assert str(tmp_path) in message
    assert "later" not in message


def test_a_short_reply_does_not_replace_a_longer_entry(portfolio, yahoo, prices):
    whole = portfolio.json("data", "--tickers", "MSFT", *SPAN)["data"]
    yahoo.charts["MSFT"] = chart(prices["MSFT"]["2020-06":])
    reply = portfolio.json("data", "--tickers", "MSFT", *SPAN, "--refresh")
    assert "the cache was kept" in reply["notes"][0]
    assert reply["data"] == portfolio.json("data", "--tickers", "MSFT", *SPAN, "--offline")["data"] == whole


@pytest.mark.parametrize("volume", [100, None])
def test_a_null_last_bar_is_asked_for_again(portfolio, yahoo, prices, volume):
    late = chart(prices["MSFT"][:"2020-06-30"].mask(lambda closes: closes.index == "2020-06-30"))
    late["chart"]["result"][0]["indicators"]["quote"][0]["volume"][-1] = volume
    whole = yahoo.charts["MSFT"]
    yahoo.charts["MSFT"] = late
    assert portfolio.json("data", "--tickers", "MSFT", *SPAN)["data"]["end"] == "2020-06-29"
    yahoo.charts["MSFT"] = whole
    assert portfolio.json("data", "--tickers", "MSFT", *SPAN)["data"]["end"] == "2020-06-30"


def test_orders_from_old_closes_with_no_events_say_that_they_are_split_adjusted(portfolio, write):
    write_version_1("X", two_days(100, 110))
    words = "rebalance", "--targets", write("t.csv", "asset,weight\nX,1"), "--cash", 1000, "--offline"
    assert any("adjusts its closes for the splits" in note for note in portfolio.json(*words, *SPAN)["notes"])


def test_threads_leave_yfinance_as_it_was(prices):
    import yfinance

    def state():
        return logging.getLogger("yfinance").level, yfinance.config.debug.hide_exceptions

    before = state()
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(
                lambda name: load_returns(tickers=name, start="2020", end="2020", refresh=True), [*prices] * 4
            )
        )
    assert state() == before
