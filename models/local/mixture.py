"""A weighted sum of local units: SNEPPP with a diagonal readout, in which the weights are the squares of V."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratefield.data import Window, times
from ratefield.data.arrays import Array

from ..grid import Grid
from ..rate import Painter, Points, Rate
from ..storage import stored
from .bumps import Bumps
from .splat import Pyramid
from .timing import Pulses
from .units import Units

ALWAYS = np.array([[-np.inf, np.inf]])
# Standard deviations in time. A burst has 6e-5 of its mass beyond them.
_PAINTED_REACH = 4.0
# The faintest tails of a frame's bursts are folded back into them, up to this share of their mass.
_FOLDED_SHARE = 0.006


@stored("part")
@dataclass(frozen=True)
class Part:
    """Units that count only during `active`. `exposure` is each one's integral over the fitted window."""

    units: Units
    weight: Array
    exposure: Array
    active: Array

    @classmethod
    def holding(cls, units: Units, events: Array, window: Window, active: Array = ALWAYS) -> "Part":
        """Weigh each unit so that it holds its number of `events` inside the window."""
        exposure = np.maximum(units.in_area(window) * units.in_time(window.spans), 1e-300)
        return cls(units, events / exposure, exposure, active)

    def live(self, t: Array) -> Array:
        return times.in_spans(t, self.active)

    def by_column(self, values: Array) -> Array:
        time = self.units.time
        return values if isinstance(time, Pulses) else np.bincount(time.column, values, time.groups)

    def through_time(self, held: Array, spans: Array) -> Array:
        """For each span, the sum over units of `held` times the unit's integral in time."""
        time, by_column = self.units.time, self.by_column(held)
        if isinstance(time, Pulses):
            rows = np.flatnonzero(held)
            time, by_column = time.take(rows), held[rows]
        sums = np.zeros(len(spans))
        for start, end in self.active:
            clipped = spans.clip(start, end)
            some = clipped[:, 1] > clipped[:, 0]
            sums[some] += time.weighted_integrals(by_column, clipped[some])
        return sums


@stored("mixture")
@dataclass(frozen=True)
class Mixture(Rate):
    parts: tuple[Part, ...]

    @property
    def size(self) -> int:
        return sum(len(part.units) for part in self.parts)

    def at(self, x: Array, y: Array, t: Array) -> Array:
        rate = np.zeros(len(t))
        for part in self.parts:
            live = part.live(t)
            rate[live] += part.units.sum_at(x[live], y[live], t[live], part.weight[:, None])[:, 0]
        return rate

    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        rate = np.zeros(len(x))
        for part in self.parts:
            weight = part.weight * part.units.in_time(times.overlap(spans, part.active)) / times.span_length(spans)
            rows = np.flatnonzero(weight)
            if part.units.space is None:
                rate += weight.sum()
            else:
                rate += Units.constant(part.units.space.take(rows)).sum_at(x, y, x, weight[rows, None])[:, 0]
        return rate

    def counts(self, area: Window, spans: Array) -> Array:
        counts = np.zeros(len(spans))
        for part in self._during(spans):
            counts += part.through_time(part.weight * part.units.in_area(area), spans)
        return counts

    def painter(self, grid: Grid) -> Painter:
        return _MixturePainter(self, Pyramid(grid))

    def sample(self, window: Window, rng: np.random.Generator) -> Points:
        """Draw from each unit over all space at its peak in time, then thin to the window and the profile."""
        drawn = [_sample_part(part, window, rng) for part in self.parts]
        x, y, t = (np.concatenate(axis) for axis in zip(*drawn, strict=True))
        return x, y, t

    def _during(self, spans: Array) -> list[Part]:
        hull = np.array([[spans.min(), spans.max()]])
        return [part for part in self.parts if len(times.overlap(hull, part.active))]


class _MixturePainter:
    """Bursts are drawn afresh in each frame, where few are alive. Lasting units are drawn once for each group."""

    def __init__(self, mixture: Mixture, pyramid: Pyramid) -> None:
        self.mixture, self.pyramid = mixture, pyramid
        self.groups: dict[int, sparse.csc_array] = {}

    def __call__(self, spans: Array) -> Array:
        cells, level = self.pyramid.blank(), 0.0
        for index, part in enumerate(self.mixture.parts):
            space, time = part.units.space, part.units.time
            if not len(active := times.overlap(spans, part.active)):
                continue
            if isinstance(time, Pulses) and space is not None:
                live, shares = time.alive(active, _PAINTED_REACH)
                mass = part.weight[live] * shares / times.span_length(spans)
                self.pyramid.add(cells, space, live, mass, _faint_level(mass, space.height[live]))
                continue
            means = time.integral(active) / times.span_length(spans)
            if space is None:
                level += float((part.by_column(part.weight) * means).sum())
                continue
            if index not in self.groups:
                self.groups[index] = self._draw_groups(space, time.column, part.weight, len(means))
            cells += self.groups[index] @ means.astype(np.float32)
        return self.pyramid.collapse(cells) + np.float32(level)

    def _draw_groups(self, space: Bumps, group: Array, weight: Array, groups: int) -> sparse.csc_array:
        """A (cells × groups) matrix."""
        cells, rows, values = self.pyramid.blank(), [], []
        order = np.argsort(group, kind="stable")
        for units in np.split(order, np.searchsorted(group[order], np.arange(1, groups))):
            drawn = self.pyramid.add(cells, space, units, weight[units])
            rows.append(np.flatnonzero(cells != 0) if drawn else np.empty(0, dtype=np.int64))
            values.append(cells[rows[-1]])
            cells[rows[-1]] = 0
        ends = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        return sparse.csc_array(
            (np.concatenate(values), np.concatenate(rows, dtype=np.int32), ends), (len(cells), groups)
        )


def _faint_level(mass: Array, height: Array) -> float:
    """The highest rate at which tails can be cut within the budget. A unit has rate / height of its mass below a rate."""
    if not len(mass):
        return 0.0
    levels = np.median(mass * height) * np.geomspace(1e-4, 10, 11)
    folded = np.minimum(levels[:, None] / height, mass / np.e**2).sum(axis=1)
    return float(levels[folded <= _FOLDED_SHARE * mass.sum()].max(initial=0))


def _sample_part(part: Part, window: Window, rng: np.random.Generator) -> Points:
    space, time = part.units.space, part.units.time
    spans = times.overlap(window.spans, part.active)
    if not len(spans):
        return np.empty(0), np.empty(0), np.empty(0)
    expected = part.weight * (window.area if space is None else 1.0)
    if isinstance(time, Pulses):
        unit = np.repeat(time.column, rng.poisson(expected))
        t = rng.normal(time.centre[unit], time.width[unit])
        keep = times.in_spans(t, spans)
    else:
        peak = np.prod([np.ones(time.groups), *(factor.values.max(axis=1) for factor in time.factors)], axis=0)
        proposals = rng.poisson(expected * peak[time.column] * times.span_length(spans))
        unit = np.repeat(np.arange(len(expected)), proposals)
        t, group = times.along_spans(rng.random(len(unit)), spans), time.column[unit]
        height = np.prod([np.ones(len(t)), *(f.values[group, f.index(t)] for f in time.factors)], axis=0)
        keep = rng.random(len(t)) * peak[group] < height
    unit, t = unit[keep], t[keep]
    if space is None:
        return *window.scatter(len(t), rng)[:2], t
    x, y = space.take(unit).place(rng.standard_normal((len(t), 2)))
    inside = window.covers_chart(x, y)
    return x[inside], y[inside], t[inside]
