"""The `ratefield` command. Commands import the rest of the package only when they run, so that help is instant."""

import sys
import warnings
from importlib.metadata import version
from typing import Annotated

import typer

from .commands import clusters, compare, count, export, fit, forecast, hotspots, inspect, models, report, serve
from .commands.shared.output import escape_what_cannot_be_encoded, warn

cli = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS = (
    serve.serve,
    inspect.inspect,
    fit.fit,
    compare.compare,
    count.count,
    forecast.forecast,
    hotspots.hotspots,
    clusters.clusters,
    report.report,
    export.export,
    models.models,
)
for command in COMMANDS:
    cli.command()(command)


@cli.callback(invoke_without_command=True)
def root(show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Fit a rate to events in space and time, and watch it play.

    With no command, `ratefield [FILE...]` opens the dashboard.
    """
    if show_version:
        typer.echo(version("ratefield"))


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit: with status 2 if the input was bad.

    Arguments that do not begin with a command's name are given to `serve`.

    Parameters
    ----------
    arguments : list[str], optional
        The words after the program's name. By default they come from `sys.argv`.
    """
    escape_what_cannot_be_encoded()
    arguments = sys.argv[1:] if arguments is None else arguments
    if not arguments or arguments[0] not in {"-h", "--help", "--version", *(command.__name__ for command in COMMANDS)}:
        arguments = ["serve", *arguments]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            cli(arguments, prog_name="ratefield")
    except ValueError as error:
        from ratefield.data import InputError

        if not isinstance(error, InputError):
            raise
        warn(f"Error: {error}")
        sys.exit(2)
