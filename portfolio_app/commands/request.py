"""A command with its settings: those given directly, over those of a config file."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from portfolio_app.commands.catalog import COMMANDS
from portfolio_app.commands.config import checked_keys, read_config
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import Note, collecting, note, warn
from portfolio_app.objectives import OBJECTIVES
from portfolio_app.settings.catalog import settings_of
from portfolio_app.settings.kinds import BadValueError
from portfolio_app.settings.setting import Setting
from portfolio_app.support.storage import expanded
from portfolio_app.support.text import listed, quoted, suggestion

# Only one of each set can hold, so one that is given directly replaces any of them in a config file.
_RIVALS = (
    ("prices", "returns", "simulate"),
    ("weights", "holdings"),
    ("weights", "transactions"),
    ("tax_rate", "tax_rate_short"),
    ("tax_rate", "tax_rate_long"),
)
# These belong to the objective that they came with.
_OBJECTIVES_OWN = ("target", *(each.own_setting for each in OBJECTIVES.values() if each.own_setting))
# People expect these to add to those of a config file, but they replace them.
_SEEM_TO_ADD_UP = ("limit", "view")
# In Python, these may be a table in place of a file.
_MAY_BE_TABLES = ("prices", "returns")


@dataclass(frozen=True)
class Request:
    """`values` has only what was given, so that the defaults of the function that does the work hold.

    `direct` names those that came as flags, or as keys for `run`. They must have a use. A config file may serve several
    commands, so its settings need not.
    """

    command: str
    values: Mapping[str, Any]
    direct: frozenset[str]
    # Those from reading the settings.
    notes: tuple[Note, ...] = ()

    def get(self, name: str) -> Any:
        """None if it was not given."""
        return self.values.get(name)

    def pick(self, *names: str) -> dict[str, Any]:
        """Those of them that were given, to pass on as keywords."""
        return {name: self.values[name] for name in names if name in self.values}

    def direct_among(self, names: Iterable[str]) -> list[str]:
        return sorted(self.direct.intersection(names))

    def config_files(self) -> list[str]:
        names = [self.get("config"), *(self.get("compare") or ())]
        return [name for name in names if name]

    def changed(self, **values: Any) -> "Request":
        """With these values in place of its own. None takes a setting away."""
        return replace(self, values=_without_blanks({**self.values, **values}))

    def over_file(self, path: Path, despite_direct: Collection[str] = ()) -> "Request":
        """With a config file's values in place of all that were not given directly."""
        stored = read_config(path)
        kept = set(self.direct).difference(despite_direct)
        kept.update(*(rivals for rivals in _RIVALS if kept.intersection(rivals)))

        changes: dict[str, Any] = {}
        if "objective" in stored and stored["objective"] != self.get("objective"):
            if "objective" in kept:
                kept.update(_OBJECTIVES_OWN)
            changes = {name: None for name in _OBJECTIVES_OWN if name not in kept}

        for name, setting in settings_of(self.command).items():
            if name in stored and name not in kept:
                changes[name] = _read(setting, stored[name], path)
            elif name in _SEEM_TO_ADD_UP and stored.get(name):
                note(
                    "config-replaced",
                    f"The typed {option(name)} replaces every {name} in {path}. To keep those too, add it there.",
                )
        return self.changed(**changes)


def request_for(command: str, settings: Mapping[str, Any]) -> Request:
    """Reads each value by its kind, and then any config file that the settings name."""
    if not isinstance(command, str) or command not in COMMANDS:
        raise InputError(f"There is no command {quoted(command)}. {suggestion(command, list(COMMANDS))}")
    if not isinstance(settings, Mapping):
        raise InputError(
            f"The settings must be a mapping such as {{'simulate': True}}, not {quoted(settings)}."
        )
    given = _without_blanks(checked_keys(settings))
    taken = settings_of(command)
    values = _without_blanks({name: _read(taken[name], given[name]) for name in given if name in taken})
    request = Request(command, values, frozenset(values))
    with collecting() as notes:
        if idle := [name for name in given if name not in taken]:
            warn("unused-setting", f"{command} has no use for {listed(map(option, idle), len(idle))}.")
        if request.get("config"):
            request = request.over_file(expanded(request.get("config")))
    return replace(request, notes=tuple(notes))


def _read(setting: Setting, value: Any, config: Path | None = None) -> Any:
    if setting.name in _MAY_BE_TABLES and hasattr(value, "shape"):
        return value
    try:
        return setting.kind.read(value, config.parent if config else None)
    except BadValueError as error:
        place = f"{config}: {setting.name}" if config else option(setting.name)
        raise InputError(f"{place}: {error}", setting=setting.name) from error


def _without_blanks(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if not _is_blank(value)}


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, tuple | list | dict) and not value)
