"""Every command, with its help. The settings that each takes are declared in `settings/catalog.py`."""

from collections.abc import Sequence
from dataclasses import dataclass

from portfolio_app.messages import option


@dataclass(frozen=True)
class Command:
    purpose: str
    # What follows `portfolio NAME` in each.
    examples: Sequence[str]
    # The few settings that most people need.
    most_used: Sequence[str] = ()
    details: str = ""


COMMANDS = {
    "performance": Command(
        purpose="Show what your account really earned, from its transactions.",
        details=f"If they start late, give today's {option('holdings')} too.",
        examples=[
            "--transactions activity.csv --benchmark SPY --report performance.html",
            "--transactions 2023.csv 2024.csv --holdings positions.csv --start 2024",
        ],
        most_used=["transactions", "holdings", "prices", "benchmark", "start", "end", "account", "report"],
    ),
    "gains": Command(
        purpose="Show your open lots, and the gains realised in each tax year.",
        details=f"{option('format', 'csv')} lists each sale for an accountant.",
        examples=[
            "--transactions activity.csv --tax-rules us --tax-rate-short 32% --tax-rate-long 15%",
            "--transactions dealing.csv isa.csv --sheltered isa --tax-rules uk --output sales.csv",
            "--holdings lots.csv --provider yahoo",
        ],
        most_used=["transactions", "holdings", "prices", "tax_rules", "tax_rate", "sheltered", "report"],
    ),
    "analyze": Command(
        purpose="Show how a portfolio has done, and where its risk lies.",
        details="With no source, its assets are downloaded as tickers.",
        examples=[
            "--weights SPY=60% AGG=40% --benchmark SPY --report analysis.html",
            "--holdings positions.csv --prices prices.csv",
        ],
        most_used=["weights", "holdings", "prices", "benchmark", "start", "report"],
    ),
    "optimize": Command(
        purpose="Find one allocation, and prove how near the optimum it is.",
        examples=[
            "--tickers AAPL MSFT XOM --max-weight 50%",
            "--prices prices.csv --objective min-risk --format json",
        ],
        most_used=["tickers", "prices", "objective", "risk", "max_weight", "start", "report"],
    ),
    "frontier": Command(
        purpose="Trace allocations from the least risk to the most return.",
        examples=["--tickers AAPL MSFT XOM --points 10 --plot frontier.png"],
        most_used=["tickers", "prices", "risk", "points", "max_weight", "plot"],
    ),
    "backtest": Command(
        purpose="Walk a strategy or a portfolio forward, beside equal weight.",
        examples=[
            "--tickers AAPL MSFT XOM --start 2015 --benchmark SPY --cost-bps 10",
            "--weights SPY=60% AGG=40% --band 5% --contribution 500 --inflation 2%",
            "--prices prices.csv --sweep risk=variance,cvar --report backtest.html",
        ],
        most_used=[
            "tickers",
            "prices",
            "weights",
            "objective",
            "start",
            "window",
            "cost_bps",
            "benchmark",
            "report",
        ],
    ),
    "project": Command(
        purpose="Show what savings or withdrawals may make of a portfolio.",
        details=(
            f"It is {option('weights')}, {option('holdings')} or a strategy. Beside a strategy's options, "
            f"{option('holdings')} gives the starting sum."
        ),
        examples=[
            "--weights SPY=60% AGG=40% --start 2004 --cash 500000 --contribution=-2000 --inflation 2.5%",
            "--holdings positions.csv --objective min-risk --contribution 500 --years 20",
        ],
        most_used=["weights", "holdings", "cash", "contribution", "flow", "years", "inflation", "report"],
    ),
    "rebalance": Command(
        purpose="List the orders that reach the target weights.",
        details=f"The targets are the strategy's, or those in {option('targets')}. It places no order.",
        examples=[
            "--tickers AAPL MSFT XOM --cash 10000",
            "--holdings positions.csv --targets targets.csv --cash 500 --no-sell",
        ],
        most_used=["holdings", "cash", "tickers", "prices", "objective", "targets"],
    ),
    "validate": Command(
        purpose="Compare the solvers with cvxpy's optimum f*.",
        examples=["--simulate --plot curves.png", "--paper --quick"],
        most_used=["simulate", "prices", "risk", "paper", "plot"],
    ),
    "ledger": Command(
        purpose="Show how transactions were read, or write them as a plain ledger.",
        examples=["--transactions activity.csv", "--transactions 2023.csv 2024.qfx --output ledger.csv"],
        most_used=["transactions", "holdings", "type", "symbol", "output"],
    ),
    "data": Command(
        purpose="Show how the input was read.",
        details=f"{option('format', 'csv')} prints the clean returns. {option('holdings')} shows each row read.",
        examples=[
            "--prices export.xlsx --sheet Prices",
            "--tickers SAP.DE AAPL --currency EUR --format csv",
            "--holdings positions.csv",
        ],
        most_used=["tickers", "prices", "returns", "holdings", "format"],
    ),
    "simulate": Command(
        purpose="Write simulated daily returns to a file.",
        examples=["--assets 50 --periods 2520 --output returns.csv"],
    ),
}
