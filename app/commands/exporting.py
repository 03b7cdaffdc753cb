"""`ratefield export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .output import check_output, progress_bar, say
from .reading import read_and_tell, with_reading_options


@with_reading_options
def export(
    source: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model file, or a project saved from the dashboard.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "-o",
            "--output",
            metavar="OUT",
            help="Ending in nc, tif, png, gif, mp4, html, csv, gpkg, py, model or ratefield.",
        ),
    ],
    size: Annotated[
        int | None, typer.Option(help="Cells or pixels across. Default: 360 cells, or 1000 pixels.")
    ] = None,
    frame: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="hour, day, week, month, year, or a number.")
    ] = None,
    view: Annotated[str | None, typer.Option(metavar="{map,globe}", help="Optionally followed by ,x,y,zoom.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="The time of a PNG. Default: the busiest frame.")
    ] = None,
    region: Annotated[str | None, typer.Option(metavar="FILE", help="Polygons, for a region table.")] = None,
    events: Annotated[str | None, typer.Option(metavar="FILE", help="The fitted events, for observed counts.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Write a grid, picture, film, page or table."""
    import re

    from ratefield.data import InputError
    from ratefield.data.atomic import write_atomically
    from ratefield.data.reading.periods import parse_instant
    from ratefield.data.reading.settings import Settings
    from ratefield.data.reading.sources import load_tables
    from ratefield.models import load, storage
    from ratefield.models.monitor import Monitor

    from ..analysis.regions import districts_in
    from ..dots import Dots
    from ..exports import FORMATS, Request
    from ..layers import Fitted, Layer, Origin
    from ..project import Project, read_project
    from ..workspace import Workspace

    kind = {"tiff": "tif", "htm": "html"}.get(suffix := output.suffix.lower().lstrip("."), suffix)
    if kind not in FORMATS:
        raise InputError(f"The output's ending must be one of: {', '.join(FORMATS)}.")
    check_output(output, [str(source), *filter(None, (events, region))])
    if source.is_file() and storage.kind_of(source) == "project":
        project = read_project(source)
    else:
        model = load(source)
        if events is None and kind in ("py", "ratefield"):
            raise InputError("A script or project needs the events as well as the model. Give them with --events.")
        found = read_and_tell([events], {"window": model.window} | reading) if events else None
        origin = Origin(files=(events,) if events else (), options=reading)
        layer = Layer(
            source.stem, found or _no_events(model), origin, fits=(Fitted(model, Dots(found) if found else None),)
        )
        project = Project(Workspace((layer,)))
    workspace, window = project.workspace, project.workspace.layer.fitted.model.window
    if frame is not None:
        workspace = workspace.showing(length=float(frame) if re.fullmatch(r"\d*\.?\d+", frame) else frame)
    if view is not None and not re.fullmatch(r"(map|globe)((,-?\d*\.?\d+){2},\d*\.?\d*[1-9]\d*)?", view):
        raise InputError(f"--view must be map or globe, optionally followed by ,x,y,zoom, but got {view!r}.")
    given = [f"view={view}"] * bool(view) + (
        [f"time={window.to_numbers(parse_instant(at, window.is_dated, '--at'))}"] if at else []
    )
    regions = districts_in(load_tables(region, Settings())[0], window) if region else []
    with progress_bar() as progress:
        write_atomically(
            output,
            FORMATS[kind][1](Request(workspace, "&".join([*given, project.view]), size, regions), Monitor(progress)),
        )
    say(f"Wrote {output}")


def _no_events(model: Any) -> Any:
    from ratefield.data import Events

    window = model.window
    place: list[float] | None = [] if window.has_space else None
    return Events(place, place, [] if window.has_time else None, window)
