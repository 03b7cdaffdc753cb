"""A weighted sum of local units: SNEPPP with a diagonal readout, in which the weights are the squares of V."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from typing_extensions import override

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.models.core.distributions import CountDistribution, Gamma, Posterior
from ratefield.models.core.rate import Painter, Points, UncertainRate
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.neighbours import Sites

from .gaussians import Gaussians
from .part import Part, sample_part
from .splat import Pyramid
from .time_profiles import Pulses, SharedProfiles
from .units import Units
from .variance import noise_part, rhythm_variance, share_per_area

# Standard deviations in time. A burst has 6e-5 of its mass beyond them, which is judged too little to see.
_PAINTED_REACH = 4.0
# The faintest tails of a frame's bursts are folded back into them, up to this share of their mass. A judgement: more
# makes patches smaller and painting quicker, and draws bursts a little too narrow.
_FOLDED_SHARE = 0.006
# That level is judged from about this many bursts, since a whole period may have a million. A judgement.
_FAINT_SAMPLE = 4000
# Drawing by group costs about as much as four plain frames, so it waits until a grid is painted again.
_PLAIN_FRAMES = 1


class UnitSum(UncertainRate):
    """A rate that is a weighted sum of Gaussian units, so that its integrals and pictures are sums too.

    Attributes
    ----------
    parts : tuple of Part
        The weighted units.
    """

    parts: tuple[Part, ...]

    @property
    def size(self) -> int:
        """The number of units."""
        return sum(len(part.units) for part in self.parts)

    @override
    def at(self, x: Array, y: Array, t: Array) -> Array:
        rate = np.zeros(len(t))
        everywhere = Sites(x, y, t)
        for part in self.parts:
            live = part.live(t)
            sites = everywhere if live.all() else Sites(x[live], y[live], t[live])
            rate[live] += part.units.sum_at(sites, part.weight[:, None])[:, 0]
        return rate

    @override
    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        rate = np.zeros(len(x))
        sites = Sites(x, y, np.zeros(len(x)))
        for part in self.parts:
            weight = part.weight * part.units.in_time(times.overlap(spans, part.active)) / times.span_length(spans)
            rows = np.flatnonzero(weight)
            if part.units.space is None:
                rate += weight.sum()
            else:
                rate += Units.constant(part.units.space.take(rows)).sum_at(sites, weight[rows, None])[:, 0]
        return rate

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        counts = np.zeros(len(spans))
        for part in self._during(spans):
            counts += part.through_time(part.weight * part.units.in_area(area), spans)
        return counts

    @override
    def painter(self, grid: Grid) -> Painter:
        return _MixturePainter(self, Pyramid(grid))

    @override
    def sample(self, window: Window, rng: np.random.Generator) -> Points:
        """Draw from each unit over all space at its peak in time, then thin to the window and the profile."""
        drawn = [sample_part(part, window, rng) for part in self.parts]
        x, y, t = (np.concatenate(axis) for axis in zip(*drawn, strict=True))
        return x, y, t

    def _during(self, spans: Array) -> list[Part]:
        hull = np.array([[spans.min(), spans.max()]])
        return [part for part in self.parts if len(times.overlap(hull, part.active))]


@stored("mixture")
@dataclass(frozen=True)
class Mixture(UnitSum):
    """A sum of units that are kept as they are, with the variance of the Poisson bootstrap.

    Attributes
    ----------
    parts : tuple of Part
        The weighted units.
    bias_allowance : float
        Multiplies the variance of the rate. Default fits of format version 1 have 3.
    """

    parts: tuple[Part, ...]
    bias_allowance: float = 1.0

    def scaled(self, factor: float) -> "Mixture":
        """The rate times a factor. Each unit still rests on as many events."""
        return replace(self, parts=tuple(part.scaled(factor) for part in self.parts))

    def with_parts(self, parts: tuple[Part, ...]) -> "Mixture":
        """A rate of other units, with this one's allowance."""
        return replace(self, parts=parts)

    @override
    def near(self, area: Window) -> "Mixture":
        return self.with_parts(tuple(part.near(area) for part in self.parts))

    @override
    def posterior_at(self, x: Array, y: Array, t: Array) -> Posterior:
        return self._posterior(self.at(x, y, t), self._noise(0, 0).at(x, y, t), 0)

    @override
    def posterior_averaged(self, x: Array, y: Array, spans: Array) -> Posterior:
        length = times.span_length(spans)
        return self._posterior(self.averaged(x, y, spans), self._noise(0, length).averaged(x, y, spans), length)

    @override
    def posterior_painter(self, grid: Grid) -> Callable[[Array], Posterior]:
        paint_mean = self.painter(grid)
        cell_area = float(np.median(grid.cell_area))
        noise = _MixturePainter(self, Pyramid(grid))

        def paint(spans: Array) -> Posterior:
            length = times.span_length(spans)
            # Only the bursts' noise depends on the length, and the painter keeps nothing of those.
            if not noise.length / 1.2 < length < noise.length * 1.2:
                noise.mixture = self._noise(cell_area, length)
                noise.length = length
            return self._posterior(paint_mean(spans), noise(spans), length)

        return paint

    @override
    def count_variances(self, area: Window, spans: Array) -> Array:
        return self._count_posterior(area, spans, together=False).variance

    @override
    def count_distribution(self, window: Window) -> CountDistribution:
        return self._count_posterior(window, window.spans, together=True).count_distribution()

    def _count_posterior(self, area: Window, spans: Array, together: bool) -> Gamma:
        length = times.span_length(spans) if together else float(np.median(np.diff(spans)))
        mean, noise = np.zeros((2, len(spans)))
        for part in self._during(spans):
            mass = part.units.in_area(area)
            mean += part.through_time(part.weight * mass, spans)
            noisy = noise_part(part, mass * length, length)
            noise += noisy.through_time(noisy.weight * mass, spans)
        if together:
            mean = np.asarray(mean.sum())
            noise = np.asarray(noise.sum())
        # Smoothing moves no events out of a region that holds its units whole.
        covered = float(noise.sum() / max(mean.sum(), 1e-300)) ** 2
        return self._posterior(mean, noise, length, biased=max(1 - covered, 0))

    def _noise(self, cell_area: float, length: float) -> "Mixture":
        return Mixture(tuple(noise_part(part, share_per_area(part, cell_area), length) for part in self.parts))

    def _posterior(self, mean: Array, noise: Array, length: float, biased: float = 1.0) -> Gamma:
        mean = mean.astype(np.float64)
        sampling = noise.astype(np.float64) ** 2 / np.maximum(mean, 1e-300)
        allowance = 1 + (self.bias_allowance - 1) * biased
        return Gamma(mean, allowance * (sampling + rhythm_variance(self.parts, length) * mean**2))


