"""A population in a raster."""

from typing import TYPE_CHECKING

import numpy as np
import shapely
from pyproj import CRS
from scipy.spatial import cKDTree

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core.population import Population
from ratefield.data.core.window import Window
from ratefield.data.geometry import polygons
from ratefield.data.geometry.coverage import coverage, fine_edges, share_inside
from ratefield.data.geometry.crs import LONLAT, is_lonlat, reproject, uses_degrees
from ratefield.data.geometry.surface import wrap_longitude

from .grid import SIDE, PopulationGrid, middles
from .overlap import ground_without_data, no_overlap, people_outside
from .points import to_chart
from .regridding import SAMPLES, block_sums, regrid, true_areas

if TYPE_CHECKING:
    import xarray

# The most places that a raster gives. It is a judgement that trades detail against the time of a scan for clusters.
MOST_PLACES = 256**2
# The most cells loaded, of which several copies are held as doubles. It is a judgement of what memory will hold.
_MOST_CELLS = 50_000_000
# Borders this share of a cell apart are the same. It allows for axes that were stored in single precision.
_SAME_BORDER = 1e-3


def from_raster(
    raster: "xarray.DataArray", factor: float | None, crs: CRS | None, window: Window | None, name: str
) -> Population:
    """Cut a raster to a window, and put it on the window's grid.

    Parameters
    ----------
    raster : xarray.DataArray
        Counts or densities over y and x. NaN means no data.
    factor : float or None
        What turns a density into people for each unit of area. None for counts.
    crs : CRS or None
        The raster's CRS.
    window : Window or None
        The area. None means that of the raster.
    name : str
        What to call it in messages.

    Returns
    -------
    Population

    Raises
    ------
    InputError
        If a value is negative or infinite, there are too many, or nobody is inside the window.
    """
    raster = raster.transpose("y", "x")
    raster = raster.isel({axis: slice(None, None, -1) for axis in "xy" if raster[axis][0] > raster[axis][-1]})
    if not all((np.diff(raster[axis]) > 0).all() for axis in "xy"):
        raster = raster.sortby(["y", "x"])
    x, y = (_borders(raster[axis].to_numpy().astype(np.float64), name) for axis in "xy")
    if uses_degrees(crs):
        y = y.clip(-90, 90)
    if window is None:
        east = min(x[-1], x[0] + 360) if uses_degrees(crs) else x[-1]
        window = Window.box(x[0], y[0], east, y[-1], crs)
    projected = None if window.crs is None or is_lonlat(crs) else crs
    total = None
    if raster.size <= _MOST_CELLS:
        raster = raster.compute()
        values = raster.to_numpy()
        counts = values if factor is None else values * factor * true_areas(x, y, projected, window.surface)
        total = float(np.sum(counts, where=np.isfinite(counts) & (counts > 0), dtype=np.float64))
    edges = fine_edges(window.outline) if projected is None else _outline_in(projected, window, x, y)
    if not len(edges):
        raise no_overlap(name)
    column = np.arange(len(x) - 1)
    if window.crs is not None and projected is None:
        x, column = turned(x, window)
    across = _reaching(x, edges[..., 0])
    up = _reaching(y, edges[..., 1])
    x = x[across.start : across.stop + 1]
    y = y[up.start : up.stop + 1]
    if min(len(x), len(y)) < 2 or (column[across] < 0).all():
        raise no_overlap(name)
    values = _load(raster.isel(y=up), column[across], name)
    share = share_inside(window.outline, x, y, window.surface) if projected is None else coverage(edges, x, y)
    live = share > 0
    known = ~np.isnan(values) & live
    counts = np.where(known, values, 0)
    if counts.min() < 0 or np.isinf(counts.max()):
        bad = counts[(counts < 0) | np.isinf(counts)]
        raise InputError(
            f"{name} has {len(bad):,} negative or infinite values inside the window, such as {bad[0]:g}. "
            "If they mean no data, mark them as the raster's nodata value, or set them to NaN."
        )
    if factor is not None:
        counts *= factor * true_areas(x, y, projected, window.surface)
    people = counts * share
    if not people.sum() > 0:
        raise no_overlap(name)
    grid = _lined_up(window, x, y) if projected is None else PopulationGrid.over(window)
    place_x, place_y, at_places = _places(people, x, y)
    if projected is not None:
        place_x, place_y = _unprojected(place_x, place_y, projected, window, edges)
    cells = regrid(counts, live, x, y, projected, grid)
    cells *= at_places.sum() / cells.sum()
    notices = [] if total is None else people_outside(at_places.sum(), total)
    ground = np.sum(share * true_areas(x, y, projected, window.surface), where=known)
    notices += ground_without_data(grid, np.array(ground / window.area))
    return Population("raster", window, place_x, place_y, at_places, cells.astype(np.float32), None, (*notices,))


def turned(x: Array, window: Window) -> tuple[Array, Array]:
    """Repeat columns of longitude in each turn of the globe that a window's chart may reach.

    Parameters
    ----------
    x : ndarray
        The increasing borders of the columns. Any that go round a second time are left out.
    window : Window
        The window.

    Returns
    -------
    borders : ndarray
        Those of the repeated columns.
    column : ndarray
        The column that each repeats, or -1 for the gaps between turns.
    """
    slack = _SAME_BORDER * np.diff(x).min()
    starts = x[x < x[0] + 360 - slack]
    column = np.arange(len(starts))
    column[len(x) - 1 :] = -1
    west, _, east, _ = window.outline.bounds
    turns = 360 * np.arange(np.floor((west - x[0]) / 360), np.floor((east - x[0]) / 360) + 1)
    return np.append(np.add.outer(turns, starts), x[0] + turns[-1] + 360), np.tile(column, len(turns))


