"""The library as a programmer meets it: other tables, slips, warnings, reprs and plots."""

import inspect
import pickle
import pydoc
import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import portfolio_app
from portfolio_app import (
    Constraints,
    Group,
    InfeasibleError,
    InputError,
    PortfolioError,
    PortfolioWarning,
    Solver,
    Strategy,
    analyze,
    backtest,
    frontier,
    load_holdings,
    load_returns,
    optimize,
    project,
    rebalance,
    validate,
)
from tests.markets import market

RETURNS = market(120, 4)
PRICES = 100 * (1 + RETURNS).cumprod()
HALVES = {"A": 0.5, "B": 0.5}
SAFEST = Strategy(objective="min-risk")
CALLS = {
    optimize: {"returns": RETURNS},
    frontier: {"returns": RETURNS, "points": 2},
    backtest: {"returns": RETURNS, "window": 100},
    analyze: {"returns": RETURNS, "weights": HALVES},
    project: {"returns": RETURNS, "weights_or_strategy": HALVES, "years": 1, "paths": 10},
    rebalance: {"holdings": {"A": 9}, "targets": HALVES, "prices": {"A": 1.0, "B": 2.0}},
    validate: {"returns": RETURNS, "solvers": ["gd"], "settings": Solver(max_epochs=2)},
}
each_function = pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__name__)


def polars():
    return pytest.importorskip("polars")


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: polars().from_pandas(table),
        lambda table: polars().from_pandas(table).lazy(),
        lambda table: (
            polars().from_pandas(table).with_columns(polars().col("date").cast(polars().Date)).reverse()
        ),
        lambda table: polars().from_pandas(table).with_columns(polars().col("date").dt.strftime("%Y-%m-%d")),
        pa.table,
        lambda table: table,
    ],
)
def test_tables_with_their_dates_in_a_column(convert):
    expected = optimize(RETURNS.iloc[1:], SAFEST)
    for table in (
        convert(RETURNS.iloc[1:].reset_index()),
        load_returns(prices=convert(PRICES.reset_index())),
    ):
        result = optimize(table, SAFEST)
        assert (result.data.start, result.data.periods_per_year) == ("2020-01-02", 252)
        assert result.weights.to_dict() == pytest.approx(expected.weights.to_dict())


def test_a_table_of_prices_is_checked_as_a_file_is():
    bars = pd.concat({"Close": PRICES, "Volume": PRICES * 0}, axis=1)
    np.testing.assert_allclose(
        load_returns(prices=bars, tickers=["B"], start="2020-02-03"), RETURNS[["B"]]["2020-02-04":]
    )
    assert portfolio_app.load_prices(prices=PRICES)["price"].tolist() == PRICES.iloc[-1].tolist()
    with pytest.raises(InputError, match="look like returns"):
        load_returns(prices=RETURNS)
    with pytest.raises(InputError, match=r"load_returns\(prices=table\)"):
        optimize(PRICES)


def test_arrays_are_in_the_order_of_the_columns():
    covariance, means = np.diag([0.01, 0.04]), np.array([0.05, 0.05])
    assert optimize(None, SAFEST, covariance=covariance).weights.tolist() == pytest.approx([0.8, 0.2])
    named = optimize(RETURNS[["B", "A"]], covariance=covariance, expected_returns=means)
    assert named.weights.to_dict() == pytest.approx({"B": 0.8, "A": 0.2})
    assert analyze(None, HALVES, covariance=covariance).risk_shares.tolist() == pytest.approx([0.2, 0.8])
    with pytest.raises(InputError, match="must be 4 x 4"):
        optimize(RETURNS, covariance=covariance)


@pytest.mark.parametrize("make", [lambda columns: polars().DataFrame(columns), pa.table])
def test_tables_by_asset_from_polars_and_arrow(make):
    limits = Constraints(attributes=make({"asset": ["A", "B"], "esg": [10, 90]}), limit="esg >= 50")
    inputs = {
        "covariance": make({"asset": ["B", "A"], "B": [0.04, 0.0], "A": [0.0, 0.01]}),
        "expected_returns": make({"asset": ["A", "B"], "mean": [0.1, 0.0]}),
    }
    assert optimize(None, Strategy(constraints=limits), **inputs).weights.to_dict() == pytest.approx(HALVES)


@pytest.mark.parametrize(
    ("slip", "error", "message"),
    [
        (lambda: Constraints(groups={"g": Group({"A": 1.2, "B": 1.8}, max=0.3)}), InputError, "Limit"),
        (lambda: optimize(RETURNS.stack()), InputError, r"unstack\(\)"),
        (lambda: optimize(RETURNS.T), InputError, "transpose"),
        (lambda: backtest(RETURNS.set_axis(RETURNS.index.strftime("%Y-%m-%d")).T), InputError, "transpose"),
        (lambda: optimize("prices.csv"), InputError, "load_returns"),
        (lambda: backtest(RETURNS, "min-risk"), InputError, r"Strategy\(objective='min-risk'\)"),
        (lambda: optimize(RETURNS, risk="cvar"), TypeError, "belongs to Strategy"),
        (lambda: Strategy(max_weight=0.3), TypeError, "belongs to Constraints"),
        (lambda: load_returns(ticker="A"), TypeError, "Did you mean 'tickers'"),
        (lambda: portfolio_app.optimise, AttributeError, "Did you mean 'optimize'"),
    ],
)
def test_slips_are_named(slip, error, message):
    with pytest.raises(error, match=message):
        slip()


