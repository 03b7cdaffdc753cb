"""The units of one scale: a Gaussian on every event, with those that are close at that scale merged into one."""

from dataclasses import dataclass

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.jit import compiled, plain
from ratefield.models.numerics.neighbours import Sites
from ratefield.models.numerics.sphere import placement

from .edges import Edges
from .mixture.gaussians import Gaussians, principal_variances
from .mixture.time_profiles import Pulses
from .mixture.units import Units
from .octree import LEVELS, cells_at
from .summary import EventSummary

# Units are made again when a model is opened, so this module's rules and constants are part of the file format.
# A unit takes its direction from the occupied cells within about this many of its widths. From 2 to 4.5, no gain on
# earthquakes, trees or fires moved by more than 0.005.
_SURROUNDINGS = 3.0
# Weighted by nearness, a line fills about four cells of those surroundings, and two stray events fill at most two. A
# unit is round up to the first of these numbers, and follows its surroundings fully from the second.
_SEPARATE_CELLS = (2.25, 3.75)
# With this limit, a unit is no longer than the surroundings that gave it its direction.
_LONGEST_ASPECT = 8.0


@stored("scale")
@dataclass(frozen=True)
class Scale:
    """The size of a set of units.

    Attributes
    ----------
    level : int
        The octree's level, which gives the width in space.
    duration : float
        The standard deviation in time, in days or input units. 0 means that the units last throughout.
    oriented : bool
        Whether units may lie along a line of separate events, such as a fault or a street.
    """

    level: int
    duration: float = 0.0
    oriented: bool = False


def merge_at(
    summary: EventSummary,
    scale: Scale,
    weight: Array,
    narrowest: tuple[float, float],
    detail: float = 0.0,
    edges: Edges | None = None,
) -> tuple[Gaussians | None, Pulses | None, Array]:
    """Merge the points that share a cell of a scale, keeping their mean and covariance.

    Parameters
    ----------
    summary : EventSummary
        The points.
    scale : Scale
        The size of the units.
    weight : ndarray of shape (n,)
        How much of each point goes to this scale. Some must be above 0.
    narrowest : (float, float)
        The least standard deviation in space and in time.
    detail : float
        Each step halves a unit's area, and divides its duration by √2.
    edges : Edges, optional
        Where bursts are folded back in time. No unit joins points from both sides of one.

    Returns
    -------
    space : Gaussians or None
        The units in space, where the events have positions.
    time : Pulses or None
        The units in time, unless they last throughout.
    unit : ndarray of shape (n,)
        The unit of each point, or -1 where its weight is 0.
    """
    surface = summary.window.surface
    width = max(summary.octree.width(scale.level + detail / 2), narrowest[0])
    duration = scale.duration and max(scale.duration / 2 ** (detail / 2), narrowest[1])
    level = int(np.clip(np.ceil(scale.level + detail / 2 - 0.25), 0, LEVELS))
    cells = cells_at(summary.keys, level)
    order = in_cell_and_time_order(cells, summary.by_time) if duration else np.arange(len(summary))
    order = order[weight[order] > 0]
    spreads = np.zeros((2, 0)) if summary.spreads is None else plain(summary.spreads)
    folds = edges.around(summary, duration) if edges and duration else None
    unit, mean, covariance = _merge(
        order, cells, summary.embedded, summary.chart[2], plain(weight), spreads, duration,
        np.zeros((0, 2)) if folds is None else folds,
    )  # fmt: skip
    if folds is not None:
        member = np.empty(len(mean), np.int64)
        member[unit[order]] = order
        folds = folds[member]
    time = Pulses(mean[:, 3].copy(), np.sqrt(covariance[:, 6] + duration**2), folds) if duration else None
    if not summary.window.has_space:
        return None, time, unit
    x, y = (plain(axis) for axis in surface.chart(mean[:, :3]))
    within = _in_tangent_plane(surface, x, y, covariance[:, :6])
    kernel = width**2 * np.array([1.0, 0.0, 1.0])
    if scale.oriented:
        kernel = _stretched(width, *_orientations(surface, x, y, width), within)
    return Gaussians.bounded(surface, x, y, within + kernel, narrowest[0]), time, unit


@compiled
def in_cell_and_time_order(cells: Array, by_time: Array) -> Array:
    """The rows in order of their sorted `cells`, and within each cell in the order of `by_time`.

    Parameters
    ----------
    cells : ndarray
        The cell of each row, sorted.
    by_time : ndarray
        The rows in order of time.

    Returns
    -------
    ndarray
    """
    first = np.empty(len(cells), np.int64)
    for row in range(len(cells)):
        first[row] = first[row - 1] if row and cells[row] == cells[row - 1] else row
    filled = np.zeros(len(cells), np.int64)
    order = np.empty(len(cells), np.int64)
    for row in by_time:
        order[first[row] + filled[first[row]]] = row
        filled[first[row]] += 1
    return order


