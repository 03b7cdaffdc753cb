"""A weighted sum of local units: SNEPPP with a diagonal readout, in which the weights are the squares of V."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratefield.data import Window, times
from ratefield.data.arrays import Array

from ..grid import Grid
from ..rate import Painter, Points, Rate
from ..storage import stored
from .footprints import Pyramid, footprints
from .timing import Pulses
from .units import Units

ALWAYS = np.array([[-np.inf, np.inf]])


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

    def column_integrals(self, spans: Array) -> Array:
        return self.units.time.integral(times.overlap(spans, self.active))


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
            held = part.by_column(part.weight * part.units.in_area(area))
            counts += [(held * part.column_integrals(span[None])).sum() for span in spans]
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
    """Keeps a (cells × columns) matrix for each part, made when a frame first needs it."""

    def __init__(self, mixture: Mixture, pyramid: Pyramid) -> None:
        self.mixture, self.pyramid = mixture, pyramid
        self.matrices: dict[int, sparse.csc_array] = {}

    def __call__(self, spans: Array) -> Array:
        cells, level = np.zeros(self.pyramid.starts[-1], dtype=np.float32), 0.0
        for index, part in enumerate(self.mixture.parts):
            means = part.column_integrals(spans) / times.span_length(spans)
            live = np.flatnonzero(means)
            if part.units.space is None:
                level += float((part.by_column(part.weight) * means).sum())
            elif len(live):
                if index not in self.matrices:
                    self.matrices[index] = self._matrix(part, footprints(part.units.space, self.pyramid))
                matrix, strength = self.matrices[index], means.astype(np.float32)
                cells += matrix @ strength if 2 * len(live) > len(means) else matrix[:, live] @ strength[live]
        return self.pyramid.collapse(cells) + np.float32(level)

    @staticmethod
    def _matrix(part: Part, shapes: sparse.csc_array) -> sparse.csc_array:
        time, weight = part.units.time, part.weight.astype(np.float32)
        if isinstance(time, Pulses):
            shapes.data *= np.repeat(weight, np.diff(shapes.indptr))
            return shapes
        where = time.column.astype(np.int32), np.arange(len(weight), dtype=np.int32)
        return sparse.csc_array((sparse.csr_array((weight, where), (time.groups, len(weight))) @ shapes.T).T)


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
