"""Writes options.md and api.md from the source. Run it after changing an option or a docstring; a test checks them."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from portfolio_app.cli import main
from portfolio_app.cli.help import description_of, usage_of
from portfolio_app.support.text import listed

_MODULES = "portfolio_app", "portfolio_app.sklearn", "compsolvers", "compsolvers.problems"
_MADE = "`python docs/make_reference.py` writes this page from the source."


def options_page() -> Iterator[str]:
    yield from ("# Options", "", f"{_MADE} Defaults are in brackets.", "")
    yield "With `_` for `-`, most options are also keys of the [config file](strategies.md#config-files), and in Python"
    yield from (
        "keywords of `load_returns`, `Strategy`, `Constraints`, `Solver` or the command's [function](api.md).",
        "",
    )
    yield from ("| Command | What it does |", "|---|---|")
    commands: dict[str, Any] = main.commands
    yield from (f"| `{name}` | {command.help.splitlines()[0]} |" for name, command in commands.items())
    titles: dict[tuple[str, str], str] = {}
    takers: dict[tuple[str, str], list[str]] = {}
    for name in ("optimize", *commands):
        for group in commands[name].groups:
            for option in group.options:
                titles.setdefault(key := (usage_of(option), description_of(option)), group.title)
                takers[key] = [each for each in commands if each == name or each in takers.get(key, ())]
    for title in dict.fromkeys(titles.values()):
        yield from ("", f"## {title}", "", "| Option | Meaning | Commands |", "|---|---|---|")
        for key in (key for key in titles if titles[key] == title):
            others = [name for name in commands if name not in takers[key]]
            where = (
                ", ".join(takers[key])
                if len(others) > 4
                else f"all but {listed(others)}"
                if others
                else "all"
            )
            yield (
                "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{key[0]}`", key[1], where)) + " |"
            )


def api_page() -> Iterator[str]:
    yield from ("# Python API", "", f"{_MADE} `help(name)` adds the types and an example.")
    for module in map(import_module, _MODULES):
        yield from ("", f"## {module.__name__}")
        things = {name: getattr(module, name) for name in module.__all__}
        for name, thing in sorted(things.items(), key=lambda item: inspect.isclass(item[1])):
            yield from ("", f"### {name}", "")
            is_result = inspect.isclass(thing) and (
                hasattr(thing, "report") or issubclass(thing, Exception | str)
            )
            if not is_result and not getattr(thing, "_is_protocol", False):
                yield from ("```text", *_wrapped(f"{name}{_signature(thing)}"), "```", "")
            yield _prose(thing)
            if (
                inspect.isclass(thing)
                and module.__name__.startswith("portfolio_app")
                and (members := _members(thing))
            ):
                yield from ("", "| Member | |", "|---|---|", *members)


def _signature(thing: Any) -> str:
    parameters = inspect.signature(thing).parameters.values()
    bare = [
        each.replace(annotation=each.empty)
        for each in parameters
        if each.name != "self" and each.kind != each.VAR_KEYWORD
    ]
    return str(inspect.Signature(bare))


def _wrapped(call: str) -> list[str]:
    return [
        ("    " if k else "") + line.strip() for k, line in enumerate(re.findall(r".{1,100}(?:, |$)", call))
    ]


def _prose(thing: Any) -> str:
    return (inspect.getdoc(thing) or "").split("\n>>>")[0].strip()


def _members(cls: type) -> list[str]:
    """Those that this project defines."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("portfolio_app")]
    rows = []
    for name, member in sorted({name: each for base in ours for name, each in vars(base).items()}.items()):
        if name[0] != "_" and name != "repeated_by" and not name.startswith("set_"):
            if isinstance(member, property | cached_property):
                rows.append(f"| `{name}` | {' '.join(_prose(member).split())} |")
            elif inspect.isfunction(member):
                rows.append(f"| `{name}{_signature(member)}` | {' '.join(_prose(member).split())} |")
    return rows


PAGES = {"options.md": options_page, "api.md": api_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        Path(__file__).with_name(file).write_text("\n".join(page()) + "\n", encoding="utf-8")
