"""Walks many bootstrap paths through time together. It keeps a few numbers a path, whatever the number of days."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portfolio_app.support import progress
from portfolio_app.support.arguments import (
    check_choice,
    check_count,
    check_number,
    check_rate,
    read_fractions,
)
from portfolio_app.support.arrays import Matrix, Vector
from portfolio_app.support.choices import CONTRIBUTION_CALENDARS, REBALANCES, TIMINGS

PERCENTILES = 5, 25, 50, 75, 95
# The share of paths in which a safe withdrawal may run out.
UNSAFE = 0.05
_MOST_YEARS, _MOST_PATHS = 100, 1_000_000
_DRAWS_AT_ONCE = 500_000
# Growth below e to this power in one step is a total loss. A row of -100% is given far less, so that a part of it is.
_WIPED_OUT, _TOTAL_LOSS = -25.0, -1e5
# A shortfall below this share of the payment is rounding.
_DUST = 1e-9


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The arguments of `project` with these names."""

    years: int
    paths: int
    cash: float
    contribution: float
    contribution_every: str
    contribution_timing: str
    inflation: float
    seed: int

    def __post_init__(self) -> None:
        read_fractions(self, "inflation")
        check_count("years", self.years, 1, _MOST_YEARS)
        check_count("paths", self.paths, 1, _MOST_PATHS)
        check_number("contribution", self.contribution, -1e15, 1e15)
        check_number("cash", self.cash, 0, 1e15, above=self.contribution <= 0)
        check_choice("contribution_every", self.contribution_every, CONTRIBUTION_CALENDARS)
        check_choice("contribution_timing", self.contribution_timing, TIMINGS)
        check_rate("inflation", self.inflation)
        check_count("seed", self.seed, 0)

    @property
    def payments_a_year(self) -> int:
        return REBALANCES[self.contribution_every][1]


class Fan(NamedTuple):
    """Now and at each year's end: `percentiles` of the value in today's money, and the share of paths `lasting`."""

    percentiles: Matrix
    lasting: Vector
    safe_withdrawal: float


def simulate(returns: Vector, periods_per_year: float, block: int, terms: Terms) -> Fan:
    """With g_k the real growth in step k and G_k = g_1 ... g_k, a payment c at the end gives V_k = V_(k-1) g_k + c.

    So a path bears withdrawals up to V_0 / sum(1 / G_k), where k runs from 1; or from 0, for those taken first.
    """
    count, first = terms.payments_a_year, terms.contribution_timing == "start"
    value, lasting = np.full(terms.paths, float(terms.cash)), np.ones(terms.paths, dtype=bool)
    discount, annuity = np.ones(terms.paths), np.zeros(terms.paths)
    percentiles, shares = [np.percentile(value, PERCENTILES)], [1.0]

    def pay() -> None:
        value[:] += terms.contribution
        lasting[value < _DUST * min(terms.contribution, 0)] = False
        np.maximum(value, 0, out=value)
        annuity[:] += discount

    steps = _log_growths(returns, periods_per_year / count, block, terms)
    with progress.task("Projecting", terms.years) as advance, np.errstate(over="ignore"):
        for year in range(1, terms.years + 1):
            for _ in range(count):
                logs = next(steps) - np.log1p(terms.inflation) / count
                growth = np.exp(np.clip(logs, _WIPED_OUT, 500))
                if first:
                    pay()
                value[:] = np.where(logs > _WIPED_OUT, np.minimum(value * growth, 1e300), 0.0)
                lasting &= logs > _WIPED_OUT
                discount /= growth
                if not first:
                    pay()
            percentiles.append(np.percentile(value, PERCENTILES))
            shares.append(float(lasting.mean()))
            advance(f"year {year}")
        bearable = terms.cash / np.maximum(annuity, 1e-300)
    return Fan(np.array(percentiles), np.array(shares), float(np.sort(bearable)[int(UNSAFE * terms.paths)]))


def _log_growths(returns: Vector, step_rows: float, block: int, terms: Terms) -> Iterator[Vector]:
    """For each step, every path's log growth. A step that ends inside a row takes its share of that row's.

    From running sums, any run of rows costs two look-ups.
    """
    logs = np.log1p(returns, out=np.full(len(returns), _TOTAL_LOSS), where=returns > -1)
    wrapped = np.append(logs, logs[:block])
    sums = np.append(0.0, np.cumsum(wrapped))
    whole_blocks = sums[block : block + len(logs)] - sums[: len(logs)]
    random, at_once = np.random.default_rng(terms.seed), max(_DRAWS_AT_ONCE // terms.paths, 1)
    # Each path is in its block number `begun`, which starts at its row `starts`, and has had `taken` of its growth.
    starts, begun, taken = random.integers(len(logs), size=terms.paths), 0, np.zeros(terms.paths)
    for step in range(1, terms.years * terms.payments_a_year + 1):
        number, rows = divmod(round(step * step_rows, 9), block)
        growth = -taken
        if number > begun:
            growth += whole_blocks[starts]
            for left in range(int(number) - begun - 1, 0, -at_once):
                growth += whole_blocks[
                    random.integers(len(logs), size=(min(left, at_once), terms.paths))
                ].sum(axis=0)
            starts, begun = random.integers(len(logs), size=terms.paths), int(number)
        ends = starts + int(rows)
        taken = sums[ends] - sums[starts] + (rows % 1) * wrapped[ends]
        yield growth + taken
