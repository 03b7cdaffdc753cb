"""Units made from some events, with the others on which they are tried."""

from dataclasses import dataclass, replace

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.hold_out import earlier_and_later, folds_at_random
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.multiscale.unit_maker import UnitMaker

# The gain of a set of weights is then known to about a hundredth of a nat, and more would only cost time.
MOST_HELD_OUT = 6000
_FOLDS = 8


@dataclass(frozen=True)
class Trial:
    """Units made from some events, and other events to try them on.

    Attributes
    ----------
    maker : UnitMaker
        Makes the units.
    x, y, t, count : ndarray
        The held-out events on the chart, and how much each counts.
    window : Window
        Where and when they were watched for.
    """

    maker: UnitMaker
    x: Array
    y: Array
    t: Array
    count: Array
    window: Window


def cross_validation_trials(maker: UnitMaker, rng: np.random.Generator) -> list[Trial]:
    """Hold out one eighth of the points after another, until enough have been.

    Parameters
    ----------
    maker : UnitMaker
        Makes the units.
    rng : numpy.random.Generator
        Draws at random.

    Returns
    -------
    list[Trial]
    """
    summary = maker.summary
    fold = folds_at_random(len(summary), _FOLDS, rng, MOST_HELD_OUT)
    trials = []
    for number in range(fold.max() + 1):
        held = fold == number
        rest = replace(maker, summary=_without(summary, held))
        trials.append(trial_of(rest, summary.chart[:, held], summary.count[held], rng))
    return trials


def _without(summary: EventSummary, held: Array) -> EventSummary:
    """Kinds are found again, so that no held-out event has a say in its neighbours' kinds."""
    return summary.take(~held).classified()[0]


def forecast_trial(maker: UnitMaker, cut: float, stop: float, most: int, rng: np.random.Generator) -> Trial | None:
    """The points up to one share of the watched time, to be tried on those from there to another.

    Parameters
    ----------
    maker : UnitMaker
        Makes the units.
    cut, stop : float
        The two shares.
    most : int
        The most points to hold out.
    rng : numpy.random.Generator
        Draws at random.

    Returns
    -------
    Trial or None
        None if either part has too few points.
    """
    summary = maker.summary
    earlier, later = earlier_and_later(summary.window, *times.along_spans(np.array([cut, stop]), summary.window.spans))
    early = summary.elapsed < cut
    held = rng.permutation(np.flatnonzero(~early & (summary.elapsed <= stop)))[:most]
    if early.sum() < 2 or not len(held):
        return None
    past, _ = summary.take(early, earlier).classified()
    trial = trial_of(replace(maker, summary=past), summary.chart[:, held], summary.count[held], rng)
    return replace(trial, window=later)


def trial_of(maker: UnitMaker, chart: Array, count: Array, rng: np.random.Generator) -> Trial:
    """A trial whose events are moved within their rounding, so that no scale can win by learning it.

    Parameters
    ----------
    maker : UnitMaker
        Makes the units.
    chart : ndarray
        The held-out x, y and t, of shape (3, n).
    count : ndarray
        How much each counts.
    rng : numpy.random.Generator
        Draws at random.

    Returns
    -------
    Trial
    """
    window = maker.summary.window
    x, y, t = chart
    if window.has_space:
        x, y = window.surface.move(x, y, *rng.uniform(-1, 1, (2, len(x))) * maker.narrowest[0])
    return Trial(maker, x, y, t, count, window)
