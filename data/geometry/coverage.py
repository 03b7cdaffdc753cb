"""The exact area that shapes cover in each cell of a grid, from their edges alone."""

import numpy as np
import shapely

from ratefield.data._utils.arrays import Array

from . import polygons
from .surface import Surface

# Running sums leave rounding errors near 1e-13 of the largest value. Anything below this share of it is taken for one.
ROUNDING = 1e-10
# Edges are cut to this fraction of the extent before they are bent. It is a judgement of how fine is enough.
PIECES = 1024


def fine_edges(outline: shapely.Geometry) -> Array:
    """List an outline's edges, in pieces short enough to stay nearly straight in other coordinates."""
    west, south, east, north = outline.bounds
    return polygons.edges(outline, max(east - west, north - south) / PIECES)


def share_inside(outline: shapely.Geometry, x: Array, y: Array, surface: Surface) -> Array:
    """Find the share of each cell's true area that is inside an outline, from the borders of the columns and rows."""
    edges = fine_edges(outline)
    edges[..., 1] = surface.to_equal_area(edges[..., 1])
    return coverage(edges, x, surface.to_equal_area(y))


def coverage(edges: Array, x: Array, y: Array) -> Array:
    """Find the share of each cell that lies inside an outline.

    Parameters
    ----------
    edges : ndarray of shape (n, 2, 2)
        The start and end of each edge, directed so that the inside is always on the same side.
    x, y : ndarray
        The increasing borders of the columns and of the rows.

    Returns
    -------
    ndarray of shape (rows, columns)
    """
    share: Array = np.abs(mean_heights(edges, np.ones((1, len(edges))), x, y)[0])
    share[share < ROUNDING * share.max()] = 0
    share[share > 1 - ROUNDING] = 1
    return share


def mean_heights(edges: Array, steps: Array, x: Array, y: Array) -> Array:
    """Average surfaces that are flat between edges over each cell of a grid.

    Parameters
    ----------
    edges : ndarray of shape (n, 2, 2)
        The start and end of each edge.
    steps : ndarray of shape (surfaces, n)
        How much higher each surface is on an edge's left than on its right. Far away, all are 0.
    x, y : ndarray
        The increasing borders of the columns and of the rows.

    Returns
    -------
    ndarray of shape (surfaces, rows, columns)
    """
    rows = len(y) - 1
    columns = len(x) - 1
    x0, y0, x1, y1 = edges.reshape(-1, 4).T
    edge, row, y0, y1, x0, x1 = _cut(y0, y1, x0, x1, y)
    piece, column, x0, x1, y0, y1 = _cut(x0, x1, y0, y1, x)
    row = row[piece]
    counted = (row >= 0) & (row < rows) & (column < columns)
    row = row[counted]
    column = column[counted]
    fall = (y0 - y1)[counted] / np.diff(y)[row]
    # A piece raises the part of its own cell that is east of it, and the whole of each later cell in the row.
    held = column.clip(0)
    west = (((x0 + x1)[counted] / 2 - x[held]) / np.diff(x)[held]).clip(0, 1)
    cell = row * (columns + 1) + held
    heights = np.empty((len(steps), rows, columns))
    for height, step in zip(heights, steps[:, edge[piece[counted]]], strict=True):
        rises = np.concatenate([step * fall * (1 - west), step * fall * west])
        changes = np.bincount(np.concatenate([cell, cell + 1]), rises, rows * (columns + 1))
        np.cumsum(changes.reshape(rows, -1)[:, :-1], axis=1, out=height)
    return heights


def _cut(a0: Array, a1: Array, b0: Array, b1: Array, borders: Array) -> tuple[Array, ...]:
    """Cut segments where `a` crosses a border. Each piece gets its segment, its interval, and its ends in a and b."""
    low = np.minimum(a0, a1)
    high = np.maximum(a0, a1)
    first = np.searchsorted(borders, low, "right")
    pieces = np.maximum(np.searchsorted(borders, high, "left") - first, 0) + 1
    segment = np.repeat(np.arange(len(a0)), pieces)
    interval = np.arange(len(segment)) + (first - np.cumsum(pieces) + pieces)[segment]
    open_ended = np.concatenate([[-np.inf], borders, [np.inf]])
    a0, a1, b0, b1 = (values[segment] for values in (a0, a1, b0, b1))
    start = a0.clip(open_ended[interval], open_ended[interval + 1])
    end = a1.clip(open_ended[interval], open_ended[interval + 1])
    slope = (b1 - b0) / np.where(a0 == a1, 1, a1 - a0)
    return segment, interval - 1, start, end, b0 + slope * (start - a0), b1 + slope * (end - a1)
