"""The setting `row`, by which the user says what a row is, and the error that asks for it."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Sequence

from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.tables.table import name_key
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.text import counted, listed, quoted

_KINDS = {"shares": Kind.POSITION, "cash": Kind.CASH, "ignore": Kind.LEFT_OUT}
_MEANINGS = {"shares": "to trust its shares", "cash": "to count it as cash", "ignore": "to leave it out"}
_LINES = re.compile(r"(?:(\d{1,9}):)?(\d{1,9})(?:-(\d{1,9}))?")
_MOST_SHOWN = 12
_MOST_NAMED = 200
_LONGEST_LABEL = 60


class Rulings:
    """Each is "WHICH=WORD". WHICH is a row's label, lines such as 5,8-9 or 2:5 (table and line), "table 2" or "all"."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._words: dict[str, str] = {}
        for text in texts:
            which, _, word = str(text).rpartition("=")
            if not which.strip() or name_key(word) not in _KINDS:
                raise InputError(
                    f"{option('row')} cannot be {quoted(text)}. Give a line or a label, and then "
                    f"{listed((f'={word}' for word in _KINDS), last_word='or')}."
                )
            self._words[name_key(which)] = name_key(word)
        self._unused = set(self._words)

    def on_table(self, number: int) -> str | None:
        """The word for a whole table. "all" speaks only of rows."""
        self._unused.discard(f"table {number}")
        return self._words.get(f"table {number}")

    @property
    def trust_all(self) -> bool:
        return self._words.get("all") == "shares"

    def apply(self, entry: Entry) -> None:
        for which, word in self._words.items():
            if which == name_key(entry.label) or _names_line(which, entry):
                self._unused.discard(which)
                _rule(entry, word)
        if self.trust_all:
            self._unused.discard("all")
            entry.ruled |= entry.kind is Kind.POSITION

    def check_used(self, source: str) -> None:
        if self._unused:
            raise InputError(
                f"{option('row')}: {source} has no row with a number that is {quoted(min(self._unused))}. "
                f"The command data shows the lines and labels of {option('holdings')}."
            )


def _names_line(which: str, entry: Entry) -> bool:
    matches = [_LINES.fullmatch(part.strip()) for part in which.split(",")]
    if not all(matches):
        return False
    for match in filter(None, matches):
        table, first, last = match.groups()
        if int(table or entry.table) == entry.table and int(first) <= entry.line <= int(last or first):
            return True
    return False


def _rule(entry: Entry, word: str) -> None:
    if word == "cash" and math.isnan(entry.value):
        entry.value = entry.shares if math.isnan(entry.worth) else entry.worth
    if word == "shares":
        entry.asset = entry.asset or entry.label
    has_size = not math.isnan(entry.value) or (word == "shares" and not math.isnan(entry.shares))
    if word != "ignore" and not (has_size and (entry.asset or word == "cash")):
        entry.doubt(f"it has no name or no number to be taken as {word}")
        return
    entry.kind = _KINDS[word]
    entry.reason = "at your word"
    entry.in_totals |= word != "ignore"
    entry.ruled = True


def described(entry: Entry) -> str:
    """For a message: its label, its line and its amount."""
    amount = "" if math.isnan(entry.worth) else f", {entry.worth:,.2f}"
    return f"{quoted(entry.label or 'no name')} (line {entry.line}{amount})"


def which_of(chosen: Sequence[Entry], entries: Sequence[Entry]) -> str:
    """How the setting names the `chosen`. A label still holds for next month's export, so it comes before a line."""
    label = name_key(chosen[0].label)
    is_plain = (
        0 < len(label) <= _LONGEST_LABEL and label.isprintable() and not re.fullmatch(r"[-\d:, ]+", label)
    )
    if (
        is_plain
        and label != "all"
        and [each for each in entries if name_key(each.label) == label] == list(chosen)
    ):
        return chosen[0].label
    tables_by_line = Counter(line for line, _ in {(each.line, each.table) for each in entries})
    places = (
        f"{each.table}:{each.line}" if tables_by_line[each.line] > 1 else str(each.line) for each in chosen
    )
    return ",".join(dict.fromkeys(places))


def ruling(which: str, word: str) -> str:
    return option("row", shlex.quote(f"{which}={word}"))


def refuse_unclear(entries: Sequence[Entry], source: str) -> None:
    unclear = of_kind(entries, Kind.UNCLEAR)
    if not unclear:
        return
    by_reason: dict[str, list[Entry]] = {}
    for entry in unclear:
        by_reason.setdefault(entry.reason, []).append(entry)
    lines = [f"{source} does not reconcile."]
    for reason, alike in list(by_reason.items())[:_MOST_SHOWN]:
        which = which_of(alike[:_MOST_NAMED], entries)
        ways = [alike[0].advice, *(f"{ruling(which, word)} {_MEANINGS[word]}" for word in alike[0].rulings)]
        lines.append(f"- {listed(map(described, alike))}: {reason}. Give {', or '.join(filter(None, ways))}.")
    if len(by_reason) > _MOST_SHOWN:
        rest = counted(len(by_reason) - _MOST_SHOWN, "further fault")
        lines.append(f"- {rest}. To trust the shares of every position, give {ruling('all', 'shares')}.")
    lines.append(f"The command data shows how it reads each row of {option('holdings')}.")
    raise InputError("\n".join(lines), setting="row")
