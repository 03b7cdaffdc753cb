"""Ways to hold events out. Each gives parts that are independent under a Poisson process."""

from dataclasses import dataclass
from typing import Generic

import numpy as np
import shapely
from typing_extensions import TypeVar

from ratefield.data import InputError, Window
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import check_seed
from ratefield.data.core.resolution import step_ends
from ratefield.data.geometry import polygons
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.hold_out import earlier_and_later
from ratefield.models.core.training_data import check_events

EventsT = TypeVar("EventsT", bound=EventSet, default=EventSet)
# The values of `by` in `split`.
WAYS = ("thinning", "time", "block")
# Blocks along each side of the area. A judgement: larger ones test ground further from the fitted events, and make the
# score depend more on which were drawn.
_BLOCKS_ACROSS = 7


@dataclass(frozen=True)
class Split(Generic[EventsT]):
    """Events divided into a part to fit and a part to test on, each with its own window.

    Attributes
    ----------
    train, test : Events or Archive
        Of the same kind as the events that were split.
    scale : float
        A rate fitted to `train`, times this, is the rate of `test`.
    """

    train: EventsT
    test: EventsT
    scale: float = 1.0


def split(events: EventsT, by: str = "thinning", *, share: float = 0.2, seed: int = 0) -> Split[EventsT]:
    """Hold out a share of the events.

    The parts are independent under a Poisson process. Where events trigger others, only a split by time is a fair test.

    Parameters
    ----------
    events : Events or Archive
        The events to divide.
    by : {"thinning", "time", "block"}, default "thinning"
        Hold out events at random, the end of the watched period, or random blocks of the area.
    share : float, default 0.2
        The share of the events, the watched time or the blocks to hold out, between 0 and 1.
    seed : int, default 0
        Fixes the random draws.

    Returns
    -------
    Split

    Raises
    ------
    InputError
        If the events cannot be split that way, or a part would be empty.

    Examples
    --------
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models.evaluation import split
    >>> parts = split(Events(t=[1, 3, 4, 8.5, 9.5], window=Window.period(0, 10)), "time")
    >>> len(parts.train), len(parts.test)
    (3, 2)
    """
    check_events(events, "split")
    if by not in WAYS or not 0 < share < 1:
        raise InputError(
            f"Split by one of {', '.join(WAYS)}, with a share between 0 and 1, but got {by!r} and {share!r}."
        )
    window = events.window
    seed = check_seed(seed)
    if by == "thinning":
        result = Split(*events._drawing_lots(share, seed), share / (1 - share))
    elif by == "time":
        if not window.has_time:
            raise InputError("The events have no times, so they cannot be split by time. Split by thinning or block.")
        result = split_at(events, float(times.along_spans(np.array(1 - share), window.spans)))
    else:
        result = Split(*events._divided(*_blocks(window, share, np.random.default_rng(seed))))
    if not (len(result.train) and len(result.test)):
        raise InputError(f"Splitting by {by} leaves one side with no events. Try another way, share or seed.")
    return result


def split_at(events: EventsT, moment: float) -> Split[EventsT]:
    """Divide events into those before a moment and the rest.

    Times given to the day or month stand for all of it, so the cut moves back to the start of one.

    Parameters
    ----------
    events : Events or Archive
        With times.
    moment : float
        A numeric time inside the period.

    Returns
    -------
    Split
        An event on the cut goes to `test`.
    """
    window = events.window
    t = in_memory(events).chart[2]
    latest = float(t[t <= moment].max(initial=window.spans[0, 0]))
    # Months and years differ in length, so the calendar says when the latest one ends.
    if window.spans[0, 0] < latest and moment < step_ends(
        times.from_numbers(latest, window.is_dated), events.resolution.time
    ):
        moment = latest
    return Split(*events._divided(*earlier_and_later(window, moment)))


def _blocks(window: Window, share: float, rng: np.random.Generator) -> tuple[Window, Window]:
    if window.geometry is None:
        raise InputError("The events have no positions, so they cannot be split by block. Split by thinning or time.")
    west, south, east, north = window.geometry.bounds
    x = np.linspace(west, east, _BLOCKS_ACROSS + 1)
    y = np.linspace(south, north, _BLOCKS_ACROSS + 1)
    blocks = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None]).ravel()
    blocks = rng.permutation(blocks[shapely.area(shapely.intersection(blocks, window.geometry)) > 0])
    chosen = shapely.union_all(blocks[: int(np.clip(round(share * len(blocks)), 1, len(blocks) - 1))])
    kept, left_out = (
        Window.polygon(polygons.polygonal(part), window.crs, window.start, window.end, gaps=window.gaps)
        for part in (window.geometry - chosen, window.geometry & chosen)
    )
    return kept, left_out
