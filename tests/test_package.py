"""The shape of the code, and how it behaves as a fresh process."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import compsolvers
import portfolio_app

ROOT = Path(__file__).parent.parent


def imports_of(folder, skip=None):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        if skip not in path.parts and path.stem != "__main__":
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import):
                    found.update(alias.name for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    found.add(node.module)
    return found


@pytest.mark.parametrize(
    ("folder", "skip", "forbidden"),
    [
        ("compsolvers", None, ("portfolio_app", "pandas", "click", "rich", "yfinance")),
        ("compsolvers/algorithms", None, ("compsolvers.scenario", "numba")),
        ("portfolio_app", "cli", ("click", "portfolio_app.cli")),
        (
            "portfolio_app/data",
            None,
            ("portfolio_app.strategy", "portfolio_app.allocation", "compsolvers.scenario"),
        ),
    ],
)
def test_imports_run_one_way(folder, skip, forbidden):
    found = imports_of(folder, skip)
    assert "numpy" in found or "compsolvers.arrays" in found
    assert not [name for name in found if name.startswith(forbidden)]


@pytest.mark.parametrize("package", [compsolvers, portfolio_app])
def test_every_public_name_exists(package):
    assert all(hasattr(package, name) for name in package.__all__)


def run(*words, flags=(), **environment):
    command = [sys.executable, *flags, "-m", "portfolio_app", *words]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_help_imports_no_numerical_package():
    assert run("--version").stdout.strip() == f"compfolio, version {portfolio_app.__version__}"
    imported = run("optimize", "--help", flags=["-X", "importtime"]).stderr
    assert "click" in imported
    assert "numpy" not in imported


def test_runs_with_no_writable_cache(write):
    # Not even root can make a folder inside a file. Only that folder is tried.
    blocked = str(write("a-file", "") / "cache")
    result = run(
        "optimize",
        "--simulate",
        NUMBA_CACHE_DIR=blocked,
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
    )
    assert "Compiling" in result.stderr
    assert "Proven within" in result.stdout
