"""A kernel mixture whose weights see only covariates, as a factor on the base measure."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy import special
from scipy.ndimage import gaussian_filter, uniform_filter
from torch import Tensor, nn
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor
from ratefield.models.core.serialization import stored
from ratefield.models.covariates.grids import CovariateGrids
from ratefield.models.factors.contract import CovariateFactor
from ratefield.models.factors.sample import FactorSample
from ratefield.models.neural.optimisation import descend, minibatch, poisson_cost
from ratefield.models.numerics.devices import seeded

from .best_step import BestStep
from .network import DECAY, MixtureNetwork, Perceptron
from .options import DkmppOptions, DmppOptions

# A cell feels the square of representative points with these offsets from the one below and left of it. This and the
# next are part of the file format.
_OFFSETS = np.arange(-1, 3)
# The cells in one unit of the warp's coordinates, which is about half of a window.
_UNIT_CELLS = 140
# The cells between representative points, by default. A judgement: it gives about 90 along the window's longer side.
_STRIDE = 3
# The events, and the nodes, in each step. A judgement of noise against time.
_BATCH = 512
# The events, and the nodes, of each fold that choose which step to keep. A judgement, as above.
_MOST_HELD_OUT = 3000
# Cells evaluated at once. A judgement: enough to hide the cost of a call, with arrays of some megabytes.
_CHUNK = 32_768


class Lattice:
    """Representative points on every few cells of the covariates' grid, wherever it reaches.

    Parameters
    ----------
    stack : CovariateGrids
        The covariates' values.
    stride : int
        The cells from one point to the next.
    """

    def __init__(self, stack: CovariateGrids, stride: int) -> None:
        self.stride = stride
        self.middle = np.array([len(stack.y), len(stack.x)]) / 2
        self.moments = max(len(c.values) for c in stack.covariates)
        rows, columns = (np.arange(-1, (len(axis) - 1) // stride + 3) * stride for axis in (stack.y, stack.x))
        self.columns = len(columns)
        cells = np.ix_(rows.clip(0, len(stack.y) - 1), columns.clip(0, len(stack.x) - 1))
        means = [uniform_filter(c.values, (1, stride, stride, 1), mode="nearest")[:, *cells] for c in stack.covariates]
        means = [np.broadcast_to(mean, (self.moments, *mean.shape[1:])) for mean in means]
        self.inputs = torch.as_tensor(np.concatenate(means, axis=-1).reshape(-1, stack.width))
        self.centres = self._scaled(np.repeat(rows, len(columns)), np.tile(columns, len(rows)))

    def log_shape(self, network: MixtureNetwork, cells: Array) -> Tensor:
        """The log of the mixture in some cells, as a kernel-weighted mean of the weights round each.

        Parameters
        ----------
        network : MixtureNetwork
            Its weigher takes the covariates' features alone.
        cells : ndarray of shape (3, n)
            The time slice, the row and the column of each.

        Returns
        -------
        Tensor of shape (n,)
        """
        moment, row, column = cells
        corner = (row // self.stride + 1) * self.columns + column // self.stride + 1
        around = corner[:, None] + (_OFFSETS[:, None] * self.columns + _OFFSETS).ravel()
        around = around + moment.clip(max=self.moments - 1)[:, None] * len(self.centres)
        # The networks see each point that is needed once.
        needed = np.zeros(len(self.inputs), dtype=bool)
        needed[around] = True
        used = torch.as_tensor(np.flatnonzero(needed))
        which = torch.as_tensor((np.cumsum(needed) - 1)[around].ravel())
        there = network.embed(self.centres[used % len(self.centres)]).index_select(0, which).view(*around.shape, 2)
        weights = network.weights(self.inputs[used])[:, 0].index_select(0, which).view(around.shape)
        apart = there - network.embed(self._scaled(row, column))[:, None]
        near = network.nearness(apart[..., 0].square() + apart[..., 1].square())
        return network.mean_of(near, weights).log()

    def _scaled(self, row: Array, column: Array) -> Tensor:
        return torch.as_tensor((np.column_stack([row, column]) - self.middle) / _UNIT_CELLS).float()


@stored("mixture member")
@dataclass(frozen=True)
class Member:
    """One trained mixture.

    Attributes
    ----------
    log_width, weigher, warp
        As in `MixtureNetwork`.
    offset : float
        Added to the log of its shape, so that its mean over the fitted window is 1.
    """

    log_width: Tensor
    weigher: Perceptron
    warp: Perceptron | None
    offset: float = 0.0

    def network(self, kernel: str, stride: int) -> MixtureNetwork:
        """The module with these parameters.

        Parameters
        ----------
        kernel : str
            The base kernel.
        stride : int
            The cells from one representative point to the next.

        Returns
        -------
        MixtureNetwork
        """
        spacing = torch.full((2,), stride / _UNIT_CELLS)
        return MixtureNetwork(kernel, spacing, self.log_width, self.weigher, self.warp)


@stored("mixture factor")
@dataclass(frozen=True)
class MixtureFactor(CovariateFactor):
    """The mean of mixtures that were each trained without one part of the ground. Their spread gives its error.

    Attributes
    ----------
    stride : int
        The cells from one representative point to the next.
    kernel : str
        The base kernel.
    members : tuple of Member
        The mixtures.
    steps_kept : int
        The steps for which they were trained.
    """

    stride: int
    kernel: str
    members: tuple[Member, ...]
    steps_kept: int = 0

    @cached_property
    def values(self) -> Array:
        """The factor in each cell of the covariates' grid, of shape (times, y, x)."""
        return np.asarray(np.exp(self._logs).mean(axis=0, dtype=np.float64))

    @property
    @override
    def details(self) -> dict[str, Any]:
        return super().details | {"points": len(Lattice(self.stack, self.stride).inputs), "steps kept": self.steps_kept}

    @override
    def errors(self, x: Array, y: Array, t: Array) -> Array:
        """Those of the jackknife, and what the kernel has blurred, as smoothing the factor once more shows it."""
        cells = self.locate(x, y, t)
        logs = np.array([member[cells] for member in self._logs])
        jackknife = (logs - logs.mean(axis=0)).T * np.sqrt(1 - 1 / len(logs))
        # So few members measure their own spread poorly. Student's t allows for that, here at the usual level of 90%.
        widening = special.stdtrit(max(len(logs) - 1, 1), 0.95) / special.ndtri(0.95)
        return np.column_stack([widening * jackknife, self._blur[cells]])

    @cached_property
    def _blur(self) -> Array:
        widths = self.stride * np.mean([member.log_width.exp().tolist() for member in self.members], axis=0)
        logs = self._logs.mean(axis=0)
        return np.asarray(gaussian_filter(logs, (0, *widths), mode="nearest") - logs)

    @cached_property
    def _logs(self) -> Array:
        lattice = Lattice(self.stack, self.stride)
        shape = lattice.moments, len(self.stack.y), len(self.stack.x)
        logs = np.empty((len(self.members), np.prod(shape)), dtype=np.float32)
        for own, member in zip(logs, self.members, strict=True):
            network = member.network(self.kernel, self.stride).requires_grad_(False)
            for start in range(0, len(own), _CHUNK):
                cells = np.array(np.unravel_index(np.arange(start, min(start + _CHUNK, len(own))), shape))
                own[start : start + _CHUNK] = lattice.log_shape(network, cells).numpy(force=True) + member.offset
        return logs.reshape(-1, *shape)


