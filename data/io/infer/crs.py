"""Settle the CRS of positions, and find the ones that cannot be right."""

import numpy as np
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import LONLAT, as_crs, is_undefined, reproject, uses_degrees
from ratefield.data.geometry.surface import wrap_longitude
from ratefield.data.io.options import ReadOptions, says_none

from .placeholders import find_placeholders, is_heap, note_default_point
from .position_cells import Positions
from .scaled_positions import share_in_use

# The positions examined. It is a judgement: enough to know a share to within a percent, at little cost for a long file.
_SAMPLE = 20_000


def stated_crs(settings: ReadOptions) -> CRS | None:
    """Get the CRS that the user gave.

    Parameters
    ----------
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    CRS or None
        The CRS, or None if they gave none or said "none".
    """
    return None if says_none(settings.crs) else as_crs(settings.crs)


def settle_crs(found: Positions, settings: ReadOptions) -> tuple[CRS | None, dict[str, Array]]:
    """Decide the CRS of positions, and find those that cannot be right.

    The user's CRS comes first, then the file's, and then what the names, the window and the values suggest.

    Parameters
    ----------
    found : Positions
        The positions. They are changed in place: swapped axes are swapped back, longitudes are wrapped, and notices are
        added.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    crs : CRS or None
        The CRS, or None for a plain plane.
    problems : dict
        For each reason, a mask of the positions to skip.

    Raises
    ------
    InputError
        If the values contradict the CRS or the columns that the user gave.
    """
    usable = np.isfinite(found.x) & np.isfinite(found.y)
    at_origin = (found.x == 0) & (found.y == 0)
    placeholders = find_placeholders(found.x, found.y, found.notices)
    sound = usable & ~at_origin & ~placeholders
    step = np.count_nonzero(sound) // _SAMPLE + 1
    # Listing every row would take longer than all that follows.
    rows = np.arange(0, len(sound), step) if sound.all() else np.flatnonzero(sound)[::step]
    crs = _choose_crs(found, found.x[rows], found.y[rows], settings)
    problems = {"no position": ~usable & found.blank, "unreadable position": ~usable & ~found.blank}
    x = found.x[rows]
    y = found.y[rows]
    problems["position is a placeholder"] = placeholders
    note_default_point(x, y, found.notices)
    is_far = len(rows) and min(np.hypot(x, y)) > 3 * max(np.ptp(x), np.ptp(y))
    if crs is not None or is_far or is_heap(at_origin, x, y):
        problems["position is 0,0"] = at_origin
    if crs is not None and len(rows):
        _check_axes(found, x, y, crs, settings)
    if uses_degrees(crs):
        # The corners are far quicker to check than every row. They are NaN if any row is.
        corners = [np.array([axis.min(), axis.max()]) for axis in (found.x, found.y)]
        if not _in_degrees(*corners).all():
            problems["position out of range"] = usable & ~_in_degrees(found.x, found.y)
        if len(rows) and not corners[0][1] <= 180:
            with np.errstate(invalid="ignore"):
                found.x = wrap_longitude(found.x)
    elif crs is not None:
        problems["position out of range"] = usable & ~np.isfinite(np.add(*reproject(found.x, found.y, crs, LONLAT)))
    return crs, problems


