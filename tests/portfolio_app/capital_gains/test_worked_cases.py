"""Each country's rules, on cases from its tax authority and on plain arithmetic."""

import pytest

COLUMNS = "date,type,asset,shares,price,fee,account,ratio,amount,currency"


@pytest.fixture
def gains(portfolio, write):
    def of_rows(rows, *options):
        lines = [line.strip() for line in rows.strip().splitlines()]
        filled = [line + "," * (COLUMNS.count(",") - line.count(",")) for line in lines]
        return portfolio.json(
            "gains", "--transactions", write("ledger.csv", "\n".join([COLUMNS, *filled])), *options
        )

    return of_rows


def column(rows, name):
    return [row[name] for row in rows]


THREE_LOTS = """
    2020-01-02,buy,A,100,95
    2020-02-03,buy,A,200,105
    2020-03-02,buy,A,100,107
    2020-06-01,sell,A,150,110
"""


@pytest.mark.parametrize(
    ("method", "gain"), [("fifo", 1750), ("average", 1050), ("lifo", 550), ("highest-cost", 550)]
)
def test_lot_methods(gains, method, gain):
    reply = gains(THREE_LOTS, "--lot-method", method)
    assert reply["years"]["2020"]["gain"] == pytest.approx(gain)
    assert sum(column(reply["lots"], "basis")) == pytest.approx(41_200 - 16_500 + gain)


def test_fees_join_the_basis_and_leave_the_proceeds_even_on_a_row_of_their_own(gains):
    reply = gains("""
        2020-01-02,buy,A,10,100,5
        2020-06-01,sell,A,4,120
        2020-06-01,fee,A,,,,,,-3
    """)
    (sale,) = reply["realised"]
    assert (sale["proceeds"], sale["basis"], sale["gain"]) == pytest.approx((477, 402, 75))


def test_us_a_purchase_before_the_loss_washes_it_share_for_share(gains):
    """26 CFR 1.1091-1(h), example 2."""
    reply = gains(
        """
        1954-09-21,buy,M,100,50
        1954-12-21,buy,M,50,55
        1954-12-27,buy,M,25,45
        1955-01-03,sell,M,100,40
        """,
        "--tax-rules=us",
    )
    (sale,) = reply["realised"]
    assert (sale["disallowed"], sale["gain"]) == pytest.approx((750, -250))
    assert column(reply["lots"], "basis") == pytest.approx([3250, 1375])


def test_us_the_earliest_purchases_carry_the_loss_and_the_time_held(gains):
    """26 CFR 1.1091-1(h), example 3."""
    purchases = "\n".join(f"1956-02-{day},buy,M,50,40" for day in range(15, 19))
    reply = gains(
        f"1954-09-15,buy,M,100,50\n1956-02-01,sell,M,100,40\n{purchases}\n1956-06-01,sell,M,200,50",
        "--tax-rules=us",
    )
    assert column(reply["realised"], "disallowed") == pytest.approx([1000, 0, 0, 0, 0])
    assert column(reply["realised"], "basis")[1:] == pytest.approx([2500, 2500, 2000, 2000])
    assert column(reply["realised"], "term")[1:] == ["long", "long", "short", "short"]


def test_us_gains_of_the_same_day_stand(gains):
    reply = gains(
        """
        2015-01-05,buy,X,100,158
        2016-01-05,buy,X,100,100
        2017-01-05,buy,X,100,95
        2023-12-27,sell,X,300,125
        2024-01-09,buy,X,250,125
        """,
        "--tax-rules=us",
    )
    assert (reply["years"]["2023"]["disallowed"], reply["years"]["2023"]["gain"]) == pytest.approx(
        (3300, 5500)
    )
    assert sum(column(reply["lots"], "basis")) == pytest.approx(250 * 125 + 3300)


SOLD_AND_BOUGHT_ELSEWHERE = """
    2020-01-02,buy,A,100,10,,brokerage
    2021-12-20,sell,A,100,6,,brokerage
    2021-12-21,buy,{},100,6,,other
"""


@pytest.mark.parametrize("rules", ["us", "ca"])
@pytest.mark.parametrize(
    ("asset", "options", "disallowed", "basis"),
    [
        ("A", ["--sheltered", "other"], 400, 600),  # Revenue Ruling 2008-5
        ("A", [], 400, 1000),
        ("B", [], 0, 600),
        ("B", ["--identical", "a b"], 400, 1000),
    ],
)
def test_a_loss_is_washed_across_accounts_and_identical_funds(
    gains, rules, asset, options, disallowed, basis
):
    rows = SOLD_AND_BOUGHT_ELSEWHERE.format(asset)
    reply = gains(rows, "--tax-rules", rules, *options)
    assert column(reply["realised"], "disallowed") == pytest.approx([disallowed])
    assert column(reply["lots"], "basis") == pytest.approx([basis])
    alone = gains(rows, "--tax-rules", rules, "--account", "brokerage", *options)
    assert (alone["realised"], alone["lots"]) == (reply["realised"], [])


