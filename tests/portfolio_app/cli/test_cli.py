"""The command line: options, config files, output formats and exit statuses."""

import io
import json
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from portfolio_app.cli import main
from portfolio_app.display.rounding import rounded_percents, rounded_up
from tests.markets import market, uncorrelated


@pytest.fixture
def three(write):
    return write("three.csv", uncorrelated([0.01, 0.04, 0.04], 0.05))


def test_json_has_the_documented_keys(portfolio, three):
    reply = portfolio.json(
        "optimize", "--returns", three, "--objective", "min-risk", "--max-weight", "50%", "--verify"
    )
    assert reply["schema"] == 1
    assert reply["weights"] == pytest.approx({"A": 0.5, "B": 0.25, "C": 0.25})
    assert reply["data"] == {
        "source": str(three),
        "assets": ["A", "B", "C"],
        "start": "2020-01-01",
        "end": "2020-01-10",
        "periods": 8,
        "periods_per_year": 252,
        "currency": None,
    }
    assert reply["risk"] == {"measure": "variance", "value": pytest.approx(0.0075 / 252)}
    keys = "name status objective gap relative_gap oracle_calls seconds polished fallback"
    assert set(reply["solver"]) == set(keys.split())
    assert reply["reference"]["objective"] == pytest.approx(0.0075 / 252)
    assert reply["reference"]["error"] == reply["solver"]["objective"] - reply["reference"]["objective"]


def test_the_table_adds_up_to_exactly_100(portfolio, write):
    result = portfolio(
        "optimize", "--returns", write("r.csv", uncorrelated([0.04] * 3)), "--objective", "min-risk"
    )
    weights = re.findall(r"^[ABC] +([\d.]+)%", result.stdout, re.MULTILINE)
    assert sorted(weights) == ["33.33", "33.33", "33.34"]
    assert re.search(
        r"in-sample.*volatility 11.55%.*2020-01-01 to 2020-01-10.*Proven within",
        " ".join(result.stdout.split()),
    )


@pytest.mark.parametrize("seed", range(20))
def test_rounded_percents_always_add_up(seed):
    rng = np.random.default_rng(seed)
    weights = 2 * rng.dirichlet(np.ones(300)) - rng.dirichlet(np.ones(300))
    texts, total = rounded_percents(weights.tolist())
    assert (sum(Decimal(text[:-1]) for text in texts), total) == (100, "100.00%")
    assert np.abs([float(text[:-1]) for text in texts] - 100 * weights).max() < 0.01


def test_a_printed_bound_is_rounded_up():
    assert rounded_up(1.21e-9) == "1.3e-09"


def test_csv_and_output_files(portfolio, three, tmp_path):
    printed = portfolio("optimize", "--returns", three, "--objective", "min-risk", "--format", "csv").stdout
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed))["weight"], [2 / 3, 1 / 6, 1 / 6])
    assert portfolio("optimize", "--returns", three, "--output", tmp_path / "out.json").stdout == ""
    assert json.loads((tmp_path / "out.json").read_text())["schema"] == 1
    assert "Cannot write" in portfolio.error(
        "optimize", "--returns", three, "--output", tmp_path / "no/out.csv"
    )


@pytest.mark.parametrize("words", [["--tickers", "C", "A"], ["--tickers", "C,A"], ["--tickers=C,", "A"]])
def test_lists_take_spaces_or_commas(portfolio, three, words):
    assert list(portfolio.json("optimize", *words, "--returns", three)["weights"]) == ["C", "A"]


