"""The kernel mixture as a function of place and time that multiplies the base measure."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ratefield.models.core.progress import Monitor
from ratefield.models.neural.optimisation import descend, minibatch, poisson_cost
from ratefield.models.numerics.devices import seeded
from ratefield.models.on_base.tasks import Network, Sample, TrainingTask

from .best_step import BestStep
from .network import DECAY, MixtureNetwork, Perceptron
from .options import DkmppOptions, DmppOptions

# Representative points in space, by default: with no input for time, and with one. A judgement: the base holds the
# sharp detail, and every event meets every point.
_PLACES = (128, 32)
# Representative moments: where there is also space, and where there is not. A judgement, as above.
_MOMENTS = (12, 48)
# The events, and the nodes, in each step. A judgement of noise against time.
_BATCH = 384
# The events, and the nodes, that choose which step to keep. A judgement, as above.
_MOST_HELD_OUT = 2048
# The network f sees a point's coordinates in units of this many spacings. A judgement: in smaller units it learns
# detail sooner, and noise too.
_INPUT_SPACINGS = 2


@dataclass(frozen=True)
class MixtureLearner:
    """Trains a kernel mixture on each task of an `OnBaseModel`.

    Attributes
    ----------
    options : DmppOptions
        A `DkmppOptions` gives the deep kernel.
    seed : int
        Fixes the random draws.
    """

    options: DmppOptions
    seed: int

    def __call__(self, task: TrainingTask, monitor: Monitor) -> tuple[Network, Network]:
        """Train by likelihood, and keep the step that does best on the held-out sample.

        Parameters
        ----------
        task : TrainingTask
            What to learn.
        monitor : Monitor
            Receives progress, and may cancel the work.

        Returns
        -------
        tried, final : callable
            The same network twice, since its held-out events have already chosen its step.
        """
        options = self.options
        generator = seeded(self.seed)
        centres, spacing = _representatives(task, options.points)
        inputs = len(spacing)
        warp = Perceptron.start((inputs, 16, inputs), generator) if isinstance(options, DkmppOptions) else None
        weigher = Perceptron.start((inputs, 64, 64, 1), generator)
        network = MixtureNetwork(getattr(options, "kernel", "rbf"), spacing, torch.zeros(inputs), weigher, warp)
        features = centres / (_INPUT_SPACINGS * spacing)

        def shape(scaled: Tensor) -> Tensor:
            return network.mean_of(network.near(scaled, centres), network.weights(features)[:, 0])

        def cost(points: Tensor, nodes: Tensor) -> Tensor:
            return poisson_cost(*shape(torch.cat([points, nodes])).log().tensor_split([len(points)]))

        @torch.no_grad()
        def held_out_cost() -> float:
            return float(cost(task.held.points[:_MOST_HELD_OUT], task.held.nodes[:_MOST_HELD_OUT]))

        def batch(sample: Sample) -> list[Tensor]:
            return [rows[minibatch(len(rows), _BATCH, generator)] for rows in (sample.points, sample.nodes)]

        best = BestStep(network, held_out_cost, options.steps)

        def loss() -> Tensor:
            network.constrain()
            best.check()
            return cost(*batch(task.fitted))

        groups = network.groups(options.learning_rate)
        descend(groups, loss, options.steps, options.learning_rate, monitor, DECAY, best.is_stale)
        best.restore()
        return shape, shape


def _representatives(task: TrainingTask, points: int) -> tuple[Tensor, Tensor]:
    """Places that cover the measure evenly, each at even times or phases; and their spacing along each input."""
    nodes = task.fitted.nodes
    in_time = nodes.shape[1] - task.dimensions
    places, spacing = torch.zeros(1, 0), []
    if task.dimensions:
        places, apart = _spread_out(nodes[:, : task.dimensions], points or _PLACES[bool(in_time)])
        spacing = [apart] * task.dimensions
    count = _MOMENTS[not task.dimensions]
    moments = torch.zeros(1, 0)
    if in_time == 1:
        moments = torch.linspace(-1, 1, count)[:, None]
        spacing += [2 / (count - 1)]
    elif in_time == 2:
        phase = torch.arange(count) * (2 * np.pi / count)
        moments = torch.stack([phase.sin(), phase.cos()], dim=1)
        spacing += [2 * np.pi / count] * 2
    centres = torch.cat([places.repeat(len(moments), 1), moments.repeat_interleave(len(places), dim=0)], dim=1)
    return centres, torch.tensor(spacing, dtype=torch.float32)


def _spread_out(places: Tensor, count: int) -> tuple[Tensor, float]:
    """Choose each place furthest from those before it. Also gives the distance within which they cover the rest."""
    cloud = places.numpy(force=True)
    chosen = [0]
    distance = np.linalg.norm(cloud - cloud[0], axis=1)
    while len(chosen) < count and distance.max() > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(cloud - cloud[chosen[-1]], axis=1))
    # Where a few sites hold all the events, no distance is left. The spacing is then that of an even lattice.
    return torch.as_tensor(cloud[chosen]), float(distance.max()) or 2 / count**0.5
