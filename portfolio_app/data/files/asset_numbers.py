"""Reads one number for each asset from a file: weights, expected returns, prices or budgets."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from portfolio_app.data.files.columns import Columns, asset_column, by_heading, number_columns, sampled_places
from portfolio_app.data.files.names import Universe, mappings_to_paste
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.statements.rows import entries_of
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.headings import AMOUNTS, fold
from portfolio_app.data.files.tables.numbers import (
    Numbers,
    looks_like_number,
    numbers_among,
    to_numbers,
    with_cells,
)
from portfolio_app.data.files.tables.opening import File, name_of
from portfolio_app.data.files.tables.reader import read_sections
from portfolio_app.data.files.tables.sections import ListSection, asked_for, note_what_was_read
from portfolio_app.data.files.tables.table import Cell, Hints, Table, text_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, note, pass_on_about, warn
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import listed, quoted

# In a list of weights, the name of all that is not an asset.
CASH = "CASH"
# Weights that miss 100% by no more than this were rounded, as 33% three times is.
WEIGHT_ROUNDING = 0.0101
# Weights whose sizes add up to more than this are no fractions.
MOST_IN_FRACTIONS = 10
# What a column of weights adds up to: as fractions or percentages, and doubled if it has a row of totals.
_WHOLES = 1, 2, 100, 200


class _ListMerit(NamedTuple):
    """How likely a table is to be the list that is wanted. Merits are compared field by field."""

    # How many of the columns that the user named by heading it has.
    named_columns: int
    has_known_assets: bool
    has_asset_heading: bool
    has_number_heading: bool
    has_number_column: bool
    rows: int


class _ListReading(NamedTuple):
    """One table, with the places of its names, of the `column` that is wanted, and of all its columns of numbers."""

    section: ListSection
    asset: int
    matches: int
    column: int | None
    numeric: list[int]

    def merit(self, names: Sequence[str]) -> _ListMerit:
        table = self.section.table
        return _ListMerit(
            named_columns=table.answers_hints(),
            has_known_assets=self.matches > 0,
            has_asset_heading=headings.is_among(table.heading(self.asset), headings.ASSET),
            has_number_heading=self.column is not None
            and headings.is_among(table.heading(self.column), names),
            has_number_column=self.column is not None,
            rows=len(table.lines),
        )


def read_asset_numbers(
    file: File, what: str, names: Sequence[str], hints: Hints, universe: Universe
) -> FloatSeries:
    """`what` calls the numbers by name in messages, and `names` are their column's usual headings, folded."""
    are_weights = AMOUNTS["weight"][0] in names
    sections = read_sections(file, hints)
    tables = [section for section in sections if section.number]
    asked = asked_for(tables, hints)
    if asked is not None:
        tables = [asked]
    readings = [_try_reading(section, names, are_weights, universe) for section in tables]
    best = max(readings, key=lambda each: each.merit(names))
    table = best.section.table
    if best.section.fault:
        raise best.section.fault
    across = _across(table)
    if across is not None:
        return across.rename(index=hints.ticker_for)
    note_what_was_read(sections, [best.section])
    if best.column is None:
        titles = [quoted(table.title_of(place)) for place in best.numeric]
        remedy = f"Head that column {names[0]}."
        if are_weights and titles:
            remedy = f"Name it, as in {option('weight_column', titles[0])}."
        found = listed(titles) or "its columns"
        raise InputError(f"{table.name}: it is not clear which of {found} holds the {what}. {remedy}")
    with collecting() as notes:
        if len(best.numeric) > 1:
            note(
                "column-chosen",
                f"took the {what} from the column {quoted(table.title_of(best.column))}.",
                setting="weight_column" if are_weights else None,
            )
        numbers = _read_column(best, best.column, are_weights, universe)
    pass_on_about(f"{table.name}: ", notes)
    return numbers.rename(name_of(file))


def _read_column(reading: _ListReading, column: int, are_weights: bool, universe: Universe) -> FloatSeries:
    table = reading.section.table
    shares, price, value = (
        by_heading(table, reading.numeric, AMOUNTS[role], role) for role in ("shares", "price", "value")
    )
    if are_weights:
        table, column = _without_less_than(table, column, value)
    # Whatever the numbers are, they go in the place of the weights.
    columns = Columns(reading.asset, reading.matches, shares, price, value, weight=column, lists_weights=True)
    with collecting():  # those are about costs and dates, which play no part here
        entries = entries_of(table, reading.section.number, columns, universe)
    kept = [row for row, entry in enumerate(entries) if entry.asset and entry.kind is not Kind.TOTAL]
    kept = [row for row in kept if not are_weights or entries[row].kind in (Kind.POSITION, Kind.UNCLEAR)]
    numbers = to_numbers(table.only(kept), column)
    counted = [entry for entry in entries if entry.in_totals and not math.isnan(entry.weight)]
    divisor = 1.0
    if "%" in table.heading(column) and "%" not in numbers.units:
        note("read-as-percent", f"read {quoted(table.heading(column))} as percentages.")
        divisor = 100.0
    elif are_weights and column == value and (table.hints.weight_column or len(reading.numeric) > 1):
        note("weights-from-values", "took each value's share of their sum as its weight.")
        divisor = sum(entry.weight for entry in counted) or 1.0
    skipped = of_kind(entries, Kind.TOTAL)
    if skipped:
        note("skipped-rows", f"skipped the row {listed(quoted(entry.label) for entry in skipped)}.")
    # A fund lists holdings that have a description but no symbol. Any other row without a name is a slip.
    unnamed = [
        entry for entry in counted if not entry.asset and (entry.kind is not Kind.CASH or not are_weights)
    ]
    for entry in unnamed:
        if not (are_weights and entry.label):
            row = entries.index(entry)
            raise table.fault(row, reading.asset, "the asset's name is missing. Add it, or remove the row.")
    listed_assets = [entries[row] for row in kept]
    if not are_weights:
        return pd.Series(numbers.values / divisor, [entry.asset for entry in listed_assets])
    # Beside shares or values, the rows that repeat an asset are parts of a fund's position, and no slip.
    lists_holdings = shares is not None or value is not None
    return _weights(listed_assets, of_kind(counted, Kind.CASH), unnamed, lists_holdings) / divisor


