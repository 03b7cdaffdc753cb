"""Polygons on the chart: their longitude-latitude form, their edges and their true area."""

import numpy as np
import shapely
from pyproj import CRS
from shapely.affinity import translate

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError

from .crs import LONLAT, reproject
from .surface import Surface

WORLD = shapely.box(-180, -90, 180, 90)
# Edges are cut to this fraction of a shape's extent before reprojection, which bends them. It is a judgement: more
# pieces follow the curve better, and slow every later test of the outline.
_PIECES_ACROSS = 512
# Parts are joined across 180° only if that frees this many degrees of longitude. It is a judgement, which leaves a
# map of the continents with its usual seam.
_SEAM_GAIN = 60


def polygons_of(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    """List the polygons in a geometry.

    Parameters
    ----------
    geometry : shapely.Geometry
        Any geometry, including a collection of multipolygons.

    Returns
    -------
    list[shapely.Polygon]
        Its polygons that are not empty.
    """
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]


def is_box(geometry: shapely.Geometry) -> bool:
    """Say whether a geometry is a rectangle along the axes.

    Parameters
    ----------
    geometry : shapely.Geometry
        Any geometry.

    Returns
    -------
    bool
        Whether it equals its bounding box and has no corners but those four.
    """
    return bool(shapely.get_num_coordinates(geometry) == 5 and geometry.equals(geometry.envelope))


def polygonal(geometry: shapely.Geometry) -> shapely.Geometry:
    """Drop the stray lines and points that overlays leave.

    Parameters
    ----------
    geometry : shapely.Geometry
        Any geometry.

    Returns
    -------
    shapely.Geometry
        Its only polygon, or else a multipolygon, which may be empty.
    """
    parts = polygons_of(geometry)
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)


def to_lonlat(geometry: shapely.Geometry, crs: CRS) -> shapely.Geometry:
    """Convert a polygon to longitude and latitude.

    Longitudes run on past 180° rather than jump, and a ring around a pole is closed through it.

    Parameters
    ----------
    geometry : shapely.Geometry
        A polygon or multipolygon whose edges are straight in `crs`.
    crs : CRS
        Its CRS.

    Returns
    -------
    shapely.Geometry
        The same area in degrees.

    Raises
    ------
    InputError
        If the polygon reaches outside what the CRS can map.
    """
    xmin, ymin, xmax, ymax = geometry.bounds
    dense = shapely.segmentize(geometry, max(xmax - xmin, ymax - ymin) / _PIECES_ACROSS)
    middle = dense.representative_point()
    centre = float(reproject(np.array([middle.x]), np.array([middle.y]), crs, LONLAT)[0][0])
    parts = []
    for polygon in polygons_of(dense):
        shell = fill_ring(polygon.exterior, crs, centre)
        holes = [fill_ring(ring, crs, centre) for ring in polygon.interiors]
        parts.append(
            shell.difference(shapely.union_all([translate(h, turn) for h in holes for turn in (-360, 0, 360)]))
        )
    return polygonal(shapely.union_all(parts))


def fill_ring(ring: shapely.LinearRing, crs: CRS, centre: float) -> shapely.Geometry:
    """Convert the inside of one ring to longitude and latitude.

    Parameters
    ----------
    ring : shapely.LinearRing
        A ring with edges short enough to stay nearly straight when reprojected.
    crs : CRS
        Its CRS.
    centre : float
        The longitude, in degrees, near which the result is placed.

    Returns
    -------
    shapely.Geometry
        The area inside the ring, in degrees. A ring around a pole gives a cap from -180° to 180°.

    Raises
    ------
    InputError
        If the ring reaches outside what the CRS can map.
    """
    x, y = shapely.get_coordinates(ring).T
    lon, lat = reproject(x, y, crs, LONLAT)
    if not np.isfinite(lon + lat).all():
        raise InputError(f"The window reaches outside what {crs.name} can map. Check the CRS (crs= or --crs).")
    lon = np.unwrap(lon, period=360)
    lon -= 360 * np.round((lon.mean() - centre) / 360)
    if abs(lon[-1] - lon[0]) < 180:
        return polygonal(shapely.make_valid(shapely.Polygon(np.column_stack([lon, lat]))))
    pole = np.copysign(90, lat.mean())
    cap = shapely.Polygon([*np.column_stack([lon, lat]), (lon[-1], pole), (lon[0], pole)])
    return wrapped(shapely.make_valid(cap))


def wrapped(geometry: shapely.Geometry, west: float = -180.0) -> shapely.Geometry:
    """Cut a shape in longitude and latitude so that it lies between `west` and `west + 360`.

    Parameters
    ----------
    geometry : shapely.Geometry
        A polygon or multipolygon, in degrees.
    west : float, default -180.0
        The longitude of the seam, in degrees.

    Returns
    -------
    shapely.Geometry
        The same area, with the parts beyond the seam moved round by whole turns.
    """
    xmin, _, xmax, _ = geometry.bounds
    if west <= xmin and xmax <= west + 360:
        return geometry
    world = translate(WORLD, west + 180)
    return polygonal(shapely.union_all([translate(geometry, turn) & world for turn in range(-720, 721, 360)]))


def rejoined(geometry: shapely.Geometry) -> shapely.Geometry:
    """Put together a shape whose parts lie on both sides of 180°, as GeoJSON asks that it be cut.

    Parameters
    ----------
    geometry : shapely.Geometry
        A polygon or multipolygon, in degrees.

    Returns
    -------
    shapely.Geometry
        The same area, with longitudes that run on past 180° if that makes it much narrower.
    """
    parts = sorted(polygons_of(geometry), key=lambda part: part.bounds[0])
    west, _, east, _ = shapely.bounds(parts).T
    gaps = west[1:] - np.maximum.accumulate(east)[:-1]
    if not len(gaps) or gaps.max() < west[0] + 360 - east.max() + _SEAM_GAIN or east.max() > 360:
        return geometry
    moved = gaps.argmax() + 1
    return polygonal(shapely.union_all([*parts[moved:], *(translate(part, 360) for part in parts[:moved])]))


def edges(geometry: shapely.Geometry, longest: float = np.inf) -> Array:
    """List the edges of a polygon, each directed so that the inside is on its left.

    Parameters
    ----------
    geometry : shapely.Geometry
        A polygon or multipolygon.
    longest : float, default np.inf
        Edges are divided until none is longer than this, in the geometry's units.

    Returns
    -------
    ndarray
        An array of shape (n, 2, 2): edge, then start or end, then x or y.
    """
    if np.isfinite(longest):
        geometry = shapely.segmentize(geometry, longest)
    rings = shapely.get_rings(polygons_of(shapely.orient_polygons(geometry)))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    return np.asarray(np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]])


def true_area(geometry: shapely.Geometry, surface: Surface) -> float:
    """Measure the area of a polygon on the chart.

    On the sphere this uses Green's theorem, and is exact for edges that are straight in longitude and latitude.

    Parameters
    ----------
    geometry : shapely.Geometry
        A polygon or multipolygon, in degrees on the sphere.
    surface : Surface
        The surface that it lies on.

    Returns
    -------
    float
        The area, in km² on the sphere and in squared input units on the plane.
    """
    if surface is Surface.PLANE:
        return float(geometry.area)
    lon, lat = np.radians(edges(geometry)).T
    mean_sine = np.sin(lat.mean(axis=0)) * np.sinc((lat[1] - lat[0]) / (2 * np.pi))
    return float(-((lon[1] - lon[0]) * mean_sine).sum() * surface.unit_length**2)
