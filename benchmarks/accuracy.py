"""The default model beside two tuned kernel estimates, on held-out events of the bundled data.

The kernel estimates are written here, and share no code with ratefield's `kde`. Each is a sum of Gaussians on the
sphere, corrected at the edges, and mixed with a flat rate so that one lone event cannot ruin its score. They are tuned
on a part of the training events, held out in the same way as the test events.
"""

from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree
from scipy.special import ndtr

from ratefield.data import Events, example
from ratefield.models import create
from ratefield.models.core.queries.scores import standard_error
from ratefield.models.core.training_data import dithered
from ratefield.models.evaluation import split

from ._measure import row

EARTH_KM = 6371.0088
# A Gaussian is cut at this many widths, which loses four millionths of its mass.
REACH = 5.0
# The most events on which a setting is judged. More would cost time, and the score is flat near its best.
TUNING_EVENTS = 3000
# The neighbours whose distances may set an adaptive width.
RANKS = (1, 2, 4, 8, 16, 32)
# No adaptive width is below this, in km, since two events may share a position.
NARROWEST_KM = 0.5


class Points(NamedTuple):
    lon: np.ndarray
    lat: np.ndarray
    day: np.ndarray

    @property
    def xyz(self):
        lon = np.radians(self.lon)
        lat = np.radians(self.lat)
        return EARTH_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def points_of(events):
    """The events moved within their rounding, exactly as `Model.score` moves them."""
    return Points(*dithered(events, np.random.default_rng(0)))


@numba.njit
def sum_of_gaussians(centres, days, widths, durations, heights, targets, target_days):
    """The targets are sorted by z, so that each Gaussian visits only a band of latitude."""
    total = np.zeros(len(targets))
    z = targets[:, 2].copy()
    for i in range(len(centres)):
        first = np.searchsorted(z, centres[i, 2] - REACH * widths[i])
        last = np.searchsorted(z, centres[i, 2] + REACH * widths[i])
        per_km2 = 1 / widths[i] ** 2
        per_day2 = 1 / durations[i] ** 2
        for j in range(first, last):
            chord2 = (targets[j, 0] - centres[i, 0]) ** 2 + (targets[j, 1] - centres[i, 1]) ** 2
            chord2 += (z[j] - centres[i, 2]) ** 2
            distance2 = chord2 * per_km2 + (target_days[j] - days[i]) ** 2 * per_day2
            if distance2 < REACH**2:
                total[j] += heights[i] * np.exp(-distance2 / 2)
    return total


def mass_between(low, high, centre, width):
    return ndtr((high - centre) / width) - ndtr((low - centre) / width)


class KernelEstimate:
    """A density in space, or in space and time if `timed`. A setting is a tuple of whole steps along its scales."""

    def __init__(self, events, timed, adaptive):
        self.window = events.window
        self.points = points_of(events)
        self.centres = self.points.xyz
        self.timed = timed
        self.adaptive = adaptive
        self.neighbour_distances = cache(self._neighbour_distances)

    def _neighbour_distances(self, km_per_day):
        places = np.column_stack([self.centres, km_per_day * self.points.day])
        return KDTree(places).query(places, [rank + 1 for rank in RANKS])[0]

    def sizes(self, setting):
        """Each kernel's width in km and duration in days. Their ratio is the same for all."""
        width_step, speed_step, rank_step = setting
        km_per_day = 3.0**speed_step if self.timed else 0.0
        if self.adaptive:
            rank = np.clip(2 + rank_step, 0, len(RANKS) - 1)
            widths = np.maximum(2 ** (width_step / 2) * self.neighbour_distances(km_per_day)[:, rank], NARROWEST_KM)
        else:
            widths = np.full(len(self.centres), 32 * 2 ** (width_step / 2))
        return widths, widths / km_per_day if self.timed else np.full(len(widths), np.inf)

    def over_flat(self, setting, targets):
        """The density at the targets, over that of a constant rate."""
        widths, durations = self.sizes(setting)
        lon, lat, day = self.points
        # The integral of a Gaussian in chord length over the sphere, as a share of the window.
        mass = -2 * np.pi * widths**2 * np.expm1(-2 * (EARTH_KM / widths) ** 2) / self.window.area
        if not self.window.is_globe:
            west, south, east, north = self.window.outline.bounds
            degrees = np.degrees(widths / EARTH_KM)
            mass *= mass_between(south, north, lat, degrees)
            mass *= mass_between(west, east, lon, degrees / np.cos(np.radians(lat)))
        if self.timed:
            start, end = self.window.spans[0]
            mass *= np.sqrt(2 * np.pi) * durations * mass_between(start, end, day, durations) / (end - start)
        order = np.argsort(targets.lat)
        heights = 1 / (len(mass) * mass)
        density = np.empty(len(order))
        density[order] = sum_of_gaussians(
            self.centres, day, widths, durations, heights, targets.xyz[order], targets.day[order]
        )
        return density


