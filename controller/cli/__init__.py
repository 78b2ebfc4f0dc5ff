"""The `testbed` command."""

from importlib.metadata import version
from typing import Annotated

import typer

from controller.cli import campaigns, files, fom, forecast, replay, rti, testbeds

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(campaigns.demo)
app.command()(files.init)
app.command()(files.check)
app.command()(testbeds.up)
app.command()(testbeds.status)
app.command("exec", context_settings={"ignore_unknown_options": True})(testbeds.execute)
app.command()(campaigns.run)
app.command()(campaigns.report)
app.command()(replay.replay)
app.command()(forecast.forecast)
app.command()(testbeds.down)
app.command()(fom.fom)
app.add_typer(rti.app, name="rti")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"testbed {version('testbed')}")
        raise typer.Exit


@app.callback()
def _testbed(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A hardware-in-the-loop testbed for load balancing in HLA distributed simulations."""
