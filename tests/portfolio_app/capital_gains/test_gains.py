"""What `gains` shows, and what it says when it cannot know."""

import csv
import io

import pandas as pd
import pytest

from portfolio_app import InputError, PortfolioWarning, gains
from tests.yahoo_stand_in import chart

HEADER = "date,type,asset,shares,price\n"
PRICES = "date,A,B\n2024-06-27,50,20\n2024-06-28,50,20\n"
LOTS = """Symbol,Quantity,Price,Cost Basis,Date Acquired
A,10,50,300,2023-07-15
A,10,50,700,2022-01-10
A,5,50,240,2024-06-20
B,10,20,205,2020-01-10
"""


def test_a_brokers_lots_show_what_turns_long_term_and_which_losses_are_worth_taking(portfolio, write):
    words = ["gains", "--holdings", write("lots.csv", LOTS), "--prices", write("prices.csv", PRICES)]
    words += ["--tax-rules", "us", "--tax-rate-short", "35%", "--tax-rate-long", "15%"]
    reply = portfolio.json(*words)
    (soon,) = reply["long_term_soon"]
    (loss,) = reply["losses"]
    assert (soon["long_term_from"], soon["gain"], soon["tax"]) == ("2024-07-16", 200, pytest.approx(70))
    assert (loss["gain"], loss["tax"], loss["washed_until"]) == (-200, -30, "2024-07-20")
    text = " ".join(portfolio(*words).stdout.split())
    assert "2024-07-16 40.00" in text
    assert text.count("no tax return") == 1


def test_without_prices_it_says_so_and_downloads_nothing(portfolio, write, yahoo):
    ledger = write("ledger.csv", f"{HEADER}2024-01-02,buy,AAPL,10,100\n2024-03-01,sell,AAPL,4,110\n")
    days = pd.bdate_range("2023-12-01", pd.Timestamp.today() - pd.Timedelta(days=2))
    yahoo.charts["AAPL"] = chart(pd.Series(120.0, days))
    reply = portfolio.json("gains", "--transactions", ledger)
    assert (reply["realised"][0]["gain"], reply["lots"][0]["gain"]) == (40, None)
    assert [each["code"] for each in reply["note_details"]].count("no-prices") == 1
    assert portfolio.json("gains", "--transactions", ledger, "--provider", "yahoo")["lots"][0]["gain"] == 120


def test_the_csv_has_each_sale_and_keeps_names_as_text(portfolio, write):
    ledger = write("ledger.csv", f"{HEADER}2022-01-03,buy,=A,3,100\n2024-03-01,sell,=A,1,110.333\n")
    (row,) = csv.DictReader(
        io.StringIO(portfolio("gains", "--transactions", ledger, "--format", "csv").stdout)
    )
    assert row == {
        "asset": "'=A",
        "account": "",
        "acquired": "2022-01-03",
        "sold": "2024-03-01",
        "shares": "1.0",
        "proceeds": "110.33",
        "basis": "100.0",
        "disallowed": "0.0",
        "gain": "10.33",
        "term": "long",
        "tax_year": "2024",
        "rule": "",
        "provisional": "False",
    }


@pytest.mark.parametrize("rules", ["plain", "us", "uk", "ca"])
@pytest.mark.parametrize("first", ["2024-01-02,transfer-in,A,10,45\n", ""])
def test_an_unknown_basis_is_never_zero(portfolio, write, rules, first):
    rows = f"{first}2024-02-01,buy,B,1,10\n2024-03-01,sell,A,10,50\n2024-03-08,sell,B,1,13\n"
    words = (
        "gains",
        "--transactions",
        write("ledger.csv", HEADER + rows),
        "--tax-rules",
        rules,
        "--tax-rate",
        "20%",
    )
    reply = portfolio.json(*words)
    (year,) = reply["years"].values()
    assert [(sale["basis"], sale["gain"]) for sale in reply["realised"]] == [(None, None), (10, 3)]
    assert (year["gain"], year["tax"], year["known_gain"], year["unknown_proceeds"]) == (None, None, 3, 500)
    lead = " ".join(portfolio(*words).stdout.split("\n\n")[0].split())
    assert "10 A sold on 2024-03-01" in lead
    assert "up to 500.00 of gain and 100.00 of tax" in lead


@pytest.mark.parametrize("cost", ["0", "", "--"])
def test_a_cost_that_a_broker_leaves_out_is_unknown(write, cost):
    with pytest.warns(PortfolioWarning, match=r"10 A \(.*lots.csv, line 2\), still held.* up to 500.00"):
        result = gains(holdings=write("lots.csv", LOTS.replace(",300,", f",{cost},")))
    assert result.lots["basis"].isna().sum() == 1


@pytest.mark.parametrize(
    ("holdings", "acquired"),
    [
        ("Symbol,Quantity,Cost Basis\nA,15,550\n", None),
        ("Symbol,Quantity,Cost Basis,Date Acquired\nA,10,300,2019-05-06\nA,5,250,2024-02-01\n", "2019-05-06"),
    ],
)
def test_todays_holdings_give_the_basis_of_what_the_history_began_with(portfolio, write, holdings, acquired):
    ledger = write("ledger.csv", f"{HEADER}2024-02-01,buy,A,5,50\n")
    reply = portfolio.json("gains", "--transactions", ledger, "--holdings", write("held.csv", holdings))
    assert [(lot["acquired"], lot["basis"]) for lot in reply["lots"]] == [
        (acquired, 300),
        ("2024-02-01", 250),
    ]
    assert reply["doubts"] == []


