"""A squared network for the relative risk, r(x) = (1 + vᵀψ(x))², with a Gaussian prior on its readout v."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor

# The ground is halved this many times into the patches in which cases are counted. A judgement: several to a unit.
_PATCH_HALVINGS = 12
# And this many times for the hidden units: 256, or 512 once there are cases enough to inform them. Judgements.
_UNIT_HALVINGS = 8
_MANY_CASES = 5000
# The units' widths that are tried, from about their spacing to the size of the populated ground.
_WIDTHS = 7
# Their shapes, by distance over width: Gaussian for a smooth risk, and Matérn 3/2 for one with edges.
_SHAPES = (lambda d: np.exp(-(d**2) / 2), lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d))
# The readout's prior standard deviations that are tried: from a risk that varies by 5% to one that varies tenfold.
_SPREADS = np.geomspace(0.025, 0.8, 7)
# Layers with less of the posterior than this are left out of the average.
_NEGLIGIBLE = 0.01
# The constant unit is this large, so that its weight is all but free under every spread.
_CONSTANT = 20.0
_MOST_STEPS = 25
# Below this the root's logarithm is continued as a parabola, so that a step may cross 0.
_LEAST_ROOT = 0.05


@dataclass(frozen=True)
class Patches:
    """Cases beside the population, in small patches of ground.

    Attributes
    ----------
    points : ndarray of shape (n, 3)
        The patches' middles, embedded.
    cases, exposed : ndarray of shape (n,)
        The cases in each, and the people or controls.
    centres : ndarray of shape (units, 3)
        The middles of the hidden units.
    controls : bool
        Whether `exposed` is a random sample, which makes the likelihood binomial and not Poisson.
    """

    points: Array
    cases: Array
    exposed: Array
    centres: Array
    controls: bool

    @classmethod
    def of(cls, points: Array, cases: Array, exposed: Array, controls: bool) -> "Patches":
        """Merge cells into patches that are smaller where there are more people, as k-d trees do.

        Parameters
        ----------
        points : ndarray of shape (n, 3)
            The cells' middles, embedded.
        cases, exposed : ndarray of shape (n,)
            Every cell must have one or the other.
        controls : bool
            As for the attribute.

        Returns
        -------
        Patches
        """
        mass = exposed / exposed.sum() + controls * cases / cases.sum()
        # Halving by the square root of the mass keeps the towns from taking every patch.
        weight = np.sqrt(mass)
        group = np.zeros(len(points), np.int64)
        for halving in range(1, _PATCH_HALVINGS + 1):
            group = np.unique(_halved(points, weight, group), return_inverse=True)[1]
            if halving == _UNIT_HALVINGS + (cases.sum() > _MANY_CASES):
                centres = _means(points, weight, group)
        return cls(
            _means(points, mass, group), np.bincount(group, cases), np.bincount(group, exposed), centres, controls
        )

    @property
    def ratio(self) -> float:
        """Cases for each person or control."""
        return float(self.cases.sum() / self.exposed.sum())

    def log_likelihood(self, root: Array) -> tuple[float, Array]:
        """The log-likelihood of a root of the risk in each patch, and its slope in each."""
        safe = np.maximum(root, _LEAST_ROOT)
        short = (root - safe) / safe
        of_cases = 2 * self.cases * (np.log(safe) + short - short**2 / 2)
        slope = 2 * self.cases * (1 - short) / safe
        if not self.controls:
            expected = self.ratio * self.exposed
            return float((of_cases - expected * root**2).sum()), slope - 2 * expected * root
        both = self.cases + self.exposed
        odds = self.ratio * root**2
        return float((of_cases - both * np.log1p(odds)).sum()), slope - 2 * both * self.ratio * root / (1 + odds)

    def information(self, risk: Array) -> Array:
        """Fisher's information about each patch's root. Against a population it does not depend on the risk."""
        if not self.controls:
            return 4 * self.ratio * self.exposed
        return np.asarray(4 * (self.cases + self.exposed) * self.ratio / (1 + self.ratio * risk) ** 2)


def fit_risk(patches: Patches, points: Array, monitor: Monitor) -> tuple[Array, Array, float]:
    """Find the posterior of the relative risk, averaged over kinds of unit and of prior by their evidence.

    A flat risk has half of the prior. The posterior of the readout is Laplace's.

    Parameters
    ----------
    patches : Patches
        The cases and the population.
    points : ndarray of shape (n, 3)
        Where the risk is wanted, embedded.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    mean, variance : ndarray of shape (n,)
    width : float
        The units' typical width, in embedded units.
    """
    size = float(np.linalg.norm(np.ptp(patches.points, axis=0)))
    if len(patches.centres) < 2:
        return np.ones(len(points)), np.zeros(len(points)), size
    spacing = np.quantile(cKDTree(patches.centres).query(patches.centres, 2)[0][:, 1], 0.25)
    widths = np.geomspace(min(1.5 * spacing, size / 2), size, _WIDTHS)
    kinds = [(shape, width) for shape in _SHAPES for width in widths]
    risk = np.ones(len(patches.cases))
    # Against controls the information depends on the risk, so a first fit is needed to find it.
    for last, part in monitor.split([False] * patches.controls + [True]):
        information = patches.information(risk)
        layers = [_Layer(patches, *kind, information) for kind in part.each(kinds, "Fitting the risk")]
        evidence = np.array([layer.evidence for layer in layers])
        flat = patches.log_likelihood(np.ones(len(risk)))[0] - np.log(information.sum()) / 2
        weights = softmax(np.r_[flat, evidence.ravel() - np.log(evidence.size)])
        shares = weights[1:].reshape(evidence.shape)
        kept = [(layer, own) for layer, own in zip(layers, shares, strict=True) if own.sum() > _NEGLIGIBLE]
        where = points if last else patches.points
        moments = weights[0] * np.ones((2, len(where))) + sum(layer.moments(where) @ own for layer, own in kept)
        risk, square = moments / (weights[0] + sum(own.sum() for _, own in kept))
    width = np.exp(np.average(np.log([width for _, width in kinds]), weights=shares.sum(axis=1) + 1e-300))
    return risk, np.maximum(square - risk**2, 0), float(width)


class _Layer:
    """Units of one shape and width, mixed so that the prior is the same in every direction of the readout."""

    def __init__(self, patches: Patches, shape: Callable[[Array], Array], width: float, information: Array) -> None:
        self._centres = patches.centres
        self._shape = shape
        self._width = width
        self._root = np.linalg.cholesky(self._units(self._centres) + 1e-6 * np.eye(len(self._centres)))
        features = self._features(patches.points)
        # In these directions the curvature is diagonal, whatever the spread.
        curvature, self._turn = np.linalg.eigh(features.T @ (features * information[:, None]))
        features = features @ self._turn
        self._average = np.average(features, axis=0, weights=patches.exposed)
        self._variances = 1 / (curvature.clip(0) + _SPREADS[:, None] ** -2)
        self._readouts = np.zeros_like(self._variances)
        self.evidence = np.zeros(len(_SPREADS))
        readout = self._readouts[0]
        for row, (spread, variances) in enumerate(zip(_SPREADS, self._variances, strict=True)):
            readout, height = _climb(patches, features, readout, spread, variances)
            self._readouts[row] = readout
            # The constant unit's own prior is taken out, as it is from the flat risk's evidence.
            self.evidence[row] = height + np.log(variances / spread**2).sum() / 2 + np.log(_CONSTANT * spread)

    def moments(self, points: Array) -> Array:
        """The posterior means of the risk and of its square, of shape (2, points, spreads)."""
        features = self._features(points)
        # What the units cannot express keeps its prior variance.
        unseen = np.maximum(1 - np.square(features[:, 1:]).sum(axis=1), 0)
        features = features @ self._turn
        mean = 1 + features @ self._readouts.T
        # The risk is relative to the whole population's, so an error that all places share is none.
        variance = np.square(features - self._average) @ self._variances.T + unseen[:, None] * _SPREADS**2
        return np.stack([mean**2 + variance, mean**4 + 6 * mean**2 * variance + 3 * variance**2])

    def _units(self, points: Array) -> Array:
        return self._shape(cdist(points, self._centres) / self._width)

    def _features(self, points: Array) -> Array:
        mixed = solve_triangular(self._root, self._units(points).T, lower=True, check_finite=False).T
        return np.column_stack([np.full(len(points), _CONSTANT), mixed])


def _climb(patches: Patches, features: Array, readout: Array, spread: float, variances: Array) -> tuple[Array, float]:
    """Fisher scoring, with steps halved until they gain."""

    def objective(readout: Array) -> tuple[float, Array]:
        value, slope = patches.log_likelihood(1 + features @ readout)
        return value - readout @ readout / spread**2 / 2, slope

    height, slope = objective(readout)
    for _ in range(_MOST_STEPS):
        gradient = slope @ features - readout / spread**2
        step = variances * gradient
        if step @ gradient < 0.02:
            break
        while (trial := objective(readout + step))[0] < height and step @ gradient > 1e-4:
            step = step / 2
        readout = readout + step
        height, slope = trial
    return readout, float(height)


def _halved(points: Array, weight: Array, group: Array) -> Array:
    """Cut each group at its weighted median, across its longest axis."""
    offsets = points - _means(points, weight, group)[group]
    longest = _means(offsets**2, weight, group).argmax(axis=1)
    order = np.lexsort((offsets[np.arange(len(points)), longest[group]], group))
    totals = np.bincount(group, weight)
    before = np.cumsum(weight[order]) - weight[order] / 2 - (np.cumsum(totals) - totals)[group[order]]
    side = np.empty(len(points), np.int64)
    side[order] = before > totals[group[order]] / 2
    return np.asarray(2 * group + side)


def _means(values: Array, weight: Array, group: Array) -> Array:
    sums = np.column_stack([np.bincount(group, weight * column) for column in values.T])
    return np.asarray(sums / np.bincount(group, weight)[:, None])