def test_a_file_with_no_accounts_is_sheltered_by_its_name(portfolio, write):
    own = write("own.csv", "date,type,asset,shares,price\n2020-01-02,buy,A,10,10\n2021-01-04,sell,A,10,6\n")
    ira = write("ira.csv", "date,type,asset,shares,price\n2021-01-05,buy,A,10,6\n2021-06-01,sell,A,5,9\n")
    words = "gains", "--transactions", own, ira, "--tax-rules", "us", "--sheltered"
    assert column(portfolio.json(*words, "IRA")["realised"], "disallowed") == [40]
    assert "names roth, but the records name no account" in portfolio.error(*words, "roth")


@pytest.mark.parametrize(
    ("bought", "is_washed"), [("02-28", False), ("03-01", True), ("04-30", True), ("05-01", False)]
)
def test_us_the_window_is_thirty_days_either_side(gains, bought, is_washed):
    reply = gains(f"2023-03-01,buy,A,1,10\n2025-03-31,sell,A,1,6\n2025-{bought},buy,A,1,6", "--tax-rules=us")
    assert reply["realised"][0]["disallowed"] == 4 * is_washed


@pytest.mark.parametrize(
    ("bought", "sold", "term"),
    [
        ("2023-03-01", "2024-03-01", "short"),
        ("2023-03-01", "2024-03-02", "long"),
        ("2024-02-29", "2025-02-28", "short"),
        ("2024-02-29", "2025-03-01", "long"),
    ],
)
def test_long_term_is_after_the_first_anniversary(gains, bought, sold, term):
    assert gains(f"{bought},buy,A,1,10\n{sold},sell,A,1,12", "--tax-rules=us")["realised"][0]["term"] == term


def test_us_the_rest_of_the_same_purchase_is_no_replacement_but_in_canada_it_is(gains):
    rows = "2024-01-02,buy,A,100,10\n2024-01-12,sell,A,40,8"
    assert gains(rows, "--tax-rules=us")["realised"][0]["disallowed"] == 0
    assert gains(rows, "--tax-rules=ca")["realised"][0]["disallowed"] == pytest.approx(80)


def test_uk_the_pool(gains):
    """HMRC's helpsheet HS284."""
    reply = gains(
        """
        2014-04-01,buy,L,1000,4.00,150
        2017-09-01,buy,L,500,4.10,80
        2022-05-02,sell,L,700,4.80,100
        2023-02-01,sell,L,400,5.20,105
        """,
        "--tax-rules=uk",
    )
    assert column(reply["realised"], "gain") == pytest.approx([329.33, 300.33], abs=0.005)
    assert column(reply["realised"], "term") == [None, None]
    assert list(reply["years"]) == ["2022/23"]


def test_uk_the_same_day_then_thirty_days_then_the_pool(gains):
    """HMRC's cryptoassets manual."""
    reply = gains(
        """
        2019-01-02,buy,F,100000,3
        2020-07-31,buy,F,10000,4.5
        2020-07-31,sell,F,30000,5
        2020-08-05,sell,F,20000,5
        2020-08-06,buy,F,50000,4.5
        2020-08-07,sell,F,100000,1.5
        """,
        "--tax-rules=uk",
    )
    assert column(reply["realised"], "rule") == ["same day", "30 days", "30 days", "pool"]
    assert column(reply["realised"], "gain") == pytest.approx([5000, 10_000, 10_000, -163_636.36], abs=0.005)
    (lot,) = reply["lots"]
    assert (lot["shares"], lot["basis"]) == pytest.approx((10_000, 31_363.64), abs=0.005)


def test_uk_the_year_begins_on_the_sixth_of_april(gains):
    reply = gains("2020-01-02,buy,A,2,10\n2024-04-05,sell,A,1,11\n2024-04-06,sell,A,1,12", "--tax-rules=uk")
    assert {year: figures["gain"] for year, figures in reply["years"].items()} == {"2023/24": 1, "2024/25": 2}


@pytest.mark.parametrize(
    ("rows", "denied", "cost"),
    [
        ("2020-01-02,buy,A,500,50\n2021-03-01,sell,A,400,42\n2021-03-24,buy,A,400,40", 3200, 24_200),
        # The Canada Revenue Agency's interpretation 2005-0150811E5.
        ("2006-01-01,buy,A,100,3\n2006-03-01,buy,A,100,1\n2006-03-02,sell,A,100,1", 100, 300),
        # Nothing is held on the thirtieth day.
        ("2020-01-02,buy,A,9,5\n2021-03-01,sell,A,9,4\n2021-03-02,buy,A,9,4\n2021-03-31,sell,A,9,4", 0, 0),
    ],
)
def test_canada_a_superficial_loss_is_added_to_the_cost(gains, rows, denied, cost):
    reply = gains(rows, "--tax-rules=ca")
    assert reply["realised"][0]["disallowed"] == pytest.approx(denied)
    assert sum(column(reply["lots"], "basis")) == pytest.approx(cost)


