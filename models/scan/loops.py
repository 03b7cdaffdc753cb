"""The likelihood ratio of every circle in every period.

Counts come summed through time, so a period's is the difference of two. A circle adds places to the one before it.
"""

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.numerics.jit import compiled, inlined

# One event is no cluster. SaTScan's default is the same.
_LEAST_EVENTS = 2
# The screen may run in single precision, so it is lowered by well over that rounding.
_SAFELY = 1 - 1e-5


@inlined
def _term(observed: float, expected: float) -> float:
    return float(observed * np.log(observed / expected)) if observed > 0 else 0.0


@inlined
def _ratio(observed: float, expected: float, total: float, inside: float, everyone: float, controls: bool) -> float:
    """The log-likelihood ratio of a higher risk inside. Controls add their own two cells to the table."""
    if observed <= expected or observed < _LEAST_EVENTS:
        return 0.0
    ratio = _term(observed, expected) + _term(total - observed, total - expected)
    if controls:
        others = everyone - inside - total
        ratio += _term(inside - observed, inside - expected) + _term(others + observed, others + expected)
    return ratio


@inlined
def _spread(expected: float, total: float, inside: float, everyone: float, controls: bool) -> float:
    """An s for which the ratio is at most (d / s)², where d is the excess. It spares nearly every logarithm.

    A cell of the table that expects m adds at most d² / 2m if it has d too many, and d² / m if it has d too few.
    """
    bound = 0.5 / expected + 1 / (total - expected)
    if controls:
        bound += 1 / (inside - expected) + 0.5 / (everyone - inside - total + expected)
    return float(_SAFELY / np.sqrt(bound))


@compiled
def best_periods(
    counts: Array,
    circles: tuple[Array, Array, Array, Array],
    periods: tuple[Array, Array, Array],
    total: float,
    everyone: float,
    controls: bool,
) -> tuple[Array, Array]:
    """Find each circle's best period in one set of counts.

    Parameters
    ----------
    counts : ndarray of shape (places, steps + 1)
        The events before each edge of time.
    circles : tuple of ndarray
        The `nearest`, `centre`, `size` and `at_risk` of `Circles`.
    periods : tuple of ndarray
        Each period's first and last edge, and its share of the events expected, which is above 0.
    total, everyone : float
        The number of events, and of all at risk.
    controls : bool
        Whether the likelihood is Bernoulli's, and not Poisson's.

    Returns
    -------
    ratio, period : ndarray of shape (circles,)
    """
    nearest, centre, size, at_risk = circles
    first, last, share = periods
    best = np.zeros(len(centre))
    when = np.zeros(len(centre), np.int32)
    held = np.zeros(counts.shape[1])
    filled = 0
    for circle in range(len(centre)):
        if circle and centre[circle] != centre[circle - 1]:
            held[:] = 0
            filled = 0
        for place in nearest[centre[circle], filled : size[circle]]:
            for edge in range(len(held)):
                held[edge] += counts[place, edge]
        filled = size[circle]
        inside = at_risk[circle]
        for period in range(len(share)):
            expected = total * inside / everyone * share[period]
            observed = held[last[period]] - held[first[period]]
            excess = observed - expected
            if excess > 0 and excess > np.sqrt(best[circle]) * _spread(expected, total, inside, everyone, controls):
                ratio = _ratio(observed, expected, total, inside, everyone, controls)
                if ratio > best[circle]:
                    best[circle] = ratio
                    when[circle] = period
    return best, when


@compiled
def raise_maxima(
    counts: Array,
    circles: tuple[Array, Array, Array, Array],
    periods: tuple[Array, Array, Array],
    total: float,
    everyone: float,
    controls: bool,
    best: Array,
) -> None:
    """Find the highest ratio in many sets of counts at once, which lets the loop use vector instructions.

    Parameters
    ----------
    counts : ndarray of shape (places, steps + 1, replicates)
        The events before each edge of time, in single or double precision.
    circles, periods, total, everyone, controls
        As for `best_periods`.
    best : ndarray of shape (replicates,)
        The highest ratios so far, which are raised in place.
    """
    nearest, centre, size, at_risk = circles
    first, last, share = periods
    number = counts.dtype.type
    least = number(_LEAST_EVENTS)
    rows = counts.reshape(len(counts), -1)
    held = np.zeros_like(counts[0])
    flat = held.reshape(-1)
    root = np.sqrt(best).astype(counts.dtype)
    filled = 0
    for circle in range(len(centre)):
        if circle and centre[circle] != centre[circle - 1]:
            flat[:] = 0
            filled = 0
        for rank in range(filled, size[circle]):
            place = np.uint32(nearest[centre[circle], rank])
            for cell in range(len(flat)):
                flat[cell] += rows[place, cell]
        filled = size[circle]
        inside = at_risk[circle]
        for period in range(len(share)):
            expected = total * inside / everyone * share[period]
            spread = number(_spread(expected, total, inside, everyone, controls))
            floor = number(expected * _SAFELY)
            start = np.uint32(first[period])
            end = np.uint32(last[period])
            promising = False
            for run in range(len(root)):
                observed = held[end, run] - held[start, run]
                promising |= (observed - root[run] * spread > floor) & (observed >= least)
            if not promising:
                continue
            for run in range(len(root)):
                observed = held[end, run] - held[start, run]
                if observed - root[run] * spread > floor:
                    ratio = _ratio(np.float64(observed), expected, total, inside, everyone, controls)
                    if ratio > best[run]:
                        best[run] = ratio
                        root[run] = np.sqrt(ratio)
