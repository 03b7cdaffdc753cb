"""`ratefield serve`."""

from typing import Annotated, Any

import typer

from ._arguments import Device, PopulationColumn, PopulationDensity, PopulationFile
from ._reading import Scheduler, Thin, read_and_tell, with_reading_options


@with_reading_options(window=True)
def serve(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE...]", help="Events or a project. Default: the bundled earthquakes."),
    ] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 5006, or any free port.")] = None,
    browser: Annotated[bool, typer.Option("--browser/--no-browser", help="Open a browser.")] = True,
    address: Annotated[str, typer.Option(help="Any but loopback needs RATEFIELD_PASSWORD to be set.")] = "127.0.0.1",
    origins: Annotated[
        list[str] | None, typer.Option("--origin", metavar="HOST[:PORT]", help="Another name that browsers may use.")
    ] = None,
    open_to_all: Annotated[bool, typer.Option("--open-to-all", help="Allow --address with no password.")] = False,
    thin: Thin = None,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    population: PopulationFile = None,
    population_column: PopulationColumn = None,
    population_density: PopulationDensity = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Open the dashboard."""
    from ratefield.app.server import check_access, prepare_process, run

    check_access(address, open_to_all)
    prepare_process()

    from pathlib import Path

    from ratefield.app.session.shared_fits import SHARED_EXAMPLES, SharedFit
    from ratefield.app.state.layers import Layer, Origin
    from ratefield.data import read_population
    from ratefield.models.core.serialization import kind_of
    from ratefield.models.numerics.devices import check_device

    check_device(device)
    if not files:
        first = SHARED_EXAMPLES["earthquakes"]
    elif Path(files[0]).is_file() and kind_of(Path(files[0])):
        from ratefield.app.state.project_file import read_project

        project = read_project(Path(files[0]))
        first = SharedFit(lambda _: project.workspace, project.view)
    else:
        events = read_and_tell(files, reading, scheduler, thin)
        name = ", ".join(Path(file).name for file in files)
        credit = f"A random {events.total:,} of the events. Rates and bars are scaled up to all." if thin else ""
        how: dict[str, Any] = {"source": population, "column": population_column, "density": population_density}
        people = read_population(window=events.window, **how) if population else None
        origin = Origin(files=tuple(files), options=reading, thin=thin, population=how if population else {})
        first = SharedFit.fitting(Layer(name, events, origin, credit, population=people))
    run(first, port, browser, address, origins or [], device)
