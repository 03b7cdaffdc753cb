"""Grids of bytes as the browser takes them."""

import zlib
from typing import Any

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.core.grid import Grid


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
