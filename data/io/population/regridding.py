"""Moving counts from one grid to another, by the areas that their cells share."""

import numpy as np
from pyproj import CRS
from scipy import sparse

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.coverage import ROUNDING, mean_heights

from .grid import SIDE, Grid, middles
from .points import to_chart

# A projected raster is cut into at least this many cells a side, whose edges are then taken as straight on the chart.
# It is a judgement: across a continent, they stray by far less than a cell of the grid.
_FEWEST = 64


def regrid(counts: Array, live: Array, x: Array, y: Array, crs: CRS | None, grid: Grid) -> Array:
    """Put counts on a grid, leaving out the ground that is outside its window.

    Parameters
    ----------
    counts : ndarray of shape (rows, columns)
        The people in the whole of each cell.
    live : ndarray of shape (rows, columns)
        Which cells reach into the window.
    x, y : ndarray
        The increasing borders of the columns and rows.
    crs : CRS or None
        Their CRS, or None if they are on the chart already.
    grid : Grid
        The grid.

    Returns
    -------
    ndarray
        The people in each cell of the grid. Along a curved edge of the window this is close, but not exact.
    """
    counts = counts * live
    if crs is None:
        surface = grid.window.surface
        up = _overlaps(surface.to_equal_area(y), surface.to_equal_area(grid.y))
        across = _overlaps(x, grid.x)
        heights = np.diff(surface.to_equal_area(y))
        cells = (up / heights) @ counts @ (across / np.diff(x)).T
        covered = up @ live.astype(np.float64) @ across.T * surface.equal_area_scale / grid.whole_area
    else:
        cells, covered = _warp(counts, live, x, y, crs, grid)
    return np.asarray(cells * np.minimum(grid.share / np.maximum(covered, ROUNDING), 1))


def block_sums(values: Array, size: int) -> Array:
    """Add up square blocks of cells. Those at the far edges may be smaller."""
    rows = np.add.reduceat(values, np.arange(0, values.shape[1], size), axis=1, dtype=np.float64)
    return np.add.reduceat(rows, np.arange(0, values.shape[0], size), axis=0)


def _overlaps(source: Array, target: Array) -> sparse.csr_array:
    """The length that each interval of the target shares with each of the source."""
    borders = np.union1d(source, target)
    borders = borders[(borders >= max(source[0], target[0])) & (borders <= min(source[-1], target[-1]))]
    lengths = np.diff(borders)
    lengths[lengths < ROUNDING * (target[-1] - target[0])] = 0
    index = [np.searchsorted(axis, borders[:-1], "right") - 1 for axis in (target, source)]
    return sparse.csr_array((lengths, index), shape=(len(target) - 1, len(source) - 1))


def _warp(counts: Array, live: Array, x: Array, y: Array, crs: CRS, grid: Grid) -> tuple[Array, Array]:
    """The people, and the share covered, in each cell of the grid, taking cells as quadrilaterals of the chart."""
    if (size := -(-max(counts.shape) // SIDE)) > 1:
        share = block_sums(live, size) / block_sums(np.ones_like(live), size)
        live = share > 0
        counts = block_sums(counts, size) / np.where(live, share, 1)
        x, y = (np.append(axis[:-1:size], axis[-1]) for axis in (x, y))
    elif (parts := _FEWEST // max(counts.shape)) > 1:
        counts, live = (values.repeat(parts, 0).repeat(parts, 1) for values in (counts / parts**2, live))
        x, y = (np.interp(np.arange((len(a) - 1) * parts + 1) / parts, np.arange(len(a)), a) for a in (x, y))
    surface = grid.window.surface
    lon, lat = to_chart(*np.meshgrid(x, y), crs, grid.window)
    with np.errstate(invalid="ignore"):
        corners = np.stack([lon, surface.to_equal_area(lat)], axis=-1)
        rising = corners[1:, 1:] - corners[:-1, :-1]
        falling = corners[1:, :-1] - corners[:-1, 1:]
        area = (rising[..., 0] * falling[..., 1] - rising[..., 1] * falling[..., 0]) / 2
        whole = live & (np.abs(rising[..., 0]) < 180) & (np.abs(falling[..., 0]) < 180) & (np.abs(area) > 0)
    heights = np.zeros((2, *counts.shape))
    heights[0][whole] = counts[whole] / area[whole]
    heights[1][whole] = np.sign(area[whole])
    northward = -np.diff(heights, axis=2, prepend=0, append=0)
    eastward = np.diff(heights, axis=1, prepend=0, append=0)
    edges = []
    steps = []
    for step, start, end in ((northward, corners[:-1], corners[1:]), (eastward, corners[:, :-1], corners[:, 1:])):
        used = step.any(axis=0)
        edges.append(np.stack([start[used], end[used]], axis=1))
        steps.append(step[:, used])
    density, covered = mean_heights(np.concatenate(edges), np.hstack(steps), grid.x, surface.to_equal_area(grid.y))
    density[density < ROUNDING * density.max()] = 0
    cells = density * grid.whole_area / surface.equal_area_scale
    # A cell that the chart's seam or a pole tears apart goes to the place of its middle.
    row, column = np.nonzero(live & ~whole)
    lon, lat = to_chart(middles(x)[column], middles(y)[row], crs, grid.window)
    placed = np.isfinite(lon + lat)
    return cells + grid.count(lon[placed], lat[placed], counts[row, column][placed]), covered
