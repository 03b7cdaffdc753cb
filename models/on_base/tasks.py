"""What a paper's network is asked to learn: the density of some events over that of a measure given by nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor
from ratefield.models.neural.smooth_rate import in_batches

# Takes rows of inputs, and gives a positive value for each. Its overall level does not matter.
Network: TypeAlias = Callable[[Tensor], Tensor]

# One event, turn or stretch of time in this many is held out. A judgement, and the same as for the default's network.
FOLDS = 4
# A smooth network has a few hundred effective parameters at most, which this many events pin down to a few per cent.
MOST_EVENTS = 30_000
# A task has this many nodes to each event, so that their noise is small beside the events', within these limits. A
# judgement against the time to evaluate them.
_NODES_PER_EVENT = 16
_NODES = (512, 32_768)


@dataclass(frozen=True)
class Sample:
    """Events, and nodes of equal weight drawn from the measure that the network multiplies. Both are in random order.

    Attributes
    ----------
    points, nodes : Tensor of shape (n, inputs)
        The network's inputs, in single precision.
    """

    points: Tensor
    nodes: Tensor

    def gains(self, network: Network) -> Array:
        """Each event's log density under the network times the measure, over that under the measure alone."""
        at_points = evaluate(network, self.points)
        return np.asarray(np.log(at_points / evaluate(network, self.nodes).mean()))


@dataclass(frozen=True)
class TrainingTask:
    """One function for a network to learn, by the likelihood mean(log f(points)) - log mean(f(nodes)).

    Attributes
    ----------
    name : str
        "daily", "weekly" or "yearly", whose last two inputs are a sine and a cosine; "trend", whose last is scaled
        time; "map", which has no input for time; or "plain", which is the whole rate over a flat measure.
    dimensions : int
        How many of the first inputs are `Coordinates.space`.
    fitted, held : Sample
        To train on, and to judge by. The second may also choose when training stops.
    """

    name: str
    dimensions: int
    fitted: Sample
    held: Sample


# Gives the network as trained on a task's `fitted`, and then as brought up to date with its `held`. They may be the
# same.
Learner: TypeAlias = Callable[[TrainingTask, Monitor], tuple[Network, Network]]


def nodes_for(events: int) -> int:
    """How many nodes a task needs.

    Parameters
    ----------
    events : int
        The number of its events.

    Returns
    -------
    int
        A power of two, as quasi-random points need.
    """
    return int(2 ** np.ceil(np.log2(np.clip(_NODES_PER_EVENT * events, *_NODES))))


def evaluate(network: Network, inputs: Tensor) -> Array:
    """A network's values at any number of points, without gradients.

    Parameters
    ----------
    network : callable
        Takes rows of inputs.
    inputs : Tensor of shape (n, inputs)
        The points.

    Returns
    -------
    ndarray of shape (n,)
    """
    return in_batches(lambda rows: network(inputs[torch.as_tensor(rows)]), np.arange(len(inputs))).astype(np.float64)
