"""Each setting is declared once, and every front end follows the declaration."""

import ast
import inspect
import re
from itertools import takewhile

import pytest

import portfolio_app
from portfolio_app.cli import main
from portfolio_app.commands.catalog import COMMANDS
from portfolio_app.settings.catalog import DEFAULTS, GROUPS, SETTINGS, defaults_in, settings_of
from tests.test_layers import FILES

APPLICATION = {module: path for module, path in FILES.items() if module.startswith("portfolio_app")}


def test_no_setting_is_declared_twice_or_for_an_unknown_command():
    assert sum(len(group.settings) for group in GROUPS) == len(SETTINGS)
    for setting in SETTINGS.values():
        assert set(setting.variants) <= set(setting.commands) <= set(COMMANDS), setting.name


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_has_a_flag_for_each_of_its_settings(command):
    assert {each.name for each in main.commands[command].params} == settings_of(command).keys() - {
        "bounds",
        "groups",
        "symbols",
    }


@pytest.mark.parametrize(
    "name", [*sorted(COMMANDS.keys() & portfolio_app.__all__), "load_returns", "Strategy", "Constraints"]
)
def test_a_keyword_has_the_default_of_its_setting(name):
    declared = defaults_in(name) if name in COMMANDS else DEFAULTS
    keywords = inspect.signature(getattr(portfolio_app, name)).parameters.values()
    # None leaves the choice to a strategy or to the data.
    defaults = {
        each.name: each.default
        for each in keywords
        if each.name in declared and isinstance(each.default, str | int | float)
    }
    assert defaults == {name: declared[name] for name in defaults}


def mentions():
    """The arguments of each call of `option` that are written out, from the first."""
    for path in APPLICATION.values():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option":
                written = list(takewhile(lambda each: isinstance(each, ast.Constant), node.args))
                if written:
                    yield [each.value for each in written]


def test_messages_name_only_real_settings_and_choices():
    named = list(mentions())
    assert len(named) > 200
    for name, *values in named:
        assert name in SETTINGS
        choices = getattr(SETTINGS[name].kind, "names", None)
        if choices and values:
            assert values[0] in choices, name


def test_only_the_command_line_spells_a_flag():
    flag = re.compile("|".join(f"--{name.replace('_', '-')}\\b" for name in SETTINGS))
    for module, path in APPLICATION.items():
        if module.startswith(("portfolio_app.cli", "portfolio_app.commands.catalog")):
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                prose = re.sub("`portfolio [^`]*`", "", node.value)  # a whole command line may be quoted
                assert not flag.search(prose), (module, node.lineno)
