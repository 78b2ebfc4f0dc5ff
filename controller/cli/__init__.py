"""The `testbed` command."""

from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

# The module of each command, and its function or group, in the order of the help.
_COMMANDS = {
    "demo": ("campaigns", "demo"),
    "init": ("files", "init"),
    "check": ("files", "check"),
    "up": ("testbeds", "up"),
    "status": ("testbeds", "status"),
    "watch": ("watch", "watch"),
    "exec": ("nodes", "execute"),
    "logs": ("nodes", "logs"),
    "link": ("link", "app"),
    "run": ("campaigns", "run"),
    "report": ("campaigns", "report"),
    "replay": ("replay", "replay"),
    "forecast": ("forecast", "forecast"),
    "down": ("testbeds", "down"),
    "soak": ("soak", "soak"),
    "fom": ("fom", "fom"),
    "rti": ("rti", "app"),
    "bench": ("bench", "app"),
}


def build_app(first_argument: str = "") -> typer.Typer:
    """If the argument names a command, the others are left out, and so are their imports."""
    app = typer.Typer(
        callback=_testbed,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in [first_argument] if first_argument in _COMMANDS else _COMMANDS:
        module, function = _COMMANDS[name]
        command = getattr(import_module(f"{__name__}.{module}"), function)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, context_settings={"ignore_unknown_options": name == "exec"})(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"testbed {version('testbed')}")
        raise typer.Exit


def _testbed(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A hardware-in-the-loop testbed for load balancing in HLA distributed simulations."""
