"""Real exports, against the same files read by pandas with their quirks spelled out."""

import numpy as np
import pandas as pd
import pytest

from portfolio_app import load_returns

ISO = "%Y-%m-%d"
PRICES = {
    "exports/yahoo_download_DAX.csv": ({}, ["Adj Close"], ISO, 252),
    "exports/yfinance_multiheader_3tickers.csv": ({"skiprows": [0, 2]}, ["AAPL", "GOOGL", "TSLA"], ISO, 252),
    "exports/yfinance_history_CALM.csv": ({}, ["Adj Close"], ISO, 252),
    "exports/stooq_english_aapl_us_d.csv": ({}, ["Close"], ISO, 252),
    "exports/stooq_aapl_us_d.csv": ({}, ["Zamkniecie"], ISO, 252),
    "exports/nasdaq_com_AAPL.csv": (
        {"converters": {1: lambda s: float(s[2:])}},
        [" Close/Last"],
        "%m/%d/%Y",
        252,
    ),
    "exports/nasdaq_nordic_FSKRS.csv": (
        {"skiprows": 1, "sep": ";", "decimal": ","},
        ["Closing price"],
        ISO,
        252,
    ),
    "exports/investing_com_SP500_monthly.csv": ({"thousands": ","}, ["Price"], "%m/%d/%Y", 12),
    "exports/investing_com_eu_EURUSD.csv": ({"decimal": ","}, ["Close"], "%d.%m.%Y", 252),
    "panels/skfolio_sp500_dataset.csv.gz": ({}, None, ISO, 252),
    "panels/skfolio_sp500_index.csv.gz": ({}, None, ISO, 252),
    "panels/pypfopt_stock_prices.csv": ({}, None, ISO, 252),
    "panels/mixed_calendars_airlines.csv": ({}, None, ISO, 252),
}


def assert_returns_of(returns, prices):
    expected = prices.sort_index().dropna().pct_change().iloc[1:]
    assert returns.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(returns, expected, atol=1e-12)


@pytest.mark.parametrize("name", PRICES)
def test_delimited_prices(real_data, name):
    options, columns, date_format, periods_per_year = PRICES[name]
    prices = pd.read_csv(real_data / name, index_col=0, **options)
    prices.index = pd.to_datetime(prices.index.str[:10], format=date_format)
    returns = load_returns(prices=real_data / name)
    assert_returns_of(returns, prices[columns or prices.columns])
    assert returns.attrs["compfolio"]["periods_per_year"] == periods_per_year


def test_long(real_data):
    path = real_data / "exports/long_vega_stocks.csv"
    wide = pd.read_csv(path, parse_dates=["date"], date_format="%b %d %Y").pivot(
        index="date", columns="symbol"
    )
    returns = load_returns(prices=path)
    assert_returns_of(returns, wide["price"][returns.columns])


def test_workbooks(real_data):
    path = real_data / "exports/riskfolio_Assets.xlsx"
    assert_returns_of(load_returns(prices=path), pd.read_excel(path, index_col=0))
    path = real_data / "panels/DowJones.xlsx"
    for sheet in ("Assets_Returns", "Index_Returns"):
        ours = load_returns(returns=path, periods_per_year=52, sheet=sheet)
        np.testing.assert_array_equal(ours, pd.read_excel(path, sheet, header=None))


def test_no_dates(real_data, panels):
    returns = load_returns(prices=real_data / "panels/indtrack6_sp500_457.csv", periods_per_year=52)
    np.testing.assert_allclose(returns.drop(columns="Index"), panels[457], atol=1e-12)


def test_percent_with_several_tables(real_data):
    path = real_data / "exports/french_10_Industry_Portfolios.CSV"
    returns = load_returns(returns=path)
    np.testing.assert_allclose(returns, pd.read_csv(path, skiprows=11, nrows=1160, index_col=0) / 100)
    assert (str(returns.index[0].date()), returns.columns[7]) == ("1926-07-31", "Hlth")


def test_pence_and_pounds(real_data):
    path = real_data / "exports/yfinance_history_AET.L_100x.csv"
    prices = pd.read_csv(path, index_col=0)[["Adj Close"]]
    prices.index = pd.to_datetime(prices.index.str[:10])
    assert_returns_of(load_returns(prices=path), prices.where(prices < 1, prices / 100))


def test_ambiguous_commas(real_data, portfolio):
    assert "decimal mark" in portfolio.error(
        "data", "--prices", real_data / "exports/ambiguous_commas_DAX.csv"
    )
