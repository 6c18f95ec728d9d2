"""What happens on single dates of a run, and the notes that sum it up.

A note for each date would bury the reader. So a run records incidents, and makes one note for each kind at its end.
What happens only once, such as a delisting, is noted in `walk.py`. `remarks.py` has the notes that compare the runs,
and those on dates with no answer.
"""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple

from portfolio_app.messages import option
from portfolio_app.model.formulation import note_cvxpy_only
from portfolio_app.model.model import Model
from portfolio_app.model.risk_parity import BUDGETS_MISSED
from portfolio_app.model.rules import SLACK
from portfolio_app.model.solving import SolverReport
from portfolio_app.notes import Note, note, pass_on, warn
from portfolio_app.strategy import (
    Solver,
    Strategy,
    objective_of,
    only_cvxpy_solves,
    repeatable,
    searches_for_holdings,
)
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import counted, listed, percent


class IncidentKind(Enum):
    # The estimates of the first date that had an answer came with `notes`. Later windows would say much the same.
    FIRST_ESTIMATES = auto()
    # An expanding window kept the older assets' rows, and extended the younger `assets` by regression.
    HISTORY_EXTENDED = auto()
    # An expanding window lost `size` rows, from before the one asset in `assets` began.
    ROWS_DROPPED = auto()
    # Holdings that were kept broke a limit by `size`, as `words` says.
    LIMIT_BREACHED = auto()
    # The cap on turnover kept the total from the budget by `size`, as `words` says.
    BUDGET_UNREACHED = auto()
    # Some of the benchmark's assets could not be held, so the others shared out their weight.
    BENCHMARK_RESCALED = auto()
    # Risk parity missed its risk budgets.
    RISK_BUDGETS_MISSED = auto()
    # Given weights named `assets` whose prices had ended.
    WEIGHT_LEFT_IN_CASH = auto()
    # A withdrawal was not paid in full.
    WITHDRAWAL_SHORT = auto()
    # Nothing was traded, since every weight was within the band.
    WITHIN_BAND = auto()


class Incident(NamedTuple):
    """Each `IncidentKind` says which of the last four fields it uses."""

    kind: IncidentKind
    date: str
    assets: Sequence[str] = ()
    size: float = 0.0
    words: str = ""
    notes: Sequence[Note] = ()


def limit_breaches(model: Model, holdings: Vector, date: str, cause: str) -> list[Incident]:
    """The limits that these weights break, if they are kept. `cause` begins the sentence, and says why they are."""
    if model.budget == (1, 1):
        if not holdings.sum() > 0:
            return []
        holdings = holdings / holdings.sum()  # cash that waits to be invested breaks no limit
    elif not holdings.any():
        return []
    breaches = []
    for rule in model.rules:
        if rule.kind in ("traded", "total") or rule.implied:
            continue
        figure = model.reached(rule, holdings)
        excess = rule.excess_at(figure)
        if excess >= SLACK:
            words = f"{cause}, the holdings drifted past {rule}: the figure reached {rule.shown(figure)} on {date}."
            breaches.append(Incident(IncidentKind.LIMIT_BREACHED, date, size=excess, words=words))
    return breaches


