"""Outlines for places that come with none: a circle, and the ground that some of the events stand on."""

import numpy as np
import shapely

from ratefield.data import Events, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.geometry.polygons import polygonal
from ratefield.data.geometry.surface import Surface, wrap_longitude

# The corners of a circle. Its area is then 0.3% short.
_CORNERS = 48
# The most distinct places from which ground is traced. A judgement: more would move its edge by less than a street.
_MOST_SITES = 20_000
# Ground reaches past its outermost events by this share of their spread. A judgement.
_RIM = 0.03


def circle(surface: Surface, x: float, y: float, radius: float) -> shapely.Polygon:
    """Trace a circle on the ground.

    Parameters
    ----------
    surface : Surface
        The sphere or the plane.
    x, y : float
        Its middle, on the chart.
    radius : float
        In km, or in input units on a plane.

    Returns
    -------
    shapely.Polygon
        On the chart, with longitudes near `x`. Over a pole it is the hull of its rim.
    """
    angles = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    east, north = radius / surface.unit_length * np.array([np.cos(angles), np.sin(angles)])
    across, up = surface.move(np.full(_CORNERS, x), np.full(_CORNERS, y), east, north)
    across = wrap_longitude(across, x - 180) if surface is Surface.SPHERE else across
    return shapely.convex_hull(shapely.multipoints(np.column_stack([across, up])))


def rows_in(events: Events, area: Window) -> Array:
    """Find the events in an area.

    Parameters
    ----------
    events : Events
        With positions.
    area : Window
        Its period is ignored.

    Returns
    -------
    ndarray
        Their rows.
    """
    x, y, _ = events.chart
    _, south, _, north = area.outline.bounds
    band = np.flatnonzero((y >= south) & (y <= north))
    return np.asarray(band[area.covers_chart(x[band], y[band])])


def ground_of(events: Events, column: str, chosen: Array) -> Window:
    """Trace the ground that is nearer to some events than to any other that has a value in a column.

    Parameters
    ----------
    events : Events
        With positions.
    column : str
        Events that are blank in it have no say.
    chosen : ndarray
        A mask of those whose ground is wanted, of which there must be one or more.

    Returns
    -------
    Window
        It reaches only a little past their outermost ones.
    """
    x, y, _ = events.chart
    scale = np.array([np.cos(np.radians(y[chosen].mean())) if events.crs else 1, 1])
    points = np.column_stack([x, y]) * scale
    spread = np.ptp(points[chosen], axis=0).max() or np.ptp(points, axis=0).max() * _RIM or 1
    reach = shapely.convex_hull(shapely.multipoints(points[chosen])).buffer(_RIM * spread, 2)
    others = ~chosen & (events.marks[column].fillna("") != "").to_numpy() & shapely.contains_xy(reach, *points.T)
    rows = np.flatnonzero(chosen | others)
    sites, site = np.unique(points[rows[:: len(rows) // _MOST_SITES + 1]], axis=0, return_inverse=True)
    is_own = np.bincount(site, chosen[rows[:: len(rows) // _MOST_SITES + 1]]) >= np.bincount(site) / 2
    if is_own.any() and not is_own.all():
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=reach, ordered=True))
        reach &= shapely.union_all(shapely.make_valid(cells[is_own]))
    outline = shapely.transform(reach, lambda corners: (corners / scale).clip(*_limits(events)))
    return Window.polygon(polygonal(shapely.make_valid(outline)), events.crs and LONLAT)


def _limits(events: Events) -> Array:
    west, _, east, _ = events.window.outline.bounds
    return np.array([[west, -90], [east, 90]]) if events.crs else np.array([-np.inf, np.inf])
