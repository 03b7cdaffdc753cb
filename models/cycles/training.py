"""Train the squared network on daily, weekly and yearly cycles and a trend, keeping what left-out turns support.

Each is a factor of its own, trained given the faster ones. Whole turns are left out, or for the trend whole stretches
of time, so that one burst cannot pass for a season.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.hold_out import is_clearly_better
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.factors.contract import Factor, Factors
from ratefield.models.multiscale.fit.base_measure import CycleRefiner
from ratefield.models.multiscale.fit.streaming import PlaceCounts
from ratefield.models.multiscale.mixture.part import ALWAYS
from ratefield.models.multiscale.modulation import Modulation, TimeFactor
from ratefield.models.multiscale.network_prior import FISHER_INFORMATION, NetworkPrior, harmonics
from ratefield.models.multiscale.summary import EventSummary

from .regions import Regions

# Name: the period in days, and its knots: a quarter of an hour, three hours and five days apart.
_CYCLES = {"daily": (1.0, 96), "weekly": (7.0, 56), "yearly": (times.DAYS_PER_YEAR, 73)}
# A judgement: changes faster than this allows are left to the bursts.
_TREND_KNOTS = 48
# Dates can show a week, and months a year. Times to six hours cannot show a day.
_FEWEST_STEPS_IN_A_TURN = 7
_FEWEST_EVENTS = 20
_FOLDS = 4
# Past this many bins, or 57 years of quarter hours, every phase has been watched about equally.
_MOST_BINS = 2_000_000
# The prior's variance falls off past this many turns of a harmonic, and has one of these totals.
_BANDWIDTHS = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0)
_VARIANCES = np.geomspace(1e-4, 1.0, 9)
# In nats. Regions may differ only if that gains this much more, since four more families of priors then compete.
_REGIONAL_PRICE = 3.0
# In standard errors. A cycle needs more than the usual 2, because three are tried and a false one is carried into every
# forecast.
_EVIDENCE = 3.0
_TREND_EVIDENCE = 2.0
# In nats per event: a swing of about 8%. Smaller ones cannot be seen on the map, and changes in the watching alone make
# them: moderate earthquakes are recorded about 5% more often at night.
_LEAST_GAIN = 0.003
# A pattern that gains this much is far from 1, where the closed form misjudges the prior. Wider ones are then trained
# too, for as long as the left-out turns prefer them.
_STRONG_GAIN = 0.2
_WIDENINGS = (1, 4, 16)
# Steps of L-BFGS. The problem is well conditioned and starts near its optimum.
_STEPS = 20


@dataclass(frozen=True)
class DefaultNetwork:
    """Trains the network of the default model.

    Attributes
    ----------
    cycles, trend : bool
        Which factors to look for.
    seed : int
        Chooses the regions.
    offset : Factor
        The earlier parts of the rate. What they hold in time is not learned again.
    """

    cycles: bool
    trend: bool
    seed: int
    offset: Factor = field(default=Factors(), repr=False)

    def __call__(
        self, training: TrainingData, summary: EventSummary, independence: Array, monitor: Monitor
    ) -> Modulation | None:
        """Train each factor in turn.

        Parameters
        ----------
        training : TrainingData
            Says how finely times were recorded.
        summary : EventSummary
            The events.
        independence : ndarray
            How much each point counts, so that a burst does not drown the rhythm of the rest.
        monitor : Monitor
            Takes progress, and may cancel.

        Returns
        -------
        Modulation or None
            None if the network is 1: nothing was supported.
        """
        window = summary.window
        weight = summary.count * independence
        names = [
            name
            for name, (period, _) in _CYCLES.items()
            if self.cycles and window.is_dated and training.time_step * _FEWEST_STEPS_IN_A_TURN <= period
            if window.duration >= 2 * period
        ] + ["trend"] * (self.trend and window.has_time)
        if not names or weight.sum() < _FEWEST_EVENTS:
            return None
        regions = Regions.of(summary, weight, np.random.default_rng(self.seed))
        found = Modulation(regions.centres, regions.sizes, ())
        given = _offset_by_region(self.offset, summary, weight, regions)
        for name in monitor.each(names, "Training the network"):
            if name == "trend":
                origin = float(window.spans[0, 0])
                step = float(np.ptp(window.spans)) / _TREND_KNOTS
                counts, base = _by_stretch(summary, weight, regions, found, given)
            else:
                period, knots = _CYCLES[name]
                knots = 24 if name == "daily" and training.heaped_on_hours else knots
                origin = 0.0
                step = period / knots
                counts, base = _by_turn(summary, weight, regions, found, given, step, knots)
            if trained := _supported_factor(name, counts, base, regions, monitor):
                found = replace(found, factors=(*found.factors, TimeFactor(name, origin, step, *trained)))
        return found if found.factors else None

    @property
    def refiner(self) -> CycleRefiner | None:
        """What gives each place its own cycles. Counts by phase would also hold what an offset does in time."""
        return None if len(self.offset.changes) else self._by_place

    def _by_place(self, regional: Modulation, counted: PlaceCounts, monitor: Monitor) -> Modulation:
        from .by_place import cycles_by_place

        return cycles_by_place(regional, counted, self.seed, monitor)


def _offset_by_region(offset: Factor, summary: EventSummary, weight: Array, regions: Regions) -> tuple[Array, Array]:
    """The times at which the offset steps, and each region's level in each step over its mean, as (regions, steps)."""
    if not len(offset.changes):
        return offset.changes, np.ones((len(regions), 1))
    x, y, _ = summary.chart
    values = offset.at_places(x, y)
    share = weight / offset.averaged(x, y, summary.window.spans) / regions.sizes[regions.of_point]
    moments = [moment for moment, _, _ in offset.steps(ALWAYS)]
    return offset.changes, np.column_stack([np.bincount(regions.of_point, share * values(at)) for at in moments])


