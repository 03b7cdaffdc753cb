"""A multiplicative factor exp(Σ gₖ(Zₖ)) on another rate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize
from typing_extensions import override

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.progress import Monitor
from ratefield.models.core.rate import Points
from ratefield.models.core.serialization import stored
from ratefield.models.core.training_data import TrainingData
from ratefield.models.covariates.grids import CovariateGrids
from ratefield.models.numerics.quadrature import sobol_nodes

# A number's effect is a line, with bends at these standard deviations. A judgement: four even steps span most of a
# normal covariate's values, and more would need more events.
_BENDS = np.array([-1.2, -0.4, 0.4, 1.2], dtype=np.float32)
# The ridge penalties among which held-out ground chooses. A judgement: one a decade keeps the trials few.
_PENALTIES = (1.0, 0.1, 0.01, 1e-3, 1e-4)
# Points that stand for the window in the regression's integral. A judgement of accuracy against time.
_NODES = 32_768
# The regression takes a sample of at most this many. A judgement: it has few coefficients to inform.
_MOST_EVENTS = 50_000
# Blocks of ground along each side, for holding out. A judgement: larger blocks are more independent, and fewer.
_BLOCKS = 6
# The groups of blocks that are held out in turn. A judgement: each costs a regression for every penalty.
_FOLDS = 3
# The log of the factor is held within this, either way. A judgement: it is a guard against runaway products, and should
# not bind on real effects.
_LARGEST_EFFECT = 12.0


class GridFactor(ABC):
    """A factor that has one value in each cell of the covariates' grid, and a mean of 1 over the fitted window.

    Attributes
    ----------
    stack : CovariateGrids
        The covariates' values.
    """

    stack: CovariateGrids

    @property
    @abstractmethod
    def values(self) -> Array:
        """The factor in each cell of the covariates' grid, of shape (times, y, x)."""

    @abstractmethod
    def under(self, stack: CovariateGrids) -> "GridFactor":
        """The same effects with other values of the covariates.

        Parameters
        ----------
        stack : CovariateGrids
            The same covariates on the same grid.

        Returns
        -------
        GridFactor
        """

    @abstractmethod
    def errors(self, x: Array, y: Array, t: Array) -> Array:
        """How far the log of the factor moves with each of some independent errors of one standard deviation.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions and numeric times.

        Returns
        -------
        ndarray of shape (n, errors)
            The squares in a row add up to the variance of the log there.
        """

    def __call__(self, x: Array, y: Array, t: Array) -> Array:
        """The factor at points.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions and numeric times.

        Returns
        -------
        ndarray
        """
        moment, row, column = self.stack.locate(x, y, t)
        return np.asarray(self.values[moment.clip(max=len(self.values) - 1), row, column])

    def during(self, piece: Array) -> Array:
        """The factor in each cell while the covariates do not change.

        Parameters
        ----------
        piece : ndarray
            One of the items that `slices` gives.

        Returns
        -------
        ndarray of shape (y, x)
        """
        moment = np.searchsorted(self.stack.times, piece[0].mean(), "right") - 1
        return np.asarray(self.values[np.clip(moment, 0, len(self.values) - 1)])

    def slices(self, spans: Array) -> list[Array]:
        """Cut spans of time wherever the covariates change.

        Parameters
        ----------
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        list of ndarray
            The spans that fall in each of the covariates' time slices, for those that hold any.
        """
        edges = np.concatenate([[-np.inf], self.stack.times[1 : len(self.values)], [np.inf]])
        pieces, index = times.divide(edges, spans)
        return [pieces[index == number] for number in np.unique(index)]


@stored("factor")
@dataclass(frozen=True)
class Factor(GridFactor):
    """The factor exp(offset + Σ gₖ(Zₖ)) of some covariates Z, whose mean over the fitted window is 1.

    For a number, g is piecewise linear. For a category or text, it is linear in the features.

    Attributes
    ----------
    stack : CovariateGrids
        The covariates' values.
    coefficients : ndarray
        Those of each covariate's g in turn.
    offset : float
        The constant that sets the mean.
    centre : ndarray, optional
        The mean of each coefficient's feature under the factor.
    root : ndarray, optional
        A square root of the coefficients' Laplace covariance. Files of version 1 have neither.
    """

    stack: CovariateGrids
    coefficients: Array
    offset: float
    centre: Array | None = None
    root: Array | None = None

    @cached_property
    def values(self) -> Array:
        """The factor in each cell of the covariates' grid, of shape (times, y, x)."""
        total = np.full((1, 1, 1), self.offset)
        used = 0
        for covariate in self.stack.covariates:
            size = _basis(covariate.values[:1, :1, :1], covariate.kind).shape[-1]
            total = total + np.stack(
                [_basis(v, covariate.kind) @ self.coefficients[used : used + size] for v in covariate.values]
            )
            used += size
        return np.asarray(np.exp(total.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)))

    @override
    def under(self, stack: CovariateGrids) -> "Factor":
        return replace(self, stack=stack)

    @override
    def errors(self, x: Array, y: Array, t: Array) -> Array:
        if self.root is None:
            return np.zeros((len(x), 0))
        return np.asarray((_design(self.stack, (x, y, t)) - self.centre) @ self.root)


