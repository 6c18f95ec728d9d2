"""`run` does in Python what a command does."""

import json
import warnings

import pandas as pd
import pytest

from portfolio_app import InputError, PortfolioWarning, run
from portfolio_app.commands.catalog import COMMANDS
from tests.markets import market, uncorrelated

PRICES = 100 * (1 + market(300, 4)).cumprod()
# For each command, settings that make it load more than one input.
REQUESTS = {
    "optimize": {"benchmark": "D", "holdings": "held.csv", "cost_bps": 10, "max_weight": "60%"},
    "frontier": {"points": 3, "risk": "cvar", "exclude": ["A"]},
    "analyze": {"holdings": "held.csv", "cash": 100, "benchmark": "D"},
    "backtest": {"window": 200, "sweep": ["risk_aversion=1,9"], "benchmark": "D"},
    "project": {"weights": ["A=60%", "B=40%"], "years": 2, "paths": 50, "contribution": -100},
    "rebalance": {"holdings": "held.csv", "cash": "1,000", "objective": "min-risk", "fee": 1},
    "validate": {"solver": "csvrg2", "limit": ["A + B <= 40%"]},
    "ledger": {"transactions": "trades.csv", "type": ["Got=buy"], "offline": True},
    "performance": {"transactions": "trades.csv", "type": ["Got=buy"], "benchmark": "D"},
    "gains": {"transactions": "trades.csv", "type": ["Got=buy"], "tax_rules": "us", "tax_rate": "15%"},
    "data": {"start": "2020-03-02", "tickers": ["B", "C"]},
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    (tmp_path / "held.csv").write_text("asset,shares\nA,10\nB,20\n")
    purchase = f"{PRICES.index[5]:%Y-%m-%d},Got,A,10,{PRICES['A'].iloc[5]:.2f}"
    (tmp_path / "trades.csv").write_text(f"Date,Action,Symbol,Shares,Price\n{purchase}\n")


def flags(settings):
    for name, value in settings.items():
        for each in value if isinstance(value, list) else [value]:
            flag = f"--{name.replace('_', '-')}"
            yield flag if each is True else f"{flag}={each}"


def untimed(reply):
    if isinstance(reply, dict):
        return {key: untimed(value) for key, value in reply.items() if "seconds" not in key}
    if isinstance(reply, list):
        return [untimed(each) for each in reply]
    return reply


def test_every_command_is_tried_here():
    assert {*REQUESTS, "simulate"} == set(COMMANDS)


@pytest.mark.parametrize("command", REQUESTS)
def test_keys_flags_and_a_config_file_give_one_answer(command, portfolio, tmp_path, capsys):
    settings = dict(REQUESTS[command])
    if command != "ledger":
        settings["prices"] = "prices.csv"
    result = run(command, settings | {"output": "result.json"})
    assert capsys.readouterr().out == ""
    written = untimed(json.loads((tmp_path / "result.json").read_text()))
    assert written == untimed(portfolio.json(command, *flags(settings)))
    assert written["notes"] == [each["text"] for each in written["note_details"]]
    assert written["notes"][: len(result.notes)] == list(result.notes)

    settings.pop("benchmark", None)  # in a config file, some commands leave it alone
    lines = [f"{name} = {json.dumps(value)}" for name, value in settings.items()]
    (tmp_path / "stored.toml").write_text("\n".join(lines))
    run(command, {"config": "stored.toml", "output": "result.json"})
    stored = json.loads((tmp_path / "result.json").read_text())
    assert untimed(stored) == untimed(portfolio.json(command, *flags(settings)))


def test_it_takes_tables_and_nested_limits():
    returns = uncorrelated([0.01, 0.04])
    settings = {"returns": returns, "objective": "min-risk"}
    assert run("optimize", settings).weights.tolist() == pytest.approx([0.8, 0.2])
    capped = run("optimize", settings | {"bounds": {"A": {"max": "70%"}}})
    assert capped.weights.tolist() == pytest.approx([0.7, 0.3])


def test_simulate_writes_its_file():
    run("simulate", {"assets": 3, "periods": 40, "output": "made.csv"})
    assert pd.read_csv("made.csv", index_col=0, comment="#").shape == (40, 3)


def test_a_report_is_written_or_had_as_text(tmp_path):
    settings = {"prices": "prices.csv", "folds": 0}
    text = run("optimize", settings).report()
    assert text.lower().startswith("<!doctype html>")
    assert "run(&#39;optimize&#39;, {&#39;prices&#39;: &#39;prices.csv&#39;" in text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["held.csv", "prices.csv", "trades.csv"]
    run("optimize", settings | {"report": "page.html", "plot": "weights.png"})
    assert "</html>" in (tmp_path / "page.html").read_text()
    assert (tmp_path / "weights.png").read_bytes().startswith(b"\x89PNG")


def test_a_key_of_another_command_is_a_warning():
    with pytest.warns(PortfolioWarning, match="data has no use for years") as caught:
        result = run("data", {"prices": "prices.csv", "years": 3})
    assert caught[0].filename == __file__
    assert (result.notes[0].code, result.notes[0].setting) == ("unused-setting", "years")


def test_each_warning_is_issued_once():
    PRICES.assign(D=PRICES["D"].iloc[100:]).to_csv("ragged.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run("rebalance", {"prices": "ragged.csv", "cash": 1000, "folds": 0})
    assert sum("Kept the" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize(
    ("command", "settings", "message", "setting"),
    [
        ("optimise", {}, "Did you mean 'optimize'", None),
        ("optimize", ["simulate"], "must be a mapping", None),
        ("optimize", {"max_wieght": 0.3}, "Did you mean 'max_weight'", None),
        ("optimize", {"max_weight": "much"}, "max_weight: 'much' is not a number", "max_weight"),
        ("optimize", {"max_weight": 30}, "max_weight is 30", "max_weight"),
        ("optimize", {"objective": "target-return"}, "objective='target-return' needs target", "target"),
        ("optimize", {"holdings": PRICES}, "cannot be a table here", "holdings"),
        ("optimize", {"prices": "prices.csv", "output": "prices.csv"}, "would replace an input", "output"),
        ("optimize", {"version": 2}, "this release reads 1", None),
    ],
)
def test_bad_requests_are_named(command, settings, message, setting):
    with pytest.raises(InputError, match=message) as caught:
        run(command, settings)
    assert caught.value.setting == setting


def test_a_config_file_with_weights_and_a_strategy_can_be_analysed(portfolio, tmp_path):
    (tmp_path / "both.toml").write_text('prices = "prices.csv"\nweights = {A = 0.5, B = 0.5}\n')
    reply = portfolio.json("analyze", "--config", "both.toml", "--risk", "cvar")
    assert reply["weights"] == {"A": 0.5, "B": 0.5}
