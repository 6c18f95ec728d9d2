"""A projection as lines and grids of text."""

import math
from collections.abc import Sequence

from portfolio_app.data.portfolio import largest_holdings
from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import money
from portfolio_app.model.descriptions import aim
from portfolio_app.projection.paths import PERCENTILES, UNSAFE
from portfolio_app.projection.record import ProjectionRecord
from portfolio_app.support.text import counted, percent


def period_name(result: ProjectionRecord) -> str:
    return result.terms.contribution_every.removesuffix("ly")


def chance(share: float) -> str:
    """Rounded down, so that 100% means every path."""
    return percent(math.floor(1000 * share + 1e-9) / 1000)


def safe_sum(result: ProjectionRecord) -> str:
    """Rounded down, so that it is safe as printed."""
    return money(math.floor(100 * result.safe_withdrawal) / 100, decimals=2)


def answer_line(result: ProjectionRecord) -> str:
    terms, last = result.terms, result.percentiles.iloc[-1]
    flow = f"{money(abs(terms.contribution), decimals=2).removesuffix('.00')} a {period_name(result)}"
    plan = f"Starting from {money(terms.cash)}"
    if terms.contribution < 0:
        plan += f" and withdrawing {flow}, the money lasts {counted(terms.years, 'year')} in {chance(result.success)}"
        return f"{plan} of paths. The median path ends at {money(last[50])} in today's money."
    plan += f" and adding {flow}" * bool(terms.contribution)
    return (
        f"{plan}, the median path reaches {money(last[50])} in today's money after {counted(terms.years, 'year')}. "
        f"Nine in ten end between {money(last[5])} and {money(last[95])}."
    )


def safe_line(result: ProjectionRecord) -> str | None:
    if result.safe_withdrawal_rate is None:
        return None
    return (
        f"The largest withdrawal that lasts in {percent(1 - UNSAFE)} of paths is {safe_sum(result)} a "
        f"{period_name(result)}, or {result.safe_withdrawal_rate:.2%} of the starting sum a year."
    )


def fan_grid(result: ProjectionRecord, levels: Sequence[int] = PERCENTILES) -> Grid:
    """Of a long horizon, every fifth or tenth year."""
    years, risky = result.terms.years, result.terms.contribution < 0 or result.success < 1
    step = 1 if years <= 10 else 5 if years <= 50 else 10
    decimals = 2 * (result.percentiles[50].max() < 100)
    rows = [
        (
            str(year or "Now"),
            *(money(value, decimals) for value in result.percentiles[list(levels)].iloc[year]),
            *[chance(result.lasting.iloc[year])] * risky,
        )
        for year in sorted({*range(0, years, step), 1, years})
    ]
    titles = ["Median" if level == 50 else f"{level}%" for level in levels]
    return Grid(("Year", *titles, *["Lasted"] * risky), rows)


def assumptions(result: ProjectionRecord) -> list[str]:
    terms, draws, held = result.terms, result.draws, largest_holdings(result.weights, 4)
    cash = 1 - float(result.weights.sum())
    held += f", with {cash:.0%} in cash" * (abs(cash) >= 0.005)
    what = f"Portfolio: {held}, kept at those weights, without costs or taxes."
    if result.allocation is not None:
        what = f"Strategy: {aim(result.allocation.strategy)}; today {held}. There are no costs or taxes."
    moved = "" if draws.expected_return == draws.past_return else f" (moved from {draws.past_return:z.2%})"
    inflation = f"grow with inflation of {percent(terms.inflation)} a year."
    if not terms.inflation:
        inflation = "do not grow: no inflation is assumed, which --inflation would change."
    return [
        what,
        f"Draws: {counted(terms.paths, 'path')} from runs of {counted(draws.block, 'row')} of its "
        f"{'held-out' if draws.held_out else 'past'} returns, with a yearly mean of {draws.expected_return:z.2%}"
        f"{moved}, volatility of {draws.volatility:.2%} and compound growth of {draws.growth:z.2%}.",
        f"Payments are made at the {terms.contribution_timing} of each {period_name(result)}, and {inflation}",
    ]


def projection_summary(result: ProjectionRecord) -> Blocks:
    yield from filter(None, (answer_line(result), safe_line(result)))
    yield from ("", fan_grid(result), "")
    yield from (*assumptions(result), data_line(result.data))