class _MixturePainter:
    """Bursts are drawn afresh in each frame, where few are alive.

    Lasting units are drawn plainly at first, since most grids are painted only once. A grid that goes on to play
    has them drawn once for each group, and each frame is then a product of a sparse matrix and a vector.
    """

    def __init__(self, mixture: UnitSum, pyramid: Pyramid) -> None:
        self.mixture = mixture
        self.pyramid = pyramid
        self.groups: dict[int, sparse.csc_array] = {}
        self.frames = 0
        self.length = 0.0

    def __call__(self, spans: Array) -> Array:
        cells = self.pyramid.blank()
        level = 0.0
        length = times.span_length(spans)
        self.frames += 1
        for index, part in enumerate(self.mixture.parts):
            space = part.units.space
            time = part.units.time
            if not len(active := times.overlap(spans, part.active)):
                continue
            if space is None:
                level += float(part.weight @ time.integral(active)) / length
            elif isinstance(time, Pulses):
                live, shares = time.alive(active, _PAINTED_REACH, roughly=True)
                mass = part.weight[live] * shares / length
                self.pyramid.add(cells, space, live, mass, _faint_level(mass, space.height[live]))
            elif time.groups > 1 and self.frames <= _PLAIN_FRAMES:
                self.pyramid.add(cells, space, np.arange(len(space)), part.weight * time.integral(active) / length)
            else:
                if index not in self.groups:
                    self.groups[index] = self._draw_groups(space, time, part.weight)
                cells += self.groups[index] @ (time.integrals(active).sum(axis=1) / length).astype(np.float32)
        return self.pyramid.collapse(cells) + np.float32(level)

    def _draw_groups(self, space: Gaussians, time: SharedProfiles, weight: Array) -> sparse.csc_array:
        """A (cells × groups) matrix."""
        cells = self.pyramid.blank()
        rows = []
        values = []
        group = time.members.ravel()
        mass = (weight[:, None] * time.shares).ravel()
        order = np.argsort(group, kind="stable")
        for own in np.split(order, np.searchsorted(group[order], np.arange(1, time.groups))):
            drawn = self.pyramid.add(cells, space, own // time.members.shape[1], mass[own])
            rows.append(np.flatnonzero(cells != 0) if drawn else np.empty(0, dtype=np.int64))
            values.append(cells[rows[-1]])
            cells[rows[-1]] = 0
        ends = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        return sparse.csc_array(
            (np.concatenate(values), np.concatenate(rows, dtype=np.int32), ends), (len(cells), time.groups)
        )


def _faint_level(mass: Array, height: Array) -> float:
    """The highest rate at which the budget lets tails be cut. A unit has rate / height of its mass below a rate."""
    if not len(mass):
        return 0.0
    every = len(mass) // _FAINT_SAMPLE + 1
    mass = mass[::every]
    height = height[::every]
    levels = np.median(mass * height) * np.geomspace(1e-4, 10, 11)
    folded = np.minimum(levels[:, None] / height, mass * np.exp(-2)).sum(axis=1)
    return float(levels[folded <= _FOLDED_SHARE * mass.sum()].max(initial=0))