def test_flags_win_over_the_config_file(portfolio, three, write):
    config = write("c.toml", 'version = 1\nreturns = "three.csv"\nobjective = "min-risk"\nmax_weight = "40%"')
    assert portfolio.json("optimize", "--config", config)["weights"]["A"] == pytest.approx(0.4)
    assert portfolio.json("optimize", "--config", config, "--max-weight", 0.5)["weights"][
        "A"
    ] == pytest.approx(0.5)
    assert "simulated" in portfolio.json("optimize", "--config", config, "--simulate")["data"]["source"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_wieght = 0.4", "Did you mean 'max_weight'?"),
        ("max_weight = 40%", "line 1"),
        ('max_weight = "much"', "c.toml: max_weight: 'much' is not a number"),
        ("seed = 1.5", "c.toml: seed"),
        ("risk = [1]", "c.toml: risk"),
        ("version = 2", "version '2'"),
    ],
)
def test_config_mistakes(portfolio, write, text, message):
    assert message in portfolio.error("optimize", "--simulate", "--config", write("c.toml", text))


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("", 2, "--tickers"),
        ("--simulate --max-weight 40", 2, "write 40% or 0.4"),
        ("--simulate --risk-aversion 0", 2, "above 0"),
        ("--simulate --risk-aversion nan", 2, "not a number"),
        ("--simulate --seed -1", 2, "at least 0"),
        ("--simulate --assets 10000 --periods 900000", 2, "FILE.npy"),
        ("--simulate --unconstrained --max-weight 0.5", 2, "no limits at all"),
        ("--simulate --unconstrained --objective min-risk", 2, "no meaning"),
        ("--simulate --assets 3 --max-weight 30%", 3, "at least 33.34%"),
        ("--simulate --assets 3 --min-weight 40%", 3, "at most 33.33%"),
        ("--simulate --tol 1e-30", 4, "not proven optimal"),
    ],
)
def test_exit_statuses(portfolio, words, status, message):
    assert message in portfolio.error("optimize", *words.split(), status=status)


def test_simulated_data_say_so_and_quiet_hides_notes(portfolio):
    result = portfolio("optimize", "--simulate", "--model", "paper")
    assert "simulated" in result.stdout
    assert "simulated" in result.stderr
    assert portfolio("optimize", "--simulate", "--quiet").stderr == ""


def test_simulate_writes_the_same_returns_in_every_format(portfolio, tmp_path):
    for name in ("r.csv", "r.parquet", "r.npy"):
        portfolio("simulate", "--assets", 4, "--periods", 3000, "--seed", 2, "--output", tmp_path / name)
    values = np.load(tmp_path / "r.npy")
    assert (pd.read_parquet(tmp_path / "r.parquet").to_numpy() == values).all()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "r.csv", index_col=0), values, atol=1e-15)
    assert pd.DataFrame(values).kurt().min() > 0.5  # fat tails
    direct = portfolio.json("optimize", "--simulate", "--assets", 4, "--periods", 3000, "--seed", 2)
    assert portfolio.json("optimize", "--returns", tmp_path / "r.csv")["weights"] == pytest.approx(
        direct["weights"]
    )


def test_prices_become_simple_returns(portfolio, write):
    returns = market(60, 4)
    from_prices = portfolio.json("optimize", "--prices", write("p.csv", 50 * (1 + returns).cumprod()))
    from_returns = portfolio.json("optimize", "--returns", write("r.csv", returns.iloc[1:]))
    assert from_prices["weights"] == pytest.approx(from_returns["weights"], abs=1e-8)
    assert from_prices["data"]["periods"] == 59


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["AAPL", "MSFT"], "after --tickers"),
        (["--prices", "."], "*.csv"),
        (["--simulate", "--output", "a.xlsx"], "as text"),
    ],
)
def test_likely_slips_are_met_with_the_right_form(portfolio, words, named):
    assert named in portfolio.error("optimize", *words)


@pytest.mark.parametrize("name", main.commands)
def test_help_groups_the_options_and_gives_examples(portfolio, name):
    text = portfolio(name, "--help").stdout
    assert f"portfolio {name} --" in text
    assert text.count("(for example --") >= 2
    assert all(option.opts[0] in text for option in main.commands[name].params)


def test_shell_completion():
    typed = {"COMP_WORDS": "portfolio optimize --tickers A B --risk s", "COMP_CWORD": "6"}
    result = CliRunner().invoke(
        main, prog_name="portfolio", env=typed | {"_PORTFOLIO_COMPLETE": "bash_complete"}
    )
    assert result.stdout.split() == ["plain,semivariance"]
