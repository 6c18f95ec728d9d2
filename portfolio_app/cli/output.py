"""Sends a command's result to standard output or a file, as a table, JSON or CSV, and its notes to standard error."""

import csv
import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import click

from portfolio_app.cli.command import Settings
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import SolverError
from portfolio_app.support.storage import write_text
from portfolio_app.support.text import csv_cell, printable

if TYPE_CHECKING:
    from portfolio_app.model.solving import SolverReport

SCHEMA = 1


class Result(Protocol):
    @property
    def notes(self) -> Sequence[str]: ...

    def to_dict(self) -> dict[str, Any]: ...


def emit(
    settings: Settings,
    result: Result,
    *,
    as_csv: Callable[[], Iterable[Sequence[object]]],
    as_table: Callable[[], Iterable[str | Grid]],
) -> None:
    notes, data = (*result.notes, *getattr(result, "caveats", ())), getattr(result, "data", None)
    if not settings.get("quiet"):
        for note in notes:
            click.echo(f"Note: {printable(note)}", err=True)
    target = None if settings.get("output") in (None, "-") else settings["output"]
    kind = settings.get("format") or (Path(target).suffix.lower()[1:] if target else "table")
    if kind == "json":
        reply = (
            {"schema": SCHEMA, "notes": list(notes)}
            | ({"data": data.to_dict()} if data else {})
            | result.to_dict()
        )
        text = json.dumps(_without_nan(reply), indent=2, allow_nan=False) + "\n"
    elif kind == "csv":
        buffer = io.StringIO()
        cells = (
            [csv_cell(cell) if isinstance(cell, str) else _without_nan(cell) for cell in row]
            for row in as_csv()
        )
        csv.writer(buffer, lineterminator="\n").writerows(cells)
        text = buffer.getvalue()
    else:
        text = _render(as_table(), styled=target is None and sys.stdout.isatty())
    if target is None and kind == "csv":
        # It is data, whatever the terminal can show.
        click.echo(text.encode("utf-8", "backslashreplace"), nl=False)
    elif target is None:
        encoding = sys.stdout.encoding or "utf-8"
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding), nl=False)
    else:
        write_text(target, text)
    if isinstance(result, Reportable) and settings.get("plot"):
        result.plot().save(settings["plot"])
    if isinstance(result, Reportable) and settings.get("report"):
        unsaid = ("format", "output", "plot", "report", "quiet", "bounds", "groups", "limit", "view")
        given = {name: _as_typed(value) for name, value in settings.items()}
        result.report(
            settings["report"], {k: v for k, v in given.items() if k not in unsaid and v not in (None, "")}
        )
    for name in (settings.get(option) for option in ("plot", "report")) if not settings.get("quiet") else ():
        if name:
            click.echo(printable(f"Wrote {name}."), err=True)


def require_optimal(reports: "Iterable[SolverReport]", tol: float) -> None:
    """After the result is out, so that a user sees what was found even when it is not proven."""
    gaps = [report.relative_gap for report in reports if not report.usable]
    if math.inf in gaps:
        raise SolverError("The weights are not proven, and may break a limit: see the notes.")
    if gaps:
        raise SolverError(f"The relative gap is {max(gaps):.1e}, above --tol {tol:g}.")


def records(rows: Sequence[dict[str, Any]]) -> list[Sequence[object]]:
    """Dictionaries with the same keys as CSV rows, under a header."""
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def _as_typed(value: Any) -> Any:
    if isinstance(value, dict):
        return " ".join(f"{name}={item}" for name, item in value.items())
    return " ".join(value) if isinstance(value, tuple) else value


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _render(blocks: Iterable[str | Grid], styled: bool) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def plain(text: str) -> Text:
        return Text(printable(text).replace("\n", " "))

    buffer = io.StringIO()
    # Wide enough never to cut a name or a figure: a terminal wraps what does not fit.
    console = Console(file=buffer, force_terminal=styled, width=10_000, highlight=False)
    lines = box.SIMPLE if "utf" in (sys.stdout.encoding or "utf-8").lower() else box.ASCII2
    for block in blocks:
        if isinstance(block, str):
            console.print(plain(block), soft_wrap=True)
            continue
        table = Table(box=lines, show_footer=block.footer is not None, show_edge=False, pad_edge=False)
        for place, title in enumerate(block.header):
            footer = plain(block.footer[place]) if block.footer else ""
            table.add_column(plain(title), footer, justify="right" if place else "left", no_wrap=True)
        for row in block.rows:
            table.add_row(*map(plain, row))
        console.print(table)
    return "".join(line.rstrip() + "\n" for line in buffer.getvalue().splitlines())
