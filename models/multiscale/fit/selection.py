"""Choose, on held-out events, which scales the base measure has and how much each counts.

Inside the watched period, every event spreads its one unit of mass over the scales, in shares that depend on its kind,
so local counts are kept. For unwatched time, the weights are chosen by forecasting the end of the period from its
start.
"""

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.core.hold_out import is_clearly_better
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.scales import Scale
from ratefield.models.multiscale.summary import AGES, CLUSTERINGS, CROWDINGS, KINDS, EventSummary
from ratefield.models.multiscale.unit_maker import ScaleWeights, UnitMaker
from ratefield.models.numerics.mixing import MixingProblem

from .candidates import candidate_scales, unit_counts
from .densities import class_portions, held_out_densities
from .trials import MOST_HELD_OUT, Trial, forecast_trial

# In nats over all held-out events. A needless weight gains more than this about one time in twenty.
_SCALE_PRICE = 1.5
# In nats per event. It keeps playback quick: a hundred thousand units must add 0.003 to the gain.
_UNIT_PRICE = 3e-8
# A finest level with less than this share is a sprinkling of dots on the picture, so it must pass the test by itself.
_SPECKLE_SHARE = 0.2
# Imagined events that only the floor explains, so that no later event has rate zero.
_FLOOR_EVENTS = 1.0
# What the weights of a forecast may differ by, in turn: the scale and crowding together, the clustering, and the age.
_CLASS_AXES = ("sc", "k", "a")
# The shares of the period on which forecasts are tried. With many events, the last fifth alone is enough.
_TARGETS = ((0.55, 0.7), (0.7, 0.85), (0.85, 1.0))


def watched_weights(trials: list[Trial], scales: list[Scale], summary: EventSummary, monitor: Monitor) -> ScaleWeights:
    """The shares that best predict events held out at random. With no clear evidence of structure, the floor alone.

    Parameters
    ----------
    trials : list[Trial]
        Units, and held-out events to try them on.
    scales : list[Scale]
        The candidates.
    summary : EventSummary
        The events.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    ScaleWeights
    """
    table = held_out_densities(trials, scales, monitor)
    pooled, cost = _pooled_problem(table, trials, scales, summary)
    counts = pooled.counts
    rows = np.arange(1 + len(scales))
    lasting = np.array([True, *(not scale.duration for scale in scales)])
    best = 1.0 * (rows == 0)
    for allowed in [lasting] if lasting.all() else [lasting, rows >= 0]:
        richer = pooled.pruned(pooled.solve(allowed), _SCALE_PRICE + cost)
        if _earns_its_weights(pooled, richer, best):
            best = richer
    if summary.window.has_space:
        best = _without_speckle(pooled, best, np.array([-1, *(scale.level for scale in scales)]))
    used = np.flatnonzero(best)
    shares = _shares_by_kind(table[:, used], counts, best[used], cost[used], summary)
    kept = shares.any(axis=1)
    # The choice of a scale is as free as its weight. A flat rate was a choice too.
    freedom = int(kept.sum()) + sum(np.count_nonzero(own) - 1 for own in np.unique(shares, axis=1).T)
    return ScaleWeights(tuple(scales[row - 1] for row in used[kept][1:]), shares[kept, :, None], freedom / len(counts))


