"""A backtest's `compare`: a run for each config file."""

from pathlib import Path
from typing import Any

from portfolio_app.commands.destinations import DESTINATIONS, check_destinations
from portfolio_app.commands.given import MEASURES, holdings_from, strategy_settings
from portfolio_app.commands.parts import solver_from
from portfolio_app.commands.request import Request
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.settings.catalog import CASH_FLOWS, PER_RUN, PROCESSES, READING, SIMULATION, SOURCE
from portfolio_app.support.storage import expanded

# All runs have the same data and the same money.
_SHARED = (
    *SOURCE,
    *SIMULATION,
    *READING,
    "benchmark",
    "cash",
    *CASH_FLOWS,
    "risk_free",
    "identical",
    "sweep",
    *PROCESSES,
)


def compared(request: Request) -> tuple[Request, dict[str, Request]]:
    """The settings that all runs share, and each file's own, by its name.

    Flags win over a file, and it over the one in `config`.
    """
    without_portfolio = request.changed(weights=None, holdings=None, transactions=None)
    destinations = {name: request.get(name) for name in DESTINATIONS}
    by_file = {}
    for name in request.get("compare"):
        file = expanded(name)
        by_file[file] = without_portfolio.over_file(
            file, despite_direct=("weights", "holdings", "transactions")
        )
        check_destinations(by_file[file].changed(**destinations))  # its files are inputs too

    shared = request.changed(**{key: _shared_value(key, request, by_file) for key in _SHARED})
    has_distinct_stems = len({file.stem for file in by_file}) == len(by_file)
    runs = {}
    for file, own in by_file.items():
        _refuse_another_benchmark(file, own, shared)
        own = own.changed(risk_free=shared.get("risk_free"))
        if own.get("weights") or strategy_settings(own):
            # They are what its strategy would start from today.
            own = own.changed(holdings=None, transactions=None)
        runs[file.stem if has_distinct_stems else str(file)] = own
    return shared, runs


def run_settings(own: Request) -> dict[str, Any]:
    """The second of a (strategy, settings) pair for `backtest`."""
    if own.get("weights") or holdings_from(own):  # fixed weights look at no history
        return own.changed(window=None, expanding=None).pick(*PER_RUN, *MEASURES)
    return own.pick(*PER_RUN) | {"solver": solver_from(own)}


def _shared_value(key: str, request: Request, by_file: dict[Path, Request]) -> Any:
    """What the files that state `key` agree on, or else the request's own."""
    stating = [file for file, own in by_file.items() if not _is_same(own.get(key), request.get(key))]
    if not stating:
        return request.get(key)
    first = stating[0]
    value = by_file[first].get(key)
    for file in stating[1:]:
        if _resolved(by_file[file].get(key)) != _resolved(value):
            raise InputError(
                f"{first} and {file} differ in {key}, but all runs share their data and their money. Make them "
                f"agree, or settle it with {option(key)}."
            )
    if len(stating) < len(by_file) and key not in PROCESSES:
        note(
            "shared-setting",
            f"All runs have the {key} of {first}, since they share their data and their money.",
            setting=key,
        )
    return value


def _refuse_another_benchmark(file: Path, own: Request, shared: Request) -> None:
    tracks = own.get("max_tracking_error") or own.get("objective") == "min-tracking-error"
    if tracks and own.get("benchmark_weights") and shared.get("benchmark") and not own.get("benchmark"):
        raise InputError(
            f"{file} tracks its benchmark_weights, but would track the benchmark of another file, which all runs "
            f"share. Take that one out, or settle it with {option('benchmark')}."
        )


def _is_same(value: object, other: object) -> bool:
    return value is other or bool(value == other)  # a table is never compared cell by cell


def _resolved(value: Any) -> Any:
    """Two config files in different folders may name one file in two ways."""
    if isinstance(value, tuple):
        return tuple(map(_resolved, value))
    if isinstance(value, str) and ("/" in value or "\\" in value):
        return Path(value).resolve()
    return value
