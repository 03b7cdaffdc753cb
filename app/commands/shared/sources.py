"""Events, a model or a project as a fitted workspace, for the commands that take any of them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from .output import progress_bar, warn
from .reading import as_for_the_fit, for_the_reader, narrowed, read_unfiltered, reading_flags

if TYPE_CHECKING:
    from ratefield.app.state.layers import Layer
    from ratefield.app.state.project_file import Project
    from ratefield.app.state.workspace import Workspace
    from ratefield.data import Window

Sources = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="Events, which are then fitted; or a model, or a project.")
]
EventsFile = Annotated[
    str | None,
    typer.Option("--events", metavar="FILE", help="A model's own events, or newer ones to fit a project to afresh."),
]
Noun = Annotated[str | None, typer.Option(metavar="WORDS", help="What the events are called, such as crimes.")]
PlaceScale = Annotated[
    str | None,
    typer.Option(
        "--scale",
        metavar="SCALE",
        help="address, block, area, a width such as 40m, or a column. Default: the finest that the file names.",
    ),
]
Period = Annotated[
    str | None,
    typer.Option(
        metavar="SPAN", help="START,END, or the last stretch, such as 28d. The fit still uses all the events."
    ),
]
Against = Annotated[
    Literal["before", "year"] | None, typer.Option(help="Set --period against the one before, or the year before.")
]
Within = Annotated[
    str | None,
    typer.Option("--region", metavar="AREA", help="A place's name, a file of polygons, or west,south,east,north."),
]


def is_saved(file: str) -> bool:
    """Whether a file is a model or a project."""
    from ratefield.models.core.serialization import kind_of

    return Path(file).is_file() and kind_of(Path(file)) is not None


def open_any(
    files: list[str], events: str | None, reading: dict[str, Any], people: dict[str, Any], noun: str | None
) -> "Project":
    """Open a model or a project as `open_saved` does, or fit the default model to events.

    `people` holds the `source`, `column` and `density` of a population, of which the first may be None.
    """
    from ratefield.app.state.layers import Layer, Origin
    from ratefield.app.state.project_file import Project
    from ratefield.app.state.workspace import Workspace
    from ratefield.data import InputError, read_population

    if is_saved(files[0]):
        if len(files) > 1 or people["source"]:
            raise InputError(f"{files[0]} is saved work, which takes no other file or population. See --events.")
        return open_saved(Path(files[0]), events, reading, noun)
    if events is not None:
        raise InputError(f"--events goes with a model or a project, and {files[0]} is neither. Leave it out.")
    whole, selection = read_unfiltered(files, reading)
    narrowed(whole, selection)
    population = read_population(window=whole.window, **people) if people["source"] else None
    for notice in population.notices if population else ():
        warn(notice)
    origin = Origin(files=tuple(files), options=for_the_reader(reading), population=people if population else {})
    layer = Layer(
        ", ".join(Path(file).name for file in files), whole, origin, selection=selection, population=population
    )
    return Project(Workspace((_fitted(_called(layer, noun), "sneppp", {}),)).with_usual_picture())


def open_saved(
    source: Path, events: str | None, reading: dict[str, Any], noun: str | None, for_a_script: bool = False
) -> "Project":
    """Open a model, with its events if they are given, or a project, fitted afresh to any new events or filters."""
    from ratefield.app.state.project_file import Project, read_project
    from ratefield.app.state.workspace import Workspace
    from ratefield.models.core.serialization import kind_of

    if not (source.is_file() and kind_of(source) == "project"):
        layer = _called(_layer_of_model(source, events, reading, for_a_script), noun)
        return Project(Workspace((layer,)).with_usual_picture())
    project = read_project(source)
    workspace = project.workspace
    if events is not None or "where" in reading:
        workspace = _renewed(workspace, events, reading)
    return replace(project, workspace=workspace.with_layer(replace(workspace.layer, noun=noun or workspace.layer.noun)))


def in_period(workspace: "Workspace", period: str | None, against: str | None) -> "Workspace":
    """Choose the period that --period names, and what it is set against."""
    from ratefield.data import InputError
    from ratefield.data.io.parse.periods import parse_instant
    from ratefield.models.core.queries.forecasts import horizon_length

    window = workspace.layer.fitted.model.window
    if period is None:
        if against and not workspace.display.period:
            raise InputError("--against needs a period to set against another. Give --period, such as 28d.")
        return workspace.during(workspace.display.period, against) if against else workspace
    if not window.has_time:
        raise InputError("The events have no times, so --period means nothing here. Leave it out.")
    first, comma, last = period.partition(",")
    if comma:
        start, end = (
            float(window.to_numbers(parse_instant(t.strip(), window.is_dated, "--period"))) for t in (first, last)
        )
    else:
        end = float(window.spans[-1, 1])
        try:
            start = end - horizon_length(period, window)
        except InputError as error:
            raise InputError(
                f"--period must be START,END, or a length within the record such as 28d, but got {period!r}."
            ) from error
    return workspace.during((start, end), against)


def region_of(project: "Project", text: str | None) -> "tuple[str, Window] | None":
    """The region that --region names."""
    from ratefield.app.analysis.regions import typed_region
    from ratefield.data.io.regions import read_area

    events = project.workspace.layer.events
    if text is None:
        return None
    return (Path(text).stem, read_area(text, events.crs)) if Path(text).exists() else typed_region(text, events)


def _called(layer: "Layer", noun: str | None) -> "Layer":
    from ratefield.app.formatting.nouns import noun_for
    from ratefield.models.core.internals import reading_options_of

    saved = reading_options_of(layer.fitted.model) if layer.fits else {}
    counted = layer.events.report.count_column if layer.events.report else saved.get("count")
    return replace(layer, noun=noun or saved.get("noun") or noun_for(counted))


def _fitted(layer: "Layer", name: str, options: dict[str, Any], split: str | None = None) -> "Layer":
    from ratefield.app.state.following import followed, next_step
    from ratefield.models.core.progress import Monitor

    with progress_bar() as progress:
        layer = layer.refitted(name, options, Monitor(progress))
        while step := next_step(layer, split):
            layer = followed(layer, split, step, Monitor(progress))
    return layer


def _renewed(workspace: "Workspace", file: str | None, reading: dict[str, Any]) -> "Workspace":
    """A project's active layer, fitted as before to a new file or under more filters."""
    from ratefield.app.state.where import check_columns, selection_where
    from ratefield.data import read_population

    old = workspace.layer
    model = old.fitted.model
    layer = replace(old, fits=(), current=0, breakdown=None)
    if file is not None:
        options = reading_flags(old.origin.options) | for_the_reader(reading)
        if model.window.has_space and (old.chosen or old.population is not None):
            # Covariates and populations were cut to the old area.
            options.setdefault("window", old.events.window.during(None, None))
        events, _ = read_unfiltered([file], options)
        check_columns(old.selection, events)
        people = old.population and read_population(old.population, events.window)
        origin = replace(old.origin, example=None, files=(file,), options=options, thin=None)
        credit = old.credit if old.origin.example is None and old.origin.thin is None else ""
        layer = replace(layer, events=events, origin=origin, credit=credit, population=people, zone=old.zone)
    selection = layer.selection
    added = selection_where(reading.get("where", ()), layer.events)
    for column in added.columns:
        selection = selection.without(column)
    parts = {name: getattr(selection, name) | getattr(added, name) for name in ("ranges", "categories", "excluded")}
    layer = replace(layer, selection=replace(selection, **parts))
    narrowed(layer.events, layer.selection)
    if layer.selection.period is not None and file is not None:
        warn(
            f"The project's study period ({layer.selection.period}) is kept. Clear it on the page to use later events."
        )
    display = workspace.display
    layer = _fitted(layer, model.name, {"seed": model.seed, **model.options.changed()}, display.split)
    workspace = workspace.with_layer(layer).showing(beside=None)
    if display.period is None:
        return workspace
    # A period that ran to the end of the record, such as the last 28 days, moves on with it.
    was, now = (float(each.window.spans[-1, 1]) for each in (model, layer.fitted.model))
    shift = (
        _whole_days(now, model.window.is_dated) - _whole_days(was, model.window.is_dated)
        if display.period[1] >= was
        else 0
    )
    return workspace.during((display.period[0] + shift, display.period[1] + shift), display.against)


