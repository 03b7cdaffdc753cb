"""The risk per head of a product that has an exposure: all of the rate but that, over its mean."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import gaussian_filter

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.core.population import Population
from ratefield.models.core.distributions import Gamma, Posterior
from ratefield.models.factors.exposure import EMPTY, Exposure
from ratefield.models.factors.risk import SmoothRisk

if TYPE_CHECKING:
    from .rate import Product


@dataclass(frozen=True)
class RelativeRisk:
    """The risk to one member of a population, which is 1 for the whole population in the whole period.

    Attributes
    ----------
    rate : Product
        The fitted rate; for a Hawkes process, its background.
    exposure : Exposure
        That of the rate.
    """

    rate: "Product"
    exposure: Exposure

    @property
    def population(self) -> Population:
        """The population at risk."""
        return self.exposure.population

    def risk_posterior(self, x: Array, y: Array, t: Array | None, spans: Array) -> Posterior:
        """The posterior of the relative risk at places: at times, or if those are None, its mean over the spans."""
        base = self.rate.exposed_base
        if t is None:
            return self._over(base.posterior_averaged(x, y, spans), x, y, spans)
        factor = self.rate.factor.per_head
        return self._posterior(base.posterior_at(x, y, t), factor(x, y, t), factor.errors(x, y, t))

    def risk_painter(self, grid: Grid) -> Callable[[Array], Posterior]:
        """Prepare to draw rasters of that posterior, in which the population's own cells leave no trace."""
        paint = self.rate.exposed_base.posterior_painter(grid)
        return lambda spans: self._over(paint(spans), *grid.centres(), spans)

    def usual_at(self, x: Array, y: Array) -> Array:
        """The mean rate that places would have at a relative risk of 1."""
        return np.asarray(self.rate.level * self._density[self.population.cells_of(x, y)])

    def usual_nearby(self, x: Array, y: Array) -> Array:
        """The events that the ground round places would have at a relative risk of 1, over the whole period."""
        return np.asarray(self._nearby[self.population.cells_of(x, y)])

    def is_inhabited(self, x: Array, y: Array) -> Array:
        """Whether anyone is ever at risk at places."""
        return np.asarray(self._density[self.population.cells_of(x, y)] > EMPTY)

    def share_of_people(self, area: Window) -> float:
        """The share of the population that is in a part of the window."""
        population = self.population
        if self.exposure.by_district or population.kind == "controls":
            return float(population.people[area.covers_chart(population.x, population.y)].sum() / population.total)
        grid = population._grid
        return float(
            (population.cells * grid.area_inside(area) / self._ground).sum() / population.cells.sum(dtype=float)
        )

    def _over(self, base: Posterior, x: Array, y: Array, spans: Array) -> Gamma:
        factor = self.rate.factor.per_head
        return self._posterior(base, factor.averaged(x, y, spans), factor.errors_averaged(x, y, spans))

    def _posterior(self, base: Posterior, factor: Array, errors: Array) -> Gamma:
        assert isinstance(base, Gamma)
        risk = base.mean / self.rate.level * factor.reshape(base.mean.shape)
        # The level is uncertain by one part in √n, but a risk is relative to it.
        of_base = np.maximum(base.relative_variance - 1 / self._cases, 0)
        return Gamma(risk, risk**2 * (of_base + np.square(errors).sum(axis=1).reshape(risk.shape)))

    @property
    def _cases(self) -> float:
        return self.exposure.cases or self.rate.level * self.rate.window.volume

    @cached_property
    def _density(self) -> Array:
        return self.exposure.density_of(self.population.cells)

    @cached_property
    def _ground(self) -> Array:
        return np.maximum(self.population._grid.area_inside(self.population.window), 1e-300)

    @cached_property
    def _nearby(self) -> Array:
        cells = self.population.cells
        width = next(factor.width for factor in self.rate.factor.learned if isinstance(factor, SmoothRisk))
        expected = cells * (self._cases / cells.sum(dtype=float))
        return np.asarray(gaussian_filter(expected, width, mode="constant") * 2 * np.pi * width**2)
