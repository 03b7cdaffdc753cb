"""Give each place its own cycles, where events are many enough. The regions' network says which cycles there are."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.hold_out import is_clearly_better
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.fit.streaming import PlaceCounts
from ratefield.models.multiscale.modulation import Modulation, TimeFactor
from ratefield.models.multiscale.network_prior import FLOOR
from ratefield.models.numerics.threads import threads_for

from .local_modulation import LocalModulation
from .place_network import PlaceNetwork

# A place's neighbourhoods are walks of these lengths between nearest places, which keep to a street or a valley.
_NEIGHBOURS = 5
_WALKS = (1, 3, 8)
# The places that train the network, and as many that judge it. It has under three thousand parameters.
_TRAINED = 8192
# A Poisson count hardly ever exceeds another of the same mean by this many of its roots, and as many events.
_CHANCE = 6
# Places are gathered into this many regions of like profile, each of which is drawn once for playback.
_REGIONS = 512
_LLOYD_STEPS = 8
# Places whose curves are held at once. A judgement: a batch takes some tens of megabytes.
_BATCH = 16_384


class _Blend(NamedTuple):
    """One factor at every place, as shares of some curves, with a variance of its square root that they do not show."""

    shares: Array
    curves: Array
    doubt: float = 0.0


def cycles_by_place(regional: Modulation, counted: PlaceCounts, seed: int, monitor: Monitor) -> Modulation:
    """Refine each cycle that differs between regions, and keep the result if held-out events clearly prefer it.

    Parameters
    ----------
    regional : Modulation
        As a sample of the events gave it.
    counted : PlaceCounts
        Every event, by place and by phase.
    seed : int
        Fixes the random draws.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    Modulation
        The same one, or a `LocalModulation`.
    """
    places = counted.places
    if len(places) < 2 * _REGIONS:
        return regional
    rng = np.random.default_rng(seed)
    region = regional.region_of(places)
    nearest = cKDTree(places, balanced_tree=False).query(places, _NEIGHBOURS, workers=threads_for(len(places)))[1]
    step = sparse.csr_array(
        (np.full(nearest.size, 1 / _NEIGHBOURS, np.float32), nearest.ravel(), np.arange(len(places) + 1) * _NEIGHBOURS)
    )
    # Where a factor is not refined, a place has all of its region's curve.
    own_region = sparse.csr_array(
        (np.ones(len(places), np.float32), region, np.arange(len(places) + 1)), (len(places), len(regional.centres))
    )
    blends = {}
    for factor, part in monitor.part(0, 0.8).split(regional.factors):
        curves = factor.curves.for_regions(len(regional.centres)).values
        learned = None
        if factor.name in counted.phases:
            counts = counted.phases[factor.name]
            usual_curve = partial(_usual_curve, regional, factor, counted.window)
            learned = _learn(counts, step, region, usual_curve, rng, part)
        blends[factor.name] = learned or _Blend(own_region, curves)
    if all(shares is own_region for shares, _, _ in blends.values()):
        return regional
    monitor.report(0.8, "Gathering places of like cycles")
    local = _gathered(regional, counted, blends, region, rng)
    x, y, t, count = counted.held
    points = counted.window.surface.embed(x, y)
    profiles = (modulation.profiles_at(points) for modulation in (local, regional))
    gains = np.subtract(*(np.log(own.of_units(t) / own.integral(counted.window.spans)) for own in profiles))
    return local if is_clearly_better(count * gains) else regional


def _learn(
    counts: Array, step: sparse.csr_array, region: Array, usual_curve: Callable[[Array], Array],
    rng: np.random.Generator, monitor: Monitor,
) -> _Blend | None:  # fmt: skip
    """Each place's own cycle, if other turns clearly bear those out.

    `counts` is of shape (places, 2, phases), with the even and the odd turns apart. The network learns to predict each
    half from the other, so that one burst cannot pass for a season.
    """
    levels = _neighbourhoods(counts, step, region)
    totals = counts.sum(axis=0, dtype=float) + 1
    usual = totals / totals.sum(axis=1, keepdims=True)
    trained, judged = np.array_split(rng.permutation(len(counts))[: 2 * _TRAINED], 2)
    monitor.report(0, "Training each place's cycles")
    borne_out = _neighbourhoods(counts * _share_borne_out(levels[:, :-1], totals), step, region)
    steady = borne_out[:, 0].sum(axis=0, dtype=float) + 1
    network = PlaceNetwork.trained_on(borne_out[trained], steady / steady.sum(axis=1, keepdims=True), monitor)
    if not is_clearly_better(network.gains_over_region(levels[judged], usual)):
        return None
    both = steady.sum(axis=0) / steady.sum()
    batches = np.array_split(borne_out, len(levels) // _BATCH + 1)
    shares = np.concatenate([network.posterior(batch.sum(axis=2), both) for batch in batches])
    curves = network.tabulated(usual_curve(both))
    # Borrowed counts make the posterior too sure of itself. The two halves' disagreement shows by how much.
    even, odd = (np.sqrt(network.posterior(levels[judged, :, half], usual[half]) @ curves) for half in (0, 1))
    doubt = np.average(np.square(odd - even).mean(axis=1) / 2, weights=counts[judged].sum(axis=(1, 2)))
    return _Blend(shares, curves, float(doubt))


def _share_borne_out(levels: Array, totals: Array) -> Array:
    """Where one half of the turns has far more than the other, as after a burst, it is cut down to the other."""
    other = levels[:, :, ::-1]
    # In a small hot spot even a long walk meets only the nearest places.
    walked = np.array([1, *[_NEIGHBOURS] * len(_WALKS)], np.float32)[:, None, None]
    longer = (totals / totals[::-1]).clip(1).astype(np.float32)
    is_burst = levels > (other + _CHANCE * (np.sqrt(other / walked) + 1 / walked)) * longer
    return np.asarray(np.divide(other * longer, levels, out=np.ones_like(levels), where=is_burst).min(axis=1))


def _usual_curve(regional: Modulation, factor: TimeFactor, window: Window, shares: Array) -> Array:
    """The regions' mean cycle at its knots, brought into line with the shares of all the events in each phase."""

    def mean(own: TimeFactor) -> TimeFactor:
        values = own.curves.for_regions(len(regional.sizes)).values
        return replace(own, values=np.average(values, axis=0, weights=regional.sizes)[None])

    knots = factor.values.shape[1]
    length = factor.step * knots / len(shares)
    first, last = np.floor(window.spans.flat[[0, -1]] / length).astype(np.int64)
    pieces, phase = times.divide(np.arange(first, last + 2) * length, window.spans)
    integrals = replace(regional, factors=tuple(map(mean, regional.factors))).mean_profile().integrals(pieces)[0]
    expected = np.bincount((first + phase) % len(shares), integrals, len(shares)) / integrals.sum()
    # A phase that was hardly watched keeps the regions' value.
    ratio = (shares + FLOOR / len(shares)) / (expected + FLOOR / len(shares))
    at_knots, at_phases = ((np.arange(size) + 0.5) / size for size in (knots, len(shares)))
    return np.asarray(mean(factor).values[0] * np.interp(at_knots, at_phases, ratio, period=1))


