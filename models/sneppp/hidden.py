"""A hidden layer over space or over time, and the base measure of space.

Features and kernels have one extra, constant unit at the end. Its products give the integrals of the units alone.
"""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from ratefield.models.core.serialization import stored

from . import kernels

# The slope of a leaky ReLU below zero. A judgement. Saved fits do not record it, so it must not change.
LEAK = 0.2
_DOUBLE = torch.float64
# The bias (for Gaussian units, the log precision) that makes a unit with zero weights 1 everywhere.
_CONSTANT_BIAS = {"exp": 0.0, "cosine": 0.0, "erf": 10.0, "gaussian": -40.0, "relu": 1.0, "leaky-relu": 1.0}


@stored("hidden")
@dataclass(frozen=True)
class Hidden:
    """One hidden layer, ψ(x) = σ(Wx + b), or a set of round Gaussians.

    Attributes
    ----------
    kind : str
        The activation: exp, gaussian, cosine, erf, relu or leaky-relu.
    weight : Tensor of shape (units, dimensions)
        W, or the centres of Gaussian units.
    bias : Tensor of shape (units,)
        b, or the log precisions of Gaussian units.
    power : int
        The power of each ReLU.
    """

    kind: str
    weight: Tensor
    bias: Tensor
    power: int = 1

    @classmethod
    def start(cls, kind: str, size: int, points: Tensor, scale: float, power: int, generator: torch.Generator) -> Self:
        """Random units whose centres or kinks lie on the events.

        Parameters
        ----------
        kind : str
            The activation: exp, gaussian, cosine, erf, relu or leaky-relu.
        size : int
            The number of units. If the points have no dimensions, there are none.
        points : Tensor of shape (n, dimensions)
            The events, in scaled coordinates.
        scale : float
            Multiplies the starting frequencies or slopes.
        power : int
            The power of each ReLU.
        generator : torch.Generator
            The source of random draws.

        Returns
        -------
        Hidden
        """
        dimensions = points.shape[1]
        size = size if dimensions else 0
        anchors = points[torch.randint(len(points), (size,), generator=generator)]
        weight = torch.randn(size, dimensions, generator=generator, dtype=_DOUBLE)
        if kind == "gaussian":
            precision = scale**2 * size ** (2 / max(min(dimensions, 2), 1)) / 2
            return cls(kind, anchors.clone(), torch.full((size,), math.log(precision + 1e-9), dtype=_DOUBLE))
        weight *= scale * {"cosine": 6.0, "erf": 3.0, "exp": 1.0 if size > 1 else 0.0}.get(kind, 1.0)
        bias = -(weight * anchors).sum(dim=1)
        if kind == "cosine":
            bias = 2 * math.pi * torch.rand(size, generator=generator, dtype=_DOUBLE)
        return cls(kind, weight, -weight.norm(dim=1) if kind == "exp" else bias, power)

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def finest(self) -> float:
        """The length over which the square of the sharpest unit changes much."""
        if not len(self):
            return 1.0
        if "relu" in self.kind:
            return 0.04
        sharpness = (self.bias / 2).exp() * 0.7 if self.kind == "gaussian" else self.weight.norm(dim=1)
        return 1 / max(1.5 * float(sharpness.detach().max()), 2)

    def limit(self, finest: float) -> None:
        """Keep units wide enough that no mass can hide between the nodes of a quadrature, nor overflow.

        Parameters
        ----------
        finest : float
            The least width, in scaled coordinates. The layer is changed in place, except that ReLUs are left alone.
        """
        with torch.no_grad():
            if self.kind == "gaussian":
                self.bias.clamp_(max=-2 * math.log(finest))
            elif "relu" not in self.kind:
                self.weight.mul_((1 / finest / self.weight.norm(dim=1, keepdim=True)).clamp(max=1))

    def features(self, points: Tensor) -> Tensor:
        """The units' values at points, and then the constant 1.

        Parameters
        ----------
        points : Tensor of shape (n, dimensions)
            Scaled coordinates.

        Returns
        -------
        Tensor of shape (n, units + 1)
        """
        if self.kind == "gaussian":
            squared = (
                points.square().sum(dim=1, keepdim=True) - 2 * points @ self.weight.T + self.weight.square().sum(dim=1)
            )
            units = torch.exp(-self.bias.exp() * squared / 2)
        elif "relu" in self.kind:
            # On the sphere the closed form needs units through the origin.
            inner = points @ self.weight.T + (0 if points.shape[1] == 3 else self.bias)
            units = torch.nn.functional.leaky_relu(inner, self._leak) ** self.power
        else:
            units = {"exp": torch.exp, "cosine": torch.cos, "erf": torch.erf}[self.kind](
                points @ self.weight.T + self.bias
            )
        return torch.nn.functional.pad(units, (0, 1), value=1.0)

    def on_box(self, box: Tensor) -> Tensor | None:
        """The integral of the features' outer product over a box.

        Parameters
        ----------
        box : Tensor of shape (2, dimensions)
            The low and the high corner, in scaled coordinates.

        Returns
        -------
        Tensor or None
            None where there is no closed form.
        """
        weight, bias = self._with_constant()
        if self.kind == "gaussian":
            return kernels.gaussian_on_box(weight, bias.exp(), box)
        if self.kind == "relu" and self.power == 1 and box.shape[1] == 1:
            return kernels.relu_on_interval(weight, bias, box)
        closed = {"exp": kernels.exp_on_box, "cosine": kernels.cosine_on_box}.get(self.kind)
        return closed(weight, bias, box) if closed else None

    def on_sphere(self) -> Tensor | None:
        """The integral of the features' outer product over the unit sphere, or None if it has no closed form.

        Returns
        -------
        Tensor or None
        """
        weight, bias = self._with_constant()
        if self.kind == "gaussian":
            precision = bias.exp()
            return kernels.exp_on_sphere(precision[:, None] * weight, -precision * (1 + weight.square().sum(dim=1)) / 2)
        if "relu" in self.kind:
            alone = 2 * math.pi * (1 - self._leak) * self.weight.norm(dim=1) ** self.power / (self.power + 1)
            inner = torch.cat([kernels.relu_on_sphere(self.weight, self.power, self._leak), alone[None]])
            return torch.column_stack([inner, torch.nn.functional.pad(alone, (0, 1), value=4 * math.pi)])
        closed = {"exp": kernels.exp_on_sphere, "cosine": kernels.cosine_on_sphere}.get(self.kind)
        return closed(weight, bias) if closed else None

    def under(self, base: "BaseMeasure") -> Tensor:
        """The integral of the features' outer product over the whole plane, under a base measure.

        Only cosine and erf units have this.

        Parameters
        ----------
        base : BaseMeasure
            The Gaussian mixture.

        Returns
        -------
        Tensor of shape (units + 1, units + 1)
        """
        closed = {"cosine": kernels.cosine_under_gaussian, "erf": kernels.erf_under_gaussian}[self.kind]
        parts = [
            closed(*self._with_constant(), mean, width)
            for mean, width in zip(base.mean, base.log_width.exp(), strict=True)
        ]
        return torch.stack(parts, dim=-1) @ base.logit.softmax(dim=0)

    @property
    def _leak(self) -> float:
        return LEAK if self.kind == "leaky-relu" else 0.0

    def _with_constant(self) -> tuple[Tensor, Tensor]:
        pad = torch.nn.functional.pad
        return pad(self.weight, (0, 0, 0, 1)), pad(self.bias, (0, 1), value=_CONSTANT_BIAS[self.kind])


