"""A command's result, and its forms as text: a table, JSON or CSV."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from portfolio_app.display.grid import Grid
from portfolio_app.display.terminal import rendered
from portfolio_app.errors import InputError, SolverError
from portfolio_app.messages import option
from portfolio_app.notes import Note, as_note, notes_record
from portfolio_app.support.text import csv_cell

if TYPE_CHECKING:
    from portfolio_app.model.solving import SolverReport

# The version of the JSON output.
SCHEMA = 1
RULE = "\u2500"

Rows = Iterable[Sequence[object]]


@dataclass(frozen=True)
class Answer:
    """`result` is a dataclass with `notes` and `to_dict`. `summary` makes its table, and `rows` its CSV.

    A command whose work is to write its own `output` has no `rows`, and its summary only says what it wrote.
    `solves` are the reports of the solves that had to reach the relative gap `tol`. A `refusal` ends the command once
    the result is out.
    """

    result: Any
    summary: Callable[[Any], Iterable[str | Grid]]
    rows: Callable[[Any], Rows] | None
    solves: "Sequence[SolverReport]" = ()
    tol: float = 0.0
    refusal: InputError | None = None

    def notes(self) -> list[Note]:
        """With the caveats, which take further solves on first use."""
        caveats = getattr(self.result, "caveats", ())
        return [as_note(each) for each in (*self.result.notes, *caveats)]

    def text(self, form: str, width: int, styled: bool = False, rule: str = RULE) -> str:
        """`form` is "json", "csv" or anything else for a table, which the other arguments are for."""
        if form == "json":
            return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"
        if form == "csv":
            return self._csv()
        return rendered(self.summary(self.result), width, styled, rule)

    def to_dict(self) -> dict[str, Any]:
        """The whole JSON output, with None for each number that is not finite."""
        notes = notes_record(self.notes())
        reply: dict[str, Any] = {"schema": SCHEMA, **notes}
        if data := getattr(self.result, "data", None):
            reply["data"] = data.to_dict()
        return dict(_without_nan(reply | self.result.to_dict() | notes))

    def require_proof(self) -> None:
        """Call it once the result is out, so that a user sees what was found even when it is not proven."""
        if self.refusal:
            raise self.refusal
        gaps = [report.relative_gap for report in self.solves if not report.usable]
        if math.inf in gaps:
            raise SolverError("The weights are not proven, and may break a limit: see the notes.")
        if gaps:
            raise SolverError(f"The relative gap is {max(gaps):.1e}, above {option('tol', f'{self.tol:g}')}.")

    def _csv(self) -> str:
        assert self.rows is not None, "a command with no rows takes no format"
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        for row in self.rows(self.result):
            writer.writerow([csv_cell(cell) if isinstance(cell, str) else _without_nan(cell) for cell in row])
        return buffer.getvalue()


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
