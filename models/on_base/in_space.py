"""A network's lasting map: what the base leaves unexplained from place to place, taken by each unit as a weight."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import cKDTree

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface
from ratefield.models.core.progress import Monitor
from ratefield.models.core.serialization import stored
from ratefield.models.multiscale.fit.trials import trial_of
from ratefield.models.multiscale.modulation import blend_nearest
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.multiscale.unit_maker import UnitMaker
from ratefield.models.neural.input_scaling import Coordinates

from .lessons import FOLDS, MOST_EVENTS, Learner, Lesson, Sample, evaluate, is_clear, nodes_for

# The places at which the map is kept. A judgement: several to each wave that a smooth network can hold.
_PLACES = 2000


@stored("tilt")
@dataclass(frozen=True)
class Tilt:
    """One over the network's map. A unit's weight is divided by its mean of this, and so multiplied by the map.

    Attributes
    ----------
    surface : Surface
        Embeds positions.
    places : ndarray of shape (n, 3)
        Embedded. Other places blend the nearest of them.
    values : ndarray of shape (n,)
        The map there.
    """

    surface: Surface
    places: Array
    values: Array

    def __call__(self, x: Array, y: Array, t: Array) -> Array:
        """The divisor at chart positions, which is the same at all times."""
        members, shares = blend_nearest(self._tree, self.surface.embed(x, y))
        return np.asarray(1 / (self.values[members] * shares).sum(axis=1))

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.places)


@dataclass(frozen=True)
class Split:
    """A base that is made again without some of its events, with the same scales.

    Attributes
    ----------
    rest : MultiscaleRate
        The base on the other events.
    fitted, held : ndarray of shape (3, n)
        Some of the other events and of the held-out ones, on the chart and in random order.
    """

    rest: MultiscaleRate
    fitted: Array
    held: Array

    @classmethod
    def of(cls, base: MultiscaleRate, rng: np.random.Generator) -> "Split":
        """Hold out a share of the events at random, and move them within their rounding."""
        summary = base.single_events or base.summary
        order = rng.permutation(len(summary))
        held, others = np.split(order, [min(len(order), MOST_EVENTS) // FOLDS])
        rest = replace(base, summary=summary.take(np.sort(others)).classified()[0], unwatched=None)
        trial = trial_of(UnitMaker(summary, base.narrowest), summary.chart[:, held], summary.count[held], rng)
        return cls(rest, summary.chart[:, others[:MOST_EVENTS]], np.array([trial.x, trial.y, trial.t]))

    def gains(self, rate: MultiscaleRate) -> Array:
        """Each held-out event's log density under a rate, over that under a constant one."""
        return np.asarray(np.log(rate.at(*self.held) * rate.window.volume / rate.total(rate.window)))


def with_map(
    base: MultiscaleRate, split: Split, learner: Learner, rng: np.random.Generator, monitor: Monitor
) -> tuple[MultiscaleRate, float]:
    """Train a network on what a base leaves unexplained in space, and apply it if held-out events clearly gain.

    Parameters
    ----------
    base : MultiscaleRate
        Fitted to all the events, with no modifier.
    split : Split
        The same base without the events that judge the map.
    learner : callable
        Trains the paper's network.
    rng : numpy.random.Generator
        Draws the nodes.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    rate : MultiscaleRate
        The base itself, if the map is not kept.
    gain : float
        In nats per held-out event.
    """
    window = base.window
    coordinates = Coordinates.of(window)
    count = nodes_for(split.fitted.shape[1])
    drawn = np.array(split.rest.scaled(count / split.rest.total(window)).sample(window, rng))
    drawn = rng.permutation(drawn, axis=1)

    def inputs(chart: Array) -> torch.Tensor:
        return coordinates.space(chart[0], chart[1]).float()

    nodes = inputs(drawn)
    held = Sample(inputs(split.held), nodes)
    network, _ = learner(Lesson("map", coordinates.dimensions, Sample(inputs(split.fitted), nodes), held), monitor)
    if not is_clear(held.gains(network)):
        return base, 0.0
    values = evaluate(network, nodes[:_PLACES])
    tilt = Tilt(window.surface, window.surface.embed(*drawn[:2, :_PLACES]), values / values.mean())
    gains = split.gains(replace(split.rest, modifier=tilt)) - split.gains(split.rest)
    if not is_clear(gains):
        return base, 0.0
    tilted = replace(base, modifier=tilt)
    return tilted.scaled(base.total(window) / tilted.total(window)), float(gains.mean())
