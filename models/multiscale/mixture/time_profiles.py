"""Units in time: a pulse of its own for a burst, or profiles shared with its neighbours for a lasting unit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ratefield.data._utils.arrays import Array
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.jit import compiled, inlined, plain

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
    """Gaussian densities in time, each folded back at any sharp onset and end that it has.

    Attributes
    ----------
    centre : ndarray
        Each one's mean, as a numeric time.
    width : ndarray
        Each one's standard deviation, in days or input units.
    edges : ndarray of shape (pulses, 2), optional
        Each one's onset and end, which are infinite where it has none. What would lie past one is mirrored in it, so
        that a level burst stays level up to its edge. None means that no pulse has any.
    """

    centre: Array
    width: Array
    edges: Array | None = None

    @property
    def height(self) -> Array:
        """Each pulse's density at its centre, were it not folded."""
        return np.asarray(1 / (np.sqrt(2 * np.pi) * self.width))

    @cached_property
    def peak(self) -> Array:
        """Each pulse's density at its centre."""
        if self.edges is None:
            return self.height
        mirrored = np.exp(-2 * np.minimum(((self.edges.T - self.centre) / self.width) ** 2, 50)).sum(axis=0)
        return np.asarray(self.height * (1 + mirrored) / self._kept)

    @cached_property
    def images(self) -> tuple[Array, Array]:
        """The plain Gaussians, cut off in time, that add up to the pulses.

        They are given as the pulse of each, and as columns of the centre, the width, the first and last time, and the
        height.
        """
        pulse = np.arange(len(self))
        centre = self.centre
        if self.edges is not None:
            near, side = np.nonzero(np.abs(self.edges - centre[:, None]) < REACH * self.width[:, None])
            pulse = np.append(pulse, near)
            centre = np.append(centre, 2 * self.edges[near, side] - centre[near])
        own = (values[pulse] for values in (self.width, *self._support, self.height / self._kept))
        return pulse, np.column_stack([centre, *own])

    def draw(self, pulse: Array, rng: np.random.Generator) -> Array:
        """A random time from each of some pulses, which are given by their indices."""
        t = rng.normal(self.centre[pulse], self.width[pulse])
        if self.edges is None:
            return t
        onset, end = self.edges[pulse].T
        t = np.where(t < onset, 2 * onset - t, np.where(t > end, 2 * end - t, t))
        # A pulse is mirrored only once, so a draw that passes both edges is made again.
        if (again := (t < onset) | (t > end)).any():
            t[again] = self.draw(pulse[again], rng)
        return t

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
        return Pulses(self.centre[rows], self.width[rows], None if self.edges is None else self.edges[rows])

    def __len__(self) -> int:
        return len(self.centre)

    def joined(self, others: Sequence["Pulses"]) -> "Pulses":
        """These pulses, and then those of other sets."""
        sets = [self, *others]
        edges = None if self.edges is None else np.concatenate([np.asarray(p.edges) for p in sets])
        return Pulses(np.concatenate([p.centre for p in sets]), np.concatenate([p.width for p in sets]), edges)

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
        if self.edges is not None:
            live = live[(self.edges[live, 0] < end) & (self.edges[live, 1] > start)]
        shares = np.zeros(len(live))
        for start, end in spans:
            shares += self._before(live, end) - self._before(live, start)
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
        moments, place = np.unique(spans, return_inverse=True)
        begun, ended = (np.searchsorted(moments, limit) for limit in pulses._support)
        steps = np.bincount(ended, weights, len(moments) + 1)[:-1]
        partial = np.zeros(len(moments))
        for pulse, moment in _pairs(begun, ended):
            partial += np.bincount(moment, weights[pulse] * pulses._before(pulse, moments[moment]), len(moments))
        return np.diff((np.cumsum(steps) + partial)[place.reshape(-1, 2)]).ravel().clip(0)

    def _shares(self, spans: Array) -> Array:
        """Each pulse's integral over spans that are in order and apart."""
        first, last = self._support
        shares = np.zeros(len(self))
        for pulse, span in _pairs(np.searchsorted(spans[:, 1], first), np.searchsorted(spans[:, 0], last)):
            within = self._before(pulse, spans[span, 1]) - self._before(pulse, spans[span, 0])
            shares += np.bincount(pulse, within, len(self))
        return shares

    def _before(self, pulse: Array, t: Array | float) -> Array:
        """The share of each of some pulses that comes before a time."""
        if self.edges is None:
            return np.asarray(ndtr((t - self.centre[pulse]) / self.width[pulse]))
        own = plain(self.centre), plain(self.width), plain(self.edges)
        return _folded_before(*own, pulse, plain(t + np.zeros(len(pulse))))

    @cached_property
    def _kept(self) -> Array | float:
        """The share of each Gaussian that one mirroring leaves between its edges."""
        if self.edges is None:
            return 1.0
        onset, end = (self.edges.T - self.centre) / self.width
        return np.asarray(ndtr(2 * end - onset) - ndtr(2 * onset - end))

    @cached_property
    def _on_lattice(self) -> tuple["Pulses", sparse.csr_array]:
        """Fewer pulses, and the shares of the two of them that stand for each of these."""
        size = np.rint(_LATTICE_WIDTHS * np.log(self.width))
        place = self.centre * _LATTICE_STEPS / np.exp(size / _LATTICE_WIDTHS)
        before = np.floor(place)
        # Only pulses with the same edges merge. The sizes of any two widths differ by less than a million.
        pairs = np.zeros(len(self)) if self.edges is None else np.ascontiguousarray(self.edges).view(complex).ravel()
        kind = size + 1e6 * np.unique(pairs, return_inverse=True)[1]
        keys, first, column = np.unique(np.r_[kind + 1j * before, kind + 1j * (before + 1)], True, True)
        pulse = np.tile(np.arange(len(self)), 2)
        width = np.exp(size[pulse[first]] / _LATTICE_WIDTHS)
        merged = replace(self.take(pulse[first]), centre=keys.imag * width / _LATTICE_STEPS, width=width)
        entries = np.r_[before + 1 - place, place - before], (pulse, column)
        return merged, sparse.csr_array(entries, (len(self), len(keys)))

    @cached_property
    def _support(self) -> tuple[Array, Array]:
        first, last = self.centre - REACH * self.width, self.centre + REACH * self.width
        if self.edges is None:
            return first, last
        return np.maximum(first, self.edges[:, 0]), np.minimum(last, self.edges[:, 1])


@compiled
def _folded_before(centre: Array, width: Array, edges: Array, pulse: Array, t: Array) -> Array:
    """The share of each of some folded pulses that comes before a time of its own."""
    shares = np.empty(len(pulse))
    for row in range(len(pulse)):
        own = pulse[row]
        onset = max((edges[own, 0] - centre[own]) / width[own], -2 * REACH)
        end = min((edges[own, 1] - centre[own]) / width[own], 2 * REACH)
        z = min(max((t[row] - centre[own]) / width[own], onset), end)
        top = _normal_below(2 * end - onset)
        mass = _normal_below(z) - _normal_below(2 * onset - z) + top - _normal_below(2 * end - z)
        shares[row] = mass / (top - _normal_below(2 * onset - end))
    return shares


@inlined
def _normal_below(z: float) -> float:
    return math.erfc(-z / 2**0.5) / 2 if abs(z) < 2 * REACH else 1.0 * (z > 0)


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
