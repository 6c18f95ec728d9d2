"""What each row of a list is: a position, cash, a total, or a detail that repeats another row."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from portfolio_app.data.files.columns import Columns
from portfolio_app.data.files.names import Universe, looks_like_symbol
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.dates import looks_like_date, to_dates
from portfolio_app.data.files.tables.headings import (
    ASSETS,
    CURRENCY_CODES,
    PARTS,
    ROWS,
    TRADES,
    contains,
    fold,
)
from portfolio_app.data.files.tables.numbers import is_missing, looks_like_number, numbers_among
from portfolio_app.data.files.tables.table import Table, text_of
from portfolio_app.support.arrays import Mask, Vector

AMOUNTS = "shares", "value", "price", "weight"
# Brokers mark a cash fund with two stars, or name the row.
_CASH = re.compile(
    rf"(?i:\w+\*\*|cash (&|and) .*|cash[ :_-]*\(?({CURRENCY_CODES})\)?|({CURRENCY_CODES})[ _-]cash)|{CURRENCY_CODES}"
)
_CURRENCY = re.compile(CURRENCY_CODES)
# The symbols of US money-market funds have five letters and end so.
_MONEY_FUND = re.compile(r"[A-Z]{3}XX")
_TOTAL_WORD = re.compile(r"(?i)\b(sub-?)?totals?\b|\bsumme\b|\bgesamt|\btotaa?l[et]?\b")


class Rows(NamedTuple):
    """`amounts` has the columns in `AMOUNTS`, by name, and NaN where there is no number.

    `labels` describe the rows for messages. A row that is none of the three kinds is a position.
    """

    amounts: pd.DataFrame
    labels: list[str]
    cash: Mask
    totals: Mask
    details: Mask

    @property
    def positions(self) -> Mask:
        return ~(self.cash | self.totals | self.details)


def is_cash_name(name: str) -> bool:
    return bool(_CASH.fullmatch(name.strip("-_$ "))) or fold(name) in ROWS["cash"]


def classify(table: Table, columns: Columns, universe: Universe) -> Rows:
    """An asset of the universe is never cash or a total, whatever its name."""
    texts = [[_words(cell) for cell in column] for column in table.columns]
    others = [k for k in range(len(texts)) if k != columns.asset]
    naming, classes = (
        [k for k in others if headings.rank(table.heading(k), known) is not None]
        for known in (headings.ASSET, ASSETS["class"])
    )
    places = {role: getattr(columns, role) for role in AMOUNTS}
    amounts = pd.DataFrame(
        {role: np.nan if k is None else numbers_among(table, k).values for role, k in places.items()},
        range(len(table.lines)),
        dtype=np.float64,
    )
    units = (amounts["value"] / amounts["shares"]).fillna(amounts["price"]).abs().to_numpy()
    counted = np.nan_to_num(amounts["shares"].to_numpy()) != 0
    names = _names(table, columns, universe, [texts[k] for k in naming], counted & np.isfinite(units))
    cash, totals, labels = np.zeros(len(names), dtype=bool), np.zeros(len(names), dtype=bool), []
    for row, name in enumerate(names):
        own = [word for word in (name, *(texts[k][row] for k in naming)) if word]
        # Outside the columns of names, a currency's code tells only what the row is counted in.
        beside = [word for k in others if (word := texts[k][row]) and not _CURRENCY.fullmatch(word)]
        labels.append(name or max(own, key=len, default=" ".join(beside[:2])))
        if universe.spelled(name) or (fold(name) == "cash" and units[row] > 1.5):  # a bank has that ticker
            continue
        said = [name] if name else [*own, *beside]
        bare = not counted[row] and (not name or columns.shares is not None)
        at_par = abs(units[row] - 1) < 0.005
        in_cash_class = any(fold(texts[k][row]) in ROWS["cash_class"] for k in classes)
        cash[row] = (
            any(map(is_cash_name, [labels[row]] if counted[row] else said))
            or ((at_par or bare) and any(contains(word, PARTS["cash"]) for word in (own if name else said)))
            or ((at_par or np.isnan(units[row])) and (in_cash_class or bool(_MONEY_FUND.fullmatch(name))))
        )
        totals[row] = any(
            fold(word) in headings.TOTALS or (bare and _TOTAL_WORD.search(word)) for word in said
        )
    amounts.index = pd.Index(names)
    # "Total cash" is the cash, unless there are rows for it to total.
    totals &= ~cash | (cash & ~totals).any()
    cash &= ~totals
    details = _details(table, columns, texts) & ~totals
    totals |= _unlabelled_totals(amounts, totals | details) & ~cash
    if columns.shares is not None:
        bare_rows = ~counted & ~np.array([bool(universe.spelled(name)) for name in names], dtype=bool)
        totals |= _group_totals(amounts["value"].to_numpy(), bare_rows, cash, totals | details)
    return Rows(amounts, labels, cash & ~details & ~totals, totals, details & ~totals)


def _names(
    table: Table, columns: Columns, universe: Universe, spare: list[list[str]], whole: Mask
) -> list[str]:
    """Each row's asset, or "". `spare` are further columns of names, and `whole` marks rows with shares and a price."""
    cells = [text_of(cell) for cell in table.columns[columns.asset]]
    # NA and NAN are tickers too.
    names = universe.names(
        ["" if is_missing(cell) and not looks_like_symbol(cell) else cell for cell in cells]
    )
    for row, name in enumerate(names):
        # A line at the foot need not keep to the columns, and may have a sum or a count where the names are.
        stray = looks_like_number(name) and not whole[row] and 2 * whole.sum() >= len(names)
        if not name or (stray and not universe.spelled(name)):
            names[row] = next(filter(None, (universe.spelled(column[row]) for column in spare)), "")
    return names


