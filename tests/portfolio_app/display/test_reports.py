"""HTML reports, as text and in headless Chromium."""

import html
import shutil

import pandas as pd
import pytest

from portfolio_app import Constraints, Strategy, optimize
from portfolio_app.allocation.binding import binding_limits
from tests.markets import market, uncorrelated

NAMES = ["<script>alert(1)</script>", "$x^$", "_日本 & a very long name " * 4]
COMMANDS = {
    "optimize": (
        ["--max-weight", "40%"],
        [
            "Yearly return, held out",
            "Correlations",
            "frontier",
            "--max-weight (40%)",
            "No portfolio within these",
        ],
    ),
    "analyze": (
        ["--benchmark", "$x^$"],
        ["Where the risk lies", "COVID-19 crash", "Up capture", "Rolling returns"],
    ),
    "project": (
        ["--contribution=-50"],
        ["Chance that it lasts", "end of each month", "short for the horizon"],
    ),
    "frontier": (["--points", 5], ["least certain point"]),
    "backtest": (["--window", 100], ["Weights over time", "Rolling volatility", "Sortino", "flatter"]),
    "rebalance": (["--cash", 1e6], ["No order has been placed", "Wanted"]),
    "validate": (["--max-epochs", 20], ["Oracle calls"]),
}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def report(portfolio, write, tmp_path):
    def make(command, assets):
        prices = 100 * (1 + market(300, assets)).cumprod()
        prices.columns = [*(name.strip() for name in NAMES), *prices.columns[3:]]
        path = tmp_path / "report.html"
        words = [*COMMANDS[command][0], "--seed", 7, "--report", path]
        if command == "analyze":
            words += ["--weights", write("w.csv", pd.DataFrame({"weight": 1 / assets}, prices.columns))]
        portfolio(command, "--prices", write("p.csv", prices), *words)
        return path

    return make


@pytest.mark.parametrize("command", COMMANDS)
def test_what_each_report_holds(report, command):
    text = report(command, 3).read_text(encoding="utf-8")
    assert "<script" not in text
    assert "http" not in text.replace("http-equiv", "").split("base64")[0]
    for words in (*COMMANDS[command][1], "<dt>seed</dt><dd>7</dd>", "numpy", "299 returns"):
        assert words in html.unescape(text)


@pytest.mark.parametrize(
    ("command", "assets"), [(c, n) for c in COMMANDS for n in (3, 500) if (c, n) != ("validate", 500)]
)
def test_it_opens_offline_and_fits_a_phone(browser, report, command, assets):
    path = report(command, assets)
    assert path.stat().st_size < 2e6
    for width in (1200, 360):
        page, events = browser.new_page(viewport={"width": width, "height": 800}), []
        for event in ("request", "dialog", "pageerror"):
            page.on(event, events.append)
        page.goto(path.as_uri())
        assert [event.url for event in events if not event.url.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        drawn = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert drawn
        assert all(0 < pixels <= (700 if width == 360 else 1100) for pixels in drawn)
        if (command, assets) == ("optimize", 3):
            assert NAMES[0] in page.inner_text("table >> nth=1")
            assert page.pdf().startswith(b"%PDF")
        page.close()


def test_what_a_limit_costs():
    returns = uncorrelated([0.01, 0.04, 0.04])
    allocation = optimize(returns, Strategy(objective="min-risk", constraints=Constraints(max_weight=0.5)))
    (binding,) = binding_limits(allocation)
    assert (binding.rule.name, binding.assets) == ("--max-weight", ["A"])
    assert binding.loosened.volatility == pytest.approx((0.01 * 0.51**2 + 0.08 * 0.245**2) ** 0.5)


@pytest.mark.parametrize(
    "words",
    [
        ["optimize", "--unconstrained"],
        ["optimize", "--assets", 1],
        ["optimize", "--resample", 5, "--folds", 0, "--min-weight=-0.1"],
        ["rebalance", "--resample", 5, "--cash", 1e5],
        ["analyze", "--weights", "SIM01=100%", "--periods", 3],
        ["project", "--cash", 0, "--contribution", 100, "--years", 1],
        ["project", "--weights", "SIM01=100%", "--years", 100, "--paths", 10, "--expected-return", "90%"],
        ["backtest", "--weights", "CASH=100%"],
        ["optimize", "--risk", "evar", "--objective", "max-sharpe", "--verify"],
        ["backtest", "--sweep", "risk_aversion=1,2,3,4,5,6", "--benchmark", "SIM01", "--rebalance", "never"],
    ],
)
def test_unusual_runs_have_reports_labelled_as_simulated(portfolio, tmp_path, words):
    portfolio(*words, "--simulate", "--report", tmp_path / "r.html", "--plot", tmp_path / "p.svg")
    assert "(simulated data)</h1>" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("simulated", [False, True])
def test_only_simulated_data_is_called_so_whatever_the_files_name(portfolio, write, tmp_path, simulated):
    returns = market(100, 2).set_axis(["SIM1", "SIM2"] if simulated else ["A", "B"], axis=1)
    path = write("real.csv" if simulated else "not simulated.csv", returns)
    reply = portfolio.json("backtest", "--returns", path, "--window", 50, "--report", tmp_path / "r.html")
    assert ("Backtest (simulated data)" in (tmp_path / "r.html").read_text()) is simulated
    assert any("picked today" in note for note in reply["notes"]) is not simulated