def gains(over_flat, flat_share):
    return np.log((1 - flat_share) * over_flat + flat_share)


def tune(estimate, targets):
    """Climb to the setting that none of its neighbours beats, and give it with its best flat share."""

    @cache
    def judged(setting):
        density = estimate.over_flat(setting, targets)
        best = minimize_scalar(lambda share: -gains(density, share).mean(), bounds=(1e-4, 1), method="bounded")
        return -best.fun, best.x

    speed_steps = (-1, 0, 1) if estimate.timed else (0,)
    rank_steps = (-1, 0, 1) if estimate.adaptive else (0,)
    # Diagonal moves matter, since a farther neighbour wants a smaller multiple of its distance.
    moves = {(width, speed, 0) for width in (-1, 0, 1) for speed in speed_steps}
    moves |= {(width, 0, rank) for width in (-1, 0, 1) for rank in rank_steps}
    setting = (0, 0, 0)
    while True:
        neighbours = [tuple(np.add(setting, move).tolist()) for move in sorted(moves)]
        best = max(neighbours, key=lambda neighbour: judged(neighbour)[0])
        if judged(best)[0] < judged(setting)[0] + 1e-4:
            return setting, judged(setting)[1]
        setting = best


def kernel_gains(parts, way, adaptive):
    """Ahead, a kernel estimate is a map that stays the same at all times."""
    timed = way == "thinning" and parts.train.window.has_time
    share = 0.2 if way == "time" else min(0.2, TUNING_EVENTS / len(parts.train))
    inner = split(parts.train, way, share=share, seed=1)
    rows = np.random.default_rng(0).permutation(len(inner.test))[:TUNING_EVENTS]
    setting, flat_share = tune(KernelEstimate(inner.train, timed, adaptive), points_of(inner.test.take(rows)))
    return gains(KernelEstimate(parts.train, timed, adaptive).over_flat(setting, points_of(parts.test)), flat_share)


def main(*names):
    row("case", "held-out events", "default", "fixed kernel", "adaptive kernel", "lead over the better")
    for name in names or ("earthquakes", "japan", "cyclones"):
        events = example(name)
        in_space = Events(events.x, events.y, window=events.window.during(None, None))
        cases = (("space", in_space, "thinning"), ("space and time", events, "thinning"), ("ahead", events, "time"))
        for label, chosen, way in cases:
            parts = split(chosen, way)
            ours = create().fit(parts.train).score(parts.test, scale=parts.scale).gains
            peers = [kernel_gains(parts, way, adaptive) for adaptive in (False, True)]
            lead = ours - max(peers, key=np.mean)
            means = [f"{each.mean():.3f}" for each in (ours, *peers)]
            error = standard_error(lead, parts.test)
            row(f"{name}, {label}", f"{len(lead):,}", *means, f"{lead.mean():.3f} ± {error:.3f}")
