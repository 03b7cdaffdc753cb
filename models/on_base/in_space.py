"""A network's lasting map: what the base leaves unexplained from place to place."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ratefield.data._utils.arrays import Array
from ratefield.models.core.hold_out import folds_at_random, is_clearly_better
from ratefield.models.core.progress import Monitor
from ratefield.models.core.rate import Rate
from ratefield.models.factors.contract import Factors
from ratefield.models.multiscale.fit.trials import trial_of
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.multiscale.unit_maker import UnitMaker
from ratefield.models.neural.input_scaling import Coordinates
from ratefield.models.product.map import SmoothMap
from ratefield.models.product.rate import Product

from .tasks import FOLDS, MOST_EVENTS, Learner, Sample, TrainingTask, evaluate, nodes_for

# The places at which the map is kept. A judgement: several to each wave that a smooth network can hold.
_PLACES = 2000


@dataclass(frozen=True)
class HeldOutBase:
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
    def of(cls, base: MultiscaleRate, rng: np.random.Generator) -> "HeldOutBase":
        """Hold out a share of the events at random, and move them within their rounding."""
        summary = base.single_events or base.summary
        is_held = folds_at_random(len(summary), FOLDS, rng, MOST_EVENTS // FOLDS) == 0
        held, others = (rng.permutation(np.flatnonzero(rows)) for rows in (is_held, ~is_held))
        rest = replace(base, summary=summary.take(~is_held).classified()[0], unwatched=None)
        trial = trial_of(UnitMaker(summary, base.narrowest), summary.chart[:, held], summary.count[held], rng)
        return cls(rest, summary.chart[:, others[:MOST_EVENTS]], np.array([trial.x, trial.y, trial.t]))

    def gains(self) -> Array:
        """Each held-out event's log density under the rest, over that under a constant rate."""
        window = self.rest.window
        return np.asarray(np.log(self.rest.at(*self.held) * window.volume / self.rest.total(window)))


def with_map(
    base: MultiscaleRate, split: HeldOutBase, learner: Learner, rng: np.random.Generator, monitor: Monitor
) -> tuple[Rate, float]:
    """Train a network on what a base leaves unexplained in space, and apply it if held-out events clearly gain.

    Parameters
    ----------
    base : MultiscaleRate
        Fitted to all the events, with no modifier.
    split : HeldOutBase
        The same base without the events that judge the map.
    learner : callable
        Trains the paper's network.
    rng : numpy.random.Generator
        Draws the nodes.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    rate : Rate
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
    network, _ = learner(
        TrainingTask("map", coordinates.dimensions, Sample(inputs(split.fitted), nodes), held), monitor
    )
    if not is_clearly_better(held.gains(network)):
        return base, 0.0
    values = evaluate(network, nodes[:_PLACES])
    factor = Factors(
        None, (SmoothMap(window.surface, window.surface.embed(*drawn[:2, :_PLACES]), values / values.mean()),)
    )
    gains = factor.log(*split.held) - np.log(factor(*drawn).mean())
    if not is_clearly_better(gains):
        return base, 0.0
    return Product.holding(base.total(window), base, factor), float(gains.mean())
