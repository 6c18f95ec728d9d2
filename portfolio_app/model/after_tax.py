"""Puts a tax position into a model."""

from dataclasses import replace

from portfolio_app.accounts.tax.terms import TaxTerms
from portfolio_app.errors import InfeasibleError, InputError
from portfolio_app.messages import option
from portfolio_app.model.builder import cost_horizon
from portfolio_app.model.decision import trial_point, with_target
from portfolio_app.model.model import Model
from portfolio_app.model.rules import allows_shorts
from portfolio_app.model.tax_curves import TaxCurves
from portfolio_app.model.tax_position import TaxPosition
from portfolio_app.strategy import Solver, Strategy, refuse_beside_cvxpy_only

# The sum that is set aside is the tax once they differ by this share of the account. It takes a few solves.
_SETTLED = 1e-9
_MOST_ROUNDS = 8


def refuse_untaxable(strategy: Strategy, terms: TaxTerms, has_shorts: bool) -> None:
    refuse_beside_cvxpy_only(strategy, terms.rate_option)
    if strategy.constraints.unconstrained or has_shorts:
        raise InputError(
            f"{terms.rate_option} has no meaning with short positions, whose tax is not modelled. Drop it, or "
            f"{option('unconstrained', True)} and any weight below 0."
        )


def with_tax(model: Model, position: TaxPosition, hasty: bool = False) -> Model:
    """The model then starts from the position's holdings, and pays its costs."""
    refuse_untaxable(model.strategy, position.terms, allows_shorts(model.rules, len(model.assets)))
    periods = cost_horizon(model.strategy, model.periods_per_year)
    caps_turnover = any(rule.kind == "traded" for rule in model.rules)
    tax = TaxCurves(position, 1 / periods, caps_turnover, hasty=hasty)
    return replace(model, holdings=tax.holdings, costs=position.costs.per_period(periods), tax=tax)


def with_tax_set_aside(model: Model, solver: Solver) -> Model:
    """Under `pay_tax`, the weights are of what is left once their own tax is paid. Secants find that sum."""
    tax = model.tax
    if tax is None or not tax.position.terms.pay_tax:
        return model
    model = with_target(model, solver)
    value = tax.position.value
    last: tuple[float, float] | None = None
    for _ in range(_MOST_ROUNDS):
        owed = tax.position.bill_at(tax.value * trial_point(model, solver).x).cash_needed
        miss = owed - tax.set_aside
        if abs(miss) <= _SETTLED * value:
            break
        set_aside = owed
        if last is not None and (last[1] - miss) * (tax.set_aside - last[0]) > 0:
            set_aside = max(tax.set_aside + miss * (tax.set_aside - last[0]) / (last[1] - miss), 0.0)
        if set_aside >= value:
            raise InfeasibleError(
                f"The account cannot pay the tax. Drop {option('pay_tax', True)}, or raise less cash."
            )
        last = tax.set_aside, miss
        tax = replace(tax, set_aside=set_aside)
        model = replace(model, holdings=tax.holdings, tax=tax)
    return model
