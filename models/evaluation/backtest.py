"""Forecasts made at past moments, beside what then happened."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from threading import Event
from typing import Any, cast

import numpy as np
import pandas as pd

from ratefield.data import Archive, Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.resolution import step_ends
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.internals import takes_history, unfitted_copy
from ratefield.models.core.model import Model
from ratefield.models.core.progress import Monitor
from ratefield.models.core.queries.forecasts import Forecast, horizon_length
from ratefield.models.core.training_data import check_events

from .flagging import USUAL_SIZE, Cells, check_share
from .recent_counts import RecentCounts, interval_score, recent_counts
from .splits import split_at

# The end of the period in which forecasts are made. A judgement: more gives more forecasts, from fits to fewer events.
_TESTED_SHARE = 0.4
# A judgement: more keep the model fresher, and each costs a fit.
_REFITS = 3
# A judgement: enough forecasts to show intervals that hold far too seldom, and few enough to read.
USUAL_ORIGINS = 18


def backtest(
    model: Model[Any],
    events: EventSet,
    horizon: Any,
    *,
    region: Window | None = None,
    origins: int = USUAL_ORIGINS,
    level: float = 0.9,
    top: float | None = None,
    size: int = USUAL_SIZE,
    progress: Callable[[float, str], None] | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Forecast from past moments, and set each forecast beside what then happened.

    The forecasts lie in the last 40% of the period, and do not overlap. A model with the same options is refitted up to
    three times, always to earlier events alone. A forecast that a gap in the watch cuts into is left out.
    A model that takes a history is given the events up to each forecast's start, unless they stay on disk.

    Beside each forecast stands a peer that needs no model: the central quantiles of the same area's last 52 counts, in
    blocks of the horizon, or of as many as there are.

    Parameters
    ----------
    model : Model
        Gives the options. It need not be fitted, and is not changed.
    events : Events or Archive
        With times, and not thinned.
    horizon : str or timedelta or float
        The length of each forecast, as in `Model.forecast`. It may be at most a fifth of the period. Where times
        are rounded, it becomes a whole number of their steps, such as days or calendar months.
    region : Window, optional
        By default, the events' whole area.
    origins : int, default 18
        The most forecasts to make, which is at least 2.
    level : float, default 0.9
        The probability that the interval holds, between 0 and 1.
    top : float, optional
        Also flag this share of the area in each forecast, as `top_cells` does, and score the flags.
    size : int, default 120
        Cells along the longer side, for `top`.
    progress : callable, optional
        Called with the fraction done, from 0 to 1, and a few words on the current step.
    cancel : threading.Event, optional
        Setting it stops the work, which raises `Cancelled`.

    Returns
    -------
    pandas.DataFrame
        A row for each forecast: its `start`, the `expected` count, its interval `low` to `high`, the `observed` count,
        and whether the interval `held`. Its `score` is the interval score on the square roots of counts, which adds the
        width to a penalty for a miss, so lower is better. The peer has `peer_low`, `peer_high`, `peer_held` and
        `peer_score`; its numbers are NaN where fewer than two blocks were watched.

        With `top`, there are also the share of the area that was `flagged`, the share of the events that fell there
        (`hit_rate`), their ratio (`pai`, the predictive accuracy index), and the `peer_hit_rate` of the cells that had
        been densest until then. The last three are NaN where no event came, and come from an archive's sample.

    Raises
    ------
    InputError
        If the events are thinned or have no times, the horizon is too long or too short, or `top` cannot be met.

    Examples
    --------
    >>> import numpy as np
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create, evaluation
    >>> daily = Events(t=np.arange(100) + 0.5, window=Window.period(0, 100))
    >>> table = evaluation.backtest(create("constant"), daily, 10, origins=3)
    >>> table["observed"].tolist(), bool(table["held"].all())
    ([10, 10, 10], True)
    """
    if top is not None:
        check_share(top)
    record = run_backtest(
        model, events, horizon, region, origins, level, None if top is None else size, Monitor(progress, cancel)
    )
    return record.table(top)


@dataclass(frozen=True)
class _PastMap:
    """For each cell: a forecast's rate, the events before it, and those that then came."""

    rate: Array
    earlier: Array
    observed: Array


@dataclass(frozen=True)
class Record:
    """A finished back-test, from which the top cells of any share can be scored without fitting again.

    Attributes
    ----------
    counts : pandas.DataFrame
        The columns of `backtest` that concern counts.
    cells : Cells or None
        The grid, if maps were made.
    maps : list
        The map of each row.
    """

    counts: pd.DataFrame
    cells: Cells | None
    maps: list[_PastMap]

    def table(self, top: float | None) -> pd.DataFrame:
        """Make the table that `backtest` gives.

        Parameters
        ----------
        top : float or None
            The share of the area to flag.

        Returns
        -------
        pandas.DataFrame
        """
        if top is None or self.cells is None:
            return self.counts
        rows = [_score_map(self.cells, each, top) for each in self.maps]
        return self.counts.join(pd.DataFrame(rows, columns=["flagged", "hit_rate", "pai", "peer_hit_rate"]))


