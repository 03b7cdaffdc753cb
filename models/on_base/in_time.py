"""A network's cycles and trend, tabulated at the centres of regions and at knots so that integrals stay exact."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.hold_out import folds_by_stretch, is_clearly_better
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.cycles.training import DefaultNetwork
from ratefield.models.factors.contract import Factor
from ratefield.models.multiscale.modulation import Modulation, TimeFactor
from ratefield.models.multiscale.network_prior import FLOOR
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.neural.input_scaling import Coordinates

from .tasks import FOLDS, MOST_EVENTS, Learner, Sample, TrainingTask, evaluate, nodes_for

# Times are drawn this many to a node, and one is kept in proportion to the faster factors. With more, the kept times
# follow those factors more exactly.
_CANDIDATES = 6


@dataclass(frozen=True)
class TimeNetworks(DefaultNetwork):
    """Trains a network for each cycle and trend that the events show, as `fit_base_measure` asks of `train_network`.

    The default's network says which to try, and lends its regions, its knots, and the prior that gives the variance.

    Attributes
    ----------
    learner : callable
        Trains the paper's network.
    gains : dict
        Filled by a call: each kept factor's gain in nats per held-out event.
    """

    learner: Learner = field(kw_only=True)
    gains: dict[str, float] = field(default_factory=dict, repr=False)

    @property
    @override
    def refiner(self) -> None:
        """The paper's network holds the cycles, so no other may take its place."""

    @override
    def __call__(
        self, training: TrainingData, summary: EventSummary, independence: Array, monitor: Monitor
    ) -> Modulation | None:
        proposed = super().__call__(training, summary, independence, monitor.part(0, 0.1))
        if proposed is None:
            return None
        rng = np.random.default_rng(self.seed)
        coordinates = Coordinates.of(summary.window)
        separate = np.flatnonzero(rng.random(len(summary)) < independence)
        x, y, t = summary.chart[:, rng.permutation(separate)[:MOST_EVENTS]]
        found = replace(proposed, factors=())
        for factor, part in monitor.part(0.1, 1).split(proposed.factors):
            rows = rng.permutation(np.resize(np.arange(len(t)), nodes_for(len(t))))
            moments = _times_under(found, self.offset, coordinates, x[rows], y[rows], rng)
            points = _inputs(coordinates, factor, x, y, t)
            nodes = _inputs(coordinates, factor, x[rows], y[rows], moments)
            length = factor.step if factor.name == "trend" else _period(factor)
            left_out, nodes_left_out = (
                torch.as_tensor(folds_by_stretch(own, length, summary.window, FOLDS) == 0) for own in (t, moments)
            )
            fitted = Sample(points[~left_out], nodes[~nodes_left_out])
            held = Sample(points[left_out], nodes[nodes_left_out])
            if min(len(fitted.points), len(fitted.nodes), len(held.points), len(held.nodes)) < 2:
                continue
            tried, final = self.learner(TrainingTask(factor.name, coordinates.dimensions, fitted, held), part)
            gains = held.gains(tried)
            # All the turns have already shown the cycle clearly. Asking that again of a few would lose real seasons.
            if not (is_clearly_better(gains) if factor.name == "trend" else gains.mean() > 0):
                continue
            values = evaluate(final, _table_inputs(coordinates, factor, found.centres, summary))
            values = values.reshape(len(found.centres), -1)
            values = (values / values.mean(axis=1, keepdims=True) + FLOOR) / (1 + FLOOR)
            found = replace(found, factors=(*found.factors, replace(factor, values=values.astype(np.float16))))
            self.gains[factor.name] = float(gains.mean())
        return found if found.factors else None


def _times_under(
    faster: Modulation, offset: Factor, coordinates: Coordinates, x: Array, y: Array, rng: np.random.Generator
) -> Array:
    """A time for each place, drawn as the lasting base, the offset and the faster factors would have it."""
    window = coordinates.window
    candidates = times.along_spans(rng.random(_CANDIDATES * len(x)), window.spans).reshape(_CANDIDATES, -1)
    if not (faster.factors or len(offset.changes)):
        return np.asarray(candidates[0])
    levels = np.array([offset(x, y, t) for t in candidates])
    if faster.factors:
        profiles = faster.profiles_at(window.surface.embed(x, y))
        levels *= [profiles.of_units(t) for t in candidates]
    chosen = np.argmax(np.log(levels) + rng.gumbel(size=levels.shape), axis=0)
    return np.asarray(candidates[chosen, np.arange(len(x))])


def _period(factor: TimeFactor) -> float:
    return float(factor.step * factor.values.shape[1])


def _inputs(coordinates: Coordinates, factor: TimeFactor, x: Array, y: Array, t: Array) -> Tensor:
    in_time = coordinates.time(t) if factor.name == "trend" else coordinates.cyclic(t, _period(factor))
    return torch.cat([coordinates.space(x, y), in_time], dim=1).float()


def _table_inputs(coordinates: Coordinates, factor: TimeFactor, centres: Array, summary: EventSummary) -> Tensor:
    """Every knot, at the event nearest to each region's centre."""
    knots = factor.origin + (np.arange(factor.values.shape[1]) + 0.5) * factor.step
    x, y, _ = summary.chart[:, cKDTree(summary.embedded).query(centres)[1]]
    return _inputs(coordinates, factor, x.repeat(len(knots)), y.repeat(len(knots)), np.tile(knots, len(centres)))
