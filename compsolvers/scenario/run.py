"""One solve of a scenario problem: epochs on a working set, full passes that prove and grow it, a finish."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from compsolvers.algorithms.method import Iterate, Method
from compsolvers.arrays import Indices, Vector
from compsolvers.driver import solve
from compsolvers.run import ROUNDING, Assessment, Run
from compsolvers.scenario import passes, working_set
from compsolvers.scenario.epochs import Epochs
from compsolvers.scenario.feasible import FEASIBILITY
from compsolvers.scenario.gap import ALLOWANCE, Prover
from compsolvers.scenario.part import Columns, Part, Point, Workspace, evaluate_everywhere

if TYPE_CHECKING:
    from compsolvers.scenario.problem import ScenarioProblem

# The finish takes over at this relative gap on the working set, or after this many epochs on it.
_FINISH_GAP = 1e-2
_FINISH_EPOCHS = 3
# On this few columns a Newton step costs less than an epoch, so one epoch is enough.
_FEW_COLUMNS = 600
# Epochs to run before a finish that got nowhere is tried again.
_RETRY_EPOCHS = 4
# A full pass is due when the working set's gap has fallen to this fraction of the last full one.
_CHECK_FRACTION = 0.02


@dataclass(frozen=True, eq=False)
class Solution:
    """`Result.details` of a scenario problem: z, the risk (with its ridge) and the risk's gradient in x."""

    outcomes: Vector
    risk: float
    risk_gradient: Vector
    scale: float

    @classmethod
    def at(
        cls, problem: ScenarioProblem, x: Vector, point: Point, risk_gradient: Vector | None = None
    ) -> Solution:
        """If `point` covers only a working set, x and `risk_gradient` give all columns."""
        gradient = (point.risk_gradient if risk_gradient is None else risk_gradient) + 2 * problem.ridge * x
        return cls(point.z, point.exposure.value + problem.ridge * float(x @ x), gradient, point.scale)


@dataclass(frozen=True, eq=False)
class _State:
    """`local_gap` holds on the working set. `gap` and `risk_gradient` cover all columns, once checked."""

    part: Part
    point: Point
    iterate: Iterate
    local_gap: float
    polished: bool
    gap: float = math.inf
    risk_gradient: Vector | None = None


