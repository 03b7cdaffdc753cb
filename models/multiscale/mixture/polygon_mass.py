"""The share of each unit that lies in a polygon.

The mass of a standard normal in a polygon is 1 or 0, as its centre is inside or not, less the signed mass in the shadow
that each edge casts from the centre. Far edges cast none, so only nearby pairs are computed.
"""

import math
from functools import lru_cache

import numpy as np
import shapely
from scipy.special import owens_t

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry import polygons
from ratefield.data.geometry.surface import Surface
from ratefield.models.numerics.jit import compiled, inlined
from ratefield.models.numerics.neighbours import BLOCK, Blocks, arrange, nearby_blocks

from .gaussians import REACH, Gaussians

# On the sphere, edges are cut until they stray from the true boundary by this share of the window's size. A judgement:
# the number of edges grows as the inverse of its square root.
_STRAY = 2e-6
# Edges shorter than this many standard deviations take a two-point Gauss rule in place of Owen's T. A judgement: the
# rule is far quicker, and its error grows fast with the length.
_SHORT = 0.25
# Keeps a centre off any edge or corner, where its side would be undefined. The digits are arbitrary, so that no likely
# edge runs along it.
_NUDGE = (1.4142e-9, 3.1416e-9)
# The points that vote on whether a unit is inside: an odd number, turned so that none lies on an axis. Their distance,
# 0.8 standard deviations, is a judgement.
_PROBES = 0.8 * np.array([[np.cos(angle), np.sin(angle)] for angle in 0.3 + np.arange(5) * 2 * np.pi / 5])


def mass_in(gaussians: Gaussians, window: Window) -> Array:
    """The share of each unit that lies in a window's area.

    Parameters
    ----------
    gaussians : Gaussians
        The units.
    window : Window
        On the units' surface. Its period is ignored.

    Returns
    -------
    ndarray
        From 0 to 1, for each unit.
    """
    if window.is_globe:
        return np.ones(len(gaussians))
    masses = np.zeros(len(gaussians))
    near = gaussians.reaching(window.outline.bounds)
    if window.crs is None and polygons.is_box(window.outline):
        # Its four long edges would be near every unit.
        reached = gaussians.boxes()[near]
        inside = (reached[:, :2] > window.outline.bounds[:2]) & (reached[:, 3:5] < window.outline.bounds[2:])
        masses[near] = 1
        near = near[~inside.all(axis=1)]
    masses[near] = _masses(gaussians if len(near) == len(gaussians) else gaussians.take(near), window)
    return masses


def _masses(gaussians: Gaussians, window: Window) -> Array:
    blocks, edges, slack = _indexed_edges(window.outline, window.surface, window.area)
    shadow = np.zeros(len(gaussians))
    near_edge = np.zeros(len(gaussians), dtype=bool)
    for unit, block in nearby_blocks(blocks, gaussians.boxes() + np.append(-slack, slack)):
        owner, long_edges = _add_short_shadows(shadow, gaussians.frames, edges, unit, block)
        np.add.at(shadow, owner, _long_shadows(long_edges))
        near_edge[unit] = True
    # The mass lies in [0, 1], so a clear shadow's sign settles the whole part. Otherwise the unit is nearly all in or
    # nearly all out, and a vote of points round its centre says which, however near the edge the centre lies.
    inside = np.where(near_edge, shadow > 0, window.covers_chart(gaussians.x, gaussians.y))
    unclear = np.flatnonzero(near_edge & (np.abs(shadow) < 1e-3))
    probes = gaussians.take(np.tile(unclear, len(_PROBES))).place(np.repeat(_PROBES, len(unclear), axis=0))
    inside[unclear] = window.covers_chart(*probes).reshape(len(_PROBES), len(unclear)).mean(axis=0) > 0.5
    return np.asarray(np.clip(inside - shadow, 0, 1))


# A fit asks about the same outline hundreds of times.
@lru_cache(maxsize=2)
def _indexed_edges(outline: shapely.Geometry, surface: Surface, area: float) -> tuple[Blocks, Array, Array]:
    """An index of the outline's edges, the edges in its order, and how far they reach from their middles."""
    start, end = _embedded_edges(outline, surface, area)
    blocks = arrange(np.vstack([(start + end).T / 2, np.zeros(len(start))]), speed=0.0)
    edges = np.hstack([start, end])[blocks.order[: len(start)]]
    # The index holds the edges' middles, so each box grows by half the longest edge.
    slack = np.abs(end - start).max(axis=0) / 2
    return blocks, edges, slack


