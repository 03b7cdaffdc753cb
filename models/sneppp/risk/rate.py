"""A rate that is the population's density, times a smooth risk, times whatever the base measure adds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter, zoom
from typing_extensions import override

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.core.population import Population
from ratefield.models.core.distributions import Gamma, Posterior
from ratefield.models.core.rate import RiskRate
from ratefield.models.core.serialization import stored
from ratefield.models.covariates.grids import CovariateGrids
from ratefield.models.sneppp.covariate_factor import GridFactor
from ratefield.models.sneppp.modulated import UncertainModulated

stored("population")(Population)

# Empty ground is given this share of the mean density, so that an event there is unlikely and not impossible.
EMPTY = 1e-5
# A region's people are summed over this many points along its longer side.
_SUMMED_ON = 400


@dataclass(frozen=True)
class _PopulationGrid(CovariateGrids):
    """The population's cells, in the place of covariates'."""

    population: Population

    @override
    def locate(self, x: Array, y: Array, t: Array) -> tuple[Array, Array, Array]:
        return np.zeros(len(t), np.int64), *self.population.cells_of(x, y)


@stored("risk factor")
@dataclass(frozen=True)
class RiskFactor(GridFactor):
    """The population's density times the network's risk.

    Attributes
    ----------
    population : Population
        The cells of controls have been smoothed.
    risk, error : ndarray
        The network's posterior mean, and its standard deviation over that, on a coarser grid with the same bounds.
    width : float
        The distance over which the risk varies, in cells of the population.
    at_places : bool
        Whether the cases were given at the population's places, and not where they happened.
    cases : int
        How many were fitted, which after thinning is fewer than the rate's total. 0 means that total.
    """

    population: Population
    risk: Array
    error: Array
    width: float
    at_places: bool
    cases: int = 0

    @cached_property
    def stack(self) -> CovariateGrids:  # type: ignore[override]
        """The grid of `values`. It has no covariates."""
        return _PopulationGrid(self.population.window, np.zeros(1), np.zeros(1), np.zeros(1), (), self.population)

    @cached_property
    def density(self) -> Array:
        """The population's density in each cell, over its mean in the window."""
        cells = self.population.cells
        window = self.population.window
        area = Grid(window.surface, *window.outline.bounds, *cells.shape[::-1]).cell_area
        return np.asarray(np.maximum(cells / area * (window.area / cells.sum(dtype=float)), EMPTY))

    @cached_property
    def values(self) -> Array:
        """The factor in each cell, of shape (1, y, x)."""
        return np.asarray(self.density * self.on_cells)[None]

    @cached_property
    def on_cells(self) -> Array:
        """The risk in each of the population's cells, with a mean of 1 over the people."""
        risk = self._refined(self.risk)
        return np.asarray(risk / np.average(risk, weights=self.population.cells))

    @override
    def under(self, stack: CovariateGrids) -> "RiskFactor":
        return self

    @override
    def errors(self, x: Array, y: Array, t: Array) -> Array:
        return np.asarray(self.errors_on_cells[self.population.cells_of(x, y)][:, None])

    @cached_property
    def errors_on_cells(self) -> Array:
        """Its relative standard deviation there."""
        return self._refined(self.error)

    def _refined(self, coarse: Array) -> Array:
        growth = np.divide(self.population.cells.shape, coarse.shape)
        return np.asarray(zoom(coarse, growth, order=1, mode="nearest", grid_mode=True))


@stored("rate per head")
@dataclass(frozen=True)
class RatePerHead(UncertainModulated, RiskRate):
    """A rate whose factor is a `RiskFactor`. `level` is the mean rate over the window."""

    factor: RiskFactor

    @property
    def population(self) -> Population:
        """The population at risk."""
        return self.factor.population

    @override
    def usual_at(self, x: Array, y: Array) -> Array:
        return np.asarray(self.level * self.factor.density[self.population.cells_of(x, y)])

    @override
    def is_inhabited(self, x: Array, y: Array) -> Array:
        return np.asarray(self.factor.density[self.population.cells_of(x, y)] > EMPTY)

    @override
    def usual_nearby(self, x: Array, y: Array) -> Array:
        return np.asarray(self._nearby[self.population.cells_of(x, y)])

    @override
    def share_of_people(self, area: Window) -> float:
        population = self.population
        if self.factor.at_places or population.kind == "controls":
            return float(population.people[area.covers_chart(population.x, population.y)].sum() / population.total)
        grid = Grid.fitting(area.surface, area.outline.bounds, _SUMMED_ON)
        density = self.factor.density[population.cells_of(*grid.centres())].reshape(grid.shape)
        weight = grid.watched(area) * grid.cell_area + 1e-300
        return float(np.average(density - EMPTY * (density == EMPTY), weights=weight) * area.area / self.window.area)

    @override
    def risk_posterior(self, x: Array, y: Array, t: Array | None, spans: Array) -> Posterior:
        base = self._exposed.posterior_averaged(x, y, spans) if t is None else self._exposed.posterior_at(x, y, t)
        return self._times_the_network(base, self.population.cells_of(x, y))

    @override
    def risk_painter(self, grid: Grid) -> Callable[[Array], Posterior]:
        """From the base and the network alone, so that the population's own cells leave no trace."""
        paint = self._exposed.posterior_painter(grid)
        row, column = (cells.reshape(grid.shape) for cells in self.population.cells_of(*grid.centres()))
        return lambda spans: self._times_the_network(paint(spans), (row, column))

    def _times_the_network(self, base: Posterior, cells: tuple[Array, Array]) -> Gamma:
        assert isinstance(base, Gamma)
        risk = base.mean / self.level * self.factor.on_cells[cells]
        # The level is uncertain by one part in √n, but a risk is relative to it.
        of_base = np.maximum(base.variance / base.mean**2 - 1 / self._cases, 0)
        return Gamma(risk, risk**2 * (of_base + self.factor.errors_on_cells[cells] ** 2))

    @override
    def _count_variance(self, area: Window, spans: Array, mean: Array, dispersion: Array) -> Array:
        """Errors at distant places are not one error, and an area's own cases fix its count at least as well as √n."""
        together = super()._count_variance(area, spans, mean, 0 * dispersion)
        whole = np.sum(mean) * self.window.duration / np.diff(spans).sum()
        return np.asarray(mean * dispersion + np.minimum(together, mean**2 / max(whole, 1e-300)))

    @property
    def _cases(self) -> float:
        return self.factor.cases or self.level * self.window.volume

    @cached_property
    def _nearby(self) -> Array:
        cells = self.population.cells
        expected = cells * (self._cases / cells.sum(dtype=float))
        return np.asarray(
            gaussian_filter(expected, self.factor.width, mode="constant") * 2 * np.pi * self.factor.width**2
        )


def per_head(rate: UncertainModulated) -> RatePerHead:
    """Give a base times a `RiskFactor` the methods of a risk.

    Parameters
    ----------
    rate : UncertainModulated
        As `modulate` makes it.

    Returns
    -------
    RatePerHead
    """
    assert isinstance(rate.factor, RiskFactor)
    return RatePerHead(rate.base, rate.factor, rate.window, rate.level, rate.unexplained)
