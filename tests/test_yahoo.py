"""`--tickers`, through the real yfinance against a stand-in for Yahoo."""

import pytest

from tests import twin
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
    assert list(reply["weights"].values()) == pytest.approx(twin.best_weights(returns), abs=1e-6)
    assert (reply["data"]["end"], reply["data"]["currency"]) == ("2020-06-30", "USD")


def test_no_network_is_named_with_the_ways_round_it(portfolio, yahoo):
    yahoo.offline = True
    message = portfolio.error("optimize", "--tickers", "AAPL", "MSFT", status=5)
    for words in ("AAPL and MSFT", "no network", "--prices", "--simulate"):
        assert words in message