def _choose_crs(found: Positions, x: Array, y: Array, settings: ReadOptions) -> CRS | None:
    try:
        own = None if is_undefined(found.crs) else as_crs(found.crs)
    except InputError:
        if settings.crs is None:
            raise
        own = None
    stated = stated_crs(settings)
    if settings.crs is not None:
        if own is not None and stated is not None and not own.equals(stated, ignore_axis_order=True):
            found.notices.append(f"The file says its CRS is {own.name}; {stated.name} was used instead, as asked.")
        return stated
    if is_undefined(found.crs):
        found.notices.append(
            "The file says that its CRS is local or undefined, so the positions were read as a plain plane in their "
            "own units. For a map and rates per km², give --crs."
        )
        return None
    if not len(x):
        return own or (LONLAT if found.says_degrees else None)
    fits = max(_in_degrees(x, y).mean(), _in_degrees(y, x).mean()) > 0.5
    if own is not None and (fits or not uses_degrees(own)):
        return own
    if found.says_degrees and fits:
        return LONLAT
    window_crs = getattr(settings.window, "crs", None)
    if window_crs is not None and fits == uses_degrees(window_crs):
        return as_crs(window_crs)
    if hasattr(settings.window, "crs") and getattr(settings.window, "has_space", True) and window_crs is None:
        return None
    if _in_degrees(x, y).mean() > 0.98 and _looks_like_a_place(x, y):
        found.notices.append(
            "The positions have no CRS but look like degrees, and were read as longitude and latitude. "
            "If they are not, give --crs, or --crs none for a plain plane."
        )
        return LONLAT
    doubt = "cannot be degrees" if found.says_degrees or own else "have no CRS"
    example = "EPSG:4326 for degrees" if fits else "EPSG:26910"
    if found.says_degrees and not fits and not (x % 1).any() and _in_degrees(x / 1e5, y / 1e5).all():
        example += ", or EPSG:4326 if they are degrees times 100,000"
    found.notices.append(
        f"The positions {doubt}, so they were read as a plain plane in their own units. "
        f"For a map and rates per km², give --crs, such as {example}."
    )
    return None


def _looks_like_a_place(x: Array, y: Array) -> bool:
    """Plots and simulations are measured from a corner or the centre, and places on Earth seldom are."""
    west, east = np.quantile(x, [0.01, 0.99])
    south, north = np.quantile(y, [0.01, 0.99])
    away = max(west, -east, 0) > 0.3 * (east - west) or max(south, -north, 0) > 0.3 * (north - south)
    worldwide = west < -100 and east > 100 and east <= 180
    return bool((away or worldwide) and (x % 1 != 0).any() and east <= 180)


def _in_degrees(lon: Array, lat: Array) -> Array:
    return np.asarray((lon >= -180) & (lon <= 360) & (np.abs(lat) <= 90))


def _check_axes(found: Positions, x: Array, y: Array, crs: CRS, settings: ReadOptions) -> None:
    what = " and ".join(map(repr, found.columns))
    if uses_degrees(crs):
        straight = _in_degrees(x, y).mean()
        turned = _in_degrees(y, x).mean()
        swapped = straight < 0.95 and turned > max(straight, 0.95)
        if not swapped and straight < 0.5:
            raise InputError(
                f"{what} hold values such as {x[0]:g}, {y[0]:g}, which are not degrees. Give their CRS with --crs."
            )
    else:
        if found.says_degrees and _in_degrees(x, y).all():
            raise InputError(f"{what} hold degrees, but {crs.name} is projected. Leave --crs out, or give EPSG:4326.")
        straight = share_in_use(x, y, crs)
        turned = share_in_use(y, x, crs)
        swapped = straight < 0.2 and turned > 0.8
        if not swapped and straight < 0.5:
            found.notices.append(
                f"Most positions lie outside the area for which {crs.name} is meant. Check --crs and its units."
            )
        elif not swapped and turned > 0.8 and crs.axis_info[0].direction == "north" and len(found.columns) == 2:
            found.notices.append(
                f"{crs.name} puts the northing first, but {found.columns[0]!r} was read as the easting. "
                "If it is not, exchange --x and --y."
            )
    if swapped and settings.x is not None and settings.y is not None:
        raise InputError(
            f"{what} look swapped: --x is the longitude or easting, and --y the latitude or northing. Exchange them."
        )
    if swapped:
        found.x, found.y = found.y, found.x
        found.columns = found.columns[::-1]
        found.notices.append(
            f"The two coordinates in {what} look swapped, as they only fit the other way round, and were swapped back."
        )
