"""`ratefield export`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from .shared.garbage import collect_seldom
from .shared.output import check_output, progress_bar, say, warn
from .shared.reading import with_reading_options
from .shared.sources import EventsFile, Noun, is_saved, open_saved

if TYPE_CHECKING:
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
            help="Ending in nc, tif, png, pdf, svg, gif, mp4, html, csv, gpkg, py, model or ratefield.",
        ),
    ],
    size: Annotated[
        int | None, typer.Option(help="Cells or pixels across. Default: 360 cells; 2400 pixels, or 1000 in a film.")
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
    events: EventsFile = None,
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
    noun: Noun = None,
    speed: Annotated[float | None, typer.Option(metavar="N", help="A film's frames a second.")] = None,
    with_events: Annotated[
        bool, typer.Option("--with-events", help="Put the events' dots in an offline page.")
    ] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Write a grid, picture, film, page or table."""
    collect_seldom()
    from ratefield.app import exports
    from ratefield.app.analysis.regions import districts_in
    from ratefield.app.exports import FORMATS, Request
    from ratefield.app.render.display_modes import DISPLAY_MODES
    from ratefield.data import InputError
    from ratefield.data._utils.atomic import write_atomically
    from ratefield.data.io.options import ReadOptions
    from ratefield.data.io.parse.periods import parse_instant
    from ratefield.data.io.sources import load_tables
    from ratefield.models.core.progress import Monitor
    from ratefield.models.core.serialization import kind_of

    kind = {"tiff": "tif", "htm": "html"}.get(suffix := output.suffix.lower().lstrip("."), suffix)
    if output.name.lower().endswith(".pictured.tif"):
        kind = "pictured.tif"
    if kind not in FORMATS:
        raise InputError(
            f"The output's ending must be one of: {', '.join(name for name in FORMATS if 'report' not in name)}."
        )
    check_output(output, [str(source), *filter(None, (events, region))])
    if events is None and kind in ("py", "ratefield") and is_saved(str(source)) and kind_of(source) == "model":
        raise InputError("A script or project needs the events as well as the model. Give them with --events.")
    project = open_saved(source, events, reading, noun, for_a_script=kind == "py")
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
    if with_events and workspace.layer.fitted.event_index is None:
        raise InputError("--with-events needs the events as well as the model. Give them with --events.")
    chosen = {"view": view, "time": moment, "theme": theme, "speed": speed}
    address = "&".join([*(f"{name}={value}" for name, value in chosen.items() if value is not None), project.view])
    regions = districts_in(load_tables(region, ReadOptions()), window) if region else []
    request = Request(workspace, address, size, regions, with_events=with_events)
    with progress_bar() as progress:
        write_atomically(output, exports.export(request, kind, Monitor(progress)))
    if caution := exports.given_away(kind, with_events):
        warn(caution)
    say(f"Wrote {output}")


def _with_frames(workspace: "Workspace", frame: str) -> "Workspace":
    from ratefield.app.render.time.cycles import cycles_to_play
    from ratefield.data import InputError

    if not frame.startswith("average-"):
        return workspace.showing(length=float(frame) if re.fullmatch(r"\d*\.?\d+", frame) else frame, cycle=None)
    if (cycle := frame.removeprefix("average-")) not in cycles_to_play(workspace.layer.fitted):
        raise InputError(
            f"There is no {frame} of these events. It needs a day, week or year that the period holds twice, and "
            "times that are fine enough to show it."
        )
    return workspace.showing(cycle=cycle)
