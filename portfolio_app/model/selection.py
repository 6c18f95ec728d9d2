"""Chooses the holdings under `max_holdings` and `min_position`, and what to sell under tax, with a proven gap.

Branch and bound solves the objective within one region of choices after another. The weights on the best choice are
then solved for once more. The constants here affect only how long that takes, and how small a gap it reaches.
"""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from compsolvers.scenario import (
    Curves,
    EnvelopeRelaxation,
    FeasibleSet,
    QuadraticRelaxation,
    Region,
    Relaxation,
    Relaxed,
    ScenarioProblem,
    Sides,
    SparseSearch,
    UnboundedError,
    Variance,
)
from compsolvers.scenario import InfeasibleError as EmptySetError
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.messages import option
from portfolio_app.model import deadline, shortfalls
from portfolio_app.model.descriptions import risk_figure, risk_figure_name
from portfolio_app.model.feasibility import sparse_portfolio
from portfolio_app.model.model import Model
from portfolio_app.model.objective_solvers import (
    MOST_RETURN,
    OBJECTIVE_SOLVERS,
    SINGLE_PROBLEMS,
    objective_for,
    risk_cap,
)
from portfolio_app.model.rules import is_sparse
from portfolio_app.model.shortfalls import Shortfall
from portfolio_app.model.solving import Decision, SolveLog, solve_once
from portfolio_app.notes import collecting, note
from portfolio_app.strategy import Solver, is_default_method
from portfolio_app.support import progress
from portfolio_app.support.arrays import Vector
from portfolio_app.support.text import percent_beyond

_NAME = "branch-and-bound"
# A subproblem that takes more epochs than this goes to cvxpy.
_MOST_EPOCHS = 40
# With up to this many assets, even the general search is quick.
_FEW_ASSETS = 50
# Running the kernels for the first time takes longer than this only if they must be compiled.
_LONGEST_LOADING = 1.5
# The rest of the time limit is for the last solve and the answer.
_SHARE_FOR_SEARCH = 0.99
# A first portfolio is sought for this long, however little time is left.
_FIRST_TRY_SECONDS = 0.5
_SOLVES_BETWEEN_UPDATES = 20
# A first portfolio must beat the risk-free return by the first, and not only meet it. It must be inside a cap on the
# tracking variance by the second share, so that rounding cannot break it.
_ABOVE_THE_RATE = 1e-12
_INSIDE_THE_CAP = 1e-6
# With tax, an account is small if up to so many assets could go either way. Its search goes on until it is exact.
_FEW_SIDES = 20
# Any other ends once its gap is this share of the account, or after this many solves over its count of such assets.
_BASIS_POINT = 1e-4
_EFFORT_ON_SIDES = 2000
_HASTY_EFFORT = 300


def select(model: Model, log: SolveLog, start: Vector | None, objective: str) -> Decision:
    """Raises as the objective's own solver does, or SolverError if it stops with no portfolio and no proof of none."""
    solver = log.solver
    inner = SolveLog(Solver(tol=solver.tol / 2, seed=solver.seed, max_epochs=_MOST_EPOCHS))
    whole = model.whole_region()
    clock = _Clock(solver, _patience(model, whole, solver))
    # What a solve notes about one region does not hold for the answer.
    with (
        collecting(),
        progress.task("Choosing the holdings" if model.tax is None else "Choosing what to sell") as advance,
    ):
        search = _search(model, objective, inner, clock, start, advance)
    assert search.best is not None

    x = search.best.x
    chosen = replace(model, region=whole.holding(x))
    # A method that was asked for by name finds the weights on those holdings by itself.
    is_default = is_default_method(solver)
    decision = OBJECTIVE_SOLVERS[objective](chosen, log, x if is_default else None)
    point = decision.point
    log.oracle_calls += inner.oracle_calls
    log.search = _NAME
    if log.fallback:
        log.search += "+cvxpy"
    elif not is_default:
        log.search += f"+{solver.name}"

    # If the search left no gap, that of the last solve still stands.
    least_gap = 0.0 if search.bound < search.best.objective else point.gap
    gap = max(point.objective - search.bound, least_gap)
    tolerance = solver.tol * point.scale
    log.stopped_early = not search.closed and point.gap <= tolerance
    if inner.fallback:
        note("cvxpy-fallback", f"cvxpy solved a step of the search for holdings, because {inner.fallback}.")
    if log.stopped_early and gap > tolerance:
        if is_sparse(model.rules):
            _note_stopping(model, objective, search, clock)
        else:
            _note_sides(model, gap / _per_share_of_account(model, search.best))
    return replace(decision, point=replace(point, gap=gap))


