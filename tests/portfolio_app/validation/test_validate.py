"""`portfolio validate`, and baselines chosen by `--solver`."""

import json

import pytest

from tests import cvxpy_model
from tests.markets import market


@pytest.fixture
def returns(write):
    table = market(150, 5)
    return table, write("returns.csv", table)


def test_with_kinks_every_method_gets_the_finish_or_none_does(portfolio, tmp_path):
    words = "validate", "--simulate", "--assets=5", "--periods=200", "--risk=cvar", "--max-epochs=6"
    finished = portfolio.json(*words, "--report", tmp_path / "r.html")["solvers"]
    assert {(run["polished"], run["status"]) for run in finished} == {(True, "optimal")}
    assert "quickest" not in (tmp_path / "r.html").read_text()
    assert not any(run["polished"] for run in portfolio.json(*words, "--no-finish")["solvers"])


def test_all_six_are_measured_against_the_optimum(portfolio, returns, tmp_path):
    table, path = returns
    reply = portfolio.json(
        "validate", "--returns", path, "--max-epochs", 100, "--plot", tmp_path / "curves.png"
    )
    assert reply["reference"]["objective"] == pytest.approx(cvxpy_model.best_objective(table, 5), rel=1e-9)
    runs = {run["name"]: run for run in reply["solvers"]}
    assert list(runs) == ["csvrg2", "csvrg1", "svrg", "scgd", "ascpg", "gd"]
    for name, run in runs.items():
        assert run["status"] == ("budget_exhausted" if name in ("scgd", "ascpg") else "optimal")
        assert -1e-14 < run["error"] <= run["gap"]
        assert not run["polished"]
    assert runs["scgd"]["oracle_calls"] == 3 * 500 * 100
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["scgd", "ascpg"])
def test_a_sublinear_solver_reports_its_true_gap_and_gets_no_help(portfolio, returns, name):
    table, path = returns
    result = portfolio("optimize", "--returns", path, "--solver", name, "--format", "json", status=4)
    reply = json.loads(result.stdout)
    error = cvxpy_model.objective_of(table, list(reply["weights"].values()), 5) - cvxpy_model.best_objective(
        table, 5
    )
    assert (reply["solver"]["name"], reply["solver"]["fallback"]) == (name, None)
    assert 0 < error <= reply["solver"]["gap"]


def test_the_miniature_of_the_paper(portfolio, tmp_path):
    reply = portfolio.json("validate", "--paper", "--quick", "--jobs", 2, "--plot", tmp_path / "paper.png")
    assert {(case["shape"], case["kappa"]) for case in reply["cases"]} == {
        (shape, kappa) for shape in ("rotated", "independent") for kappa in (2, 50)
    }
    for case in reply["cases"]:
        for run in case["solvers"]:
            assert (run["reduction"] <= 1e-10) == (run["name"] in ("csvrg1", "csvrg2", "gd"))
    assert "simulated" in reply["notes"][0]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--paper", "--simulate"], "Drop --simulate"),
        (["--quick", "--simulate"], "--paper"),
        (["--simulate", "--plot", "curves.bmp"], ".png"),
        (["--simulate", "--plot", "nowhere/curves.png"], "folder does not exist"),
    ],
)
def test_mistakes_are_named_before_any_work(portfolio, words, named):
    assert named in portfolio.error("validate", *words)
