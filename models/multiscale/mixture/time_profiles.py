"""Units in time: a pulse of its own for a burst, or profiles shared with its neighbours for a lasting unit."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ratefield.data._utils.arrays import Array
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.jit import compiled, plain

from .gaussians import REACH

# Pairs of a pulse and a time in one batch. A judgement: each array of a batch then takes 16 MB.
_PAIRS_AT_ONCE = 2_000_000
# With more spans than this, as in an average day, pulses are first merged onto a lattice in time. It has this many
# steps to a standard deviation and this many widths to a factor of e, which keeps every sum within about 0.3%.
_MOST_EXACT_SPANS = 2000
_LATTICE_STEPS = 8
_LATTICE_WIDTHS = 200
# The same for a picture, which can bear that error sooner.
_MOST_PAINTED_SPANS = 20


@stored("pulses")
@dataclass(frozen=True)
class Pulses:
    """Gaussian densities in time.

    Attributes
    ----------
    centre : ndarray
        Each one's mean, as a numeric time.
    width : ndarray
        Each one's standard deviation, in days or input units.
    """

    centre: Array
    width: Array

    @property
    def height(self) -> Array:
        """Each pulse's density at its centre."""
        return np.asarray(1 / (np.sqrt(2 * np.pi) * self.width))

    def take(self, rows: Array) -> "Pulses":
        """Some of the pulses.

        Parameters
        ----------
        rows : ndarray
            Indices, or a mask.

        Returns
        -------
        Pulses
        """
        return Pulses(self.centre[rows], self.width[rows])

    def __len__(self) -> int:
        return len(self.centre)

    def joined(self, others: Sequence["Pulses"]) -> "Pulses":
        """These pulses, and then those of other sets."""
        sets = [self, *others]
        return Pulses(np.concatenate([p.centre for p in sets]), np.concatenate([p.width for p in sets]))

    def integral(self, spans: Array) -> Array:
        """Each pulse's share in all the spans together.

        Parameters
        ----------
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        ndarray
        """
        total = np.zeros(len(self.centre))
        live, shares = self.alive(spans)
        total[live] = shares
        return total

    def alive(self, spans: Array, reach: float = REACH, roughly: bool = False) -> tuple[Array, Array]:
        """The pulses that come near some spans, and their shares in them.

        Parameters
        ----------
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.
        reach : float, default REACH
            How near, in standard deviations.
        roughly : bool, default False
            Whether a small error may be taken to save time on many spans, which must then be in order.

        Returns
        -------
        live : ndarray
            Their indices.
        shares : ndarray
            Each one's integral over all the spans.
        """
        if roughly and len(spans) > _MOST_PAINTED_SPANS:
            merged, mixing = self._on_lattice
            shares = mixing @ merged._shares(spans)
            return np.flatnonzero(shares > 0), shares[shares > 0]
        start = spans.min(initial=np.inf)
        end = spans.max(initial=-np.inf)
        live = _reaching(plain(self.centre), plain(self.width), float(reach), float(start), float(end))
        centre = self.centre[live]
        width = self.width[live]
        shares = np.zeros(len(live))
        for start, end in spans:
            shares += ndtr((end - centre) / width) - ndtr((start - centre) / width)
        return live, shares

    def weighted_integrals(self, weights: Array, spans: Array) -> Array:
        """For each span, the weighted sum of the pulses' integrals.

        The sums are differences of a running total, which is taken once at each distinct time.

        Parameters
        ----------
        weights : ndarray
            One for each pulse.
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        ndarray of shape (m,)
        """
        pulses = self
        if len(spans) > _MOST_EXACT_SPANS and len(self):
            pulses, mixing = self._on_lattice
            weights = mixing.T @ weights
        edges, place = np.unique(spans, return_inverse=True)
        begun, ended = (np.searchsorted(edges, limit) for limit in pulses._support)
        steps = np.bincount(ended, weights, len(edges) + 1)[:-1]
        partial = np.zeros(len(edges))
        for pulse, edge in _pairs(begun, ended):
            shares = ndtr((edges[edge] - pulses.centre[pulse]) / pulses.width[pulse])
            partial += np.bincount(edge, weights[pulse] * shares, len(edges))
        return np.diff((np.cumsum(steps) + partial)[place.reshape(-1, 2)]).ravel().clip(0)

    def _shares(self, spans: Array) -> Array:
        """Each pulse's integral over spans that are in order and apart."""
        first, last = self._support
        shares = np.zeros(len(self))
        for pulse, span in _pairs(np.searchsorted(spans[:, 1], first), np.searchsorted(spans[:, 0], last)):
            ends = ndtr((spans[span] - self.centre[pulse, None]) / self.width[pulse, None])
            shares += np.bincount(pulse, ends[:, 1] - ends[:, 0], len(self))
        return shares

    @cached_property
    def _on_lattice(self) -> tuple["Pulses", sparse.csr_array]:
        """Fewer pulses, and the shares of the two of them that stand for each of these."""
        size = np.rint(_LATTICE_WIDTHS * np.log(self.width))
        place = self.centre * _LATTICE_STEPS / np.exp(size / _LATTICE_WIDTHS)
        before = np.floor(place)
        keys, column = np.unique(np.r_[size + 1j * before, size + 1j * (before + 1)], return_inverse=True)
        entries = np.r_[before + 1 - place, place - before], (np.tile(np.arange(len(self)), 2), column)
        width = np.exp(keys.real / _LATTICE_WIDTHS)
        return Pulses(keys.imag * width / _LATTICE_STEPS, width), sparse.csr_array(entries, (len(self), len(keys)))

    @cached_property
    def _support(self) -> tuple[Array, Array]:
        return self.centre - REACH * self.width, self.centre + REACH * self.width


