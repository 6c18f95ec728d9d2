"""Limits on weights, as the user states them. They are checked when made, and never change."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from portfolio_app.errors import InputError
from portfolio_app.support.arguments import check_number, flag, parse_fraction
from portfolio_app.support.text import quoted, suggestion

# No weight may reach 1,000%. Such a number is far likelier to be a percentage without its sign.
_LARGEST_WEIGHT = 10.0


@dataclass(frozen=True)
class Group:
    """A floor, a cap or both on the total weight of some assets. Groups may overlap.

    >>> Constraints(groups={"tech": Group(["AAPL", "MSFT"], max=0.3)}).groups["tech"].max
    0.3
    """

    assets: Sequence[str]
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits as fractions of the portfolio's value. Weights sum to 1.

    `bounds` maps an asset to (min, max) or {"min": ..., "max": ...}, which take the place of `min_weight` and
    `max_weight` for it. `groups` maps a name to a `Group`, or to its fields. `max_leverage` caps sum |x|, and
    `max_turnover` caps sum |x - holdings|: buys plus sells. `unconstrained` is the paper's problem, with no
    budget and no bounds.

    >>> Constraints(max_weight=0.4, bounds={"AAPL": {"min": "5%"}}).bounds
    {'AAPL': (0.05, None)}
    """

    min_weight: float = 0.0
    max_weight: float = 1.0
    max_leverage: float | None = None
    max_turnover: float | None = None
    bounds: Mapping[str, Any] = field(default_factory=dict)
    groups: Mapping[str, Any] = field(default_factory=dict)
    unconstrained: bool = False

    def __post_init__(self) -> None:
        _weight("min_weight", self.min_weight)
        _weight("max_weight", self.max_weight)
        for name, most in (("max_leverage", 100.0), ("max_turnover", _LARGEST_WEIGHT)):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0)
                _weight(name, getattr(self, name), most)
        object.__setattr__(self, "bounds", dict(_bounds(_table("bounds", self.bounds))))
        groups = {str(name): _group(str(name), spec) for name, spec in _table("groups", self.groups).items()}
        object.__setattr__(self, "groups", groups)
        limits = (
            self.min_weight,
            self.max_weight,
            self.max_leverage,
            self.max_turnover,
            self.bounds,
            self.groups,
        )
        if self.unconstrained and limits != (0, 1, None, None, {}, {}):
            raise InputError("--unconstrained means no limits at all. Drop it, or drop the limits.")


def _weight(setting: str, value: Any, most: float = _LARGEST_WEIGHT) -> float:
    check_number(setting, value)
    if abs(value) >= most:
        raise InputError(
            f"{flag(setting)} is {value:g}, which means {100 * value:,g}% of the portfolio. "
            f"For {value:g}%, write {value:g}% or {value / 100:g}."
        )
    return float(value)


def _table(what: str, value: Any, keys: Sequence[str] = ()) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(
            f"{what} must be a table{' of ' + ', '.join(keys) if keys else ''}, not {quoted(value)}."
        )
    for key in value if keys else ():
        if key not in keys:
            raise InputError(f"{what} has no setting {quoted(key)}. {suggestion(key, keys)}")
    return value


def _range(what: str, spec: Mapping[str, Any]) -> tuple[float | None, float | None]:
    ends = []
    for end in ("min", "max"):
        value = spec.get(end)
        try:
            value = parse_fraction(value) if isinstance(value, str) else value
        except ValueError as error:
            raise InputError(
                f"The {end} of {what} must be a number such as 0.1 or 10%, not {quoted(value)}."
            ) from error
        ends.append(None if value is None else _weight(f"The {end} of {what}", value))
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
    spec = _table(
        f"Group {quoted(name)}", vars(spec) if isinstance(spec, Group) else spec, ("assets", "min", "max")
    )
    assets = spec.get("assets")
    if isinstance(assets, str) or not hasattr(assets, "__len__") or not len(spec["assets"]):
        raise InputError(f'Group {quoted(name)} needs a list of assets, as in assets = ["AAPL", "MSFT"].')
    return Group(tuple(map(str, spec["assets"])), *_range(f"group {quoted(name)}", spec))
