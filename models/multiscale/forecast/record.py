"""The events so far, as forecasts look back on them from a series of past moments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.multiscale.modulation import Modulation
from ratefield.models.multiscale.octree import LEVELS, cells_at
from ratefield.models.multiscale.summary import EventSummary

if TYPE_CHECKING:
    from scipy.spatial import cKDTree


# The level of activity is followed in at most this many areas. It is a judgement: each then holds a few percent of the
# events, which is enough to show a change.
_MOST_AREAS = 80
# A judgement: about twice the 52 counts that a year of weeks gives. More add little, and each costs time.
_MOST_ORIGINS = 100
# The first origin has this share of the record behind it.
_WARM_UP = 0.2
# Past forecasts reach at most this share of the record ahead, so that there are several. Longer ones borrow from them.
_LONGEST_TRIAL = 1 / 8
# The memories by which recent events are counted, in horizons: from the last moments to a slowly changing level.
_MEMORIES = (1 / 8, 1.0, 3.0, 12.0, 48.0)
# A memory's decay is integrated against the cycles in this many pieces, each of equal weight.
_PIECES = 6


@dataclass(frozen=True)
class PastEvents:
    """Single events, divided into broad areas.

    Attributes
    ----------
    summary : EventSummary
        The events, or a random sample of them.
    weight : float
        How many events each one stands for.
    cycles : Modulation or None
        The fitted cycles.
    """

    summary: EventSummary
    weight: float
    cycles: Modulation | None

    @cached_property
    def t(self) -> Array:
        """The times, in the summary's order."""
        return np.asarray(self.summary.chart[2])

    @cached_property
    def areas(self) -> "cKDTree":
        """The areas' centres: the events' means in the octree's cubes, at the finest level that has few enough."""
        from scipy.spatial import cKDTree

        keys = self.summary.keys
        some = keys[:: len(keys) // 20_000 + 1]
        sizes = [np.count_nonzero(np.diff(cells_at(some, level))) for level in range(LEVELS + 1)]
        most = min(_MOST_AREAS, len(keys) // 20)
        level = max(int(np.searchsorted(sizes, most)) - 1, 0)
        cell = self.cell(level)
        sums = np.column_stack([np.bincount(cell, axis) for axis in self.summary.embedded.T])
        return cKDTree(sums / np.bincount(cell)[:, None])

    @cached_property
    def area(self) -> Array:
        """The area of each event."""
        return self._nearest(lambda points: self.areas.query(points)[1])

    @cached_property
    def region(self) -> Array:
        """The network's region of each event."""
        if self.cycles is None or not self.cycles.is_regional:
            return np.zeros(len(self.summary), np.int64)
        return self._nearest(self.cycles.region_of)

    def cell(self, level: int) -> Array:
        """The number of each event's cube at a level."""
        return np.asarray(np.cumsum(np.diff(cells_at(self.summary.keys, level), prepend=-1) != 0) - 1)

    def exposure(self, spans: Array, only_watched: bool = True) -> Array:
        """The integral of each region's cycles over each of (..., 2) spans, of shape (regions, ...).

        Parameters
        ----------
        spans : ndarray
            Starts and ends, as numbers.
        only_watched : bool
            Whether to leave out time that was not watched.

        Returns
        -------
        ndarray
        """
        flat = spans.reshape(-1, 2)
        length = np.diff(flat).ravel()
        watched = self.summary.window.spans
        share = 1.0
        if only_watched:
            inside = np.diff(flat[:, :, None].clip(*watched.T), axis=1).sum(axis=(1, 2))
            share = inside / np.maximum(length, 1e-300)
        integrals = length[None] if self.cycles is None else self.cycles.mean_profile().integrals(flat)
        return np.asarray((integrals * share).reshape(-1, *spans.shape[:-1]))

    def _nearest(self, look_up: Callable[[Array], Array]) -> Array:
        """Runs of 16 events are close together, so only one of each is looked up where there are many."""
        stride = 16 if len(self.summary) > 20_000 else 1
        return np.repeat(look_up(self.summary.embedded[::stride]), stride)[: len(self.summary)]


@dataclass(frozen=True)
class Origins:
    """Past moments from which a forecast like the wanted one can be tried, and last the present.

    Attributes
    ----------
    record : PastEvents
        The events.
    moments : ndarray of shape (origins,)
        In order. Each knows only the events before it.
    targets : ndarray of shape (origins, 2)
        The span that each forecasts.
    memories : ndarray
        The mean ages, in days or input units, by which recent events are counted.
    """

    record: PastEvents
    moments: Array
    targets: Array
    memories: Array

    @classmethod
    def like(cls, record: PastEvents, start: float, end: float) -> Self:
        """Origins with the lead and the length of a forecast from `start` to `end`.

        Parameters
        ----------
        record : PastEvents
            The events so far.
        start, end : float
            Times, as numbers.

        Returns
        -------
        Origins
        """
        spans = record.summary.window.spans
        now = spans[-1, 1]
        period = now - spans[0, 0]
        length = min(end - start, _LONGEST_TRIAL * period)
        lead = float(np.clip(start - now, 0, 2 * _LONGEST_TRIAL * period))
        last = now - lead - length
        room = last - spans[0, 0] - _WARM_UP * period
        # Whole horizons apart, so that targets do not overlap, and a week's all start on the present's weekday.
        step = length * np.ceil(room / length / _MOST_ORIGINS)
        moments = last - step * np.arange(int(room / step) + 1)[::-1]
        targets = moments[:, None] + [lead, lead + length]
        memories = np.unique(np.minimum(np.array(_MEMORIES) * (length + lead), period / 3))
        return cls(record, np.append(moments, now), np.vstack([targets, [start, end]]), memories)

    def __len__(self) -> int:
        return len(self.moments)

    @cached_property
    def exposures(self) -> tuple[Array, Array]:
        """By region and origin: the exposure of the target, and that of the past with a last axis as in `counted`."""
        record = self.record
        ahead = np.hstack([record.exposure(self.targets[:-1]), record.exposure(self.targets[-1:], only_watched=False)])
        spans = record.summary.window.spans
        pieces, number = times.divide(np.append(spans[0, 0], self.moments), spans)
        whole = np.cumsum(record.exposure(pieces) @ (number[:, None] == np.arange(len(self))), axis=1)
        left = np.linspace(1, 0.01, _PIECES + 1)
        ages = -np.log(left)
        edges = self.moments[:, None, None] - self.memories[:, None] * ages
        decayed = record.exposure(np.stack([edges[..., 1:], edges[..., :-1]], axis=-1)) @ (
            -np.diff(left) / np.diff(ages)
        )
        return ahead, np.concatenate([whole[..., None], decayed], axis=-1)

    def counted(self, group: Array, groups: int) -> Array:
        """The past of each group of events, of shape (groups, origins, 1 + memories). Events of group -1 are left out.

        The first column counts all earlier events. The others weigh each by exp(−age / memory).

        Parameters
        ----------
        group : ndarray
            The group of each.
        groups : int
            How many groups there are.

        Returns
        -------
        ndarray
        """
        rows = np.flatnonzero(group >= 0)
        slot = self._next_origin[rows] * groups + group[rows]
        sums = np.stack([np.bincount(slot, own[rows], len(self) * groups) for own in self._decayed], axis=-1)
        sums = sums.reshape(len(self), groups, -1)
        kept = np.exp(-np.diff(self.moments)[:, None] / np.append(np.inf, self.memories))
        for origin in range(1, len(self)):
            sums[origin] += kept[origin - 1] * sums[origin - 1]
        return sums.transpose(1, 0, 2)

    @cached_property
    def outcomes(self) -> tuple[Array, Array]:
        """Each pair of a past origin and an event in its target, as two arrays."""
        order = self.record.summary.by_time
        first, last = np.searchsorted(self.record.t[order], self.targets[:-1].T)
        origin = np.repeat(np.arange(len(first)), last - first)
        return origin, order[np.arange(len(origin)) + np.repeat(last - np.cumsum(last - first), last - first)]

    @cached_property
    def _next_origin(self) -> Array:
        return np.searchsorted(self.moments[:-1], self.record.t, side="right")

    @cached_property
    def _decayed(self) -> list[Array]:
        age = self.moments[self._next_origin] - self.record.t
        count = self.record.summary.count
        return [count, *(count * np.exp(-np.minimum(age / memory, 50)) for memory in self.memories)]
