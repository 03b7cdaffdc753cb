"""The distribution of a coming count, from how far such forecasts for the same region strayed in the past.

A count is Poisson about the forecast times an unknown factor. The factor's log has a two-piece logistic distribution,
so that bursts can lengthen the upper tail alone. Its three parameters are averaged over their posterior.
"""

from functools import cache

import numpy as np
from scipy import special

from ratefield.data._utils.arrays import Array
from ratefield.models.core.distributions import CountDistribution

from .nowcast import Nowcast, carried_forward, recent_levels

# The edges of the cells of the log factor: under 1% wide near 0, for large counts, and reaching factors of a thousand.
_EDGES = 0.05 * np.sinh(np.linspace(-1, 1, 142) * np.arcsinh(7 / 0.05))
_FACTORS = np.exp((_EDGES[1:] + _EDGES[:-1]) / 2)
# The candidate scales of each tail, equally likely beforehand: from next to no extra spread, to factors of a hundred.
_SCALES = np.geomspace(0.004, 1.5, 13)
# The candidate modes, in units of the two tails' mean scale, with a standard normal prior. The log of the scales'
# ratio has that prior too.
_MODES = np.linspace(-2, 2, 9)


def count_distribution(nowcast: Nowcast, inside: Array, expected: float) -> CountDistribution:
    """Spread a forecast's count by its past errors.

    Parameters
    ----------
    nowcast : Nowcast
        The forecast's origins and weights.
    inside : ndarray of bool
        Which events of the record lie in the region.
    expected : float
        The forecast's count there.

    Returns
    -------
    CountDistribution
    """
    origins = nowcast.origins
    forecasts = _forecasts_for(nowcast, inside)
    origin, event = origins.outcomes
    observed = np.bincount(origin, origins.record.summary.count[event] * inside[event], len(origins) - 1)
    shapes, prior = _candidates()
    log_posterior = prior + np.log(_likelihoods(observed, forecasts[:-1]) @ shapes + 1e-300).sum(axis=0)
    chances = shapes @ special.softmax(log_posterior)
    means = expected * _FACTORS
    return CountDistribution(expected, lambda count: float(special.pdtr(count, means) @ chances))


def _forecasts_for(nowcast: Nowcast, inside: Array) -> Array:
    """What each origin would have forecast, from counts alone: the region stands in for its areas and its kernels."""
    origins = nowcast.origins
    weights = nowcast.weights
    past = origins.counted(inside.astype(np.int64) - 1, 1)[0]
    ahead, behind = origins.exposures
    mix = np.bincount(origins.record.region[inside], minlength=len(ahead)) + 1e-9
    ahead = mix @ ahead / mix.sum()
    behind = np.tensordot(mix, behind, 1) / mix.sum() + 1e-12
    # Half an event, as in Jeffreys' prior, keeps a region with no past from a forecast of none.
    rate = (past[:, :1] + 0.5) / behind[:, :1]
    own = recent_levels(past[:, 1:], rate * behind[:, 1:])
    level = weights.long_run + nowcast.overall_levels @ weights.overall + own @ weights.by_area
    local = past[:, 1:] * carried_forward(ahead, behind, origins.memories) @ weights.local.sum(axis=0)
    return np.asarray(rate[:, 0] * ahead * level + local + 1e-12)


def _likelihoods(observed: Array, forecasts: Array) -> Array:
    """Each count's Poisson probability, as a mean over each cell, since a large count's peak is narrower."""
    counts = np.maximum(observed, 1)[:, None]
    some = np.diff(special.gammainc(counts, forecasts[:, None] * np.exp(_EDGES))) / counts / np.diff(_EDGES)
    return np.asarray(np.where(observed[:, None] > 0, some.clip(0), np.exp(-forecasts[:, None] * _FACTORS)))


@cache
def _candidates() -> tuple[Array, Array]:
    """The chance of each cell under each candidate, of shape (cells, candidates), and the candidates' log prior."""
    below, above, mode = (axis.ravel() for axis in np.meshgrid(_SCALES, _SCALES, _MODES))
    offset = _EDGES[:, None] - mode * (below + above) / 2
    lower = 2 * below * special.expit(offset / below)
    upper = below + above * (2 * special.expit(offset / above) - 1)
    running = np.where(offset < 0, lower, upper) / (below + above)
    running[0] = 0
    running[-1] = 1
    return np.diff(running, axis=0), -0.5 * mode**2 - 0.5 * np.log(above / below) ** 2
