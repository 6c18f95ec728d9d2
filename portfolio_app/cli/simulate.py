"""`portfolio simulate`."""

from pathlib import Path

import click

from portfolio_app.cli import options
from portfolio_app.cli.command import Settings, command
from portfolio_app.cli.help import OptionGroup
from portfolio_app.cli.values import FILE
from portfolio_app.display.terminal import as_message
from portfolio_app.errors import InputError

_MARKET = OptionGroup(
    "Market",
    "--assets 500 --periods 2520",
    [*options.SOURCE.only("assets", "periods", "model").options, *options.SOLVER.only("seed").options],
)
_OUTPUT = OptionGroup(
    "Output",
    "--output returns.csv",
    [
        options.option("--output", FILE, "A .csv, .parquet or .npy file.  [required]", "FILE"),
        options.option("--dtype", ("float64", "float32"), "float32 halves the size.  [float64]"),
        *options.OUTPUT.only("config", "quiet").options,
    ],
)


@command(_MARKET, _OUTPUT)
def simulate(settings: Settings) -> None:
    """Write simulated daily returns to a file.

    portfolio simulate --assets 50 --periods 2520 --output returns.csv
    """
    if not settings["output"]:
        raise InputError("Say where to write the returns, as in --output returns.csv.")
    from portfolio_app.data.simulate import Simulation

    simulation = Simulation(**_MARKET.pick(settings))
    simulation.write(Path(settings["output"]), settings["dtype"] or "float64")
    if not settings["quiet"]:
        size = f"{simulation.periods:,} x {simulation.assets:,}"
        click.echo(
            as_message(f"Wrote {size} returns, {simulation.label}, to {settings['output']}."), err=True
        )
