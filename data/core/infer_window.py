"""A sensible window for events that come without one."""

import numpy as np
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import is_lonlat, uses_degrees

from . import times
from .resolution import step_ends
from .window import Window

# Events whose box covers more than this share of the globe are taken to come from a worldwide watch. It is a judgement:
# set lower, it would count unwatched continents as empty.
_GLOBAL_SHARE = 0.3
# The margin's limit, as a share of the extent. It is a judgement, which keeps a handful of events from claiming an area
# several times that of their box.
_LARGEST_MARGIN = 0.1


def infer_area(x: Array, y: Array, crs: CRS | None, resolution: float) -> Window:
    """Guess the watched area from the events in it.

    It is the bounding box, widened by the distance that as many uniform points would leave empty at each end, and by
    enough to hold rounded positions and to give a line some width.

    Parameters
    ----------
    x, y : ndarray
        The positions of one or more events.
    crs : CRS or None
        Their CRS, or None for a plain plane.
    resolution : float
        How finely they were recorded, in the same coordinates.

    Returns
    -------
    Window
        A box with no period. For longitudes and latitudes that span much of the Earth, it is the globe.

    Raises
    ------
    InputError
        If the events are all at one place, or go round the globe in degrees that are not those of WGS 84.
    """
    west, east = longitude_range(x) if uses_degrees(crs) else (float(x.min()), float(x.max()))
    south = float(y.min())
    north = float(y.max())
    size = max(east - west, north - south)
    if size == 0:
        what = "There is only one event" if len(x) == 1 else "The events are all at one place"
        raise InputError(f"{what}, so the study area cannot be inferred. Give it with window= or --window.")
    share = min(1 / (len(x) - 1), _LARGEST_MARGIN)
    pad_x, pad_y = (
        max(share * length, min(resolution, size) / 2, (size / 50 - length) / 2)
        for length in (east - west, north - south)
    )
    west = west - pad_x
    east = east + pad_x
    south = south - pad_y
    north = north + pad_y
    if not is_lonlat(crs):
        if uses_degrees(crs) and (east - west > 270 or south <= -90 or north >= 90):
            raise InputError(
                "The events reach a pole or go round the globe, in degrees that are not those of WGS 84, so the "
                "study area cannot be inferred. Give it with window= or --window, such as globe."
            )
        return Window.box(west, south, east, north, crs)
    south = max(south, -90)
    north = min(north, 90)
    if east - west > 270:
        west = -180
        east = 180
        south, north = (south, 90) if south > 45 else (-90, north) if north < -45 else (south, north)
    box = Window.box(west, south, east, north, crs)
    globe = Window.box(-180, -90, 180, 90, crs)
    return globe if box.area > _GLOBAL_SHARE * globe.area else box


def infer_period(area: Window, t: Array, resolution: float) -> Window:
    """Guess the watched period from the events in it.

    It runs from the first event to the end of the last one's recorded step, or to one mean interval past the last event
    if that is later.

    Parameters
    ----------
    area : Window
        The window to which the period is added.
    t : ndarray
        The times of one or more events, as dates or plain numbers.
    resolution : float
        How finely they were recorded, in days for dates and otherwise in input units.

    Returns
    -------
    Window
        The same area during that period.

    Raises
    ------
    InputError
        If the events all have the same time.
    """
    ends = np.array(times.extremes(t))
    first, last = times.to_numbers(ends)
    if first == last:
        raise InputError(
            "The events all have the same time, so the study period cannot be inferred. "
            "Give the window a start and end, or leave the times out."
        )
    end = max(step_ends(ends, resolution)[1], last + (last - first) / (len(t) - 1))
    dated = times.is_dated(t)
    stop = times.from_numbers(end, dated)
    return area.during(ends[0], ((stop + np.timedelta64(999, "ms")).astype("datetime64[s]") if dated else stop).flat[0])


def longitude_range(lon: Array) -> tuple[float, float]:
    """Find the shortest arc that holds every longitude.

    Parameters
    ----------
    lon : ndarray
        One or more longitudes, in degrees.

    Returns
    -------
    west, east : float
        The arc's ends, in degrees; `east` may exceed 180. If the longitudes go nearly all round, these are simply the
        least and the greatest.
    """
    west = float(lon.min())
    east = float(lon.max())
    if east - west <= 180:
        return west, east
    sample = np.sort(lon[:: len(lon) // 5000 + 1])
    if np.diff(sample, append=sample[0] + 360).max() < 20:
        return west, east
    degree = np.floor(lon + 180).astype(np.intp) % 360
    used = np.flatnonzero(np.bincount(degree, minlength=360))
    seam = used[(np.diff(used, append=used[0] + 360).argmax() + 1) % len(used)] - 180.0
    unwrapped = np.where(lon < seam, lon + 360, np.where(lon >= seam + 360, lon - 360, lon))
    return float(unwrapped.min()), float(unwrapped.max())
