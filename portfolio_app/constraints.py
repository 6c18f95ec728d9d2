"""Limits on weights, as the user states them. They are checked when made, and never change."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from os import PathLike
from typing import Any

from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.settings.catalog import DEFAULTS
from portfolio_app.settings.keywords import read_fractions
from portfolio_app.support.arguments import (
    check_count,
    check_number,
    check_rate,
    named_copy,
    parse_fraction,
    subject,
)
from portfolio_app.support.calls import settings_class
from portfolio_app.support.expressions import LARGEST_NUMBER, Relation, Term, parse_relations
from portfolio_app.support.text import listed, quoted, suggestion

# No weight may reach 1,000%. Such a number is far likelier to be a percentage without its sign.
_LARGEST_WEIGHT = 10.0
_LARGEST_LEVERAGE = 100.0
# The same for limits that are usually a few percent, where a bare 2 or 5 is the likely slip.
_LARGEST_SHARE = 2.0
# A smaller tracking error is lost in the rounding of the variances that it is a difference of.
_LEAST_TRACKING_ERROR = 1e-4


@dataclass(frozen=True)
class Group:
    """A floor, a cap or both on the total weight of some assets. Groups may overlap.

    A limit, a view or a risk budget may use its name. It then needs neither.

    >>> Constraints(groups={"tech": Group(["AAPL", "MSFT"], max=0.3)}).groups["tech"].max
    0.3
    """

    assets: Sequence[str]
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True)
class Limit:
    """A floor, a cap or both on a sum of coefficients times names. A name is an asset, a column or "column:label".

    >>> Constraints(limit=[Limit({"AAPL": 1.2, "AMD": 1.8}, max=0.3), "MSFT >= 5%"]).limit[0].max
    0.3
    """

    coefficients: Mapping[str, float]
    min: float | None = None
    max: float | None = None


@settings_class
@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits as fractions of the portfolio's value, or as text such as "30%".

    Weights sum to `budget`, less up to `max_cash`.

    `bounds` maps an asset to (min, max) or {"min": ..., "max": ...}, which take the place of `min_weight` and
    `max_weight` for it. `groups` maps a name to a `Group`, or to its fields. `max_leverage` caps sum |x|, and
    `max_turnover` caps sum |x - holdings|: buys plus sells. `unconstrained` is the paper's problem, with no
    budget and no bounds.

    `limit` is text such as "sector:* <= 25%", a `Limit`, or a list of them. `attributes` is a DataFrame with a row
    for each asset, a named Series, or a file. `benchmark_weights` is a Series, a dict or a file.
    `max_tracking_error` is yearly. `min_position` is the least size of a weight that is not 0.

    >>> Constraints(max_weight=0.4, bounds={"AAPL": {"min": "5%"}}).bounds
    {'AAPL': (0.05, None)}
    """

    min_weight: float = DEFAULTS["min_weight"]
    max_weight: float = DEFAULTS["max_weight"]
    max_leverage: float | None = DEFAULTS["max_leverage"]
    max_turnover: float | None = DEFAULTS["max_turnover"]
    bounds: Mapping[str, Any] = field(default_factory=dict)
    groups: Mapping[str, Any] = field(default_factory=dict)
    unconstrained: bool = DEFAULTS["unconstrained"]
    budget: float = DEFAULTS["budget"]
    max_cash: float = DEFAULTS["max_cash"]
    limit: Any = DEFAULTS["limit"]
    attributes: Any = field(default=DEFAULTS["attributes"], repr=False)
    benchmark_weights: Any = field(default=DEFAULTS["benchmark_weights"], repr=False)
    max_tracking_error: float | None = DEFAULTS["max_tracking_error"]
    max_active_weight: float | None = DEFAULTS["max_active_weight"]
    max_holdings: int | None = DEFAULTS["max_holdings"]
    min_position: float = DEFAULTS["min_position"]

    def __post_init__(self) -> None:
        read_fractions(self)
        _weight("min_weight", self.min_weight)
        _weight("max_weight", self.max_weight)
        for name, most in (("max_leverage", _LARGEST_LEVERAGE), ("max_turnover", _LARGEST_WEIGHT)):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0)
                _weight(name, getattr(self, name), most)
        if isinstance(self.bounds, tuple | list):
            raise InputError(
                "bounds must be a table by asset, such as {'AAPL': (0, 0.3)}. For all assets alike, use "
                f"{option('min_weight')} and {option('max_weight')}."
            )
        object.__setattr__(self, "bounds", dict(_bounds(_table("bounds", self.bounds))))
        groups = {str(name): _group(str(name), spec) for name, spec in _table("groups", self.groups).items()}
        object.__setattr__(self, "groups", groups)
        self._check_mandate()
        has_limit = any(getattr(self, name) != value for name, value in _NO_LIMITS.items())
        has_limited_group = len(self.bare_groups()) < len(groups)
        if self.unconstrained and (has_limit or has_limited_group):
            raise InputError(
                f"{option('unconstrained', True)} means no limits at all. Drop it, or drop the limits."
            )

    def _check_mandate(self) -> None:
        _weight("budget", self.budget)
        for name in ("max_cash", "min_position", "max_active_weight"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0)
                _weight(name, getattr(self, name), _LARGEST_SHARE)
        if self.max_tracking_error is not None:
            check_rate("max_tracking_error", self.max_tracking_error)
            if not self.max_tracking_error >= _LEAST_TRACKING_ERROR:
                raise InputError(
                    f"{option('max_tracking_error')} must be at least 0.01%. For less, use "
                    f"{option('objective', 'min-tracking-error')}."
                )
        if self.max_holdings is not None:
            check_count("max_holdings", self.max_holdings, 1)
        given = self.limit if isinstance(self.limit, list | tuple) else [self.limit]
        object.__setattr__(self, "limit", tuple(_limit(each) for each in given if each is not None))
        object.__setattr__(self, "attributes", _attributes(self.attributes))
        if not isinstance(self.benchmark_weights, str | PathLike | None):
            object.__setattr__(
                self, "benchmark_weights", named_copy("benchmark_weights", self.benchmark_weights)
            )
        active = any(term.active for relation in self.relations() for term in relation.terms)
        if self.benchmark_weights is None and (active or self.max_active_weight is not None):
            measured = f"active() in {option('limit')}" if active else option("max_active_weight")
            raise InputError(
                f"{measured} is measured from the benchmark's weights, which a series of returns does not give. "
                f"Add {option('benchmark_weights', 'FILE')}."
            )

    def bare_groups(self) -> list[str]:
        """Those with neither a floor nor a cap."""
        return [name for name, group in self.groups.items() if group.min is None and group.max is None]

    def relations(self) -> Iterator[Relation]:
        """Those that `limit` states."""
        for each in self.limit:
            if isinstance(each, str):
                yield from parse_relations(each, option("limit"))
                continue
            terms = []
            for name, coefficient in each.coefficients.items():
                column, colon, label = name.partition(":")
                if label == "*":
                    terms.append(Term(coefficient, column, every=True))
                else:
                    terms.append(Term(coefficient, column, label if colon else None))
            for sense, level in ((-1, each.min), (1, each.max)):
                if level is not None:
                    yield Relation(f"The limit on {listed(each.coefficients, 3)}", tuple(terms), sense, level)