def learn_mixture_factor(
    stack: CovariateGrids, options: DmppOptions, sample: FactorSample, monitor: Monitor
) -> MixtureFactor:
    """Train a mixture for each fold of the ground, and keep the step at which they best predict the ground left out.

    Parameters
    ----------
    stack : CovariateGrids
        With at least one covariate.
    options : DmppOptions
        A `DkmppOptions` gives the deep kernel.
    sample : FactorSample
        The events and the nodes.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    MixtureFactor
    """
    generator = seeded(sample.seed)
    stride = _stride(stack, options.points)
    kernel = getattr(options, "kernel", "rbf")
    lattice = Lattice(stack, stride)
    events, nodes = (np.array(stack.locate(*points)) for points in (sample.events, sample.nodes))
    folds = sample.held_out()
    fitted = [(events[:, ~own], nodes[:, ~own_nodes]) for own, own_nodes in folds] or [(events, nodes)]
    held = [(events[:, own], nodes[:, own_nodes]) for own, own_nodes in folds]
    networks = [_start(stack, options, generator).network(kernel, stride) for _ in fitted]
    ensemble = nn.ModuleList(networks)

    def cost(network: MixtureNetwork, at_events: Array, at_nodes: Array) -> Tensor:
        logs = lattice.log_shape(network, np.hstack([at_events, at_nodes]))
        return poisson_cost(*logs.tensor_split([at_events.shape[1]]))

    def batch(cells: Array) -> Array:
        rows = minibatch(cells.shape[1], _BATCH, generator)
        return cells[:, rows if isinstance(rows, slice) else rows.numpy(force=True)]

    @torch.no_grad()
    def held_out_cost() -> float:
        return sum(
            float(cost(network, at_events[:, :_MOST_HELD_OUT], at_nodes[:, :_MOST_HELD_OUT])) * at_events.shape[1]
            for network, (at_events, at_nodes) in zip(networks, held, strict=False)
        )

    best = BestStep(ensemble, held_out_cost, options.steps)

    def loss() -> Tensor:
        for network in networks:
            network.constrain()
        best.check()
        costs = [cost(network, *map(batch, own)) for network, own in zip(networks, fitted, strict=True)]
        return torch.stack(costs).sum()

    groups = [group for network in networks for group in network.groups(options.learning_rate)]
    descend(groups, loss, options.steps, options.learning_rate, monitor, DECAY, best.is_stale)
    best.restore()
    members = tuple(_finished(network, lattice, nodes) for network in networks)
    return MixtureFactor(stack, stride, kernel, members, best.step)


def _stride(stack: CovariateGrids, points: int) -> int:
    """The stride that puts about so many points in the window, or the usual one if `points` is 0."""
    if not points:
        return _STRIDE
    return max(round(np.sqrt(stack.window.contains(*np.meshgrid(stack.x, stack.y)).sum() / points)), 1)


def _start(stack: CovariateGrids, options: DmppOptions, generator: torch.Generator) -> Member:
    warp = Perceptron.start((2, 16, 2), generator) if isinstance(options, DkmppOptions) else None
    return Member(torch.zeros(2), Perceptron.start((stack.width, 32, 32, 1), generator), warp)


@torch.no_grad()
def _finished(network: MixtureNetwork, lattice: Lattice, nodes: Array) -> Member:
    offset = -float(lattice.log_shape(network, nodes).exp().mean().log())
    warp = None if network.warp is None else Perceptron.of(network.warp)
    return Member(network.log_width.detach().clone(), Perceptron.of(network.weigher), warp, offset)
