"""The examples in the docs, and the notebooks, run as written."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.markets import market
from tests.yahoo_stand_in import chart

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def commands(page):
    """Each `portfolio` command, but for those marked as needing minutes or a cluster."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [
        line for line in lines if line.startswith("portfolio ") and not re.search("# (takes|needs)", line)
    ]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p) or blocks(p, "python")], ids=lambda page: page.name
)
def test_examples_run(page, portfolio, yahoo, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    days = pd.bdate_range("2019-01-01", pd.Timestamp.today() - pd.Timedelta(days=2))
    prices = 100 * (1 + market(len(days), 5).set_axis(days) + 4e-4).cumprod()
    for symbol, column in zip(("AAPL", "MSFT", "XOM", "SPY", "JNJ"), prices, strict=True):
        yahoo.charts[symbol] = chart(prices[column])
    for line in commands(page) if page.name != "walkthrough.md" else ():  # the next test runs those
        expected = re.search(r"# exit (\d)", line)
        portfolio(*shlex.split(line, comments=True)[1:], status=int(expected[1]) if expected else 0)
    namespace = {}
    for block in blocks(page, "python"):
        for extra in ("jax", "sklearn"):
            if extra in block:
                pytest.importorskip(extra)
        exec(block, namespace)


def test_the_walk_through_finds_what_it_says(portfolio, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    replies = (portfolio.json(*shlex.split(line)[1:]) for line in commands(ROOT / "docs/walkthrough.md"))
    analysis, default, safer, as_held, as_planned, history, orders = replies
    assert analysis["value"] == orders["value_before"] == pytest.approx(200_000, rel=1e-3)
    rivals = [default["held_out"][name]["sharpe"] for name in ("equal_weight", "current")]
    assert default["held_out"]["sharpe"] < min(rivals) < max(rivals) < default["sharpe"]
    assert "--objective min-risk" in default["notes"][-1]
    assert safer["held_out"]["volatility"] / analysis["volatility"] == pytest.approx(0.75, abs=0.03)
    assert as_planned["success"] > as_held["success"]
    assert {run["name"] for run in history["runs"]} == {"holdings", "config", "equal weight"}
    assert orders["weights_after"] == pytest.approx(safer["weights"], abs=1e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_reference_is_as_the_source_would_write_it():
    for file, page in runpy.run_path(ROOT / "docs/make_reference.py")["PAGES"].items():
        stored = (ROOT / "docs" / file).read_text(encoding="utf-8")
        assert stored == "\n".join(page()) + "\n", "run python docs/make_reference.py"


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_kept_with_their_pictures(path, tmp_path, monkeypatch):
    monkeypatch.delenv("PORTFOLIO_TEST_DATA", raising=False)  # one panel shows that they run
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    if "skfolio" in path.read_text(encoding="utf-8"):
        pytest.importorskip("skfolio")

    def pictures():
        return sum(
            "image/png" in out.get("data", ()) for cell in notebook.cells for out in cell.get("outputs", ())
        )

    notebook = nbformat.read(path, as_version=4)
    stored = pictures()
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert pictures() == stored > 0
