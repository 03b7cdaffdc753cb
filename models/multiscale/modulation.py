"""The squared network's output, tabulated: how the rate of each region rises and falls with time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.threads import threads_for

from .mixture.blended_profiles import BlendedProfiles, Curves
from .network_prior import FISHER_INFORMATION, FLOOR, NetworkPrior, harmonics, spatial_patterns

if TYPE_CHECKING:
    from scipy.spatial import cKDTree


# Three is the fewest that surround a point in the plane. It is part of the file format.
_BLENDED_REGIONS = 3


def blend_nearest(centres: "cKDTree", points: Array) -> tuple[Array, Array]:
    """Share points among their nearest centres, continuously.

    Parameters
    ----------
    centres : cKDTree
        Of at least two embedded points.
    points : ndarray of shape (n, 3)
        Embedded.

    Returns
    -------
    members, shares : ndarray of shape (n, k)
        The nearest centres of each point, and their shares, which sum to 1.
    """
    distance, members = centres.query(points, min(_BLENDED_REGIONS, centres.n) + 1, workers=threads_for(len(points)))
    # A centre's share reaches 0 just as the next one takes its place, and is most of the whole on the centre itself.
    relative = (distance[:, :-1] / np.minimum(distance[:, -1:], 3 * distance[:, -2:-1])) ** 2
    shares = (1 - relative) ** 2 / (relative + 0.1) + 1e-12
    return members[:, :-1].copy(), shares / shares.sum(axis=1, keepdims=True)


@stored("time factor")
@dataclass(frozen=True)
class TimeFactor:
    """One cycle, or the trend: a positive function of time for each region, linear between equally spaced knots.

    Attributes
    ----------
    name : str
        "daily", "weekly", "yearly" or "trend".
    origin, step : float
        Knot k lies at `origin + (k + 0.5) * step`, in days or input units.
    values : ndarray of shape (regions, knots)
        The factor at the knots. A single row serves all regions.
    prior : NetworkPrior
        The prior that it was trained under.
    """

    name: str
    origin: float
    step: float
    values: Array
    prior: NetworkPrior

    @cached_property
    def curves(self) -> Curves:
        """The same, ready to evaluate."""
        return Curves(self.origin + self.step / 2, self.step, self.values.astype(np.float64), self.name != "trend")

    def means(self, spans: Array) -> Array:
        """Each region's mean over each span, of shape (regions, spans)."""
        cyclic = self.curves.cyclic
        alone = BlendedProfiles(
            np.zeros((1, 1), np.int64), np.ones((1, 1)), *((self.curves, None) if cyclic else (None, self.curves))
        )
        return np.asarray(alone.integrals(spans) / np.maximum(np.diff(spans).T, 1e-300))


