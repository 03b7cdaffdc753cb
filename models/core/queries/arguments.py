"""The events, points and regions that users give to a model, checked and put in the form that a rate takes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import MOST_REPEATED, fill_window
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.training_data import check_events


def realisations(events: EventSet | Sequence[Events]) -> list[Any]:
    """List what `fit` was given, and check that it can be of one rate.

    Parameters
    ----------
    events : Events or Archive or list of Events
        One realisation, or several.

    Returns
    -------
    list of EventSet
    """
    several: list[Any] = list(events) if isinstance(events, list | tuple) else [events]
    for item in several or [events]:
        check_events(item, "fit")
    first = several[0]
    if len({item.window.rate_unit for item in several}) > 1:
        raise InputError("The realisations must all have the same kind of positions and times.")
    if len({item.weight for item in several}) > 1 and any(item.window != first.window for item in several):
        raise InputError("Thinned realisations must share one window. Cut them with events.within.")
    return several


def one_by_one(several: list[Any]) -> list[Any]:
    """Events with a row for each. Realisations that must be sampled keep their sizes in proportion.

    Parameters
    ----------
    several : list of EventSet
        Realisations, whose rows may have counts.

    Returns
    -------
    list of EventSet
    """
    total = sum(item.total for item in several)
    if len(several) > 1 and total > max(MOST_REPEATED, sum(map(len, several))):
        several = [item.thinned(max(MOST_REPEATED * item.total // total, 1)) for item in several]
    return [item if item.total == len(item) else in_memory(item) for item in several]


def locate(x: Any, y: Any, t: Any, window: Window) -> tuple[Array, Array, Array | None, tuple[int, ...]]:
    """Put a user's points on the chart.

    Parameters
    ----------
    x, y, t : array-like or None
        As for `Model.intensity`.
    window : Window
        The fitted window.

    Returns
    -------
    x, y : ndarray of shape (n,)
        Chart positions.
    t : ndarray of shape (n,) or None
        Numeric times, or None for the whole period.
    shape : tuple of int
        The shape to which the arguments broadcast.
    """
    if window.has_space == (x is None or y is None):
        needed = "both x and y" if window.has_space else "only t, as in intensity(t=times)"
        raise InputError(f"This model is in {window.rate_unit}, so it needs {needed}.")
    if t is not None and not window.has_time:
        raise InputError("This model was fitted without times, so leave t out.")
    when = np.array(0.5) if t is None else window.to_numbers(t)
    place = (np.asarray(v, dtype=np.float64) for v in ((x, y) if window.has_space else (0, 0)))
    try:
        x, y, when = np.broadcast_arrays(*place, when)
    except ValueError as error:
        raise InputError(f"x, y and t must be numbers or arrays of one shape: {error}") from error
    shape = x.shape
    when = when.flatten()
    x, y = window.to_chart(x.flatten(), y.flatten())
    if not np.isfinite(x + y + when).all() or (window.crs is not None and (np.abs(y) > 90).any()):
        raise InputError("x, y and t must be finite and in the events' own coordinates, with x as the longitude.")
    return x, y, None if t is None and window.has_time else when, shape


def checked_region(window: Window | None, fitted: Window) -> Window:
    """Fill in a user's window from the fitted one, and warn if it reaches beyond the fitted area.

    Parameters
    ----------
    window : Window or None
        The region and period, either of which may be missing.
    fitted : Window
        The fitted window.

    Returns
    -------
    Window
    """
    if window is None:
        return fitted
    region = fill_window(window, fitted)
    if window.has_space:
        # Only the area is compared, since a forecast always lies outside the fitted period.
        outside = share_outside(region.during(None, None), fitted.during(None, None))
        if outside > 0.01:
            warnings.warn(
                f"{outside:.0%} of the region lies outside the fitted window, where the rate is extrapolated. "
                "Use region.clip(model.window) to leave that part out.",
                stacklevel=3,
            )
    return region


def share_outside(region: Window, watched: Window) -> float:
    """The share of a region's volume, area times period, that lies outside a watched window.

    Parameters
    ----------
    region, watched : Window
        Windows on one surface, with the same kind of times or both with none.

    Returns
    -------
    float
        From 0, if all of the region was watched, to 1.
    """
    shared = region.clip(watched)
    area = shared.area if shared else 0
    duration = times.span_length(times.overlap(region.spans, watched.spans))
    return 1 - area * duration / region.volume
