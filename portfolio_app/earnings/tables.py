"""The sentences and tables of a performance, which the terminal and the report share."""

from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import figure, gain_or_loss, money
from portfolio_app.earnings.record import PerformanceRecord
from portfolio_app.support.text import listed, with_doubts

# Two returns that are nearer than this are alike.
_ALIKE = 0.0005
_MOST_HOLDINGS = 25
_MONTHS = 12
_CAUSES = {"price": "Prices", "currency": "Currencies", "income": "Income", "fees": "Fees", "taxes": "Taxes"}


def _sum(amount: float) -> str:
    return money(amount, 2)


def lead(result: PerformanceRecord) -> str:
    """What went in, what it is worth, the gain, and both returns with why they differ. Then any doubts."""
    moved = f"{'put in' if result.net_flows >= 0 else 'took out'} a net {_sum(abs(result.net_flows))}"
    if result.start_value:
        moved = f"started with {_sum(result.start_value)} and {moved}"
    worth = f"{_sum(result.end_value)} {result.data.currency or ''}".strip()
    span = f"From {result.data.start} to {result.data.end}"
    sentence = (
        f"{span} you {moved}, and it is worth {worth}, a {gain_or_loss(result.gain)}: {_returns(result)}."
    )
    return with_doubts(sentence, result.doubts)


def _returns(result: PerformanceRecord) -> str:
    is_yearly = result.twr_annualised is not None
    twr = result.twr if result.twr_annualised is None else result.twr_annualised
    text = f"{twr:z.2%}{' a year' if is_yearly else ''} time-weighted"
    if len(result.irrs) > 1:
        roots = listed(f"{irr:z.2%}" for irr in result.irrs)
        return f"{text}, and no one money-weighted return, since {roots} all fit the flows"
    if result.irr is None:
        return f"{text}, and no money-weighted return, since no rate fits the flows"
    text += f" and {result.irr:z.2%} money-weighted"
    if abs(result.irr - twr) < _ALIKE:
        return f"{text}, alike because the timing of your money made no difference"
    if result.irr > twr:
        return f"{text}, which is higher because more of your money was in during the better times"
    return f"{text}, which is lower because more of your money was in during the worse times"


def benchmark_line(result: PerformanceRecord) -> str | None:
    if result.benchmark is None:
        return None
    name, twr, value = result.benchmark
    lead_over = result.end_value - value
    return (
        f"The same flows in {name} would be worth {_sum(value)}, so you are {_sum(abs(lead_over))} "
        f"{'ahead' if lead_over >= 0 else 'behind'}. In all it returned {twr:z.2%}, against your {result.twr:z.2%}."
    )


def bridge_grid(result: PerformanceRecord) -> Grid:
    rows = [("Start", _sum(result.start_value)), ("Net flows", _sum(result.net_flows))]
    rows += [(title, _sum(result.bridge[cause])) for cause, title in _CAUSES.items()]
    return Grid(("From start to end", "Amount"), rows, ("End", _sum(result.end_value)))


def holdings_grid(result: PerformanceRecord, most: int | None = None) -> Grid:
    """Past `most` holdings, those that matter least share one row."""
    table = result.holdings
    if most is not None and len(table) > most:
        is_shown = (table["value"].abs() + table["gain"].abs()).rank(ascending=False, method="first") < most
        others = table[~is_shown].drop(columns="shares").sum()
        table = table[is_shown].copy()
        table.loc[f"{(~is_shown).sum()} others"] = others
    rows = [
        (str(name), figure(shares, ",.10g").replace("n/a", ""), *map(_sum, sums), figure(contribution, ".2%"))
        for name, shares, *sums, contribution in table.itertuples()
    ]
    totals = result.end_value, result.gain, result.bridge["income"]
    footer = "Total", "", *map(_sum, totals), figure(result.twr, ".2%")
    return Grid(("Holding", "Shares", "Value", "Gain", "Of it, income", "Contribution"), rows, footer)


def _return_titles(result: PerformanceRecord) -> list[str]:
    return ["Return"] if result.benchmark is None else ["Return", result.benchmark.name]


def yearly_grid(result: PerformanceRecord) -> Grid:
    rows = [
        (str(year), *(figure(each, ".1%") for each in returns), _sum(flows), _sum(gain), _sum(income))
        for year, *returns, flows, gain, income in result.yearly.itertuples()
    ]
    return Grid(("Year", *_return_titles(result), "Net flows", "Gain", "Income"), rows)


def monthly_grid(result: PerformanceRecord) -> Grid:
    months = result.monthly.iloc[-_MONTHS:]
    rows = [
        (str(month), *(figure(each, ".1%") for each in returns)) for month, *returns in months.itertuples()
    ]
    return Grid(("Month", *_return_titles(result)), rows)


def accounts_grid(result: PerformanceRecord) -> Grid | None:
    rows = [
        (str(name) or "Unnamed", *map(_sum, sums), figure(twr, ".2%"))
        for name, *sums, twr, _ in result.accounts.itertuples()
    ]
    return (
        Grid(("Account", "Start", "Net flows", "Gain", "End", "Time-weighted, in all"), rows)
        if rows
        else None
    )


def performance_summary(result: PerformanceRecord) -> Blocks:
    blocks = [
        lead(result),
        benchmark_line(result),
        yearly_grid(result),
        monthly_grid(result),
        holdings_grid(result, _MOST_HOLDINGS),
        accounts_grid(result),
        bridge_grid(result),
    ]
    for block in filter(None, blocks):
        yield block
        yield ""
    yield data_line(result.data)