def note_incidents(incidents: Iterable[Incident], band: float, rebalances: int) -> None:
    """One note for each kind. `rebalances` counts the decisions after the first."""
    by_kind: dict[IncidentKind, list[Incident]] = {kind: [] for kind in IncidentKind}
    for incident in incidents:
        by_kind[incident.kind].append(incident)

    if found := by_kind[IncidentKind.WITHDRAWAL_SHORT]:
        note(
            "withdrawal-short",
            f"The withdrawal fell short on {counted(len(found), 'date')} ({listed(each.date for each in found)}), "
            "because what was left had no price.",
            setting="contribution",
        )
    if band and rebalances > 0:
        untraded = len(by_kind[IncidentKind.WITHIN_BAND])
        note(
            "within-band",
            f"No weight was {option('band', percent(band))} from its target on {untraded:,} of "
            f"{counted(rebalances, 'rebalance date')}, so nothing was traded then.",
        )
    for first in by_kind[IncidentKind.FIRST_ESTIMATES]:
        pass_on(each.prefixed("In the first window: ") for each in first.notes)
    if found := by_kind[IncidentKind.WEIGHT_LEFT_IN_CASH]:
        note("weight-left-in-cash", f"Once the prices of {_assets_in(found)} end, that weight stays in cash.")
    if found := by_kind[IncidentKind.HISTORY_EXTENDED]:
        note(
            "history-extended",
            f"{option('expanding', True)} kept the older assets' whole history. The means and covariances of "
            f"{_assets_in(found)} were extended to it by regression.",
        )
    if found := by_kind[IncidentKind.ROWS_DROPPED]:
        _note_dropped_rows(found)
    if found := by_kind[IncidentKind.LIMIT_BREACHED]:
        note("limit-breached", _worst(found).words)
    if found := by_kind[IncidentKind.BUDGET_UNREACHED]:
        note("budget-unreached", _worst(found).words)
    if by_kind[IncidentKind.BENCHMARK_RESCALED]:
        note(
            "benchmark-rescaled",
            "While some of the benchmark's assets lacked a price or a full window, the others shared out their "
            "weight in the limits. The benchmark's own run holds each from its first price.",
            setting="benchmark_weights",
        )
    if found := by_kind[IncidentKind.RISK_BUDGETS_MISSED]:
        dates = counted(len(found), "date")
        note(BUDGETS_MISSED, f"On {dates}, the limits kept the risk contributions from their budgets.")


def note_solves(
    reports: Sequence[SolverReport], strategy: Strategy, solver: Solver, weighs_tax: bool
) -> None:
    """`reports` has one for each date that had an answer."""
    gaps = [report.relative_gap for report in reports if report.status == "feasible"]
    if only_cvxpy_solves(strategy):
        note_cvxpy_only(strategy)
    elif gaps and weighs_tax and not searches_for_holdings(strategy):
        note(
            "search-stopped",
            f"On {counted(len(gaps), 'date')}, the choice of what to sell was not proven exactly best. Each search "
            "stops within a basis point, or after a fixed effort.",
        )
    elif gaps and objective_of(strategy).optimises:
        solves = counted(repeatable(solver).max_solves or 0, "solve")
        note(
            "search-stopped",
            f"The search for holdings stopped at {solves} on {counted(len(gaps), 'date')}, with a relative gap of up "
            f"to {max(gaps):.2%}. {option('max_solves')} allows more.",
        )
    if searches_for_holdings(strategy) and solver.time_limit != Solver.time_limit:
        note(
            "idle-setting",
            f"{option('time_limit')} plays no part, so that a backtest is repeatable. "
            f"{option('max_solves')} sets the effort.",
        )
    fallbacks = sum(report.fallback is not None for report in reports)
    if fallbacks:
        note("cvxpy-fallback", f"cvxpy had to answer on {counted(fallbacks, 'date')}.")


def _note_dropped_rows(incidents: Sequence[Incident]) -> None:
    """Each asset is named once, with the date on which it first cost the others any rows."""
    firsts: dict[str, str] = {}
    for each in incidents:
        (asset,) = each.assets
        firsts.setdefault(asset, f"{counted(each.size, 'row')} when {asset} joined on {each.date}")
    warn(
        "rows-dropped",
        f"{option('expanding', True)} had to drop the returns from before an asset began: "
        f"{listed(firsts.values())}. Only variance with plain estimates and enough shared "
        f"rows can keep them. {option('min_history')} leaves young assets out.",
    )


def _assets_in(incidents: Sequence[Incident]) -> str:
    return listed(dict.fromkeys(asset for each in incidents for asset in each.assets))


def _worst(incidents: Sequence[Incident]) -> Incident:
    return max(incidents, key=lambda each: (each.size, each.words))
