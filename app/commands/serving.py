"""`ratefield serve`."""

from typing import Annotated, Any

import typer

from .reading import read_and_tell, with_reading_options


@with_reading_options
def serve(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE...]", help="Default: the bundled earthquakes.")
    ] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 5006, or any free port.")] = None,
    browser: Annotated[bool, typer.Option("--browser/--no-browser", help="Open a browser.")] = True,
    *,
    reading: dict[str, Any],
) -> None:
    """Open the dashboard."""
    events = read_and_tell(files, reading) if files else None

    from ..server import run

    run(events, ", ".join(files or ()), port, browser)
