"""`--provider tiingo`, through the real requests against a stand-in with Tiingo's replies."""

import io
import json
import os
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import pandas as pd
import pytest
import requests

from portfolio_app import load_prices, load_returns
from portfolio_app.data.providers import download
from tests.yahoo_stand_in import chart

KEY = "0123456789abcdef0123456789abcdef01234567"
SPAN = "--start", "2020-01-01", "--end", "2020-01-31", "--provider", "tiingo"


def bar(day, close, adjusted, dividend=0.0, split=1.0):
    fields = {"close": close, "adjClose": adjusted, "divCash": dividend, "splitFactor": split}
    return {"date": f"2020-01-{day:02}T00:00:00.000Z", "volume": 100, **fields}


class StandIn:
    """`replies` maps a path to its records, or to a status with a body, or to an error."""

    def __init__(self):
        # A dividend of 2, and then a split of 2 for 1. The returns are 0, 0 and 10%.
        split = [bar(2, 100, 49), bar(3, 98, 49, dividend=2), bar(6, 49, 49, split=2), bar(7, 53.9, 53.9)]
        other = [bar(day, price, price) for day, price in ((2, 10), (3, 11), (6, 10), (7, 12))]
        rates = [
            {"date": f"2020-01-0{day}T00:00:00.000Z", "ticker": "eurusd", "close": 1.25}
            for day in (2, 3, 6, 7)
        ]
        self.replies = {"daily/brk-b/prices": split, "daily/ko/prices": other, "fx/eurusd/prices": rates}
        self.requests = []

    def send(self, request):
        self.requests.append(request)
        url = urlparse(request.url)
        assert (url.scheme, url.netloc) == ("https", "api.tiingo.com")
        reply = self.replies.get(
            url.path.removeprefix("/tiingo/"), (404, {"detail": "Error: Ticker 'X' not found"})
        )
        if request.headers["Authorization"] != f"Token {KEY}":
            reply = 401, {"detail": "Invalid token."}
        if isinstance(reply, Exception):
            raise reply
        if isinstance(reply, list):
            first = parse_qs(url.query).get("startDate", [""])[0]
            reply = 200, [record for record in reply if record.get("date", first) >= first]
        response = requests.Response()
        response.status_code, body = reply
        response.raw = io.BytesIO((body if isinstance(body, str) else json.dumps(body)).encode())
        response.request = request
        return response


@pytest.fixture
def tiingo(monkeypatch):
    stand_in = StandIn()
    monkeypatch.setattr(
        requests.adapters.HTTPAdapter, "send", lambda _, request, **options: stand_in.send(request)
    )
    monkeypatch.setattr(download, "RETRY_WAITS", (0, 0))
    monkeypatch.setenv("TIINGO_API_KEY", KEY)
    return stand_in


def test_returns_closes_and_events(portfolio, tiingo):
    source = {"tickers": "BRK.B", "provider": "tiingo", "start": "2020"}
    assert load_returns(**source, end="2020")["BRK.B"].tolist() == pytest.approx([0, 0, 0.1])
    assert load_prices(**source, end="2020-01-03")["price"].tolist() == [98]
    assert load_prices(**source, end="2020", currency="EUR")["price"].tolist() == pytest.approx([53.9 / 1.25])
    reply = portfolio.json("data", "--tickers", "BRK.B", *SPAN)
    assert reply["events"] == {"BRK.B": {"payouts": {"2020-01-03": 2}, "splits": {"2020-01-06": 2}}}
    assert (reply["data"]["source"], reply["data"]["currency"], reply["notes"]) == ("tiingo", "USD", [])


@pytest.mark.parametrize(
    ("reply", "told", "tries"),
    [
        ((429, {"detail": "Error: You have run over your hourly request allocation."}), "in an hour", 1),
        ((200, {"detail": "Error: You have run over your daily request allocation."}), "tomorrow", 1),
        ((200, "You have run over your 500 symbol look up for this month."), "next month", 1),
        ((403, {"detail": f"No permission for {KEY}"}), "does not accept the key", 1),
        ((200, {"detail": "Error: Ticker 'KO' not found"}), "does not know the symbol", 1),
        ((200, []), "no prices for these dates", 1),
        ((502, f"<html>{KEY}</html>"), "HTTP 502", 3),
        ((200, [{"date": "2020-01-02"}]), "not price data", 3),
        (requests.ConnectionError(KEY), "cannot be reached", 3),
    ],
)
def test_each_failure_is_told_apart(portfolio, tiingo, reply, told, tries):
    tiingo.replies["daily/ko/prices"] = reply
    message = portfolio.error("data", "--tickers", "KO", *SPAN, status=5)
    assert told in message
    assert KEY not in message
    assert sum("/daily/" in request.url for request in tiingo.requests) == tries


@pytest.mark.parametrize(("key", "status"), [("", 2), ("two\nlines", 2), ("wrong", 5)])
def test_a_missing_or_wrong_key_is_named(portfolio, tiingo, monkeypatch, key, status):
    monkeypatch.setenv("TIINGO_API_KEY", key)
    assert "TIINGO_API_KEY" in portfolio.error("data", "--tickers", "KO", *SPAN, status=status)


def test_the_key_is_in_no_file_or_address_and_the_cache_needs_none(portfolio, tiingo, tmp_path, monkeypatch):
    words = "analyze", "--weights", "KO=1", "--benchmark", "BRK.B", *SPAN, "--format", "json"
    result = portfolio(*words, "--report", tmp_path / "report.html")
    files = [tmp_path / "report.html", *Path(os.environ["PORTFOLIO_CACHE_DIR"]).rglob("*.json")]
    assert len(files) == 3
    texts = [result.output, *(request.url for request in tiingo.requests), *map(Path.read_text, files)]
    assert not any(KEY in text for text in texts)
    monkeypatch.delenv("TIINGO_API_KEY")
    portfolio("data", "--tickers", "KO", *SPAN, "--offline")


def test_no_provider_stands_in_for_another(portfolio, tiingo, yahoo):
    portfolio("data", "--tickers", "KO", *SPAN)
    asked = len(tiingo.requests)
    yahoo.offline = True
    assert "--provider tiingo" in portfolio.error("data", "--tickers", "KO", *SPAN[:4], status=5)
    portfolio("data", "--tickers", "KO", *SPAN[:4], "--offline", status=5)
    assert len(tiingo.requests) == asked
    yahoo.offline = False
    yahoo.charts["MO"] = chart(pd.Series([1.0, 2.0], pd.bdate_range("2020-01-02", periods=2)))
    portfolio("data", "--tickers", "MO", *SPAN, status=5)
    assert yahoo.asked == []


def test_its_search_suggests_a_ticker(portfolio, tiingo):
    tiingo.replies["utilities/search"] = [{"ticker": "KO", "name": "Coca-Cola Company", "assetType": "Stock"}]
    assert "--symbol US1912161007=KO" in portfolio.error("data", "--tickers", "US1912161007", *SPAN, status=5)
