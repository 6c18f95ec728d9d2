"""Trouble with the machine or with HiGHS gets one true line."""

from pathlib import Path

import pytest

from compsolvers.scenario import linear_program
from tests.processes import OPTIMIZE, one_line, run


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("words", [["--help"], ["data", "--simulate", "--quiet", "--format", "csv"]])
def test_standard_output_on_a_full_disk(words):
    with Path("/dev/full").open("w") as full:
        assert "Cannot write to standard output: No space" in one_line(run(*words, stdout=full))


@pytest.mark.parametrize(
    "aim", [["--objective", "max-sharpe"], ["--objective", "target-return", "--target", "3"]]
)
def test_a_failure_of_highs_is_not_infeasible(portfolio, monkeypatch, aim):
    monkeypatch.setitem(linear_program._OPTIONS, "simplex_iteration_limit", 0)
    monkeypatch.setattr(linear_program, "_MOST_STRETCHES", 1)
    assert "IterationLimit" in portfolio.error(*OPTIMIZE, *aim, status=4)


def test_a_failure_of_highs_explains_no_conflict(portfolio, monkeypatch):
    import cvxpy

    def fail(*arguments, **keywords):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    assert "could not tell" in portfolio.error(*OPTIMIZE, "--max-weight", "1%", status=4)