@compiled
def _merge(
    order: Array, cells: Array, points: Array, t: Array, weight: Array, spreads: Array, duration: float, folds: Array
) -> tuple[Array, Array, Array]:
    """Each point's unit, and each unit's mean (x, y, z, t) and covariance (xx, xy, xz, yy, yz, zz, tt)."""
    unit = np.full(len(cells), -1, np.int64)
    mean = np.empty((len(order), 4))
    covariance = np.empty((len(order), 7))
    units = 0
    start = 0
    while start < len(order):
        first = order[start]
        end = start + 1
        # A unit runs for two durations from its first event, as a cell is two widths across.
        while end < len(order) and cells[order[end]] == cells[first]:
            if duration and t[order[end]] - t[first] > 2 * duration:
                break
            if len(folds) and (folds[order[end], 0] != folds[first, 0] or folds[order[end], 1] != folds[first, 1]):
                break
            end += 1
        total = x = y = z = w = xx = xy = xz = yy = yz = zz = ww = blur = 0.0
        for place in range(start, end):
            row = order[place]
            unit[row] = units
            # Offsets from the first point keep the digits of a small cell.
            dx = points[row, 0] - points[first, 0]
            dy = points[row, 1] - points[first, 1]
            dz = points[row, 2] - points[first, 2]
            dw = t[row] - t[first]
            own = weight[row]
            total += own
            x += own * dx
            y += own * dy
            z += own * dz
            w += own * dw
            xx += own * dx * dx
            xy += own * dx * dy
            xz += own * dx * dz
            yy += own * dy * dy
            yz += own * dy * dz
            zz += own * dz * dz
            ww += own * dw * dw
            if spreads.shape[1]:
                ww += own * spreads[1, row]
            if len(spreads) > 2:
                xx += own * spreads[2, row]
                xy += own * spreads[3, row]
                xz += own * spreads[4, row]
                yy += own * spreads[5, row]
                yz += own * spreads[6, row]
                zz += own * spreads[7, row]
            elif spreads.shape[1]:
                blur += own * spreads[0, row]
        mean[units, 0] = points[first, 0] + x / total
        mean[units, 1] = points[first, 1] + y / total
        mean[units, 2] = points[first, 2] + z / total
        mean[units, 3] = t[first] + w / total
        covariance[units, 0] = (xx + blur - x * x / total) / total
        covariance[units, 1] = (xy - x * y / total) / total
        covariance[units, 2] = (xz - x * z / total) / total
        covariance[units, 3] = (yy + blur - y * y / total) / total
        covariance[units, 4] = (yz - y * z / total) / total
        covariance[units, 5] = (zz + blur - z * z / total) / total
        covariance[units, 6] = max(ww - w * w / total, 0.0) / total
        units += 1
        start = end
    return unit, mean[:units], covariance[:units]


def _in_tangent_plane(surface: Surface, x: Array, y: Array, embedded: Array) -> Array:
    """Covariances (xx, xy, xz, yy, yz, zz) as (east², east·north, north²) at chart positions."""
    if surface is Surface.PLANE:
        return np.asarray(embedded[:, [0, 1, 3]])
    return _turned(plain(x), plain(y), plain(embedded))


@compiled
def _turned(x: Array, y: Array, embedded: Array) -> Array:
    flat = np.empty((len(x), 3))
    for row in range(len(x)):
        _, east, north = placement(True, x[row], y[row])
        a, b = east[:2]
        c, d, e = north
        xx, xy, xz, yy, yz, zz = embedded[row]
        flat[row, 0] = a * a * xx + 2 * a * b * xy + b * b * yy
        flat[row, 1] = a * (c * xx + d * xy + e * xz) + b * (c * xy + d * yy + e * yz)
        flat[row, 2] = c * c * xx + d * d * yy + e * e * zz + 2 * (c * d * xy + c * e * xz + d * e * yz)
    return flat


def _orientations(surface: Surface, x: Array, y: Array, width: float) -> tuple[Array, Array]:
    """For each unit, the ratio of length to breadth of the units round it, and their angle from east.

    Each cell counts once however many events it holds, so that one burst cannot give a direction.
    """
    points = surface.embed(x, y)
    points = points - points.mean(axis=0)
    first, second = np.triu_indices(3)
    moments = np.column_stack([np.ones(len(x)), points, points[:, first] * points[:, second]])
    reach = np.tile((_SURROUNDINGS * width) ** 2 * np.array([1.0, 0.0, 1.0]), (len(x), 1))
    surroundings = Gaussians.bounded(surface, x, y, reach, 0)
    sums = Units.constant(surroundings).sum_at(Sites(x, y, x * 0), moments / surroundings.height[:, None], 3.0)
    mean = sums[:, 1:4] / sums[:, :1]
    scatter = _in_tangent_plane(surface, x, y, sums[:, 4:] / sums[:, :1] - mean[:, first] * mean[:, second])
    major, minor = principal_variances(scatter + 0.1 * width**2 * np.array([1, 0, 1]))
    support = np.interp(sums[:, 0], _SEPARATE_CELLS, [0, 1])
    aspect = np.minimum(np.sqrt(major / minor), _LONGEST_ASPECT) ** support
    return aspect, np.arctan2(2 * scatter[:, 1], scatter[:, 0] - scatter[:, 2]) / 2


def _stretched(width: float, aspect: Array, angle: Array, within: Array) -> Array:
    """Kernels of these shapes, with the area of a round one.

    On a thin line, a cell's own events already show its breadth, so the kernel adds only what they lack.
    """
    cosine = np.cos(angle)
    sine = np.sin(angle)
    along = np.column_stack([cosine**2, cosine * sine, sine**2])
    across = np.array([1.0, 0.0, 1.0]) - along
    breadth = np.maximum(width**2 / aspect - (1 - 1 / aspect) * ((within * across) @ [1, 2, 1]), 0)
    return np.asarray((width**2 * aspect)[:, None] * along + breadth[:, None] * across)
