"""Fit the default model against a population at risk."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ratefield.data import Events, InputError
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.core.population import Population
from ratefield.data.core.resolution import Resolution
from ratefield.models.core.model import Fit
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.fit.base_measure import fit_base_measure
from ratefield.models.multiscale.fit.findings import describe_fit
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.numerics.threads import one_blas_thread
from ratefield.models.sneppp.modulated import UncertainModulated, modulate

from .network import Patches, fit_risk
from .rate import RiskFactor, per_head

# Cells along the longer side of the grid on which the risk is kept. A judgement: several to the narrowest unit.
_RISK_CELLS = 128
# An event this many cells from inhabited ground is taken to belong there, since both are placed only so well.
_NEAR_CELLS = 2.5
# Cases are taken to be given by district if this share of them shares a position, and positions are no more than the
# districts. A judgement.
_SHARED_POSITIONS = 0.5
# A case within this share of a cell of one of the population's places is at it, whatever the rounding.
_SAME_PLACE_CELLS = 0.1
# What counts as near, in judging whether the data can speak for a place, as shares of the window's longer side.
_NEARBY = (1 / 40, 1 / 15)
# Cases and controls are smoothed by a fit to at most this many, which bounds its time.
_MOST_CONTROLS = 100_000


def fit_per_head(
    events: Events, population: Population, fit_base: Callable[..., Fit], seed: int, monitor: Monitor
) -> Fit:
    """Fit the network's risk against the population, and then the cycles, trend and bursts that multiply both.

    Parameters
    ----------
    events : Events
        The cases, with a row for each.
    population : Population
        Cut to their window.
    fit_base : callable
        `fit_base_measure` with the model's options.
    seed : int
        Fixes the random draws.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If most events are where nobody lives.
    """
    rng = np.random.default_rng(seed)
    window = population.window
    grid = Grid(window.surface, *window.outline.bounds, *population.cells.shape[::-1])
    controls = population.kind == "controls"
    at_places = _is_by_district(events, population, grid)
    given = len(events)
    if at_places:
        events = _spread_over_districts(events, population, grid, rng)
    if not controls:
        events = _on_inhabited_ground(events, population, grid)
    else:
        # A saved fit's cells were smoothed with its cases, which a new fit must not see.
        np.add.at(
            counted := np.zeros(grid.shape, np.float32),
            population.cells_of(population.x, population.y),
            population.people,
        )
        population = replace(population, cells=counted)
    cases = np.zeros(grid.shape)
    np.add.at(cases, population.cells_of(*events.chart[:2]), 1)
    used = np.flatnonzero((cases + population.cells) > 0)
    points = window.surface.embed(*(axis[used] for axis in grid.centres()))
    coarse = grid.coarser(-(-max(grid.shape) // _RISK_CELLS))
    with one_blas_thread():
        patches = Patches.of(points, cases.ravel()[used], population.cells.ravel()[used].astype(float), controls)
        mean, variance, width = fit_risk(patches, window.surface.embed(*coarse.centres()), monitor.part(0, 0.4))
    cell = float(np.sqrt(np.median(grid.cell_area))) / window.surface.unit_length
    nearby = float(np.clip(width / cell / 2, *np.multiply(_NEARBY, max(grid.shape))))
    risk, error = (values.reshape(coarse.shape).astype(np.float32) for values in (mean, np.sqrt(variance) / mean))
    factor = RiskFactor(population, risk, error, nearby, at_places, len(events))
    if controls:
        factor = _smoothed(factor, events, grid, seed, monitor.part(0.4, 0.55))
    fit = fit_base(events, seed, monitor.part(0.55, 0.95), modifier=factor, lasting=False)
    rate = modulate(fit.rate, factor, events)
    assert isinstance(rate, UncertainModulated)
    assert isinstance(fit.rate, MultiscaleRate)
    details = fit.details | describe_fit(fit.rate, _in_words(factor))
    details["controls" if controls else "population"] = round(population.total)
    left_out = {"events where nobody lives": given - len(events)} if len(events) < given else {}
    return Fit(per_head(rate), details | left_out)


def _is_by_district(events: Events, population: Population, grid: Grid) -> bool:
    if population.kind == "controls":
        return False
    sites, sharing = np.unique(np.column_stack(events.chart[:2]), axis=0, return_counts=True)
    apart = cKDTree(np.column_stack([population.x, population.y])).query(sites)[0]
    if (apart < _SAME_PLACE_CELLS * min(grid.step)).mean() > 0.9:
        return True
    shared = sharing[sharing > 1].sum() > _SHARED_POSITIONS * len(events)
    if shared and population.kind == "raster" and len(sites) < len(events) / 4:
        warnings.warn(
            f"The events are at only {len(sites):,} positions. If those stand for districts, the risk will peak "
            "falsely at them: give the population by the same districts.",
            stacklevel=2,
        )
    return bool(shared and population.kind != "raster" and len(sites) <= len(population.x))


def _spread_over_districts(events: Events, population: Population, grid: Grid, rng: np.random.Generator) -> Events:
    """Cases at a district's middle could have been anywhere in it, and would otherwise make a spike."""
    surface = grid.surface
    x, y, _ = events.chart
    places = cKDTree(surface.embed(population.x, population.y))
    distance, nearest = places.query(surface.embed(x, y))
    owners = population.owners
    if owners is None:
        owners = np.where(population.cells > 0, places.query(surface.embed(*grid.centres()))[1].reshape(grid.shape), -1)
    owner = owners[population.cells_of(x, y)]
    owner = np.where((owner < 0) | (distance < 1e-9) | (population.kind != "polygons"), nearest, owner)
    order = np.argsort(owners, axis=None, kind="stable")
    first, last = (np.searchsorted(owners.ravel()[order], owner, side) for side in ("left", "right"))
    cell = order[np.minimum(first + (rng.random(len(x)) * (last - first)).astype(int), len(order) - 1)]
    moved = [
        axis[cell] + step * rng.uniform(-0.5, 0.5, len(x)) for axis, step in zip(grid.centres(), grid.step, strict=True)
    ]
    x, y = np.where(last > first, moved, [x, y])
    return _moved(events, x, y, replace(events.resolution, position=0.0))


