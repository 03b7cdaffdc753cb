"""Sharpen the trend where the events change at once.

A smooth trend draws a step as a ramp, so the rate would rise before the great earthquake or the new reporting rule that
raised it. Where the events clearly depart from such a ramp, it is bent to follow them on either side of one moment.
"""

from dataclasses import dataclass, replace

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.multiscale.modulation import Modulation
from ratefield.models.multiscale.summary import EventSummary

# A sharpened trend has this many knots for each of its own. More would place a step better, in a larger file.
_REFINEMENT = 4
# In refined knots: how far the ramp of a smooth trend reaches on either side of a step, at about its least and most.
_REACHES = np.array([3.0, 12.0])
# Neighbourhoods are Gaussians of these lengths, as shares of the events' spread. One more is everywhere.
_LENGTHS = (1 / 36, 1 / 12, 1 / 4)
# In standard errors. Thousands of moments and neighbourhoods are tried, and chance takes the best to about 4.
_EVIDENCE = 5.0
# As a log ratio. With millions of events, jumps too small to see would otherwise be clear.
_LEAST_JUMP = 0.25
# A judgement, which bounds the time.
_MOST_CHANGES = 12
# The prior standard deviation of a bend, in log rate. It keeps a side that has no events from falling without limit.
_BEND_SPREAD = 1.5
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class _Change:
    """`knot` is the first after the change, and `share` the share that each region has of it, up to 1."""

    knot: int
    rising: bool
    share: Array


def sharpen_trend(modulation: Modulation, summary: EventSummary, independence: Array) -> Modulation:
    """Follow the sudden changes that a trend has smoothed over.

    Parameters
    ----------
    modulation : Modulation
        A trained network's output.
    summary : EventSummary
        The events that it was trained on.
    independence : ndarray
        How much each point counts, so that one burst does not pass for a change.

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
    values = trend.curves.at(edges[:-1] + step / 2)
    nearness = _neighbourhoods(modulation) if len(values) > 1 else np.ones((1, len(counts)))
    sharpened = False
    for _ in range(_MOST_CHANGES):
        expected = values * exposure
        expected *= counts.sum(axis=1, keepdims=True) / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
        change = _clearest_change(counts, expected, values, nearness)
        if change is None:
            break
        values = values * _bend(counts, expected, values, change)[: len(values)]
        sharpened = True
    if not sharpened:
        return modulation
    # Half-precision numbers hold no smaller ratio well, and no time may have rate zero.
    values = np.maximum(values / values.mean(axis=1, keepdims=True), 1e-3).astype(np.float16)
    return replace(modulation, factors=(*cycles, replace(trend, step=step, values=values)))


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


def _neighbourhoods(modulation: Modulation) -> Array:
    """Weights on the regions, one row for each centre and length."""
    from scipy.spatial.distance import cdist

    sizes = modulation.sizes
    squared = cdist(modulation.centres, modulation.centres, "sqeuclidean")
    relative = squared / (sizes @ squared @ sizes / sizes.sum() ** 2)
    # Broad neighbourhoods overlap, so fewer of them will do. Tinier weights would be slow to multiply.
    near = [np.exp(-np.minimum(relative[:: 3**n] / length**2 / 2, 15)) for n, length in enumerate(_LENGTHS)]
    return np.vstack([*near, np.ones(len(sizes))], dtype=np.float32)


def _sides(knots: int, first_after: Array, reach: float) -> tuple[Array, Array]:
    """Weights of shape (knots, moments) that fade with the time before a moment, and after it."""
    lag = np.arange(knots)[:, None] + 0.5 - first_after
    fading = np.exp(-np.abs(lag) / reach)
    return fading * (lag < 0), fading * (lag > 0)


def _clearest_change(counts: Array, expected: Array, values: Array, nearness: Array) -> _Change | None:
    """The moment and neighbourhood whose events most clearly jump more than the trend does."""
    knots = counts.shape[1]
    moments = np.arange(1, knots)
    before, after = _sides(knots, moments, _REACHES.mean())
    # A region takes part as far as its trend moves, so only changes that left-out stretches supported are sharpened.
    rise = np.log(values @ after / after.sum(axis=0)) - np.log(values @ before / before.sum(axis=0))
    excess = counts - expected
    squared_nearness = nearness**2
    best = None
    best_score = _EVIDENCE
    for sign, low, high in ((1, before, after), (-1, after, before)):
        moved = np.maximum(sign * rise, 0)
        # On each side: events over those expected, less 1, and the Poisson variance of that.
        shares = []
        variances = []
        for side in (low, high):
            sums = np.array([expected @ side, excess @ side, moved * (expected @ side**2)]) * moved
            sums = sums.astype(np.float32)
            total = nearness @ sums[0] + 1e-9
            shares.append(nearness @ sums[1] / total)
            variances.append((squared_nearness @ sums[2] + 1e-9) / total**2)
        jumps = shares[1] + 1 + variances[1] > np.exp(_LEAST_JUMP) * (shares[0] + 1 + variances[0])
        scores = (shares[1] - shares[0]) / np.sqrt(variances[0] + variances[1])
        # Events that cluster stray further than Poisson noise does. The median square of a normal score is 0.455.
        tried = np.maximum(*variances) < 0.1
        noise = max(1.0, np.median(scores[tried] ** 2) / 0.455) ** 0.5 if tried.any() else 1.0
        # A burst can only add events, so the low side must lack some too.
        clear = tried & jumps & (-shares[0] > _EVIDENCE / 2 * noise * np.sqrt(variances[0]))
        scores = np.where(clear, scores / noise, 0)
        row, moment = np.unravel_index(scores.argmax(), scores.shape)
        if scores[row, moment] > best_score:
            best_score = scores[row, moment]
            share = nearness[row] * moved[:, moment]
            best = _Change(int(moments[moment]), sign > 0, share / share.max())
    return best


def _ramps(log_trend: Array, first_after: int) -> Array:
    """The trend's own climb to a change, as a column for each side. Taking one away leaves its side level."""
    knots = np.arange(len(log_trend))
    reach = 2 * int(_REACHES.max())
    first = max(first_after - reach, 0)
    last = min(first_after + reach, len(knots) - 1)
    before = (log_trend - log_trend[first]) * ((first <= knots) & (knots < first_after))
    after = (log_trend - log_trend[last]) * ((first_after <= knots) & (knots <= last))
    return np.column_stack([before, after])