def _pairs(begun: Array, ended: Array) -> Iterator[tuple[Array, Array]]:
    """In batches, each pulse with each index from its `begun` up to its `ended`."""
    for rows in np.array_split(np.arange(len(begun)), (ended - begun).sum() // _PAIRS_AT_ONCE + 1):
        lengths = (ended - begun)[rows]
        pulse = np.repeat(rows, lengths)
        yield pulse, np.arange(len(pulse)) + np.repeat(begun[rows] - np.cumsum(lengths) + lengths, lengths)


class SharedProfiles(ABC):
    """Profiles in time that groups of lasting units share.

    Attributes
    ----------
    members, shares : ndarray of shape (units, k)
        The groups whose profiles each unit takes, and their shares, which sum to 1.
    """

    members: Array
    shares: Array

    def __len__(self) -> int:
        return len(self.members)

    @property
    @abstractmethod
    def groups(self) -> int:
        """The number of profiles."""

    @abstractmethod
    def take(self, rows: Array) -> Self:
        """The profiles of some of the units."""

    @abstractmethod
    def joined(self, others: Sequence[Self]) -> Self:
        """These units' profiles, and then those of other sets with the same groups."""

    @abstractmethod
    def raised(self, power: float) -> Self:
        """With every tabulated value raised to a power."""

    @abstractmethod
    def located(self, t: Array) -> list[tuple[Array, Array, Array]]:
        """For each factor: its table, and for each time a column and the share of the way to the next."""

    @abstractmethod
    def integrals(self, spans: Array) -> Array:
        """The exact integral of each group's profile over each span, of shape (groups, spans)."""

    def by_group(self, values: Array) -> Array:
        """Share out one value for each unit among the groups."""
        return np.bincount(self.members.ravel(), (values[:, None] * self.shares).ravel(), self.groups)

    def by_unit(self, values: Array) -> Array:
        """Blend one value for each group into one for each unit."""
        return np.asarray(np.einsum("nk,nk->n", values[self.members], self.shares))

    def integral(self, spans: Array) -> Array:
        """The integral of each unit's profile over all the spans."""
        return self.by_unit(self.integrals(spans).sum(axis=1))

    def weighted_integrals(self, weights: Array, spans: Array) -> Array:
        """For each span, the sum over units of a weight times the unit's integral.

        Parameters
        ----------
        weights : ndarray
            A weight for each.
        spans : ndarray
            Starts and ends, as numbers.

        Returns
        -------
        ndarray
        """
        return np.asarray(self.by_group(weights) @ self.integrals(spans))

    def at(self, group: Array, t: Array) -> Array:
        """The profile of each of some groups at a time of its own.

        Parameters
        ----------
        group : ndarray
            The group of each.
        t : ndarray
            Times, as numbers.

        Returns
        -------
        ndarray
        """
        values = np.ones(len(t))
        for table, column, passed in self.located(t):
            values *= table[group, column] * (1 - passed) + table[group, column + 1] * passed
        return values

    def peaks(self) -> Array:
        """A bound on each group's profile."""
        tables = [table.max(axis=1) for table, _, _ in self.located(np.empty(0))]
        return np.asarray(np.prod([np.ones(self.groups), *tables], axis=0))

    def tabulated(self, t: Array) -> tuple[Array, Array, Array]:
        """`located` for a compiled loop: the tables side by side, and for (a, b) times, two (a, factors, b) arrays."""
        factors = self.located(t)
        columns = np.empty((len(t), len(factors), t.shape[1]), np.uint32)
        passed = np.empty(columns.shape)
        used = 0
        for number, (table, column, share) in enumerate(factors):
            columns[:, number] = used + column
            passed[:, number] = share
            used += table.shape[1]
        return np.hstack([np.empty((self.groups, 0)), *(table for table, _, _ in factors)]).copy("C"), columns, passed


@compiled
def _reaching(centre: Array, width: Array, reach: float, start: float, end: float) -> Array:
    """The pulses that reach a span. Every frame asks this of every pulse."""
    live = np.empty(len(centre), np.int64)
    found = 0
    for pulse in range(len(centre)):
        live[found] = pulse
        found += (centre[pulse] + reach * width[pulse] > start) & (centre[pulse] - reach * width[pulse] < end)
    return live[:found]
