"""Piecewise-linear curves in the solver: their envelopes, the proximal step, the finishes and the search over sides."""

import itertools
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial import ConvexHull

from compsolvers import CSVRG1, CSVRG2, solve
from compsolvers.reference import optimum
from compsolvers.scenario import (
    MAD,
    CDaR,
    Curves,
    CVaR,
    EnvelopeRelaxation,
    EVaR,
    FeasibleSet,
    Limit,
    Region,
    ScenarioProblem,
    Semivariance,
    Sides,
    SparseSearch,
    Variance,
    lowest_point,
)
from tests.cvxpy_model import risk_of
from tests.markets import market


def lots(rng, count, pieces, convex, scale=0.1):
    """Holdings, and curves that are 0 there."""
    held = rng.dirichlet(np.full(count, 3.0))
    knots = held[:, None] * np.sort(np.column_stack([rng.random((count, pieces - 1)), np.ones(count)]))
    slopes = scale * rng.normal(size=(2, count, pieces + 1))
    return held, Curves.through(knots, np.sort(slopes) if convex else slopes, held)


def relaxed_curve(curves, bridges, bend, x):
    """Coordinate 0's curve and parabola, with no curvature on the bridges."""
    point = np.array([x])
    covered = bridges.covered(point)
    taken_out = (covered * (covered + 2 * np.maximum(x - bridges.ends, 0))).sum()
    return curves.at(point)[0, 0] + bend * (x**2 - taken_out)


def test_the_envelope_of_a_loss_touches_either_side_of_no_trade():
    curves = Curves.through([[0.0]], [[[0.1, 0.0]]], 0.0)
    flat, bridges = curves.bent_envelope(np.array([-1e4]), np.array([1e4]), np.array([1e-5]))
    assert (bridges.starts.item(), bridges.ends.item()) == pytest.approx((-2500, 2500))
    assert relaxed_curve(flat, bridges, 1e-5, 0.0) == pytest.approx(-62.5)


@pytest.mark.parametrize("seed", range(30))
def test_an_envelope_is_the_lower_hull_of_its_function(seed):
    rng = np.random.default_rng(seed)
    knots = np.sort(rng.choice(np.linspace(0, 1, 21), 6))
    curves = Curves.through([knots], rng.normal(size=(1, 1, 7)), 0.5)
    bend = [0.0, 0.3, 5.0][seed % 3]
    grid = np.linspace(0.1, 0.9, 801)
    heights = np.array([curves.at(np.array([x]))[0, 0] for x in grid]) + bend * grid**2
    corners = np.sort(ConvexHull([*zip(grid, heights, strict=True), (0.1, 99), (0.9, 99)]).vertices)[:-2]
    flat, bridges = curves.bent_envelope(grid[:1], grid[-1:], np.array([bend]))
    found = np.array([relaxed_curve(flat, bridges, bend, x) for x in grid])
    assert found == pytest.approx(np.interp(grid, grid[corners], heights[corners]), abs=1e-5)
    assert (found <= heights + 1e-14).all()
    assert not flat.concave.any()


def test_curves_that_touch_are_convex_and_never_below():
    rng = np.random.default_rng(0)
    _, curves = lots(rng, 40, 5, convex=False)
    x = rng.random(40) / 30
    above = curves.touching(x)
    assert not above.concave.any()
    assert above.at(x) == pytest.approx(curves.at(x), abs=1e-15)
    for point in rng.random((50, 40)) / 15:
        assert (above.at(point) >= curves.at(point) - 1e-15).all()


def as_cvxpy(curves, m, x):
    """A convex curve is the greatest of its pieces' lines."""
    knots = np.column_stack([curves.knots, curves.knots[:, -1]])
    values = np.column_stack([curves.values[m], curves.values[m, :, -1]])
    lines = [
        values[:, j] + cp.multiply(curves.slopes[m, :, j], x - knots[:, j]) for j in range(knots.shape[1])
    ]
    return cp.sum(cp.maximum(*lines))


def test_the_proximal_step_and_the_lowest_point_are_cvxpys():
    rng = np.random.default_rng(1)
    held, curves = lots(rng, 12, 4, convex=True)
    feasible = FeasibleSet(
        12, upper=0.3, anchor=held, cost=0.5, curves=curves, limits=[Limit(0.001, curves=[0, 1])]
    )
    x = cp.Variable(12)
    rules = [cp.sum(x) == 1, x >= 0, x <= 0.3, as_cvxpy(curves, 1, x) <= 0.001]
    v = held + rng.normal(0, 0.2, 12)
    steps = rng.uniform(0.5, 2, 12)
    cp.Problem(cp.Minimize(cp.square(x - v) @ (0.5 / steps) + 0.5 * as_cvxpy(curves, 0, x)), rules).solve(
        "CLARABEL"
    )
    found, multipliers, success = feasible.prox(v, steps)
    assert success
    assert multipliers[1] > 0
    assert found == pytest.approx(x.value, abs=1e-6)

    least = cp.Problem(cp.Minimize(v @ x + 0.5 * as_cvxpy(curves, 0, x)), rules).solve("HIGHS")
    vertex = lowest_point(feasible, v)
    assert v @ vertex + feasible.penalty(vertex) == pytest.approx(least, abs=1e-9)
    assert feasible.regret(v, held) >= v @ held - least - 1e-12