def _by_turn(
    summary: EventSummary,
    weight: Array,
    regions: Regions,
    faster: Modulation,
    given: tuple[Array, Array],
    step: float,
    knots: int,
) -> tuple[Array, Array]:
    """Events, and what is expected without this cycle, by (fold, region, knot). Turns take the folds in rotation."""
    spans = summary.window.spans
    first = int(np.floor(spans[0, 0] / step))
    size = int(np.ceil(spans[-1, 1] / step)) - first
    bins = (np.floor(summary.chart[2] / step).astype(np.int64) - first).clip(0, size - 1)
    folds = int(np.clip(size // knots, 2, _FOLDS))
    slots = folds * knots
    changes, levels = given
    exposure: Array = np.ones((1, slots))
    if size < _MOST_BINS:
        # A rising level would give every turn the same ramp, so the mean over the surrounding turn is allowed for.
        watched = times.time_within((first + np.arange(size + 1)) * step, spans)
        start = (np.arange(size) - knots // 2).clip(0, size - knots)
        held = np.searchsorted(changes, (first + np.arange(size) + 0.5) * step)
        exposed = watched * np.average(levels, axis=0, weights=regions.sizes)[held]
        running = np.pad(np.cumsum([np.bincount(bins, weight, size), exposed], axis=1), ((0, 0), (1, 0)))
        events, time = running[:, start + knots] - running[:, start]
        # Ten imagined events at the mean rate steady a turn that has few.
        level = (events + 10) / (time + 10 * exposed.sum() / weight.sum())
        by_step = np.bincount(
            held * slots + (first + np.arange(size)) % slots, watched * level, levels.shape[1] * slots
        )
        exposure = levels @ by_step.reshape(-1, slots)
    counts = np.bincount(regions.of_point * slots + (first + bins) % slots, weight, len(regions) * slots)
    counts = counts.reshape(len(regions), folds, knots).transpose(1, 0, 2)
    edges = np.arange(knots + 1) * step
    known = faster.each_region().integrals(np.column_stack([edges[:-1], edges[1:]]))
    return counts, _spread_like(counts, exposure.reshape(-1, folds, knots).transpose(1, 0, 2) * known)


def _by_stretch(
    summary: EventSummary, weight: Array, regions: Regions, cycles: Modulation, given: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The same for the trend, whose knots take the folds in rotation."""
    spans = summary.window.spans
    edges = np.linspace(spans[0, 0], spans[-1, 1], _TREND_KNOTS + 1)
    knot = (np.searchsorted(edges, summary.chart[2], side="right") - 1).clip(0, _TREND_KNOTS - 1)
    counts = np.bincount(regions.of_point * _TREND_KNOTS + knot, weight, len(regions) * _TREND_KNOTS)
    counts = counts.reshape(len(regions), -1)
    changes, levels = given
    pieces, _ = times.divide(np.union1d(edges, changes), spans)
    held, piece_knot = (np.searchsorted(cuts, pieces.mean(axis=1)) for cuts in (changes, edges[1:-1]))
    exposure = cycles.each_region().integrals(pieces) * levels[:, held] @ np.eye(_TREND_KNOTS)[piece_knot]
    in_fold = (np.arange(_TREND_KNOTS) % _FOLDS == np.arange(_FOLDS)[:, None])[:, None]
    return counts * in_fold, _spread_like(counts, exposure) * in_fold


def _spread_like(counts: Array, shape: Array) -> Array:
    """Each region's total, spread over the knots in proportion to `shape`."""
    return np.asarray(shape * (counts.sum(axis=-1) / np.maximum(shape.sum(axis=-1), 1e-300))[..., None])


def _supported_factor(
    name: str, counts: Array, base: Array, regions: Regions, monitor: Monitor
) -> tuple[Array, NetworkPrior] | None:
    """The factor at each region and knot, and its prior, if networks trained without each fold clearly predict it."""
    waves, turns = harmonics(counts.shape[2], cyclic=name != "trend")
    predicted_gain, chosen = _choose_prior(name, counts - base, regions, waves, turns)
    evidence = _TREND_EVIDENCE if name == "trend" else _EVIDENCE
    if predicted_gain < max(evidence**2 / 2, _LEAST_GAIN / 2 * counts.sum()):
        return None
    patterns, strengths = regions.patterns[chosen.family]
    best = None
    best_gain = _LEAST_GAIN * counts.sum()
    for widening in _WIDENINGS:
        prior = replace(chosen, variance=widening * chosen.variance)
        squared = _train(counts, base, patterns, waves, prior.variances(name, strengths, turns), regions.sizes, monitor)
        gain, error = _left_out_gain(counts, base, squared[:-1], regions, cyclic=name != "trend")
        values = squared[-1] / squared[-1].mean(axis=1, keepdims=True)
        # One great burst can give a faint swing a large gain, so the swing must be worth as much in itself.
        swing = np.average((values * np.log(values)).mean(axis=1), weights=regions.sizes)
        if (
            gain < best_gain
            or swing < _LEAST_GAIN
            or not is_clearly_better(np.array(gain), error=error, evidence=evidence)
        ):
            break
        # Three digits are far finer than the estimate, and keep the file small.
        best = (values if prior.family else values[:1]).astype(np.float16), prior
        best_gain = gain
        if gain < _STRONG_GAIN * counts.sum():
            break
    return best


def _left_out_gain(counts: Array, base: Array, squared: Array, regions: Regions, cyclic: bool) -> tuple[float, float]:
    """In nats over all folds, with its standard error. A cycle is judged on its shape, given each fold's totals."""
    expected = _spread_like(counts, base * squared) if cyclic else base * squared
    logs = np.log(np.maximum(expected, 1e-300) / np.maximum(base, 1e-300))
    # Events that cluster stray further from their expectation than Poisson noise does, so the error is also measured,
    # over sixths of a turn in each group of regions.
    knots = counts.shape[2]
    block = (regions.group[:, None] * 6 + np.arange(knots) * 6 // knots).ravel()
    measured = sum((np.bincount(block, errors.ravel()) ** 2).sum() for errors in (counts - expected) * logs)
    return float((counts * logs - expected + base).sum()), float(max(measured, (counts * logs**2).sum()) ** 0.5)


def _choose_prior(name: str, excess: Array, regions: Regions, waves: Array, turns: Array) -> tuple[float, NetworkPrior]:
    """The left-out gain of the best prior, and that prior.

    Near 1 the square is linear, so each entry of the readout is its own score, shrunk. That gives the gain of every
    candidate in closed form, and only the best needs training.
    """
    gains = {}
    for family, (patterns, strengths) in enumerate(regions.patterns):
        scores = patterns.T @ excess @ waves
        others = scores.sum(axis=0) - scores
        agreement = (scores * others).sum(axis=0)
        power = (others**2).mean(axis=0)
        for bandwidth, variance in product(_BANDWIDTHS[:4] if name == "trend" else _BANDWIDTHS, _VARIANCES):
            prior = NetworkPrior(family, bandwidth, float(variance))
            shrinkage = 1 / (1 - 1 / len(excess) + 1 / FISHER_INFORMATION / prior.variances(name, strengths, turns))
            gains[prior] = (shrinkage * agreement - shrinkage**2 * power / 2).sum() - _REGIONAL_PRICE * (family > 0)
    best = max(gains, key=gains.__getitem__)
    return float(gains[best]), best


def _train(
    counts: Array, base: Array, patterns: Array, waves: Array, prior: Array, sizes: Array, monitor: Monitor
) -> Array:
    """The squared output of a network for each left-out fold, and last of one that has seen all."""
    # The posterior of the other patterns could hardly leave 0.
    used = prior.max(axis=1) > 1e-3
    patterns = patterns[:, used]
    prior = prior[used]
    seen, watched = (np.concatenate([a.sum(axis=0) - a, a.sum(axis=0, keepdims=True)]) for a in (counts, base))
    smoothed = 1 + patterns @ (patterns.T @ (seen - watched) @ waves / (1 + 1 / FISHER_INFORMATION / prior)) @ waves.T
    start = (patterns.T * sizes) @ (np.sqrt(smoothed.clip(0.05)) - 1) @ waves / len(waves) * prior / (prior + 0.01)
    # Most fits support no factor and never come here, so they are spared the import of torch.
    from .network import train_readouts

    return train_readouts(patterns, waves, prior, start, seen, watched, _STEPS, monitor)
