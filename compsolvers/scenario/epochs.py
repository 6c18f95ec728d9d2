"""Runs a method's epochs on a working set: compiled where a kernel exists, and in NumPy otherwise."""

from dataclasses import replace

import numpy as np

from compsolvers.algorithms.csvrg1 import CSVRG1
from compsolvers.algorithms.csvrg2 import CSVRG2
from compsolvers.algorithms.method import Iterate, Method, Shape
from compsolvers.scenario.composition import CompositionOracle
from compsolvers.scenario.kernels.csvrg import csvrg_epoch
from compsolvers.scenario.kernels.jit import compile_link
from compsolvers.scenario.part import Part, Point
from compsolvers.scenario.tuning import Geometry, Tuning

_BATCH = 8
_LONGEST_EPOCH = 100_000


class Epochs:
    """`method` at work on one `Part`. `calls` counts oracle calls as the plain path does."""

    def __init__(self, part: Part, point: Point, method: Method, rng: np.random.Generator) -> None:
        self._part, self._rng = part, rng
        self.geometry = Geometry(part, point, method.precondition)
        self._tuning: Tuning | None = None
        count = len(part.rows)
        self._shape = Shape(len(part.means), count, count)
        self._length_is_free = method.epoch_length is None
        self._compiled = isinstance(method, CSVRG1 | CSVRG2)
        linear_inner = part.problem.risk.linear_inner
        if self._compiled:
            # The large batch goes where the curvature is: in the F_i, or else in the G_j.
            in_outer = linear_inner or isinstance(method, CSVRG1)
            method = method.with_defaults(
                outer_batch=_BATCH if in_outer else 1,
                jacobian_batch=1 if in_outer else _BATCH,
                inner_batch=2 if linear_inner else _BATCH // 2,
                epoch_length=max(min(count // _BATCH, 25 * len(part.means)), 200),
            )
        self._method = method.sized(self._shape)
        self._batch = max(
            getattr(self._method, name, None) or 1 for name in ("outer_batch", "jacobian_batch")
        )
        self.calls = 0

    def lengthen(self) -> None:
        """Double the epoch: a badly conditioned problem needs more steps between its full passes."""
        length = self._method.epoch_length or 1
        if self._compiled and self._length_is_free and length < _LONGEST_EPOCH:
            self._method = replace(self._method, epoch_length=2 * length)

    def run(self, point: Point, start: Iterate, step_factor: float) -> Iterate:
        method = self._method
        if self._tuning is None or not self._part.problem.risk.steady:
            self._tuning = Tuning(self.geometry, point, method.precondition and self._compiled, self._rng)
        tuning = self._tuning
        step = method.step or method.safe_step(tuning.curvature, tuning.noise / self._batch)
        if isinstance(method, CSVRG1 | CSVRG2):
            return self._csvrg(method, point, tuning, step * step_factor)
        oracle = CompositionOracle(self._part, point.exposure, self.geometry.metric)
        reached = replace(method, step=step * step_factor).epoch(oracle, start, tuning.sampler)
        self.calls += oracle.calls
        return reached

    def _csvrg(self, method: CSVRG1 | CSVRG2, point: Point, tuning: Tuning, step: float) -> Iterate:
        part, sampler, exposure = self._part, tuning.sampler, point.exposure
        problem, feasible = part.problem, part.feasible
        draws, kept_step = method.plan(sampler)
        # The budget's multiplier would absorb this level anyway, but at a cost in digits.
        gradient = point.gradient - point.gradient.mean() if feasible.bounded else point.gradient
        jacobian = problem.risk.inner_gradient(exposure, part.means, point.risk_gradient)
        work = np.empty((4, feasible.dimension))
        csvrg_epoch(
            compile_link(problem.risk.link),
            (
                *exposure.parameters,
                exposure.inner,
                problem.risk_weight,
                2 * problem.risk_weight * problem.ridge,
            ),
            (part.rows, self.geometry.levels, sampler.inner_weights, sampler.outer_weights),
            (point.x, point.z, gradient, jacobian),
            (draws.inner, draws.jacobian, draws.outer),
            isinstance(method, CSVRG2),
            kept_step,
            step / self.geometry.metric,
            feasible.packed,
            np.zeros(len(feasible.caps)),
            feasible.scratch(),
            work,
        )
        self.calls += self._shape.gradient_cost + len(draws.outer) * method.step_cost(self._shape)
        return Iterate(work[0])
