"""`performance`: worked cases, the checks on prices, and the command."""

import numpy as np
import pandas as pd
import pytest

from portfolio_app import InputError, load_holdings, performance, rebalance
from tests.yahoo_stand_in import chart

HEADER = "date,type,asset,shares,price,amount\n"
DAYS = pd.bdate_range("2024-01-01", periods=40)
DATES = DAYS.strftime("%Y-%m-%d")
STEADY = pd.Series(100 * 1.001 ** np.arange(40), DAYS).round(2)


@pytest.fixture
def measure(write):
    def run(rows, closes, header=HEADER, **options):
        if isinstance(closes, str):
            closes = write("p.csv", closes)
        return performance(write("t.csv", header + rows), prices=closes, **options)

    return run


def test_the_textbooks_two_purchases(measure):
    rows = (
        "2021-01-01,buy,A,1,100,\n2021-12-31,dividend,A,,,2\n2022-01-01,buy,A,1,120,\n"
        "2023-01-01,dividend,A,,,4\n2023-01-01,sell,A,2,130,"
    )
    result = measure(rows, "date,A\n2021-01-01,100\n2021-12-31,120\n2022-01-01,120\n2023-01-01,130")
    assert result.twr_annualised == pytest.approx((1.22 * 1.1) ** 0.5 - 1)
    assert result.irr == pytest.approx(0.138612, abs=1e-5)
    assert (result.gain, result.bridge["income"]) == pytest.approx((46, 6))
    assert "trades-alone" in [note.code for note in result.notes]


def cash_history(*flows):
    """Interest makes up what is withdrawn, so that the account ends empty."""
    rows = []
    balance = 0
    for date, amount in flows:
        if balance + amount < 0:
            rows.append(f"{date},interest,,,,{-balance - amount}")
        balance = max(balance + amount, 0)
        rows.append(f"{date},{'deposit' if amount > 0 else 'withdrawal'},,,,{amount}")
    return "\n".join([*rows, f"{flows[-1][0]},fee,,,,{-balance}"])


def test_the_money_weighted_return_is_on_actual_days(measure):
    flows = (
        ("2008-01-01", 10000),
        ("2008-03-01", -2750),
        ("2008-10-30", -4250),
        ("2009-02-15", -3250),
        ("2009-04-01", -2750),
    )
    assert measure(cash_history(*flows), "date,A\n2008-01-01,5\n2009-04-01,5").irr == pytest.approx(
        0.373363, abs=1e-6
    )


def test_several_roots_are_told_and_a_near_total_loss_is_found(portfolio, measure, write):
    closes = "date,A\n2021-01-01,1000\n2022-01-01,1\n2023-01-01,1"
    rows = cash_history(("2021-01-01", 100), ("2022-01-01", -230), ("2023-01-01", 132))
    result = measure(rows, closes)
    assert (result.irr, result.irrs) == (None, pytest.approx([0.1, 0.2]))
    text = portfolio(
        "performance", "--transactions", write("t.csv", HEADER + rows), "--prices", write("p.csv", closes)
    )
    assert "10.00% and 20.00% all fit" in " ".join(text.stdout.split())
    assert measure("2021-01-01,buy,A,1,1000,", closes, end="2022-01-01").irr == pytest.approx(-0.999)


def test_large_flows_do_not_distort_a_day_and_no_short_span_is_annualised(measure):
    rows = "2024-01-02,deposit,,,,1000\n2024-01-02,buy,A,10,100,\n"
    rows += "2024-01-03,sell,A,10,99,\n2024-01-03,withdrawal,,,,-985"
    result = measure(rows, "date,A\n2024-01-02,100\n2024-01-03,99")
    assert (result.twr, result.irr, result.twr_annualised) == (
        pytest.approx(-0.01),
        pytest.approx(-0.01),
        None,
    )
    rows = "2024-01-02,deposit,,,,10\n2024-01-02,buy,A,0.1,100,\n"
    rows += "2024-01-03,deposit,,,,100000\n2024-01-03,buy,A,1000,100,"
    assert measure(rows, "date,A\n2024-01-02,100\n2024-01-03,101").twr == pytest.approx(0.01)


def test_the_same_flows_in_a_benchmark(measure):
    rows = "2024-01-02,deposit,,,,1000\n2024-02-01,deposit,,,,1000\n2024-03-01,withdrawal,,,,-500"
    closes = "date,IDX\n2024-01-02,100\n2024-02-01,125\n2024-03-01,110\n2024-04-01,120"
    assert measure(rows, closes, benchmark="IDX").benchmark[1:] == pytest.approx((0.2, 1614.545), abs=1e-3)


