"""Accounts outside the US: names that are no tickers, several currencies, and funds that invest abroad."""

import re
import shlex

import pandas as pd
import pytest

from portfolio_app import InputError, load_holdings, load_returns
from tests.markets import market
from tests.yahoo_stand_in import chart

DAYS = pd.bdate_range(end=pd.Timestamp.today().normalize() - pd.Timedelta(days=3), periods=60)
# 20 shares at 50 USD, 10 at 100 EUR, and cash. A dollar is worth 0.8 euros.
CONVERTED = """\
Product,ISIN,Aantal,Slotkoers,Valuta,Waarde in EUR
Cargo Inc,US0000000036,20,50,USD,800
Werk AG,DE0000000017,10,100,EUR,1000
CASH (EUR),,,,EUR,200
"""
LOCAL = """\
Symbol,Quantity,Price,Value,Currency
US0000000036,20,50,1000,USD
DE0000000017,10,100,1000,EUR
Cash,,,120,EUR
Cash,,,100,USD
"""
MAPPED = "--symbol", "US0000000036=CRGO", "--symbol", "DE0000000017=WRK.DE"
WEIGHTS = {"CRGO": 0.4, "WRK.DE": 0.5}


def ending_at(price, column=0):
    path = (1 + market(len(DAYS), 3).iloc[:, column]).cumprod()
    return (price * path / path.iloc[-1]).set_axis(DAYS)


@pytest.fixture
def listed(yahoo):
    yahoo.charts = {
        "CRGO": chart(ending_at(50)),
        "WRK.DE": chart(ending_at(100, 1), "EUR"),
        "EURUSD=X": chart(pd.Series(1.25, DAYS)),
    }
    return yahoo


@pytest.mark.parametrize("text", [CONVERTED, LOCAL])
@pytest.mark.parametrize("tickers", [(), ("--tickers", "CRGO", "WRK.DE")])
def test_every_command_values_the_account_in_its_own_currency(portfolio, listed, write, text, tickers):
    words = "--holdings", write("h.csv", text), *MAPPED, *tickers, "--currency"
    in_dollars = portfolio.json("analyze", *words, "USD")
    assert (in_dollars["value"], in_dollars["weights"]) == (pytest.approx(2500), pytest.approx(WEIGHTS))
    words = words[:-1] if text == CONVERTED else (*words, "EUR")
    reply = portfolio.json("analyze", *words)
    assert (reply["value"], reply["data"]["currency"]) == (pytest.approx(2000), "EUR")
    for goal in (("--targets", write("t.csv", "asset,weight\nUS0000000036,0.5\nwrk.de,0.5")), ("--folds", 0)):
        reply = portfolio.json("rebalance", *words, *goal)
        assert (reply["value_before"], reply["cash_before"]) == pytest.approx((2000, 200))


@pytest.mark.parametrize("cargo", [50, 40])
def test_a_price_in_either_currency_is_matched_by_the_files_own_figures(write, cargo):
    portfolio = load_holdings(write("h.csv", CONVERTED), {"US0000000036": cargo * 1.01, "DE0000000017": 100})
    assert portfolio.value == pytest.approx(2008)
    assert ("prices-converted" in [note.code for note in portfolio.notes]) == (cargo == 50)


def test_a_price_that_may_be_in_either_gives_way_to_the_files_value(write):
    text = "Namn;ISIN;Volym;Marknadsvärde;GAV (SEK);Valuta\n"
    text += "A;SE0000000011;100;10000;90;SEK\nB;US0000000036;20;10000;450;USD"
    portfolio = load_holdings(write("h.csv", text), {"SE0000000011": 100, "US0000000036": 50})
    assert portfolio.weights.tolist() == [0.5, 0.5]
    assert portfolio.lots[["currency", "cost", "cost_currency"]].iloc[1].tolist() == ["USD", 9000, "SEK"]


