"""A population at points, and controls."""

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy import ndimage
from scipy.spatial import cKDTree

from ratefield.data._utils.arrays import Array
from ratefield.data.core.infer_window import infer_area
from ratefield.data.core.population import Population
from ratefield.data.core.window import Window
from ratefield.data.geometry.crs import LONLAT, reproject
from ratefield.data.geometry.surface import wrap_longitude

from .grid import PopulationGrid
from .overlap import ground_without_data, no_overlap, people_outside, points_nearby

# A point's ground reaches as far as this neighbour. Among points scattered at random, that leaves a place unclaimed
# only where all those around it have close neighbours, while a town's points do not claim the empty land beyond.
_NEIGHBOUR = 4
# An enclosed hole is claimed if all of it is within this many reaches. A judgement: wider ones are lakes or wilderness.
_WIDEST_HOLE = 3


def from_points(
    x: Array, y: Array, people: Array, crs: CRS | None, window: Window | None, name: str, *, controls: bool = False
) -> Population:
    """Spread the people at points over the ground that is nearest to each, or count controls in their cells.

    Parameters
    ----------
    x, y, people : ndarray
        The points, and how many are at each.
    crs : CRS or None
        Their CRS.
    window : Window or None
        The area. None means the box around the points, with a margin.
    name : str
        What to call them in messages.
    controls : bool, default False
        Whether they are a sample of the population.

    Returns
    -------
    Population

    Raises
    ------
    InputError
        If nobody is inside the window.
    """
    window = window or infer_area(x, y, crs, 0)
    # As for events, the window's own coordinates decide, so that a case and its population are in or out together.
    with np.errstate(invalid="ignore"):
        inside = window.contains(*reproject(x, y, crs, window.crs))
    x, y = to_chart(x, y, crs, window)
    if not people[inside].sum() > 0:
        raise no_overlap(name)
    notices = people_outside(people[inside].sum(), people.sum())
    grid = PopulationGrid.over(window)
    if controls:
        x, y, people = x[inside], y[inside], people[inside]
        return Population(
            "controls", window, x, y, people, grid.count(x, y, people).astype(np.float32), None, (*notices,)
        )
    left_out = ~inside & (people > 0) & np.isfinite(x + y)
    beyond = window.surface.embed(x[left_out], y[left_out])
    place, distinct = pd.factorize(x[inside] + 1j * y[inside])
    if len(distinct) < inside.sum():
        notices.append(f"Rows of the population at one place are added up: {inside.sum():,} make {len(distinct):,}.")
    x = distinct.real.copy()
    y = distinct.imag.copy()
    summed = np.bincount(place, people[inside])
    tree = cKDTree(window.surface.embed(x, y))
    reach = _reach(tree)
    distance, nearest = tree.query(beyond)
    notices += points_nearby(people[left_out][distance <= reach[nearest]])
    owners = _nearest_ground(grid, tree, reach, x, y)
    notices += ground_without_data(grid, owners >= 0)
    cells = grid.spread(owners, x, y, summed)
    return Population("points", window, x, y, summed, cells.astype(np.float32), owners, (*notices,))


def to_chart(x: Array, y: Array, crs: CRS | None, window: Window) -> tuple[Array, Array]:
    """Convert positions in any CRS to a window's chart."""
    if window.crs is None:
        return x, y
    lon, lat = reproject(x, y, crs, LONLAT)
    with np.errstate(invalid="ignore"):
        return wrap_longitude(lon, seam(window)), lat


def seam(window: Window) -> float:
    """Find the longitude at which a window's chart begins."""
    west, _, east, _ = window.outline.bounds
    return float(west + east) / 2 - 180


def _reach(tree: cKDTree) -> Array:
    """A lone point has no spacing, and so stands for the whole window."""
    if tree.n == 1:
        return np.array([np.inf])
    return np.asarray(tree.query(tree.data, [min(_NEIGHBOUR + 1, tree.n)])[0][:, 0])


def _nearest_ground(grid: PopulationGrid, tree: cKDTree, reach: Array, x: Array, y: Array) -> Array:
    inside = grid.share > 0
    across, up = grid.points
    distance, nearest = tree.query(grid.window.surface.embed(across[inside], up[inside]))
    owners = np.full(grid.shape, -1, np.int32)
    reaches_away = np.full(grid.shape, np.inf)
    reaches_away[inside] = distance / reach[nearest]
    owners[inside] = np.where(_with_small_holes(reaches_away)[inside], nearest, -1)
    # A point always has people under it, even if its reach is less than a cell.
    row, column = grid.locate(x, y)
    free = (owners[row, column] < 0) & inside[row, column]
    owners[row[free], column[free]] = np.flatnonzero(free)
    return owners


def _with_small_holes(reaches_away: Array) -> Array:
    """The ground within reach of a point, and the shards that uneven spacing leaves between such ground."""
    reached = reaches_away <= 1
    holes, _ = ndimage.label(ndimage.binary_fill_holes(reached) & ~reached)
    wide = np.unique(holes[reaches_away > _WIDEST_HOLE])
    return np.asarray(reached | ((holes > 0) & ~np.isin(holes, wide)))
