"""The public names, and how the package behaves as a fresh process."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import tomllib
import typing
from importlib import import_module, metadata

import pytest

import portfolio_app
from tests.test_layers import IMPORTS, ROOT

PACKAGES = "portfolio_app", "compsolvers", "compsolvers.scenario", "compsolvers.problems"
PUBLIC = [(package, name) for package in PACKAGES for name in import_module(package).__all__]


@pytest.mark.parametrize(("package", "name"), PUBLIC)
def test_every_public_name_has_an_example_that_runs(package, name):
    thing = getattr(import_module(package), name)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        assert thing.__doc__
        return
    scope = dict(vars(import_module(thing.__module__)))
    example = doctest.DocTestParser().get_doctest(thing.__doc__, scope, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("allocation", "Allocation"),
        ("allocation", "optimize"),
        ("backtesting.results", "Backtest"),
        ("backtesting.results", "Run"),
        ("backtesting.runner", "backtest"),
        ("frontiers", "frontier"),
        ("paper", "reproduce_paper"),
        ("report.chart", "Chart"),
        ("trading.orders", "rebalance"),
        ("validation", "validate"),
    ],
)
def test_released_paths_still_import(path, name):
    thing = getattr(import_module(f"portfolio_app.{path}"), name)
    assert thing is getattr(sys.modules[thing.__module__], name)


def run(*words, flags=(), **environment):
    command = [sys.executable, *flags, "-m", "portfolio_app", *words]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_help_imports_no_numerical_package():
    assert run("--version").stdout.strip() == f"compfolio, version {portfolio_app.__version__}"
    imported = run("optimize", "--help", flags=["-X", "importtime"]).stderr
    assert "click" in imported
    assert "numpy" not in imported


def test_a_plain_strategy_loads_no_numerical_package():
    program = "import sys, portfolio_app; portfolio_app.Strategy(risk='cvar'); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


@pytest.mark.parametrize(("package", "name"), PUBLIC)
def test_annotations_resolve(package, name):
    thing = getattr(import_module(package), name)
    members = [getattr(each, "fget", getattr(each, "func", each)) for _, each in inspect.getmembers(thing)]
    for each in (thing, *filter(inspect.isfunction, members if inspect.isclass(thing) else ())):
        assert typing.get_type_hints(each).keys() >= getattr(each, "__annotations__", {}).keys()


def test_what_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [project["optional-dependencies"][name] for name in ("cluster", "jax", "sklearn")]
    declared = {
        re.split("[>\\[]", line)[0].lower() for lines in (project["dependencies"], *extras) for line in lines
    }
    imported = {module.split(".")[0] for found in IMPORTS.values() for module, _ in found}
    distributions = metadata.packages_distributions()
    for module in imported - sys.stdlib_module_names - {"portfolio_app", "compsolvers"}:
        assert declared & {name.lower().replace("_", "-") for name in distributions[module]}, module
