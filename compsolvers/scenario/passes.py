"""Whole passes over the scenario rows."""

import numpy as np

from compsolvers.arrays import Indices, Matrix, Rows, Vector

_BLOCK_CELLS = 1 << 18


def times(rows: Rows, x: Vector) -> Vector:
    """rows @ x, shape (n,)."""
    return np.asarray(rows @ x, dtype=np.float64)


def transposed_times(rows: Rows, weights: Vector) -> Vector:
    """rows.T @ weights, shape (N,)."""
    return np.asarray(weights @ rows, dtype=np.float64)


def gather(rows: Rows, columns: Indices | None) -> Rows:
    """Those columns (or all) with each row contiguous, read-only so that kernels see one type."""
    taken = np.ascontiguousarray(rows if columns is None else rows[:, columns]).view()
    taken.flags.writeable = False
    return taken


def gram(rows: Rows, weights: Vector, centre: Vector) -> Matrix:
    """sum_i weights_i (r_i - centre)(r_i - centre)', shape (N, N), for weights of at least 0."""
    used = np.flatnonzero(weights)
    total = np.zeros((len(centre), len(centre)))
    length = max(_BLOCK_CELLS // len(centre), 512)
    for start in range(0, len(used), length):
        chosen = used[start : start + length]
        block = (rows[chosen] - centre) * np.sqrt(weights[chosen])[:, None]
        total += block.T @ block
    return total


def squared_distances(rows: Rows, centre: Vector) -> Vector:
    """|r_i - centre|^2, shape (n,)."""
    return np.concatenate([np.square(rows[block] - centre).sum(axis=1) for block in _blocks(rows)])


def variances(rows: Rows, weights: Vector, centre: Vector) -> Vector:
    """sum_i weights_i (r_ik - centre_k)^2, shape (N,)."""
    return np.asarray(
        np.sum([weights[block] @ np.square(rows[block] - centre) for block in _blocks(rows)], axis=0)
    )


def _blocks(rows: Rows) -> list[slice]:
    length = max(_BLOCK_CELLS // rows.shape[1], 1)
    return [slice(start, start + length) for start in range(0, len(rows), length)]
