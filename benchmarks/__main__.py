"""The benchmark's command."""

import os
import platform
from collections.abc import Callable, Iterator
from importlib import metadata

import click

from benchmarks import mandates, scaling
from benchmarks.calibration import calibration
from benchmarks.cases import LINEAR_RISKS, RISKS, Case, wide_panel
from benchmarks.choosing import choosing
from benchmarks.comparisons import Comparison
from benchmarks.direct_index import direct_index
from benchmarks.ledgers import ledgers
from benchmarks.projections import projections
from portfolio_app import Solver

_SUITES = (
    "peers",
    "hard",
    "backtest",
    "large",
    "linear",
    "dense",
    "growth",
    "frontier",
    "start-up",
    "beyond-memory",
    "calibration",
    "choosing",
    "projections",
    "holdings",
    "or-library",
    "tracking",
    "ledgers",
    "tax",
)
_DENSE = (
    Case("2,520 x 500", "cvar", "dense"),
    Case("10,000 x 500", "cvar", "dense"),
    Case("1,260 x 3,000", "variance", "dense"),
    Case("1,260 x 3,000", "variance", "risk-parity"),
    *(Case("5,000 x 2,000", risk, "long-short") for risk in RISKS),
)


@click.command()
@click.option("--quick", is_flag=True, help="Small sizes, in about a minute.")
@click.option(
    "--only", type=click.Choice(_SUITES), multiple=True, help="Run just this table. May be repeated."
)
@click.option(
    "--risk", type=click.Choice([*RISKS, *LINEAR_RISKS]), help="In the peers' tables, only this risk."
)
@click.option("--limit", default=40.0, show_default=True, help="Seconds after which a peer is cut off.")
@click.option("--plot", type=click.Path(dir_okay=False), help="Draw the peers' table.")
def main(quick: bool, only: tuple[str, ...], risk: str | None, limit: float, plot: str | None) -> None:
    """Time Compfolio and its peers, from a table of returns to weights, and check that they agree."""
    comparison = Comparison(min(limit, 5.0) if quick else limit)
    risks = [risk] if risk else RISKS
    sizes = ["500 x 50"] if quick else ["2,520 x 500", "20,000 x 200"]
    panels = []
    if not quick:
        panels.append("20 stocks")
        if wide_panel():
            panels.append("457 stocks")
    hard = [Case(sizes[0], risk, kind) for kind in ("min-risk", "long-short", "groups") for risk in risks]
    hard += [
        Case(data, "variance", kind) for data in sizes[1:] for kind in ("min-risk", "long-short", "groups")
    ]
    linear = [Case(sizes[0], each, "min-risk") for each in LINEAR_RISKS if risk in (None, each)]
    suites: dict[str, Callable[[], Iterator[str]]] = {
        "peers": lambda: comparison.table([Case(data, risk) for data in sizes + panels for risk in risks]),
        "hard": lambda: comparison.table(hard[::5] if quick else hard, comparison.limit / 4),
        "linear": lambda: comparison.table(linear),
        "dense": lambda: scaling.dense(
            [Case("500 x 50", "cvar", "long-short")] if quick else _DENSE, comparison.limit
        ),
        "backtest": lambda: comparison.backtests(RISKS[:1] if quick else RISKS[:3]),
        "large": lambda: scaling.large("10,000 x 500" if quick else "100,000 x 1,000"),
        "growth": lambda: scaling.growth(
            *(
                ("500 x 50", ["5,000 x 50"])
                if quick
                else ("10,000 x 200", ["100,000 x 200", "10,000 x 2,000"])
            )
        ),
        "frontier": lambda: scaling.frontiers(sizes),
        "start-up": lambda: scaling.start_up(1 if quick else 7),
        "beyond-memory": lambda: scaling.beyond_memory(*((20_000, 200) if quick else (1_000_000, 1000))),
        "calibration": calibration,
        "choosing": choosing,
        "projections": projections,
        "ledgers": lambda: ledgers(*((2, 20, 500, 1) if quick else (20, 200, 50_000, 7))),
        "tax": lambda: direct_index(quick, comparison.limit),
        "holdings": lambda: mandates.holdings(1.0 if quick else Solver.time_limit, quick),
        "or-library": lambda: mandates.published(Solver.time_limit),
        "tracking": lambda: mandates.tracking(comparison.limit, quick),
    }
    versions = (
        f"{name} {metadata.version(name)}"
        for name in ("compfolio", "skfolio", "PyPortfolioOpt", "cvxpy", "daqp", "cvqp")
    )
    click.echo(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}; {', '.join(versions)}"
    )
    for name in only or _SUITES[: 4 if quick else None]:
        click.echo(f"\n## {name}\n")
        for line in suites[name]():
            click.echo(line)
    if plot and comparison.results:
        comparison.plot(plot)
    if comparison.failures:
        raise click.ClickException("\n".join(comparison.failures))


main()
