"""The grid that a population is put on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from ratefield.data._utils.arrays import Array
from ratefield.data.core.window import Window
from ratefield.data.geometry import polygons
from ratefield.data.geometry.coverage import coverage
from ratefield.data.geometry.surface import Surface

# The cells along the grid's longer side. It is a judgement that trades detail against the size of a saved fit.
SIDE = 512
# Edges are cut to this fraction of the extent before they are bent. It is a judgement of how fine is enough.
PIECES = 1024


@dataclass(frozen=True)
class Grid:
    """Equal steps of the chart over the bounds of a window's outline.

    Attributes
    ----------
    window : Window
        The window.
    shape : tuple[int, int]
        The number of rows, which run from south to north, and of columns.
    """

    window: Window
    shape: tuple[int, int]

    @classmethod
    def over(cls, window: Window) -> Self:
        """Lay out cells that are nearly square on the ground."""
        west, south, east, north = window.outline.bounds
        narrowing = np.cos(np.radians((south + north) / 2)) if window.crs else 1
        sides = np.array([north - south, (east - west) * narrowing])
        rows, columns = np.maximum(np.rint(SIDE * sides / sides.max()), 2)
        return cls(window, (int(rows), int(columns)))

    @cached_property
    def x(self) -> Array:
        """The borders of the columns."""
        west, _, east, _ = self.window.outline.bounds
        return np.linspace(west, east, self.shape[1] + 1)

    @cached_property
    def y(self) -> Array:
        """The borders of the rows."""
        _, south, _, north = self.window.outline.bounds
        return np.linspace(south, north, self.shape[0] + 1)

    @cached_property
    def centres(self) -> tuple[Array, Array]:
        """The x and the y of every cell."""
        x, y = np.meshgrid(middles(self.x), middles(self.y))
        return x, y

    @cached_property
    def share(self) -> Array:
        """The share of each cell that is inside the window."""
        return share_inside(self.window.outline, self.x, self.y, self.window.surface)

    @cached_property
    def whole_area(self) -> Array:
        """The true area of each cell."""
        return cell_areas(self.x, self.y, self.window.surface)

    @cached_property
    def area(self) -> Array:
        """The true area of each cell's part inside the window."""
        return np.asarray(self.share * self.whole_area)

    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Find the row and column of places, or of the nearest cell for those beyond the grid."""
        rows, columns = self.shape
        row = np.clip((y - self.y[0]) / (self.y[-1] - self.y[0]) * rows, 0, rows - 1)
        column = np.clip((x - self.x[0]) / (self.x[-1] - self.x[0]) * columns, 0, columns - 1)
        return row.astype(np.int64), column.astype(np.int64)

    def count(self, x: Array, y: Array, people: Array) -> Array:
        """Add up people in their cells. Those in a cell that misses the window go to the nearest that does not."""
        from scipy.ndimage import distance_transform_edt

        row, column = self.locate(x, y)
        if not self.share[row, column].all():
            nearest = distance_transform_edt(self.share == 0, return_distances=False, return_indices=True)
            row, column = nearest[:, row, column]
        counts = np.bincount(row * self.shape[1] + column, people, self.share.size)
        return counts.reshape(self.shape).astype(np.float64)

    def spread(self, owners: Array, x: Array, y: Array, people: Array) -> Array:
        """Spread each place's people evenly over the cells that it owns. One that owns none uses the cell it is in."""
        owned = owners >= 0
        ground = np.bincount(owners[owned], self.area[owned], len(people))
        small = ground == 0
        cells = self.count(x[small], y[small], people[small])
        cells[owned] += (people / np.where(small, 1, ground))[owners[owned]] * self.area[owned]
        return cells


def middles(borders: Array) -> Array:
    """Find the middle between each border and the next."""
    return np.asarray((borders[1:] + borders[:-1]) / 2)


def cell_areas(x: Array, y: Array, surface: Surface) -> Array:
    """Measure the true areas of cells of the chart, from the borders of their columns and rows."""
    return np.outer(np.diff(surface.to_equal_area(y)) * surface.equal_area_scale, np.diff(x))


def fine_edges(outline: shapely.Geometry) -> Array:
    """List an outline's edges, in pieces short enough to stay nearly straight in other coordinates."""
    west, south, east, north = outline.bounds
    return polygons.edges(outline, max(east - west, north - south) / PIECES)


def share_inside(outline: shapely.Geometry, x: Array, y: Array, surface: Surface) -> Array:
    """Find the share of each cell's true area that is inside an outline, from the borders of the columns and rows."""
    edges = fine_edges(outline)
    edges[..., 1] = surface.to_equal_area(edges[..., 1])
    return coverage(edges, x, surface.to_equal_area(y))
