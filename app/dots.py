"""Events gathered into the cells of a frame by datashader."""

from functools import cached_property

import numpy as np
import pandas as pd

from ratefield.data import Events, Window
from ratefield.data.archive import in_memory
from ratefield.data.arrays import Array
from ratefield.data.surface import Surface, wrap_longitude
from ratefield.data.times import describe_instant
from ratefield.models.grid import Grid

_MOST_MARKS = 10


class Dots:
    """For an archive, `drawn` is its sample, and counts through time are estimated from that."""

    def __init__(self, events: Events) -> None:
        self.events, self.drawn = events, in_memory(events)

    def between(self, edges: Array) -> Array:
        """How many events fall between consecutive times. The period's end belongs to the last interval."""
        return np.diff(self._rank(edges)) * self.drawn.weight

    def counts(self, grid: Grid, span: Array) -> Array:
        first, last = self._rank(span.ravel())
        x, y, _ = (axis[first:last] for axis in self._by_time)
        return count_points(grid, x, y)

    def inside(self, window: Window) -> Array:
        """The positions of the events in a window's area."""
        (x, y, _), (_, south, _, north) = self.drawn.chart, window.outline.bounds
        band = np.flatnonzero((y >= south) & (y <= north))
        return np.asarray(band[window.covers_chart(x[band], y[band])])

    def describe_near(self, box: list[float], span: list[float]) -> list[str]:
        """The time and marks of the event nearest to the middle of a box, among those in it during a span."""
        events, (x, y, t) = self.drawn, self.drawn.chart
        dx, dy = x - (box[0] + box[2]) / 2, y - (box[1] + box[3]) / 2
        dx = dx if events.crs is None else (dx + 180) % 360 - 180
        near = np.flatnonzero(
            (np.abs(dx) <= (box[2] - box[0]) / 2)
            & (np.abs(dy) <= (box[3] - box[1]) / 2)
            & (t >= span[0])
            & (t <= span[1])
        )
        if not len(near):
            return []
        row = near[np.argmin(np.hypot(dx[near], dy[near]))]
        marks = [
            f"{name}: {value}"[:70]
            for name, value in events.marks.iloc[[row], :_MOST_MARKS].astype(object).iloc[0].dropna().items()
        ]
        return [*([] if events.t is None else [describe_instant(events.t[row])]), *marks]

    def _rank(self, edges: Array) -> Array:
        t = self._by_time[2]
        return np.where(edges >= self.events.window.spans[-1, 1], len(t), np.searchsorted(t, edges))

    @cached_property
    def _by_time(self) -> tuple[Array, Array, Array]:
        x, y, t = self.drawn.chart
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
