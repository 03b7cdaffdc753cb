"""A regular grid of cells on the chart: the one shape in which rates and populations become rasters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.geometry import polygons
from ratefield.data.geometry.coverage import share_inside
from ratefield.data.geometry.surface import Surface, wrap_longitude

from .window import Window

# A judgement: one array of doubles this size takes 320 MB, and painting needs a few.
MAX_CELLS = 40_000_000


@dataclass(frozen=True)
class Grid:
    """A regular grid on the chart. Rows run from south to north.

    Attributes
    ----------
    surface : Surface
        The plane or the sphere.
    west, south, east, north : float
        The outer edges, in degrees on the sphere and in input units on the plane.
    columns, rows : int
        The number of cells along each axis.
    """

    surface: Surface
    west: float
    south: float
    east: float
    north: float
    columns: int
    rows: int

    def __post_init__(self) -> None:
        if min(self.columns, self.rows) < 1 or self.columns * self.rows > MAX_CELLS:
            raise InputError(
                f"A grid of {self.columns:,} × {self.rows:,} cells is outside the limits of 1 to {MAX_CELLS:,} cells. "
                "Choose another size."
            )

    @classmethod
    def fitting(cls, surface: Surface, bounds: tuple[float, float, float, float], size: int) -> Self:
        """A grid whose cells are square on the ground at its middle.

        Parameters
        ----------
        surface : Surface
            The plane or the sphere.
        bounds : tuple of float
            West, south, east and north, on the chart.
        size : int
            Cells along the longer side.

        Returns
        -------
        Grid
        """
        west, south, east, north = bounds
        squeeze = np.cos(np.radians((south + north) / 2)) if surface is Surface.SPHERE else 1.0
        aspect = (east - west) * squeeze / (north - south)
        columns, rows = (size, size / aspect) if aspect >= 1 else (size * aspect, size)
        return cls(surface, west, south, east, north, max(1, round(columns)), max(1, round(rows)))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.rows, self.columns

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return self.west, self.south, self.east, self.north

    @property
    def step(self) -> tuple[float, float]:
        """A cell's width and height on the chart."""
        return (self.east - self.west) / self.columns, (self.north - self.south) / self.rows

    @property
    def x(self) -> Array:
        """The centre of each column."""
        return self.west + (np.arange(self.columns) + 0.5) * self.step[0]

    @property
    def y(self) -> Array:
        """The centre of each row."""
        return self.south + (np.arange(self.rows) + 0.5) * self.step[1]

    @property
    def borders(self) -> tuple[Array, Array]:
        """The borders of the columns, and those of the rows."""
        return np.linspace(self.west, self.east, self.columns + 1), np.linspace(self.south, self.north, self.rows + 1)

    @property
    def cell_area(self) -> Array:
        """The true area of a cell in each row, in km² or squared input units, of shape (rows, 1)."""
        edges = self.surface.to_equal_area(self.borders[1])
        return np.asarray(np.diff(edges)[:, None] * self.step[0] * self.surface.equal_area_scale)

    def coarser(self, factor: int) -> "Grid":
        """A grid of the same bounds with fewer cells.

        Parameters
        ----------
        factor : int
            Divides the columns and the rows, which are rounded up.

        Returns
        -------
        Grid
        """
        return replace(self, columns=-(-self.columns // factor), rows=-(-self.rows // factor))

    def finer(self, across: int, up: int) -> "Grid":
        """The grid that divides each cell, and whose rasters `pooled` brings back to this one.

        Parameters
        ----------
        across, up : int
            The columns and the rows into which a cell is divided.

        Returns
        -------
        Grid
        """
        return replace(self, columns=self.columns * across, rows=self.rows * up)

    def pooled(self, fine: "Grid", values: Array) -> Array:
        """Each cell's mean, by true area, of a raster on a finer grid.

        Parameters
        ----------
        fine : Grid
            As `finer` gives it.
        values : ndarray
            One for each of its cells.

        Returns
        -------
        ndarray of shape (rows, columns)
            In single precision.
        """
        held = (values.reshape(fine.shape) * fine.cell_area).reshape(self.rows, -1, fine.columns).sum(axis=1)
        return np.asarray(held.reshape(*self.shape, -1).sum(axis=2) / self.cell_area, dtype=np.float32)

    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Find places of the chart in the grid.

        Parameters
        ----------
        x, y : ndarray
            The places. Longitudes may be in any turn of the globe. One outside the grid gets the nearest cell.

        Returns
        -------
        row, column : ndarray
        """
        if self.surface is Surface.SPHERE:
            x = wrap_longitude(x, (self.west + self.east) / 2 - 180)
        row = np.clip((y - self.south) / (self.north - self.south) * self.rows, 0, self.rows - 1)
        column = np.clip((x - self.west) / (self.east - self.west) * self.columns, 0, self.columns - 1)
        return row.astype(np.int64), column.astype(np.int64)

    def area_inside(self, window: Window) -> Array:
        """The true area of each cell's part inside a window. The areas of windows that divide another add up to its.

        Parameters
        ----------
        window : Window
            On the grid's surface. Its period is ignored.

        Returns
        -------
        ndarray of shape (rows, columns)
        """
        outline = window.outline
        if self.surface is Surface.SPHERE and not self.west <= outline.bounds[0] <= outline.bounds[2] <= self.east:
            outline = polygons.wrapped(outline, (self.west + self.east) / 2 - 180)
        return np.asarray(share_inside(outline, *self.borders, self.surface) * self.cell_area)

    def centres(self) -> tuple[Array, Array]:
        """The centre of every cell, row by row.

        Returns
        -------
        x, y : ndarray of shape (rows × columns,)
            Chart positions.
        """
        x, y = np.meshgrid(self.x, self.y)
        return x.ravel(), y.ravel()

    def watched(self, window: Window) -> Array:
        """Which cells have their centre in the window.

        Parameters
        ----------
        window : Window
            On the grid's surface.

        Returns
        -------
        ndarray of bool, of shape (rows, columns)
        """
        return window.covers_chart(*self.centres()).reshape(self.shape)
