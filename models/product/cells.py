"""A base times a factor, on the cells of a grid: the one way in which their product is painted and integrated.

A unit that is wider than a cell is painted, and each cell then takes the factor at its centre. A narrower one would
fall between those centres, so it takes its own mean of the factor. Both are linear in the area and in the period, so
parts add up to their whole.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.models.factors.contract import Factor
from ratefield.models.multiscale.mixture.gaussians import principal_variances
from ratefield.models.multiscale.mixture.part import Part
from ratefield.models.multiscale.mixture.rate import Mixture


class ProductOnCells:
    """The product inside the fitted area.

    Parameters
    ----------
    parts : tuple of Part
        The base's units.
    factor : Factor
        What multiplies them.
    window : Window
        The fitted window.
    grid : Grid
        Fine enough to follow the factor.

    Attributes
    ----------
    factor_at : callable
        Gives the factor in each cell, row by row, at a moment.
    """

    def __init__(self, parts: tuple[Part, ...], factor: Factor, window: Window, grid: Grid) -> None:
        self.grid = grid
        self.factor_at = lru_cache(1)(factor.at_places(*grid.centres()))
        self._factor = factor
        self._window = window
        variance = grid.cell_area.max() / grid.surface.unit_length**2
        broad = []
        narrow = []
        for part in parts:
            if (space := part.units.space) is None:
                broad.append(part)
                continue
            rows = space.reaching(grid.bounds)
            is_narrow = principal_variances(space.covariance[rows])[1] < variance
            broad += [part.take(rows[~is_narrow])] * (not is_narrow.all())
            narrow += [part.take(rows[is_narrow])] * bool(is_narrow.any())
        self._broad = Mixture(tuple(broad))
        self._narrow = narrow
        self._means: dict[int, Callable[[float], Array]] = {}

    def counts(self, area: Window, spans: Array) -> Array:
        """The expected count in a part of the fitted area, for each span."""
        ground = self.grid.area_inside(area).ravel()
        cells = np.flatnonzero(ground)
        paint = self._broad.painter(self.grid)
        counts = np.zeros(len(spans))
        for moment, rows, parts in self._factor.steps(spans):
            weight = ground[cells] * self.factor_at(moment)[cells]
            broad = np.array([(paint(span[None]).ravel()[cells] * weight).sum() for span in parts])
            counts[rows] += broad * np.diff(parts)[:, 0] + self._narrow_at(
                moment, self._active(np.array([[parts.min(), parts.max()]]))
            ).counts(area, parts)
        return counts

    def painter(self) -> Callable[[float, Array], Array]:
        """Prepare to paint the mean rate of each cell, given a moment of one step of the factor and spans within it."""
        paint = self._broad.painter(self.grid)
        narrow = lru_cache(1)(lambda moment, active: self._narrow_at(moment, active).painter(self.grid))

        def painted(moment: float, spans: Array) -> Array:
            broad = paint(spans) * self.factor_at(moment).reshape(self.grid.shape)
            return np.asarray(broad + narrow(moment, active)(spans) if (active := self._active(spans)) else broad)

        return painted

    def _active(self, spans: Array) -> tuple[int, ...]:
        """The narrow parts that count during some spans. The others' means, which are slow to find, can wait."""
        return tuple(number for number, part in enumerate(self._narrow) if len(times.overlap(spans, part.active)))

    def _narrow_at(self, moment: float, active: tuple[int, ...]) -> Mixture:
        for number in set(active) - self._means.keys():
            self._means[number] = self._means_of_factor(self._narrow[number])
        parts = ((self._narrow[number], self._means[number](moment)) for number in active)
        return Mixture(tuple(replace(part, weight=part.weight * means) for part, means in parts))

    def _means_of_factor(self, part: Part) -> Callable[[float], Array]:
        (x, y, _), weight = part.units.nodes(self._window)
        values = self._factor.at_places(x, y)

        def means(moment: float) -> Array:
            return np.asarray((weight * values(moment).reshape(weight.shape)).sum(axis=1))

        if len(self._factor.changes):
            return means
        # The nodes take many times the room of their means.
        always = means(0.0)
        return lambda _: always
