"""Grids of bytes as the browser takes them."""

import zlib
from typing import Any

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid


def placement(grid: Grid) -> dict[str, Any]:
    """Say where a grid lies.

    Parameters
    ----------
    grid : Grid
        The cells.

    Returns
    -------
    dict
        Its bounds, columns and rows.
    """
    return {"bounds": [float(side) for side in grid.bounds], "columns": grid.columns, "rows": grid.rows}


def tile(grid: Grid, levels: Array) -> dict[str, Any]:
    """Compress a level for each cell of a grid.

    Parameters
    ----------
    grid : Grid
        The cells.
    levels : ndarray
        Bytes, in the grid's shape.

    Returns
    -------
    dict
        The `placement`, and the compressed "levels".
    """
    # Run-length matching alone is several times faster than the usual search, and shrinks a frame nearly as much.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return placement(grid) | {"levels": packer.compress(np.ascontiguousarray(levels).data) + packer.flush()}


def dots(grid: Grid, counts: Array, layer: int) -> dict[str, Any]:
    """List the cells that hold events.

    Parameters
    ----------
    grid : Grid
        The cells.
    counts : ndarray
        The events in each.
    layer : int
        The place of their layer among those that are drawn.

    Returns
    -------
    dict
        The `placement`, and doubles: the cells' numbers, and then their counts.
    """
    cells = np.flatnonzero(counts.ravel() != 0)
    both = np.concatenate([cells, counts.ravel()[cells]], dtype=np.float64)
    return placement(grid) | {"cellsAndCounts": both.tobytes(), "layer": layer}
