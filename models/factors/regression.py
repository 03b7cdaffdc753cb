"""The covariates' factor exp(Σ gₖ(Zₖ)), by Poisson regression."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor
from ratefield.models.core.serialization import stored
from ratefield.models.covariates.grids import CovariateGrids

from .contract import CovariateFactor
from .sample import FactorSample

# A number's effect is a line, with bends at these standard deviations. A judgement: four even steps span most of a
# normal covariate's values, and more would need more events.
_BENDS = np.array([-1.2, -0.4, 0.4, 1.2], dtype=np.float32)
# The ridge penalties among which held-out ground chooses. A judgement: one a decade keeps the trials few.
_PENALTIES = (1.0, 0.1, 0.01, 1e-3, 1e-4)
# The regression takes a sample of at most this many. A judgement: it has few coefficients to inform.
_MOST_EVENTS = 50_000
# The log of the factor is held within this, either way. A judgement: it is a guard against runaway products, and should
# not bind on real effects.
_LARGEST_EFFECT = 12.0
_MOST_STEPS = 60


@stored("factor")
@dataclass(frozen=True)
class Regression(CovariateFactor):
    """The factor exp(offset + Σ gₖ(Zₖ)) of some covariates Z.

    For a number, g is piecewise linear. For a category or text, it is linear in the features.

    Attributes
    ----------
    coefficients : ndarray
        Those of each covariate's g in turn.
    offset : float
        The constant that gives it a mean of 1 under the earlier parts.
    centre : ndarray, optional
        The mean of each coefficient's feature under the factor.
    root : ndarray, optional
        A square root of the coefficients' Laplace covariance. Files of version 1 have neither.
    """

    coefficients: Array
    offset: float
    centre: Array | None = None
    root: Array | None = None

    @cached_property
    @override
    def values(self) -> Array:
        total = np.full((1, 1, 1), self.offset)
        used = 0
        for covariate in self.stack.covariates:
            size = _basis(covariate.values[:1, :1, :1], covariate.kind).shape[-1]
            own = self.coefficients[used : used + size]
            total = total + np.stack([_basis(values, covariate.kind) @ own for values in covariate.values])
            used += size
        return np.asarray(np.exp(total.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)))

    @override
    def errors(self, x: Array, y: Array, t: Array) -> Array:
        if self.root is None:
            return super().errors(x, y, t)
        return np.asarray((_design(self.stack, x, y, t) - self.centre) @ self.root)


def learn_regression(stack: CovariateGrids, sample: FactorSample, monitor: Monitor) -> Regression:
    """Fit the covariates' effects with a ridge, chosen on held-out blocks of ground since neighbours are alike.

    Parameters
    ----------
    stack : CovariateGrids
        The covariates' values.
    sample : FactorSample
        The events and the nodes.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    Regression
    """
    # A saved fit is read without torch.
    import torch

    from ratefield.models.neural.optimisation import minimise, poisson_cost

    events = _design(stack, *sample.events[:, :_MOST_EVENTS])
    nodes = _design(stack, *sample.nodes)
    # Bends are penalised more than slopes.
    stiffness = np.concatenate(
        [[1, *[8] * len(_BENDS)] if c.kind == "number" else np.ones(c.values.shape[-1]) for c in stack.covariates]
    )

    def tensors(events: Array, nodes: Array) -> list[torch.Tensor]:
        """The log is linear, so the events' mean stands for them all."""
        return [torch.as_tensor(rows) for rows in (events.mean(axis=0, keepdims=True), nodes)]

    def regress(designs: list[torch.Tensor], penalty: float) -> torch.nn.Linear:
        line: torch.nn.Linear = torch.nn.Linear(len(stiffness), 1, bias=False, device="meta")
        line.weight = torch.nn.Parameter(torch.zeros(1, len(stiffness), dtype=torch.float64))
        ridge = torch.as_tensor(penalty * stiffness / 2)
        minimise(line, lambda: poisson_cost(*map(line, designs)) + line.weight[0] ** 2 @ ridge, _MOST_STEPS, monitor)
        return line.requires_grad_(False)

    costs = np.zeros(len(_PENALTIES))
    for (held, held_nodes), part in monitor.split(sample.held_out()):
        held = held[:_MOST_EVENTS]
        if 0 < held.mean() < 1:
            fitted, left_out = tensors(events[~held], nodes[~held_nodes]), tensors(events[held], nodes[held_nodes])
            lines = (regress(fitted, penalty) for penalty in part.each(_PENALTIES, "Fitting the covariates' effects"))
            costs += [held.sum() * float(poisson_cost(*map(line, left_out))) for line in lines]
    penalty = _PENALTIES[int(costs.argmin())]
    beta = regress(tensors(events, nodes), penalty).weight[0].numpy(force=True)
    factor = np.exp(nodes @ beta)
    exposure = sample.offset.exposure
    # Controls are themselves a sample, so each case says less.
    controls = exposure.population.total if exposure and exposure.population.kind == "controls" else np.inf
    information = np.cov(nodes.T, aweights=factor, ddof=0) + np.diag(penalty * stiffness)
    noise = 1 / len(events) + np.square(factor / factor.mean()).mean() / controls
    root = np.linalg.inv(np.linalg.cholesky(information / noise)).T
    return Regression(stack, beta, -float(np.log(factor.mean())), np.average(nodes, axis=0, weights=factor), root)


def _design(stack: CovariateGrids, x: Array, y: Array, t: Array) -> Array:
    ends = np.cumsum([c.values.shape[-1] for c in stack.covariates])
    parts = np.split(stack.features(x, y, t), ends[:-1], axis=1)
    return np.hstack([_basis(part, c.kind) for part, c in zip(parts, stack.covariates, strict=True)], dtype=np.float64)


def _basis(features: Array, kind: str) -> Array:
    return np.concatenate([features, np.abs(features - _BENDS) / 2], axis=-1) if kind == "number" else features