@pytest.mark.parametrize("count", [6, 110])
@pytest.mark.parametrize(
    ("risk", "name", "weight"),
    [
        (Variance(), "variance", 20),
        (Semivariance(), "semivariance", 40),
        (CVaR(0.95), "cvar", 0.1),
        (MAD(), "mad", 0.3),
        (EVaR(0.95), "evar", 0.05),
        (CDaR(0.95), "cdar", 0.01),
    ],
)
def test_every_finish_proves_a_problem_with_curves(risk, name, weight, count):
    rows = market(200, count, seed=2).to_numpy()
    held, curves = lots(np.random.default_rng(count), count, 4, convex=True)
    feasible = FeasibleSet(
        count, anchor=held, cost=0.004, curves=curves, limits=[Limit(0.002, curves=[0, 1])]
    )
    problem = ScenarioProblem(rows, risk, feasible, linear=-rows.mean(axis=0), risk_weight=weight)
    result = solve(problem)
    x = result.x
    own = weight * risk_of(rows, x, name) - rows.mean(axis=0) @ x + 0.004 * as_cvxpy(curves, 0, x).value
    assert result.status.value == "optimal"
    assert result.objective == pytest.approx(own, abs=1e-11)
    assert as_cvxpy(curves, 1, x).value <= 0.002 + 1e-10
    assert result.objective == pytest.approx(optimum(problem).objective, abs=2e-9)


@pytest.mark.parametrize("method", [CSVRG1, CSVRG2])
def test_csvrg_reaches_the_optimum_by_proximal_steps_alone(method):
    rows = market(400, 30, seed=3).to_numpy()
    held, curves = lots(np.random.default_rng(3), 30, 5, convex=True)
    problem = ScenarioProblem(
        rows, Variance(), FeasibleSet(30, anchor=held, cost=0.002, curves=curves), risk_weight=20
    )
    result = solve(problem, method(finish=False))
    x = cp.Variable(30, nonneg=True)
    cost = 20 * cp.sum_squares((rows - rows.mean(axis=0)) @ x) / 400 + 0.002 * as_cvxpy(curves, 0, x)
    least = cp.Problem(cp.Minimize(1e4 * cost), [cp.sum(x) == 1]).solve("CLARABEL") / 1e4
    assert (result.status.value, result.polished) == ("optimal", False)
    assert result.objective == pytest.approx(least, rel=1e-6)


def test_curves_that_are_not_convex_cannot_be_solved_for_at_once():
    held, curves = lots(np.random.default_rng(0), 4, 3, convex=False)
    with pytest.raises(ValueError, match="not convex"):
        solve(ScenarioProblem(market(20, 4), Variance(), FeasibleSet(4, anchor=held, cost=1, curves=curves)))
    with pytest.raises(ValueError, match="stand in for gross and traded"):
        FeasibleSet(4, curves=curves, limits=[Limit(1, traded=1)])


def searched(problem):
    search = SparseSearch(
        EnvelopeRelaxation(problem), Region.of(problem.feasible, sides=Sides.of(problem.feasible))
    )
    return search, search.bound


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_of_every_choice_of_side(seed):
    rng = np.random.default_rng(seed)
    rows = market(120, 6, seed).to_numpy()
    held = rng.dirichlet(np.full(6, 5.0))
    saving = rng.uniform(0, 0.15, 6)
    curves = Curves.through(held[:, None], [np.column_stack([saving, np.zeros(6)])], held)
    feasible = FeasibleSet(6, anchor=held, cost=1 / 252, curves=curves)
    search, first_bound = searched(
        ScenarioProblem(rows, Variance(), feasible, risk_weight=10, offset=-rows @ held)
    )
    search.run(lambda: False)

    x = cp.Variable(6, nonneg=True)
    sells = cp.Parameter(6)
    variance = cp.quad_form(x - held, 252 * np.cov(rows.T, bias=True))
    program = cp.Problem(
        cp.Minimize(10 * variance + cp.multiply(sells, saving) @ (x - held)),
        [cp.sum(x) == 1, cp.multiply(1 - 2 * sells, x - held) >= 0],
    )
    values = []
    for choice in itertools.product([0.0, 1.0], repeat=6):
        sells.value = np.array(choice)
        values.append(program.solve("CLARABEL") / 252)
    assert search.closed
    assert search.best.objective == pytest.approx(min(values), abs=1e-9)
    assert first_bound <= search.bound <= min(values) + 1e-10


def test_a_factor_model_gets_a_tight_bound_with_no_square_matrix():
    rng = np.random.default_rng(0)
    count = 2000
    root = rng.normal(0, 0.004, (10, count))
    rows = np.vstack([root, -root])
    specific = rng.uniform(0.01, 0.025, count) ** 2
    held, curves = lots(rng, count, 3, convex=False)
    feasible = FeasibleSet(count, anchor=held, cost=1 / 252, curves=curves)
    problem = ScenarioProblem(
        rows,
        Variance(),
        feasible,
        linear=-2000 * specific * held,
        risk_weight=1000,
        ridge=specific,
        offset=-rows @ held,
    )
    searched(problem)  # so that no compiling is measured
    tracemalloc.start()
    search, bound = searched(problem)
    search.round_root()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count**2 / 4
    assert search.best.objective == pytest.approx(problem.objective(search.best.x), abs=1e-12)
    assert 0 <= 252 * (search.best.objective - bound) < 1e-4
