"""Chooses the columns worth solving on. The rest stay frozen at a bound until a full pass says otherwise."""

import numpy as np

from compsolvers.arrays import Indices, Vector
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.risks.tail import TailRisk
from compsolvers.scenario.sets.feasible import FeasibleSet
from compsolvers.scenario.stochastic.tuning import diagonal_metric
from compsolvers.scenario.subproblem import Point

# Tuning: these affect only speed. A larger working set costs more a step, and a smaller one more rounds of growth.
_SMALLEST = 48
# A risk with kinks is solved afresh on each new set, so its sets start wider and grow faster.
_SMALLEST_WITH_KINKS = 104
# Past this share of the columns, a working set saves less than its rounds cost.
_LARGEST_SHARE = 0.6
# In the first so many rounds of growth, idle columns may leave. After that the set only grows, so it cannot cycle.
_PRUNINGS = 2
# Each round adds this many runners-up beside the columns that want to move, in case they are next.
_SPARE_COLUMNS = 8
# A risk with kinks gets one more runner-up for each so many columns that want to move. For any other risk, one idle
# column's place is filled again for each so many columns that stay.
_COLUMNS_PER_RUNNER_UP = 3
# A first set has at least one runner-up for each so many columns that it needs.
_COLUMNS_PER_FIRST_RUNNER_UP = 2
# Coordinates that are stuck away from 0 join the set if there are at most this many.
_FEW_STUCK = _SMALLEST // 2
# An earlier solve's set is reused if it has at most `_SMALLEST` columns, plus this many for each free coordinate.
_REUSED_COLUMNS_PER_FREE = 1.25


def worthwhile(problem: ScenarioProblem) -> bool:
    """Whether many coordinates can rest on a bound or a kink, so that a working set could leave them out."""
    feasible = problem.feasible
    if not feasible.bounded or feasible.barrier or _most_columns(problem) < _SMALLEST:
        return False
    if feasible.kinks().size:
        return True
    may_cross_zero = (feasible.lower < 0) & (feasible.upper > 0)
    return bool(np.mean(may_cross_zero) <= _LARGEST_SHARE)


def still_fits(feasible: FeasibleSet, columns: Indices | None, x: Vector) -> bool:
    """Whether an earlier working set holds every coordinate that is free at x, and not too many others."""
    lower, upper = feasible.cell(x)
    free = lower < upper
    largest = _SMALLEST + _REUSED_COLUMNS_PER_FREE * free.sum()
    if columns is None:
        return bool(feasible.dimension <= largest)
    return bool(len(columns) <= largest and free[columns].sum() == free.sum())


def _most_columns(problem: ScenarioProblem) -> float:
    scenarios = problem.scenarios
    return problem.dimension * min(_LARGEST_SHARE, scenarios.spare_bytes / scenarios.rows.nbytes)


class Chooser:
    """Ranks columns by a proximal gradient step on the whole problem, with a rough diagonal Hessian.

    A column that the step moves scores the length of its move. Any other scores minus the slope that holds it still.
    A working set of None stands for all columns.
    """

    def __init__(self, problem: ScenarioProblem, finishing: bool) -> None:
        self._problem = problem
        self._growths = 0
        risk = problem.risk
        # Where the held columns can outnumber the rows of a tail, those rows tie, which is a kink too.
        short_tail = isinstance(risk, TailRisk) and risk.tail * len(problem.scenarios.rows) < _SMALLEST
        self._kinked = finishing and (short_tail or not risk.smooth)
        centred = problem.scenarios.sample - problem.scenarios.means
        if problem.feasible.budgeted:
            centred -= centred.mean(axis=1, keepdims=True)
        self._variances = np.einsum("ik,ik->k", centred, centred) / len(centred)

    def first(self, point: Point, warm: bool) -> tuple[Vector, Indices | None]:
        """A start and its working set. A cold start is dense, so it is replaced by the step from it."""
        stepped, scores = self._step(point, point.x, point.gradient)
        if warm or self._problem.feasible.curved:
            x = point.x
            _score_moves(scores, x, stepped)
        else:
            x = stepped
        needed = self._needed(x)
        smallest = _SMALLEST_WITH_KINKS if self._kinked and not warm else _SMALLEST
        runners_up = max(smallest - len(needed), len(needed) // _COLUMNS_PER_FIRST_RUNNER_UP)
        return x, self._widen(needed, scores, runners_up)

    def grow(self, columns: Indices, point: Point, x: Vector, gradient: Vector) -> Indices | None:
        """A wider set, given x and the gradient over all columns."""
        stepped, scores = self._step(point, x, gradient)
        _score_moves(scores, x, stepped)
        wants_in = stepped != x
        wants_in[columns] = False
        wanted = int(wants_in.sum())
        # At most the set doubles, or takes in half of the columns that want to move if that is more.
        count = min(wanted + _SPARE_COLUMNS, max(len(columns), wanted // 2))
        self._growths += 1
        if self._kinked:
            count += wanted // _COLUMNS_PER_RUNNER_UP + _SPARE_COLUMNS
        elif self._growths <= _PRUNINGS:
            # The idle columns leave, and some of their places go to whichever columns score best.
            needed = np.intersect1d(columns, self._needed(x))
            idle = len(columns) - len(needed)
            count += min(idle, max(len(needed) // _COLUMNS_PER_RUNNER_UP, _SPARE_COLUMNS))
            columns = needed
        return self._widen(columns, scores, count)

    def _needed(self, x: Vector) -> Indices:
        """The free coordinates. Those stuck away from 0 are added if they are few, since freezing them costs a pass."""
        lower, upper = self._problem.feasible.cell(x)
        free = lower < upper
        held = ~free & (x != 0)
        if held.sum() <= _FEW_STUCK:
            return np.flatnonzero(free | held)
        return np.flatnonzero(free)

    def _widen(self, columns: Indices, scores: Vector, count: int) -> Indices | None:
        """`columns` and the `count` best others. None if under half of those would fit in a working set."""
        room = int(_most_columns(self._problem)) - len(columns)
        if 2 * room < count:
            return None
        scores[columns] = np.inf
        best_first = np.argsort(-scores, kind="stable")
        return np.sort(best_first[: len(columns) + min(count, room)])

    def _step(self, point: Point, x: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        """The step's end, and for each column minus the slope that holds it there (0 if it is free)."""
        problem = self._problem
        feasible = problem.feasible.flat_at(x)
        metric = diagonal_metric(problem, self._variances, problem.ridges, point.evaluation, gradient)
        centred = feasible.centred(gradient)
        end, multipliers, found = feasible.prox(x - centred / metric, 1 / metric)
        if not found:
            end = x

        # The slope of the step's Lagrangian at its end. On a kink, it differs to the left and to the right.
        slope = centred + metric * (end - x) + multipliers @ feasible.matrix
        left, right = feasible.kinked_slopes(end, multipliers)
        upward = np.where(end < feasible.upper, slope + right, np.inf)
        downward = np.where(end > feasible.lower, -slope - left, np.inf)
        return end, -np.minimum(upward, downward) / np.sqrt(metric)


def _score_moves(scores: Vector, x: Vector, stepped: Vector) -> None:
    moved = stepped != x
    scores[moved] = np.abs(stepped - x)[moved]
