"""An in-process stand-in for Yahoo, behind the real yfinance."""

import copy
import io
import json
from urllib.parse import parse_qs, unquote, urlparse

import pandas as pd
import pytest
import requests

from portfolio_app.data.providers import download


def with_nulls(prices):
    return [None if pd.isna(price) else price for price in prices]


def chart(prices, currency="USD", zone="America/New_York", close=None, opens=None, events=None, **meta):
    """A chart reply for a Series of adjusted closes by date.

    `events` maps "dividends", "capitalGains" and "splits" to their sizes by date.
    """
    moments = (prices.index + pd.Timedelta(hours=9, minutes=30)).tz_localize(zone)
    adjusted = with_nulls(prices)
    closes = adjusted if close is None else with_nulls(close)
    quote = dict.fromkeys(("open", "high", "low", "close"), closes) | {"volume": [100] * len(prices)}
    if opens is not None:
        quote["open"] = opens.tolist()
    result = {
        "meta": {"currency": currency, "instrumentType": "EQUITY", "exchangeTimezoneName": zone} | meta,
        "timestamp": [int(moment.timestamp()) for moment in moments],
        "indicators": {"quote": [quote], "adjclose": [{"adjclose": adjusted}]},
    }
    for kind, sizes in (events or {}).items():
        for day, size in sizes.items():
            moment = result["timestamp"][prices.index.get_loc(day)]
            event = {"date": moment, "amount": size}
            if kind == "splits":
                event = {"date": moment, "numerator": size, "denominator": 1, "splitRatio": f"{size}:1"}
            result.setdefault("events", {}).setdefault(kind, {})[str(moment)] = event
    return {"chart": {"result": [result], "error": None}}


class StandIn(requests.Session):
    """`charts` maps symbols to replies. `faults` lists what comes first: statuses, (status, body) or errors."""

    def __init__(self):
        super().__init__()
        self.charts = {}
        self.faults = {}
        self.listings = {}
        self.asked = []
        self.offline = False

    def send(self, request, **options):
        if self.offline:
            raise requests.ConnectionError("no route")
        url = urlparse(request.url)
        status = 200
        body = "<html></html>"
        if url.path.endswith("getcrumb"):
            body = "crumb"
        elif url.path.endswith("/quote"):
            body = json.dumps({"quoteResponse": {"result": []}})
        elif url.path.endswith("/search"):
            body = json.dumps({"quotes": self.listings.get(parse_qs(url.query)["q"][0], [])})
        elif "/chart/" in url.path:
            status, body = self._chart(unquote(url.path.split("/chart/")[1]), parse_qs(url.query))
        response = requests.Response()
        response.status_code = status
        response.url = request.url
        response.encoding = "utf-8"
        response.raw = io.BytesIO(body.encode())
        response.request = request
        return response

    def _chart(self, symbol, query):
        if self.faults.get(symbol):
            fault = self.faults[symbol].pop(0)
            if isinstance(fault, Exception):
                raise fault
            if isinstance(fault, tuple):
                return fault[0], json.dumps(fault[1])
            return fault, "<html>Trouble</html>"
        if symbol not in self.charts:
            error = {"code": "Not Found", "description": "No data found"}
            return 404, json.dumps({"chart": {"result": None, "error": error}})
        reply = copy.deepcopy(self.charts[symbol])
        if "period1" in query:
            self.asked.append(symbol)
            result = reply["chart"]["result"][0]
            first, last = (int(query[key][0]) for key in ("period1", "period2"))
            kept = [k for k, moment in enumerate(result["timestamp"]) if first <= moment < last]
            for table in (result, *(group[0] for group in result["indicators"].values())):
                for key in table.keys() - {"meta", "indicators", "events"}:
                    table[key] = [table[key][k] for k in kept]
        return 200, json.dumps(reply)


@pytest.fixture
def yahoo(tmp_path_factory, monkeypatch):
    import yfinance

    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))
    stand_in = StandIn()
    yfinance.data.YfData(session=stand_in)
    monkeypatch.setattr(download, "RETRY_WAITS", (0, 0))
    return stand_in
