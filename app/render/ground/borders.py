"""The edges of windows and regions, as lines to draw over a rate."""

import numpy as np
import shapely

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.polygons import polygons_of


def edge(window: Window) -> list[Array]:
    """Trace the edge of a window's area.

    Parameters
    ----------
    window : Window
        Any window. The whole globe, and time alone, have no edge.

    Returns
    -------
    list[ndarray]
        Rings, each with a row of chart coordinates for every point.
    """
    if window.is_globe or not window.has_space:
        return []
    return rings(window.outline, window.crs is not None)


def rings(shape: shapely.Geometry, spherical: bool) -> list[Array]:
    """Trace the edge of a shape.

    Parameters
    ----------
    shape : shapely.Geometry
        Polygons on the chart.
    spherical : bool
        Whether they are in degrees, and so need enough points to bend with the globe.

    Returns
    -------
    list[ndarray]
        Rings, each with a row of chart coordinates for every point.
    """
    outline = shapely.segmentize(shape, 1.0) if spherical else shape
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons_of(outline))]


def pack(lines: list[Array]) -> bytes:
    """Encode lines for the browser.

    Parameters
    ----------
    lines : list[ndarray]
        Each has a row of two coordinates for every point.

    Returns
    -------
    bytes
        Pairs of doubles, with a pair of NaN after each line.
    """
    pieces = [piece for line in lines for piece in (line, np.full((1, 2), np.nan))]
    return np.concatenate([np.empty((0, 2)), *pieces]).tobytes()
