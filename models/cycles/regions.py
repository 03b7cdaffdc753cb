"""The regions at whose centres the network is trained."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from ratefield.data._utils.arrays import Array
from ratefield.models.multiscale.network_prior import FAMILIES, spatial_patterns
from ratefield.models.multiscale.summary import EventSummary

# A judgement. Neighbouring regions share their evidence through the prior, so each needs few events of its own.
_EVENTS_PER_REGION = 10
# The patterns come from an eigendecomposition, which at this size takes a fiftieth of a second.
_MOST_REGIONS = 400
_SAMPLE = 20_000
_LLOYD_STEPS = 6
# Errors are summed within this many groups of regions, since a storm or a holiday reaches several regions at once.
_GROUPS = 16


@dataclass(frozen=True)
class Regions:
    """Clusters of events by k-means.

    Attributes
    ----------
    centres : ndarray of shape (regions, 3)
        Embedded.
    sizes : ndarray of shape (regions,)
        The number of separate events in each.
    of_point : ndarray of shape (points,)
        The region of each point of the summary.
    group : ndarray of shape (regions,)
        A coarser division, of neighbouring regions.
    patterns : list of (ndarray, ndarray)
        `spatial_patterns` for each family of priors that these regions can tell apart.
    """

    centres: Array
    sizes: Array
    of_point: Array
    group: Array
    patterns: list[tuple[Array, Array]]

    @classmethod
    def of(cls, summary: EventSummary, weight: Array, rng: np.random.Generator) -> Self:
        """Find regions for points that each count as `weight` separate events.

        Parameters
        ----------
        summary : EventSummary
            The events.
        weight : ndarray
            How much each point counts.
        rng : numpy.random.Generator
            Draws at random.

        Returns
        -------
        Regions
        """
        points = summary.embedded
        rows = rng.choice(len(points), min(len(points), _SAMPLE), p=weight / weight.sum())
        sample = points[rows]
        distinct = sample[np.unique(summary.keys[rows], return_index=True)[1]]
        count = int(np.clip(weight.sum() / _EVENTS_PER_REGION, 1, _MOST_REGIONS))
        centres = rng.permutation(distinct)[:count]
        for _ in range(_LLOYD_STEPS):
            nearest = np.unique(cKDTree(centres).query(sample)[1], return_inverse=True)[1]
            centres = np.column_stack([np.bincount(nearest, axis) for axis in sample.T]) / np.bincount(nearest)[:, None]
        used, of_point = np.unique(cKDTree(centres).query(points)[1], return_inverse=True)
        centres = centres[used]
        sizes = np.bincount(of_point, weight)
        patterns = [spatial_patterns(centres, sizes, family) for family in range(len(FAMILIES) if len(used) > 1 else 1)]
        return cls(centres, sizes, of_point, cKDTree(centres[:_GROUPS]).query(centres)[1], patterns)

    def __len__(self) -> int:
        return len(self.sizes)
