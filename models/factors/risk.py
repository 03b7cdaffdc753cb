"""The smooth relative risk that is left once a population and any covariates have been allowed for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import zoom
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.models.core.progress import Monitor
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.threads import one_blas_thread

from .contract import CellFactor
from .risk_network import Patches, fit_risk
from .sample import FactorSample

# Cells along the longer side of the grid on which the risk is kept. A judgement: several to the narrowest unit.
_RISK_CELLS = 128
# What counts as near, in judging whether the data can speak for a place, as shares of the window's longer side.
_NEARBY = (1 / 40, 1 / 15)


@stored("smooth risk")
@dataclass(frozen=True)
class SmoothRisk(CellFactor):
    """The posterior of the risk's network, tabulated.

    Attributes
    ----------
    grid : Grid
        The population's.
    risk, error : ndarray
        The mean, and the standard deviation over that, on a coarser grid with the same bounds.
    width : float
        The distance over which the risk varies, in cells of `grid`.
    """

    grid: Grid
    risk: Array
    error: Array
    width: float

    @cached_property
    @override
    def values(self) -> Array:
        return self._refined(self.risk)[None].astype(np.float64)

    @property
    @override
    def details(self) -> dict[str, Any]:
        varies = (np.abs(np.log(self.risk)) > 2 * self.error + 0.05).any()
        return {"found": "a risk that differs from place to place" if varies else "no lasting difference in risk"}

    @override
    def cells_of(self, x: Array, y: Array) -> tuple[Array, ...]:
        return self.grid.locate(x, y)

    @override
    def errors(self, x: Array, y: Array, t: Array) -> Array:
        return np.asarray(self._errors[self.cells_of(x, y)][:, None])

    @cached_property
    def _errors(self) -> Array:
        return self._refined(self.error)

    def _refined(self, coarse: Array) -> Array:
        growth = np.divide(self.grid.shape, coarse.shape)
        return np.asarray(zoom(coarse, growth, order=1, mode="nearest", grid_mode=True))


def learn_risk(sample: FactorSample, monitor: Monitor) -> SmoothRisk:
    """Fit the risk's network to the cases in each of a population's cells, beside what the offset expects there.

    Parameters
    ----------
    sample : FactorSample
        Its offset must have an exposure.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    SmoothRisk
    """
    assert sample.offset.exposure is not None
    population = sample.offset.exposure.population
    grid = population._grid
    cases = np.zeros(grid.shape)
    np.add.at(cases, grid.locate(*sample.events[:2]), 1)
    exposed = sample.offset.averaged(*grid.centres(), sample.window.spans).reshape(grid.shape) * grid.cell_area
    exposed *= population.cells > 0
    exposed *= population.cells.sum(dtype=float) / exposed.sum()
    used = np.flatnonzero(cases + exposed)
    points = grid.surface.embed(*(axis[used] for axis in grid.centres()))
    coarse = grid.coarser(-(-max(grid.shape) // _RISK_CELLS))
    with one_blas_thread():
        patches = Patches.of(points, cases.ravel()[used], exposed.ravel()[used], population.kind == "controls")
        mean, variance, width = fit_risk(patches, grid.surface.embed(*coarse.centres()), monitor)
    cell = float(np.sqrt(np.median(grid.cell_area))) / grid.surface.unit_length
    nearby = float(np.clip(width / cell / 2, *np.multiply(_NEARBY, max(grid.shape))))
    risk, error = (values.reshape(coarse.shape).astype(np.float32) for values in (mean, np.sqrt(variance) / mean))
    return SmoothRisk(grid, risk, error, nearby)