def test_contributions_compound(measure):
    closes = "date,A,B\n2024-01-02,100,100\n2024-01-03,110,95\n2024-01-04,104.5,104.5"
    result = measure("2024-01-02,buy,A,6,100,\n2024-01-02,buy,B,4,100,", closes)
    assert result.holdings["contribution"].to_dict() == pytest.approx({"A": 0.027, "B": 0.018})


@pytest.mark.parametrize("is_download", [False, True])
@pytest.mark.parametrize("trade", ["100,50,-5000,USD,", "100,50,-4500,EUR,USD"])
def test_price_and_currency_are_told_apart(measure, yahoo, is_download, trade):
    closes = pd.DataFrame({"A": [50.0, 55.0], "EURUSD=X": [1 / 0.9, 1 / 0.85]}, DAYS[1:3])
    yahoo.charts = {
        "A": chart(closes["A"]),
        "EURUSD=X": chart(pd.Series([1.0, 1 / 0.9, 1 / 0.85], DAYS[1:4])),
    }
    header = HEADER.strip() + ",currency,price_currency\n"
    result = measure(
        f"2024-01-02,buy,A,{trade}", () if is_download else closes, header, currency="EUR", end="2024-01-03"
    )
    assert (result.bridge["price"], result.bridge["currency"]) == pytest.approx((450, -275))


def test_a_later_reverse_split_does_not_inflate_the_past(measure, yahoo):
    yahoo.charts["A"] = chart(STEADY, events={"splits": {DAYS[30]: 0.02}})
    rows = "2024-01-01,buy,A,100,2,\n"
    assert measure(rows, (), end="2024-01-10").value.iloc[0] == pytest.approx(200)
    for call in (lambda: measure(rows, ()), lambda: measure(rows, pd.DataFrame({"A": STEADY}))):
        with pytest.raises(InputError, match="a row of the type split"):
            call()
    # The broker books it two days late.
    result = measure(rows + f"{DATES[32]},split,A,-98,,", ())
    assert result.value.tolist() == pytest.approx((2 * STEADY).tolist())


def test_holdings_from_transactions_need_the_markets_splits_too(portfolio, yahoo, write):
    yahoo.charts["A"] = chart(STEADY, events={"splits": {DAYS[30]: 2}})
    path = write("t.csv", HEADER + "2024-01-01,buy,A,10,200,")
    assert "A split 2 for 1" in portfolio.error("analyze", "--transactions", path, "--start", "2024")


@pytest.mark.parametrize("factor", [0.5, 0.9, 100])
def test_prices_that_do_not_fit_the_trades_are_refused(measure, factor):
    rows = "\n".join(f"{DATES[day]},buy,A,1,{STEADY.iloc[day]},,USD" for day in (0, 10, 20))
    closes = pd.DataFrame({"A": factor * STEADY})
    with pytest.raises(InputError, match="A traded at"):
        measure(rows, closes, HEADER.strip() + ",currency\n")
    assert measure(rows, closes, HEADER.strip() + ",currency\n", keep_jumps=True).doubts


def test_slightly_adjusted_prices_and_a_likely_split_are_in_the_headline(portfolio, measure, write):
    rows = "\n".join(f"{DATES[day]},buy,A,1,{STEADY.iloc[day]}," for day in range(6))
    assert "may be adjusted" in measure(rows, pd.DataFrame({"A": 0.98 * STEADY})).doubts[0]
    halved = write("p.csv", pd.DataFrame({"A": STEADY.where(DAYS[30] > DAYS, STEADY / 2)}))
    text = portfolio(
        "performance", "--transactions", write("t.csv", HEADER + rows), "--prices", halved
    ).stdout
    assert "as by a split" in " ".join(text.split("\n\n")[0].split())


def test_closes_in_pence_are_restated(measure):
    result = measure(
        "2024-01-01,buy,A,100,1,,GBP", pd.DataFrame({"A": STEADY}), HEADER.strip() + ",currency\n"
    )
    assert result.end_value == pytest.approx(STEADY.iloc[-1])


def test_an_asset_with_no_quotes_is_carried_and_its_share_is_told(measure, yahoo):
    yahoo.charts["A"] = chart(pd.Series(100.0, DAYS))
    result = measure("2024-01-01,buy,A,3,100,\n2024-01-01,buy,GONE,5,10,\n2024-01-08,buy,GONE,5,10,", ())
    assert (result.end_value, result.twr) == (400, 0)
    assert "25% of the value" in result.doubts[0]


