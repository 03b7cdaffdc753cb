"""Weighted units of one kind."""

from dataclasses import dataclass, replace

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.synthetic.poisson import RateFunction
from ratefield.models.core.rate import Points
from ratefield.models.core.serialization import stored

from .time_profiles import Pulses
from .units import Units

# The one span that holds every time.
ALWAYS = np.array([[-np.inf, np.inf]])


@stored("part")
@dataclass(frozen=True)
class Part:
    """Weighted units of one kind, which count only during some spans of time.

    Attributes
    ----------
    units : Units
        Their shapes.
    weight : ndarray
        The multiple of each unit that the rate holds.
    exposure : ndarray
        Each unit's integral over the fitted window.
    active : ndarray of shape (m, 2)
        The spans during which they count, as numeric times.
    even : bool
        Whether the units together are a flat floor, and so do not sit on events.
    """

    units: Units
    weight: Array
    exposure: Array
    active: Array
    even: bool = False

    @classmethod
    def holding(
        cls, units: Units, events: Array, window: Window, active: Array = ALWAYS, modifier: RateFunction | None = None
    ) -> "Part":
        """Weigh each unit so that it holds a given number of events inside a window.

        Parameters
        ----------
        units : Units
            The shapes.
        events : ndarray
            The number for each unit.
        window : Window
            The fitted window.
        active : ndarray, default ALWAYS
            The spans during which the units count.
        modifier : callable, optional
            A factor on the rate. The units hold their numbers once multiplied by it.

        Returns
        -------
        Part
        """
        exposure = np.maximum(units.in_area(window) * units.in_time(window.spans), 1e-300)
        return cls(
            units, events / exposure / (1 if modifier is None else units.mean_of(modifier, window)), exposure, active
        )

    def near(self, area: Window) -> "Part":
        """Only the units that may reach an area.

        Parameters
        ----------
        area : Window
            Its area is used, and its period ignored.

        Returns
        -------
        Part
        """
        return self if self.units.space is None else self.take(self.units.space.reaching(area.outline.bounds))

    def take(self, rows: Array) -> "Part":
        """Some of the units, by their indices."""
        return replace(self, units=self.units.take(rows), weight=self.weight[rows], exposure=self.exposure[rows])

    def scaled(self, factor: float) -> "Part":
        """With the rate times a factor. Each unit still rests on as many events, which now stand for a longer watch."""
        return self if factor == 1 else replace(self, weight=self.weight * factor, exposure=self.exposure / factor)

    def live(self, t: Array) -> Array:
        """Which of some times fall in the active spans.

        Parameters
        ----------
        t : ndarray
            Numeric times.

        Returns
        -------
        ndarray of bool
        """
        return times.in_spans(t, self.active)

    def through_time(self, held: Array, spans: Array) -> Array:
        """For each span, a weighted sum of the units' integrals over its active part.

        Parameters
        ----------
        held : ndarray
            The multiplier of each unit, such as its weight times its mass in an area.
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        ndarray of shape (m,)
        """
        time = self.units.time
        if isinstance(time, Pulses):
            rows = np.flatnonzero(held)
            time = time.take(rows)
            held = held[rows]
        sums = np.zeros(len(spans))
        for start, end in self.active:
            clipped = spans.clip(start, end)
            some = clipped[:, 1] > clipped[:, 0]
            sums[some] += time.weighted_integrals(held, clipped[some])
        return sums

    def through_time_by_group(self, held: Array, spans: Array) -> Array:
        """`through_time` for lasting units, apart for each group of their profiles: of shape (groups, spans).

        Parameters
        ----------
        held : ndarray
            A value for each unit.
        spans : ndarray
            Starts and ends, as numbers.

        Returns
        -------
        ndarray
        """
        time = self.units.time
        assert not isinstance(time, Pulses)
        integrals = sum(time.integrals(spans.clip(start, end)) for start, end in self.active)
        return np.asarray(time.by_group(held)[:, None] * integrals)


def sample_part(part: Part, window: Window, rng: np.random.Generator) -> Points:
    """Draw events from each unit over all space, and thin them to the window and the unit's shape in time.

    Parameters
    ----------
    part : Part
        The weighted units.
    window : Window
        The area and period.
    rng : numpy.random.Generator
        The source of random draws.

    Returns
    -------
    x, y, t : ndarray
        Chart positions and numeric times.
    """
    space = part.units.space
    time = part.units.time
    spans = times.overlap(window.spans, part.active)
    if not len(spans):
        return np.empty(0), np.empty(0), np.empty(0)
    expected = part.weight * (window.area if space is None else 1.0)
    if isinstance(time, Pulses):
        unit = np.repeat(np.arange(len(time)), rng.poisson(expected))
        t = time.draw(unit, rng)
        keep = times.in_spans(t, spans)
    else:
        peak = time.peaks()
        proposals = rng.poisson(expected[:, None] * time.shares * peak[time.members] * times.span_length(spans))
        unit, member = np.divmod(np.repeat(np.arange(proposals.size), proposals.ravel()), proposals.shape[1])
        group = time.members[unit, member]
        t = times.along_spans(rng.random(len(unit)), spans)
        keep = rng.random(len(t)) * peak[group] < time.at(group, t)
    unit = unit[keep]
    t = t[keep]
    if space is None:
        return *window.scatter(len(t), rng)[:2], t
    x, y = space.take(unit).place(rng.standard_normal((len(t), 2)))
    inside = window.covers_chart(x, y)
    return x[inside], y[inside], t[inside]
