"""Tax due against distance from the target, from doing nothing to going all the way."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from portfolio_app.accounts.tax.bill import TaxBill
from portfolio_app.display.grid import Grid
from portfolio_app.display.rounding import figure, money
from portfolio_app.errors import PortfolioError
from portfolio_app.messages import as_flag, option, spelled
from portfolio_app.model.decision import trial_point
from portfolio_app.model.model import Model
from portfolio_app.strategy import Solver, objective_of, repeatable
from portfolio_app.support.arrays import Vector

NO_TRADE = "No trade"
CHOSEN = "This answer"
ALL_THE_WAY = "All the way"
# The risk aversion, or the cost horizon, is tried at these multiples.
_MULTIPLES = 0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 10_000
# Two choices whose weights are all this near are one.
_SAME_WEIGHT = 1e-4


class _Choice(NamedTuple):
    name: str
    weights: Vector
    bill: TaxBill


def tax_choices(model: Model, chosen: Vector, bill: TaxBill) -> pd.DataFrame:
    """A row for each choice, furthest first, with its distance, its realised gain and its tax.

    The distance is the yearly volatility of the return less that of the target, which is the answer before tax. The
    choices between the ends keep the limits, but no cap on gains or losses, and pay their tax from outside.
    """
    assert model.tax is not None
    tax = replace(model.tax, set_aside=0.0, keeps_caps=False, hasty=True)
    model = replace(model, tax=tax, holdings=tax.holdings)
    solver = repeatable(Solver())
    target = trial_point(model.before_tax(), solver).x if model.target is None else model.target

    def choice(name: str, x: Vector) -> _Choice:
        return _Choice(name, x, tax.position.bill_at(tax.value * x))

    choices = [choice(NO_TRADE, model.holdings), _Choice(CHOSEN, chosen, bill), choice(ALL_THE_WAY, target)]
    for multiple in _MULTIPLES:
        with contextlib.suppress(PortfolioError):  # a target return may be out of reach after tax
            x = trial_point(replace(model, tax=replace(tax, per_period=tax.per_period / multiple)), solver).x
            if all(np.abs(x - other.weights).max() > _SAME_WEIGHT for other in choices):
                choices.append(choice(_setting(model, multiple), x))

    measure = replace(model, target=target)
    rows = [(measure.distance(each.weights), each.bill.realised, each.bill.due) for each in choices]
    table = pd.DataFrame(rows, [each.name for each in choices], ["distance", "realised", "tax"])
    return table.sort_values("distance", ascending=False, kind="stable").rename_axis("choice")


def _setting(model: Model, multiple: float) -> str:
    """What to type for tax to count that many times less."""
    assert model.tax is not None
    if objective_of(model.strategy).needs_means:
        years = multiple / model.tax.per_period / model.periods_per_year
        return spelled(option("cost_horizon", f"{years:.6g}y"), as_flag)
    return spelled(option("risk_aversion", f"{multiple * model.strategy.risk_aversion:.6g}"), as_flag)


def choices_grid(choices: pd.DataFrame) -> Grid:
    rows = [
        (str(name), figure(distance, ".2%"), money(realised), money(tax))
        for name, distance, realised, tax in choices.itertuples()
    ]
    return Grid(("Choice", "Distance", "Gain realised", "Tax"), rows)
