"""What reading has to tell about lines: those left out, those in doubt, and those that stop the run."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from portfolio_app.data.transactions.transaction import Type
from portfolio_app.data.transactions.vocabulary import spaced
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import Level, note
from portfolio_app.support.text import listed, quoted

IGNORE = "ignore"
# A purchase or a sale, by its signs.
TRADE = "trade"
_CHOICES = *Type, TRADE, IGNORE
_MOST_FAULTS = 40
_MOST_LINES = 8


class LeftOut(NamedTuple):
    file: str
    line: int
    reason: str


class Findings:
    """Faults are gathered from all files, so that the user sees them at once."""

    def __init__(self) -> None:
        self.left_out: list[LeftOut] = []
        self._remarks: dict[tuple[str, str, Level, str], list[int]] = {}
        self._faults: dict[tuple[str, str], list[int]] = {}
        # By file and word, the lines for which each type is the likeliest.
        self._guesses: dict[tuple[str, str], dict[str, list[int]]] = {}

    def leave_out(self, file: str, line: int, reason: str) -> None:
        self.left_out.append(LeftOut(file, line, reason))
        self.remark("rows-left-out", file, line, f"left out, as {reason}", Level.INFO)

    def remark(self, code: str, file: str, line: int, text: str, level: Level = Level.WARNING) -> None:
        self._remarks.setdefault((code, file, level, text), []).append(line)

    def fault(self, file: str, line: int, text: str) -> None:
        self._faults.setdefault((file, text), []).append(line)

    def unknown(self, file: str, line: int, word: str, guess: str) -> None:
        self._guesses.setdefault((file, word), {}).setdefault(guess, []).append(line)
        text = f"{quoted(word)} is no known type" if word else "it has no known type"
        self.fault(file, line, text)

    def tell(self) -> None:
        """Refuses the faults, or else makes the notes."""
        if self._faults:
            raise InputError(self._refusal(), setting="type")
        for (code, file, level, text), lines in self._remarks.items():
            note(code, f"{file}, {_lines(lines)}: {text}.", level)

    def _refusal(self) -> str:
        faults = list(self._faults.items())
        rows = ["Some transactions cannot be read."]
        rows += [f"- {file}, {_lines(lines)}: {text}." for (file, text), lines in faults[:_MOST_FAULTS]]
        if len(faults) > _MOST_FAULTS:
            rows.append(f"- {len(faults) - _MOST_FAULTS:,} further faults.")
        if self._guesses:
            options = _options(list(dict.fromkeys(self._suggestions()))[:_MOST_FAULTS])
            rows.append(f"Say what they are. These are guesses, which you should check: {options}")
            rows.append(f"The types are {listed(_CHOICES, len(_CHOICES))}.")
        broken = [(file, lines) for (file, text), lines in faults if not text.endswith("no known type")]
        if broken:
            places = [f"{_place(file, lines)}={IGNORE}" for file, lines in broken]
            rows.append(f"Correct the other lines, or leave them out with {_options(places[:_MOST_FAULTS])}")
        return "\n".join(rows)

    def _suggestions(self) -> Iterator[str]:
        """One for a word, if its rows are all of a kind, and otherwise one for each kind's lines."""
        for (file, word), guesses in self._guesses.items():
            if word and len(guesses) == 1:
                yield f"{word}={min(guesses)}"
            elif word and set(guesses) == {Type.BUY, Type.SELL}:
                yield f"{word}={TRADE}"
            else:
                yield from (f"{_place(file, lines)}={guess}" for guess, lines in guesses.items())


def _place(file: str, lines: Sequence[int]) -> str:
    return f"{Path(file).name}:{','.join(map(str, lines))}"


def _options(values: Iterable[str]) -> str:
    return " ".join(option("type", shlex.quote(value)) for value in values)


def _lines(lines: Sequence[int]) -> str:
    distinct = list(dict.fromkeys(lines))
    return f"line{'s' if len(distinct) > 1 else ''} {listed(sorted(distinct), _MOST_LINES)}"


class OwnTypes:
    """The setting `type`. Each is "WORD=TYPE", where WORD is words of a row, its asset, or FILE:LINE,LINE."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._by_words: dict[str, str] = {}
        self._by_place: dict[tuple[str, int], str] = {}
        for text in texts:
            word, _, kind = str(text).rpartition("=")
            kind = kind.strip().casefold()
            if not spaced(word) or kind not in _CHOICES:
                raise InputError(
                    f"{option('type')} cannot be {quoted(text)}. Write WORD=TYPE, where the type is "
                    f"{listed(_CHOICES, len(_CHOICES), 'or')}."
                )
            file, colon, lines = word.rpartition(":")
            if colon and all(line.isdecimal() and len(line) < 10 for line in lines.split(",")):
                self._by_place |= {(file, int(line)): kind for line in lines.split(",")}
            else:
                self._by_words[spaced(word)] = kind

    def __bool__(self) -> bool:
        return bool(self._by_words or self._by_place)

    def of_line(self, file: str, line: int) -> str:
        return self._by_place.get((Path(file).name, line), "") if self._by_place else ""

    def of_words(self, texts: Sequence[str], names: Sequence[str]) -> str:
        """A whole cell counts first. Then a word may stand inside one of the `texts`, though not inside a name."""
        for text in (*names, *texts):
            if spaced(text) in self._by_words:
                return self._by_words[spaced(text)]
        for text in texts:
            padded = f" {spaced(text)} "
            for words in sorted(self._by_words, key=len, reverse=True):
                if f" {words} " in padded:
                    return self._by_words[words]
        return ""
