"""The squared network of the default model, its likelihood, and its optimisation."""

import numpy as np
import torch
from torch import Tensor, nn

from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.network_prior import FISHER_INFORMATION, FLOOR
from ratefield.models.neural.optimisation import minimise


class SquaredNetwork(nn.Module):
    """f(s, t)², where f = 1 + Σ Vₘₖ uₘ(s) eₖ(t), at the centres of regions and at knots in time.

    The hidden layer is fixed, and is the outer product of smooth patterns over the regions and harmonics in time, as in
    appendix B of Tsuchida, Ong and Sejdinovic (2024). The readout V is trained, under a Gaussian prior centred on 0, so
    that without evidence the network is 1. Several copies are trained at once: one for each set of left-out turns.

    Parameters
    ----------
    in_space : Tensor of shape (regions, patterns)
        The patterns u, orthonormal under the regions' numbers of events.
    in_time : Tensor of shape (knots, harmonics)
        The harmonics e, each with mean square 1.
    prior_variance : Tensor of shape (patterns, harmonics)
        The prior variance of each entry of V.
    start : Tensor of shape (copies, patterns, harmonics)
        The readouts to start from.
    """

    in_space: Tensor
    in_time: Tensor
    prior_variance: Tensor
    spread: Tensor

    def __init__(self, in_space: Tensor, in_time: Tensor, prior_variance: Tensor, start: Tensor) -> None:
        super().__init__()
        self.register_buffer("in_space", in_space)
        self.register_buffer("in_time", in_time)
        self.register_buffer("prior_variance", prior_variance)
        # The posterior's spread is known beforehand, and in units of it the problem is well conditioned.
        self.register_buffer("spread", (FISHER_INFORMATION + 1 / prior_variance).rsqrt())
        self.whitened = nn.Parameter(start / self.spread)

    @property
    def readout(self) -> Tensor:
        """V, of shape (copies, patterns, harmonics)."""
        return self.whitened * self.spread

    def forward(self) -> Tensor:
        """The squared output, of shape (copies, regions, knots)."""
        return (1 + self.in_space @ self.readout @ self.in_time.T).square() + FLOOR

    def loss(self, counts: Tensor, base: Tensor) -> Tensor:
        """Minus the log posterior: Λ − Σ log λ, and the prior's penalty.

        Parameters
        ----------
        counts : Tensor of shape (copies, regions, knots)
            The events nearest each region's centre and each knot.
        base : Tensor of the same shape
            The base measure of those cells. The network is taken at their centres, so its integral is a finite sum.
        """
        squared = self()
        likelihood = (counts * squared.log() - base * squared).double().sum()
        loss: Tensor = (self.readout.square() / self.prior_variance).sum() / 2 - likelihood
        return loss


def train_readouts(
    patterns: Array, waves: Array, prior: Array, start: Array, seen: Array, watched: Array, steps: int, monitor: Monitor
) -> Array:
    """Train the copies of a `SquaredNetwork`.

    Parameters
    ----------
    patterns, waves, prior, start : ndarray
        The network's arguments, in order.
    seen, watched : ndarray of shape (copies, regions, knots)
        The events and the base measure of each cell.
    steps : int
        The most steps of L-BFGS.
    monitor : Monitor
        May cancel.

    Returns
    -------
    ndarray of shape (copies, regions, knots)
        The squared output.
    """
    network = SquaredNetwork(*map(_tensor, (patterns, waves, prior, start)))
    observed = _tensor(seen)
    measure = _tensor(watched)
    minimise(network, lambda: network.loss(observed, measure), steps, monitor)
    return np.asarray(network().numpy(force=True), np.float64)


def _tensor(values: Array) -> torch.Tensor:
    return torch.as_tensor(np.ascontiguousarray(values, np.float32))