def test_currencies_are_not_added_up_without_a_rate(write):
    prices = {"US0000000036": 50, "DE0000000017": 100}
    for text in (
        LOCAL.replace("Cash,,,100,USD", "Cash,,,80,EUR"),
        LOCAL.replace("USD\nDE", "USD\nCash,,,0,EUR\nDE"),
    ):
        path = write("h.csv", text)
        with pytest.raises(InputError, match="exchange_rate='USD=RATE'"):
            load_holdings(path, prices)
        assert load_holdings(path, prices, exchange_rate="USD=0.8").value == pytest.approx(2000)


def test_a_total_restated_in_the_base_currency_gives_the_rate(write):
    text = (
        "Base currency,EUR\n\nSymbol,Quantity,Price,Value,Currency\nCRGO,20,50,1000,USD\nTotal,,,1000,USD\n"
        "Total,,,800,EUR\nWRK,10,100,1000,EUR\nTotal,,,1000,EUR"
    )
    assert load_holdings(write("h.csv", text)).value == pytest.approx(1800)


def test_foreign_cash_beside_converted_positions_is_asked_about(write):
    path = write(
        "h.csv", "Symbol,Quantity,Price,Value,Currency\nA,10,20,200,USD\nB,10,20,220,EUR\nCash,,,10000,JPY"
    )
    with pytest.raises(InputError, match="JPY=RATE"):
        load_holdings(path)
    assert load_holdings(path, exchange_rate="JPY=0.0065").value == pytest.approx(485)


@pytest.mark.parametrize("value", [700, 70000])
def test_pence(write, value):
    path = write("h.csv", f"Symbol,Quantity,Price,Value,Currency,Average cost\nVOD.L,1000,70,{value},GBX,80")
    for price in (0.7, 70):
        portfolio = load_holdings(path, {"VOD.L": price})
        assert (portfolio.value, portfolio.lots["cost"][0]) == pytest.approx((700, 800))
    with pytest.raises(InputError, match="in pounds"):
        load_holdings(path, {"VOD.L": 70, "BP.L": 450})


def test_a_grand_total_is_no_rate(write):
    text = (
        "Symbol,Quantity,Price,Value,Currency\nWRK,10,100,1000,EUR\nCRGO,20,50,1000,USD\nTotal,,,1000,USD\n"
    )
    with pytest.raises(InputError, match="no rate"):
        load_holdings(write("h.csv", text + "Total,,,1800,EUR"))


def test_prices_that_all_differ_by_one_factor_are_noticed(write):
    text = "Symbol,Shares,Value in EUR\nA,1,100\nB,1,200\nC,1,300\n"
    prices = {"A": 110, "B": 220, "C": 330}
    assert "factor of 1.1" in " ".join(load_holdings(write("h.csv", text), prices).notes)
    with pytest.raises(InputError, match=r"factor of 1\.1"):
        load_holdings(write("h.csv", text + "Cash,,50"), prices)


def test_names_are_never_split_and_the_search_gives_a_mapping_to_paste(portfolio, listed, write):
    words = (
        "analyze",
        "--holdings",
        write("h.csv", "Fund,Units\nCargo's Big Fund,20\nWERK AG,10"),
        "--currency",
        "EUR",
    )
    listed.listings = {"Cargo's Big Fund": [{"symbol": "CRGO"}], "WERK AG": [{"symbol": "WRK.DE"}]}
    message = portfolio.error(*words)
    assert listed.asked == []
    assert portfolio.json(*words, *shlex.split(re.search(r"--symbol.*(?=\.)", message)[0]))[
        "value"
    ] == pytest.approx(1800)
    assert "names" in portfolio.error("data", "--tickers", "Cargo's Big Fund")
    assert load_returns(tickers=["CRGO WRK.DE"]).columns.tolist() == ["CRGO", "WRK.DE"]


