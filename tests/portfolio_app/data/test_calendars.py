"""Assets with different calendars, histories and frequencies."""

import numpy as np
import pandas as pd
import pytest

from portfolio_app import load_returns, optimize
from tests.markets import market


def prices_of(periods, assets=3):
    return 100 * (1 + market(periods, assets)).cumprod()


def test_month_ends(portfolio, write):
    prices = pd.DataFrame({"A": 1.01 ** np.arange(13)}, pd.date_range("2023-01-31", periods=13, freq="ME"))
    reply = portfolio.json("optimize", "--prices", write("p.csv", prices))
    assert (reply["expected_return"], reply["data"]["periods"]) == (pytest.approx(0.12), 12)


def test_no_weekend_move_is_lost(write):
    table = {"stock": [100, None, None, 110, 110], "coin": [100, 110, 121, 121, 121]}
    returns = load_returns(prices=write("p.csv", pd.DataFrame(table, pd.date_range("2024-01-05", periods=5))))
    assert returns.loc["2024-01-08"].tolist() == pytest.approx([0.10, 0.21])
    assert len(returns) == 2


def test_a_young_asset_is_named_and_can_be_dropped(portfolio, write):
    prices = prices_of(200)
    prices.iloc[:150, 1] = np.nan
    path = write("p.csv", prices)
    (note,) = portfolio.json("data", "--prices", path)["notes"]
    assert "B lacks 150 rows" in note
    assert "--min-history" in note
    for span in ("100", "6m", "50%"):
        reply = portfolio.json("data", "--prices", path, "--min-history", span)
        assert (reply["data"]["assets"], reply["data"]["periods"]) == (["A", "C"], 199)
        assert "Dropped B" in reply["notes"][0]
    assert load_returns(prices=path, ragged=True).count().tolist() == [199, 49, 199]


def test_filling_stops_after_five_rows(write):
    prices = prices_of(60)
    prices.iloc[10:12, 0] = prices.iloc[30:50, 1] = np.nan
    returns = load_returns(prices=write("p.csv", prices), missing="fill")
    assert (returns == 0).sum().tolist() == [2, 5, 0]
    np.testing.assert_allclose((1 + returns).prod(), prices.iloc[-1] / prices.iloc[0])


@pytest.mark.parametrize(
    ("step", "expected"), [("B", 252), ("D", 365), ("W-FRI", 52), ("BME", 12), ("QE", 4), ("14D", 26)]
)
def test_periods_per_year(portfolio, write, step, expected):
    prices = prices_of(120).set_axis(pd.date_range("1990-01-01", periods=120, freq=step))
    assert portfolio.json("data", "--prices", write("p.csv", prices))["data"]["periods_per_year"] == expected


def test_daily_and_monthly_do_not_mix_unnoticed(portfolio, write):
    prices = prices_of(400)
    files = (
        write("daily.csv", prices[["A"]]),
        write("monthly.csv", prices[["B"]].resample("BME").last().iloc[:-1]),
    )
    assert "mixes frequencies" in portfolio.error("data", "--prices", *files)
    reply = portfolio.json("data", "--prices", *files, "--periods-per-year", 12)
    assert reply["data"]["periods"] == 17
    assert "mixes frequencies" in reply["notes"][0]


def test_both_ends_are_included(portfolio, write):
    path = write("p.csv", prices_of(100))
    data = portfolio.json("data", "--prices", path, "--start", "2020-02-03", "--end", "2020-03")["data"]
    assert (data["start"], data["end"]) == ("2020-02-04", "2020-03-31")
    assert "runs from 2020-01-01" in portfolio.error("data", "--prices", path, "--start", "2030")
    assert "2020-01-31" in portfolio.error("data", "--prices", path, "--start", "02/03/2020")


def test_a_price_carried_forward_is_named(portfolio, write):
    prices = prices_of(100)
    prices.iloc[60:, 1] = prices.iloc[59, 1]
    assert (
        f"B (from {prices.index[60].date()})"
        in portfolio.json("data", "--prices", write("p.csv", prices))["notes"][0]
    )


@pytest.mark.parametrize("relabel", [lambda dates: dates.strftime("%m/%d/%Y"), lambda dates: dates.date])
def test_a_data_frames_dates_may_be_text(relabel):
    dates = pd.date_range("2020-01-31", periods=24, freq="ME")
    data = optimize(market(24, 2).set_axis(relabel(dates)).iloc[::-1]).data
    assert (data.start, data.periods_per_year) == ("2020-01-31", 12)
