"""The one way in which events are held out, and the one test of whether they clearly prefer a richer rate.

Events are dealt into numbered folds: singly, by stretch of time, or by block of ground. A fit that can afford only one
trial holds out fold 0. A forecast is tried on a later period instead.
"""

from itertools import pairwise

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times

# In standard errors: the usual 5% test.
_EVIDENCE = 2.0


def folds_at_random(size: int, folds: int, rng: np.random.Generator, most: int | None = None) -> Array:
    """Deal events into folds one by one, which is fair where they are independent given the rate.

    Parameters
    ----------
    size : int
        The number of events.
    folds : int
        Each fold takes one event in this many.
    rng : numpy.random.Generator
        The source of random draws.
    most : int, optional
        The most events to deal. They fill only as many folds as they need, and the others get fold -1.

    Returns
    -------
    ndarray of shape (size,)
        The fold of each event.
    """
    dealt = rng.permutation(size)[:most]
    fold = np.full(size, -1)
    for number, rows in enumerate(np.array_split(dealt, max(-(-folds * len(dealt) // max(size, 1)), 1))):
        fold[rows] = number
    return fold


def folds_by_stretch(t: Array, length: float, window: Window, folds: int) -> Array:
    """Deal stretches of time into folds in rotation, so that one burst cannot pass for a cycle or a trend.

    Parameters
    ----------
    t : ndarray
        Numeric times.
    length : float
        That of a stretch, such as one turn of a cycle.
    window : Window
        Its period starts with the first stretch.
    folds : int
        The most folds. A period of fewer stretches has as many folds as stretches, and at least two.

    Returns
    -------
    ndarray
        The fold of each time. Fold 0 starts with the second stretch, so that it has fitted time on both sides.
    """
    stretch = ((t - window.spans[0, 0]) // length).astype(np.int64)
    return np.asarray((stretch - 1) % int(np.clip(np.ptp(window.spans) // length, 2, folds)))


def folds_by_block(x: Array, y: Array, window: Window, folds: int, across: int, seed: int) -> Array:
    """Deal blocks of ground into folds at random, since neighbouring events share whatever a rate leaves out.

    Parameters
    ----------
    x, y : ndarray
        Chart positions.
    window : Window
        Its bounding box is cut into blocks.
    folds : int
        The number of folds.
    across : int
        The number of blocks along each side.
    seed : int
        Calls with the same seed deal the blocks alike, as events and the nodes of their integral need.

    Returns
    -------
    ndarray
        The fold of each position.
    """
    west, south, east, north = window.outline.bounds
    column = ((x - west) / (east - west) * across).astype(int).clip(0, across - 1)
    row = ((y - south) / (north - south) * across).astype(int).clip(0, across - 1)
    return np.asarray(np.random.default_rng(seed).permutation(across**2)[row * across + column] % folds)


def earlier_and_later(window: Window, cut: float, until: float | None = None) -> tuple[Window, Window]:
    """The period to fit, and the one after it on which to try a forecast.

    Parameters
    ----------
    window : Window
        With a period.
    cut : float
        The numeric time at which the first ends and the second starts.
    until : float, optional
        The numeric time at which the second ends. By default, with the window.

    Returns
    -------
    earlier, later : Window
    """
    moments = times.from_numbers(np.array([cut, cut if until is None else until]), window.is_dated)
    edges = window.start, moments[0], window.end if until is None else moments[1]
    earlier, later = (window.during(start, end, gaps=window.gaps) for start, end in pairwise(edges))
    return earlier, later


def is_clearly_better(gains: Array, price: float = 0.0, *, error: float = 0.0, evidence: float = _EVIDENCE) -> bool:
    """Whether held-out events prefer a richer rate by more than chance would give.

    Parameters
    ----------
    gains : ndarray
        What the richer rate adds to the log-likelihood, in nats, for each independent event or group of events.
    price : float, default 0.0
        In nats: what luck alone is worth, where the richer rate was tuned or chosen on these same events.
    error : float, default 0.0
        The standard error of the total, where it is known to be more than the spread of `gains` shows.
    evidence : float, default 2.0
        The standard errors by which the total must exceed the price.

    Returns
    -------
    bool
    """
    spread = float(np.std(gains)) * np.size(gains) ** 0.5 if np.size(gains) else 0.0
    return bool(np.sum(gains) - price > evidence * max(spread, error))