def _whole_days(t: float, dated: bool) -> float:
    return -(-t // 1) if dated else t


def _layer_of_model(source: Path, file: str | None, reading: dict[str, Any], for_a_script: bool) -> "Layer":
    from ratefield.app.state.event_index import EventIndex
    from ratefield.app.state.layers import Layer, Origin, layer_without_events
    from ratefield.data import InputError
    from ratefield.models import load
    from ratefield.models.core.internals import reading_options_of

    model = load(source)
    if file is None:
        if "where" in reading:
            raise InputError("A model is fitted already, so --where cannot narrow it. Give --where to `ratefield fit`.")
        return layer_without_events(source.stem, model)
    options = as_for_the_fit(model, reading) | {"window": model.window}
    whole, selection = read_unfiltered([file], options)
    events = selection.apply(whole)
    thin = reading_options_of(model).get("thin")
    size = (events.thinned(thin, model.seed) if thin else events).total
    if for_a_script and size != model.details["events"]:
        raise InputError(
            f"The model was fitted to {model.details['events']:,} events, but a script would get {size:,} from "
            f"{file}. Give the same file as to `ratefield fit`."
        )
    if size != model.details.get("events", size):
        warn(f"The model was fitted to {model.details['events']:,} events, not to these {size:,}, and stays so.")
    origin = Origin(files=(file,), options=for_the_reader(options), thin=thin if for_a_script else None)
    layer = Layer(source.stem, whole, origin, selection=selection, population=model.population)
    return layer.with_fit(model, EventIndex(events))
