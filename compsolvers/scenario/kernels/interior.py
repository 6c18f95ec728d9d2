"""The loops of the interior-point method: its variables between their bounds, and its triangular systems.

`state` has a column for each variable, and the rows: its value, its distances from its lower and upper bounds, and
those bounds' multipliers. A bound that does not exist has a distance of 1 and a multiplier of 0. The first `primal`
variables are minimised over and the rest maximised over. `force` is the slope that each would descend.
"""

import math

from compsolvers.arrays import Matrix, Vector
from compsolvers.scenario.kernels.jit import kernel


@kernel
def weigh(state: Matrix, force: Vector, sizes: Vector, stiffness: Vector) -> tuple[float, float]:
    """Sets the barrier's curvature. Returns the complementarity, and the forces left over times their `sizes`."""
    products = residual = 0.0
    for k in range(len(force)):
        below, above, up, down = state[1, k], state[2, k], state[3, k], state[4, k]
        stiffness[k] = up / below + down / above
        products += up * below + down * above
        residual += abs(force[k] - up + down) * sizes[k]
    return products, residual


@kernel
def longest_steps(
    state: Matrix, move: Vector, targets: Matrix, primal: int, changes: Matrix
) -> tuple[float, float]:
    """Sets the multipliers' `changes`, and returns the primal and dual step lengths at which a bound is met."""
    first = second = 1e-9
    for k in range(len(move)):
        below, above, up, down = state[1, k], state[2, k], state[3, k], state[4, k]
        changes[0, k] = (targets[0, k] - up * move[k]) / below - up
        changes[1, k] = (targets[1, k] + down * move[k]) / above - down
        own = other = 0.0
        if up > 0:
            own, other = -move[k] / below, -changes[0, k] / up
        if down > 0:
            own, other = max(own, move[k] / above), max(other, -changes[1, k] / down)
        first, second = max(first, own if k < primal else other), max(second, other if k < primal else own)
    return 1 / first, 1 / second


@kernel
def step(
    state: Matrix, move: Vector, changes: Matrix, primal: int, lengths: tuple[float, float], out: Matrix
) -> float:
    """Sets the state after that step, and returns its complementarity."""
    products = 0.0
    for k in range(len(move)):
        shift = move[k] * (lengths[0] if k < primal else lengths[1])
        other = lengths[1] if k < primal else lengths[0]
        out[0, k] = state[0, k] + shift
        out[1, k] = state[1, k] + shift if state[3, k] > 0 else 1.0
        out[2, k] = state[2, k] - shift if state[4, k] > 0 else 1.0
        out[3, k] = state[3, k] + other * changes[0, k]
        out[4, k] = state[4, k] + other * changes[1, k]
        products += out[1, k] * out[3, k] + out[2, k] * out[4, k]
    return products


@kernel
def aim(
    state: Matrix, force: Vector, move: Vector, changes: Matrix, mu: float, targets: Matrix, pull: Vector
) -> None:
    """Mehrotra's `targets` for each distance times its multiplier, and the `pull` of the step towards them."""
    for k in range(len(move)):
        targets[0, k] = mu - move[k] * changes[0, k] if state[3, k] > 0 else 0.0
        targets[1, k] = mu + move[k] * changes[1, k] if state[4, k] > 0 else 0.0
        pull[k] = targets[0, k] / state[1, k] - targets[1, k] / state[2, k] - force[k]


@kernel
def chain_factor(stiffness: Vector, give: Vector, carry: Vector, scales: Vector) -> None:
    """Factors the tridiagonal diag(stiffness) + E diag(give) E', in which E takes differences, with no subtraction.

    Its inverse is W'W, where (W v)_i = scales_i u_i and u_i = v_i + carry_i u_(i-1).
    """
    share = left = 0.0
    for i in range(len(give)):
        carry[i], left = share, stiffness[i] + share * left
        share, scales[i] = give[i] / (left + give[i]), 1 / math.sqrt(left + give[i])


@kernel
def carry_forward(rows: Matrix, carry: Vector) -> None:
    for i in range(1, len(rows)):
        share = carry[i]
        for k in range(rows.shape[1]):
            rows[i, k] += share * rows[i - 1, k]


@kernel
def carry_back(v: Vector, carry: Vector) -> None:
    for i in range(len(v) - 1, 0, -1):
        v[i - 1] += carry[i] * v[i]
