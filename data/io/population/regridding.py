"""Moving counts from one grid to another, by the areas that their cells share."""

import numpy as np
from pyproj import CRS
from scipy import sparse
from scipy.ndimage import binary_dilation

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.coverage import ROUNDING, mean_heights
from ratefield.data.geometry.crs import LONLAT, reproject
from ratefield.data.geometry.surface import Surface, wrap_longitude

from .grid import SIDE, PopulationGrid, cell_areas, middles
from .points import to_chart

# A projected raster is cut into at least this many cells a side, whose edges are then taken as straight on the chart.
# It is a judgement: across a continent, they stray by far less than a cell of the grid.
_FEWEST = 64
# A cell that spans more degrees of longitude than this lies on a seam or near a pole, where its edges are far from
# straight. It is a judgement: twice the width of a cell when a map of the world has the fewest.
_WIDEST = 12
# The points along each side at which a projection is sampled. It is a judgement: projections bend only slowly.
SAMPLES = 65


def regrid(counts: Array, live: Array, x: Array, y: Array, crs: CRS | None, grid: PopulationGrid) -> Array:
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
    grid : PopulationGrid
        The grid.

    Returns
    -------
    ndarray
        The people in each cell of the grid. Along a curved edge of the window this is close, but not exact.
    """
    counts = counts * live
    if crs is None:
        surface = grid.window.surface
        up = _overlaps(surface.to_equal_area(y), surface.to_equal_area(grid.borders[1]))
        across = _overlaps(x, grid.borders[0])
        heights = np.diff(surface.to_equal_area(y))
        cells = (up / heights) @ counts @ (across / np.diff(x)).T
        covered = up @ live.astype(np.float64) @ across.T * surface.equal_area_scale / grid.cell_area
    else:
        # A window across 180° lies at both ends of a map of the world, and each end is warped at its own detail.
        used = np.flatnonzero(live.any(axis=0))
        runs = np.split(used, np.flatnonzero(np.diff(used) > len(x) / 2) + 1)
        ends = [(run[0], run[-1] + 1) for run in runs]
        cells, covered = np.sum([_warp(counts[:, a:b], live[:, a:b], x[a : b + 1], y, crs, grid) for a, b in ends], 0)
    return np.asarray(cells * np.minimum(grid.share / np.maximum(covered, ROUNDING), 1))


def true_areas(x: Array, y: Array, projected: CRS | None, surface: Surface) -> Array:
    """Measure the true area of each cell. A projection's scale is found at a few places, and interpolated."""
    from scipy.interpolate import make_interp_spline

    if projected is None:
        return cell_areas(x, y, surface)
    # The two steps along each axis are a small share of a cell, so that the scale is that of one place.
    across, up = (np.linspace(a[0], a[-1], 2 * SAMPLES + 1)[1::2] for a in (x, y))
    sample_x, sample_y = np.meshgrid(across, up)
    step = min(np.ptp(x), np.ptp(y)) / SAMPLES / 100
    with np.errstate(invalid="ignore"):
        east, west, north, south = (
            surface.embed(*reproject(sample_x + dx, sample_y + dy, projected, LONLAT))
            for dx, dy in ((step, 0), (-step, 0), (0, step), (0, -step))
        )
        scale = np.linalg.norm(np.cross(east - west, north - south), axis=-1) * (surface.unit_length / step / 2) ** 2
    # Beyond the rim of a map of the world there is no scale.
    placed = np.isfinite(scale)
    nominal = (projected.axis_info[0].unit_conversion_factor / 1000) ** 2
    scale[~placed] = np.median(scale[placed]) if placed.any() else nominal
    scale = make_interp_spline(across, scale, k=1, axis=1)(middles(x)) * np.diff(x)
    return np.asarray(make_interp_spline(up, scale, k=1)(middles(y)) * np.diff(y)[:, None])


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


def _warp(counts: Array, live: Array, x: Array, y: Array, crs: CRS, grid: PopulationGrid) -> tuple[Array, Array]:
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
        width = np.ptp([lon[1:, 1:], lon[1:, :-1], lon[:-1, 1:], lon[:-1, :-1]], axis=0)
        whole = live & (width < _WIDEST) & (np.abs(area) > 0)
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
    density, covered = mean_heights(
        np.concatenate(edges), np.hstack(steps), grid.borders[0], surface.to_equal_area(grid.borders[1])
    )
    density[density < ROUNDING * density.max()] = 0
    cells = density * grid.cell_area / surface.equal_area_scale
    if (torn := live & ~whole).any():
        # A cell that a seam, a pole or the map's rim tears apart is no quadrilateral, so its density is looked up.
        gap = (covered < 1 - ROUNDING) & (grid.share > 0)
        lon, lat = grid.points
        across, up = reproject(wrap_longitude(lon[gap]), lat[gap], LONLAT, crs)
        cell = np.searchsorted(y, up), np.searchsorted(x, across)
        filled = (1 - covered[gap]) * np.pad(live & binary_dilation(torn, np.ones((3, 3))), 1)[cell]
        areas = true_areas(x, y, crs, surface)
        cells[gap] += filled * np.broadcast_to(grid.cell_area, gap.shape)[gap] * np.pad(counts / areas, 1)[cell]
        covered[gap] += filled
    return cells, covered
