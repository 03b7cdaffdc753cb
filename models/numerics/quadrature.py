"""Nodes and weights for integrals over areas and spans of time."""

from functools import lru_cache

import numpy as np
import shapely

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.geometry import polygons
from ratefield.data.geometry.surface import KM_PER_DEGREE
from ratefield.data.synthetic.poisson import RateFunction

# Gauss-Legendre nodes along each axis of a cell, which are exact to degree 5. A judgement: callers size their cells to
# the rate's smoothness, so a low order is enough.
ORDER = 3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
# A density is read at this many even points, which is enough to find small towns.
_PROBES = 2**18


def gauss(edges: Array) -> tuple[Array, Array]:
    """Three-point Gauss-Legendre rules on intervals.

    Parameters
    ----------
    edges : ndarray of shape (n, 2)
        The ends of each interval.

    Returns
    -------
    nodes, weights : ndarray of shape (n, 3)
    """
    half = (edges[:, 1:] - edges[:, :1]) / 2
    return edges[:, :1] + half * (_NODES + 1), half * _WEIGHTS


def time_nodes(spans: Array, longest: float) -> tuple[Array, Array]:
    """A composite Gauss rule over spans of time.

    Parameters
    ----------
    spans : ndarray of shape (m, 2)
        The start and end of each span, as numeric times.
    longest : float
        The longest piece that one rule may cover, in days or input units.

    Returns
    -------
    t, weight : ndarray
        Numeric times, and weights that sum to the spans' length.
    """
    cuts = [np.linspace(start, end, int(np.ceil((end - start) / longest)) + 1) for start, end in spans]
    t, weight = gauss(np.concatenate([np.empty((0, 2)), *(np.column_stack([c[:-1], c[1:]]) for c in cuts)]))
    return t.ravel(), weight.ravel()


@lru_cache(maxsize=16)
def area_nodes(area: Window, columns: int, rows: int) -> tuple[Array, Array, Array]:
    """A quadrature rule over an area.

    Each whole cell has a Gauss rule. Cells that the boundary cuts are divided, and each piece gives its centroid.
    Results are cached, and must not be changed.

    Parameters
    ----------
    area : Window
        Its area is used, and its period ignored.
    columns, rows : int
        Cells across the area's bounding box.

    Returns
    -------
    x, y, weight : ndarray
        Chart positions, and weights in km² or squared input units. Time alone gets one node of weight 1.
    """
    if not area.has_space:
        return np.zeros(1), np.zeros(1), np.ones(1)
    west, south, east, north = area.outline.bounds
    cells = _divide(np.array([[west, south, east, north]]), columns, rows)
    pieces = np.empty(0, dtype=object)
    if not polygons.is_box(area.outline):
        outline = shapely.simplify(area.outline, min((east - west) / columns, (north - south) / rows) / 500)
        shapely.prepare(outline)
        boxes = shapely.box(*cells.T)
        whole = shapely.covers(outline, boxes)
        cut = np.flatnonzero(shapely.intersects(outline, boxes) & ~whole)
        parts = shapely.box(*_divide(cells[cut], 4, 4).T)
        pieces = shapely.intersection(parts, np.repeat(shapely.intersection(boxes[cut], outline), 16))
        cells = cells[whole]
        pieces = pieces[shapely.area(pieces) > 0]
    x, across = gauss(cells[:, ::2])
    y, up = gauss(cells[:, 1::2])
    centroids = shapely.get_coordinates(shapely.centroid(pieces))
    x, y = (np.append(v, centroids[:, axis]) for axis, v in enumerate(np.broadcast_arrays(x[:, None], y[:, :, None])))
    weight = np.append(across[:, None] * up[:, :, None], shapely.area(pieces))
    return x, y, weight if area.crs is None else weight * KM_PER_DEGREE**2 * np.cos(np.radians(y))


def _divide(boxes: Array, columns: int, rows: int) -> Array:
    column, row = np.divmod(np.arange(columns * rows), rows)
    shares = np.column_stack([column / columns, row / rows, (column + 1) / columns, (row + 1) / rows])
    low = np.tile(boxes[:, None, :2], 2)
    size = np.tile(boxes[:, None, 2:] - boxes[:, None, :2], 2)
    return np.asarray((low + size * shares).reshape(-1, 4))


def sobol_nodes(window: Window, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Equally weighted points: a Sobol sequence under a random shift, less those outside the window.

    A window that fills under 2% of its bounding box gets plain uniform points.

    Parameters
    ----------
    window : Window
        The area and period to cover.
    size : int
        About how many points to give.
    rng : numpy.random.Generator
        The source of random draws.

    Returns
    -------
    x, y, t : ndarray
        Chart positions and numeric times.
    """
    west, south, east, north = window.outline.bounds
    low, high = window.surface.to_equal_area(np.array([south, north]))
    share = window.area / ((east - west) * (high - low) * window.surface.equal_area_scale)
    if share < 0.02:
        return window.scatter(size, rng)
    unit = (_sobol(round(np.log2(size / share))) + rng.random(3)) % 1
    x = west + unit[:, 0] * (east - west)
    y = window.surface.from_equal_area(low + unit[:, 1] * (high - low))
    inside = window.covers_chart(x, y)
    return x[inside], y[inside], times.along_spans(unit[inside, 2], window.spans)


def nodes_under(density: RateFunction, window: Window, size: int, rng: np.random.Generator) -> Array:
    """Equally weighted points whose density follows a function.

    Parameters
    ----------
    density : callable
        Takes chart positions and numeric times.
    window : Window
        The area and period to cover.
    size : int
        How many points to give.
    rng : numpy.random.Generator
        The source of random draws.

    Returns
    -------
    ndarray of shape (3, size)
        Chart positions and numeric times, in random order.
    """
    points = np.array(sobol_nodes(window, _PROBES, rng))
    # In order of place, even steps through the mass give each town its due.
    row, column = Grid.fitting(window.surface, window.outline.bounds, 256).locate(*points[:2])
    interleaved = sum((np.arange(256, dtype=np.uint16) >> bit & 1) << 2 * bit for bit in range(8))
    order = np.argsort(np.take(interleaved, row) << 1 | np.take(interleaved, column), kind="stable")
    running = np.cumsum(density(*points)[order])
    return points[:, order[np.searchsorted(running, (rng.permutation(size) + 0.5) / size * running[-1])]]


@lru_cache(maxsize=8)
def _sobol(power: int) -> Array:
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(3, seed=0).random_base2(power))
