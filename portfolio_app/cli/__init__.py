"""The `portfolio` command: a thin layer over the Python API. Commands import the numerical code when run."""

import gc

import click

from portfolio_app.cli.backtest import backtest
from portfolio_app.cli.data import data
from portfolio_app.cli.frontier import frontier
from portfolio_app.cli.optimize import optimize
from portfolio_app.cli.rebalance import rebalance
from portfolio_app.cli.simulate import simulate
from portfolio_app.cli.validate import validate


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="compfolio", prog_name="compfolio")
def main() -> None:
    """Portfolios with a proven bound on their distance from the optimum.

    \b
    Try it, with no data needed:
      portfolio optimize --simulate
    """


for command in (optimize, frontier, backtest, rebalance, validate, data, simulate):
    main.add_command(command)


def run() -> None:
    """The installed command. Importing and compiling make many lasting objects, and sweeping them is wasted time."""
    gc.set_threshold(200_000)
    try:
        main(prog_name="portfolio")
    finally:
        gc.freeze()