# What `unconstrained` needs. The tables that are left out here limit nothing by themselves.
_NO_LIMITS: dict[str, object] = {
    each.name: {} if each.name == "bounds" else each.default
    for each in fields(Constraints)
    if each.name not in ("unconstrained", "groups", "attributes", "benchmark_weights")
}


def _weight(setting: str, value: Any, most: float = _LARGEST_WEIGHT) -> float:
    check_number(setting, value)
    if abs(value) >= most:
        raise InputError(
            f"{subject(setting)} is {value:g}, which means {100 * value:,g}% of the portfolio. "
            f"For {value:g}%, write {value:g}% or {value / 100:g}."
        )
    return float(value)


def _table(what: str, value: Any, keys: Sequence[str] = ()) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        wanted = f"a table of {', '.join(keys)}" if keys else "a table"
        raise InputError(f"{what} must be {wanted}, not {quoted(value)}.")
    for key in value:
        if keys and key not in keys:
            raise InputError(f"{what} has no setting {quoted(key)}. {suggestion(key, keys)}")
    return value


def _range(
    what: str, spec: Mapping[str, Any], most: float = _LARGEST_WEIGHT
) -> tuple[float | None, float | None]:
    ends = []
    for end in ("min", "max"):
        value = spec.get(end)
        try:
            if isinstance(value, str):
                value = parse_fraction(value)
        except ValueError as error:
            raise InputError(
                f"The {end} of {what} must be a number such as 0.1 or 10%, not {quoted(value)}."
            ) from error
        if value is not None:
            value = _weight(f"The {end} of {what}", value, most)
        ends.append(value)
    if ends == [None, None]:
        raise InputError(f"There is neither a min nor a max for {what}. Give one, or remove it.")
    return ends[0], ends[1]


