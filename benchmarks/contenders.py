"""Each contender, from a table of returns to weights. A peer has a variant for each solver that suits the problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import cvxpy
import daqp
import numpy as np
import pandas as pd
import pypfopt
import skfolio
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk, ObjectiveFunction

from benchmarks.cases import CAP, GROUP_CAP, GROUPS, TAIL, TURNOVER, Case
from compsolvers.arrays import Vector
from portfolio_app import Constraints, Group, Solver, Strategy, backtest, frontier, optimize

Contender: TypeAlias = Callable[[Case, pd.DataFrame], Any]

_WINDOW = 756
_TIGHT: dict[str, dict[str, float]] = {
    "CLARABEL": {},
    "HIGHS": {},
    "OSQP": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 200_000},  # its defaults miss 1e-6
}


def strategy_for(case: Case, returns: pd.DataFrame) -> Strategy:
    limits: dict[str, Any] = {"min_weight": case.floor, "max_weight": CAP}
    if case.kind == "groups":
        groups = {str(k): Group(returns.columns[k::GROUPS].tolist(), max=GROUP_CAP) for k in range(GROUPS)}
        limits |= {"groups": groups, "max_turnover": TURNOVER}
    objective = "min-risk" if case.kind == "min-risk" else "utility"
    return Strategy(
        objective=objective, risk=case.risk, risk_aversion=case.aversion, constraints=Constraints(**limits)
    )


def ours(case: Case, returns: pd.DataFrame, finish: bool = True) -> Vector:
    holdings = pd.Series(1 / returns.shape[1], returns.columns) if case.kind == "groups" else None
    allocation = optimize(
        returns, strategy_for(case, returns), solver=Solver(finish=finish), holdings=holdings
    )
    if allocation.solver.fallback or allocation.solver.status != "optimal":
        raise RuntimeError("not proven")
    return np.asarray(allocation.weights)


def our_frontier(case: Case, returns: pd.DataFrame) -> float | None:
    """Returns the middle point's yearly return."""
    points = frontier(returns, strategy_for(case, returns), points=50).points
    if any(point.solver.fallback or point.solver.status != "optimal" for point in points):
        raise RuntimeError("not proven")
    return points[25].expected_return


def our_target(case: Case, returns: pd.DataFrame, target: float) -> None:
    optimize(returns, replace(strategy_for(case, returns), objective="target-return", target=target))


def our_backtest(case: Case, returns: pd.DataFrame) -> int:
    return len(backtest(returns, strategy_for(case, returns), window=_WINDOW, rebalance="monthly").targets)


def skfolio_backtest(case: Case, returns: pd.DataFrame, solver: str) -> int:
    model = _skfolio_model(case, _WINDOW, returns.shape[1], solver)
    return len(cross_val_predict(model, returns, cv=WalkForward(train_size=_WINDOW, test_size=21)).portfolios)


def peers(case: Case) -> dict[str, dict[str, Contender]]:
    solvers = {"cvar": ["HIGHS", "CLARABEL"], "evar": ["CLARABEL"]}.get(
        case.risk, ["CLARABEL", "OSQP", "HIGHS"]
    )
    found: dict[str, dict[str, Contender]] = {
        # It poses the two squared risks as cones, which only Clarabel takes.
        "skfolio": {
            s: partial(_skfolio, solver=s) for s in solvers if s == "CLARABEL" or case.risk == "cvar"
        },
        "PyPortfolioOpt": {s: partial(_pypfopt, solver=s) for s in solvers[:2] if case.risk != "evar"},
        "cvxpy": {s: partial(_cvxpy, solver=s) for s in solvers},
        "DAQP": {"": _daqp} if case.risk == "variance" else {},
    }
    return found


def _rules(case: Case, x: Any) -> list[Any]:
    if case.kind != "groups":
        return []
    return [
        cvxpy.norm1(x - 1 / x.size) <= TURNOVER,
        *(cvxpy.sum(x[k::GROUPS]) <= GROUP_CAP for k in range(GROUPS)),
    ]


def _skfolio_model(case: Case, periods: int, assets: int, solver: str) -> Any:
    return MeanRisk(
        objective_function=ObjectiveFunction.MINIMIZE_RISK
        if case.kind == "min-risk"
        else ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_measure=skfolio.RiskMeasure[case.risk.upper().replace("SEMI", "SEMI_")],
        risk_aversion=case.aversion * (1 - ("variance" in case.risk) / periods),  # it divides these by n - 1
        min_weights=case.floor,
        max_weights=CAP,
        add_constraints=(lambda x: _rules(case, x)) if case.kind == "groups" else None,
        solver=solver,
        solver_params={"max_step_fraction": 0.8}
        if case.risk == "evar"
        else None,  # or it fails on tall tables
    )