def is_slow_search(model: Model) -> bool:
    """Whether even a short search takes seconds."""
    if not model.needs_search or len(model.assets) <= _FEW_ASSETS:
        return False
    if model.tax is not None and is_sparse(model.rules):
        return True
    problem = _quadratic_problem(model, objective_for(model))
    return problem is None or problem.feasible.curved


def _quadratic_problem(model: Model, objective: str) -> ScenarioProblem | None:
    """The objective's, if it is one that has a relaxation of its own."""
    problem = SINGLE_PROBLEMS[objective](model) if objective in SINGLE_PROBLEMS else None
    return problem if problem and _quadratic_relaxation(model).suits(problem) else None


def _quadratic_relaxation(model: Model) -> type[QuadraticRelaxation] | type[EnvelopeRelaxation]:
    return QuadraticRelaxation if model.tax is None else EnvelopeRelaxation


@functools.cache
def _compile(with_curves: bool) -> float:
    """Runs the kernels once, and returns the time at which that ended."""
    problem = ScenarioProblem(
        [[1.0, 2.0, 0.0], [1.0, -2.0, 1.0], [-1.0, 2.0, 0.0], [-1.0, -2.0, 3.0]], Variance()
    )
    if with_curves:
        flat = Curves.through([[0.0]] * 3, [[[0.0, 0.0]] * 3], 0.0)
        feasible = FeasibleSet(3, curves=flat)
        problem = problem.replaced(feasible=Region.of(feasible, sides=Sides.of(feasible)).within(feasible))
    solve_once(problem, Solver())
    return time.perf_counter()


def time_allowed(model: Model, solver: Solver) -> float:
    """The seconds that a request may search for holdings. Infinite if it needs no search, or a count ends it.

    The first run's compiling is no part of the time limit. Loading what was compiled before is.
    """
    if not model.needs_search or solver.max_solves is not None:
        return math.inf
    began = time.perf_counter()
    loading = max(_compile(model.tax is not None) - began, 0.0)
    if loading > _LONGEST_LOADING:
        loading = 0.0
    return max(_SHARE_FOR_SEARCH * solver.time_limit - loading, 0.0)


def _per_share_of_account(model: Model, at: Relaxed) -> float:
    """How much the objective changes with a cost of the whole account's value."""
    assert model.tax is not None
    if model.strategy.objective != "max-sharpe":
        return model.tax.per_period
    risk = at.last.risk_at(at.x)
    return float(model.tax.per_period / abs(risk) ** (1 / at.last.risk.degree))


def _patience(model: Model, whole: Region, solver: Solver) -> Callable[[SparseSearch], bool]:
    """Tells when a search over sides has done enough. No tree can close on hundreds, and the last points are cents."""
    if model.tax is None or whole.sides is None or is_sparse(model.rules):
        return lambda search: False
    undecided = int(whole.sides.undecided().sum())
    if not model.tax.hasty and (undecided <= _FEW_SIDES or solver.max_solves is not None):
        return lambda search: False

    effort = _HASTY_EFFORT if model.tax.hasty else _EFFORT_ON_SIDES

    def is_enough(search: SparseSearch) -> bool:
        best = search.best
        if best is None:
            return False
        is_near = best.objective - search.bound < _BASIS_POINT * _per_share_of_account(model, best)
        return is_near or search.solves * undecided >= effort

    return is_enough


