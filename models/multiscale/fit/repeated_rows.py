"""Rows at one place and instant, such as one for each person in a crash, as one happening of some size."""

import numpy as np

from ratefield.data import Events
from ratefield.data._utils.arrays import Array
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.training_data import TrainingData
from ratefield.models.multiscale.summary import EventSummary

# Sizes count as evidence only up to this quantile of them, so that a few huge happenings do not drown the rest.
_TELLING_SIZE = 0.9
# Nearly every catalogue has a few rows twice. Under this share of its events, they could make no burst that shows.
_STRAY_SHARE = 0.01


def summarised(rows: Events, happenings: Events | None, rng: np.random.Generator) -> tuple[TrainingData, EventSummary]:
    """A point for each happening, with its size, or else for each event.

    Parameters
    ----------
    rows : Events
        They may have counts.
    happenings : Events or None
        What `as_happenings` makes of them.
    rng : numpy.random.Generator
        Spreads rounded times.

    Returns
    -------
    training : TrainingData
    summary : EventSummary
    """
    training = TrainingData.of(in_memory(rows) if happenings is None else happenings, rng)
    sizes = None if happenings is None else happenings.count.astype(np.min_scalar_type(happenings.count.max()))
    return training, EventSummary.of(rows.window, training.x, training.y, training.t, sizes)


def as_evidence(sizes: Array) -> Array:
    """Weights in proportion to happenings' sizes, whose sums vary as those of so many single events would."""
    capped = np.minimum(sizes, np.quantile(sizes, _TELLING_SIZE))
    return np.asarray(capped * capped.sum() / (capped @ capped))


def as_happenings(events: Events) -> Events | None:
    """Merge the rows that share a place and a time, unless chance or the rounding of the records explains them.

    Under a Poisson process, a place that has events in one step of time is at least as likely to have some in the next
    step as to have a second in the same. So daily counts by district stay separate events.

    Parameters
    ----------
    events : Events
        Their rows may have counts.

    Returns
    -------
    Events or None
        A row for each happening, with its size as its count. None if the events are to be taken one by one.
    """
    if events.t is None:
        return None
    x, y, t = events.chart
    by_time = np.argsort(t, kind="stable")
    waits = np.diff(t[by_time])
    # Months differ in length, and tallies may be further apart than their dates are rounded.
    step = 1.5 * max(events.resolution.time, waits[waits > 0].min(initial=np.inf))
    close = np.append(waits <= step, False)
    rows = by_time[close | np.roll(close, 1)]
    rows = rows[np.lexsort((y[rows], x[rows]))]
    same_place = (np.diff(x[rows]) == 0) & (np.diff(y[rows]) == 0)
    lags = np.diff(t[rows])
    first = np.arange(len(t))
    starts = np.append(True, ~same_place | (lags > 0))[: len(rows)]
    first[rows] = rows[starts][np.cumsum(starts) - 1]
    size = np.bincount(first, events.count, len(t))
    if np.count_nonzero(size > 1) <= 2 * np.count_nonzero(same_place & (lags > 0) & (lags <= step)):
        return None
    return events._recounted(size) if np.count_nonzero(size) < (1 - _STRAY_SHARE) * events.total else None


def lots(x: Array, y: Array, t: Array, seed: int) -> Array:
    """A random number from 0 to 1 for each row, which is the same for rows at one place and instant.

    Parameters
    ----------
    x, y, t : ndarray
        Chart positions and numeric times.
    seed : int
        Fixes the numbers.

    Returns
    -------
    ndarray
    """
    mixed = np.full(len(t), seed, np.uint64)
    for axis in (x, y, t):
        mixed = (mixed ^ np.asarray(axis, np.float64).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(mixed / 2.0**64)
