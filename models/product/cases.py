"""Cases beside their population: where each is taken to be, and the population that controls stand for."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.core.population import Population
from ratefield.data.core.resolution import Resolution
from ratefield.models.core.progress import Monitor
from ratefield.models.factors.contract import Factors
from ratefield.models.factors.exposure import Exposure
from ratefield.models.multiscale.fit.base_measure import fit_base_measure

# An event this many cells from inhabited ground is taken to belong there, since both are placed only so well.
_NEAR_CELLS = 2.5
# Cases are taken to be given by district if this share of them shares a position, and positions are no more than the
# districts. A judgement.
_SHARED_POSITIONS = 0.5
# A case within this share of a cell of one of the population's places is at it, whatever the rounding.
_SAME_PLACE_CELLS = 0.1
# Cases and controls are smoothed by a fit to at most this many, which bounds its time.
_MOST_CONTROLS = 100_000


def among_population(events: Events, population: Population, seed: int) -> tuple[Events, Exposure]:
    """Put cases where there are people.

    Parameters
    ----------
    events : Events
        The cases, with a row for each.
    population : Population
        Cut to their area.
    seed : int
        Spreads the cases of a district over it.

    Returns
    -------
    cases : Events
        The same object, unless some were moved or left out.
    exposure : Exposure

    Raises
    ------
    InputError
        If most events are where nobody lives, or the population's times are not of the events' kind.
    """
    grid = population._grid
    if population.kind == "controls":
        # A saved fit's cells were smoothed with its cases, which a new fit must not see.
        np.add.at(
            counted := np.zeros(grid.shape, np.float32), grid.locate(population.x, population.y), population.people
        )
        return events, Exposure(replace(population, cells=counted), False, len(events))
    population = _during(population, events.window)
    if by_district := _is_by_district(events, population, grid):
        events = _spread_over_districts(events, population, grid, np.random.default_rng(seed))
    events = _on_inhabited_ground(events, population, grid)
    return events, Exposure(population, by_district, len(events))


def with_controls_smoothed(factor: Factors, cases: Events, seed: int, monitor: Monitor) -> Factors:
    """Give controls a density: the fitted rate of cases and controls together, less the cases' share.

    A fit to the controls alone would have errors of its own, which the base would then take for risk.

    Parameters
    ----------
    factor : Factors
        It is returned as it is, unless its exposure is of controls.
    cases : Events
        Those that it was fitted to.
    seed : int
        Fixes the random draws.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    Factors
    """
    if factor.exposure is None or (controls := factor.exposure.population).kind != "controls":
        return factor
    window = controls.window
    grid = controls._grid
    own = window.from_chart(controls.x, controls.y)
    inside = window.contains(*own)
    x, y = np.hstack([np.array(own)[:, inside], window.from_chart(*cases.chart[:2])])
    count = np.r_[np.rint(controls.people[inside]), np.ones(len(cases))]
    both = fit_base_measure(Events(x, y, window=window, count=count).thinned(_MOST_CONTROLS), seed, monitor).rate
    risk = factor.per_head.averaged(*grid.centres(), cases.window.spans).reshape(grid.shape)
    cells = both.painter(grid)(window.spans) * grid.cell_area * grid.watched(window)
    cells = cells / (1 + risk * len(cases) / controls.total)
    smoothed = replace(controls, cells=(cells * controls.total / cells.sum()).astype(np.float32))
    return Factors(
        replace(factor.exposure, population=smoothed), factor.learned, factor.scale / np.average(risk, weights=cells)
    )


def _during(population: Population, window: Window) -> Population:
    """A population that changes, with its mean taken over the watched period."""
    if population.starts is None or population.slices is None:
        return population
    if not window.has_time or population.dated != window.is_dated:
        raise InputError(
            f"The population changes with time, in {'dates' if population.dated else 'plain numbers'}, which the "
            "events do not have. Give both the same kind of times, or give the population at one time."
        )
    watched = times.time_within(
        np.r_[window.spans.min(), population.starts[1:].clip(*window.spans.flat[[0, -1]]), window.spans.max()],
        window.spans,
    )
    cells = np.tensordot(watched / window.duration, population.slices, 1)
    if not cells.any():
        raise InputError("The population has nobody during the events' period. Check its times.")
    return replace(
        population, cells=cells.astype(np.float32), people=population.people * cells.sum() / population.total
    )


def _is_by_district(events: Events, population: Population, grid: Grid) -> bool:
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
    if not len(astray) and population.slices is None:
        return events
    inhabited = np.argwhere(population.cells > 0)
    distance, nearest = cKDTree(inhabited).query(cells[astray])
    x, y = (axis.copy() for axis in events.chart[:2])
    x[astray] = grid.x[inhabited[nearest, 1]]
    y[astray] = grid.y[inhabited[nearest, 0]]
    kept = np.ones(len(events), dtype=bool)
    kept[astray] = distance <= _NEAR_CELLS
    if population.slices is not None:
        kept &= population.slices[Exposure(population).locate(x, y, events.chart[2])] > 0
    if kept.all() and not len(astray):
        return events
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