def _weights(
    assets: list[Entry], cash: list[Entry], unnamed: list[Entry], lists_holdings: bool
) -> FloatSeries:
    """By asset, with all that has no ticker of its own under `CASH`."""
    namesakes = set(_namesakes(assets))
    assets = [entry for entry in assets if entry not in namesakes]
    weights = pd.Series([entry.weight for entry in assets], [entry.asset for entry in assets], np.float64)
    if any(fold(entry.label) != "cash" for entry in cash):
        note("cash-counted", f"counted {listed(dict.fromkeys(entry.label for entry in cash))} as cash.")
    if unnamed:
        labels = listed(entry.label for entry in unnamed)
        warn("incomplete-rows", f"no symbol is given for {labels}, so that weight stays in cash.")
    if lists_holdings and not weights.index.is_unique:
        note(
            "rows-added-up",
            f"added up the rows of {listed(weights.index[weights.index.duplicated()].unique())}.",
        )
        weights = weights.groupby(level=0, sort=False).sum(min_count=1)
    rest = [*cash, *unnamed, *sorted(namesakes, key=lambda entry: entry.line)]
    if rest:
        cash_name = "" if CASH in weights.index else CASH  # an asset may have that name
        weights[cash_name] = sum(entry.weight for entry in rest)
    return weights


def _namesakes(assets: list[Entry]) -> list[Entry]:
    """A fund that invests abroad may list two firms under one ticker. The larger keeps it, and these are the others."""
    largest: dict[str, Entry] = {}
    others = []
    for entry in sorted(assets, key=lambda each: -abs(each.weight)):
        first = largest.setdefault(entry.asset, entry)
        if entry.aliases and first.aliases and set(entry.aliases) != set(first.aliases):
            others.append(entry)
            own_name = next(alias for alias in (*entry.aliases, "") if alias not in first.aliases)
            warn(
                "one-ticker-two-firms",
                f"{entry.asset} is taken for the larger of two securities (line {first.line}), so the weight of line "
                f"{entry.line} stays in cash. To name it, add {mappings_to_paste({own_name: 'TICKER'})}.",
            )
    return others


def _without_less_than(table: Table, column: int, value: int | None) -> tuple[Table, int]:
    """Funds write a tiny weight as <0.01%. The values then give the weights, or else it counts as 0."""
    if not any(map(_is_less_than, table.columns[column])):
        return table, column
    if value is not None:
        return table, value
    note("tiny-weights", "took each weight that is only given as less than some bound as 0.")
    return with_cells(table, column, lambda cell: "0" if _is_less_than(cell) else cell), column


def _is_less_than(cell: Cell) -> bool:
    return text_of(cell).startswith("<") and looks_like_number(text_of(cell)[1:])


def are_bare_percentages(table: Table, column: int, weights: Sequence[float]) -> bool:
    """Whether weights with no percent sign are percentages all the same."""
    if "%" in numbers_among(table, column).units or sum(map(abs, weights)) <= MOST_IN_FRACTIONS:
        return False
    return "%" in table.heading(column) or abs(sum(weights) / 100 - 1) <= WEIGHT_ROUNDING


def _try_reading(
    section: ListSection, names: Sequence[str], are_weights: bool, universe: Universe
) -> _ListReading:
    table = section.table
    asset, matches = asset_column(table, universe)
    numbers = number_columns(table, asset)
    numeric = list(numbers)
    column = table.hinted("weight_column") if are_weights else None
    if column is None:
        texts = [place for place in sampled_places(table) if place != asset and place not in numbers]
        column = by_heading(table, [*numeric, *texts], names, "weight" if are_weights else "")
    if column is None and len(numeric) == 1:
        column = numeric[0]
    if column is None and are_weights:
        wholes = [place for place in numeric if _adds_up_to_whole(table, place, numbers[place])]
        if len(wholes) == 1:
            column = wholes[0]
        elif wholes:  # the likeliest come first in the message
            numeric = list(dict.fromkeys([*wholes, *numeric]))
        else:
            column = by_heading(table, numeric, AMOUNTS["value"], "value")
    return _ListReading(section, asset, matches, column, numeric)


def _adds_up_to_whole(table: Table, place: int, numbers: Numbers) -> bool:
    """Whether a column under an unknown heading shows itself as weights by its sum."""
    if headings.is_among(table.heading(place), headings.OF_A_LIST):
        return False
    total = np.nansum(numbers.values)
    return any(abs(total / whole - 1) < WEIGHT_ROUNDING for whole in _WHOLES)


def _across(table: Table) -> FloatSeries | None:
    """The numbers of a table that is a row of names above one row of numbers. None for any other."""
    if len(table.lines) > 1 or not all(map(any, table.headings)):
        return None
    if not all(looks_like_number(cells[0]) for cells in table.columns):
        return None
    values = {table.heading(place): to_numbers(table, place).values[0] for place in range(len(table.columns))}
    if headings.is_among(table.heading(0), headings.ASSET):  # one asset, whose name is a number
        return None
    return pd.Series(values, name=table.name)
