"""Smooth profiles in time, each unit's a blend of those of a few regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ratefield.data._utils.arrays import Array

from .time_profiles import SharedProfiles


@dataclass(frozen=True)
class Curves:
    """A piecewise linear function of time for each region.

    Attributes
    ----------
    first, step : float
        The time of the first knot, and the time between knots.
    values : ndarray of shape (regions, knots)
        The values at the knots.
    cyclic : bool
        Whether the first knot follows the last. Otherwise the end values are held.
    """

    first: float
    step: float
    values: Array
    cyclic: bool

    @property
    def last(self) -> float:
        """The time of the last knot."""
        return float(self.first + self.step * (self.values.shape[1] - 1))

    @cached_property
    def padded(self) -> Array:
        """The values, and then those of the knot after the last."""
        return np.column_stack([self.values, self.values[:, 0 if self.cyclic else -1]])

    def for_regions(self, regions: int) -> "Curves":
        """With a row for each region, even if all are the same."""
        return replace(self, values=np.broadcast_to(self.values, (regions, self.values.shape[1])))

    def locate(self, t: Array) -> tuple[Array, Array]:
        """The knot before each time, and the share of the step that has passed."""
        knots = self.values.shape[1]
        place = (t - self.first) / self.step
        place = place % knots if self.cyclic else place.clip(0, knots - 1)
        knot = np.minimum(place.astype(np.int64), knots - 1)
        return knot, place - knot

    def at(self, t: Array) -> Array:
        """The values at times, of shape (regions, times)."""
        knot, passed = self.locate(t)
        return np.asarray(self.padded[:, knot] * (1 - passed) + self.padded[:, knot + 1] * passed)

    def knots_between(self, start: float, end: float) -> Array:
        """The times of the knots in a span.

        Parameters
        ----------
        start, end : float
            Times, as numbers.

        Returns
        -------
        ndarray
        """
        first = np.ceil((start - self.first) / self.step)
        last = np.floor((end - self.first) / self.step)
        if not self.cyclic:
            first = max(first, 0)
            last = min(last, self.values.shape[1] - 1)
        return np.asarray(self.first + self.step * np.arange(first, last + 1))

    def times(self, slower: "Curves", start: float, end: float, cyclic: bool) -> "Curves":
        """The product with slower curves, tabulated at these curves' knots from `start` to `end`.

        Parameters
        ----------
        slower : Curves
            The other factor.
        start, end : float
            Times, as numbers.
        cyclic : bool
            Whether the product repeats.

        Returns
        -------
        Curves
        """
        t = self.knots_between(start, end)
        return Curves(float(t[0]), self.step, self.at(t) * slower.at(t), cyclic)

    def antiderivatives(self, t: Array) -> tuple[Array, Array]:
        """For a cycle less its mean: the periodic first and second antiderivatives, of shape (regions, times)."""
        phase = (t - self.first) % (self.step * self.values.shape[1])
        knot = np.minimum(phase // self.step, self.values.shape[1] - 1).astype(np.intp)
        past = phase - knot * self.step
        slope, value, once, twice = self._at_knots[:, :, knot]
        return (
            once + past * (value + past / 2 * slope),
            twice + past * (once + past / 2 * (value + past / 3 * slope)),
        )

    @cached_property
    def mean(self) -> Array:
        """Each region's mean over a turn, as a column."""
        return np.asarray(self.values.mean(axis=1, keepdims=True))

    @cached_property
    def _at_knots(self) -> Array:
        """A cycle less its mean, at each knot: its slope, its value and its two antiderivatives.

        SciPy's `PPoly` would do this, but its import would slow every command that opens a model.
        """
        step = self.step
        slope = np.diff(self.padded) / step
        value = self.values - self.mean
        rise = step * (value + step / 2 * slope)
        once = np.cumsum(rise, axis=1) - rise
        bend = step / 2 * (value + step / 3 * slope)
        # With a mean of 0, the first antiderivative gives a second that is periodic too.
        once -= (once + bend).mean(axis=1, keepdims=True)
        rise = step * (once + bend)
        return np.stack([slope, value, once, np.cumsum(rise, axis=1) - rise])


@dataclass(frozen=True)
class BlendedProfiles(SharedProfiles):
    """Each region's profile is a cycle times a slower curve; either may be missing.

    Attributes
    ----------
    members, shares : ndarray of shape (units, k)
        The regions that each unit blends, and their shares, which sum to 1.
    cycle, slower : Curves or None
        The two factors.
    """

    members: Array
    shares: Array
    cycle: Curves | None
    slower: Curves | None

    @property
    def groups(self) -> int:
        """The number of regions."""
        return len(self._factors[0].values) if self._factors else 1

    def take(self, rows: Array) -> "BlendedProfiles":
        """The profiles of some of the units."""
        return replace(self, members=self.members[rows], shares=self.shares[rows])

    def of_units(self, t: Array) -> Array:
        """The profile of each unit at a time of its own."""
        return np.asarray(
            np.sum(
                [share * self.at(region, t) for region, share in zip(self.members.T, self.shares.T, strict=True)],
                axis=0,
            )
        )

    def joined(self, others: Sequence["BlendedProfiles"]) -> "BlendedProfiles":
        """These units' profiles, and then those of other sets with the same regions."""
        sets = [self, *others]
        return replace(self, members=np.vstack([s.members for s in sets]), shares=np.vstack([s.shares for s in sets]))

    def raised(self, power: float) -> "BlendedProfiles":
        """With the value at every knot raised to a power."""
        cycle, slower = (c and replace(c, values=c.values**power) for c in (self.cycle, self.slower))
        return replace(self, cycle=cycle, slower=slower)

    def located(self, t: Array) -> list[tuple[Array, Array, Array]]:
        """For each factor, its table, and for each time the column before and the share of the way to the next."""
        return [(curves.padded, *curves.locate(t)) for curves in self._factors]

    def integrals(self, spans: Array) -> Array:
        """The exact integral of each region's profile over each span, of shape (regions, spans).

        Between its knots the slower factor is linear, so two integrations by parts give the rest.
        """
        if not len(spans):
            return np.zeros((self.groups, 0))
        knots = np.empty(0) if self.slower is None else self.slower.knots_between(spans.min(), spans.max())
        breaks = np.unique(np.append(spans, knots))
        level = np.ones((1, len(breaks))) if self.slower is None else self.slower.at(breaks)
        pieces = (level[:, 1:] + level[:, :-1]) / 2 * np.diff(breaks)
        if self.cycle is not None:
            once, twice = self.cycle.antiderivatives(breaks)
            pieces = (
                self.cycle.mean * pieces + np.diff(level * once) - np.diff(level) / np.diff(breaks) * np.diff(twice)
            )
        running = np.pad(np.cumsum(pieces.clip(0), axis=1), ((0, 0), (1, 0)))
        start, end = np.searchsorted(breaks, spans.T)
        return np.asarray(running[:, end] - running[:, start])

    @property
    def _factors(self) -> list[Curves]:
        return [curves for curves in (self.cycle, self.slower) if curves is not None]
