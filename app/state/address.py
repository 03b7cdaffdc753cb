"""The filters, period and region as the page's address writes them, after its view."""

from dataclasses import replace
from urllib.parse import parse_qsl, urlencode
from zoneinfo import available_timezones

import numpy as np
import shapely

from ratefield.data import InputError, Window
from ratefield.data.core import times
from ratefield.data.geometry.crs import LONLAT

from .columns import HOURS_IN_A_WEEK, columns_of
from .filters import Selection
from .workspace import Workspace

Region = tuple[str, Window]
# A longer outline is simplified. It is a judgement: an address this long can still be pasted into a message.
_MOST_CORNERS = 150


def write_address(workspace: Workspace, region: Region | None) -> str:
    """Write what narrows the view.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.
    region : tuple of str and Window, or None
        The named region.

    Returns
    -------
    str
        Fields such as ``keep.TYPE=Theft&range.value=100..``, or nothing if the view is not narrowed.
    """
    layer, display = workspace.layer, workspace.display
    selection = layer.selection
    fields = [(f"keep.{name}", value) for name, values in selection.categories.items() for value in values]
    fields += [(f"omit.{name}", value) for name, values in selection.excluded.items() for value in values]
    for name, ends in selection.ranges.items():
        fields.append((f"range.{name}", "..".join(repr(float(end)) if np.isfinite(end) else "" for end in ends)))
    period = times.from_numbers(display.period or (), layer.events.window.is_dated)
    named = {
        "hours": ",".join(map(str, selection.hours)),
        "zone": selection.zone,
        "period": "..".join(str(times.to_json(end)).removesuffix("T00:00:00") for end in period),
        "against": display.against,
        "split": display.split,
    } | (_describe_region(*region) if region else {})
    fields += [(name, value) for name, value in named.items() if value]
    return urlencode([("example", layer.origin.example)] * bool(fields and layer.origin.example) + fields, safe=",:()")


def read_address(address: str, workspace: Workspace) -> tuple[Workspace, Region | None]:
    """Narrow a workspace as an address says.

    Parameters
    ----------
    address : str
        Fields as `write_address` gives them. Others are passed over.
    workspace : Workspace
        The workspace, whose active layer takes the filters.

    Returns
    -------
    Workspace
        The same one, if the address has no such fields.
    tuple of str and Window, or None
        The named region.

    Raises
    ------
    InputError
        If the address does not suit the layer.
    """
    pairs = parse_qsl(address, keep_blank_values=True)
    fields = dict(pairs)
    layer = workspace.layer
    window = layer.events.window
    try:
        selection = _selection(pairs, workspace)
        if selection != Selection():
            selection = replace(selection, area=layer.selection.area, period=layer.selection.period)
            workspace = workspace.with_layer(replace(layer, zone=selection.zone or layer.zone)).selecting(selection)
        if "period" in fields:
            start, end = window.to_numbers(
                [end if window.is_dated else float(end) for end in fields["period"].split("..")]
            )
            workspace = workspace.during((float(start), float(end)), fields.get("against"))
        if "split" in fields:
            workspace = workspace.splitting(fields["split"])
        if "outline" not in fields:
            return workspace, None
        area = Window.polygon(shapely.from_wkt(fields["outline"]), window.crs and LONLAT)
        if not window.has_space or area.clip(window) is None:
            raise InputError("Its region lies outside the study area.")
    except (InputError, ValueError, shapely.errors.ShapelyError) as error:
        cause = error if isinstance(error, InputError) else "It is damaged."
        raise InputError(f"The address's filters do not suit {layer.name}, so none was used. {cause}") from error
    return workspace, (fields.get("region", "The region")[:100], area)


def _selection(pairs: list[tuple[str, str]], workspace: Workspace) -> Selection:
    events = workspace.layer.events
    listed: dict[str, dict[str, tuple[str, ...]]] = {"keep": {}, "omit": {}}
    selection = Selection()
    for key, value in pairs:
        kind, _, name = key.partition(".")
        if kind in listed:
            listed[kind][name] = (*listed[kind].get(name, ()), value)
        elif kind == "range":
            low, high = value.split("..")
            selection = selection.between(name, float(low or "-inf"), float(high or "inf"))
        elif key == "hours" and events.window.is_dated:
            hours = {int(hour) % HOURS_IN_A_WEEK for hour in value.split(",")}
            selection = replace(selection, hours=tuple(sorted(hours)))
        elif key == "zone" and value in available_timezones():
            selection = replace(selection, zone=value)
    selection = replace(selection, categories=listed["keep"], excluded=listed["omit"])
    for name in selection.columns:
        selection.passes(columns_of(events), name)
    return selection


def _describe_region(name: str, area: Window) -> dict[str, str]:
    """An outline that had to be simplified may hold other events, and so is given another name."""
    simple = shape = area.outline
    size = shape.area**0.5
    tolerance = size / 10_000
    while shapely.get_num_coordinates(simple) > _MOST_CORNERS and tolerance < size / 10:
        simple = shape.simplify(tolerance := 2 * tolerance, preserve_topology=False)
    digits = int(np.clip(6 - np.log10(size), 0, 14))
    return {"region": name + ", simplified" * (simple is not shape), "outline": shapely.to_wkt(simple, digits)}
