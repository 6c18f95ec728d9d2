"""Trouble with the machine: damaged caches, a changed numba, threads, dead workers and full disks."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import threadpoolctl

from compsolvers.scenario import cores, linear
from portfolio_app import InputError, parallel

OPTIMIZE = "optimize", "--simulate"


def run(*words, before="", stdout=subprocess.PIPE, **environment):
    """The command in a process of its own, after the Python in `before`."""
    program = f"{before}\nfrom portfolio_app.cli import run\nrun()"
    return subprocess.run(
        [sys.executable, "-c", program, *words],
        env=os.environ | environment,
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
    )


def one_line(result):
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1), result.stderr
    return result.stderr


def test_only_the_first_run_compiles_and_a_damaged_kernel_heals(tmp_path):
    first, second = (run(*OPTIMIZE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert ("Compiling" in first.stderr, "Compiling" in second.stderr) == (True, False)
    (path,) = tmp_path.rglob("*linear_regret*.nbc")
    content = path.read_bytes()
    code = content.index(b"ELF") + 200 if b"ELF" in content else len(content) // 4
    path.write_bytes(content[:code] + bytes(512) + content[code + 512 :])
    healing, healed = (run(*OPTIMIZE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert ("Compiling" in healing.stderr, "Compiling" in healed.stderr) == (True, False)
    assert "Proven" in first.stdout
    assert first.stdout == second.stdout == healing.stdout == healed.stdout


def test_it_runs_without_numbas_private_hooks(tmp_path):
    # The call by address fails only once it is compiled, as it would if numba changed underneath.
    before = "import numba.core.cgutils as c; real = c.unpack_tuple\n" + (
        "import sys; c.unpack_tuple = lambda *a, **k: "
        "1 / 0 if 'compsolvers' in sys._getframe(1).f_code.co_filename else real(*a, **k)"
    )
    slow = run(*OPTIMIZE, "--risk", "evar", before=before, NUMBA_CACHE_DIR=str(tmp_path))
    assert "runs more slowly" in slow.stderr
    assert "solved by csvrg2" in slow.stdout
    assert slow.stdout.splitlines()[:-1] == run(*OPTIMIZE, "--risk", "evar").stdout.splitlines()[:-1]


@pytest.mark.parametrize("command", ["optimize", "backtest"])
def test_numba_switched_off(command):
    assert "NUMBA_DISABLE_JIT" in one_line(run(command, "--simulate", NUMBA_DISABLE_JIT="1"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("words", [["--help"], ["data", "--simulate", "--quiet", "--format", "csv"]])
def test_standard_output_on_a_full_disk(words):
    with Path("/dev/full").open("w") as full:
        assert "Cannot write to standard output: No space" in one_line(run(*words, stdout=full))


def die(shared, task):
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_killed_worker():
    with pytest.raises(InputError, match="worker process was killed"):
        parallel.run_tasks("", die, None, [1, 2], jobs=2)


def test_a_tls_scheduler_without_settings():
    assert "distributed.comm.tls" in one_line(
        run("backtest", "--simulate", "--scheduler", "tls://127.0.0.1:1")
    )


def test_a_worker_with_other_code_is_refused(portfolio, tmp_path):
    import distributed

    root = Path(parallel.__file__).parent
    root = next(folder for folder in root.parents if (folder / "compsolvers").is_dir())
    for package in ("portfolio_app", "compsolvers"):
        shutil.copytree(root / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "compsolvers/arrays.py").open("a") as source:
        source.write("EPSILON *= 2\n")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        start = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        with subprocess.Popen([*start, "--no-nanny", "--no-dashboard"], cwd=tmp_path) as worker:
            try:
                message = portfolio.error("backtest", "--simulate", "--scheduler", address)
            finally:
                worker.kill()
    assert "worker tcp://127.0.0.1:" in message
    assert "other Compfolio code" in message


@pytest.fixture
def fresh_cores():
    cores._cores.cache_clear()
    yield
    cores._cores.cache_clear()


def test_overlapping_calls_put_blas_back(fresh_cores):
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = counts()
        first, second = cores.single_threaded_blas(), cores.single_threaded_blas()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == before != {1}


def test_passes_use_the_cores_with_no_known_blas(fresh_cores, monkeypatch):
    monkeypatch.setattr(threadpoolctl.ThreadpoolController, "_load_libraries", lambda self: None)
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0, 1, 2}, raising=False)
    all_three = threading.Barrier(3, timeout=60)
    assert sorted(cores.on_all_cores(lambda _: all_three.wait(), [0, 1, 2])) == [0, 1, 2]


@pytest.mark.parametrize(
    "aim", [["--objective", "max-sharpe"], ["--objective", "target-return", "--target", "3"]]
)
def test_a_failure_of_highs_is_not_infeasible(portfolio, monkeypatch, aim):
    monkeypatch.setitem(linear._OPTIONS, "simplex_iteration_limit", 0)
    monkeypatch.setattr(linear, "_MOST_STRETCHES", 1)
    assert "IterationLimit" in portfolio.error(*OPTIMIZE, *aim, status=4)


def test_a_failure_of_highs_explains_no_conflict(portfolio, monkeypatch):
    import cvxpy

    def fail(*arguments, **keywords):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    assert "could not tell" in portfolio.error(*OPTIMIZE, "--max-weight", "1%", status=4)
