"""From the long-run rate and the record to a forecast's map and count."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.models.core.distributions import CountDistribution
from ratefield.models.multiscale.mixture.part import Part
from ratefield.models.multiscale.modulation import blend_nearest
from ratefield.models.multiscale.scales import Scale
from ratefield.models.multiscale.unit_maker import ScaleWeights, UnitMaker

from .count_errors import count_distribution
from .nowcast import Nowcast
from .record import Origins, PastEvents


@dataclass(frozen=True)
class Forecaster:
    """Forecasts from the end of a record.

    Attributes
    ----------
    record : PastEvents
        The events so far.
    maker : UnitMaker
        Makes units on the record's events.
    weights : ScaleWeights
        Those of the long-run map, whose usual width is tried for recent events too.
    long_run : list of Part
        The long-run map, at the record's mean rate.
    """

    record: PastEvents
    maker: UnitMaker
    weights: ScaleWeights
    long_run: list[Part]
    # The last span asked for, since a page asks for one span in many regions.
    _last: dict[tuple[float, float], tuple[Nowcast, list[Part]]] = field(default_factory=dict)

    def parts(self, start: float, end: float) -> list[Part]:
        """The forecast's rate from `start` to `end`. The caller sets the spans during which the parts are active.

        Parameters
        ----------
        start, end : float
            Times, as numbers.

        Returns
        -------
        list[Part]
        """
        return self._for_span(start, end)[1]

    def distribution(self, window: Window, expected: float) -> CountDistribution:
        """The distribution of the count in a window after the record, about its expected value.

        Parameters
        ----------
        window : Window
            The area and period.
        expected : float
            The count that is expected.

        Returns
        -------
        CountDistribution
        """
        nowcast, _ = self._for_span(window.spans[0, 0], window.spans[-1, 1])
        return count_distribution(nowcast, window.covers_chart(*self.record.summary.chart[:2]), expected)

    def _for_span(self, start: float, end: float) -> tuple[Nowcast, list[Part]]:
        if (found := self._last.get((start, end))) is None:
            nowcast = Nowcast(Origins.like(self.record, start, end), self._levels)
            found = nowcast, self._raised(nowcast) + self._recent(nowcast, start, end)
            self._last.clear()
            self._last[start, end] = found
        return found

    @cached_property
    def _levels(self) -> tuple[int, ...]:
        summary = self.record.summary
        if not summary.window.has_space:
            return ()
        levels = np.array([scale.level for scale in self.weights.scales])
        shares = self.weights.totals(summary)[1:]
        # Where the long-run map is flat, bursts may still lie about as far apart as events do.
        usual = round(np.average(levels, weights=shares)) if shares.any() else int(np.log2(len(summary)) / 2)
        octree = summary.octree
        tried = [level for level in (usual + 1, usual - 1) if octree.width(level - 1) > self.maker.narrowest[0]]
        return tuple(max(level, 2) for level in tried or [usual - 1])

    @cached_property
    def _blends(self) -> list[tuple[Array, Array]]:
        """The areas of each long-run unit, and their shares. A unit that is everywhere has them all."""
        areas = self.record.areas
        everywhere = (
            np.arange(areas.n)[None],
            np.bincount(self.record.area, minlength=areas.n)[None] / len(self.record.t),
        )
        blends = []
        for part in self.long_run:
            space = part.units.space
            if space is None or areas.n == 1:
                blends.append(everywhere)
            else:
                blends.append(blend_nearest(areas, space.surface.embed(space.x, space.y)))
        return blends

    @cached_property
    def _long_run_shares(self) -> Array:
        held = np.zeros(self.record.areas.n)
        for part, (members, shares) in zip(self.long_run, self._blends, strict=True):
            mass = (part.weight * part.exposure)[:, None] * shares
            held += np.bincount(np.broadcast_to(members, mass.shape).ravel(), mass.ravel(), len(held))
        return np.asarray(held / held.sum())

    def _raised(self, nowcast: Nowcast) -> list[Part]:
        by_area = nowcast.multipliers(self._long_run_shares)
        return [
            replace(part, weight=part.weight * (by_area[members] * shares).sum(axis=1))
            for part, (members, shares) in zip(self.long_run, self._blends, strict=True)
        ]

    def _recent(self, nowcast: Nowcast, start: float, end: float) -> list[Part]:
        window = self.record.summary.window
        span = np.array([[start, end]])
        parts = []
        for level, offspring in zip(nowcast.levels, nowcast.offspring(), strict=True):
            if offspring.any():
                units, unit = self.maker.units(Scale(level), offspring)
                part = Part.holding(units, np.bincount(unit + 1, offspring)[1:], window, modifier=self.maker.modifier)
                parts.append(replace(part, weight=part.weight * units.in_time(window.spans) / units.in_time(span)))
        return parts
