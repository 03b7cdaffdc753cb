"""Sharpen the trend where the events change at once.

A smooth trend draws a step as a ramp, so the rate would rise before the new reporting rule that raised it. Where the
events clearly depart from such a ramp, it is bent to follow them on either side of one moment. Before the sharp onset
of a burst, it is held level.
"""

from dataclasses import replace

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.multiscale.edges import Edges
from ratefield.models.multiscale.modulation import Modulation
from ratefield.models.multiscale.summary import EventSummary

# A sharpened trend has this many knots for each of its own. More would place a step better, in a larger file.
_REFINEMENT = 4
# In refined knots: how far the ramp of a smooth trend reaches on either side of a step, at about its least and most.
_REACHES = (3.0, 12.0)
# In standard errors. Hundreds of moments are tried, and chance takes the best to between 3 and 4.
_EVIDENCE = 5.0
# A judgement, which bounds the time.
_MOST_CHANGES = 12
# The prior standard deviation of a bend, in log rate. It keeps a side that has no events from falling without limit.
_BEND_SPREAD = 1.5
_NEWTON_STEPS = 12


def sharpen_trend(
    modulation: Modulation, summary: EventSummary, independence: Array, onsets: Edges | None
) -> Modulation:
    """Follow the sudden changes that a trend has smoothed over.

    Parameters
    ----------
    modulation : Modulation
        A trained network's output.
    summary : EventSummary
        The events that it was trained on.
    independence : ndarray
        How much each point counts, so that one burst does not pass for a change.
    onsets : Edges or None
        The sharp edges of bursts. The trend may not rise towards an onset either.

    Returns
    -------
    Modulation
        The same one, unless it has a trend and the events show such a change.
    """
    *cycles, trend = modulation.factors
    if trend.name != "trend":
        return modulation
    step = trend.step / _REFINEMENT
    edges = trend.origin + step * np.arange(trend.values.shape[1] * _REFINEMENT + 1)
    counts, exposure = _by_region_and_knot(replace(modulation, factors=tuple(cycles)), summary, independence, edges)
    values = smooth = trend.curves.at(edges[:-1] + step / 2)
    if len(values) == 1:
        counts, exposure = counts.sum(axis=0, keepdims=True), (modulation.sizes @ exposure)[None]
    for _ in range(_MOST_CHANGES):
        expected = values * exposure
        expected *= counts.sum(axis=1, keepdims=True) / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
        if (change := _clearest_change(counts, expected, values)) is None:
            break
        values = values * _bend(counts, expected, values, *change)
    if onsets is not None and len(values) > 1:
        values = _level_before_onsets(values, onsets, modulation.centres, edges)
    if values is smooth:
        return modulation
    # Half-precision numbers hold no smaller ratio well, and no time may have rate zero.
    values = np.maximum(values / values.mean(axis=1, keepdims=True), 1e-3).astype(np.float16)
    return replace(modulation, factors=(*cycles, replace(trend, step=step, values=values)))


def _level_before_onsets(values: Array, onsets: Edges, centres: Array, edges: Array) -> Array:
    """Where a burst ended a long lull at once, the trend stays until then at the level that it had before its ramp."""
    ramp = 2 * int(max(_REACHES))
    for row in np.flatnonzero(onsets.reach > ramp * (edges[1] - edges[0])):
        offsets = centres - onsets.cube[row, :3]
        regions = np.flatnonzero(((offsets >= 0) & (offsets <= onsets.cube[row, 3])).all(axis=1))
        # As in a bend, the knot that holds the onset joins the low side.
        last = int(np.searchsorted(edges, onsets.moment[row]))
        first = max(last - ramp, 0)
        if len(regions):
            values = values.copy()
            values[regions, first:last] = np.minimum.accumulate(values[regions, first:last], axis=1)
    return values


def _by_region_and_knot(
    cycles: Modulation, summary: EventSummary, independence: Array, edges: Array
) -> tuple[Array, Array]:
    """The separate events, and the watched time weighted by the cycles."""
    from scipy.spatial import cKDTree

    knots = len(edges) - 1
    region = cKDTree(cycles.centres).query(summary.embedded)[1]
    knot = (np.searchsorted(edges, summary.chart[2], side="right") - 1).clip(0, knots - 1)
    counts = np.bincount(region * knots + knot, summary.count * independence, len(cycles.centres) * knots)
    pieces, piece_knot = times.divide(edges, summary.window.spans)
    exposure = cycles.each_region().integrals(pieces) @ (piece_knot[:, None] == np.arange(knots))
    return counts.reshape(-1, knots), np.broadcast_to(exposure, (len(cycles.centres), knots))