@each_function
def test_no_argument_of_the_wrong_kind_ends_in_a_bare_error(function):
    bare = []
    for name in inspect.signature(function).parameters.keys() - {
        "inputs",
        "reading",
        "hints",
        "scheduler",
        "further",
    }:
        for wrong in ("word", {"A": "word"}, ["word"], Constraints(), Strategy):
            try:
                function(**CALLS[function] | {name: wrong})
            except PortfolioError:
                pass
            except Exception as error:
                bare.append((name, wrong, repr(error)))
    assert not bare


def test_notes_that_change_the_answer_are_warnings_and_show_in_a_notebook():
    ragged = RETURNS.assign(D=RETURNS["D"].iloc[100:])
    with pytest.warns(PortfolioWarning, match="Kept the 20 of 120 rows.*min_history") as caught:
        result = optimize(ragged)
    assert [warning.filename for warning in caught] == [__file__]
    assert "Kept the 20 of 120 rows" in result._repr_html_()
    with pytest.warns(PortfolioWarning, match="multiply them by 252"):
        optimize(RETURNS, expected_returns=RETURNS.mean())
    with pytest.warns(PortfolioWarning, match="Kept the 20"):
        loaded = load_returns(returns=ragged)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert any("Kept the 20" in note for note in optimize(loaded).notes)
        assert optimize(RETURNS, expected_returns=252 * RETURNS.mean()).notes == ()


def test_one_error_names_keywords_in_python_and_flags_on_the_command_line(portfolio):
    with pytest.raises(InfeasibleError, match="works: max_weight must be at least 25%") as caught:
        optimize(RETURNS, Strategy(constraints=Constraints(max_weight="10%")))
    typed = portfolio.error("optimize", "--simulate", "--assets=4", "--max-weight=10%", status=3)
    assert typed == f"Error: {pickle.loads(pickle.dumps(caught.value)).with_flags}"
    assert "--max-weight must be" in typed


def test_fractions_may_be_text():
    def made(form):
        limits = Constraints(max_weight=form(60), min_weight=form(5), max_cash=form(10), budget=form(90))
        strategy = Strategy(objective="target-return", target=form(1), risk_free=form(2), constraints=limits)
        return (
            strategy,
            backtest(
                RETURNS, {"A": form(60), "B": form(40)}, band=form(1), inflation=form(2), risk_free=form(3)
            ).metrics.to_json(),
            project(
                RETURNS, HALVES, paths=9, expected_return=form(5), inflation=form(2), risk_free=form(1)
            ).to_dict(),
            analyze(RETURNS, HALVES, confidence=form(90), risk_free=form(2)).metrics["cvar"],
        )

    assert made("{}%".format) == made(lambda points: points / 100)


@each_function
def test_short_reprs_and_plots_on_given_axes(function):
    result = function(**CALLS[function])
    assert re.fullmatch(rf"<{type(result).__name__}: [^\n]{{10,150}}>", repr(result))
    assert result._repr_html_().startswith("<table")
    for name in (name for name in dir(result) if name.startswith("plot")):
        axes, other = Figure().subplots(2)
        assert getattr(result, name)(ax=axes) is axes
        assert (axes.has_data(), other.has_data(), len(axes.figure.axes)) == (True, False, 2)


def test_settings_show_what_was_changed():
    strategy = Strategy(risk="cvar", constraints=Constraints(max_weight=0.4), factors=RETURNS)
    assert (
        repr(strategy)
        == "Strategy(risk='cvar', constraints=Constraints(max_weight=0.4), factors=<DataFrame>)"
    )


def test_help_lists_the_keywords():
    assert all(f"{name}=" in pydoc.render_doc(load_returns) for name in ("tickers", "start", "date_format"))
    assert "expected_returns=" in pydoc.render_doc(optimize)


def test_slips_of_people_who_know_other_libraries():
    returns = market(200, 3)
    with pytest.raises(InputError, match="Several strategies need names"):
        backtest(returns, [Strategy(), Strategy(risk="cvar")])
    with pytest.raises(InputError, match="use min_weight and max_weight"):
        Constraints(bounds=(0, 0.3))
    with pytest.warns(PortfolioWarning, match="assume periods_per_year=252"):
        optimize(returns.to_numpy())


@pytest.mark.parametrize("keyword", [{"currency": "JPY"}, {"end": "1999"}, {"simulate": True}])
def test_a_keyword_for_market_data_is_refused_where_the_prices_are_given(keyword):
    with pytest.raises(InputError, match=f"{next(iter(keyword))} can play no part"):
        rebalance(None, {"A": 1}, {"A": 10.0}, cash=100, **keyword)
    with pytest.raises(InputError, match=f"{next(iter(keyword))} can play no part"):
        load_holdings({"A": 1}, {"A": 10.0}, **keyword)
