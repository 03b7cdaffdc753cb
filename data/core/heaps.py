"""Times that a record gives only to the day, month or year among exact ones, and so heaps on midnight or the 1st."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ratefield.data._utils.arrays import Array

from . import times

_MINUTE = 60_000_000
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
# A heap holds at least this many times the events of the like moments round it. Real cycles are seldom so abrupt.
_LEAST_RATIO = 2.0
# In standard errors. About fifty moments are tried.
_EVIDENCE = 4.0
# Smaller heaps than this share of the events are too faint to see.
_LEAST_SHARE = 0.002


@dataclass(frozen=True)
class Heap:
    """A moment of every day, month or year that stands for the whole of it.

    Attributes
    ----------
    step : {"D", "M", "Y"}
        The day, the month or the year.
    clock : int
        The microseconds from the step's start to that moment.
    excess : float
        The share of the events at that moment that did not really happen then.
    share : float
        Their share of all the events.
    """

    step: Literal["D", "M", "Y"]
    clock: int
    excess: float
    share: float

    def holds(self, t: Array) -> Array:
        """Which of some dates are on the heap."""
        return np.asarray((t - t.astype(f"datetime64[{self.step}]")).astype(np.int64) == self.clock)

    def spans(self, t: Array) -> Array:
        """The start and end of the step for which each such date stands, as numbers, of shape (2, n)."""
        start = t.astype(f"datetime64[{self.step}]")
        edges = times.to_numbers(np.stack([start, start + 1]).astype(times.DATE_TYPE))
        # Any other hour is taken to be a local midnight that has been converted to UTC.
        in_the_day = min(self.clock % (_DAY // 2), -self.clock % (_DAY // 2)) <= _MINUTE
        return edges if in_the_day else edges + self.clock / _DAY

    def __str__(self) -> str:
        clock = f"{self.clock // _HOUR:02}:{self.clock % _HOUR // _MINUTE:02}"
        moment, step = {"D": (f"at {clock}", "day"), "M": ("on the 1st", "month"), "Y": ("on 1 January", "year")}[
            self.step
        ]
        return f"{100 * self.share:.2g}% of the times are heaped {moment}, and are taken as known only to the {step}"


def find_heaps(t: Array, resolution: float) -> tuple[Heap, ...]:
    """Find the moments that hold far more events than those like them, as unknown times and dates make them do.

    Parameters
    ----------
    t : ndarray
        Dates.
    resolution : float
        The step to which all were recorded, in days.

    Returns
    -------
    tuple of Heap
        The coarsest first. An event that is on several belongs to the first with the chance of its `excess`.
    """
    days, clock = np.divmod(t.astype(times.DATE_TYPE).astype(np.int64), _DAY)
    found = []

    def consider(step: Literal["D", "M", "Y"], moment: int, on_it: Array, usual: float, trimmed: bool) -> None:
        # One burst on the day or minute in question is no habit of the records.
        count = len(on_it) - (np.unique(on_it, return_counts=True)[1].max(initial=0) if trimmed else 0)
        needed = max(_LEAST_RATIO * usual, usual + _EVIDENCE * np.sqrt(count + usual), _LEAST_SHARE * len(t))
        if count > needed:
            found.append(Heap(step, moment, 1 - usual / len(on_it), (len(on_it) - usual) / len(t)))

    dates = days[clock == 0].astype("datetime64[D]")
    for step, length in (("Y", times.DAYS_PER_YEAR), ("M", times.DAYS_PER_MONTH)):
        if resolution < length and len(dates):
            near = [_starts(dates + shift, step).sum() for shift in (-1, 1)]
            if step == "Y":
                months = dates[_starts(dates, "M")].astype("datetime64[M]")
                near += [_starts(months + shift, step).sum() for shift in (-1, 1)]
            on_it = _starts(dates, step)
            before = len(found)
            consider(step, 0, dates[on_it], max(near), resolution >= 1 / 24 and np.ptp(days) > 2 * length)  # type: ignore[arg-type]
            dates = dates[~on_it] if len(found) > before else dates
    if resolution <= 1 / 24:
        coarser = sum(heap.share for heap in found) * len(t)
        clocks, counts = np.unique(clock, return_counts=True)
        counts = counts - coarser * (clocks == 0)
        # With times to the hour, any other hour could be a real peak.
        spacing = _DAY // 2 if resolution == 1 / 24 else _HOUR // 2
        round_ = np.minimum(clocks % spacing, -clocks % spacing) <= _MINUTE
        for moment in clocks[round_ & (counts > _LEAST_SHARE * len(t))]:
            apart = np.minimum((clocks - moment) % _DAY, (moment - clocks) % _DAY)
            # Summer time moves a local midnight by an hour, so the busiest of the nearest hours is passed over.
            hours = np.sort(np.append(counts[(apart == _HOUR) | (apart == 2 * _HOUR)], [0, 0]))[-2]
            usual = max(hours, counts[(apart > _MINUTE) & (apart <= _HOUR // 2)].max(initial=0))
            on_it = days[clock == moment]
            for heap in found if moment == 0 else ():
                on_it = on_it[~_starts(on_it.astype("datetime64[D]"), heap.step)]
            consider("D", int(moment), on_it, float(usual), trimmed=True)
    return tuple(found)


def _starts(dates: Array, step: str) -> Array:
    return np.asarray(dates == dates.astype(f"datetime64[{step}]"))