def _bend(counts: Array, expected: Array, values: Array, change: _Change) -> Array:
    """The factor, by region and knot, from a Poisson regression on shapes that fade on each side of a change."""
    knots = counts.shape[1]
    # The change may fall anywhere in the first knot of the high side. That knot is not fitted, and joins the low side,
    # since bursts can make up for a rate that is too low and nothing can for one that is too high.
    fitted_knots = np.arange(knots) != change.knot - (not change.rising)
    first_after = change.knot + (1 if change.rising else -1)
    share = change.share
    log_trend = np.average(np.broadcast_to(np.log(values), counts.shape), axis=0, weights=share**2 * counts.sum(axis=1))
    fading = [side for reach in _REACHES for side in _sides(knots, np.array([first_after]), reach)]
    shapes = np.hstack([*fading, _ramps(log_trend, first_after)])
    counts = counts * fitted_knots
    expected = expected * fitted_knots
    bends = np.zeros(shapes.shape[1])
    for _ in range(_NEWTON_STEPS):
        fitted = expected * np.exp(np.outer(share, shapes @ bends))
        slope = share @ (counts - fitted) @ shapes - bends / _BEND_SPREAD**2
        curvature = (shapes.T * (share**2 @ fitted)) @ shapes + np.eye(len(bends)) / _BEND_SPREAD**2
        move = np.linalg.solve(curvature, slope)
        # Far from the optimum, a full step on an exponential can overshoot without bound.
        bends += move / max(1.0, np.abs(shapes @ move).max())
    return np.asarray(np.exp(np.outer(share, shapes @ bends)))
