"""`ratefield serve`."""

from typing import Annotated, Any

import typer

from .reading import read_and_tell, with_reading_options


@with_reading_options
def serve(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE...]", help="Events or a project. Default: the bundled earthquakes."),
    ] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 5006, or any free port.")] = None,
    browser: Annotated[bool, typer.Option("--browser/--no-browser", help="Open a browser.")] = True,
    *,
    reading: dict[str, Any],
) -> None:
    """Open the dashboard."""
    from ..server import prepare_process, run

    prepare_process()

    from pathlib import Path

    from ratefield.models.storage import kind_of

    from ..layers import Layer, Origin
    from ..prepared import PREPARED_EXAMPLES, Prepared

    if not files:
        first = PREPARED_EXAMPLES["earthquakes"]
    elif Path(files[0]).is_file() and kind_of(Path(files[0])):
        from ..project import read_project

        project = read_project(Path(files[0]))
        first = Prepared(lambda _: project.workspace, project.view)
    else:
        events = read_and_tell(files, reading)
        first = Prepared.fitting(
            Layer(", ".join(Path(file).name for file in files), events, Origin(files=tuple(files), options=reading))
        )
    run(first, port, browser)
