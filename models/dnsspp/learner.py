"""The spectral network as a factor on a measure that is known by its nodes."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import cycle

import torch
from torch import Tensor

from ratefield.models.core.progress import Monitor
from ratefield.models.numerics.devices import seeded
from ratefield.models.on_base.tasks import Network, Sample, TrainingTask

from .features import SpectralNetwork, Spectrum
from .laplace import find_mode, second_moment
from .tuning import Tuner, mean_rate, products_at

# The events and the nodes in a step of tuning, and in a check. The posterior uses all. A judgement: a fit has up to six
# tasks, and at this size a step takes a few hundredths of a second.
_MOST_TUNING = 1024
# Few events support only broad patterns, so a step has this many nodes to each event, down to `_FEWEST_NODES`. Both
# are judgements.
_NODES_PER_EVENT = 4
_FEWEST_NODES = 256
# The lengths that the search tries, in scaled coordinates. Gradient steps then find what lies between.
_LENGTHS = (2.0, 0.7, 0.25)
# The least length. A judgement: whatever is finer is left to the base.
_SHORTEST = 0.1
# Rows whose features are made at once. A judgement: a batch takes some tens of megabytes.
_BATCH = 16_384


@dataclass(frozen=True)
class SpectralLearner:
    """Learns (βᵀΨ + α)² as the density of a task's events over that of its nodes.

    Attributes
    ----------
    widths : tuple of int
        The units in each layer.
    stationary, parsimony, steps, learning_rate
        As in the models' options.
    seed : int
        Chooses the first frequencies.
    """

    widths: tuple[int, ...]
    stationary: bool
    parsimony: float
    steps: int
    learning_rate: float
    seed: int

    def __call__(self, task: TrainingTask, monitor: Monitor) -> tuple[Network, Network]:
        """The posterior mean given the fitted events, and given the held-out ones too."""
        fitted = task.fitted
        held = task.held
        inputs = fitted.points.shape[1]
        network = SpectralNetwork(Spectrum.start(inputs, self.widths, self.stationary, seeded(self.seed)))
        # Other nodes at every step, so that training cannot hide mass between them.
        size = min(max(_NODES_PER_EVENT * len(fitted.points), _FEWEST_NODES), _MOST_TUNING)
        batches = cycle(fitted.nodes.tensor_split(max(len(fitted.nodes) // size, 1)))
        expects_pattern = task.name != "map" and not self.parsimony
        tuner = Tuner(network, lambda own: products_at(own, next(batches)), _SHORTEST, self.parsimony, expects_pattern)
        points = fitted.points[:_MOST_TUNING]

        @torch.no_grad()
        def score(second: Tensor) -> Tensor:
            rate = partial(mean_rate, network.spectrum, second)
            return (rate(held.points[:_MOST_TUNING]) / rate(held.nodes[: 2 * _MOST_TUNING]).mean()).log()

        tuner.choose_lengths(points, _starting_lengths(task.dimensions, inputs), monitor.part(0, 0.1))
        tuner.tune_scales(points, self.steps // 20 + 1, self.learning_rate, monitor.part(0.1, 0.3))
        # The plain form's trial must not see the events that judge it. Most maps are flat, and have nothing to refine.
        if task.name != "plain" and (task.name != "map" or score(tuner.second_moment(points)).sum() > 0):
            tuner.tune_frequencies(points, score, self.steps, self.learning_rate, monitor.part(0.3, 1))
        spectrum = network.spectrum.copy()
        return _Posterior(spectrum, (fitted,)), _Posterior(spectrum, (fitted, held))


@dataclass(frozen=True)
class _Posterior:
    """The posterior mean given some samples. It is found when first asked for, since most networks are not kept."""

    spectrum: Spectrum
    samples: tuple[Sample, ...]

    def __call__(self, inputs: Tensor) -> Tensor:
        return mean_rate(self.spectrum, self._second, inputs)

    @cached_property
    def _second(self) -> Tensor:
        points = torch.cat([sample.points for sample in self.samples])
        nodes = torch.cat([sample.nodes for sample in self.samples])
        features = [self.spectrum.features(batch).double() for batch in points.split(_BATCH)]
        products = torch.stack([len(batch) * products_at(self.spectrum, batch) for batch in nodes.split(_BATCH)])
        exposure = products.sum(dim=0) * len(points) / len(nodes)
        return second_moment(*find_mode(lambda: features, exposure, torch.zeros_like(exposure[0, :-1])))


def _starting_lengths(dimensions: int, inputs: int) -> list[Tensor]:
    pairs = {
        (math.log(in_space),) * dimensions + (math.log(in_time),) * (inputs - dimensions)
        for in_space in _LENGTHS
        for in_time in _LENGTHS
    }
    return [torch.tensor(pair) for pair in sorted(pairs)]
