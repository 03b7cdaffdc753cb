"""Units in time: a pulse of its own for a burst, or a profile shared with its neighbours for a lasting unit.

Both give a `column` for each unit, the value of each column at times, and each column's exact integral.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ratefield.data.arrays import Array

from ..storage import stored
from .bumps import REACH

_SEGMENTS_AT_ONCE = 4096


@stored("pulses")
@dataclass(frozen=True)
class Pulses:
    """Gaussian densities in time."""

    centre: Array
    width: Array

    @property
    def column(self) -> Array:
        return np.arange(len(self.centre))

    @property
    def height(self) -> Array:
        return np.asarray(1 / (np.sqrt(2 * np.pi) * self.width))

    def take(self, rows: Array) -> "Pulses":
        return Pulses(self.centre[rows], self.width[rows])

    def integral(self, spans: Array) -> Array:
        total = np.zeros(len(self.centre))
        first, last = self._support
        for start, end in spans:
            live = np.flatnonzero((first < end) & (last > start))
            centre, width = self.centre[live], self.width[live]
            total[live] += ndtr((end - centre) / width) - ndtr((start - centre) / width)
        return total

    @cached_property
    def _support(self) -> tuple[Array, Array]:
        return self.centre - REACH * self.width, self.centre + REACH * self.width


@stored("steps")
@dataclass(frozen=True)
class Steps:
    """A step function of time for each group. A cycle repeats; a trend holds its end values."""

    name: str
    origin: float
    step: float
    values: Array
    cyclic: bool

    def index(self, t: Array) -> Array:
        # The allowance keeps a time recorded exactly on a step's start inside that step.
        count = np.floor((t - self.origin) / self.step + 1e-7).astype(np.int64)
        size = self.values.shape[1]
        return np.asarray(count % size if self.cyclic else count.clip(0, size - 1))

    def breaks(self, start: float, end: float) -> Array:
        first, last = np.ceil((start - self.origin) / self.step), np.floor((end - self.origin) / self.step)
        if not self.cyclic:
            first, last = max(first, 0), min(last, self.values.shape[1])
        return np.asarray(self.origin + self.step * np.arange(first, last + 1))

    def accumulated(self, t: Array) -> Array:
        """A cycle's integral from the start of the turn that holds `t[0]`, of shape (groups, times)."""
        size = self.values.shape[1]
        count, part = np.divmod((t - self.origin) / self.step, 1)
        turns, index = np.divmod(count.astype(np.int64), size)
        before = self._running[:, index] + (turns - turns[0]) * self._running[:, -1:]
        return np.asarray((before + part * self.values[:, index]) * self.step)

    @cached_property
    def _running(self) -> Array:
        return np.pad(self.values.cumsum(axis=1), ((0, 0), (1, 0)))


@stored("profiles")
@dataclass(frozen=True)
class Profiles:
    """The product of some step functions, fastest first. With none, every unit is constant in time."""

    column: Array
    factors: tuple[Steps, ...] = ()

    @property
    def groups(self) -> int:
        return len(self.factors[0].values) if self.factors else 1

    def take(self, rows: Array) -> "Profiles":
        return Profiles(self.column[rows], self.factors)

    def at(self, t: Array) -> Array:
        return _product(self.factors, self.groups, t)

    def integral(self, spans: Array) -> Array:
        """Between the breaks of the slower factors, only the fastest cycle varies, and it has a running sum."""
        fastest = self.factors[0] if self.factors and self.factors[0].cyclic else None
        slower = self.factors[1:] if fastest else self.factors
        total = np.zeros(self.groups)
        for start, end in spans:
            breaks = np.unique(np.concatenate([[start, end], *(factor.breaks(start, end) for factor in slower)]))
            for first in range(0, len(breaks) - 1, _SEGMENTS_AT_ONCE):
                edges = breaks[first : first + _SEGMENTS_AT_ONCE + 1].clip(start, end)
                lengths = np.diff(fastest.accumulated(edges) if fastest else edges)
                total += (lengths * _product(slower, self.groups, (edges[:-1] + edges[1:]) / 2)).sum(axis=1)
        return total


def _product(factors: tuple[Steps, ...], groups: int, t: Array) -> Array:
    product = np.ones((groups, len(t)))
    for factor in factors:
        product *= factor.values[:, factor.index(t)]
    return product