def _embedded_edges(outline: shapely.Geometry, surface: Surface, area: float) -> tuple[Array, Array]:
    """The start and the end of each edge of the outline, each of shape (edges, 3)."""
    longest = np.inf
    if surface is Surface.SPHERE:
        size = np.sqrt(area) / surface.unit_length
        outline = shapely.simplify(outline, np.degrees(_STRAY * size / 4))
        longest = np.degrees(np.sqrt(8 * _STRAY * size))
    corners = polygons.edges(outline, longest)
    points = surface.embed(corners[..., 0], corners[..., 1])
    return points[:, 0], points[:, 1]


@inlined
def _standardise(frame: Array, x: float, y: float, z: float) -> tuple[float, float]:
    """An embedded point in a unit's plane, where the unit is a standard normal."""
    scale = math.sqrt(2 / max(1 + frame[6] * x + frame[7] * y + frame[8] * z, 1e-9))
    u = (frame[0] * x + frame[1] * y + frame[2] * z) * scale
    v = (frame[3] * x + frame[4] * y + frame[5] * z) * scale
    return u + _NUDGE[0], v + _NUDGE[1]


@compiled
def _add_short_shadows(shadow: Array, frames: Array, edges: Array, units: Array, blocks: Array) -> tuple[Array, Array]:
    """For pairs of a unit and a block of edges, add the shadows that a Gauss rule can take.

    Returns the pairs that are near but too long for it: each one's unit, and its edge's standardised start and end.
    """
    owner = np.empty(len(units) * BLOCK, np.int64)
    long_edges = np.empty((len(owner), 4))
    count = 0
    for pair in range(len(units)):
        unit = units[pair]
        frame = frames[unit]
        for edge in range(blocks[pair] * BLOCK, min((blocks[pair] + 1) * BLOCK, len(edges))):
            # A unit's plane tears at its antipode, where an edge would seem to pass the centre. No mass lies there.
            if frame[6] * edges[edge, 0] + frame[7] * edges[edge, 1] + frame[8] * edges[edge, 2] < -0.9:
                continue
            x, y = _standardise(frame, edges[edge, 0], edges[edge, 1], edges[edge, 2])
            end_x, end_y = _standardise(frame, edges[edge, 3], edges[edge, 4], edges[edge, 5])
            dx = end_x - x
            dy = end_y - y
            length = math.sqrt(dx * dx + dy * dy)
            middle = (x + dx / 2) ** 2 + (y + dy / 2) ** 2
            if middle >= (REACH + length / 2) ** 2:
                continue
            if length > _SHORT:
                owner[count] = unit
                # Assigning a whole row would take numba seconds longer to compile.
                long_edges[count, 0] = x
                long_edges[count, 1] = y
                long_edges[count, 2] = end_x
                long_edges[count, 3] = end_y
                count += 1
                continue
            cross = x * dy - y * dx
            # Near the centre the integrand is singular, so its angle is taken out and added exactly.
            close = middle < 9
            total = math.atan2(cross, x * (x + dx) + y * (y + dy)) if close else 0.0
            for node in (0.5 - 12**-0.5, 0.5 + 12**-0.5):
                squared = (x + node * dx) ** 2 + (y + node * dy) ** 2
                total += cross * (math.expm1(-squared / 2) if close else math.exp(-squared / 2)) / (2 * squared)
            shadow[unit] += total / (2 * np.pi)
    return owner[:count], long_edges[:count]


def _long_shadows(edges: Array) -> Array:
    """By Owen's T function, from each edge's standardised start and end."""
    start, end = np.split(np.ascontiguousarray(edges.T), 2)
    step = end - start
    length = np.hypot(*step)
    height = (start[0] * end[1] - start[1] * end[0]) / length
    height = np.where(height == 0, 1e-150, height)
    first, last = ((point * step).sum(axis=0) / length / height for point in (start, end))
    return np.asarray(owens_t(height, last) - owens_t(height, first))
