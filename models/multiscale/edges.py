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
# A kernel outlasts a burst if its own time is this many times as busy as the kernel's span. That is judged only in
# bursts of this many events, since in smaller ones it costs gain, and the error is within their Poisson noise.
_FADED = 4.0
_FEWEST_TO_FADE = 100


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
    passing : ndarray of shape (n, 2)
        For the onset of a burst that soon passes and is far busier than any other time there: how long it lasts, and
        the rate at the busiest of those times over its own. Otherwise 0 and 1.
    cube : ndarray of shape (n, 4)
        The lowest corner of each one's cube, embedded, and its side.
    """

    moment: Array
    reach: Array
    passing: Array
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
        length, usual = self.passing.T
        return np.minimum(self._least(summary, length > 0, usual, length), 1)

    def outlasted(self, summary: EventSummary, durations: Array) -> Array:
        """Which kernels would spread a point that follows an onset over a time that is far quieter than its own.

        Parameters
        ----------
        summary : EventSummary
            The points.
        durations : ndarray
            Those of the kernels, which are infinite for lasting ones.

        Returns
        -------
        ndarray of bool, of shape (durations, points)
        """
        onset = -self._least(summary, self.reach > 0, -self.moment, self.reach)
        rows = np.flatnonzero(np.isfinite(onset))
        rows = rows[np.lexsort((summary.chart[2, rows], onset[rows]))]
        _, first, burst, points = np.unique(onset[rows], return_index=True, return_inverse=True, return_counts=True)
        lag = np.maximum(summary.chart[2, rows] - onset[rows], 1e-300)
        longest = lag[first + points - 1][burst]
        # Bursts are laid end to end on one axis, so that one search serves them all.
        start = 3 * np.ptp(summary.window.spans) * burst
        axis = start + lag
        running = np.append(0, np.cumsum(summary.count[rows] / summary.size[rows]))

        def until(lags: Array) -> Array:
            return np.asarray(running[axis.searchsorted(start + lags, "right")] - running[first][burst])

        own_rate = (until(2 * lag) - until(lag / 2)) / (1.5 * lag) * (until(longest) >= _FEWEST_TO_FADE)
        outlasted = np.zeros((len(durations), len(summary)), bool)
        for own, duration in zip(outlasted, durations, strict=True):
            span = np.clip(2 * duration, lag, longest)
            own[rows] = (lag <= duration) & (own_rate > _FADED * until(span) / span)
        return outlasted

    def _least(self, summary: EventSummary, chosen: Array, values: Array, reach: Array) -> Array:
        """For each point, the least of the values of the chosen edges that reach it."""
        corner, side = self.cube[chosen, :3], self.cube[chosen, 3:]
        spans = np.sort(np.column_stack([self.moment, self.moment + reach])[chosen])
        boxes = np.column_stack([corner, spans[:, 0], corner + side, spans[:, 1]])
        # A box's points lie between its corners, both in the order of their keys and in that of their times. Small
        # cubes last long and large ones are brief, so each is searched in the order that passes fewer.
        lowest, highest = summary.octree.keys(corner), summary.octree.keys(corner + side)
        by_key = np.column_stack([summary.keys.searchsorted(lowest), summary.keys.searchsorted(highest, "right")])
        by_time = np.searchsorted(summary.columns[1, 3], spans)
        timed = (np.diff(by_time) < np.diff(by_key)).ravel()
        least = np.empty(len(summary))
        least[summary.by_time] = _least_in(values[chosen][timed], boxes[timed], by_time[timed], summary.columns[1])
        return np.minimum(least, _least_in(values[chosen][~timed], boxes[~timed], by_key[~timed], summary.columns[0]))


@compiled
def _least_in(values: Array, boxes: Array, runs: Array, points: Array) -> Array:
    """For each point, the least value of the boxes that hold it. A box can hold only its run of the points."""
    least = np.full(points.shape[1], np.inf)
    for box in range(len(boxes)):
        rows = slice(runs[box, 0], runs[box, 1])
        x, y, z, t, own = points[0][rows], points[1][rows], points[2][rows], points[3][rows], least[rows]
        west, south, low, start, east, north, high, end = boxes[box]
        value = values[box]
        for row in range(len(own)):
            inside = (west <= x[row]) & (x[row] <= east) & (south <= y[row]) & (y[row] <= north)
            inside &= (low <= z[row]) & (z[row] <= high) & (start <= t[row]) & (t[row] < end)
            own[row] = min(own[row], value if inside else np.inf)
    return least