def unwatched_weights(maker: UnitMaker, rng: np.random.Generator, monitor: Monitor) -> ScaleWeights | None:
    """The weights of lasting scales that best predict later events from earlier ones; None if none clearly do.

    A weight is the product of the scale's share, by how crowded the event is, and of the event's own weights, by how
    clustered and how recent it is. Only their ratios matter.

    Parameters
    ----------
    maker : UnitMaker
        Makes the units.
    rng : numpy.random.Generator
        Draws at random.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    ScaleWeights or None
    """
    summary = maker.summary
    scales = candidate_scales(summary, maker.narrowest, bursts=False)
    origins = ((0.8, 1.0),) if len(summary) > 30_000 else _TARGETS
    trials = [t for span in origins if (t := forecast_trial(maker, *span, MOST_HELD_OUT // len(origins), rng))]
    if not (trials and scales):
        return None
    table = held_out_densities(trials, scales, monitor, ages=True)
    pooled, cost = _pooled_problem(table, trials, scales, summary)
    counts = pooled.counts
    rows = np.arange(1 + len(scales))
    best = pooled.pruned(pooled.solve(rows >= 0), _SCALE_PRICE + cost)
    if not _earns_its_weights(pooled, best, 1.0 * (rows == 0)):
        return None
    used = np.flatnonzero(best)
    portion = np.mean([class_portions(trial.maker.summary, ages=True) for trial in trials], axis=0)
    weights = _weights_by_class(table[:, used], counts, best[used], portion)
    return ScaleWeights(tuple(scales[row - 1] for row in used[1:]), weights.reshape(len(used), KINDS, AGES))


def _pooled_problem(
    table: Array, trials: list[Trial], scales: list[Scale], summary: EventSummary
) -> tuple[MixingProblem, Array]:
    """The choice of one share for the floor and each scale, for all classes alike, and their units' cost in nats."""
    counts = np.concatenate([trial.count for trial in trials])
    counts = counts / counts.mean()
    rows = np.arange(1 + len(scales))
    cost = len(counts) * _UNIT_PRICE * np.array([0, *unit_counts(summary, scales)])
    return MixingProblem(table.sum(axis=2, dtype=np.float64), counts, rows * 0, _FLOOR_EVENTS * (rows == 0)), cost


def _earns_its_weights(problem: MixingProblem, richer: Array, plainer: Array, extra: int | None = None) -> bool:
    """Each extra weight was fitted to these same events, which is worth about half a nat."""
    gains = problem.counts * (problem.log_densities(richer) - problem.log_densities(plainer))
    extra = max(int(np.count_nonzero(richer) - np.count_nonzero(plainer)), 0) if extra is None else extra
    return is_clearly_better(gains, extra / 2)


def _without_speckle(problem: MixingProblem, weights: Array, levels: Array) -> Array:
    while True:
        finest = levels == levels[weights > 0].max()
        if finest[0] or weights[finest].sum() > _SPECKLE_SHARE:
            return weights
        plainer = problem.solve((weights > 0) & ~finest, weights)
        if _earns_its_weights(problem, weights, plainer):
            return weights
        weights = plainer


def _shares_by_kind(table: Array, counts: Array, pooled: Array, cost: Array, summary: EventSummary) -> Array:
    """Shares of shape (rows, KINDS). They differ by kind only if that predicts clearly better."""
    shares = np.tile(pooled[:, None], KINDS)
    portions = class_portions(summary, ages=False)
    kinds = np.flatnonzero(portions)
    if len(pooled) < 2 or len(kinds) < 2:
        return shares
    row, kind = (axis.ravel() for axis in np.meshgrid(np.arange(len(pooled)), kinds, indexing="ij"))
    prior = _FLOOR_EVENTS * (row == 0) * portions[kind]
    problem = MixingProblem(table[:, row, kind].astype(np.float64), counts, kind, prior)
    best = problem.pruned(problem.solve(row >= 0, pooled[row]), _SCALE_PRICE / 3 + cost[row] * portions[kind])
    gains = counts * (problem.log_densities(best) - problem.log_densities(pooled[row]))
    if is_clearly_better(gains, int(np.count_nonzero(best)) - len(kinds) - len(pooled)):
        shares[row, kind] = best
    return shares


def _weights_by_class(table: Array, counts: Array, pooled: Array, portion: Array) -> Array:
    """The pooled shares times factors by crowding and scale, by clustering and by age, each if clearly better."""
    shape = (len(pooled), CROWDINGS, CLUSTERINGS, AGES)
    table = table.reshape(-1, *shape)
    portion = portion.reshape(shape[1:])
    weights = np.broadcast_to(pooled[:, None, None, None], shape)
    for axes in _CLASS_AXES:
        mass = np.einsum(f"scka->{axes}", weights * portion)
        parts = np.einsum(f"nscka,scka->n{axes}", table, weights.astype(np.float32)).reshape(len(table), -1)
        before = mass.ravel() + 1e-12
        problem = MixingProblem(parts / before, counts, np.zeros(mass.size, np.int64), _FLOOR_EVENTS * before)
        after = problem.solve(before > 0, before)
        if _earns_its_weights(problem, after, before, extra=mass.size - 1):
            sizes = [size if axis in axes else 1 for axis, size in zip("scka", shape, strict=True)]
            weights = weights * (after / before).reshape(sizes)
    return np.asarray(weights)