def lists_trades(table: Table, asset: int) -> bool:
    names = [table.heading(place) for place in range(len(table.columns))]
    if any(headings.rank(name, TRADES["only"]) is not None for name in names):
        return True
    dated = any(fold(name) in TRADES["date"] for name in names)
    valued_now = any(fold(name) in TRADES["current"] for name in names)
    for place, name in enumerate(names):
        if (
            place != asset
            and (dated or fold(name) in TRADES["heading"])
            and not contains(name, PARTS["opinion"])
        ):
            sides = {_side(words) for cell in table.columns[place] if (words := _words(cell))}
            if sides - {None} and not (valued_now and sides == {"purchase"}):
                return True
    return False


def _side(words: str) -> str | None:
    starts = {fold(" ".join(words.split()[:count])) for count in (1, 2)}
    return next((side for side in ("purchase", "sale") if starts.intersection(TRADES[side])), None)


def shorts(table: Table, asset: int) -> Mask:
    """The rows that a column of words marks as short positions."""
    marked = np.zeros(len(table.lines), dtype=bool)
    for place, cells in enumerate(table.columns):
        words = np.array([fold(_words(cell)) for cell in cells])
        term = contains(table.heading(place), ("term", "period"))  # of a gain, for tax
        if place != asset and not term and set(words) <= {"long", "short", ""}:
            marked |= words == "short"
    return marked


def _unlabelled_totals(amounts: pd.DataFrame, skipped: Mask) -> Mask:
    """A row with no name that is the sum of those above it."""
    sums = amounts["value"].fillna(amounts["weight"]).to_numpy()
    parts = np.where(skipped, 0.0, np.nan_to_num(sums))
    blank = (amounts.index == "") & (np.arange(len(sums)) > 1)
    return np.asarray(blank & np.isclose(sums, np.cumsum(parts) - parts, rtol=1e-3))


def _group_totals(values: Vector, bare: Mask, cash: Mask, skipped: Mask) -> Mask:
    """A row with no shares, such as "Equities", that is the sum of the run of rows under it or over it."""
    found = np.zeros(len(values), dtype=bool)
    ends = [-1, *np.flatnonzero(bare).tolist(), len(values)]
    for before, row, after in zip(ends, ends[1:], ends[2:], strict=False):
        for run in (np.arange(row + 1, after), np.arange(before + 1, row)):
            parts = run[~skipped[run]]
            # Cash may happen to equal a position.
            if len(parts) and (cash[parts] == cash[row]).all():
                found[row] |= abs(values[parts].sum() - values[row]) <= 0.01 * len(parts)
    return found


def _details(table: Table, columns: Columns, texts: list[list[str]]) -> Mask:
    """Lots under their position, and the rows of earlier dates in a history of positions."""
    details = np.array(
        [looks_like_date(cell) and not looks_like_number(cell) for cell in table.columns[columns.asset]]
    )
    for words in (np.array(list(map(fold, column))) for column in texts):
        if np.isin(words, ROWS["summary"]).any():
            details |= np.isin(words, ROWS["lot"])
    place = table.find(ROWS["snapshot_date"])
    if place is not None:
        dated = np.flatnonzero([looks_like_date(cell) for cell in table.columns[place]])
        names = [text_of(table.columns[columns.asset][row]) for row in dated]
        if len({table.columns[place][row] for row in dated}) > 1 and len(set(names)) < len(names):
            dates = to_dates(table.only(dated.tolist()), place)
            # Funds are priced a day or two late, so only an asset's own later row replaces one.
            latest = pd.Series(dates).groupby(names).transform("max").to_numpy()
            details[dated[(dates < latest) | (dates < dates.max() - pd.Timedelta(days=7))]] = True
    return details


def _words(cell: str | float) -> str:
    return "" if looks_like_number(cell) or is_missing(cell) else text_of(cell)