def _neighbourhoods(counts: Array, step: sparse.csr_array, region: Array) -> Array:
    """The mean counts at each place, over each length of walk from it, and over its region: (places, levels, ...)."""
    walked = flat = counts.reshape(len(counts), -1)
    levels = [flat]
    for length in range(1, max(_WALKS) + 1):
        walked = step @ walked
        levels += [walked] * (length in _WALKS)
    levels.append(_means(flat, np.ones(len(flat), np.float32), region)[region])
    return np.stack(levels, axis=1).reshape(len(counts), len(levels), *counts.shape[1:])


def _gathered(
    regional: Modulation, counted: PlaceCounts, blends: dict[str, _Blend], region: Array,
    rng: np.random.Generator,
) -> LocalModulation:  # fmt: skip
    """Cluster the places by the square roots of their factors, in which distance is information."""
    weight = counted.events
    roots = {name: np.sqrt(curves).astype(np.float32) for name, (_, curves, _) in blends.items()}
    # A few principal directions of each factor tell its curves apart.
    compact = {name: (root - root.mean(axis=0)) / np.float32(root.shape[1] ** 0.5) for name, root in roots.items()}
    compact = {name: own @ np.linalg.svd(own, full_matrices=False)[2][:8].T for name, own in compact.items()}
    parts = {name: blends[name].shares @ own for name, own in compact.items()}
    features = np.hstack(list(parts.values()))
    sample = features[rng.choice(len(features), _BATCH, p=weight / weight.sum())]
    centres = sample[:_REGIONS]
    for _ in range(_LLOYD_STEPS):
        centres = _means(sample, np.ones(len(sample)), _nearest(sample, centres))
    group = _nearest(features, centres)
    factors = []
    noise = {}
    for factor, (patterns, variances, _) in zip(regional.factors, regional._posteriors, strict=True):
        shares, curves, doubt = blends[factor.name]
        gathered = _means(shares, weight, group)
        factors.append(replace(factor, values=(gathered @ curves).astype(np.float16)))
        # The spread of the curves that a region blends holds both its places' doubt and their differences.
        root = roots[factor.name].astype(float)
        spread = gathered @ np.square(root).mean(axis=1) - np.square(gathered @ root).mean(axis=1)
        if sparse.issparse(shares):
            spread += _means((patterns**2 @ variances.sum(axis=1))[region, None], weight, group)[:, 0]
        noise[factor.name] = spread.clip(1e-9) + doubt
    middles = _means(counted.places, weight, group)
    places = (counted.places - middles.mean(axis=0)).astype(np.float32)
    sizes = np.bincount(group, weight)
    return LocalModulation(
        middles, sizes, tuple(factors), places, group.astype(np.uint16), noise, counted.window.duration
    )


def _nearest(points: Array, centres: Array) -> Array:
    """The nearest centre to each point, numbered so that none is empty."""
    centres = centres.astype(np.float32)
    sizes = np.square(centres).sum(axis=1) / 2
    nearest = [(batch @ centres.T - sizes).argmax(axis=1) for batch in np.array_split(points, len(points) // 2048 + 1)]
    return np.asarray(np.unique(np.concatenate(nearest), return_inverse=True)[1])


def _means(values: Array, weight: Array, group: Array) -> Array:
    """The weighted mean of the rows of each group."""
    share = (weight / np.bincount(group, weight)[group]).astype(values.dtype)
    means = sparse.csr_array((share, (group, np.arange(len(group))))) @ values
    return np.asarray(means.toarray() if sparse.issparse(means) else means)