class ScenarioRun(Run):
    def __init__(
        self,
        problem: ScenarioProblem,
        method: Method,
        x0: Vector | None,
        tol: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        self.method, self._problem, self._tol, self._rng = method, problem, tol, rng
        self._pass_cost = 3 * len(problem.scenarios.rows)
        self._prover, self._workspace = Prover(problem), problem.workspace or Workspace()
        self._lower_bound, self._full_gap = -math.inf, math.inf
        self._smoothing = 1.0
        self._epochs: Epochs | None = None
        self._epochs_here = self._wait = 0
        self._best: _State | None = None

        feasible, columns = problem.feasible, None
        if x0 is not None and x0.shape != (problem.dimension,):
            raise ValueError(f"x0 has shape {x0.shape}, but the problem's dimension is {problem.dimension}")
        x = feasible.nearest(feasible.anchor if x0 is None else x0)
        self._warm, self._epochs_run = x0 is not None, 0
        kept = self._workspace.columns if self._warm and method.working_set else None
        if not (
            kept and kept.scenarios is problem.scenarios and working_set.still_fits(feasible, kept.chosen, x)
        ):
            kept = None
        # A working set that comes from a solve is not checked against all columns until it is itself solved.
        self._trusted = kept is not None
        if method.working_set and not self._warm and (sketched := self._sketched_start()):
            x, columns = sketched
        elif kept is None and method.working_set and working_set.worthwhile(problem):
            point = evaluate_everywhere(problem, x, self._smoothing)
            self._record_bound(point, self._prover.gap(point, feasible, x, point.gradient))
            self.oracle_calls += self._pass_cost
            x, columns = self._chooser.first(point, self._warm)
        self._state = self._previous = self._enter(kept or self._gather(columns), x)
        if self._state.local_gap <= tol * self._state.point.scale:
            self._state = self._check(self._state)
        self._first_objective = self._state.point.objective

    @property
    def x(self) -> Vector:
        return self._state.part.expand(self._state.point.x)

    @cached_property
    def _chooser(self) -> working_set.Chooser:
        return working_set.Chooser(self._problem)

    @property
    def name(self) -> str:
        if self._epochs_run or not self._warm:
            return self.method.name
        return self._problem.risk.finisher if self.polished else "warm-start"

    def assess(self) -> Assessment:
        state, point = self._state, self._state.point
        self.polished = state.polished
        gap = min(state.gap, max(point.objective - self._lower_bound, 0.0) + ALLOWANCE * point.scale)
        leeway = ROUNDING * point.scale + self._problem.risk_weight * point.exposure.blur
        if not self.method.monotone:
            leeway += abs(self._first_objective - point.objective)
        return Assessment(point.objective, gap, gap / point.scale, point.objective, leeway)

    def details(self) -> Solution:
        state = self._check(self._state)
        return Solution.at(self._problem, self.x, state.point, state.risk_gradient)

    def advance(self) -> None:
        # If the frozen columns cause much of the gap, the working set has to grow.
        if self._state.risk_gradient is not None and self._state.gap > 1.5 * self._state.local_gap:
            self._grow()
        self._previous = state = self._state
        if state.gap < (self._best.gap if self._best else math.inf):
            self._best = state
        finished = self._finish(state) if self._ready_to_finish(state) else None
        if self._wait == _RETRY_EPOCHS and state.risk_gradient is None:
            # The working set is solved as well as rounding allows, or it is the wrong one.
            self._trusted, self._state = False, self._check(state)
            return
        self._state = state = finished or self._epoch(state)
        if not math.isfinite(state.point.objective):
            return
        about_to_finish = self._ready_to_finish(state) and not state.polished
        due = about_to_finish or state.local_gap <= _CHECK_FRACTION ** (1 + state.polished) * self._full_gap
        if state.local_gap <= self._tol * state.point.scale or (
            due and not (self._trusted and self.method.finish)
        ):
            self._state = self._check(state)

    def undo(self) -> None:
        self._state = self._previous

    def conclude(self, last: Assessment) -> Assessment:
        self._state = self._check(self._state)
        if self._best and self.method.finish and self._best.gap < self._state.gap:
            self._state = self._best  # epochs on a smoothed risk can spoil a finished point
        return self.assess()

    def _sketched_start(self) -> tuple[Vector, Indices | None] | None:
        """A start and a working set from the same method on a few of the rows, which saves passes over all."""
        sketch = self._problem.sketch()
        if sketch is None:
            return None
        sketch.workspace = Workspace()
        roughly = partial(
            solve, sketch, self.method, tol=_FINISH_GAP, seed=int(self._rng.integers(2**31)), max_epochs=8
        )
        first = roughly()
        # As in SVRG, one true gradient takes out most of the sample's error.
        true, sampled = (
            evaluate_everywhere(each, first.x, self._smoothing) for each in (self._problem, sketch)
        )
        sketch.linear = sketch.linear + (true.gradient - sampled.gradient)
        second = roughly(x0=first.x)
        self.oracle_calls += first.oracle_calls + self._pass_cost + second.oracle_calls
        self._epochs_run, self._trusted, x = 1, True, second.x.copy()
        if not working_set.worthwhile(self._problem):
            return x, None
        return self._chooser.first(evaluate_everywhere(sketch, x, self._smoothing), warm=True)

    def _grow(self) -> None:
        state, x = self._state, self.x
        assert state.risk_gradient is not None
        gradient, polished, z = self._problem.gradient(x, state.risk_gradient), state.polished, state.point.z
        columns = self._chooser.grow(np.asarray(state.part.columns), state.point, x, gradient)
        self._best, self._wait = None, 0
        del state, self._state, self._previous  # so that the old columns are freed before the new are copied
        self._state = replace(self._enter(self._gather(columns), x, z), polished=polished)

    def _gather(self, columns: Indices | None) -> Columns:
        self._epochs = self._workspace.columns = None
        self._workspace.columns = Columns(self._problem.scenarios, columns)
        return self._workspace.columns

    def _enter(self, columns: Columns, x: Vector, z: Vector | None = None) -> _State:
        part, self._epochs_here = Part(self._problem, x, columns, z), 0
        point = part.evaluate(x[part.columns].copy(), self._smoothing)
        return self._judge(part, point, Iterate(point.x), polished=False)

    def _judge(self, part: Part, point: Point, iterate: Iterate, polished: bool) -> _State:
        excess = part.feasible.usage(point.x) - part.feasible.caps
        if not max(excess.max(initial=0.0), -excess[:1].sum()) <= FEASIBILITY:
            point = replace(point, objective=math.inf)  # a projection failed, so the driver undoes the epoch
        gap = self._prover.gap(point, part.feasible, point.x, point.gradient)
        if not part.whole:
            return _State(part, point, iterate, gap, polished)
        self._record_bound(point, gap)
        return _State(part, point, iterate, gap, polished, gap, point.risk_gradient)

    def _record_bound(self, point: Point, gap: float) -> None:
        if math.isfinite(gap):
            self._full_gap = gap
            # A wild point's bound is the difference of huge numbers, and cannot be trusted to the last digit.
            self._lower_bound = max(self._lower_bound, point.objective - gap * (1 + 1e-9))

    def _check(self, state: _State) -> _State:
        """Prove the gap over all columns, with one pass over all the data."""
        if state.risk_gradient is not None:
            return state
        problem, x = self._problem, state.part.expand(state.point.x)
        risk_gradient = passes.transposed_times(problem.scenarios.rows, state.point.exposure.slopes)
        self.oracle_calls += self._pass_cost
        gap = self._prover.gap(state.point, problem.feasible, x, problem.gradient(x, risk_gradient))
        self._record_bound(state.point, gap)
        return replace(state, gap=gap, risk_gradient=risk_gradient)

    def _ready_to_finish(self, state: _State) -> bool:
        if not self.method.finish or self._wait > 0:
            return False
        if state.polished or (self._warm and not self._epochs_run):
            return True
        if self._problem.risk.smooth and len(state.point.x) <= _FEW_COLUMNS:
            return self._epochs_run > 0
        return self._epochs_here >= (
            1 if state.local_gap <= _FINISH_GAP * state.point.scale else _FINISH_EPOCHS
        )

    def _finish(self, state: _State) -> _State | None:
        point = self._problem.risk.finish(state.part, state.point)
        self.oracle_calls += self._pass_cost
        if point is not None:
            reached = self._judge(state.part, point, Iterate(point.x), polished=True)
            fall = (state.point.objective - reached.point.objective) / point.scale
            if fall > ROUNDING or (fall > -ROUNDING and reached.local_gap < 0.9 * state.local_gap):
                return reached
        self._wait = _RETRY_EPOCHS
        return None

    def _epoch(self, state: _State) -> _State:
        self._epochs = epochs = self._epochs or Epochs(state.part, state.point, self.method, self._rng)
        self._epochs_run += 1
        before = epochs.calls
        iterate = epochs.run(state.point, state.iterate, self.step_factor)
        self.oracle_calls += epochs.calls - before
        self._epochs_here += 1
        self._wait -= 1
        began = time.perf_counter()
        point = state.part.evaluate(iterate.x, self._smoothing)
        reached = self._judge(state.part, point, iterate, state.polished)
        if not epochs.uses_snapshot:
            self.watching_seconds += time.perf_counter() - began
        if reached.local_gap < 2 * self._problem.risk_weight * point.exposure.slack:
            self._smoothing *= 0.5  # most of the gap is the smoothing's own
        elif self._epochs_here % 8 == 0 and reached.local_gap > 0.5 * state.local_gap:
            epochs.lengthen()
        return reached
