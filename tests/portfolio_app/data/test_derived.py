"""pandas hands a table's `attrs` on to those derived from it, which must be checked like any other."""

import numpy as np
import pandas as pd
import pytest

from portfolio_app import InputError, analyze, backtest, load_returns, optimize
from portfolio_app.data.factors import factor_table
from portfolio_app.data.files.tables.table import Hints
from tests.markets import market

PRICES = 100 * (1 + market(400, 3)).cumprod()
CALLS = [optimize, backtest, lambda returns: analyze(returns, [0.5, 0.3, 0.2])]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("derive", [lambda returns: (1 + returns).cumprod(), lambda returns: 100 * returns])
def test_prices_and_percentages_are_refused(call, derive):
    derived = derive(load_returns(prices=PRICES))
    assert derived.attrs
    with pytest.raises(InputError, match=r"prices|percent|100"):
        call(derived)


def test_the_frequency_is_that_of_the_rows_that_are_left():
    returns = load_returns(prices=PRICES.set_axis(pd.date_range("2020-01-01", periods=400)))
    assert optimize(returns, folds=0).data.periods_per_year == 365
    assert optimize(returns[returns.index.dayofweek < 5], folds=0).data.periods_per_year < 262


def test_factors_are_checked_again():
    factors = factor_table(market(400, 2), Hints())
    assert np.allclose(factor_table(100 * factors, Hints()), factors)
