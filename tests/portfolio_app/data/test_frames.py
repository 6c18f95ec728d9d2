"""A program's own tables, from pandas, polars and Arrow."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
import pytest

from portfolio_app import InputError, Strategy, analyze, backtest, load_returns, optimize

DAYS = [dt.date(2025, 3, 3), dt.date(2025, 3, 4)]
LONG = {"ticker": ["Y", "Y", "X", "X"], "date": DAYS * 2, "close": [20, 19, 10, 11]}
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.01, (40, 2)), pd.bdate_range("2025-01-01", periods=40), ["X", "Y"]
)


@pytest.fixture(params=["pandas", "polars", "arrow"])
def table(request):
    if request.param == "polars":
        return pytest.importorskip("polars").DataFrame
    return {"pandas": pd.DataFrame, "arrow": pyarrow.table}[request.param]


@pytest.mark.parametrize(
    "columns",
    [
        {"date": DAYS, "Y": [Decimal("20.0"), Decimal("19.0")], "X": [Decimal("1.50"), Decimal("1.65")]},
        LONG,
        {"volume": [5, 6, 7, 8], **LONG, "close": [1, 1, 1, 1], "adj_close": LONG["close"]},
    ],
)
def test_decimal_and_long_prices(table, columns):
    returns = load_returns(prices=table(columns))
    assert returns.columns.tolist() == ["Y", "X"]
    assert returns.loc["2025-03-04"].tolist() == pytest.approx([-0.05, 0.1])


def test_a_long_table_that_repeats_an_asset(table):
    with pytest.raises(InputError, match="On 2025-03-03, a name in the column 'ticker'"):
        load_returns(prices=table({**LONG, "ticker": ["X", "Y", "X", "X"]}))


def test_a_date_column_after_a_row_filter():
    prices = pd.DataFrame({"date": pd.bdate_range("2025-03-03", periods=4), "X": [10, 11, 0, 13.2]})
    assert load_returns(prices=prices[prices["X"] > 0])["X"].tolist() == pytest.approx([0.1, 0.2])


def test_a_benchmark_is_matched_by_its_dates(table):
    newest_first = RETURNS[::-1]
    benchmark = table({"date": list(newest_first.index.date), "Half": list(newest_first["X"] / 2)})
    assert analyze(RETURNS, {"X": 1}, benchmark=benchmark).metrics["beta"] == pytest.approx(2)
    tracker = Strategy(objective="min-tracking-error")
    benchmark = table({"date": list(newest_first.index.date), "Index": list(newest_first["X"])})
    assert optimize(RETURNS, tracker, benchmark=benchmark).weights["X"] == pytest.approx(1, abs=1e-4)
    backtest(RETURNS, Strategy(objective="equal-weight"), window=20, benchmark=benchmark)


@pytest.mark.parametrize("table", ["polars", "arrow"], indirect=True)
def test_market_weights_with_no_views_are_the_answer(table):
    caps = table({"ticker": ["Y", "X"], "cap": [Decimal(100), Decimal(300)]})
    allocation = optimize(RETURNS, Strategy(market_weights=caps))
    assert allocation.weights.to_dict() == pytest.approx({"X": 0.75, "Y": 0.25}, abs=1e-4)
