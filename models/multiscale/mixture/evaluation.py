"""Sums of units at points. Each unit walks the spatial index to the few blocks of points that it reaches."""

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.numerics.exponential import exp
from ratefield.models.numerics.jit import compiled, inlined
from ratefield.models.numerics.neighbours import BLOCK, walk


@compiled
def add_units(
    sums: Array, points: Array, boxes: Array, root: int, units: Array, frames: Array, reached: Array, pulses: Array,
    members: Array, shares: Array, profiles: Array, columns: Array, passed: Array, weights: Array, reach: float,
) -> None:  # fmt: skip
    """Add weighted units to the sums at the points under one node of the spatial index.

    Parameters
    ----------
    sums : ndarray of shape (blocks, k, 16)
        Added to in place.
    points, boxes, root
        The index's arrays, and the node.
    units : ndarray of shape (terms,)
        The unit of each term. A folded pulse has several.
    frames, reached : ndarray
        `Gaussians.frames` and `Gaussians.boxes`.
    pulses : ndarray of shape (terms, 5)
        Each term's shape in time, as `Pulses.images` gives it.
    members, shares, profiles, columns, passed : ndarray
        Those of `SharedProfiles`, and its `tabulated` at the points' times.
    weights : ndarray of shape (terms, k)
        What each term adds at its peak.
    reach : float
        Units are zero beyond this many standard deviations.
    """
    leaves = np.empty(len(points), np.uint64)
    values = np.empty(BLOCK)
    for term in range(len(units)):
        unit = units[term]
        when, duration = pulses[term, 0], pulses[term, 1]
        first = max(when - reach * duration, pulses[term, 2])
        last = min(when + reach * duration, pulses[term, 3])
        for leaf in range(walk(leaves, boxes, root, reached[unit], first, last)):
            block = leaves[leaf]
            if _evaluate(values, points[block], frames[unit], when, 1 / duration, first, last, reach * reach / 2):
                if columns.shape[1]:
                    _modulate(values, members[unit], shares[unit], profiles, columns[block], passed[block])
                for column in range(weights.shape[1]):
                    weight = weights[term, column]
                    for i in range(BLOCK if weight else 0):
                        sums[block, column, i] += weight * values[i]


@inlined
def _modulate(values: Array, members: Array, shares: Array, profiles: Array, columns: Array, passed: Array) -> None:
    for i in range(BLOCK):
        blend = 0.0
        for member in range(len(members) if values[i] else 0):
            group = np.uint64(members[member])
            product = shares[member]
            for factor in range(len(columns)):
                before = profiles[group, columns[factor, i]]
                product *= before + (profiles[group, columns[factor, i] + np.uint32(1)] - before) * passed[factor, i]
            blend += product
        values[i] *= blend


@inlined
def _evaluate(
    values: Array, points: Array, frame: Array, when: float, sharpness: float, first: float, last: float, limit: float
) -> bool:
    """A unit over its peak at a block of points. False, and no values, if it reaches none."""
    a0, a1, a2, b0, b1, b2, c0, c1, c2 = frame
    inside = 0
    for i in range(len(values)):
        x = points[0, i]
        y = points[1, i]
        z = points[2, i]
        u = a0 * x + a1 * y + a2 * z
        v = b0 * x + b1 * y + b2 * z
        lag = (points[3, i] - when) * sharpness
        values[i] = (u * u + v * v + 1e-24) / max(1 + c0 * x + c1 * y + c2 * z, 1e-300) + lag * lag / 2
        values[i] += limit * ((points[3, i] < first) | (points[3, i] > last))
        inside += values[i] < limit
    # Cutting at the reach, not at the box, makes a value independent of the points asked for beside it.
    for i in range(len(values) if inside else 0):
        values[i] = exp(-min(values[i], limit)) * (values[i] < limit)
    return inside > 0
