"""The uncertainty of the default rate, as a sum of four variances. None has a factor set by hand.

1. A kernel smoother is the posterior mean of a Gaussian process, whose posterior covariance is the noise's variance
   times the kernel itself. So errors average out over area and time as the kernels say.
2. What smoothing has done to the truth is estimated by smoothing the fit once more. That change, squared, is added.
3. The weights of the scales were estimated. With d choices on n held-out events, that adds d / n of the squared rate.
4. The network has a Laplace posterior on its readout.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from typing_extensions import override

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.models.core.distributions import CountDistribution, Gamma, Posterior

from .mixture.blended_profiles import BlendedProfiles
from .mixture.gaussians import Gaussians
from .mixture.part import Part
from .mixture.rate import Mixture, UnitSum
from .mixture.time_profiles import Pulses
from .mixture.units import Units
from .modulation import Modulation
from .octree import Octree


class SmoothedRate(UnitSum):
    """A sum of kernels on events, perhaps times the network, with its posterior.

    Attributes
    ----------
    window : Window
        The fitted window.
    modulation : Modulation or None
        The network's output.
    weights_variance : float
        The variance that estimating the scales' weights adds, over the squared rate.
    """

    window: Window
    modulation: Modulation | None
    weights_variance: float

    def with_parts(self, parts: tuple[Part, ...]) -> "SmoothedRate":
        """A rate of other units, with this one's network."""
        return _Parts(parts, self.window, self.modulation, self.weights_variance)

    @override
    def near(self, area: Window) -> "SmoothedRate":
        return self.with_parts(tuple(part.near(area) for part in self.parts))

    @override
    def posterior_at(self, x: Array, y: Array, t: Array) -> Posterior:
        mean = self.at(x, y, t)
        lasting, bursts = (rate.at(x, y, t) for rate in self._variance_rates(0, 0))
        rest = bursts + self._from_smoothing(mean, self._smoothed_again.at(x, y, t))
        if self.modulation is None:
            return Gamma(mean, lasting + rest)
        blend = self.modulation.profiles_at(self.window.surface.embed(x, y))
        watched = times.in_spans(t, self.window.spans)
        level = np.ones(len(t))
        relative = np.zeros(len(t))
        for rows, modulation in ((watched, self.modulation), (~watched, self.modulation.cycles())):
            if modulation is not None:
                own = modulation.like(blend.take(np.flatnonzero(rows)))
                level[rows] = own.of_units(t[rows])
                relative[rows] = modulation.relative_variance_at(own, t[rows])
        return Gamma(mean, lasting * level**2 + rest + relative * self._lasting.at(x, y, t) ** 2)

    @override
    def posterior_averaged(self, x: Array, y: Array, spans: Array) -> Posterior:
        lasting, bursts = (rate.averaged(x, y, spans) for rate in self._variance_rates(0, times.span_length(spans)))
        level, relative = self._network_over(self._blend(x, y), spans)
        variance = lasting * level**2 + bursts + relative * self._lasting.averaged(x, y, spans) ** 2
        mean = self.averaged(x, y, spans)
        return Gamma(mean, variance + self._from_smoothing(mean, self._smoothed_again.averaged(x, y, spans)))

    @override
    def posterior_painter(self, grid: Grid) -> Callable[[Array], Posterior]:
        cell_area = float(np.median(grid.cell_area))
        paint_lasting = self._lasting.painter(grid)
        paint_bursts = Mixture(tuple(p for p in self.parts if isinstance(p.units.time, Pulses))).painter(grid)
        paint_steady_variance = self._variance_rates(cell_area, 0)[0].painter(grid)
        paint_smoothed = self._smoothed_again.painter(grid)
        blend = self._blend(*grid.centres())

        def paint(spans: Array) -> Posterior:
            lasting = paint_lasting(spans)
            bursts = self._variance_rates(cell_area, times.span_length(spans), lasting=False)[1].painter(grid)(spans)
            level, relative = (
                np.reshape(v, grid.shape if np.ndim(v) else ()) for v in self._network_over(blend, spans)
            )
            variance = paint_steady_variance(spans) * level**2 + bursts + relative * lasting.astype(np.float64) ** 2
            mean = (lasting + paint_bursts(spans)).astype(np.float64)
            return Gamma(mean, variance + self._from_smoothing(mean, paint_smoothed(spans)))

        return paint

    @override
    def count_variances(self, area: Window, spans: Array) -> Array:
        return self._count_posterior(area, spans, together=False).variance

    @override
    def count_distribution(self, window: Window) -> CountDistribution:
        return self._count_posterior(window, window.spans, together=True).count_distribution()

    def _count_posterior(self, area: Window, spans: Array, together: bool) -> Gamma:
        """A unit that holds w events and gives the question a share q of its mass adds about w q² to the variance.

        Smoothing and the scales' weights only move events about, which a count over a region hardly feels.
        """

        def gathered(values: Array) -> Array:
            return values.sum(axis=-1, keepdims=True) if together else values

        lengths = gathered(np.diff(spans).ravel())
        mean = np.zeros(len(lengths))
        variance = np.zeros(len(lengths))
        by_region: Array | float = 0.0
        for part in self._during(spans):
            time = part.units.time
            mass = part.units.in_area(area)
            held = part.weight * mass
            counts = gathered(part.through_time(held, spans))
            # Within a region much smaller than a unit, the kernel's peak is twice its mean over itself.
            share_asked = mass if part.units.space is None else 2 * mass / (1 + mass)
            if part.even:
                share = min(self._floor_peak * area.area * self.window.duration, self._event_weight)
                variance += counts * share * lengths / self.window.duration
            elif isinstance(time, Pulses):
                length = float(np.median(lengths))
                share_asked = share_asked * length / (length + 1 / time.peak)
                variance += gathered(part.through_time(held * share_asked / part.exposure, spans))
            else:
                in_time = counts / max(held.sum(), 1e-300)
                variance += gathered(part.through_time(held * share_asked / part.exposure, spans)) * in_time
            if isinstance(time, BlendedProfiles):
                by_region = by_region + gathered(part.through_time_by_group(held, spans))
            mean += counts
        if self.modulation is not None and np.ndim(by_region):
            hulls = np.array([[spans.min(), spans.max()]]) if together else spans
            variance += self.modulation.count_variances(np.asarray(by_region), hulls)
        return Gamma(mean.squeeze(), variance.squeeze()) if together else Gamma(mean, variance)

    @property
    def _lasting(self) -> Mixture:
        return Mixture(tuple(part for part in self.parts if not isinstance(part.units.time, Pulses)))

    @cached_property
    def _event_weight(self) -> float:
        """How many events each one stands for. The first part is the floor's constant unit, whose exposure shows it."""
        first = self.parts[0]
        return float(self.window.area * first.units.in_time(self.window.spans)[0] / first.exposure[0])

    @cached_property
    def _floor_peak(self) -> float:
        """The rate that one event gives the floor near it, which could as well be kernels of the broadest scale."""
        window = self.window
        footprint = 2 * np.pi * (Octree.around(window).width(1) * window.surface.unit_length) ** 2
        return float(self._event_weight / (min(footprint, window.area) if window.has_space else 1) / window.duration)

    @cached_property
    def _smoothed_again(self) -> Mixture:
        parts = []
        for part in self.parts:
            space = part.units.space
            time = part.units.time
            if space is not None:
                space = Gaussians.bounded(space.surface, space.x, space.y, 2 * space.covariance, 0)
            if isinstance(time, Pulses):
                time = replace(time, width=np.sqrt(2) * time.width)
            parts.append(replace(part, units=Units(space, time)))
        return Mixture(tuple(parts))

    def _from_smoothing(self, mean: Array, smoothed_again: Array) -> Array:
        return np.asarray((smoothed_again - mean) ** 2 + self.weights_variance * mean**2)

    def _variance_rates(self, cell_area: float, length: float, lasting: bool = True) -> tuple[Mixture, Mixture]:
        """Each unit times the rate that one event in it gives at its centre. Lasting ones leave the network out."""
        steady = []
        bursts = []
        for part in self.parts:
            space = part.units.space
            time = part.units.time
            if not (lasting or isinstance(time, Pulses)):
                continue
            peak: Array | float = (1 if space is None else 1 / (1 / space.height + cell_area)) / part.exposure
            if part.even:
                peak = self._floor_peak
            if isinstance(time, Pulses):
                bursts.append(replace(part, weight=part.weight * peak / (1 / time.peak + length)))
            else:
                steady.append(replace(part, units=Units.constant(space), weight=part.weight * peak))
        return Mixture(tuple(steady)), Mixture(tuple(bursts))

    def _blend(self, x: Array, y: Array) -> BlendedProfiles | None:
        return None if self.modulation is None else self.modulation.profiles_at(self.window.surface.embed(x, y))

    def _network_over(self, blend: BlendedProfiles | None, spans: Array) -> tuple[Array, Array]:
        """The network's mean over spans at some places, and its variance over its square."""
        watched = len(times.overlap(spans, self.window.spans))
        modulation = self.modulation if watched or self.modulation is None else self.modulation.cycles()
        if blend is None or modulation is None:
            return np.array(1.0), np.array(0.0)
        blend = modulation.like(blend)
        return blend.integral(spans) / times.span_length(spans), blend.by_unit(modulation.relative_variances(spans))


@dataclass(frozen=True)
class _Parts(SmoothedRate):
    parts: tuple[Part, ...]
    window: Window
    modulation: Modulation | None
    weights_variance: float
