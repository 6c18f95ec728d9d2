"""A setting as a flag. Values stay text here, and `commands` reads them."""

from collections.abc import Sequence

import click

from portfolio_app.messages import Mention, as_flag
from portfolio_app.settings.kinds import Nested, OneOf, Switch
from portfolio_app.settings.setting import Setting
from portfolio_app.support.text import listed, quoted


def has_flag(setting: Setting) -> bool:
    return not isinstance(setting.kind, Nested)


def flag_of(setting: Setting) -> str:
    """`--max-weight`, or `--percent / --no-percent`."""
    flag = as_flag(Mention(setting.name, None))
    if isinstance(setting.kind, Switch) and setting.kind.negatable:
        return f"{flag} / {as_flag(Mention(setting.name, False))}"
    return flag


def usage_of(setting: Setting) -> str:
    """`--max-weight FRACTION`, or the heading of a table in a config file."""
    if not has_flag(setting):
        return f"[{setting.name}]"
    if isinstance(setting.kind, Switch):
        return flag_of(setting)
    return f"{flag_of(setting)} {setting.placeholder or setting.kind.placeholder}"


def click_option(setting: Setting) -> click.Option:
    kind = setting.kind
    if isinstance(kind, Switch):
        return click.Option([flag_of(setting)], is_flag=True, default=None)
    # These types only tell a shell what to complete.
    completion = None
    if isinstance(kind, OneOf):
        completion = click.Choice(kind.names).shell_complete
    elif kind.names_files:
        completion = click.Path().shell_complete
    if kind.names_files and not kind.repeats:
        return click.Option(
            [flag_of(setting)], multiple=True, callback=_only_value, shell_complete=completion
        )
    return click.Option([flag_of(setting)], multiple=kind.repeats, shell_complete=completion)


def _only_value(_: click.Context, flag: click.Parameter, values: Sequence[str]) -> str | None:
    """By itself click keeps the last, so a file would be left out without a word."""
    distinct = list(dict.fromkeys(values))
    if len(distinct) > 1:
        raise click.UsageError(
            f"{flag.opts[0]} takes one value, but was given {listed(map(quoted, distinct))}. Keep one, or join "
            "them in one file."
        )
    return next(iter(distinct), None)


def one_value_a_flag(words: Sequence[str], settings: Sequence[Setting]) -> list[str]:
    """Rewrites `--tickers A B` as `--tickers A --tickers B`, which is the only form that click knows."""
    list_flags = {flag_of(setting) for setting in settings if setting.kind.takes_words}
    rewritten: list[str] = []
    open_flag = None
    for word in words:
        if word.startswith("-") and word != "-":
            flag = word.partition("=")[0]
            open_flag = flag if flag in list_flags else None
        elif open_flag is not None and rewritten[-1] != open_flag:
            rewritten.append(open_flag)
        rewritten.append(word)
    return rewritten
