"""Names for the places of a list: from the events' own columns where they have them, and otherwise from the map."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ratefield.app.state.layers import Layer
from ratefield.data import Window
from ratefield.data.datasets.places import name_spot
from ratefield.data.geometry.surface import KM_PER_DEGREE
from ratefield.data.out_of_core.archive import in_memory

from .ground import rows_in
from .place_columns import PlaceColumns

# In km. Up to the first width, a place takes the name of its commonest address, and up to the second it is "around"
# that address. Judgements: beyond them, the address stands for too little of it.
_ONE_SITE = 0.25
_AROUND_A_SITE = 2.0
# A town names a place from this share of its width away, which is just past its rim.
_NAMING_REACH = 0.7
# For a wide place that would be too far to be "around" it, so it is these km plus this share. Judgements.
_WIDE_REACH = (7, 0.2)


def name_places(layer: Layer, places: Sequence[tuple[float, float, Window]]) -> list[tuple[str, str]]:
    """Give each place a name that no other in the list has, and say roughly where it is.

    Parameters
    ----------
    layer : Layer
        All its events have a say, whatever the filters.
    places : sequence of tuple
        The middle of each place on the chart, and its area.

    Returns
    -------
    list[tuple[str, str]]
        Each one's name, and its district or else its coordinates.
    """
    on_earth = layer.events.crs is not None
    found = [_name(layer, *place) for place in places]
    uses = Counter(name for name, _ in found)
    for number, ((name, district), (x, y, area)) in enumerate(zip(found, places, strict=True)):
        if uses[name] > 1:
            way = name_spot(x, y, 0, exactly=True) if on_earth else _coordinates(x, y, area)
            is_site = PlaceColumns.of(layer.events).sites and np.sqrt(area.area) <= _AROUND_A_SITE
            found[number] = (
                (name, way) if is_site else (way, name if name.removeprefix("Around ") not in way else district)
            )
    pairs = Counter(found)
    return [(n, _coordinates(*place) if pairs[n, d] > 1 else d) for (n, d), place in zip(found, places, strict=True)]


def districts_of(layer: Layer, areas: Sequence[Window]) -> list[str]:
    """Find the district in which most of each area's events lie, by the events' own columns.

    Parameters
    ----------
    layer : Layer
        The layer.
    areas : sequence of Window
        The areas.

    Returns
    -------
    list[str]
        A name is empty if no column gives one.
    """
    return [_own_names(layer, area)[1] for area in areas]


def _own_names(layer: Layer, area: Window) -> tuple[str, str]:
    events = in_memory(layer.events)
    columns = PlaceColumns.of(layer.events)
    if not (columns.sites or columns.areas):
        return "", ""
    rows = rows_in(events, area)
    marks = events.marks[[*columns.sites, *columns.areas]].iloc[rows]
    x, y = (axis[rows] for axis in events.chart[:2])
    west, south, east, north = area.outline.bounds
    # An address near the middle says best where the place is.
    off_centre = ((2 * x - west - east) / (east - west)) ** 2 + ((2 * y - south - north) / (north - south)) ** 2
    return columns.site_of(marks, events.count[rows] * np.exp(-2 * off_centre)), columns.area_of(
        marks, events.count[rows]
    )


def _name(layer: Layer, x: float, y: float, area: Window) -> tuple[str, str]:
    width = float(np.sqrt(area.area))
    site, district = _own_names(layer, area)
    if area.crs is None:
        return site or district or _coordinates(x, y, area), district if site else ""
    if site and width <= _AROUND_A_SITE:
        return site if width <= _ONE_SITE else f"Around {site}", district or name_spot(x, y, width / 2)
    town = name_spot(x, y, min(_NAMING_REACH * width, _WIDE_REACH[0] + _WIDE_REACH[1] * width))
    is_beside = re.match(r"[\d.,]+ k?m [NESW]+ of ", town)
    return district or (town if is_beside or width <= _AROUND_A_SITE else f"Around {town}"), _coordinates(x, y, area)


def _coordinates(x: float, y: float, area: Window) -> str:
    """To about a tenth of the place's width."""
    width = np.sqrt(area.area) / (KM_PER_DEGREE if area.crs else 1)
    digits = int(np.clip(np.ceil(-np.log10(width / 8)), 0, 6))
    if area.crs is None:
        return f"x {x:.{digits}f}, y {y:.{digits}f}"
    x = (x + 180) % 360 - 180
    return f"{abs(y):.{digits}f}°{'NS'[y < 0]} {abs(x):.{digits}f}°{'EW'[x < 0]}"
