"""The posterior over λ = scale · (βᵀΨ + α)²."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.models.core.distributions import CountDistribution, Posterior, SquaredNormal
from ratefield.models.core.rate import UncertainRate
from ratefield.models.core.serialization import stored
from ratefield.models.neural.input_scaling import Coordinates
from ratefield.models.neural.smooth_rate import SmoothRate, in_batches

from .features import Spectrum
from .laplace import with_offset

# Draws of β for a count's distribution. A judgement: 200 then lie in each tail of a 90% interval.
_DRAWS = 4000
# Nodes whose features are made at once. A judgement: a batch takes about ten megabytes.
_BATCH = 8192


@stored("permanental")
@dataclass(frozen=True)
class PermanentalRate(SmoothRate, UncertainRate):
    """The posterior mean of λ = scale · (βᵀΨ + α)², with β normal.

    Attributes
    ----------
    coordinates : Coordinates
        Scales positions and times into the features' inputs.
    spectrum : Spectrum
        Ψ and α.
    scale : float
        In the rate's unit.
    beta : Tensor
        The mean of β.
    root : Tensor
        The covariance of β is `root @ root.T`.
    """

    coordinates: Coordinates
    spectrum: Spectrum
    scale: float
    beta: Tensor
    root: Tensor

    @cached_property
    @override
    def finest(self) -> tuple[float, float]:
        window = self.coordinates.window
        dimensions = self.coordinates.dimensions
        frequency = self.spectrum.frequencies(
            self.coordinates.both(*window.scatter(500, np.random.default_rng(0)))
        ).numpy(force=True)
        in_space, in_time = (1 / max(2.5 * own.max(initial=0), 2) for own in np.split(frequency, [dimensions]))
        return in_space, in_time

    @override
    def evaluate(self, x: Array, y: Array, t: Array) -> Tensor:
        mean, variance = self.latent(x, y, t).unbind(dim=1)
        return mean**2 + variance

    def latent(self, x: Array, y: Array, t: Array) -> Tensor:
        """The mean and the variance of the rate's signed root, at points inside the fitted period.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions and numeric times.

        Returns
        -------
        Tensor of shape (n, 2)
        """
        features = self._features(x, y, t)
        return torch.stack(
            [features @ with_offset(self.beta), (features[:, :-1] @ self.root).square().sum(dim=1)], dim=1
        )

    def products(self, area: Window, spans: Array) -> Tensor:
        """For each span, the integral of scale · ΨΨᵀ over an area, with α as the last feature.

        It is in closed form for one layer on a box, and otherwise by quadrature.

        Parameters
        ----------
        area : Window
            Its area is used, and its period ignored.
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        Tensor of shape (m, units + 1, units + 1)
        """
        own = self.coordinates.window
        box = self.coordinates.as_box(area) if len(self.spectrum.weights) == 1 else None
        if box is None:
            at_knots = self._own_knot_products if area.outline == own.outline else self._knot_products(area)
            return torch.einsum("sk,k...->s...", torch.as_tensor(self.integrate_knots(spans)), at_knots)

        def closed(span: Array) -> Tensor:
            whole = torch.cat([box, self.coordinates.time(span)], dim=1)
            return self.spectrum.mean_products(whole) * self.scale * area.area * float(span[1] - span[0])

        inside = spans.clip(*self.period[0])
        size = len(self.spectrum) + 1
        result = torch.stack(
            [closed(s) if s[1] > s[0] else torch.zeros(size, size, dtype=torch.float64) for s in inside]
        )
        if (outside := np.diff(spans) - np.diff(inside)).any():
            result += torch.as_tensor(outside / own.duration)[:, :, None] * sum(map(closed, own.spans))
        return result

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        weights = with_offset(self.beta)
        products = self.products(area, spans)
        return (
            products @ weights @ weights + (products[:, :-1, :-1] * (self.root @ self.root.T)).sum(dim=(1, 2))
        ).numpy(force=True)

    @override
    def count_variances(self, area: Window, spans: Array) -> Array:
        products = self.products(area, spans)
        linear = (products @ with_offset(self.beta))[:, :-1] @ self.root
        quadratic = self.root.T @ products[:, :-1, :-1] @ self.root
        return (4 * linear.square().sum(dim=1) + 2 * quadratic.square().sum(dim=(1, 2))).numpy(force=True)

    @override
    def count_distribution(self, window: Window) -> CountDistribution:
        noise = torch.as_tensor(np.random.default_rng(0).standard_normal((_DRAWS, len(self.beta))))
        draws = with_offset(self.beta + noise @ self.root.T)
        return CountDistribution.mixing(
            ((draws @ self.products(window, window.spans).sum(dim=0)) * draws).sum(dim=1).numpy(force=True)
        )

    @override
    def posterior_at(self, x: Array, y: Array, t: Array) -> Posterior:
        mean, variance = in_batches(self.latent, x, y, t.clip(*self.period[0])).T
        if (outside := ~times.in_spans(t, self.period)).any():
            own = self._moments(x[outside], y[outside], self.coordinates.window.spans)
            mean[outside], variance[outside] = SquaredNormal.matching(*own)
        return SquaredNormal(mean, variance)

    @override
    def posterior_averaged(self, x: Array, y: Array, spans: Array) -> Posterior:
        return SquaredNormal(*SquaredNormal.matching(*self._moments(x, y, spans)))

    @override
    def posterior_painter(self, grid: Grid) -> Callable[[Array], Posterior]:
        x, y, to_cells = self.lattice(grid)
        return lambda spans: SquaredNormal(*map(to_cells, SquaredNormal.matching(*self._moments(x, y, spans))))

    @override
    def scaled(self, factor: float) -> "PermanentalRate":
        return replace(self, scale=self.scale * factor)

    def _moments(self, x: Array, y: Array, spans: Array) -> tuple[Array, Array]:
        """Of the mean rate over spans. At one time they are exact; over several, the small quartic term is a bound."""
        nodes = list(zip(*self.time_rule(spans), strict=True))

        def moments(x: Array, y: Array) -> Tensor:
            square = torch.zeros(len(x))
            spread = torch.zeros(len(x))
            linear = torch.zeros(len(x), len(self.beta))
            for t, weight in nodes:
                features = self._features(x, y, np.full(len(x), t))
                mean = features @ with_offset(self.beta)
                noise = features[:, :-1] @ self.root
                square = square + weight * mean**2
                spread = spread + weight * noise.square().sum(dim=1)
                linear = linear + weight * mean[:, None] * noise
            return torch.stack([square + spread, 4 * linear.square().sum(dim=1) + 2 * spread**2], dim=1)

        mean, variance = in_batches(moments, x, y).T
        return mean, variance

    def _features(self, x: Array, y: Array, t: Array) -> Tensor:
        return self.spectrum.features(self.coordinates.both(x, y, t).float()).double().mul(self.scale**0.5)

    @cached_property
    def _own_knot_products(self) -> Tensor:
        return self._knot_products(self.coordinates.window)

    def _knot_products(self, area: Window) -> Tensor:
        x, y, weight = self.area_rule(area)
        result = torch.zeros(len(self.knots), len(self.spectrum) + 1, len(self.spectrum) + 1, dtype=torch.float64)
        for knot, t in enumerate(self.knots):
            for rows in (slice(start, start + _BATCH) for start in range(0, len(x), _BATCH)):
                features = self._features(x[rows], y[rows], np.full(len(x[rows]), t))
                result[knot] += features.T @ (features * torch.as_tensor(weight[rows, None]))
        return result
