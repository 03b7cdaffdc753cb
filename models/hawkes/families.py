"""The families of triggering kernel. Each turns its parameters into tables that gradients flow through."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.models.numerics.devices import seeded

from .autoint import IntegralNetwork
from .influence import Axes, cell_edges
from .setting import DIRECTION, FEATURE_LIMIT, FEATURES, Response

# Added to a cell's mass, to keep its log finite.
_TINY = 1e-12
# The Gaussians that stand for the power law in space. A judgement: more follow it more closely, and every pair of
# events costs as many terms.
_ETAS_SCALES = 13
# The Gaussians of a round kernel. With this many, neighbours differ by a factor of two at most, and blend smoothly.
_WIDTHS = 12
# Each is cut at this many standard deviations, which loses a millionth of it and lets distant pairs skip it.
_GAUSSIAN_CUT = 5.0
# The longest distance is this many standard deviations of the widest one. It has then faded to a hundredth, so that the
# square cut leaves no edge in the picture.
_FADED = 3.0
# The hidden units that read a setting. A judgement: they are evaluated for every parent at every step.
_SETTING_UNITS = 16
# The prior standard deviation of their readout. A judgement: all together then change offspring by about a half,
# unless the events say more.
_READOUT_PRIOR = 0.15


@dataclass(frozen=True)
class Tables:
    """An `Influence` as tensors.

    Attributes
    ----------
    amplitude : Tensor of shape (bins, components)
        The expected direct offspring of one event.
    running : tuple of Tensor
        The cumulative mass at each cell edge, eastwards, northwards and in time. Components that share a table have
        one column between them: their order is that of every shape in space with each timing in turn.
    log_cells : tuple of Tensor
        The log mass of each cell along the same axes, for the likelihood's term at the events.
    """

    amplitude: Tensor
    running: tuple[Tensor, Tensor, Tensor]
    log_cells: tuple[Tensor, Tensor, Tensor]


class Family(nn.Module, ABC):
    """A parametric form for the triggering kernel of a Hawkes process.

    Parameters
    ----------
    axes : Axes
        The cut, and the cells of the tables.
    sizes : ndarray
        The magnitude of each bin, less the usual magnitude.
    length, wait : float
        The distance (embedded units) and the lag (days or input units) of typical close pairs, to start from.

    Attributes
    ----------
    learning_rate : float
        Adam's step size. Each family's is a judgement of speed against steadiness.
    fixed_in_space : bool
        Whether the tables in space never change, and each goes with every table in time.
    timings : int
        How many components in a row share their tables in space.
    reader : SettingNetwork or None
        Changes each parent's offspring by its setting.
    slope : Tensor
        The growth of log productivity with magnitude.
    widening : Tensor
        The growth of log width with magnitude.
    """

    learning_rate: float
    fixed_in_space = True
    timings = 1

    def __init__(self, axes: Axes, sizes: Array, length: float, wait: float) -> None:
        super().__init__()
        self.reader: SettingNetwork | None = None
        self.axes = axes
        self.sizes = torch.as_tensor(sizes)
        self.offsets, self.lags = map(torch.as_tensor, cell_edges(axes))
        self.length = length
        self.wait = wait
        self.slope, self.widening = (
            nn.Parameter(torch.tensor(value * (len(sizes) > 1), dtype=torch.float64)) for value in (1.0, 0.4)
        )

    @abstractmethod
    def forward(self) -> Tables:
        """The kernel that the parameters now give.

        Returns
        -------
        Tables
        """

    def start(self) -> Tables:
        """The kernel by which events are first attributed to parents.

        Returns
        -------
        Tables
        """
        return self.forward()

    def details(self, unit_length: float) -> dict[str, Any]:
        """The fitted parameters that are worth showing to the user.

        Parameters
        ----------
        unit_length : float
            One embedded unit, in km or input units.

        Returns
        -------
        dict
            Values by name.
        """
        return {}

    def _gaussians(self, widths: Tensor) -> Tensor:
        scores = (self.offsets[:, None] / widths).clamp(-_GAUSSIAN_CUT, _GAUSSIAN_CUT)
        return _normalised(torch.erf(scores / math.sqrt(2))).expand(len(self.sizes), -1, -1)

    def _omori(self, delay: Tensor, decay: Tensor) -> Tensor:
        logs = torch.log1p(self.lags[:, None] / delay)
        return _normalised(torch.expm1((1 - decay) * logs) / (1 - decay))


class Etas(Family):
    """The ETAS kernel, K exp(a m) (1 + t/c)^-p (1 + r²/d²(m))^-q, for magnitude m, lag t and distance r.

    The power law in space is a mixture of Gaussians, which is taken at 13 widths.

    Parameters
    ----------
    axes : Axes
        The cut, and the cells of the tables.
    sizes : ndarray
        The magnitude of each bin, less the usual magnitude.
    length, wait : float
        The distance (embedded units) and the lag (days or input units) of typical close pairs, to start from.
    """

    learning_rate = 0.06

    def __init__(self, axes: Axes, sizes: Array, length: float, wait: float) -> None:
        super().__init__(axes, sizes, length, wait)
        self.logs = nn.Parameter(torch.tensor([0.3, wait, 1.15, length, 0.8], dtype=torch.float64).log())
        narrowest = max(axes.fine_space, length / 30)
        self.widths = torch.as_tensor(np.geomspace(narrowest, axes.reach / _FADED, _ETAS_SCALES))
        self.space = self._gaussians(self.widths)

    @override
    def forward(self) -> Tables:
        productivity, delay, decay, core, tail = self.logs.exp()
        precision = (core * (self.widening * self.sizes).exp())[:, None] ** 2 / (2 * self.widths**2)
        inside = torch.erf(self.axes.reach / self.widths / math.sqrt(2)) ** 2
        shares = (tail * precision.log() - precision + inside.log()).softmax(dim=1)
        later = self._omori(delay, decay + 1e-9)
        return _from_running(
            productivity * (self.slope * self.sizes).exp()[:, None] * shares, self.space, self.space, later
        )

    @override
    def details(self, unit_length: float) -> dict[str, Any]:
        _, delay, decay, core, tail = self.logs.exp().tolist()
        return {
            "Omori c": float(f"{delay:.3g}"),
            "Omori p": round(decay, 2),
            "d": float(f"{core * unit_length:.3g}"),
            "q": round(1 + tail, 2),
        }


class ProdNets(Family):
    """The AutoSTPP paper's kernel: a sum of products of derivative networks, one for each axis.

    Inputs are warped by asinh, so that small networks span decades.

    Parameters
    ----------
    axes : Axes
        The cut, and the cells of the tables.
    sizes : ndarray
        The magnitude of each bin, less the usual magnitude.
    length, wait : float
        The distance (embedded units) and the lag (days or input units) of typical close pairs, to start from.
    count : int
        The products in the sum.
    layers : tuple of int
        The hidden widths of each network.
    seed : int
        Fixes the random draws.
    """

    learning_rate = 0.05
    fixed_in_space = False
    _networks = 3

    def __init__(
        self, axes: Axes, sizes: Array, length: float, wait: float, count: int, layers: tuple[int, ...], seed: int
    ) -> None:
        super().__init__(axes, sizes, length, wait)
        generator = seeded(seed)
        self.networks = nn.ModuleList(IntegralNetwork(count, (1, *layers, 1), generator) for _ in range(self._networks))
        self.log_amplitude = nn.Parameter(torch.full((count,), math.log(0.3 / count), dtype=torch.float64))
        self.own_slope = nn.Parameter(torch.zeros(count, dtype=torch.float64))

    @override
    def start(self) -> Tables:
        """Components of different widths, which the networks then learn to follow and improve."""
        count = len(self.log_amplitude)
        steps = torch.linspace(-1, 1, count, dtype=torch.float64) * (count > 1)
        space = self._gaussians((self.length * 4**steps).clamp(min=self.axes.fine_space))
        return _from_running(self._amplitude(), space, space, self._omori(self.wait * 2**steps, torch.tensor(1.5)))

    @override
    def forward(self) -> Tables:
        axes = self.axes
        fine = axes.fine_space * (self.widening * self.sizes).exp()[:, None]
        across = torch.asinh(self.offsets / fine) / math.asinh(axes.reach / axes.fine_space)
        (a, log_a), (b, log_b), (c, log_c) = map(self._masses, self.networks, (across, across, self._warped_lags()))
        return Tables(self._amplitude(), (a, b, c[0]), (log_a, log_b, log_c[0]))

    def _warped_lags(self) -> Tensor:
        axes = self.axes
        return 2 * torch.asinh(self.lags / axes.fine_time)[None] / math.asinh(axes.lag / axes.fine_time) - 1

    def _amplitude(self) -> Tensor:
        return torch.exp(self.log_amplitude + (self.slope + self.own_slope) * self.sizes[:, None])

    def _masses(self, network: Any, edges: Tensor) -> tuple[Tensor, Tensor]:
        """The integral network gives the running mass, and the derivative network the density in each cell."""

        def evaluate(points: Tensor, axes: tuple[int, ...]) -> Tensor:
            inputs = points.float().reshape(1, -1, 1).expand(len(self.log_amplitude), -1, -1)
            values: Tensor = network.derivative(inputs, axes)
            return values[..., 0].T.reshape(*points.shape, -1).double()

        running = evaluate(edges, ())
        cells = evaluate((edges[:, 1:] + edges[:, :-1]) / 2, (0,)) * edges.diff()[..., None]
        return _normalised(running), (cells / (running[:, -1:] - running[:, :1]) + _TINY).log()


class RoundProdNets(ProdNets):
    """A sum of products of two derivative networks: one over the log width of a round Gaussian, and one over the lag.

    A product of functions of x and of y is round only if they are Gaussian. So this kernel favours no axis, and its
    narrowest Gaussian is as wide as the step to which positions were rounded.

    Parameters
    ----------
    axes, sizes, length, wait, count, layers, seed
        As for `ProdNets`.
    """

    fixed_in_space = True
    _networks = 2

    def __init__(
        self, axes: Axes, sizes: Array, length: float, wait: float, count: int, layers: tuple[int, ...], seed: int
    ) -> None:
        super().__init__(axes, sizes, length, wait, count, layers, seed)
        self.timings = count
        narrowest = max(2 * axes.fine_space, length / 50)
        self.widths = torch.as_tensor(np.geomspace(narrowest, max(axes.reach / _FADED, 1.1 * narrowest), _WIDTHS))
        self.space = self._gaussians(self.widths)

    @override
    def start(self) -> Tables:
        """Products of different delays, each with a broad range of widths."""
        steps = torch.linspace(-1, 1, self.timings, dtype=torch.float64) * (self.timings > 1)
        widths = self.length * (self.widening * self.sizes).exp()[:, None, None] * 2**steps
        shares = (-((self.widths[:, None] / widths).log() ** 2) / 2).softmax(dim=1)
        later = self._omori(self.wait * 20**steps, torch.tensor(1.5))
        return _from_running((self._amplitude()[:, None] * shares).flatten(1), self.space, self.space, later)

    @override
    def forward(self) -> Tables:
        logs = self.widths.log()
        edges = torch.linspace(-1, 1, _WIDTHS + 1, dtype=torch.float64)
        edges = edges - 2 * self.widening * self.sizes[:, None] / (logs[-1] - logs[0]).clamp(min=1)
        shares = self._masses(self.networks[0], edges)[1].softmax(dim=1)
        later, log_later = self._masses(self.networks[1], self._warped_lags())
        amplitude = (self._amplitude()[:, None] * shares).flatten(1)
        # The tables in space have no parameters, so their term of the likelihood is left out.
        unused = torch.zeros(1, dtype=torch.float64)
        return Tables(amplitude, (self.space, self.space, later[0]), (unused, unused, log_later[0]))

    def read_settings(self, setting: Array, seed: int) -> None:
        """Let each parent's setting change its offspring at each width and timing.

        Parameters
        ----------
        setting : ndarray
            That of every parent.
        seed : int
            Fixes the random draws.
        """
        self.reader = SettingNetwork(setting, _WIDTHS + self.timings, seed)


class SettingNetwork(nn.Module):
    """The network from each parent's setting to the log factors on its offspring. It starts by changing nothing.

    Parameters
    ----------
    setting : ndarray
        That of every parent.
    outputs : int
        The widths and the timings together.
    seed : int
        Fixes the random draws.
    """

    def __init__(self, setting: Array, outputs: int, seed: int) -> None:
        super().__init__()
        features = setting[:, DIRECTION:].astype(float)
        self.centre = features.mean(axis=0)
        # A feature that never varied is ignored.
        self.spread = np.where(features.std(axis=0) > 1e-4, features.std(axis=0), 1e30)
        standard = ((features - self.centre) / self.spread).clip(-FEATURE_LIMIT, FEATURE_LIMIT)
        self.features = torch.as_tensor(standard.astype(np.float32))
        self.hidden = nn.Parameter(torch.randn(FEATURES, _SETTING_UNITS, generator=seeded(seed)) / FEATURES**0.5)
        self.bias = nn.Parameter(torch.zeros(_SETTING_UNITS))
        self.readout = nn.Parameter(torch.zeros(_SETTING_UNITS, outputs))

    def forward(self) -> Tensor:
        """The log factors.

        Returns
        -------
        Tensor of shape (parents, outputs)
        """
        return torch.addmm(self.bias, self.features, self.hidden).tanh() @ (_READOUT_PRIOR * self.readout)

    def penalty(self) -> Tensor:
        """Minus the log of the weights' Gaussian prior.

        Returns
        -------
        Tensor
        """
        return (self.readout.square().sum() + FEATURES * self.hidden.square().sum() + self.bias.square().sum()) / 2

    def frozen(self) -> Response:
        """The network as it stands, to evaluate and to store.

        Returns
        -------
        Response
        """
        weights = (self.hidden, self.bias, _READOUT_PRIOR * self.readout)
        return Response(self.centre, self.spread, *(tensor.numpy(force=True).astype(float) for tensor in weights))


def _normalised(running: Tensor) -> Tensor:
    return (running - running[..., :1, :]) / (running[..., -1:, :] - running[..., :1, :])


def _from_running(amplitude: Tensor, *running: Tensor) -> Tables:
    across, up, later = running
    a, b, c = ((table.diff(dim=-2).clamp(min=0) + _TINY).log() for table in running)
    return Tables(amplitude, (across, up, later), (a, b, c))
