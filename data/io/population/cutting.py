"""Cutting a population that has been read to another window."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core.population import Population
from ratefield.data.core.window import Window
from ratefield.data.geometry import polygons
from ratefield.data.geometry.coverage import share_inside
from ratefield.data.geometry.crs import LONLAT

from .grid import PopulationGrid
from .gridded import turned
from .overlap import for_any_window, ground_without_data, no_overlap, people_outside
from .points import from_points, seam, to_chart
from .regridding import regrid

_NAME = "The population's layer"


def cut(population: Population, window: Window) -> Population:
    """Cut a population to a window, so that the totals of windows that divide its own add up to its total.

    Points and controls are in or out. A polygon or cell gives the share of its ground that is inside.

    Parameters
    ----------
    population : Population
        The population.
    window : Window
        The new area, with no period.

    Returns
    -------
    Population
        The same object, if the area is the same.

    Raises
    ------
    InputError
        If only one of the two has a CRS, or nobody is inside the window.
    """
    old = population.window
    if old.surface != window.surface:
        raise InputError("Only one of the population and the events has a CRS. Read it again with the events' window.")
    if old.outline.equals_exact(window.outline, 0) or old.outline.equals(window.outline):
        return population
    chart = window.crs and LONLAT
    if population.kind in ("points", "controls"):
        controls = population.kind == "controls"
        part = from_points(population.x, population.y, population.people, chart, window, _NAME, controls=controls)
        return replace(part, notices=for_any_window(population.notices) + part.notices)
    rows, columns = population.cells.shape
    before = PopulationGrid.over(old, (rows, columns))
    shared = polygons.polygonal(
        old.outline & (polygons.wrapped(window.outline, seam(old)) if chart else window.outline)
    )
    if shared.is_empty:
        raise no_overlap(_NAME)
    inside = np.where(before.share > 0, before.share, 1)
    kept = np.minimum(share_inside(shared, *before.borders, old.surface) / inside, 1)
    share = _share_of_places(population, before, kept, window)
    used = share > 0
    people = (population.people * share)[used]
    if not people.sum() > 0:
        raise no_overlap(_NAME)
    x, y = to_chart(population.x[used], population.y[used], chart, window)
    grid = PopulationGrid.over(window)
    owners = slices = None
    if population.owners is None:
        borders, column = turned(before.borders[0], window) if chart else (before.borders[0], np.arange(columns))
        live = (kept > 0)[:, column] & (column >= 0)
        cells, *moved = (
            regrid((own / inside)[:, column] * (column >= 0), live, borders, before.borders[1], None, grid)
            for own in (population.cells, *(() if population.slices is None else population.slices))
        )
        if moved:
            slices = np.array(moved, np.float32) * np.float32(people.sum() / max(cells.sum(), 1e-30))
        cells = cells * (people.sum() / cells.sum()) if cells.any() else grid.count(x, y, people)
    else:
        across, up = to_chart(*grid.points, chart, old)
        west, south, east, north = old.outline.bounds
        known = (grid.share > 0) & (west <= across) & (across <= east) & (south <= up) & (up <= north)
        renumbered = np.append(np.where(used, np.cumsum(used) - 1, -1), -1)
        owners = np.where(known, renumbered[population.owners[before.locate(across, up)]], -1).astype(np.int32)
        cells = grid.spread(owners, x, y, people)
    known = np.array((kept * before.area).sum() / window.area) if owners is None else owners >= 0
    overlap = people_outside(people.sum(), population.total) + ground_without_data(grid, known)
    notices = (*for_any_window(population.notices), *overlap)
    return replace(
        population,
        window=window,
        x=x,
        y=y,
        people=people,
        cells=cells.astype(np.float32),
        owners=owners,
        notices=notices,
        slices=slices,
    )


def _share_of_places(population: Population, grid: PopulationGrid, kept: Array, window: Window) -> Array:
    """The share of each place that is kept, from that of each cell. A place with no cell of its own is in or out."""
    if population.owners is None:
        held = population.cells > 0
        x, y = grid.points
        owner = cKDTree(np.column_stack([population.x, population.y])).query(np.column_stack([x[held], y[held]]))[1]
        weight = population.cells[held].astype(np.float64)
    else:
        held = population.owners >= 0
        owner = population.owners[held]
        weight = grid.area[held]
    whole = np.bincount(owner, weight, len(population.people))
    part = np.bincount(owner, weight * kept[held], len(whole))
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), window.covers_chart(population.x, population.y))
