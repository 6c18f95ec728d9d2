"""Gives the names in limits, views and risk budgets their meaning: assets, groups, labels, scores and loadings."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from portfolio_app.constraints import Constraints
from portfolio_app.data.files.names import Universe
from portfolio_app.data.files.tables.table import text_of
from portfolio_app.errors import InputError
from portfolio_app.support.arrays import Indices, Vector
from portfolio_app.support.expressions import Relation, Term, spelled
from portfolio_app.support.text import listed, match_name, near_miss, quoted, suggestion

_FACTOR = "factor"


class LinearForm(NamedTuple):
    """<coefficients, x> - shift, the left side of `relation`. `scored` tells that it is no mere sum of weights."""

    relation: Relation
    coefficients: Vector
    shift: float
    scored: bool
    # The sum as it was typed, if it stands for one of many labels.
    pattern: str = ""


class Vocabulary:
    """The constraints are those from `with_tables`. `benchmark` and each of `loadings` has a number for each asset."""

    def __init__(
        self,
        assets: Sequence[str],
        constraints: Constraints,
        benchmark: Vector | None = None,
        loadings: Mapping[str, Vector] | None = None,
    ) -> None:
        self._assets, self._groups, self._benchmark = assets, constraints.groups, benchmark
        self._attributes = constraints.attributes if isinstance(constraints.attributes, Mapping) else {}
        self._universe, self._places = Universe(assets), {asset: place for place, asset in enumerate(assets)}
        self._loadings = loadings or {}

    def forms(self, relation: Relation) -> Iterator[LinearForm]:
        """One, or one for each label that `column:*` stands for."""
        pattern = spelled(relation.terms) * any(term.every for term in relation.terms)
        return (self._form(each)._replace(pattern=pattern) for each in self.expanded(relation))

    def expanded(self, relation: Relation) -> Iterator[Relation]:
        """With each label in turn in place of any `*`."""
        for text, place in relation.constants:
            if text in self._places:
                raise relation.fault(
                    place, f'{text} is a number and also an asset. For the asset, write "{text}".'
                )
        every = {
            _FACTOR if self._names_factors(term) else self._column(relation, term): term
            for term in relation.terms
            if term.every
        }
        if len(every) > 1:
            raise relation.fault([*every.values()][1].place, "only one column can have :*. Give two limits.")
        if not every:
            yield relation
        for column, first in every.items():
            found = (
                list(self._loadings) if self._names_factors(first) else self._labels(relation, first, column)
            )
            for _, label in sorted({_key(label): label for label in reversed(found)}.items()):
                terms = (
                    term._replace(label=label, every=False) if term.every else term for term in relation.terms
                )
                yield replace(relation, terms=tuple(terms))

    def members(self, relation: Relation, term: Term) -> Indices:
        """The places of the assets that it names."""
        values, is_score = self._values(relation, term)
        if is_score:
            raise relation.fault(
                term.place, f"{quoted(term.name)} holds numbers. Name an asset, a group or a label."
            )
        if not values.any():
            raise relation.fault(
                term.place, f"no asset in the data has the {term.name} {quoted(term.label)}."
            )
        return np.flatnonzero(values)

    def group(self, name: str) -> Indices:
        absent = f"Group {quoted(name)} names an asset that is not in the data:"
        return np.unique([self.place_of(asset, absent) for asset in self._groups[name].assets])

    def place_of(self, name: str, absent: str) -> int:
        return self._places[name if name in self._places else match_name(name, self._assets, absent)]

    def _names_factors(self, term: Term) -> bool:
        """Whether it begins `factor:`, and no column has that name."""
        taken = any(column.casefold() == _FACTOR for column in self._attributes)
        labelled = term.every or term.label is not None
        return bool(self._loadings) and labelled and term.name.casefold() == _FACTOR and not taken

    def _form(self, relation: Relation) -> LinearForm:
        coefficients, shift, scored = np.zeros(len(self._assets)), 0.0, False
        for term in relation.terms:
            values, is_score = self._values(relation, term)
            coefficients += term.coefficient * values
            scored |= is_score
            if term.active:
                assert self._benchmark is not None, "active() is refused without the benchmark's weights"
                shift += term.coefficient * float(values @ self._benchmark)
        return LinearForm(relation, coefficients, shift, scored)

    def _values(self, relation: Relation, term: Term) -> tuple[Vector, bool]:
        """What it multiplies each weight by, and whether that is a column of numbers."""
        whole = term.name if term.label is None else f"{term.name}:{term.label}"
        asset = self._universe.spelled(whole)
        if whole in self._attributes and asset == whole:
            raise relation.fault(
                term.place, f"{quoted(whole)} is both an asset and a column. Rename the column."
            )
        if asset is not None and whole not in self._attributes:
            return np.eye(1, len(self._assets), self._places[asset])[0], False
        if self._names_factors(term):
            return self._loadings[
                match_name(str(term.label), list(self._loadings), f"{relation.source}: no factor is")
            ], True
        if whole not in self._attributes:
            for group in (name for name in self._groups if name.casefold() == whole.casefold()):
                return np.bincount(self.group(group), minlength=len(self._assets)).astype(np.float64), False
            for factor in (name for name in self._loadings if name.casefold() == whole.casefold()):
                return self._loadings[factor], True
        column = self._column(relation, term)
        if term.label is None:
            return self._numbers(relation, term, column), True
        known = {_key(text_of(value)): text_of(value) for value in self._attributes[column].values()}
        label = _key(term.label)
        if label not in known and re.fullmatch(
            r"\d+(\.\d*)?", label
        ):  # a code such as 010 was read as a number
            label = text_of(float(label))
        if label not in known:
            hint = _spacing_hint(term.label) or suggestion(term.label, sorted(known.values()))
            raise relation.fault(term.place, f"nothing has the {column} {quoted(term.label)}. {hint}")
        return np.array([_key(each) == label for each in self._labels(relation, term, column)], float), False

    def _column(self, relation: Relation, term: Term) -> str:
        alike = [column for column in self._attributes if column.casefold() == term.name.casefold()]
        if term.name in alike or len(alike) == 1:
            return term.name if term.name in alike else alike[0]
        name, columns = quoted(term.name), list(self._attributes)
        if term.label is not None or term.every:
            remedy = (
                suggestion(term.name, columns) if columns else "Give a table of them with --attributes FILE."
            )
            raise relation.fault(term.place, f"there is no column of attributes {name}. {remedy}")
        owners = [
            f"{column}:{term.name}"
            for column, values in self._attributes.items()
            if term.name in values.values()
        ]
        hint = f"Did you mean {quoted(owners[0])}?" if owners else _spacing_hint(term.name)
        if term.name.casefold() == "cash":
            raise relation.fault(
                term.place, "cash is what the weights leave. Limit it with --budget and --max-cash."
            )
        hint = (
            hint or near_miss(term.name, [*self._assets, *columns, *self._groups, *self._loadings]).lstrip()
        )
        hint = hint or f"The factors are {listed(self._loadings, 12)}." * bool(self._loadings)
        if not columns:
            remedy = (
                f"{hint or f'The assets are {listed(self._assets)}.'} For a score, add --attributes FILE."
            )
            raise relation.fault(term.place, f"{name} is not an asset. {remedy}")
        hint = hint or f"The columns are {listed(columns, 12)}."
        raise relation.fault(term.place, f"{name} is neither an asset nor a column of attributes. {hint}")

    def _cells(self, relation: Relation, term: Term, column: str) -> list[Any]:
        values = self._attributes[column]
        if missing := [asset for asset in self._assets if asset not in values]:
            hint = near_miss(missing[0], [name for name in values if name not in self._places])
            raise relation.fault(
                term.place,
                f"the attributes have no {column} for {listed(missing)}.{hint} Fill it in, or leave the asset out "
                "with --exclude.",
            )
        return [values[asset] for asset in self._assets]

    def _labels(self, relation: Relation, term: Term, column: str) -> list[str]:
        return list(map(text_of, self._cells(relation, term, column)))

    def _numbers(self, relation: Relation, term: Term, column: str) -> Vector:
        cells = self._cells(relation, term, column)
        words = [
            (asset, cell) for asset, cell in zip(self._assets, cells, strict=True) if isinstance(cell, str)
        ]
        if len(words) == len(cells):
            problem = (
                f"{column} holds labels. Name one, as in {column}:{cells[0]}, or each, as in {column}:*."
            )
            raise relation.fault(term.place, problem)
        for asset, cell in words:
            raise relation.fault(
                term.place, f"the {column} of {asset} is {quoted(cell)}, not a number. Correct it."
            )
        if not np.abs(cells).max() < 1e15:
            raise InputError(f"The attributes have a {column} of 1e15 or more in size. Use a larger unit.")
        typical, largest = np.quantile(np.abs(cells), [0.5, 1.0])
        if relation.in_percent and relation.level and (typical > 1.5 or largest > 4):
            raise relation.fault(
                term.place,
                f"{column} has values up to {largest:g}, with no % sign, but the limit has one. Write the limit in the "
                f"column's own units, as {100 * relation.level:g} or {relation.level:g}.",
            )
        return np.array(cells, dtype=np.float64)


def _key(label: str) -> str:
    """Labels that differ only in how they were typed are one group, or a cap on it could be passed unseen."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def _spacing_hint(name: str) -> str:
    if re.fullmatch(r"[-+]?\d+,\d+ ?%?", name):
        return "Write numbers with a decimal point, and no commas."
    if "+" in name or re.search(r" -\S|\S- ", name):
        return "Put spaces on both sides of + and -."
    if re.match(r"[\d.]+%? ", name):
        return "Put * between a number and a name."
    return "To divide, multiply: 0.5*AAPL." if re.search(r"/ ?[\d.]+$", name) else ""
