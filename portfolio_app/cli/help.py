"""A command's --help: its purpose and examples, the few options that most people need, and then the rest by group."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import click

from portfolio_app.support.text import listed, wrapped

_NAME_WIDTH = 27


@dataclass(frozen=True)
class OptionGroup:
    title: str
    example: str
    options: Sequence[click.Option]

    def only(self, *names: str, example: str | None = None) -> "OptionGroup":
        return OptionGroup(self.title, example or self.example, [o for o in self.options if o.name in names])

    def without(self, *names: str) -> "OptionGroup":
        return OptionGroup(self.title, self.example, [o for o in self.options if o.name not in names])

    def pick(self, settings: dict[str, Any]) -> dict[str, Any]:
        """This group's settings, leaving out those that were not given, so that the API's defaults hold."""
        names = (str(option.name) for option in self.options)
        return {name: settings[name] for name in names if settings.get(name) not in (None, (), [])}


def help_lines(text: str, groups: Sequence[OptionGroup], first: Sequence[str], width: int) -> Iterator[str]:
    """`text` is the command's docstring, in which a line that begins with `portfolio` is an example."""
    for paragraph in inspect.cleandoc(text).split("\n\n"):
        yield ""
        if not paragraph.startswith("portfolio "):
            yield from wrapped("  " + " ".join(paragraph.split()), width, "  ")
        for example in paragraph.splitlines() if paragraph.startswith("portfolio ") else ():
            yield from " \\\n".join(wrapped(f"  {example}", width - 2, "      ")).splitlines()
    by_name = {option.name: option for group in groups for option in group.options}
    leading = OptionGroup("Most used", "", [by_name[name] for name in first])
    for group in (leading, *(group.without(*first) for group in groups)):
        if group.options:
            yield from (
                "",
                *wrapped(
                    group.title + f" (for example {group.example})" * bool(group.example) + ":", width, "    "
                ),
            )
        for option in group.options:
            yield from _option_lines(option, width)


def usage_of(option: click.Option) -> str:
    if option.is_flag:
        return " / ".join([*option.opts, *option.secondary_opts])
    return f"{option.opts[0]} {option.metavar or option.type.name.upper()}"


def description_of(option: click.Option) -> str:
    text, bracket, default = (option.help or "").partition("[")
    choices = (
        f"One of {listed(option.type.choices, 20, 'or')}. " if isinstance(option.type, click.Choice) else ""
    )
    return " ".join(f"{text} {choices}{bracket}{default}".split())


def _option_lines(option: click.Option, width: int) -> Iterator[str]:
    name, indent = f"  {usage_of(option)}", " " * (_NAME_WIDTH + 2 if width >= 60 else 6)
    lines = wrapped(indent + description_of(option), width, indent)
    if len(name) + 2 > len(indent):
        return iter([name, *lines])
    return iter([name + lines[0][len(name) :], *lines[1:]])