def _on_inhabited_ground(events: Events, population: Population, grid: Grid) -> Events:
    cells = np.column_stack(population.cells_of(*events.chart[:2]))
    astray = np.flatnonzero(population.cells[tuple(cells.T)] <= 0)
    if not len(astray):
        return events
    inhabited = np.argwhere(population.cells > 0)
    distance, nearest = cKDTree(inhabited).query(cells[astray])
    x, y = (axis.copy() for axis in events.chart[:2])
    x[astray] = grid.x[inhabited[nearest, 1]]
    y[astray] = grid.y[inhabited[nearest, 0]]
    kept = np.ones(len(events), dtype=bool)
    kept[astray] = distance <= _NEAR_CELLS
    lost = f"{(~kept).sum():,} of the {len(kept):,} events are where the population has nobody"
    if kept.mean() < 0.6:
        raise InputError(f"{lost}. Check that both cover the same ground, and have the right CRS.")
    if not kept.all():
        warnings.warn(f"{lost}, and were left out of the fit. Check that it covers them.", stacklevel=2)
    return _moved(events, x, y, events.resolution).take(kept)


def _moved(events: Events, x: Array, y: Array, resolution: Resolution) -> Events:
    """An event that would leave the window stays where it was."""
    own = np.array(events.window.from_chart(x, y))
    own = np.where(events.window.contains(own[0], own[1]), own, np.array([events.x, events.y]))
    return Events(own[0], own[1], events.t, events.window, resolution=resolution)


def _smoothed(factor: RiskFactor, cases: Events, grid: Grid, seed: int, monitor: Monitor) -> RiskFactor:
    """The population that controls stand for: the fitted rate of cases and controls together, less the cases' share.

    A fit to the controls alone would have errors of its own, which the base would then take for risk.
    """
    controls = factor.population
    window = controls.window
    own = window.from_chart(controls.x, controls.y)
    inside = window.contains(*own)
    x, y = np.hstack([np.array(own)[:, inside], window.from_chart(*cases.chart[:2])])
    count = np.r_[np.rint(controls.people[inside]), np.ones(len(cases))]
    both = fit_base_measure(Events(x, y, window=window, count=count).thinned(_MOST_CONTROLS), seed, monitor).rate
    odds = factor.on_cells * len(cases) / controls.total
    cells = both.painter(grid)(window.spans) * grid.cell_area * grid.watched(window) / (1 + odds)
    return replace(
        factor, population=replace(controls, cells=(cells * controls.total / cells.sum()).astype(np.float32))
    )


def _in_words(factor: RiskFactor) -> str:
    varies = (np.abs(np.log(factor.risk)) > 2 * factor.error + 0.05).any()
    return "a risk that differs from place to place" if varies else "no lasting difference in risk"
