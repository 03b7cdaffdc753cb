"""The frame pipeline: a painter's cells are blurred, and datashader regrids and shades them into a palette's levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from threading import Lock

import numpy as np
from scipy.ndimage import binary_dilation

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import Surface
from ratefield.models.core.rate import Painter, Rate

from .colours.colour_scale import ColourScale
from .smoothing import REACH, Blur, cell_height

# Cells along the longer side, for most of the globe. A judgement between sharpness and the time and bytes of a frame.
_GLOBE_SIZE = 1280
# The same for a smaller window. A judgement: it is seen whole, unlike a globe, and so needs fewer.
_REGION_SIZE = 860
# A picture that is blurred by this many pixels loses nothing in cells of two. A judgement.
_HALVING_PIXELS = 1.5
# A wider blur than this many cells is done on larger ones, so that its cost stays bounded.
_WIDEST_CELLS = 4
# datashader regrids on Numba's threads, whose simplest pool ends the process if two callers meet in it.
_REGRIDDING = Lock()

# Given the cells and the blur that rates on them are to get, makes the function that paints them for spans of time.
Prepare = Callable[[Grid, Blur], Painter]


@dataclass(frozen=True)
class Smoothing:
    """How much a picture is blurred.

    Attributes
    ----------
    pixels : float
        The standard deviation in pixels, whatever the zoom.
    length : float or None
        If given, the standard deviation on the ground, in km or input units.
    """

    pixels: float = 0.0
    length: float | None = None

    def on(self, view: Grid) -> float:
        """The standard deviation on the ground, for a view whose cells are pixels."""
        return self.pixels * cell_height(view) if self.length is None else self.length


class Canvas:
    """Paints values for one view.

    Parameters
    ----------
    prepare : Prepare
        Makes the painter.
    view : Grid
        The view, in cells of about a pixel.
    window : Window
        The watched window. Cells outside it are NaN.
    length : float
        The blur on the ground, in km or input units.
    coarseness : int
        Paint with cells at least this many pixels wide.
    exact : bool, default False
        Whether to give a value for every cell of the view. Otherwise a smooth picture has fewer, for the browser to
        stretch.

    Attributes
    ----------
    grid : Grid
        The cells of `values`.
    """

    def __init__(
        self, prepare: Prepare, view: Grid, window: Window, length: float, coarseness: int, exact: bool = False
    ) -> None:
        self.view = view
        self.length = length
        pixels = length / cell_height(view)
        coarseness = max(coarseness, 1 + (pixels >= _HALVING_PIXELS))
        self.grid = view if exact else view.coarser(coarseness)
        self._inner = view.coarser(max(coarseness, ceil(pixels / _WIDEST_CELLS)))
        cells, self._crop = _padded(self._inner, window, REACH * length / cell_height(self._inner))
        watched = _watched(cells, window, generous=self._inner != self.grid)
        self._paint = prepare(cells, Blur(cells, watched, length))
        shown = watched[self._crop] if self._inner == self.grid else _watched(self.grid, window)
        self._unwatched = None if shown.all() else ~shown
        self._window = window
        # Painters fill caches as they go, and tabs that show the same example share one.
        self._lock = Lock()

    def values(self, spans: Array) -> Array:
        """Paint the grid for some spans of time. Several threads may call this.

        Parameters
        ----------
        spans : ndarray
            A row of start and end, as numbers, for each span. If they are partly watched, only that part counts.

        Returns
        -------
        ndarray
            The values, with the shape of the grid. For a rate they are its means over each cell and the spans.
        """
        watched = times.overlap(spans, self._window.spans)
        with self._lock:
            values = self._paint(watched if len(watched) else spans)[self._crop]
        values = regrid(values, self.grid)
        return values if self._unwatched is None else np.where(self._unwatched, np.float32("nan"), values)


@dataclass(frozen=True, eq=False)
class Raster:
    """A quantity that can be painted at any place and time.

    Attributes
    ----------
    title : str
        What it shows. It is empty for the plain rate.
    window : Window
        The watched window.
    prepare : Prepare
        Makes its painter.
    smoothing : Smoothing
        The blur that `prepare` is given.
    scale : ColourScale or None
        Its colours. None means those of the plain rate.
    coarseness : int
        Paint with cells this many times as wide, for what is costly or smooth.
    evidence : Prepare or None
        For a risk, paints what its outlines and hatching are drawn from.
    is_still : bool
        Whether it has a period of its own, which its title names, and so is the same in every frame.
    """

    title: str
    window: Window
    prepare: Prepare
    smoothing: Smoothing
    scale: ColourScale | None = None
    coarseness: int = 1
    evidence: Prepare | None = None
    is_still: bool = False

    def canvas(self, view: Grid, magnified: float | None = None) -> Canvas:
        """Get ready to paint a view.

        Parameters
        ----------
        view : Grid
            Its cells are about a pixel each.
        magnified : float, optional
            For an image, which needs a value for every cell: how many of its pixels make one of a screen's.

        Returns
        -------
        Canvas
            It is worth keeping while the view stays still.
        """
        length = replace(self.smoothing, pixels=self.smoothing.pixels * (magnified or 1)).on(view)
        return Canvas(self.prepare, view, self.window, length, self.coarseness, exact=magnified is not None)


def blurred(rate: Rate) -> Prepare:
    """Paint a rate under the picture's blur.

    Parameters
    ----------
    rate : Rate
        Any rate.

    Returns
    -------
    Prepare
    """

    def prepare(grid: Grid, blur: Blur) -> Painter:
        paint = rate.painter(grid)
        return lambda spans: blur(paint(spans))

    return prepare


def regrid(values: Array, grid: Grid) -> Array:
    """Move values to other cells over the same bounds, with datashader: by their mean, or by linear interpolation.

    Parameters
    ----------
    values : ndarray
        A grid of values, which may hold NaN.
    grid : Grid
        The new cells.

    Returns
    -------
    ndarray
    """
    if values.shape == grid.shape:
        return values
    import datashader
    import xarray

    # It interpolates between the centres of the outermost cells, so both grids get a margin that makes those coincide.
    growth = np.divide(grid.shape, values.shape)
    margins = np.where(growth > 1, np.rint((growth + 1) / 2), 0).astype(int)
    values = np.pad(values.astype(np.float32), np.minimum(margins, 1)[:, None], "edge")
    # It finds the cells' size from their centres, and so needs two each way.
    values = np.ascontiguousarray(np.broadcast_to(values, np.maximum(values.shape, 2)))
    rows, columns = values.shape
    source = xarray.DataArray(values, {"y": np.arange(rows) + 0.5, "x": np.arange(columns) + 0.5}, ("y", "x"))
    below, beside = margins.tolist()
    canvas = datashader.Canvas(grid.columns + 2 * beside, grid.rows + 2 * below, (0, columns), (0, rows))
    with _REGRIDDING:
        moved = canvas.raster(source, agg="mean").data
    return np.asarray(moved[below : below + grid.rows, beside : beside + grid.columns])


def overview_grid(window: Window, bounds: tuple[float, float, float, float] | None = None) -> Grid:
    """Choose the grid on which a whole window is painted.

    Parameters
    ----------
    window : Window
        The watched window.
    bounds : tuple of float, optional
        A part of it to take in its place.

    Returns
    -------
    Grid
        A grid over its bounds.
    """
    west, _, east, _ = bounds = bounds or window.outline.bounds
    return Grid.fitting(window.surface, bounds, _GLOBE_SIZE if window.crs and east - west > 200 else _REGION_SIZE)


def _padded(grid: Grid, window: Window, cells: float) -> tuple[Grid, tuple[slice, slice]]:
    """Widen a grid so that the blur sees the events just out of view. Also give the part that is the grid itself."""
    low = np.array(grid.bounds[:2])
    high = np.array(grid.bounds[2:])
    step = np.array(grid.step)
    room = np.array([low - window.outline.bounds[:2], window.outline.bounds[2:] - high]) / step
    before, after = np.clip(np.floor(room + 1e-6), 0, ceil(cells)).astype(int)
    if grid.surface is Surface.SPHERE and window.is_globe and grid.east - grid.west < 300:
        before[0] = after[0] = min(ceil(cells), int(30 / step[0]))
    west, south = (low - before * step).tolist()
    east, north = (high + after * step).tolist()
    columns, rows = (before + after + np.array([grid.columns, grid.rows])).tolist()
    wider = replace(grid, west=west, south=south, east=east, north=north, columns=columns, rows=rows)
    return wider, (slice(before[1], before[1] + grid.rows), slice(before[0], before[0] + grid.columns))


def _watched(grid: Grid, window: Window, generous: bool = False) -> Array:
    """Cells that will be interpolated also count beside the window, so that its edge does not fade."""
    if window.is_globe:
        return np.ones(grid.shape, dtype=bool)
    watched = grid.watched(window)
    return np.asarray(binary_dilation(watched, np.ones((3, 3))) | ~watched.any()) if generous else watched
