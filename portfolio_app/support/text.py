"""Wording and escaping shared by messages, tables and files. Users' text must stay plain text everywhere."""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from portfolio_app.errors import InputError

# A fraction below this shows as 0.00%, and a weight below it counts as not held.
ROUNDS_TO_ZERO = 5e-5
# Up to this many assets are all shown and named, held or not.
FEW_ASSETS = 12
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Unicode's control characters, formatting characters and lone surrogates.
_INVISIBLE_CATEGORIES = ("Cc", "Cf", "Cs")
_LONGEST_QUOTE = 60


def printable(text: object) -> str:
    """With control and direction-changing characters spelled out, so that they cannot drive a terminal."""
    return "".join(map(_printable_character, str(text)))


def _printable_character(character: str) -> str:
    if character != "\n" and unicodedata.category(character) in _INVISIBLE_CATEGORIES:
        return repr(character)[1:-1]
    return character


def csv_cell(text: object) -> str:
    """With a leading apostrophe where a spreadsheet would run the text as a formula."""
    if str(text).startswith(_FORMULA_STARTS):
        return f"'{text}"
    return str(text)


def from_csv_cell(text: str) -> str:
    """The inverse of `csv_cell`."""
    if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS):
        return text[1:]
    return text


def quoted(text: object) -> str:
    """In quotes, and cut short if it is long."""
    whole = str(text)
    if len(whole) > _LONGEST_QUOTE:
        return f"'{whole[: _LONGEST_QUOTE - 3]}...'"
    return f"'{whole}'"


def listed(items: Iterable[object], most: int = 6, last_word: str = "and") -> str:
    """'A, B and C', or 'A, B and 12 more'."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    if len(words) <= 1:
        return "".join(words)
    return f"{', '.join(words[:-1])} {last_word} {words[-1]}"


def counted(count: float, noun: str) -> str:
    if count == 1:
        return f"1 {noun}"
    return f"{count:,.12g} {noun}s"


def percent(fraction: float) -> str:
    """With up to two decimals, and more only where that would round to nothing."""
    if 0 < abs(fraction) < ROUNDS_TO_ZERO:
        return f"{100 * fraction:.2g}%"
    return f"{100 * fraction + 0.0:,.2f}".rstrip("0").rstrip(".") + "%"


def percents_apart(first: float, second: float) -> tuple[str, str]:
    """As `percent`, with more digits if the two would look the same."""
    texts = percent(first), percent(second)
    for digits in range(3, 16):
        if texts[0] == texts[1]:
            texts = f"{100 * first:.{digits}g}%", f"{100 * second:.{digits}g}%"
    return texts


def near_miss(wrong: object, names: Sequence[object]) -> str:
    """' Did you mean ...?' if one of `names` is near, and otherwise nothing."""
    by_folded = {str(name).casefold(): str(name) for name in names}
    nearest = difflib.get_close_matches(str(wrong).casefold()[:200], by_folded, n=1, cutoff=0.5)
    if not nearest:
        return ""
    return f" Did you mean {quoted(by_folded[nearest[0]])}?"


def suggestion(wrong: object, names: Sequence[object]) -> str:
    """A sentence that offers the nearest of `names`, or lists them."""
    return near_miss(wrong, names).lstrip() or f"The choices are {listed(names, most=12)}."


def match_name(name: str, names: Sequence[str], absent: str) -> str:
    """The one of `names` that is meant, exactly or but for letter case. `absent` begins the error."""
    if name in names:
        return name
    alike = [known for known in names if known.casefold() == name.casefold()]
    if len(alike) != 1:
        raise InputError(f"{absent} {quoted(name)}. {suggestion(name, names)}")
    return alike[0]


def percent_beyond(fraction: float, direction: int) -> str:
    """Rounded up (1) or down (-1) to two decimals, so that a suggested limit works as printed."""
    basis_points = direction * fraction * 1e4
    rounded = math.ceil(basis_points - 1e-7)  # what is past a whole number only by rounding stays there
    return percent(direction * rounded / 1e4)


def with_doubts(headline: str, doubts: Sequence[str], most: int = 3) -> str:
    if doubts:
        headline += f" In doubt: {' '.join(doubts[:most])}"
    if len(doubts) > most:
        headline += " The notes have more."
    return headline


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves CVaR as it is."""
    return text[:1].upper() + text[1:]


def width_of(text: str) -> int:
    """In a terminal's cells: 2 for a wide East Asian character, and 0 for a combining one."""
    if text.isascii():
        return len(text)
    return sum(map(_cells, text))


def _cells(character: str) -> int:
    if unicodedata.combining(character):
        return 0
    if unicodedata.east_asian_width(character) in ("W", "F"):
        return 2
    return 1


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """Broken only at spaces, so a longer word has a line to itself. `indent` begins each line but the first."""
    first, *words = re.findall(r" *[^ ]+", text) or [""]
    lines = [first]
    for word in words:
        if width_of(lines[-1] + word) <= width:
            lines[-1] += word
        else:
            lines.append(indent + word.lstrip(" "))
    return lines
