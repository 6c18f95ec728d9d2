"""The known headings and labels, from the table in headings.toml, folded for comparing."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from importlib import resources

CURRENCY_CODES = (
    "USD|EUR|GBP|GBX|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|CNY|HKD|SGD|INR|KRW|BRL|MXN|ZAR|TRY|ILS"
)
PENCE = "GBX"
_BRACKETS = re.compile(r"[(\[（［](.*?)[)\]）］]")  # noqa: RUF001 (East Asian headings have wide brackets)
_IN_CURRENCY = re.compile(rf"(?i:\b(?:in|en|i|em) )?\b(?:{CURRENCY_CODES})\b|[$€£¥円]")
_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "円": "JPY", "R$": "BRL", "US$": "USD", "GBp": PENCE}
_SIGNS |= dict.fromkeys(("(p)", "pence", "Pence"), PENCE)
_CURRENCY = re.compile("|".join([rf"(?<![A-Z])(?:{CURRENCY_CODES})(?![A-Za-z])", *map(re.escape, _SIGNS)]))


def fold(text: str) -> str:
    """Letters and digits alone, in lower case and without accents, for comparing words."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold().replace("ł", "l")))


def rank(heading: str, names: Sequence[str]) -> int | None:
    """The heading's place among those folded names, or None.

    It is tried as it stands, then without its brackets and currency, and then by the words in its brackets.
    """
    bare = _IN_CURRENCY.sub("", _BRACKETS.sub("", heading))
    forms = filter(None, map(fold, (heading, bare, *_BRACKETS.findall(heading))))
    return next((names.index(form) for form in forms if form in names), None)


def is_among(heading: str, names: Sequence[str]) -> bool:
    return rank(heading, names) is not None


def contains(text: str, parts: Sequence[str]) -> bool:
    folded = fold(text)
    return any(part in folded for part in parts)


def is_currency(text: str) -> bool:
    return bool(re.fullmatch(f"{CURRENCY_CODES}|GBp", text))


def currency_in(text: str) -> str:
    """The code of the currency that it names, or "". A dollar sign alone names none, and pence are GBX."""
    match = _CURRENCY.search(text)
    return _SIGNS.get(match[0], match[0]) if match else ""


def of_currency(amount: str, words: Sequence[str]) -> list[str]:
    """How a column may be headed that gives the currency of the one headed `amount`, as "Market Value Currency"."""
    folded = fold(amount)
    return [joined for word in words for joined in (folded + word, word + folded)]


def names_a_currency(heading: str) -> bool:
    return bool(_IN_CURRENCY.search(heading)) or "base" in fold(heading)


_TABLE = tomllib.loads(resources.files(__package__).joinpath("headings.toml").read_text("utf-8"))


def _section(title: str) -> dict[str, tuple[str, ...]]:
    return {name: tuple(map(fold, words)) for name, words in _TABLE[title].items()}


TIME = _section("time")
BARS = _section("bars")
ASSETS = _section("assets")
AMOUNTS = _section("amounts")
PARTS = _section("parts")
ROWS = _section("rows")
LOTS = _section("lots")
TRADES = _section("trades")

DATE = TIME["date"]
CLOSE = (*BARS["sure_close"], *BARS["close"])
BAR_FIELDS = frozenset((*BARS["adjusted"], *CLOSE, *BARS["return"], *BARS["other"]))
ASSET = (*ASSETS["symbol"], *ASSETS["name"])
TARGET = (*AMOUNTS["target"], *AMOUNTS["weight"])
TOTALS = ROWS["total"]
# Any of these in a row suggests that it is a header.
OF_A_LIST = (*ASSET, *ASSETS["currency"], *(name for names in AMOUNTS.values() for name in names))
