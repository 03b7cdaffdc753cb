"""A network that learns each place's own cycle, from the counts by phase of every event there and nearby.

Counts are of shape (places, levels, phases): the means over a hierarchy of neighbourhoods, from the place itself to its
region. For training they have a further axis before the last, for the even and the odd turns. `usual` is the share of
all the same turns' events that is in each phase.
"""

from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.network_prior import FLOOR, harmonics
from ratefield.models.neural.optimisation import minimise
from ratefield.models.numerics.devices import seeded

# The shapes that a cycle may blend. A judgement: about two dozen times of peak, at four sharpnesses.
_SHAPES = 96
_HIDDEN = 16
# Waves have up to this share as many turns as there are phases, so that the sharpest peak spans about three of them.
_FASTEST = 1 / 3
# Steps of L-BFGS. A shape concerns only its own places, so it moves this many times as far as the perceptron.
_STEPS = 60
_PACE = 10


class PlaceNetwork(nn.Module):
    """A place's cycle is the posterior mean over some learned shapes, given counts that it borrows from around it.

    A small perceptron decides how far to trust each neighbourhood, from how many events they hold and how well they
    agree. With few events a place therefore takes its neighbourhood's cycle, and with many its own.

    Parameters
    ----------
    start : ndarray of shape (shapes, phases)
        The logs of rough cycles over the usual one, whose slowest waves the shapes start from.
    levels : int
        The neighbourhoods of each place.
    """

    def __init__(self, start: Array, levels: int) -> None:
        super().__init__()
        self.phases = start.shape[1]
        self.order = 2 * round(_FASTEST * self.phases)
        waves, turns = (values[..., 1 : 1 + self.order] for values in harmonics(self.phases, cyclic=True))
        inputs = 3 * levels - 1
        self.shapes = nn.Parameter(_tensor(start @ waves / self.phases * (turns <= 2) * turns / _PACE))
        self.prior = nn.Parameter(torch.zeros(len(start)))
        self.hidden = nn.Parameter(torch.randn(inputs + 1, _HIDDEN, generator=seeded(0)) / inputs**0.5)
        self.readout = nn.Parameter(torch.zeros(_HIDDEN + 1, levels))

    @classmethod
    def trained_on(cls, counts: Array, usual: Array, monitor: Monitor) -> Self:
        """Train a network to predict each half of the turns from the other."""
        wide = counts[:_SHAPES, -2].sum(axis=1)
        network = cls(np.log(wide / usual.sum(axis=0) + 1), counts.shape[1])
        halves = _halves(counts, usual)
        events = float(counts[:, 0].sum()) / 2
        minimise(network, lambda: -network._log_likelihoods(halves).sum() / events, _STEPS, monitor)
        return network.requires_grad_(False)

    def forward(self, counts: Tensor, features: Tensor, usual: Tensor) -> Tensor:
        """The posterior probability of each shape at each place."""
        hidden = torch.addmm(self.hidden[0], features, self.hidden[1:]).tanh()
        trust = torch.addmm(self.readout[0], hidden, self.readout[1:]).exp()
        borrowed = (trust[:, :, None] * counts).sum(dim=1)
        return torch.addmm(_PACE * self.prior, borrowed, self._logits(usual).log_softmax(dim=1).T).softmax(dim=1)

    def posterior(self, counts: Array, usual: Array) -> Array:
        """The same for arrays, of shape (places, shapes)."""
        return np.asarray(self(*_inputs(counts, usual)).numpy(force=True))

    def tabulated(self, usual: Array) -> Array:
        """Each shape times the usual cycle, at its equally spaced knots and with a mean of 1."""
        curves = self._logits(_tensor(usual)).softmax(dim=1).numpy(force=True) * len(usual)
        return np.asarray((curves + FLOOR) / (1 + FLOOR))

    def gains_over_region(self, counts: Array, usual: Array) -> Array:
        """The nats by which it predicts each place's other half better than the counts of its region do."""
        halves = _halves(counts, usual)
        of_region = []
        for (given, _, own), seen, other in halves:
            peer = (given[:, -1] / own + 1e-3) * other
            of_region.append((seen * (peer / peer.sum(dim=1, keepdim=True)).log()).sum(dim=1))
        return (self._log_likelihoods(halves) - torch.cat(of_region)).numpy(force=True)

    def _logits(self, usual: Tensor) -> Tensor:
        """In these units the slower waves are learned first."""
        waves, turns = (values[..., 1 : 1 + self.order] for values in harmonics(len(usual), cyclic=True))
        return _PACE * self.shapes @ _tensor(waves / turns).T + usual.log()

    def _log_likelihoods(self, halves: "_Halves") -> Tensor:
        found = []
        for given, seen, usual in halves:
            chance = (self(*given) @ self._logits(usual).softmax(dim=1) + FLOOR * usual) / (1 + FLOOR)
            found.append((seen * chance.log()).sum(dim=1))
        return torch.cat(found)


_Halves = list[tuple[list[Tensor], Tensor, Tensor]]


def _halves(counts: Array, usual: Array) -> _Halves:
    """Half of the places give their even turns, and the others their odd: the inputs, the other turns, and `usual`."""
    return [
        (_inputs(own[:, :, half], usual[half]), _tensor(own[:, 0, 1 - half]), _tensor(usual[1 - half]))
        for half, own in enumerate(np.array_split(counts, 2))
    ]


def _inputs(counts: Array, usual: Array) -> list[Tensor]:
    """The features are each neighbourhood's events, the strength of its cycle, and how far that is from the next's.

    None depends on the time of a peak, so what is learned at one place holds at all.
    """
    waves = harmonics(len(usual), cyclic=True)[0][:, 1:5]
    events = counts.sum(axis=2)
    sums = counts.reshape(-1, len(waves)) @ (waves - usual @ waves).astype(np.float32)
    slowest = sums.reshape(*events.shape, -1) / (events[..., None] + 1)
    apart = np.square(np.diff(slowest, axis=1)).sum(axis=2) * (events[:, :-1] + 1)
    features = np.hstack([np.log1p(events) / 2 - 1.5, np.linalg.norm(slowest, axis=2) - 1, np.log(apart + 0.01) / 2])
    return [_tensor(values) for values in (counts, features, usual)]


def _tensor(values: Array) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float32)
