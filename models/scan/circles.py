"""The circles that a scan tries: one centred on each place and through each other, up to a share of those at risk."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.polygons import to_lonlat
from ratefield.data.geometry.surface import EARTH_RADIUS_KM, Surface
from ratefield.models.core.progress import Monitor

from .places import Places

# Distances and shares that differ by less than this part are equal but for rounding.
_ROUNDING = 1e-9
# Corners in each quarter of an outline, whose edges then stay within 0.03% of the circle.
_CORNERS = 32


@dataclass(frozen=True)
class Circles:
    """Circles, in order of their centre and then of their size.

    Attributes
    ----------
    nearest : ndarray of shape (places, places)
        For each centre, all places from the nearest to the furthest.
    centre, size : ndarray of shape (circles,)
        Each circle holds the first `size` places of its centre's row.
    radius : ndarray of shape (circles,)
        In km on the sphere, and otherwise in the input's units.
    at_risk : ndarray of shape (circles,)
        The sum over its places.
    """

    nearest: Array
    centre: Array
    size: Array
    radius: Array
    at_risk: Array


def distances(surface: Surface, points: Array, centre: int) -> Array:
    """Measure from one point to all, along great circles on the sphere.

    Parameters
    ----------
    surface : Surface
        What they lie on.
    points : ndarray of shape (n, 3)
        Embedded positions.
    centre : int
        The row to measure from.

    Returns
    -------
    ndarray of shape (n,)
        In km on the sphere.
    """
    chord: Array = np.linalg.norm(points - points[centre], axis=1)
    return chord if surface is Surface.PLANE else 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def find_circles(places: Places, max_share: float, growth: float, monitor: Monitor) -> Circles:
    """List the circles. Places at the same distance from a centre enter together.

    Parameters
    ----------
    places : Places
        Their centres, and what they hold.
    max_share : float
        The most that one may hold of all at risk.
    growth : float
        Above 1, only about one circle is kept for each such factor in the number of places.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    Circles
    """
    points = places.surface.embed(places.x, places.y)
    limit = max_share * places.at_risk.sum() * (1 + _ROUNDING)
    nearest = np.empty((len(points), len(points)), np.int32)
    found = []
    for centre in range(len(points)):
        monitor.check()
        distance = distances(places.surface, points, centre)
        nearest[centre] = np.argsort(distance)
        radius = distance[nearest[centre]]
        held = np.cumsum(places.at_risk[nearest[centre]])
        # The circle of all places has nothing outside it to be compared with.
        last = np.flatnonzero((np.diff(radius) > _ROUNDING * radius[1:]) & (held[:-1] <= limit))
        if growth > 1:
            rung = np.floor(np.log(last + 1) / np.log(growth))
            last = last[np.diff(rung, append=np.inf) > 0]
        found.append((np.full(len(last), centre, np.int32), (last + 1).astype(np.int32), radius[last], held[last]))
    return Circles(nearest, *(np.concatenate(column) for column in zip(*found, strict=True)))


def outline(surface: Surface, x: float, y: float, radius: float) -> shapely.Geometry:
    """Draw a circle on the chart.

    Parameters
    ----------
    surface : Surface
        What it lies on.
    x, y : float
        Its centre, on the chart.
    radius : float
        In km on the sphere.

    Returns
    -------
    shapely.Geometry
        A polygon whose edges touch the circle from outside, so that it covers the places on the rim.
    """
    reach = radius / np.cos(np.pi / (4 * _CORNERS)) * (1 + _ROUNDING)
    if surface is Surface.PLANE:
        return shapely.Point(x, y).buffer(reach, quad_segs=_CORNERS)
    around = CRS.from_dict({"proj": "aeqd", "lon_0": float(x), "lat_0": float(y), "R": 1000 * EARTH_RADIUS_KM})
    return to_lonlat(shapely.Point(0, 0).buffer(1000 * reach, quad_segs=_CORNERS), around)
