"""Checks a problem's derivatives and batching against its own values."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from compsolvers.arrays import Indices, Vector
from compsolvers.problem import Oracle, Problem

_TRIALS = 5


class GradientError(ValueError):
    """A problem's derivatives or batches do not agree with its values."""


def check_gradients(
    problem: Problem, x: ArrayLike | None = None, *, tol: float = 1e-5, seed: int = 0
) -> float:
    """Return the largest relative error found, or raise GradientError naming the method at fault.

    At x (by default a small random point) it compares `inner_jacobian`, and `outer_gradient` if there is an
    `outer`, with central differences along random directions, and each batch with the mean of its members.

    >>> import numpy as np
    >>> from compsolvers.problems import MeanVariance
    >>> problem = MeanVariance(np.random.default_rng(0).normal(0.1, 1, (40, 3)))
    >>> check_gradients(problem) < 1e-5
    True
    """
    rng, oracle = np.random.default_rng(seed), Oracle(problem)
    x = 0.1 * rng.standard_normal(problem.dimension) if x is None else np.array(x, dtype=np.float64)
    y = oracle.inner(x, oracle.every_j)
    if _is_transposed(oracle, x, len(y), np.random.default_rng(seed + 1)):
        raise GradientError(
            f"inner_jacobian is transposed: return a matrix J of shape (M, N) = ({len(y)}, {len(x)}), with a row for "
            "each entry of G, or the function v -> J.T @ v"
        )
    outer: Callable[[Vector, Indices], float] | None = getattr(problem, "outer", None)
    if outer is None:
        warnings.warn("outer_gradient is not checked, since the problem has no outer", stacklevel=2)
    errors = [0.0]

    def compare(claim: str, ours: Any, expected: Any, size: float = 0.0) -> None:
        if np.shape(ours) != np.shape(expected):
            raise GradientError(f"{claim}: the shape is {np.shape(ours)}, not {np.shape(expected)}")
        error = float(np.linalg.norm(ours - expected)) / max(float(np.linalg.norm(expected)), size, 1e-300)
        if not error <= tol:
            raise GradientError(f"{claim}: the relative error is {error:.1e}")
        errors.append(error)

    def compare_slope(claim: str, gradient: Vector, value: Callable[[Vector], float], at: Vector) -> None:
        compare(claim, np.zeros_like(gradient), np.zeros_like(at))
        move = 1e-6 * (1 + np.abs(at)) * rng.standard_normal(len(at))
        after, before = value(at + move), value(at - move)
        # A direction may happen to be nearly level, and the difference cannot be better than its rounding.
        size = 1e-2 * float(np.linalg.norm(gradient * move)) + 1e-10 * abs(after)
        compare(claim, gradient @ move, (after - before) / 2, size)

    def trial(j: Indices, i: Indices, v: Vector) -> None:
        claim = f"inner_jacobian does not match inner for j = {j[0]}"
        compare_slope(claim, oracle.jacobian(x, j[:1])(v), lambda at: float(v @ oracle.inner(at, j[:1])), x)
        if outer is not None:
            claim = f"outer_gradient does not match outer for i = {i[0]}"
            compare_slope(claim, oracle.outer_gradient(y, i[:1]), lambda at: outer(at, i[:1]), y)
        calls: list[tuple[str, Callable[[Indices], Any], Indices]] = [
            ("inner", lambda batch: oracle.inner(x, batch), j),
            ("inner_jacobian", lambda batch: oracle.jacobian(x, batch)(v), j),
            ("outer_gradient", lambda batch: oracle.outer_gradient(y, batch), i),
        ]
        for name, call, batch in calls:
            mean = np.mean([call(member) for member in batch[:, None]], axis=0)
            compare(f"{name} does not return the mean over the batch {batch.tolist()}", call(batch), mean)

    for _ in range(_TRIALS):
        # The repeated index catches `out[batch] += ...`, which counts it once.
        j, i = (
            rng.integers(count, size=2)[[0, 1, 0]] for count in (problem.inner_count, problem.outer_count)
        )
        trial(j, i, rng.standard_normal(len(y)))
    return max(errors)


def _is_transposed(oracle: Oracle, x: Vector, length: int, rng: np.random.Generator) -> bool:
    """Whether the product is J v, and not also the J' v that it should be."""
    product, move = (
        oracle.jacobian(x, oracle.every_j[:1]),
        1e-6 * (1 + np.abs(x)) * rng.standard_normal(len(x)),
    )
    change = (oracle.inner(x + move, oracle.every_j[:1]) - oracle.inner(x - move, oracle.every_j[:1])) / 2
    try:
        forward = np.asarray(product(move))
    except (ValueError, IndexError, TypeError):  # a right one may well refuse a vector of this length
        return False
    size = float(np.linalg.norm(change))
    if forward.shape != change.shape or not np.linalg.norm(forward - change) < 1e-4 * size:
        return False
    v = rng.standard_normal(length)
    return length != len(x) or bool(abs(product(v) @ move - v @ change) > 1e-4 * size * np.linalg.norm(v))
