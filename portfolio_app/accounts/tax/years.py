"""From sales to each tax year's totals, with losses carried forward."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from portfolio_app.accounts.tax.book import RULES
from portfolio_app.accounts.tax.lots import Sale
from portfolio_app.accounts.tax.terms import LONG, SHORT, TaxTerms


class TaxYear(NamedTuple):
    """Sales with an unknown gain count only in `proceeds` and `unknown_proceeds`.

    `short` is every gain that is not long-term. `carried_forward` is the loss that is left for later years.
    """

    proceeds: float
    basis: float
    disallowed: float
    gain: float
    short: float
    long: float
    carried_forward: float
    tax: float
    unknown_proceeds: float


def gains_by_term(sales: Iterable[Sale]) -> tuple[float, float]:
    """All that is not long-term, and all that is."""
    gains = {False: 0.0, True: 0.0}
    for sale in sales:
        gains[sale.term == LONG] += sale.gain
    return gains[False], gains[True]


def tax_years(sales: Sequence[Sale], terms: TaxTerms, until: dt.date | None = None) -> dict[str, TaxYear]:
    """By the year's name, oldest first. A year with no sale is listed only if it uses a loss, up to that of `until`.

    A loss in one term offsets a gain in the other. Of a net loss, up to `loss_allowance` is set against other income
    and gains, short-term first, which makes the tax negative. The rest is carried forward in its own term.
    """
    rules = RULES[terms.tax_rules]
    by_year = defaultdict(list)
    for sale in sales:
        by_year[rules.year_of(sale.sold)].append(sale)
    years: dict[str, TaxYear] = {}
    if not sales:
        return years
    day = min(sale.sold for sale in sales)
    last_year = max(*by_year, rules.year_of(until or day))
    carried = {SHORT: 0.0, LONG: 0.0}
    while (name := rules.year_of(day)) <= last_year:
        day = rules.next_year_begins(day)
        own = by_year.get(name, [])
        known = [sale for sale in own if not math.isnan(sale.gain)]
        short, long = gains_by_term(known)
        tax = _tax_on({SHORT: short, LONG: long}, carried, terms)
        if own or tax:
            years[name] = TaxYear(
                proceeds=math.fsum(sale.proceeds for sale in own),
                basis=math.fsum(sale.basis for sale in known),
                disallowed=math.fsum(sale.disallowed for sale in known),
                gain=short + long,
                short=short,
                long=long,
                carried_forward=sum(carried.values()),
                tax=tax,
                unknown_proceeds=math.fsum(sale.proceeds for sale in own if math.isnan(sale.gain)),
            )
    return years


def tax_alone(short: float, long: float, terms: TaxTerms) -> float:
    """The tax of a year that has only these gains."""
    return _tax_on({SHORT: short, LONG: long}, {SHORT: 0.0, LONG: 0.0}, terms)


def _tax_on(gains: dict[str, float], carried: dict[str, float], terms: TaxTerms) -> float:
    """One year's. It updates the losses that are `carried`."""
    net = {term: gains[term] - carried[term] for term in (SHORT, LONG)}
    if net[SHORT] * net[LONG] < 0:
        larger = max(net, key=lambda term: abs(net[term]))
        net = dict.fromkeys(net, 0.0) | {larger: sum(net.values())}
    tax = 0.0
    allowance = terms.loss_allowance
    for term, gain in net.items():
        counted = max(gain, -allowance)
        allowance += min(counted, 0.0)
        carried[term] = counted - gain
        tax += terms.rate(term) * counted
    return tax
