"""Fitting the base measure, from the events to a `MultiscaleRate`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias
from zlib import crc32

import numpy as np

from ratefield.data import Archive, Events
from ratefield.data._utils.arrays import Array
from ratefield.data._utils.cache import fingerprint
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.model import Fit
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.factors.contract import Factor
from ratefield.models.multiscale.modulation import Modulation
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.multiscale.unit_maker import ScaleWeights, UnitMaker
from ratefield.models.numerics.threads import one_blas_thread

from .candidates import candidate_scales
from .findings import describe_fit, describe_records
from .repeated_rows import as_evidence, as_happenings, summarised
from .selection import unwatched_weights, watched_weights
from .sharp_edges import find_edges
from .streaming import Partition, PlaceCounts, archive_fingerprint, sum_events
from .sudden_changes import sharpen_trend
from .trials import cross_validation_trials, trial_of

# Given the events as recorded, their summary and each point's independence, it trains the network.
NetworkTrainer: TypeAlias = Callable[[TrainingData, EventSummary, Array, Monitor], Modulation | None]
CycleRefiner: TypeAlias = Callable[[Modulation, PlaceCounts, Monitor], Modulation]

# With fewer events than folds, nothing can be held out, and the rate is flat.
_FEWEST_EVENTS = 8
# An archive this small is simply read, since a sample of it could place no cells.
_FEWEST_STREAMED = 100
# Above this, events are summarised in cells. It is a judgement: a fit of this many takes about ten seconds.
_MOST_SINGLE_EVENTS = 300_000
# Forecasts of summarised events are tried on at most this many of them, which is as many as fit in a few seconds.
_MOST_RECORDED = 200_000
# The recent level is judged on this many equal parts of the period, with these half-lives in parts.
_LEVEL_BLOCKS = 16
_HALF_LIVES_BLOCKS = (4.0, 2.0, 1.0)
# A judgement: recent counts set the level only if they would have cut past forecasts' deviance to this share.
_DEVIANCE_SHARE = 0.8


def fit_base_measure(
    events: EventSet,
    seed: int,
    monitor: Monitor,
    *,
    bursts: bool = True,
    detail: float = 0.0,
    train_network: NetworkTrainer | None = None,
    modifier: Factor | None = None,
    previous: Fit | None = None,
    lasting: bool = True,
    refine_cycles: CycleRefiner | None = None,
) -> Fit:
    """Choose the scales of μ and their weights.

    Parameters
    ----------
    events : Events or Archive
        At least one event.
    seed : int
        Chooses the held-out events, and spreads rounded times.
    monitor : Monitor
        Takes progress, and may cancel.
    bursts : bool
        Whether units may be local in time.
    detail : float
        Each step halves the area of every unit, after the scales are chosen.
    train_network : callable, optional
        Gives the network that will multiply μ. It runs first, so that μ describes only the rest. Its `repr` must show
        its settings.
    modifier : Factor, optional
        The exposure and the factors that will multiply μ, which are its offset.
    previous : Fit, optional
        If it was made from the same events and settings, only its detail is changed.
    lasting : bool, default True
        Whether it may have lasting hot spots. Without them, only the modifier says where events lie in the long run.
    refine_cycles : callable, optional
        Where the events are summarised in cells, it gives each place cycles of its own, from the counts of them all.

    Returns
    -------
    Fit
    """
    identity = fingerprint(_events_fingerprint(events), seed, bursts, train_network)
    if modifier is None and previous and previous.reusable == identity and isinstance(previous.rate, MultiscaleRate):
        rate = replace(previous.rate, detail=detail, factor=1.0)
    else:
        with one_blas_thread():
            rate = replace(
                _choose(events, seed, monitor.part(0, 0.9), bursts, train_network, modifier, lasting, refine_cycles),
                detail=detail,
            )
    monitor.report(0.9, "Placing the kernels")
    return Fit(rate, describe_fit(rate), identity if modifier is None else None)


def _choose(
    events: EventSet,
    seed: int,
    monitor: Monitor,
    bursts: bool,
    train_network: NetworkTrainer | None,
    modifier: Factor | None,
    lasting: bool,
    refine_cycles: CycleRefiner | None,
) -> MultiscaleRate:
    rng = np.random.default_rng(seed)
    monitor.report(0, "Finding neighbours")
    if isinstance(events, Archive) and len(events) < _FEWEST_STREAMED:
        events = events.thinned(_FEWEST_STREAMED)
    sample, happenings, streamed = _sample_of(events, seed)
    training, summary = summarised(sample, happenings, rng)
    window = training.window
    narrowest = training.narrowest, training.briefest
    remarks = describe_records(training.rounding.heaps, happenings, sampled=streamed)
    counted, independence = summary.classified()
    if len(summary) < _FEWEST_EVENTS:
        flat = ScaleWeights.flat()
        return MultiscaleRate(counted, narrowest, flat, flat if window.has_time else None, remarks=remarks)
    summary = counted if happenings is None else counted.with_facts(counts=as_evidence(counted.count))
    edges = find_edges(summary, training.briefest) if window.has_time and bursts else None
    if edges is not None:
        independence = np.minimum(independence, edges.usualness(summary))
    modulation = train_network(training, summary, independence, monitor.part(0.05, 0.2)) if train_network else None
    # A step that the modifier holds must not be found again.
    if modulation is not None and (modifier is None or not len(modifier.changes)):
        modulation = sharpen_trend(modulation, summary, independence, edges)
    maker = sampled = UnitMaker(summary, narrowest, modulation, modifier)
    if streamed:
        refined = modulation.cycles() if refine_cycles and modulation and window.has_space else None
        cells = Partition.placed_by(summary, edges, events.total, refined)
        sums, held = sum_events(events, cells, training.rounding, happenings is not None, seed, monitor.part(0.2, 0.5))
        cells.add(held_sums := cells.empty_sums(), *held)
        held[3] = as_evidence(held[3])
        rest = sums - held_sums
        blending = cells.blending(rest) if window.has_space else None
        if refine_cycles and modulation and refined:
            modulation = refine_cycles(modulation, cells.by_place(rest, held), monitor.part(0.5, 0.6))
        maker = replace(maker, summary=cells.summary(rest, blending).classified()[0], modulation=modulation)
        trials = [trial_of(maker, held[:3], held[3], rng)]
        if len(summary) > _MOST_RECORDED:
            kept = np.sort(rng.choice(len(summary), _MOST_RECORDED, replace=False))
            sampled = replace(sampled, summary=summary.take(kept))
        # A few thousand more events hardly change a cell's kind, which is slow to find.
        whole = cells.summary(sums, blending)
        like = np.searchsorted(maker.summary.keys, whole.keys).clip(max=len(maker.summary) - 1)
        summary = counted = whole.with_facts(kind=maker.summary.kind[like])
    else:
        trials = cross_validation_trials(maker, rng)
    scales = [scale for scale in candidate_scales(summary, narrowest, bursts) if lasting or scale.duration]
    choosing = monitor.part(0.6 if streamed else 0.2, 0.85)
    watched = watched_weights(trials, scales, summary, choosing) if scales or lasting else ScaleWeights.flat()
    if not window.has_time:
        return MultiscaleRate(counted, narrowest, watched, None, None, modifier)
    cycles = sampled.modulation and sampled.modulation.cycles()
    unwatched = unwatched_weights(replace(sampled, modulation=cycles), rng, monitor.part(0.85, 1)) if lasting else None
    if unwatched is None:
        # Too few events to try forecasts on, or none that the past foretold. What lasted so far is taken to go on.
        unwatched = watched.lasting()
    unwatched = replace(unwatched, weights=unwatched.weights / unwatched.totals(counted).sum())
    rate = MultiscaleRate(counted, narrowest, watched, unwatched, modulation, modifier, edges=edges, remarks=remarks)
    return replace(
        rate, level=_recent_level(sampled.summary, cycles), single_events=sampled.summary if streamed else None
    )


def _sample_of(events: EventSet, seed: int) -> tuple[Events, Events | None, bool]:
    """The rows to look at, the happenings that they make if any, and whether they are only a sample."""
    few_rows = not isinstance(events, Archive) and len(events) <= _MOST_SINGLE_EVENTS
    if few_rows:
        assert isinstance(events, Events)
        happenings = as_happenings(events)
        if happenings is not None or events.total <= _MOST_SINGLE_EVENTS:
            return events, happenings, False
    size = min(events.total // 2, _MOST_SINGLE_EVENTS)
    sample = in_memory(events) if isinstance(events, Archive) else events.thinned(size, seed)
    happenings = None if few_rows else as_happenings(sample)
    # With only a handful of huge happenings, none might be held out.
    return sample, happenings if happenings is not None and len(happenings) >= _FEWEST_STREAMED else None, True


def _events_fingerprint(events: EventSet) -> Any:
    if isinstance(events, Archive):
        return archive_fingerprint(events)
    assert isinstance(events, Events)
    counts = [events.count] * (events.total > len(events))
    axes = [crc32(np.ascontiguousarray(axis).data) for axis in (*events.chart, *counts)]
    return axes, len(events), events.window.to_json(), events.resolution


def _recent_level(summary: EventSummary, cycles: Modulation | None) -> float:
    """The rate outside the period over its mean inside: 1, unless the recent past has been the better guide."""
    spans = summary.window.spans
    observed = np.histogram(summary.elapsed, _LEVEL_BLOCKS, (0, 1), weights=summary.count)[0]
    expected: Array = np.ones(_LEVEL_BLOCKS)
    if cycles is not None:
        pieces, block = times.divide(times.along_spans(np.linspace(0, 1, _LEVEL_BLOCKS + 1), spans), spans)
        expected = np.bincount(block, cycles.mean_profile().weighted_integrals(np.ones(1), pieces), _LEVEL_BLOCKS)
    expected = expected * observed.sum() / expected.sum()

    def level(blocks: int, half_life: float) -> float:
        memory = 0.5 ** (np.arange(blocks)[::-1] / half_life)
        return float((memory @ observed[:blocks] + 0.5) / (memory @ expected[:blocks] + 0.5))

    def deviance(half_life: float) -> float:
        origins = range(_LEVEL_BLOCKS // 4, _LEVEL_BLOCKS - 1)
        actual = np.array([observed[origin : origin + 2].sum() for origin in origins]) + 0.5
        forecast = np.array([level(at, half_life) * expected[at : at + 2].sum() for at in origins]) + 0.5
        return float(2 * (actual * np.log(actual / forecast) - actual + forecast).sum())

    best = min(_HALF_LIVES_BLOCKS, key=deviance)
    steady = deviance(np.inf)
    return level(_LEVEL_BLOCKS, best) if deviance(best) < min(_DEVIANCE_SHARE * steady, steady - 12) else 1.0
