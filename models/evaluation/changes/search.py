"""The search of a record for every kind of change."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratefield.data import Events
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.io.column_names import names_identifier
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.training_data import check_events

from .absences import find_absences
from .steps import find_steps

# Fewer events than this can show no change.
_LEAST_EVENTS = 50
# A judgement: the loss of a smaller share of the events is within the noise of most forecasts.
_LEAST_SHARE = 0.05
# A mark with more values than this is a measurement or a name, and not a category. It is judged on a sample of rows.
_MOST_CATEGORIES = 30
_SAMPLED_ROWS = 1000
# The spread of longitude, in degrees, over which the sun tells the time of day better than one clock: two hours.
_SOLAR_SPREAD = 30
# A judgement: as many as can be labelled on a timeline. The largest are kept.
_MOST_CHANGES = 4


@dataclass(frozen=True)
class RecordingChange:
    """A change that may come from how events were recorded, as `recording_changes` gives it.

    Attributes
    ----------
    kind : str
        "step" in the overall rate, or a "category" or some "hours" of the day that vanish or appear.
    time : numpy.datetime64 or float
        About when it came. For a group of events, this is its last event or its first.
    factor : float
        The overall rate after it over the rate before: measured for a step, and implied by `share` otherwise. It is
        below 1 where a group vanishes.
    share : float or None
        The group's share of the events while it was present.
    mark, value : str or None
        The column and the value of a category.
    hours : tuple of int
        The hours of the day, from 0 to 23.
    solar : bool
        Whether those are in local solar time, rather than by the events' own clock.
    """

    kind: str
    time: times.Instant
    factor: float
    share: float | None = None
    mark: str | None = None
    value: str | None = None
    hours: tuple[int, ...] = ()
    solar: bool = False


# A change, and the length of time within which another is taken to be the same one.
_Finding = tuple[RecordingChange, float]


def recording_changes(events: EventSet) -> list[RecordingChange]:
    """Find where the overall rate steps, or a category or a time of day vanishes or appears.

    A step must be abrupt, be of 30% or more, last, stand out from the counts' own noise, and not recur each year or
    week. A category or a time of day must hold 5% of the events, and be absent from one end of the record for three
    times as long as it ever was otherwise. The events alone cannot say whether the world changed or the recording did.
    A season with sharp edges is taken for a step if the record holds it only once.

    Parameters
    ----------
    events : Events or Archive
        An archive is searched through its sample, which has no marks.

    Returns
    -------
    list of RecordingChange
        At most four, in order of time. Changes that coincide are given once, by the most specific of them. There are
        none if the events have no times.

    Examples
    --------
    >>> import numpy as np
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import evaluation
    >>> t = np.concatenate([np.arange(0, 60, 0.01), np.arange(60, 100, 0.02)])
    >>> (change,) = evaluation.recording_changes(Events(t=t, window=Window.period(0, 100)))
    >>> change.kind, round(change.time), round(change.factor, 1)
    ('step', 60, 0.5)
    """
    check_events(events, "recording_changes")
    if not events.window.has_time or events.total < _LEAST_EVENTS:
        return []
    sample = in_memory(events)
    order = np.argsort(sample.chart[2], kind="stable")
    t = sample.chart[2][order]
    steps = [
        (RecordingChange("step", _instant(sample, step.moment), step.factor), 2 * step.block)
        for step in find_steps(sample, t)
    ]
    categories = sorted(_categories(sample, order, t), key=lambda finding: -_size(finding[0]))
    kept: list[_Finding] = []
    for finding in (*categories, *_hours(sample, order, t), *steps):
        if not any(_coincide(finding, other) for other in kept):
            kept.append(finding)
    largest = sorted((change for change, _ in kept), key=_size, reverse=True)[:_MOST_CHANGES]
    return sorted(largest, key=lambda change: float(times.to_numbers(change.time)))


def _size(change: RecordingChange) -> float:
    return float(abs(np.log(change.factor)))


def _instant(events: Events, moment: float) -> times.Instant:
    return times.as_instant(times.from_numbers(moment, events.window.is_dated).flat[0], "time")


def _coincide(first: _Finding, second: _Finding) -> bool:
    apart = abs(times.to_numbers(first[0].time) - times.to_numbers(second[0].time))
    return bool(apart <= max(first[1], second[1])) and (first[0].factor < 1) == (second[0].factor < 1)


def _factor(share: float, vanishes: bool) -> float:
    # Hours' shares are measured over slightly different periods, so their sum can reach 1.
    rest = max(1 - share, 0.01)
    return rest if vanishes else 1 / rest


def _categories(events: Events, order: Array, t: Array) -> Iterator[_Finding]:
    for name, column in events.marks.items():
        # Every id is new at some time.
        if names_identifier(str(name)):
            continue
        try:
            if column.iloc[:: len(column) // _SAMPLED_ROWS + 1].nunique() > _MOST_CATEGORIES:
                continue
            codes, values = pd.factorize(column)
        except TypeError:
            # Lists and dictionaries, as JSON may hold, are not categories.
            continue
        codes = codes[order]
        commonest = np.argsort(-np.bincount(codes[codes >= 0], minlength=len(values)))[:_MOST_CATEGORIES]
        for code in commonest:
            for absence in find_absences(t, np.flatnonzero(codes == code)):
                if absence.share >= _LEAST_SHARE:
                    factor = _factor(absence.share, absence.vanishes)
                    time = _instant(events, absence.moment)
                    change = RecordingChange("category", time, factor, absence.share, str(name), str(values[code]))
                    yield change, absence.pause


def _hours(events: Events, order: Array, t: Array) -> list[_Finding]:
    if not events.window.is_dated or events.resolution.time > 1.01 / 24:
        return []
    longitude = events.chart[0][order]
    solar = events.crs is not None and bool(np.ptp(longitude) > _SOLAR_SPREAD)
    local = t + longitude / 360 if solar else t
    # The small addition keeps a time on the hour from rounding into the hour before.
    hour = (np.floor(local * 24 + 1e-6).astype(np.int64) % 24).astype(np.int8)
    absences = [(each, absence) for each in range(24) for absence in find_absences(t, np.flatnonzero(hour == each))]
    merged: list[_Finding] = []
    for each, absence in sorted(absences, key=lambda pair: -pair[1].share):
        factor = _factor(absence.share, absence.vanishes)
        time = _instant(events, absence.moment)
        change = RecordingChange("hours", time, factor, absence.share, hours=(each,), solar=solar)
        # An hour comes round once a day, so hours that stop together have last events up to a day apart.
        finding = change, max(absence.pause, 1.0)
        same = next((number for number, other in enumerate(merged) if _coincide(finding, other)), None)
        if same is None:
            merged.append(finding)
            continue
        other, tolerance = merged[same]
        share = min((other.share or 0) + absence.share, 1.0)
        hours = tuple(sorted((*other.hours, each)))
        merged[same] = replace(other, share=share, factor=_factor(share, absence.vanishes), hours=hours), tolerance
    return [finding for finding in merged if (finding[0].share or 0) >= _LEAST_SHARE]
