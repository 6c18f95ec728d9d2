"""One solve of a scenario problem. It takes the steps that its `Schedule` calls for.

Steps move only the columns of a working set. A full pass then checks the point against all columns, which proves its
gap for the whole problem or shows that the working set has to grow.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compsolvers.algorithms.finish_only import FinishOnly
from compsolvers.algorithms.method import Iterate, Method
from compsolvers.arrays import Vector
from compsolvers.driver import begin
from compsolvers.scenario.finishes.choice import Finish, finish_for
from compsolvers.scenario.linalg import passes
from compsolvers.scenario.problem import ScenarioProblem
from compsolvers.scenario.proofs.checkpoint import Checkpoint, Proofs
from compsolvers.scenario.proofs.solution import Solution
from compsolvers.scenario.risks.risk import Risk
from compsolvers.scenario.solving import working_set
from compsolvers.scenario.solving.schedule import EpochReview, Phase, Schedule
from compsolvers.scenario.solving.start import choose_start, pass_cost
from compsolvers.scenario.solving.workspace import Workspace
from compsolvers.scenario.stochastic.epochs import Epochs
from compsolvers.scenario.subproblem import Subproblem, WorkingColumns
from compsolvers.state import ROUNDING, Assessment, SolveState

# Tuning: a step of the finish that leaves f level counts as progress if it cuts the gap to this share.
_PROGRESS_GAP_SHARE = 0.9


@dataclass(eq=False)
class _Steppers:
    """What takes steps on one working set. Epochs are set up on first use, since a warm start may need none."""

    finish: Finish
    epochs: Epochs | None = None


class ScenarioState(SolveState):
    """The solve is at the checkpoint `_now`, and was at `_before` one step ago.

    `_best` has the least gap of the points on this working set that a full pass has checked.
    """

    def __init__(
        self,
        problem: ScenarioProblem,
        method: Method,
        x0: Vector | None,
        tol: float,
        rng: np.random.Generator,
        workspace: Workspace,
    ) -> None:
        super().__init__()
        self.method = _method_for(problem, method)
        self._problem = problem
        self._tol = tol
        self._rng = rng
        self._workspace = workspace
        # The dates that a drawdown's linear program has needed. They are kept from one working set to the next.
        self._drawdown_dates = np.zeros(len(problem.scenarios.rows), bool)
        self._proofs = Proofs(problem)

        start = choose_start(problem, self.method, x0, rng, workspace)
        self._origin = start.origin
        self._schedule = Schedule(self.method, start.origin)
        self.oracle_calls = start.oracle_calls
        if start.probe:
            self._proofs.record(start.probe, start.probe.x, start.probe.gradient)

        first = self._enter_working_set(start.columns, start.x)
        if first.solved_to(tol):
            first = self._after_full_pass(first)
        self._now = self._before = self._best = first
        self._first_objective = first.point.objective

    @property
    def x(self) -> Vector:
        return self._now.x

    @property
    def name(self) -> str:
        if self._schedule.method_has_run:
            return self.method.name
        if self.polished:
            return self._steppers.finish.name
        if self._origin.is_warm:
            return "warm-start"
        if isinstance(self.method, FinishOnly):
            return self._steppers.finish.name
        return self.method.name

    def assess(self) -> Assessment:
        point = self._now.point
        gap = self._proofs.best_gap(self._now)
        self.polished = self._now.polished
        leeway = ROUNDING * point.scale + self._problem.risk_weight * point.evaluation.smoothing_error
        if not self.method.monotone:
            leeway += abs(self._first_objective - point.objective)
        return Assessment(point.objective, gap, gap / point.scale, point.objective, leeway)

    def advance(self) -> None:
        """One step, on a larger working set if that is due. If the finish fails, an epoch or a full pass stands in."""
        if self._schedule.growth_is_due(self._now):
            self._grow_working_set()
        self._before = self._now
        if self._now.gap < self._best.gap:
            self._best = self._now

        if self._schedule.phase is Phase.FINISHING:
            reached = self._finish_step(self._now)
            if reached is not None:
                self._move_to(reached)
                return
            self._schedule.on_failed_finish()
            if not self._now.checked:
                # Missing columns may be the cause. If the pass shows that, the next call grows the working set.
                self._now = self._after_full_pass(self._now)
                return

        if self._schedule.phase is Phase.STUCK:
            self.stuck = True
        else:  # STEPPING or BACKING_OFF
            self._move_to(self._epoch(self._now))

    def undo(self) -> None:
        """Only the point goes back. The step still counts in the schedule, so that failures lead on to the finish."""
        self._now = self._before

    def conclude(self, last: Assessment) -> Assessment:
        self._now = self._after_full_pass(self._now)
        if self.method.finish and self._best.gap < self._now.gap:
            self._now = self._best  # epochs on a smoothed risk can spoil a finished point
        return self.assess()

    def details(self) -> Solution:
        at = self._after_full_pass(self._now)
        assert at.risk_gradient is not None
        return Solution.of(self._problem, at.x, at.point, at.risk_gradient)

    def _move_to(self, reached: Checkpoint) -> None:
        """Make it the current point, after a full pass if one is due."""
        solved = reached.solved_to(self._tol)
        due = solved or self._schedule.full_pass_is_due(reached, self._proofs.last_gap)
        if due and math.isfinite(reached.point.objective):
            reached = self._after_full_pass(reached)
        self._now = reached

    def _after_full_pass(self, at: Checkpoint) -> Checkpoint:
        """The same point, with its gap over all columns."""
        if at.checked:
            return at
        self.oracle_calls += pass_cost(self._problem)
        return self._proofs.on_all_columns(at)

    def _finish_step(self, at: Checkpoint) -> Checkpoint | None:
        """None if the step failed: it lowered neither f nor, with f level, the gap."""
        point = self._steppers.finish.step(at.point)
        self.oracle_calls += pass_cost(self._problem)
        if point is None:
            return None
        reached = self._proofs.on_working_set(at.subproblem, point, Iterate(point.x), polished=True)
        fall = (at.point.objective - reached.point.objective) / point.scale
        if fall > ROUNDING:
            return reached
        if fall > -ROUNDING and reached.local_gap < _PROGRESS_GAP_SHARE * at.local_gap:
            return reached
        return None

    def _epoch(self, at: Checkpoint) -> Checkpoint:
        if self._steppers.epochs is None:
            self._steppers.epochs = Epochs(at.subproblem, at.point, self.method, self._rng)
            self.oracle_calls += self._steppers.epochs.calls
        epochs = self._steppers.epochs
        calls_before = epochs.calls
        iterate = epochs.take(at.point, at.iterate, self.step_factor)
        self.oracle_calls += epochs.calls - calls_before

        began = time.perf_counter()
        point = at.subproblem.evaluate(iterate.x, self._schedule.smoothing)
        reached = self._proofs.on_working_set(at.subproblem, point, iterate, at.polished)
        if not epochs.uses_snapshot:
            self.watching_seconds += time.perf_counter() - began

        review = EpochReview.of(at, reached)
        self._schedule.on_epoch(reached, review)
        if self._schedule.longer_epochs_are_due(review):
            epochs.lengthen()
        return reached

    @cached_property
    def _chooser(self) -> working_set.Chooser:
        return working_set.Chooser(self._problem, self.method.finish)

    def _grow_working_set(self) -> None:
        now = self._now
        assert now.risk_gradient is not None
        x = now.x
        z = now.point.z
        polished = now.polished
        gradient = self._problem.gradient(x, now.risk_gradient)
        chosen = self._chooser.grow(np.asarray(now.subproblem.columns), now.point, x, gradient)
        # Drop all that holds the old copy of the columns, so that two copies are never in memory at once.
        del now, self._now, self._before, self._best, self._steppers
        columns = self._workspace.gather(self._problem.scenarios, chosen)
        self._now = self._best = self._enter_working_set(columns, x, z, polished)

    def _enter_working_set(
        self, columns: WorkingColumns, x: Vector, z: Vector | None = None, polished: bool = False
    ) -> Checkpoint:
        """x covers all columns. z, the outcomes at x, saves a pass if it is known."""
        subproblem = Subproblem(self._problem, x, columns, z)
        self._steppers = _Steppers(finish_for(subproblem, self._drawdown_dates))
        point = subproblem.evaluate(x[subproblem.columns].copy(), self._schedule.smoothing)
        entered = self._proofs.on_working_set(subproblem, point, Iterate(point.x), polished)
        self._schedule.on_new_working_set(entered)
        return entered


def _method_for(problem: ScenarioProblem, method: Method) -> Method:
    """The method that was asked for, or the finish alone if no method can take a step on this risk.

    The result's `method` then names the finish.
    """
    risk = problem.risk
    risk.refuse_if_cvxpy_only()
    overrides_terms = risk.composition_terms is not Risk.composition_terms
    if risk.compositional and overrides_terms:
        return method
    if not method.finish:
        raise ValueError(f"{risk.name} is not a composition, so {method.name} needs finish=True")
    return FinishOnly(working_set=method.working_set)


@begin.register(ScenarioProblem)
@contextlib.contextmanager
def _begin(
    problem: ScenarioProblem,
    method: Method,
    x0: Vector | None,
    tol: float,
    rng: np.random.Generator,
    workspace: Workspace | None,
) -> Iterator[SolveState]:
    if not problem.feasible.convex:
        raise ValueError("the set's curves are not convex, so the problem needs a search: see Sides")
    with passes.cores_reserved(problem.scenarios.rows):
        yield ScenarioState(problem, method, x0, tol, rng, workspace or Workspace())
