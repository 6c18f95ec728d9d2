"""The known headings and words of exports of transactions, from the table in vocabulary.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache
from importlib import resources

from portfolio_app.data.files.tables.headings import fold

# Scripts from this character on are written without spaces between words.
_FIRST_UNSPACED = "\u1100"
# A fee or a tax within this many words of a text's start is what the row is, as in "Dividend tax".
_LEADING_WORDS = 3
_COSTS = "tax", "fee"
_SURE = "buy", "sell", "ignore", "reinvest"

_TABLE = tomllib.loads(resources.files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))
HEADINGS = {role: tuple(map(fold, names)) for role, names in _TABLE["headings"].items()}
PARTS = {role: tuple(map(fold, names)) for role, names in _TABLE["parts"].items()}
MARKS = {role: tuple(map(fold, names)) for role, names in _TABLE["marks"].items()}


def spaced(text: str) -> str:
    """Its words in lower case, without accents or punctuation."""
    decomposed = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    letters = "".join(char for char in decomposed if not unicodedata.combining(char))
    return " ".join(re.split(r"[\W_]+", letters)).strip()


def _pattern(words: Sequence[str]) -> re.Pattern[str]:
    choices = []
    for word in sorted(words, key=len, reverse=True):
        bare = spaced(word)
        if bare[0] >= _FIRST_UNSPACED:
            choices.append(bare)
            continue
        start = r"\b\w*" if word.startswith("*") else r"\b"
        end = r"\w*" if word.endswith("*") else r"\b"
        # A single letter, or one before a number, is a word only as the whole of a cell.
        choices.append(f"^{bare}$" if len(bare.rstrip("0")) == 1 else start + bare + end)
    return re.compile("|".join(choices))


@cache
def _patterns(section: str) -> dict[str, re.Pattern[str]]:
    return {kind: _pattern(words) for kind, words in _TABLE[section].items()}


def kind_of(text: str) -> str:
    """The key in vocabulary.toml of the word that says what a row is, or "" if it has none."""
    return _kind_of_words(re.sub(r"\d+", "0", text))


@lru_cache(maxsize=10_000)
def _kind_of_words(text: str) -> str:
    patterns = _patterns("words")
    words = patterns["neutral"].sub("", spaced(text)).strip()
    matches = {kind: match for kind, pattern in patterns.items() if (match := pattern.search(words))}
    if "buy" in matches or "sell" in matches:  # as in "Order: buy"
        matches.pop("trade", None)
    weak = [kind for kind in ("action", "vague") if matches.pop(kind, None)]
    if not matches:
        return next(iter(weak), "")
    first = min(matches, key=lambda kind: (matches[kind].start(), -matches[kind].end()))
    for cost in _COSTS:
        if (
            cost in matches
            and first not in _SURE
            and words.count(" ", 0, matches[cost].start()) < _LEADING_WORDS
        ):
            return cost
    return first


def direction_of(text: str) -> int:
    """1 if its words say that something comes in, -1 if it goes out, and otherwise 0."""
    words = spaced(text)
    kinds = _patterns("words")
    directions = _patterns("directions")
    signed = [(kinds["buy"], 1), (kinds["sell"], -1), (directions["in"], 1), (directions["out"], -1)]
    found = [(match.start(), sign) for pattern, sign in signed if (match := pattern.search(words))]
    return min(found, default=(0, 0))[1]