@pytest.mark.parametrize("rules", ["plain", "us", "uk", "ca"])
def test_splits_mergers_transfers_and_returned_capital_carry_the_basis(gains, rules):
    reply = gains(
        """
        2020-01-02,buy,A,10,100,,old
        2020-06-01,split,A,,,,,3
        2020-09-01,transfer-out,A,30,,,old
        2020-09-04,transfer-in,A,30,,,new
        2020-10-01,return-of-capital,A,,,,new,,100
        2020-12-01,convert-out,A,30,,,new
        2020-12-01,convert-in,B,15,,,new
        2021-02-01,sell,B,5,80,,new
        """,
        "--tax-rules",
        rules,
    )
    (sale,) = reply["realised"]
    (lot,) = reply["lots"]
    assert (sale["basis"], sale["gain"], lot["shares"], lot["basis"]) == pytest.approx((300, 100, 10, 600))
    assert (lot["asset"], lot["account"]) == ("B", "new")
    assert sale["term"] == ("long" if rules in ("plain", "us") else None)


@pytest.mark.parametrize(("rules", "gain"), [("us", -100), ("ca", -100), ("uk", -100)])
def test_a_split_is_no_purchase_and_rescales_what_is_washed(gains, rules, gain):
    """After the split, 10 shares replace 5 of the 10 that were sold."""
    reply = gains(
        """
        2020-01-02,buy,A,20,100
        2021-03-01,sell,A,10,80
        2021-03-10,split,A,,,,,2
        2021-03-20,buy,A,10,40
        """,
        "--tax-rules",
        rules,
    )
    assert sum(column(reply["realised"], "gain")) == pytest.approx(gain)
    assert sum(column(reply["lots"], "basis")) == pytest.approx(1500)


def test_capital_that_is_returned_past_the_basis_is_a_gain(gains):
    reply = gains("2020-01-02,buy,A,10,1\n2022-01-03,return-of-capital,A,,,,,,25")
    assert (reply["years"]["2022"]["long"], reply["lots"][0]["basis"]) == (15, 0)


def test_losses_are_carried_forward_and_offset_the_other_term(gains):
    rows = """
        2019-01-02,buy,A,3,1000
        2020-02-03,sell,A,1,0.0001
        2021-02-01,buy,B,1,100
        2021-03-01,sell,B,1,500
        2022-03-01,sell,A,1,3000
    """
    rates = "--tax-rate-short", "40%", "--tax-rate-long", "10%"
    years = gains(rows, *rates)["years"].values()
    assert column(years, "carried_forward") == pytest.approx([1000, 600, 0], abs=0.01)
    assert column(years, "tax") == pytest.approx([0, 0, 140], abs=0.01)
    allowed = gains(rows, *rates, "--loss-allowance", 300)["years"].values()
    assert column(allowed, "tax") == pytest.approx([-30, -30, 200], abs=0.01)


def test_each_sum_is_converted_on_its_own_date(gains, write):
    rates = write("rates.csv", "date,A,USDGBP\n2020-01-02,100,0.8\n2020-01-03,100,0.8\n2021-06-01,100,0.7\n")
    rows = "2020-01-02,buy,A,10,100,,,,,USD\n2021-06-01,sell,A,5,100,,,,,USD"
    reply = gains(rows, "--tax-rules=uk", "--currency=GBP", "--prices", rates)
    assert (reply["realised"][0]["gain"], reply["lots"][0]["gain"]) == pytest.approx((-50, -50))
    assert "count gains in GBP" in gains(rows, "--tax-rules=uk")["doubts"][0]


def test_us_a_purchase_washes_a_loss_though_it_is_sold_that_same_day(gains):
    rows = """
        2012-05-01,buy,A,100,10
        2014-05-01,sell,A,100,9
        2014-05-01,buy,A,100,8
        2014-05-01,sell,A,100,9
    """
    sales = gains(rows, "--tax-rules", "us")["realised"]
    assert column(sales, "disallowed") == pytest.approx([100, 0])
    assert column(sales, "gain") == pytest.approx([0, 0])
    assert column(sales, "term") == ["long", "long"]


@pytest.mark.parametrize(("second", "gain"), [("10,,one", -100), ("10.5,,one", 0), ("10,,two", 0)])
def test_us_fills_of_one_order_do_not_wash_each_other(gains, second, gain):
    rows = f"""
        2014-05-01,buy,A,100,10,,one
        2014-05-01,buy,A,100,{second}
        2014-05-12,sell,A,100,9,,one
    """
    assert gains(rows, "--tax-rules", "us")["years"]["2014"]["gain"] == pytest.approx(gain)
