"""A network's cycles and trend, tabulated at the centres of regions and at knots so that integrals stay exact."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.cycles.training import DefaultNetwork
from ratefield.models.multiscale.modulation import Modulation, TimeFactor
from ratefield.models.multiscale.network_prior import FLOOR
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.neural.input_scaling import Coordinates

from .lessons import FOLDS, MOST_EVENTS, Learner, Lesson, Sample, evaluate, is_clear, nodes_for

# Times are drawn this many to a node, and one is kept in proportion to the faster factors. With more, the kept times
# follow those factors more exactly.
_CANDIDATES = 6


@dataclass(frozen=True)
class TimeNetworks:
    """Trains a network for each cycle and trend that the events show, as `fit_base_measure` asks of `train_network`.

    The default's network says which to try, and lends its regions, its knots, and the prior that gives the variance.

    Attributes
    ----------
    learner : callable
        Trains the paper's network.
    seed : int
        Chooses the regions and the nodes.
    gains : dict
        Filled by a call: each kept factor's gain in nats per held-out event.
    """

    learner: Learner
    seed: int
    gains: dict[str, float] = field(default_factory=dict, repr=False)

    def __call__(
        self, training: TrainingData, summary: EventSummary, independence: Array, monitor: Monitor
    ) -> Modulation | None:
        """Train each factor given the faster ones, and keep those that left-out turns or stretches support.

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
            None if no factor was kept.
        """
        proposed = DefaultNetwork(True, True, self.seed)(training, summary, independence, monitor.part(0, 0.1))
        if proposed is None:
            return None
        rng = np.random.default_rng(self.seed)
        coordinates = Coordinates.of(summary.window)
        separate = np.flatnonzero(rng.random(len(summary)) < independence)
        x, y, t = summary.chart[:, rng.permutation(separate)[:MOST_EVENTS]]
        found = replace(proposed, factors=())
        for factor, part in monitor.part(0.1, 1).split(proposed.factors):
            rows = rng.permutation(np.resize(np.arange(len(t)), nodes_for(len(t))))
            moments = _times_under(found, coordinates, x[rows], y[rows], rng)
            points = _inputs(coordinates, factor, x, y, t)
            nodes = _inputs(coordinates, factor, x[rows], y[rows], moments)
            left_out = torch.as_tensor(_is_left_out(factor, t, summary.window.spans))
            nodes_left_out = torch.as_tensor(_is_left_out(factor, moments, summary.window.spans))
            fitted = Sample(points[~left_out], nodes[~nodes_left_out])
            held = Sample(points[left_out], nodes[nodes_left_out])
            if min(len(fitted.points), len(fitted.nodes), len(held.points), len(held.nodes)) < 2:
                continue
            tried, final = self.learner(Lesson(factor.name, coordinates.dimensions, fitted, held), part)
            gains = held.gains(tried)
            # All the turns have already shown the cycle clearly. Asking that again of a few would lose real seasons.
            if not (is_clear(gains) if factor.name == "trend" else gains.mean() > 0):
                continue
            values = evaluate(final, _table_inputs(coordinates, factor, found.centres, summary))
            values = values.reshape(len(found.centres), -1)
            values = (values / values.mean(axis=1, keepdims=True) + FLOOR) / (1 + FLOOR)
            found = replace(found, factors=(*found.factors, replace(factor, values=values.astype(np.float16))))
            self.gains[factor.name] = float(gains.mean())
        return found if found.factors else None


def _times_under(faster: Modulation, coordinates: Coordinates, x: Array, y: Array, rng: np.random.Generator) -> Array:
    """A time for each place, drawn as the lasting base and the faster factors would have it."""
    window = coordinates.window
    candidates = times.along_spans(rng.random(_CANDIDATES * len(x)), window.spans).reshape(_CANDIDATES, -1)
    if not faster.factors:
        return np.asarray(candidates[0])
    profiles = faster.profiles_at(window.surface.embed(x, y))
    levels = np.array([profiles.of_units(t) for t in candidates])
    chosen = np.argmax(np.log(levels) + rng.gumbel(size=levels.shape), axis=0)
    return np.asarray(candidates[chosen, np.arange(len(x))])


def _period(factor: TimeFactor) -> float:
    return float(factor.step * factor.values.shape[1])


def _is_left_out(factor: TimeFactor, t: Array, spans: Array) -> Array:
    """Whole turns, or for the trend whole stretches, so that one burst cannot pass for a pattern."""
    length = factor.step if factor.name == "trend" else _period(factor)
    folds = int(np.clip(np.ptp(spans) // length, 2, FOLDS))
    return np.asarray((t - spans[0, 0]) // length % folds == 1)


def _inputs(coordinates: Coordinates, factor: TimeFactor, x: Array, y: Array, t: Array) -> Tensor:
    in_time = coordinates.time(t) if factor.name == "trend" else coordinates.cyclic(t, _period(factor))
    return torch.cat([coordinates.space(x, y), in_time], dim=1).float()


def _table_inputs(coordinates: Coordinates, factor: TimeFactor, centres: Array, summary: EventSummary) -> Tensor:
    """Every knot, at the event nearest to each region's centre."""
    knots = factor.origin + (np.arange(factor.values.shape[1]) + 0.5) * factor.step
    x, y, _ = summary.chart[:, cKDTree(summary.embedded).query(centres)[1]]
    return _inputs(coordinates, factor, x.repeat(len(knots)), y.repeat(len(knots)), np.tile(knots, len(centres)))