def test_a_config_maps_names_in_every_kind_of_input(portfolio, listed, write):
    config = write("c.toml", '[symbols]\n"Cargo Inc" = "CRGO"\nWRK.XETRA = "WRK.DE"')
    for source in (
        ("--weights", "cargo inc=40%", "WRK.XETRA=60%"),
        ("--weights", write("w.csv", "name,weight\nCargo Inc,0.4\nWRK.XETRA,0.6")),
    ):
        assert portfolio.json("analyze", "--config", config, *source)["weights"] == {
            "CRGO": 0.4,
            "WRK.DE": 0.6,
        }
    attributes = write("a.csv", "name,esg\nCargo Inc,0\nWRK.XETRA,10")
    words = (
        "--tickers",
        "Cargo Inc",
        "WRK.XETRA",
        "--attributes",
        attributes,
        "--limit",
        "esg >= 10",
        "--folds",
        0,
    )
    assert portfolio.json("optimize", "--config", config, *words)["weights"]["WRK.DE"] == pytest.approx(1)


@pytest.mark.parametrize("symbol", ["KO", "=KO", ["A=B", "B=C"], {"A": "B"}])
def test_a_mapping_that_says_nothing_clear_is_refused(symbol):
    with pytest.raises(InputError, match="symbol"):
        load_returns(simulate=True, symbol=symbol)


def test_a_suffix_is_supplied_only_on_evidence(write):
    prices = {"ALFA.NS": 10, "BRAVO.NS": 20, "CARGO.B": 5}
    assert load_holdings(write("h.csv", "Symbol,Quantity\nALFA,100\nBRAVO,50"), prices).value == 2000
    assert load_holdings(write("h.csv", "Symbol,Quantity,Price\nALFA,100,10"), prices).value == 1000
    with pytest.raises(InputError, match=r"symbol='ALFA=ALFA\.NS'"):
        load_holdings(write("h.csv", "Symbol,Quantity\nALFA,100"), prices)


def test_funds_with_only_names_are_priced_by_their_values(portfolio, write):
    holdings = write("h.csv", "Scheme Name,Units,Current Value\nGold Fund,100.5,5025\nFlexi Fund,50,5000")
    targets = write("t.csv", "asset,weight\nGold Fund,30%\nFlexi Fund,70%")
    reply = portfolio.json("rebalance", "--holdings", holdings, "--targets", targets)
    assert [(order["shares"], order["price"]) for order in reply["orders"]] == [(-40, 50), (20, 100)]


HEADER = (
    "Ticker,Name,Asset Class,Market Value,Weight (%)\nKO,Cola,Equity,6000,60\nMO,Tobacco,Equity,3000,30\n"
)


@pytest.mark.parametrize(
    "rest",
    [
        "LIQAGD,Agency fund,Money Market,1000,10\nXXH4,Index March,Futures,0,0",
        "KO,Korean Oil,Equity,1000,10",
        "USD,USD CASH,Cash,999.96,10\n-,Rights,Equity,0.04,<0.01",
        "Index Future,,,1030,10.3\nIndex Future,,,-30,-0.3",
    ],
)
def test_a_funds_list_serves_every_option_that_takes_weights(portfolio, write, rest):
    path = write("fund.csv", HEADER + rest)
    prices = "--prices", write("p.csv", pd.DataFrame({"KO": ending_at(10), "MO": ending_at(10, 1)}))
    wanted = {"KO": 0.6, "MO": 0.3}
    assert portfolio.json("analyze", *prices, "--weights", path)["weights"] == pytest.approx(wanted)
    orders = portfolio.json("rebalance", *prices, "--targets", path, "--cash", 1000)["orders"]
    assert [order["shares"] for order in orders] == [60, 30]
    solving = "optimize", *prices, "--folds", 0
    weights = portfolio.json(*solving, "--market-weights", path)["weights"]
    assert weights == pytest.approx({"KO": 2 / 3, "MO": 1 / 3}, abs=1e-6)
    weights = portfolio.json(*solving, "--benchmark-weights", path, "--max-active-weight", "5%")["weights"]
    assert weights == pytest.approx({"KO": 0.65, "MO": 0.35}, abs=1e-6)


def test_a_target_of_zero_needs_no_price(portfolio, write):
    words = "--prices", write("p.csv", pd.DataFrame({"KO": ending_at(10)})), "--cash", 100
    reply = portfolio.json("rebalance", *words, "--targets", write("t.csv", "asset,weight\nKO,1\nXXH4,0"))
    assert [order["shares"] for order in reply["orders"]] == [10]