class _Clock:
    """Says when to stop: after any count of solves, in time to finish by the deadline, or once `is_enough`."""

    def __init__(self, solver: Solver, is_enough: Callable[[SparseSearch], bool]) -> None:
        self._solver = solver
        self._is_enough = is_enough
        self._deadline = deadline.current()

    @property
    def setting(self) -> str:
        """The one that ended the search."""
        if self._deadline.cut_short or self._solver.max_solves is None:
            return "time_limit"
        return "max_solves"

    @property
    def limit(self) -> str:
        if self._solver.max_solves is None:
            return f"{option('time_limit')} ({self._solver.time_limit:.3g} s)"
        return f"{option('max_solves')} ({self._solver.max_solves:,})"

    def drive(self, search: SparseSearch, advance: Callable[[str], None], enough: float | None) -> None:
        """Runs the search until it closes, a limit is reached, or its objective is as low as any `enough`."""
        most_solves = self._solver.max_solves
        last_asked = time.perf_counter()
        longest_step = 0.0

        def stop() -> bool:
            nonlocal last_asked, longest_step
            now = time.perf_counter()
            longest_step = max(longest_step, now - last_asked)
            last_asked = now
            best = search.best
            if best and search.solves % _SOLVES_BETWEEN_UPDATES == 0:
                gap = (best.objective - search.bound) / best.scale
                advance(f"{search.solves:,} solves, relative gap {gap:.1%}")
            if best and enough is not None and best.objective <= enough:
                return True
            if enough is None and self._is_enough(search):
                return True
            if most_solves is not None and search.solves >= most_solves:
                return True
            # There must be time for the next step, and for the last solve.
            return self._deadline.forbids(2 * longest_step)

        search.run(stop)


class _AnyRelaxation(Relaxation):
    """The objective's own solver, within a region."""

    def __init__(self, model: Model, objective: str, log: SolveLog) -> None:
        self._model = model
        self._solver = OBJECTIVE_SOLVERS[objective]
        self._log = log
        self._feasible = model.feasible()

    def solve(self, region: Region, start: Vector | None, cutoff: float) -> Relaxed | None:
        model = replace(self._model, region=region)
        try:
            start = None if start is None else region.within(self._feasible).near(start)
            point = self._solver(model, self._log, start).point
        except EmptySetError:
            return None
        except InfeasibleError as error:
            if not isinstance(error.__cause__, UnboundedError):
                return None
            if region.admits(error.__cause__.direction):
                raise
            # The ratio has no bound here, but it may have one on fewer holdings.
            return Relaxed(error.__cause__.direction, math.inf, -math.inf, 1.0, model.least_risk())
        is_understated = region.sides is not None and region.shortfalls(point.x).any()
        value = point.objective if point.gap < math.inf and not is_understated else math.inf
        return Relaxed(point.x, value, point.objective - point.gap, point.scale, point.last)


class _PhaseOne(NamedTuple):
    """An easier request, whose answer meets the real one if its objective is at most `enough`.

    If it is higher, `shortfall` says so, given that answer and whether it is proven to be the best.
    """

    model: Model
    objective: str
    enough: float
    shortfall: Callable[[Relaxed, bool], Shortfall]


def _search(
    model: Model,
    objective: str,
    log: SolveLog,
    clock: _Clock,
    start: Vector | None,
    advance: Callable[[str], None],
    enough: float | None = None,
) -> SparseSearch:
    """Runs a search, which comes back with a portfolio or raises. It stops once its objective is as low as `enough`."""
    problem = _quadratic_problem(model, objective)
    relaxation = (
        _AnyRelaxation(model, objective, log) if problem is None else _quadratic_relaxation(model)(problem)
    )
    feasible = model.feasible()
    whole = model.whole_region()
    search = SparseSearch(relaxation, whole, log.solver.tol * 2, log.solver.seed, start)
    # Within a tracking error, rounding is slow and often fails, while the least tracking error is a quick start.
    if problem is not None or not feasible.curved:
        search.round_root(at_once=deadline.current().forbids(0.0))
    for x in (model.reserve, start, model.holdings):
        if x is None or not x.any() or search.closed:
            continue
        is_worth_trying = whole.admits(x) and is_sparse(model.rules)
        if is_worth_trying or (search.best is None and (x is start or model.tax is not None)):
            search.offer(x)
    shortfall = None
    if not search.best:
        shortfall = _find_start(search, model, objective, log, clock, advance)

    clock.drive(search, advance, enough)
    if search.best:
        return search
    if search.bound == math.inf:
        raise shortfall.error() if shortfall else EmptySetError("no point meets all the limits")
    so_far = f" So far, {shortfall.nearest}." if shortfall else ""
    limit = option(clock.setting)
    raise SolverError(
        f"The search for holdings stopped at {limit}, with no portfolio that meets the request and no proof "
        f"that there is none.{so_far} Loosen the request, or raise {limit}."
    )


