"""A first rate for other events of the same window, made with the scales that an earlier fit chose."""

from dataclasses import replace

import numpy as np

from ratefield.data import Events

from .fit.repeated_rows import as_happenings, summarised
from .rate import MultiscaleRate

# More events are thinned to about this many. It is a judgement: they outline any picture, and take a moment.
_MOST_SKETCHED = 6_000


def sketch_rate(earlier: MultiscaleRate, events: Events, seed: int) -> MultiscaleRate:
    """Put an earlier fit's kernels on other events, choosing nothing anew.

    The best area for a kernel on a plane goes as the cube root of one over the number of events, so the kernels are
    widened by that much for fewer events. Cycles, the trend and the edges of bursts are the earlier fit's.

    Parameters
    ----------
    earlier : MultiscaleRate
        A fit in the same window.
    events : Events
        At least one event.
    seed : int
        Thins the events, and spreads rounded times.

    Returns
    -------
    MultiscaleRate
        Its integral over the window is the number of events.
    """
    some = events.thinned(_MOST_SKETCHED, seed) if len(events) > _MOST_SKETCHED else events
    happenings = as_happenings(some)
    if happenings is None and some.total > 2 * _MOST_SKETCHED:
        some = some.thinned(_MOST_SKETCHED, seed)
    summary, _ = summarised(some, happenings, np.random.default_rng(seed))[1].classified()
    fewer = min(float(np.log2(some.total / earlier.summary.count.sum())), 0.0)
    return replace(
        earlier, summary=summary, detail=earlier.detail + fewer / 3, factor=some.weight, single_events=None, level=1.0
    )