def fit_factor(stack: CovariateGrids, training: TrainingData, rng: np.random.Generator, monitor: Monitor) -> Factor:
    """Fit the covariates' factor by Poisson regression with a ridge.

    The ridge is chosen on held-out blocks of ground, since neighbours are not independent.

    Parameters
    ----------
    stack : CovariateGrids
        The covariates' values.
    training : TrainingData
        The events, which must have positions.
    rng : numpy.random.Generator
        The source of random draws.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    Factor
    """
    window = training.window
    sample = training.take(rng.permutation(len(training))[:_MOST_EVENTS])
    nodes = sobol_nodes(window, _NODES, rng)
    events = (sample.x, sample.y, sample.t)
    at_nodes = _design(stack, nodes)
    at_events = _design(stack, events)
    node_fold, event_fold = ground_folds(window, rng, nodes, events)
    # Bends are penalised more than slopes.
    stiffness = np.concatenate(
        [[1, *[8] * len(_BENDS)] if c.kind == "number" else np.ones(c.values.shape[-1]) for c in stack.covariates]
    )
    usable = [
        k
        for k in range(_FOLDS)
        if 0 < (event_fold == k).sum() < len(event_fold) and 0 < (node_fold == k).sum() < len(node_fold)
    ]
    scores = []
    for penalty in monitor.each(_PENALTIES, "Fitting the covariates' effects"):
        fits = {k: _regress(at_events[event_fold != k], at_nodes[node_fold != k], penalty * stiffness) for k in usable}
        scores.append(
            -sum(
                (event_fold == k).sum()
                * _cost(beta, at_events[event_fold == k].mean(axis=0), at_nodes[node_fold == k])[0]
                for k, beta in fits.items()
            )
        )
    ridge = _PENALTIES[int(np.argmax(scores))] * stiffness
    beta = _regress(at_events, at_nodes, ridge)
    factor = np.exp(at_nodes @ beta)
    centre = np.average(at_nodes, axis=0, weights=factor)
    curvature = len(sample) * (np.cov(at_nodes.T, aweights=factor, ddof=0) + np.diag(ridge))
    root = np.linalg.inv(np.linalg.cholesky(curvature)).T
    return Factor(stack, beta, -float(np.log(factor.mean())), centre, root)


def ground_folds(window: Window, rng: np.random.Generator, *several: Points) -> list[Array]:
    """Deal blocks of ground at random into the groups that are held out in turn.

    Parameters
    ----------
    window : Window
        The fitted window.
    rng : numpy.random.Generator
        The source of random draws.
    *several : tuple of ndarray
        Sets of points, as chart positions and numeric times.

    Returns
    -------
    list of ndarray
        For each set, the group of each point, counted from 0.
    """
    west, south, east, north = window.outline.bounds
    folds = rng.permutation(np.arange((_BLOCKS + 1) ** 2) % _FOLDS).reshape(_BLOCKS + 1, -1)

    def block(values: Array, low: float, high: float) -> Array:
        return ((values - low) / (high - low) * _BLOCKS).astype(int).clip(0, _BLOCKS)

    return [folds[block(y, south, north), block(x, west, east)] for x, y, _ in several]


def _design(stack: CovariateGrids, points: Points) -> Array:
    ends = np.cumsum([c.values.shape[-1] for c in stack.covariates])
    parts = np.split(stack.features(*points), ends[:-1], axis=1)
    return np.hstack([_basis(part, c.kind) for part, c in zip(parts, stack.covariates, strict=True)], dtype=np.float64)


def _basis(features: Array, kind: str) -> Array:
    return np.concatenate([features, np.abs(features - _BENDS) / 2], axis=-1) if kind == "number" else features


def _cost(beta: Array, event_mean: Array, nodes: Array) -> tuple[float, Array]:
    """The negative log-likelihood per event with the rate's level left free, and its gradient."""
    logs = nodes @ beta
    weights = np.exp(logs - logs.max())
    return float(logs.max() + np.log(weights.mean()) - event_mean @ beta), weights @ nodes / weights.sum() - event_mean


def _regress(events: Array, nodes: Array, penalty: Array) -> Array:
    mean = events.mean(axis=0)

    def penalised(beta: Array) -> tuple[float, Array]:
        cost, gradient = _cost(beta, mean, nodes)
        return cost + float(penalty @ beta**2) / 2, gradient + penalty * beta

    return np.asarray(
        optimize.minimize(penalised, np.zeros(len(mean)), jac=True, method="L-BFGS-B", options={"maxiter": 60}).x
    )