def _find_start(
    search: SparseSearch,
    model: Model,
    objective: str,
    log: SolveLog,
    clock: _Clock,
    advance: Callable[[str], None],
) -> Shortfall | None:
    """Offers a first portfolio to a search that has none, or raises if it is proven that there is none.

    If the best that was found falls short, it returns what to say in case the search finds nothing either.
    """
    phase = _phase_one(model, objective)
    if phase is None and not is_sparse(model.rules):
        return None
    if phase is None:
        with contextlib.suppress(SolverError):  # the search itself may yet find one
            x = (
                None
                if search.closed
                else sparse_portfolio(model.all_rules, model.holdings, _FIRST_TRY_SECONDS)
            )
            if x is None:
                raise EmptySetError("no point meets all the limits")
            search.offer(x)
        return None
    easier = _search(phase.model, phase.objective, log, clock, None, advance, phase.enough)
    assert easier.best is not None
    if search.offer(easier.best.x):
        return None
    shortfall = phase.shortfall(easier.best, easier.closed)
    if easier.bound > phase.enough or search.closed:
        raise shortfall.error()
    return shortfall


def _phase_one(model: Model, objective: str) -> _PhaseOne | None:
    """None if the request has only linear limits, and no target."""
    year = model.periods_per_year
    if objective == "target-risk":
        return _PhaseOne(
            model,
            "min-risk",
            risk_cap(model),
            lambda best, proven: shortfalls.risk_shortfall(model, best.objective, proven),
        )
    if objective in ("target-return", "max-sharpe"):
        if objective == "max-sharpe":
            words = shortfalls.ratio_shortfall
            needed = model.interest + _ABOVE_THE_RATE
        else:
            words = shortfalls.return_shortfall
            needed = (model.strategy.target or 0.0) / year
        base = model.base_return
        return _PhaseOne(
            model,
            MOST_RETURN,
            base - needed,
            lambda best, proven: words(model, base - best.objective, proven),
        )
    cap = next((rule for rule in model.rules if rule.kind == "tracking"), None)
    if cap is None:
        return None
    return _PhaseOne(
        replace(model, rules=[rule for rule in model.rules if rule is not cap]),
        "min-tracking-error",
        cap.level**2 / year * (1 - _INSIDE_THE_CAP),
        lambda best, proven: shortfalls.tracking_shortfall(model, best.x, proven),
    )


def _note_stopping(model: Model, objective: str, search: SparseSearch, clock: _Clock) -> None:
    """With the bound in the user's own units, where the objective has any."""
    strategy = model.strategy
    year = model.periods_per_year
    bound = search.bound
    proven = ""
    if objective == "min-tracking-error" and bound > 0:
        proven = f"a tracking error below {percent_beyond(math.sqrt(year * bound), -1)}"
    elif objective in ("min-risk", "target-return") and bound > 0:
        proven = (
            f"its {risk_figure_name(strategy)} below {percent_beyond(risk_figure(strategy, bound, year), -1)}"
        )
    elif objective == "target-risk" and bound > -math.inf:
        proven = f"a yearly return above {percent_beyond(year * (model.base_return - bound), 1)}"
    words = (
        f"The search for holdings stopped at {clock.limit}. These weights meet every limit, and are the best that it "
        "found."
    )
    if proven:
        words += f" No portfolio that meets the request has {proven}."
    note("search-stopped", words)


def _note_sides(model: Model, share_of_account: float) -> None:
    assert model.tax is not None
    points = math.ceil(100 * share_of_account / _BASIS_POINT) / 100
    note(
        "search-stopped",
        f"The choice of what to sell is proven within {points:g} basis points of the best, or "
        f"{points * _BASIS_POINT * model.tax.value:,.2f}. For a longer search, give {option('max_solves', 'N')}.",
    )
