"""A rate as a labelled grid, in the events' own coordinates, following the CF conventions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
import xarray

from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.crs import is_lonlat
from ratefield.data.geometry.surface import Surface
from ratefield.models.core.rate import Rate
from ratefield.models.core.time_bins import Frames

# A judgement: at four bytes each, this many values take 2 GB.
MAX_VALUES = 500_000_000
# Cells that the boundary cuts, and all cells of a projected grid, are averaged from a grid this many cells across. A
# judgement: finer follows the boundary better, and costs time as its square.
_FINE_SIZE = 2400


def to_dataarray(
    rate: Rate, window: Window, size: int, frame: Any, source: str, whole_period: bool = False
) -> xarray.DataArray:
    """The mean rate of each cell and frame, as a labelled grid.

    Parameters
    ----------
    rate : Rate
        The rate to average.
    window : Window
        The area and period to cover.
    size : int
        Cells along the longer side.
    frame : str or float or None
        The length of a frame, as in `Frames.over`. None gives the shortest usual one that makes at most 48 frames.
    source : str
        Named in the `source` attribute.
    whole_period : bool, default False
        Whether to make one frame of the whole period.

    Returns
    -------
    xarray.DataArray
        In the window's `rate_unit`, with dimensions (time, y, x) where the window has them. Unwatched cells and frames
        are NaN. The coordinates `cell_area` and `duration` turn rates into counts. A frame runs from `time` to
        `time_end`.

    Raises
    ------
    InputError
        If `size` or `frame` is not valid, or the grid would be too large.
    """
    frames = Frames.over(window, frame, most=48)
    grid = own_grid(window, size)
    values = len(frames) * (grid.columns * grid.rows if window.has_space else 1)
    if values > MAX_VALUES or len(frames) > 1_000_000:
        raise InputError(
            f"{len(frames):,} frames of that size hold {values:,} values, over the limit of {MAX_VALUES:,} values or "
            "a million frames. Choose longer frames, a shorter period or a smaller size."
        )
    edges = frames.edges([0, len(frames)] if whole_period else None)
    spans = [times.overlap(edges[None, i : i + 2], window.spans) for i in range(len(edges) - 1)]
    duration = np.array([times.span_length(watched) for watched in spans])
    attributes = {"units": window.rate_unit, "long_name": "mean event rate", "source": f"ratefield {source}"}
    coordinates: dict[str, Any] = {}
    if window.has_time:
        coordinates["time"] = ("time", _rounded(edges[:-1], window), {"long_name": "start of the frame"})
        coordinates["time_end"] = ("time", _rounded(edges[1:], window), {"long_name": "end of the frame"})
        coordinates["duration"] = (
            "time",
            duration,
            {"long_name": "watched time in the frame" + ", in days" * window.is_dated},
        )
    if not window.has_space:
        counts = np.array([rate.counts(window, watched).sum() if len(watched) else np.nan for watched in spans])
        return xarray.DataArray(
            counts / np.where(duration > 0, duration, 1), coordinates, ("time",), "rate", attributes
        )
    area, paint = _cell_means(rate, window, grid)
    data = np.full((len(spans), *grid.shape), np.nan, dtype=np.float32)
    for index, watched in enumerate(spans):
        if len(watched):
            data[index] = paint(watched)
    axes = {axis.get("axis"): axis for axis in window.crs.cs_to_cf()} if window.crs else {}
    coordinates |= {"x": ("x", grid.x, axes.get("X", {})), "y": ("y", grid.y, axes.get("Y", {}))}
    area_unit = {"units": "km2"} if window.crs else {}
    coordinates["cell_area"] = (("y", "x"), area, {"long_name": "area of the cell inside the window", **area_unit})
    dimensions = ("time", "y", "x") if window.has_time else ("y", "x")
    if window.crs is not None:
        coordinates["spatial_ref"] = ((), np.int32(0), window.crs.to_cf())
        attributes |= {"crs": window.crs.to_string(), "grid_mapping": "spatial_ref"}
    return xarray.DataArray(data if window.has_time else data[0], coordinates, dimensions, "rate", attributes)


def own_grid(window: Window, size: int) -> Grid:
    """A grid over the window in its own coordinates. A projected one is laid out like a plane.

    Parameters
    ----------
    window : Window
        The area to cover.
    size : int
        Cells along the longer side.

    Returns
    -------
    Grid
    """
    if not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"size must be a whole number of cells, 1 or more, but got {size!r}.")
    geometry = window.geometry or window.outline
    return Grid.fitting(Surface.SPHERE if is_lonlat(window.crs) else Surface.PLANE, geometry.bounds, size)


def _cell_means(rate: Rate, window: Window, grid: Grid) -> tuple[Array, Callable[[Array], Array]]:
    """Each cell's area inside the window, and a painter of the mean over that part; NaN where there is none."""
    if grid.surface is window.surface and window.outline.covers(shapely.box(*grid.bounds)):
        return np.broadcast_to(grid.cell_area, grid.shape).copy(), rate.painter(grid)
    split = max(2, -(-_FINE_SIZE // max(grid.shape)))
    if grid.surface is window.surface:
        fine = grid.finer(split, split)
    else:
        fine = Grid.fitting(window.surface, window.outline.bounds, max(grid.shape) * split)
    inside = np.flatnonzero(fine.watched(window))
    x, y = (axis[inside] for axis in fine.centres())
    if grid.surface is not window.surface:
        x, y = window.from_chart(x, y)
    cell = np.ravel_multi_index(grid.locate(x, y), grid.shape)
    weight = fine.cell_area[inside // fine.columns, 0]
    area = np.bincount(cell, weight, grid.rows * grid.columns)
    paint = rate.painter(fine)

    def paint_means(spans: Array) -> Array:
        held = np.bincount(cell, paint(spans).ravel()[inside] * weight, len(area))
        return np.reshape(np.divide(held, area, out=np.full(len(area), np.nan), where=area > 0), grid.shape)

    return area.reshape(grid.shape), paint_means


def _rounded(numbers: Array, window: Window) -> Array:
    instants = times.from_numbers(numbers, window.is_dated)
    return (instants + np.timedelta64(500, "us")).astype("datetime64[ms]") if window.is_dated else instants
