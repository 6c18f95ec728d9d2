"""From a file name to its bytes."""

import contextlib
import gzip
import io
import os
import sys
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypeAlias

from portfolio_app.errors import InputError
from portfolio_app.support.storage import expanded
from portfolio_app.support.text import near_miss, quoted

File: TypeAlias = str | os.PathLike[str]

MOST_BYTES = 500_000_000
# While a workbook is open, Excel keeps a small file beside it, whose name is the workbook's after this.
LOCK_PREFIX = "~$"
_PIECE_BYTES = 2**24
_GZIP_START = b"\x1f\x8b"


def name_of(file: File) -> str:
    return "standard input" if str(file) == "-" else str(file)


def read_bytes(file: File) -> bytes:
    """The content, unzipped if it is gzipped."""
    name = name_of(file)
    if Path(file).name.startswith(LOCK_PREFIX):
        raise InputError(
            f"{name} is the lock file of a workbook that is open, and holds no table. Leave it out, and name "
            f"{Path(file).name.removeprefix(LOCK_PREFIX)} itself."
        )
    try:
        if str(file) == "-":
            content = _bounded(sys.stdin.buffer, name)
        else:
            path = expanded(file)
            if path.stat().st_size > MOST_BYTES:
                raise too_large(name)
            with path.open("rb") as stream:
                content = _bounded(stream, name)
    except FileNotFoundError as error:
        raise InputError(f"There is no file {name}. {_near(Path(file))}") from error
    except IsADirectoryError as error:
        raise InputError(
            f"{name} is a folder. Name the files in it, as in {Path(file) / '*.csv'}."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from error
    if not content.startswith(_GZIP_START):
        return content
    try:
        with gzip.open(io.BytesIO(content)) as unzipped:
            return _bounded(unzipped, name)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}). Fetch or compress it again.") from error


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} holds over {MOST_BYTES // 10**6} MB, the limit for a table. Split it, or pass returns as a "
        ".npy file, which may be of any size."
    )


@contextlib.contextmanager
def damage_reported(name: str, kind: str) -> Iterator[None]:
    """Turns any error of a library that reads the bytes into an `InputError`. They raise many kinds on damage."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable {kind} ({quoted(error)}). Save it again, or as CSV."
        ) from error


def _bounded(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    pieces = []
    size = 0
    while piece := stream.read(_PIECE_BYTES):
        pieces.append(piece)
        size += len(piece)
        if size > MOST_BYTES:
            raise too_large(name)
    return b"".join(pieces)


def _near(path: Path) -> str:
    try:
        siblings = [entry.name for entry in path.parent.iterdir() if entry.suffix == path.suffix]
    except OSError:
        siblings = []
    return near_miss(path.name, siblings).lstrip() or "Check the name and the folder."
