"""Layouts in which exports hold two series, and tables of attributes with untidy cells."""

import pytest

from portfolio_app import load_returns

PRICES = "date,X,Y\n2025-03-03,10,20\n2025-03-04,11,19\n2025-03-05,12,20"
UP_AND_DOWN = {
    "group titles under the header": (
        "Number;Fund Title;Net Asset Value;Sale Price;Date\n\nEquity funds\nFirst house\n"
        "71;X;10;;03-Mar-2025\n71;X;11;;04-Mar-2025\nSecond house\n72;Y;20;;03-Mar-2025\n72;Y;19;;04-Mar-2025"
    ),
    "a group title in a wide table": "Date,X,Y\nFirst quarter,,\n2025-03-03,10,20\n2025-03-04,11,19",
    "blocks with codes": (
        "Name,Ex,,Name,Why\nCode,X,,Code,Y\nCURRENCY,E,,CURRENCY,U$\n"
        "2025-03-03,10,,2025-03-03,20\n2025-03-04,11,,2025-03-04,19"
    ),
    "a row of currencies": "Name,Ex,Why\nCode,X,Y\nCURRENCY,E,U$\n2025-03-03,10,20\n2025-03-04,11,19",
    "a footnote": "Date,X,Y\n2024.09,10,20\n2024.1,11,19\n,Provisional,Estimated",
    "a footnote with a label": "Date,X,Y\n2024.09,10,20\n2024.1,11,19\nNote,Not final,Estimated",
    "years under a heading of dates": "obs_date,X,Y\n2021,10,20\n2022,11,19",
    "years under any heading": "FY,X,Y\n2021,10,20\n2022,11,19\n2023,12,18",
    "dates across the top": ",2025-03-03,2025-03-04\nX,10,11\nY,20,19",
    "dates across the top, newest first": (
        "Name,Ticker,2025-03-05,2025-03-04,2025-03-03\nEx,X,12,11,10\nWhy,Y,18,19,20"
    ),
}


@pytest.mark.parametrize("layout", UP_AND_DOWN)
def test_two_series(write, layout):
    returns = load_returns(prices=write("p.csv", UP_AND_DOWN[layout]), periods_per_year=1)
    assert returns.iloc[0].to_dict() == pytest.approx({"X": 0.1, "Y": -0.05})
    assert returns.index[0].year in (2022, 2024, 2025)


@pytest.mark.parametrize(
    "attributes",
    [
        'ticker,address,staff,score\nX,"Top floor\nUnit 5, Old Lane\n0100","1,500",4\nY,"Pier\n12","2,500",1',
        "ticker,remarks,score\nX,,4\nY,,1",
    ],
)
def test_a_column_that_no_limit_uses_does_no_harm(portfolio, write, attributes):
    files = "--prices", write("p.csv", PRICES), "--attributes", write("a.csv", attributes)
    reply = portfolio.json("optimize", *files, "--objective", "equal-weight", "--limit", "score >= 3.25")
    assert reply["weights"] == pytest.approx({"X": 0.75, "Y": 0.25})


@pytest.mark.parametrize(("cell", "named"), [("", "no score for X and Y"), ('"1,500"', "--decimal point")])
def test_a_limit_on_such_a_column_is_refused(portfolio, write, cell, named):
    attributes = write("a.csv", f"ticker,score,size\nX,{cell},1\nY,{cell},2")
    files = "--prices", write("p.csv", PRICES), "--attributes", attributes
    assert named in portfolio.error("optimize", *files, "--limit", "score >= 1")
