"""`optimize`, and the allocation that it returns."""

from typing import Unpack

import numpy as np

from portfolio_app import display
from portfolio_app.accounts.tax.reading import open_book
from portfolio_app.accounts.tax.terms import TaxKeywords, TaxTerms, tax_defaults
from portfolio_app.allocation.evidence import Evidence
from portfolio_app.allocation.record import AllocationRecord
from portfolio_app.allocation.tables import weights_grid
from portfolio_app.data.portfolio import Portfolio, largest_holdings
from portfolio_app.data.positions import date_of_prices
from portfolio_app.data.returns import Returns, to_vector
from portfolio_app.display.grid import Grid
from portfolio_app.display.reportable import Reportable
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.model.after_tax import with_tax, with_tax_set_aside
from portfolio_app.model.costs import TradingCosts
from portfolio_app.model.formulation import INPUT_DEFAULTS, Inputs, formulate
from portfolio_app.model.model import Model
from portfolio_app.model.tax_position import TaxPosition, check_lots
from portfolio_app.notes import collecting
from portfolio_app.settings.catalog import DEFAULTS, settings_of
from portfolio_app.strategy import Solver, Strategy, as_solver, as_strategy
from portfolio_app.support.calls import public


class Allocation(AllocationRecord, Reportable):
    """Weights, with figures that are in-sample, or those of any model: both rest on what chose the weights.

    `expected_return`, `volatility` and `sharpe` are yearly; `sharpe` is None without volatility, and both are
    None with a covariance alone. `risk` is the strategy's measure, per period, and `risk_shares` splits it among
    the assets (x_k d risk / d x_k, scaled to sum to 1). `turnover` is from the holdings, or from cash.
    A drawdown in `risk` sums the returns, and `compounded_risk` compounds them; for other risks that is None.
    See also `cash`, `limits`, and with a benchmark `tracking_error`, `active_weights` and `active_share`.
    Some strategies add `black_litterman`, `exposures`, `risk_budgets` or `diversification_ratio`. A tax rate adds `tax`
    and `tax_choices`.

    What to expect is in `held_out`, `weight_ranges` and `caveats`, which take further solves on first use.

    >>> from portfolio_app import load_returns
    >>> optimize(load_returns(simulate=True, assets=4)).table.columns.tolist()
    ['weight', 'risk_share']
    """

    def _figure(self, ax: "display.Axes | None") -> "display.Chart":
        """Weights beside shares of risk, with any holdings and ranges."""
        from portfolio_app.allocation.figures import weights_figure

        return weights_figure(self, ax)

    def _page(self) -> "display.Page":
        from portfolio_app.allocation.page import allocation_page

        return allocation_page(self)

    def _brief(self) -> str:
        return f"{largest_holdings(self.weights, 4)}; volatility {self.volatility:.1%}; {self.solver.status}"

    def _grid(self) -> Grid:
        return weights_grid(self)


class _Keywords(Inputs, TaxKeywords, total=False):
    pass


@public(INPUT_DEFAULTS | tax_defaults(settings_of("optimize")))
def optimize(
    returns: "Returns | None",
    strategy: Strategy | None = None,
    *,
    solver: Solver | str = DEFAULTS["solver"],
    verify: bool = False,
    folds: int | None = None,
    resample: int = DEFAULTS["resample"],
    block: str | int | None = None,
    **inputs: Unpack[_Keywords],
) -> Allocation:
    """The best weights for `strategy`, given simple returns with a row per period and a column per asset.

    The further keywords are `periods_per_year`, `expected_returns`, `covariance` (with which `returns` may be
    None), `holdings`, `cost_bps` and `benchmark`. `verify` also solves with cvxpy and reports the difference. If no
    solver reaches the tolerance, the best weights found come back with a note and a `solver.status` other than
    "optimal". Raises InputError for a request with no meaning, and InfeasibleError if no portfolio meets it.

    `folds` is for `held_out`: by default 10, or none on a very large table. `resample` is the number of bootstrap
    resamples for `weight_ranges`, and `block` the length of the blocks of consecutive rows that they draw.

    With a `tax_rate` and `holdings` from `load_holdings`, the tax on selling them is part of the objective.

    >>> from portfolio_app import Constraints, Strategy, load_returns
    >>> strategy = Strategy(risk="cvar", constraints=Constraints(max_weight=0.4))
    >>> allocation = optimize(load_returns(simulate=True, assets=4), strategy)
    >>> allocation.solver.status, round(float(allocation.weights.sum()), 9)
    ('optimal', 1.0)
    """
    evidence = Evidence(folds, resample, block)
    terms = TaxTerms.taken_from(inputs)  # type: ignore[arg-type]
    with collecting() as notes:
        model, market = formulate(returns, as_strategy(strategy), inputs, terms.has_rate)
        evidence.check(market)
        if terms.has_rate:
            position = _tax_position(inputs.get("holdings"), model, terms, inputs.get("cost_bps", 0.0))
            model = with_tax_set_aside(with_tax(model, position), as_solver(solver))
        else:
            terms.note_idle()
    return Allocation.solved(model, market, notes, as_solver(solver), verify, evidence=evidence)


def _tax_position(holdings: object, model: Model, terms: TaxTerms, cost_bps: float) -> TaxPosition:
    if not isinstance(holdings, Portfolio) or holdings._positions is None or holdings.value is None:
        raise InputError(
            f"{terms.rate_option} needs the shares that you hold, and what they cost. Give {option('holdings')} with "
            f"those columns, or {option('transactions')}. In Python, pass what load_holdings returns.",
            setting="holdings",
        )
    positions = holdings._positions
    assets = list(model.assets)
    values = model.holdings * holdings.value
    shares = np.where(values != 0, to_vector(positions.named_as(assets)["shares"].reindex(assets)), 0.0)
    accounts = open_book(positions.origin, terms, date_of_prices(positions.latest), assets)
    # What is not held is only bought, and its price plays no part.
    prices = np.divide(values, shares, out=np.ones(len(assets)), where=values != 0)
    check_lots(accounts, assets, shares, prices)
    return TaxPosition.of(accounts, assets, shares, prices, holdings.value, TradingCosts.from_bps(cost_bps))
