"""The `portfolio` command: a thin layer over the Python API. Commands import the numerical code when run."""

import click

from portfolio_app.cli.data import data
from portfolio_app.cli.frontier import frontier
from portfolio_app.cli.optimize import optimize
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


for command in (optimize, frontier, validate, data, simulate):
    main.add_command(command)