def _skfolio(case: Case, returns: pd.DataFrame, solver: str) -> Any:
    return _skfolio_model(case, *returns.shape, solver).fit(returns).weights_


def _pypfopt(case: Case, returns: pd.DataFrame, solver: str) -> Any:
    """In percent, which its solvers need to reach 1e-6."""
    rows = 100 * returns.to_numpy()
    means = rows.mean(axis=0)
    options = {"weight_bounds": (case.floor, CAP), "solver": solver, "solver_options": _TIGHT[solver]}
    if case.risk == "variance":
        model = pypfopt.EfficientFrontier(means, np.cov(rows.T, ddof=0), **options)
    elif case.risk == "semivariance":
        model = pypfopt.EfficientSemivariance(means, rows - means, frequency=1, **options)
    else:
        model = pypfopt.EfficientCVaR(means, rows, beta=1 - TAIL, **options)
    for place in range(GROUPS + 1 if case.kind == "groups" else 0):
        model.add_constraint(partial(lambda k, x: _rules(case, x)[k], place))
    if case.risk == "cvar" and case.kind != "min-risk":  # it has no utility for CVaR, but takes an added term
        model.add_objective(lambda x: -means @ x / case.aversion)
    if case.risk == "cvar" or case.kind == "min-risk":
        getattr(
            model,
            {"variance": "min_volatility", "semivariance": "min_semivariance", "cvar": "min_cvar"}[case.risk],
        )()
    else:
        model.max_quadratic_utility(2 * case.aversion / 100)
    return model.weights


def _cvxpy(case: Case, returns: pd.DataFrame, solver: str) -> Any:
    rows = 100 * returns.to_numpy()
    count, means, x = len(rows), rows.mean(axis=0), cvxpy.Variable(rows.shape[1])
    rules = [cvxpy.sum(x) == 1, x >= case.floor, x <= CAP, *_rules(case, x)]
    t, u = cvxpy.Variable(), cvxpy.Variable(count)
    if case.risk == "variance":
        risk = cvxpy.quad_form(x, cvxpy.psd_wrap(np.cov(rows.T, ddof=0))) / 100
    elif case.risk == "semivariance":
        risk = cvxpy.sum_squares(u) / count / 100
        rules.append(u <= (rows - means) @ x)
    elif case.risk == "cvar":
        risk = t + cvxpy.sum(u) / (TAIL * count)
        rules += [u >= 0, u >= -rows @ x - t]
    else:
        level = cvxpy.Variable()
        risk = level - np.log(TAIL * count) * t
        rules += [cvxpy.ExpCone(-rows @ x - level, t * np.ones(count), u), cvxpy.sum(u) <= t]
    objective = 100 * risk if case.kind == "min-risk" else 10 * (case.aversion * risk - means @ x)
    cvxpy.Problem(cvxpy.Minimize(objective), rules).solve(solver=solver, **_TIGHT[solver])
    return x.value


def _daqp(case: Case, returns: pd.DataFrame) -> Any:
    """A BLAS covariance and a dense active-set solver. For turnover, the variables are the buys and the sells."""
    rows = returns.to_numpy()
    count = rows.shape[1]
    means = np.full(len(rows), 1 / len(rows)) @ rows
    hessian = 2e4 * case.aversion * (rows.T @ rows / len(rows) - np.outer(means, means))
    hessian.flat[:: count + 1] *= 1 + 1e-9  # it needs a definite matrix, also with more assets than rows
    slope = -1e4 * means * (case.kind != "min-risk")
    if case.kind != "groups":
        lower, upper = np.append(np.full(count, case.floor), 1.0), np.append(np.full(count, CAP), 1.0)
        sense = np.append(np.zeros(count), 5).astype(np.intc)
        return daqp.solve(
            hessian, slope, np.ones((1, count)), upper, lower, sense, primal_tol=1e-10, iter_limit=10**5
        )[0]
    held = np.full(count, 1 / count)
    members = (np.arange(count) % GROUPS == np.arange(GROUPS)[:, None]).astype(float)
    signed = np.vstack([np.ones(count), members])
    matrix = np.vstack([np.hstack([signed, -signed]), np.ones(2 * count)])
    upper = np.concatenate([CAP - held, held, [0.0], GROUP_CAP - members @ held, [TURNOVER]])
    lower = np.concatenate([np.zeros(2 * count + 1), np.full(GROUPS + 1, -1e30)])
    sense = (5 * (np.arange(len(upper)) == 2 * count)).astype(np.intc)
    slope += hessian @ held
    both = np.block([[hessian, -hessian], [-hessian, hessian]]) + 1e-6 * np.eye(2 * count)
    trades = daqp.solve(
        both, np.append(slope, -slope), matrix, upper, lower, sense, primal_tol=1e-10, iter_limit=10**5
    )[0]
    return held + trades[:count] - trades[count:]