def _borders(centres: Array, name: str) -> Array:
    if not (np.diff(centres) > 0).all():
        raise InputError(f"{name} has repeated or missing coordinates. Give each row and column its own.")
    return middles(np.concatenate([[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]]))


def _reaching(borders: Array, values: Array) -> slice:
    """The intervals that meet the range of some values."""
    first = max(int(np.searchsorted(borders, values.min(), "right")) - 1, 0)
    return slice(first, min(int(np.searchsorted(borders, values.max())), len(borders) - 1))


def _load(raster: "xarray.DataArray", column: Array, name: str) -> Array:
    if raster.sizes["y"] * len(column) > _MOST_CELLS:
        raise InputError(f"{name} has over {_MOST_CELLS:,} cells in the window. Add them up into larger cells first.")
    values = np.full((raster.sizes["y"], len(column)), np.nan)
    breaks = np.flatnonzero((np.diff(column) != 1) | (column[:-1] < 0)) + 1
    for run in np.split(np.arange(len(column)), breaks):
        if column[run[0]] >= 0:
            values[:, run[0] : run[-1] + 1] = raster.isel(x=slice(column[run[0]], column[run[-1]] + 1)).to_numpy()
    return values


def _outline_in(crs: CRS, window: Window, x: Array, y: Array) -> Array:
    """The window's edges in a raster's CRS. Only the part near the raster is used, since the rest may not project."""
    if crs == window.crs and window.geometry is not None:
        return polygons.edges(window.geometry)
    across, up = np.meshgrid(np.linspace(x[0], x[-1], SAMPLES), np.linspace(y[0], y[-1], SAMPLES))
    lon, lat = reproject(across, up, crs, LONLAT)
    placed = np.isfinite(lon + lat)
    if not placed.any():
        return np.empty((0, 2, 2))
    centre = lon[SAMPLES // 2, SAMPLES // 2]
    centre = centre if np.isfinite(centre) else np.median(lon[placed])
    lon = wrap_longitude(lon[placed], centre - 180)
    if np.ptp(lon) > 180:
        # A map of the world is cut opposite its central meridian.
        parameters = crs.coordinate_operation.params if crs.coordinate_operation else []
        centre = next((float(p.value) for p in parameters if p.name.startswith("Longitude")), 0.0)
        lon = np.array([centre - 180, centre + 180])
    low = np.array([lon.min(), lat[placed].min()])
    high = np.array([lon.max(), lat[placed].max()])
    margin = (high - low) / 10
    near = shapely.box(*(low - margin), *(high + margin))
    part = polygons.polygonal(polygons.wrapped(window.outline, centre - 180) & near)
    if part.is_empty:
        return np.empty((0, 2, 2))
    edges = fine_edges(part)
    edges = np.stack(reproject(edges[..., 0], edges[..., 1], LONLAT, crs), axis=-1)
    if not np.isfinite(edges).all():
        raise InputError(f"The window reaches outside what the population's {crs.name} can map. Give a smaller one.")
    return edges


def _lined_up(window: Window, x: Array, y: Array) -> PopulationGrid:
    """The raster's own cells, or blocks of them, if they fill a box of a window exactly."""
    west, south, east, north = window.outline.bounds
    counts = []
    for borders, low, high in ((y, south, north), (x, west, east)):
        step = np.median(np.diff(borders))
        number = max(round((high - low) / step), 1)
        wanted = np.linspace(low, high, number + 1)
        nearest = borders[np.searchsorted(middles(borders), wanted)]
        if number < 2 or np.abs(nearest - wanted).max() > _SAME_BORDER * step:
            return PopulationGrid.over(window)
        counts.append(number)
    rows, columns = counts
    if not polygons.is_box(window.outline) and (parts := SIDE // max(counts)):
        return PopulationGrid.over(window, (rows * parts, columns * parts))
    least = -(-max(counts) // SIDE)
    size = next((size for size in range(least, 2 * least) if rows % size == columns % size == 0), least)
    return PopulationGrid.over(window, (-(-rows // size), -(-columns // size)))


def _places(people: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The middles of the cells with people. If they are too many, blocks stand at their centres of population."""
    if (peopled := np.count_nonzero(people)) <= MOST_PLACES:
        row, column = np.nonzero(people)
        return middles(x)[column], middles(y)[row], people[row, column]
    size = int(np.ceil(np.sqrt(peopled / MOST_PLACES)))
    while np.count_nonzero(sums := block_sums(people, size)) > MOST_PLACES:
        size += max(size // 4, 1)
    used = sums > 0
    across = block_sums(people * middles(x), size)[used] / sums[used]
    up = block_sums(people * middles(y)[:, None], size)[used] / sums[used]
    return across, up, sums[used]


def _unprojected(x: Array, y: Array, crs: CRS, window: Window, edges: Array) -> tuple[Array, Array]:
    """Places on the chart. The middle of a cell on a world map's rim may be off the Earth, and moves to the outline."""
    lon, lat = to_chart(x, y, crs, window)
    if (off := ~np.isfinite(lon + lat)).any():
        corners = np.column_stack(to_chart(edges[:, 0, 0], edges[:, 0, 1], crs, window))
        mapped = np.isfinite(corners).all(axis=1)
        nearest = cKDTree(edges[mapped, 0]).query(np.column_stack([x[off], y[off]]))[1]
        lon[off], lat[off] = corners[mapped][nearest].T
    return lon, lat
