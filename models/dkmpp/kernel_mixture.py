"""λ = link(Σⱼ f(uⱼ, Z(uⱼ)) k(g(s), g(uⱼ))), over a lattice of representative points uⱼ."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.models.core.serialization import stored
from ratefield.models.covariates.grids import CovariateGrids
from ratefield.models.neural.input_scaling import Coordinates
from ratefield.models.neural.smooth_rate import SmoothRate

from .network import FLOOR, MixtureNetwork, Perceptron, Version1Network

# Where a covariate is read round each point, in cells, for its mean there. A judgement of accuracy against time.
_PROBES = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1), (0, 0)]) * 0.3
# The network f sees places no further out than this, in scaled coordinates, since it learned nothing beyond the window.
# It is part of the file format.
_FURTHEST = 1.2


@stored("kernel mixture")
@dataclass(frozen=True)
class KernelMixture(SmoothRate):
    """The rate of DMPP or DKMPP.

    With no `warp` this is DMPP: positive weights, no link, and an integral in closed form on a box.

    Attributes
    ----------
    coordinates : Coordinates
        Scales positions and times into the networks' inputs.
    stack : CovariateGrids
        The covariates Z.
    points : ndarray of shape (3, J)
        The representative points, as chart positions and numeric times.
    cell : ndarray
        Their spacing in x and y on the chart.
    spacing : Tensor
        Their spacing along each scaled coordinate.
    kernel : str
        The base kernel: rbf, rational-quadratic or ornstein-uhlenbeck.
    log_width : Tensor
        The log of the kernel's width along each scaled coordinate, in spacings.
    weigher : Perceptron
        The network f.
    warp : Perceptron or None
        The network in the deep kernel, with g(s) = s + warp(s).
    scale : float
        Turns the shape into a rate, in the rate's unit.
    version : int
        1 for the network of files of version 1, and otherwise 2.
    """

    coordinates: Coordinates
    stack: CovariateGrids
    points: Array
    cell: Array
    spacing: Tensor
    kernel: str
    log_width: Tensor
    weigher: Perceptron
    warp: Perceptron | None
    scale: float
    version: int = 1

    @property
    @override
    def finest(self) -> tuple[float, float]:
        widths = (self.spacing * self.log_width.detach().exp()).tolist()
        split = self.coordinates.dimensions
        sharper = 1 if self.warp is None else 1.5
        return min(widths[:split], default=1) / sharper, min(widths[split:], default=1) / sharper

    @property
    @override
    def covariates(self) -> CovariateGrids | None:
        return self.stack if self.stack.covariates else None

    @override
    def under(self, covariates: CovariateGrids) -> "KernelMixture":
        return replace(self, stack=covariates)

    @override
    def scaled(self, factor: float) -> "KernelMixture":
        return replace(self, scale=self.scale * factor)

    @cached_property
    def network(self) -> MixtureNetwork:
        """The module with these parameters."""
        kind = Version1Network if self.version == 1 else MixtureNetwork
        return kind(self.kernel, self.spacing, self.log_width, self.weigher, self.warp).requires_grad_(False)

    def trained(self) -> "KernelMixture":
        """The rate with the parameters that `network` has now.

        Returns
        -------
        KernelMixture
        """
        network = self.network
        warp = None if network.warp is None else Perceptron.of(network.warp)
        log_width = network.log_width.detach().clone()
        return replace(self, log_width=log_width, weigher=Perceptron.of(network.weigher), warp=warp)

    @cached_property
    def centres(self) -> Tensor:
        """The representative points in scaled coordinates."""
        return self.coordinates.both(*self.points).float()

    @cached_property
    def inputs(self) -> Tensor:
        """Each point's place, and the covariates' mean over its cell."""
        if not self.stack.covariates:
            return self.centres
        x, y, t = self.points
        means = np.mean([self.stack.features(x + dx, y + dy, t) for dx, dy in _PROBES * self.cell], axis=0)
        places = self.centres if self.version == 1 else self.centres.clamp(-_FURTHEST, _FURTHEST)
        return torch.cat([places, torch.as_tensor(means)], dim=1)

    def weights(self) -> Tensor:
        """Each point's weight, scaled so that equal ones sum to about 1 however wide the kernel is.

        Returns
        -------
        Tensor of shape (J,)
        """
        dimensions = len(self.spacing) - self.coordinates.spherical
        return self.network.weights(self.inputs)[:, 0] / self.network.overlap(dimensions)

    def shape(self, scaled: Tensor, weights: Tensor) -> Tensor:
        """The rate over `scale`, at points.

        Parameters
        ----------
        scaled : Tensor of shape (n, inputs)
            Scaled coordinates.
        weights : Tensor
            As `weights` gives them.

        Returns
        -------
        Tensor of shape (n,)
        """
        shape: Tensor = self.network(scaled, self.centres, weights)
        return shape

    def box_integral(self, box: Tensor, weights: Tensor) -> Tensor:
        """The integral of the shape over a box, in closed form. It holds only for DMPP.

        Parameters
        ----------
        box : Tensor of shape (2, inputs)
            The low and the high corner, in scaled coordinates.
        weights : Tensor
            As `weights` gives them.

        Returns
        -------
        Tensor
            A scalar.
        """
        width = self.network.width
        ends = torch.erf((box[:, None].float() - self.centres) / width / math.sqrt(2))
        masses = ((ends[1] - ends[0]) * width * math.sqrt(math.pi / 2)).prod(dim=1)
        return masses @ weights + FLOOR * (box[1] - box[0]).prod()

    @override
    def evaluate(self, x: Array, y: Array, t: Array) -> Tensor:
        batches = self.coordinates.both(x, y, t).float().split(512)
        return self.scale * torch.cat([self.shape(batch, self._weights) for batch in batches]).double()

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        box = self.coordinates.as_box(area) if self.warp is None else None
        own = self.coordinates.window
        if box is None:
            return super().counts(area, spans)

        def closed(span: Array) -> float:
            whole = torch.cat([box, self.coordinates.time(span)], dim=1)
            if span[1] <= span[0]:
                return 0.0
            return float(self.box_integral(whole, self._weights) / (whole[1] - whole[0]).prod() * (span[1] - span[0]))

        inside = spans.clip(*self.period[0])
        mean = sum(map(closed, own.spans)) / own.duration
        return np.asarray(
            self.scale
            * area.area
            * (np.array([closed(s) for s in inside]) + mean * (np.diff(spans) - np.diff(inside))[:, 0])
        )

    @cached_property
    def _weights(self) -> Tensor:
        return self.weights().detach()
