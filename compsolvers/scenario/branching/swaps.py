"""Ranks every exchange of one coordinate in use for one that is not, by a quadratic model of f.

The limits that bind are held, and the free coordinates respond. One small inverse then gives all the changes.
"""

from typing import NamedTuple

import numpy as np

from compsolvers.arrays import Indices, Matrix, Vector
from compsolvers.scenario.branching.region import Choice, Region, held_in
from compsolvers.scenario.branching.relaxation import Curvature
from compsolvers.scenario.sets.ellipsoid import EllipsoidalSet
from compsolvers.scenario.sets.feasible import FeasibleSet

# Tuning: the model only ranks the exchanges, so these affect only speed.
# Keeps the inverse regular when there are more limits than free coordinates, or more of those than rows.
_DAMPING = 1e-7
# A limit with less room than this binds.
_BINDING = 1e-9
# A newcomer with no floor enters at no less than this, so that it counts as held.
_LEAST_AMOUNT = 1e-6


class Swaps(NamedTuple):
    """Each has a row for each coordinate that may leave, and a column for each that may enter, and a last for none.

    `changes` is infinite where the exchange is not allowed. `amounts` are the values at which they enter.
    """

    changes: Matrix
    amounts: Matrix


def ranked_swaps(x: Vector, held: Indices, model: Curvature, feasible: FeasibleSet, whole: Region) -> Swaps:
    model = _with_ellipsoid(x, held, model, feasible)
    flat = feasible.flat_at(x)
    unit = _usual_curvature(model, held)
    costs, normals = flat.slopes_at(np.nextafter(x, np.inf))
    gradient = (model.gradient + costs) / unit
    diagonal = model.diagonal / unit
    rows = model.rows / unit
    normals = normals[flat.caps - flat.usage(x) <= _BINDING]
    lower, upper = whole.holding(x).bounds()
    free = ((x > lower) & (x < upper))[held]
    count = int(free.sum())

    # The optimality conditions of the free coordinates and the binding limits, and how they respond to each column.
    border = np.vstack([rows[free], normals])
    system = np.zeros((len(border), len(border)))
    system[:, :count] = border[:, held[free]]
    system[:count, count:] = system[count:, :count].T
    system += _DAMPING * np.diag(np.where(np.arange(len(border)) < count, 1.0, -1.0))
    inverse = np.linalg.inv(system)
    responses = inverse @ border
    settling = inverse[:, :count] @ gradient[held[free]]
    slopes = gradient - settling @ border
    curvatures = np.maximum(diagonal - (border * responses).sum(axis=0), _DAMPING)

    # The change is constant + linear t + quadratic t^2 / 2, when the newcomer enters at t.
    constant = np.zeros(len(held) + 1)
    linear = np.tile(slopes, (len(held) + 1, 1))
    quadratic = np.tile(curvatures, (len(held) + 1, 1))
    # A free coordinate that leaves is forced to 0, and the other free ones respond.
    places = np.flatnonzero(free)
    stiffness = 1 / np.maximum(inverse.diagonal()[:count], _DAMPING**2)
    values = x[held[free]] - settling[:count]
    constant[places] = stiffness * values**2 / 2
    linear[places] -= (stiffness * values)[:, None] * responses[:count]
    quadratic[places] += stiffness[:, None] * responses[:count] ** 2
    # One that leaves from a bound moves by a known amount.
    places = np.flatnonzero(~free)
    stuck = held[~free]
    constant[places] = x[stuck] * (x[stuck] * curvatures[stuck] / 2 - slopes[stuck])
    linear[places] -= x[stuck, None] * (rows[~free] - border[:, stuck].T @ responses)
    # A sale is not charged at the rate of a last small purchase.
    constant[:-1] += (flat.costs(0 * x) - flat.costs(x) + costs * x)[held] / unit

    amounts = _entering_amounts(-linear / quadratic, whole)
    changes = constant[:, None] + amounts * (linear + quadratic * amounts / 2)
    changes[:, held] = np.inf
    changes[:, whole.choices != Choice.OPEN] = np.inf
    # Dropping a coordinate for none can gain only if a floor was holding it up.
    may_just_leave = np.append(whole.floors[held] > 0, False)
    changes = np.column_stack([changes, np.where(may_just_leave, constant, np.inf)])
    changes[np.flatnonzero(whole.choices[held] != Choice.OPEN)] = np.inf
    if len(held) >= whole.most:  # none may enter unless one leaves
        changes[-1] = np.inf
    return Swaps(unit * changes, np.column_stack([amounts, np.zeros(len(amounts))]))


def _usual_curvature(model: Curvature, held: Indices) -> float:
    """A number above 0 to scale the model by."""
    of_held = float(model.diagonal[held].mean()) if len(held) else 0.0
    return of_held or float(model.diagonal.mean()) or float(np.abs(model.gradient).max()) or 1.0


def _entering_amounts(unbounded: Matrix, whole: Region) -> Matrix:
    """The values nearest to those that the floors and the bounds allow."""
    lower, upper = whole.widest
    floors = np.maximum(whole.floors, _LEAST_AMOUNT)
    short = (lower < 0) & ((unbounded < 0) | (upper <= 0))
    return np.where(short, np.clip(unbounded, lower, -floors), np.clip(unbounded, floors, upper))


def _with_ellipsoid(x: Vector, held: Indices, model: Curvature, feasible: FeasibleSet) -> Curvature:
    """A curved limit that binds adds its curvature to the model, in proportion to its multiplier."""
    if not isinstance(feasible, EllipsoidalSet):
        return model
    twice = 2 * feasible.without(~held_in(x)).multiplier_at(model.gradient, x)
    matrix = feasible.ellipsoid.matrix
    return model._replace(
        diagonal=model.diagonal + twice * matrix.diagonal(), rows=model.rows + twice * matrix[held]
    )
