"""The reading options, declared once for every command that takes a file of events."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import progress_bar, warn

if TYPE_CHECKING:
    from ratefield.app.state.filters import Selection
    from ratefield.data.core.event_set import EventSet
    from ratefield.models import Model

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, folders or globs, read as one layer.")]
Thin = Annotated[int | None, typer.Option(metavar="N", help="Use about N random events, and scale the rate up.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster for events that stay on disk. Default: threads.")
]
_OPTIONS = {
    "x": ("COLUMN", "Longitude or easting, or one column of whole positions; 'none' for time alone."),
    "y": ("COLUMN", "Latitude or northing."),
    "time": ("COLUMN", "The time, or several columns such as date,time; 'none' for space alone."),
    "crs": ("CRS", "The positions' CRS, such as EPSG:26910; 'none' for a plain plane."),
    "window": (
        "AREA",
        "The watched area: globe, west,south,east,north, a file of polygons, or 'all' to keep outliers.",
    ),
    "start": ("TIME", "When the watch began."),
    "end": ("TIME", "When the watch ended."),
    "date_order": ("{dmy,mdy,ymd}", "How to read 01/02/03."),
    "time_unit": ("UNIT", "What numbers in the time column are: number, year, excel, epoch-s or epoch-ms."),
    "timezone": ("ZONE", "Convert times that have no zone from this one to UTC."),
    "decimal": ("MARK", "The decimal mark: . or ,"),
    "encoding": ("NAME", "The text encoding, such as cp1251."),
    "layer": ("NAME", "Which layer, sheet or file in an archive."),
    "count": ("COLUMN", "How many events each row stands for; 'none' for one to a row."),
    "id": ("COLUMN", "Rows with one id are one event; 'none' to keep even the rows that files share."),
    "hold": ("{memory,disk}", "Default: CSV and Parquet of over 10 million rows stay on disk."),
}
_Where = Annotated[
    list[str] | None,
    typer.Option(
        "--where",
        metavar="CONDITION",
        help="Keep only some events, as in 'type=Burglary' or 'magnitude>=6'. Repeat it; two values of one column "
        "mean either.",
    ),
]
# What `reading` may hold for `chosen_by`, and not for the reader: typed conditions, and a saved model's filters.
_FILTERING = ("where", "filters")
WINDOW_OPTIONS = ("window", "start", "end")
_CLIENTS: list[Any] = []


def with_reading_options(*, window: bool) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that gives a command the reading options, which it receives together as `reading`.

    Parameters
    ----------
    window : bool
        Whether to include ``--window``, ``--start`` and ``--end``. A command that takes a model reads events in the
        model's window, and so leaves them out.
    """
    options = {name: option for name, option in _OPTIONS.items() if window or name not in WINDOW_OPTIONS}
    return functools.partial(_add_options, options)


def _add_options(options: dict[str, tuple[str, str]], command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command, and give the wrapper the signature from which Typer builds its flags."""
    parameters = inspect.signature(command).parameters

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in (*options, "where")}
        command(**arguments, reading={name: value for name, value in given.items() if value not in (None, [])})

    own = [parameter for name, parameter in parameters.items() if name != "reading"]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)],
        )
        for name, (metavar, text) in options.items()
    ]
    added.append(inspect.Parameter("where", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_Where))
    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return wrapper


def as_for_the_fit(model: "Model[Any]", reading: dict[str, Any]) -> dict[str, Any]:
    """The options with which a model's own events were read, where `reading` does not give others."""
    from ratefield.app.state.where import remembered_filters
    from ratefield.models.core.internals import reading_options_of

    remembered = reading_options_of(model)
    kept = {name: value for name, value in reading_flags(remembered).items() if name not in reading}
    flags = [f"--{name.replace('_', '-')} {value}" for name, value in kept.items()]
    if "where" not in reading and (filters := remembered_filters(model).describe()):
        kept["filters"] = remembered["filters"]
        flags.append(f"the filters {'; '.join(filters)}")
    if flags:
        warn("Reading as for the fit, with " + " ".join(flags))
    return kept | reading


def to_remember(reading: dict[str, Any], selection: "Selection") -> dict[str, Any]:
    """What a model keeps for `as_for_the_fit`."""
    from ratefield.app.state.where import filters_to_remember

    kept = {name: value for name, value in for_the_reader(reading).items() if name not in WINDOW_OPTIONS}
    return kept | ({"filters": filters_to_remember(selection)} if "where" in reading else {})


def reading_flags(saved: dict[str, Any]) -> dict[str, Any]:
    """Those of some saved options that are reading options."""
    return {name: value for name, value in saved.items() if name in _OPTIONS and value is not None}


def for_the_reader(reading: dict[str, Any]) -> dict[str, Any]:
    """The options that are arguments of `read_events`."""
    return {name: value for name, value in reading.items() if name not in _FILTERING}


def chosen_by(reading: dict[str, Any], events: "EventSet") -> "Selection":
    """The filters that `reading` asks for."""
    from ratefield.app.state.filters import Selection
    from ratefield.app.state.where import check_columns, selection_where

    if "where" in reading:
        return selection_where(reading["where"], events)
    selection = Selection(**reading.get("filters", {}))
    check_columns(selection, events)
    return selection


def _join_cluster(address: str | None) -> None:
    """Dask sends its work to the newest client, which stays open until the command ends."""
    from ratefield.data import InputError
    from ratefield.data._utils.optional import require

    if address is not None:
        try:
            _CLIENTS.append(require("distributed", "cluster", "--scheduler").Client(address, timeout=10))
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}. Check it, or leave --scheduler out.") from error


def read_unfiltered(
    files: list[str], reading: dict[str, Any], scheduler: str | None = None
) -> "tuple[EventSet, Selection]":
    """Read events with a progress bar, and print the reader's notices. Give them all, with the filters asked for."""
    from ratefield.data import read_events

    _join_cluster(scheduler)
    with progress_bar() as progress:
        events = read_events(files, progress=progress, **for_the_reader(reading))
    if events.report is not None:
        for line in (*events.report.notices, *events.report.describe_skipped()):
            warn(line)
    return events, chosen_by(reading, events)


def narrowed(events: "EventSet", selection: "Selection", thin: int | None = None, seed: int = 0) -> "EventSet":
    """Apply filters, say what they kept, and then thin to about `thin` events if that is given."""
    kept = selection.apply(events)
    if kept is not events:
        warn(f"The filters keep {kept.total:,} of {events.total:,} events.")
    return kept if thin is None else kept.thinned(thin, seed)


def read_and_tell(
    files: list[str], reading: dict[str, Any], scheduler: str | None = None, thin: int | None = None, seed: int = 0
) -> "EventSet":
    """Read events as `read_unfiltered` does, and keep those that `narrowed` does."""
    return narrowed(*read_unfiltered(files, reading, scheduler), thin, seed)