def _bounds(
    table: Mapping[Any, Any], prefix: str = ""
) -> Iterator[tuple[str, tuple[float | None, float | None]]]:
    for key, spec in table.items():
        name = f"{prefix}{key}"
        if isinstance(spec, Mapping) and spec and all(isinstance(inner, Mapping) for inner in spec.values()):
            yield from _bounds(spec, f"{name}.")  # TOML reads an unquoted BRK.B as B inside BRK
            continue
        if isinstance(spec, tuple | list) and len(spec) == 2:
            spec = {"min": spec[0], "max": spec[1]}
        yield name, _range(quoted(name), _table(f"The bounds of {quoted(name)}", spec, ("min", "max")))


def _group(name: str, spec: Any) -> Group:
    if isinstance(spec, Group):
        spec = vars(spec)
    spec = _table(f"Group {quoted(name)}", spec, ("assets", "min", "max"))
    assets = spec.get("assets")
    if hasattr(assets, "items") and not all(isinstance(value, str) for _, value in spec["assets"].items()):
        raise InputError(
            f"Group {quoted(name)} has numbers for its assets, but a group adds up plain weights. Give a list of "
            "names, or use limit=Limit({'AAPL': 1.2, 'AMD': 1.8}, max=0.3)."
        )
    if isinstance(assets, str) or not hasattr(assets, "__len__") or not len(spec["assets"]):
        raise InputError(f'Group {quoted(name)} needs a list of assets, as in assets = ["AAPL", "MSFT"].')
    members = tuple(map(str, spec["assets"]))
    if spec.get("min") is None and spec.get("max") is None:
        return Group(members)
    return Group(members, *_range(f"group {quoted(name)}", spec))


def _limit(spec: Any) -> str | Limit:
    if isinstance(spec, str):
        return spec
    if not isinstance(spec, Limit | Mapping):
        raise InputError(
            f"A limit must be text such as 'AAPL + MSFT <= 30%', or a Limit, not {quoted(spec)}."
        )
    if isinstance(spec, Limit):
        spec = vars(spec)
    spec = _table("A limit", spec, ("coefficients", "min", "max"))
    coefficients = named_copy("A limit's coefficients", spec.get("coefficients"))
    for name, coefficient in coefficients.items():
        check_number(f"The coefficient of {quoted(name)}", coefficient, -LARGEST_NUMBER, LARGEST_NUMBER)
    return Limit(coefficients, *_range(f"the limit on {listed(coefficients, 3)}", spec, LARGEST_NUMBER))


def _attributes(given: Any) -> Any:
    """A file as it is, or else column -> asset -> number or label, without the values that are missing."""
    if isinstance(given, str | PathLike | None):
        return given
    if not hasattr(given, "items"):
        from_arrow = getattr(given, "to_pydict", None) or getattr(given, "to_dict", dict)
        columns = {name: list(values) for name, values in from_arrow().items()}
        names = columns.pop(next(iter(columns), None), ())  # with no index, the first column names the assets
        given = {name: dict(zip(names, values, strict=True)) for name, values in columns.items()} or given
    if getattr(given, "ndim", None) == 1:
        if getattr(given, "name", None) is None:
            raise InputError(
                "A Series of attributes needs a name to be called by, as in scores.rename('esg')."
            )
        given = {given.name: given}
    return {
        column: {
            name: float(value) if isinstance(value, Real) else str(value).strip()
            for name, value in named_copy(
                f"The attribute {quoted(column)}", values, may_be_empty=True
            ).items()
            if value is not None and str(value).strip() not in ("", "nan", "<NA>", "NaT")
        }
        for column, values in named_copy("attributes", given).items()
    }
