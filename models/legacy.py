"""The stored classes of earlier releases that no fit makes now. Each opens as today's, and answers as it did."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from typing_extensions import override

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.core.population import Population
from ratefield.models.core.serialization import stored
from ratefield.models.factors.contract import Factor, Factors
from ratefield.models.factors.exposure import Exposure
from ratefield.models.factors.risk import SmoothRisk
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.product.map import SmoothMap
from ratefield.models.product.rate import Product

_COUNTING_CELLS = 560


@stored("product before version 4")
@dataclass(frozen=True)
class _EarlierProduct(Product):
    """Its level was set by a rougher integral, so it keeps that one for its counts."""

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        """The base's exact count, times the factor's mean under it on a grid over the area."""
        grid = Grid.fitting(area.surface, area.outline.bounds, _COUNTING_CELLS)
        cells = np.flatnonzero(grid.watched(area))
        cells = cells if len(cells) else np.arange(grid.rows * grid.columns)
        x, y = (axis[cells] for axis in grid.centres())
        ground = grid.cell_area[cells // grid.columns, 0]
        inside = self.window.covers_chart(x, y)
        watched = area.clip(self.window)
        factor = self.factor.at_places(x, y)
        paint = self.base.painter(grid)
        counts = np.zeros(len(spans))
        for moment, rows, parts in self.factor.steps(spans):
            values = factor(moment)
            if watched and inside.any():
                weights = (paint(span[None]).ravel()[cells[inside]] * ground[inside] + 1e-300 for span in parts)
                counts[rows] += self.base.counts(watched, parts) * [
                    np.average(values[inside], weights=w) for w in weights
                ]
            if not inside.all():
                beyond = self.level * (area.area - (watched.area if watched else 0)) * np.diff(parts)[:, 0]
                counts[rows] += beyond * np.average(values[~inside], weights=ground[~inside])
        return counts


@stored("modulated")
@stored("uncertain modulated")
@stored("rate per head")
def _product(base: Any, factor: Factor, window: Window, level: float, unexplained: float = 0.0) -> Product:
    return _EarlierProduct(base, factor if isinstance(factor, Factors) else Factors(None, (factor,)), window, level)


@stored("risk factor")
def _factors(
    population: Population, risk: Array, error: Array, width: float, at_places: bool, cases: int = 0
) -> Factors:
    smooth = SmoothRisk(population._grid, risk, error, width)
    mean = np.average(smooth.values[0], weights=population.cells)
    return Factors(Exposure(population, at_places, cases), (smooth,), float(1 / mean))


@stored("on base")
def _base(**fields: Any) -> MultiscaleRate:
    return MultiscaleRate(**fields)


@stored("tilt")
@dataclass(frozen=True)
class _InverseMap(SmoothMap):
    """As a base's modifier, it divides each unit's weight, which is thereby multiplied by the map."""

    @override
    def log(self, x: Array, y: Array, t: Array) -> Array:
        return -super().log(x, y, t)


# Default fits of version 1 kept these for a warm start. They are read and saved again, but no longer used.
@stored("layer")
@dataclass(frozen=True)
class _TreeCut:
    stretch: float
    events_per_cell: float
    widening: float


@stored("features")
@dataclass(frozen=True)
class _TimeFeatures:
    bursts: bool
    cycles: bool
    trend: bool


@stored("recipe")
@dataclass(frozen=True)
class _CutWeights:
    features: _TimeFeatures
    layers: tuple[_TreeCut, ...]
    watched: Array
    unwatched: Array
