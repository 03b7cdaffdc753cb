"""The moments at which bursts start or stop at once."""

from dataclasses import dataclass

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.jit import compiled

from .summary import EventSummary

# Units are made again when a model is opened, so these constants are part of the file format.
# An edge folds the kernels whose duration fits this many times into its reach, so that they do not cross its lull.
_DURATIONS_IN_REACH = 4.0
# As a share of the period. The tail of a briefer kernel lies within one frame of playback, and an end leaves it.
_BRIEFEST_ENDED = 1 / 1200
# A burst is passing if it is over within one of this many parts of the period, which is too brief for a trend.
PARTS = 12


@stored("edges")
@dataclass(frozen=True)
class Edges:
    """Sharp onsets and ends of bursts, each in a cube of space.

    A kernel is symmetric in time, so it would light a place up before the earthquake that its event followed. On the
    busy side of an edge, kernels are therefore folded back at it. Those long enough to cross the lull on its other side
    are not, since the place was as busy beyond that: a fire does not start anew with each pass of a satellite.

    Attributes
    ----------
    moment : ndarray of shape (n,)
        The numeric time of each.
    reach : ndarray of shape (n,)
        How long the one side stays much busier than the other. It is negative for an end.
    usual : ndarray of shape (n,)
        1, or for the onset of a passing burst, the events of the cube's next busiest such stretch over its own.
    cube : ndarray of shape (n, 4)
        The lowest corner of each one's cube, embedded, and its side.
    """

    moment: Array
    reach: Array
    usual: Array
    cube: Array

    def around(self, summary: EventSummary, duration: float) -> Array:
        """The nearest onset and end at which each point's kernels are folded.

        Parameters
        ----------
        summary : EventSummary
            The points.
        duration : float
            That of the kernels.

        Returns
        -------
        ndarray of shape (points, 2)
            Numeric times, which are infinite where there is no edge.
        """
        least = _DURATIONS_IN_REACH * duration
        ends = (self.reach <= -least) & (duration >= _BRIEFEST_ENDED * summary.window.duration)
        onset = -self._least(summary, self.reach >= least, -self.moment, self.reach)
        return np.column_stack([onset, self._least(summary, ends, self.moment, self.reach)])

    def usualness(self, summary: EventSummary) -> Array:
        """How far each point shows what is usual at its place: 1, or much less in a passing burst."""
        stretch = np.full(len(self.usual), summary.window.duration / PARTS)
        return np.minimum(self._least(summary, self.usual < 1, self.usual, stretch), 1)

    def _least(self, summary: EventSummary, chosen: Array, values: Array, reach: Array) -> Array:
        """For each point, the least of the values of the chosen edges that reach it."""
        least = np.empty(len(summary))
        own = values[chosen], self.moment[chosen], (self.moment + reach)[chosen], self.cube[chosen]
        least[summary.by_time] = _least_reaching(*own, summary.in_time_order)
        return least


@compiled
def _least_reaching(values: Array, moment: Array, until: Array, cube: Array, points: Array) -> Array:
    least = np.full(points.shape[1], np.inf)
    for edge in range(len(values)):
        x, y, z, side = cube[edge]
        value = values[edge]
        first = np.searchsorted(points[3], min(moment[edge], until[edge]))
        last = np.searchsorted(points[3], max(moment[edge], until[edge]))
        a, b, c, own = points[0, first:last], points[1, first:last], points[2, first:last], least[first:last]
        for row in range(len(own)):
            inside = (a[row] >= x) & (a[row] <= x + side) & (b[row] >= y) & (b[row] <= y + side)
            own[row] = min(own[row], value if inside & (c[row] >= z) & (c[row] <= z + side) else np.inf)
    return least
