"""The density that each candidate scale gives to held-out events."""

from functools import partial

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.mixture.part import Part
from ratefield.models.multiscale.mixture.rate import Mixture
from ratefield.models.multiscale.mixture.time_profiles import Pulses
from ratefield.models.multiscale.mixture.units import Units
from ratefield.models.multiscale.scales import Scale, merge_at
from ratefield.models.multiscale.summary import AGES, KINDS, EventSummary
from ratefield.models.numerics.neighbours import Sites
from ratefield.models.numerics.quadrature import nodes_under
from ratefield.models.numerics.threads import in_threads

from .burst_densities import burst_densities
from .trials import Trial

# Scores hardly feel the tails, so they are cut shorter here than in the fitted rate.
_SCORING_REACH = 4.5
# Past this many units to a region, they are under half as wide as one.
_UNITS_PER_REGION = 2
# The nodes that are drawn under a modifier. A judgement of accuracy against time.
_NODES = 8192
# Nodes mostly miss narrow units, so their estimate of a scale's integral is used only below this standard error.
_LARGEST_ERROR = 0.02


def held_out_densities(trials: list[Trial], scales: list[Scale], monitor: Monitor, ages: bool = False) -> Array:
    """What each class of point gives to the density at the held-out events, over that of a constant rate.

    Parameters
    ----------
    trials : list[Trial]
        Units, and held-out events to try them on.
    scales : list[Scale]
        The candidates.
    monitor : Monitor
        Takes progress, and may cancel.
    ages : bool, default False
        Whether each kind is divided by age.

    Returns
    -------
    ndarray of shape (events, 1 + scales, classes)
        With each trial's events in turn. The floor comes before the scales.
    """
    by_window = {trial.window: trial for trial in trials}
    nodes = {window: _nodes_under_modifier(trial) for window, trial in by_window.items()}
    return np.concatenate(
        [_densities(trial, scales, nodes[trial.window], ages, part) for trial, part in monitor.split(trials)]
    )


def _densities(trial: Trial, scales: list[Scale], nodes: Sites | None, ages: bool, monitor: Monitor) -> Array:
    maker = trial.maker
    summary = maker.summary
    sites = Sites(trial.x, trial.y, trial.t)
    portions = class_portions(summary, ages)
    classes = _classes(summary, ages)
    per_event = trial.window.volume / summary.count.sum()
    table = np.zeros((len(sites), 1 + len(scales), len(portions)), np.float32)
    local = np.ones((len(sites), 1))
    regions = 0
    if maker.modulation is not None:
        profiles = maker.modulation.profiles_at(trial.window.surface.embed(trial.x, trial.y))
        local[:, 0] = profiles.of_units(trial.t) * trial.window.duration / profiles.integral(trial.window.spans)
        regions = maker.modulation.resolution
    table[:, 0] = local * portions

    def fill(rows: list[int]) -> None:
        scale = scales[rows[0]]
        if scale.duration:
            durations = np.array([scales[row].duration for row in rows])
            table[:, np.add(rows, 1)] = per_event * _edge_corrected_bursts(trial, scale.level, durations, nodes)
            return
        space, _, unit = merge_at(summary, scale, summary.count, maker.narrowest)
        # Units much narrower than a region all have about the profile of the place where they are tried.
        narrow = space is None or len(space) > _UNITS_PER_REGION * regions
        units = Units.constant(space) if narrow else maker.lasting(space)
        held = np.bincount(unit * len(portions) + classes, summary.count, len(units) * len(portions))
        weight = _weights_holding(per_event, units, unit, trial, nodes)
        sums = units.sum_at(sites, held.reshape(len(units), -1) * weight[:, None], _SCORING_REACH)
        table[:, rows[0] + 1] = sums * local if narrow else sums

    def alone(scale: Scale) -> Mixture:
        units, unit = maker.units(scale, summary.count)
        return Mixture((Part.holding(units, np.bincount(unit, summary.count), summary.window),))

    jobs: dict[tuple[bool, int, bool], list[int]] = {}
    for row, scale in enumerate(scales):
        jobs.setdefault((bool(scale.duration), scale.level, scale.oriented), []).append(row)
    # Coarsest first, so that someone watching sees the rate sharpen.
    ordered = [jobs[key] for key in sorted(jobs)]
    for (rows, part), _ in zip(monitor.split(ordered), in_threads(fill, ordered, 8 * len(summary)), strict=True):
        scale = scales[rows[0]]
        (part if scale.duration else part.showing(partial(alone, scale))).report(1, "Choosing scales")
    return table


def class_portions(summary: EventSummary, ages: bool) -> Array:
    """The share of the events that is in each class.

    Parameters
    ----------
    summary : EventSummary
        The events.
    ages : bool
        Whether each kind is divided by age.

    Returns
    -------
    ndarray of shape (classes,)
    """
    held = np.bincount(_classes(summary, ages), summary.count, KINDS * (AGES if ages else 1))
    return np.asarray(held / held.sum())


def _classes(summary: EventSummary, ages: bool) -> Array:
    return np.asarray(summary.kind.astype(np.int64) * AGES + summary.age if ages else summary.kind.astype(np.int64))


def _nodes_under_modifier(trial: Trial) -> Sites | None:
    """Points of equal weight whose density follows the modifier, if there is one."""
    if trial.maker.modifier is None:
        return None
    return Sites(*nodes_under(trial.maker.modifier, trial.window, _NODES, np.random.default_rng(0)))


def _weights_holding(events: float, units: Units, unit: Array, trial: Trial, nodes: Sites | None) -> Array:
    """The weight at which each unit, times any modifier, holds so many events. `unit` is that of each point.

    A broad unit's own estimate of the modifier can miss a small town. Its scale would then hold more than its events,
    and seem to predict well, so any excess that the nodes show is divided out.
    """
    window = trial.window
    part = Part.holding(units, np.full(len(units), events), window, modifier=trial.maker.modifier)
    if nodes is None:
        return part.weight
    count = trial.maker.summary.count
    held = np.bincount(unit, count / count.sum()) * part.weight * units.in_time(window.spans) / events
    at_nodes = window.area * Units.constant(units.space).sum_at(nodes, held[:, None], _SCORING_REACH)
    is_precise = at_nodes.std() < _LARGEST_ERROR * _NODES**0.5
    return part.weight / max(float(at_nodes.mean()), 1) if is_precise else part.weight


def _edge_corrected_bursts(trial: Trial, level: int, durations: Array, nodes: Sites | None) -> Array:
    """Each point is scaled as its lasting unit is. In time, a kernel on the held-out event stands in for the others."""
    maker = trial.maker
    summary = maker.summary
    window = trial.window
    space, _, unit = merge_at(summary, Scale(level), summary.count, maker.narrowest)
    units = Units.constant(space)
    weight = _weights_holding(window.duration, units, unit, trial, nodes)[unit]
    if maker.modifier is not None and len(maker.modifier.changes):
        # A burst meets the modifier at its own time. Otherwise it would seem to predict what that already holds.
        x, y, t = summary.chart
        weight = weight * maker.modifier.averaged(x, y, window.spans) / maker.modifier(x, y, t)
    width = max(summary.octree.width(level), maker.narrowest[0])
    held = window.surface.embed(trial.x, trial.y)
    sums = burst_densities(summary, summary.count * weight, level, width, durations, held, trial.t)
    inside = np.column_stack([Pulses(trial.t, np.full(len(trial.t), d)).integral(window.spans) for d in durations])
    return np.asarray(sums / np.maximum(inside, 1e-9)[:, :, None])