def _sides(knots: int, first_after: Array, reach: float) -> tuple[Array, Array]:
    """Weights of shape (knots, moments) that fade with the time before a moment, and after it."""
    lag = np.arange(knots)[:, None] + 0.5 - first_after
    fading = np.exp(-np.abs(lag) / reach)
    return fading * (lag < 0), fading * (lag > 0)


def _clearest_change(counts: Array, expected: Array, values: Array) -> tuple[int, bool, Array] | None:
    """Where the events most clearly jump more than the trend does.

    That is the first knot after the jump, whether it is a rise, and how far each region takes part, up to 1.
    """
    moments = np.arange(1, counts.shape[1])
    before, after = _sides(counts.shape[1], moments, sum(_REACHES) / 2)
    # A region takes part as far as its trend moves, so only changes that left-out stretches supported are sharpened.
    rise = np.log(values @ after / after.sum(axis=0)) - np.log(values @ before / before.sum(axis=0))
    moved = np.maximum([rise, -rise], 0)
    # For rises and for falls: the events over those expected, after less before, and the Poisson variance of that.
    jump, variance = np.zeros((2, 2, len(moments)))
    for sign, side in ((-1, before), (1, after)):
        total = (moved * (expected @ side)).sum(axis=1) + 1e-9
        jump += sign * (moved * ((counts - expected) @ side)).sum(axis=1) / total
        variance += ((moved**2 * (expected @ side**2)).sum(axis=1) + 1e-9) / total**2
    # A normal score needs about ten events on each side.
    tried = variance < 0.2
    scores = np.where(tried, jump * [[1], [-1]] / np.sqrt(variance), 0)
    if not tried.any() or scores.max() < _EVIDENCE * _overdispersion(scores[tried]):
        return None
    falling, moment = np.unravel_index(scores.argmax(), scores.shape)
    share = moved[falling, :, moment]
    return int(moments[moment]), not falling, share / share.max()


def _overdispersion(scores: Array) -> float:
    """Events that cluster stray further than Poisson noise does. The median square of a normal score is 0.455."""
    return float(max(1.0, np.median(scores**2) / 0.455) ** 0.5)


def _ramps(log_trend: Array, first_after: int) -> Array:
    """The trend's own climb to a change, as a column for each side. Taking one away leaves its side level."""
    knots = np.arange(len(log_trend))
    first, last = np.clip(first_after + np.array([-2, 2]) * int(max(_REACHES)), 0, len(knots) - 1)
    before = (log_trend - log_trend[first]) * ((first <= knots) & (knots < first_after))
    after = (log_trend - log_trend[last]) * ((first_after <= knots) & (knots <= last))
    return np.column_stack([before, after])


def _bend(counts: Array, expected: Array, values: Array, knot: int, rising: bool, share: Array) -> Array:
    """The factor, by region and knot, from a Poisson regression on shapes that fade on each side of a change."""
    knots = counts.shape[1]
    # The change may fall anywhere in the first knot of the high side. That knot is not fitted, and joins the low side,
    # since bursts can make up for a rate that is too low and nothing can for one that is too high.
    fitted_knots = np.arange(knots) != knot - (not rising)
    first_after = knot + (1 if rising else -1)
    log_trend = np.average(np.log(values), axis=0, weights=share**2 * counts.sum(axis=1))
    fading = [side for reach in _REACHES for side in _sides(knots, np.array([first_after]), reach)]
    shapes = np.hstack([*fading, _ramps(log_trend, first_after)])
    bends = np.zeros(shapes.shape[1])
    for _ in range(_NEWTON_STEPS):
        fitted = expected * fitted_knots * np.exp(np.outer(share, shapes @ bends))
        slope = share @ (counts * fitted_knots - fitted) @ shapes - bends / _BEND_SPREAD**2
        curvature = (shapes.T * (share**2 @ fitted)) @ shapes + np.eye(len(bends)) / _BEND_SPREAD**2
        move = np.linalg.solve(curvature, slope)
        # Far from the optimum, a full step on an exponential can overshoot without bound.
        bends += move / max(1.0, np.abs(shapes @ move).max())
    return np.asarray(np.exp(np.outer(share, shapes @ bends)))
