"""A population in polygons."""

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data.core.population import Population
from ratefield.data.core.window import Window
from ratefield.data.geometry import polygons
from ratefield.data.geometry.crs import LONLAT, is_lonlat, reproject
from ratefield.data.geometry.surface import Surface

from .grid import PopulationGrid
from .overlap import ground_without_data, no_overlap, people_outside
from .points import seam

# Edges are cut to this fraction of their polygon's extent before they are bent. It is a judgement that trades the last
# digits of an area against time.
_PIECES = 16


def from_polygons(
    shapes: Array, values: Array, factor: float | None, crs: CRS | None, window: Window | None, name: str
) -> Population:
    """Spread the people of polygons evenly over them.

    Parameters
    ----------
    shapes : ndarray
        Valid polygons or multipolygons.
    values : ndarray
        The count or density of each, or NaN.
    factor : float or None
        What turns a density into people for each unit of area. None for counts.
    crs : CRS or None
        The polygons' CRS.
    window : Window or None
        The area. None means that of the polygons.
    name : str
        What to call them in messages.

    Returns
    -------
    Population

    Raises
    ------
    InputError
        If nobody is inside the window.
    """
    window = window or Window.polygon(polygons.polygonal(shapely.union_all(shapes)), crs)
    known = ~np.isnan(values)
    place, _ = pd.factorize(shapely.to_wkb(shapes[known]))
    values = np.bincount(place, values[known])
    shapes = _on_chart(shapes[known][np.unique(place, return_index=True)[1]], crs, window)
    notices = []
    if len(shapes) < len(place):
        notices.append(f"Rows of the population with one polygon are added up: {len(place):,} make {len(shapes):,}.")
    whole = _true_areas(shapes, window.surface)
    counts = values if factor is None else values * factor * whole
    parts = _clipped(shapes, window.outline)
    inside = _true_areas(parts, window.surface)
    kept = inside > 0
    people = counts[kept] * np.minimum(inside[kept] / whole[kept], 1)
    if not people.sum() > 0:
        raise no_overlap(name)
    parts = parts[kept]
    centres = shapely.centroid(parts)
    astray = ~shapely.intersects(parts, centres)
    centres[astray] = shapely.point_on_surface(parts[astray])
    x, y = shapely.get_coordinates(centres).T
    grid = PopulationGrid.over(window)
    owners = _owners(grid, parts)
    notices += people_outside(people.sum(), counts.sum()) + ground_without_data(grid, owners >= 0)
    cells = grid.spread(owners, x, y, people)
    return Population("polygons", window, x, y, people, cells.astype(np.float32), owners, (*notices,))


def _in_pieces(shapes: Array) -> Array:
    west, south, east, north = shapely.bounds(shapes).T
    extent = np.fmax(east - west, north - south)
    return np.asarray(shapely.segmentize(shapes, np.where(extent > 0, extent / _PIECES, 1)))


def _on_chart(shapes: Array, crs: CRS | None, window: Window) -> Array:
    if window.crs is None or crs is None:
        return shapes
    moved = shapes.copy()
    if not is_lonlat(crs):
        moved = shapely.transform(_in_pieces(shapes), lambda x, y: reproject(x, y, crs, LONLAT), interleaved=False)
        west, _, east, _ = shapely.bounds(moved).T
        for torn in np.flatnonzero(~(east - west < 180)):
            moved[torn] = polygons.to_lonlat(shapes[torn], crs)
    start = seam(window)
    west, _, east, _ = shapely.bounds(moved).T
    turns = np.floor(((west + east) / 2 - start) / 360)
    corners, shape = shapely.get_coordinates(moved, return_index=True)
    corners[:, 0] -= 360 * turns[shape]
    moved = shapely.set_coordinates(moved, corners)
    broken = ~shapely.is_valid(moved)
    moved[broken] = shapely.make_valid(moved[broken], method="structure", keep_collapsed=False)
    for across in np.flatnonzero((west - 360 * turns < start) | (east - 360 * turns > start + 360)):
        moved[across] = polygons.wrapped(moved[across], start)
    return np.asarray(moved)


def _true_areas(shapes: Array, surface: Surface) -> Array:
    if surface is Surface.SPHERE:
        shapes = shapely.transform(_in_pieces(shapes), lambda x, y: (x, surface.to_equal_area(y)), interleaved=False)
    return np.asarray(shapely.area(shapes) * surface.equal_area_scale)


def _clipped(shapes: Array, outline: shapely.Geometry) -> Array:
    # A private copy: prepared geometries are not safe to share between threads.
    outline = shapely.from_wkb(outline.wkb)
    shapely.prepare(outline)
    touching = shapely.intersects(outline, shapes)
    parts = np.where(touching, shapes, shapely.Polygon())
    for edge in np.flatnonzero(touching & ~shapely.covers(outline, shapes)):
        parts[edge] = polygons.polygonal(shapes[edge] & outline)
    return parts


def _owners(grid: PopulationGrid, parts: Array) -> Array:
    """The polygon at each cell's centre. Where polygons overlap, it is the smallest."""
    from scipy.ndimage import maximum_filter

    x = grid.x
    y = grid.y
    bounds = shapely.bounds(parts)
    columns = np.searchsorted(x, bounds[:, ::2])
    rows = np.searchsorted(y, bounds[:, 1::2])
    owners = np.full(grid.shape, -1, np.int32)
    for index in np.argsort(-shapely.area(parts), kind="stable"):
        up = slice(*rows[index])
        across = slice(*columns[index])
        owners[up, across][shapely.intersects_xy(parts[index], x[across], y[up, None])] = index
    # The centre of a cell on the window's edge may lie outside, though people live in the rest of it.
    rim = (owners < 0) & (grid.share < 1)
    owners[rim] = maximum_filter(owners, 3)[rim]
    owners[grid.share == 0] = -1
    return owners