def test_mergers_spin_offs_and_money_funds_are_no_flows(measure):
    rows = (
        "2024-01-02,deposit,,,,1500\n2024-01-02,buy,OLD,10,100,\n2024-01-02,buy,SWVXX,500,1,\n"
        "2024-01-03,convert-out,OLD,10,,\n2024-01-03,convert-in,NEW,5,,\n2024-01-04,spin-off,KID,5,,"
    )
    result = measure(rows, "date,NEW,KID\n2024-01-02,210,\n2024-01-03,220,\n2024-01-04,200,20")
    assert result.value.tolist() == [1500, 1600, 1600]
    assert result.holdings["gain"].to_dict() == {"NEW": -100, "CASH": 0, "KID": 100, "OLD": 100}


def test_a_transfer_on_its_way_stays_in_the_household(measure):
    header = "date,account,type,asset,shares,amount\n"
    rows = "2024-01-01,a,deposit,,,1000\n2024-01-01,a,buy,A,10,-1000\n"
    rows += "2024-01-08,a,transfer-out,A,10,\n2024-01-12,b,transfer-in,A,10,"
    result = measure(rows, pd.DataFrame({"A": STEADY}), header)
    assert result.value.tolist() == pytest.approx((10 * STEADY).tolist())
    assert result.accounts["net_flows"].tolist() == pytest.approx(
        [1000 - 10 * STEADY.iloc[5], 10 * STEADY.iloc[9]]
    )


def test_a_sale_of_what_was_never_bought_needs_the_holdings(measure):
    rows = f"{DATES[5]},sell,A,4,{STEADY.iloc[5]},"
    closes = pd.DataFrame({"A": STEADY})
    with pytest.raises(InputError, match=r"(?s)4 more of A.*holdings=FILE"):
        measure(rows, closes)
    assert measure(rows, closes, holdings={"A": 6}).start_value == pytest.approx(10 * STEADY.iloc[4])
    with pytest.raises(InputError, match="2 more of A than"):
        measure(rows.replace("sell", "buy"), closes, holdings={"A": 2})


def test_missing_deposits_are_in_doubt_or_refused(measure):
    closes = pd.DataFrame({"A": STEADY})
    assert (
        "deposits that are missing"
        in measure("2024-01-01,deposit,,,,500\n2024-01-01,buy,A,10,100,", closes).doubts[0]
    )
    with pytest.raises(InputError, match="is worth -400"):
        measure("2024-01-01,deposit,,,,100\n2024-01-02,withdrawal,,,,-500", closes)


EXAMPLE = "--transactions", "data/transactions.csv", "--prices", "data/simulated_prices.csv"


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("analyze", "weights"),
        ("rebalance --targets data/targets.csv", "orders"),
        ("rebalance --folds 0", "orders"),
        ("optimize --folds 0 --max-turnover 10%", "weights"),
        ("frontier --points 2", "current"),
        ("project --years 1 --paths 100", "percentiles"),
        ("backtest", "runs"),
    ],
)
def test_transactions_serve_wherever_holdings_do(portfolio, command, key):
    by_holdings = portfolio.json(*command.split(), "--holdings", "data/positions.csv", *EXAMPLE[2:])
    by_history = portfolio.json(*command.split(), *EXAMPLE)
    for order in by_history.get("orders", ()):
        order.pop("lots", None)  # only the history knows them
    assert by_history[key] == by_holdings[key]


def test_and_so_they_do_in_python():
    prices = dict.fromkeys(["SIM1", "SIM2", "SIM3", "SIM5", "SIM8"], 1.0)
    assert load_holdings(None, prices, transactions=EXAMPLE[1]).value == 9050 + 11735
    assert rebalance(None, dict.fromkeys(prices, 0.2), prices, transactions=EXAMPLE[1]).cash_before == 11735


def test_the_reports_keep_names_as_text(portfolio, write, tmp_path):
    name = "<script>$x$"
    files = "--transactions", write("t.csv", f"{HEADER}2024-01-01,buy,{name},1,100,")
    prices = "--prices", write("p.csv", pd.DataFrame({name: STEADY})), "--benchmark", name
    for words in (("performance", *files, *prices), ("ledger", *files)):
        portfolio(*words, "--report", tmp_path / "r.html", "--plot", tmp_path / "p.png")
        html = (tmp_path / "r.html").read_text()
        assert "&lt;script&gt;" in html
        assert "<script>" not in html
