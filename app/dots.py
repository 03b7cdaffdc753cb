"""Events gathered into the cells of a frame by datashader."""

from functools import cached_property

import numpy as np
import pandas as pd

from ratefield.data import Events
from ratefield.data.arrays import Array
from ratefield.data.surface import Surface, wrap_longitude
from ratefield.models.grid import Grid


class Dots:
    def __init__(self, events: Events) -> None:
        self.events = events

    def between(self, edges: Array) -> Array:
        """How many events fall between consecutive times. The period's end belongs to the last interval."""
        return np.diff(self._rank(edges))

    def counts(self, grid: Grid, span: Array) -> Array:
        first, last = self._rank(span.ravel())
        x, y, _ = (axis[first:last] for axis in self._by_time)
        return count_points(grid, x, y)

    def _rank(self, edges: Array) -> Array:
        t = self._by_time[2]
        return np.where(edges >= self.events.window.spans[-1, 1], len(t), np.searchsorted(t, edges))

    @cached_property
    def _by_time(self) -> tuple[Array, Array, Array]:
        x, y, t = self.events.chart
        order = np.argsort(t, kind="stable")
        return x[order], y[order], t[order]


def count_points(grid: Grid, x: Array, y: Array) -> Array:
    import datashader

    if not len(x):
        return np.zeros(grid.shape, dtype=np.uint32)
    x = wrap_longitude(x, grid.west) if grid.surface is Surface.SPHERE else x
    canvas = datashader.Canvas(
        grid.columns, grid.rows, (float(grid.west), float(grid.east)), (float(grid.south), float(grid.north))
    )
    return np.asarray(canvas.points(pd.DataFrame({"x": x, "y": y}, copy=False), "x", "y").data)