@stored("base measure")
@dataclass(frozen=True)
class BaseMeasure:
    """A mixture of normal densities with independent axes, which multiplies the rate.

    Attributes
    ----------
    mean, log_width : Tensor of shape (components, dimensions)
        The centres and the log standard deviations, in scaled coordinates.
    logit : Tensor of shape (components,)
        The components' weights, before a softmax.
    """

    mean: Tensor
    log_width: Tensor
    logit: Tensor

    @classmethod
    def start(cls, size: int, points: Tensor, generator: torch.Generator) -> Self:
        """Wide components of equal weight, each halfway from the window's middle to a random event.

        Parameters
        ----------
        size : int
            The number of components.
        points : Tensor of shape (n, dimensions)
            The events, in scaled coordinates.
        generator : torch.Generator
            The source of random draws.

        Returns
        -------
        BaseMeasure
        """
        mean = points[torch.randint(len(points), (size,), generator=generator)] / 2
        return cls(mean, torch.full_like(mean, -0.3), torch.zeros(size, dtype=_DOUBLE))

    def density(self, points: Tensor) -> Tensor:
        """The mixture's density at points.

        Parameters
        ----------
        points : Tensor of shape (n, dimensions)
            Scaled coordinates.

        Returns
        -------
        Tensor of shape (n,)
        """
        standard = (points[:, None] - self.mean) / self.log_width.exp()
        log = -(standard.square() / 2 + self.log_width + math.log(2 * math.pi) / 2).sum(dim=-1)
        return log.exp() @ self.logit.softmax(dim=0)
