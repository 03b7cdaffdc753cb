"""`ratefield report`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from .hotspots import Column, Kind
from .shared.arguments import PopulationColumn, PopulationDensity, PopulationFile, check_population_flags
from .shared.garbage import collect_seldom
from .shared.output import check_output, progress_bar, say, warn
from .shared.reading import with_reading_options
from .shared.sources import (
    Against,
    EventsFile,
    Noun,
    Period,
    PlaceScale,
    Sources,
    Within,
    in_period,
    open_any,
    region_of,
)


@with_reading_options(window=True)
def report(
    files: Sources,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT", help="Ending in pdf or html.")],
    title: Annotated[str | None, typer.Option(help="The heading. Default: the project's, or the file's name.")] = None,
    noun: Noun = None,
    credit: Annotated[str | None, typer.Option(metavar="TEXT", help="Where the data comes from.")] = None,
    scale: PlaceScale = None,
    column: Column = None,
    kind: Kind = "highest",
    period: Period = None,
    against: Against = None,
    region: Within = None,
    horizon: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Of the forecast, such as 2w. Default: to suit the period.")
    ] = None,
    zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show the week's hours in this zone, where times are in UTC.")
    ] = None,
    events: EventsFile = None,
    population: PopulationFile = None,
    population_column: PopulationColumn = None,
    population_density: PopulationDensity = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Write a brief of one page: the map, the ranked places, the timeline, the week and the forecast."""
    collect_seldom()
    from zoneinfo import available_timezones

    from ratefield.app.analysis.forecasts import by_the_calendar
    from ratefield.app.analysis.hotspots import hot_spots, shows_risk
    from ratefield.app.analysis.scales import Scale
    from ratefield.app.exports import Request, export, given_away
    from ratefield.data import InputError
    from ratefield.data._utils.atomic import write_atomically
    from ratefield.models.core.progress import Monitor

    ending = {".pdf": "report.pdf", ".html": "report.html", ".htm": "report.html"}.get(output.suffix.lower())
    if ending is None:
        raise InputError("A report's name must end in .pdf or .html.")
    if zone is not None and zone not in available_timezones():
        raise InputError(f"There is no time zone called {zone!r}. Give a name such as Australia/Sydney.")
    check_output(output, [*files, *filter(None, (events, population, region))])
    check_population_flags(population, population_column, population_density)
    people = {"source": population, "column": population_column, "density": population_density}
    project = open_any(files, events, reading, people, noun)
    workspace = in_period(project.workspace, period, against)
    layer = workspace.layer
    workspace = workspace.with_layer(replace(layer, credit=credit or layer.credit, zone=zone or layer.zone))
    workspace = workspace.showing(title=title or workspace.display.title)
    request = Request(workspace, project.view, region=region_of(project, region))
    model = layer.fitted.model
    area = request.region and request.region[1]
    if horizon is not None:
        within = area and area.clip(model.window)
        request = replace(request, forecast=model.forecast(by_the_calendar(horizon, model.window.end), region=within))
    with progress_bar() as progress:
        monitor = Monitor(progress)
        if scale or column or kind != "highest":
            size = Scale.read(scale, layer, shows_risk(workspace) and kind == "highest", column)
            request = replace(request, ranking=hot_spots(workspace, kind, size, area, monitor=monitor))
        write_atomically(output, export(request, ending, monitor))
    if model.window.has_space:
        warn(given_away(ending))
    say(f"Wrote {output}")
