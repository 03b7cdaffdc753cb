"""`ratefield count`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from .shared.arguments import Level, ModelFile, Region
from .shared.garbage import collect_seldom
from .shared.output import AsJson, show, warn

if TYPE_CHECKING:
    from ratefield.data import Window
    from ratefield.models import Model

Start = Annotated[str | None, typer.Option(metavar="TIME", help="Default: the start of the window.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Default: the end of the window.")]


def count(
    model: ModelFile,
    region: Region = None,
    start: Start = None,
    end: End = None,
    level: Level = 0.9,
    as_json: AsJson = False,
) -> None:
    """The expected number of events in a region and period."""
    collect_seldom()
    from ratefield.models import load

    fitted = load(model)
    window = query_window(fitted, region, start, end)
    expected = fitted.expected_count(window)
    low, high = fitted.count_interval(window, level)
    result = {"expected": expected, "mean_rate": expected / window.volume, "unit": fitted.unit, "window": str(window)}
    result |= {"low": low, "high": high, "level": level}
    lines = [
        f"{expected:,.6g} events expected in {window}",
        f"{100 * level:g}% interval: {low:,} to {high:,} events",
        f"Mean rate: {result['mean_rate']:.4g} {fitted.unit}",
    ]
    show(result, as_json, lines)


def query_window(model: "Model[Any]", region: str | None, start: str | None, end: str | None) -> "Window":
    """Make the window that a command asks about. It warns if part of the region was not watched.

    Parameters
    ----------
    model : Model
        The fitted model.
    region : str or None
        A file of polygons, or "west,south,east,north". None means the model's whole area.
    start, end : str or None
        Times as they were typed. None means the start or end of the model's period.

    Returns
    -------
    Window
        The watched part of the region, over the period.

    Raises
    ------
    InputError
        If the region lies outside the model's window, or times are given for a model that has none.
    """
    from ratefield.data import InputError
    from ratefield.data.core.events import fill_window
    from ratefield.data.io.parse.periods import parse_instant
    from ratefield.data.io.regions import read_area

    own = window = model.window
    if region is not None:
        asked = fill_window(read_area(region, own.crs), own)
        if (watched := asked.clip(own)) is None:
            raise InputError(f"The region lies outside the model's window ({own}). Check its coordinates and CRS.")
        if watched.area < 0.999 * asked.area:
            warn(f"Only the {watched.area / asked.area:.1%} of the region inside the model's window is counted.")
        window = watched
    if start is None and end is None:
        return window
    if not own.has_time:
        raise InputError("The model was fitted without times, so --start and --end mean nothing here. Leave them out.")
    first = own.start if start is None else parse_instant(start, own.is_dated, "--start")
    return window.during(first, own.end if end is None else parse_instant(end, own.is_dated, "--end"))
