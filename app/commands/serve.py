"""`ratefield serve`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .shared.arguments import Device, PopulationColumn, PopulationDensity, PopulationFile, check_population_flags
from .shared.reading import Scheduler, Thin, for_the_reader, read_unfiltered, with_reading_options

if TYPE_CHECKING:
    from ratefield.app.session.shared_fits import SharedFit
    from ratefield.data.core.event_set import EventSet

_EXAMPLE = "earthquakes"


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
    from ratefield.app.server import check_access, listen, origin_of, prepare_process, run

    check_access(address, open_to_all)
    check_population_flags(population, population_column, population_density)
    others = [origin_of(name) for name in origins or ()]
    prepare_process()

    from ratefield.data import InputError
    from ratefield.models.core.serialization import kind_of
    from ratefield.models.numerics.devices import check_device

    check_device(device)
    is_saved = bool(files and Path(files[0]).is_file() and kind_of(Path(files[0])))
    if is_saved and files and len(files) > 1:
        raise InputError(f"{files[0]} is saved work, which opens alone. Drop the other files on the page.")
    if population and (is_saved or not files):
        raise InputError("--population goes with a file of events. Name one, or drop the population on the page.")
    if "where" in reading and (is_saved or not files):
        raise InputError("--where goes with a file of events. Name one, or choose the filters on the page.")
    # Bad input is refused before a browser opens. All else that is slow comes after the start page.
    if not files:
        listener = listen(address, port, browser, _example_page)

        from ratefield.app.session.shared_fits import SHARED_EXAMPLES

        first = SHARED_EXAMPLES[_EXAMPLE]
        run(first, listener, address, others, device, partial(_keep_picture, first))
    elif is_saved:
        from ratefield.app.session.shared_fits import SharedFit
        from ratefield.app.state.project_file import read_project

        project = read_project(Path(files[0]))
        layer = project.workspace.layer
        listener = listen(address, port, browser, partial(_events_page, layer.name, layer.events))
        run(SharedFit(lambda _: project.workspace, project.view), listener, address, others, device, lambda: None)
    else:
        from ratefield.app.formatting.nouns import noun_for
        from ratefield.data import read_population

        events, selection = read_unfiltered(files, reading, scheduler)
        counted = events.report.count_column if events.report else None
        events = events if thin is None else events.thinned(thin)
        # Filters that keep nothing are refused here.
        selection.apply(events)
        name = ", ".join(Path(file).name for file in files)
        how: dict[str, Any] = {"source": population, "column": population_column, "density": population_density}
        people = read_population(window=events.window, **how) if population else None
        listener = listen(address, port, browser, partial(_events_page, name, events))

        from ratefield.app.session.shared_fits import SharedFit
        from ratefield.app.state.layers import Layer, Origin

        noun = noun_for(counted)
        credit = f"A random {events.total:,} of the events. Rates and bars are scaled up to all." if thin else ""
        origin = Origin(
            files=tuple(files), options=for_the_reader(reading), thin=thin, population=how if population else {}
        )
        first = SharedFit.fitting(
            Layer(name, events, origin, credit, selection=selection, population=people, noun=noun)
        )
        run(first, listener, address, others, device, lambda: None)


def _events_page(title: str, events: "EventSet") -> bytes | None:
    from ratefield.app.starting.page import events_content, start_page
    from ratefield.data.out_of_core.archive import in_memory

    window = events.window
    if not window.has_space:
        return None
    x, y, _ = in_memory(events).chart
    return start_page(events_content(title, x, y, window.outline.bounds, window.crs is not None))


def _example_page() -> bytes:
    """The example's columns are known, so the reader need not be loaded."""
    from ratefield.app.starting.page import events_content, kept_page, start_page

    if page := kept_page():
        return page

    from pyarrow.parquet import ParquetFile

    from ratefield.data.datasets.boundaries import BUNDLED

    table = ParquetFile(BUNDLED / f"{_EXAMPLE}.parquet").read(["longitude", "latitude"])
    x, y = (column.to_numpy() for column in table.columns)
    return start_page(events_content("Earthquakes, worldwide", x, y, (-180, -90, 180, 90), on_earth=True))


def _keep_picture(first: "SharedFit") -> None:
    from ratefield.app.exports.page import offline_content
    from ratefield.app.starting.page import keep_page, kept_page, start_page

    if first.ready is not None and kept_page() is None:
        content = offline_content(first.ready[1], [0])
        content["scene"]["frames"] = 1
        keep_page(start_page(content | {"status": "Loading the controls…"}))
