"""`ratefield export`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ._garbage import collect_seldom
from ._output import check_output, progress_bar, say
from ._reading import as_for_the_fit, for_the_reader, read_unfiltered, with_reading_options

if TYPE_CHECKING:
    from ratefield.app.state.layers import Layer
    from ratefield.app.state.workspace import Workspace


@with_reading_options(window=False)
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
        str | None,
        typer.Option(metavar="LENGTH", help="hour, day, week, month, year, a number, or average-day, -week or -year."),
    ] = None,
    view: Annotated[str | None, typer.Option(metavar="{map,globe}", help="Optionally followed by ,x,y,zoom.")] = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="The time of a PNG, or all. Default: the busiest frame, or all if events are few."
        ),
    ] = None,
    region: Annotated[str | None, typer.Option(metavar="FILE", help="Polygons, for a region table.")] = None,
    events: Annotated[str | None, typer.Option(metavar="FILE", help="The fitted events, for observed counts.")] = None,
    show: Annotated[
        Literal["rate", "risk", "per-head", "change"] | None,
        typer.Option(help="Default: the risk, if there is a population."),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The heading of a picture, film or page.")] = None,
    theme: Annotated[Literal["dark", "light"] | None, typer.Option(help="The map's ground. Default: dark.")] = None,
    smoothing: Annotated[
        float | None, typer.Option(metavar="KM", help="A picture's blur; 0 for none. Default: to suit the view.")
    ] = None,
    scale: Annotated[Literal["log", "linear", "equalised"] | None, typer.Option(help="Of the colour bar.")] = None,
    palette: Annotated[Literal["heat", "viridis", "ice", "grey"] | None, typer.Option(help="The colours.")] = None,
    low: Annotated[float | None, typer.Option(help="The colour bar's low end, in its own unit.")] = None,
    high: Annotated[float | None, typer.Option(help="The colour bar's high end.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Write a grid, picture, film, page or table."""
    collect_seldom()
    from ratefield.app.analysis.regions import districts_in
    from ratefield.app.exports import FORMATS, Request
    from ratefield.app.render.display_modes import DISPLAY_MODES
    from ratefield.app.state.project_file import Project, read_project
    from ratefield.app.state.workspace import Workspace
    from ratefield.data import InputError
    from ratefield.data._utils.atomic import write_atomically
    from ratefield.data.io.options import ReadOptions
    from ratefield.data.io.parse.periods import parse_instant
    from ratefield.data.io.sources import load_tables
    from ratefield.models.core import serialization
    from ratefield.models.core.progress import Monitor

    kind = {"tiff": "tif", "htm": "html"}.get(suffix := output.suffix.lower().lstrip("."), suffix)
    if output.name.lower().endswith(".pictured.tif"):
        kind = "pictured.tif"
    if kind not in FORMATS:
        raise InputError(f"The output's ending must be one of: {', '.join(FORMATS)}.")
    check_output(output, [str(source), *filter(None, (events, region))])
    if source.is_file() and serialization.kind_of(source) == "project":
        project = read_project(source)
    else:
        project = Project(Workspace((_layer_of(source, events, reading, kind),)).with_usual_picture())
    workspace = project.workspace
    window = project.workspace.layer.fitted.model.window
    look = {"title": title, "smoothing": smoothing, "spacing": scale, "palette": palette, "low": low, "high": high}
    workspace = workspace.showing(**{name: value for name, value in look.items() if value is not None})
    if show is not None:
        if not DISPLAY_MODES[show].applies(workspace):
            raise InputError(
                f"--show {show} does not suit this model. A risk needs a population, and a change needs times."
            )
        workspace = workspace.showing(quantity=show)
    if frame is not None:
        workspace = _with_frames(workspace, frame)
    if view is not None and not re.fullmatch(r"(map|globe)((,-?\d*\.?\d+){2},(?=.*[1-9])\d*\.?\d+)?", view):
        raise InputError(f"--view must be map or globe, optionally followed by ,x,y,zoom, but got {view!r}.")
    if at and at != "all" and not window.has_time:
        raise InputError("The model was fitted without times, so --at means nothing here. Leave it out.")
    moment = window.to_numbers(parse_instant(at, window.is_dated, "--at")) if at and at != "all" else at
    given = [
        f"{name}={value}" for name, value in (("view", view), ("time", moment), ("theme", theme)) if value is not None
    ]
    regions = districts_in(load_tables(region, ReadOptions()), window) if region else []
    with progress_bar() as progress:
        write_atomically(
            output,
            FORMATS[kind][1](Request(workspace, "&".join([*given, project.view]), size, regions), Monitor(progress)),
        )
    say(f"Wrote {output}")


def _with_frames(workspace: "Workspace", frame: str) -> "Workspace":
    from ratefield.app.render.cycles import cycles_to_play
    from ratefield.data import InputError

    if not frame.startswith("average-"):
        return workspace.showing(length=float(frame) if re.fullmatch(r"\d*\.?\d+", frame) else frame, cycle=None)
    if (cycle := frame.removeprefix("average-")) not in cycles_to_play(workspace.layer.fitted):
        raise InputError(
            f"There is no {frame} of these events. It needs a day, week or year that the period holds twice, and "
            "times that are fine enough to show it."
        )
    return workspace.showing(cycle=cycle)


def _layer_of(source: Path, file: str | None, reading: dict[str, Any], kind: str) -> "Layer":
    """A model file as a layer, with its events if a file of them is given."""
    from ratefield.app.state.event_index import EventIndex
    from ratefield.app.state.layers import Layer, Origin, layer_without_events
    from ratefield.data import InputError
    from ratefield.models import load
    from ratefield.models.core.internals import reading_options_of

    model = load(source)
    window = model.window
    if file is None:
        if kind in ("py", "ratefield"):
            raise InputError("A script or project needs the events as well as the model. Give them with --events.")
        return layer_without_events(source.stem, model)
    options = as_for_the_fit(model, reading) | {"window": window}
    whole, selection = read_unfiltered([file], options)
    events = selection.apply(whole)
    thin = reading_options_of(model).get("thin")
    if kind == "py":
        size = (events.thinned(thin, model.seed) if thin else events).total
        if size != model.details["events"]:
            raise InputError(
                f"The model was fitted to {model.details['events']:,} events, but a script would get {size:,} from "
                f"{file}. Give the same file as to `ratefield fit`."
            )
    origin = Origin(files=(file,), options=for_the_reader(options), thin=thin if kind == "py" else None)
    layer = Layer(source.stem, whole, origin, selection=selection, population=model.population)
    return layer.with_fit(model, EventIndex(events))
