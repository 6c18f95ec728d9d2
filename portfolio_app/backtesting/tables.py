"""A backtest as lines and grids of text."""

import math

from portfolio_app.backtesting.record import BacktestRecord
from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import figure
from portfolio_app.support.text import counted, listed

# With more runs than this, each gets a row instead of a column.
_MOST_RUN_COLUMNS = 4
_METRICS = {
    "cagr": ("Yearly growth (CAGR)", ".2%"),
    "volatility": ("Volatility", ".2%"),
    "sharpe": ("Sharpe", ".2f"),
    "sortino": ("Sortino", ".2f"),
    "calmar": ("Calmar", ".2f"),
    "max_drawdown": ("Deepest drawdown", ".2%"),
    "max_drawdown_periods": ("Its length, in periods", ",.0f"),
    "cvar": ("CVaR per period", ".2%"),
    "turnover": ("Yearly turnover", ".0%"),
    "costs_paid": ("Costs paid", ",.2f"),
    "beta": ("Beta", ".2f"),
    "tracking_error": ("Tracking error", ".2%"),
    "total_return": ("Time-weighted return", ",.2%"),
    "contributions": ("Contributions", ",.2f"),
    "irr": ("Yearly IRR", ".2%"),
    "final_value": ("Final value", ",.2f"),
}
_BRIEF_METRICS = ("cagr", "volatility", "sharpe", "max_drawdown", "turnover", "irr", "final_value")


def metrics_grid(result: BacktestRecord) -> Grid:
    runs = [result.runs[place] for place in result.shown]
    few = len(runs) <= _MOST_RUN_COLUMNS
    hidden = (
        ()
        if any(run.plan.payments for run in runs)
        else ("contributions", "irr", *["final_value"] * (not few))
    )
    keys = [key for key in _METRICS if key not in hidden and (few or key in _BRIEF_METRICS)]
    table = (
        {"Ran out on": [run.depleted or "never" for run in runs]} if any(run.depleted for run in runs) else {}
    )
    for key in keys:
        title, form = _METRICS[key]
        if not all(math.isnan(run.metrics[key]) for run in runs):
            table[title] = [figure(run.metrics[key], form) for run in runs]
    if few:
        return Grid(("", *(run.name for run in runs)), [(title, *cells) for title, cells in table.items()])
    names = [
        f"{rank}. {run.name}" if run.role == "strategy" else run.name for rank, run in enumerate(runs, 1)
    ]
    return Grid(("Run, best Sharpe first", *table), list(zip(names, *table.values(), strict=True)))


def yearly_grid(result: BacktestRecord) -> Grid:
    """Of a long sweep, only the best run."""
    shown = result.shown
    few = len(shown) <= _MOST_RUN_COLUMNS
    yearly = result.yearly.iloc[:, [k for k in shown if few or k == 0 or result.runs[k].role != "strategy"]]
    return Grid(
        ("Year", *yearly.columns),
        [
            (str(year), *(figure(v, ".1%") for v in row))
            for year, *row in yearly.dropna(how="all").itertuples()
        ],
    )


def backtest_summary(result: BacktestRecord) -> Blocks:
    yield from filter(None, (depletion_line(result), walk_line(result)))
    yield from ("", metrics_grid(result), "", yearly_grid(result), "", data_line(result.data))


def depletion_line(result: BacktestRecord) -> str:
    """Empty if no run ran out of money."""
    runs = [result.runs[place] for place in result.shown]
    ends = [f"on {run.depleted} for {run.name}" for run in runs if run.depleted]
    if not ends:
        return ""
    lasting = [run.name for run in runs if not run.depleted]
    return f"The money ran out {listed(ends, 4)}." + f" It lasted for {listed(lasting, 4)}." * bool(lasting)


def walk_line(result: BacktestRecord) -> str:
    run = result.runs[0]
    plan, first, last = run.plan, *(str(run.value.index[end]).removesuffix(" 00:00:00") for end in (0, -1))
    window = f"{'an expanding' if plan.expanding else 'a rolling'} window of {plan.window}"
    how_often = "never rebalanced" if plan.rebalance == "never" else f"rebalanced {plan.rebalance}"
    timings = {
        (r.plan.window, r.plan.rebalance, r.plan.lag, r.plan.cost_bps)
        for r in result.runs
        if r.role == "strategy"
    }
    return (
        f"Out of sample, {'' if result.data.start else 'period '}{first} to "
        f"{last}{', for the best run' * (len(timings) > 1)}: "
        f"{window}, {how_often}, traded {counted(plan.lag, 'close')} after each decision "
        f"at {plan.cost_bps:g} basis points."
    )
