"""A backtest as lines and grids of text."""

from portfolio_app.accounts.tax.book import RULES
from portfolio_app.analysis.metrics import FORMATS
from portfolio_app.analysis.tables import metric_cells, percent_grid
from portfolio_app.backtesting.record import BacktestRecord
from portfolio_app.data.returns import data_line
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.support.text import counted, listed, percent

# With more runs than this, each gets a row instead of a column.
_MOST_RUN_COLUMNS = 4
_BRIEF_METRICS = (
    "cagr",
    "volatility",
    "sharpe",
    "deflated_sharpe",
    "max_drawdown",
    "turnover",
    "irr",
    "final_value",
    "final_value_sold",
)


def metrics_grid(result: BacktestRecord) -> Grid:
    runs = [result.runs[place] for place in result.shown]
    few = len(runs) <= _MOST_RUN_COLUMNS
    hidden = ["costs"] if few else [key for key in FORMATS if key not in _BRIEF_METRICS]
    if not any(run.plan.payments for run in runs):
        hidden += ["contributions", "irr"]
        if not few:
            hidden.append("final_value")
    table = {}
    if any(run.depleted for run in runs):
        table["Ran out on"] = [run.depleted or "never" for run in runs]
    table |= metric_cells([run.metrics for run in runs], hidden)
    if few:
        return Grid(("", *(run.name for run in runs)), [(title, *cells) for title, cells in table.items()])
    names = [
        f"{rank}. {run.name}" if run.role == "strategy" else run.name for rank, run in enumerate(runs, 1)
    ]
    return Grid(("Run, best Sharpe first", *table), list(zip(names, *table.values(), strict=True)))


def yearly_grid(result: BacktestRecord) -> Grid:
    """Of a long sweep, only the best run."""
    shown = result.shown
    if len(shown) > _MOST_RUN_COLUMNS:
        shown = [place for place in shown if place == 0 or result.runs[place].role != "strategy"]
    yearly = result.yearly.iloc[:, shown]
    return percent_grid(yearly.dropna(how="all"), "Year")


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
    words = f"The money ran out {listed(ends, 4)}."
    if lasting:
        words += f" It lasted for {listed(lasting, 4)}."
    return words


def walk_line(result: BacktestRecord) -> str:
    """The dates that the runs cover, and how the best one decides and trades."""
    best = result.runs[0]
    plan = best.plan
    first, last = (str(close).removesuffix(" 00:00:00") for close in best.value.index[[0, -1]])
    dates = f"{first} to {last}"
    if not result.data.start:
        dates = f"period {dates}"
    plans = [run.plan for run in result.runs if run.role == "strategy"]
    timings = {(each.window, each.rebalance, each.lag, each.band, each.cost_bps) for each in plans}
    if len(timings) > 1:
        dates += ", for the best run"

    if plan.is_fixed:
        opening = f"From {dates}: fixed weights"
    else:
        window = "an expanding" if plan.expanding else "a rolling"
        opening = f"Walk-forward, out of sample, {dates}: {window} window of {plan.window}"
    how_often = "never rebalanced" if plan.rebalance == "never" else f"rebalanced {plan.rebalance}"
    if plan.band:
        how_often += f" if a weight is {percent(plan.band)} off"
    when = f"{counted(plan.lag, 'close')} after" if plan.lag else "at the close of"
    words = f"{opening}, {how_often}, traded {when} each decision at {plan.cost_bps:g} basis points."
    if plan.tax.has_rate:
        words += f" Tax is paid from the account each year, under {RULES[plan.tax.tax_rules].title}."
    return words
