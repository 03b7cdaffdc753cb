"""Cycles that differ from place to place, for events that are many enough to show each place's own."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.models.core.serialization import stored
from ratefield.models.multiscale.mixture.blended_profiles import BlendedProfiles
from ratefield.models.multiscale.modulation import Modulation, blend_nearest

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

# A place's error is shared evenly among waves of these turns. It is part of the file format.
_TURNS = np.array([1.0, 2.0])
# The free numbers in a place's cycle. A judgement: a sine and a cosine for each of four turns.
_FREEDOM = 8


@stored("local modulation")
@dataclass(frozen=True)
class LocalModulation(Modulation):
    """A `Modulation` whose regions are sets of places that keep like times, wherever those places lie.

    There are no more regions than ever, so integrals and frames cost no more, however many places there are.

    Attributes
    ----------
    places : ndarray of shape (n, 3)
        Embedded, less the mean of `centres`, in single precision.
    region : ndarray of shape (n,)
        That of each place.
    noise : dict of ndarray of shape (regions,)
        For each factor by name, the variance of its square root at one place.
    duration : float
        The watched time from which they were learned.
    """

    places: Array
    region: Array
    noise: dict[str, Array]
    duration: float

    @property
    @override
    def resolution(self) -> int:
        return len(self.places)

    @override
    def region_of(self, points: Array) -> Array:
        return np.asarray(self.region[super().region_of(points - self.centres.mean(axis=0))], np.int64)

    @override
    def profiles_at(self, points: Array) -> BlendedProfiles:
        members, shares = blend_nearest(self._tree, points - self.centres.mean(axis=0))
        return BlendedProfiles(self.region[members].astype(np.int64), shares, *self._curves)

    @override
    def count_variances(self, counts: Array, spans: Array) -> Array:
        """An error of variance v is shared by the d / 4v neighbouring events that d free numbers would need for it."""
        lengths = np.maximum(np.diff(spans).T, 1e-300)
        total = np.zeros(len(spans))
        for factor, (_, shares, frequencies) in zip(self.factors, self._posteriors, strict=True):
            means = np.maximum(factor.means(spans), 1e-3)
            noise = self.noise[factor.name][:, None]
            apart = np.maximum((counts / means * noise).sum(axis=0) * 4 / _FREEDOM * self.duration / lengths[0], 1)
            surviving = shares[0] @ np.sinc(frequencies[:, None] * lengths) ** 2
            total += (2 * counts * np.sqrt(noise / means)).sum(axis=0) ** 2 / apart * surviving
        return total

    @cached_property
    @override
    def _posteriors(self) -> list[tuple[Array, Array, Array]]:
        shares = np.full((1, len(_TURNS)), 1 / len(_TURNS))
        return [
            (np.sqrt(self.noise[factor.name])[:, None], shares, _TURNS / (factor.values.shape[1] * factor.step))
            for factor in self.factors
        ]

    @cached_property
    @override
    def _tree(self) -> "cKDTree":
        from scipy.spatial import cKDTree

        return cKDTree(self.places, balanced_tree=False, compact_nodes=False)
