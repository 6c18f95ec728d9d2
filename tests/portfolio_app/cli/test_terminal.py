"""What a terminal shows."""

import pytest

from portfolio_app.cli import main
from portfolio_app.display.grid import Grid
from portfolio_app.display.terminal import rendered
from portfolio_app.support.text import width_of
from tests.markets import uncorrelated


def widest(text):
    return max(map(width_of, text.splitlines()))


@pytest.mark.parametrize(
    "words",
    [
        "optimize --risk cdar --resample 2 --folds 2 --benchmark SIM1",
        "optimize --market-weights SIM1=1 SIM2=1 SIM3=1 SIM4=1 SIM5=1 --view SIM1=5% --factors 2",
        "frontier --points 3 --risk max-drawdown --max-cash 20% --benchmark SIM1",
        "backtest --sweep risk_aversion=1,5 --sweep shrinkage=0.1,ledoit-wolf --contribution 100 --rebalance yearly",
        "backtest --sweep risk=variance,semivariance --benchmark SIM1 --rebalance yearly",
        "analyze --weights SIM1=60% SIM2=40% --benchmark SIM3 --risk semivariance",
        "project --cash 900000000000 --contribution=-50 --paths 50",
        "rebalance --cash 1000000000 --resample 2 --lot 0",
        "validate --max-epochs 3",
        "data",
    ],
)
def test_everything_fits_80_columns_and_nothing_is_split(portfolio, monkeypatch, words):
    def run(columns):
        monkeypatch.setenv("COLUMNS", str(columns))
        return portfolio(*words.split(), "--simulate", "--assets=5", "--periods=800").output

    narrow = run(80)
    assert widest(narrow) <= 80
    if not words.startswith("validate"):  # its times differ
        assert {word for word in narrow.split() if word.strip("─")} == {
            w for w in run(500).split() if w.strip("─")
        }


def test_a_table_too_wide_goes_on_below_with_its_names():
    grid = Grid(
        ("Name", "First heading", "Second", "Third"),
        [("日本 語", "1.00 ± 2.00", "3,000.00", "4")],
        ("All", "", "", "5"),
    )
    assert rendered([grid], 26, False, "-").splitlines() == [
        *("Name      First heading", "-" * 23, "日本 語     1.00 ± 2.00", "-" * 23, "All", ""),
        *(
            "Name        Second   Third",
            "-" * 26,
            "日本 語   3,000.00       4",
            "-" * 26,
            "All" + " " * 22 + "5",
        ),
    ]


def test_assets_at_zero_take_one_line(portfolio, write):
    returns = uncorrelated([0.04] * 4, means=[0.9, 0.0, -0.1, 0.0])
    lines = portfolio("optimize", "--returns", write("r.csv", returns), "--folds=0").stdout.splitlines()
    assert "Not held: B, C and D." in lines
    assert not [line for line in lines if " 0.00%" in line]


@pytest.mark.parametrize("command", main.commands)
def test_help_fits_and_has_every_option_once(portfolio, command):
    text = portfolio(command, "--help").stdout
    assert widest(text) <= 80
    options = text.split("Most used:")[-1]
    listed = [line.split()[0] for line in options.splitlines() if line.startswith("  --")]
    assert sorted(listed) == sorted(option.opts[0] for option in main.commands[command].params)
    assert command == "simulate" or "Most used:" in text.splitlines()[:16]


def test_an_option_of_another_command_says_where_it_belongs(portfolio):
    assert "--window is an option of backtest, and not of optimize" in portfolio.error(
        "optimize", "--window=3y"
    )
    assert "optimize, frontier" in portfolio.error("backtest", "--expected-returns", "means.csv")
    assert "config file" in portfolio.error("optimize", "--groups", "tech")
    assert "--window" in portfolio.error("backtest", "--windo", "3y")
