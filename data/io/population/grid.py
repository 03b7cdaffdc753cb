"""The grid that a population is put on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.core.window import Window
from ratefield.data.geometry.coverage import share_inside
from ratefield.data.geometry.surface import Surface

# The cells along the grid's longer side. It is a judgement that trades detail against the size of a saved fit.
SIDE = 512


@dataclass(frozen=True)
class PopulationGrid(Grid):
    """A grid over the bounds of a window's outline, into whose cells people are put.

    Attributes
    ----------
    window : Window
        The window.
    """

    window: Window

    @classmethod
    def over(cls, window: Window, shape: tuple[int, ...] | None = None) -> Self:
        """Lay out so many rows and columns, or by default cells that are nearly square on the ground."""
        rows, columns = shape or np.maximum(Grid.fitting(window.surface, window.outline.bounds, SIDE).shape, 2)
        west, south, east, north = window.outline.bounds
        return cls(window.surface, west, south, east, north, int(columns), int(rows), window)

    @cached_property
    def share(self) -> Array:
        """The share of each cell that is inside the window."""
        return share_inside(self.window.outline, *self.borders, self.surface)

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """The x and the y of every cell's centre, in the grid's shape."""
        x, y = np.meshgrid(self.x, self.y)
        return x, y

    @cached_property
    def area(self) -> Array:
        """The true area of each cell's part inside the window."""
        return np.asarray(self.share * self.cell_area)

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
