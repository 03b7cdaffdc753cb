"""The events as the base measure keeps them: weighted points, in the order of their octree cells."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.jit import plain
from ratefield.models.numerics.threads import threads_for

from .octree import Octree

# Points are told apart by how crowded their surroundings are, how soon after or before a neighbour they came, and how
# recent they are. These three numbers and the two tuples of limits are part of the file format.
CROWDINGS = 4
CLUSTERINGS = 3
AGES = 3
KINDS = CROWDINGS * CLUSTERINGS
# Shares of the watched time: the older half, the last seventh or so, and what lies between.
_AGE_LIMITS = (0.5, 0.85)
# The wait to the nearest neighbour in time over what chance would give. Chance gives under 0.2 to a sixth of events,
# and under 0.01 to one in a hundred.
_WAIT_LIMITS = (0.01, 0.2)
# Enough for a steady estimate of the density, and few enough to search for a quarter of a million points in a second.
_NEIGHBOURS = 8
# By chance, fewer than one event in a hundred has two of its neighbours within this share of the period.
_COMPANION_LAG = 1 / 300
# As a share of the window, and less than a step of `coded`.
_NUDGE = 1e-10
# The largest code of a coordinate.
_STEPS = 2**32 - 1


@stored("event summary")
@dataclass(frozen=True)
class EventSummary:
    """Points that each stand for some events. Up to a few hundred thousand events, each is its own point.

    Attributes
    ----------
    window : Window
        Where and when the events were watched for.
    octree : Octree
        The cells by whose keys the points are sorted.
    coded : ndarray of shape (3, n)
        x, y and t, each as a 32-bit share of its range in the window.
    kind : ndarray of shape (n,)
        The class of each point, `crowding * CLUSTERINGS + clustering`.
    counts : ndarray of shape (n,), optional
        How many events each point stands for. None means one each. With no `spreads`, they are one happening's size.
    spreads : ndarray of shape (2 or 8, n), optional
        The variance of those events along each axis of space, in embedded units, and in time. None means none.
        Any further rows are their covariance in space (xx, xy, xz, yy, yz, zz), which keeps a street thin.
    """

    window: Window
    octree: Octree
    coded: Array
    kind: Array
    counts: Array | None = None
    spreads: Array | None = None

    @classmethod
    def of(
        cls, window: Window, x: Array, y: Array, t: Array, counts: Array | None = None, spreads: Array | None = None
    ) -> Self:
        """Sort points, given on the chart and with times as numbers. All have kind 0 until they are `classified`.

        Parameters
        ----------
        window : Window
            The area and period.
        x, y : ndarray
            Positions on the chart.
        t : ndarray
            Times, as numbers.
        counts : ndarray or None
            Numbers of events.
        spreads : ndarray or None
            As the attribute.

        Returns
        -------
        EventSummary
        """
        low, size = _ranges(window)
        coded = np.rint(((np.stack([x, y, t]) - low) / size).clip(0, 1) * _STEPS).astype(np.uint32)
        unsorted = cls(window, Octree.around(window), coded, np.zeros(len(t), np.uint8), counts, spreads)
        return unsorted.take(np.argsort(unsorted.keys, kind="stable"))

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: Array, window: Window | None = None) -> Self:
        """Some of the points, by a mask or rising indices, in this window or over a part of its period.

        Parameters
        ----------
        rows : ndarray
            A mask, or rising indices.
        window : Window or None
            A shorter period of the same area.

        Returns
        -------
        EventSummary
        """
        counts = None if self.counts is None else self.counts[rows]
        spreads = None if self.spreads is None else self.spreads[:, rows]
        coded = self.coded[:, rows]
        if window is not None:
            low, size = _ranges(window)
            coded[2] = np.rint(((self.chart[2, rows] - low[2]) / size[2]).clip(0, 1) * _STEPS)
        part = type(self)(window or self.window, self.octree, coded, self.kind[rows], counts, spreads)
        # These cost a sine and a cosine a point, and do not change.
        vars(part).update(embedded=self.embedded[rows], keys=self.keys[rows])
        return part

    @cached_property
    def chart(self) -> Array:
        """x, y and t, of shape (3, n)."""
        low, size = _ranges(self.window)
        return plain(low + self.coded * (size / _STEPS))

    @cached_property
    def embedded(self) -> Array:
        """Positions in three dimensions, of shape (n, 3)."""
        return self.window.surface.embed(*self.chart[:2])

    @cached_property
    def keys(self) -> Array:
        """The Morton key of each point."""
        return self.octree.keys(self.embedded)

    @cached_property
    def count(self) -> Array:
        """How many events each point stands for."""
        return np.ones(len(self)) if self.counts is None else self.counts.astype(np.float64)

    @cached_property
    def size(self) -> Array:
        """How many of each point's events come at once."""
        return self.count if self.spreads is None else np.ones(len(self))

    @cached_property
    def elapsed(self) -> Array:
        """The share of the watched time that had passed at each point."""
        return times.share_elapsed(self.chart[2], self.window.spans)

    @cached_property
    def age(self) -> Array:
        """The class of each point by how recent it is, from 0 for the oldest."""
        return np.digitize(self.elapsed, _AGE_LIMITS)

    @cached_property
    def by_time(self) -> Array:
        """The rows in order of time."""
        return np.argsort(self.coded[2])

    @cached_property
    def columns(self) -> Array:
        """The three embedded coordinates and the time, in this order and in that of time: of shape (2, 4, n)."""
        columns = np.vstack([self.embedded.T, self.chart[2]])
        return plain(np.stack([columns, columns[:, self.by_time]]))

    def classified(self) -> tuple[Self, Array]:
        """Give each point its kind, from its nearest neighbours.

        Returns
        -------
        summary : EventSummary
            The same points, with `kind` filled in.
        independence : ndarray of shape (n,)
            1 for a point that came alone, and less for one of a burst, so that a burst counts as few separate events.
        """
        from scipy.spatial import cKDTree

        window = self.window
        if len(self) <= _NEIGHBOURS:
            return self, np.ones(len(self))
        places = self.embedded if window.has_space else self.elapsed[:, None]
        # A tree cannot divide points on one spot, and would compare each with all the others.
        extent = self.octree.side if window.has_space else 1.0
        places = places - places[0] + extent * _NUDGE * np.random.default_rng(0).random(places.shape)
        tree = cKDTree(places, balanced_tree=False, compact_nodes=False)
        # Classes are broad, so nearly the nearest neighbours will do.
        distance, neighbour = tree.query(places, _NEIGHBOURS + 1, eps=0.5, workers=threads_for(len(self)))
        held = _NEIGHBOURS if self.spreads is None else self.count[neighbour].sum(axis=1)
        room = distance[:, -1] ** 2 * (distance[:, -1] > 2 * extent * _NUDGE) / held
        # Ties, as at repeated sites, all go to the most crowded class.
        crowding = np.searchsorted(np.quantile(room, np.arange(1, CROWDINGS) / CROWDINGS), room)
        clustering = np.zeros(len(self), np.int64)
        independence = np.ones(len(self))
        # The cells of a summary are cut in time wherever the sample fell, so their waits say nothing.
        if window.has_space and window.has_time and self.spreads is None:
            lags = np.abs(self.elapsed[neighbour] - self.elapsed[:, None])
            lags[neighbour == np.arange(len(self))[:, None]] = 1
            clustering = np.digitize(2 * _NEIGHBOURS * lags.min(axis=1), _WAIT_LIMITS)
            companions = (lags < _COMPANION_LAG).sum(axis=1)
            independence = np.where(companions > 1, 1 / (1 + companions), 1)
        return self.with_facts(kind=(crowding * CLUSTERINGS + clustering).astype(np.uint8)), independence

    def with_facts(self, **facts: Any) -> Self:
        """The same points with another `kind` or other `counts`."""
        summary = replace(self, **facts)
        known = vars(self).keys() & {"chart", "embedded", "keys", "elapsed", "by_time", "columns"}
        vars(summary).update({name: vars(self)[name] for name in known})
        return summary


def _ranges(window: Window) -> tuple[Array, Array]:
    """The least x, y and t of a window, and their ranges, each as a column."""
    west, south, east, north = window.outline.bounds
    low = np.array([[west], [south], [window.spans[0, 0]]])
    return low, np.array([[east], [north], [window.spans[-1, 1]]]) - low