def test_the_brokers_lots_win_where_it_sold_others(portfolio, write):
    ledger = write(
        "ledger.csv", f"{HEADER}2023-02-01,buy,A,5,50\n2023-05-01,buy,A,5,60\n2024-02-01,sell,A,5,70\n"
    )
    held = write("held.csv", "Symbol,Quantity,Cost Basis,Date Acquired\nA,5,250,2023-02-01\n")
    reply = portfolio.json("gains", "--transactions", ledger, "--holdings", held)
    assert [(lot["acquired"], lot["basis"]) for lot in reply["lots"]] == [("2023-02-01", 250)]
    assert "lots-differ" in [each["code"] for each in reply["note_details"]]


def test_a_spin_off_washes_nothing_and_is_a_doubt(portfolio, write):
    rows = "2020-01-02,buy,A,10,50\n2020-01-02,buy,B,1,50\n2024-02-01,sell,B,1,40\n2024-02-05,spin-off,B,2,\n"
    reply = portfolio.json("gains", "--transactions", write("ledger.csv", HEADER + rows), "--tax-rules", "us")
    assert reply["realised"][0]["gain"] == -10
    assert any("spun off" in doubt for doubt in reply["doubts"])


def test_a_loss_of_the_last_thirty_days_is_provisional(write):
    ledger = write(
        "ledger.csv", f"{HEADER}2020-01-02,buy,A,9,60\n2024-05-28,sell,A,1,50\n2024-05-29,sell,A,1,50\n"
    )
    result = gains(ledger, prices=write("prices.csv", PRICES), tax_rules="us")
    assert result.realised["provisional"].tolist() == [False, True]


def test_its_report_and_plot(write, tmp_path):
    ledger = write("ledger.csv", f"{HEADER}2022-01-03,buy,<b>A,3,100\n2024-03-01,sell,<b>A,1,110\n")
    result = gains(ledger, tax_rate=0.1)
    assert "&lt;b&gt;A" in result.report()
    assert [bar.get_width() for bar in result.plot().panels[0].patches] == [10]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tax_rate": 15}, "15%"),
        ({"tax_rate": -0.1}, "tax_rate"),
        ({"tax_rate_short": 0.3}, "or both tax_rate_short and tax_rate_long"),
        ({"tax_rate": 0.1, "tax_rate_short": 0.3, "tax_rate_long": 0.1}, "either tax_rate"),
        ({"tax_rules": "uk", "tax_rate_short": 0.3, "tax_rate_long": 0.1}, "no short and long term"),
        ({"tax_rules": "ca", "lot_method": "lifo"}, "pools each asset"),
        ({"identical": "A B"}, "has no wash sales"),
        ({"tax_rules": "us", "identical": ["A", "B"]}, "two or more assets"),
        ({"sheltered": "ira"}, "the records name no account"),
        ({"tax_rules": "fr"}, "tax_rules"),
        ({"loss_allowance": 3000}, "without a rate"),
    ],
)
def test_settings_with_no_meaning_are_refused_by_name(write, settings, words):
    with pytest.raises(InputError, match=words):
        gains(holdings=write("lots.csv", LOTS), **settings)


def test_it_needs_records(portfolio):
    assert "--transactions FILE, or its lots as --holdings FILE" in portfolio.error("gains")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("A,100,4000,2025-03-03", "The records run to 2025-03-03, but the prices are of 2024-06-28"),
        ("A,100,40,2023-03-03", "is read as 40.00 for all of them"),
        ("A,100,4000,", "The purchase date of 100 A"),
        ("A,100,4000,2023-03-03", None),
    ],
)
def test_a_likely_slip_in_the_lots_is_a_doubt(portfolio, write, row, words):
    lots = write("lots.csv", f"Symbol,Quantity,Cost,Date Acquired\n{row}\n")
    rates = "--tax-rate-short", "35%", "--tax-rate-long", "15%"
    doubts = portfolio.json("gains", "--holdings", lots, "--prices", write("p.csv", PRICES), *rates)["doubts"]
    assert [words in doubt for doubt in doubts] == ([True] if words else [])


@pytest.mark.parametrize(("account", "is_named"), [("Roth IRA", True), ("401(k)", True), ("Lisa", False)])
def test_an_account_that_sounds_sheltered_is_named(portfolio, write, account, is_named):
    ledger = write("ledger.csv", f"account,{HEADER}{account},2020-01-02,buy,A,1,10\n")
    reply = portfolio.json("gains", "--transactions", ledger, "--tax-rules", "us")
    assert ("counted as taxable" in str(reply["notes"])) == is_named


def test_typed_rates_replace_those_of_a_config_file(portfolio, write):
    ledger = write("ledger.csv", f"{HEADER}2020-01-02,buy,A,1,10\n2022-01-03,sell,A,1,110\n")
    words = "gains", "--transactions", ledger, "--config", write("tax.toml", "tax_rate = 0.5")
    reply = portfolio.json(*words, "--tax-rate-short", "35%", "--tax-rate-long", "15%")
    assert reply["years"]["2022"]["tax"] == pytest.approx(15)
