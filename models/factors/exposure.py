"""A factor that is given: the people, effort or traffic that events are in proportion to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.data.core.population import Population
from ratefield.models.core.serialization import stored

from .contract import CellFactor

# Empty ground is given this share of the mean density, so that an event there is unlikely and not impossible.
EMPTY = 1e-5


@stored("exposure")
@dataclass(frozen=True)
class Exposure(CellFactor):
    """The density of a population, over its mean in the fitted window.

    Attributes
    ----------
    population : Population
        Its `cells` are the mean over the fitted period. After a fit, those of controls have been smoothed.
    by_district : bool
        Whether the cases were given at the population's places, and not where they happened.
    cases : int
        How many were fitted, which after thinning is fewer than the rate's total. 0 means that total.
    """

    population: Population
    by_district: bool = False
    cases: int = 0

    @cached_property
    @override
    def values(self) -> Array:
        population = self.population
        return self.density_of(population.cells[None] if population.slices is None else population.slices)

    @property
    @override
    def changes(self) -> Array:
        return np.empty(0) if self.population.starts is None else self.population.starts[1:]

    @property
    @override
    def details(self) -> dict[str, Any]:
        return {"controls" if self.population.kind == "controls" else "population": round(self.population.total)}

    @override
    def cells_of(self, x: Array, y: Array) -> tuple[Array, ...]:
        return self.population.cells_of(x, y)

    def density_of(self, people: Array) -> Array:
        """The relative density of so many people in each of the population's cells."""
        population = self.population
        mean = population.cells.sum(dtype=float) / population.window.area
        return np.asarray(np.maximum(people / (mean * population._grid.cell_area), EMPTY))
