"""Reads a TOML config file. Its top-level keys are the names of options, with underscores."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from portfolio_app.errors import InputError
from portfolio_app.support.text import quoted, suggestion

# A file may state `version`. One that does not is of version 1.
VERSION = 1
_MOST_BYTES = 5_000_000


def config_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the config file {path}: {error.strerror}.") from error
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path} is over {_MOST_BYTES // 10**6} MB, the limit for a config file.")
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error


def read_config(path: Path, known_keys: Sequence[str]) -> dict[str, Any]:
    text = config_text(path)
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Text and percentages need quotes, as in max_weight = "40%".'
        ) from error
    version = settings.pop("version", VERSION)
    if version != VERSION:
        raise InputError(
            f"{path} is of version {quoted(version)}, but this release reads {VERSION}. Upgrade it."
        )
    for key in settings:
        if key not in known_keys:
            raise InputError(f"{path}: there is no setting {quoted(key)}. {suggestion(key, known_keys)}")
    return settings
