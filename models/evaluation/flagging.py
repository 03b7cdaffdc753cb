"""Flagging the cells where a forecast expects the most events for their area."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import shapely

from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.geometry.polygons import polygonal
from ratefield.models.core.queries.forecasts import Forecast

if TYPE_CHECKING:
    import geopandas

# Cells along the longer side. A judgement: about two blocks of a city, and three degrees of the globe.
USUAL_SIZE = 120
# Each cell is a polygon, and a million of them is as many as a GIS opens with ease.
_LARGEST_SIZE = 1000


@dataclass(frozen=True)
class Cells:
    """A grid over an area, cut to its boundary. Arrays over its cells are flat, row by row.

    Attributes
    ----------
    grid : Grid
        The grid, on the chart.
    window : Window
        The area.
    """

    grid: Grid
    window: Window

    @classmethod
    def over(cls, window: Window, size: int) -> Self:
        """Lay a grid over a window.

        Parameters
        ----------
        window : Window
            The area.
        size : int
            Cells along the longer side.

        Returns
        -------
        Cells

        Raises
        ------
        InputError
            If the window has no area, or the size is out of range.
        """
        if not window.has_space:
            raise InputError("The events have no positions, so there are no cells to flag. Ask for the count alone.")
        if not isinstance(size, int | np.integer) or not 2 <= size <= _LARGEST_SIZE:
            raise InputError(f"The cells across the map must number from 2 to {_LARGEST_SIZE:,}, but got {size!r}.")
        return cls(Grid.fitting(window.surface, window.outline.bounds, size), window)

    @cached_property
    def shapes(self) -> Array:
        """Each cell's part of the area, as a geometry that may be empty."""
        x, y = self.grid.borders
        boxes = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None]).ravel()
        tree = shapely.STRtree(boxes)
        inside = tree.query(self.window.outline, "covers")
        cut = np.setdiff1d(tree.query(self.window.outline, "intersects"), inside)
        shapes = np.full(len(boxes), shapely.Polygon())
        shapes[inside] = boxes[inside]
        shapes[cut] = [polygonal(part) for part in shapely.intersection(boxes[cut], self.window.outline)]
        return shapes

    @cached_property
    def area(self) -> Array:
        """The true area of each cell's part."""
        part = shapely.area(self.shapes).reshape(self.grid.shape) / np.prod(self.grid.step)
        return np.asarray(part * self.grid.cell_area).ravel()

    def rate(self, forecast: Forecast) -> Array:
        """Find a forecast's mean rate in each cell.

        Parameters
        ----------
        forecast : Forecast
            For this area.

        Returns
        -------
        ndarray
        """
        # Not through `to_xarray`, which takes seconds to follow a boundary, and a back-test asks many times.
        return np.asarray(forecast._rate.painter(self.grid)(forecast.window.spans), dtype=float).ravel()

    def count(self, x: Array, y: Array) -> Array:
        """Count events in each cell.

        Parameters
        ----------
        x, y : ndarray
            Positions in the area, on the chart.

        Returns
        -------
        ndarray
        """
        cells = np.ravel_multi_index(self.grid.locate(x, y), self.grid.shape)
        return np.bincount(cells, minlength=self.grid.rows * self.grid.columns)

    def top(self, density: Array, share: float) -> Array:
        """Choose the densest cells, as many as come nearest to a share of the area, and at least one.

        Parameters
        ----------
        density : ndarray
            A value for each cell.
        share : float
            Between 0 and 1.

        Returns
        -------
        ndarray
            The cells' numbers, densest first.
        """
        order = np.argsort(-density, kind="stable")
        order = order[self.area[order] > 0]
        covered = np.cumsum(self.area[order]) / self.area.sum()
        return order[: np.argmin(np.abs(covered - share)) + 1]


def check_share(share: Any) -> float:
    """Refuse a share of the area that is not between 0 and 1.

    Parameters
    ----------
    share : object
        What was given.

    Returns
    -------
    float
    """
    if not isinstance(share, int | float | np.floating) or not 0 < share < 1:
        raise InputError(f"The share of the area must be between 0 and 1, such as 0.05 for 5%, but got {share!r}.")
    return float(share)


def top_cells(forecast: Forecast, share: float = 0.05, *, size: int = USUAL_SIZE) -> "geopandas.GeoDataFrame":
    """Flag the share of a forecast's area in which its rate is highest.

    `backtest` with `top` says how many of the events such cells caught in the past.

    Parameters
    ----------
    forecast : Forecast
        From a model with positions.
    share : float, default 0.05
        The share of the true area to flag, between 0 and 1. It is met to the nearest cell.
    size : int, default 120
        Cells along the longer side.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each cell, highest first: its `rank`, mean `rate` in the model's unit, `expected` count, `area`, and
        `geometry`, cut to the forecast's area. With a CRS, that is in longitude and latitude, and areas are in km².

    Raises
    ------
    InputError
        If the forecast has no area, or `share` or `size` is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create, evaluation
    >>> x, y, t = np.random.default_rng(0).random((3, 200))
    >>> model = create("constant").fit(Events(x, y, t, Window.box(0, 0, 1, 1, start=0, end=1)))
    >>> cells = evaluation.top_cells(model.forecast(0.5), 0.1, size=10)
    >>> len(cells), round(cells["expected"].sum())
    (10, 10)
    """
    import geopandas

    window = forecast.window
    cells = Cells.over(window, size)
    rate = cells.rate(forecast)
    chosen = cells.top(rate, check_share(share))
    columns = {
        "rank": np.arange(len(chosen)) + 1,
        "rate": rate[chosen],
        "expected": rate[chosen] * cells.area[chosen] * window.duration,
        "area": cells.area[chosen],
    }
    return geopandas.GeoDataFrame(columns, geometry=cells.shapes[chosen], crs=window.crs and LONLAT)