@stored("modulation")
@dataclass(frozen=True)
class Modulation:
    """The product of some time factors, by region. A place blends its nearest regions, so there are no seams.

    Attributes
    ----------
    centres : ndarray of shape (regions, 3)
        The regions' centres, embedded.
    sizes : ndarray of shape (regions,)
        The number of separate events in each.
    factors : tuple of TimeFactor
        Fastest first, and the trend last.
    """

    centres: Array
    sizes: Array
    factors: tuple[TimeFactor, ...]

    @property
    def is_regional(self) -> bool:
        """Whether any factor differs from region to region."""
        return any(len(factor.values) > 1 for factor in self.factors)

    @property
    def resolution(self) -> int:
        """The number of places that may each have a profile of their own."""
        return len(self.centres) * self.is_regional

    def region_of(self, points: Array) -> Array:
        """The region of each of (n, 3) embedded points."""
        return np.asarray(self._tree.query(points, workers=threads_for(len(points)))[1])

    def cycles(self) -> "Modulation | None":
        """Only the cycles, which are all that carries on outside the watched period; None if there are none."""
        return self._cycles

    def like(self, blend: BlendedProfiles) -> BlendedProfiles:
        """These factors' profiles, at the places of a blend that a modulation with more factors made."""
        return BlendedProfiles(blend.members * self.is_regional, blend.shares, *self._curves)

    def relative_variance_at(self, blend: BlendedProfiles, t: Array) -> Array:
        """The posterior variance of the output over its square, at a blend's places, each at a time of its own.

        Parameters
        ----------
        blend : BlendedProfiles
            The places' regions and shares.
        t : ndarray
            Times, as numbers.

        Returns
        -------
        ndarray
        """
        total = np.zeros(len(t))
        for factor, (patterns, variances, _) in zip(self.factors, self._posteriors, strict=True):
            level = replace(blend, cycle=factor.curves.for_regions(blend.groups), slower=None).of_units(t)
            total += _of_a_square(blend.by_unit(patterns**2 @ variances.sum(axis=1)), level)
        return total

    def relative_variances(self, spans: Array) -> Array:
        """The same for each region's mean over some spans."""
        hull = np.array([[spans.min(), spans.max()]])
        total = np.zeros(len(self.centres))
        for factor, (patterns, variances, frequencies) in zip(self.factors, self._posteriors, strict=True):
            surviving = variances @ np.sinc(frequencies * np.ptp(hull)) ** 2
            total += _of_a_square(patterns**2 @ surviving, factor.means(hull)[:, 0])
        return total

    def count_variances(self, counts: Array, spans: Array) -> Array:
        """The posterior variance of sums of counts that the network multiplies, of shape (regions or 1, spans).

        Regions agree only as far as their patterns do, and a wave's error cancels over its own turns.

        Parameters
        ----------
        counts : ndarray
            Expected counts by region and span.
        spans : ndarray
            Starts and ends, as numbers.

        Returns
        -------
        ndarray
        """
        total = np.zeros(len(spans))
        for factor, (patterns, variances, frequencies) in zip(self.factors, self._posteriors, strict=True):
            slopes = 2 * counts / np.sqrt(np.maximum(factor.means(spans), 1e-3))
            surviving = variances @ np.sinc(frequencies[:, None] * np.diff(spans).T) ** 2
            total += ((patterns[: len(slopes)].T @ slopes) ** 2 * surviving).sum(axis=0)
        return total

    @cached_property
    def _posteriors(self) -> list[tuple[Array, Array, Array]]:
        """For each factor: its patterns, its readout's variances, and its waves' turns in a unit of time."""
        found = []
        for factor in self.factors:
            knots = factor.values.shape[1]
            patterns, strengths = spatial_patterns(self.centres, self.sizes, factor.prior.family)
            # The first wave is the region's mean, which belongs to the base measure.
            turns = harmonics(knots, factor.curves.cyclic)[1]
            variances = 1 / (FISHER_INFORMATION + 1 / factor.prior.variances(factor.name, strengths, turns)[:, 1:])
            found.append((patterns, variances, turns[1:] / (knots * factor.step)))
        return found

    @cached_property
    def _cycles(self) -> "Modulation | None":
        factors = tuple(factor for factor in self.factors if factor.name != "trend")
        return replace(self, factors=factors) if factors else None

    def profiles_at(self, points: Array) -> BlendedProfiles:
        """The profiles of units centred on (n, 3) embedded points."""
        if not self.is_regional:
            return BlendedProfiles(np.zeros((len(points), 1), np.int64), np.ones((len(points), 1)), *self._curves)
        return BlendedProfiles(*blend_nearest(self._tree, points), *self._curves)

    def mean_profile(self) -> BlendedProfiles:
        """The profile of one unit that is everywhere: all regions, each by its size."""
        sizes = self.sizes.astype(np.float64) if self.is_regional else np.ones(1)
        return BlendedProfiles(np.arange(len(sizes))[None], sizes[None] / sizes.sum(), *self._curves)

    def each_region(self) -> BlendedProfiles:
        """The profile of each region alone."""
        regions = np.arange(len(self.centres)) * self.is_regional
        return BlendedProfiles(regions[:, None], np.ones((len(regions), 1)), *self._curves)

    @cached_property
    def _tree(self) -> "cKDTree":
        from scipy.spatial import cKDTree

        return cKDTree(self.centres)

    @cached_property
    def _curves(self) -> tuple[Curves | None, Curves | None]:
        """At most two tables, a cycle and something slower, since their product has a closed integral."""
        regions = len(self.centres) if self.is_regional else 1
        named = {factor.name: factor.curves.for_regions(regions) for factor in self.factors}
        daily, weekly, yearly, trend = (named.get(name) for name in ("daily", "weekly", "yearly", "trend"))
        fast = daily.times(weekly, 0, 7, cyclic=True) if daily and weekly else daily or weekly
        if fast is None:
            return yearly, trend
        if yearly and trend:
            first = trend.first - trend.step - times.DAYS_PER_MONTH
            return fast, yearly.times(trend, first, trend.last + trend.step + times.DAYS_PER_MONTH, cyclic=False)
        return fast, yearly or trend


def _of_a_square(variance: Array, square: Array) -> Array:
    """The variance of f² over (f²)², from that of a normal f. The truth may also lie anywhere below the floor."""
    square = np.maximum(square, 1e-3)
    return np.asarray(((4 * square + 2 * variance) * variance + FLOOR**2) / square**2)