def run_backtest(
    model: Model[Any],
    events: EventSet,
    horizon: Any,
    region: Window | None,
    origins: int,
    level: float,
    size: int | None,
    monitor: Monitor,
) -> Record:
    """Do the work of `backtest`.

    Parameters
    ----------
    model, events, horizon, region, origins, level
        As for `backtest`.
    size : int or None
        Cells along the longer side of the maps, or None for no maps.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    Record
    """
    check_events(events, "backtest")
    if not isinstance(origins, int | np.integer) or origins < 2:
        raise InputError(f"origins must be a whole number, 2 or more, but got {origins!r}.")
    if events.weight != 1:
        raise InputError("A back-test needs the true counts, so it cannot use thinned events. Give it all of them.")
    window = events.window
    step = events.resolution.time
    length = _in_whole_steps(horizon_length(horizon, window), step)
    local = events if region is None else events.within(region.during(None, None))
    cells = None if size is None else Cells.over(local.window, size)
    rows = []
    starts = []
    maps = []
    for forecast, coming in _past_forecasts(model, events, length, region, origins, level, monitor):
        if times.span_length(times.overlap(forecast.window.spans, window.spans)) <= 0.999 * forecast.window.duration:
            continue
        counted = _without_end(forecast.window, step)
        observed = coming.within(counted).total
        rows.append((forecast.window.start, forecast.expected, forecast.low, forecast.high, observed))
        starts.append(float(forecast.window.spans[0, 0]))
        if cells is not None:
            maps.append(_past_map(cells, forecast, counted, in_memory(local)))
    table = pd.DataFrame(rows, columns=["start", "expected", "low", "high", "observed"])
    return Record(_scored(table, recent_counts(local, starts, length), level), cells, maps)


def _past_forecasts(
    model: Model[Any],
    events: EventSet,
    length: float,
    region: Window | None,
    origins: int,
    level: float,
    monitor: Monitor,
) -> Iterator[tuple[Forecast, EventSet]]:
    """Each forecast, with the events from its start onwards."""
    start = events.window.spans[0, 0]
    end = events.window.spans[-1, 1]
    count = min(origins, int(_TESTED_SHARE * (end - start) / length))
    if count < 2:
        raise InputError("A back-test needs a horizon of at most a fifth of the period. Shorten it.")
    moments = np.linspace(end - _TESTED_SHARE * (end - start), end - length * (1 + 1e-9), count)
    fitted = None
    previous = None
    for group, part in monitor.split(np.array_split(moments, min(_REFITS, count))):
        parts = split_at(events, group[0])
        fitted = unfitted_copy(model).fit(
            parts.train, progress=part.part(0, 0.8).report, cancel=monitor.cancel, warm_start=fitted
        )
        for moment in part.part(0.8, 1).each(group.tolist(), "Forecasting"):
            if moment != group[0]:
                parts = split_at(events, moment)
            # Two moments in one recorded step are cut at the same time.
            if parts.train.window.end == previous:
                continue
            previous = parts.train.window.end
            past = cast(Events, parts.train) if takes_history(fitted) and not isinstance(parts.train, Archive) else None
            own = _by_the_calendar(parts.train.window, length, events.resolution.time)
            forecast = fitted.forecast(own, start=parts.train.window.end, region=region, level=level, history=past)
            yield forecast, parts.test


def _in_whole_steps(length: float, step: float) -> float:
    """The nearest length over which events can be counted, if their times are rounded to a step."""
    if not step:
        return length
    if not (steps := round(length / step)):
        raise InputError(
            f"The events' times are recorded in steps {step / length:.3g} times as long as the horizon, so a back-test "
            "cannot count them. Lengthen the horizon."
        )
    return steps * step


def _by_the_calendar(past: Window, length: float, step: float) -> float:
    """The length of a forecast that follows a period. Recorded months and years differ in length."""
    if not past.is_dated or step not in (times.DAYS_PER_MONTH, times.DAYS_PER_YEAR):
        return length
    start = past.to_numbers(past.end)
    return float(step_ends(times.from_numbers(start + length - step / 2, dated=True), step) - start)


def _scored(table: pd.DataFrame, recent: list[RecentCounts], level: float) -> pd.DataFrame:
    peer_low, peer_high = np.reshape([counts.plain_interval(level) for counts in recent], (-1, 2)).T
    observed = table["observed"]
    return table.assign(
        held=(table["low"] <= observed) & (observed <= table["high"]),
        score=interval_score(table["low"], table["high"], observed, level),
        peer_low=peer_low,
        peer_high=peer_high,
        peer_held=(peer_low <= observed) & (observed <= peer_high),
        peer_score=interval_score(peer_low, peer_high, observed, level),
    )


def _past_map(cells: Cells, forecast: Forecast, counted: Window, events: Events) -> _PastMap:
    x, y, t = events.chart
    start, end = counted.spans[0]
    earlier = t < start
    during = ~earlier & (t <= end)
    return _PastMap(cells.rate(forecast), cells.count(x[earlier], y[earlier]), cells.count(x[during], y[during]))


def _score_map(cells: Cells, past: _PastMap, share: float) -> tuple[float, float, float, float]:
    chosen = cells.top(past.rate, share)
    busiest = cells.top(past.earlier / np.where(cells.area > 0, cells.area, np.inf), share)
    flagged = cells.area[chosen].sum() / cells.area.sum()
    total = past.observed.sum() or np.nan
    hit_rate = past.observed[chosen].sum() / total
    return flagged, hit_rate, hit_rate / flagged, past.observed[busiest].sum() / total


def _without_end(window: Window, step: float) -> Window:
    """The window less its last moments, since an event recorded at its end belongs to the next period."""
    # A tenth of a step allows for local midnights, which summer time moves. Dates are kept to the microsecond.
    margin = max(step / 10, 1e-9 * window.duration, 2 * window.is_dated / times.MICROSECONDS_PER_DAY)
    end = np.nextafter(window.spans[-1, 1] - margin, -np.inf)
    return window.during(window.start, times.from_numbers(end, window.is_dated).flat[0])
